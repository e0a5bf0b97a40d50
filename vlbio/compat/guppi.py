"""As ``baseband.guppi``."""

from typing import Any

from .. import guppi
from ..core import Coding
from ._files import FileReader, FileWriter
from ._frames import FrameHabits, HeaderHabits, PayloadHabits
from ._opening import register
from .dada import DADAFileNameSequencer


class GUPPIHeader(HeaderHabits, guppi.GUPPIHeader):
    """The cards of a block."""


class GUPPIPayload(PayloadHabits, guppi.GUPPIPayload):
    """The samples of a block."""

    _usual = {"sample_shape": (1, 1), "bps": 8, "complex_data": False}

    @classmethod
    def _coding_for(
        cls, nbytes: int, sample_shape: Any, bps: int, complex_data: bool, **more: Any
    ) -> Coding:
        shape = {"npol": sample_shape[0], "nchan": sample_shape[1], "complex_data": complex_data}
        order = {} if more.pop("channels_first", True) else {"PKTFMT": "SIMPLE"}
        return guppi.GUPPIHeader.fromvalues(
            **shape, **order, bps=bps, payload_nbytes=nbytes
        ).coding(**more)


class GUPPIFrame(FrameHabits, guppi.GUPPIFrame):
    """A header with its payload."""

    header_class, payload_class = GUPPIHeader, GUPPIPayload


class GUPPIFileReader(FileReader):
    """Reads blocks."""

    _format, _frame_class = "guppi", GUPPIFrame


class GUPPIFileWriter(FileWriter):
    """Writes blocks."""

    _format, _frame_class = "guppi", GUPPIFrame


class GUPPIFileNameSequencer(DADAFileNameSequencer):
    """Names with keys of a header, in either case."""


open, info = register(__name__, GUPPIHeader, rb=GUPPIFileReader, wb=GUPPIFileWriter)
