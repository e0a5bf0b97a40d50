"""As ``baseband.mark4``."""

from typing import Any

import numpy as np

from .. import mark4
from .._families import tape
from ..core import Coding
from ..mark4.frame import ERRORS
from ._files import FileReader, FileWriter
from ._frames import FrameHabits, HeaderHabits, PayloadHabits
from ._opening import register
from ._streams import as_shown


class Mark4Header(HeaderHabits, mark4.Mark4Header):
    """New ones have lower sidebands, unless ``nsb`` or ``converters`` says otherwise."""

    _positional = ("ntrack", "decade", "ref_time")

    @classmethod
    def fromvalues(cls, *arguments: Any, **values: Any) -> Any:
        values = cls._translated(cls._named(arguments, values))
        nchan, nsb, converters = (values.pop(key, None) for key in ("nchan", "nsb", "converters"))
        nsample, ref_time = values.pop("samples_per_frame", None), values.pop("ref_time", None)
        if values.pop("complex_data", False) or (nsample or 0) % tape.FRAME_NWORD:
            raise ValueError(
                f"Mark 4 has real samples, a multiple of {tape.FRAME_NWORD} in a frame"
            )
        ntrack = values.setdefault("ntrack", 64)
        fanout = values.pop("fanout", nsample and nsample // tape.FRAME_NWORD)
        bps = values.pop("bps", ntrack // (nchan * fanout) if nchan and fanout else 2)
        fanout = fanout or (ntrack // (nchan * bps) if nchan else 4)
        header = super().fromvalues(ntrack=values.pop("ntrack"), fanout=fanout, bps=bps)
        if converters is None and header.nchan <= 16:
            nconverter = header.nchan // (nsb or 1)
            half, number = np.divmod(np.arange(header.nchan), nconverter)
            converters = {"converter": number, "lsb": half == (nsb or 1) - 1}
        if converters is not None:
            channel = header._tracks.argsort(axis=None) % header.nchan  # of each track
            header["converter_id"] = converters["converter"][channel]
            header["lsb_output"] = converters["lsb"][channel]
        header.update(**values)
        if ref_time is not None:
            header.infer_decade(ref_time)
        return header

    def infer_decade(self, ref_time: Any) -> None:
        """Complete the date from a time within four years."""
        digit = int(self["bcd_unit_year"][0])
        self.decade = round((ref_time.decimalyear - digit) / 10) * 10

    @property
    def converters(self) -> np.ndarray:
        """The ``converter`` of each channel and whether it is its ``lsb``, in the data's order."""
        pairs = zip(super().converters, self.sideband < 0, strict=True)
        return np.array(list(pairs), [("converter", int), ("lsb", bool)])

    time = property(
        lambda self: as_shown(mark4.Mark4Header.time.fget(self), "mark4"),
        mark4.Mark4Header.time.fset,
    )

    @property
    def nsb(self) -> int:
        """The number of different sidebands."""
        return len(set(self.sideband.tolist()))


class Mark4Payload(PayloadHabits, mark4.Mark4Payload):
    """The samples of a frame that come after its header."""

    @classmethod
    def _coding_for(
        cls, nbytes: int, sample_shape: Any, bps: int, complex_data: bool, **more: Any
    ) -> Coding:
        fanout = more.pop("fanout", 1)
        header = mark4.Mark4Header.fromvalues(
            ntrack=sample_shape[0] * bps * fanout, fanout=fanout, bps=bps
        )
        if complex_data or nbytes != header.payload_nbytes:
            raise ValueError(f"such a payload has real samples in {header.payload_nbytes} bytes")
        return header.coding(**more)


class Mark4Frame(FrameHabits, mark4.Mark4Frame):
    """A header with its payload."""

    header_class, payload_class = Mark4Header, Mark4Payload

    def _set_valid(self, valid: bool) -> None:
        self.header.update(**dict.fromkeys(ERRORS, False) | {"communication_error": not valid})

    valid = property(mark4.Mark4Frame.valid.fget, _set_valid)


class Mark4FileReader(FileReader):
    """Reads frames; looking for one finds ``ntrack`` too."""

    _format, _frame_class = "mark4", Mark4Frame
    _options = {"ntrack": None, "decade": None, "ref_time": None}
    _stand_ins = {"decade": 2010}

    def locate_frames(self, pattern: Any = None, **options: Any) -> list[int]:
        found = super().locate_frames(pattern, **options)
        if found and pattern is None and "frame_nbytes" not in options:
            with self.temporary_offset(found[0]):
                self.ntrack = self.read_header().ntrack
        return found

    def determine_ntrack(self) -> int:
        """Move to the next frame, and return its number of tracks."""
        return int(self.find_header().ntrack)


class Mark4FileWriter(FileWriter):
    """Writes frames."""

    _format, _frame_class = "mark4", Mark4Frame


open, info = register(__name__, Mark4Header, rb=Mark4FileReader, wb=Mark4FileWriter)
