"""The block ``$TRACKS``, by which VEX 1.5 describes every format as if it were a tape.

A line such as ``fanout_def = A : &CH02 : sign : 1 : 18 : 20`` says that in sub-pass A the sign bits
of channel CH02 take turns on tracks 18 and 20 of headstack 1.  The channels are in the data in the
order of their first sign tracks.  If some tracks are unused, the data have more channels than the
schedule, and the number of its track tells which one each is.  For VDIF and CODIF, tracks say only
which channels were recorded.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...core.errors import Note
from .setups import Channel, Setup
from .strings import FormatString
from .syntax import Statement

_TAPES = ("mark4", "vlba")
_FIRST_TRACKS = {"mark5b": 2, "lba": 0}  # the numbers that stand for the lowest bit
_MOST_BIT_STREAMS = 64
_LBA_ENCODINGS = {
    **dict.fromkeys(("AT", "LBA_AT", "LBASTD"), "AT"),
    **dict.fromkeys(("VLBA", "LBA_VSOP", "LBAVSOP"), "VLBA"),
}


def from_tracks(
    find: Callable[[str], list[Statement]], channels: dict[str, Channel], sub_pass: str
) -> Setup:
    """Return a set-up, given what finds the statements of ``$TRACKS`` with some key."""
    setup = _format(find("track_frame_format"), find("S2_data_source"))
    fanouts = _of_one_sub_pass(find("fanout_def"), sub_pass, setup)
    signs = [one for one in fanouts if one.text(3) == "sign"]

    def channel_of(sign: Statement) -> Channel:
        # To leave a band out of a correlation, people strike it from $FREQ but keep its tracks.
        return channels.get(sign.link(2), Channel(sign.link(2)))

    if setup.family in ("vdif", "codif") or not signs:
        recorded = {one.link(2): channel_of(one) for one in signs} or channels
        setup.channels = sorted(recorded.values(), key=lambda one: one.name)
        setup.is_ordered = False
        return setup

    signs.sort(key=lambda one: _rank(one, setup.family))
    setup.channels = [replace(channel_of(one), track=_first_track(one)) for one in signs]
    setup.bps = 2 if any(one.text(3) == "mag" for one in fanouts) else 1
    setup.fanout = len([track for track in signs[0].fields[4:] if track])
    if setup.family in _FIRST_TRACKS:
        _fill_bit_streams(setup, _FIRST_TRACKS[setup.family], setup.bps)
    return setup


def _format(formats: list[Statement], s2_sources: list[Statement]) -> Setup:
    """A set-up without channels, which has what the name of its format says."""
    name = ":".join(formats[0].fields).upper() if formats else ""
    try:
        string = FormatString.of(name)
    except ValueError:
        raise formats[0].refusal(1, "a format") from None
    if string is not None:
        return Setup(
            [],
            string.family,
            bps=string.bps,
            is_centred=string.is_centred,
            thread_order=string.threads,
        )
    if name.startswith("LBA"):
        return Setup([], "lba", encoding=_LBA_ENCODINGS.get(name))
    if s2_sources:
        return Setup([], "lba", encoding=_LBA_ENCODINGS.get(s2_sources[0].text(1).upper()))
    return Setup([], None)


def _first_track(fanout: Statement) -> tuple[int, int]:
    """The headstack and the first track of a ``fanout_def``."""
    return fanout.integer(4), fanout.integer(5)


def _rank(sign: Statement, family: str | None) -> tuple[int, ...]:
    """What puts the ``fanout_def`` of sign bits in the order of the data."""
    headstack, track = _first_track(sign)
    if family in _TAPES:
        return headstack, track % 2, track  # the even tracks come first
    return headstack, track


def _of_one_sub_pass(fanouts: list[Statement], scheduled: str, setup: Setup) -> list[Statement]:
    """The lines for the scan's sub-pass; else for the first, with a note if that matters."""
    sub_passes: dict[str, list[Statement]] = {}
    for one in fanouts:
        sub_passes.setdefault(one.text(1), []).append(one)
    shared = sub_passes.pop("", [])
    if not sub_passes:
        return shared
    if scheduled in sub_passes:
        return shared + sub_passes[scheduled]

    def order_of(lines: list[Statement]) -> list[str]:
        signs = [one for one in lines if one.text(3) == "sign"]
        return [one.link(2) for one in sorted(signs, key=lambda one: _rank(one, setup.family))]

    first = next(iter(sub_passes))
    if len({tuple(order_of(lines)) for lines in sub_passes.values()}) > 1:
        text = (
            "the VEX file has sub-passes with different channels, and names none for this scan, "
            f"so it is a guess that {first[:40]} was recorded"
        )
        setup.notes.append(Note(text))
    return shared + sub_passes[first]


def _fill_bit_streams(setup: Setup, first_track: int, bps: int) -> None:
    """Add the unused channels of Mark 5B or LBA, which always record a power of two."""
    if len(setup.channels).bit_count() == 1:
        return
    columns = [(one.track[1] - first_track) // bps for one in setup.channels if one.track]
    ncolumn = 1 << max(columns).bit_length()
    if ncolumn * bps <= _MOST_BIT_STREAMS:
        _spread(setup, columns, ncolumn)


def fit_to_tracks(setup: Setup, sign_bits: np.ndarray, ntrack: int) -> None:
    """Add the channels that a Mark 4 or VLBA recording has on tracks that the schedule leaves out.

    ``sign_bits`` has, for each channel of the recording, the bit of a word that holds its first
    sign track.  A set-up that does not fit is left as it is.
    """
    if setup.family not in _TAPES or len(setup.channels) >= len(sign_bits):
        return
    column_of_bit = {bit: column for column, bit in enumerate(sign_bits.tolist())}
    columns = []
    for channel in setup.channels:
        if channel.track is None:
            return
        headstack, track = channel.track
        bit = 32 * (headstack - 1) + track - 2
        if ntrack < 32:
            bit //= 2  # only every other track is recorded
        columns.append(column_of_bit.get(bit, -1))
    _spread(setup, columns, len(sign_bits))


def _spread(setup: Setup, columns: list[int], ncolumn: int) -> None:
    """Move each channel to its column, if each has one of its own, with empty ones between."""
    by_column = dict(zip(columns, setup.channels, strict=True))
    if min(columns) >= 0 and len(by_column) == len(columns):
        setup.channels = [by_column.get(column, Channel()) for column in range(ncolumn)]
