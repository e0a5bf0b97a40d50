"""From the phases of a comb's tones to a delay, in spite of interference and absent tones."""

from typing import NamedTuple

import numpy as np

_OVERSAMPLING = 16  # of the search for a delay, which a fit then refines
_LEAST_SNR = 6  # of all tones together; noise alone reaches 4 somewhere in the search
_MOST_WEIGHT = 2  # of one tone, in median amplitudes; interference must not outvote the rest
_OUTLIER = 6  # median residuals, or 4 sigma, beyond which a tone is left out
_QUIET = 0.1  # of the power of the tones, up to which the places between them hold none
_MOST_STRIDE = 64


class Delay(NamedTuple):
    """In units of one over the spacing that was asked for."""

    value: float = np.nan
    error: float = np.nan
    stride: int = 1
    """Only one place in so many has a tone."""


def fit_delay(phase: np.ndarray, snr: np.ndarray) -> Delay:
    """Return the delay that evenly spaced tones show, if they stand out."""
    real = _real_tones(snr**2)
    turns, error = _slope(phase[real], snr[real])
    return Delay() if np.isnan(turns) else Delay(turns / real.step, error / real.step, real.step)


def _real_tones(power: np.ndarray) -> slice:
    """Which places have tones: all, unless the comb is coarser than was said."""
    best, contrast = slice(0, None, 1), _QUIET
    for stride in range(2, min(len(power), _MOST_STRIDE)):
        first = int(power.argmax()) % stride
        tones, between = power[first::stride], np.delete(power, np.s_[first::stride])
        typical = np.sort(tones)[(len(tones) - 1) // 2]
        if len(tones) > 1 and typical > _LEAST_SNR**2 / 2 and between.mean() < contrast * typical:
            best, contrast = slice(first, None, stride), between.mean() / typical
    return best


def _slope(phase: np.ndarray, snr: np.ndarray) -> tuple[float, float]:
    """The turns by which the phase falls from one tone to the next, and their error."""
    if len(phase) <= 1:
        return np.nan, np.nan
    tone, size = np.arange(len(phase)), np.minimum(snr, _MOST_WEIGHT * np.median(snr))
    phasors = size * np.exp(1j * phase)
    search = np.abs(np.fft.ifft(phasors, _OVERSAMPLING * len(phase)))
    turns = search.argmax() / len(search)
    aligned = phasors * np.exp(2j * np.pi * turns * tone)
    # The strongest may be interference, and says nothing of a slope by itself.
    others = np.delete(aligned, snr.argmax())
    if abs(others.sum()) < _LEAST_SNR * np.sqrt(len(others)):
        return np.nan, np.nan
    rest = np.angle(aligned * aligned.sum().conjugate())
    good = _near_a_line(rest, size)
    (slope, _), misfit, error = _line(tone[good], rest[good], size[good] ** 2)
    turns -= slope / (2 * np.pi)
    return float((turns + 0.5) % 1 - 0.5), error * max(misfit, 1) / (2 * np.pi)


def _near_a_line(phase: np.ndarray, snr: np.ndarray) -> np.ndarray:
    """Which phases are left if the worst is dropped for as long as it is far off the others."""
    tone, good = np.arange(len(phase)), np.ones(len(phase), bool)
    while good.sum() > max(3, 0.75 * len(good)):
        slope, offset = _line(tone[good], phase[good], snr[good] ** 2)[0]
        worst = np.argmax(np.abs(phase - offset - slope * tone) * snr * good)
        good[worst] = False
        slope, offset = _line(tone[good], phase[good], snr[good] ** 2)[0]
        sigmas = np.abs(phase - offset - slope * tone) * snr
        if sigmas[worst] < _OUTLIER * max(np.median(sigmas[good]), 2 / 3):
            good[worst] = True
            break
    return good


def _line(
    x: np.ndarray, y: np.ndarray, weight: np.ndarray
) -> tuple[tuple[float, float], float, float]:
    """The slope and offset of a line, the scatter about it in sigmas, and the slope's error."""
    centre, mean = np.average(x, weights=weight), np.average(y, weights=weight)
    leverage = weight @ (x - centre) ** 2
    slope = (weight * (x - centre)) @ y / leverage
    misfit = weight @ (y - mean - slope * (x - centre)) ** 2 / max(len(x) - 2, 1)
    return (slope, mean - slope * centre), float(np.sqrt(misfit)), float(leverage**-0.5)
