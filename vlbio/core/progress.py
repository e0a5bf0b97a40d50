"""Showing long work, on a terminal or in a notebook."""

import contextlib
import sys
import time
from collections.abc import Callable
from typing import Self

from .errors import printable

_INTERVAL = 0.2  # seconds between updates


def _is_watched() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or bool(sys.stderr and sys.stderr.isatty())


class Progress:
    """A line that says what is being done; call it with the work done and the total.

    With ``at_once`` the line comes before the work begins; else only if that takes a while.
    """

    def __init__(self, what: str, at_once: bool = False) -> None:
        self._what, self._wanted, self._shown = printable(what), _is_watched(), False
        self._due = time.monotonic() + (0 if at_once else _INTERVAL)

    def __call__(self, done: int, total: int) -> None:
        is_last = self._shown and done >= total
        if self._wanted and (is_last or time.monotonic() >= self._due):
            sys.stderr.write(f"\r{self._what}: {done / max(total, 1):4.0%}")
            sys.stderr.flush()
            self._shown, self._due = True, time.monotonic() + _INTERVAL

    def __enter__(self) -> Self:
        self(0, 1)
        return self

    def __exit__(self, *exception: object) -> None:
        if self._shown:
            print(file=sys.stderr)


def reporting(
    progress: Callable[[int, int], object] | bool | None, what: str
) -> contextlib.AbstractContextManager[Callable[[int, int], object]]:
    """Return what a ``progress`` option asks for: the caller's function, a line, or nothing."""
    if progress is None or progress is True:
        return Progress(what)
    return contextlib.nullcontext(progress or (lambda done, total: None))
