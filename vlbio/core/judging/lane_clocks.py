"""What the times of each lane show: a wrong clock, or frames that came late."""

import numpy as np

from ..model.tables import Frames, changes, running_max


def clock_errors(frames: Frames, second: int) -> dict[int, int]:
    """Return the lanes whose clocks are off by whole seconds, with the error in ticks.

    Such a lane disagrees by the same amount with the frames around it all along, and its first
    and last times are off likewise.  A lane that merely lags in the file has ends that agree.
    """
    if len(frames) < 4 or int(frames.time.max()) - int(frames.time.min()) < second // 2:
        return {}
    lanes, firsts, lane, counts = np.unique(
        frames.lane, return_index=True, return_inverse=True, return_counts=True
    )
    main = np.lexsort([firsts, -counts])[0]
    rows = np.flatnonzero(lane == main)
    if len(lanes) < 2 or len(rows) < 2:
        return {}
    times = frames.time[rows]
    step = max(int(np.median(np.abs(np.diff(times)))), 1)
    padded = np.concatenate([times[:1] - step, times, times[-1:] + step])
    after = np.searchsorted(rows, np.arange(len(frames))) + 1
    between = (padded[after - 1] <= frames.time) & (frames.time <= padded[after])
    offset = frames.time - times[np.minimum(after - 1, len(rows) - 1)]
    seconds = np.where(between, 0, (offset + second // 2) // second)

    errors = np.zeros(len(lanes), np.int64)
    for suspect in np.flatnonzero((np.bincount(lane, seconds != 0) > counts / 2) & (counts > 1)):
        own = np.flatnonzero(lane == suspect)
        if own[0] > rows[-1] or own[-1] < rows[0]:
            continue
        # Frames next to a tick, or to a gap in the other lane, are a few seconds further off.
        error = int(np.sort(seconds[own])[len(own) // 2]) * second
        ends, typical = _ends(frames.time[own]) - _ends(times), own[seconds[own] * second == error]
        if 2 * step >= second:  # with a frame or two a second, only the ends can tell which
            error += second * int(
                np.abs(ends - error - second * np.arange(-1, 2)[:, None]).sum(1).argmin() - 1
            )
        # A lag of some seconds is conceivable, so a small error must be exact.
        rest = np.sort(offset[typical] - seconds[typical] * second)[len(typical) // 2]
        exact = abs(rest) <= step and rest % step == 0 and len(typical) > len(own) / 2
        steady = exact or (abs(error) > 60 * second and len(typical) > 0.3 * len(own))
        if steady and abs(error) >= 8 * step and np.abs(ends - error).max() < abs(error) / 2:
            errors[suspect] = error
    values, votes = np.unique(errors, return_counts=True)
    leading = np.flatnonzero(np.isin(errors, values[votes == votes.max()]))
    errors -= errors[leading[firsts[leading].argmin()]]
    return {int(key): int(error) for key, error in zip(lanes, errors, strict=True) if error}


def _ends(times: np.ndarray) -> np.ndarray:
    """The first and last time, or near them: the very ends may be wild."""
    spare = min((len(times) - 1) // 4, 2)
    return np.sort(times)[[spare, -1 - spare]].astype(float)


def lateness(frames: Frames, horizon: int) -> np.ndarray:
    """Return which frames come after a later one of their lane, repeats and wild times apart."""
    order = np.lexsort([frames.lane, frames.setup, frames.kind])
    keys = [frames.kind[order], frames.setup[order], frames.lane[order]]
    fresh, times = changes(keys, len(order)), frames.time[order]
    if (fresh[1:] | (times[1:] >= times[:-1])).all():
        return np.zeros(len(order), bool)
    before = np.where(fresh, times, np.roll(times, 1))
    # One time far ahead proves nothing; two in a row do.
    sure = running_max(np.minimum(times, before), fresh)
    ahead = np.where(before - times < horizon, np.maximum(before, sure), sure)
    late = (times < ahead) & (ahead - times < horizon)
    by_time = np.lexsort([times, np.cumsum(fresh)])
    late[by_time] &= changes([np.cumsum(fresh)[by_time], times[by_time]], len(order))
    result = np.empty(len(order), bool)
    result[order] = late
    return result
