"""The times at which frames that could share a grid must nevertheless begin a new segment.

Each function gives them for one reason, in the parser's ticks.  A *group* is as in `segments`.
"""

from typing import NamedTuple

import numpy as np

from .. import limits
from ..model.clock import COUNTED_SECOND
from ..model.segment import Segment
from ..model.tables import NEVER, Flag, Runs, union


def at_retunes(runs: Runs) -> list[int]:
    """Return the fewest times at which to cut so that no lane changes its state within a piece.

    If one lane is retuned between times 10 and 11, and another between 8 and 14, 11 serves both.
    """
    runs = runs[(runs.state != 0) & (runs.flag != Flag.MARKED)]
    runs = runs[np.lexsort([runs.first, runs.lane])]
    is_retuned = (np.diff(runs.lane) == 0) & (runs.state[1:] != runs.state[:-1])
    old_state_ends = runs.last[:-1][is_retuned].tolist()
    new_state_begins = runs.first[1:][is_retuned].tolist()

    times: list[int] = []
    for new_begin, old_end in sorted(zip(new_state_begins, old_state_ends, strict=True)):
        is_served = bool(times) and times[-1] > old_end
        if new_begin > old_end and not is_served:
            times.append(new_begin)
    return times


def at_new_bands(group: Segment) -> list[int]:
    """Return the times at which a block of channels begins after another has ended.

    Where a lane is a block of channels, that is what a retune looks like.
    """
    lane = group.lanes.searchsorted(group._runs.lane)
    first, last = _extents(group._runs, lane, len(group.lanes))
    lasts_a_while = last > first  # a single frame shows no retune
    first = first[lasts_a_while]
    last = last[lasts_a_while]

    times = []
    latest_cut = group.first
    for time in np.unique(first).tolist():
        has_ended_since = (last >= latest_cut) & (last < time)
        if has_ended_since.any():
            times.append(time)
            latest_cut = time
    return times


class _Stretches(NamedTuple):
    """The unbroken ranges of bytes that a group's runs cover, in file order, with their times.

    Pause ``i`` is what lies between stretches ``i`` and ``i + 1``.
    """

    begin: np.ndarray
    end: np.ndarray
    first: np.ndarray
    last: np.ndarray


def at_interruptions(group: Segment, others: list[Segment], counted: bool) -> list[int]:
    """Return the times at which a group resumes, after another has taken its place.

    That other one must fill the pause both in the file and in time.  If instead its frames are
    mixed with the group's, the two were recorded side by side, and neither interrupts the other.
    """
    others = [
        other
        for other in others
        if other is not group and other.begin < group.end and other.end > group.begin
    ]
    if not others:
        return []

    runs = group._runs
    begin, end = union(runs.begin, runs.end)
    if len(begin) == 1:
        return []
    stretch = begin.searchsorted(runs.begin, "right") - 1
    stretches = _Stretches(begin, end, *_extents(runs, stretch, len(begin)))

    # Frame numbers at different rates do not compare, so then only the seconds must fit.
    tolerance = COUNTED_SECOND if counted else 0
    skips_time = stretches.first[1:] - stretches.last[:-1] > group.step
    times = []
    for other in others:
        nframe = _nframe_in_pauses(other._runs, stretches, tolerance)
        times += stretches.first[1:][skips_time & (nframe > 1)].tolist()
    return times


def _nframe_in_pauses(runs: Runs, stretches: _Stretches, tolerance: int) -> np.ndarray:
    """For each pause, how many frames of another group lie in it; 0 if the groups are mixed."""
    npause = len(stretches.begin) - 1
    pause = stretches.begin.searchsorted(runs.begin, "right") - 1
    pause = pause.clip(0, npause - 1)

    in_its_bytes = (runs.begin >= stretches.end[pause]) & (runs.end <= stretches.begin[pause + 1])
    is_outside = (runs.end <= stretches.begin[0]) | (runs.begin >= stretches.end[-1])
    nframe_apart = runs.count[in_its_bytes | is_outside].sum()
    if nframe_apart <= limits.MAJORITY * runs.count.sum():
        return np.zeros(npause)

    begins_after = runs.first + tolerance > stretches.last[pause]
    ends_before = runs.last - tolerance < stretches.first[pause + 1]
    is_in_pause = in_its_bytes & begins_after & ends_before
    return np.bincount(pause[is_in_pause], runs.count[is_in_pause], npause)


def _extents(runs: Runs, number: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The first and last time in each of ``count`` sets of runs; ``number`` is each run's set."""
    first = np.full(count, NEVER)
    last = np.full(count, -NEVER)
    np.minimum.at(first, number, runs.first)
    np.maximum.at(last, number, runs.last)
    return first, last
