"""The short cut for files that lose frames, but show no disorder.

Arithmetic cannot place the frames of such a file, as each loss shifts the rest.  But a probe or two
find the bytes of some slots, and we then read those once: both to see which frames they hold, and
to decode these.

A frame that is not among them counts as lost, if the frames on either side are in order for a
*margin*: as many frames as fill that many slots.  With a margin of 2, a lane that runs 1, 2, 3, 5,
6, 7 has lost frame 4.  If it runs 1, 2, 3, 5, 7, 6, frame 4 may have come late too, and the general
search takes over.  That depends on the file alone, so a slot reads the same however it is reached.
"""

import threading
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from .. import limits
from ..model.clock import Clock
from ..model.segment import Segment
from ..model.tables import Frames
from ..scanning.scanner import Scanner
from ..storage.exact import may_read_ahead
from ..storage.source import Scratch, Source
from .offsets import Home, OffsetTable, Placed, tabulate
from .pages import Pages
from .regular import Stretch

_SPAN_NBYTES = 4 << 20  # of frames that are read at a time, besides the margins
_CLOSE_NBYTES = 128 << 10  # from the place that is sought, within which a probe is near enough
_MAX_PROBES = 80  # every second one halves the range, and no file has 2**40 such places
_MAX_WIDENINGS = 4  # of a window in which junk has left too little room for the frames
_KEPT_TABLES = 16  # without their bytes, for saying where the gaps of a long read are
_NOTHING = Stretch(0, np.zeros(0, np.uint8))


class Found(NamedTuple):
    """A table of frames, and the bytes that hold them."""

    table: OffsetTable
    buffer: np.ndarray
    origin: int
    """Where in the file the buffer begins."""


class _Seen(NamedTuple):
    """A frame that was seen."""

    offset: int
    slot: int


class _Overlapping(Source):
    """A source that copies what it can from bytes that were read a moment ago."""

    def __init__(self, source: Source, recent: Stretch) -> None:
        self.name = source.name
        self.size = source.size
        self._source = source
        self._recent = recent

    def _read_some(self, position: int, into: memoryview) -> int:
        begin, held = self._recent
        if begin <= position < begin + len(held):
            shared = held[position - begin :][: len(into)]
            into[: len(shared)] = shared.data
            return len(shared)
        if position < begin:
            into = into[: begin - position]
        self._source.read_into(position, into)
        return len(into)


class _Held(threading.local):
    """What one thread read last.  It fills two buffers in turn, since windows overlap."""

    def __init__(self) -> None:
        self.buffers = deque([Scratch(), Scratch()])
        self.stretch = _NOTHING
        self.buffer: Any = None
        """The same, with the slack that the codecs need."""
        self.placed = Placed.join([])
        self.found: Found | None = None
        self.slots_after_loss = range(0)
        """The slots that follow closely on the last loss that was met."""


class InOrder:
    """Finds frames where they lie in time order, and holds their bytes."""

    def __init__(
        self,
        scanner: Scanner,
        segment: Segment,
        clock: Clock,
        pages: Pages,
        seen: Placed,
        home: Home | None,
    ) -> None:
        """Start from the frames that opening has ``seen``; ``home`` is for a regular file."""
        self._scanner = scanner
        self._segment = segment
        self._pages = pages
        self._home = home
        self._nlane = len(segment.lanes)
        self._nslot = int(clock.slots(segment.last)[0]) + 1

        # One frame of each page is enough to start a search from.
        _, rows = np.unique(seen.offset // pages.nbytes, return_index=True)
        self._seen_offsets = np.append(seen.offset[rows], segment.end)
        self._seen_slots = np.append(seen.slot[rows], self._nslot)

        step_nbytes = self._nlane * segment.kind.stride
        self._margin = min(max(limits.ORDER_NBYTES // step_nbytes, 1), limits.NEAR_NSLOT)
        # Stand-ins, or another segment's frames, can make a slot take more room than its own.
        self._slot_nbytes = max(step_nbytes, (segment.end - segment.begin) // self._nslot)
        self._forget()

    def _forget(self) -> None:
        self._held = _Held()
        self._tables: deque[OffsetTable] = deque(maxlen=_KEPT_TABLES)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("_held", "_tables")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._forget()

    def table_with(self, slot: int) -> OffsetTable | None:
        """Return a table that has a slot, if the short cut holds there."""
        for table in self._tables.copy():
            if slot in table.slots:
                return table
        found = self.find(slot, slot + 1)
        return None if found is None else found.table

    def is_at(self, slot: int) -> bool:
        """Return whether this thread has just read up to a slot here, and lately met losses."""
        found = self._held.found
        if found is None:
            return False
        slots = found.table.slots
        return slots.start <= slot <= slots.stop and slot in self._held.slots_after_loss

    def find(self, first: int, stop: int, recent: Stretch | None = None) -> Found | None:
        """Return the frames of the slots from ``first`` on; perhaps more or fewer than asked for.

        Their bytes are good until this thread calls again.  ``recent`` need not be read again.
        """
        held = self._held
        nslot = stop - first
        if held.found is not None:
            slots = held.found.table.slots
            if first in slots:
                return held.found
            if first == slots.stop and may_read_ahead():
                nslot = max(nslot, 4 * len(slots))  # checking costs little more for more frames
        most_nslot = max(_SPAN_NBYTES // self._slot_nbytes, 1)
        nslot = min(nslot, most_nslot)

        held.found = None
        found = self._read(first, min(first + nslot, self._nslot), recent)
        if found is not None:
            self._tables.append(found.table)
            if (found.table.offsets[:, :-1] < 0).any():
                held.slots_after_loss = range(first, found.table.slots.stop + most_nslot)
        held.found = found
        return found

    def _read(self, first: int, stop: int, recent: Stretch | None) -> Found | None:
        """Read some slots with their margins, and tabulate those whose margins are in order."""
        # A frame beyond each margin shows that all of the margin was seen.
        reach = self._margin + 1
        begin = self._offset_before(first - 1) - reach * self._slot_nbytes
        end = begin + (stop - first + 2 * reach + 1) * self._slot_nbytes
        for _ in range(_MAX_WIDENINGS):
            placed = self._scan(begin, end, recent or self._held.stretch)
            recent = None
            rows = self._ordered_rows(placed, first)
            if rows is None:
                return None
            slots = self._sure_slots(placed[rows])
            if first in slots:
                table = tabulate(placed[rows], range(first, slots.stop), self._nlane, None)
                return Found(table, self._held.buffer, self._held.stretch.begin)

            # If just the window's edge is in the way, look beyond that.
            if first < slots.start and rows.start == 0:
                begin -= end - begin
            elif first >= slots.stop and rows.stop == len(placed):
                end += end - begin
            else:
                return None
        return None

    def _scan(self, begin: int, end: int, recent: Stretch) -> Placed:
        """The segment's frames in a range of bytes, which this thread then holds."""
        held = self._held
        source = _Overlapping(self._scanner.source, recent)
        held.stretch = _NOTHING  # in case this read is interrupted
        held.placed = Placed.join([])
        held.buffers.rotate()

        begin = max(begin, 0)
        end = min(end, source.size)
        frames, window = self._scanner._scan_from(source, held.buffers[0], begin, end)
        held.buffer = window._held
        held.stretch = Stretch(window.begin, window.block(window.begin, window.end))
        held.placed = self._place(frames)
        return held.placed

    def _place(self, frames: Frames) -> Placed:
        return self._pages.place(frames, np.zeros(0, np.int64))

    def _ordered_rows(self, placed: Placed, slot: int) -> slice | None:
        """The longest stretch of frames in order that has the first one of about a slot."""
        if not len(placed):
            return None
        step = np.diff(placed.slot)
        # A frame that is late by more than the margin must not pass for one before a gap.
        breaks = (step < 0) | (step > self._margin + 1)
        breaks |= _repeats(placed, self._nlane)[1:]
        if self._home is not None:
            is_away = placed.offset != self._home(placed.slot, placed.lane)
            breaks |= is_away[1:] | is_away[:-1]

        edges = np.concatenate([[0], 1 + np.flatnonzero(breaks), [len(placed)]])
        firsts = placed.slot[edges[:-1]]
        lasts = placed.slot[edges[1:] - 1]
        distance = np.maximum(firsts - slot, slot - lasts)  # negative within a stretch
        nearest = int(distance.argmin())
        return slice(int(edges[nearest]), int(edges[nearest + 1]))

    def _sure_slots(self, placed: Placed) -> range:
        """The slots whose margins lie within some ordered frames, or beyond the segment."""
        # We count frames, since a few shuffled ones can span many slots and be in order by chance.
        nframe = min(self._margin * self._nlane, len(placed) - 1)
        first = int(placed.slot[nframe]) + 1
        stop = int(placed.slot[-1 - nframe])
        if placed.offset[0] == self._segment.begin:
            first = int(placed.slot[0])
        if placed.offset[-1] + self._segment.kind.stride >= self._segment.end:
            stop = int(placed.slot[-1]) + 1
        return range(first, stop)

    def _offset_before(self, slot: int) -> int:
        """A byte at or a little before the last frame of a slot."""
        if slot < 0:
            return self._segment.begin
        near = self._held.placed
        if len(near) and near.slot[0] <= slot < near.slot[-1]:
            return int(near.offset[np.argmax(near.slot > slot) - 1])

        row = max(int(self._seen_slots.searchsorted(slot, "right")), 1)
        low = _Seen(int(self._seen_offsets[row - 1]), int(self._seen_slots[row - 1]))
        high = _Seen(int(self._seen_offsets[row]), int(self._seen_slots[row]))
        for count in range(_MAX_PROBES):
            # Losses only bring frames closer together, so this errs on the early side.
            before_high = high.offset - (high.slot - slot) * self._slot_nbytes
            begin = max(low.offset, before_high)
            latest = min(high.offset, low.offset + (slot + 1 - low.slot) * self._slot_nbytes)
            if latest - begin <= _CLOSE_NBYTES + self._slot_nbytes:
                break

            # Losses are mostly even.  Where they are not, halving the range still gets there.
            share = (slot + 0.5 - low.slot) / (high.slot - low.slot)
            if count % 2 and count > 2:
                at = (begin + latest) // 2
            else:
                at = low.offset + int(share * (high.offset - low.offset))
            frame = self._frame_at(min(max(at, begin + 1), latest - self._segment.kind.stride))
            if frame is None:
                break
            if frame.slot <= slot:
                low = frame
            else:
                high = frame
        return begin

    def _frame_at(self, offset: int) -> _Seen | None:
        """A frame just after an offset; the one with the median slot, in case another is wild."""
        placed = self._place(self._scanner.scan(offset, offset + self._scanner._probe_nbytes))
        if not len(placed):
            return None
        row = np.argsort(placed.slot, kind="stable")[len(placed) // 2]
        return _Seen(int(placed.offset[row]), int(placed.slot[row]))


def _repeats(placed: Placed, nlane: int) -> np.ndarray:
    """Which frames have the slot and lane of an earlier one."""
    cell = placed.slot * nlane + placed.lane
    is_repeat = np.zeros(len(cell), bool)
    if not (cell[1:] > cell[:-1]).all():
        order = np.argsort(cell, kind="stable")
        is_repeat[order[1:]] = np.diff(cell[order]) == 0
    return is_repeat
