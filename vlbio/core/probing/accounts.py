"""Accounting for the bytes between probes by the frames that lanes and times imply."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import limits
from ..model.segment import Segment
from ..model.tables import NEVER, Frames, behind, changes
from .marks import Marks, Turns
from .probes import Probes, Unseen

_UNEVEN_FRACTION = 0.1  # by which frames of no fixed size may be longer than is usual


class Part(NamedTuple):
    """What was seen of a segment."""

    marks: Marks
    turns: Turns
    slots_per_second: float


def parts_of(segments: list[Segment], frames: Frames, probes: Probes) -> list[Part]:
    """Return the believed frames of each segment as marks, with a track for each lane."""
    parts = []
    for segment in segments:
        clock = segment._rough_clock
        slot, lane, own = segment._claim(frames, clock)
        if segment.step and own.any():
            marks = Marks(frames.begin, lane, slot)[own].sorted()
            nlane, stride = len(segment.lanes), segment.kind.stride
            turns = Turns.of(marks, nlane, stride, probes.seen, probes.width)
            per_second = clock.per_second or probes.scanner.parser.ticks_per_second / clock.step
            parts.append(Part(marks, turns, per_second))
    return parts


class Accounts:
    """For each unseen range, its bytes against those that the segments need to have in it."""

    def __init__(self, parts: list[Part], frames: Frames, probes: Probes) -> None:
        self.unseen, self._stride = probes.unseen, probes.scanner.stride
        self.size, self.is_junk, self._may_cut_a_frame = _sizes(
            self.unseen, frames, probes.width + self._stride
        )
        self.needed = np.zeros(len(self.size))
        """With the frames of each lane spread evenly between its marks."""
        self.needed_by_neighbours = np.zeros(len(self.size))
        """By just those lanes that are seen on both sides."""
        self._needed_by_time = np.zeros(len(self.size))
        """With all lanes present for the time that passes; 0 unless they are interleaved."""
        self._all_seen = np.ones(len(self.size), bool)
        self._step = self._disorder = self._turn = 0.0
        self.second_nbytes = 0.0
        """The bytes that a second of the largest segment takes."""
        self.are_interleaved = all(part.turns.are_interleaved for part in parts)
        for part in parts:
            self._add(part)
        if not probes.scanner.evenly_spaced:
            self.needed = self.needed_by_neighbours = np.where(
                np.abs(self.needed - self.size) < _UNEVEN_FRACTION * self.size + self._stride,
                self.size,
                self.needed,
            )

    def _add(self, part: Part) -> None:
        pairs, turns, count = part.marks.pairs(), part.turns, len(self.size)
        low, stop = self.unseen.after(pairs.begin), self.unseen.after(pairs.end)
        step = turns.nlane * turns.stride
        disorder = _disorder(part.marks, self.unseen)
        nframe = pairs.last - pairs.first - 1
        # Frames that are out of order can make a pair seem to run back; that evens out.
        nframe = np.where(nframe < -2 * disorder - 1, 0, nframe)
        nbytes, low, stop = (
            (nframe * float(turns.stride))[low < stop],
            low[low < stop],
            stop[low < stop],
        )

        adjacent = stop - low == 1
        self.needed_by_neighbours += np.bincount(low[adjacent], nbytes[adjacent], count)
        total = np.append(0, np.cumsum(self.size))
        density = nbytes[~adjacent] / np.maximum(total[stop] - total[low], 1)[~adjacent]
        begins, ends = (np.bincount(at[~adjacent], minlength=count + 1) for at in (low, stop))
        changing = np.bincount(low[~adjacent], density, count + 1)
        changing -= np.bincount(stop[~adjacent], density, count + 1)
        spanned = np.cumsum(begins - ends)[:-1] > 0
        self.needed += np.bincount(low[adjacent], nbytes[adjacent], count)
        self.needed += np.cumsum(changing)[:-1] * self.size * spanned
        self._all_seen &= ~spanned
        self._step = max(self._step, step)
        self.second_nbytes = max(self.second_nbytes, step * part.slots_per_second)
        self._disorder = max(self._disorder, 2 * disorder * step)
        if turns.are_interleaved:
            self._needed_by_time += step * _slots_between(part.marks, self.unseen)
        if turns.in_blocks:
            self._turn = max(self._turn, 2 * turns.nturn * turns.stay_nbytes)

    @property
    def is_exact(self) -> np.ndarray:
        """Which ranges hold just the frames between those on either side."""
        excess = self.size - self.needed_by_neighbours
        return np.asarray((np.abs(excess) < self._stride) & ~(self._may_cut_a_frame & (excess > 0)))

    @property
    def _tolerance(self) -> np.ndarray:
        """By how much `needed` can be wrong."""
        return np.where(self._all_seen, self._stride - 1, self._step + self._turn) + self._disorder

    @property
    def surplus(self) -> np.ndarray:
        """The bytes in each range that nothing seen explains, if they are beyond doubt."""
        # Where lanes take turns, a range within one turn has exact accounts of its own.
        is_one_turn = (self.needed_by_neighbours >= limits.DENSE_FRACTION * self.size) & (
            self._turn > 0
        )
        surplus = self.size - np.where(is_one_turn, self.needed_by_neighbours, self.needed)
        tolerance = np.where(is_one_turn, self._stride - 1 + self._disorder, self._tolerance)
        return np.asarray(np.where(surplus > tolerance, surplus, 0))

    def total_surplus(self, ranges: np.ndarray) -> float:
        """Return the same for some ranges together, which is exact however lanes take turns."""
        surplus = float((self.size - self.needed)[ranges].sum())
        tolerance = self._stride - 1 + self._disorder * np.sqrt(len(self.size))
        return surplus if surplus > tolerance else 0

    @property
    def is_balanced(self) -> bool:
        """Whether the bytes are just those of a clean file."""
        differences = self.size - self.needed
        return bool(abs(differences.sum()) < 1 and (np.abs(differences) <= self._step).all())

    @property
    def jumps(self) -> np.ndarray:
        """The bytes lacking in those ranges over which time leaps; the leap could hide anything."""
        lacking = self.needed - limits.PACE_RATIO * self.size - self._tolerance
        return np.asarray(np.maximum(lacking, 0))

    @property
    def masked_surplus(self) -> np.ndarray:
        """The bytes too many in each range, were frames lost at the same rate everywhere."""
        return self._unusual(self.needed, self._tolerance).clip(min=0)

    @cached_property
    def unusual_for_its_time(self) -> np.ndarray:
        """The bytes too many in each range for the time that passes in it, or minus those too few.

        Probes may see only a few of many lanes.  If those are interleaved, any of them will do.
        """
        is_timed = self._needed_by_time > 0
        needed = np.where(is_timed, self._needed_by_time, self.needed)
        tolerance = np.where(is_timed, self._step + self._disorder, self._tolerance)
        return self._unusual(needed, tolerance)

    def _unusual(self, needed: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
        """The bytes by which each range differs from one with the file's usual losses.

        It is positive for too many, negative for too few, and 0 where chance could explain it.
        """
        is_large = (self.size * limits.BLIND_PROBES >= self.size.sum()) & (needed > 0)
        if not is_large.any():
            return np.zeros(len(self.size))
        kept = min(float(np.median(self.size[is_large] / needed[is_large])), 1)
        difference = self.size - kept * needed
        scatter = np.sqrt((1 - kept) * np.abs(needed) * self._stride)
        is_significant = np.abs(difference) > limits.SIGNIFICANCE * scatter + tolerance
        return np.where(is_significant & ~self.is_junk, difference, 0)


def _sizes(unseen: Unseen, frames: Frames, width: int) -> tuple[np.ndarray, ...]:
    """The bytes of each range, counted from frame to frame; and whether no frame is near it.

    The third is whether no frame follows it, so that its last bytes can be the start of one more.
    """
    row = frames.begin.searchsorted(unseen.end)
    before, after = (
        np.append(-NEVER // 2, frames.end)[row],
        np.append(frames.begin, NEVER // 2)[row],
    )
    stride = int((frames.end - frames.begin).max(initial=0))
    begin = np.maximum(unseen.begin, before)
    is_followed = after < unseen.end + stride
    end = np.where(is_followed, after, unseen.end)
    is_junk = np.minimum(unseen.begin - before, after - unseen.end) >= limits.MAJORITY * width
    return np.maximum(end - begin, 0), is_junk, ~is_followed


def _slots_between(marks: Marks, unseen: Unseen) -> np.ndarray:
    """For each range, the slots from the last mark before it to the first after; 0 without both."""
    marks = marks[np.argsort(marks.offset)]
    probe = unseen.after(marks.offset)
    rows = np.flatnonzero(np.diff(probe) == 1)
    nslot = np.zeros(len(unseen.begin))
    nslot[probe[rows]] = marks.slot[rows + 1] - marks.slot[rows]
    return nslot


def _disorder(marks: Marks, unseen: Unseen) -> int:
    """The slots by which frames come late within probes, but for a few of those."""
    probe = unseen.after(marks.offset)
    late = behind(marks.slot, changes([marks.track, probe], len(probe)))
    worst = np.zeros(probe.max() + 1, np.int64)
    np.maximum.at(worst, probe, np.where(late <= limits.MOST_DISORDER_NSLOT, late, 0))
    return int(np.sort(worst)[-min(limits.RARE_NFRAME + 1, len(worst))])
