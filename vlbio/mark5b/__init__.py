"""Mark 5B."""

from ..core import Format
from .frame import Mark5BFrame, Mark5BPayload
from .header import Mark5BHeader
from .reader import Mark5BStreamReader, spelling
from .writer import Mark5BStreamWriter

__all__ = [
    "Mark5BFrame",
    "Mark5BHeader",
    "Mark5BPayload",
    "Mark5BStreamReader",
    "Mark5BStreamWriter",
    "open",
]

FORMAT = Format(
    Mark5BStreamReader,
    Mark5BStreamWriter,
    extensions=("m5b", "mark5b"),
    fixed_depth=False,
    spelling=spelling,
)
open = FORMAT.opener(__name__)
