"""Dividing a read among threads."""

import contextlib
import operator
import os
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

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
def _pool(process: int) -> Any:
    """Threads keep their buffers between reads; a forked process needs threads of its own."""
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(256, "vlbio")


def in_threads(work: Callable[[Any], Any], parts: Sequence[Any]) -> list[Any]:
    """Return the result for each part, doing the first in this thread."""
    futures = []
    # Once the main thread has ended, Python starts no new work on a pool.
    with contextlib.suppress(RuntimeError):
        for part in parts[1:]:
            futures.append(_pool(os.getpid()).submit(work, part))
    try:
        first, rest = work(parts[0]), [work(part) for part in parts[1 + len(futures) :]]
    finally:
        for future in futures:
            future.exception()  # nothing may still be writing to the output when an error leaves
    return [first, *(future.result() for future in futures), *rest]
