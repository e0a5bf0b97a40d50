"""CODIF, the CSIRO Oversampled Data Interchange Format."""

from ..core import Format, TimeGrid
from .frame import CODIFFrame, CODIFPayload
from .header import CODIFHeader
from .reader import CODIFStreamReader, spelling
from .writer import CODIFStreamWriter, plan_conversion

__all__ = [
    "CODIFFrame",
    "CODIFHeader",
    "CODIFPayload",
    "CODIFStreamReader",
    "CODIFStreamWriter",
    "open",
]

FORMAT = Format(
    CODIFStreamReader,
    CODIFStreamWriter,
    time_grid=TimeGrid.PERIOD,
    fixed_depth=False,
    plan=plan_conversion,
    spelling=spelling,
)
open = FORMAT.opener(__name__)
