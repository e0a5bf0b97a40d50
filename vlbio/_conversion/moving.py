"""The short way for a conversion: payloads go from the input's frames straight into the output's.

The result is that of the general way through floats, which takes over wherever this cannot go.
"""

import operator
from functools import partial
from typing import Any, Self

import numpy as np

from ..codecs.moving import Copy, Side, mover
from ..core.model.layout import Span
from ..core.model.tables import distinct
from ..core.reading.damage import Damage
from ..core.reading.workers import in_threads
from ..core.storage.source import Scratch
from ..core.writing.framed import FramedWriter

_BATCH_NBYTES = 4 << 20  # of frames made at a time; they stay in the processor's cache
_NBATCH = 16  # between two reports of progress


class FrameMover:
    """Writes whole frames of a writer from the payloads of a reader."""

    def __init__(self, reader: Any, writer: FramedWriter, move: Copy) -> None:
        self._reader, self._writer, self._move = reader, writer, move
        self._stream, self._lanes, self._unit = (
            reader._stream,
            reader._selection.lanes,
            writer._unit,
        )
        self._scratch = Scratch()
        self._nslot = max(_BATCH_NBYTES // (writer._nlane * writer._frame_nbytes), 1)
        self._buffers = np.zeros((2, self._nslot, writer._nlane, writer._frame_nbytes), np.uint8)
        """One is written while the other is filled."""

    @classmethod
    def if_possible(cls, reader: Any, writer: Any) -> Self | None:
        """Return one, if the layouts allow it."""
        have, want, selection = reader._layout, writer._layout, reader._selection
        if not (isinstance(writer, FramedWriter) and have._is_plain and want._is_plain):
            return None
        if selection.columns is not None or have.coding.complex_data != want.coding.complex_data:
            return None
        values = have.coding._real_values(selection.values)
        source = Side(have.coding.packing, have.coding.levels, len(selection.lanes), values)
        packing = want.coding.packing
        target = Side(packing, writer._items.levels, writer._nlane, np.arange(packing.nvalue))
        move = mover(source, target)
        return cls(reader, writer, move) if move and writer._unit % move.nsample == 0 else None

    def run(self, start: int, stop: int, damage: Damage) -> tuple[int, int]:
        """Write some frames from ``start`` on; return where they end, and the values they lack.

        That is ``start`` itself, if the next frame has to go the general way.
        """
        if self._writer._taken % self._unit:
            return start, 0
        nabsent, batch = 0, self._fill(start, stop, self._buffers[0], damage)
        for number in range(1, _NBATCH + 1):
            frames, absent = batch
            start, nabsent = start + len(frames) * self._unit, nabsent + int(absent.sum())
            write = partial(self._writer._write_filled, frames, absent)
            if len(frames) < self._nslot or number == _NBATCH:
                write()
                break
            fill = partial(self._fill, start, stop, self._buffers[number % 2], damage)
            if self._reader._workers > 1:
                batch = in_threads(operator.call, [fill, write])[0]
            else:
                write()
                batch = fill()
        nvalue = self._unit * self._writer._group_nvalue * self._writer.flags_per_frame
        return start, nabsent * nvalue

    def _fill(
        self, start: int, stop: int, frames: np.ndarray, damage: Damage
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give as many frames their payloads as can be; return those, and which are absent."""
        nslot = min((stop - start) // self._unit, len(frames))
        absent, spans, done = np.zeros(frames.shape[:2], bool), [], 0
        with self._stream.source._ahead:
            for span in self._stream.locator.spans(start, start + nslot * self._unit, self._lanes):
                count = self._move_span(span, done, frames, absent)
                spans.append((span, done))
                done += count
                if count < span.nsample:
                    break
        nslot = done // self._unit
        for span, at in spans:
            if (count := min(span.nsample, nslot * self._unit - at)) > 0:
                damage.add_span(span._replace(nsample=count), start + at)
        return frames[:nslot], absent[:nslot]

    def _move_span(self, span: Span, done: int, frames: np.ndarray, absent: np.ndarray) -> int:
        """Fill the frames from sample ``done`` on; return how many samples that took."""
        size, unit, block = span.slot_nsample, self._unit, self._move.nsample
        holes, count = span.offsets < 0, span.nsample
        frames_align = (size, span.skip, done % unit) == (unit, 0, 0)
        if frames_align and type(self._move) is Copy:
            absent[done // unit :][: len(holes)] = holes
        elif holes.any():
            count = min(count, int(holes.any(axis=1).argmax()) * size - span.skip)
        if count <= 0 or span.skip % block or done % block or (len(holes) > 1 and size % block):
            return 0
        count -= count % block
        if holes.all() or not count:
            return count

        # Each piece lies within one frame of the input and one of the output.
        edges = np.arange(-span.skip, count, size), np.arange(-(done % unit), count, unit)
        begins = distinct(np.concatenate(edges).clip(min=0))
        slot, inside = np.divmod(begins + span.skip, size)
        buffer, sources = self._fetch(span, slot, inside, count)
        row, within = np.divmod(begins + done, unit)
        nlane, frame_nbytes = frames.shape[1:]
        targets = (row[:, None] * nlane + np.arange(nlane)) * frame_nbytes
        targets += (
            self._writer._layout.payload_offset + within[:, None] // block * self._move.to_nbytes
        )
        self._move(
            buffer, sources, frames.reshape(-1), targets, np.diff(begins, append=count) // block
        )
        return count

    def _fetch(
        self, span: Span, slot: np.ndarray, inside: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The bytes of a span, and where in them some pieces begin, by (piece, lane)."""
        offsets, packing = span.offsets[: slot[-1] + 1], self._stream.layout.coding.packing
        # Any frame will do for one that is absent: it is overwritten.
        starts = np.where(offsets < 0, offsets.max(), offsets) + self._stream.layout.payload_offset
        buffer, nsample = span.buffer, span.slot_nsample
        if buffer is None and len(offsets) == 1:  # it may be far larger than what is wanted
            starts, inside, nsample = starts + packing.nbytes(span.skip), inside - span.skip, count
        if buffer is None:
            buffer, starts = self._stream.source.fetch(
                starts, packing.nbytes(nsample), self._scratch
            )
        skipped = inside // self._move.nsample * self._move.from_nbytes
        return buffer, starts[slot] + skipped[:, None]
