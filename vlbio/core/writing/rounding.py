"""Noticing when rounding destroys the signal that a writer is given.

Noise of 0.01 becomes zeros in a format whose step is 1, and nothing else would tell.  So now and
then some of the values are rounded once more, here, and compared with the result.  The share of the
signal that is kept is the square of their correlation.  For noise that is 0.64 with one bit, 0.88
with two bits that are well set, and 0.41 with many bits if the noise is only 0.3 of a step.
"""

import numpy as np

from ...codecs import Levels
from ..errors import plural
from .scaling import codes_for, is_in_range

_LOOK_NVALUE = 1 << 14  # looked at in one go
_MOST_NCOLUMN = 2048  # of the values in a sample; of more, only some are looked at
_MOST_BETWEEN_LOOKS = 1 << 26  # values; looking then takes under 1% of the time
_LEAST_NROW = 32  # fewer values in a channel prove nothing
_LEAST_KEPT = 0.5  # of the signal
_DUST = 1e-10  # a smaller share of the power is the rounding of a calculation, and no signal


class RoundingWatch:
    """Compares a sample of the values that are written with what they are rounded to."""

    def __init__(self, levels: Levels) -> None:
        self._levels = levels
        self._nvalue = 0  # written so far
        self._next_look = 0
        self._sums = np.zeros((6, 1))
        """For each channel: the count, and the sums of x, x², r, r² and xr, for x rounded to r."""

    def offer(self, values: np.ndarray) -> bool:
        """Take note of values by (sample, value), and return whether they were looked at."""
        self._nvalue += values.size
        if self._levels.floating or self._nvalue <= self._next_look:
            return False
        self._next_look = self._nvalue + min(self._nvalue // 2, _MOST_BETWEEN_LOOKS)
        columns = values[:, :: -(-values.shape[1] // _MOST_NCOLUMN)]
        nrow = max(_LOOK_NVALUE // columns.shape[1], _LEAST_NROW)
        # An odd step does not keep in time with frames, or with the usual test tones.
        some = columns[:: len(columns) // nrow | 1].astype(np.float32)

        # Zeros stand for gaps, and clipping is reported by itself.
        with np.errstate(over="ignore"):
            counts = (some != 0) & is_in_range(some, self._levels)
        exact = np.where(counts, some, 0).astype(float)
        rounded = np.where(counts, self._levels.decode(codes_for(some, self._levels)), 0.0)
        rounded = rounded.astype(float)
        terms = counts, exact, exact**2, rounded, rounded**2, exact * rounded
        self._sums = self._sums + np.array([term.sum(axis=0) for term in terms])
        return True

    def spread_of_codes(self) -> tuple[float, float]:
        """Return the mean and the standard deviation of even codes; zeros if too few were seen."""
        count, total, squares = self._sums[:3].sum(axis=1)
        if count < _LEAST_NROW:
            return 0, 0
        mean = total / count
        deviation = np.sqrt(max(squares / count - mean**2, 0))
        return mean * self._levels.divisor - self._levels.bias, deviation * self._levels.divisor

    def loss(self, is_final: bool) -> str | None:
        """Say what rounding has destroyed.  Until the end, only a total loss counts."""
        count, total, squares, rounded_total, rounded_squares, products = self._sums
        if not squares.any():
            return None
        rms = np.sqrt(squares.sum() / count.sum())
        advice = f"their root mean square is {rms:.3g}, and scale= multiplies them"
        if not rounded_squares.any() and (is_final or count.sum() >= _LOOK_NVALUE / 2):
            return f"rounding turns the values into zeros; {advice}"
        if not is_final:
            return None

        count = np.maximum(count, 1)
        variance = squares - total**2 / count
        rounded_variance = rounded_squares - rounded_total**2 / count
        covariance = products - total * rounded_total / count
        varies = rounded_variance > _DUST * rounded_squares
        kept = (covariance[varies] ** 2 / rounded_variance[varies]).sum()
        has_signal = variance.sum() > _DUST * squares.sum() and count.max() >= _LEAST_NROW
        if has_signal and kept < _LEAST_KEPT * variance.sum():
            return f"rounding keeps only {kept / variance.sum():.0%} of the signal; {advice}"

        had_signal = (count >= _LEAST_NROW) & (squares > _DUST * squares.max())
        nlost = int((had_signal & (rounded_squares == 0)).sum())
        if nlost:
            share = f"{plural(nlost, 'value')} out of {len(count)} in each sample"
            return f"rounding turns {share} into zeros; scale= multiplies them"
        return None
