"""From located frames to samples in the output, with fill and a mask for the rest.

The locator gives *spans*: tables of the offsets of frames, by slot and lane, with a negative entry
for a frame that is absent.  The kernel takes such a table and writes straight into the output.

It can pick out some lanes, and the same values from each; we call that block the *cover* of the
selection.  If the user wants something less regular, the cover is decoded a piece at a time, and
the wanted columns are copied from it.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ... import codecs
from ...codecs.reference import rows
from ..model.items import Items
from ..model.layout import Span, Stream
from ..storage.source import Scratch
from .damage import Damage
from .intact import MOST_NBYTES, Intact, none_until
from .selection import Selection

_PIECE_NBYTES = 4 << 20  # read at a time
_COVER_NVALUE = 1 << 21  # decoded at a time, when they cannot go straight to the output


def by_slot(array: np.ndarray, skip: int, size: int) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield slots and views by (slot, sample, ...): a partial slot, whole ones, a partial one.

    The array begins ``skip`` samples into a slot, and each slot has ``size``.
    """
    done = 0
    slot = 0
    while done < len(array):
        left = len(array) - done
        if skip or left < size:
            nslot = 1
            count = min(size - skip, left)
        else:
            nslot = left // size
            count = size
        part = array[done : done + nslot * count]
        yield slice(slot, slot + nslot), part.reshape(nslot, count, *array.shape[1:])
        done += nslot * count
        slot += nslot
        skip = 0


def _fill_holes(array: np.ndarray, span: Span, is_hole: np.ndarray, value: Any) -> None:
    """Set those samples of a span's array to a value whose slots and lanes have no frame."""
    for slots, view in by_slot(array, span.skip, span.slot_nsample):
        if is_hole[slots].all():
            view[...] = value
        else:
            slot, lane = is_hole[slots].nonzero()
            view[slot, :, lane] = value


def _fill_starts(array: np.ndarray, skip: int, period: int, length: int, value: Any) -> None:
    """Set the first ``length`` samples of each period; the array begins ``skip`` into one."""
    for periods, view in by_slot(array, skip, period):
        if periods.start == 0:
            view[:, : max(length - skip, 0)] = value
        else:
            view[:, :length] = value


class Decoder:
    """Reads a selection from a stream; any number of threads may use it at once."""

    def __init__(self, stream: Stream, selection: Selection, items: Items) -> None:
        self._stream = stream
        self._selection = selection
        self._items = items
        self._fill = items.fill
        coding = stream.layout.coding
        self._shape = len(selection.lanes), len(selection.values)
        self._real_values = values = coding._real_values(selection.values)
        # With one sample in a frame, the next lane is as good as the next slot; plans stay small.
        self._folded = coding.nsample == 1 and self._shape[0] > 1
        nlane = 1 if self._folded else self._shape[0]
        self._unpack = codecs.unpacker(coding.packing, items.levels, nlane, values, items.real_type)
        # A frame can keep each channel in a stretch of its own, a *strand*; most have just one.
        self._strands = self._unpack.strand_offsets + stream.layout.payload_offset
        self._scratch = Scratch()
        self._held = Scratch()

    def is_for(self, stream: Stream) -> bool:
        """Return whether it reads a stream."""
        return self._stream is stream

    def read(self, start: int, out: np.ndarray, mask: np.ndarray | None) -> Damage:
        """Fill a contiguous ``out``, and set a cleared ``mask`` of its shape where it is fill."""
        with self._stream.source._ahead:
            return self._read(start, out, mask)

    def intact_from(self, start: int, nsample: int) -> Intact:
        """Hold the frames of about so many samples, as far as they are all there.

        The result serves one thread, until this is called again.
        """
        layout = self._stream.layout
        packing = self._unpack.packing
        if not layout._is_plain or self._folded or self._selection.columns is not None:
            return none_until(self._stream.nsample)
        nstrand = len(self._selection.lanes) * len(self._strands)
        nsample = max(min(nsample, packing.nsample(MOST_NBYTES // nstrand)), 1)
        stop = min(start + nsample, self._stream.nsample)
        with self._stream.source._ahead:
            span = next(self._stream.locator.spans(start, stop, self._selection.lanes))
            size = span.slot_nsample
            skip = span.skip
            end = start + span.nsample
            if span.repairs:
                return none_until(end)
            has_hole = (span.offsets < 0).any(axis=1)
            nslot = int(np.append(has_hole, True).argmax())  # those before the first hole
            if not nslot:
                return none_until(start - skip + size)
            starts = (span.offsets[:nslot, :, None] + self._strands).reshape(nslot, -1)
            if size > nsample:  # a part of one large frame
                block, skip = divmod(skip, packing.block_nsample)
                size = min(size - block * packing.block_nsample, skip + span.nsample)
                starts = starts[:1] + block * packing.block_nbytes
            buffer, starts = self._hold(span.buffer, starts, packing.nbytes(size))
        end = min(start - skip + len(starts) * size, self._stream.nsample)
        return Intact(start, end, start - skip, self._unpack.bound(buffer, starts, size))

    def _hold(
        self, buffer: np.ndarray | None, starts: np.ndarray, nbytes: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Put some payloads where other reads do not overwrite them."""
        if buffer is None:
            return self._stream.source.fetch(starts, nbytes, self._held)
        low = int(starts.min())
        high = int(starts.max()) + nbytes
        held = self._held.take(high - low)
        held[: high - low] = buffer[low:high]
        return held, starts - low

    def _read(self, start: int, out: np.ndarray, mask: np.ndarray | None) -> Damage:
        damage = Damage()
        columns = self._selection.columns
        if not len(out):
            return damage
        if columns is None:
            shape = (len(out), *self._shape)
            self._cover(
                start, out.reshape(shape), None if mask is None else mask.reshape(shape), damage
            )
            return damage
        batch = max(_COVER_NVALUE // (self._shape[0] * self._shape[1]), 1)
        for done in range(0, len(out), batch):
            part = slice(done, done + batch)
            cover = np.empty((len(out[part]), *self._shape), out.dtype)
            hidden = None if mask is None else np.zeros(cover.shape, bool)
            self._cover(start + done, cover, hidden, damage)
            flat = len(cover), -1
            out[part].reshape(flat)[...] = cover.reshape(flat)[:, columns]
            if mask is not None and hidden is not None:
                mask[part].reshape(flat)[...] = hidden.reshape(flat)[:, columns]
        return damage

    def _cover(self, start: int, out: np.ndarray, mask: np.ndarray | None, damage: Damage) -> None:
        """Fill ``out``, by (sample, lane, value)."""
        layout = self._stream.layout
        done = 0
        for span in self._stream.locator.spans(start, start + len(out), self._selection.lanes):
            part = slice(done, done + span.nsample)
            hidden = None if mask is None else mask[part]
            is_whole = span.offsets.min() >= 0
            if span.repairs or not is_whole:
                damage.add_span(span, start + done)
            if is_whole:
                self._decode(span, out[part], hidden)
            else:
                self._decode_around_holes(span, out[part], hidden)
            if layout.blank:  # in Mark 4, say, each header has replaced some samples
                period, length = layout.blank
                skip = span.skip if layout.burst else (start + done) % period
                _fill_starts(out[part], skip, period, length, self._fill)
                if hidden is not None:
                    _fill_starts(hidden, skip, period, length, True)
            done += span.nsample
        if layout.stops is not None:
            self._hide_absent(layout.stops[self._selection.values] - start, out, mask)

    def _hide_absent(self, stops: np.ndarray, out: np.ndarray, mask: np.ndarray | None) -> None:
        """Fill each value from its stop on, where the last block of a file lacks some channels."""
        for stop in np.unique(stops[stops < len(out)]).tolist():
            out[max(stop, 0) :, :, stops == stop] = self._fill
            if mask is not None:
                mask[max(stop, 0) :, :, stops == stop] = True

    def _decode_around_holes(self, span: Span, out: np.ndarray, mask: np.ndarray | None) -> None:
        is_hole = span.offsets < 0
        if not is_hole.all():
            # Any frame will do in a hole: it is overwritten, and keeps the kernel simple.  We take
            # one that was just read, which is still in the cache.
            latest = np.maximum.accumulate(span.offsets.max(axis=1))
            offsets = np.where(is_hole, latest[:, np.newaxis], span.offsets)
            offsets[offsets < 0] = span.offsets.ravel()[is_hole.argmin()]  # before the first frame
            self._decode(span._replace(offsets=offsets), out, mask)
        _fill_holes(out, span, is_hole, self._fill)
        if mask is not None:
            _fill_holes(mask, span, is_hole, True)

    def _decode(self, span: Span, out: np.ndarray, mask: np.ndarray | None) -> None:
        offsets = span.offsets.reshape(-1, 1) if self._folded else span.offsets
        starts = (offsets[:, :, None] + self._strands).reshape(len(offsets), -1)
        nrow = len(offsets) if self._folded else len(out)
        values = out.reshape(nrow, -1).view(self._unpack.dtype)
        size = span.slot_nsample
        skip = span.skip
        if span.buffer is not None:
            self._unpack(span.buffer, starts, size, skip, values)
        else:
            self._fetch_and_unpack(starts, size, skip, values)
        if self._stream.layout.coding.scaling and not self._items.are_integers:
            self._stream.layout.coding._scale(out.view(np.float32), self._real_values)
        if self._stream.layout.amend:
            self._amend(self._stream.layout.amend, span, out, mask)

    def _fetch_and_unpack(self, starts: np.ndarray, size: int, skip: int, out: np.ndarray) -> None:
        """Read a bounded piece at a time: several slots, or part of one."""
        packing = self._unpack.packing
        done = 0
        slots_per_piece = _PIECE_NBYTES // (packing.nbytes(size) * starts.shape[1])
        while done < len(out):
            slot, at = divmod(skip + done, size)
            count = len(out) - done
            if slots_per_piece and at + count > size:
                count = min(count, slots_per_piece * size - at)
                nslot = (at + count + size - 1) // size
                piece = starts[slot : slot + nslot]
                length = size
            else:
                most = max(packing.nsample(_PIECE_NBYTES // starts.shape[1]), packing.block_nsample)
                count = min(count, size - at, most)
                block, at = divmod(at, packing.block_nsample)
                piece = starts[slot : slot + 1] + block * packing.block_nbytes
                length = at + count
            nbytes = packing.nbytes(length)
            may_be_cut = self._stream.layout.stops is not None
            buffer, offsets = self._stream.source.fetch(piece, nbytes, self._scratch, may_be_cut)
            self._unpack(buffer, offsets, length, at, out[done : done + count])
            done += count

    def headers(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the header bytes by (slot, lane) for some samples, and which are absent."""
        found = []
        absent = []
        for span in self._stream.locator.spans(start, stop, self._selection.lanes):
            # A long gap comes as one slot of its whole length.
            nframe = -(-span.slot_nsample // self._stream.layout.coding.nsample)
            offsets = span.offsets.repeat(nframe, axis=0)
            there = offsets >= 0
            found.append(np.zeros((*there.shape, self._stream.layout.payload_offset), np.uint8))
            found[-1][there] = self._headers_at(offsets[there], span.buffer)
            absent.append(~there)
        return np.concatenate(found), np.concatenate(absent)

    def _headers_at(self, offsets: np.ndarray, buffer: np.ndarray | None) -> np.ndarray:
        nbytes = self._stream.layout.header_nbytes or self._stream.layout.payload_offset
        if buffer is None:
            buffer, offsets = self._stream.source.fetch(offsets, nbytes, self._scratch)
        return rows(buffer, offsets, nbytes)

    def _amend(self, amend: Any, span: Span, out: np.ndarray, mask: np.ndarray | None) -> None:
        """Apply what each frame's own header says about its values."""
        size = span.slot_nsample
        values = self._selection.values
        batch = max(_COVER_NVALUE // (self._unpack.packing.nvalue * span.offsets.shape[1]), 1)
        for slots, view in by_slot(out, span.skip, size):
            for first in range(0, len(view), batch):
                part = view[first : first + batch]
                divisor, invalid = amend(
                    self._headers_at(span.offsets[slots][first : first + batch], span.buffer)
                )
                if divisor is not None:
                    with np.errstate(invalid="ignore", over="ignore"):  # any bits can be stored
                        part /= divisor[:, None, :, values]
                if invalid is not None and invalid.any():
                    np.copyto(part, self._fill, where=invalid[:, None, :, values])
                    if mask is not None:
                        begin = max((slots.start + first) * size - span.skip, 0)
                        hidden = mask[begin : begin + len(part) * part.shape[1]].reshape(part.shape)
                        hidden |= invalid[:, None, :, values]
