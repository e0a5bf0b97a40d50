"""Finding where the clock of one lane steps, while the clocks of the others run on.

If thread 0 goes from frame 299 to 400, it may have lost 100 frames.  But then it would have been
absent from the file for that long.  If instead it stays interleaved with the others, and from there
on is 100 frames ahead of them, its clock has stepped.

So we follow each frame's *lead*: its slot, less that of the other lane's frame just before it in
the file.  Loss and reordering leave a lane's usual lead as it was, and a step changes it for good.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .. import limits
from ..model.tables import ColumnTable, Frames, Grouping, distinct

_COMPARED_NFRAME = 16  # of a lane, on either side of a step, whose leads are compared
_STEADINESS = 4  # the leads on either side must scatter this many times less than they change
_INTERLEAVED_NSTEP = 4  # time steps within which a lane's next frame follows, if some are lost


@dataclass(eq=False)
class ClockSteps(ColumnTable):
    """A row for each lasting change in the lead of a lane."""

    kind: np.ndarray
    setup: np.ndarray
    lane: np.ndarray
    time_before: np.ndarray
    time_after: np.ndarray
    """Of the lane's frames on either side."""
    begin: np.ndarray
    end: np.ndarray
    """Where those two frames are."""
    is_located: np.ndarray
    """Whether the bytes between them were seen.  If not, the lane may merely have come to lag."""

    def located(self) -> Self:
        """Return the rows that are known to be steps of a clock."""
        return self[self.is_located != 0]

    def of_setup(self, kind: int, setup: int) -> Self:
        """Return the rows for one kind of frame and set-up."""
        return self[(self.kind == kind) & (self.setup == setup)]


def find_clock_steps(frames: Frames, slot: np.ndarray, probe_begins: np.ndarray) -> ClockSteps:
    """Return the steps among the frames of one set-up, given in file order with their slots."""
    probe = probe_begins.searchsorted(frames.begin, "right")
    before, after, change = _changes_of_lead(frames.lane, slot, probe)
    if not len(before):
        return ClockSteps.join([])

    # The lead of the next lane changes as well, though its own time does not jump.
    jump = slot[after] - slot[before] - 1
    is_own_jump = np.abs(jump - change) < np.abs(change) / 2
    most_rows = _INTERLEAVED_NSTEP * len(distinct(frames.lane))
    is_interleaved = after - before <= most_rows
    is_seen = probe[before] == probe[after]
    is_step = is_seen & is_interleaved & is_own_jump

    found = [_rows(frames, before[~is_seen], after[~is_seen], is_located=False)]
    for row, nslot in _first_of_each_lane(frames.lane, before[is_step], jump[is_step]):
        # Lanes that step together keep their leads on each other, so look for those nearby.
        nearby = np.arange(max(row - most_rows, 0), min(row + 2 * most_rows, len(slot)))
        before, after = _alike_jumps(frames.lane[nearby], slot[nearby], nslot)
        found.append(_rows(frames, nearby[before], nearby[after], is_located=True))
    return ClockSteps.join(found)


def _changes_of_lead(
    lane: np.ndarray, slot: np.ndarray, probe: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows before and after each lasting change in a lane's lead, and its size in slots."""
    follows_another_lane = (np.diff(lane) != 0) & (np.diff(probe) == 0)
    rows = 1 + np.flatnonzero(follows_another_lane)
    number, order, starts_lane = Grouping.by(lane[rows])
    rows = rows[order]
    lead = slot[rows] - slot[rows - 1]

    is_sudden = np.abs(np.diff(lead)) >= limits.LEAST_CLOCK_ERROR_NSLOT
    at = 1 + np.flatnonzero(is_sudden & ~starts_lane[1:])

    # For each sudden change, where the frames of its lane begin and stop.
    lane_edges = np.append(np.flatnonzero(starts_lane), len(rows))
    first = lane_edges[number[order[at]]]
    stop = lane_edges[number[order[at]] + 1]
    has_enough = np.minimum(at - first, stop - at) > limits.RARE_NFRAME

    window = np.arange(_COMPARED_NFRAME)
    earlier = lead[np.maximum(at[:, None] - 1 - window, first[:, None])]
    later = lead[np.minimum(at[:, None] + window, stop[:, None] - 1)]
    earlier.sort(axis=1)
    later.sort(axis=1)
    change = later[:, _COMPARED_NFRAME // 2] - earlier[:, _COMPARED_NFRAME // 2]
    scatter = np.maximum(_scatter(earlier), _scatter(later))
    is_large = np.abs(change) >= limits.LEAST_CLOCK_ERROR_NSLOT
    is_lasting = has_enough & is_large & (np.abs(change) > _STEADINESS * scatter)
    at = at[is_lasting]
    return rows[at - 1], rows[at], change[is_lasting]


def _scatter(leads: np.ndarray) -> np.ndarray:
    """The range of each sorted row, without a few values at either end."""
    return np.asarray(leads[:, -1 - limits.RARE_NFRAME] - leads[:, limits.RARE_NFRAME])


def _first_of_each_lane(
    lane: np.ndarray, rows: np.ndarray, jump: np.ndarray
) -> list[tuple[int, int]]:
    """The row and the jump of the first step in each lane; one is enough to name it."""
    _, firsts = np.unique(lane[rows], return_index=True)
    return list(zip(rows[firsts].tolist(), jump[firsts].tolist(), strict=True))


def _alike_jumps(lane: np.ndarray, slot: np.ndarray, nslot: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows before and after each jump of about so many slots in a lane."""
    _, order, starts_lane = Grouping.by(lane)
    jump = np.diff(slot[order]) - 1
    is_alike = ~starts_lane[1:] & (np.abs(jump - nslot) < abs(nslot) / 2)
    return order[:-1][is_alike], order[1:][is_alike]


def _rows(frames: Frames, before: np.ndarray, after: np.ndarray, is_located: bool) -> ClockSteps:
    """The table for steps between some pairs of frames."""
    return ClockSteps(
        kind=frames.kind[before],
        setup=frames.setup[before],
        lane=frames.lane[before],
        time_before=frames.time[before],
        time_after=frames.time[after],
        begin=frames.begin[before],
        end=frames.begin[after],
        is_located=np.full(len(before), is_located),
    )
