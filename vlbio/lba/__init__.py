"""The disk recorder format of the Australian Long Baseline Array."""

from typing import Any

from ..core import Format
from .header import LBAHeader
from .stream import LBAFrame, LBAPayload, LBAStreamReader, LBAStreamWriter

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
