"""Tables of frames, as columns of integers."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Any, NamedTuple, Self

import numpy as np

from .. import limits

NEVER = np.iinfo(np.int64).max
"""Beyond any time, slot or offset."""
_NARROW = 1 << 16  # NumPy sorts numbers below this in linear time


class Flag(IntEnum):
    """Whether a frame's samples are good."""

    GOOD = 0
    MARKED = 1
    """Its header says that they are not, and may itself be junk."""
    FILLED = 2
    """It has filler in place of samples, which is how some writers mark a frame as bad."""
    SPOILED = 3
    """A part of it was lost, or overwritten."""


@dataclass(eq=False)
class ColumnTable:
    """Columns of equal length."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, rows: Any) -> Self:
        if isinstance(rows, np.ndarray) and rows.dtype == bool:
            if rows.all():
                return type(self)(**vars(self))
            rows = np.flatnonzero(rows)
        elif isinstance(rows, np.ndarray) and len(rows) == len(self) and _is_every_row(rows):
            return type(self)(**vars(self))
        return type(self)(*(column[rows] for column in vars(self).values()))

    @classmethod
    def join(cls, tables: Sequence[Self]) -> Self:
        """Return the rows of several tables, or of none, as one.

        Parameters
        ----------
        tables : sequence of tables

        Returns
        -------
        table
        """
        if len(tables) == 1:
            return tables[0]
        if not tables:
            return cls(*(np.zeros(0, np.int64) for _ in fields(cls)))
        return cls(*map(np.concatenate, zip(*(vars(t).values() for t in tables), strict=True)))


class Grouping(NamedTuple):
    """The rows of a table, gathered by their values in some columns."""

    number: np.ndarray
    """For each row, that of its group; from 0."""
    order: np.ndarray
    """The rows, group after group."""
    fresh: np.ndarray
    """In that order, where a group begins."""

    @classmethod
    def by(cls, *columns: np.ndarray) -> Self:
        """Return the groups in the order of their values; rows keep their order within each."""
        number, keys = np.zeros(len(columns[0]), np.int64), varying(*columns)
        order = order_by(*keys) if keys else np.arange(len(number))
        fresh = changes([key[order] for key in keys], len(order))
        if keys:
            starts = np.flatnonzero(fresh)
            number[order] = np.arange(len(starts)).repeat(np.diff(starts, append=len(order)))
        return cls(number, order, fresh)

    def of_rows(self, kept: np.ndarray) -> Self:
        """Return the same for ``table[kept]``."""
        if kept.all():
            return self
        number, order = self.number[kept], (np.cumsum(kept) - 1)[self.order[kept[self.order]]]
        return type(self)(number, order, changes([number[order]], len(order)))


@dataclass(eq=False)
class Frames(ColumnTable):
    """A row for each frame, in file order.

    Parameters
    ----------
    begin, end : array of int
        Where it lies.
    kind : array of int
        Its place among the scanner's kinds.
    time, lane, step, setup, state : array of int
        As in `Identity`.
    flag : array of int
        0 if its samples are good.
    """

    begin: np.ndarray
    end: np.ndarray
    kind: np.ndarray
    time: np.ndarray
    lane: np.ndarray
    step: np.ndarray
    setup: np.ndarray
    state: np.ndarray
    flag: np.ndarray


@dataclass(eq=False)
class Runs(ColumnTable):
    """A row for each run: frames of one lane that follow each other in time, bar small holes."""

    kind: np.ndarray
    setup: np.ndarray
    step: np.ndarray
    lane: np.ndarray
    state: np.ndarray
    flag: np.ndarray
    first: np.ndarray
    last: np.ndarray
    count: np.ndarray
    """Frames in the file, repeats included."""
    begin: np.ndarray
    end: np.ndarray
    head: np.ndarray
    """Where the frame with the first time is."""

    @classmethod
    def of(cls, frames: Frames, series: Grouping) -> Self:
        """Return the runs that frames make."""
        order, time = series.order, frames.time[series.order]
        fresh = series.fresh | changes(
            [column[order] for column in varying(frames.state, frames.flag)], len(order)
        )
        fresh[1:] |= np.diff(time) != frames.step[order[1:]]
        firsts, lasts = frames[order[fresh]], order[np.roll(fresh, -1)]
        shared = ("kind", "setup", "step", "lane", "state", "flag", "begin")
        return cls(
            **{key: getattr(firsts, key) for key in shared},
            first=firsts.time,
            last=frames.time[lasts],
            count=np.diff(np.flatnonzero(fresh), append=len(order)),
            end=frames.end[lasts],
            head=firsts.begin,
        ).merged()

    def merged(self) -> Self:
        """Return the table with runs that overlap, or nearly touch, made one."""
        if len(self) <= 1:
            return self
        keys = varying(*series_columns(self, self.first), self.flag)
        order = order_by(*keys, self.first)
        fresh = changes([key[order] for key in keys], len(self))
        first, last = self.first[order], self.last[order]
        # Nothing that is accepted fits in so small a hole, and a lossy file makes few runs.
        longest_step = (limits.RARE_NFRAME + 1) * self.step[order[1:]]
        fresh[1:] |= first[1:] > running_max(last, fresh)[:-1] + longest_step
        starts = np.flatnonzero(fresh)
        merged = self[order[starts]]
        merged.last = np.maximum.reduceat(last, starts)
        merged.count = np.add.reduceat(self.count[order], starts)
        merged.begin = np.minimum.reduceat(self.begin[order], starts)
        merged.end = np.maximum.reduceat(self.end[order], starts)
        return merged


def setup_columns(table: Frames | Runs, time: np.ndarray) -> list[np.ndarray]:
    """Return what frames must share to lie on one grid; the last is the grid's phase."""
    # NumPy divides by one number far faster.
    divisor = np.maximum(table.step if varying(table.step) else table.step[:1], 1)
    phase = time - time // divisor * divisor
    return [table.kind, table.setup, table.step, phase]


def series_columns(table: Frames | Runs, time: np.ndarray) -> list[np.ndarray]:
    """Return what they must share to be one lane of one segment."""
    return [*setup_columns(table, time), table.lane, table.state]


def digest(columns: Sequence[np.ndarray]) -> np.ndarray:
    """Return a number for each row that stands for its values, in any table."""
    mixed = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        mixed = (mixed ^ column.astype(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(29)
    return mixed.view(np.int64)


def varying(*columns: np.ndarray) -> list[np.ndarray]:
    """Return those of the columns that are not constant."""
    return [column for column in columns if len(column) and (column != column[0]).any()]


def changes(columns: Sequence[np.ndarray], length: int) -> np.ndarray:
    """Return where any column differs from the row before; true for the first row."""
    fresh = np.zeros(length, bool)
    fresh[:1] = True
    for column in columns:
        fresh[1:] |= column[1:] != column[:-1]
    return fresh


def running_max(values: np.ndarray, fresh: np.ndarray) -> np.ndarray:
    """Return the largest value so far, starting anew wherever ``fresh``."""
    if (fresh[1:] | (values[1:] >= values[:-1])).all():
        return values
    order = np.lexsort([values, np.cumsum(fresh)])
    rank = np.empty(len(values), np.int64)
    rank[order] = np.arange(len(values))
    return values[order[np.maximum.accumulate(rank)]]


def behind(values: np.ndarray, fresh: np.ndarray | None = None) -> np.ndarray:
    """Return how far each value is below the largest before it, starting anew wherever ``fresh``.

    For slots in file order, that is how late each frame comes: 1, 4, 2, 5 gives 0, 0, 2, 0.
    """
    if fresh is None:
        return np.asarray(np.maximum.accumulate(values) - values)
    return np.asarray(running_max(values, fresh) - values)


def _is_every_row(rows: np.ndarray) -> bool:
    return bool(len(rows) and rows[0] == 0 and (rows[1:] > rows[:-1]).all())


def order_by(*keys: np.ndarray) -> np.ndarray:
    """Return the rows in the order of some keys, the first slowest; ties keep their order."""
    narrow = [_narrowed(key) for key in varying(*keys)]
    return np.lexsort(narrow[::-1]) if narrow else np.arange(len(keys[0]))


def _narrowed(key: np.ndarray) -> np.ndarray:
    least = key.min()
    return (key - least).astype(np.uint16) if int(key.max()) - int(least) < _NARROW else key


def distinct(values: np.ndarray) -> np.ndarray:
    """Return each value once, ascending; `numpy.unique` hashes, which is ten times slower."""
    ordered = np.sort(values, axis=None)
    return ordered[changes([ordered], len(ordered))]


def groups(*columns: np.ndarray) -> list[np.ndarray]:
    """Return the row numbers for each combination of values."""
    length, keys = len(columns[0]), varying(*columns)
    if not keys:
        return [np.arange(length)] if length else []
    order = order_by(*keys)
    return np.split(order, np.flatnonzero(changes([key[order] for key in keys], length))[1:])


def numbered(*columns: np.ndarray) -> np.ndarray:
    """Return for each row the number, from 0, of its combination of values."""
    return Grouping.by(*columns).number


def union(begins: np.ndarray, ends: np.ndarray, slack: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Merge ranges that overlap, or have at most ``slack`` between an end and a beginning."""
    if not len(begins):
        return begins, ends
    order = np.argsort(begins, kind="stable")
    begins, reach = begins[order], np.maximum.accumulate(ends[order])
    breaks = np.flatnonzero(begins[1:] - reach[:-1] > slack)
    return begins[np.append(0, breaks + 1)], reach[np.append(breaks, -1)]
