"""Arranging threads, stands or channels by polarization and frequency.

DADA, GUPPI and GSB hold a grid: each polarization has the same evenly spaced channels, in order.
Other formats have the same bands in any order.  Say the threads are

    thread        0     1     2     3
    frequency     8408  8408  8392  8392
    polarization  R     L     R     L

The grid has L first, since the headers can name only L, R or X, Y, and in each polarization the
lowest frequency first, since the sideband is upper.  So its rows are the threads 3, 1 and 2, 0.
"""

from typing import Any, NamedTuple

import numpy as np
from astropy import units as u

from ..core.writing.arrangement import Arrangement

_FIRST_NAMES = ("X", "L", "H")  # of the pairs X, Y and L, R and H, V


class Grid(NamedTuple):
    """The shape that a stream's values make, and where each of them goes."""

    npol: int
    nchan: int
    arrangement: Arrangement


def find_grid(like: Any, npol: int | None, may_mirror: bool) -> Grid | None:
    """Return the grid that the labels of a stream's values make, if they make one.

    Parameters
    ----------
    like : stream reader
    npol : int or None
        The caller's.  If it is 2, it makes polarizations of bands that have no names.
    may_mirror : bool
        Whether lower sidebands may be turned into upper ones, if there are both.
    """
    frequency = _flat(like, like.frequency)
    sideband = _flat(like, like.sideband)
    is_mirrored = np.zeros(int(np.prod(like.sample_shape)), bool)
    if frequency is not None and sideband is not None and np.ptp(sideband) and may_mirror:
        is_mirrored = sideband < 0
        sideband = np.abs(sideband)
        if not like.complex_data:  # the band's other edge is now at 0 Hz
            frequency = frequency - is_mirrored * like.sample_rate / 2

    rows = _polarizations(like, frequency, npol)
    if len({len(row) for row in rows}) > 1 or npol not in (None, len(rows)):
        return None
    if frequency is not None:
        hertz = frequency.to_value(u.Hz)
        rows = [_by_frequency(row, hertz, sideband) for row in rows]
        bands = hertz[np.array(rows)]
        if not np.allclose(bands, bands[0], rtol=1e-12, atol=0) or not np.diff(bands[0]).all():
            return None
    order = np.concatenate(rows)
    arrangement = Arrangement(
        order,
        is_mirrored[order],
        None if frequency is None else frequency[order],
        None if sideband is None else sideband[order],
    )
    return Grid(len(rows), len(rows[0]), arrangement)


def _flat(like: Any, labels: Any) -> Any:
    """Some labels of a stream with one for each value of its sample; `None` stays."""
    if labels is None:
        return None
    return np.broadcast_to(labels, like.sample_shape, subok=True).ravel()


def _polarizations(like: Any, frequency: Any, npol: int | None) -> list[np.ndarray]:
    """For each polarization, the places of its values in the flattened sample."""
    places = np.arange(int(np.prod(like.sample_shape)))
    if "pol" in like.dims:
        along = like.dims[1:].index("pol")
        by_pol = np.moveaxis(places.reshape(like.sample_shape), along, 0)
        return [row.ravel() for row in by_pol]
    names = _flat(like, like.polarization)
    if names is not None and len(set(names)) == 2:
        pair = sorted(set(names), key=lambda name: (name not in _FIRST_NAMES, name))
        return [places[names == name] for name in pair]
    if names is None and frequency is not None and npol == 2:
        is_first = np.isin(places, np.unique(frequency.value, return_index=True)[1])
        return [places[is_first], places[~is_first]]
    return [places]


def _by_frequency(row: np.ndarray, hertz: np.ndarray, sideband: Any) -> np.ndarray:
    """Some places in the order of the channels: rising, or falling for lower sidebands."""
    # If the sideband is not known, channels that fall from first to last show a lower one.
    signs = np.diff(hertz[row]) if sideband is None else sideband
    is_falling = (signs < 0).all()
    rising = row[np.argsort(hertz[row], kind="stable")]
    return rising[::-1] if is_falling else rising


def advice_on_selecting(like: Any) -> str:
    """Say how to select bands that a grid can hold: the longest run of those that adjoin."""
    axes = [axis for axis in like.dims[1:] if axis != "pol" and axis in like.coords]
    if not axes:
        return ""
    axis = next((axis for axis in axes if axis != "chan"), "chan")
    labels = like.coords[axis]
    if labels.ndim > 1:  # a baseline is a pair
        return f"; select one {axis} on opening it"
    chosen = labels[:1]
    if len(axes) == 1 and like.frequency is not None:
        shape = [-1 if one == axis else 1 for one in like.dims[1:]]
        label = _flat(like, labels.reshape(shape))
        run = _adjoining(like)
        if len(np.unique(label[run])) < len(labels) and "pol" not in like.dims:
            chosen = np.unique(label[run])
    listing = ",".join(map(str, chosen.tolist()))
    return f"; select some on opening it, as with {axis}={listing}"


def _adjoining(like: Any) -> np.ndarray:
    """Which values have the sideband of the first, and bands that lead up to it without a hole."""
    hertz = _flat(like, like.frequency).to_value(u.Hz)
    sideband = _flat(like, 1 if like.sideband is None else like.sideband)
    width = like.sample_rate.to_value(u.Hz) / (1 if like.complex_data else 2)
    steps = ((hertz - hertz[0]) / width).round(6)
    present = set(steps[sideband == sideband[0]].tolist())
    lowest = 0
    while lowest - 1 in present:
        lowest -= 1
    highest = 0
    while highest + 1 in present:
        highest += 1
    return np.asarray((sideband == sideband[0]) & np.isin(steps, np.arange(lowest, highest + 1)))
