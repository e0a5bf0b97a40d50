"""The rules that say which frames are not read.

A frame goes where its header says, wherever it lies in the file (rule 1).  The functions here find
the exceptions, and their callers warn of them (rule 5).  ``docs/damage.rst`` gives all five rules.

All work on arrays with one entry for each frame, in the order of the file.  A frame's ``slot`` is
its time, counted in frames, and its ``lane`` is its thread, stand or block of channels.  Two frames
are *near* if their slots differ by at most ``limits.NEAR_NSLOT``.

A lane has a *hole* where two of its frames skip a few slots.  If a lane runs 3, 4, 900, 6, 7, then
frame 900 lies in the hole that 4 and 6 leave.  It is frame 5 with a bad header, most likely.
"""

from collections.abc import Callable

import numpy as np

from .. import limits
from ..model.tables import Grouping, distinct, groups, order_by

Extent = tuple[int, int]
"""A first and a last slot."""


def is_outnumbered(count: np.ndarray | int, other_count: np.ndarray | int) -> np.ndarray:
    """Return whether so few frames, beside so many others, can be an accident."""
    return np.asarray(count * limits.RIVAL_RATIO <= other_count)


def unconfirmed(claim: np.ndarray, slot: np.ndarray) -> np.ndarray:
    """Rule 2: return which frames make a rare claim that no two near frames share.

    ``claim`` numbers what the headers say of one thing, such as their thread, from 0.
    """
    nframe = np.bincount(claim)
    is_rare = is_outnumbered(nframe, nframe.max())

    rows = np.flatnonzero(is_rare[claim])
    rows = rows[order_by(claim[rows], slot[rows])]
    shares_claim = np.diff(claim[rows]) == 0
    is_near = np.diff(slot[rows]) <= limits.NEAR_NSLOT
    confirmed = claim[rows[1:][shares_claim & is_near]]

    is_rare[confirmed] = False
    return np.asarray(is_rare[claim])


def step_around(slot: np.ndarray, lane: np.ndarray) -> np.ndarray:
    """Return the step between the lane's frames on either side of each frame that is out of order.

    It is 0 for a frame that is in order, and where those on either side are not.  A lane that runs
    3, 4, 900, 6, 7 gives 0, 0, 2, 0, 0.
    """
    steps = np.zeros(len(slot), np.int64)
    if (slot[1:] >= slot[:-1]).all():
        return steps

    order = order_by(lane)
    lane = lane[order]
    slot = slot[order]
    before = slot[:-2]
    own = slot[1:-1]
    after = slot[2:]
    has_both_sides = lane[:-2] == lane[2:]
    is_outside = (own < before) | (own > after)
    is_found = has_both_sides & is_outside & (after > before)
    steps[order[1:-1][is_found]] = (after - before)[is_found]
    return steps


def alone_in_a_hole(slot: np.ndarray, lane: np.ndarray) -> np.ndarray:
    """Rule 3: return which frames lie in a hole of their lane, and have no other frame near."""
    step = step_around(slot, lane)
    in_a_hole = (step > 1) & (step <= limits.NEAR_NSLOT)
    if not in_a_hole.any():
        return in_a_hole

    all_slots = np.sort(slot)
    low = all_slots.searchsorted(slot - limits.NEAR_NSLOT, "left")
    high = all_slots.searchsorted(slot + limits.NEAR_NSLOT, "right")
    is_alone = high - low == 1
    return np.asarray(in_a_hole & is_alone)


def in_place_of_another(slot: np.ndarray, lane: np.ndarray) -> np.ndarray:
    """Rule 3: return which frames lie just where one is lacking, if all others are in order.

    Such a frame may not move an end of the recording, nor raise its rate.  Where other frames are
    out of order too, it is taken for one more of those.
    """
    found = step_around(slot, lane) == 2
    if not found.any():
        return found

    _, order, starts_lane = Grouping.by(lane[~found])
    goes_back = np.diff(slot[~found][order]) < 0
    if (goes_back & ~starts_lane[1:]).any():
        return np.zeros(len(slot), bool)
    return found


def beyond(slot: np.ndarray, others: np.ndarray, known: Extent | None, by: float = 0) -> np.ndarray:
    """Return which slots lie outside those of other frames, by more than so many.

    ``known`` is an extent that earlier parts of the file have shown the recording to have.
    """
    first, last = _extent(others, known)
    return np.asarray((first - slot > by) | (slot - last > by))


def far_outside(
    slot: np.ndarray,
    least: float,
    most: float,
    known: Extent | None = None,
    probe: np.ndarray | None = None,
) -> np.ndarray:
    """Rule 3: return which frames are in a few time steps far before or after all others.

    Far is ten times the length of the recording, but at least ``least`` and at most ``most`` slots.
    ``known`` is as for `beyond`.  If only parts of the file were seen, ``probe`` numbers those.
    """
    # Divide time into stretches, between which no frames are near.
    slots = distinct(slot)
    starts_stretch = np.append(True, np.diff(slots) > limits.NEAR_NSLOT)
    if known is None and not starts_stretch[1:].any():
        return np.zeros(len(slot), bool)
    stretch = slots[starts_stretch].searchsorted(slot, "right") - 1
    nframe = np.bincount(stretch)
    nstep = np.bincount(np.cumsum(starts_stretch) - 1)

    is_brief = (nstep <= limits.RARE_NFRAME) & is_outnumbered(nframe, nframe.max())
    if probe is not None:
        # A stretch that has a probe to itself may go on in the bytes around that.
        meets_another = (np.diff(probe) == 0) & (np.diff(stretch) != 0)
        is_in_shared_probe = np.isin(probe, probe[1:][meets_another])
        is_brief &= np.bincount(stretch, is_in_shared_probe) > 0
    others = slot[~is_brief[stretch]]
    first, last = _extent(others, known)
    far = np.clip(limits.FAR_NSPAN * float(last + 1 - first), least, most)
    return beyond(slot, others, known, far)


def _extent(slot: np.ndarray, known: Extent | None) -> Extent:
    first = int(slot.min())
    last = int(slot.max())
    if known is None:
        return first, last
    return min(first, known[0]), max(last, known[1])


def highest_number(numbers: np.ndarray) -> int:
    """Rule 3: return the highest of some frame numbers that has another near it."""
    numbers = np.sort(numbers)
    has_one_near = np.diff(numbers) <= limits.NEAR_NSLOT
    if not has_one_near.any():
        return int(numbers[-1])
    return int(numbers[1:][has_one_near][-1])


def lose_conflicts(
    slot: np.ndarray,
    lane: np.ndarray,
    offset: np.ndarray,
    competes: np.ndarray,
    differ: Callable[[int, int], bool],
) -> np.ndarray:
    """Rule 4: return which frames are not read because a different one claims their place.

    Only frames that ``competes`` marks can be in conflict.  ``differ`` takes two rows, and says
    whether those frames have different samples.  Copies, and the frames of a clock that steps back,
    are all left in, for the caller to take one of each.
    """
    loses = np.zeros(len(slot), bool)
    for rows in _rare_conflicts(slot, lane, competes):
        if not any(differ(rows[0], other) for other in rows[1:]):
            continue
        in_step = _in_step(rows, slot, lane, offset)
        loses[rows] = True
        if in_step:
            loses[in_step[0]] = False
    return loses


def _rare_conflicts(slot: np.ndarray, lane: np.ndarray, competes: np.ndarray) -> list[np.ndarray]:
    """The rows of the frames for each place that several claim, unless many in a row are so."""
    rows = np.flatnonzero(competes)
    place = Grouping.by(slot[rows], lane[rows]).number
    is_shared = np.bincount(place)[place] > 1
    rows = rows[is_shared]
    place = place[is_shared]
    if not len(rows):
        return []

    # Places are numbered in the order of their slots.  Those near each other make a series.
    _, firsts, which = np.unique(place, return_index=True, return_inverse=True)
    follows_gap = np.diff(slot[rows[firsts]]) > limits.NEAR_NSLOT
    series = np.cumsum(np.append(False, follows_gap))
    is_rare = np.bincount(series)[series[which]] <= limits.RARE_NFRAME
    return [rows[is_rare][group] for group in groups(place[is_rare])]


def _in_step(rows: np.ndarray, slot: np.ndarray, lane: np.ndarray, offset: np.ndarray) -> list[int]:
    """Those of the frames in one conflict that lie where their neighbours put that slot.

    In a lane that runs 3, 5, 5, 6, the second 5 does: it is two frames after 3, and one before 6.
    If a frame of another lane has come between, only the bytes show which is in step.
    """
    lane_rows = np.flatnonzero(lane == lane[rows[0]])
    others = np.setdiff1d(lane_rows, rows)
    if len(others) < 2:
        return []

    found = []
    for row in rows.tolist():
        # One neighbour on either side; at an end of the lane, the nearest two.
        after = np.clip(others.searchsorted(row), 1, len(others) - 1)
        neighbours = others[after - 1 : after + 1]
        nslot = (slot[neighbours] - slot[row]).tolist()
        nframe = (lane_rows.searchsorted(neighbours) - lane_rows.searchsorted(row)).tolist()
        nbytes = (offset[neighbours] - offset[row]).tolist()
        is_evenly_spaced = nbytes[0] * nslot[1] == nbytes[1] * nslot[0] and nslot[0] < nslot[1]
        if nframe == nslot or is_evenly_spaced:
            found.append(row)
    return found
