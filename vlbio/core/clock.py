"""From the times in headers to numbered slots."""

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from .errors import MissingOptionError, Note
from .table import Frames, Runs, changes, running_max
from .times import to_quantity

COUNTED_SECOND = 1 << 24
"""Where headers count frames in each second, a time is ``second * COUNTED_SECOND + frame``."""
NEAR = 16
"""Frames this many slots apart or fewer vouch for each other's times."""


@dataclass(frozen=True)
class Clock:
    """Slots that are ``step`` ticks long, or of which a second has ``per_second``."""

    origin: int
    step: int
    per_second: int | None = None

    def slots(self, times: Any) -> tuple[Any, Any]:
        """Return the slot of each time, and whether the time is exactly that of the slot."""
        if self.per_second is None:
            slot, rest = divmod(times - self.origin, self.step)
            return slot, rest == 0
        second, frame = divmod(self.origin, COUNTED_SECOND)
        number = times & COUNTED_SECOND - 1
        slot = ((times >> 24) - second) * self.per_second + (number - frame)
        return slot, number < self.per_second

    def times(self, slots: Any) -> Any:
        """Undo `slots`."""
        if self.per_second is None:
            return self.origin + slots * self.step
        second, frame = divmod(self.origin, COUNTED_SECOND)
        later, number = divmod(slots + frame, self.per_second)
        return (second + later) * COUNTED_SECOND + number


@dataclass(frozen=True)
class Ticks:
    """What the frame numbers say about the frame rate."""

    least: int
    """One more than the highest credible frame number."""
    witnessed: int
    """How many seconds were seen to end on that number."""
    crossed: bool
    """Whether the end of any second was seen."""


def count_ticks(runs: Runs, in_order: np.ndarray, seen: tuple[np.ndarray, np.ndarray], stride: int) -> Ticks:
    """Weigh the frame numbers of a set-up; ``seen`` are the byte ranges that were scanned."""
    second, number = np.divmod(runs.last, COUNTED_SECOND)
    values, counts = np.unique(number, return_counts=True)
    shared = np.isin(number, values[counts > 1]) | np.isin(number - 1, values)
    credible = (runs.last > runs.first) | shared
    if credible.any():
        credible |= in_order & (number <= number[credible].max() + NEAR)
    else:
        credible = in_order | ~in_order.any()
    top = int(number[credible].max())

    # A second is seen to end if a later one begins in the same stretch of scanned bytes.
    vouched = credible & ((runs.last > runs.first) | in_order)
    second, number, runs = second[vouched], number[vouched], runs[vouched]
    latest = np.full(len(seen[0]) + 1, np.iinfo(np.int64).min)
    np.maximum.at(latest, np.searchsorted(seen[0], runs.begin, "right"), second)
    ended = latest[np.searchsorted(seen[0], runs.end - stride, "right")] > second
    return Ticks(top + 1, len(np.unique(second[ended & (number == top)])), bool(ended.any()))


def settle_frame_rate(
    ticks: Ticks, nsample: int, given: Fraction | None, stated: Fraction | None, notes: list[Note]
) -> Fraction:
    """Choose the sample rate: the caller's, else that of the second ticks, else the header's."""
    counted = Fraction(ticks.least * nsample)
    if stated is not None and (stated <= 0 or stated % nsample):
        notes.append(Note(f"ignored the header's sample rate, {to_quantity(stated)}: it does not "
                          f"fill a second with whole frames of {nsample} samples"))  # fmt: skip
        stated = None

    def fits(rate: Fraction) -> bool:
        """Whether the ticks allow a rate; the last frames of a second may have been lost."""
        if rate < counted or (ticks.witnessed > 1 and rate > counted):
            return False
        return not ticks.crossed or 5 * counted > 3 * rate

    if given is not None:
        if given % nsample or given // nsample > COUNTED_SECOND:
            raise ValueError(
                f"sample_rate={to_quantity(given)} does not fill a second with whole frames of "
                f"{nsample} samples"
            )
        rate, basis = given, "sample_rate="
    elif stated is not None and (fits(stated) or 0 < stated - counted <= stated / 10):
        rate, basis = stated, "the header"
    elif ticks.crossed:
        rate, basis = counted, "the second ticks"
    else:
        why = "the headers give none" if stated is None else (
            f"the headers give {to_quantity(stated)}, but frame number {ticks.least - 1} occurs"
        )  # fmt: skip
        raise MissingOptionError({"sample_rate": f"{why}, and no second ends within the file"})
    others = (
        [f"the header gives {to_quantity(stated)}"] if stated not in (None, rate) and stated else []
    )
    if not fits(rate):
        at_least = "" if ticks.witnessed > 1 else "at least "
        others.append(f"the frame numbers give {at_least}{to_quantity(counted)}")
    if others:
        notes.append(Note(f"sample rates disagree: using {to_quantity(rate)} from {basis}, but "
                          f"{' and '.join(others)}; sample_rate= overrides"))  # fmt: skip
    return rate


def common_step(gaps: np.ndarray, candidates: Iterable[int]) -> int:
    """Return the largest of the steps that divide the most gaps between times; 0 if none does."""
    values, counts = np.unique(gaps, return_counts=True)
    divides = {int(step): values % step == 0 for step in candidates}
    possible = values[np.any([np.zeros(len(values), bool), *divides.values()], axis=0)]
    if not len(possible):
        return 0
    # A wild time makes long gaps, which some smaller step may divide by chance.
    counts = counts * (values // NEAR <= possible[0])
    return max(divides, key=lambda step: (counts[divides[step]].sum(), step))


def frequent(gaps: np.ndarray, least: int) -> list[int]:
    """Return up to eight of the commonest gaps that occur ``least`` times or more."""
    values, counts = np.unique(gaps, return_counts=True)
    order = np.argsort(-counts, kind="stable")[:8]
    return list(values[order][counts[order] >= least].tolist())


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
    # A lag of about a second is conceivable, so a small error must be exact.
    seconds[(np.abs(seconds) <= 2) & (np.abs(offset - seconds * second) > 2 * step)] = 0

    errors = np.zeros(len(lanes), np.int64)
    for suspect in np.flatnonzero((np.bincount(lane, seconds != 0) > counts / 2) & (counts > 1)):
        own = np.flatnonzero(lane == suspect)
        if own[0] > rows[-1] or own[-1] < rows[0]:
            continue
        # Frames next to a tick, or to a gap in the other lane, are a few seconds further off.
        error = int(np.sort(seconds[own])[len(own) // 2]) * second
        ends = _ends(frames.time[own]) - _ends(times)
        steady = (seconds[own] * second == error).mean() > (
            0.5 if abs(error) <= 60 * second else 0.3
        )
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
