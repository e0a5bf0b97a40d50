"""Where a writer's bytes go: one file, or a series named by a template or a list."""

import contextlib
import io
import os
import string
from collections.abc import Mapping
from typing import Any

from .source import name_of


class Sink:
    """Writes without a buffer, so that a full disk shows at once and what was written is there."""

    def __init__(self, name: Any, fields: Mapping[str, Any]) -> None:
        """Check a name without touching a file; ``fields`` are what a template may use."""
        self._names, self._file_nr = name, 0
        self._file: Any = None
        self._used: set[str] = set()
        self._owned = not hasattr(name, "write")
        if isinstance(name, io.TextIOBase):
            raise TypeError(f"{name_of(name)} is open as text; open it with mode 'wb'")
        self.is_series = isinstance(name, list | tuple)
        if self._owned and not self.is_series:
            self._names = os.fsdecode(name)
            self.is_series = _is_template(
                self._names, {"file_nr", "frame_nr", *fields, *map(str.upper, fields)}
            )
            if "://" in self._names:
                raise ValueError(
                    f"cannot write to the URL {self._names}; pass a file object from fsspec.open"
                )
        self.name = self._next_name(fields) if self._owned else name_of(name)

    def _next_name(self, fields: Mapping[str, Any]) -> str:
        if not self.is_series:
            return str(self._names)
        if isinstance(self._names, str):
            return self._names.format(
                **{
                    **fields,
                    **{key.upper(): value for key, value in fields.items()},
                    "file_nr": self._file_nr,
                    "frame_nr": self._file_nr,
                }
            )
        if self._file_nr >= len(self._names):
            raise OSError(f"all {len(self._names)} names in the list are used up")
        return os.fsdecode(self._names[self._file_nr])

    def open_next(self, fields: Mapping[str, Any]) -> None:
        """Close the present file and begin another."""
        if not self._owned:
            self._file = self._names
            return
        name = self._next_name(fields)
        if name in self._used:
            raise ValueError(f"the template gives {name} a second time; put {{file_nr}} in it")
        self.close()
        self._file, self.name = io.FileIO(name, "w"), name
        self._used.add(name)
        self._file_nr += 1

    def write(self, data: Any) -> None:
        """Write all of a contiguous buffer."""
        view = memoryview(data).cast("B") if len(data) else memoryview(b"")
        try:
            while len(view):
                count = self._file.write(view)
                if count == 0:
                    raise OSError(f"{self.name} takes no more bytes")
                view = view[len(view) if count is None else count :]
        except OSError as error:
            if error.errno and not error.filename:
                error.filename = self.name
            raise

    def rewrite(self, back: int, data: bytes) -> None:
        """Replace bytes written ``back`` bytes ago, if the file can seek."""
        if getattr(self._file, "seekable", bool)():
            end = self._file.tell()
            self._file.seek(end - back)
            self.write(data)
            self._file.seek(end)

    def abandon(self) -> None:
        """Close after an error, which a second one must not hide."""
        with contextlib.suppress(OSError):
            self.close()

    def close(self) -> None:
        """Close the present file, or flush it if it is the caller's."""
        file, self._file = self._file, None
        if file is not None and self._owned:
            file.close()
        elif hasattr(file, "flush") and not getattr(file, "closed", False):
            file.flush()


def _is_template(name: str, known: set[str]) -> bool:
    try:
        fields = {field for _, field, _, _ in string.Formatter().parse(name) if field is not None}
    except ValueError:
        return False
    if fields & known and fields - known:
        raise ValueError(f"the template {name} has the unknown fields {sorted(fields - known)}")
    return bool(fields & known)
