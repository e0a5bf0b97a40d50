"""Probing where seconds end, in formats whose frame rate shows there.

If a probe has frame 1500 of some second, that second began 1500 time steps earlier in a clean file.
So we look there first.  If frames were lost it is not there, and we close in on it by halving.

A *tick* here is the end of a second.  It is not the parser's unit of time, which has that name too.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from .. import limits
from ..model.clock import join_counted, split_counted
from ..model.segment import Segment
from ..model.tables import Flag, Frames, groups
from .probes import Probes

_MAX_STEPS = 64  # halvings; no file has more bytes than two to that power


class _Frame(NamedTuple):
    """A frame that was seen, on one side of a tick."""

    offset: int
    second: int
    number: int
    lane: int


def probe_ticks(probes: Probes, segment: Segment, count: int, margin: int) -> None:
    """Scan ``margin`` bytes around each of some ticks, spread over a segment."""
    frames = _own(probes.frames, segment)
    frames = frames[(frames.begin >= segment.begin) & (frames.begin < segment.end)]
    brackets = _brackets(probes, frames)
    if not brackets:
        return
    evenly_spread = np.linspace(0, len(brackets) - 1, count).round().astype(int)
    chosen = np.unique(evenly_spread).tolist()
    count_in_each = math.ceil(count / len(chosen))
    for number in chosen:
        _probe_last_ticks(probes, segment, brackets[number], count_in_each, margin)


def probe_ticks_before(probes: Probes, segment: Segment, begin: int, end: int, margin: int) -> None:
    """Scan around the last ticks before the probe from ``begin`` to ``end``, to learn its rate."""
    for low, high in _brackets(probes, _own(probes.frames, segment)):
        if begin <= high.offset < end:
            _probe_last_ticks(probes, segment, (low, high), limits.SETTLING_TICKS, margin)


def _brackets(probes: Probes, frames: Frames) -> list[tuple[_Frame, _Frame]]:
    """Pairs of frames, from two probes, between which a second ends."""
    probe = probes.seen[0].searchsorted(frames.begin, "right")
    typical_frames = [_typical(frames[rows]) for rows in groups(probe)]
    brackets = []
    latest = {}  # by lane; a frame of the same lane is the best guide, as others may lag
    for before, high in itertools.pairwise(typical_frames):
        latest[before.lane] = before
        low = latest.get(high.lane, before)
        if high.second > low.second:
            brackets.append((low, high))
    return brackets


def _probe_last_ticks(
    probes: Probes, segment: Segment, bracket: tuple[_Frame, _Frame], count: int, margin: int
) -> None:
    """Scan around the last few ticks between two frames."""
    low, high = bracket
    step = len(segment.lanes) * segment.kind.stride
    for _ in range(count):
        if high.second > low.second:
            high = _probe_tick(probes, segment, low, high, step, max(margin, 2 * step))


def _own(frames: Frames, segment: Segment) -> Frames:
    """Those of some frames that have a segment's set-up and lanes, and a header to go by."""
    own = (frames.kind == segment._kind_number) & (frames.setup == segment._setup)
    own &= np.isin(frames.lane, segment.lanes)
    return frames[own & ((frames.flag != Flag.MARKED) | segment.all_marked)]


def _typical(frames: Frames) -> _Frame:
    """The frame with the median time, which a wild one will not be."""
    row = np.argsort(frames.time, kind="stable")[len(frames) // 2]
    second, number = split_counted(int(frames.time[row]))
    return _Frame(int(frames.begin[row]), second, number, int(frames.lane[row]))


def _probe_tick(
    probes: Probes, segment: Segment, low: _Frame, high: _Frame, step: int, margin: int
) -> _Frame:
    """Scan around the start of the second of ``high``; ``step`` is the bytes in a time step.

    The result stands for the last frame of the second before, from which to go on to its start.
    """
    second = high.second
    width = max(probes.scanner._probe_nbytes, step // 2)  # either way, to see every lane
    begin = low.offset
    end = high.offset
    at = end - high.number * step  # in a clean file, that is the place
    for attempt in range(_MAX_STEPS):
        if attempt or not begin < at <= end:
            at = (begin + end) // 2
        if end - begin <= margin:
            break
        frames = _own(probes.glance(at - width, at + width), segment)
        if join_counted(second, 0) in frames.time:
            break
        if high.lane in frames.lane:  # others may lag
            frames = frames[frames.lane == high.lane]
        is_earlier = split_counted(frames.time)[0] < second
        if is_earlier.all():
            begin = at
        elif is_earlier.any():
            break  # the tick is in this probe, though its first frame is lost
        else:
            end = at
    probes.add(at - margin, at + margin)
    per_second = segment._ticks.likely if segment._ticks else 1
    return _Frame(at, second - 1, per_second, high.lane)
