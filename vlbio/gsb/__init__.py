"""The GMRT Software Backend: rawdump and phased recordings."""

from .._families.listed import ListedFrameReader, ListedFrameWriter
from ..core import Format
from .frame import GSBFrame, GSBPayload
from .header import GSBHeader
from .reader import GSBStreamReader
from .writer import GSBStreamWriter, plan_conversion

__all__ = ["GSBFrame", "GSBHeader", "GSBPayload", "GSBStreamReader", "GSBStreamWriter", "open"]

FORMAT = Format(
    GSBStreamReader,
    GSBStreamWriter,
    ListedFrameReader,
    ListedFrameWriter,
    extensions=("timestamp",),
    plan=plan_conversion,
)
open = FORMAT.opener(__name__)
