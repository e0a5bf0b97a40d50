"""A lock that survives pickling and forking."""

import os
import threading
import weakref
from typing import Any


class Lock:
    """A re-entrant lock that starts free in another process, whoever held it in this one."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        _ALL.add(self)

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *exception: object) -> None:
        self._lock.release()

    def __reduce__(self) -> tuple[Any, ...]:
        return Lock, ()


_ALL: "weakref.WeakSet[Lock]" = weakref.WeakSet()


def _free_all() -> None:
    for lock in _ALL:
        lock._lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_free_all)
