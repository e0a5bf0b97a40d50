"""Mark 4, as stored on disk."""

from typing import Any

from ..core import Format
from .frame import Mark4Frame, Mark4Payload
from .header import Mark4Header
from .reader import Mark4StreamReader
from .writer import Mark4StreamWriter

__all__ = [
    "Mark4Frame",
    "Mark4Header",
    "Mark4Payload",
    "Mark4StreamReader",
    "Mark4StreamWriter",
    "open",
]

FORMAT = Format(Mark4StreamReader, Mark4StreamWriter)


def open(name: Any, mode: str = "rs", **options: Any) -> Any:
    """Open a file of this format, as `vlbio.open` does; the stream classes list the options."""
    return FORMAT.open(name, mode, **options)
