"""Small reads that follow each other: their frames are found and checked once for many."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

SMALL_NVALUE = 1 << 19
"""In a read; for a larger one, finding its frames takes little of the time."""
STEADY_NREAD = 2
"""Reads that must have followed each other before frames are held; one may be chance."""
MOST_NBYTES = 2 << 20
"""Of frames that are held; they stay in the processor's cache."""


class Intact(NamedTuple):
    """Samples whose frames are in memory, and need no repair."""

    begin: int
    end: int
    origin: int
    """The sample with which the first frame begins; those before ``begin`` may be another's."""
    unpack: Callable[[int, np.ndarray], None]
    """Fills an array with the samples from a number after ``origin`` on."""


def _nothing(skip: int, out: np.ndarray) -> None:
    """There are no samples."""


def none_until(sample: int) -> Intact:
    """Return a stretch without samples, which says from where on another is worth seeking."""
    return Intact(sample, sample, sample, _nothing)
