"""Reading no more than is asked for, as a task on a cluster should.

A reader that goes through a file reads ahead.  But the bytes after a task's chunk are another
worker's, so each byte that a task reads ahead would be read twice.
"""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

_IS_EXACT = ContextVar("is_exact", default=False)


@contextlib.contextmanager
def reading_exactly() -> Iterator[None]:
    """Keep the reads of this thread from reading ahead."""
    token = _IS_EXACT.set(True)
    try:
        yield
    finally:
        _IS_EXACT.reset(token)


def may_read_ahead() -> bool:
    """Return whether this thread's reads may fetch bytes for the next one."""
    return not _IS_EXACT.get()
