"""Files on this machine, given by path or as file objects."""

import contextlib
import errno
import io
import os
import platform
import stat
from collections.abc import Hashable
from functools import partial
from typing import Any

from .locks import Lock
from .source import ObjectSource, Source, name_of
from .stored import StoredSource

_CAN_READ_BY_POSITION = hasattr(os, "preadv")


class _OpenFile(io.FileIO):
    """A file that closes when the last thread lets go of it.

    Closed any sooner, its descriptor could be that of another file by the time a thread reads it.
    """

    __del__ = io.FileIO.close  # not a Python function, in which Ctrl-C would get lost


class PathSource(StoredSource):
    """A file on disk.  It is read, not mapped: a mapped file that shrinks kills the process."""

    def __init__(self, path: str) -> None:
        self.name, self.path = path, os.path.join(os.getcwd(), path)
        status = os.stat(path)
        if stat.S_ISDIR(status.st_mode):
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), path)
        if stat.S_ISFIFO(status.st_mode):
            raise OSError(f"{path} is a pipe; a recording must be seekable")
        with io.FileIO(path) as file:
            self._adopt(status, file.seek(0, os.SEEK_END))

    def _adopt(self, status: os.stat_result, size: int) -> None:
        self.size, self._inode, self._machine = size, status.st_ino, platform.node()
        self._stamp = _stamp_of(status)
        self._file: Any = None
        self._lock = Lock()

    def _anew(self) -> Source:
        return PathSource(self.path)

    @property
    def _address(self) -> Hashable:
        return self.path

    def _handle(self) -> Any:
        with self._lock:
            if self._file is None:
                file = _OpenFile(self.path)
                status = os.fstat(file.fileno())
                size = status.st_size or self.size  # a device has no size
                self._confirm_inode(status.st_ino, _stamp_of(status), size)
                # Even with the old inode and stamp: a new file can get those of a deleted one.
                self._compare(partial(self._bytes_of, file), _stamp_of(status), size)
                self._file = file  # only now, since other threads take it without the lock
            return self._file

    def _confirm_inode(self, inode: int, stamp: Hashable, size: int) -> None:
        """Raise if a new inode number shows that another file has taken this one's name."""
        # Another machine may number the same file otherwise, or have a copy of it.
        if inode == self._inode or platform.node() != self._machine:
            return
        # A FUSE mount renumbers files.  They are then unchanged, or have grown from a known start.
        has_grown = size > self.size and self._fingerprint is not None
        if stamp != self._stamp and not has_grown:
            raise self._replaced()

    def _confirm_same(self, newer: Any) -> None:
        if self.size:
            self._confirm_inode(newer._inode, newer._stamp, newer.size)
        super()._confirm_same(newer)

    def _read_from(self, file: Any, position: int, into: memoryview) -> int:
        if _CAN_READ_BY_POSITION:
            return os.preadv(file.fileno(), [into], position)
        with self._lock:
            file.seek(position)
            return file.readinto(into) or 0

    def _bytes_of(self, file: Any, position: int, nbytes: int) -> bytes:
        buffer = memoryview(bytearray(nbytes))
        return bytes(buffer[: self._read_from(file, position, buffer)])

    def _read_unchecked(self, position: int, into: memoryview) -> int:
        return self._read_from(self._file or self._handle(), position, into)

    def _read_raw(self, position: int, nbytes: int) -> bytes:
        return self._bytes_of(self._handle(), position, nbytes)

    def _check(self) -> None:
        file = self._file or self._handle()
        status = os.fstat(file.fileno())
        self._confirm(_stamp_of(status), status.st_size or self.size)  # a device has no size

    def _read_some(self, position: int, into: memoryview) -> int:
        try:
            count = self._read_unchecked(position, into)
        except OSError as error:
            if error.errno and not error.filename:
                error.filename = self.name
            raise
        if count:
            self._check()
        return count

    def _read_each(self, positions: list[int], parts: list[memoryview]) -> None:
        for position, into in zip(positions, parts, strict=True):
            if self._read_unchecked(position, into) < len(into):
                self.read_into(position, into)
        self._check()

    def close(self) -> None:
        with self._lock:
            self._file = None

    def _local(self) -> Any:
        return self.path

    def __reduce__(self) -> tuple[Any, ...]:
        return object.__new__, (PathSource,), {**vars(self), "_file": None}


class DescriptorSource(PathSource):
    """A plain file that its owner opened.  Reading leaves its position alone, as a fork needs."""

    def __init__(self, file: Any) -> None:
        if file.writable():
            file.flush()
        status = os.fstat(file.fileno())
        self.name, self.path = name_of(file), _path_of(file, status)
        self._adopt(status, status.st_size)
        self._file = file

    def close(self) -> None:
        """Leave the file to its owner."""

    def _anew(self) -> Source:
        return DescriptorSource(self._file)

    @property
    def _address(self) -> Hashable:
        return id(self._file)

    def _local(self) -> Any:
        return self.path if self._file.closed else self._file.fileno()

    def __reduce__(self) -> tuple[Any, ...]:
        if not self.path:
            raise TypeError(f"cannot pickle a reader of {self.name}, which has no path")
        return super().__reduce__()


def source_of_object(file: Any) -> Source:
    """Return the source that suits a file object."""
    inner = file.file if type(file).__name__ == "_TemporaryFileWrapper" else file
    buffered = type(inner) in (io.BufferedReader, io.BufferedRandom)
    # A subclass may change what is read, so only the types themselves will do.
    plain = type(inner.raw if buffered else inner) is io.FileIO and inner.readable()
    if plain and _CAN_READ_BY_POSITION and stat.S_ISREG(os.fstat(inner.fileno()).st_mode):
        return DescriptorSource(file)
    return ObjectSource(file)


def _stamp_of(status: os.stat_result) -> Hashable:
    return status.st_size, status.st_mtime_ns


def _path_of(file: Any, status: os.stat_result) -> str:
    """Where an open file is; its name may date from before a change of directory."""
    for path in name_of(file), f"/proc/self/fd/{file.fileno()}":
        with contextlib.suppress(OSError):
            if os.path.samestat(os.stat(real := os.path.realpath(path)), status):
                return real
    return ""
