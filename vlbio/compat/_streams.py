"""vlbio's streams, with baseband's habits."""

import dataclasses
from functools import cache, cached_property
from typing import Any, ClassVar

from .._api import check
from ..core import Cursor, limits
from ._frames import cast

HABITS: dict[str, tuple[type, type]] = {}
"""For each of baseband's formats, its header and its file reader."""


def as_shown(time: Any, format: str) -> Any:
    """Return a time that prints as baseband's do: for Mark 4, as its headers have it."""
    if format == "mark4":
        time.format, time.precision = "yday", 5
    return time


class _Habits:
    _native_class: ClassVar[type]
    _layout: Any
    _format: str
    _closes: Any = None
    """A file object that was given, and that baseband closes with the stream."""

    @cached_property
    def header0(self) -> Any:
        """The first header."""
        header = self._layout.header0
        return cast(header, HABITS[self._format][0]) if self._format in HABITS else header

    def close(self) -> None:
        """Close the stream and its file."""
        try:
            super().close()
        finally:
            if self._closes is not None:
                self._closes.close()


class WriterHabits(_Habits):
    """It comes first among the bases of a stream writer."""

    @property
    def fh_raw(self) -> Any:
        """The file that is being written."""
        return self._sink._file

    def __reduce__(self) -> Any:
        raise TypeError("a writer cannot be pickled")


class ReaderHabits(_Habits):
    """It comes first among the bases of a stream reader."""

    _stream: Any
    offset: int

    def _plain(self) -> Any:
        reader = cast(self, self._native_class)
        reader.__dict__.pop("_closes", None)
        return reader

    def _in_floats(self) -> Any:
        return self._plain()._in_floats()

    def _known(self, key: str, *others: str) -> Any:
        """baseband-tasks takes an attribute that is there for one that is known."""
        plain = super()
        value, *rest = (getattr(plain, one) for one in (key, *others))
        if value is None or any(one is None for one in rest):
            raise AttributeError(f"the file does not give its {key}; {key}= does, on opening")
        return value

    frequency = property(lambda self: self._known("frequency", "sideband"))
    sideband = property(lambda self: self._known("sideband", "frequency"))
    polarization = property(lambda self: self._known("polarization"))

    @cached_property
    def start_time(self) -> Any:
        """The time of sample 0."""
        return as_shown(super().start_time, self._format)

    @cached_property
    def sample_shape(self) -> Any:
        """The shape of one sample, as a named tuple."""
        return super().sample_shape or ()

    @property
    def info(self) -> Any:
        """A summary; with ``verify=True``, a small file that is damaged is not ``readable``."""
        plain, source = self._plain(), self._source
        if plain.verify is not True or plain.closed or source.size > limits.AFFORDABLE_NBYTES:
            return plain.info
        options = {
            field.name: getattr(plain._parser, field.name)
            for field in dataclasses.fields(plain._parser)
        }
        return dataclasses.replace(plain.info, readable=check(source, plain.format, **options).ok)

    def to_xarray(self) -> Any:
        """Return the stream as a lazy array."""
        return self._plain().to_xarray()

    @cached_property
    def _raw(self) -> tuple[Any, list[int | None]]:
        cursor = Cursor(self._stream.source)
        cursor.files = [part.name for part in cursor.source.parts]
        return HABITS[self._format][1](cursor) if self._format in HABITS else cursor, [None]

    @property
    def fh_raw(self) -> Any:
        """The bytes of the recording; reading samples moves it to just after their frames."""
        (file, last), locator = self._raw, self._stream.locator
        if last != [self.offset]:
            first = getattr(getattr(locator, "segment", None), "begin", 0)
            file.seek(
                locator.place(min(self.offset, self._stream.nsample) - 1) or 0
                if self.offset
                else first
            )
            last[0] = self.offset
        return file

    def __reduce__(self) -> tuple[Any, ...]:
        return _blank, (self._native_class,), self.__getstate__() | {"_closes": None}  # type: ignore[operator]


@cache
def _class_for(native: type) -> type:
    habits = ReaderHabits if hasattr(native, "read") else WriterHabits
    return type(
        native.__name__, (habits, native), {"_native_class": native, "__module__": __name__}
    )


def _blank(native: type) -> Any:
    return object.__new__(_class_for(native))


def with_habits(stream: Any, format: str, closes: Any) -> Any:
    """Return one of vlbio's streams, changed into one with baseband's habits."""
    native: Any = type(stream)
    stream.__class__ = _class_for(native)
    for key in "start_time", "sample_shape":
        vars(stream).pop(key, None)
    stream._format, stream._closes = format, closes
    return stream
