"""Fetching ahead in the background, so that a slow disk and the decoder work at the same time.

It sets in only when reads follow each other and are slow, so a seek costs nothing more, and neither
does a file in memory.  What is fetched are the bytes that a read would get, whenever that comes.

The reading thread keeps a row of chunks ahead of its position, and offers the filling of each as a
`Task` to one thread in the background.  That thread does nothing else, so the row has one owner.
"""

import contextlib
import os
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

import numpy as np

from .exact import may_read_ahead
from .locks import Lock
from .tasks import Task, start_thread

_SLOW_NBYTES_PER_SECOND = 3e9  # the page cache is faster, and then another copy would only cost
_LEAST_NBYTES = 64 << 10  # of a read that counts
_NEAR_NBYTES = 256 << 10  # by which reads that follow each other can overlap, or skip
_STEADY_NBYTES = 8 << 20  # of slow reads that follow each other, before anything is fetched
_IDLE_SECONDS = 0.1  # after which the thread ends; starting one takes longer than waking it
_AHEAD_NBYTES = 6 << 20  # beyond the chunk in use; more than a read takes, lest the disk wait
_THREAD_NAME = "vlbio-ahead"

Read = Callable[[int, memoryview], None]


class _Chunk(NamedTuple):
    """Bytes of the file that are there once the task has given true."""

    begin: int
    end: int
    buffer: bytearray
    task: Task


def _serve(inbox: SimpleQueue[Task]) -> None:
    """Run tasks in their order, until none has come for a while."""
    with contextlib.suppress(Empty):
        while True:
            inbox.get(timeout=_IDLE_SECONDS).run()


class _Run:
    """The bytes from some position on, for one reading thread; others may only `stop` it."""

    def __init__(self, read: Read, position: int, size: int, chunk_nbytes: int) -> None:
        self.process = os.getpid()
        self._read = read
        self._origin = position
        self._size = size
        self._chunk_nbytes = chunk_nbytes
        self._chunks: deque[_Chunk] = deque()
        self._spare: list[bytearray] = []
        self._inbox: SimpleQueue[Task] = SimpleQueue()
        self._thread: threading.Thread | None = None
        self._fetching = Lock()
        self._is_over = False

    def reaches(self, position: int) -> bool:
        """Return whether a read from a position on goes on with this run."""
        chunks = self._chunks
        if self._is_over or not chunks:
            return False
        return chunks[0].begin <= position <= chunks[-1].end + _NEAR_NBYTES

    def stop(self, wait: bool = True) -> None:
        """Read no further chunk; with ``wait``, return only once none is being read."""
        self._is_over = True
        # The row is replaced and not cleared, since its owner may be going through it.
        self._chunks = deque()
        self._spare = []
        if wait:
            with self._fetching:
                pass

    def _fetch(self, position: int, buffer: bytearray) -> bool:
        """Fill a buffer, and say whether that worked."""
        with self._fetching:
            if self._is_over:
                return False
            try:
                self._read(position, memoryview(buffer))
            except Exception:  # whoever wants these bytes meets the error anew
                self._is_over = True
                return False
        return True

    def move_to(self, position: int) -> None:
        """Ask for the chunks ahead of a position, and let go of those behind it."""
        chunks = self._chunks
        spare = self._spare
        while len(chunks) > 1 and chunks[0].end < position - _NEAR_NBYTES:
            passed = chunks.popleft()
            passed.task.cancel()  # nothing may write to its buffer any more
            spare.append(passed.buffer)

        # The lead grows with what was used, so that little is lost if reading goes elsewhere.
        lead = self._chunk_nbytes + min(position - self._origin, _AHEAD_NBYTES)
        begin = chunks[-1].end if chunks else position
        while begin < min(position + lead, self._size):
            end = min(begin + self._chunk_nbytes, self._size)
            if spare and end - begin == self._chunk_nbytes:
                buffer = spare.pop()
            else:
                buffer = bytearray(end - begin)
            task = Task(partial(self._fetch, begin, buffer))
            chunks.append(_Chunk(begin, end, buffer, task))
            self._offer(task)
            begin = end

    def _offer(self, task: Task) -> None:
        self._inbox.put(task)
        if self._thread is None or not self._thread.is_alive():
            self._thread = start_thread(_THREAD_NAME, _serve, self._inbox)

    def take(self, position: int, into: memoryview) -> int:
        """Copy as many bytes from a position on as can be fetched; return their number."""
        done = 0
        while done < len(into) and not self._is_over:
            at = position + done
            self.move_to(at)
            chunk = next((one for one in self._chunks if one.begin <= at < one.end), None)
            if chunk is None or not chunk.task.result():
                self._is_over = True
                break
            part = memoryview(chunk.buffer)[at - chunk.begin :][: len(into) - done]
            # NumPy lets the other thread go on meanwhile.
            np.frombuffer(into, np.uint8)[done : done + len(part)] = np.frombuffer(part, np.uint8)
            done += len(part)
        return done


class _Reading(threading.local):
    """How one thread has been reading."""

    depth = steady_nbytes = 0
    end = -1 << 62
    run: _Run | None = None


def is_fetching_ahead() -> bool:
    """Return whether this thread is one that does."""
    return threading.current_thread().name == _THREAD_NAME


class Ahead:
    """Fetches ahead of the reads that a thread makes inside ``with``."""

    def __init__(self, chunk_nbytes: int) -> None:
        self._chunk_nbytes, self._reading = chunk_nbytes, _Reading()
        self._runs: weakref.WeakSet[_Run] = weakref.WeakSet()
        self._lock = Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Ahead, (self._chunk_nbytes,)

    def __enter__(self) -> None:
        self._reading.depth += 1

    def __exit__(self, *exception: object) -> None:
        self._reading.depth -= 1

    def _own_run(self) -> _Run | None:
        reading = self._reading
        if reading.run is not None and reading.run.process != os.getpid():
            reading.run = None  # its thread stayed with the parent
        return reading.run

    def stop(self) -> None:
        """End all fetching, before the file is closed."""
        with self._lock:
            runs = list(self._runs)
        for run in runs:
            if run.process == os.getpid():
                run.stop()

    def read_into(self, read: Read, size: int, position: int, into: memoryview) -> None:
        """Fill a buffer as ``read`` would."""
        reading = self._reading
        if not (reading.depth and may_read_ahead()) or (
            len(into) < _LEAST_NBYTES and reading.run is None
        ):
            return read(position, into)
        follows = abs(position - reading.end) <= _NEAR_NBYTES
        reading.end = position + len(into)
        if run := self._own_run():
            if run.reaches(position):
                done = run.take(position, into)
                return read(position + done, into[done:])
            run.stop(wait=False)
            reading.run, reading.steady_nbytes = None, 0
        began = time.perf_counter()
        read(position, into)
        seconds = time.perf_counter() - began
        is_slow = len(into) < _SLOW_NBYTES_PER_SECOND * seconds
        reading.steady_nbytes = reading.steady_nbytes + len(into) if follows and is_slow else 0
        if reading.steady_nbytes >= _STEADY_NBYTES:
            begin = max(reading.end - _LEAST_NBYTES, 0)
            run = _Run(read, begin, size, self._chunk_nbytes)
            with self._lock:
                self._runs.add(run)
            reading.run = run
            run.move_to(begin)
