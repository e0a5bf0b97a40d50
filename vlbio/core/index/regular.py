"""The short cut for files in which every sampled frame is where arithmetic puts it.

With 4 lanes and frames of 8032 bytes, lane 2 has slot 1000 at byte (4 * 1000 + 2) * 8032.  No
search is needed, and the bytes are read once, straight into the buffer that is decoded.

Each header is still checked on the way.  If one disagrees, the general search takes over; that
prefers a frame in its arithmetic place too, so both give the same answer.
"""

import bisect
from typing import Any, NamedTuple, Self

import numpy as np

from ...codecs.reference import rows
from ..model.clock import Clock
from ..model.layout import UNRECORDED, Layout
from ..model.segment import Segment
from ..model.tables import Flag, distinct
from ..scanning.fill import FILL_NBYTES
from ..scanning.scanner import Scanner
from ..storage.exact import may_read_ahead
from ..storage.source import Scratch
from ..storage.window import LARGE_FRAME
from .offsets import Placed

_SPAN_NBYTES = 4 << 20  # read at a time; it stays in the processor's cache
_MAX_STEP_NBYTES = 16 << 20  # a time step is read whole, so it must not be huge
_WORTH_SKIPPING = 48 << 10  # bytes between the frames wanted

Found = tuple[np.ndarray, np.ndarray]


class Stretch(NamedTuple):
    """Some bytes of the file, and where they begin."""

    begin: int
    data: np.ndarray


class _Checks(NamedTuple):
    """Where in a buffer some slots have their frames, and which lanes those must be."""

    offsets: np.ndarray
    """By (slot, lane wanted)."""
    heads: np.ndarray
    """Of all frames that were read, and then of any that follow those."""
    tails: np.ndarray
    lanes: np.ndarray
    """As the headers of one slot number them."""
    states: np.ndarray


class _Held(Scratch):
    """What each thread read last."""

    first = stop = 0
    lanes: Any = None
    found: Found
    refused: Stretch | None = None
    """The bytes in which it has just met a frame that is not in its place."""
    checks: tuple[Any, int, _Checks] | None = None
    """With the lanes and the number of slots; the next read is likely to have the same."""


class RegularLocator:
    """Finds frames at ``starts[lane] + slot * step``."""

    def __init__(
        self,
        scanner: Scanner,
        segment: Segment,
        clock: Clock,
        layout: Layout,
        starts: np.ndarray,
        step: int,
    ) -> None:
        self._segment = segment
        self._clock = clock
        self._starts = starts
        self._step = step
        self._kind = segment.kind
        self._scanner = scanner
        self._origin = int(starts.min())
        self._within = np.append(starts - self._origin, UNRECORDED)
        """Where each lane's frame is in a slot; the last entry serves lane -1, never recorded."""
        self._extent = int(self._within.max()) + self._kind.stride
        """The bytes from a slot's first frame to the end of its last."""
        self._is_interleaved = step == self._extent == len(starts) * self._kind.stride
        """Whether the frames of a slot adjoin, and so do the slots."""
        self._in_file_order = np.argsort(starts)
        self._worst_flag = Flag.MARKED if layout.ignore_flags else Flag.GOOD
        self._fill_points = self._scanner._fill_points(self._kind)
        self._held = _Held()

    @classmethod
    def if_regular(
        cls, scanner: Scanner, segment: Segment, clock: Clock, layout: Layout, placed: Placed
    ) -> Self | None:
        """Return the short cut, if the frames that opening has ``placed`` allow it.

        The lanes may be interleaved, or follow one another alone or in groups.
        """
        stride = segment.kind.stride
        nlane = len(segment.lanes)
        if stride >= LARGE_FRAME or nlane * stride > _MAX_STEP_NBYTES or segment._errors:
            return None
        if len(distinct(placed.lane)) < nlane:
            return None

        # The first and last frame of one lane give the bytes from one slot to the next.
        first, last = np.flatnonzero(placed.lane == placed.lane[0])[[0, -1]]
        nslot = int(placed.slot[last] - placed.slot[first])
        step = nlane * stride
        if nslot > 0:
            step = int(placed.offset[last] - placed.offset[first]) // nslot
        if step % stride or not 0 < step <= nlane * stride:
            return None

        # Each frame then says where its lane starts, and all of a lane must agree.
        implied_start = placed.offset - placed.slot * step
        starts = np.zeros(nlane, np.int64)
        starts[placed.lane] = implied_start
        if (starts[placed.lane] != implied_start).any():
            return None
        return cls(scanner, segment, clock, layout, starts, step)

    def offset(self, slot: np.ndarray, lane: np.ndarray) -> np.ndarray:
        """Return where frames should be."""
        return np.asarray(self._starts[lane] + slot * self._step)

    @property
    def refused(self) -> Stretch | None:
        """The bytes that this thread's last `find` read in vain, for others to use."""
        return self._held.refused

    def find(self, first: int, stop: int, lanes: np.ndarray) -> Found | None:
        """Return offsets and bytes for slots from ``first`` on; perhaps fewer than asked for."""
        held = self._held
        held.refused = None
        has_lanes = held.lanes is lanes
        if not (has_lanes and held.first <= first < held.stop):
            # When reading on, read ever further ahead: checking costs little more for more frames.
            ahead = 0
            if has_lanes and first == held.stop and may_read_ahead():
                ahead = 4 * (held.stop - held.first)
            wanted = stop - first
            is_read = self._read(first, max(ahead, wanted), lanes)
            if not is_read and ahead > wanted:  # the fault may lie beyond what is wanted
                is_read = self._read(first, wanted, lanes)
            if not is_read:
                return None
        offsets, buffer = held.found
        return offsets[first - held.first : stop - held.first], buffer

    def _read(self, first: int, nslot: int, lanes: np.ndarray) -> bool:
        """Hold some slots from ``first`` on, if their frames are all in place."""
        held = self._held
        kind = self._kind
        source = self._scanner.source
        held.lanes = None  # until the new bytes have passed their checks

        # Whole slots are read in one piece, unless they are not in one or few lanes are wanted.
        is_sparse = self._step > len(lanes) * (kind.stride + _WORTH_SKIPPING)
        one_by_one = not self._is_interleaved or (is_sparse and lanes.min() >= 0)
        if one_by_one and lanes.min() < 0:
            return False
        slot_nbytes = len(lanes) * kind.stride if one_by_one else self._step

        begin = self._origin + first * self._step
        nslot_in_file = (source.size + kind.prefix - begin - self._extent) // self._step + 1
        nslot = min(nslot, max(_SPAN_NBYTES // slot_nbytes, 1), nslot_in_file)
        end = begin + (nslot - 1) * self._step + self._extent
        spans_files = bisect.bisect(source.seams, end) > bisect.bisect(source.seams, begin)
        if nslot < 1 or begin < 0 or spans_files:
            return False

        # The header after a frame shows that the frame is whole; so does the end of the file.
        at_end = end - kind.prefix == source.size
        if one_by_one and at_end and nslot > 1:
            return self._read(first, nslot - 1, lanes)
        if not at_end and end + kind.pattern.nbytes > source.size:
            return nslot > 1 and self._read(first, nslot - 1, lanes)

        if one_by_one:
            places = begin + np.arange(nslot)[:, None] * self._step + self._within[lanes]
            buffer, offsets = source.fetch(places, kind.stride + kind.pattern.nbytes, held, at_end)
            after = offsets[places + kind.nbytes < source.size] + kind.stride
            checks = self._checks(offsets, offsets.ravel(), after, lanes)
        else:
            checks = self._checks_of_block(nslot, lanes)
            nbytes = end + kind.pattern.nbytes - begin
            if at_end:
                checks = checks._replace(heads=checks.heads[:-1])
                nbytes = source.size - begin
            buffer = held.take(nbytes)
            source.read_into(begin, buffer.data[:nbytes])

        if not self._agree(buffer, checks, first):
            if not one_by_one:
                held.refused = Stretch(begin, buffer[:nbytes])
            return False
        held.first = first
        held.stop = first + nslot
        held.found = checks.offsets, buffer
        held.lanes = lanes
        return True

    def _checks_of_block(self, nslot: int, lanes: np.ndarray) -> _Checks:
        """Those for whole slots that were read in one piece."""
        known = self._held.checks
        if known is not None and known[0] is lanes and known[1] == nslot:
            return known[2]
        within = self._within[lanes]
        end = nslot * self._step
        offsets = np.arange(0, end, self._step)[:, None] * (within >= 0) + within
        offsets.flags.writeable = False
        starts = np.arange(0, end, self._kind.stride)
        checks = self._checks(offsets, starts, np.array([end]), self._in_file_order)
        self._held.checks = lanes, nslot, checks
        return checks

    def _checks(
        self, offsets: np.ndarray, starts: np.ndarray, after: np.ndarray, lanes: np.ndarray
    ) -> _Checks:
        heads = np.append(starts, after)
        tails = (starts[:, None] + self._fill_points).ravel()
        return _Checks(
            offsets, heads, tails, self._segment.lanes[lanes], self._segment.states[lanes]
        )

    def _agree(self, buffer: np.ndarray, checks: _Checks, first: int) -> bool:
        """Whether frames are those of their lanes in successive slots, and good."""
        kind = self._kind
        segment = self._segment
        nslot = len(checks.offsets)
        nlane = len(checks.lanes)
        heads = rows(buffer, checks.heads, kind.header_nbytes + FILL_NBYTES)
        if np.count_nonzero(kind.pattern.matches(heads)) < len(heads):
            return False
        tails = rows(buffer, checks.tails, FILL_NBYTES)
        who, flag = self._scanner._inspect(heads[: nslot * nlane], tails, kind)
        if np.count_nonzero(flag) and flag.max() > self._worst_flag:
            return False
        times = self._clock.times(first if nslot == 1 else np.arange(first, first + nslot))
        return (
            _equal(who.time, times if nslot == 1 else times.repeat(nlane))
            and _equal(who.lane, checks.lanes)
            and _equal(who.state, checks.states)
            and _equal(who.setup, segment._setup)
            and (_equal(who.step, segment.step) or _equal(who.step, 0))
            and _equal(who.sane, True)
        )


def _equal(found: Any, expected: Any) -> bool:
    """Whether a column, or one value for all, repeats what is expected."""
    if isinstance(found, np.ndarray) and isinstance(expected, np.ndarray):
        return found.tobytes() == expected.tobytes() * (len(found) // len(expected))
    different = found != expected
    return not (np.count_nonzero(different) if isinstance(different, np.ndarray) else different)
