"""Settling the sample rate, where headers do not give it or may be wrong.

There can be three sources: the caller, a header, and the frame numbers at the ends of seconds
(`ticks`).  The caller always wins.  A header wins unless the frame numbers refute it.  If it gives
8000 frames a second, then a frame number 9000 refutes it, and so do seconds that all end on 3999.
Seconds that end on 7990 do not, as they may have lost their last frames.  Whenever the sources
disagree, there is a warning.
"""

from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from .. import limits
from ..errors import MissingOptionError, Note
from ..model.clock import COUNTED_SECOND
from ..model.segment import Ticks
from ..times import to_quantity

_NFREQUENT = 8  # gaps worth trying as a step


def settle_frame_rate(
    ticks: Ticks,
    nsample: int,
    given: Fraction | None,
    stated: Fraction | None,
    notes: list[Note],
    witness: str = "the header",
) -> Fraction:
    """Return the sample rate in Hz, for frames of ``nsample``, and add any warnings to ``notes``.

    The caller has ``given`` a rate, and the ``witness`` has ``stated`` one; either may be `None`.
    """
    why_unknown = "the headers give none"
    if stated is not None and (stated <= 0 or stated % nsample):
        text = f"it does not fill a second with whole frames of {nsample} samples"
        notes.append(Note(f"ignored {witness}'s sample rate, {to_quantity(stated)}: {text}"))
        why_unknown = f"{witness} gives {to_quantity(stated)}, but {text}"
        stated = None

    if given is not None:
        if given % nsample or given // nsample > COUNTED_SECOND:
            raise ValueError(
                f"sample_rate={to_quantity(given)} does not fill a second with whole frames of "
                f"{nsample} samples"
            )
        rate = given
        basis = "sample_rate="
    elif stated is not None and _header_stands(stated / nsample, ticks):
        rate = stated
        basis = witness
    elif ticks.crossed:
        rate = Fraction(ticks.likely * nsample)
        basis = "the second ticks"
        if stated is None:  # otherwise there is the warning below
            notes += _doubts(rate, ticks)
    else:
        if stated is not None:
            why_unknown = f"{witness} gives {to_quantity(stated)}"
            why_unknown += f", but frame number {ticks.least - 1} occurs"
        why_unknown += ", and no second ends within the file"
        raise MissingOptionError({"sample_rate": why_unknown})

    others = []
    if stated is not None and stated != rate:
        others.append(f"{witness} gives {to_quantity(stated)}")
    if not _fits(rate / nsample, ticks):
        at_least = "" if ticks.settled else "at least "
        others.append(f"the frame numbers give {at_least}{to_quantity(ticks.least * nsample)}")
    if others:
        text = f"using {to_quantity(rate)} from {basis}, but {' and '.join(others)}"
        notes.append(Note(f"sample rates disagree: {text}; sample_rate= overrides"))
    return rate


def _fits(per_second: Fraction, ticks: Ticks) -> bool:
    """Whether the ticks allow a frame rate; the last frames of a second may have been lost."""
    if per_second < ticks.least or ticks.settled:
        return per_second in (ticks.least, ticks.likely)
    if not ticks.witnessed:
        return True
    return ticks.likely > per_second * (1 - limits.LOSS_AT_ONE_TICK)


def _header_stands(per_second: Fraction, ticks: Ticks) -> bool:
    """Whether a header's frame rate is to be used, if need be with a warning."""
    if _fits(per_second, ticks):
        return True
    if per_second < ticks.least:
        return False
    if per_second - ticks.least <= per_second * limits.LOSS_AT_TICKS:
        return True
    # One second can end early through a gap or a step of the clock.  It outweighs the header only
    # if that is wrong in the usual way, by a whole factor.
    is_multiple = per_second % ticks.likely == 0
    return not (ticks.settled or is_multiple)


def _doubts(rate: Fraction, ticks: Ticks) -> list[Note]:
    """What to say of a rate that rests on the ticks alone."""
    megahertz = rate / 10**6
    # Loss at a tick will hardly leave just the power of two that recorders use.
    is_usual = megahertz.denominator == 1 and megahertz.numerator.bit_count() == 1
    if ticks.settled or (ticks.witnessed and is_usual):
        return []
    if ticks.witnessed:
        why = "only one second was seen to end on its highest frame number"
    else:
        why = "frames are lost, or the clock steps, at every second tick seen"
    text = f"{why}, so the sample rate may be higher than {to_quantity(rate)}"
    return [Note(f"{text}; sample_rate= settles it", damage=not ticks.witnessed)]


def common_step(gaps: np.ndarray, candidates: Iterable[int]) -> int:
    """Find the time from one frame to the next, when frames may be lost.

    Parameters
    ----------
    gaps : array of int
        Between successive distinct times.
    candidates : iterable of int
        The steps that are possible.

    Returns
    -------
    int
        The largest of those that divide nearly as many gaps as any; 0 if none does.
    """
    values, counts = np.unique(gaps, return_counts=True)
    divides = {int(step): values % step == 0 for step in candidates}
    is_possible = np.zeros(len(values), bool)
    for fits in divides.values():
        is_possible |= fits
    if not is_possible.any():
        return 0

    # A bad header makes long gaps, which some smaller step may divide by chance.
    shortest = values[is_possible][0]
    can_vote = values // limits.NEAR_NSLOT <= shortest
    votes = {step: counts[fits & can_vote].sum() for step, fits in divides.items()}
    most = max(votes.values())
    # Half the true step divides every gap that it does, so of the good ones take the largest.
    good = [step for step, count in votes.items() if (most - count) * limits.RIVAL_RATIO < count]
    return max(good)


def commonest_values(gaps: np.ndarray, least: int) -> list[int]:
    """Pick out the values that recur most.

    Parameters
    ----------
    gaps : array of int
    least : int
        How often a value must occur.

    Returns
    -------
    list of int
        Up to eight, the commonest first.
    """
    values, counts = np.unique(gaps, return_counts=True)
    order = np.argsort(-counts, kind="stable")[:_NFREQUENT]
    return list(values[order][counts[order] >= least].tolist())
