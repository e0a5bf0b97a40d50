"""What readers and writers share: a position on a regular grid of samples."""

import operator
from fractions import Fraction
from functools import cached_property
from typing import Any, Self

import numpy as np
from astropy import units as u
from astropy.time import Time, TimeDelta

from ..model.items import Items
from ..model.layout import Layout
from ..times import to_instant, to_quantity, to_seconds, to_time

_WHENCE = {0: 0, 1: 1, 2: 2, "start": 0, "current": 1, "end": 2}


class Position:
    """Sample ``i`` is at ``start_time + i / sample_rate``, always."""

    _layout: Layout
    """The `Layout` of the stream, before anything is selected from it."""
    _items: Items
    _start: Fraction
    offset: int
    """The number of the next sample."""
    closed: bool = False
    """Whether `close` was called."""

    @property
    def header0(self) -> Any:
        """The first header."""
        return self._layout.header0

    @cached_property
    def sample_rate(self) -> u.Quantity:
        """Samples in a second."""
        return to_quantity(self._layout.sample_rate)

    @cached_property
    def start_time(self) -> Time:
        """The time of sample 0."""
        return to_time(self._start)

    @property
    def time(self) -> Time:
        """The time of the next sample."""
        return to_time(self._instant(self.offset))

    @property
    def bps(self) -> int:
        """Bits in a real sample, or in each part of a complex one."""
        return self._layout.coding.levels.bits

    @property
    def complex_data(self) -> bool:
        """Whether the samples are complex."""
        return self._layout.coding.complex_data

    @property
    def dtype(self) -> np.dtype:
        """The type of the samples: float32 or complex64, unless ``dtype=`` asked for integers."""
        return self._items.dtype

    @property
    def samples_per_frame(self) -> int:
        """Samples in one frame."""
        return self._layout.coding.nsample

    def tell(self, unit: Any = None) -> Any:
        """Return the position.

        Parameters
        ----------
        unit : `~astropy.units.Unit` or ``"time"``, optional
            By default the sample number is returned; with a unit, the time since the start;
            with ``"time"``, a `~astropy.time.Time`.

        Returns
        -------
        int, `~astropy.units.Quantity` or `~astropy.time.Time`
            Of the next sample.
        """
        if unit is None:
            return self.offset
        if isinstance(unit, str) and unit == "time":
            return self.time
        return (float(self.offset / self._layout.sample_rate) * u.s).to(unit)

    def _instant(self, sample: int) -> Fraction:
        """Return the instant of a sample."""
        return self._start + sample / self._layout.sample_rate

    def _samples(self, amount: Any) -> int:
        """A number of samples, or the number nearest to a duration."""
        if isinstance(amount, u.Quantity | TimeDelta):
            return round(to_seconds(amount) * self._layout.sample_rate)
        try:
            return operator.index(amount)
        except TypeError:
            raise TypeError(
                f"expected a whole number of samples or a duration such as 2 * u.ms; got {amount!r}"
            ) from None

    def _position(self, offset: Any, whence: int | str, end: int) -> int:
        if whence not in _WHENCE:
            raise ValueError(f"whence must be one of {list(_WHENCE)}; got {whence!r}")
        if isinstance(offset, Time):
            return round((to_instant(offset) - self._start) * self._layout.sample_rate)
        return self._samples(offset) + (0, self.offset, end)[_WHENCE[whence]]

    def _check_open(self) -> None:
        if self.closed:
            raise ValueError("I/O operation on a closed stream")

    def close(self) -> None:
        """Close the stream, and the files that it opened itself."""
        self.closed = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
