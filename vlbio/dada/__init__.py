"""PSRDADA."""

from typing import Any

from ..core import Format
from .frame import DADAFrame, DADAPayload
from .header import DADAHeader
from .reader import DADAStreamReader
from .writer import DADAStreamWriter

__all__ = [
    "DADAFrame",
    "DADAHeader",
    "DADAPayload",
    "DADAStreamReader",
    "DADAStreamWriter",
    "open",
]

FORMAT = Format(DADAStreamReader, DADAStreamWriter)


def open(name: Any, mode: str = "rs", **options: Any) -> Any:
    """Open a file of this format, as `vlbio.open` does; the stream classes list the options."""
    return FORMAT.open(name, mode, **options)
