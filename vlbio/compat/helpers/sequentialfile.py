"""Several files as one binary file, cut at any byte."""

import bisect
import io
import itertools
import os
import string
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

__all__ = ["FileNameSequencer", "open"]


class FileNameSequencer:
    """The names of a series, by number.  Its length is that of the run of them that exists.

    Parameters
    ----------
    template : str
        With ``{file_nr}``, and any keys of the header.
    header : mapping, optional
    """

    _counters: tuple[str, ...] = ("file_nr",)

    def __init__(self, template: Any, header: Mapping[str, Any] | None = None) -> None:
        self.template = os.fspath(template)
        self._fields = {field for _, field, *_ in string.Formatter().parse(self.template) if field}
        fixed = (field for field in self._fields if field not in self._counters)
        self.items = {field: self._value(header or {}, field) for field in fixed}

    def _value(self, header: Mapping[str, Any], field: str) -> Any:
        return header[field]

    def _changing(self, number: int) -> dict[str, Any]:
        return dict.fromkeys(self._counters, number)

    def __getitem__(self, number: int) -> str:
        if number < 0 and (number := number + len(self)) < 0:
            raise IndexError("the series has fewer files than that")
        return str(self.template.format(**self.items | self._changing(number)))

    def __len__(self) -> int:
        return len(existing(self))


def existing(files: Any) -> list[Any]:
    """Return all names of a list; or of a sequencer, those up to the first that does not exist."""
    if isinstance(files, list | tuple):
        return list(files)
    names: list[Any] = []
    try:
        while os.path.isfile(name := files[len(names)]) and name not in names[-1:]:
            names.append(name)
    except IndexError:
        pass
    return names


class _Series(io.RawIOBase):
    """What reading and writing share; one file is open at a time."""

    fh: Any = None

    def __init__(self, files: Any, mode: str, starts: list[int]) -> None:
        self.files, self.mode, self._starts = files, mode, starts
        self._enter(0)

    def _enter(self, number: int) -> None:
        try:
            following = io.FileIO(self.files[number], self.mode)
        except IndexError:
            raise OSError(f"the series has no name for file {number}") from None
        if self.fh is not None:
            self.fh.close()
        self.fh, self.file_nr, self.name = following, number, os.fspath(self.files[number])

    def _check_open(self) -> None:
        if self.closed:
            raise ValueError("I/O operation on a closed file")

    def _map(self, dtype: Any, mode: str, shape: Any, room: int, order: Any) -> np.ndarray:
        itemsize, at = np.dtype(dtype).itemsize, self.fh.tell()
        nbytes = room if shape is None else int(np.prod(shape)) * itemsize
        if nbytes > room or nbytes % itemsize:
            raise ValueError(
                f"cannot map {nbytes} bytes as {np.dtype(dtype)}: this file has {room}"
            )
        shape = nbytes // itemsize if shape is None else shape
        mapped = np.memmap(self.fh, dtype, mode, at, shape, order)  # type: ignore[call-overload]
        self.fh.seek(at + nbytes)
        return mapped

    def __enter__(self) -> Self:
        return self

    def tell(self) -> int:
        return self._starts[self.file_nr] + int(self.fh.tell())

    def close(self) -> None:
        if self.fh is not None:
            self.fh.close()
        super().close()

    def __repr__(self) -> str:
        return f"{type(self).__name__}(files={self.files!r}, mode={self.mode!r})"


class SequentialFileReader(_Series):
    """Reads several files as one."""

    def __init__(self, files: Any, mode: str = "rb") -> None:
        *starts, self.size = itertools.accumulate(map(os.path.getsize, existing(files)), initial=0)
        super().__init__(files, mode, starts)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._check_open()
        if whence not in (0, 1, 2):
            raise ValueError(f"whence must be 0, 1 or 2; got {whence}")
        if (position := offset + (0, self.tell(), self.size)[whence]) < 0:
            raise OSError(f"cannot seek to byte {position}")
        if (number := bisect.bisect(self._starts, position) - 1) != self.file_nr:
            self._enter(number)
        self.fh.seek(position - self._starts[number])
        return position

    def readinto(self, buffer: Any) -> int:
        view, done = memoryview(buffer).cast("B"), 0
        while self.seek(0, 1) < self.size and (count := self.fh.readinto(view[done:])):
            done += count
        return done

    def memmap(
        self,
        dtype: Any = np.uint8,
        mode: str | None = None,
        offset: int | None = None,
        shape: Any = None,
        order: str = "C",
    ) -> np.ndarray:
        """Map a part of one file as `numpy.memmap` does, and move past it."""
        position = self.seek(0, 1) if offset is None else self.seek(offset)
        room = [*self._starts, self.size][self.file_nr + 1] - position
        return self._map(dtype, mode or self.mode.replace("b", ""), shape, room, order)

    def __reduce__(self) -> tuple[Any, ...]:
        return (
            type(self),
            (self.files, self.mode),
            {"position": None if self.closed else self.tell()},
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.close() if state["position"] is None else self.seek(state["position"])


class SequentialFileWriter(_Series):
    """Writes to the next file whenever one has ``file_size`` bytes."""

    def __init__(self, files: Any, mode: str = "w+b", file_size: int | None = None) -> None:
        if file_size is not None and file_size < 1:
            raise ValueError(f"file_size must be 1 or more; got {file_size}")
        self.file_size = file_size
        super().__init__(files, mode, [0])

    def writable(self) -> bool:
        return True

    def _room(self) -> int:
        """The bytes that are left in the present file, or else in the next."""
        self._check_open()
        if self.fh.tell() == self.file_size:
            self._starts.append(self.tell())
            self._enter(self.file_nr + 1)
        return (self.file_size or 1 << 62) - int(self.fh.tell())

    def write(self, data: Any) -> int:
        self._check_open()
        view, done = memoryview(data).cast("B"), 0
        while done < len(view):
            room = self._room()
            done += self.fh.write(view[done : done + room])
        return done

    def memmap(
        self,
        dtype: Any = np.uint8,
        mode: str | None = None,
        offset: int | None = None,
        shape: Any = None,
        order: str = "C",
    ) -> np.ndarray:
        """Map the next bytes as `numpy.memmap` does, and move past them."""
        if shape is None or offset not in (None, self.tell()) or "+" not in self.mode:
            raise ValueError(
                "mapping for writing needs a shape, the present offset, and mode 'w+b'"
            )
        return self._map(dtype, mode or "r+", shape, self._room(), order)


def open(files: Any, mode: str = "rb", file_size: int | None = None) -> Any:
    """Open several files as one.

    Parameters
    ----------
    files : list of paths, or anything that gives a name for a number
    mode : {"rb", "wb", "w+b"}
    file_size : int, optional
        For writing: the bytes in each file.

    Returns
    -------
    binary file
        It also has ``files``, ``file_nr`` and ``memmap``.
    """
    if mode.startswith("w"):
        return SequentialFileWriter(files, mode, file_size)
    if not mode.startswith("r"):
        raise ValueError(f"mode must be 'rb', 'wb' or 'w+b'; got {mode!r}")
    if file_size is not None:
        raise TypeError("file_size= is for writing")
    return SequentialFileReader(files, mode)
