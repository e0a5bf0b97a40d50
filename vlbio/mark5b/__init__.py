"""Mark 5B."""

from typing import Any

from ..core import Format
from .frame import Mark5BFrame, Mark5BPayload
from .header import Mark5BHeader
from .reader import Mark5BStreamReader
from .writer import Mark5BStreamWriter

__all__ = [
    "Mark5BFrame",
    "Mark5BHeader",
    "Mark5BPayload",
    "Mark5BStreamReader",
    "Mark5BStreamWriter",
    "open",
]

FORMAT = Format(Mark5BStreamReader, Mark5BStreamWriter)


def open(name: Any, mode: str = "rs", **options: Any) -> Any:
    """Open a file of this format, as `vlbio.open` does; the stream classes list the options."""
    return FORMAT.open(name, mode, **options)
