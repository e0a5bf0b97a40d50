"""Probing where seconds end, in formats whose frame rate shows there."""

import itertools
from typing import NamedTuple

import numpy as np

from .. import limits
from ..model.clock import join_counted, split_counted
from ..model.segment import Segment
from ..model.tables import Flag, Frames, groups
from .probes import Probes

_MAX_STEPS = 64  # halvings; no file has more bytes than two to that power


class _Bound(NamedTuple):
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
    chosen = np.unique(np.linspace(0, len(brackets) - 1, count).round().astype(int))
    for number in chosen.tolist():
        _probe_last_ticks(probes, segment, brackets[number], -(-count // len(chosen)), margin)


def probe_ticks_before(probes: Probes, segment: Segment, begin: int, end: int, margin: int) -> None:
    """Scan around the last ticks before the probe from ``begin`` to ``end``, to learn its rate."""
    for low, high in _brackets(probes, _own(probes.frames, segment)):
        if begin <= high.offset < end:
            _probe_last_ticks(probes, segment, (low, high), limits.SETTLING_TICKS, margin)


def _brackets(probes: Probes, frames: Frames) -> list[tuple[_Bound, _Bound]]:
    """Pairs of frames, from two probes, between which a second ends."""
    probe = probes.seen[0].searchsorted(frames.begin, "right")
    bounds = [_typical(frames[rows]) for rows in groups(probe)]
    brackets = []
    latest = {}
    for before, high in itertools.pairwise(bounds):
        latest[before.lane] = before
        low = latest.get(high.lane, before)
        if high.second > low.second:
            brackets.append((low, high))
    return brackets


def _probe_last_ticks(
    probes: Probes, segment: Segment, bracket: tuple[_Bound, _Bound], count: int, margin: int
) -> None:
    low, high = bracket
    step = len(segment.lanes) * segment.kind.stride
    for _ in range(count):
        if high.second > low.second:
            high = _probe_tick(probes, segment, low, high, step, max(margin, 2 * step))


def _own(frames: Frames, segment: Segment) -> Frames:
    own = (frames.kind == segment._kind_number) & (frames.setup == segment._setup)
    own &= np.isin(frames.lane, segment.lanes)
    return frames[own & ((frames.flag != Flag.MARKED) | segment.all_marked)]


def _typical(frames: Frames) -> _Bound:
    """The frame with the median time, which a wild one will not be."""
    row = np.argsort(frames.time, kind="stable")[len(frames) // 2]
    return _Bound(
        int(frames.begin[row]), *split_counted(int(frames.time[row])), int(frames.lane[row])
    )


def _probe_tick(
    probes: Probes, segment: Segment, low: _Bound, high: _Bound, step: int, margin: int
) -> _Bound:
    """Close in on the start of the second of ``high``; return a bound in the second before."""
    second, lane, width = high.second, high.lane, max(probes.width, step // 2)
    at = high.offset - high.number * step  # in a clean file, that is the place
    for _ in range(_MAX_STEPS):
        if not low.offset < at <= high.offset:
            at = (low.offset + high.offset) // 2
        if high.offset - low.offset <= margin:
            break
        frames = _own(probes.glance(at - width, at + width), segment)
        if join_counted(second, 0) in frames.time:
            break
        if lane in frames.lane:  # others may lag
            frames = frames[frames.lane == lane]
        earlier = split_counted(frames.time)[0] < second
        if earlier.any() and not earlier.all():
            break
        if earlier.all():
            low = low._replace(offset=at)
        else:
            high = high._replace(offset=at)
        at = -1
    probes.add(at - margin, at + margin)
    per_second = segment._ticks.likely if segment._ticks else 1
    return _Bound(at, second - 1, per_second, lane)
