"""Finding lanes whose clocks are off by whole seconds, all through a recording.

Each thread may come from a board of its own, and one of those can have been set to the wrong
second.  But a thread can also just *lag*: its times are right, and its frames reach the disk late.
In the middle of the file the two look alike.  The ends tell them apart:

    thread 0                  100 101 102 103 104
    thread 1, wrong clock      98  99 100 101 102            both its ends are off by 2 s too
    thread 2, lag                     100 101 102 103 104    its ends agree

So we compare each frame with those of a *reference* lane around it in the file.  A lane that is
mostly off by the same number of seconds, and whose ends are too, has a wrong clock.  The reference
may itself be the wrong one, so in the end the errors are counted from the clock that most share.
"""

from typing import NamedTuple, Self

import numpy as np

from .. import limits
from ..model.tables import Frames, Grouping, groups, numbered
from ..storage.source import Source

_SLOW_FRAME_RATE = 2  # frames a second up to which neighbours cannot tell one second from the next
_LEAST_HANDOVERS = 3  # as in A B A B; a recording that lies between two copies of another has two
_COMMON_FRACTION = 0.25  # of a lane's frames; gaps and disorder can put the rest a second off
_END_TOLERANCE = 0.5  # of an error, by which a lane's ends may miss it and yet be nearer it than 0


class _Reference(NamedTuple):
    """The lane with which the others are compared."""

    rows: np.ndarray
    times: np.ndarray
    step: int
    """The ticks from one of its frames to the next."""

    @classmethod
    def of(cls, frames: Frames, rows: np.ndarray) -> Self:
        times = frames.time[rows]
        step = max(int(np.median(np.abs(np.diff(times)))), 1)
        if stated_step := int(frames.step[rows[0]]):
            step = min(step, stated_step)
        return cls(rows, times, step)


class _Leads(NamedTuple):
    """How far each of some frames is ahead of the reference's next frame in the file."""

    ticks: np.ndarray
    seconds: np.ndarray
    """The same, rounded.  It is 0 if the frame's time lies between those on either side."""


def clock_errors(frames: Frames, second: int, source: Source) -> dict[int, int]:
    """Return the lanes whose clocks are wrong, with the ticks by which each is ahead.

    The frames are of one set-up and in file order; ``second`` is the number of ticks in one.
    """
    if len(frames) <= limits.RARE_NFRAME or np.ptp(frames.time) < limits.TICK_SECONDS * second:
        return {}
    if (np.diff(frames.time) >= 0).all():  # then no lane disagrees with the frames around it
        return {}

    # From here on, lanes are numbered from 0.  The reference has most frames, or else comes first.
    lane, order, starts_lane = Grouping.by(frames.lane)
    first_rows = order[starts_lane]
    nframe = np.bincount(lane)
    fullest = np.lexsort([first_rows, -nframe])[0]
    if len(nframe) == 1 or nframe[fullest] == 1:
        return {}
    reference = _Reference.of(frames, np.flatnonzero(lane == fullest))
    leads = _leads(frames.time, reference, second)

    errors = np.zeros(len(nframe), np.int64)
    is_mostly_off = np.bincount(lane, leads.seconds != 0) > limits.MAJORITY * nframe
    for suspect in np.flatnonzero(is_mostly_off & (nframe > 1)):
        rows = np.flatnonzero(lane == suspect)
        if _are_recorded_together(frames, rows, reference.rows, source):
            own_leads = _Leads(leads.ticks[rows], leads.seconds[rows])
            errors[suspect] = _error(frames.time[rows], own_leads, reference, second)
    if not errors.any():
        return {}

    errors -= errors[_lane_with_right_clock(frames.time - errors[lane], lane, errors)]
    wrong = np.flatnonzero(errors)
    is_small = np.abs(errors).max() <= limits.LONGEST_LAG_SECONDS * second
    if len(wrong) == 1 and is_small and _only_lags(frames.time - errors[lane], lane, wrong[0]):
        return {}
    return {int(frames.lane[first_rows[number]]): int(errors[number]) for number in wrong}


def _leads(times: np.ndarray, reference: _Reference, second: int) -> _Leads:
    """Compare the times of all frames, in file order, with those of the reference."""
    # For each frame, which of the reference's comes next; at either end we imagine one more.
    following = reference.rows.searchsorted(np.arange(len(times)))
    time_before = np.append(reference.times[0] - reference.step, reference.times)[following]
    time_after = np.append(reference.times, reference.times[-1] + reference.step)[following]
    is_in_order = (time_before <= times) & (times <= time_after)

    ticks = times - reference.times[np.minimum(following, len(reference.times) - 1)]
    seconds = (ticks + second // 2) // second
    seconds[is_in_order] = 0
    return _Leads(ticks, seconds)


def _are_recorded_together(
    frames: Frames, rows: np.ndarray, other_rows: np.ndarray, source: Source
) -> bool:
    """Whether two lanes have one rate, and alternate within a file.

    Otherwise they may be separate recordings, and the clock of one says nothing of the other.
    """
    if frames.step[rows[0]] != frames.step[other_rows[0]]:
        return False
    both = np.union1d(rows, other_rows)
    handovers = np.flatnonzero(np.diff(np.isin(both, rows)))  # where one lane follows the other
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


def _error(times: np.ndarray, leads: _Leads, reference: _Reference, second: int) -> int:
    """The ticks by which one lane's clock is ahead of the reference's; 0 unless that is sure."""
    step = reference.step
    ends_ahead = _ends(times) - _ends(reference.times)
    first_ahead = int(times.min() - reference.times.min())
    last_ahead = int(times.max() - reference.times.max())

    # Take the median, as frames next to a tick, or to a gap in the reference, are further off.
    error = _median(leads.seconds) * second
    shows_error = leads.seconds * second == error
    fraction_showing = shows_error.mean()
    fraction_of_second = _median(leads.ticks[shows_error] - error)
    if _SLOW_FRAME_RATE * step >= second:
        # With frames this long the leads can be a second off, so let the ends choose.
        choices = error + second * np.array([-1, 0, 1])
        misfit = np.abs(ends_ahead - choices[:, None]).sum(axis=1)
        error = int(choices[misfit.argmin()])
    elif first_ahead == last_ahead and first_ahead % second == 0:
        # Lanes that come in long blocks have no neighbours to go by, but their ends can agree.
        error = first_ahead
        fraction_of_second = 0
        fraction_showing = 1.0

    # A lag of some seconds is conceivable, so a small error must be exact: but for it, the
    # reference's next frame must be of the same time step, or of one beside that.
    is_exact = fraction_of_second in (-step, 0, step) and fraction_showing > limits.MAJORITY
    is_too_large_for_lag = abs(error) > limits.LONGEST_LAG_SECONDS * second
    is_common = fraction_showing > _COMMON_FRACTION
    is_steady = is_exact or (is_too_large_for_lag and is_common)
    ends_show_it = np.abs(ends_ahead - error).max() < _END_TOLERANCE * abs(error)
    exceeds_disorder = abs(error) >= limits.LEAST_CLOCK_ERROR_NSLOT * step
    if is_steady and ends_show_it and exceeds_disorder:
        return error
    return 0


def _lane_with_right_clock(corrected: np.ndarray, lane: np.ndarray, errors: np.ndarray) -> int:
    """A lane whose clock most share.  ``corrected`` has each frame's time, less its lane's error.

    In a tie, it is the lane that comes first in the first time step that has most lanes.  The
    file's very first frame would not do, as that depends on where the file was cut.
    """
    values, votes = np.unique(errors, return_counts=True)
    has_most_votes = np.isin(errors, values[votes == votes.max()])
    rows = np.flatnonzero(has_most_votes[lane])

    _, without_repeats = np.unique(numbered(corrected[rows], lane[rows]), return_index=True)
    rows = rows[np.sort(without_repeats)]
    _, first_of_step, nlane = np.unique(corrected[rows], return_index=True, return_counts=True)
    return int(lane[rows[first_of_step[nlane.argmax()]]])


def _only_lags(corrected: np.ndarray, lane: np.ndarray, suspect: int) -> bool:
    """Whether a lane, with its error taken off, would still begin and end apart from all others.

    Then it lags by whole seconds and a little, in a file that was cut from a longer one.
    """
    ends = np.array([(corrected[rows].min(), corrected[rows].max()) for rows in groups(lane)])
    ends_of_others = np.delete(ends, suspect, axis=0)
    is_earlier = (ends[suspect] < ends_of_others).all()
    is_later = (ends[suspect] > ends_of_others).all()
    # A cut within a time step, as in 2 3 | 0 1 2 3 | 0 1, makes the lowest lane begin and end late,
    # and the highest early.  That is no lag.
    is_lowest = suspect == 0
    is_highest = suspect == lane.max()
    return bool((is_earlier and not is_highest) or (is_later and not is_lowest))


def _median(values: np.ndarray) -> int:
    """Unlike NumPy's, this is always one of the values, and exact."""
    return int(np.sort(values)[len(values) // 2])


def _ends(times: np.ndarray) -> np.ndarray:
    """The first and last time, but for a frame or two at each end, whose headers may be bad."""
    nskipped = min((len(times) - 1) // (limits.RIVAL_RATIO + 1), limits.RARE_NFRAME - 1)
    return np.sort(times)[[nskipped, -1 - nskipped]].astype(float)
