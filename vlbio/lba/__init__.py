"""The disk recorder format of the Australian Long Baseline Array."""

from typing import Any

from ..core import Format
from .frame import LBAFrame, LBAPayload
from .header import LBAHeader
from .reader import LBAStreamReader
from .writer import LBAStreamWriter

__all__ = [
    "LBAFrame",
    "LBAHeader",
    "LBAPayload",
    "LBAStreamReader",
    "LBAStreamWriter",
    "open",
]

FORMAT = Format(LBAStreamReader, LBAStreamWriter)


def open(name: Any, mode: str = "rs", **options: Any) -> Any:
    """Open a file of this format, as `vlbio.open` does; the stream classes list the options."""
    return FORMAT.open(name, mode, **options)
