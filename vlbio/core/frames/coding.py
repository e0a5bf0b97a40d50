"""How a payload holds its samples."""

import math
from collections import namedtuple
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ... import codecs
from ...codecs import Levels, Packing
from ...codecs.reference import SLACK
from ..errors import FormatError, plural, warn
from ..memory import allocate
from ..storage.source import Source

MAX_SAMPLE_VALUES = 1 << 22


def check_sample_size(nvalue: int) -> None:
    """Refuse a header whose channel count would make us allocate without bound.

    Parameters
    ----------
    nvalue : int
        Real numbers in a sample; unless from 1 to ``2 ** 22``, `~vlbio.FormatError` is raised.
    """
    if not 0 < nvalue <= MAX_SAMPLE_VALUES:
        raise FormatError(
            f"the header gives {nvalue} values in a sample; expected 1 to {MAX_SAMPLE_VALUES}"
        )


@dataclass(frozen=True, eq=False)
class Coding:
    """How a payload holds its samples.

    Parameters
    ----------
    packing : `~vlbio.codecs.Packing`
        Where the bits are.  Its values are those of ``sample_shape`` in C order, each real part
        before its imaginary part.
    levels : `~vlbio.codecs.Levels`
        What the codes are worth.
    nsample : int
        Samples in the payload.
    sample_shape : tuple of int
        The axes of one sample.
    complex_data : bool
    scaling : (array, array), optional
        A factor and an offset for the levels, each with an item for every real number in a sample.
    scrambling : array of uint8, optional
        The bits of a frame's payload that are stored inverted.
    """

    packing: Packing
    levels: Levels
    nsample: int
    sample_shape: tuple[int, ...] = ()
    complex_data: bool = False
    scaling: tuple[np.ndarray, np.ndarray] | None = None
    scrambling: np.ndarray | None = None

    @property
    def dtype(self) -> np.dtype:
        """The type of decoded samples."""
        return np.dtype(np.complex64 if self.complex_data else np.float32)

    def _real_values(self, values: np.ndarray) -> np.ndarray:
        """Where some values of a sample are among its real numbers."""
        return (2 * values[:, None] + np.arange(2)).ravel() if self.complex_data else values

    def _decode(self, source: Source, offset: int, start: int, stop: int) -> np.ndarray:
        """Samples of the payload at ``offset``."""
        packing = self.packing
        out = allocate((stop - start, packing.nvalue), np.dtype(np.float32))
        unpack = codecs.unpacker(packing, self.levels, 1, np.arange(packing.nvalue))
        block, skip = divmod(start, packing.block_nsample)
        nbytes = packing.nbytes(skip + len(out))
        begins = offset + block * packing.block_nbytes + unpack.strand_offsets
        raw = b"".join([*(source.read(begin, nbytes) for begin in begins.tolist()), bytes(SLACK)])
        offsets, stored = np.arange(len(begins))[None] * nbytes, np.frombuffer(raw, np.uint8)
        if self.scrambling is not None:
            stored = stored.copy()
            stored[:nbytes] ^= self.scrambling[block * packing.block_nbytes :][:nbytes]
        unpack(stored, offsets, skip + len(out), skip, out)
        self._scale(out, slice(None))
        return out.view(self.dtype).reshape(len(out), *self.sample_shape)

    def _scale(self, out: np.ndarray, values: np.ndarray | slice) -> None:
        """Scale decoded levels in place; their last axis has these real numbers of a sample."""
        if self.scaling is not None:
            out *= self.scaling[0][values]
            out += self.scaling[1][values]

    def _encode(self, data: np.ndarray, nbytes: int) -> bytes:
        """A whole payload."""
        shape = (self.nsample, *self.sample_shape)
        if without_ones(np.shape(data)) != without_ones(shape):
            raise ValueError(f"the header needs data of shape {shape}; got {np.shape(data)}")
        payload = np.zeros((1, 1, nbytes), np.uint8)
        values = self._as_values(np.asarray(data).reshape(shape))
        report_encoding(*codecs.packer(self.packing, self.levels)(values, payload, 0))
        self._scramble(payload)
        return payload.tobytes()

    def _scramble(self, payloads: np.ndarray) -> None:
        """Scramble payloads by (..., byte) in place, or undo that."""
        if self.scrambling is not None:
            payloads[..., : len(self.scrambling)] ^= self.scrambling

    def _as_values(self, data: np.ndarray) -> np.ndarray:
        """Samples as float32 by (sample, value)."""
        if data.dtype.kind not in ("biufc" if self.complex_data else "biuf"):
            kind = "complex" if self.complex_data else "real"
            raise ValueError(f"cannot write {data.dtype} data: the samples are {kind} numbers")
        with np.errstate(over="ignore"):
            data = np.ascontiguousarray(data, self.dtype)
        values = data.reshape(len(data), math.prod(data.shape[1:])).view(np.float32)
        return values if self.scaling is None else (values - self.scaling[1]) / self.scaling[0]


def without_ones(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return a shape with its axes of length 1 dropped."""
    return tuple(n for n in shape if n != 1)


def report_encoding(clipped: int, nan: int, prefix: str = "") -> None:
    """Warn of values that the encoding could not hold."""
    parts = [f"{plural(clipped, 'value')} clipped to the range of the encoding"] if clipped else []
    if nan:
        fate = "integer encodings store the level nearest to 0, unless a whole frame is NaN"
        parts.append(f"{plural(nan, 'NaN value')} in the data ({fate})")
    if parts:
        warn(prefix + "; ".join(parts))


@cache
def _shape_class(axes: tuple[str, ...]) -> Any:
    class SampleShape(namedtuple("SampleShape", [f"n{axis}" for axis in axes])):  # type: ignore[misc]
        def __reduce__(self) -> tuple[Any, ...]:
            return named_shape, (axes, tuple(self))

    return SampleShape


def named_shape(axes: tuple[str, ...], shape: tuple[int, ...]) -> Any:
    """Return a shape as a named tuple: ``nthread``, ``nchan``, ..."""
    return _shape_class(axes)(*shape)
