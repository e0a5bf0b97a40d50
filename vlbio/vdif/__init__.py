"""VDIF, the VLBI Data Interchange Format."""

from ..core import Format
from .frame import VDIFFileReader, VDIFFileWriter, VDIFFrame, VDIFFrameSet, VDIFPayload
from .header import VDIFHeader
from .plan import plan_conversion
from .reader import VDIFStreamReader
from .strings import spelling
from .writer import VDIFStreamWriter

__all__ = [
    "VDIFFrame",
    "VDIFFrameSet",
    "VDIFHeader",
    "VDIFPayload",
    "VDIFStreamReader",
    "VDIFStreamWriter",
    "open",
]

FORMAT = Format(
    VDIFStreamReader,
    VDIFStreamWriter,
    VDIFFileReader,
    VDIFFileWriter,
    fixed_depth=False,
    plan=plan_conversion,
    spelling=spelling,
)
open = FORMAT.opener(__name__)
