"""The formats of the Long Wavelength Array."""

from importlib import import_module
from typing import Any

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


def open(name: Any, mode: str = "rs", format: str | None = None, **options: Any) -> Any:
    """Open a file of any LWA format, as `vlbio.open` does; the stream classes list the options."""
    names = ("drx", "drx8", "tbn", "tbw", "drspec", "tbf", "tbx", "cor")
    return import_module("vlbio._api").open_among(names, name, mode, format, options)
