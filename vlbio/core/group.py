"""Choosing among formats: by a file's content for reading, by the arguments for writing."""

import dataclasses
import itertools
import os
from collections.abc import Iterator
from typing import Any

from .errors import FormatError, warn
from .format import Format
from .framefile import FrameReader, FrameWriter
from .limits import DISCOVERY_NBYTES, WIDE_SEARCH_NBYTES
from .manual import format_options, open_docstring
from .modes import GroupOpener, full_mode, publish
from .reading.reader import StreamReader
from .storage.names import Template, as_path
from .storage.series import open_source
from .storage.source import Remembering, Source
from .times import to_hertz
from .writing.writer import StreamWriter

NEUTRAL_EXTENSION = "raw"
"""One format claims it, but files of any kind have it."""
_WRAPPINGS = {
    "UTF-16 text; save it as ASCII or UTF-8": (b"\xff\xfe", b"\xfe\xff"),
    "a compressed file; unpack it first": (
        b"\x1f\x8b\x08",
        b"BZh",
        b"\xfd7zXZ",
        b"\x28\xb5\x2f\xfd",
    ),
}
_CERTAIN = 0.999
_SEARCHES = ((16, _CERTAIN), (DISCOVERY_NBYTES, 0.25), (WIDE_SEARCH_NBYTES, 0))
"""Ever longer searches for a first header, and the score that settles the matter after each."""


class FormatGroup:
    """Several formats that share an ``open``, such as those of one telescope.

    Parameters
    ----------
    *formats : `Format`
        Of two that fit a file equally well, the first is chosen.
    """

    def __init__(self, *formats: Format) -> None:
        self._formats = {format.name: format for format in formats}

    def __iter__(self) -> Iterator[Format]:
        return iter(self._formats.values())

    def _names(self) -> list[str]:
        return list(self._formats)

    def _named(self, name: str) -> Format:
        if name not in self._names():
            raise ValueError(f"format must be one of {self._names()}; got {name!r}")
        return self._formats[name]

    def _spelled(self, text: str, options: dict[str, Any], for_writing: bool = False) -> Format:
        """The format of a name or a format string; what the latter says is added to the options."""
        if not isinstance(text, str) or text.lower() in self._names():
            return self._named(text)
        for candidate in self:
            implied = candidate.spelling and candidate.spelling(text, for_writing)
            if implied is not None:
                for key, value in implied.items():
                    given = options[key] = value if options.get(key) is None else options[key]
                    is_rate = key == "sample_rate"
                    if key not in candidate.parser.axes and (
                        to_hertz(given) != to_hertz(value) if is_rate else given != value
                    ):
                        raise ValueError(f"{key}={given} contradicts {text}, which gives {value}")
                return candidate
        return self._named(text)

    def opener(self, module: str) -> GroupOpener:
        """Make the ``open`` of the group's module, which also takes ``format``.

        Parameters
        ----------
        module : str
            The name of that module, by which the function is pickled.

        Returns
        -------
        function
            As from `Format.opener`.
        """

        def open(name: Any, mode: str = "rs", format: str | None = None, **options: Any) -> Any:
            return self._open(name, mode, format, options)

        options = [text for one in self for text in format_options(one.reader, one.writer)]
        classes = [StreamReader, StreamWriter, FrameReader, FrameWriter]
        return publish(open, module, open_docstring(classes, options, self._names()))

    def _open(self, name: Any, mode: str, format: str | None, options: dict[str, Any]) -> Any:
        if full_mode(mode).startswith("w"):
            found = self._for_writing(name, format, options)
            if format is None and (named := self._belied_by(name, found)):
                warn(
                    f"{getattr(name, 'name', name)}: it is written as {found.name}, like its "
                    f"template, though its extension stands for {named.name}; format= settles it"
                )
            return found.open(name, mode, **options)
        source = open_source(name, options.get("storage_options"))
        try:
            source, found = self._identify(name, source, format, options)
            return found.open(source, mode, **options)
        except BaseException:
            source.close()
            raise

    def _identify(
        self, name: Any, source: Source, format: str | None, options: dict[str, Any]
    ) -> tuple[Source, Format]:
        """A recording's format, and those files of a template that this format can have named."""
        storage_options = options.pop("storage_options", None)
        found = self._detect(source, options) if format is None else self._spelled(format, options)
        numeric = found.parser.numeric_fields()
        template = Template.of(as_path(name)) if isinstance(name, str | os.PathLike) else None
        if template is not None and numeric & {field.lower() for field in template.fields}:
            source.close()
            source = open_source(name, storage_options, numeric)
        return source, found

    def _detect(self, source: Source, options: dict[str, Any]) -> Format:
        """The format that fits the content best."""
        if not source.size:
            raise FormatError("the file is empty", source.name)
        remembering, best, best_score = Remembering(source), None, 0.0
        for reach, enough in _SEARCHES:
            for candidate in self:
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
        for cause, magics in _WRAPPINGS.items():
            if head.startswith(magics):
                raise FormatError(f"expected a recording; found {cause}", source.name)
        raise FormatError(
            f"expected a recording in one of the formats {', '.join(self._names())}; found none "
            f"in a file that begins with {head.hex(' ')}",
            source.name,
        )

    def _for_writing(self, name: Any, format: str | None, options: dict[str, Any]) -> Format:
        """The format asked for, or that of ``header0``, ``like`` or the name's extension."""
        if format is not None:
            return self._spelled(format, options, for_writing=True)
        if options.get("header0") is not None:
            for cls, candidate in itertools.product(type(options["header0"]).__mro__, self):
                if candidate.parser.frame_class.header_class is cls:
                    return candidate
        if hasattr(options.get("like"), "format"):
            return self._named(options["like"].format)
        if found := self._of_extension(name):
            return found
        raise ValueError(
            f"give format= (one of {self._names()}), like= or header0= to say what to write"
        )

    def _belied_by(self, name: Any, format: Format) -> Format | None:
        """The other format that a name's extension stands for, if it does not suit this one."""
        named, extension = self._of_extension(name), _extension(name)
        fits = named is format or format._has_extension(extension) or extension == NEUTRAL_EXTENSION
        return None if fits else named

    def _of_extension(self, name: Any) -> Format | None:
        """The format that a name's extension stands for, if any."""
        extension = _extension(name)
        if extension in self._names():
            return self._named(extension)
        return next((one for one in self if one._has_extension(extension)), None)


def _extension(name: Any) -> str:
    return str(getattr(name, "name", name)).rpartition(".")[2].lower()
