"""The formats of the Long Wavelength Array."""

from ..core import FormatGroup
from . import cor, drspec, drx, drx8, tbf, tbn, tbw, tbx
from .cor import CORFrame, CORHeader, CORPayload, CORStreamReader, CORStreamWriter
from .drspec import DRSpecFrame, DRSpecHeader, DRSpecPayload, DRSpecStreamReader, DRSpecStreamWriter
from .drx import DRXFrame, DRXHeader, DRXPayload, DRXStreamReader, DRXStreamWriter
from .drx8 import DRX8Frame, DRX8Header, DRX8Payload, DRX8StreamReader, DRX8StreamWriter
from .tbf import TBFFrame, TBFHeader, TBFPayload, TBFStreamReader, TBFStreamWriter
from .tbn import TBNFrame, TBNHeader, TBNPayload, TBNStreamReader, TBNStreamWriter
from .tbw import TBWFrame, TBWHeader, TBWPayload, TBWStreamReader, TBWStreamWriter
from .tbx import TBXFrame, TBXHeader, TBXPayload, TBXStreamReader, TBXStreamWriter

__all__ = [
    "CORFrame",
    "CORHeader",
    "CORPayload",
    "CORStreamReader",
    "CORStreamWriter",
    "DRSpecFrame",
    "DRSpecHeader",
    "DRSpecPayload",
    "DRSpecStreamReader",
    "DRSpecStreamWriter",
    "DRX8Frame",
    "DRX8Header",
    "DRX8Payload",
    "DRX8StreamReader",
    "DRX8StreamWriter",
    "DRXFrame",
    "DRXHeader",
    "DRXPayload",
    "DRXStreamReader",
    "DRXStreamWriter",
    "TBFFrame",
    "TBFHeader",
    "TBFPayload",
    "TBFStreamReader",
    "TBFStreamWriter",
    "TBNFrame",
    "TBNHeader",
    "TBNPayload",
    "TBNStreamReader",
    "TBNStreamWriter",
    "TBWFrame",
    "TBWHeader",
    "TBWPayload",
    "TBWStreamReader",
    "TBWStreamWriter",
    "TBXFrame",
    "TBXHeader",
    "TBXPayload",
    "TBXStreamReader",
    "TBXStreamWriter",
    "open",
]

open = FormatGroup(
    drx.FORMAT,
    drx8.FORMAT,
    tbn.FORMAT,
    tbw.FORMAT,
    drspec.FORMAT,
    tbf.FORMAT,
    tbx.FORMAT,
    cor.FORMAT,
).opener(__name__)
