"""Dividing a read among threads."""

import operator
import os
from collections.abc import Callable, Sequence
from functools import cache, partial
from queue import SimpleQueue
from typing import Any

from ..storage.tasks import Task, start_thread

_DEFAULT = 2  # the most that has been measured


def count_workers(workers: int | None) -> int:
    """Return the number of threads that a ``workers`` option asks for."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    if workers is None:
        return min(cores, _DEFAULT)
    if operator.index(workers) < 1 and workers != -1:
        raise ValueError(f"workers must be 1 or more, or -1 for all cores; got {workers}")
    return cores if workers == -1 else workers


@cache
def _idle_threads(process: int) -> list[SimpleQueue[Task]]:
    """The inbox of each thread that waits for work; a forked process needs threads of its own.

    Threads are kept, since they keep their buffers between reads.  `concurrent.futures` would do
    that too, but Ctrl-C can leave its pool locked.
    """
    return []


def _serve(inbox: SimpleQueue[Task]) -> None:
    while True:
        inbox.get().run()
        _idle_threads(os.getpid()).append(inbox)


def _offer(task: Task) -> None:
    """Hand a task to an idle thread, or to a new one."""
    try:
        inbox = _idle_threads(os.getpid()).pop()
    except IndexError:
        inbox = SimpleQueue()
        start_thread("vlbio-worker", _serve, inbox)
    inbox.put(task)


def in_threads(work: Callable[[Any], Any], parts: Sequence[Any]) -> list[Any]:
    """Return the result for each part, doing the first in this thread."""
    tasks = [Task(partial(work, part)) for part in parts]
    try:
        for task in tasks[1:]:
            _offer(task)
        return [task.result() for task in tasks]
    except BaseException:
        # Nothing may still be writing to the output when an error leaves.
        for task in tasks:
            task.cancel()
        raise
