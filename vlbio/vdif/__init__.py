"""VDIF, the VLBI Data Interchange Format."""

from typing import Any

from ..core import Format
from .frame import VDIFFileReader, VDIFFileWriter, VDIFFrame, VDIFFrameSet, VDIFPayload
from .header import VDIFHeader
from .reader import VDIFStreamReader
from .writer import VDIFStreamWriter

__all__ = [
    "VDIFFrame",
    "VDIFFrameSet",
    "VDIFHeader",
    "VDIFPayload",
    "VDIFStreamReader",
    "VDIFStreamWriter",
    "open",
]

FORMAT = Format(VDIFStreamReader, VDIFStreamWriter, VDIFFileReader, VDIFFileWriter)


def open(name: Any, mode: str = "rs", **options: Any) -> Any:
    """Open a VDIF file, as `vlbio.open` does; the stream classes list the options."""
    return FORMAT.open(name, mode, **options)
