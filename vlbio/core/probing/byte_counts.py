"""Checking that the unread parts of a large file hold what we expect.

Opening reads only short probes.  If thread 0 is at frame 100 in one probe and at frame 600 in the
next, 499 of its frames should lie between them.  Summing that over the threads gives the bytes that
the range *needs*.  If it has more, something there has not been seen, such as another thread or
another set-up, and the range should get another probe.  If it has fewer, frames were lost.

Every array here has one entry for each unseen range, in the order of the file, and is in bytes.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import limits
from ..model.segment import Segment
from ..model.tables import NEVER, Frames, behind, changes
from .interleaving import Interleaving
from .probes import Probes, Unseen
from .seen_frames import SeenFrames

_UNEVEN_FRACTION = 0.1  # by which frames of no fixed size may be longer than is usual
_LARGE_FRACTION = 1 / 512  # of all unseen bytes; evenly spread probes leave larger ranges


class SeenSegment(NamedTuple):
    """What the probes have seen of one segment."""

    frames: SeenFrames
    interleaving: Interleaving
    slots_per_second: float


def seen_segments(segments: list[Segment], frames: Frames, probes: Probes) -> list[SeenSegment]:
    """Share some accepted frames out among the segments; one without a rate is left out."""
    found = []
    for segment in segments:
        clock = segment._rough_clock
        slot, lane, is_own = segment._claim(frames, clock)
        if not (segment.step and is_own.any()):
            continue
        own = SeenFrames(frames.begin, lane, slot)[is_own].sorted()
        nlane = len(segment.lanes)
        interleaving = Interleaving.of(own, nlane, segment.kind.stride, probes.seen, probes.width)
        per_second = clock.per_second or probes.scanner.parser.ticks_per_second / clock.step
        found.append(SeenSegment(own, interleaving, per_second))
    return found


class ByteCounts:
    """For each unseen range, the bytes that it has, and those that the segments need in it."""

    def __init__(self, segments: list[SeenSegment], frames: Frames, probes: Probes) -> None:
        self.unseen = probes.unseen
        self._stride = probes.scanner.stride
        measured = _measure(self.unseen, frames, probes.width + self._stride)
        self.size = measured.size
        self.is_junk = measured.is_junk
        self._may_end_in_a_frame = measured.may_end_in_a_frame

        count = len(self.size)
        self._needed = np.zeros(count)
        """By all lanes; one that is not seen on both sides is taken to be spread evenly."""
        self._needed_by_neighbours = np.zeros(count)
        """By just those lanes that are seen on both sides."""
        self._needed_by_time = np.zeros(count)
        """Were every lane present for all the time that passes; 0 where that is not known."""
        self._sees_all_lanes = np.ones(count, bool)

        # The largest among the segments of: a time step, a second, the distance by which frames
        # are out of order, and two rounds of blocks.
        self._step_nbytes = 0.0
        self.second_nbytes = 0.0
        self._disorder_nbytes = 0.0
        self._blocks_nbytes = 0.0

        self.is_frame_by_frame = all(one.interleaving.is_frame_by_frame for one in segments)
        for segment in segments:
            self._add(segment)
        if not probes.scanner.evenly_spaced:
            self._allow_for_uneven_frames()

    def _add(self, segment: SeenSegment) -> None:
        """Add the bytes that one segment needs."""
        interleaving = segment.interleaving
        disorder_nslot = _usual_lateness(segment.frames, self.unseen)
        pairs = segment.frames.pairs()
        nframe = pairs.last - pairs.first - 1
        # With one frame early and the next late, a pair runs back a little.  Its negative count
        # evens out with those around it.  But a clock that steps back tells nothing of the bytes.
        clock_steps_back = pairs.first - pairs.last > 2 * disorder_nslot
        nframe[clock_steps_back] = 0
        nbytes = nframe * float(interleaving.stride)

        # Each pair has the unseen ranges from `start` up to `stop` between its frames.
        start = self.unseen.after(pairs.begin)
        stop = self.unseen.after(pairs.end)
        in_one = stop - start == 1
        by_neighbours = np.bincount(start[in_one], nbytes[in_one], len(self.size))
        self._needed_by_neighbours += by_neighbours
        self._needed += by_neighbours

        in_several = stop - start > 1
        self._spread(nbytes[in_several], start[in_several], stop[in_several])

        step_nbytes = interleaving.step_nbytes
        self._step_nbytes = max(self._step_nbytes, step_nbytes)
        self.second_nbytes = max(self.second_nbytes, step_nbytes * segment.slots_per_second)
        self._disorder_nbytes = max(self._disorder_nbytes, 2 * disorder_nslot * step_nbytes)
        if interleaving.is_frame_by_frame:
            self._needed_by_time += step_nbytes * _slots_between(segment.frames, self.unseen)
        if interleaving.is_in_blocks:
            round_nbytes = interleaving.ngroup * interleaving.block_nbytes
            self._blocks_nbytes = max(self._blocks_nbytes, 2 * round_nbytes)

    def _spread(self, nbytes: np.ndarray, start: np.ndarray, stop: np.ndarray) -> None:
        """Share each of some needs among the ranges from ``start`` up to ``stop``, by size."""
        count = len(self.size)
        size_before = np.append(0, np.cumsum(self.size))
        room = np.maximum(size_before[stop] - size_before[start], 1)
        share = _sum_over_ranges(nbytes / room, start, stop, count)
        is_spanned = _sum_over_ranges(np.ones(len(start)), start, stop, count) > 0
        self._needed += np.where(is_spanned, share * self.size, 0)
        self._sees_all_lanes &= ~is_spanned

    def _allow_for_uneven_frames(self) -> None:
        """Lines of text differ in length, so take a range that nearly adds up to do so exactly."""
        allowed = _UNEVEN_FRACTION * self.size + self._stride
        is_close = np.abs(self._needed - self.size) < allowed
        self._needed = np.where(is_close, self.size, self._needed)
        self._needed_by_neighbours = self._needed

    @property
    def _tolerance(self) -> np.ndarray:
        """By how much the bytes needed can be wrong."""
        if_spread = self._step_nbytes + self._blocks_nbytes
        return np.where(self._sees_all_lanes, self._stride - 1, if_spread) + self._disorder_nbytes

    @property
    def is_exact(self) -> np.ndarray:
        """Which ranges hold just the frames between those that were seen on either side."""
        excess = self.size - self._needed_by_neighbours
        # A few bytes too many can be the start of a frame, and that of a lane we have not seen.
        may_have_one_more = self._may_end_in_a_frame & (excess > 0)
        return np.asarray((np.abs(excess) < self._stride) & ~may_have_one_more)

    @property
    def all_add_up(self) -> bool:
        """Whether the bytes are just those of a clean file."""
        # A probe that misses a lane shifts that lane's frame to the next range, but loses no byte.
        differences = self.size - self._needed
        if abs(differences.sum()) >= 1:
            return False
        return bool((np.abs(differences) <= self._step_nbytes).all())

    @property
    def unexplained(self) -> np.ndarray:
        """The bytes that no frame seen accounts for, where that is beyond doubt; else 0."""
        needed = self._needed
        tolerance = self._tolerance
        if self._blocks_nbytes:
            # A range within one lane's block has no frames of the others, so its count is exact.
            is_in_one_block = self._needed_by_neighbours >= limits.DENSE_FRACTION * self.size
            needed = np.where(is_in_one_block, self._needed_by_neighbours, needed)
            exact = self._stride - 1 + self._disorder_nbytes
            tolerance = np.where(is_in_one_block, exact, tolerance)
        excess = self.size - needed
        return np.asarray(np.where(excess > tolerance, excess, 0))

    def unexplained_in_all(self, which: np.ndarray) -> float:
        """Return the bytes that no frame seen accounts for, in some ranges taken together.

        The sum is right even where the blocks of a lane were spread over the wrong ranges.
        """
        excess = float((self.size - self._needed)[which].sum())
        # Disorder gives each range an error of its own, and those add in quadrature.
        tolerance = self._stride - 1 + self._disorder_nbytes * np.sqrt(len(self.size))
        if excess > tolerance:
            return excess
        return 0

    @property
    def lacking_at_jumps(self) -> np.ndarray:
        """The bytes lacking where more time passes than loss explains; that could hide anything."""
        lacking = self._needed - limits.PACE_RATIO * self.size - self._tolerance
        return np.asarray(np.maximum(lacking, 0))

    @property
    def hidden_by_loss(self) -> np.ndarray:
        """The bytes too many, if the range loses frames as often as the rest of the file."""
        return self._unusual(self._needed, self._tolerance).clip(min=0)

    @cached_property
    def unusual_for_its_time(self) -> np.ndarray:
        """The bytes too many for the time that passes in each range, or minus those too few.

        Probes may see only a few of many lanes.  If those are interleaved, any of them will do.
        """
        is_timed = self._needed_by_time > 0
        needed = np.where(is_timed, self._needed_by_time, self._needed)
        tolerance = np.where(is_timed, self._step_nbytes + self._disorder_nbytes, self._tolerance)
        return self._unusual(needed, tolerance)

    def _unusual(self, needed: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
        """The bytes by which each range differs from one with the file's usual losses.

        It is positive for too many, negative for too few, and 0 where chance could explain it.
        """
        # The usual losses are measured on large ranges, since the small ones lie around faults.
        is_large = self.size >= _LARGE_FRACTION * self.size.sum()
        is_large &= needed > 0
        if not is_large.any():
            return np.zeros(len(self.size))
        share_kept = np.median(self.size[is_large] / needed[is_large])
        share_kept = min(float(share_kept), 1)
        difference = self.size - share_kept * needed

        # Of random losses, the count scatters by its square root.
        lost_nbytes = (1 - share_kept) * np.abs(needed)
        scatter = np.sqrt(lost_nbytes * self._stride)
        is_significant = np.abs(difference) > limits.SIGNIFICANCE * scatter + tolerance
        return np.where(is_significant & ~self.is_junk, difference, 0)


class _Measured(NamedTuple):
    size: np.ndarray
    """From the end of the frame before each range to the start of the one after it."""
    is_junk: np.ndarray
    """Whether the probes on both sides have no frame near it."""
    may_end_in_a_frame: np.ndarray
    """Whether no frame starts just after it, so that its last bytes can begin one."""


def _measure(unseen: Unseen, frames: Frames, probe_nbytes: int) -> _Measured:
    """Measure each unseen range against the frames on either side of it."""
    row = frames.begin.searchsorted(unseen.end)
    end_before = np.append(-NEVER // 2, frames.end)[row]
    begin_after = np.append(frames.begin, NEVER // 2)[row]

    stride = int((frames.end - frames.begin).max(initial=0))
    is_followed = begin_after < unseen.end + stride
    begin = np.maximum(unseen.begin, end_before)
    end = np.where(is_followed, begin_after, unseen.end)

    to_nearest_frame = np.minimum(unseen.begin - end_before, begin_after - unseen.end)
    is_junk = to_nearest_frame >= probe_nbytes / 2
    return _Measured(np.maximum(end - begin, 0), is_junk, ~is_followed)


def _sum_over_ranges(
    values: np.ndarray, start: np.ndarray, stop: np.ndarray, count: int
) -> np.ndarray:
    """Return ``count`` sums, with each value added to those from its start up to its stop."""
    steps = np.bincount(start, values, count + 1) - np.bincount(stop, values, count + 1)
    return np.cumsum(steps)[:-1]


def _slots_between(frames: SeenFrames, unseen: Unseen) -> np.ndarray:
    """The slots from the last frame before each range to the first after it; 0 without both."""
    frames = frames[np.argsort(frames.offset)]
    probe = unseen.after(frames.offset)
    rows = np.flatnonzero(np.diff(probe) == 1)
    nslot = np.zeros(len(unseen.begin))
    nslot[probe[rows]] = frames.slot[rows + 1] - frames.slot[rows]
    return nslot


def _usual_lateness(frames: SeenFrames, unseen: Unseen) -> int:
    """The most slots by which a frame comes late, leaving out the few probes where it is worst."""
    probe = unseen.after(frames.offset)
    lateness = behind(frames.slot, changes([frames.lane, probe], len(probe)))
    lateness = np.where(lateness <= limits.MOST_DISORDER_NSLOT, lateness, 0)  # else a clock steps
    worst = np.zeros(probe.max() + 1, np.int64)
    np.maximum.at(worst, probe, lateness)
    nleft_out = min(limits.RARE_NFRAME, len(worst) - 1)
    return int(np.sort(worst)[-1 - nleft_out])
