"""The VLBA's tape format, as stored on Mark 5A disks."""

from ..core import Format, TimeGrid
from .frame import VLBAFrame, VLBAPayload
from .header import VLBAHeader
from .reader import VLBAStreamReader, spelling
from .writer import VLBAStreamWriter, plan_conversion

__all__ = ["VLBAFrame", "VLBAHeader", "VLBAPayload", "VLBAStreamReader", "VLBAStreamWriter", "open"]

FORMAT = Format(
    VLBAStreamReader,
    VLBAStreamWriter,
    time_grid=TimeGrid.SECOND,
    fixed_depth=False,
    plan=plan_conversion,
    spelling=spelling,
)
open = FORMAT.opener(__name__)
