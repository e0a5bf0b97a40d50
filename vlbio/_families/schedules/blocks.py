"""Reading a station's set-up from the blocks of a schedule.

``$FREQ`` defines the channels, and ``$BBC`` and ``$IF`` lead from each to its polarization.  Where
a channel is in the data is told by ``$BITSTREAMS`` (Mark 5B), ``$DATASTREAMS`` (VEX 2),
``$THREADS`` (JIVE's addition to VEX 1.5) or ``$TRACKS``.  The first that a station has counts.
"""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

from ...core.errors import FormatError, Note
from .setups import Channel, Setup, Thread
from .syntax import HERTZ, RATES, Statement
from .tracks import from_tracks

Find = Callable[[str, str], list[Statement]]
"""Gives the statements of a block and a key that apply to the station."""

_SIDEBANDS = {"U": 1, "L": -1}


def read_setup(find: Find, sub_pass: str) -> Setup:
    """Return all that a station records; `streams.keep_recorded` narrows that to one recording."""
    channels = _channels(find)
    if not channels:
        raise FormatError("it has no channels")

    if find("BITSTREAMS", "stream_def"):
        setup = _from_bitstreams(find, channels)
    elif find("DATASTREAMS", "channel"):
        setup = _from_datastreams(find, channels)
    elif find("THREADS", "channel"):
        setup = _from_threads(find, channels)
    else:
        setup = from_tracks(lambda key: find("TRACKS", key), channels, sub_pass)
        setup.rate = _first_rate(find("TRACKS", "sample_rate"))  # VEX 2 has it there
    if all(one.edge is None for one in setup.channels):
        raise FormatError("it records none of its channels")

    setup.rate = setup.rate or _first_rate(find("FREQ", "sample_rate"))
    setup.is_rolled = any(one.text(1).lower() == "on" for one in find("ROLL", "roll"))
    if modulation := find("TRACKS", "data_modulation"):
        setup.is_modulated = {"on": True, "off": False}.get(modulation[0].text(1).lower())
    return setup


def _rate(statement: Statement, number: int) -> Fraction:
    rate = statement.amount(number, RATES)
    if rate <= 0:
        raise statement.refusal(number, "a rate above 0")
    return rate


def _first_rate(statements: list[Statement]) -> Fraction | None:
    if not statements:
        return None
    return _rate(statements[0], 1)


def _channels(find: Find) -> dict[str, Channel]:
    """All the channels that are defined, by their links."""
    converters = {one.link(1): one for one in find("BBC", "BBC_assign")}
    ifs = {one.link(1): one for one in find("IF", "if_def")}
    channels = {}
    for definition in find("FREQ", "chan_def"):
        if definition.link(5) in channels:
            raise definition.refusal(5, "a link that no other channel has")
        channel = _band(definition)
        if converter := converters.get(definition.link(6)):
            channel = replace(channel, converter=converter.integer(2))
            if its_if := ifs.get(converter.link(3)):
                channel = replace(
                    channel,
                    polarization=its_if.text(3).upper(),
                    if_sideband=_SIDEBANDS.get(its_if.text(5).upper(), 1),
                )
        channels[definition.link(5)] = channel
    return channels


def _band(definition: Statement) -> Channel:
    """What a ``chan_def`` says by itself."""
    if definition.text(3) not in _SIDEBANDS:
        raise definition.refusal(3, "U or L")
    bandwidth = definition.amount(4, HERTZ)
    if bandwidth <= 0:
        raise definition.refusal(4, "a bandwidth above 0")
    return Channel(
        name=definition.text(8) or definition.link(5),
        edge=definition.amount(2, HERTZ),
        sideband=_SIDEBANDS[definition.text(3)],
        bandwidth=bandwidth,
    )


def _linked(channels: dict[str, Channel], statement: Statement, number: int) -> Channel:
    """The channel that a field of a statement names."""
    if statement.link(number) not in channels:
        raise statement.refusal(number, "a channel of $FREQ")
    return channels[statement.link(number)]


def _from_bitstreams(find: Find, channels: dict[str, Channel]) -> Setup:
    # The numbers on disk can have holes, which the recorder closes up, so only their order counts.
    streams = sorted(find("BITSTREAMS", "stream_def"), key=lambda one: one.integer(4))
    signs = [one for one in streams if one.text(2) == "sign"]
    has_magnitudes = any(one.text(2) == "mag" for one in streams)
    setup = Setup(
        [_linked(channels, one, 1) for one in signs],
        "mark5b",
        rate=_first_rate(find("BITSTREAMS", "stream_sample_rate")),
        bps=2 if has_magnitudes else 1,
    )
    in_pairs = [(one.link(1), bit) for one in signs for bit in ("sign", "mag")]
    if has_magnitudes and [(one.link(1), one.text(2)) for one in streams] != in_pairs:
        text = (
            "by the VEX file some magnitude bits do not follow their sign bits, but they are read "
            "as if they did, so samples may be wrong"
        )
        setup.notes.append(Note(text, damage=True))
    return setup


def _from_datastreams(find: Find, channels: dict[str, Channel]) -> Setup:
    streams = find("DATASTREAMS", "datastream")
    families = {one.link(1): one.text(2).lower().removesuffix("_legacy") for one in streams}
    threads = {
        (one.link(1), one.link(2)): Thread(
            id=one.integer(3),
            stream=one.link(1),
            family=families.get(one.link(1)),
            rate=_rate(one, 5),
            bps=one.integer(6),
            kind=one.text(7).lower(),
        )
        for one in find("DATASTREAMS", "thread")
    }
    placed = []
    for one in find("DATASTREAMS", "channel"):
        thread = threads.get((one.link(1), one.link(2)))
        if thread is None:
            raise one.refusal(2, "a thread of that stream")
        placed.append(replace(_linked(channels, one, 3), thread=thread, index=one.integer(4)))
    labels = {one.link(1): one.text(3) for one in streams}
    return Setup(sorted(placed, key=_place), None, labels=labels)


def _from_threads(find: Find, channels: dict[str, Channel]) -> Setup:
    bits = {one.integer(1): one.integer(6) for one in find("THREADS", "thread")}
    placed = []
    for one in find("THREADS", "channel"):
        thread = Thread(one.integer(2), bps=bits.get(one.integer(2)))
        placed.append(replace(_linked(channels, one, 1), thread=thread, index=one.integer(3)))
    return Setup(sorted(placed, key=_place), "vdif")


def _place(channel: Channel) -> tuple[str, int, int]:
    """The stream, the thread ID and the index there, by which channels are sorted."""
    if channel.thread is None:
        return "", 0, 0
    return channel.thread.stream, channel.thread.id, channel.index
