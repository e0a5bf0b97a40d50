"""Work that is offered to another thread, and for which nobody can wait in vain.

Whoever needs the result of a task runs the task too.  If the other thread has done it, that returns
at once.  If the other thread is busy with it, that waits.  If the other thread has not begun,
because it is late, has ended or was never told, the work is done on the spot.  So there is no
signal that could be missed, wherever Ctrl-C or ``close`` comes in between.
"""

import contextlib
import threading
from collections.abc import Callable
from typing import Any


class Task:
    """A call that is made at most once, by the first thread that comes to it."""

    def __init__(self, work: Callable[[], Any]) -> None:
        self._work: Callable[[], Any] | None = work
        self._lock = threading.Lock()
        self._result: Any = None
        self._error: BaseException | None = None

    def run(self) -> None:
        """See that the work is over; an error in it is kept for `result`."""
        with self._lock:
            work = self._work
            if work is None:
                return
            self._work = None
            try:
                self._result = work()
            except BaseException as error:
                self._error = error

    def cancel(self) -> None:
        """Keep the work from beginning, or else wait until it is over."""
        with self._lock:
            self._work = None

    def result(self) -> Any:
        """Return what the work gave, or `None` if it was cancelled.  Its error is raised once."""
        self.run()
        if self._error is None:
            return self._result
        try:
            raise self._error
        finally:
            self._error = None


def start_thread(name: str, work: Callable[..., None], *arguments: Any) -> threading.Thread:
    """Return a thread for tasks.  It may have failed to start, which only costs time."""
    thread = threading.Thread(target=work, args=arguments, name=name, daemon=True)
    with contextlib.suppress(RuntimeError):  # there are no more threads, or Python is ending
        thread.start()
    return thread
