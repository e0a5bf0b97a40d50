"""Listing the gaps of a segment for a report, from its frames as they come."""

from dataclasses import dataclass

import numpy as np

from .. import limits
from ..model.tables import ColumnTable, changes


@dataclass(eq=False)
class _Stretches(ColumnTable):
    """A row for each stretch of successive slots in a lane, by lane and then by slot."""

    lane: np.ndarray
    first: np.ndarray
    stop: np.ndarray

    def joined(self) -> "_Stretches":
        """Return the table with stretches that touch made one."""
        starts_anew = changes([self.lane], len(self))
        starts_anew[1:] |= self.first[1:] > self.stop[:-1]
        ends = np.roll(starts_anew, -1)
        return _Stretches(self.lane[starts_anew], self.first[starts_anew], self.stop[ends])


class GapList:
    """Counts the frames and gaps of one segment, and keeps the earliest gaps."""

    def __init__(self, nlane: int, nslot: int) -> None:
        keys = "present", "flagged", "repeated", "late"
        self.counts = {key: np.zeros(nlane, np.int64) for key in keys}
        """Of frames, for each lane."""
        self.gaps = np.zeros((0, 4), np.int64)
        """Rows of lane, first slot, stop slot, and 1 if the frames are there but flagged."""
        self.ngap = 0
        self._nslot = nslot
        self._next_slot = np.zeros(nlane, np.int64)
        """For each lane, the slot after its latest frame so far."""
        self._last_flagged = _Stretches.join([])
        """Each lane's latest stretch of flagged frames, which the next frames may lengthen."""

    def add(self, lane: np.ndarray, slot: np.ndarray, is_flagged: np.ndarray) -> None:
        """Take some frames, by lane and then slot; in each lane they follow those taken before."""
        nlane = len(self._next_slot)
        self.counts["present"] += np.bincount(lane, minlength=nlane)
        self.counts["flagged"] += np.bincount(lane[is_flagged], minlength=nlane)
        frames = _Stretches(lane, slot, slot + 1)
        self._add_missing(frames.joined())
        self._add_flagged(frames[is_flagged])

    def finish(self) -> None:
        """Add the gaps that run to the end."""
        lanes = np.arange(len(self._next_slot))
        ends = np.full(len(lanes), self._nslot)
        self._keep(_Stretches(lanes, self._next_slot, ends), is_flagged=False)
        self._keep(self._last_flagged, is_flagged=True)

    def _add_missing(self, present: _Stretches) -> None:
        """Keep the gap before each stretch of frames that are present."""
        is_first = changes([present.lane], len(present))
        stop_before = np.where(is_first, self._next_slot[present.lane], np.roll(present.stop, 1))
        self._keep(_Stretches(present.lane, stop_before, present.first), is_flagged=False)
        np.maximum.at(self._next_slot, present.lane, present.stop)

    def _add_flagged(self, frames: _Stretches) -> None:
        flagged = _Stretches.join([self._last_flagged, frames])
        flagged = flagged[np.argsort(flagged.lane, kind="stable")].joined()
        is_last = np.roll(changes([flagged.lane], len(flagged)), -1)
        self._keep(flagged[~is_last], is_flagged=True)
        self._last_flagged = flagged[is_last]

    def _keep(self, gaps: _Stretches, is_flagged: bool) -> None:
        gaps = gaps[gaps.stop > gaps.first]
        self.ngap += len(gaps)
        cause = np.full(len(gaps), is_flagged)
        new_rows = np.column_stack([gaps.lane, gaps.first, gaps.stop, cause])
        rows = np.vstack([self.gaps, new_rows])
        by_time = np.lexsort([rows[:, 0], rows[:, 1]])
        self.gaps = rows[by_time[: limits.MAX_LISTED]]
