"""Many files as one source."""

from collections import OrderedDict
from typing import Any

import numpy as np

from .locks import Lock
from .source import Source

MAX_OPEN_FILES = 48  # a Mark 6 has up to 32 disks; systems allow a process 256 files or more


class Joined(Source):
    """Stretches of several files, end to end, with few of the files open at a time."""

    def __init__(self, files: list[Source], stretches: np.ndarray, sure: Any) -> None:
        """Each stretch is (file, offset, size); ``sure`` says if it follows on from the last."""
        self._files = files
        self._file, self._offset, sizes = stretches.T
        self._begins = np.append(0, np.cumsum(sizes))
        self.size = int(self._begins[-1])
        self.name = files[0].name + (f" (and {len(files) - 1} more)" if len(files) > 1 else "")
        self.seams = tuple(self._begins[1:-1][~np.array(sure, bool)].tolist())
        self._open: OrderedDict[int, None] = OrderedDict()  # the file used last comes last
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

    def _part_at(self, position: int) -> Source:
        return self._files[self._find(position)[0]]

    def _read_some(self, position: int, into: memoryview) -> int:
        file, offset, left = self._find(position)
        with self._lock:
            self._open[file] = None
            self._open.move_to_end(file)
            while len(self._open) > MAX_OPEN_FILES:
                oldest = next(iter(self._open))
                self._files[oldest].close()  # a read that is under way keeps its own handle
                del self._open[oldest]
        return self._files[file]._read_some(offset, into[:left])

    def close(self) -> None:
        for file in self._files:
            file.close()


def interleave(groups: list[list[Source]], nbytes: int, index: Source) -> Source:
    """Join data files that take turns, in a format whose headers are in a file of their own.

    Parameters
    ----------
    groups : list of list of `Source`
        The files of a group take turns.  The groups follow each other, cut to the same size.
    nbytes : int
        In a turn.
    index : `Source`
        That other file.  It gives its name, and writers spare it too.

    Returns
    -------
    `Source`
    """
    nfile = len(groups[0])
    size = min(
        (file.size // nbytes * nfile + turn) * nbytes + file.size % nbytes
        for group in groups
        for turn, file in enumerate(group)
    )
    nbytes = nbytes if nfile > 1 else max(size, 1)
    turns = np.arange(-(-size // nbytes))
    own = np.column_stack(
        [turns % nfile, turns // nfile * nbytes, np.minimum(size - turns * nbytes, nbytes)]
    )
    stretches = np.concatenate(
        [own + np.array([number * nfile, 0, 0]) for number in range(len(groups))]
    )
    files = [*(file for group in groups for file in group), index]
    source = Joined(files, stretches, [True] * (len(stretches) - 1))
    source.name, source._inodes = index.name, set().union(*(file._inodes for file in files))
    return source
