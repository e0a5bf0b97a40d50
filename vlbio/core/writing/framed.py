"""Writing formats that have a header on every frame."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ..frames.fields import Columns
from .writer import StreamWriter

_FILL_PATTERN = np.frombuffer(bytes.fromhex("44332211"), np.uint8)
"""The word 0x11223344, which VLBI recorders write in place of data that never came."""


class FramedWriter(StreamWriter):
    """Base of the writers of formats with a header on every frame.

    A subclass sets ``frame_class``, and defines ``describe`` and `headers`; and `flag`, if the
    format can mark frames as bad.

    Parameters
    ----------
    name : path, file object, template or list of paths
    **options
        As for `StreamWriter`.
    """

    _buffer = np.empty((0, 0, 0), np.uint8)
    _lane_headers: np.ndarray
    """The bytes of the first header of each lane, for `_copies`."""
    _in_file = 0
    _keeps_flagged = True
    _needs_fill_pattern: ClassVar[bool] = False
    """Whether some programs ignore the format's flag, and know a lost frame only by its pattern."""
    _keeps_flagged_samples = True
    """Whether the good samples of a flagged frame stay in it, rather than give way to that."""
    _amend_headers: Callable[[int, np.ndarray], None] | None = None
    """Takes the number of a slot, and the frames from that on."""

    def headers(self, slots: np.ndarray) -> np.ndarray:
        """Return the bytes of the headers for some slots, by (slot, lane, byte).

        Parameters
        ----------
        slots : array of int
            The numbers of the time steps, from 0 at the start of the stream.

        Returns
        -------
        array of uint8
        """
        raise NotImplementedError

    def flag(self, frames: np.ndarray, invalid: np.ndarray) -> None:
        """Mark frames, by (slot, lane, byte), as bad where ``invalid``, by (slot, lane, group).

        Parameters
        ----------
        frames : array of uint8
            Whole frames, to be changed in place.
        invalid : array of bool
            A frame has ``flags_per_frame`` groups.
        """
        if (key := self.header0._invalid_key) is None:
            raise NotImplementedError
        Columns(self.header0.fields, frames)[key] = invalid.all(axis=-1)

    def _set_lanes(self, header: Any, **fields: Any) -> np.ndarray:
        """Set `_lane_headers` to copies of a header with arrays of values for some fields.

        The header gets those of the first lane.  Returns the lanes, in the shape of the arrays.
        """
        shape = np.broadcast_shapes(*map(np.shape, fields.values()))
        columns = header.repeat(*shape)
        for key, values in fields.items():
            columns[key] = values
        self._lane_headers = columns.headers.reshape(-1, header.nbytes)
        header._raw[:] = self._lane_headers[0]
        return np.arange(len(self._lane_headers)).reshape(shape)

    def _copies(self, slots: np.ndarray) -> Columns:
        """Return the lanes' headers as `Columns` by (slot, lane), to be dated."""
        return Columns(self.header0.fields, np.tile(self._lane_headers, (len(slots), 1, 1)))

    @property
    def _can_flag(self) -> bool:
        has_key = self.frame_class.header_class._invalid_key is not None
        return has_key or type(self).flag is not FramedWriter.flag

    @property
    def _fills_gaps(self) -> bool:  # type: ignore[override]
        return self._can_flag and self._keeps_flagged

    def _leave_gaps_out(self) -> None:
        self._keeps_flagged = False

    @property
    def _fate_of_invalid(self) -> str:  # type: ignore[override]
        fate = "flagged" if self._fills_gaps else "left out"
        return f"that are good share frames with invalid ones, and were {fate} with them"

    @property
    def _fate_of_padding(self) -> str:  # type: ignore[override]
        return (
            "padded and flagged"
            if self._can_flag
            else "padded with zeros, which this format cannot flag"
        )

    def _padding_badness(self, nsample: int) -> int:
        return nsample * self._group_nvalue * self._can_flag

    @cached_property
    def _frame_nbytes(self) -> int:
        """The bytes of a frame before it is `_serialised`; by default as its header says."""
        return int(self.header0.frame_nbytes)

    def _frames_in_file(self, file_size: int | None, is_series: bool) -> int | None:
        """Give the most frames in a file, by the caller's ``file_size``; `None` for no limit."""
        if file_size is None:
            return None
        if (count := file_size // self._frame_nbytes) < 1:
            raise ValueError(
                f"file_size={file_size} is less than a frame, {self._frame_nbytes} bytes"
            )
        return count // self._nlane * self._nlane or count

    def _prepare(self) -> None:
        self.headers(np.zeros(1, np.int64))
        self._file_nframe = self._frames_in_file(self._file_size, self._sink.is_series)
        if self._file_nframe is not None:
            self._require_series()

    def _emit(self, start: int, values: np.ndarray, bad: np.ndarray | None) -> None:
        nslot, first = len(values) // self._unit, start // self._unit
        frames, blank = self._empty_frames(nslot), (self._layout.blank or (0, 0))[1]
        whole = (self._unit - blank) * self._group_nvalue
        nan = self._pack(values, frames, self._layout.payload_offset)
        invalid = None
        empty = None  # by (slot, group), where not one value is good
        if bad is not None:
            invalid = bad > 0
            empty = bad >= whole
            self._tally["spoiled"] += int((whole - bad[invalid]).sum())
        if nan:
            # Nothing but NaN is what a lost frame reads as with fill_value=nan.
            samples = values.view(self._layout.coding.dtype).reshape(
                nslot, self._unit, self._ngroup, -1
            )
            lost = np.isnan(samples).all(axis=(1, 3))
            invalid = lost if invalid is None else invalid | lost
            empty = lost if empty is None else empty | lost
        self._complete(first, frames, invalid, empty if self._keeps_flagged_samples else invalid)

    def _empty_frames(self, nslot: int) -> np.ndarray:
        if len(self._buffer) < nslot:
            self._buffer = np.zeros((nslot, self._nlane, self._frame_nbytes), np.uint8)
        return self._buffer[:nslot]

    def _write_filled(self, frames: np.ndarray, absent: np.ndarray) -> None:
        """Write whole slots whose payloads are in place, but for those frames that are absent."""
        if not len(frames):
            return
        invalid = None
        if absent.any():
            frames[absent] = self._frame_of_zeros
            invalid = absent.repeat(self.flags_per_frame, axis=1)
        self._complete(self._taken // self._unit, frames, invalid, invalid)
        self._taken = self.offset = self._taken + len(frames) * self._unit

    @cached_property
    def _frame_of_zeros(self) -> np.ndarray:
        frame = np.zeros((1, 1, self._frame_nbytes), np.uint8)
        zeros = np.zeros((self._unit, self._layout.coding.packing.nvalue), np.float32)
        self._packer(zeros, frame, self._layout.payload_offset)
        return np.asarray(frame[0, 0])

    def _complete(
        self, first: int, frames: np.ndarray, invalid: np.ndarray | None, empty: np.ndarray | None
    ) -> None:
        """Give the frames of the slots from ``first`` on headers and flags, and write them.

        By (slot, group), ``invalid`` says what to flag, and ``empty`` what has nothing to keep.
        """
        nslot = len(frames)
        headers = self.headers(np.arange(first, first + nslot))
        frames[..., : headers.shape[-1]] = headers
        self._layout.coding._scramble(frames[..., self._layout.payload_offset :])
        if self._amend_headers is not None:
            self._amend_headers(first, frames)
        keep = np.broadcast_to(self._layout.lanes.ravel() >= 0, frames.shape[:2])
        if invalid is not None:
            invalid = invalid.reshape(nslot, self._nlane, -1)
            if self._can_flag:
                self.flag(frames, invalid)
            if not self._fills_gaps:
                keep = keep & ~invalid.all(axis=-1)
        if empty is not None and self._needs_fill_pattern:
            payloads = frames[..., self.header0.nbytes :]
            is_empty = empty.reshape(nslot, self._nlane, -1).all(axis=-1)
            payloads[is_empty] = np.tile(_FILL_PATTERN, payloads.shape[-1] // len(_FILL_PATTERN))
        self._store(first, frames, keep)

    def _store(self, first: int, frames: np.ndarray, keep: np.ndarray) -> None:
        """Write those frames of the slots from ``first`` on that are to be kept."""
        rows = frames.reshape(-1, frames.shape[-1]) if keep.all() else frames[keep]
        slots, done = first + keep.nonzero()[0], 0
        while done < len(rows):
            if self._in_file == self._file_nframe:
                self._sink.open_next(self._name_fields(int(slots[done]) * self._unit))
                self._in_file = 0
            room = len(rows) if self._file_nframe is None else self._file_nframe - self._in_file
            part = slice(done, min(done + room, len(rows)))
            self._sink.write(self._serialised(rows[part], slots[part], self._in_file == 0))
            self._in_file, done = self._in_file + part.stop - done, part.stop

    def _serialised(self, frames: np.ndarray, slots: np.ndarray, begins_file: bool) -> Any:
        """Give the bytes to write for some frames by (frame, byte); by default just those."""
        return frames
