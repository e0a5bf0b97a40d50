"""Which headers to believe: the one rule, for every format and however the file was looked at.

A header claims a set-up, a lane, a state and a time.  A claim that many headers make is believed.
A rare one is judged by the place where its frame lies.  If a lane lacks a frame just there, this is
that frame with a bad header.  If not, the frame is something extra, or came late, and counts.
"""

from typing import NamedTuple

import numpy as np

from .. import limits
from ..model.tables import NEVER, distinct, numbered, order_by, union
from .places import Places, is_whole_seconds

Extent = tuple[int, int]
"""A first and a last slot."""


class Reach(NamedTuple):
    """How far beyond the ends of a stream a rare time is believed, in slots."""

    stale: float = np.inf
    """The most before the start."""
    least: float = limits.NEAR_NSLOT
    """So far it is believed however short the stream."""
    in_order: bool = True
    """Whether the frames are in the order in which they were recorded."""


def is_outnumbered(count: np.ndarray | int, rival: np.ndarray | int) -> np.ndarray:
    """Return whether so few frames, beside so many, can be an accident."""
    return np.asarray(count * limits.RIVAL_RATIO <= rival)


def streaks(fresh: np.ndarray) -> np.ndarray:
    """Return for each row the length of its stretch; a new one begins wherever ``fresh``."""
    lengths = np.diff(np.flatnonzero(fresh), append=len(fresh))
    return lengths.repeat(lengths)


def rare_claims(
    claim: np.ndarray, scope: np.ndarray, streak: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """Return which frames make a claim that is outnumbered in its scope, and never made for long.

    ``streak`` is the length of the row of like frames that each is in; ``counts`` is false for
    frames whose word is worth nothing.
    """
    count = np.bincount(claim[counts], minlength=claim.max() + 1)
    if not is_outnumbered(count.min(), count.max()):
        return np.zeros(len(claim), bool)
    scope_of, commonest = np.zeros(len(count), np.int64), np.zeros(scope.max() + 1)
    scope_of[claim] = scope
    np.maximum.at(commonest, scope_of, count)
    lasting = np.bincount(claim, streak > limits.RARE_NFRAME) > 0
    return np.asarray(is_outnumbered(count, commonest[scope_of]) & ~lasting)[claim]


def holes(
    slot: np.ndarray, lane: np.ndarray, begin: np.ndarray, end: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the ranges of bytes between frames that have a few of their lane missing between."""
    order = np.lexsort([slot, lane])
    this, after = order[:-1], order[1:]
    step = slot[after] - slot[this]
    lacking = (lane[this] == lane[after]) & (step > 1) & (step <= limits.NEAR_NSLOT)
    pairs = np.array([this[lacking], after[lacking]])
    return begin[pairs].min(axis=0), end[pairs].max(axis=0)


def are_extra(
    claim: np.ndarray, offset: np.ndarray, hole_begins: np.ndarray, hole_ends: np.ndarray
) -> np.ndarray:
    """Return which frames have a rare claim that is true: most who make it replace no other."""
    begins, ends = union(hole_begins, hole_ends)
    in_hole = offset < np.append(-1, ends)[begins.searchsorted(offset, "right")]
    inside, outside = (np.bincount(claim, where)[claim] for where in (in_hole, ~in_hole))
    return np.asarray((outside > inside) & (outside > 1))


def wild_times(
    slot: np.ndarray,
    lane: np.ndarray,
    per_second: int | None,
    reach: Reach | None = None,
    marked: np.ndarray | None = None,
    known: Extent | None = None,
) -> np.ndarray:
    """Return which frames of one set-up, given in file order, have times that are wrong.

    Without a ``reach`` the ends of the stream are not in question.  ``known`` is an extent that
    other frames have shown the stream to have.
    """
    wild = np.zeros(len(slot), bool) if reach is None else _too_far(slot, reach, marked, known)
    has_plain_ends = reach is None or (slot[0], slot[-1]) == (slot.min(), slot.max())
    if (has_plain_ends and _is_nearly_in_order(slot, lane)) or _counts_up(slot, lane, per_second):
        return wild
    places = Places.of(slot, lane, per_second)
    if not (places.displaced.any() or places.jumps_whole_seconds.any()):
        return wild
    suspect = suspects(places)
    distance = _distance_to_others(slot, ~suspect & ~wild)
    lonely = distance > limits.NEAR_NSLOT
    # Order cannot tell a bad second from a gap, but gaps are seldom whole seconds long.
    wild |= places.jumps_whole_seconds & np.where(places.at_edge, distance > 1, lonely)
    firm = ~places.displaced & ~wild
    extends = np.zeros(len(slot), bool)
    if reach is not None and firm.any():
        first, last = _extent(slot[firm], known)
        extends = (slot < first) | (slot > last)
    cell = numbered(lane, slot)
    contested = np.bincount(cell, firm)[cell] > 0
    # Even a frame that is a little late has a better claim to its cell than a suspect.
    contested |= suspect & (np.bincount(cell, ~suspect & ~wild)[cell] > 0)
    in_small_hole = (places.hole > 0) & (places.hole <= limits.NEAR_NSLOT)
    # In a burst of disorder, one loss puts all its frames in a hole; but they fill other holes.
    is_late = places.is_late | (places.displaced & ~places.like_bad_bit & ~contested & ~extends)
    amid_late = np.maximum(_distance_to_others(slot, is_late), places.distance)
    may_be_late = (amid_late <= limits.NEAR_NSLOT) & ~extends & ~contested

    wild |= suspect & places.like_bad_bit & ~may_be_late
    wild |= in_small_hole & contested
    # Where frames are commonly out of place, one that adjoins the stream is likely another such.
    disorder = _disorder(places)
    adjoins_amid_disorder = (distance == 1) & (disorder > 0)
    wild |= suspect & in_small_hole & (lonely | extends) & ~adjoins_amid_disorder
    # And the hole that a bad header leaves can be as far from it as those are from their places.
    by_hole = (places.to_hole <= disorder) & (places.distance > disorder)
    detached = places.displaced & extends & (distance > limits.LEAST_DISORDER_NSLOT)
    wild |= detached & (in_small_hole | by_hole)
    wild |= places.like_bad_bit & lonely & (places.at_edge | extends)
    return wild if not wild.all() else ~wild


def _is_nearly_in_order(slot: np.ndarray, lane: np.ndarray) -> bool:
    """Whether no frame is far from its place or shares a cell, so that none can be in question."""
    reached = np.maximum.accumulate(slot)
    if (reached - slot).max() > limits.LEAST_DISORDER_NSLOT:
        return False
    if np.diff(reached).max(initial=0) > limits.LEAST_DISORDER_NSLOT:
        return False
    cells = (slot - slot.min()) * (int(lane.max()) + 1) + lane
    return len(distinct(cells)) == len(cells)


def _counts_up(slot: np.ndarray, lane: np.ndarray, per_second: int | None) -> bool:
    """Whether each lane goes forward, in whatever turns, and never skips whole seconds."""
    order = order_by(lane)
    steps = np.diff(slot[order])[np.diff(lane[order]) == 0]
    return bool((steps > 0).all() and not is_whole_seconds(steps - 1, per_second).any())


def _disorder(places: Places) -> int:
    """The slots by which late frames, unless they are rare, show that a frame can be displaced."""
    late = np.sort(places.distance[places.is_late])
    return 2 * int(late[-limits.RARE_NFRAME - 1]) if len(late) > limits.RARE_NFRAME else 0


def suspects(places: Places) -> np.ndarray:
    """Return which frames lie in a hole, further from their time than late frames show to occur."""
    disorder = max(_disorder(places), limits.LEAST_DISORDER_NSLOT)
    return np.asarray((places.hole > 0) & (places.distance > disorder))


def lonely_times(slot: np.ndarray) -> np.ndarray:
    """Return which frames have no other near them in time."""
    return _distance_to_others(slot, np.ones(len(slot), bool)) > limits.NEAR_NSLOT


def _distance_to_others(slot: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The slots from each frame to the nearest other among those that count."""
    others = np.concatenate([[-NEVER // 4], np.sort(slot[counts]), [NEVER // 4]])
    at = others.searchsorted(slot)
    return np.asarray(np.minimum(slot - others[at - 1], others[at + counts] - slot))


def _extent(slot: np.ndarray, known: Extent | None) -> Extent:
    slot = slot if known is None else np.append(slot, known)
    return int(slot.min()), int(slot.max())


def _too_far(
    slot: np.ndarray, reach: Reach, marked: np.ndarray | None, known: Extent | None
) -> np.ndarray:
    """Which frames are on an island in time, beyond the stream, that is rare and far or marked."""
    slots = distinct(slot)
    starts = np.append(True, np.diff(slots) > limits.NEAR_NSLOT)
    if not starts[1:].any() and known is None:
        return np.zeros(len(slot), bool)
    island = slots[starts].searchsorted(slot, "right") - 1
    nframe, nslot = np.bincount(island), np.bincount(np.cumsum(starts) - 1)
    is_lone = (nframe == 1) & (nframe.max() > 1)
    rare = (is_lone | ((nslot <= limits.RARE_NFRAME) & is_outnumbered(nframe, nframe.max())))[
        island
    ]
    all_marked = np.zeros(len(slot), bool)
    if marked is not None and not marked[~rare].all():
        all_marked = np.bincount(island, ~marked)[island] == 0
    if not (rare | all_marked).any():
        return rare
    first, last = _extent(slot[~rare & ~all_marked], known)
    far = max(limits.FAR_NSPAN * (last + 1 - first), reach.least)
    beyond = (slot < first) | (slot > last)
    too_far = (first - slot > min(far, reach.stale)) | (slot - last > far)
    # The frame after a gap at the end of a stream is at the end of the file too.
    row, usual = np.arange(len(slot)), np.flatnonzero(~rare)
    inside = np.where(slot < first, row > usual[0], row < usual[-1]) & reach.in_order
    return np.asarray((rare & too_far) | (beyond & (all_marked | (is_lone[island] & inside))))
