"""One index for several recordings whose files were given as a single set."""

from typing import NamedTuple

from .. import limits
from ..model.layout import Stream
from ..storage.source import Source
from .base import Audit, Index, Junk


class _Entry(NamedTuple):
    """A segment of one of the recordings."""

    recording: Index
    number: int
    source: Source


class SeparateIndexes(Index):
    """The segments of the first recording, then those of the second, and so on."""

    def __init__(self, indexes: list[Index], sources: list[Source]) -> None:
        self._entries: list[_Entry] = []
        self.extents = []
        notes = []
        junk_rows = []
        for index, source in zip(indexes, sources, strict=True):
            self._entries += [_Entry(index, number, source) for number in range(len(index.extents))]
            self.extents += index.extents
            notes += index.notes
            junk_rows += index.junk.rows

        self.notes = list(dict.fromkeys(notes))  # each once
        self.junk = Junk(junk_rows[: limits.MAX_LISTED])
        for index in indexes:
            self.junk.nbytes += index.junk.nbytes
            self.junk.cut_nbytes += index.junk.cut_nbytes

    def stream(self, segment: int) -> Stream:
        entry = self._entries[segment]
        return entry.recording.stream(entry.number)

    def audit(self, segment: int, stream: Stream) -> Audit:
        entry = self._entries[segment]
        return entry.recording.audit(entry.number, stream)

    def differences(self, segment: int, other: int) -> str:
        this = self._entries[segment]
        that = self._entries[other]
        if this.recording is that.recording:
            return this.recording.differences(this.number, that.number)
        return f"other samples for the same times, in {this.source.name}"
