"""Joining the bands of a recording into one axis of evenly spaced channels."""

from typing import Any, NamedTuple, Self

import numpy as np

from ..core.errors import MissingOptionError, warn
from .pieces import flat, labels_of, sky_of
from .transforms import Transform

_OFF_GRID = 0.01  # of a channel, by which bands may fail to adjoin; tuning words are rounded


class Bands(NamedTuple):
    """Which bins of which values add up to each channel, from the highest frequency down."""

    sources: np.ndarray
    """By (term, channel): places among the bins and values of a stretch; -1 for none."""
    first: float
    """The centre of the first channel, in Hz."""
    step: float

    @classmethod
    def of(cls, reader: Any, transform: Transform) -> Self:
        """Return those of a reader; raises unless its bands adjoin."""
        sky, sideband = sky_of(reader)
        if sky is None:
            why = "a filterbank needs the sky frequency of each channel, and sideband= too"
            raise MissingOptionError({"frequency": why})._at(reader.name)
        values = _powers_among(reader)
        sky, sideband = (sky + sideband * transform.shift)[values], sideband[values]
        width = _spacing(reader) if transform.is_detected else transform.width
        # Every band keeps its lower edge and not its upper, so that both sidebands join.
        nchan, is_one_sided = transform.nchan, not (transform.is_centred or transform.is_detected)
        lead = np.where(sideband < 0, nchan, 0) if is_one_sided else np.full(len(sky), nchan // 2)
        steps = np.arange(nchan)[:, None] - lead
        lowest = float((sky - lead * width).min())
        place = (sky + steps * width - lowest) / width
        channel, bins = np.rint(place).astype(int), sideband * steps % transform.length
        starts = np.unique(channel[0])
        if np.abs(place - channel).max() > _OFF_GRID or (np.diff(starts) != nchan).any():
            raise ValueError(_refusal(reader, values, sky - lead * width, nchan * width))

        order = np.argsort(channel[0], kind="stable")
        nterm = np.bincount(channel[0] // nchan)
        term = np.empty(len(values), int)
        term[order] = np.arange(len(values)) - np.repeat(np.cumsum(nterm) - nterm, nterm)
        if nterm.min() < nterm.max():
            counts = f"{nterm.max()} polarizations, and others {nterm.min()}"
            warn(f"{reader.name}: some bands sum {counts}")
        sources = np.full((nterm.max(), len(starts) * nchan), -1)
        sources[term, channel] = bins * (reader.size // reader.shape[0]) + values
        return cls(sources[:, ::-1].copy(), lowest + channel.max() * width, -width)

    def coarser(self, factor: int) -> Self:
        """Return these with so many neighbours added up."""
        nterm, nchan = self.sources.shape
        sources = (
            self.sources.reshape(nterm, -1, factor).swapaxes(1, 2).reshape(-1, nchan // factor)
        )
        return type(self)(sources, self.first + self.step * (factor - 1) / 2, self.step * factor)

    def __call__(self, power: np.ndarray) -> np.ndarray:
        """From power by (time, bin, value) to that by (time, channel)."""
        terms = power.reshape(len(power), -1).take(self.sources, axis=1)
        return np.asarray(
            (terms * (self.sources >= 0) if self.sources.min() < 0 else terms).sum(axis=1)
        )


def _powers_among(reader: Any) -> np.ndarray:
    """The values that add up to the total power: all voltages, or of products I or XX and YY."""
    if not reader._layout.detected:
        return np.arange(reader.size // reader.shape[0])
    if reader.polarization is None and len(reader.coords.get("pol", ())) > 1:
        why = "the header does not name the products of these spectra, such as I, Q, U and V"
        raise MissingOptionError({"polarization": why})._at(reader.name)
    names = flat(reader, "I" if reader.polarization is None else reader.polarization)
    is_power = names == "I" if "I" in names else np.isin(names, ("XX", "YY", "RR", "LL"))
    if reader.complex_data or not is_power.any():
        raise ValueError(f"these {reader.format} data have neither voltages nor a total power")
    return np.flatnonzero(is_power)


def _spacing(reader: Any) -> float:
    """The width in Hz of the channels of detected spectra."""
    steps = np.diff(np.unique(reader._layout.frequency.to_value("Hz")))
    if not len(steps):
        raise ValueError("frequency= must give each channel of these spectra its own")
    return float(np.median(steps))


def _refusal(reader: Any, values: np.ndarray, lows: np.ndarray, width: float) -> str:
    edges = np.unique(lows)
    break_at = np.abs(np.diff(edges) - width).argmax()
    below, above = edges[break_at : break_at + 2]
    is_low = lows <= below
    labels = {axis: at[values] for axis, at in labels_of(reader).items() if at.ndim == 1}
    choices = [
        f"{axis}={','.join(map(str, np.unique(at[is_low])[:16]))}"
        for axis, at in labels.items()
        if not np.isin(at[is_low], at[~is_low]).any()
    ]
    return (
        f"the bands do not adjoin: one ends at {(below + width) / 1e6:.9g} MHz, and the next "
        f"begins at {above / 1e6:.9g} MHz; select those for one file on opening"
        + "".join(f", as with {choice}" for choice in choices[:1])
    )
