"""Where frames can be among the unseen bytes, given those that were seen.

Each lane runs forward, though the file need not.  So if a lane was at slot 100 in one probe and at
slot 600 in a later one, its slot 300 lies `between` those two probes.  If a clock steps back that
fails, but a frame still lies `beside` others of about its time.  Opening and reading both search by
these two rules: they probe the ranges that are returned here, and then ask again.
"""

from dataclasses import dataclass

import numpy as np

from .. import limits
from ..model.tables import ColumnTable, Grouping
from .interleaving import Interleaving
from .probes import Unseen
from .seen_frames import FAR, Pairs, SeenFrames

_PROBES_PER_BLOCK = 2  # so that no lane's block falls between two probes
_ROOM_RATIO = 2  # frames may need so many times the bytes beside a pair, and be merely lost


@dataclass(eq=False)
class CandidateRanges(ColumnTable):
    """A row for each unseen range that may hold some slots; a range can have several rows."""

    unseen: np.ndarray
    """The number of the range."""
    first: np.ndarray
    last: np.ndarray


def between(
    pairs: Pairs, unseen: Unseen, interleaving: Interleaving, finest: int = 0
) -> CandidateRanges:
    """Return where to look for the frames that lie between those of some pairs.

    That is just after the first frame of a pair and just before the second.  If the frames cannot
    all be there, the lane has more blocks further in.  Ranges of at most ``finest`` bytes are too
    small for one of those.
    """
    # The numbers of the first and last unseen range between the two frames of each pair.
    low = unseen.after(pairs.begin)
    high = unseen.after(pairs.end) - 1
    has_unseen = low <= high
    pairs = pairs[has_unseen]
    low = low[has_unseen]
    high = high[has_unseen]

    first = np.minimum(pairs.first, pairs.last)
    last = np.maximum(pairs.first, pairs.last)
    has_begin = pairs.begin != -FAR
    has_end = pairs.end != FAR
    found = [
        CandidateRanges(low, first, last)[has_begin],
        CandidateRanges(high, first, last)[has_end],
    ]

    needed_nbytes = (last - first) * float(interleaving.stride)
    lacks_room = needed_nbytes > _ROOM_RATIO * (unseen.size[low] + unseen.size[high])
    # A lane that has its usual share of the bytes between two frames was there all along, so the
    # probes between have merely fallen on the blocks of other lanes.
    all_lanes_nbytes = needed_nbytes * limits.PACE_RATIO * interleaving.nlane
    has_its_share = all_lanes_nbytes >= pairs.end - pairs.begin
    steps_back = pairs.last < pairs.first

    inner_low = low + has_begin
    inner_high = high - has_end
    goes_on = (inner_low <= inner_high) & (lacks_room | has_its_share | steps_back)
    if goes_on.any():
        inner = inner_low[goes_on], inner_high[goes_on]
        found.append(_further_in(pairs[goes_on], *inner, unseen, interleaving, finest))
    return CandidateRanges.join(found)


def _further_in(
    pairs: Pairs,
    low: np.ndarray,
    high: np.ndarray,
    unseen: Unseen,
    interleaving: Interleaving,
    finest: int,
) -> CandidateRanges:
    """Those of the ranges from ``low`` to ``high`` that may hide a lane's next or last block.

    That block is likely to be near the frame that was seen.  So a range counts if it is large for
    its distance from either frame of the pair, and the probes get sparser further in.
    """
    # Pairs with the same ranges are lanes that were seen together, so search for them once.
    _, order, starts_group = Grouping.by(low, high)
    pairs = pairs[order]
    groups = np.flatnonzero(starts_group)
    begins = np.maximum.reduceat(pairs.begin, groups)
    ends = np.minimum.reduceat(pairs.end, groups)
    first = np.minimum.reduceat(np.minimum(pairs.first, pairs.last), groups)
    last = np.maximum.reduceat(np.maximum(pairs.first, pairs.last), groups)

    # The distance from a seen frame within which each range counts as large.  If the lane's next
    # block is that far off, each of the groups of lanes has had a block on the way.
    distance = unseen.size * (_PROBES_PER_BLOCK * interleaving.ngroup)
    distance[unseen.size <= finest] = -np.inf
    reaches_back_to = unseen.begin - distance
    reaches_on_to = unseen.end + distance

    found = []
    bounds = np.column_stack([low[order[groups]], high[order[groups]] + 1, begins, ends])
    for start, stop, begin, end in bounds.tolist():
        is_near = (reaches_back_to[start:stop] < begin) | (reaches_on_to[start:stop] > end)
        found.append(start + np.flatnonzero(is_near))
    counts = [len(numbers) for numbers in found]
    return CandidateRanges(np.concatenate(found), first.repeat(counts), last.repeat(counts))


def between_blocks(
    pairs: Pairs, frames: SeenFrames, unseen: Unseen, interleaving: Interleaving
) -> CandidateRanges:
    """Return where the frames may be that two successive blocks of a lane leave out.

    A recorder that flushes its buffers leaves them where one lane's block ends and another begins.
    """
    if not interleaving.is_in_blocks:
        return CandidateRanges.join([])

    # A range with the same lane on both sides is inside a block.  Blocks meet in the others.
    all_pairs = frames.pairs()
    low = unseen.after(all_pairs.begin)
    stop = unseen.after(all_pairs.end)
    inside_blocks = low[stop - low == 1]
    joints = np.setdiff1d(np.arange(len(unseen.begin)), inside_blocks)

    round_nbytes = limits.PACE_RATIO * interleaving.ngroup * interleaving.block_nbytes
    are_successive = pairs.end - pairs.begin <= round_nbytes
    pairs = pairs[are_successive & (pairs.last - pairs.first > 1)]

    is_after_begin = unseen.begin[joints] > pairs.begin[:, np.newaxis]
    is_before_end = unseen.end[joints] <= pairs.end[:, np.newaxis]
    pair, joint = np.nonzero(is_after_begin & is_before_end)
    return CandidateRanges(joints[joint], pairs.first[pair], pairs.last[pair])


def beside(frames: SeenFrames, unseen: Unseen, interleaving: Interleaving) -> CandidateRanges:
    """Return the slots that each unseen range may hold, going by the frames on either side."""
    range_after = unseen.after(frames.offset)
    number = np.append(range_after - 1, range_after)
    slot = np.tile(frames.slot, 2)
    exists = (number >= 0) & (number < len(unseen.begin))
    number = number[exists]
    slot = slot[exists]
    nslot = interleaving.most_slots_in(unseen.size[number])
    return CandidateRanges(number, slot - nslot, slot + nslot)
