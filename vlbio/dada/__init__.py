"""PSRDADA."""

from ..core import Format
from .frame import DADAFrame, DADAPayload
from .header import DADAHeader
from .plan import plan_conversion
from .reader import DADAStreamReader
from .writer import DADAStreamWriter

__all__ = ["DADAFrame", "DADAHeader", "DADAPayload", "DADAStreamReader", "DADAStreamWriter", "open"]

FORMAT = Format(DADAStreamReader, DADAStreamWriter, fixed_depth=False, plan=plan_conversion)
open = FORMAT.opener(__name__)
