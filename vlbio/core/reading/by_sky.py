"""Selecting the values of a sample by their polarization or frequency, rather than by label.

No axis need belong to either: in VDIF both can change from thread to thread, from channel to
channel, or both.  So each value of a sample is given a *rank*: its turn in the order in which the
caller named things, or -1 if it is not wanted.  For four threads with R, L, R and L, ``pol="L"``
gives the ranks -1, 0, -1, 0, and ``pol=["L", "R"]`` gives 1, 0, 1, 0.  `Selection` then keeps, on
each axis, the places that have a wanted value, in the order of their ranks.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from astropy import units as u

from ..display import brief
from ..model.layout import Layout

Narrow = Callable[[np.ndarray], np.ndarray]
"""Gives the part, with all axes, that labels select of an array that broadcasts to a sample."""

_PRECISION = 1e-9  # of a frequency, which info shows with ten digits


def is_by_sky(layout: Layout, option: str, wanted: Any) -> bool:
    """Return whether an option asks for polarizations or frequencies, rather than for labels."""
    items = wanted if isinstance(wanted, list | tuple) else [wanted]
    if any(isinstance(item, u.Quantity) and item.unit != u.one for item in items):
        return True
    if option != "pol":
        return False
    if "pol" not in layout.coords:
        return True
    names = np.ravel(wanted)
    return names.dtype.kind == "U" and not set(names.tolist()) <= set(layout.coords["pol"].tolist())


def ranks_by_sky(layout: Layout, options: dict[str, Any], narrow: Narrow) -> np.ndarray:
    """Return the rank of each value that labels select; frequency goes before polarization.

    The result has all the axes of a sample, but length 1 on those that make no difference.
    """
    ranks = narrow(np.zeros((), int))
    if "pol" in options:
        ranks = _ranked(ranks, _with_polarizations(layout, options["pol"], narrow))
    for option, wanted in options.items():
        if option != "pol":
            ranks = _ranked(ranks, _with_frequencies(layout, option, wanted, narrow, ranks >= 0))
    return ranks


def _ranked(earlier: np.ndarray, matches: Iterable[np.ndarray]) -> np.ndarray:
    """Ranks by the first of some masks that a value is in, and then by its earlier rank."""
    step = earlier.max() + 1
    ranks = np.array(-1)
    for turn, is_match in enumerate(matches):
        ranks = np.where(is_match & (ranks < 0), turn * step + earlier, ranks)
    return ranks


def _with_polarizations(layout: Layout, wanted: Any, narrow: Narrow) -> Iterator[np.ndarray]:
    """For each name, which values have that polarization."""
    names = np.atleast_1d(wanted)
    if names.dtype.kind != "U" or names.ndim > 1 or not names.size:
        raise ValueError(f"pol= takes a name such as 'R' or 'X', or a list of them; got {wanted!r}")
    if layout.polarization is None:
        advice = "name them with polarization="
        if "pol" in layout.coords:
            advice += f", or select among the labels {brief(layout.coords['pol'])}"
        raise ValueError(f"pol= needs the polarizations, which are not known; {advice}")

    known = narrow(np.asarray(layout.polarization))
    present = [name for name in dict.fromkeys(known.ravel().tolist()) if name]
    for name in names.tolist():
        if name not in present:
            is_whole = known.size == np.size(layout.polarization)
            part = "the file" if is_whole else "what is selected"
            raise ValueError(f"there is no pol {name!r}; {part} has {brief(present) or 'none'}")
        yield known == name


def _with_frequencies(
    layout: Layout, option: str, wanted: Any, narrow: Narrow, is_candidate: np.ndarray
) -> Iterator[np.ndarray]:
    """For each frequency, which of the candidates are the channel that holds it."""
    frequencies = _as_frequencies(option, wanted)
    if layout.frequency is None:
        raise ValueError(
            f"{option}= is a frequency, but those of the channels are not known; give them with "
            f"frequency=, or select among the labels {brief(layout.coords[option])}"
        )
    shown = narrow(layout.frequency.to_value(u.Hz))
    low, high = (shown + narrow(offset) for offset in _band_edges(layout))
    polarizations = narrow(np.asarray("" if layout.polarization is None else layout.polarization))
    for frequency in frequencies:
        hertz = frequency.to_value(u.Hz)
        slack = _PRECISION * abs(hertz)
        holds = is_candidate & (low - slack <= hertz) & (hertz <= high + slack)
        if not holds.any():
            raise _no_channel(layout, frequency, low, high)
        yield _nearest(hertz, holds, shown, polarizations)


def _nearest(
    hertz: float, holds: np.ndarray, shown: np.ndarray, polarizations: np.ndarray
) -> np.ndarray:
    """Of bands that touch or overlap, keep in each polarization the one shown nearest a frequency.

    ``holds`` says which values have that frequency in their band, and ``shown`` is what
    ``frequency`` has for each, in Hz.
    """
    holds, shown, polarizations = np.broadcast_arrays(holds, shown, polarizations)
    is_kept = np.zeros(holds.shape, bool)
    for name in np.unique(polarizations[holds]):
        is_holder = holds & (polarizations == name)
        nearest = shown[is_holder][np.abs(shown[is_holder] - hertz).argmin()]
        is_kept |= is_holder & (shown == nearest)
    return is_kept


def _as_frequencies(option: str, wanted: Any) -> u.Quantity:
    """A list of frequencies, in the caller's unit."""
    refusal = ValueError(f"{option}= takes either labels or finite frequencies; got {wanted!r}")
    try:
        frequencies = u.Quantity(wanted, ndmin=1)
    except (TypeError, ValueError):
        raise refusal from None
    is_list = frequencies.ndim == 1 and frequencies.size > 0
    if not (is_list and frequencies.unit.is_equivalent(u.Hz) and np.isfinite(frequencies).all()):
        raise refusal
    return frequencies


def _band_edges(layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """The lower and the upper edge of each band, in Hz from the layout's frequency."""
    rate = float(layout.sample_rate)
    is_complex = layout.coding.complex_data
    if layout.detected or (is_complex and not layout.one_sided):
        width = _spacing(layout.frequency.to_value(u.Hz)) if layout.detected else rate
        return np.array(-width / 2), np.array(width / 2)
    if layout.sideband is None:
        return np.array(0), np.array(0)  # the band may be on either side of its edge
    width = rate if is_complex else rate / 2
    far_edge = np.asarray(layout.sideband) * width
    return np.minimum(far_edge, 0), np.maximum(far_edge, 0)


def _spacing(hertz: np.ndarray) -> float:
    """The step between the channels of spectra, along the last axis that has one; else 0."""
    for axis in reversed(range(np.ndim(hertz))):
        steps = np.abs(np.diff(hertz, axis=axis))
        if (steps > 0).any():
            return float(np.median(steps[steps > 0]))
    return 0


def _no_channel(
    layout: Layout, frequency: u.Quantity, low: np.ndarray, high: np.ndarray
) -> ValueError:
    """The error for a frequency that is in none of the bands between some edges, in Hz."""
    text = f"no channel that is selected holds {frequency:.10g}"
    is_known = np.isfinite(low)
    if is_known.any():
        edges = u.Quantity([low[is_known].min(), high[is_known].max()], u.Hz)
        lowest, highest = edges.to(frequency.unit)
        text += f"; they lie between {lowest:.10g} and {highest:.10g}"
    if layout.sideband is None and not (high > low).any():
        text += ", and without sideband= only their edges are known"
    return ValueError(text)
