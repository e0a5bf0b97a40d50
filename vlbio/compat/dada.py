"""As ``baseband.dada``."""

from collections.abc import Mapping
from typing import Any

from .. import dada
from ..core import Coding
from ._files import FileReader, FileWriter
from ._frames import FrameHabits, HeaderHabits, PayloadHabits
from ._opening import register
from .helpers.sequentialfile import FileNameSequencer


class DADAHeader(HeaderHabits, dada.DADAHeader):
    """Its sizes can be set."""

    _properties = (
        *dada.DADAHeader._properties[:2],
        "payload_nbytes",
        *dada.DADAHeader._properties[2:],
    )

    def _set_nbytes(self, nbytes: int) -> None:
        self["FILE_SIZE"], self._nbytes_found = nbytes, None

    payload_nbytes = property(dada.DADAHeader.payload_nbytes.fget, _set_nbytes)


class DADAPayload(PayloadHabits, dada.DADAPayload):
    """The samples of a frame."""

    _usual = {"sample_shape": (1, 1), "bps": 8, "complex_data": False}

    @classmethod
    def _coding_for(
        cls, nbytes: int, sample_shape: Any, bps: int, complex_data: bool, **more: Any
    ) -> Coding:
        npol, nchan = sample_shape
        header = dada.DADAHeader.fromvalues(
            NPOL=npol, NCHAN=nchan, FILE_SIZE=nbytes, bps=bps, complex_data=complex_data
        )
        return header.coding(**more)


class DADAFrame(FrameHabits, dada.DADAFrame):
    """A header with its payload."""

    header_class, payload_class = DADAHeader, DADAPayload


class DADAFileReader(FileReader):
    """Reads frames."""

    _format, _frame_class = "dada", DADAFrame

    def read_frame(self, memmap: bool = True, verify: bool = True) -> Any:
        return super().read_frame(verify, memmap=memmap)


class DADAFileWriter(FileWriter):
    """Writes frames."""

    _format, _frame_class = "dada", DADAFrame

    def memmap_frame(self, header: Any = None, **values: Any) -> Any:
        """Write a header, and return a frame whose samples go to the file as they are set."""
        header = DADAHeader.fromvalues(**values) if header is None else header
        header.tofile(self.fh_raw)
        return DADAFrame(header, DADAPayload.fromfile(self.fh_raw, header, memmap=True))


class DADAFileNameSequencer(FileNameSequencer):
    """Names that may have ``{obs_offset}``, which grows by FILE_SIZE; keys are in either case."""

    _counters = ("file_nr", "frame_nr")

    def __init__(self, template: Any, header: Mapping[str, Any] | None = None) -> None:
        super().__init__(template, header)
        self._offsets = [field for field in self.items if field.upper() == "OBS_OFFSET"]
        self._size = (header or {})["FILE_SIZE"] if self._offsets else 0

    def _value(self, header: Mapping[str, Any], field: str) -> Any:
        return header[field.upper()]

    def _changing(self, number: int) -> dict[str, Any]:
        offsets = {field: self.items[field] + number * self._size for field in self._offsets}
        return super()._changing(number) | offsets


open, info = register(__name__, DADAHeader, rb=DADAFileReader, wb=DADAFileWriter)
