"""The disk recorder format of the Australian Long Baseline Array."""

from ..core import Format
from .frame import LBAFrame, LBAPayload
from .header import LBAHeader
from .reader import LBAStreamReader
from .writer import LBAStreamWriter, plan_conversion

__all__ = ["LBAFrame", "LBAHeader", "LBAPayload", "LBAStreamReader", "LBAStreamWriter", "open"]

FORMAT = Format(LBAStreamReader, LBAStreamWriter, fixed_depth=False, plan=plan_conversion)
open = FORMAT.opener(__name__)
