"""The formats, and which of them a file has."""

import dataclasses
import warnings
from collections.abc import Iterable, Iterator
from functools import cache
from importlib import import_module
from typing import Any

from .core.errors import FormatError
from .core.format import Format
from .core.limits import DISCOVERY_NBYTES, WIDE_SEARCH_NBYTES
from .core.storage.source import Remembering, Source

_BUILT_IN = {
    "vdif": "vdif",
    **{
        name: f"lwa.{name}" for name in ("drx", "drx8", "tbn", "tbw", "drspec", "tbf", "tbx", "cor")
    },
    **{name: name for name in ("lba", "dada", "guppi", "mark5b", "mark4", "srt")},
}
_WRAPPINGS = {
    (b"\xff\xfe", b"\xfe\xff"): "UTF-16 text; save it as ASCII or UTF-8",
    (
        b"\x1f\x8b\x08",
        b"BZh",
        b"\xfd7zXZ",
        b"\x28\xb5\x2f\xfd",
    ): "a compressed file; unpack it first",
}
_CERTAIN = 0.999
_SEARCHES = ((16, _CERTAIN), (DISCOVERY_NBYTES, 0.25), (WIDE_SEARCH_NBYTES, 0))
"""Ever longer searches for a first header, and the score that settles the matter after each."""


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


def _candidates(names: Iterable[str] | None) -> Iterator[Format]:
    yield from map(get_format, _BUILT_IN if names is None else names)
    for name in _plug_ins() if names is None else ():
        try:
            yield get_format(name)
        except Exception as error:  # another package's fault must not stop ours
            warnings.warn(
                f"the format {name!r} failed to load: {error!r}", RuntimeWarning, stacklevel=2
            )


def detect(source: Source, options: dict[str, Any], names: Iterable[str] | None = None) -> Format:
    """Return the format that fits the content best, among ``names`` or all."""
    if not source.size:
        raise FormatError("the file is empty", source.name)
    remembering, best, best_score = Remembering(source), None, 0.0
    for reach, enough in _SEARCHES:
        for candidate in _candidates(names):
            known = {field.name for field in dataclasses.fields(candidate.parser)}
            parser = candidate.parser(**{key: options[key] for key in known & set(options)})
            score = parser.detect(remembering, reach)
            if score >= _CERTAIN:
                return candidate
            if score > best_score:
                best, best_score = candidate, score
        if best is not None and best_score >= enough:
            return best
    head = source.read(0, 16)
    for magics, cause in _WRAPPINGS.items():
        if head.startswith(magics):
            raise FormatError(f"expected a recording; found {cause}", source.name)
    raise FormatError(
        f"expected a recording in one of the formats {', '.join(names or formats())}; found none "
        f"in a file that begins with {head.hex(' ')}",
        source.name,
    )
