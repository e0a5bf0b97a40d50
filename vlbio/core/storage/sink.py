"""Where a writer's bytes go.  Every one of them arrives, or there is an error."""

import contextlib
import errno
import io
import os
from collections.abc import Iterator, Mapping
from typing import Any

from .destination import Destination
from .source import name_of

try:
    import fcntl
except ImportError:  # Windows
    fcntl = None  # type: ignore[assignment]


def write_all(file: Any, data: Any) -> int:
    """Write all of a buffer, however little the file takes at a time.

    Parameters
    ----------
    file : file object
    data : bytes or contiguous array

    Returns
    -------
    int
        Its size in bytes.
    """
    view = memoryview(data).cast("B") if len(data) else memoryview(b"")
    nbytes = len(view)
    while len(view):
        count = file.write(view)
        if count is None and isinstance(file, io.RawIOBase):
            raise BlockingIOError(
                errno.EAGAIN, "it is non-blocking, and takes no more bytes now", name_of(file)
            )
        if count == 0:
            raise OSError(f"{name_of(file)} takes no more bytes")
        # Simple file objects take everything and return nothing.
        view = view[len(view) if count is None else count :]
    return nbytes


class Nowhere(io.BytesIO):
    """What a writer that is only being tried writes to."""


class Sink:
    """Writes without a buffer, so that a full disk shows at once and what was written is there."""

    def __init__(self, target: Any) -> None:
        """Take a `Destination`, or a file object, which stays its owner's to close."""
        if isinstance(target, io.TextIOBase):
            raise TypeError(f"{name_of(target)} is open as text; open it with mode 'wb'")
        self.destination = target if isinstance(target, Destination) else None
        self._file: Any = None if self.destination else target
        self.name = self.destination.first if self.destination else name_of(target)
        self.is_series = self.destination is not None and self.destination.is_series
        self._nfile = 0

    def open_next(self, fields: Mapping[str, Any]) -> None:
        """Close the present file and begin another; ``fields`` are for a template."""
        if self.destination is None:
            return
        name = self.destination.name(self._nfile, fields)
        path = self.destination.claim(name)
        self._close_file()
        self._file, self.name = io.FileIO(path, "w"), name
        self._nfile += 1

    def write(self, data: Any) -> int:
        """Write all of a contiguous buffer, and return its size."""
        try:
            return write_all(self._file, data)
        except OSError as error:
            if error.errno and not error.filename:
                error.filename = self.name
            raise

    def refuse_appending(self) -> None:
        """Raise if a header would be appended to a file, whose samples run to its end."""
        if self._flags() & os.O_APPEND:
            has_data = os.fstat(self._file.fileno()).st_size > 0
        else:
            has_data = self._says_it_appends and self._file.tell() > 0
        if has_data:
            raise ValueError(f"cannot append to {self.name}: the header would read as samples")

    @property
    def is_pipe(self) -> bool:
        """Whether it is the caller's file object, and that says that it cannot seek."""
        return hasattr(self._file, "seekable") and not self._file.seekable()

    @property
    def _says_it_appends(self) -> bool:
        return "a" in str(getattr(self._file, "mode", ""))

    def _flags(self) -> int:
        with contextlib.suppress(AttributeError, OSError, ValueError):
            return fcntl.fcntl(self._file.fileno(), fcntl.F_GETFL)
        return 0

    def rewrite(self, back: int, data: bytes) -> None:
        """Replace bytes written ``back`` bytes ago, if the file allows that."""
        if self._says_it_appends and not self._flags() & os.O_APPEND:
            return
        try:
            end = self._file.tell()
        except (AttributeError, OSError):
            return
        self._flush()  # so that a full disk is not taken for a file that cannot seek
        try:
            self._file.seek(end - back)
        except (AttributeError, OSError, ValueError):  # gzip says it can seek, but only forward
            return
        with self._not_appending():
            self.write(data)
            self._flush()
        self._file.seek(end)

    @contextlib.contextmanager
    def _not_appending(self) -> Iterator[None]:
        flags = self._flags()
        if not flags & os.O_APPEND:
            yield
            return
        fcntl.fcntl(self._file.fileno(), fcntl.F_SETFL, flags & ~os.O_APPEND)
        try:
            yield
        finally:
            fcntl.fcntl(self._file.fileno(), fcntl.F_SETFL, flags)

    def _flush(self) -> None:
        if hasattr(self._file, "flush") and not getattr(self._file, "closed", False):
            self._file.flush()

    def _close_file(self) -> None:
        if self.destination is None:
            self._flush()
        elif self._file is not None:
            self._file.close()

    def close(self) -> None:
        """Close the present file, or flush it if it is the caller's, and end the series."""
        try:
            self._close_file()
        finally:
            if self.destination is not None:
                self.destination.clear_tail()

    def abandon(self) -> None:
        """Close after an error, which a second one must not hide."""
        with contextlib.suppress(Exception):
            self.close()
