"""The bytes of a recording, by position, from any thread."""

import io
import os
import threading
from functools import cached_property
from typing import Any

import numpy as np

from ...codecs.reference import SLACK
from ..errors import FormatError, Note
from .ahead import Ahead, is_fetching_ahead
from .locks import lock_of

_MERGE_GAP = 16 << 10  # reading through a shorter gap is quicker than another call
_WASTE_RATIO = 2  # of bytes read to bytes wanted, up to which one call is quicker than many
_KEPT_SCRATCH = 24 << 20  # bytes; the largest usual read, and little beside a reader's output
_REMEMBERED_NBYTES = 32 << 20  # twice the widest search for a format


class Source:
    """Base class: ``size`` bytes under a ``name``."""

    name: str
    size: int
    seams: tuple[int, ...] = ()
    """Where files meet that may have had another between them."""

    _is_scattered = False
    """Whether each file has pieces from all over the recording."""
    _is_remote = False
    """Whether its bytes come from a server, so that reading all of them is never cheap."""
    _request_nbytes = 2 << 20
    """What is fetched ahead at a time."""
    _notes: tuple[Note, ...] = ()
    """What went wrong in putting it together."""
    _origin: Any = None
    """The names from which it was opened, by which it can be opened again."""

    def _read_some(self, position: int, into: memoryview) -> int:
        raise NotImplementedError

    def _anew(self) -> "Source":
        """This file object's source, with its present size."""
        raise NotImplementedError

    def _expect_completion(self, header_nbytes: int, key: str) -> None:
        """Allow for a recorder filling in the number after a key, in a text header at the start."""

    def _part_at(self, position: int) -> "Source":
        return self

    def _describe(self, position: int) -> str:
        """Where a byte is, in words."""
        name, offset = self.place(position)
        return f"byte {offset}" + ("" if name == self.name else f" of {name}")

    def close(self) -> None:
        """Release any handle; a later read takes a new one."""

    @property
    def parts(self) -> list["Source"]:
        """The files of which it is made."""
        return [self]

    def _local(self) -> Any:
        """The path or descriptor, if this is a file on this machine."""
        return self.name

    @cached_property
    def _inodes(self) -> set[tuple[int, int] | None]:
        return {_inode_of(part._local()) for part in self.parts}

    def reads(self, file: Any) -> bool:
        """Return whether a path or descriptor is one of its files, by whatever name.

        Parameters
        ----------
        file : path or int

        Returns
        -------
        bool
            True also for a link to one of them.
        """
        return (inode := _inode_of(file)) is not None and inode in self._inodes

    def place(self, position: int) -> tuple[str, int]:
        """Return the file and the offset in it of a byte.

        Parameters
        ----------
        position : int
            In the source as a whole.

        Returns
        -------
        name : str
        offset : int
        """
        return self.name, position

    def read_into(self, position: int, into: memoryview) -> None:
        """Fill a buffer with bytes that must exist.

        Parameters
        ----------
        position : int
            Of the first byte.
        into : memoryview
            If the source ends before it is full, `~vlbio.FormatError` is raised.
        """
        if "_ahead" in vars(self):  # only a stream's source has one, not each of its many files
            self._ahead.read_into(self._read_now, self.size, position, into)
        else:
            self._read_now(position, into)

    @cached_property
    def _ahead(self) -> Ahead:
        return Ahead(self.parts[0]._request_nbytes)

    def _read_now(self, position: int, into: memoryview) -> None:
        while len(into):
            count = self._read_some(position, into)
            if not count:
                raise self._ended_early(position)
            position, into = position + count, into[count:]

    def _ended_early(self, position: int) -> FormatError:
        text = "the file ends here, but was longer when it was opened"
        return FormatError(text, *self.place(position))

    def _read_each(self, positions: list[int], parts: list[memoryview]) -> None:
        for position, into in zip(positions, parts, strict=True):
            self.read_into(position, into)

    def read(self, position: int, nbytes: int) -> bytes:
        """Return up to ``nbytes`` bytes.

        Parameters
        ----------
        position, nbytes : int

        Returns
        -------
        bytes
            Fewer only if the source ends.
        """
        buffer = bytearray(max(min(nbytes, self.size - position), 0))
        self.read_into(position, memoryview(buffer))
        return bytes(buffer)

    def fetch(
        self, offsets: np.ndarray, nbytes: int, scratch: "Scratch", padded: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Read ``nbytes`` at each offset; return a buffer and the offsets into that.

        Parameters
        ----------
        offsets : array of int
        nbytes : int
        scratch : `Scratch`
            Provides the buffer.
        padded : bool
            Take zeros to follow the end.

        Returns
        -------
        buffer : array of uint8
        offsets : array of int
            In the shape of those given.
        """
        if not offsets.size:
            return scratch.take(nbytes), offsets
        low, high = int(offsets.min()), int(offsets.max()) + nbytes
        if padded and high > self.size:
            parts_read = (self.read(at, nbytes).ljust(nbytes, b"\0") for at in offsets.flat)
            buffer = scratch.take(offsets.size * nbytes)
            buffer.data[: offsets.size * nbytes] = b"".join(parts_read)
            return buffer, np.arange(offsets.size).reshape(offsets.shape) * nbytes
        if high - low <= _WASTE_RATIO * offsets.size * nbytes + _MERGE_GAP:
            buffer = scratch.take(high - low)
            self.read_into(low, buffer.data[: high - low])
            return buffer, offsets - low
        ordered = np.sort(offsets, axis=None)
        apart = np.flatnonzero(np.diff(ordered) > nbytes + min(_MERGE_GAP, _WASTE_RATIO * nbytes))
        begins = ordered[np.append(0, apart + 1)]
        sizes = ordered[np.append(apart, -1)] + nbytes - begins
        buffer, targets = self._gather(begins, sizes, scratch)
        return buffer, offsets + (targets - begins)[np.searchsorted(begins, offsets, "right") - 1]

    def _gather(
        self, begins: np.ndarray, sizes: np.ndarray, scratch: "Scratch"
    ) -> tuple[np.ndarray, np.ndarray]:
        """Read some ranges; return a buffer, and where each is in that."""
        # Staggered, because ranges a power of two apart compete for the same places in the cache.
        targets = np.cumsum(sizes + 64) - sizes - 64
        buffer = scratch.take(int(targets[-1] + sizes[-1]))
        view = buffer.data
        parts = [
            view[a:b] for a, b in zip(targets.tolist(), (targets + sizes).tolist(), strict=True)
        ]
        self._read_each(begins.tolist(), parts)
        return buffer, targets


def _inode_of(file: Any) -> tuple[int, int] | None:
    try:
        status = os.stat(file)
    except (OSError, ValueError, TypeError):
        return None
    return status.st_dev, status.st_ino


def descriptor_of(file: Any) -> int | None:
    """Return the descriptor beneath a file object, if there is one."""
    try:
        return int(file.fileno())
    except (AttributeError, OSError, ValueError, TypeError):
        return None


class Scratch(threading.local):
    """A buffer for each thread, kept between reads because fresh memory is slow."""

    def __init__(self) -> None:
        self._buffer = np.empty(0, np.uint8)

    def take(self, nbytes: int) -> np.ndarray:
        """Return room for ``nbytes`` and the slack that the codecs need.

        Parameters
        ----------
        nbytes : int

        Returns
        -------
        array of uint8
            Longer than asked for, and not cleared.  The thread's next call may reuse it.
        """
        buffer = self._buffer
        if len(buffer) < nbytes + SLACK:
            buffer = np.zeros(nbytes + nbytes // 8 + SLACK, np.uint8)
            if nbytes <= _KEPT_SCRATCH:
                self._buffer = buffer
        return buffer

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()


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
        self._file, self._process = file, os.getpid()
        self._lock = lock_of(file)
        self._left_at: int | None = None
        self._is_shared = False
        """Whether others have been seen to move the file between our reads."""
        with self._lock:  # another reader may be at work on it
            start = file.tell()
            file.seek(0, os.SEEK_END)
            self.size = file.tell()
            file.seek(start)

    def _read_some(self, position: int, into: memoryview) -> int:
        if self._process != os.getpid() and descriptor_of(self._file) is not None:
            raise OSError(
                f"{self.name} shares its position with the process that opened it; after a fork, "
                "open it again, or give vlbio its path"
            )
        with self._lock:
            self._is_shared |= self._left_at not in (None, self._file.tell())
            if self._is_shared and is_fetching_ahead():
                raise OSError(f"{self.name} is in other use")
            self._left_at = None
            self._file.seek(position)
            count = self._read_here(into)
            self._left_at = self._file.tell()
            if self._left_at != position + count and is_fetching_ahead():
                self._is_shared = True
                raise OSError(f"{self.name} was moved during a read")
        return count

    def _anew(self) -> Source:
        return ObjectSource(self._file)

    def _read_here(self, into: memoryview) -> int:
        try:
            return self._file.readinto(into) or 0
        except (AttributeError, NotImplementedError, io.UnsupportedOperation):
            data = self._file.read(len(into))
        into[: len(data)] = data
        return len(data)

    def _local(self) -> Any:
        descriptor = descriptor_of(self._file)
        return self.name if descriptor is None else descriptor


class ArraySource(Source):
    """Bytes in memory."""

    def __init__(self, array: np.ndarray) -> None:
        self.array, self.name, self.size = array, "<bytes>", len(array)

    def _read_some(self, position: int, into: memoryview) -> int:
        part = self.array[position : position + len(into)]
        into[: len(part)] = part.data
        return len(part)


class Cursor(io.RawIOBase):
    """A source as an ordinary file object.

    Parameters
    ----------
    source : `Source`
    position : int
        The byte at which to start.
    """

    def __init__(self, source: Source, position: int = 0) -> None:
        self.source, self.name, self._position = source, source.name, position

    def readable(self) -> bool:
        """Return whether it can be read.

        Returns
        -------
        bool
            Always true.
        """
        return True

    def seekable(self) -> bool:
        """Return whether it can seek.

        Returns
        -------
        bool
            Always true.
        """
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        """Move to a byte.

        Parameters
        ----------
        offset : int
        whence : {0, 1, 2}
            Count from the start, the position or the end.

        Returns
        -------
        int
            The new position.
        """
        position = offset + (0, self._position, self.source.size)[whence]
        if position < 0:
            raise ValueError(f"cannot seek to byte {position}")
        self._position = position
        return position

    def readinto(self, buffer: Any) -> int:
        """Fill a buffer from the position on, and move past those bytes.

        Parameters
        ----------
        buffer : writeable buffer

        Returns
        -------
        int
            Bytes read; fewer than fit only at the end of the source.
        """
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
            if len(self._blocks) > _REMEMBERED_NBYTES // self._BLOCK:
                self._blocks.clear()
            count = -(-(inside + len(into)) // self._BLOCK)
            data = self._source.read(number * self._BLOCK, count * self._BLOCK)
            for i in range(count):
                self._blocks[number + i] = data[i * self._BLOCK : (i + 1) * self._BLOCK]
        part = self._blocks[number][inside : inside + len(into)]
        into[: len(part)] = part
        return len(part)
