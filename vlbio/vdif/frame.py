"""VDIF payloads, frames and sets of simultaneous frames."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from ..core import FormatError, Frame, FrameReader, FrameWriter, Payload
from .header import VDIFHeader, masked_channels


def _implied(data: np.ndarray) -> dict[str, Any]:
    nchan = data.shape[1] if data.ndim > 1 else 1
    return {"complex_data": data.dtype.kind == "c", "nchan": nchan, "samples_per_frame": len(data)}


class VDIFPayload(Payload):
    """The samples of a VDIF frame, by (time, channel)."""

    @classmethod
    def fromdata(cls, data: np.ndarray, header: Any = None, **options: Any) -> Self:
        """Encode samples.

        Parameters
        ----------
        data : array
            By (time, channel).
        header : `VDIFHeader`, optional
            Without one, ``bps`` is an option, and 2 by default.
        **options
            As for the header's ``coding``.
        """
        if header is None:
            header = VDIFHeader.fromvalues(bps=options.pop("bps", 2), **_implied(np.asarray(data)))
        return super().fromdata(data, header, **options)


class VDIFFrame(Frame):
    """A VDIF header with its payload."""

    header_class = VDIFHeader
    payload_class = VDIFPayload
    _header_options = ("leap_seconds", "sample_rate")
    _coding_options = ("levels", "encoding", "bps", "nchan", "complex_data")

    @classmethod
    def _implied(cls, data: np.ndarray, values: dict[str, Any]) -> dict[str, Any]:
        return _implied(data)

    @property
    def valid(self) -> bool:
        """False if the header marks the data as invalid."""
        return not self.header["invalid_data"]

    @valid.setter
    def valid(self, valid: bool) -> None:
        self.header["invalid_data"] = not valid

    @property
    def data(self) -> np.ndarray:
        """All samples, with `fill_value` if the frame, or in EDV 4 a channel, is invalid."""
        data = super().data
        if self.header.edv == 4:
            data[:, masked_channels(self.header._raw, data.shape[1])] = self.fill_value
        return data


def _time_of(header: VDIFHeader) -> tuple[int, int]:
    return header._second, header["frame_nr"]


class VDIFFrameSet:
    """The frames that several threads have for one time.

    Parameters
    ----------
    frames : sequence of `VDIFFrame`
        In the order of the file.

    Attributes
    ----------
    frames : list of `VDIFFrame`
        By thread ID.
    header0 : `VDIFHeader`
        That of the first frame in the file.
    """

    _frame_class = VDIFFrame

    def __init__(self, frames: Sequence[VDIFFrame]) -> None:
        self._stored, self.header0 = list(frames), frames[0].header
        self.frames = sorted(frames, key=lambda frame: frame["thread_id"])

    @classmethod
    def fromfile(cls, file: Any, thread_ids: Sequence[int] | None = None, **options: Any) -> Self:
        """Read frames until the time changes or a thread repeats.

        Parameters
        ----------
        file : file object
        thread_ids : sequence of int, optional
            The threads to keep, in this order.
        **options
            As for `VDIFFrame.fromfile`.

        Returns
        -------
        `VDIFFrameSet`
            The file is left just after its frames.
        """
        read = (
            file.read_frame
            if isinstance(file, FrameReader)
            else lambda: cls._frame_class.fromfile(file, **options)
        )
        start, first = file.tell(), read()
        frames = {first["thread_id"]: first}
        while True:
            position = file.tell()
            try:
                frame = read()
            except EOFError:
                break
            if frame["thread_id"] in frames or _time_of(frame.header) != _time_of(first.header):
                break
            frames[frame["thread_id"]] = frame
        file.seek(position)
        if thread_ids is None:
            return cls(list(frames.values()))
        if absent := [thread for thread in thread_ids if thread not in frames]:
            raise FormatError(
                f"this frame set has the threads {sorted(frames)}, not {absent}", None, start
            )
        chosen = cls([frame for thread, frame in frames.items() if thread in thread_ids])
        chosen.frames = [frames[thread] for thread in thread_ids]
        return chosen

    @classmethod
    def fromdata(cls, data: np.ndarray, headers: Any = None, **values: Any) -> Self:
        """Encode samples as a frame for each thread.

        Parameters
        ----------
        data : array
            By (time, thread, channel).
        headers : `VDIFHeader` or sequence of them, optional
            One header serves all threads, which are then numbered from 0.
        **values
            As for `VDIFFrame.fromdata`.

        Returns
        -------
        `VDIFFrameSet`
        """
        threads = np.moveaxis(np.asarray(data), 1, 0)
        if headers is None or isinstance(headers, VDIFHeader):
            each = [(headers, {**values, "thread_id": i}) for i in range(len(threads))]
        else:
            each = [(header, values) for header in headers]
        pairs = zip(threads, each, strict=True)
        return cls([cls._frame_class.fromdata(one, header, **own) for one, (header, own) in pairs])

    def tofile(self, file: Any) -> None:
        """Write the frames, in the order in which they were read.

        Parameters
        ----------
        file : file object
            Written at its position.
        """
        for frame in self._stored:
            frame.tofile(file)

    @property
    def data(self) -> np.ndarray:
        """The samples, by (time, thread, channel)."""
        return np.stack([frame.data for frame in self.frames], axis=1)

    @property
    def shape(self) -> tuple[int, ...]:
        """Shape of `data`."""
        nsample, nchan = self.frames[0].shape
        return nsample, len(self.frames), nchan

    @property
    def nbytes(self) -> int:
        """Size of all frames together."""
        return sum(frame.nbytes for frame in self.frames)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, item: Any) -> Any:
        if isinstance(item, str):
            return np.array([frame[item] for frame in self.frames])
        return self.data[item]

    def __setitem__(self, item: Any, values: Any) -> None:
        if isinstance(item, str):
            for frame, value in zip(
                self.frames, np.broadcast_to(values, len(self.frames)), strict=True
            ):
                frame[item] = value
            return
        data = np.stack([frame.payload.data for frame in self.frames], axis=1)
        data[item] = values
        for thread, frame in enumerate(self.frames):
            frame[...] = data[:, thread]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, VDIFFrameSet) and self.frames == other.frames


class VDIFFileReader(FrameReader):
    """A VDIF file, read frame by frame."""

    def read_frameset(self, thread_ids: Sequence[int] | None = None) -> VDIFFrameSet:
        """Return the next frames that have one time; with ``thread_ids``, only those.

        Parameters
        ----------
        thread_ids : sequence of int, optional
            The threads to keep, in this order.

        Returns
        -------
        `VDIFFrameSet`
        """
        return VDIFFrameSet.fromfile(self, thread_ids)


class VDIFFileWriter(FrameWriter):
    """A VDIF file, written frame by frame."""

    def write_frameset(self, data: Any, header: Any = None, **values: Any) -> None:
        """Write a `VDIFFrameSet`, or an array as `VDIFFrameSet.fromdata` encodes it.

        Parameters
        ----------
        data : `VDIFFrameSet` or array
            An array is by (time, thread, channel).
        header : `VDIFHeader` or sequence of them, optional
        **values
            Header fields and properties.
        """
        is_set = isinstance(data, VDIFFrameSet)
        (data if is_set else VDIFFrameSet.fromdata(data, header, **values)).tofile(self)
