"""Streams as xarray objects, and the ``vlbio`` engine of `xarray.open_dataset`."""

from typing import Any

import numpy as np
import xarray as xr
from astropy import units as u
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

import vlbio

from .._registry import REGISTRY
from ..core.group import NEUTRAL_EXTENSION
from ..core.storage.exact import reading_exactly
from .dask import chunk_nsample
from .time_index import TimeIndex

_CHUNK_NBYTES = 64 << 20


class _Samples(BackendArray):
    def __init__(self, reader: Any) -> None:
        self._reader, self.shape, self.dtype = reader._detached(), reader.shape, reader.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER_1VECTOR
        with reading_exactly():  # this may be one task of many
            data = indexing.explicit_indexing_adapter(key, self.shape, support, self._read)
        return np.asarray(data)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        # Integers become slices, so that an array of indices is the only one and keeps its axis.
        when, *rest = (slice(k, k + 1) if isinstance(k, int | np.integer) else k for k in key)
        if isinstance(when, slice):
            data = self._reader[(when, *rest)]
        else:
            runs = np.split(when, np.flatnonzero(np.diff(when) != 1) + 1) if len(when) else []
            parts = [slice(int(run[0]), int(run[-1]) + 1) for run in runs] or [slice(0, 0)]
            data = np.concatenate([self._reader[(part, *rest)] for part in parts])
        return np.asarray(
            data[tuple(0 if isinstance(k, int | np.integer) else slice(None) for k in key)]
        )


def _broadcastable(values: Any, dims: tuple[str, ...], **attrs: str) -> xr.Variable:
    """A variable on just those axes along which some values vary."""
    values = np.asarray(values)
    own = [
        dim for dim, n in zip(dims[len(dims) - values.ndim :], values.shape, strict=True) if n > 1
    ]
    return xr.Variable(own, values.squeeze(), attrs)


def to_xarray(reader: Any) -> xr.DataArray:
    """Return a reader as a lazy array; see `vlbio.core.StreamReader.to_xarray`."""
    rate = reader._layout.sample_rate
    index = TimeIndex.of(reader._start, rate, range(reader.shape[0]))
    labels: dict[str, Any] = {}
    for axis, values in reader.coords.items():
        if axis in reader.dims or len(values) == 1:
            dims, pick = ((axis,), slice(None)) if axis in reader.dims else ((), 0)
            if values.ndim > 1:
                labels |= {f"stand{i + 1}": (dims, values[pick, i]) for i in range(2)}
                values = np.array([f"{first}-{second}" for first, second in values.tolist()])
            labels[axis] = dims, values[pick]
    if reader.frequency is not None:
        labels["frequency"] = _broadcastable(
            reader.frequency.to_value(u.Hz), reader.dims, units="Hz"
        )
    for key in "sideband", "polarization":
        if getattr(reader, key) is not None:
            labels[key] = _broadcastable(getattr(reader, key), reader.dims)
    attrs = {
        "format": reader.format,
        "start_time": reader.start_time.isot,
        "sample_rate": float(rate),
        "bps": reader.bps,
    }
    encoding = {"preferred_chunks": {"time": chunk_nsample(reader, _CHUNK_NBYTES)}}
    samples = xr.Variable(
        reader.dims, indexing.LazilyIndexedArray(_Samples(reader)), attrs, encoding
    )
    array = xr.Dataset({"samples": samples}, xr.Coordinates.from_xindex(index)).assign_coords(
        labels
    )["samples"]
    array["time"].attrs.update(units="s", long_name="time since start_time")
    return array


class Engine(BackendEntrypoint):
    """Opens a recording as a dataset with one variable, ``samples``; options go to `vlbio.open`."""

    description = "Open the raw recordings of radio telescopes with vlbio"
    open_dataset_parameters = ("filename_or_obj", "drop_variables")

    def open_dataset(
        self, filename_or_obj: Any, *, drop_variables: Any = None, **options: Any
    ) -> xr.Dataset:
        """Return the recording as a lazy dataset."""
        with vlbio.open(filename_or_obj, **options) as reader:
            array, source = to_xarray(reader), reader._stream.source
        dataset = (
            array.to_dataset()
            .assign_attrs(array.attrs)
            .drop_vars(drop_variables or [], errors="ignore")
        )
        dataset.set_close(source.close)
        return dataset

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        """Return whether the extension is one by which a format's files are known."""
        _, dot, extension = str(filename_or_obj).lower().rpartition(".")
        if not dot or extension == NEUTRAL_EXTENSION:
            return False
        return any(format._has_extension(extension) for format in REGISTRY)
