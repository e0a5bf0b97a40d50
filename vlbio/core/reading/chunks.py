"""Going through a stream in pieces."""

from typing import Any, Self

import numpy as np


class Chunks:
    """An iterator whose length is the number of chunks to come, so that tqdm can show a bar."""

    def __init__(self, reader: Any, count: int, overlap: int, masked: bool) -> None:
        self._reader = reader
        self._count = count
        self._overlap = overlap
        self._masked = masked
        self._start = self._reached = reader.offset

    def __iter__(self) -> Self:
        return self

    def __len__(self) -> int:
        nsample = 0 if self._reader is None else self._reader._stream.nsample
        if self._reached >= nsample:
            return 0
        return max(-(-(nsample - self._start - self._overlap) // (self._count - self._overlap)), 1)

    def __next__(self) -> np.ndarray:
        reader = self._reader
        if reader is None or self._reached >= reader._stream.nsample:
            raise StopIteration
        stop = min(self._start + self._count, reader._stream.nsample)
        reader.offset = self._start
        data: np.ndarray = reader.read(stop - self._start, masked=self._masked)
        self._start = max(stop - self._overlap, self._start)
        self._reached = stop
        return data

    def close(self) -> None:
        """Give no more chunks; the reader stays open."""
        self._reader = None
