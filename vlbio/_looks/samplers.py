"""Whether a sampler is set well, by the statistics of its samples."""

from typing import Any, NamedTuple

import numpy as np

MOST_COUNTED_BITS = 4
"""Up to which the samples at each level are counted."""

_HIGH_SHARE = 0.15, 0.55  # of two-bit samples; the best is 0.36, and these cost 2% of sensitivity
_LEAST_STEPS = 1  # of scatter, below which rounding adds a twelfth to the noise
_MOST_OF_RANGE = 0.27  # of scatter, beyond which 6% of noise is clipped
_MOST_OFFSET = 0.15  # of the scatter; for one bit that is 57% of one sign
_SIGMAS = 4  # by which a limit must be passed, so that a short look marks nothing by chance


class Findings(NamedTuple):
    """For each value of a sample."""

    nsample: np.ndarray
    means: np.ndarray
    """By (value, part)."""
    power: np.ndarray
    fractions: np.ndarray | None
    samplers: np.ndarray


def judge_counts(layout: Any, counts: np.ndarray, levels: np.ndarray) -> Findings:
    """Return what follows from counts by (value, part, level), for levels that ascend."""
    count, levels = counts[:, 0].sum(axis=-1), levels.astype(float)
    fractions = _ratio(counts.sum(axis=1), counts.shape[1] * count[:, None])
    return judge_sums(layout, count, counts @ levels, counts @ levels**2, fractions)


def judge_sums(
    layout: Any, count: np.ndarray, sums: np.ndarray, squares: np.ndarray, fractions: Any
) -> Findings:
    """Return what follows from the sums, and the sums of squares, by (value, part)."""
    means, power = _ratio(sums, count[:, None]), _ratio(squares.sum(axis=1), count)
    return Findings(
        count, means, power, fractions, _verdicts(layout, count, means, power, fractions)
    )


def _ratio(sums: np.ndarray, count: np.ndarray) -> np.ndarray:
    return np.asarray(sums / np.where(count > 0, count, np.nan))


def _verdicts(
    layout: Any, count: np.ndarray, means: np.ndarray, power: np.ndarray, fractions: Any
) -> np.ndarray:
    """A word on each sampler, from its moments and for few bits its fractions."""
    levels, npart = layout.coding.levels, means.shape[1]
    scatter = np.sqrt(np.maximum(power - (means**2).sum(axis=1), 0) / npart)
    chance = _SIGMAS / np.sqrt(np.maximum(count, 1))
    is_weak = is_strong = is_offset = np.zeros(len(count), bool)
    if not (levels.floating or layout.coding.scaling):
        ends = levels.decode(np.array([0, (1 << levels.bits) - 1], np.uint32) ^ levels._flip)
        ends = ends if levels.values is None else np.sort(levels.table)[[0, -1]]
        step = float(np.ptp(ends)) / ((1 << levels.bits) - 1)
        # Samplers of many bits are centred on zero, or on half a step below it.
        leeway = step / 2 * (levels.bits > 2)
        offset = np.abs(means - float(np.mean(ends))).max(axis=1) - leeway
        is_offset = offset > (_MOST_OFFSET + chance) * scatter
        if levels.bits == 2 and fractions is not None:
            high = fractions[:, 0] + fractions[:, -1]
            is_weak, is_strong = (
                high < _HIGH_SHARE[0] - chance / 2,
                high > _HIGH_SHARE[1] + chance / 2,
            )
        elif levels.bits > 2:
            is_weak = scatter * (1 + chance) < _LEAST_STEPS * step
            is_strong = scatter * (1 - chance) > _MOST_OF_RANGE * step * (1 << levels.bits)
    is_constant = scatter**2 <= np.finfo(np.float32).eps * power
    marks = {
        "no data": count == 0,
        "too few": chance >= 1,
        "constant": is_constant,
        "too weak": is_weak,
        "too strong": is_strong,
        "offset": is_offset,
    }
    return np.select(list(marks.values()), list(marks), "ok")
