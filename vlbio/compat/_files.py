"""The modes ``"rb"`` and ``"wb"`` as baseband has them: a plain file, with a few more methods."""

import contextlib
import io
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import numpy as np

from .._api import file_info
from .._registry import get_format
from ..core import BaseHeader, FormatError, Frame, Pattern, Window, open_source
from .base import HeaderNotFoundError

_USUAL_REACH = 1_000_000  # bytes, where the size of a frame is not known


class File:
    """Wraps ``fh_raw``; the options are its attributes."""

    _format: ClassVar[str]
    _frame_class: ClassVar[Any]
    _options: ClassVar[dict[str, Any]] = {}
    """With their defaults."""

    def __init__(self, fh_raw: Any, **options: Any) -> None:
        if unknown := set(options) - set(self._options):
            raise TypeError(f"unknown option {unknown.pop()!r}; it takes {list(self._options)}")
        vars(self).update(self._options | options, fh_raw=fh_raw)

    fh_raw: Any

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "fh_raw":
            raise AttributeError(name)
        return getattr(self.fh_raw, name)

    def _given(self, *keys: str) -> dict[str, Any]:
        values = {key: getattr(self, key) for key in keys or self._options}
        return {key: value for key, value in values.items() if value is not None}

    @contextlib.contextmanager
    def temporary_offset(self, offset: int | None = None, whence: int = 0) -> Iterator[Self]:
        """Return to the present position afterwards."""
        position = self.fh_raw.tell()
        try:
            if offset is not None:
                self.fh_raw.seek(offset, whence)
            yield self
        finally:
            self.fh_raw.seek(position)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.fh_raw.close()

    def __getstate__(self) -> dict[str, Any]:
        file = self.fh_raw
        if not isinstance(file, io.BufferedReader | io.TextIOWrapper) or file.writable():
            return vars(self)
        return vars(self) | {"fh_raw": (file.name, file.mode, None if file.closed else file.tell())}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if isinstance(self.fh_raw, tuple):
            name, mode, position = self.fh_raw
            self.fh_raw = open(name, mode)  # noqa: SIM115
            self.fh_raw.close() if position is None else self.fh_raw.seek(position)

    def __repr__(self) -> str:
        options = "".join(f", {key}={getattr(self, key)}" for key in self._options)
        return f"{type(self).__name__}(fh_raw={self.fh_raw}{options})"


class FileWriter(File):
    """Writes frames."""

    def write_frame(self, data: Any, header: Any = None, **values: Any) -> None:
        """Write a frame, or samples as one."""
        is_frame = isinstance(data, Frame)
        (data if is_frame else self._frame_class.fromdata(data, header, **values)).tofile(
            self.fh_raw
        )


class FileReader(File):
    """Reads what is at the position; `find_header` moves that to a frame."""

    _stand_ins: ClassVar[dict[str, Any]] = {}
    """Options without which the stream does not open, but which do not affect its frame rate."""

    def _header_options(self) -> dict[str, Any]:
        return {k: v for k, v in self._given().items() if k in self._frame_class._header_options}

    def read_header(self, verify: bool = True) -> Any:
        """Return the header at the position."""
        return self._frame_class.header_class.fromfile(
            self.fh_raw, verify=verify, **self._header_options()
        )

    def read_frame(self, verify: bool = True, **options: Any) -> Any:
        """Return the frame at the position."""
        return self._frame_class.fromfile(
            self.fh_raw, verify=verify, **self._header_options() | options
        )

    def _info(self, options: dict[str, Any]) -> Any:
        with self.temporary_offset():
            return file_info(self.fh_raw, self._format, **options)

    @property
    def info(self) -> Any:
        """As `vlbio.file_info`."""
        return self._info(self._given())

    def get_frame_rate(self) -> Any:
        """Return the frames that a thread has in a second."""
        info = self._info(self._stand_ins)
        if not info.readable:
            raise EOFError(f"the file does not show its frame rate: {info.errors or info.missing}")
        return (info.sample_rate / info.samples_per_frame).to("Hz")

    def _first_header(self, parser: Any) -> Any:
        """In a file that is too short to prove a header by the next, the first one counts."""
        source = open_source(self.fh_raw)
        window = Window(source, 0, 0, None)
        with contextlib.suppress(FormatError, EOFError):
            return parser.first_header(source)
        found = (
            at
            for at, kind in parser.propose(window, 0, _USUAL_REACH)
            if at + kind.nbytes <= source.size
        )
        return parser.read_header(source, next(found, source.size), None)

    def _pattern_of(self, header: Any) -> tuple[Pattern, int]:
        """What the frames like one header, or else like the file's first, share; and their size."""
        parser = get_format(self._format).parser(**self._header_options())
        if header is None:
            header = self._first_header(parser)
        kind = parser.kind(header)
        return kind.pattern, kind.nbytes

    def locate_frames(
        self,
        pattern: Any = None,
        *,
        mask: Any = None,
        frame_nbytes: int | None = None,
        offset: int = 0,
        forward: bool = True,
        maximum: int | None = None,
        check: Any = 1,
    ) -> list[int]:
        """Return where whole frames begin near the position, the nearest first.

        A frame has the ``pattern`` (a header, bytes or words) at ``offset``.  So must those
        ``check`` frames further on, if the file has them.
        """
        with self.temporary_offset():
            position = self.fh_raw.tell()
            try:
                is_header = pattern is None or isinstance(pattern, BaseHeader)
                wanted, size = (
                    self._pattern_of(pattern) if is_header else (_as_pattern(pattern, mask), 0)
                )
            except (FormatError, EOFError):
                return []
            size, window = frame_nbytes or size, Window(open_source(self.fh_raw), 0, 0, None)
            reach = (2 * size - 1 if size else _USUAL_REACH) if maximum is None else maximum
            low, high = (
                (position, position + reach) if forward else (max(position - reach, 0), position)
            )
            found = window.search(wanted, low + offset, high + offset + 1)
            found = found[found - offset + size <= window.size]
            for count in np.atleast_1d(check if size and check is not None else []).tolist():
                others = found + count * size
                is_there = (others >= 0) & (others + len(wanted.mask) <= window.size)
                is_good = ~is_there
                is_good[is_there] = wanted.matches(window.rows(others[is_there], wanted.nbytes))
                found = found[is_good]
        return list((found - offset).tolist()[:: 1 if forward else -1])

    def find_header(self, *arguments: Any, **options: Any) -> Any:
        """Move to the nearest frame that `locate_frames` finds, and return its header."""
        for start in self.locate_frames(*arguments, **options):
            with contextlib.suppress(FormatError), self.temporary_offset(start):
                header = self.read_header()
                break
        else:
            raise HeaderNotFoundError(f"no frame begins near byte {self.fh_raw.tell()}")
        self.fh_raw.seek(start)
        return header


def _as_pattern(pattern: Any, mask: Any) -> Pattern:
    def as_bytes(value: Any) -> np.ndarray:
        if isinstance(value, bytes | np.ndarray):
            return np.frombuffer(np.ma.getdata(value).tobytes(), np.uint8)
        return np.array(value, "<u4", ndmin=1).view(np.uint8)

    value = as_bytes(pattern)
    known = ~np.ma.getmaskarray(pattern) if np.ma.isMaskedArray(pattern) else np.ones(1, bool)
    bits = known.repeat(len(value) // len(known)) * (
        np.uint8(0xFF) if mask is None else as_bytes(mask)
    )
    return Pattern((value & bits).tobytes(), bits.tobytes())
