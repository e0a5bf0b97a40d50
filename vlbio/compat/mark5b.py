"""As ``baseband.mark5b``."""

from fractions import Fraction
from typing import Any

import numpy as np

from .. import mark5b
from .._families import tape
from ..core import Coding, times, to_bcd
from ._files import FileReader, FileWriter
from ._frames import FrameHabits, HeaderHabits, PayloadHabits
from ._opening import register


class Mark5BHeader(HeaderHabits, mark5b.Mark5BHeader):
    """A time that is set goes to the nearest frame."""

    _positional = ("kday", "ref_time")

    def infer_kday(self, ref_time: Any) -> None:
        """Complete the date from a time within 500 days."""
        self.kday = tape.time_code.given_kday(self.jday, None, ref_time)

    def set_time(self, time: Any, frame_rate: Any = None) -> None:
        if frame_rate is not None:
            self.frame_rate = frame_rate
        if self._per_second:
            time = Fraction(round(times.to_instant(time) * self._per_second), self._per_second)
        super().set_time(time)

    def _set_jday(self, jday: int) -> None:
        self["bcd_jday"] = to_bcd(jday, 3)

    time = property(mark5b.Mark5BHeader.get_time, set_time)
    jday = property(mark5b.Mark5BHeader.jday.fget, _set_jday)


class Mark5BPayload(PayloadHabits, mark5b.Mark5BPayload):
    """The samples of a frame."""

    @classmethod
    def _coding_for(
        cls, nbytes: int, sample_shape: Any, bps: int, complex_data: bool, **more: Any
    ) -> Coding:
        if complex_data or nbytes != Mark5BHeader.payload_nbytes:
            raise ValueError(
                f"Mark 5B has real samples in payloads of {Mark5BHeader.payload_nbytes} bytes"
            )
        return mark5b.Mark5BHeader.fromvalues().coding(nchan=sample_shape[0], bps=bps, **more)

    @classmethod
    def fromfile(cls, file: Any, header: Any = None, **shape: Any) -> Any:
        shape.setdefault("payload_nbytes", Mark5BHeader.payload_nbytes)
        return super().fromfile(file, header, **shape)


class Mark5BFrame(FrameHabits, mark5b.Mark5BFrame):
    """A header with its payload; one that is made as invalid has the fill pattern."""

    header_class, payload_class = Mark5BHeader, Mark5BPayload

    @classmethod
    def fromdata(
        cls,
        data: np.ndarray,
        header: Any = None,
        *,
        bps: int = 2,
        valid: bool | None = None,
        **values: Any,
    ) -> Any:
        header = Mark5BHeader.fromvalues(**values) if header is None else header
        payload = Mark5BPayload.fromdata(data, bps=bps)
        if valid is not None and not valid:
            payload.words[:] = int.from_bytes(tape.FILL_WORD, "little")
        return cls(header, payload, valid)


class Mark5BFileReader(FileReader):
    """Reads frames."""

    _format, _frame_class = "mark5b", Mark5BFrame
    _options = {"kday": None, "ref_time": None, "nchan": None, "bps": 2}
    _stand_ins = {"kday": tape.time_code.ANY_KDAY, "nchan": 1, "bps": 2}

    def read_frame(self, verify: bool = True, **options: Any) -> Any:
        if self.nchan is None:
            raise TypeError("give nchan= on opening: Mark 5B headers do not say it")
        return super().read_frame(verify, sample_shape=(self.nchan,), bps=self.bps, **options)


class Mark5BFileWriter(FileWriter):
    """Writes frames."""

    _format, _frame_class = "mark5b", Mark5BFrame


open, info = register(__name__, Mark5BHeader, rb=Mark5BFileReader, wb=Mark5BFileWriter)
