"""Counting every frame of a file for a report, at a few bits for each.

A terabyte has a hundred million frames, in any order, and its segments are known only at the end.
So we note each frame by one bit, in a 64-bit *word* for its lane and time: frames 128, 129 and 131
of a lane set the bits 0, 1 and 3 of that lane's word 2.  Afterwards the words of a segment are
taken out in time order, and the bits that are not set are its gaps.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .. import limits
from ..judging.header_check import CheckedFrames
from ..judging.lateness import is_late
from ..model.clock import Clock
from ..model.segment import Segment
from ..model.tables import ColumnTable, Flag, Frames, changes, digest, distinct, series_columns
from .gap_list import GapList
from .spill_file import SpillFile

_WORD_NFRAME = 64
_ROWS_AT_A_TIME = 1 << 12  # that are spelled out frame by frame

AddJunk = Callable[[np.ndarray, np.ndarray, str], None]
"""Takes where ranges begin and end, and what is there."""
IsMasked = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Takes the slots and lanes of frames, and says which read as missing because of a conflict."""


@dataclass(eq=False)
class _Words(ColumnTable):
    """A row for each 64 successive frame times of a lane."""

    lane: np.ndarray
    """At first a digest of its set-up and ID; within a segment, its position among the lanes."""
    number: np.ndarray
    good: np.ndarray
    marked: np.ndarray
    filled: np.ndarray
    """A bit for each frame that is there with that flag."""
    nframe: np.ndarray
    """Repeats included."""
    nlate: np.ndarray

    def merged(self) -> "_Words":
        """Return the table by lane and time, with rows for the same word made one."""
        table = self[np.lexsort([self.number, self.lane])]
        firsts = np.flatnonzero(changes([table.lane, table.number], len(table)))
        return _Words(
            lane=table.lane[firsts],
            number=table.number[firsts],
            good=np.bitwise_or.reduceat(table.good, firsts),
            marked=np.bitwise_or.reduceat(table.marked, firsts),
            filled=np.bitwise_or.reduceat(table.filled, firsts),
            nframe=np.add.reduceat(table.nframe, firsts, dtype=np.int32),
            nlate=np.add.reduceat(table.nlate, firsts, dtype=np.int32),
        )


class FrameCounts:
    """Which frames a file has, kept by their headers' own times until the segments are known."""

    def __init__(self, ticks_per_second: int, add_junk: AddJunk) -> None:
        self._longest_lag = limits.LONGEST_LAG_SECONDS * ticks_per_second
        self._add_junk = add_junk
        self._words = SpillFile(_Words, "number")
        self._last_end: int | None = None
        """Where the last frame so far ends."""

    def add(self, checked: CheckedFrames, is_new: np.ndarray) -> None:
        """Count the new ones among some frames; the others only show which of those are late."""
        frames = checked.frames
        self._add_junk_between(frames[is_new])
        rejected = frames[is_new & ~checked.accepted]
        self._add_junk(rejected.begin, rejected.end, "header does not fit")
        is_spoiled = checked.accepted & (frames.flag == Flag.SPOILED)
        spoiled = frames[is_new & is_spoiled]
        self._add_junk(spoiled.begin, spoiled.end, "partly lost frame")

        is_whole = checked.accepted & ~is_spoiled
        late = is_late(frames[is_whole], self._longest_lag)
        if (is_whole & is_new).any():
            self._words.add(_words_for(frames[is_whole & is_new], late[is_new[is_whole]]))

    def _add_junk_between(self, frames: Frames) -> None:
        if self._last_end is None:
            self._last_end = int(frames.begin[0])
        ends = np.maximum.accumulate(frames.end)
        end_before = np.append(self._last_end, ends[:-1])
        follows_junk = frames.begin > end_before
        self._add_junk(end_before[follows_junk], frames.begin[follows_junk], "no whole frame")
        self._last_end = int(ends[-1])

    def gap_list(
        self, segment: Segment, clock: Clock, nslot: int, ignore_flags: bool, is_masked: IsMasked
    ) -> GapList:
        """Return the counts and gaps of a segment that has ``nslot`` slots by some clock."""
        gaps = GapList(len(segment.lanes), nslot)
        step = max(segment.step, 1)
        for words in self._words_of(segment):
            is_there = _bits(words.good | words.marked | words.filled)
            usable = words.good
            if ignore_flags:
                usable = usable | words.marked

            # From here on, an array has an entry for each frame that is there.
            row, bit = is_there.nonzero()
            lane = words.lane[row]
            time = (words.number[row] * _WORD_NFRAME + bit) * step + segment.first % step
            slot, is_own = clock.slots(time)
            is_own &= (slot >= 0) & (slot < nslot)
            is_flagged = ~_bits(usable)[row, bit]

            nrepeat = words.nframe - is_there.sum(axis=1)
            inside = distinct(row[is_own])
            np.add.at(gaps.counts["repeated"], words.lane[inside], nrepeat[inside])
            np.add.at(gaps.counts["late"], words.lane[inside], words.nlate[inside])

            may_conflict = is_own & (nrepeat[row] > 0)
            is_own[may_conflict] = ~is_masked(slot[may_conflict], lane[may_conflict])
            gaps.add(lane[is_own], slot[is_own], is_flagged[is_own])
        gaps.finish()
        return gaps

    def _words_of(self, segment: Segment) -> Iterator[_Words]:
        """A segment's words, some at a time, with the earliest of each lane first."""
        runs = segment._runs
        digests, rows = np.unique(digest(series_columns(runs, runs.first)), return_index=True)
        positions = segment.lanes.searchsorted(runs.lane[rows])
        word_ticks = max(segment.step, 1) * _WORD_NFRAME
        first = segment.first // word_ticks
        stop = segment.last // word_ticks + 1

        for table in self._words.in_order(first, stop):
            which = digests.searchsorted(table.lane).clip(max=len(digests) - 1)
            is_own = digests[which] == table.lane
            if not is_own.any():
                continue
            words = table[is_own]
            words.lane = positions[which[is_own]]
            words = words.merged()
            for begin in range(0, len(words), _ROWS_AT_A_TIME):
                yield words[begin : begin + _ROWS_AT_A_TIME]


def _words_for(frames: Frames, late: np.ndarray) -> _Words:
    number, place = np.divmod(frames.time // np.maximum(frames.step, 1), _WORD_NFRAME)
    bit = np.uint64(1) << place.astype(np.uint64)
    one_row_each = _Words(
        lane=digest(series_columns(frames, frames.time)),
        number=number,
        good=np.where(frames.flag == Flag.GOOD, bit, np.uint64(0)),
        marked=np.where(frames.flag == Flag.MARKED, bit, np.uint64(0)),
        filled=np.where(frames.flag == Flag.FILLED, bit, np.uint64(0)),
        nframe=np.ones_like(number),
        nlate=late,
    )
    return one_row_each.merged()


def _bits(words: np.ndarray) -> np.ndarray:
    """Spell some words out as booleans by (word, bit), the lowest bit first."""
    raw = words.astype("<u8").view(np.uint8).reshape(len(words), -1)
    return np.unpackbits(raw, axis=1, bitorder="little").view(bool)
