"""The docstring of an ``open``, gathered from those of the classes that take its options."""

import dataclasses
import inspect
import re
import textwrap
from functools import cache
from typing import NamedTuple

from .index.base import Parser
from .model.hooks import Hooks
from .reading.reader import OPTIONS, StreamReader
from .writing.writer import StreamWriter

_WIDTH = 92
_OPEN = """{summary}

Parameters
----------
name : path, file object, list, glob or URL
    A file object must be binary and seekable.  Several files read as one stream.  For
    writing, a template with ``{{file_nr}}`` in it names a series.
mode : {{"rs", "ws", "rb", "wb"}}
    Read or write a stream of samples (``"r"`` and ``"w"`` for short), or frame by frame.
{format}**options
    Listed under Notes.  An unknown or contradictory option is an error.

Returns
-------
{classes}
    By mode, in the order above.

Raises
------
vlbio.FormatError
    If the file has another format, or lacks something that an option must then give.

Notes
-----
{options}
"""
_FORMAT = """format : str, optional
    One of {names}.
    For reading it is found from the content; for writing it is that of ``header0`` or
    ``like``, or else of the name's extension.
"""
_FRAME_MODES = (
    'Mode ``"rb"`` takes ``storage_options`` and those reading options that say what the bytes\n'
    'mean, such as ``encoding``.  Mode ``"wb"`` takes none, but for GSB\'s ``raw``.'
)


class _Option(NamedTuple):
    """One entry under Parameters, which may be for several names."""

    names: set[str]
    text: str


@cache
def _options_in(cls: type) -> list[_Option]:
    doc = inspect.cleandoc(cls.__doc__ or "")
    section = re.search(r"^Parameters\n-+\n(.*?)(?:\n\n\w+\n---|\Z)", doc, re.M | re.S)
    found = []
    for head, body in re.findall(r"^(\w.*)((?:\n .*)*)", section[1] if section else "", re.M):
        # As in "kday : int, or ref_time : Time".
        names = set(re.findall(r"\w+", " ".join(re.findall(r"(?:^|, or )([^:]+)", head))))
        head = head.replace(" : ", ": ").removesuffix(", optional").removesuffix(": optional")
        text = " ".join([f"{head}.", *body.split()])
        if names != {"name"}:
            found.append(_Option(names - {"or", "and"}, text))
    return found


def _options_of(classes: tuple[type, ...]) -> list[_Option]:
    """What the classes describe; of two entries for the same names the first counts."""
    found: list[_Option] = []
    described: set[str] = set()
    for cls in classes:
        for option in _options_in(cls):
            if not option.names <= described:
                found.append(option)
                described |= option.names
    return found


@cache  # most are the same for every format, and this runs on import
def _bullet(text: str) -> str:
    return textwrap.fill(
        text,
        _WIDTH,
        initial_indent="- ",
        subsequent_indent="  ",
        break_long_words=False,
        break_on_hyphens=False,
    )


def _listed(title: str, texts: list[str]) -> str:
    return "\n".join([f"{title}:", "", *map(_bullet, texts)])


def _own_classes(cls: type, base: type) -> tuple[type, ...]:
    return cls.__mro__[: cls.__mro__.index(base)]


def _header_keys(parser: type[Parser]) -> str:
    header = parser.frame_class.header_class
    keys = [*header._properties, *getattr(header, "fields", getattr(header, "_types", ()))]
    names = ", ".join(key for key in dict.fromkeys(keys) if not key.startswith("_"))
    text = f"Fields and properties of `{header.__name__}` that the above leave open"
    return f"{text}: {names}." if names else f"{text}."


def format_options(reader: type[StreamReader], writer: type[StreamWriter] | None) -> list[str]:
    """Return a paragraph with all of a format's options for reading, and one for writing."""
    parser = reader.parser_class
    taken = {*OPTIONS, *parser.axes, *(field.name for field in dataclasses.fields(parser))}
    mixed_in = (cls for cls in parser.__mro__ if not issubclass(cls, Hooks))
    options = _options_of((*_own_classes(reader, StreamReader), *mixed_in, StreamReader))
    texts = [option.text for option in options if option.names & taken]
    paragraphs = [_listed(f"Options for reading {parser.name} as a stream", texts)]
    if writer is not None:
        options = _options_of((*_own_classes(writer, StreamWriter), StreamWriter))
        texts = [*(option.text for option in options), _header_keys(parser)]
        paragraphs.append(_listed(f"Options for writing {parser.name} as a stream", texts))
    return paragraphs


def common_options() -> list[str]:
    """Return a paragraph with the options for reading any format, and one for writing."""
    return [
        _listed(f"Options for {verb} a stream", [option.text for option in _options_in(cls)])
        for verb, cls in (("reading", StreamReader), ("writing", StreamWriter))
    ]


def notes_on(options: list[str]) -> str:
    """Return the text of the Notes of an ``open``."""
    return "\n\n".join([*options, _FRAME_MODES])


def open_docstring(classes: list[type], options: list[str], names: list[str]) -> str:
    """Return the docstring of the ``open`` of the formats with these names."""
    several = len(names) > 1
    return _OPEN.format(
        summary=f"Open a recording in {'one of the formats' if several else 'the format'} "
        f"{', '.join(names)}.",
        format=_FORMAT.format(names=", ".join(f'``"{name}"``' for name in names)) * several,
        classes=" or ".join(cls.__name__ for cls in classes),
        options=notes_on(options),
    )
