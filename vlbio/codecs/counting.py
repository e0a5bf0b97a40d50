"""Counting and summing each column of a contiguous table of 8-bit integers."""

import math
from importlib import import_module
from typing import Any

import numpy as np

from . import kernels

_VECTOR = 32  # columns that the kernels take at a time


def count_levels(values: np.ndarray, least: int, nlevel: int) -> np.ndarray:
    """Return by (level, column) how often some successive numbers occur."""
    whole, rest, counts = _for_kernel(values, nlevel)
    if len(whole):
        _kernels().count(whole, counts, counts[0].size, least, kernels() != "c")
    by_column = np.ascontiguousarray(rest.T)
    found = [np.count_nonzero(by_column == least + i, 1) for i in range(nlevel if len(rest) else 0)]
    return np.asarray(counts.sum(axis=1) + (found or 0))


def sum_columns(values: np.ndarray) -> np.ndarray:
    """Return the sum of each column, and in a second row the sum of its squares."""
    whole, rest, sums = _for_kernel(values, 2)
    if len(whole):
        _kernels().sum(whole, sums, kernels() != "c")
    rest = rest.astype(np.int64)
    return np.asarray(sums.sum(axis=1) + np.array([rest.sum(axis=0), (rest**2).sum(axis=0)]))


def _for_kernel(values: np.ndarray, nresult: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows that make whole vectors, the rest, and results by (result, row, column)."""
    nrow = _VECTOR // math.gcd(_VECTOR, values.shape[1])
    whole = 0 if kernels() == "numpy" else len(values) // nrow * nrow
    return values[:whole], values[whole:], np.zeros((nresult, nrow, values.shape[1]), np.int64)


def _kernels() -> Any:
    return import_module("._kernels", __package__)
