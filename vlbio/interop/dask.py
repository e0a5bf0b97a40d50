"""Streams as Dask arrays."""

import math
import uuid
from typing import Any

import numpy as np

from ..core.errors import require
from ..core.storage.exact import reading_exactly


class _Samples:
    """What a task reads from.  It is sent to each worker once, with what is known of the file."""

    def __init__(self, reader: Any, masked: bool) -> None:
        self._reader, self._masked = reader._detached(), masked
        self._reader._workers = 1  # the scheduler has the threads
        self.shape, self.dtype, self.ndim = reader.shape, reader.dtype, reader.ndim

    def __getitem__(self, item: tuple[Any, ...]) -> Any:
        with reading_exactly():
            return self._read(item)

    def _read(self, item: tuple[Any, ...]) -> Any:
        if not self._masked:
            return self._reader[item]
        wanted = (
            np.arange(*item[0].indices(self.shape[0]))
            if isinstance(item[0], slice)
            else np.array(item[0])
        )
        first, stop = (int(wanted.min()), int(wanted.max()) + 1) if wanted.size else (0, 0)
        return self._reader._read(first, stop - first, None, True)[wanted - first][
            (slice(None),) * wanted.ndim + item[1:]
        ]


def chunk_nsample(reader: Any, nbytes: int) -> int:
    """Return the samples in the whole frames that take about ``nbytes`` once decoded."""
    return whole_frames(reader, nbytes // (math.prod(reader.sample_shape) * reader.dtype.itemsize))


def whole_frames(reader: Any, nsample: int) -> int:
    """Return a length rounded down to whole frames, or to seconds if those have a pause."""
    burst = reader._layout.burst
    unit = burst[1] if burst and nsample >= burst[1] else reader.samples_per_frame
    return int(max(nsample // unit, 1) * unit)


def to_dask(reader: Any, chunks: Any, masked: bool) -> Any:
    """Return a reader as a lazy array; see `vlbio.core.StreamReader.to_dask`."""
    array, dask = require("dask.array", "dask"), require("dask", "dask")
    chunks, *others = chunks if isinstance(chunks, tuple) else (chunks,)
    if chunks is None or isinstance(chunks, str):
        size = dask.config.get("array.chunk-size") if chunks in (None, "auto") else chunks
        nsample = chunk_nsample(reader, dask.utils.parse_bytes(size))
    else:
        is_all = isinstance(chunks, int) and chunks == -1
        nsample = reader.shape[0] if is_all else whole_frames(reader, reader._samples(chunks))
    meta = (np.ma if masked else np).empty((0,) * reader.ndim, reader.dtype)
    return array.from_array(
        _Samples(reader, masked),
        chunks=(nsample, *others, *reader.sample_shape[len(others) :]),
        name=f"vlbio-{uuid.uuid4().hex}",
        asarray=False,
        fancy=False,
        meta=meta,
    )
