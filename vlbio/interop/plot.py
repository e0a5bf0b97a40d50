"""The quick look: bandpasses, dynamic spectra, what was recorded, and the levels."""

import os
import warnings
from typing import Any

import numpy as np

from ..core.errors import require
from ..core.progress import reporting
from .figures import GAP_COLOUR, colormaps, draw_fractions, name_rows, titled
from .spectra import Spectra, measure

_MAX_LINES = 16
_MAX_BANDS = 4
_MAX_NAMES = 16  # beside the levels


def quick_look(
    reader: Any,
    nfft: int | None = None,
    ntime: int = 200,
    progress: Any = None,
    figure: Any = None,
    start: Any = None,
    duration: Any = None,
) -> Any:
    """Return the figure; see `vlbio.core.StreamReader.plot`."""
    with reporting(progress, "plotting") as report:
        spectra = measure(reader, nfft, ntime, report, reader._limits(start, None, duration))
    sampled = "" if spectra.complete else f"; sampled at {len(spectra.power)} places"
    title = (
        f"{os.path.basename(reader.name)}  ({reader.format}, {reader.sample_rate:.6g}, "
        f"{reader.bps} bits{sampled})"
    )
    figure = titled(figure, title, (11, 8.5))
    top, bottom = figure.subfigures(2, 1, height_ratios=(1, 1.15))
    bandpass, levels = top.subplots(1, 2, width_ratios=(2.6, 1))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # means and logarithms of gaps
        _draw_bandpasses(bandpass, spectra)
        _draw_dynamic(bottom, spectra, reader.start_time.isot)
    if spectra.fractions is None:
        _draw_histogram(levels, spectra.values, reader.complex_data)
    else:
        draw_fractions(levels, spectra.fractions, np.sort(reader._layout.coding.levels.table))
        name_rows(levels, spectra.lanes, spectra.samplers, _MAX_NAMES)
    levels.set_title("Levels")
    return figure


def _scaled(values: np.ndarray, units: tuple[tuple[float, str], ...]) -> tuple[np.ndarray, str]:
    scale, unit = next((pair for pair in units if np.abs(values).max() >= pair[0]), units[-1])
    return values / scale, unit


def _frequencies(spectra: Spectra, sky: np.ndarray | None) -> tuple[np.ndarray, str]:
    if sky is None and not spectra.in_hertz:
        return spectra.offsets, "Channel"
    values, unit = _scaled(
        spectra.offsets if sky is None else sky, ((1e6, "MHz"), (1e3, "kHz"), (1, "Hz"))
    )
    return values, f"{'Frequency in the band' if sky is None else 'Sky frequency'} ({unit})"


def _decibels(power: np.ndarray) -> np.ndarray:
    return np.asarray(
        10 * np.log10(np.where(power == 0, np.nanmin(power[power > 0], initial=1), power))
    )


def _with_breaks(centres: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bin edges, and values along the last axis with NaN where bands do not adjoin."""
    order = np.argsort(centres)
    centres, values = centres[order], values[..., order]
    width = float(np.median(np.diff(centres))) if len(centres) > 1 else 1.0
    breaks = np.flatnonzero(np.diff(centres) > 1.5 * width) + 1
    edges = np.insert(
        np.append(centres - width / 2, centres[-1] + width / 2),
        breaks,
        centres[breaks - 1] + width / 2,
    )
    return edges, np.insert(values, breaks, np.nan, axis=-1)


def _image(axes: Any, x: np.ndarray, y: np.ndarray, values: np.ndarray, limits: Any = None) -> Any:
    axes.set_facecolor(GAP_COLOUR)
    axes.ticklabel_format(useOffset=False)
    low, high = _limits(values) if limits is None else limits
    return axes.pcolormesh(x, y, np.ma.masked_invalid(values), vmin=low, vmax=high, rasterized=True)


def _limits(values: np.ndarray) -> Any:
    finite = values[np.isfinite(values)]
    return np.percentile(finite, [1, 99.9]) if len(finite) else (0, 1)


def _label_lanes(axes: Any, lanes: list[str]) -> None:
    ticks = np.unique(np.linspace(0, len(lanes) - 1, min(len(lanes), 8)).round().astype(int))
    axes.set_yticks(ticks, [lanes[i] for i in ticks], fontsize="small")


def _draw_bandpasses(axes: Any, spectra: Spectra) -> None:
    power, sky = _decibels(np.nanmean(spectra.power, axis=0)), spectra.sky
    if len(power) > _MAX_LINES:
        x, label = _frequencies(
            spectra, sky[0] if sky is not None and (sky == sky[0]).all() else None
        )
        edges, power = _with_breaks(x, power)
        mesh = _image(axes, edges, np.arange(len(power) + 1) - 0.5, power)
        axes.figure.colorbar(mesh, ax=axes, label="Power (dB)")
        _label_lanes(axes, spectra.lanes)
    else:
        x, label = _frequencies(spectra, sky)
        colours = colormaps["tab10" if len(power) <= 10 else "tab20"]
        for i, (centres, lane) in enumerate(
            zip(np.broadcast_to(x, power.shape), power, strict=True)
        ):
            edges, lane = _with_breaks(centres, lane)
            style = {"marker": "o"} if len(lane) == 1 else {"linewidth": 0.9}
            axes.plot(
                (edges[1:] + edges[:-1]) / 2,
                lane,
                color=colours(i),
                label=spectra.lanes[i],
                **style,
            )
        axes.set_ylabel("Power (dB)")
        axes.ticklabel_format(useOffset=False)
        if len(power) > 1:
            axes.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    axes.set(xlabel=label, title="Bandpass")


def _draw_dynamic(figure: Any, spectra: Spectra, start: str) -> None:
    bands: list[tuple[np.ndarray | None, Any]] = [(None, slice(None))]
    if spectra.sky is not None:
        distinct, which = np.unique(spectra.sky, axis=0, return_inverse=True)
        if len(distinct) <= _MAX_BANDS:
            bands = [(sky, which.ravel() == i) for i, sky in enumerate(distinct)][::-1]
    ratios = [3 / len(bands)] * len(bands) + [1]
    *panels, coverage = figure.subplots(len(ratios), 1, sharex=True, height_ratios=ratios)
    time, unit = _scaled(spectra.time_edges, ((1, "s"), (1e-3, "ms"), (1e-6, "µs")))
    powers = [_decibels(np.nanmean(spectra.power[:, lanes], axis=1)) for _, lanes in bands]
    limits = _limits(np.array(powers))
    for axes, (sky, _), power in zip(panels, bands, powers, strict=True):
        frequency, label = _frequencies(spectra, sky)
        edges, power = _with_breaks(frequency, power)
        mesh = _image(axes, time, edges, power.T, limits)
        axes.set_ylabel(label if len(bands) == 1 else label.partition("(")[2].rstrip(")"))
    panels[0].set_title("Mean dynamic spectrum; grey was not recorded")
    figure.colorbar(mesh, ax=[*panels, coverage], label="Power (dB)", pad=0.01)
    rows = np.arange(len(spectra.lanes) + 1) - 0.5
    colours = require("matplotlib.colors", "plot").ListedColormap(
        [GAP_COLOUR, "orange", "seagreen"]
    )
    state = (spectra.recorded.T > 0).astype(int) + (spectra.recorded.T == 1)
    coverage.pcolormesh(time, rows, state, cmap=colours, vmin=0, vmax=2, rasterized=True)
    coverage.set_yticks(
        sorted({0, len(rows) - 2}), spectra.lanes[:: max(len(rows) - 2, 1)], fontsize="small"
    )
    coverage.set_title("Recorded wholly (green), partly (orange) or not (grey)", fontsize="medium")
    coverage.set_xlabel(f"Time since {start} UTC ({unit})")


def _draw_histogram(axes: Any, values: np.ndarray, complex_data: bool) -> None:
    values = values[np.isfinite(values)]
    levels, counts = np.unique(values, return_counts=True)
    if 0 < len(levels) <= 256:
        width = 0.8 * np.diff(levels).min() if len(levels) > 1 else 0.8
        axes.bar(levels, counts / len(values), width * (1 if len(levels) <= 32 else 1.25))
    elif len(levels):
        counts, edges = np.histogram(values, 64, tuple(np.percentile(values, [0.1, 99.9])))
        axes.stairs(counts / len(values), edges, fill=True)
    axes.set(
        xlabel="Real and imaginary parts" if complex_data else "Value",
        ylabel="Fraction",
    )
