"""The formats that baseband lacks, as its ``baseband.io`` entry point wants them.

That must name a module with ``open`` and ``info`` for each format.  They would differ in one word,
so they are made here rather than kept as a file each.
"""

import sys
from functools import partial
from types import ModuleType
from typing import Any

import vlbio

from ..._registry import REGISTRY
from ...core.storage.series import open_source

FORMATS = (
    "tbw",
    "tbn",
    "drx",
    "drx8",
    "drspec",
    "tbf",
    "tbx",
    "cor",
    "lba",
    "srt",
    "codif",
    "ovro",
    "vlba",
)


def _info(format: str, name: Any, **options: Any) -> vlbio.FileInfo:
    """baseband offers every file to every format; for another's, the answer must be false."""
    position = name.tell() if hasattr(name, "tell") else None
    try:
        source = open_source(name)
        try:
            ours = REGISTRY._detect(source, {}).name == format
        finally:
            source.close()
    except (OSError, ValueError, TypeError, ImportError):
        ours = False
    info = vlbio.file_info(name, format, **options) if ours else vlbio.FileInfo(str(name))
    if position is not None:
        name.seek(position)
    return info


for _format in FORMATS:
    _module = sys.modules[f"{__name__}.{_format}"] = ModuleType(f"{__name__}.{_format}")
    vars(_module).update(open=partial(vlbio.open, format=_format), info=partial(_info, _format))
