"""GUPPI raw, as also written by PUPPI, VEGAS and Breakthrough Listen."""

from typing import Any

from ..core import Format
from .frame import GUPPIFrame, GUPPIPayload
from .header import GUPPIHeader
from .reader import GUPPIStreamReader
from .writer import GUPPIStreamWriter

__all__ = [
    "GUPPIFrame",
    "GUPPIHeader",
    "GUPPIPayload",
    "GUPPIStreamReader",
    "GUPPIStreamWriter",
    "open",
]

FORMAT = Format(GUPPIStreamReader, GUPPIStreamWriter)


def open(name: Any, mode: str = "rs", **options: Any) -> Any:
    """Open a file of this format, as `vlbio.open` does; the stream classes list the options."""
    return FORMAT.open(name, mode, **options)
