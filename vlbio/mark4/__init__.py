"""Mark 4, as stored on disk."""

from ..core import Format, TimeGrid
from .frame import Mark4Frame, Mark4Payload
from .header import Mark4Header
from .reader import Mark4StreamReader, spelling
from .writer import Mark4StreamWriter

__all__ = [
    "Mark4Frame",
    "Mark4Header",
    "Mark4Payload",
    "Mark4StreamReader",
    "Mark4StreamWriter",
    "open",
]

FORMAT = Format(
    Mark4StreamReader,
    Mark4StreamWriter,
    extensions=("m4", "mark4"),
    time_grid=TimeGrid.SECOND,
    fixed_depth=False,
    spelling=spelling,
)
open = FORMAT.opener(__name__)
