"""PSRDADA."""

from .._families import bands
from ..core import Format
from .frame import DADAFrame, DADAPayload
from .header import DADAHeader
from .reader import DADAStreamReader
from .writer import DADAStreamWriter

__all__ = ["DADAFrame", "DADAHeader", "DADAPayload", "DADAStreamReader", "DADAStreamWriter", "open"]

FORMAT = Format(DADAStreamReader, DADAStreamWriter, fixed_depth=False, plan=bands.prefer_bytes)
open = FORMAT.opener(__name__)
