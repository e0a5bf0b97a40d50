"""The formats: those built in, and those of other packages."""

import warnings
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from typing import Any

from .core.format import Format
from .core.group import FormatGroup

_BUILT_IN = {
    "vdif": "vdif",
    **{
        name: f"lwa.{name}" for name in ("drx", "drx8", "tbn", "tbw", "drspec", "tbf", "tbx", "cor")
    },
    **{name: name for name in ("lba", "dada", "guppi", "mark5b", "mark4", "srt")},
    **{name: name for name in ("codif", "vlba", "gsb", "ovro")},
}


@cache
def _plug_ins() -> dict[str, Any]:
    from importlib.metadata import entry_points

    found = entry_points(group="vlbio.formats")
    return {entry.name: entry for entry in found if entry.name not in _BUILT_IN}


def formats() -> list[str]:
    """List the formats, those from other packages included.

    Returns
    -------
    list of str
        The names that ``format=`` takes.
    """
    return [*_BUILT_IN, *_plug_ins()]


def get_format(name: str) -> Format:
    """Return the format of a name."""
    key = name.lower() if isinstance(name, str) else name
    if key in _BUILT_IN:
        found = import_module(f".{_BUILT_IN[key]}", __package__).FORMAT
    elif name in _plug_ins():
        found = _plug_ins()[name].load()
    else:
        raise ValueError(f"there is no format {name!r}; choose from {formats()}")
    if not isinstance(found, Format):
        raise TypeError(f"the entry point of the format {name!r} is not a vlbio.core.Format")
    return found


class _Registry(FormatGroup):
    """All formats; each is imported when it is first needed."""

    def __iter__(self) -> Iterator[Format]:
        yield from map(get_format, _BUILT_IN)
        for name in _plug_ins():
            try:
                yield get_format(name)
            except Exception as error:  # another package's fault must not stop ours
                warnings.warn(
                    f"the format {name!r} failed to load: {error!r}", RuntimeWarning, stacklevel=2
                )

    def _names(self) -> list[str]:
        return formats()

    def _named(self, name: str) -> Format:
        return get_format(name)


REGISTRY = _Registry()
