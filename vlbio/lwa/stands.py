"""True stands in the place of digitiser pairs, for the formats that record single antennas."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy import units as u

from ..core import Layout, StreamReader, Wishes
from .common import POLS, LWAParser, pol_numbers
from .ssmif import Station

if TYPE_CHECKING:
    from astropy.table import QTable


@dataclass(kw_only=True, eq=False)
class StandParser(LWAParser):
    """Base of the parsers whose headers count the digitiser's inputs."""

    stream_options = (*LWAParser.stream_options, "ssmif")

    ssmif: Any = None

    @cached_property
    def _station(self) -> Station | None:
        return None if self.ssmif is None else Station.read(self.ssmif)

    def _with_true_stands(self, layout: Layout) -> Layout:
        if self._station is not None:
            _relabel(layout, self._station)
            layout.notes += self._station.notes
        return layout


class StandReader(StreamReader):
    """Base of their readers.

    Parameters
    ----------
    name : path, file object, list, glob or URL
    ssmif : path, optional
        The station's text file, as valid on the day.  With it, stands and polarizations are the
        true ones.  Without it, a "stand" is a pair of digitiser inputs, which at LWA1 is nearly
        always another stand.
    **options
        As for `~vlbio.core.StreamReader`.
    """

    @property
    def stands(self) -> "QTable | None":
        """With ``ssmif=``, a table of the stands that are read; else `None`.

        It has ``stand``, its place ``east``, ``north`` and ``up``, and the ``status`` of the worse
        dipole that is read: 3 good, 2 suspect, 1 bad, 0 not installed.
        """
        from astropy.table import QTable

        if (station := self._parser._station) is None:
            return None
        coords = self.coords
        stands = coords["stand"] if "stand" in coords else np.unique(coords["baseline"])
        pols = pol_numbers(np.concatenate([at for axis, at in coords.items() if "pol" in axis]))
        own = station.stand == stands[:, None]
        is_read = own & np.isin(station.pol, pols)
        east, north, up = station.position[own.argmax(axis=1)].T * u.m
        status = np.where(is_read, station.status, station.status.max()).min(axis=1)
        columns = {"east": east, "north": north, "up": up, "status": status * is_read.any(axis=1)}
        return QTable({"stand": stands, **columns})


def _relabel(layout: Layout, station: Station) -> None:
    """Label each value by the dipoles of its inputs; values without any are left out."""
    axis = "stand" if "stand" in layout.coords else "baseline"
    axes = [axis, *(one for one in layout.coords if "pol" in one)]
    recorded = layout.coords[axis].reshape(len(layout.coords[axis]), -1)
    item, *sides = (at.ravel() for at in np.indices([len(layout.coords[one]) for one in axes]))
    inputs = np.column_stack(
        [
            station.inputs(recorded[item, end], pol_numbers(layout.coords[one])[at])
            for end, (one, at) in enumerate(zip(axes[1:], sides, strict=True))
        ]
    )
    stands, pols = station.stand[inputs], station.pol[inputs]
    connected = (stands > 0).all(axis=1)
    if not connected.any():
        raise ValueError("by the station file, no input of the recording is connected")
    found = [np.unique(stands[connected], axis=0, return_inverse=True)]
    found += [np.unique(pol, return_inverse=True) for pol in pols[connected].T]
    labels = [found[0][0].reshape(-1, *layout.coords[axis].shape[1:])]
    coords = dict(zip(axes, labels + [POLS[known] for known, _ in found[1:]], strict=True))

    layout.stored_coords = {one: layout.coords[one] for one in axes}
    layout.stored_coords[axis] = stands[np.unique(item, return_index=True)[1]].reshape(
        layout.coords[axis].shape
    )
    stored_shape, layout.coords = layout.shape, layout.coords | coords
    shape = [len(coords[one]) if one in coords else 1 for one in layout.coords]
    for one, stored in zip(axes, (item, *sides), strict=True):
        places = np.full([len(labels) for labels in coords.values()], -1)
        places[tuple(inverse.ravel() for _, inverse in found)] = stored[connected]
        layout.places[one] = _without_repeats(places.reshape(shape))
    if axis == "stand":
        layout.polarization = coords["pol"]
    if np.ndim(layout.frequency) == len(axes) == len(shape):  # it differs between inputs
        index = tuple(layout.places[one] for one in axes)
        layout.frequency = np.broadcast_to(layout.frequency, stored_shape, subok=True)[index]


def _without_repeats(array: np.ndarray) -> np.ndarray:
    """An array with length 1 along the axes on which it is constant."""
    for axis in range(array.ndim):
        if (array == array.take([0], axis)).all():
            array = array.take([0], axis)
    return array


def has_true_stands(wishes: Wishes) -> bool:
    """Return whether a writer's labels come from a reader that was given a station file."""
    return getattr(wishes.like_parser, "ssmif", None) is not None


def inputs_of(wishes: Wishes, stands: np.ndarray, pols: np.ndarray) -> np.ndarray:
    """Return what headers have for some labels: inputs from 1, with a last axis for ``pols``."""
    if not has_true_stands(wishes):
        return np.asarray(2 * stands[..., None] - 1 + pols)
    station = wishes.like_parser._station
    known = dict(
        zip(
            (2 * station.stand + station.pol).tolist(),
            range(1, len(station.stand) + 1),
            strict=True,
        )
    )
    dipoles = 2 * stands[..., None] + pols
    inputs = np.reshape(
        [known.get(dipole, 0) for dipole in dipoles.ravel().tolist()], dipoles.shape
    )
    if not inputs.all():
        raise ValueError(
            f"by the station file, stand {dipoles[inputs == 0][0] // 2} lacks an input"
        )
    return inputs


def pairs_of(wishes: Wishes, stands: np.ndarray) -> np.ndarray:
    """Return the digitiser pairs of some labels, for formats that keep both inputs together."""
    inputs = inputs_of(wishes, stands, np.arange(2))
    if (crossed := (inputs[..., 0] % 2 == 0) | (inputs[..., 1] != inputs[..., 0] + 1)).any():
        raise ValueError(
            f"the inputs of stand {stands[crossed][0]} are no pair in the order X, Y, which this "
            "format needs; open the input without ssmif= to copy it"
        )
    return np.asarray(inputs[..., 1] // 2)
