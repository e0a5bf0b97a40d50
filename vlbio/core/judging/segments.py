"""Sorting runs of frames into segments, each with one set-up and one regular grid."""

import itertools
from typing import Any

import numpy as np

from ..errors import FormatError
from ..model.clock import COUNTED_SECOND, Clock
from ..model.segment import Segment, Ticks
from ..model.tables import MARKED, Frames, Runs, groups, union
from ..scanning.scanner import Scanner
from .credibility import credible, is_scrap
from .lane_clocks import clock_errors
from .rates import Seen, by_frame_rate, count_ticks

MAX_SEGMENTS = 1000
_MAX_SCRAP_NBYTES = 16 << 20


def organise(
    scanner: Scanner, runs: Runs, sample: Frames, seen: Seen
) -> tuple[list[Segment], Runs]:
    """Return the segments in the order of the file, and the runs that belong to none.

    ``sample`` holds some or all of the frames, and ``seen`` the byte ranges that were scanned.
    """
    second = scanner.parser.ticks_per_second
    grids: list[Segment] = []
    unclaimed: list[Runs] = []
    for rows in _populous(runs, groups(runs.kind, runs.setup, runs.step), unclaimed):
        group = runs[rows]
        own = (sample.kind == group.kind[0]) & (sample.setup == group.setup[0])
        errors = clock_errors(sample[own & (sample.flag != MARKED)], second)
        for lane, error in errors.items():
            shift = np.where(group.lane == lane, error, 0)
            group.first, group.last = group.first - shift, group.last - shift
        # Without a step, all that can be told is which frames are simultaneous.
        phases = group.first % group.step[0] if group.step[0] else group.step
        if _rate_is_open(scanner.parser, group):
            phases = by_frame_rate(group, seen, scanner.kinds[group.kind[0]].stride)
        for phase_rows in _populous(group, groups(phases), unclaimed):
            grids.append(_believed(scanner, group[phase_rows], errors, seen, unclaimed))
    if len(grids) > MAX_SEGMENTS:
        raise FormatError(f"the headers describe more than {MAX_SEGMENTS} set-ups")

    weights = [_weight(grid, seen) for grid in grids]
    lone = [weight == 1 < max(weights) for weight in weights]
    unclaimed += [grid._runs for grid, drop in zip(grids, lone, strict=True) if drop]
    real = [
        g for g, weight in zip(grids, weights, strict=True) if not is_scrap(weight, max(weights))
    ]
    segments = [
        part
        for grid, drop in zip(grids, lone, strict=True)
        if not drop
        for piece in _cut(
            grid, _retunes(grid._runs) + _new_bands(grid) + _interruptions(grid, real)
        )
        for part in _by_lane_setup(piece)
    ]
    if len(segments) > MAX_SEGMENTS:
        raise FormatError(f"the headers describe more than {MAX_SEGMENTS} set-ups")
    for segment in segments:
        if segment._ticks and segment not in grids:  # a part can have a rate of its own
            segment._ticks = _ticks_of(scanner, segment._runs, seen)
    segments.sort(key=lambda segment: (segment._begin, segment.first))
    if len(grids) > 1 or len(segments) > 1:
        _leftovers_last(segments, seen)
    return segments, Runs.join(unclaimed)


def _populous(runs: Runs, parts: list[np.ndarray], unclaimed: list[Runs]) -> list[np.ndarray]:
    """Set aside at once the set-ups that a single frame has: there can be very many."""
    if len(parts) < 2:
        return parts
    single = [len(rows) == 1 and runs.count[rows[0]] == 1 for rows in parts]
    single[0] &= not all(single)
    dropped = [rows for rows, drop in zip(parts, single, strict=True) if drop]
    if dropped:
        unclaimed.append(runs[np.concatenate(dropped)])
    return [rows for rows, drop in zip(parts, single, strict=True) if not drop]


def _weight(segment: Segment, seen: Seen) -> int:
    """Its number of frames, counting those likely to lie between the parts that were seen."""
    begins, ends = seen
    between = (ends[:-1] > segment._begin) & (begins[1:] < segment._end)
    unseen = int((begins[1:] - ends[:-1])[between].sum()) // segment.kind.stride
    runs = segment._runs
    inside = np.minimum(runs.last, segment.last) - np.maximum(runs.first, segment.first)
    count = int((inside // max(segment.step, 1) + 1).sum())
    return count + (unseen if count > 3 else 0)


def _rate_is_open(parser: Any, runs: Runs) -> bool:
    """Whether only the frame numbers tell the rate."""
    stated = (
        parser.frames_per_second
        or parser.sample_rate is not None
        or parser.lane_setups(runs.state).any()
    )
    return bool(parser.counted and not stated)


def _ticks_of(scanner: Scanner, runs: Runs, seen: Seen) -> Ticks:
    if fixed := scanner.parser.frames_per_second:
        return Ticks(fixed, 2, True)
    return count_ticks(runs, seen, scanner.kinds[runs.kind[0]].stride)


def _part_overshoots(runs: Runs, per_second: int, stride: int) -> Runs:
    """Where a wild frame number carries a run beyond its second, give it a run of its own."""
    over = (runs.last % COUNTED_SECOND == per_second) & (runs.first < runs.last)
    if not over.any():
        return runs
    good, wild = runs[over], runs[over]
    good.last, good.count, good.begin = good.last - 1, good.count - 1, good.head
    wild.first, wild.count = wild.last, np.ones_like(wild.count)
    wild.head, wild.end = wild.begin, wild.begin + stride
    return Runs.join([runs[~over], good, wild])


def _believed(
    scanner: Scanner, runs: Runs, errors: dict[int, int], seen: Seen, unclaimed: list[Runs]
) -> Segment:
    """The runs of one grid as a segment, less those with wild headers."""
    parser, ticks = scanner.parser, None
    step = int(runs.step[0]) or parser.ticks_per_second
    clock, per_second = Clock(0, step), parser.ticks_per_second / step
    possible, stride = np.ones(len(runs), bool), scanner.kinds[runs.kind[0]].stride
    if parser.counted:
        ticks = _ticks_of(scanner, runs, seen)
        per_second = ticks.least if ticks.crossed else COUNTED_SECOND
        runs = _part_overshoots(runs, int(per_second), stride)
        clock, possible = Clock(0, 1, int(per_second)), runs.last % COUNTED_SECOND < per_second
    keep = possible.copy()
    first, last = clock.slots(runs.first[possible])[0], clock.slots(runs.last[possible])[0]
    keep[possible] = credible(runs[possible], first, last, per_second, stride, parser.starts_stale)
    rejected, runs = runs[~keep], runs[keep]
    unclaimed.append(rejected)
    extent = int(runs.first.min()), int(runs.last.max())
    return Segment(scanner, runs, *extent, errors, ticks, np.sort(rejected.head))


def _retunes(runs: Runs) -> list[int]:
    """The fewest times at which to cut so that no lane changes its state within a piece."""
    runs = runs[(runs.state != 0) & (runs.flag != MARKED)]
    runs = runs[np.lexsort([runs.first, runs.lane])]
    changed = (runs.lane[1:] == runs.lane[:-1]) & (runs.state[1:] != runs.state[:-1])
    cuts: list[int] = []
    for first, last in sorted(zip(runs.first[1:][changed], runs.last[:-1][changed], strict=True)):
        if first > last and not (cuts and cuts[-1] > last):
            cuts.append(int(first))
    return cuts


def _new_bands(grid: Segment) -> list[int]:
    """The times at which blocks of channels begin after others have ended."""
    if not grid._scanner.parser.lanes_are_bands:
        return []
    lane = grid.lanes.searchsorted(grid._runs.lane)
    first, last = np.full(len(grid.lanes), grid.last), np.full(len(grid.lanes), grid.first)
    np.minimum.at(first, lane, grid._runs.first)
    np.maximum.at(last, lane, grid._runs.last)
    first, last, cuts = first[last > first], last[last > first], [grid.first]
    for time in np.unique(first).tolist():
        if ((last < time) & (last >= cuts[-1])).any():
            cuts.append(time)
    return cuts[1:]


def _interruptions(grid: Segment, others: list[Segment]) -> list[int]:
    """The times at which a set-up resumes, after another has taken its place."""
    others = [o for o in others if o is not grid and o._begin < grid._end and o._end > grid._begin]
    if not others:
        return []
    runs, cuts = grid._runs, []
    begins, ends = union(runs.begin, runs.end)
    block = np.searchsorted(begins, runs.begin, "right") - 1
    latest, earliest = np.zeros(len(begins), np.int64), np.full(len(begins), runs.last.max())
    np.maximum.at(latest, block, runs.last)
    np.minimum.at(earliest, block, runs.first)
    slack = COUNTED_SECOND if grid._ticks else 0  # frame numbers at other rates do not compare
    for other in others:
        theirs = other._runs
        gap = np.clip(
            np.searchsorted(begins, theirs.begin, "right") - 1, 0, max(len(begins) - 2, 0)
        )
        following = np.minimum(gap + 1, len(begins) - 1)
        apart = (theirs.begin >= ends[gap]) & (theirs.end <= begins[following])
        outside = (theirs.end <= begins[0]) | (theirs.begin >= ends[-1])
        if theirs.count[apart | outside].sum() * 2 > theirs.count.sum():
            apart &= earliest[following] - latest[gap] > grid.step
            apart &= (theirs.first + slack > latest[gap]) & (
                theirs.last - slack < earliest[following]
            )
            crowded = np.bincount(gap[apart], theirs.length[apart], len(begins)) > 1
            cuts += earliest[1:][crowded[:-1]].tolist()
    return cuts


def _cut(grid: Segment, cuts: list[int]) -> list[Segment]:
    """The pieces of a segment between some times."""
    if not cuts:
        return [grid]
    edges = sorted({grid.first, *cuts, grid.last + max(grid.step, 1)})
    if len(edges) > MAX_SEGMENTS:
        raise FormatError(f"the set-up changes more than {MAX_SEGMENTS} times")
    pieces = []
    for start, stop in itertools.pairwise(edges):
        runs = grid._runs[(grid._runs.first < stop) & (grid._runs.last >= start)]
        if len(runs):
            pieces.append(_narrowed(grid, runs, start, stop - max(grid.step, 1)))
    return pieces


def _narrowed(segment: Segment, runs: Runs, first: int, last: int) -> Segment:
    first, last = max(first, int(runs.first.min())), min(last, int(runs.last.max()))
    return Segment(
        segment._scanner,
        runs,
        first,
        max(first, last),
        segment._errors,
        segment._ticks,
        segment._rejected,
    )


def _by_lane_setup(segment: Segment) -> list[Segment]:
    """Part the lanes whose states cannot share a grid."""
    setups = segment._scanner.parser.lane_setups(segment.states)
    stated = np.unique(setups[setups != 0])
    if len(stated) < 2:
        return [segment]
    setups = np.where(setups == 0, stated[0], setups)
    runs, parts = segment._runs, []
    for setup in stated:
        own = runs[np.isin(runs.lane, segment.lanes[setups == setup])]
        parts.append(_narrowed(segment, own, segment.first, segment.last))
    return parts


def _leftovers_last(segments: list[Segment], seen: Seen) -> None:
    """A file often begins with a few frames of the mode before; those are not its first segment."""
    weights = {segment: _weight(segment, seen) for segment in segments}
    for segment in segments[:]:
        small = weights[segment] * segment.kind.stride <= _MAX_SCRAP_NBYTES
        if not (small and is_scrap(weights[segment], max(weights.values()))):
            return
        segments.append(segments.pop(0))
