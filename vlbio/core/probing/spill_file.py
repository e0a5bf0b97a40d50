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


class _Stored(NamedTuple):
    """One table in the file."""

    position: int
    lowest_key: int
    highest_key: int


class SpillFile(Generic[Table]):
    """Takes rows in any order, and gives them back by ranges of one column, the key."""

    def __init__(self, table_class: type[Table], key: str) -> None:
        self._class = table_class
        self._key = key
        self._file = tempfile.SpooledTemporaryFile(limits.SHELVED_NBYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._stored: list[_Stored] = []
        self._sampled_keys: list[int] = []

    def add(self, table: Table) -> None:
        """Keep some rows."""
        keys = np.sort(getattr(table, self._key))
        position = self._file.seek(0, 2)
        self._stored.append(_Stored(position, int(keys[0]), int(keys[-1])))
        self._sampled_keys += keys[::_SAMPLED_NROW].tolist()
        for column in vars(table).values():
            np.save(self._file, column)

    def in_order(self, first: int, stop: int) -> Iterator[Table]:
        """Yield the rows with keys in a range: the lowest keys first, and equal keys together."""
        # Cut the range at sampled keys, so that each piece has about one batch of rows.
        samples = sorted(key for key in self._sampled_keys if first < key < stop)
        per_piece = max(limits.BATCH_NFRAME // _SAMPLED_NROW, 1)
        edges = [first, *samples[per_piece::per_piece], stop]
        for low, high in itertools.pairwise(edges):
            tables = []
            for stored in self._stored:
                if stored.lowest_key < high and stored.highest_key >= low:
                    tables.append(self._load(stored, low, high))
            yield self._class.join(tables)

    def _load(self, stored: _Stored, low: int, high: int) -> Table:
        self._file.seek(stored.position)
        columns = [np.load(self._file) for _ in fields(self._class)]
        table = self._class(*columns)
        keys = getattr(table, self._key)
        return table[(keys >= low) & (keys < high)]
