"""Finding the frame rate where headers do not give it, or may be wrong."""

from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from ..errors import MissingOptionError, Note
from ..model.clock import COUNTED_SECOND, NEAR
from ..model.segment import Ticks
from ..model.tables import MARKED, Runs, groups
from ..times import to_quantity
from .credibility import in_file_order

Seen = tuple[np.ndarray, np.ndarray]
"""The byte ranges that were scanned."""


def _ends_of_seconds(runs: Runs, seen: Seen, stride: int) -> tuple[np.ndarray, np.ndarray]:
    """Which runs are their lane's last before a later second; and before frame 0 of the next."""
    order = np.lexsort([runs.last, runs.lane])
    this, after = runs[order[:-1]], runs[order[1:]]
    stretch = np.searchsorted(seen[0], [this.end - stride, after.begin], "right")
    second = this.last // COUNTED_SECOND
    ended, clean = np.zeros((2, len(runs)), bool)
    ended[order[:-1]] = (
        (this.lane == after.lane)
        & (stretch[0] >= stretch[1])
        & (after.first // COUNTED_SECOND > second)
    )
    clean[order[:-1]] = after.first == (second + 1) * COUNTED_SECOND
    return ended, ended & clean


def count_ticks(runs: Runs, seen: Seen, stride: int) -> Ticks:
    """Weigh the frame numbers of a set-up."""
    # A frame marked as bad may have a junk header, unless it is one of a run.
    regular = (runs.flag != MARKED) | (runs.last > runs.first)
    runs = runs[regular] if regular.any() else runs
    in_order, lone = in_file_order(runs)[0], runs.last == runs.first
    second, number = np.divmod(runs.last, COUNTED_SECOND)
    values, counts = np.unique(number, return_counts=True)
    credible = ~lone | np.isin(number, values[counts > 1])
    if not credible.any():
        credible = in_order | ~in_order.any()
    top = int(number[credible].max())
    clean = _ends_of_seconds(runs[credible], seen, stride)[1]
    if len(np.unique(second[credible][clean & (number[credible] == top)])) < 2:
        # Unless two seconds agree, a lone frame just beyond may be the true last one.
        credible |= (in_order & (number <= top + NEAR)) | (number == top + 1)
        top = int(number[credible].max())
    highest = np.flatnonzero(number == top)
    if len(highest) == 1 and runs.begin[highest] < runs.head[highest]:
        # A wild number can extend a run; it shows by coming first in the file.
        top -= bool((_ends_of_seconds(runs, seen, stride)[1] & (number == top - 1)).any())
    vouched = (number <= top) & (~lone | in_order)
    ended, clean = _ends_of_seconds(runs[vouched], seen, stride)
    witnessed = len(np.unique(second[vouched][clean & (number[vouched] == top)]))
    return Ticks(top + 1, witnessed, bool(ended.any()))


def by_frame_rate(runs: Runs, seen: Seen, stride: int) -> np.ndarray:
    """Number the runs by frame rate, where that changes or differs between lanes.

    Seconds that end early could as well have lost frames, so it takes two seconds in a row at each
    rate, and one rate that is a multiple of the other.
    """
    second, number = np.divmod(runs.last, COUNTED_SECOND)
    clean = np.flatnonzero(_ends_of_seconds(runs, seen, stride)[1])
    clean = clean[np.lexsort([second[clean], runs.lane[clean]])]
    settled = clean[1:][(np.diff(number[clean]) == 0) & (np.diff(runs.lane[clean]) == 0)]
    rates = np.unique(number[settled] + 1)
    if len(rates) < 2 or (rates[1:] % rates[:-1]).any():
        return np.zeros(len(runs), np.int64)
    result = np.full(len(runs), rates[-1])
    for rows in groups(runs.lane):
        own = settled[runs.lane[settled] == runs.lane[rows[0]]]
        if len(own):
            # Each second takes the rate of the next that is settled, if its frames fit that.
            after = np.searchsorted(second[own], second[rows]).clip(max=len(own) - 1)
            late, early = number[own[after]] + 1, number[own[np.maximum(after - 1, 0)]] + 1
            is_early = (number[rows] + 1 == early) & (second[rows] < second[own[after]])
            result[rows] = np.where((number[rows] >= late) | is_early, early, late)
    return result


def settle_frame_rate(
    ticks: Ticks, nsample: int, given: Fraction | None, stated: Fraction | None, notes: list[Note]
) -> Fraction:
    """Choose the sample rate: the caller's, else that of the second ticks, else the header's."""
    counted = Fraction(ticks.least * nsample)
    if stated is not None and (stated <= 0 or stated % nsample):
        notes.append(
            Note(
                f"ignored the header's sample rate, {to_quantity(stated)}: it does not "
                f"fill a second with whole frames of {nsample} samples"
            )
        )
        stated = None

    def fits(rate: Fraction) -> bool:
        """Whether the ticks allow a rate; the last frames of a second may have been lost."""
        if rate < counted or (ticks.witnessed > 1 and rate > counted):
            return False
        return not ticks.witnessed or 5 * counted > 3 * rate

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
        if not ticks.witnessed:
            text = (
                "frames are lost at every second tick seen, so the sample rate may be higher "
                f"than {to_quantity(rate)}"
            )
            notes.append(Note(f"{text}; sample_rate= overrides", damage=True))
    else:
        why = (
            "the headers give none"
            if stated is None
            else (
                f"the headers give {to_quantity(stated)}, but frame number {ticks.least - 1} occurs"
            )
        )
        raise MissingOptionError({"sample_rate": f"{why}, and no second ends within the file"})
    others = (
        [f"the header gives {to_quantity(stated)}"] if stated not in (None, rate) and stated else []
    )
    if not fits(rate):
        at_least = "" if ticks.witnessed > 1 else "at least "
        others.append(f"the frame numbers give {at_least}{to_quantity(counted)}")
    if others:
        notes.append(
            Note(
                f"sample rates disagree: using {to_quantity(rate)} from {basis}, but "
                f"{' and '.join(others)}; sample_rate= overrides"
            )
        )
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
