"""Spectra for every stretch of a stream, with the usual bandpass where it has gaps."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ..core.reading.damage import Damage
from .pieces import PIECE_NVALUE, Report, piece_length, pieces
from .spectrum import mean_power
from .transforms import Transform

_LEAST_RECORDED = 0.5  # of a stretch; with less, scaling it up would add much noise
_NGLANCE = 16  # places at which the bandpass is measured; their median ignores pulses
_LEAST_NSTRETCH = 64  # at each, so that the median of the means is the mean to a percent


def filled_spectra(
    reader: Any, transform: Transform, limits: tuple[int, int], report: Report
) -> Iterator[np.ndarray]:
    """Yield power by (stretch, bin, value), without a break."""
    filler, reached = _Filler(reader, transform, limits), limits[0]
    for piece in pieces(reader, *limits, piece_length(reader, transform.length), report):
        yield from filler.gap(piece.start - reached)
        amplitudes, recorded = transform(piece)
        power, reached = transform.power(amplitudes), piece.start + len(piece.data)
        yield power if recorded is None else filler.mended(power, recorded)
    yield from filler.gap(limits[1] - reached)


class _Filler:
    def __init__(self, reader: Any, transform: Transform, limits: tuple[int, int]) -> None:
        self._reader, self._transform, self._limits = reader, transform, limits

    @cached_property
    def _usual(self) -> np.ndarray:
        """By (bin, value); NaN for values of which no glance saw anything."""
        (first, stop), length = self._limits, self._transform.length
        nglance = min(max((stop - first) // (_LEAST_NSTRETCH * length), 1), _NGLANCE)
        spacing = (stop - first) // nglance
        count = min(max(piece_length(self._reader, length), _LEAST_NSTRETCH * length), spacing)
        means = [
            mean_power(self._reader, self._transform, (at, at + count), lambda *_: None, Damage())
            for at in range(first, first + nglance * spacing, spacing)
        ]
        usual = np.ma.median(np.ma.masked_invalid(means), axis=0).filled(np.nan)
        return np.asarray(length * usual, np.float32)

    def gap(self, nsample: int) -> Iterator[np.ndarray]:
        """Yield the spectra for samples of which none was recorded."""
        left = nsample // self._transform.length
        while left:
            count = min(left, max(PIECE_NVALUE // self._usual.size, 1))
            yield np.broadcast_to(np.nan_to_num(self._usual), (count, *self._usual.shape))
            left -= count

    def mended(self, power: np.ndarray, recorded: np.ndarray) -> np.ndarray:
        """Return spectra with those that lack a little scaled up, and the others replaced."""
        is_good = (recorded >= _LEAST_RECORDED)[:, None]
        power *= is_good / np.maximum(recorded, _LEAST_RECORDED)[:, None]
        if is_good.all():
            return power
        if (is_unseen := np.isnan(self._usual) & is_good.any(axis=0)).any():
            here = power.sum(axis=0) / np.maximum(is_good.sum(axis=0), 1)
            self._usual[is_unseen] = here[is_unseen]
        return np.where(is_good, power, np.nan_to_num(self._usual))
