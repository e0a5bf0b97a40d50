"""Filling in the time between frames, where headers do not give it.

A TBN header has its time but not its rate, so the parser must work that out from the times of many.
"""

import dataclasses

import numpy as np

from ..model.tables import Frames, distinct, groups
from .scanner import Scanner


def with_steps(scanner: Scanner, frames: Frames) -> Frames:
    """Return frames with the steps that the parser finds from their times."""
    unknown = np.flatnonzero(frames.step == 0)
    if not len(unknown):
        return frames
    step = frames.step.copy()
    for group in groups(frames.kind[unknown], frames.setup[unknown]):
        rows = unknown[group]
        kind = scanner.kinds[frames.kind[rows[0]]]
        times = distinct(frames.time[rows])
        if len(times) == 1:  # a file may be cut just after the header that gives a second time
            times = np.union1d(times, scanner._time_at(int(frames.end[rows[-1]]), kind))
        header = scanner.header_at(int(frames.begin[rows[0]]), kind)
        steps = np.broadcast_to(scanner.parser.steps(header, times), times.shape)
        step[rows] = steps[times.searchsorted(frames.time[rows])]
    return dataclasses.replace(frames, step=step)
