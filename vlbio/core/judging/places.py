"""Where frames lie in the file, against where their times say that they should."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .. import limits
from ..model.tables import NEVER, ColumnTable, changes, numbered, order_by


@dataclass(eq=False)
class Places(ColumnTable):
    """For each frame, what its neighbours in its lane say of it."""

    displaced: np.ndarray
    """Whether its time is not between those of the orderly frames before and after it."""
    distance: np.ndarray
    """For a displaced frame, the slots between its time and that of its place."""
    hole: np.ndarray
    """For one, how many frames its lane lacks just where it lies."""
    to_hole: np.ndarray
    """For one, how many frames away its lane lacks a frame."""
    like_bad_bit: np.ndarray
    """For one, whether it is off by a power of two or by whole seconds."""
    at_edge: np.ndarray
    """Whether it is the first or last of its lane in the file, or no orderly frame is beyond it."""
    jumps_whole_seconds: np.ndarray
    """For a frame in order, whether whole seconds are missing between it and a neighbour."""

    @property
    def is_late(self) -> np.ndarray:
        """Which frames are displaced, but take the place of no other."""
        return np.asarray(self.displaced & (self.hole == 0))

    @classmethod
    def of(cls, slot: np.ndarray, lane: np.ndarray, per_second: int | None) -> Self:
        """Examine frames that are given in file order."""
        order = order_by(lane)
        slot, is_first = slot[order], changes([lane[order]], len(order))
        is_last = np.roll(is_first, -1)
        step = np.where(is_first, 1, slot - np.roll(slot, 1))
        places = cls(
            displaced=np.zeros(len(slot), bool),
            distance=np.zeros(len(slot), np.int64),
            hole=np.zeros(len(slot), np.int64),
            to_hole=np.full(len(slot), NEVER),
            like_bad_bit=np.zeros(len(slot), bool),
            at_edge=is_first | is_last,
            jumps_whole_seconds=np.zeros(len(slot), bool),
        )
        if (step < 1).any():
            places._examine_disorder(slot, is_first, step < 1, per_second)
        rows = np.flatnonzero(~places.displaced)
        nmissing = np.diff(slot[rows]) - np.diff(rows)
        skips = is_whole_seconds(nmissing, per_second) & (np.diff(lane[order][rows]) == 0)
        places.jumps_whole_seconds[rows[:-1][skips]] = True
        places.jumps_whole_seconds[rows[1:][skips]] = True
        back = np.empty_like(order)
        back[order] = np.arange(len(order))
        return places[back]

    def _examine_disorder(
        self, slot: np.ndarray, is_first: np.ndarray, descends: np.ndarray, per_second: int | None
    ) -> None:
        row, lane = np.arange(len(slot)), np.cumsum(is_first) - 1
        begin = np.flatnonzero(is_first)[lane]
        end = np.append(np.flatnonzero(is_first)[1:], len(slot))[lane]
        level = slot - row  # it stays the same as long as no frame is lost or out of place
        orderly = _is_median(level, begin, end, descends)
        # By a gap the median can be an early or a late frame; calm ones near it are better guides.
        is_calm = ~(descends | np.roll(descends, -1))
        orderly &= is_calm | (_rows_to(orderly & is_calm, begin, end) > 2 * limits.RARE_NFRAME)
        # Next to a gap a frame is no median, but it is orderly if it fits in with all that do.
        neighbours = _Neighbours.of(orderly, slot, begin, end)
        deviation = np.abs(level - level[[neighbours.before, neighbours.after]]).min(axis=0)
        fitting = np.flatnonzero(neighbours.fits)
        pairs = _clashes(fitting, slot, lane)
        # Of two that claim one slot and fit equally well, `rivals` tells which is true.
        pairs = pairs[:, (np.diff(slot[pairs], axis=0) | np.diff(deviation[pairs], axis=0))[0] != 0]
        worse = pairs[deviation[pairs].argmax(axis=0), np.arange(pairs.shape[1])]
        fitting = fitting[~np.isin(fitting, worse)]
        orderly[fitting[~np.isin(fitting, _clashes(fitting, slot, lane))]] = True
        neighbours = _Neighbours.of(orderly, slot, begin, end)
        odd = np.flatnonzero(~neighbours.fits)
        before, after = neighbours.before[odd], neighbours.after[odd]

        offsets = np.abs(level[odd] - level[[before, after]])
        is_power_of_two = (offsets > 0) & (offsets & offsets - 1 == 0)
        self.displaced[odd], self.distance[odd] = True, offsets.min(axis=0)
        self.like_bad_bit[odd] = (is_power_of_two | is_whole_seconds(offsets, per_second)).any(0)
        self.at_edge[odd] = before == after

        # A cell that some frame claims, from wherever in the file, is no hole.
        nunclaimed = slot - numbered(lane, slot)
        forward = slot[after] > slot[before]
        self.hole[odd] = np.where(forward, nunclaimed[after] - nunclaimed[before], 0)

        rows = np.flatnonzero(orderly)
        lacks = (np.diff(nunclaimed[rows]) > 0) & (np.diff(lane[rows]) == 0)
        by_hole = np.zeros(len(slot), bool)
        by_hole[rows[:-1][lacks]] = by_hole[rows[1:][lacks]] = True
        self.to_hole[odd] = _rows_to(by_hole, begin, end)[odd]


def amid_disorder(slot: np.ndarray, lane: np.ndarray) -> np.ndarray:
    """Return which frames lie where their lane goes back too often for that to be an accident."""
    order, found = order_by(lane), np.empty(len(slot), bool)
    descents = np.flatnonzero((np.diff(slot[order]) < 0) & (np.diff(lane[order]) == 0))
    row = np.arange(len(slot))
    low, high = descents.searchsorted([row - limits.NEAR_NSLOT, row + limits.NEAR_NSLOT])
    found[order] = high - low > limits.RARE_NFRAME
    return found


class _Neighbours(NamedTuple):
    """The orderly frames before and after each in its lane; one stands for both at an end."""

    before: np.ndarray
    after: np.ndarray
    fits: np.ndarray
    """Whether its time is between theirs."""

    @classmethod
    def of(cls, orderly: np.ndarray, slot: np.ndarray, begin: np.ndarray, end: np.ndarray) -> Self:
        row = np.arange(len(slot))
        before = np.maximum.accumulate(np.where(orderly, row, -1))
        after = np.minimum.accumulate(np.where(orderly, row, len(row))[::-1])[::-1]
        has_before, has_after = before >= begin, after < end
        before = np.where(has_before, before, np.where(has_after, after, row))
        after = np.where(has_after, after, before)
        fits = (~has_before | (slot[before] < slot)) & (~has_after | (slot < slot[after]))
        return cls(before, after, fits | orderly)


def _rows_to(wanted: np.ndarray, begin: np.ndarray, end: np.ndarray) -> np.ndarray:
    """How far each frame is from the nearest wanted one in its lane."""
    row, rows = np.arange(len(wanted)), np.concatenate([[-1], np.flatnonzero(wanted), [NEVER]])
    at = np.cumsum(wanted)
    before, after = rows[at], rows[at + 1]
    return np.asarray(
        np.minimum(
            np.where(before >= begin, row - before, NEVER),
            np.where(after < end, after - row, NEVER),
        )
    )


def _clashes(rows: np.ndarray, slot: np.ndarray, lane: np.ndarray) -> np.ndarray:
    """The successive pairs among some rows, as two arrays, in which time does not go forward."""
    pairs = np.array([rows[:-1], rows[1:]])
    return pairs[:, (np.diff(slot[rows]) < 1) & (np.diff(lane[rows]) == 0)]


def is_whole_seconds(nslot: np.ndarray, per_second: int | None) -> np.ndarray:
    """Return which numbers of slots make one or more whole seconds."""
    if per_second is None or per_second < limits.LEAST_FRAME_RATE:
        return np.zeros(nslot.shape, bool)
    return np.asarray((nslot > 0) & (nslot % per_second == 0))


def _is_median(
    level: np.ndarray, begin: np.ndarray, end: np.ndarray, descends: np.ndarray
) -> np.ndarray:
    """Which values are the median of those around them; a few wild ones in a row are outvoted."""
    half = limits.RARE_NFRAME
    width = 2 * half + 1
    near_descent = np.convolve(descends, np.ones(2 * width - 1))[width - 1 :][: len(level)] > 0
    rows = np.flatnonzero(near_descent)
    begin, end = begin[rows], end[rows]
    around = np.maximum(np.minimum(rows - half, end - width), begin)[:, None] + np.arange(width)
    inside = around < end[:, None]
    values = np.sort(np.where(inside, level[np.where(inside, around, 0)], NEVER), axis=1)
    is_median = np.ones(len(level), bool)
    is_median[rows] = level[rows] == values[np.arange(len(rows)), inside.sum(axis=1) // 2]
    return is_median
