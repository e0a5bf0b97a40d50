"""The bytes of a recording, by position, from any thread."""

import io
import os
import stat
import threading
from typing import Any, Self

import numpy as np

from ..codecs.reference import SLACK
from .errors import FormatError, require

_MERGE_GAP = 16 << 10  # reading through a shorter gap is quicker than another call
_KEPT_SCRATCH = 24 << 20


class Source:
    """Base class: ``size`` bytes under a ``name``."""

    name: str
    size: int
    seams: tuple[int, ...] = ()
    """Where files meet that may have had another between them."""

    def _read_some(self, position: int, into: memoryview) -> int:
        raise NotImplementedError

    def close(self) -> None:
        """Release any handle; a later read takes a new one."""

    @property
    def parts(self) -> list["Source"]:
        """The files of which it is made."""
        return [self]

    def _local(self) -> Any:
        """The path or descriptor, if this is a file on this machine."""
        return self.name

    def reads(self, path: Any) -> bool:
        """Return whether a path is one of its files, by whatever name."""

        def identity(file: Any) -> tuple[int, int] | None:
            try:
                status = os.stat(file)
            except (OSError, ValueError):
                return None
            return status.st_dev, status.st_ino

        target = identity(path)
        return target is not None and any(identity(part._local()) == target for part in self.parts)

    def place(self, position: int) -> tuple[str, int]:
        """Return the file and the offset in it of a byte."""
        return self.name, position

    def read_into(self, position: int, into: memoryview) -> None:
        """Fill a buffer with bytes that must exist."""
        while len(into):
            count = self._read_some(position, into)
            if not count:
                raise FormatError(
                    "the file ends here, but was longer when it was opened", *self.place(position)
                )
            position, into = position + count, into[count:]

    def _read_each(self, positions: list[int], parts: list[memoryview]) -> None:
        for position, into in zip(positions, parts, strict=True):
            self.read_into(position, into)

    def read(self, position: int, nbytes: int) -> bytes:
        """Return up to ``nbytes`` bytes."""
        buffer = bytearray(max(min(nbytes, self.size - position), 0))
        self.read_into(position, memoryview(buffer))
        return bytes(buffer)

    def fetch(
        self, offsets: np.ndarray, nbytes: int, scratch: "Scratch"
    ) -> tuple[np.ndarray, np.ndarray]:
        """Read ``nbytes`` at each offset; return a buffer and the offsets into that."""
        if not offsets.size:
            return scratch.take(nbytes), offsets
        low, high = int(offsets.min()), int(offsets.max()) + nbytes
        if high - low <= 2 * offsets.size * nbytes + _MERGE_GAP:
            buffer = scratch.take(high - low)
            self.read_into(low, buffer.data[: high - low])
            return buffer, offsets - low
        ordered = np.sort(offsets, axis=None)
        apart = np.flatnonzero(np.diff(ordered) > nbytes + min(_MERGE_GAP, 2 * nbytes))
        begins = ordered[np.append(0, apart + 1)]
        sizes = ordered[np.append(apart, -1)] + nbytes - begins
        # Staggered, because ranges a power of two apart compete for the same places in the cache.
        targets = np.cumsum(sizes + 64) - sizes - 64
        buffer = scratch.take(int(targets[-1] + sizes[-1]))
        view = buffer.data
        parts = [
            view[a:b] for a, b in zip(targets.tolist(), (targets + sizes).tolist(), strict=True)
        ]
        self._read_each(begins.tolist(), parts)
        return buffer, offsets + (targets - begins)[np.searchsorted(begins, offsets, "right") - 1]


class Scratch(threading.local):
    """A buffer for each thread, kept between reads because fresh memory is slow."""

    def __init__(self) -> None:
        self._buffer = np.empty(0, np.uint8)

    def take(self, nbytes: int) -> np.ndarray:
        """Return room for ``nbytes`` and the slack that the codecs need."""
        buffer = self._buffer
        if len(buffer) < nbytes + SLACK:
            buffer = np.zeros(nbytes + nbytes // 8 + SLACK, np.uint8)
            if nbytes <= _KEPT_SCRATCH:
                self._buffer = buffer
        return buffer

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()


class PathSource(Source):
    """A file on disk.  It is read, not mapped: a mapped file that shrinks kills the process."""

    def __init__(self, path: Any) -> None:
        self.name = os.fsdecode(path)
        self.path = os.path.abspath(self.name)
        if stat.S_ISFIFO(os.stat(self.name).st_mode):
            raise OSError(f"{self.name} is a pipe; a recording must be seekable")
        with open(self.name, "rb", buffering=0) as file:
            self.size = file.seek(0, os.SEEK_END)
        self._file: io.FileIO | None = None
        self._lock = threading.Lock()

    def _read_some(self, position: int, into: memoryview) -> int:
        with self._lock:
            file = self._file = self._file or io.FileIO(self.path)
            if not hasattr(os, "preadv"):
                file.seek(position)
                return file.readinto(into) or 0
        return os.preadv(file.fileno(), [into], position)

    def _read_each(self, positions: list[int], parts: list[memoryview]) -> None:
        if self._file is None or not hasattr(os, "preadv"):
            return super()._read_each(positions, parts)
        descriptor = self._file.fileno()
        for position, into in zip(positions, parts, strict=True):
            if os.preadv(descriptor, [into], position) < len(into):
                self.read_into(position, into)

    def close(self) -> None:
        with self._lock:
            if self._file:
                self._file.close()
            self._file = None

    def _local(self) -> Any:
        return self.path

    def __del__(self) -> None:
        # Copies sent to other processes have no owner who would close them.
        if getattr(self, "_file", None):
            self.close()

    def __getstate__(self) -> dict[str, Any]:
        return {"name": self.name, "path": self.path, "size": self.size}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _file=None, _lock=threading.Lock())


def name_of(file: Any) -> str:
    """Return what to call a file object in messages."""
    name = getattr(file, "name", None)
    return name if isinstance(name, str) else f"<{type(file).__name__}>"


class ObjectSource(Source):
    """A seekable binary file object, which stays its owner's to close."""

    def __init__(self, file: Any) -> None:
        self.name = name_of(file)
        if isinstance(file, io.TextIOBase):
            raise TypeError(f"{self.name} is open as text; open it with mode 'rb'")
        if not getattr(file, "seekable", lambda: hasattr(file, "seek"))():
            raise OSError(f"{self.name} cannot seek, which reading a recording needs")
        self._file, self._lock = file, threading.Lock()
        start = file.tell()
        file.seek(0, os.SEEK_END)
        self.size = file.tell()
        file.seek(start)

    def _read_some(self, position: int, into: memoryview) -> int:
        with self._lock:
            self._file.seek(position)
            try:
                return self._file.readinto(into) or 0
            except (AttributeError, NotImplementedError, io.UnsupportedOperation):
                data = self._file.read(len(into))
        into[: len(data)] = data
        return len(data)

    def _local(self) -> Any:
        try:
            return self._file.fileno()
        except (AttributeError, OSError, ValueError):
            return self.name

    def __reduce__(self) -> tuple[Any, ...]:
        on_disk = isinstance(self._file, io.BufferedReader | io.BufferedRandom | io.FileIO)
        if on_disk and os.path.isfile(self.name):
            return PathSource, (os.path.abspath(self.name),)
        return ObjectSource, (self._file,)


class URLSource(Source):
    """A file that fsspec reaches, read by ranges."""

    def __init__(self, filesystem: Any, path: str, name: str) -> None:
        self._filesystem, self._path, self.name = filesystem, path, name
        self.size = filesystem.size(path)
        if self.size is None:
            raise OSError(f"{name}: the server does not give the file's size")

    @classmethod
    def expand(cls, url: str, storage_options: dict[str, Any]) -> list[Self]:
        """Return the files that a URL names; it may have a ``*`` in it."""
        fsspec = require("fsspec", "remote")
        filesystem, path = fsspec.core.url_to_fs(url, **storage_options)
        if "*" not in path:
            return [cls(filesystem, path, url)]
        return [
            cls(filesystem, one, filesystem.unstrip_protocol(one)) for one in filesystem.glob(path)
        ]

    def _local(self) -> Any:
        return self._path.removeprefix("file://")

    def _read_some(self, position: int, into: memoryview) -> int:
        data = self._filesystem.cat_file(self._path, start=position, end=position + len(into))
        if len(data) > len(into):
            raise OSError(f"{self.name}: the server ignores range requests; download the file")
        into[: len(data)] = data
        return len(data)


class Cursor(io.RawIOBase):
    """A source as an ordinary file object."""

    def __init__(self, source: Source, position: int = 0) -> None:
        self.source, self.name, self._position = source, source.name, position

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        position = offset + (0, self._position, self.source.size)[whence]
        if position < 0:
            raise ValueError(f"cannot seek to byte {position}")
        self._position = position
        return position

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")[: max(self.source.size - self._position, 0)]
        self.source.read_into(self._position, view)
        self._position += len(view)
        return len(view)


class Remembering(Source):
    """Another source, with what was read kept: every format looks at the same few places."""

    _BLOCK = 32 << 10

    def __init__(self, source: Source) -> None:
        self._source, self.name, self.size, self.seams = (
            source,
            source.name,
            source.size,
            source.seams,
        )
        self._blocks: dict[int, bytes] = {}

    def _read_some(self, position: int, into: memoryview) -> int:
        number, inside = divmod(position, self._BLOCK)
        if number not in self._blocks:
            if len(self._blocks) > 1024:
                self._blocks.clear()
            count = -(-(inside + len(into)) // self._BLOCK)
            data = self._source.read(number * self._BLOCK, count * self._BLOCK)
            for i in range(count):
                self._blocks[number + i] = data[i * self._BLOCK : (i + 1) * self._BLOCK]
        part = self._blocks[number][inside : inside + len(into)]
        into[: len(part)] = part
        return len(part)
