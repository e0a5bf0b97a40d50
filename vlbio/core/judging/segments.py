"""Sorting the accepted frames into segments, each with one set-up and one regular grid of times.

This works on *runs*, not on single frames, and takes three steps:

1. Runs that could lie on one grid, whatever their times, make a *group*.  They have the same kind
   of frame, set-up and frame rate.
2. Each group is cut at the times at which it was retuned or interrupted (`cuts`).
3. Lanes whose own settings do not go together, such as two sample rates in DRX, are parted.

A file with 10 s in mode A, 5 s in mode B and 10 s in mode A has two groups.  That of A is cut where
it resumes, which gives three segments.  With nothing in the place of B, it is one, with a gap.
"""

import dataclasses
import itertools
from typing import NamedTuple

import numpy as np

from .. import limits
from ..errors import FormatError
from ..model.hooks import FramedHooks
from ..model.segment import Segment, Ticks
from ..model.tables import Flag, Frames, Runs, groups, numbered, setup_columns, union, varying
from . import cuts
from .header_check import HeaderCheck, Seen
from .rules import is_outnumbered
from .ticks import Seconds, by_frame_rate, weigh_ticks


class Findings(NamedTuple):
    """What checking the headers has left of the frames that were seen."""

    runs: Runs
    """Of the frames that were accepted."""
    seconds: Seconds
    rejected: Frames
    seen: Seen


def find_segments(check: HeaderCheck, findings: Findings) -> list[Segment]:
    """Return the segments, in the order of the file."""
    parser = check.scanner.parser
    uncut = _groups(check, findings)
    nframe = {group: _estimated_nframe(group, findings.seen) for group in uncut}
    most_nframe = max(nframe.values(), default=0)
    major = {group for group in uncut if not _is_minor(nframe[group], most_nframe)}

    segments: list[Segment] = []
    for group in uncut:
        # A few stray frames interrupt nothing.  But however brief a scan at another rate is, its
        # frames could pass for this group's own.
        others = [
            other
            for other in uncut
            if other in major or _differs_only_in_rate(other, group, parser.counted)
        ]
        times = cuts.at_retunes(group._runs)
        times += cuts.at_interruptions(group, others, parser.counted)
        if parser.lanes_are_bands:
            times += cuts.at_new_bands(group)
        for piece in _cut(group, times):
            segments += _by_lane_setup(piece, parser.lane_setups(piece.states))
        check_count(len(segments))

    if parser.counted:
        for segment in segments:
            segment._ticks = _ticks_of(parser, segment._runs, findings.seconds)
    segments.sort(key=lambda segment: (segment.begin, segment.first))
    if len(segments) > 1:
        _move_leftovers_to_the_end(segments, findings.seen)
    return segments


def check_count(nsegment: int) -> None:
    """Refuse more segments than the limit."""
    if nsegment > limits.MAX_SEGMENTS:
        raise FormatError(f"the headers describe more than {limits.MAX_SEGMENTS} set-ups")


def rate_is_open(parser: FramedHooks, runs: Runs) -> bool:
    """Return whether only the frame numbers can show a change of rate.

    A rate that the caller gives is no reason not to look: it may not hold for every scan.
    """
    if not parser.counted or parser.frames_per_second:
        return False
    return not parser.lane_setups(runs.state).any()


def _groups(check: HeaderCheck, findings: Findings) -> list[Segment]:
    """Step 1.  Each group is held as one long segment."""
    scanner = check.scanner
    rejected = np.sort(findings.rejected.begin)
    found = []
    for rows in groups(*setup_columns(findings.runs, findings.runs.first)):
        of_setup = findings.runs[rows]
        rate = np.zeros(len(rows), np.int64)
        if rate_is_open(scanner.parser, of_setup):
            rate = by_frame_rate(of_setup, findings.seconds)

        for part in groups(_stream_numbers(of_setup), rate):
            runs = of_setup[part]
            errors = check.clock_errors.get((int(runs.kind[0]), int(runs.setup[0])), {})
            first = int(runs.first.min())
            last = int(runs.last.max())
            found.append(Segment(scanner, runs, first, last, errors, None, rejected))
            check_count(len(found))
    return found


def _stream_numbers(runs: Runs) -> np.ndarray:
    """For each run, 0, unless its lane has several states at the same time.

    One state after another is a retune.  Two at once are two streams that use one lane's number,
    such as two stations that both send thread 0.  The second gets 1, and so on.
    """
    numbers = np.zeros(len(runs), np.int64)
    stated = np.flatnonzero((runs.state != 0) & (runs.flag != Flag.MARKED))
    if not varying(runs.state[stated]):
        return numbers

    lane_and_state = numbered(runs.lane[stated], runs.state[stated])
    _, one_of_each = np.unique(lane_and_state, return_index=True)
    lanes, nstate = np.unique(runs.lane[stated[one_of_each]], return_counts=True)
    for lane in lanes[nstate > 1]:
        of_lane = runs[stated[runs.lane[stated] == lane]]
        streams: list[Runs] = []
        for state in np.unique(of_lane.state):
            number = _add_to_a_stream(streams, of_lane[of_lane.state == state])
            numbers[(runs.lane == lane) & (runs.state == state)] = number
    return numbers


def _add_to_a_stream(streams: list[Runs], runs: Runs) -> int:
    """Put runs in the first stream that lacks their times, or in a new one; return its number."""
    for number, stream in enumerate(streams):
        if not _share_times(runs, stream):
            streams[number] = Runs.join([stream, runs])
            return number
    streams.append(runs)
    check_count(len(streams))
    return len(streams) - 1


def _share_times(runs: Runs, others: Runs) -> bool:
    """Whether two sets of runs have more times in common than a retune can blur."""
    step = max(int(runs.step[0]), 1)

    def nslot(table: Runs) -> int:
        firsts, lasts = union(table.first, table.last)
        return int(((lasts - firsts) // step + 1).sum())

    nshared = nslot(runs) + nslot(others) - nslot(Runs.join([runs, others]))
    return nshared > limits.RARE_NFRAME


def _estimated_nframe(segment: Segment, seen: Seen) -> int:
    """The frames that were seen of it, and those that would fit between its probes."""
    runs = segment._runs
    first = np.maximum(runs.first, segment.first)
    last = np.minimum(runs.last, segment.last)
    nseen = int(((last - first) // max(segment.step, 1) + 1).sum())
    if nseen <= limits.RARE_NFRAME:  # two stray frames do not own all the bytes between them
        return nseen

    seen_begins, seen_ends = seen
    unseen_begins = seen_ends[:-1]
    unseen_ends = seen_begins[1:]
    is_inside = (unseen_begins > segment.begin) & (unseen_ends < segment.end)
    unseen_nbytes = int((unseen_ends - unseen_begins)[is_inside].sum())
    return nseen + unseen_nbytes // segment.kind.stride


def _is_minor(nframe: int, most_nframe: int) -> bool:
    """Whether so few frames, beside so many, are likely to be left over from something else.

    The more there are, the less likely that is, so the ratio must grow with their number: 10 frames
    are minor beside 300, but 100 only beside 30,000.
    """
    if nframe <= limits.RARE_NFRAME:
        return bool(is_outnumbered(nframe, most_nframe))
    return bool(is_outnumbered(nframe**2, most_nframe))


def _differs_only_in_rate(group: Segment, other: Segment, counted: bool) -> bool:
    """Whether two groups can have been parted by their frame rates alone."""
    return group._shares_headers_with(other) and (counted or group.step != other.step)


def _cut(group: Segment, times: list[int]) -> list[Segment]:
    """Step 2.  A new piece begins at each of the times."""
    if not times:
        return [group]
    step = max(group.step, 1)
    edges = sorted({group.first, *times, group.last + step})
    check_count(len(edges) - 1)
    pieces = []
    for start, stop in itertools.pairwise(edges):
        runs = group._runs[(group._runs.first < stop) & (group._runs.last >= start)]
        if len(runs):
            pieces.append(_part_of(group, runs, start, stop - step))
    return pieces


def _by_lane_setup(segment: Segment, setups: np.ndarray) -> list[Segment]:
    """Step 3.  ``setups`` has a number for each lane; those with 0, unknown, join the lowest."""
    stated = np.unique(setups[setups != 0])
    if len(stated) <= 1:
        return [segment]
    setups = np.where(setups == 0, stated[0], setups)
    parts = []
    for setup in stated:
        lanes = segment.lanes[setups == setup]
        runs = segment._runs[np.isin(segment._runs.lane, lanes)]
        parts.append(_part_of(segment, runs, segment.first, segment.last))
    return parts


def _part_of(segment: Segment, runs: Runs, first: int, last: int) -> Segment:
    """The segment that some of its runs make between two times."""
    first = max(first, int(runs.first.min()))
    last = min(last, int(runs.last.max()))
    return dataclasses.replace(segment, _runs=runs, first=first, last=max(first, last))


def _ticks_of(parser: FramedHooks, runs: Runs, seconds: Seconds) -> Ticks:
    """What is known of the frame rate; all, if the format has only one."""
    if fixed := parser.frames_per_second:
        return Ticks(least=fixed, likely=fixed, witnessed=limits.SETTLING_TICKS, crossed=True)
    return weigh_ticks(runs, seconds)


def _move_leftovers_to_the_end(segments: list[Segment], seen: Seen) -> None:
    """A file often begins with a few frames of the mode before; those are not its first segment."""
    nframe = {segment: _estimated_nframe(segment, seen) for segment in segments}
    most_nframe = max(nframe.values())
    for segment in segments.copy():
        is_small = nframe[segment] * segment.kind.stride <= limits.STALE_NBYTES
        if not (is_small and _is_minor(nframe[segment], most_nframe)):
            return
        segments.append(segments.pop(0))
