"""Which of the unseen ranges should get a probe next, and why.

Each function gives the numbers of the ranges for one reason.
"""

import numpy as np

from .. import limits
from ..model.tables import changes, distinct
from .byte_counts import ByteCounts, SeenSegment
from .candidates import beside, between
from .seen_frames import FAR, Pairs

AT_ONCE = 16
"""Ranges that are probed for one reason in one round; the others wait for the next."""
_PROBES_IN_JUNK = 192  # if it filled the file; a little closer than we probe elsewhere


def largest(amounts: np.ndarray, count: int = AT_ONCE) -> np.ndarray:
    """Return the numbers of the ranges with the largest amounts above 0, the largest first."""
    order = np.argsort(-amounts, kind="stable")[:count]
    return order[amounts[order] > 0]


def in_doubt(segments: list[SeenSegment], counts: ByteCounts, file_nbytes: int) -> np.ndarray:
    """Return the ranges that must be looked into, the most pressing first."""
    found = [_where_lanes_end(segment, counts) for segment in segments]
    found.append(largest(_unexplained(counts)))
    found.append(largest(counts.lacking_at_jumps))
    found += [_beyond_the_ends(segment, counts) for segment in segments]
    found.append(_junk(counts, file_nbytes))
    found.append(_anywhere(counts, file_nbytes))
    return np.concatenate(found)


def _unexplained(counts: ByteCounts) -> np.ndarray:
    return np.where(counts.is_junk, 0, counts.unexplained)


def _where_lanes_end(segment: SeenSegment, counts: ByteCounts) -> np.ndarray:
    """The ranges in which a lane may begin, end, or step back in time."""
    frames = segment.frames
    is_first = changes([frames.lane], len(frames))
    firsts = frames[is_first]
    lasts = frames[np.roll(is_first, -1)]
    far = np.full(len(firsts), FAR)
    before_firsts = Pairs(begin=-far, end=firsts.offset, first=-far, last=firsts.slot)
    after_lasts = Pairs(begin=lasts.offset, end=far, first=lasts.slot, last=far)

    pairs = frames.pairs()
    steps_back = pairs[pairs.last < pairs.first - limits.MOST_DISORDER_NSLOT]

    open_ends = Pairs.join([before_firsts, after_lasts, steps_back])
    finest = segment.interleaving.block_nbytes // 2  # no block of the lane can hide in less
    ranges = distinct(between(open_ends, counts.unseen, segment.interleaving, finest).unseen)
    return ranges[~counts.is_exact[ranges] & ~counts.is_junk[ranges]]


def _beyond_the_ends(segment: SeenSegment, counts: ByteCounts) -> np.ndarray:
    """The ranges that may hold times before the first that was seen, or after the last."""
    slots = segment.frames.slot
    candidates = beside(segment.frames, counts.unseen, segment.interleaving)
    is_beyond = (candidates.first < slots.min()) | (candidates.last > slots.max())
    ranges = distinct(candidates.unseen[is_beyond])
    return ranges[~counts.is_exact[ranges]]


def _junk(counts: ByteCounts, file_nbytes: int) -> np.ndarray:
    """Ranges that seem to be junk.  A little is read whole, to be sure; much is only sampled."""
    size = counts.unseen.size
    junk = np.where(counts.is_junk, size, 0)
    if junk.sum() > limits.JUNK_NBYTES:
        is_large = size * _PROBES_IN_JUNK > file_nbytes
        junk = np.where(is_large, junk, 0)
    return largest(junk)


def _anywhere(counts: ByteCounts, file_nbytes: int) -> np.ndarray:
    """All large ranges, if the file has too many bytes but no range shows where."""
    if _unexplained(counts).any() or not counts.unexplained_in_all(~counts.is_junk):
        return np.zeros(0, np.int64)
    is_large = counts.unseen.size * limits.BLIND_PROBES > file_nbytes
    return np.flatnonzero(is_large & ~counts.is_exact)
