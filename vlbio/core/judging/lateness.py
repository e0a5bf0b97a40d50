"""Which frames a report counts as late."""

import numpy as np

from ..model.tables import Frames, changes, running_max


def is_late(frames: Frames, longest_lag: int) -> np.ndarray:
    """Return which frames come after a later one of their lane, by less than so many ticks.

    One frame that is early makes only the next one late: in 1, 9, 2, 3, just the 2 is.  A repeat
    does not count.
    """
    order = np.lexsort([frames.state, frames.lane, frames.setup, frames.kind])
    keys = [column[order] for column in (frames.kind, frames.setup, frames.lane, frames.state)]
    starts_lane = changes(keys, len(order))
    time = frames.time[order]
    goes_back = ~starts_lane[1:] & (time[1:] < time[:-1])
    if not goes_back.any():
        return np.zeros(len(order), bool)

    # A lane has reached a time if the frame just before has it, or two in a row have had it.
    time_before = np.where(starts_lane, time, np.roll(time, 1))
    reached = running_max(np.minimum(time, time_before), starts_lane)
    is_credible = time_before - time < longest_lag
    reached = np.where(is_credible, np.maximum(time_before, reached), reached)
    late = (time < reached) & (reached - time < longest_lag)

    lane = np.cumsum(starts_lane)
    by_time = np.lexsort([time, lane])
    is_first_copy = changes([lane[by_time], time[by_time]], len(order))
    late[by_time] &= is_first_copy

    in_file_order = np.empty(len(order), bool)
    in_file_order[order] = late
    return in_file_order
