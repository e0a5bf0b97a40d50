"""Which part of each sample is read: by label, by the sky, then ``squeeze``, then ``subset``."""

import copy
import math
import operator
from typing import Any

import numpy as np

from ..display import brief
from ..model.layout import Layout
from .by_sky import is_by_sky, ranks_by_sky

_LISTED_LABELS = 64  # that an error spells out; they fill a few lines


def positions(axis: str, labels: np.ndarray, wanted: Any) -> np.ndarray:
    """Return where some labels are on an axis."""
    if isinstance(wanted, slice):
        raise TypeError(f"{axis}= takes labels, not a slice; use a range, or subset= for positions")
    items = np.asarray(wanted)
    if items.ndim == labels.ndim - 1:
        items = items[None]
    if items.ndim != labels.ndim or not items.size:
        raise ValueError(
            f"{axis}={wanted!r} is neither a label nor a list of them; the file has {brief(labels)}"
        )
    key = tuple if labels.ndim > 1 else lambda label: label
    places = {key(label): i for i, label in enumerate(labels.tolist())}
    absent = [key(item) for item in items.tolist() if key(item) not in places]
    if absent:
        present = brief(labels) if len(labels) > _LISTED_LABELS else ", ".join(map(str, places))
        raise ValueError(
            f"there is no {axis} {', '.join(map(repr, absent[:8]))}; the file has {present}"
        )
    return np.array([places[key(item)] for item in items.tolist()])


def _in_order_of_use(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values by first appearance, and where each value is among them."""
    distinct, first, inverse = np.unique(values, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return distinct[order], np.argsort(order)[inverse]


def _shape_after(subset: tuple[Any, ...], shape: tuple[int, ...]) -> tuple[int, ...]:
    """The shape of what a subset takes from a sample; it must take something."""
    try:
        result = np.broadcast_to(0, shape)[subset].shape
    except IndexError as error:
        raise IndexError(
            f"subset={subset!r} does not fit samples of shape {shape}: {error}"
        ) from None
    if 0 in result:
        raise IndexError(f"subset={subset!r} leaves nothing of samples of shape {shape}")
    return result


def _in_order_of_rank(ranks: np.ndarray) -> np.ndarray:
    """The rows of a table that have a rank of 0 or more, sorted by the least such."""
    is_wanted = ranks >= 0
    least = np.where(is_wanted, ranks, ranks.max()).min(axis=1)
    rows = np.flatnonzero(is_wanted.any(axis=1))
    return rows[np.argsort(least[rows], kind="stable")]


class Selection:
    """The lanes and values to decode, and the axes that result.

    The decoder makes a *cover*: the same ``values`` from each of ``lanes``.  Nearly always that
    is the selection; where it is not, ``columns`` picks the selection from it.
    """

    def __init__(self, layout: Layout, labels: dict[str, Any], squeeze: bool, subset: Any) -> None:
        given = {option: wanted for option, wanted in labels.items() if wanted is not None}
        by_sky = {key: wanted for key, wanted in given.items() if is_by_sky(layout, key, wanted)}
        self.index = {axis: np.arange(len(known)) for axis, known in layout.coords.items()}
        for axis, known in layout.coords.items():
            if axis in given and axis not in by_sky:
                self.index[axis] = positions(axis, known, given[axis])

        picked = None
        if by_sky:
            picked = self._keep_ranked(ranks_by_sky(layout, by_sky, self._narrow))

        self.dims = tuple(
            axis for axis, index in self.index.items() if len(index) > 1 or not squeeze
        )
        self._scattered: np.ndarray | None = None
        subset = subset if isinstance(subset, tuple) else (subset,)
        if picked is None:
            self._apply(subset)
        else:
            self._scatter(picked, subset)
        self._cover(layout)

    def _keep_ranked(self, ranks: np.ndarray) -> np.ndarray | None:
        """Keep on each axis the places that have a value with a rank of 0 or more.

        Unwanted values remain if, say, each thread has R in other channels.  Then the wanted ones
        are returned, as positions in the flattened sample; else `None`.
        """
        for number, axis in enumerate(self.index):
            length = ranks.shape[number]
            if length > 1:
                kept = _in_order_of_rank(np.moveaxis(ranks, number, 0).reshape(length, -1))
                self.index[axis] = self.index[axis][kept]
                ranks = ranks.take(kept, axis=number)
        if ranks.min() >= 0:
            return None
        shape = [len(index) for index in self.index.values()]
        return _in_order_of_rank(np.broadcast_to(ranks, shape).reshape(-1, 1))

    def _scatter(self, flat_positions: np.ndarray, subset: tuple[Any, ...]) -> None:
        """Select single values, by a subset of their positions in the flattened sample."""
        self.shape: tuple[int, ...] = _shape_after(subset, flat_positions.shape)
        self._scattered = np.ravel(flat_positions[subset])
        self.dims = tuple(f"axis{i}" for i in range(len(self.shape)))

    def narrowed(self, layout: Layout, subset: tuple[Any, ...]) -> "Selection | None":
        """Return this with a further subset; `None` if that would not keep the axes apart."""
        if self._scattered is not None:
            return None
        narrow = copy.copy(self)
        narrow.index = dict(self.index)
        narrow._apply(subset)
        if narrow._scattered is not None:
            return None
        narrow._cover(layout)
        return narrow

    def _apply(self, subset: tuple[Any, ...]) -> None:
        shape = tuple(len(self.index[axis]) for axis in self.dims)
        self.shape = _shape_after(subset, shape)
        dots = [i for i, item in enumerate(subset) if item is Ellipsis]
        if dots:
            subset = (
                subset[: dots[0]]
                + (slice(None),) * (len(shape) - len(subset) + 1)
                + subset[dots[0] + 1 :]
            )
        fancy = [i for i, item in enumerate(subset) if not isinstance(item, slice)]
        arrays = [i for i in fancy if np.ndim(subset[i])]
        separable = all(item is not None and np.ndim(item) <= 1 for item in subset) and (
            not arrays or (len(arrays) == 1 and fancy[-1] - fancy[0] == len(fancy) - 1)
        )
        if not separable:
            self._scatter(np.arange(math.prod(shape)).reshape(shape), subset)
            return
        dropped = []
        for axis, item in zip(self.dims, subset, strict=False):
            if not isinstance(item, slice) and not np.ndim(item):
                item = [operator.index(item)]
                dropped.append(axis)
            self.index[axis] = self.index[axis][
                item if isinstance(item, slice) else np.asarray(item)
            ]
        self.dims = tuple(axis for axis in self.dims if axis not in dropped)

    def _cover(self, layout: Layout) -> None:
        self.coords = {axis: layout.coords[axis][index] for axis, index in self.index.items()}
        places = {axis: self._narrow(at) for axis, at in layout.places.items()}
        if not all(self._is_along(axis, at) for axis, at in places.items()):
            return self._cover_one_by_one(layout, places)
        index = [places.get(axis, at).ravel() for axis, at in self.index.items()]
        inner_shape = layout.coding.sample_shape
        nouter = layout.lanes.ndim
        outer = index[:nouter]
        inner = index[len(index) - len(inner_shape) :]
        self.columns = None
        if nouter + len(inner_shape) > len(index):
            block, within = np.divmod(outer[-1], inner_shape[0])
            (outer[-1], block) = _in_order_of_use(block)
            (inner[0], within) = _in_order_of_use(within)
            along = block * len(inner[0]) + within
            length = len(outer[-1]) * len(inner[0])
            if not np.array_equal(along, np.arange(length)):
                shape = [*map(len, outer[:-1]), length, *map(len, inner[1:])]
                axes = [along if i == nouter - 1 else np.arange(n) for i, n in enumerate(shape)]
                self.columns = np.ravel_multi_index(np.ix_(*axes), shape).ravel()
        if self._scattered is not None:
            self.columns = (
                self._scattered if self.columns is None else self.columns[self._scattered]
            )
        self.lanes = layout.lanes[np.ix_(*outer)].ravel()
        self.values = (
            np.ravel_multi_index(np.ix_(*inner), inner_shape).ravel() if inner else np.zeros(1, int)
        )

    def _is_along(self, axis: str, places: np.ndarray) -> bool:
        """Whether some places only put the items of their own axis in another order."""
        shape = tuple(len(index) if one == axis else 1 for one, index in self.index.items())
        return places.shape == shape and places.min() >= 0

    def _cover_one_by_one(self, layout: Layout, places: dict[str, np.ndarray]) -> None:
        """For labels that do not follow the file's axes, as when cables are crossed."""
        grid = zip(self.index, np.ix_(*self.index.values()), strict=True)
        stored = np.broadcast_arrays(*(places.get(axis, at) for axis, at in grid))
        shape = [len(labels) for labels in (layout.coords | layout.stored_coords).values()]
        flat = np.ravel_multi_index(stored, shape, mode="clip").ravel()
        lane, value = np.divmod(flat, math.prod(layout.coding.sample_shape))
        lane = np.where(np.min(stored, axis=0).ravel() < 0, -1, layout.lanes.ravel()[lane])
        if self._scattered is not None:
            lane = lane[self._scattered]
            value = value[self._scattered]
        (self.lanes, lane) = _in_order_of_use(lane)
        (self.values, value) = _in_order_of_use(value)
        self.columns = lane * len(self.values) + value

    def _narrow(self, array: np.ndarray) -> np.ndarray:
        """The selected part of an array that broadcasts to a sample, with all the axes."""
        array = array.reshape((1,) * (len(self.index) - array.ndim) + array.shape)
        for axis, index in enumerate(self.index.values()):
            if array.shape[axis] > 1:
                array = array.take(index, axis=axis)
        return array

    def of(self, array: Any) -> Any:
        """Return the selected part of an array that broadcasts to a sample; it still does."""
        if array is None:
            return None
        return self.arranged(self._narrow(np.asanyarray(array)))

    def arranged(self, array: np.ndarray) -> Any:
        """Return an array that has all axes, and is selected along them, as a sample is read."""
        if self._scattered is not None:
            whole = np.broadcast_to(
                array, [len(index) for index in self.index.values()], subok=True
            )
            return whole.ravel()[self._scattered].reshape(self.shape)
        shape = [n for axis, n in zip(self.index, array.shape, strict=True) if axis in self.dims]
        while shape[:1] == [1]:
            del shape[0]
        return array.reshape(shape)
