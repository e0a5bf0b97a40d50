"""Tables that grow with a recording, kept in a temporary file once they are large."""

import itertools
import tempfile
import weakref
from collections.abc import Iterator
from dataclasses import fields
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from .. import limits
from ..model.tables import ColumnTable

_SAMPLED_NROW = 1024  # one key in so many is kept, to know where the rows are dense

Table = TypeVar("Table", bound=ColumnTable)


class _Entry(NamedTuple):
    position: int
    least: int
    most: int


class Shelf(Generic[Table]):
    """Takes rows in any order, and gives them back by ranges of one column, the key."""

    def __init__(self, table_class: type[Table], key: str) -> None:
        self._class, self._key = table_class, key
        self._file = tempfile.SpooledTemporaryFile(limits.SHELVED_NBYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._entries: list[_Entry] = []
        self._sampled: list[int] = []

    def add(self, table: Table) -> None:
        """Keep some rows."""
        keys = np.sort(getattr(table, self._key))
        self._entries.append(_Entry(self._file.seek(0, 2), int(keys[0]), int(keys[-1])))
        self._sampled += keys[::_SAMPLED_NROW].tolist()
        for column in vars(table).values():
            np.save(self._file, column)

    def in_order(self, first: int, stop: int) -> Iterator[Table]:
        """Yield the rows with keys in a range: the lowest keys first, and equal keys together."""
        inside = sorted(key for key in self._sampled if first < key < stop)
        count = max(limits.BATCH_NFRAME // _SAMPLED_NROW, 1)
        for low, high in itertools.pairwise([first, *inside[count::count], stop]):
            entries = [entry for entry in self._entries if entry.least < high and entry.most >= low]
            yield self._class.join([self._load(entry, low, high) for entry in entries])

    def _load(self, entry: _Entry, low: int, high: int) -> Table:
        self._file.seek(entry.position)
        table = self._class(*(np.load(self._file) for _ in fields(self._class)))
        keys = getattr(table, self._key)
        return table[(keys >= low) & (keys < high)]
