"""Fetching ahead in the background, so that a slow disk and the decoder work at the same time.

It sets in only when reads follow each other and are slow, so a seek costs nothing more, and neither
does a file in memory.  What is fetched are the bytes that a read would get, whenever that comes.
"""

import os
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from .exact import may_read_ahead

_SLOW_NBYTES_PER_SECOND = 3e9  # the page cache is faster, and then another copy would only cost
_LEAST_NBYTES = 64 << 10  # of a read that counts
_NEAR_NBYTES = 256 << 10  # by which reads that follow each other can overlap, or skip
_STEADY_NBYTES = 8 << 20  # of slow reads that follow each other, before anything is fetched
_IDLE_SECONDS = 0.1  # after which the thread ends; starting one takes longer than waking it
_AHEAD_NBYTES = 6 << 20  # beyond the chunk in use; more than a read takes, lest the disk wait
_THREAD_NAME = "vlbio-ahead"

Read = Callable[[int, memoryview], None]


class _Run:
    """The bytes from some position on, and the thread that adds to them."""

    def __init__(self, read: Read, position: int, size: int, chunk_nbytes: int) -> None:
        self._read, self._size, self._chunk_nbytes = read, size, chunk_nbytes
        self.process, self.wanted, self.end = os.getpid(), position, position
        self._origin = position
        self._chunks: deque[tuple[int, bytearray]] = deque()
        self._spare: list[bytearray] = []
        self._changed = threading.Condition()
        self._thread: threading.Thread | None = None
        self._is_over = self._is_reading = False

    @property
    def begin(self) -> int:
        with self._changed:
            return self._chunks[0][0] if self._chunks else self.end

    def _has_work(self) -> bool:
        # The lead grows with what was used, so that little is lost if reading goes elsewhere.
        lead = self._chunk_nbytes + min(self.wanted - self._origin, _AHEAD_NBYTES)
        return not self._is_over and self.end < min(self.wanted + lead, self._size)

    def resume(self) -> None:
        with self._changed:
            self._changed.notify_all()
            if self._thread is None and self._has_work():
                thread = threading.Thread(target=self._work, name=_THREAD_NAME, daemon=True)
                try:
                    thread.start()
                    self._thread = thread
                except RuntimeError:  # there are no more threads, or Python is ending
                    self._is_over = True

    def stop(self, wait: bool = True) -> None:
        """Read no further chunk; with ``wait``, return only once none is being read."""
        with self._changed:
            self._is_over = True
            self._chunks.clear()  # the thread may linger, and would keep them
            self._spare.clear()
            self._changed.wait_for(lambda: not (wait and self._is_reading))

    def _work(self) -> None:
        while chunk := self._next_chunk():
            try:
                self._read(self.end, memoryview(chunk))
            except BaseException:  # whoever wants these bytes meets the error anew
                self._is_over = True
            with self._changed:
                if not self._is_over:
                    self._chunks.append((self.end, chunk))
                    self.end += len(chunk)
                self._is_reading = False
                self._changed.notify_all()

    def _next_chunk(self) -> bytearray | None:
        """Wait for work, and return a buffer for it; if none comes, the thread is to end."""
        with self._changed:
            if not self._changed.wait_for(self._has_work, _IDLE_SECONDS):
                self._thread = None
                return None
            self._is_reading, nbytes = True, min(self._chunk_nbytes, self._size - self.end)
            is_usual = self._spare and nbytes == self._chunk_nbytes
            return self._spare.pop() if is_usual else bytearray(nbytes)

    def take(self, position: int, into: memoryview) -> int:
        """Copy as many bytes from a position on as there are, or will be; return their number."""
        done = 0
        while done < len(into):
            with self._changed:
                at = self.wanted = position + done
                while self._chunks and self._chunks[0][0] + self._chunk_nbytes < at - _NEAR_NBYTES:
                    self._spare.append(self._chunks.popleft()[1])
                self.resume()
                self._changed.wait_for(lambda: self.wanted < self.end or not self._has_work())
                held = [(b, chunk) for b, chunk in self._chunks if b <= at < b + len(chunk)]
            if not held:
                break
            begin, chunk = held[0]
            part = memoryview(chunk)[at - begin :][: len(into) - done]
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
        for run in list(self._runs):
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
            if run.begin <= position <= run.end + _NEAR_NBYTES:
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
            reading.run = _Run(read, begin, size, self._chunk_nbytes)
            self._runs.add(reading.run)
            reading.run.resume()
