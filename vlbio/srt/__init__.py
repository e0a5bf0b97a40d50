"""The VLBI text format of Haystack's Small Radio Telescope."""

from typing import Any

from ..core import Format
from .frame import SRTFrame, SRTPayload
from .header import SRTHeader
from .reader import SRTStreamReader
from .writer import SRTStreamWriter

__all__ = [
    "SRTFrame",
    "SRTHeader",
    "SRTPayload",
    "SRTStreamReader",
    "SRTStreamWriter",
    "open",
]

FORMAT = Format(SRTStreamReader, SRTStreamWriter)


def open(name: Any, mode: str = "rs", **options: Any) -> Any:
    """Open a file of this format, as `vlbio.open` does; the stream classes list the options."""
    return FORMAT.open(name, mode, **options)
