"""Tables of frames, as columns of integers."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

GOOD, MARKED, SPOILED = range(3)
"""A frame's ``flag``: fine, marked as bad in its header, or with filler over its payload."""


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
        return type(self)(*(column[rows] for column in vars(self).values()))

    @classmethod
    def join(cls, tables: Sequence[Self]) -> Self:
        """Return the rows of several tables, or of none, as one."""
        if len(tables) == 1:
            return tables[0]
        if not tables:
            return cls(*(np.zeros(0, np.int64) for _ in fields(cls)))
        return cls(*map(np.concatenate, zip(*(vars(t).values() for t in tables), strict=True)))


@dataclass(eq=False)
class Frames(ColumnTable):
    """A row for each frame, in file order; see `~vlbio.core.Identity` for the columns."""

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
    """A row for each run of frames of one lane that are successive in time."""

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
    late: np.ndarray
    begin: np.ndarray
    end: np.ndarray
    head: np.ndarray
    """Where the frame with the first time is."""

    @classmethod
    def of(cls, frames: Frames, late: np.ndarray | None = None) -> Self:
        """Return the runs that frames make."""
        f, ones = frames, np.ones(len(frames), np.int64)
        late = ones - 1 if late is None else late.astype(np.int64)
        return cls(
            f.kind,
            f.setup,
            f.step,
            f.lane,
            f.state,
            f.flag,
            f.time,
            f.time,
            ones,
            late,
            f.begin,
            f.end,
            f.begin,
        ).merged()

    @property
    def length(self) -> np.ndarray:
        """Distinct times in each run."""
        return (self.last - self.first) // np.maximum(self.step, 1) + 1

    def merged(self) -> Self:
        """Return the table with runs that touch or overlap made one."""
        if len(self) < 2:
            return self
        phase = self.first % np.maximum(self.step, 1)
        keys = varying(self.kind, self.setup, self.step, phase, self.lane, self.state, self.flag)
        order = np.lexsort([self.first, *keys[::-1]])
        fresh = changes([key[order] for key in keys], len(self))
        first, last = self.first[order], self.last[order]
        reach = running_max(last, fresh)
        fresh[1:] |= first[1:] > reach[:-1] + self.step[order[1:]]
        starts = np.flatnonzero(fresh)
        merged = self[order[starts]]
        merged.last = np.maximum.reduceat(last, starts)
        merged.count = np.add.reduceat(self.count[order], starts)
        merged.late = np.add.reduceat(self.late[order], starts)
        merged.begin = np.minimum.reduceat(self.begin[order], starts)
        merged.end = np.maximum.reduceat(self.end[order], starts)
        return merged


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


def groups(*columns: np.ndarray) -> list[np.ndarray]:
    """Return the row numbers for each combination of values."""
    length, keys = len(columns[0]), varying(*columns)
    if not keys:
        return [np.arange(length)] if length else []
    order = np.lexsort(keys[::-1])
    return np.split(order, np.flatnonzero(changes([key[order] for key in keys], length))[1:])


def union(begins: np.ndarray, ends: np.ndarray, slack: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Merge ranges that overlap, or have at most ``slack`` between an end and a beginning."""
    if not len(begins):
        return begins, ends
    order = np.argsort(begins, kind="stable")
    begins, reach = begins[order], np.maximum.accumulate(ends[order])
    breaks = np.flatnonzero(begins[1:] - reach[:-1] > slack)
    return begins[np.append(0, breaks + 1)], reach[np.append(breaks, -1)]
