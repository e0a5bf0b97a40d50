"""A progress bar for long work, shown only on a terminal."""

import contextlib
import sys
import time
from typing import Any

from ..core.storage.source import Source

_PATIENCE = 0.3  # seconds; quick work shows no bar


class Progress(contextlib.ExitStack):
    """Call it with the work done and the total."""

    def __init__(self) -> None:
        super().__init__()
        self._began, self._wanted = time.monotonic(), sys.stderr.isatty()
        self._bar: Any = None

    def __call__(self, done: int, total: int) -> None:
        if not self._wanted or time.monotonic() - self._began < _PATIENCE:
            return
        if self._bar is None:
            from astropy.utils.console import ProgressBar

            self._bar, self._shown = self.enter_context(ProgressBar(1000, file=sys.stderr)), 0
        if (part := min(1000 * done // total, 1000)) > self._shown:
            self._bar.update(part)
            self._shown = part


class Watched(Source):
    """A source that tells how much of it has been read."""

    def __init__(self, source: Source, progress: Progress) -> None:
        self._source, self._progress, self._done = source, progress, 0
        self.name, self.size, self.seams = source.name, source.size, source.seams

    @property
    def parts(self) -> list[Source]:
        return self._source.parts

    def place(self, position: int) -> tuple[str, int]:
        return self._source.place(position)

    def close(self) -> None:
        self._source.close()

    def _read_some(self, position: int, into: memoryview) -> int:
        count = self._source._read_some(position, into)
        self._done += count
        self._progress(self._done, self.size)
        return count
