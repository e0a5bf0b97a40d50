"""Mark 4, as stored on disk."""

from typing import Any

from ..core import Format
from .header import Mark4Header
from .stream import Mark4Frame, Mark4Payload, Mark4StreamReader, Mark4StreamWriter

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
