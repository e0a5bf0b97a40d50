"""Read and write the raw recordings of radio telescopes.

`open` finds the format from the content and gives a stream of samples::

    with vlbio.open("scan.vdif") as fh:
        fh.seek(2 * u.ms)
        data = fh.read(20000)
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0.dev0"
__all__ = [
    "DataWarning",
    "FileInfo",
    "FormatError",
    "Report",
    "Spectrum",
    "check",
    "convert",
    "file_info",
    "filterbank",
    "formats",
    "kernels",
    "open",
    "segments",
    "spectrum",
    "stats",
    "tones",
]

if TYPE_CHECKING:
    from . import codecs as codecs
    from . import codif as codif
    from . import compat as compat
    from . import core as core
    from . import dada as dada
    from . import data as data
    from . import gsb as gsb
    from . import guppi as guppi
    from . import lba as lba
    from . import lwa as lwa
    from . import mark4 as mark4
    from . import mark5b as mark5b
    from . import ovro as ovro
    from . import srt as srt
    from . import vdif as vdif
    from . import vlba as vlba
    from ._api import check, file_info, open, segments
    from ._conversion import convert
    from ._looks.filterbank import filterbank
    from ._looks.spectrum import Spectrum, spectrum
    from ._looks.stats import stats
    from ._looks.tones import tones
    from ._registry import formats
    from .codecs import kernels
    from .core.errors import DataWarning, FormatError
    from .core.reading.info import FileInfo
    from .core.reading.report import Report

# Everything is imported on first use, which keeps ``import vlbio`` quick.
_HOMES = {
    "DataWarning": ".core.errors",
    "FileInfo": ".core.reading.info",
    "FormatError": ".core.errors",
    "Report": ".core.reading.report",
    "check": "._api",
    "convert": "._conversion",
    "file_info": "._api",
    "formats": "._registry",
    "kernels": ".codecs",
    "open": "._api",
    "segments": "._api",
    "Spectrum": "._looks.spectrum",
    **{name: f"._looks.{name}" for name in ("filterbank", "spectrum", "stats", "tones")},
}
_SUBPACKAGES = (
    *("codecs", "compat", "core", "data"),
    *("codif", "dada", "gsb", "guppi", "lba", "lwa", "mark4", "mark5b", "ovro", "srt"),
    *("vdif", "vlba"),
)


if not TYPE_CHECKING:  # a type checker would take any misspelt name for one of these

    def __getattr__(name: str) -> Any:
        if name in _SUBPACKAGES:
            return import_module(f".{name}", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module 'vlbio' has no attribute {name!r}")
        globals()[name] = value = getattr(import_module(_HOMES[name], __name__), name)
        return value


def __dir__() -> list[str]:
    return sorted([*__all__, *_SUBPACKAGES, "__version__"])
