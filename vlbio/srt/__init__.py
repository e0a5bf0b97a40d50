"""The VLBI text format of Haystack's Small Radio Telescope."""

from ..core import Format
from .frame import SRTFrame, SRTPayload
from .header import SRTHeader
from .reader import SRTStreamReader
from .writer import SRTStreamWriter, plan_conversion

__all__ = ["SRTFrame", "SRTHeader", "SRTPayload", "SRTStreamReader", "SRTStreamWriter", "open"]

# Most files with the extension .srt are subtitles.
FORMAT = Format(SRTStreamReader, SRTStreamWriter, extensions=(), plan=plan_conversion)
open = FORMAT.opener(__name__)
