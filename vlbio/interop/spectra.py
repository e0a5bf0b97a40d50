"""Spectra and level counts from a bounded sample of a stream, for the quick look."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy import units as u

from .._looks.samplers import MOST_COUNTED_BITS, judge_counts
from ..core.reading.damage import Damage

_BUDGET = 1 << 24  # values read in all
_HISTOGRAM_BUDGET = 1 << 20
_COUNTED_BUDGET = 1 << 22
_MANY_CHANNELS = 32
_MAX_LANES = 1040
_SPECTRAL = ("drspec", "tbf", "tbx", "cor")


@dataclass
class Spectra:
    """Power by (time, lane, frequency); NaN where nothing was recorded."""

    power: np.ndarray
    time_edges: np.ndarray
    """In seconds from the start."""
    offsets: np.ndarray
    """The frequency of each bin within a lane, if ``in_hertz``; else channel numbers."""
    in_hertz: bool
    sky: np.ndarray | None
    """The sky frequency by (lane, bin), in Hz."""
    lanes: list[str]
    recorded: np.ndarray
    """The part of the samples looked at that are not fill, by (time, lane)."""
    values: np.ndarray
    """Some of the valid real numbers."""
    complete: bool
    fractions: np.ndarray | None = None
    """For samples of few bits: of each level, ascending, by (lane, level)."""
    samplers: np.ndarray | None = None
    """Then also a word on each lane's sampler."""


def measure(
    reader: Any, nfft: int | None, ntime: int, progress: Any, limits: tuple[int, int] | None = None
) -> Spectra:
    """Read at up to ``ntime`` evenly spread places, and transform unless the data are spectra."""
    if ntime < 1 or (nfft is not None and nfft < 2):
        raise ValueError(f"need ntime of 1 or more and nfft of 2 or more; got {ntime} and {nfft}")
    first, stop = limits or (0, reader.shape[0])
    layout, nsample = reader._layout, stop - first
    shape, dims = tuple(reader.sample_shape), reader.dims[1:]
    nvalue, rate = math.prod(shape), float(reader._layout.sample_rate)
    nchan = shape[dims.index("chan")] if "chan" in dims else 1
    spectral = (
        reader.format in _SPECTRAL or (nchan >= _MANY_CHANNELS and nfft is None) or nsample < 8
    )
    axis = dims.index("chan") if spectral and "chan" in dims else None
    length = (
        1 if spectral else min(nfft or (512 if nvalue <= 64 else 128), 1 << int(math.log2(nsample)))
    )
    ntime = max(
        min(ntime, nsample // (length * (1 if spectral else 2)), _BUDGET // (nvalue * length)), 1
    )
    count = min(nsample // ntime, max(_BUDGET // (nvalue * ntime), length)) // length * length
    starts = [first + nsample * i // ntime for i in range(ntime)]

    def by_lane(array: np.ndarray, lead: int) -> np.ndarray:
        """From (..., *sample_shape) to (..., lane, channel), with too many lanes thinned out."""
        array = array[..., None] if axis is None else np.moveaxis(array, lead + axis, -1)
        array = array.reshape(*array.shape[:lead], -1, array.shape[-1])
        return array[..., :: -(-array.shape[-2] // _MAX_LANES), :]

    is_counted = reader.bps <= MOST_COUNTED_BITS and layout.coding.scaling is None
    levels = np.sort(layout.coding.levels.table) if is_counted else np.zeros(0)
    is_centred = reader.complex_data and not layout.one_sided
    power, recorded, values, counts = [], [], [], []
    for start in starts:
        block = reader._read(start, count, None, True, Damage())
        data, good = by_lane(block.data, 1), ~by_lane(block.mask, 1)
        recorded.append(good.mean(axis=(0, 2)))
        values.append(data[good][: _HISTOGRAM_BUDGET // ntime].view(np.float32))
        if is_counted:
            some = slice(max(_COUNTED_BUDGET // (ntime * data[0].size), 1))
            counts.append(_counts(data[some], good[some], levels))
        if spectral:
            each = np.abs(data) if layout.detected else np.abs(data) ** 2
        else:
            pieces = (
                data.reshape(-1, length, data.shape[1]).swapaxes(1, 2)
                * np.hanning(length + 2)[1:-1]
            )
            each = (
                np.abs((np.fft.fft if reader.complex_data else np.fft.rfft)(pieces)) ** 2 / length
            )
            each = np.fft.fftshift(each, -1) if is_centred else each
            good = np.logical_and.reduce(good.reshape(-1, length, data.shape[1], 1), axis=1)
        with np.errstate(invalid="ignore"):
            power.append(
                (np.where(good, each, 0).sum(axis=0) / good.sum(axis=0)).astype(np.float32)
            )
        if progress:
            progress(len(power), ntime)

    if spectral:
        offsets = np.asarray(reader.coords["chan"], float) if axis is not None else np.zeros(1)
    else:
        offsets = (np.arange(power[0].shape[-1]) - length // 2 * is_centred) * rate / length
    sky = None
    is_known = reader.frequency is not None and (spectral or reader.sideband is not None)
    if is_known and np.isfinite(reader.frequency).all():
        sky, sign = (
            by_lane(np.broadcast_to(x, shape), 0)
            for x in (
                reader.frequency.to_value(u.Hz),
                1 if reader.sideband is None else reader.sideband,
            )
        )
        sky = sky if spectral else sky + sign * offsets
    others = [dim for i, dim in enumerate(dims) if i != axis]
    numbers = by_lane(np.arange(nvalue).reshape(shape), 0)[:, 0]
    lanes = [
        _name(reader, others, dict(zip(dims, np.unravel_index(n, shape), strict=True)))
        for n in numbers.tolist()
    ]
    edges = np.array([*starts, stop]) / rate
    return Spectra(
        np.array(power),
        edges,
        offsets,
        not spectral,
        sky,
        lanes,
        np.array(recorded),
        np.concatenate(values),
        2 * count * ntime > nsample,
        *(judge_counts(layout, np.sum(counts, axis=0), levels)[-2:] if is_counted else ()),
    )


def _counts(data: np.ndarray, good: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """From samples by (time, lane, channel) to counts by (lane, part, level)."""
    parts = np.stack([data.real, data.imag] if data.dtype.kind == "c" else [data], axis=-1)
    shape = data.shape[1], parts.shape[-1], len(levels)
    cells = np.arange(shape[0] * shape[1]).reshape(-1, 1, shape[1]) * len(levels)
    found = (cells + levels.searchsorted(parts))[good]
    return np.bincount(found.ravel(), minlength=math.prod(shape)).reshape(shape)


def _name(reader: Any, dims: list[str], place: dict[str, Any]) -> str:
    coords, parts = reader._selection.coords, []
    for dim in dims:
        label = coords[dim][place[dim]] if dim in coords else place[dim]
        parts.append(
            str(label) if isinstance(label, str) else f"{dim} {'-'.join(map(str, np.ravel(label)))}"
        )
    return " ".join(parts) or "all"
