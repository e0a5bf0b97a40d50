"""Lanes whose clocks are off by whole seconds."""

import numpy as np

from .. import limits
from ..model.tables import Frames, Grouping, groups, numbered
from ..storage.source import Source

_SLOW_FRAME_RATE = 2  # frames a second up to which neighbours cannot tell one second from the next
_LEAST_HANDOVERS = 3  # as in A B A B; a recording that lies between two copies of another has two
_END_TOLERANCE = 0.5  # of an error, by which a lane's ends may miss it and yet be nearer it than 0


def clock_errors(frames: Frames, second: int, source: Source) -> dict[int, int]:
    """Return the lanes whose clocks are off by whole seconds, with the error in ticks.

    Such a lane disagrees by the same amount with the frames around it all along, and its first
    and last times are off likewise.  A lane that merely lags in the file has ends that agree.
    """
    if len(frames) <= limits.RARE_NFRAME or np.ptp(frames.time) < limits.TICK_SECONDS * second:
        return {}
    if (np.diff(frames.time) >= 0).all():  # then no lane disagrees with the frames around it
        return {}
    lane, order, fresh = Grouping.by(frames.lane)
    firsts, counts = order[fresh], np.bincount(lane)
    lanes = frames.lane[firsts]
    rows = np.flatnonzero(lane == np.lexsort([firsts, -counts])[0])
    if len(lanes) == 1 or len(rows) == 1:
        return {}
    times = frames.time[rows]
    step = max(int(np.median(np.abs(np.diff(times)))), 1)
    step = min(step, int(frames.step[rows[0]]) or step)
    padded = np.concatenate([times[:1] - step, times, times[-1:] + step])
    after = np.searchsorted(rows, np.arange(len(frames))) + 1
    between = (padded[after - 1] <= frames.time) & (frames.time <= padded[after])
    offset = frames.time - times[np.minimum(after - 1, len(rows) - 1)]
    seconds = np.where(between, 0, (offset + second // 2) // second)

    errors = np.zeros(len(lanes), np.int64)
    mostly_off = np.bincount(lane, seconds != 0) > limits.MAJORITY * counts
    for suspect in np.flatnonzero(mostly_off & (counts > 1)):
        own = np.flatnonzero(lane == suspect)
        if _take_turns(frames, own, rows, source):
            errors[suspect] = _error(
                frames.time[own], times, offset[own], seconds[own], step, second
            )
    if errors.any():
        errors -= errors[_ruling_lane(frames.time - errors[lane], lane, errors)]
    is_small = np.abs(errors).max() <= limits.LONGEST_LAG_SECONDS * second
    if np.count_nonzero(errors) == 1 and is_small:
        errors *= not _is_plain_lag(frames.time - errors[lane], lane, int(np.abs(errors).argmax()))
    return {int(key): int(error) for key, error in zip(lanes, errors, strict=True) if error}


def _take_turns(frames: Frames, rows: np.ndarray, other_rows: np.ndarray, source: Source) -> bool:
    """Whether two lanes were recorded together: at one rate, taking turns within a file.

    Otherwise they may be separate recordings, and the clock of one says nothing of the other.
    """
    if frames.step[rows[0]] != frames.step[other_rows[0]]:
        return False
    both = np.union1d(rows, other_rows)
    handovers = np.flatnonzero(np.diff(np.isin(both, rows)))
    befores = frames.begin[both[handovers]]
    afters = frames.begin[both[handovers + 1]]
    nhandover = 0
    for before, after in zip(befores, afters, strict=True):
        # The files of a Mark 6 set are one recording.
        if source._is_scattered or source._part_at(before) is source._part_at(after):
            nhandover += 1
        if nhandover >= _LEAST_HANDOVERS:
            return True
    return False


def _error(
    times: np.ndarray,
    others: np.ndarray,
    offset: np.ndarray,
    seconds: np.ndarray,
    step: int,
    second: int,
) -> int:
    """A lane's error, given the offset of each frame from the other lane's next, or 0."""
    # Frames next to a tick, or to a gap in the other lane, are a few seconds further off.
    error = _middle(seconds) * second
    typical, ends = seconds * second == error, _ends(times) - _ends(others)
    rest = _middle(offset[typical] - error)
    if _SLOW_FRAME_RATE * step >= second:
        choices = error + second * np.arange(-1, 2)
        error = int(choices[np.abs(ends - choices[:, None]).sum(axis=1).argmin()])
    elif (shift := int(times.min() - others.min())) % second == 0 and (
        shift == times.max() - others.max()
    ):
        # Lanes that come in long turns have no neighbours to go by, but their ends can agree.
        error, rest, typical = shift, 0, np.ones_like(typical)
    # A lag of some seconds is conceivable, so a small error must be exact.
    is_exact = abs(rest) <= step and rest % step == 0 and typical.mean() > limits.MAJORITY
    is_large = abs(error) > limits.LONGEST_LAG_SECONDS * second
    is_steady = is_exact or (is_large and typical.mean() > 1 / (limits.RIVAL_RATIO + 1))
    ends_agree = np.abs(ends - error).max() < _END_TOLERANCE * abs(error)
    is_distinct = abs(error) >= limits.LEAST_CLOCK_ERROR_NSLOT * step
    return error if is_steady and ends_agree and is_distinct else 0


def _is_plain_lag(aligned: np.ndarray, lane: np.ndarray, odd: int) -> bool:
    """Whether a lane, with its error taken off, would still begin and end apart from all others.

    Then it lags by whole seconds and a little.  But cuts within time steps can make the lowest lane
    begin and end last, and the highest first.
    """
    ends = np.array([(aligned[rows].min(), aligned[rows].max()) for rows in groups(lane)])
    signs = np.sign(ends[odd] - np.delete(ends, odd, axis=0))
    return bool(((signs < 0).all() and odd < lane.max()) or ((signs > 0).all() and odd > 0))


def _middle(values: np.ndarray) -> int:
    return int(np.sort(values)[len(values) // 2])


def _ends(times: np.ndarray) -> np.ndarray:
    """The first and last time, or near them: the very ends may be wild."""
    spare = min((len(times) - 1) // (limits.RIVAL_RATIO + 1), limits.RARE_NFRAME - 1)
    return np.sort(times)[[spare, -1 - spare]].astype(float)


def _ruling_lane(aligned: np.ndarray, lane: np.ndarray, errors: np.ndarray) -> int:
    """A lane of the majority; in a tie, that which leads the first of the fullest time steps.

    The file's very first frame would not do, as it depends on where the file was cut.
    """
    values, votes = np.unique(errors, return_counts=True)
    rows = np.flatnonzero(np.isin(errors, values[votes == votes.max()])[lane])
    rows = rows[np.sort(np.unique(numbered(aligned[rows], lane[rows]), return_index=True)[1])]
    _, leaders, nlane = np.unique(aligned[rows], return_index=True, return_counts=True)
    return int(lane[rows[leaders[nlane.argmax()]]])
