"""Which headers to believe: a lone wild one must not stretch a stream or invent a lane."""

import numpy as np

from ..model.clock import NEAR
from ..model.tables import MARKED, Runs, changes, union

_LONG = 60  # seconds; frames stranded further than this from a stream need company


def is_scrap(count: int, largest: int) -> bool:
    """Return whether so few frames, beside so many, are likely left over from something else."""
    return 3 * count**2 <= largest or (count <= 3 and 4 * count <= largest)


def in_file_order(runs: Runs) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return which runs fit between their lane's neighbours in the file, and those neighbours."""
    order = np.lexsort([runs.begin, runs.lane])
    first_of_lane = changes([runs.lane[order]], len(order))
    before, after = np.empty((2, len(order)), np.int64)
    before[order] = np.where(first_of_lane, -1, np.roll(order, 1))
    after[order] = np.where(np.roll(first_of_lane, -1), -1, np.roll(order, -1))
    fits = (before < 0) | ((runs.last[before] < runs.first) & (runs.end[before] <= runs.begin))
    return fits & ((after < 0) | (runs.first[after] > runs.last)), before, after


def credible(
    runs: Runs,
    first: np.ndarray,
    last: np.ndarray,
    per_second: float,
    stride: int,
    stale: bool = False,
) -> np.ndarray:
    """Return which runs of one set-up to believe, given their first and last slots.

    With ``stale``, some much older frames at the start are taken to be left over.
    """
    marked = runs.flag == MARKED
    keep = ~marked if not marked.all() else marked.copy()
    trusted = keep.copy()
    for test in (_known_lanes, _known_states):
        keep[keep] = _unless_all(test(runs[keep]))
    for _ in range(4):
        believed = _unless_all(_timely(runs[keep], first[keep], last[keep], per_second, stale))
        keep[keep] = believed
        if believed.all():
            break
    if not trusted.all():
        keep |= ~trusted & _regular(runs, first, last, keep, stride)
    return keep


def _unless_all(keep: np.ndarray) -> np.ndarray:
    """Something must be left; if all is in doubt, take the first."""
    if not keep.any():
        keep[0] = True
    return keep


def _known_lanes(runs: Runs) -> np.ndarray:
    """A lane with one frame is a wild ID, if the others have many."""
    _, lane = np.unique(runs.lane, return_inverse=True)
    frames = np.bincount(lane, runs.length)
    if frames.min() > 1 or frames.max() < 3:
        return np.ones(len(runs), bool)
    typical = np.median(frames[frames > 1])
    gaps = len(runs) > len(frames)
    known = np.asarray(frames[lane] > 1)
    # At the very start or end, one frame beside those of all other lanes replaces none of them.
    for edge in runs.first[known].min(), runs.last[known].max():
        there = (runs.first <= edge) & (edge <= runs.last)
        if len(np.unique(lane[there & (frames[lane] > 1)])) == np.count_nonzero(frames > 1):
            known |= there
    return known | (typical < (2 if gaps else 4))


def _known_states(runs: Runs) -> np.ndarray:
    """A setting that one frame has, unlike the rest of its lane, is wild."""
    _, state = np.unique(runs.state, return_inverse=True)
    _, lane = np.unique(runs.lane, return_inverse=True)
    unique = (np.bincount(state, runs.length)[state] == 1) & (runs.state != 0)
    return ~unique | (np.bincount(lane, runs.length)[lane] <= 2)


def _timely(
    runs: Runs, first: np.ndarray, last: np.ndarray, per_second: float, stale: bool
) -> np.ndarray:
    """Few frames, far in time from the rest, must at least be where that time belongs."""
    begins, ends = union(first, last, 1)
    if len(runs) < 3 and len(begins) == 1:
        return np.ones(len(runs), bool)
    fits, before, after = in_file_order(runs)
    in_hole = (before >= 0) & (after >= 0) & (first[after] - last[before] == 2)
    in_hole &= runs.end[before] <= runs.begin
    # A frame in the place of a missing one must not be all that there is of the first or last slot.
    outlying = (first < np.partition(first, 1)[1]) | (last > np.partition(last, -2)[-2])
    for i in np.flatnonzero(outlying & in_hole & ~fits & (first == last)):
        hole = last[before[i]] + 1
        if (hole - first[i]) % per_second == 0 and not (
            (runs.lane == runs.lane[i]) & (first <= hole) & (hole <= last)
        ).any():
            return np.arange(len(runs)) != i
    if len(begins) == 1:
        return np.ones(len(runs), bool)
    island = np.searchsorted(begins, first, "right") - 1
    frames = np.bincount(island, runs.length)
    gaps = (begins[1:] - ends[:-1]).astype(float)
    gap = np.minimum(np.append(np.inf, gaps), np.append(gaps, np.inf))[island]
    lone = frames[island] == 1
    few = frames[island] <= min(3, frames.max() / 4)
    wild = ~fits & ((few & (gap > NEAR)) | (lone & in_hole))
    if wild.any():
        # The neighbours of a wild frame look out of order too, so take the worst first.
        return ~(wild & (gap >= gap[wild].max() / 4))

    # At either end of the file, order cannot tell a wild time from frames lost.
    at_start, at_end = island == 0, island == len(begins) - 1
    span = np.where(at_start, ends[-1] - begins[1], ends[-2] - begins[0]) + 1
    far = (gap > NEAR) & ((gap > 10 * span) | (gap > _LONG * per_second))
    skipped = np.where(at_start, first[after] - last, first - last[before]) - 1
    neighbour = np.where(at_start, after, before) >= 0
    whole_seconds = neighbour & (per_second >= 4) & (skipped > 0) & (skipped % per_second == 0)
    wild = lone & (at_start | at_end) & (far | whole_seconds)
    if (
        stale
        and is_scrap(int(frames[0]), int(runs.count.sum()))
        and gaps[0] > max(_LONG * per_second, 1000)
    ):
        unexplained = runs.begin[~at_start].min() - runs.end[at_start].max() < 1 << 16
        wild |= at_start & unexplained
    return np.asarray(~wild)


def _regular(
    runs: Runs, first: np.ndarray, last: np.ndarray, good: np.ndarray, stride: int
) -> np.ndarray:
    """A frame marked as bad may have a junk header; it counts if it carries the stream on."""
    lanes, lane = np.unique(runs.lane, return_inverse=True)
    frames = np.bincount(lane, runs.length)
    known = np.isin(lanes, runs.lane[good])
    steady = np.bincount(lane, runs.length > 1) > 0
    known |= (frames >= np.median(frames[known]) / 2) & (steady | (frames[known].max() == 1))
    start, stop = first[good].min(), last[good].max()
    slack = len(lanes) * stride
    ahead = (runs.begin[good].min() + slack - runs.begin) / stride
    behind = (runs.end - runs.end[good].max() + slack) / stride
    # There must be room in the file, at the right end, for the slots that it would add.
    early, late = start - first, last - stop
    fits_start = (
        (early <= 0) | (early <= ahead) | ((runs.length > 1) & (ahead > 0) & (start - last <= NEAR))
    )
    fits_end = (
        (late <= 0) | (late <= behind) | ((runs.length > 1) & (behind > 0) & (first - stop <= NEAR))
    )
    return np.asarray(known[lane] & fits_start & fits_end)
