"""Writing formats that are one header and then samples to the end of the file."""

import dataclasses
import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..model.tables import changes
from ..storage.source import Scratch
from .writer import StreamWriter


class BlockWriter(StreamWriter):
    """Base of the writers of such formats.  A series leaves a gap by starting a new file.

    A subclass sets ``frame_class``, and defines ``describe`` and the hook ``_header_at``.

    Parameters
    ----------
    name : path, file object, template or list of paths
    **options
        As for `StreamWriter`.
    """

    _fate_of_invalid = (
        "that are invalid or skipped were written as filler, which reads as data: this format has "
        "no flag, and only a series of files can have a gap, in all channels at once"
    )
    _fate_of_padding = "padded to fill its last bytes"
    _block_nsample: int | None = None
    """The samples after which a new header is due."""

    def _header_at(self, sample: int, nbytes: int | None) -> Any:
        """Give the header of a block that starts at a sample, and has ``nbytes`` if known."""
        raise NotImplementedError

    @property
    def _unit(self) -> int:
        return self._layout.coding.packing.block_nsample

    @property
    def _fills_gaps(self) -> bool:  # type: ignore[override]
        return not self._sink.is_series

    def _leave_gaps_out(self) -> None:
        if self._fills_gaps:
            raise ValueError(
                "in this format only a series can have a gap; put {file_nr} in the name"
            )

    def _prepare(self) -> None:
        layout = self._layout
        layout.coding = dataclasses.replace(
            layout.coding, nsample=self._block_nsample or self._unit
        )
        nbytes = self._header_at(0, None).nbytes
        if self._file_size is not None:
            self._block_nsample = self._layout.coding.packing.nsample(self._file_size - nbytes)
            if self._block_nsample < 1:
                raise ValueError(
                    f"file_size={self._file_size} leaves no room after the {nbytes}-byte header"
                )
        if self._block_nsample is not None and (
            self._block_nsample < 1 or self._block_nsample % self._unit
        ):
            raise ValueError(
                f"a file must hold a multiple of {self._unit} samples; got {self._block_nsample}"
            )
        is_split = self._block_nsample and self.frame_class._runs_to_the_end
        if is_split and not self._is_probe(self._sink._file):
            self._require_series()
        self._first: int | None = None  # the sample with which the present block began
        self._nbytes, self._scratch = 0, Scratch()
        self._fresh = True  # whether the open file has nothing in it yet

    def _name_fields(self, sample: int) -> dict[str, Any]:
        return {key.lower(): value for key, value in self._header_at(sample, None).items()}

    def _later_starts(self) -> Iterable[int]:
        if not self._block_nsample:
            return ()
        return itertools.count(self._block_nsample, self._block_nsample)

    def _finish(self) -> None:
        if self._fresh:
            self._start_block(0)
        if self._first is not None:
            header = self._header_at(self._first, self._nbytes).tobytes()
            if header != self._written_header and len(header) == len(self._written_header):
                self._sink.rewrite(len(header) + self._nbytes, header)
        self._first = None

    def _start_block(self, sample: int) -> None:
        if self._sink.is_series and not self._fresh:
            self._sink.open_next(self._name_fields(sample))
        self._written_header = self._header_at(sample, None).tobytes()
        self._first, self._nbytes, self._fresh = sample, 0, False
        self._sink.write(self._written_header)

    def _skip(self, start: int, stop: int) -> None:
        if self._fresh:
            return
        if self._sink.is_series:
            return self._finish()
        nvalue = self._layout.coding.packing.nvalue
        batch = max((1 << 20) // (nvalue * self._unit), 1) * self._unit
        for at in range(start, stop, batch):
            self._append(at, np.zeros((min(batch, stop - at), nvalue), np.float32))
        self._tally["spoiled"] += (stop - start) * self._group_nvalue

    def _emit(self, start: int, values: np.ndarray, bad: np.ndarray | None) -> None:
        if bad is None:
            return self._append(start, values)
        unit, lost = self._unit, bad[:, 0] == self._unit * self._group_nvalue
        self._tally["spoiled"] += int(bad[~lost].sum())
        edges = [*np.flatnonzero(changes([lost], len(lost))).tolist(), len(lost)]
        for first, stop in itertools.pairwise(edges):
            if lost[first]:
                self._skip(start + first * unit, start + stop * unit)
            else:
                self._append(start + first * unit, values[first * unit : stop * unit])

    def _append(self, start: int, values: np.ndarray) -> None:
        size = self._block_nsample or 1 << 62
        while len(values):
            if self._first is None:
                self._start_block(start)
            count = min(len(values), size - start % size)
            nbytes = self._layout.coding.packing.nbytes(count)
            payload = self._scratch.take(nbytes)[None, None, :nbytes]
            self._pack(values[:count], payload, 0)
            self._sink.write(payload)
            self._nbytes += payload.size
            start, values = start + count, values[count:]
            if start % size == 0:
                self._finish()
