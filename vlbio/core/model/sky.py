"""Frequencies, sidebands and polarizations that the caller gives for the values of a sample."""

import contextlib
import math
from typing import Any

import numpy as np
from astropy import units as u

from ..errors import Note
from .layout import Layout

_SIDEBANDS = {
    **dict.fromkeys(("U", "USB", "UPPER", "+1", "1", "1.0", "TRUE"), 1),
    **dict.fromkeys(("L", "LSB", "LOWER", "-1", "-1.0", "FALSE"), -1),
}
_POLARIZATION_AXES = ("pol", "pol1", "pol2", "product")
_CHANNEL_AXES = ("chan", "thread", "group", "tuning")  # the first that is longer than 1 counts


def override_sky(layout: Layout, given: dict[str, Any]) -> None:
    """Give a layout some of ``frequency``, ``sideband`` and ``polarization``."""
    readers = {"frequency": _frequencies, "sideband": _sidebands, "polarization": _names}
    for key, value in given.items():
        if key == "polarization" and isinstance(value, str) and not layout.detected:
            _refuse_run_of_names(value)
        setattr(layout, key, _fitted(layout, key, readers[key](value)))


def channel_axis(layout: Layout) -> str | None:
    """Return the axis along which the channels lie; `None` if there is only one channel."""
    return next((axis for axis in _CHANNEL_AXES if len(layout.coords.get(axis, ())) > 1), None)


def step_frequencies(layout: Layout, step: Any) -> None:
    """Let a layout's frequency be that of the first channel, and step from there.

    Where a frame has only one channel, the threads count as the channels.  Those of each
    polarization count by themselves, so threads R, L, R, L are the channels 0, 0, 1, 1.
    """
    step = _frequencies(step, "frequency_step")
    if step.ndim or not np.isfinite(step):
        raise ValueError(f"frequency_step= takes one frequency; got {step}")
    axis = channel_axis(layout)
    if axis is None:
        return
    along = list(layout.coords).index(axis)
    if layout.frequency.shape[along] > 1:
        raise ValueError(f"with frequency_step=, frequency= must be that of the first {axis}")
    shape = [1] * len(layout.shape)
    shape[along] = layout.shape[along]
    names = np.full(shape, "")
    if layout.polarization is not None:
        given = np.broadcast_arrays(layout.polarization, names)[0]
        if (given != given.take([0], axis=along)).any():
            names = given
    number = np.zeros(names.shape, int)
    for name in np.unique(names):
        is_named = names == name
        number[is_named] = is_named.cumsum(axis=along)[is_named] - 1
    layout.frequency = layout.frequency + number * step


def _refuse_run_of_names(text: str) -> None:
    if len(text) > 1 and set(text) <= set("RLXYHV"):
        raise ValueError(f"polarization={text!r} is one name; for several give {list(text)}")


def _frequencies(value: Any, option: str = "frequency") -> u.Quantity:
    with contextlib.suppress(TypeError, ValueError):
        if (frequency := u.Quantity(value, dtype=float)).unit.is_equivalent(u.Hz):
            return frequency
    raise ValueError(f"{option}= needs a unit of frequency, as in 1400 * u.MHz; got {value!r}")


def _sidebands(value: Any) -> np.ndarray:
    signs = [_SIDEBANDS.get(str(item).upper()) for item in np.ravel(value).tolist()]
    if None in signs:
        raise ValueError(f"sideband= takes +1 or 'U', and -1 or 'L'; got {value!r}")
    return np.array(signs).reshape(np.shape(value))


def _names(value: Any) -> np.ndarray:
    if (names := np.array(value)).dtype.kind != "U":
        raise ValueError(f"polarization= takes names such as 'R' or 'X'; got {value!r}")
    return names


def _fitted(layout: Layout, key: str, values: np.ndarray) -> np.ndarray:
    """Values with an axis for each of a sample's, so that they broadcast to it."""
    shape = layout.shape
    if values.ndim == 1 and len(values) > 1:
        fitting = _shape_of_list(layout, key, len(values))
    else:
        padded = (1,) * (len(shape) - values.ndim) + values.shape
        broadcasts = len(padded) == len(shape) and all(
            n in (1, m) for n, m in zip(padded, shape, strict=True)
        )
        is_squeezed = values.shape == tuple(n for n in shape if n > 1)
        fitting = padded if broadcasts else shape if is_squeezed else None
    if fitting is None:
        axes = ", ".join(f"{axis}: {n}" for axis, n in zip(layout.coords, shape, strict=True))
        raise ValueError(
            f"{key}= has shape {values.shape}, which does not fit a whole sample ({axes}); it "
            "describes the file, before any selection"
        )
    return values.reshape(fitting)


def _shape_of_list(layout: Layout, key: str, count: int) -> tuple[int, ...] | None:
    """How a flat list is meant: for every value, along one axis, or for every lane."""
    shape = layout.shape
    if count == math.prod(shape):
        return shape
    axes = [axis for axis, labels in layout.coords.items() if len(labels) == count]
    apt = [axis for axis in axes if (axis in _POLARIZATION_AXES) == (key == "polarization")] or axes
    if len(apt) > 1:
        text = f"{key}= fits the axes {' and '.join(apt)}, and is taken for the last"
        layout.notes.append(Note(f"{text}; an array with an axis for each settles it"))
    if apt:
        return tuple(count if axis == apt[-1] else 1 for axis in layout.coords)
    by_lane = shape[: layout.lanes.ndim]
    return by_lane + (1,) * (len(shape) - len(by_lane)) if count == math.prod(by_lane) else None
