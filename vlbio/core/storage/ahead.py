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

_SLOW_NBYTES_PER_SECOND = 3e9  # the page cache is faster, and then another copy would only cost
_LEAST_NBYTES = 64 << 10  # of a read that counts
_NEAR_NBYTES = 256 << 10  # by which reads that follow each other can overlap, or skip
_STEADY_NBYTES = 8 << 20  # of slow reads that follow each other, before anything is fetched
_CHUNK_NBYTES = 1 << 20
_AHEAD_NBYTES = 16 << 20  # the most that is held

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
        self._is_paused = self._has_failed = False

    @property
    def begin(self) -> int:
        with self._changed:
            return self._chunks[0][0] if self._chunks else self.end

    def _has_work(self) -> bool:
        is_halted = self._is_paused or self._has_failed
        # The lead grows with what was used, so that little is lost if reading goes elsewhere.
        lead = min(self._chunk_nbytes + (self.wanted - self._origin) // 2, _AHEAD_NBYTES)
        return not is_halted and self.end < min(self.wanted + lead, self._size)

    def resume(self) -> None:
        with self._changed:
            self._is_paused = False
            if self._thread is None and self._has_work():
                thread = threading.Thread(target=self._work, name="vlbio-ahead", daemon=True)
                try:
                    thread.start()
                    self._thread = thread
                except RuntimeError:  # there are no more threads, or Python is ending
                    self._has_failed = True

    def pause(self, wait: bool = True) -> None:
        """Read no further chunk; with ``wait``, return only once none is being read."""
        with self._changed:
            self._is_paused = True
            self._changed.wait_for(lambda: self._thread is None or not wait)

    def _work(self) -> None:
        while True:
            with self._changed:
                if not self._has_work():
                    self._thread = None
                    return self._changed.notify_all()
                nbytes = min(self._chunk_nbytes, self._size - self.end)
                is_usual = self._spare and nbytes == self._chunk_nbytes
                chunk = self._spare.pop() if is_usual else bytearray(nbytes)
            try:
                self._read(self.end, memoryview(chunk))
            except BaseException:  # whoever wants these bytes meets the error anew
                self._has_failed = True
                continue
            with self._changed:
                self._chunks.append((self.end, chunk))
                self.end += nbytes
                self._changed.notify_all()

    def take(self, position: int, into: memoryview) -> int:
        """Copy as many bytes from a position on as there are, or will be; return their number."""
        done = 0
        while done < len(into):
            with self._changed:
                at = self.wanted = position + done
                while self._chunks and self._chunks[0][0] + self._chunk_nbytes < at - _NEAR_NBYTES:
                    self._spare.append(self._chunks.popleft()[1])
                self.resume()
                self._changed.wait_for(lambda: self.wanted < self.end or self._thread is None)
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


class Ahead:
    """Fetches ahead for a thread that is inside ``with``.

    A file object that ``is_lent`` is touched only during that time, as its owner may use it too.
    """

    def __init__(self, is_lent: bool = False) -> None:
        self._is_lent, self._reading = is_lent, _Reading()
        self._runs: weakref.WeakSet[_Run] = weakref.WeakSet()

    def __reduce__(self) -> tuple[Any, ...]:
        return Ahead, (self._is_lent,)

    def __enter__(self) -> None:
        self._reading.depth += 1
        if self._reading.run is not None and (run := self._own_run()):
            run.resume()

    def __exit__(self, *exception: object) -> None:
        self._reading.depth -= 1
        if self._is_lent and not self._reading.depth and (run := self._own_run()):
            run.pause()

    def _own_run(self) -> _Run | None:
        reading = self._reading
        if reading.run is not None and reading.run.process != os.getpid():
            reading.run = None  # its thread stayed with the parent
        return reading.run

    def stop(self) -> None:
        """End all fetching, before the file is closed."""
        for run in list(self._runs):
            if run.process == os.getpid():
                run.pause()
        self._reading = _Reading()

    def read_into(self, read: Read, size: int, position: int, into: memoryview) -> None:
        """Fill a buffer as ``read`` would."""
        reading = self._reading
        if not reading.depth or (len(into) < _LEAST_NBYTES and reading.run is None):
            return read(position, into)
        follows = abs(position - reading.end) <= _NEAR_NBYTES
        reading.end = position + len(into)
        if run := self._own_run():
            if run.begin <= position <= run.end + _NEAR_NBYTES:
                done = run.take(position, into)
                return read(position + done, into[done:])
            run.pause(wait=self._is_lent)
            reading.run, reading.steady_nbytes = None, 0
        began = time.perf_counter()
        read(position, into)
        seconds = time.perf_counter() - began
        is_slow = len(into) < _SLOW_NBYTES_PER_SECOND * seconds
        reading.steady_nbytes = reading.steady_nbytes + len(into) if follows and is_slow else 0
        if reading.steady_nbytes >= _STEADY_NBYTES:
            # A server's delay is paid for each request, so its chunks are large.
            chunk_nbytes = _CHUNK_NBYTES if self._is_lent else 4 * _CHUNK_NBYTES
            begin = max(reading.end - _LEAST_NBYTES, 0)
            reading.run = _Run(read, begin, size, chunk_nbytes)
            self._runs.add(reading.run)
            reading.run.resume()
