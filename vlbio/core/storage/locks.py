"""Locks that survive Ctrl-C, pickling and forking.

Python raises `KeyboardInterrupt` between any two steps of Python code.  A lock whose ``__enter__``
or ``__exit__`` is written in Python can so be left held for good, and that includes
`threading.Condition` and all that is built on it.  These locks are entered and left in C.
"""

import _thread
import os
import weakref
from typing import Any


class Lock(_thread.RLock):  # type: ignore[misc]
    """A re-entrant lock that starts free in another process, whoever held it in this one."""

    def __init__(self) -> None:
        _ALL.add(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return Lock, ()


_ALL: "weakref.WeakSet[Any]" = weakref.WeakSet()
_BY_IDENTITY: "weakref.WeakValueDictionary[int, Lock]" = weakref.WeakValueDictionary()
_LOOKING_UP = Lock()


def lock_of(shared: object) -> Lock:
    """Return the one lock of an object that several readers can have, such as a file object."""
    with _LOOKING_UP:
        return _BY_IDENTITY.setdefault(id(shared), Lock())


def _free_all() -> None:
    for lock in _ALL:
        lock._at_fork_reinit()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_free_all)
