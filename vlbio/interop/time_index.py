"""The time axis for xarray: computed rather than stored, exact, and aware of the date.

After ``coarsen``, xarray stores the times and gives them an index of its own.  That drops the unit
of a label before anything of ours is asked, so it would take ``10 * u.ms`` for 10 s.  xarray has no
hook for this.  So we mark such times with the class `_Seconds`, and wrap two of xarray's methods:
one to refuse the label, and one to keep the mark.  For all other arrays they do what they did.
"""

import datetime
import functools
import numbers
from fractions import Fraction
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from astropy import units as u
from astropy.time import Time, TimeDelta
from xarray.core.indexing import IndexSelResult

from ..core import times
from ..core.errors import warn

_MOST_STORED = 1 << 27  # times; they take a gigabyte
_NPROBE = 3  # windows between the ends; a mean, a sum or an extreme is linear in their number
_PLAIN_SECONDS = (
    "these times are plain seconds since the start; select by date or duration before "
    "you coarsen, join or pick samples"
)
_ROUNDINGS: dict[Any, Any] = {
    **dict.fromkeys((None, "nearest"), np.rint),
    **dict.fromkeys(("pad", "ffill"), np.floor),
    **dict.fromkeys(("backfill", "bfill"), np.ceil),
}


class _Seconds(pd.Index):
    """Times that are stored.  pandas would compare them with a date, and find nothing."""

    def slice_indexer(self, start: Any = None, end: Any = None, step: Any = None) -> Any:
        if not all(one is None or isinstance(one, numbers.Real) for one in (start, end)):
            raise TypeError(_PLAIN_SECONDS)
        return super().slice_indexer(start, end, step)

    def __reduce__(self) -> tuple[Any, ...]:
        return _stored, (self.to_numpy(), self.name)  # pandas would rebuild a plain index

    def append(self, other: Any) -> pd.Index:
        joined = super().append(other)
        if joined.dtype != self.dtype:
            return joined
        return _stored(joined.to_numpy(), joined.name)

    def get_indexer(self, target: Any, method: Any = None, *others: Any, **options: Any) -> Any:
        found = super().get_indexer(target, method, *others, **options)
        if method is None or not len(self):
            return found
        # xarray has made a float of any date, which then lies far beyond every sample.
        return np.where(np.asarray(target) > self.max() + times.DAY, -1, found)


def _stored(seconds: Any, name: Any) -> pd.Index:
    index = pd.Index(seconds, name=name)
    index.__class__ = _Seconds
    return index


def _has_other_unit(label: Any) -> bool:
    """Whether a label is a duration whose number is not one of seconds."""
    if isinstance(label, xr.DataArray | xr.Variable):
        label = label.data
    if isinstance(label, list):
        return any(map(_has_other_unit, label))
    if isinstance(label, u.Quantity):
        return bool(label.unit != u.s)
    is_timedelta = isinstance(label, datetime.timedelta | TimeDelta)
    return is_timedelta or getattr(getattr(label, "dtype", None), "kind", None) == "m"


_xarrays_sel = xr.indexes.PandasIndex.sel
_xarrays_coarsen = xr.IndexVariable.coarsen


@functools.wraps(_xarrays_sel)
def _sel(index: Any, labels: Any, *arguments: Any, **options: Any) -> Any:
    if isinstance(index.index, _Seconds):
        given = [*labels.values(), *arguments, *options.values()]  # with the tolerance
        if any(map(_has_other_unit, given)):
            raise TypeError(_PLAIN_SECONDS)
    return _xarrays_sel(index, labels, *arguments, **options)


@functools.wraps(_xarrays_coarsen)
def _coarsen(variable: Any, *arguments: Any, **options: Any) -> Any:
    coarse = _xarrays_coarsen(variable, *arguments, **options)
    if not isinstance(variable.to_index(), _Seconds):
        return coarse
    seconds = _stored(coarse.values, coarse.name)
    return xr.IndexVariable(coarse.dims, seconds, coarse.attrs, coarse.encoding)


xr.indexes.PandasIndex.sel = _sel
xr.IndexVariable.coarsen = _coarsen


class _Times(xr.Variable):
    """Evenly spaced, so that a few windows tell what coarsening makes of all."""

    __slots__ = ()

    def coarsen(
        self,
        windows: Any,
        func: Any,
        boundary: Any = "exact",
        side: Any = "left",
        *args: Any,
        **options: Any,
    ) -> Any:
        def coarsened(start: int, stop: int) -> Any:
            part = xr.Variable(dim, self[start:stop].values, self.attrs)
            return part.coarsen(windows, func, boundary, side, *args, **options)

        (dim,) = self.dims
        count, rest = divmod(len(self), window := max(windows.get(dim, 1), 1))
        if rest and (boundary.get(dim) if isinstance(boundary, dict) else boundary) == "exact":
            raise ValueError(
                f"{len(self)} samples are no multiple of {window}; boundary='trim' drops the rest"
            )
        if count <= _NPROBE:
            whole = coarsened(0, len(self))
            return xr.IndexVariable(dim, _stored(whole.values, dim), whole.attrs)
        # The first and the last window go with whatever is left over beside them.
        lead = rest * ((side.get(dim) if isinstance(side, dict) else side) == "right")
        head, tail = coarsened(0, lead + window), coarsened(lead + (count - 1) * window, len(self))
        known = np.unique(np.linspace(1, count - 2, _NPROBE).astype(int))
        values = [coarsened(lead + n * window, lead + (n + 1) * window).item() for n in known]
        inner = np.interp(np.arange(1, count - 1), known, values)
        return xr.IndexVariable(
            dim, _stored(np.r_[head.values, inner, tail.values], dim), head.attrs
        )


class TimeIndex(xr.indexes.RangeIndex):
    """Seconds since an ``origin``, for a range of samples at some ``rate``."""

    origin: Fraction
    rate: Fraction
    samples: range

    @classmethod
    def of(
        cls, origin: Fraction, rate: Fraction, samples: range, name: Any = "time", dim: Any = "time"
    ) -> Self:
        """Return the index of some samples, which count from the origin."""
        start, stop = (float((samples.start + n * samples.step) / rate) for n in (0, len(samples)))
        plain = xr.indexes.RangeIndex.linspace(
            start, stop, len(samples), False, coord_name=name, dim=dim
        )
        index = cls(plain.transform)
        index.origin, index.rate, index.samples = origin, rate, samples
        return index

    def _for(self, samples: range) -> Self:
        return self.of(self.origin, self.rate, samples, self.coord_name, self.dim)

    def create_variables(self, variables: Any = None) -> Any:
        made = super().create_variables(variables).items()
        return {name: _Times(one.dims, one._data, one.attrs) for name, one in made}

    def _is_negligible(self, nsample: Fraction) -> bool:
        """Whether a shift is within a nanosecond, and a small part of a sample."""
        return abs(nsample) <= min(self.rate * times.NANOSECOND, Fraction(1, 100))

    def equals(self, other: Any, **options: Any) -> bool:
        # xarray's own tolerance would take samples that are microseconds apart for the same.
        if not isinstance(other, TimeIndex) or (self.rate, self.size) != (other.rate, other.size):
            return False
        lead = (other.origin - self.origin) * self.rate + other.samples.start - self.samples.start
        if self._is_negligible(lead):
            return self.size < 2 or self.samples.step == other.samples.step
        if self.samples == other.samples and self.size:
            starts = " and ".join(times.isot(one.origin) for one in (self, other))
            warn(
                f"arrays that start at {starts} are matched by the seconds since those, not by "
                "date; select the same dates of each"
            )
        return self.samples == other.samples

    def join(self, other: Any, how: str = "inner") -> Self:
        raise ValueError("the arrays cover different times; select the same times of each first")

    def rename(self, name_dict: Any, dims_dict: Any) -> Self:
        names = name_dict.get(self.coord_name, self.coord_name), dims_dict.get(self.dim, self.dim)
        return self.of(self.origin, self.rate, self.samples, *names)

    def isel(self, indexers: Any) -> Any:
        chosen = indexers[self.dim]
        if isinstance(chosen, slice):
            return self._for(self.samples[chosen])
        if np.ndim(chosen) != 1:
            return None
        places, (dim,) = np.asarray(chosen), getattr(chosen, "dims", [self.dim])
        places = np.flatnonzero(places) if places.dtype == bool else places % max(self.size, 1)
        seconds = self.transform.forward({self.dim: places})[self.coord_name]
        return xr.indexes.PandasIndex(_stored(seconds, self.coord_name), dim)

    def _seconds(self, label: Any) -> np.ndarray:
        """Seconds since the origin, from those, a duration or a date."""
        if isinstance(label, u.Quantity | TimeDelta):
            return np.asarray(label.to_value(u.s))
        if isinstance(label, datetime.timedelta):
            return np.asarray(label.total_seconds())
        if not isinstance(label, Time) and (label := np.asarray(label)).dtype.kind in "fium":
            return np.asarray(
                label / np.timedelta64(1, "s") if label.dtype.kind == "m" else label, float
            )
        dates = [
            Time(getattr(one, "to_datetime64", lambda one=one: one)()) for one in label.ravel()
        ]
        return np.reshape(
            [float(times.to_instant(date) - self.origin) for date in dates], label.shape
        )

    def _positions(self, label: Any) -> np.ndarray:
        """Where times are; whole numbers for those within a nanosecond of a sample."""
        seconds, per_second = self._seconds(label), float(self.rate / self.samples.step)
        at = seconds * per_second - self.samples.start / self.samples.step
        slack = np.minimum(abs(per_second) * 1e-9, 0.01) + 4 * np.spacing(abs(seconds * per_second))
        return np.asarray(np.where(abs(at - np.rint(at)) <= slack, np.rint(at), at))

    def sel(self, labels: Any, method: Any = None, tolerance: Any = None) -> Any:
        (label,) = labels.values()
        if method not in _ROUNDINGS:
            raise ValueError(f"method must be one of {list(_ROUNDINGS)}; got {method!r}")
        if isinstance(label, slice):
            return IndexSelResult({self.dim: self._between(label, method)})
        if getattr(label, "dtype", None) == np.dtype(bool):
            return IndexSelResult({self.dim: np.asarray(label)})
        is_labelled = isinstance(label, xr.DataArray | xr.Variable)
        at = self._positions(label.values if is_labelled else label)
        found = np.where(at > -1, at, np.nan)
        found = np.minimum(
            _ROUNDINGS[method](np.where(at < self.size, found, np.nan)), self.size - 1
        )
        if method == "nearest":
            found = np.maximum(found, 0)
        if not (found >= 0).all():
            first, last = (times.isot(self.origin + self.samples[i] / self.rate) for i in (0, -1))
            raise KeyError(f"a time is outside the samples, which are from {first} to {last}")
        reach = 0 if method is None else np.inf if tolerance is None else self._seconds(tolerance)
        if (abs(found - at) * abs(self.step) > reach).any():
            raise KeyError("there is no sample at that time; method='nearest' takes the closest")
        places = found.astype(np.int64)
        return IndexSelResult(
            {self.dim: xr.Variable(label.dims, places) if is_labelled else places[()]}
        )

    def _between(self, label: slice, method: Any) -> slice:
        """Both ends count, as elsewhere in xarray; with a method, the stop does not."""
        first = 0 if label.start is None else self._positions(label.start)
        last = self.size if label.stop is None else self._positions(label.stop)
        ends = (
            (np.ceil(first), np.floor(last) + 1)
            if method is None
            else (np.rint(first), np.rint(last))
        )
        step = label.step
        if step is not None and (method or not isinstance(step, int)):
            step = round(float(self._seconds(step)) / self.step)
        start, stop = (int(np.clip(end, 0, self.size)) for end in ends)
        return slice(start, stop, step)

    @classmethod
    def concat(cls, indexes: Any, dim: Any, positions: Any = None) -> Any:
        """Join times, counting them all from the first one's origin, as its ``attrs`` do."""
        head = indexes[0]
        leads = [(one.origin - head.origin) * head.rate + one.samples.start for one in indexes]
        whole = head.samples.start + head.samples.step * np.cumsum(
            [0, *(one.size for one in indexes)]
        )
        follow = all(
            head._is_negligible(lead - int(at))
            and (one.rate, one.samples.step) == (head.rate, head.samples.step)
            for one, lead, at in zip(indexes, leads, whole, strict=False)
        )
        if follow and positions is None:
            return head._for(range(whole[0], whole[-1], head.samples.step))
        if sum(one.size for one in indexes) > _MOST_STORED:
            raise ValueError(
                "these pieces do not follow each other, so every time would have to be stored; "
                "coarsen them first, or open their files together, which fills the gaps"
            )
        shifted = (one.to_pandas_index() + float(one.origin - head.origin) for one in indexes)
        stored = [xr.indexes.PandasIndex(one.rename(head.coord_name), dim) for one in shifted]
        joined = xr.indexes.PandasIndex.concat(stored, dim, positions).index
        return xr.indexes.PandasIndex(_stored(joined, head.coord_name), dim)
