"""Finding the frame rate where headers do not give it, or may be wrong."""

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from .clock import COUNTED_SECOND, NEAR
from .errors import MissingOptionError, Note
from .table import Runs
from .times import to_quantity


@dataclass(frozen=True)
class Ticks:
    """What the frame numbers say about the frame rate."""

    least: int
    """One more than the highest credible frame number."""
    witnessed: int
    """How many seconds were seen to end on that number."""
    crossed: bool
    """Whether the end of any second was seen."""


def count_ticks(
    runs: Runs, in_order: np.ndarray, seen: tuple[np.ndarray, np.ndarray], stride: int
) -> Ticks:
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
