"""What the first looks share: a part of a stream, piece by piece, and tables of its values."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from astropy import units as u
from astropy.table import QTable

from .._api import open
from ..core.errors import MissingOptionError, printable, warn
from ..core.reading.damage import Damage
from ..core.reading.reader import StreamReader
from ..core.times import isot

Report = Callable[[int, int], object]
PIECE_NVALUE = 1 << 19
"""Floats at a time: enough to hide the cost of a read, and few enough for the cache."""


@contextlib.contextmanager
def opened(recording: Any, options: dict[str, Any], has_nchan: bool = False) -> Iterator[Any]:
    """Give a reader of floats, for a reader or a name; one that was given keeps its position."""
    if isinstance(recording, StreamReader):
        if options:
            raise TypeError(f"{next(iter(options))}= is for a name; this reader is open already")
        recording._check_open()
        yield recording._in_floats()
        return
    if "input_nchan" in options:
        options["nchan"] = options.pop("input_nchan")
    try:
        reader = open(recording, "rs", **options)
    except MissingOptionError as error:
        if not (has_nchan and "nchan" in error.missing):
            raise
        missing = {f"input_{k}" if k == "nchan" else k: why for k, why in error.missing.items()}
        raise MissingOptionError(missing)._at(error.name) from None
    with reader:
        yield reader._in_floats()


class Piece(NamedTuple):
    """Some samples by (time, value); the next piece overwrites them."""

    start: int
    data: np.ndarray
    absent: np.ndarray | None
    """Which are fill, if any is."""


def pieces(
    reader: Any,
    first: int,
    stop: int,
    count: int,
    report: Report,
    fill: int | None = None,
    damage: Damage | None = None,
) -> Iterator[Piece]:
    """Yield pieces of ``count`` samples, but for those that are all gap; then warn of damage.

    What is absent is zero.  With a ``fill`` it is that instead, and is not marked otherwise.  With
    ``damage``, that is added to and there is no warning.
    """
    reader, tally = reader._with_fill(fill or 0), damage or Damage()
    layout, lanes = reader._layout, reader._selection.lanes
    has_holes = fill is None and not (layout._is_plain and lanes.min() >= 0)
    buffer = np.empty((min(count, stop - first), *reader.sample_shape), reader.dtype)
    at = first
    while at < stop:
        data, met = buffer[: stop - at], Damage()
        shape = len(data), *reader._selection.shape
        absent = np.zeros(shape, bool) if has_holes else None
        met.add(reader._fill(at, data, absent))
        if fill is None and absent is None and (met.missing or met.flagged):
            reader._fill(at, data, absent := np.zeros(shape, bool))
        if reader.verify is True:
            reader._report(met)
        tally.add(met)
        if absent is None or not absent.all():
            flat = absent.reshape(len(data), -1) if absent is not None and absent.any() else None
            yield Piece(at, data.reshape(len(data), -1), flat)
        at += len(data)
        if at < stop and met.missing + met.flagged >= len(data) * np.count_nonzero(lanes >= 0):
            at += _gap_after(reader, at, stop, count, tally)
        report(at - first, stop - first)
    if damage is None:
        reader._report(tally)


def _gap_after(reader: Any, start: int, stop: int, count: int, tally: Damage) -> int:
    """The samples in the whole pieces from ``start`` on that have no frame."""
    locator, lanes = reader._stream.locator, reader._selection.lanes
    span = next(locator.spans(start, stop, lanes))
    nsample = 0 if span.offsets.max() >= 0 else span.nsample // count * count
    if nsample:
        tally.add_span(span._replace(nsample=nsample), start)
    return nsample


def piece_length(reader: Any, unit: int = 1, nvalue: int = PIECE_NVALUE) -> int:
    """Return the samples in a piece, which are a multiple of ``unit``."""
    return (
        max(nvalue // (math.prod(reader.sample_shape) * (1 + reader.complex_data) * unit), 1) * unit
    )


def flat(reader: Any, values: Any) -> Any:
    """Return what broadcasts to a sample, for each of its values."""
    return np.broadcast_to(values, reader.sample_shape, subok=True).ravel()


def sky_of(reader: Any) -> tuple[np.ndarray | None, np.ndarray]:
    """Return for each value its frequency in Hz, if all are known, and its sideband."""
    frequency, sideband = reader.frequency, reader.sideband
    if frequency is None or not np.isfinite(frequency).all():
        return None, flat(reader, 1 if sideband is None else sideband)
    _refuse_one_frequency_for_all(reader._layout)
    if sideband is None:
        warn(f"{reader.name}: the sideband is taken to be the upper; sideband= settles it")
    return flat(reader, frequency.to_value(u.Hz)), flat(reader, 1 if sideband is None else sideband)


def _refuse_one_frequency_for_all(layout: Any) -> None:
    """Where polarizations have an axis of their own, channels cannot share a frequency."""
    axes = list(layout.coords)
    if "chan" in axes and {"pol", "pol1", "product"} & set(axes) and len(layout.coords["chan"]) > 1:
        values = np.broadcast_to(layout.frequency.value, layout.shape)
        if not np.ptp(values, axis=axes.index("chan")).any():
            raise ValueError("frequency= must give each channel its own; these all have the same")


def labels_of(reader: Any) -> dict[str, np.ndarray]:
    """Return for each value of a sample its labels, on the axes along which they say anything."""
    selection, columns = reader._selection, {}
    for axis, labels in selection.coords.items():
        if axis in reader.dims or np.any(reader._layout.coords[axis] != 0) or axis == "thread":
            along = [len(labels) if one == axis else 1 for one in selection.coords]
            places = np.arange(len(labels)).reshape(along)
            columns[axis] = labels[flat(reader, selection.arranged(places))]
    return columns


def names_of(labels: dict[str, Any], count: int) -> list[str]:
    """Return labels in words, as in ``thread 3 X``."""

    def word(axis: str, label: Any) -> str:
        return label if isinstance(label, str) else f"{axis} {'-'.join(map(str, np.ravel(label)))}"

    telling = {axis: at for axis, at in labels.items() if (at != at[0]).any()} or labels
    rows = [" ".join(word(axis, at[i]) for axis, at in telling.items()) for i in range(count)]
    return [printable(row) or "all" for row in rows]


def table_of(
    table_class: type, reader: Any, limits: tuple[int, int], columns: dict[str, Any]
) -> QTable:
    """Return a row for each value of a sample: its labels, its sky if known, and more columns."""
    labels, sky = labels_of(reader), {}
    for key in "frequency", "sideband", "polarization":
        if (values := getattr(reader, key)) is not None and key not in columns:
            sky[key] = flat(reader, values)
    if any(np.array_equal(at, sky.get("polarization", ())) for at in labels.values()):
        del sky["polarization"]
    table = table_class({**labels, **sky, **columns})
    table.meta.update(describe(reader, limits), axes=list(labels))
    return table


def describe(reader: Any, limits: tuple[int, int]) -> dict[str, Any]:
    """Return which part of which recording was looked at."""
    first, stop = (isot(reader._instant(sample)) for sample in limits)
    return {"name": reader.name, "start_time": first, "stop_time": stop}
