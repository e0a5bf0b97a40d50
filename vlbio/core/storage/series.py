"""From a name to a source: paths, lists, globs, URLs, and Mark 6 scatter-gather sets."""

import itertools
import os
import struct
from collections import Counter, OrderedDict
from collections.abc import Collection
from typing import Any

import numpy as np

from ..errors import FormatError
from .disk import PathSource, source_of_object
from .locks import Lock
from .names import as_path, expand, is_list, words_and_numbers
from .remote import is_url, open_url
from .source import Source

MAX_OPEN_FILES = 48
_MARK6_MAGIC = bytes.fromhex("6666edfe")
_MARK6_HEADER = struct.Struct("<4s4i")


class Joined(Source):
    """Stretches of several files, end to end, with few of the files open at a time."""

    def __init__(self, files: list[Source], stretches: np.ndarray, sure: list[bool]) -> None:
        """Each stretch is (file, offset, size); ``sure`` says if it follows on from the last."""
        self._files = files
        self._file, self._offset, sizes = stretches.T
        self._begins = np.append(0, np.cumsum(sizes))
        self.size = int(self._begins[-1])
        self.name = files[0].name + (f" (and {len(files) - 1} more)" if len(files) > 1 else "")
        self.seams = tuple(self._begins[1:-1][~np.array(sure, bool)].tolist())
        self._open: OrderedDict[int, int] = OrderedDict()  # file -> reads under way
        self._lock = Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_open": OrderedDict()}

    @property
    def parts(self) -> list[Source]:
        return self._files

    def _find(self, position: int) -> tuple[int, int, int]:
        """The file that holds a byte, the offset there, and how many bytes follow in it."""
        i = min(int(np.searchsorted(self._begins, position, "right")), len(self._file)) - 1
        offset = self._offset[i] + position - self._begins[i]
        return int(self._file[i]), int(offset), int(self._begins[i + 1] - position)

    def place(self, position: int) -> tuple[str, int]:
        file, offset, _ = self._find(position)
        return self._files[file].name, offset

    def _read_some(self, position: int, into: memoryview) -> int:
        file, offset, left = self._find(position)
        with self._lock:
            self._open[file] = self._open.pop(file, 0) + 1
            if len(self._open) > MAX_OPEN_FILES:
                idle = next((number for number, busy in self._open.items() if not busy), None)
                if idle is not None:
                    del self._open[idle]
                    self._files[idle].close()
        try:
            return self._files[file]._read_some(offset, into[:left])
        finally:
            with self._lock:
                self._open[file] -= 1

    def close(self) -> None:
        for file in self._files:
            file.close()


def open_source(
    name: Any, storage_options: dict[str, Any] | None = None, numeric: Collection[str] = ()
) -> Source:
    """Return the bytes that a ``name`` argument stands for.

    ``numeric`` are those fields of a template that the format fills with numbers.
    """
    if isinstance(name, Source):
        return name
    names = list(name) if is_list(name) else [name]
    files = [file for one in names for file in _expand(one, storage_options or {}, numeric)]
    if not files:
        raise FileNotFoundError(
            f"no file matches {names[0]}" if names else "the list of files is empty"
        )
    if is_list(name) and not isinstance(name, list | tuple):
        files.sort(key=_name_parts)  # a set, or Path.glob, has no order of its own
    if len({_name_parts(file)[0] for file in files}) == 1:
        files.sort(key=lambda file: _name_parts(file)[1])
    first = next((file for file in files if file.size), files[0])
    is_mark6 = first.read(0, 4) == _MARK6_MAGIC
    if len(files) > 1:
        first.close()
    if is_mark6:
        return _gather_mark6(files)
    if len(files) == 1:
        return files[0]
    full = max(file.size for file in files)  # a shorter chunk may have lost its end
    stretches = np.array([(i, 0, file.size) for i, file in enumerate(files)])
    return Joined(
        files,
        stretches,
        [_follows(*pair) and pair[0].size == full for pair in itertools.pairwise(files)],
    )


def _expand(name: Any, storage_options: dict[str, Any], numeric: Collection[str]) -> list[Source]:
    if hasattr(name, "read") or hasattr(name, "readinto"):
        return [source_of_object(name)]
    if not isinstance(name, str | bytes | os.PathLike):
        raise TypeError(f"expected a path, URL, file object or list of them; got {name!r}")
    path = as_path(name)
    if is_url(path):
        return sorted(open_url(path, storage_options), key=_name_parts)
    if os.path.lexists(path) or not any(sign in path for sign in "*?[{"):
        return [PathSource(path)]
    paths = [one for one in expand(path, numeric) if not os.path.isdir(one)]
    if not paths:
        raise FileNotFoundError(f"no file matches {path}")
    return [PathSource(one) for one in sorted(paths, key=words_and_numbers)]


def _name_parts(file: Source) -> tuple[tuple[str, ...], tuple[int, ...]]:
    return words_and_numbers(file.name)


def _follows(before: Source, after: Source) -> bool:
    """Whether the names say that no file is missing between two."""
    (words, numbers), (next_words, next_numbers) = _name_parts(before), _name_parts(after)
    if words != next_words or not before.size or not after.size:
        return False
    return Counter(b - a for a, b in zip(numbers, next_numbers, strict=True) if a != b) == {1: 1}


def _gather_mark6(files: list[Source]) -> Source:
    """Merge the numbered blocks of all disks."""
    blocks = []
    for index, file in enumerate(files):
        blocks += [(number, index, *stretch) for number, *stretch in _mark6_blocks(file)]
        file.close()
    if not blocks:
        raise FormatError("this Mark 6 recording has no blocks", files[0].name)
    table = np.array(sorted(blocks))
    return Joined(files, table[:, 1:], (np.diff(table[:, 0]) == 1).tolist())


def _mark6_blocks(file: Source) -> list[tuple[int, int, int]]:
    """The number, offset and size of the data of each block in one file."""
    if file.size < _MARK6_HEADER.size:
        return []
    magic, version, full_size, _, _ = _MARK6_HEADER.unpack(file.read(0, _MARK6_HEADER.size))
    if magic != _MARK6_MAGIC or version not in (1, 2) or full_size <= 4 * version:
        raise FormatError(
            f"expected a Mark 6 header of version 1 or 2; found magic {magic.hex()}, "
            f"version {version}, block size {full_size}",
            file.name,
            0,
        )
    blocks: list[tuple[int, int, int]] = []
    at, head = _MARK6_HEADER.size, 4 * version
    while at + head < file.size:
        number, size = (*struct.unpack(f"<{version}i", file.read(at, head)), full_size)[:2]
        if not head <= size <= full_size:
            # The chain of blocks is broken; the frames in the rest still have their own headers.
            return [*blocks, (1 << 32, at, file.size - at)]
        blocks.append((number, at + head, min(size, file.size - at) - head))
        at += size
    return blocks
