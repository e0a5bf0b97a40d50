"""How well a frame would fit where it lies, given how orderly the frames around it are."""

from typing import NamedTuple, Self

import numpy as np

from .. import limits
from ..model.tables import groups

_NAROUND = 32  # frames on either side of a place that show how much disorder is common there
_NCLOSE = 5  # of those that show whether it lies in a burst of disorder; the rest may be calm
_LEAST_DISORDER = 0.5  # places, so that amid perfect order a single one is a strain of 2


class _Spot(NamedTuple):
    """What belongs at a place in a sequence of numbers that should ascend."""

    low: float
    high: float
    disorder: float
    """By how much numbers come too late there."""
    is_calm: bool
    """Whether nearly all are in place close by, so that any which is not is an accident."""

    @classmethod
    def of(cls, rows: np.ndarray, numbers: np.ndarray, row: int, may_be_calm: bool = True) -> Self:
        """Examine the place of one row, given the numbers of others."""
        around = _around(rows, row, _NAROUND)
        rows, numbers = rows[around], numbers[around]
        is_near = _distances(numbers) <= limits.RARE_NFRAME
        is_in_place = is_near.copy()
        is_in_place[is_near] = _distances(numbers[is_near]) == 0
        nout_of_place = np.count_nonzero(~is_in_place[_around(rows, row, _NCLOSE)])
        is_calm = bool(may_be_calm and nout_of_place <= limits.RARE_NFRAME)
        if is_calm:
            rows, numbers = rows[is_near], numbers[is_near]
        lateness = np.maximum.accumulate(numbers) - numbers
        is_common = not is_calm or np.count_nonzero(lateness) > limits.RARE_NFRAME
        return cls(
            low=max(numbers[rows < row].tolist(), default=-np.inf),
            high=min(numbers[rows > row].tolist(), default=np.inf),
            disorder=max(float(lateness.max(initial=0) * is_common), _LEAST_DISORDER),
            is_calm=is_calm,
        )

    def beside(self, number: int, is_before: bool) -> Self:
        """Return the same with one more number before the place, or after it."""
        if is_before:
            return self._replace(low=max(self.low, number))
        return self._replace(high=min(self.high, number))

    def strain(self, numbers: np.ndarray) -> np.ndarray:
        """Return how far some numbers would be out of order here, in units of the disorder."""
        beyond = np.maximum(self.low - numbers, numbers - self.high)
        return np.asarray(beyond.clip(0) / self.disorder)


class Order:
    """The order of some frames, the witnesses: within each lane, and of all lanes together."""

    def __init__(self, slot: np.ndarray, lane: np.ndarray, is_witness: np.ndarray) -> None:
        self._slot, self._lane, self._rows = slot, lane, np.flatnonzero(is_witness)
        by_lane = [self._rows[some] for some in groups(lane[self._rows])]
        self._by_lane = {int(lane[rows[0]]): (rows, slot[rows]) for rows in by_lane}
        self._first_turns = _first_turns(slot, lane, self._rows, max(by_lane, key=len))
        self._turns = self._turn(slot[self._rows], lane[self._rows])

    def _turn(self, slot: np.ndarray, lane: np.ndarray | int) -> np.ndarray:
        """The places of frames in a file in which all lanes keep their usual order."""
        return np.asarray(slot * len(self._first_turns) + self._first_turns[lane])

    def _of_lane(self, lane: int) -> tuple[np.ndarray, np.ndarray]:
        return self._by_lane.get(lane, (self._rows[:0], self._rows[:0]))

    def slot_near(self, row: int) -> int:
        """Return about the slot that a frame's lane has reached where it lies."""
        rows, slots = self._of_lane(int(self._lane[row]))
        slots = np.sort(slots[_around(rows, row, limits.RARE_NFRAME)])
        return int(slots[len(slots) // 2] if len(slots) else self._slot[row])

    def strain(self, row: int, lane: int, slots: np.ndarray, also: int | None = None) -> np.ndarray:
        """Return how far out of order a frame would be as that of a lane in each of some slots.

        It is 1 for as far as the witnesses around it go.  Row ``also`` counts as one of them.
        """
        among_all = _Spot.of(self._rows, self._turns, row)
        in_lane = _Spot.of(*self._of_lane(lane), row, among_all.is_calm)
        if also is not None:
            turn = int(self._turn(self._slot[also], self._lane[also]))
            among_all = among_all.beside(turn, also < row)
            if self._lane[also] == lane:
                in_lane = in_lane.beside(int(self._slot[also]), also < row)
        return np.maximum(in_lane.strain(slots), among_all.strain(self._turn(slots, lane)))


def _around(rows: np.ndarray, row: int, count: int) -> slice:
    at = int(rows.searchsorted(row))
    return slice(max(at - count, 0), at + count)


def _distances(numbers: np.ndarray) -> np.ndarray:
    """How many places each number would move if they were sorted."""
    return np.abs(numbers.argsort(kind="stable").argsort() - np.arange(len(numbers)))


def _first_turns(
    slot: np.ndarray, lane: np.ndarray, rows: np.ndarray, guide: np.ndarray
) -> np.ndarray:
    """For each lane the place of its frame of slot 0, by how its rows lag behind those of one."""
    # Beyond the guide's ends a lag seems less than it is, so those rows are a last resort.
    is_beside = (guide[0] <= rows) & (rows <= guide[-1])
    rows = rows[is_beside | (np.bincount(lane[rows], is_beside)[lane[rows]] == 0)]
    lags, lane_lags = np.interp(rows, guide, slot[guide]) - slot[rows], np.zeros(lane.max() + 1)
    order, count = np.lexsort([lags, lane[rows]]), np.bincount(lane[rows])
    lanes = np.flatnonzero(count)
    # The median of each lane, which for an even count is the mean of the two middle ones.
    middle = np.cumsum(count)[lanes] - 1 - np.array([count[lanes] - 1, count[lanes]]) // 2
    lane_lags[lanes] = lags[order[middle]].mean(axis=0)
    nslot, fraction = np.divmod(lane_lags, 1)
    rank = fraction.argsort(kind="stable").argsort()
    return np.asarray(nslot.astype(np.int64) * len(lane_lags) + rank)
