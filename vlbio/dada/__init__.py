"""PSRDADA."""

from typing import Any

from ..core import Format
from .header import DADAHeader
from .stream import DADAFrame, DADAPayload, DADAStreamReader, DADAStreamWriter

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
