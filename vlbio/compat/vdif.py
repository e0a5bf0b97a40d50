"""As ``baseband.vdif``."""

from fractions import Fraction
from typing import Any

import numpy as np

from .. import vdif
from ..core import Coding, times
from ._files import FileReader, FileWriter
from ._frames import FrameHabits, HeaderHabits, PayloadHabits
from ._opening import register


class VDIFHeader(HeaderHabits, vdif.VDIFHeader):
    """A time that is set goes to the nearest frame."""

    _positional = ("edv",)

    def __init__(self, words: Any, edv: Any = None, verify: bool = True) -> None:
        super().__init__(words, **({"edv": edv} if words is None else {}))

    @classmethod
    def fromfile(cls, file: Any, edv: Any = None, verify: bool = True, **options: Any) -> Any:
        return super().fromfile(file, verify=verify, **options)

    @classmethod
    def fromvalues(cls, edv: Any = False, **values: Any) -> Any:
        return super().fromvalues(edv=edv, **values)

    @classmethod
    def _translated(cls, values: dict[str, Any]) -> dict[str, Any]:
        if "ref_time" in values:
            second = Fraction(times.to_instant(values.pop("ref_time")) // 1)
            values["ref_epoch"] = vdif.VDIFHeader.fromvalues(time=second)["ref_epoch"]
        return super()._translated(values)

    @classmethod
    def from_mark5b_header(cls, header: Any, bps: int, nchan: int, **values: Any) -> Any:
        """Wrap a Mark 5B header, as EDV 0xab."""
        second, part = divmod(times.to_instant(header.time), 1)
        own = cls.fromvalues(
            edv=0xAB, vdif_version=1, bps=bps, nchan=nchan, time=Fraction(second), **values
        )
        own._raw[16:], own["frame_nr"] = header._raw, header["frame_nr"]
        if part and own.sample_rate is None:
            own.frame_rate = header["frame_nr"] / part
        return own

    def _set_instant(
        self, instant: Fraction, rate: Fraction | None, epoch: int | None = None
    ) -> None:
        if rate and self.samples_per_frame > 0:
            instant = round(instant * rate / self.samples_per_frame) * self.samples_per_frame / rate
        super()._set_instant(instant, rate, epoch)

    def _set_complex(self, complex_data: bool) -> None:
        self["complex_data"] = complex_data

    def _set_shape(self, shape: tuple[int]) -> None:
        (self.nchan,) = shape

    complex_data = property(vdif.VDIFHeader.complex_data.fget, _set_complex)
    sample_shape = property(vdif.VDIFHeader.sample_shape.fget, _set_shape)


class VDIFPayload(PayloadHabits, vdif.VDIFPayload):
    """The samples of a frame."""

    @classmethod
    def _coding_for(
        cls, nbytes: int, sample_shape: Any, bps: int, complex_data: bool, **more: Any
    ) -> Coding:
        shape = {"nchan": sample_shape[0], "bps": bps, "complex_data": complex_data}
        return vdif.VDIFHeader.fromvalues(**shape, payload_nbytes=nbytes, **more).coding()


class VDIFFrame(FrameHabits, vdif.VDIFFrame):
    """A header with its payload."""

    header_class, payload_class = VDIFHeader, VDIFPayload
    valid = vdif.VDIFFrame.valid

    @classmethod
    def from_mark5b_frame(cls, frame: Any, **values: Any) -> Any:
        """Wrap a Mark 5B frame, as EDV 0xab."""
        payload = frame.payload
        header = VDIFHeader.from_mark5b_header(
            frame.header, payload.bps, *payload.sample_shape, **values
        )
        return cls(header, VDIFPayload(payload.words, header), frame.valid)


def _shared(values: Any) -> Any:
    """The one value that all frames have, or else all their values."""
    return values[0] if all(np.all(value == values[0]) for value in values) else np.stack(values)


class VDIFFrameSet(vdif.VDIFFrameSet):
    """What its frames have in common, it has too."""

    _frame_class = VDIFFrame

    def __init__(self, frames: Any, header0: Any = None) -> None:
        super().__init__(frames)
        self.header0 = self.header0 if header0 is None else header0

    @property
    def valid(self) -> Any:
        """Whether its frames are."""
        return _shared([frame.valid for frame in self.frames])

    @valid.setter
    def valid(self, valid: Any) -> None:
        self["invalid_data"] = ~np.asarray(valid, bool)

    sample_shape = property(lambda self: self.shape[1:])
    size = property(lambda self: int(np.prod(self.shape)))
    ndim = property(lambda self: len(self.shape))

    def __contains__(self, key: str) -> bool:
        return key in self.header0

    def __getitem__(self, item: Any) -> Any:
        return (
            _shared(super().__getitem__(item))
            if isinstance(item, str)
            else super().__getitem__(item)
        )

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name in ("frames", "header0"):
            raise AttributeError(name)
        values = [getattr(frame, name) for frame in self.frames]
        return values[0] if callable(values[0]) else _shared(values)


class VDIFFileReader(FileReader):
    """Reads frames and frame sets."""

    _format, _frame_class = "vdif", VDIFFrame

    def read_frameset(self, thread_ids: Any = None, edv: Any = None, verify: bool = True) -> Any:
        """Return the next frames that have one time."""
        return VDIFFrameSet.fromfile(self.fh_raw, thread_ids, verify=verify)

    def get_thread_ids(self) -> list[int]:
        """Return the IDs of the threads, ascending."""
        with self.temporary_offset(0):
            rate = self.find_header().samples_per_frame * Fraction(1 << 24)  # any frame number fits
        return list(self._info({"sample_rate": rate}).coords["thread"].tolist())


class VDIFFileWriter(FileWriter):
    """Writes frames and frame sets."""

    _format, _frame_class = "vdif", VDIFFrame

    def write_frameset(
        self, data: Any, header: Any = None, nthread: int | None = None, **values: Any
    ) -> None:
        """Write a frame set, or samples by (time, thread, channel) as one."""
        is_set = isinstance(data, vdif.VDIFFrameSet)
        (data if is_set else VDIFFrameSet.fromdata(data, header, **values)).tofile(self.fh_raw)


open, info = register(__name__, VDIFHeader, rb=VDIFFileReader, wb=VDIFFileWriter)
