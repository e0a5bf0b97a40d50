"""The figures of the first looks."""

import math
import os
from typing import Any

import numpy as np
from astropy import units as u

from .._looks.pieces import names_of
from .._looks.sigproc import read_header
from .figures import GAP_COLOUR, colormaps, draw_fractions, name_rows, titled

_MOST_PANELS = 64
_MOST_PIXELS = 1000  # along each axis of an image
_PIECE_NVALUE = 1 << 22


def _title(what: str, meta: dict[str, Any]) -> str:
    return f"{what} of {os.path.basename(meta['name'])} from {meta['start_time']}"


def _names(table: Any) -> list[str]:
    return names_of({axis: np.asarray(table[axis]) for axis in table.meta["axes"]}, len(table))


def draw_stats(table: Any, figure: Any = None) -> Any:
    """Return the figure of a table from `vlbio.stats`."""
    size = 10, min(2.5 + 0.25 * len(table), 9)
    figure = titled(figure, _title("Levels", table.meta), size)
    has_levels, edges = "fractions" in table.colnames, np.arange(len(table) + 1) - 0.5
    ratios = [2] * has_levels + [1, 1]
    *levels, rms, valid = figure.subplots(1, len(ratios), sharey=True, width_ratios=ratios)
    for axes in levels:
        draw_fractions(axes, np.asarray(table["fractions"]), table.meta["levels"])
    for axes, key, label in (rms, "rms", "rms"), (valid, "valid", "Fraction recorded"):
        values = np.nan_to_num(table[key], posinf=0)
        axes.stairs(values, edges, orientation="horizontal", fill=True, color="seagreen")
        axes.set_xlabel(label)
    valid.set(xlim=(0, 1), facecolor=GAP_COLOUR)
    name_rows((*levels, rms)[0], _names(table), np.asarray(table["sampler"]))
    return figure


def draw_spectrum(spectrum: Any, figure: Any = None) -> Any:
    """Return the figure of a `vlbio.Spectrum`."""
    frequency, power, labels = spectrum.frequency.to_value(u.MHz), spectrum.power, spectrum.labels
    first = np.arange(power[0].size).reshape(1, *power.shape[1:])
    # Narrow channels make one bandpass together.
    is_joined = "chan" in spectrum.dims and (len(power) == 1 or power[0].size > _MOST_PANELS)
    if is_joined:
        axis = 1 + spectrum.dims.index("chan")
        frequency, power, first = (
            np.moveaxis(array, axis, 0).reshape(len(array) * array.shape[axis], -1)
            for array in (frequency, power, first)
        )
        labels = {key: at[first[0]] for key, at in labels.items() if key != "chan"}
    frequency, power = (array.reshape(len(array), -1).T for array in (frequency, power))
    label = f"{'Sky frequency' if spectrum.on_sky else 'Frequency in the band'} (MHz)"
    if is_joined and not spectrum.on_sky:
        places = np.arange(power.shape[1]) / len(spectrum.power)
        frequency, label = np.broadcast_to(places, power.shape), "Channel, counted from the first"
    names, shown = (
        names_of(labels, len(power)),
        range(0, len(power), -(-len(power) // _MOST_PANELS)),
    )
    ncolumn = math.ceil(math.sqrt(len(shown)))
    nrow, some = -(-len(shown) // ncolumn), f" ({len(shown)} of {len(power)})" * (shown.step > 1)
    size = max(2.6 * ncolumn, 7), max(1.9 * nrow + 0.8, 4)
    figure = titled(figure, _title(f"Bandpasses{some}", spectrum.meta), size)
    panels = figure.subplots(nrow, ncolumn, sharey=True, squeeze=False).ravel()
    for axes, row in zip(panels, shown, strict=False):
        order = np.argsort(frequency[row], kind="stable")
        decibels = 10 * np.log10(np.where(power[row] > 0, power[row], np.nan))
        axes.plot(
            frequency[row, order], decibels[order], linewidth=0.9, marker="." * (len(order) == 1)
        )
        axes.set_title(names[row], fontsize="medium", parse_math=False)
        axes.set_facecolor(GAP_COLOUR if np.isnan(power[row]).all() else axes.get_facecolor())
        axes.ticklabel_format(useOffset=False)
        axes.locator_params(axis="x", nbins=4)
    for axes in panels[len(shown) :]:
        axes.remove()
    figure.supxlabel(label, fontsize="medium")
    figure.supylabel("Power (dB)", fontsize="medium")
    return figure


def draw_tones(table: Any, figure: Any = None) -> Any:
    """Return the figure of a table from `vlbio.tones`."""
    figure = titled(figure, _title("Phase-cal tones", table.meta), (11, 6))
    axes = figure.subplot_mosaic("ad;pd", width_ratios=(2.5, 1))
    axes["a"].sharex(axes["p"])
    for row, one in enumerate(table):
        style = {"color": colormaps["tab10"](row % 10), "marker": "o", "markersize": 3}
        megahertz, delay = one["frequency"].to_value(u.MHz), one["delay"].to_value(u.ns)
        axes["a"].plot(megahertz, one["amplitude"], linewidth=0.7, **style)
        axes["p"].plot(megahertz, one["phase"].to_value(u.deg), linestyle="none", **style)
        axes["d"].errorbar(delay, row, xerr=one["delay_error"].to_value(u.ns), **style)
    axes["a"].set(ylabel="Amplitude", ylim=(0, None))
    axes["p"].set(xlabel="Frequency (MHz)", ylabel="Phase (deg)", ylim=(-190, 190))
    axes["p"].set_yticks(range(-180, 181, 90))
    axes["p"].ticklabel_format(axis="x", useOffset=False)
    axes["d"].set(xlabel="Delay (ns)")
    name_rows(axes["d"], _names(table), np.where(np.isnan(table["delay"]), "no tones", "ok"))
    return figure


def draw_filterbank(path: Any, figure: Any = None) -> Any:
    """Return the figure of a file from `vlbio.filterbank`, averaged to the size of a screen."""
    with open(path, "rb") as file:
        header = read_header(file)
        nchan = header["nchans"]
        nsample = (os.fstat(file.fileno()).st_size - file.tell()) // (4 * nchan)
        nsum, nmerged = -(-nsample // _MOST_PIXELS), -(-nchan // _MOST_PIXELS)
        image = np.zeros((nsample // nsum, -(-nchan // nmerged)))
        for row in image:
            for done in range(0, nsum, most := max(_PIECE_NVALUE // nchan, 1)):
                raw = file.read(4 * nchan * min(most, nsum - done))
                power = np.frombuffer(raw, "<f4").reshape(-1, nchan).sum(axis=0, dtype=float)
                row += np.add.reduceat(power, np.arange(0, nchan, nmerged))
    usual = np.median(image, axis=0)
    image /= np.where(usual > 0, usual, np.nan)
    figure = titled(figure, f"{os.path.basename(path)} from MJD {header['tstart']:.8f}", (10, 5.5))
    axes = figure.subplots()
    top = header["fch1"] - header["foff"] / 2
    extent = 0, len(image) * nsum * header["tsamp"], top + nchan * header["foff"], top
    low, high = np.percentile(np.nan_to_num(image, nan=1), [1, 99.9])
    shown = axes.imshow(image.T, aspect="auto", extent=extent, vmin=low, vmax=high)
    axes.set(xlabel="Time (s)", ylabel="Sky frequency (MHz)")
    axes.ticklabel_format(useOffset=False)
    figure.colorbar(shown, label="Power over the channel's median")
    return figure
