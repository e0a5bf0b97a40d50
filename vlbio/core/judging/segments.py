"""Sorting believed frames into segments, each with one set-up and one regular grid."""

import dataclasses
import itertools
from typing import NamedTuple

import numpy as np

from .. import limits
from ..errors import FormatError
from ..model.clock import COUNTED_SECOND
from ..model.hooks import FramedHooks
from ..model.segment import Segment, Ticks
from ..model.tables import Flag, Frames, Runs, groups, numbered, setup_columns, union, varying
from ..scanning.scanner import Scanner
from .judge import Judge, Seen
from .rules import is_outnumbered
from .ticks import Seconds, by_frame_rate, weigh_ticks


class Findings(NamedTuple):
    """What the judge made of the frames that were seen."""

    runs: Runs
    seconds: Seconds
    rejected: Frames
    seen: Seen


def organise(scanner: Scanner, judge: Judge, findings: Findings) -> list[Segment]:
    """Return the segments, in the order of the file."""
    parser, rejected = scanner.parser, np.sort(findings.rejected.begin)
    grids = []
    for runs in _parallel(parser, findings):
        errors = judge.clock_errors.get((int(runs.kind[0]), int(runs.setup[0])), {})
        extent = int(runs.first.min()), int(runs.last.max())
        grids.append(Segment(scanner, runs, *extent, errors, None, rejected))
        check_count(len(grids))
    weights = [_weight(grid, findings.seen) for grid in grids]
    major = {g for g, n in zip(grids, weights, strict=True) if not _is_minor(n, max(weights))}
    segments: list[Segment] = []
    for grid in grids:
        # However brief a scan at another rate is, its frames could pass for this grid's own.
        others = [o for o in grids if o in major or _has_other_rate(o, grid, parser.counted)]
        cuts = _retunes(grid._runs) + _interruptions(grid, others, parser.counted)
        for piece in _cut(grid, cuts + (_new_bands(grid) if parser.lanes_are_bands else [])):
            segments += _by_lane_setup(piece, parser.lane_setups(piece.states))
        check_count(len(segments))
    for segment in segments if parser.counted else ():
        segment._ticks = _ticks_of(parser, segment._runs, findings.seconds)
    segments.sort(key=lambda segment: (segment.begin, segment.first))
    if len(segments) > 1:
        _stale_segments_last(segments, findings.seen)
    return segments


def _has_other_rate(grid: Segment, other: Segment, counted: bool) -> bool:
    """Whether two grids can have been parted by their rates alone."""
    return grid._shares_headers_with(other) and (counted or grid.step != other.step)


def check_count(nsegment: int) -> None:
    """Refuse more segments than the limit."""
    if nsegment > limits.MAX_SEGMENTS:
        raise FormatError(f"the headers describe more than {limits.MAX_SEGMENTS} set-ups")


def _parallel(parser: FramedHooks, findings: Findings) -> list[Runs]:
    """The runs, in groups that can share a grid whatever their times."""
    runs, parts = findings.runs, []
    for rows in groups(*setup_columns(runs, runs.first)):
        own = runs[rows]
        rate = by_frame_rate(own, findings.seconds) if rate_is_open(parser, own) else 0 * rows
        parts += [own[part] for part in groups(_concurrent_states(own), rate)]
    return parts


def _concurrent_states(runs: Runs) -> np.ndarray:
    """Number the streams that share a lane, told apart by states that it has at the same time."""
    stream = np.zeros(len(runs), np.int64)
    known = np.flatnonzero((runs.state != 0) & (runs.flag != Flag.MARKED))
    if not varying(runs.state[known]):
        return stream
    _, pairs = np.unique(numbered(runs.lane[known], runs.state[known]), return_index=True)
    lanes, nstate = np.unique(runs.lane[known[pairs]], return_counts=True)
    for lane in lanes[nstate > 1]:
        rows = known[runs.lane[known] == lane]
        streams: list[Runs] = []
        for state in np.unique(runs.state[rows]):
            own = runs[rows[runs.state[rows] == state]]
            free = (i for i, other in enumerate(streams) if not _overlap(own, other))
            if (number := next(free, len(streams))) == len(streams):
                streams.append(own[:0])
            check_count(len(streams))
            streams[number] = Runs.join([streams[number], own])
            stream[(runs.lane == lane) & (runs.state == state)] = number
    return stream


def _overlap(*tables: Runs) -> bool:
    """Whether two sets of runs have more times in common than a retune can blur."""
    step = max(int(tables[0].step[0]), 1)

    def nslot(runs: Runs) -> int:
        firsts, lasts = union(runs.first, runs.last)
        return int(((lasts - firsts) // step + 1).sum())

    return sum(map(nslot, tables)) - nslot(Runs.join(tables)) > limits.RARE_NFRAME


def _weight(segment: Segment, seen: Seen) -> int:
    """Its number of frames, counting those likely to lie between the parts that were seen."""
    begins, ends = seen
    between = (ends[:-1] > segment.begin) & (begins[1:] < segment.end)
    unseen = int((begins[1:] - ends[:-1])[between].sum()) // segment.kind.stride
    runs = segment._runs
    inside = np.minimum(runs.last, segment.last) - np.maximum(runs.first, segment.first)
    count = int((inside // max(segment.step, 1) + 1).sum())
    return count + (unseen if count > limits.RARE_NFRAME else 0)


def _is_minor(nframe: int, largest: int) -> bool:
    """Whether so few frames, beside so many, are likely to be left over from something else."""
    return bool(is_outnumbered(nframe if nframe <= limits.RARE_NFRAME else nframe**2, largest))


def rate_is_open(parser: FramedHooks, runs: Runs) -> bool:
    """Whether only the frame numbers can show a change of rate.

    A rate that the caller gives is no reason not to look: it may not hold for every scan.
    """
    if not parser.counted or parser.frames_per_second:
        return False
    return not parser.lane_setups(runs.state).any()


def _ticks_of(parser: FramedHooks, runs: Runs, seconds: Seconds) -> Ticks:
    if fixed := parser.frames_per_second:
        return Ticks(fixed, fixed, limits.SETTLING_TICKS, True)
    return weigh_ticks(runs, seconds)


def _retunes(runs: Runs) -> list[int]:
    """The fewest times at which to cut so that no lane changes its state within a piece."""
    runs = runs[(runs.state != 0) & (runs.flag != Flag.MARKED)]
    runs = runs[np.lexsort([runs.first, runs.lane])]
    changed = (runs.lane[1:] == runs.lane[:-1]) & (runs.state[1:] != runs.state[:-1])
    cuts: list[int] = []
    for first, last in sorted(zip(runs.first[1:][changed], runs.last[:-1][changed], strict=True)):
        if first > last and not (cuts and cuts[-1] > last):
            cuts.append(int(first))
    return cuts


def _new_bands(grid: Segment) -> list[int]:
    """The times at which blocks of channels begin after others have ended."""
    lane = grid.lanes.searchsorted(grid._runs.lane)
    first, last = np.full(len(grid.lanes), grid.last), np.full(len(grid.lanes), grid.first)
    np.minimum.at(first, lane, grid._runs.first)
    np.maximum.at(last, lane, grid._runs.last)
    first, last, cuts = first[last > first], last[last > first], [grid.first]
    for time in np.unique(first).tolist():
        if ((last < time) & (last >= cuts[-1])).any():
            cuts.append(time)
    return cuts[1:]


def _interruptions(grid: Segment, others: list[Segment], counted: bool) -> list[int]:
    """The times at which a set-up resumes, after another has taken its place."""
    others = [o for o in others if o is not grid and o.begin < grid.end and o.end > grid.begin]
    if not others:
        return []
    runs, cuts = grid._runs, []
    begins, ends = union(runs.begin, runs.end)
    block = np.searchsorted(begins, runs.begin, "right") - 1
    latest, earliest = np.zeros(len(begins), np.int64), np.full(len(begins), runs.last.max())
    np.maximum.at(latest, block, runs.last)
    np.minimum.at(earliest, block, runs.first)
    slack = COUNTED_SECOND if counted else 0  # frame numbers at other rates do not compare
    for other in others:
        theirs = other._runs
        gap = np.clip(
            np.searchsorted(begins, theirs.begin, "right") - 1, 0, max(len(begins) - 2, 0)
        )
        following = np.minimum(gap + 1, len(begins) - 1)
        apart = (theirs.begin >= ends[gap]) & (theirs.end <= begins[following])
        outside = (theirs.end <= begins[0]) | (theirs.begin >= ends[-1])
        if theirs.count[apart | outside].sum() > limits.MAJORITY * theirs.count.sum():
            apart &= earliest[following] - latest[gap] > grid.step
            apart &= (theirs.first + slack > latest[gap]) & (
                theirs.last - slack < earliest[following]
            )
            crowded = np.bincount(gap[apart], theirs.count[apart], len(begins)) > 1
            cuts += earliest[1:][crowded[:-1]].tolist()
    return cuts


def _cut(grid: Segment, cuts: list[int]) -> list[Segment]:
    """The pieces of a segment between some times."""
    if not cuts:
        return [grid]
    edges = sorted({grid.first, *cuts, grid.last + max(grid.step, 1)})
    check_count(len(edges) - 1)
    pieces = []
    for start, stop in itertools.pairwise(edges):
        runs = grid._runs[(grid._runs.first < stop) & (grid._runs.last >= start)]
        if len(runs):
            pieces.append(_narrowed(grid, runs, start, stop - max(grid.step, 1)))
    return pieces


def _narrowed(segment: Segment, runs: Runs, first: int, last: int) -> Segment:
    first, last = max(first, int(runs.first.min())), min(last, int(runs.last.max()))
    return dataclasses.replace(segment, _runs=runs, first=first, last=max(first, last))


def _by_lane_setup(segment: Segment, setups: np.ndarray) -> list[Segment]:
    """Part the lanes whose states cannot share a grid."""
    stated = np.unique(setups[setups != 0])
    if len(stated) <= 1:
        return [segment]
    setups = np.where(setups == 0, stated[0], setups)
    runs, parts = segment._runs, []
    for setup in stated:
        own = runs[np.isin(runs.lane, segment.lanes[setups == setup])]
        parts.append(_narrowed(segment, own, segment.first, segment.last))
    return parts


def _stale_segments_last(segments: list[Segment], seen: Seen) -> None:
    """A file often begins with a few frames of the mode before; those are not its first segment."""
    weights = {segment: _weight(segment, seen) for segment in segments}
    for segment in segments[:]:
        small = weights[segment] * segment.kind.stride <= limits.STALE_NBYTES
        if not (small and _is_minor(weights[segment], max(weights.values()))):
            return
        segments.append(segments.pop(0))
