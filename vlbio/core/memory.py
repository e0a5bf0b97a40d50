"""Refusing, at once, a read that cannot fit; the system would only kill the process later."""

import contextlib
import math
import os
from pathlib import Path

import numpy as np

_ALWAYS_FITS = 256 << 20  # bytes; asking the system takes longer than a small read
_WORTH_ALIGNING = 1 << 20  # bytes
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def _limit() -> float:
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CGROUP_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def _aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Vector stores that straddle cache lines are slower; for a small array it is not worth it."""
    if (nbytes := math.prod(shape) * dtype.itemsize) < _WORTH_ALIGNING:
        return np.empty(shape, dtype)
    raw = np.empty(nbytes + 64, np.uint8)
    return np.ndarray(shape, dtype, raw, -raw.__array_interface__["data"][0] % 64)


def allocate(shape: tuple[int, ...], dtype: np.dtype, masked: bool = False) -> np.ndarray:
    """Return an empty array for samples, if there is room for it and for a mask if wanted."""
    nbytes = math.prod(shape) * (dtype.itemsize + masked)
    if nbytes <= _ALWAYS_FITS:
        return _aligned(shape, dtype)
    if nbytes < _limit():
        with contextlib.suppress(MemoryError):
            return _aligned(shape, dtype)
    raise MemoryError(
        f"{shape[0]} samples take {nbytes / 1e9:.4g} GB, more than this machine can give; "
        "read fewer, or iterate with chunks(count)"
    )
