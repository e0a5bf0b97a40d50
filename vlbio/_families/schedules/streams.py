"""Which of all that a station records is in one recording.

In VEX 2 a station can have several streams, each a recording of its own, and each thread has its
own rate, bits and kind of sample.  The stream is the one that the caller names.  Else it is the
one that has the recording's thread IDs; and if several do, a label in the name of the file or the
polarization in the headers decides.
"""

import os

from ...core import times
from ...core.errors import MissingOptionError, Note
from .schedule import listed
from .setups import Channel, Polarizations, Setup, Thread

Streams = dict[str, list[Channel]]


def keep_recorded(setup: Setup, given: str, threads: list[int], file_name: str) -> None:
    """Narrow a station's set-up to a recording; ``given`` is what follows ``/`` in ``station=``."""
    streams: Streams = {}
    for one in setup.channels:
        streams.setdefault(one.thread.stream if one.thread else "", []).append(one)

    if given:
        setup.channels = _named(setup, streams, given)
    elif len(streams) > 1:
        setup.channels = _recognised(setup, streams, threads, file_name)
    _take_samples_of_threads(setup, threads)


def _named(setup: Setup, streams: Streams, given: str) -> list[Channel]:
    """The channels of a stream with some name or label; or else those of that polarization."""
    names = [
        name
        for name in streams
        if given.lower() in (name.lower(), setup.labels.get(name, "").lower())
    ]
    if len(names) > 1:
        raise _which_stream(setup, streams)
    if names:
        return streams[names[0]]
    channels = [one for one in setup.channels if one.polarization == given.upper()]
    if not channels:
        choices = {*streams, *(one.polarization for one in setup.channels)} - {""}
        raise ValueError(
            f"there is no stream or polarization {given!r}; the station has "
            f"{listed(sorted(choices))}"
        )
    return channels


def _recognised(
    setup: Setup, streams: Streams, threads: list[int], file_name: str
) -> list[Channel]:
    """The channels of the one stream that a recording can be, or of all if it holds several."""
    names = [name for name, channels in streams.items() if _has_threads(channels, threads)]
    if not names:
        places = {(one.thread.id, one.index) for one in setup.channels if one.thread}
        if len(places) == len(setup.channels):
            return setup.channels  # the streams share no thread ID, so one file can hold them all

    words = os.path.basename(file_name).lower().replace(".", "_").split("_")
    labelled = [name for name in names if _has_label(words, setup.labels.get(name, ""))]
    names = labelled or names
    in_headers = setup._header_polarizations
    polarized = [name for name in names if not _contradicts(streams[name], in_headers)]
    names = polarized or names
    if len(names) != 1:
        raise _which_stream(setup, streams)
    return streams[names[0]]


def _has_threads(channels: list[Channel], threads: list[int]) -> bool:
    return set(threads) <= {one.thread.id for one in channels if one.thread}


def _has_label(words: list[str], label: str) -> bool:
    """Whether the words of a file's name have a stream's label, as jive5ab's ``_dsLABEL`` does."""
    label = label.lower()
    return bool(label) and (label in words or f"ds{label}" in words)


def _contradicts(channels: list[Channel], polarizations: Polarizations) -> bool:
    """Whether the headers of some thread allow none of the polarizations of its channels."""
    scheduled: dict[int, set[str]] = {}
    for one in channels:
        if one.thread and one.polarization:
            scheduled.setdefault(one.thread.id, set()).add(one.polarization)
    return any(
        thread in scheduled and scheduled[thread].isdisjoint(names)
        for thread, names in polarizations.items()
    )


def _which_stream(setup: Setup, streams: Streams) -> MissingOptionError:
    names = list(streams)
    example = f"{setup.meta['station']}/{names[0]}"
    why = f"it has the streams {listed(names)}, of which {example!r} names the first"
    return MissingOptionError({"station": why})


def _take_samples_of_threads(setup: Setup, ids: list[int]) -> None:
    """Give a set-up the format, rate, bits and kind of sample of the threads that are recorded."""
    recorded = set(ids)
    channels = [one for one in setup.channels if one.thread and one.thread.id in recorded]
    if not channels:  # the recording is laid out otherwise
        channels = setup.channels
    threads = [one.thread for one in channels if one.thread]
    if not threads:
        return

    first = threads[0]
    setup.family = first.family
    setup.rate = first.rate or setup.rate
    setup.bps = first.bps
    setup.is_centred = first.kind == "complexdsb"
    for other in threads:
        if (other.rate, other.bps, other.kind) != (first.rate, first.bps, first.kind):
            text = (
                f"by the VEX file {_in_words(first)} and {_in_words(other)}, but all threads are "
                "read alike, so some may have wrong times or samples"
            )
            setup.notes.append(Note(text, damage=True))
            break


def _in_words(thread: Thread) -> str:
    text = f"thread {thread.id} has {thread.bps}-bit {thread.kind[:20]} samples"
    if thread.rate:
        text += f" at {times.to_quantity(thread.rate)}"
    return " ".join(text.split())
