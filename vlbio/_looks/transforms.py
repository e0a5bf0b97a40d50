"""From pieces of a stream to the spectra of their successive stretches."""

import operator
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple, Self

import numpy as np

from .pieces import Piece

_MOST_NVALUE = 1 << 28  # in the transforms of one stretch; they must fit in memory a few times


@cache
def fft_module() -> Any:
    """Return SciPy's transforms, which are several times faster, or else NumPy's."""
    try:
        return import_module("scipy.fft")
    except ImportError:
        return np.fft


class Transform(NamedTuple):
    """Makes ``nchan`` channels of each value of a sample."""

    nchan: int
    length: int
    """Samples in a stretch."""
    is_complex: bool
    is_centred: bool
    """Whether 0 Hz is in the middle of the band, and not at its edge."""
    is_detected: bool
    width: float
    """Of a channel, in Hz."""
    shift: float
    """From 0 Hz to the centre of the channel that is counted as 0, in Hz."""

    @classmethod
    def of(cls, reader: Any, nchan: int, limits: tuple[int, int]) -> Self:
        """Return that for a reader's samples, between two of which it must fit."""
        layout, is_complex = reader._layout, reader.complex_data
        if operator.index(nchan) < 1:
            raise ValueError(f"nchan must be 1 or more; got {nchan}")
        if layout.detected and nchan > 1:
            raise ValueError(f"{reader.format} data are spectra already, so nchan must be 1")
        length = nchan * (1 if is_complex or layout.detected else 2)
        if length > limits[1] - limits[0]:
            raise ValueError(
                f"nchan={nchan} takes {length} samples; there are {limits[1] - limits[0]}"
            )
        if length * (reader.size // reader.shape[0]) > _MOST_NVALUE:
            raise ValueError(f"nchan={nchan} is too many for samples of shape {reader.shape[1:]}")
        is_centred, width = is_complex and not layout.one_sided, float(layout.sample_rate) / length
        # A single channel is the whole band, rather than what lies around its edge.
        shift = width / 2 * (nchan == 1 and not is_centred and not layout.detected)
        is_centred |= bool(shift)
        return cls(nchan, length, is_complex, is_centred, layout.detected, width, shift)

    @property
    def nbin(self) -> int:
        """The amplitudes that a stretch gives for each value."""
        return self.nchan if self.is_complex or self.nchan == 1 else self.nchan + 1

    @property
    def steps(self) -> np.ndarray:
        """The frequency of each channel in the band, ascending, in units of their width."""
        return np.arange(self.nchan) - self.nchan // 2 * self.is_centred

    def __call__(self, piece: Piece) -> tuple[np.ndarray, np.ndarray | None]:
        """Return amplitudes by (stretch, bin, value), and the part recorded unless it is all."""
        shape = len(piece.data) // self.length, self.length, piece.data.shape[1]
        data = piece.data[: shape[0] * self.length].reshape(shape)
        if self.nchan == 1 and self.length > 1:
            data = data[:, :1] + 1j * data[:, 1:]  # which has the power of both samples
        elif self.length > 1:
            fft = fft_module()
            data = (fft.fft if self.is_complex else fft.rfft)(data, axis=1)
        if piece.absent is None:
            return data, None
        return data, 1 - piece.absent[: shape[0] * self.length].reshape(shape).mean(axis=1)

    def power(self, amplitudes: np.ndarray) -> np.ndarray:
        """Return the power in each, not yet divided by the length."""
        if self.is_detected:
            return np.abs(amplitudes) if self.is_complex else amplitudes.copy()
        return np.asarray(np.square(amplitudes.real) + np.square(amplitudes.imag))

    def summed_power(self, amplitudes: np.ndarray) -> np.ndarray:
        """Return the sum of `power` over the stretches, without making it."""
        if self.is_detected:
            return np.asarray(self.power(amplitudes).sum(axis=0, dtype=float))
        parts = np.ascontiguousarray(amplitudes).view(amplitudes.real.dtype)
        parts = parts.reshape(len(parts), 2 * amplitudes.shape[1] * amplitudes.shape[2])
        squares = np.einsum("ij,ij->j", parts, parts)
        return np.asarray((squares[0::2] + squares[1::2]).reshape(amplitudes.shape[1:]))
