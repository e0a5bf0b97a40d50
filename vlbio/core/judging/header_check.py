"""Deciding which of the frames that a scan found are accepted: rules 2 and 3 of `rules`.

One flipped bit can give a header another thread, set-up or year.  Taken at its word, it would add a
thread or a segment, or make the recording years long.  So before any of that is settled, we:

1. correct the times of lanes whose clocks are wrong throughout, or those would all be rejected;
2. reject headers that the recorder marked as invalid and that fit in nowhere;
3. reject a rare set-up, lane or state that no frame nearby confirms (rule 2);
4. reject a time that is far from all others (rule 3).

A *series* is the frames of one set-up, lane and state: what will be one lane of one segment.
"""

import dataclasses
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .. import limits
from ..model.clock import COUNTED_SECOND, Clock, split_counted
from ..model.tables import (
    Flag,
    Frames,
    Grouping,
    Runs,
    changes,
    digest,
    distinct,
    groups,
    numbered,
    series_columns,
    setup_columns,
    varying,
)
from ..scanning.scanner import Scanner
from . import rules
from .clock_steps import ClockSteps, find_clock_steps
from .lane_clocks import clock_errors
from .ticks import Seconds, find_seconds

Seen = tuple[np.ndarray, np.ndarray]
"""Where the ranges of bytes that were scanned begin, and where they end; ascending."""


class CheckedFrames(NamedTuple):
    """Some frames, and what checking them has shown."""

    frames: Frames
    """With the errors of lanes' clocks taken off their times."""
    series: Grouping
    accepted: np.ndarray
    """For each frame, whether it is."""
    seconds: Seconds
    clock_steps: ClockSteps

    @property
    def is_in_order(self) -> bool:
        """Whether no accepted frame comes after a later one, of any lane."""
        time = self.frames.time[self.accepted]
        return bool((time[1:] >= time[:-1]).all())

    def runs(self, rows: np.ndarray) -> Runs:
        """Return the runs that some of the frames make."""
        return Runs.of(self.frames[rows], self.series.of_rows(rows))


@dataclass
class HeaderCheck:
    """Checks a file's frames, all at once or part after part."""

    scanner: Scanner
    known_steps: ClockSteps = field(default_factory=lambda: ClockSteps.join([]))
    """Steps of clocks that an earlier pass has found in the file."""
    clock_errors: dict[tuple[int, int], dict[int, int]] = field(default_factory=dict)
    """By kind and set-up, the ticks by which the clocks of some lanes are off."""
    _known_series: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    """The `digest` of each series that earlier parts of the file have confirmed."""
    _known_times: dict[int, tuple[int, int]] = field(default_factory=dict)
    """By the `digest` of a set-up, the first and last time that earlier parts have shown."""

    def __post_init__(self) -> None:
        parser = self.scanner.parser
        self.ticks_per_second = parser.ticks_per_second
        self.counted = parser.counted
        self.frames_per_second = parser.frames_per_second

    def __call__(self, frames: Frames, seen: Seen) -> CheckedFrames:
        """Check frames that are in file order; what earlier calls have shown is taken as known."""
        accepted = np.zeros(len(frames), bool)
        seconds = Seconds.join([])
        if not len(frames):
            by_lane = Grouping.by(frames.lane)
            return CheckedFrames(frames, by_lane, accepted, seconds, ClockSteps.join([]))

        clock_steps = self._clock_steps(frames, seen)
        frames = self._with_clocks_aligned(frames, clock_steps)
        setup = numbered(*setup_columns(frames, frames.time))
        by_series = Grouping.by(setup, frames.lane, _with_states_known(frames).state)

        rows = np.flatnonzero(self._has_real_header(frames, by_series))
        rows = rows[~self._unconfirmed(frames[rows], setup[rows])]
        for of_setup in groups(setup[rows]):
            own = rows[of_setup]
            accepted[own] = self._has_sound_time(frames[own], by_series.number[own], seen)

        kept = frames[accepted]
        kept_series = by_series.of_rows(accepted)
        first_of_each = kept[kept_series.order[kept_series.fresh]]
        self._known_series = distinct(np.append(self._known_series, _series_of(first_of_each)))
        if self.counted and len(kept):
            seconds = find_seconds(kept, kept_series, seen)
        return CheckedFrames(frames, by_series, accepted, seconds, clock_steps)

    def _clock_steps(self, frames: Frames, seen: Seen) -> ClockSteps:
        """Where the clock of one lane steps while those of others run on."""
        found = []
        frames = frames[(frames.flag != Flag.MARKED) & (frames.step != 0)]
        for rows in groups(frames.kind, frames.setup, frames.step):
            own = frames[rows]
            # If one clock steps, the lanes' times can no longer be in order.
            if not (own.time[1:] >= own.time[:-1]).all():
                slot, _ = self._rough_clock(own).slots(own.time)
                found.append(find_clock_steps(own, slot, seen[0]))
        return ClockSteps.join(found)

    def _with_clocks_aligned(self, frames: Frames, clock_steps: ClockSteps) -> Frames:
        """The frames, with constant errors of their lanes' clocks taken off their times."""
        steps = ClockSteps.join([self.known_steps, clock_steps.located()])
        time = frames.time
        for rows in groups(frames.kind, frames.setup):
            key = int(frames.kind[rows[0]]), int(frames.setup[rows[0]])
            if key not in self.clock_errors and len(rows) > limits.RARE_NFRAME:
                own = frames[rows]
                # A clock that steps has no constant error, and is no measure for the others.
                is_steady = ~np.isin(own.lane, steps.of_setup(*key).lane)
                own = own[is_steady & (own.flag != Flag.MARKED)]
                self.clock_errors[key] = clock_errors(
                    own, self.ticks_per_second, self.scanner.source
                )
            if errors := self.clock_errors.get(key):
                lanes, which = np.unique(frames.lane[rows], return_inverse=True)
                error_of_lane = np.array([errors.get(lane, 0) for lane in lanes.tolist()])
                time = time.copy()
                time[rows] -= error_of_lane[which]
        return dataclasses.replace(frames, time=time)

    def _has_real_header(self, frames: Frames, by_series: Grouping) -> np.ndarray:
        """Which headers mean something: a recorder may put junk in one that it marks as invalid.

        Such a header counts if it carries on its lane, or has the time of the frame next to it.
        """
        is_real = frames.flag != Flag.MARKED
        if is_real.all():
            return is_real

        series, order, starts_series = by_series
        time = frames.time[order]
        nslot = np.diff(time) // np.maximum(frames.step[order[1:]], 1)
        if self.counted:  # the rate is not known yet, so suppose that a second ended just there
            second, number = split_counted(time)
            nslot = np.where(np.diff(second) == 1, number[1:] + 1, nslot)
        carries_on = ~starts_series[1:] & (nslot != 0) & (np.abs(nslot) <= limits.NEAR_NSLOT)
        is_real[order[1:]] |= carries_on
        is_real[order[:-1]] |= carries_on

        is_simultaneous = (np.diff(frames.time) == 0) & (np.diff(series) != 0)
        is_real[1:] |= is_simultaneous
        is_real[:-1] |= is_simultaneous
        if not is_real.any():  # then these headers are all that we have to go by
            return ~is_real
        return is_real

    def _unconfirmed(self, frames: Frames, setup: np.ndarray) -> np.ndarray:
        """Rule 2, for set-ups, for the lanes of each set-up, and for the states of each lane."""
        slot = frames.time // np.maximum(frames.step, 1)
        if self.counted:
            slot, _ = self._rough_clock(frames).slots(frames.time)

        found = rules.unconfirmed(setup, slot)
        # A restart can put the times on another grid, but that makes no lane a new one.
        for rows in groups(frames.kind, frames.setup, frames.step):
            found[rows] |= rules.unconfirmed(numbered(frames.lane[rows]), slot[rows])
        if varying(frames.state):
            for rows in groups(setup, frames.lane):
                state = frames.state[rows]
                is_stated = state != 0
                found[rows] |= is_stated & rules.unconfirmed(numbered(state), slot[rows])

        is_known = np.isin(_series_of(frames[found]), self._known_series)
        found[found] = ~is_known
        return found

    def _has_sound_time(self, frames: Frames, series: np.ndarray, seen: Seen) -> np.ndarray:
        """Rule 3: for each frame of one set-up, whether its time is accepted."""
        is_in_order = rules.step_around(frames.time, series) == 0
        clock = self._rough_clock(frames[is_in_order])
        slot, is_on_grid = clock.slots(frames.time)
        key = int(digest(setup_columns(frames[:1], frames.time[:1]))[0])
        known = self._known_extent(key, clock)

        is_sound = np.ones(len(frames), bool)
        if not is_in_order.all():
            is_alone = ~is_in_order & rules.alone_in_a_hole(slot, series)
            if known is not None:  # its neighbours in time may be in an earlier part of the file
                is_alone &= (slot < known[0]) | (slot > known[1])
            is_misplaced = ~is_in_order & rules.in_place_of_another(slot, series)
            moves_an_end = rules.beyond(slot, slot[~is_alone & ~is_misplaced], known)
            raises_rate = np.zeros(len(frames), bool)
            if self.counted:
                raises_rate = ~is_on_grid  # its number is beyond the end of a second
            is_sound = ~is_alone & ~(is_misplaced & (moves_an_end | raises_rate))

        # Rule 3 again: a few frames long before or after all others, as left in a buffer.
        slots_per_second = clock.per_second or self.ticks_per_second / clock.step
        most = max(limits.STALE_SECONDS * slots_per_second, limits.STALE_NSLOT)
        probe_begins, _ = seen
        probe = probe_begins.searchsorted(frames.begin[is_sound], "right")  # its number, by frame
        is_far = rules.far_outside(slot[is_sound], limits.NEAR_NSLOT, most, known, probe)
        is_sound[is_sound] = ~is_far

        times = frames.time[is_sound]
        if key in self._known_times:
            times = np.append(times, self._known_times[key])
        self._known_times[key] = int(times.min()), int(times.max())
        return is_sound

    def _known_extent(self, key: int, clock: Clock) -> rules.Extent | None:
        """The first and last slot that earlier parts of the file have shown for a set-up."""
        if key not in self._known_times:
            return None
        slots, _ = clock.slots(np.array(self._known_times[key]))
        return int(slots[0]), int(slots[1])

    def _rough_clock(self, frames: Frames) -> Clock:
        """A clock that tells near from far among some frames, before their rate is settled."""
        origin = int(frames.time[0])
        if not self.counted:
            # Without a step, all that can be told is which frames are simultaneous.
            return Clock(origin, int(frames.step[0]) or self.ticks_per_second)
        if self.frames_per_second:
            return Clock(origin, 1, self.frames_per_second)
        second, number = split_counted(frames.time)
        if np.ptp(second) == 0:  # within one second, the rate does not matter
            return Clock(origin, 1, COUNTED_SECOND)
        return Clock(origin, 1, rules.highest_number(number) + 1)


def _with_states_known(frames: Frames) -> Frames:
    """Give a frame that does not tell its state that of the one before it in its lane."""
    if frames.state.all() or not frames.state.any():
        return frames
    order = np.lexsort([frames.lane, frames.setup, frames.kind])
    starts_lane = changes([frames.lane[order]], len(order))
    keeps_own = starts_lane | (frames.state[order] != 0)
    latest_with_own = np.maximum.accumulate(np.where(keeps_own, np.arange(len(order)), 0))
    state = np.empty_like(frames.state)
    state[order] = frames.state[order[latest_with_own]]
    return dataclasses.replace(frames, state=state)


def _series_of(frames: Frames) -> np.ndarray:
    """For each frame, a number for its series that is the same in every part of the file."""
    return digest(series_columns(frames, frames.time))
