"""GUPPI raw, as also written by PUPPI, VEGAS and Breakthrough Listen."""

from ..core import Format
from .frame import GUPPIFrame, GUPPIPayload
from .header import GUPPIHeader
from .plan import plan_conversion
from .reader import GUPPIStreamReader
from .writer import GUPPIStreamWriter

__all__ = [
    "GUPPIFrame",
    "GUPPIHeader",
    "GUPPIPayload",
    "GUPPIStreamReader",
    "GUPPIStreamWriter",
    "open",
]

FORMAT = Format(
    GUPPIStreamReader,
    GUPPIStreamWriter,
    extensions=("raw", "guppi"),
    fixed_depth=False,
    plan=plan_conversion,
)
open = FORMAT.opener(__name__)
