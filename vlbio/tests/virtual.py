"""VDIF recordings of any size, laid out as recorders do, whose bytes are made on demand."""

import io
import warnings
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

import vlbio

from .helpers import EPOCH, SECONDS, T0, edv3, same_time, two_bits

NBYTES, NSAMPLE, PER_SECOND = 8032, 32000, 4000
"""Of a frame; and the frames that a thread has in a second."""
TERABYTE = 10**12 // NBYTES
"""In frames."""
_NOISE = np.random.default_rng(3).integers(0, 1 << 32, NBYTES // 4, "<u4")


def frames_at(slot, thread, take=0, stated=True):
    """Frames whose payloads begin with their slot, thread and take, so that no two are alike."""
    words = np.tile(_NOISE, (len(slot), 1))
    words[:, 0], words[:, 1] = SECONDS + slot // PER_SECOND, EPOCH << 24 | slot % PER_SECOND
    words[:, 2], words[:, 3] = 1 << 29 | NBYTES // 8, 1 << 26 | thread << 16 | 0x4151
    words[:, 4:8] = edv3(NSAMPLE * PER_SECOND // 2000) if stated else 0
    words[:, 8], words[:, 9], words[:, 10] = slot, thread, take
    return words.view(np.uint8)


@dataclass
class Stretch:
    """Rounds in which each of some threads has a turn of ``turn`` frames."""

    first: int
    nround: int
    threads: tuple = (0, 1)
    turn: int = 1
    lag: int = 0
    """The slots by which the last thread is behind."""
    lose_every: int = 0
    take: int = 0
    """Tells apart the samples of times that a clock passes twice."""

    @property
    def stop(self):
        return self.first + self.nround * self.turn

    @property
    def nbytes(self):
        count = self.nround * self.turn * len(self.threads)
        return NBYTES * (count - (count // self.lose_every if self.lose_every else 0))

    def _behind(self, position):
        return self.lag * (position == len(self.threads) - 1)

    def read(self, begin, end, stated):
        index = np.arange(begin // NBYTES, -(-end // NBYTES))
        if self.lose_every:
            index += index // (self.lose_every - 1)
        turns, step = np.divmod(index, self.turn)
        round, position = np.divmod(turns, len(self.threads))
        slot = self.first + round * self.turn + step - self._behind(position)
        frames = frames_at(slot, np.array(self.threads)[position], self.take, stated)
        return frames.ravel()[begin % NBYTES :][: end - begin]

    def has(self, slot, thread):
        if thread not in self.threads:
            return False
        position = self.threads.index(thread)
        round, step = divmod(slot + self._behind(position) - self.first, self.turn)
        index = (round * len(self.threads) + position) * self.turn + step
        is_lost = self.lose_every and (index + 1) % self.lose_every == 0
        return 0 <= round < self.nround and not is_lost


@dataclass
class Zeros:
    nbytes: int

    def read(self, begin, end, stated):
        return np.zeros(end - begin, np.uint8)


class Recording(io.RawIOBase):
    """Stretches and zeros, one after another; it counts the bytes read and the calls made."""

    def __init__(self, *parts, stated=True, budget=2e9):
        self.parts, self.stated, self.budget = parts, stated, budget
        self.stretches = [part for part in parts if isinstance(part, Stretch)]
        self.ends = np.cumsum([part.nbytes for part in parts])
        self.position = self.nbytes_read = self.ncall = 0

    def seekable(self):
        return True

    def seek(self, offset, whence=0):
        self.position = offset + (0, self.position, int(self.ends[-1]))[whence]
        return self.position

    def readinto(self, buffer):
        number = self.ends.searchsorted(self.position, "right")
        if number == len(self.parts):
            return 0
        part, left = self.parts[number], int(self.ends[number]) - self.position
        count, begin = min(len(buffer), left), part.nbytes - left
        self.nbytes_read, self.ncall = self.nbytes_read + count, self.ncall + 1
        assert self.nbytes_read < self.budget, "far too much of the recording was read"
        np.frombuffer(buffer, np.uint8)[:count] = part.read(begin, begin + count, self.stated)
        self.position += count
        return count

    @property
    def threads(self):
        return sorted({thread for stretch in self.stretches for thread in stretch.threads})

    def takes(self, slot, thread):
        return [stretch.take for stretch in self.stretches if stretch.has(slot, thread)]

    def extent(self):
        """The first slot that has a frame, and the one after the last."""
        ends = [end for s in self.stretches for end in (s.first, s.stop)]
        ends += [end - s.lag for s in self.stretches for end in (s.first, s.stop)]
        slots = [
            slot
            for end in ends
            for slot in range(end - 3, end + 3)
            if any(self.takes(slot, thread) for thread in self.threads)
        ]
        return min(slots), max(slots) + 1

    def assert_read_right(self, fh, slots=()):
        """Check a reader's threads and times, and its samples at some slots and at every seam."""
        first, stop = self.extent()
        assert fh.coords["thread"].tolist() == self.threads
        assert fh.sample_rate.to_value("Hz") == NSAMPLE * PER_SECOND
        assert same_time(fh.start_time, T0 + first * NSAMPLE / fh.sample_rate)
        assert fh.shape[0] == (stop - first) * NSAMPLE
        seams = [
            end - lag for s in self.stretches for end in (s.first, s.stop) for lag in {0, s.lag}
        ]
        for slot in {at + step for at in [*seams, *slots] for step in (-1, 0)}:
            if first <= slot < stop:
                self.nbytes_read = 0
                fh.seek((slot - first) * NSAMPLE)
                self._assert_frames(fh.read(48, masked=True).reshape(48, -1), slot)

    def _assert_frames(self, samples, slot):
        for thread, found in zip(self.threads, samples.T, strict=True):
            takes = self.takes(slot, thread)
            assert found.mask.all() if not takes else not found.mask.any(), (slot, thread)
            stamps = [np.array([slot, thread, take], "<u4").tobytes() for take in takes]
            assert not takes or any((found == two_bits(stamp)).all() for stamp in stamps)


@contextmanager
def heard():
    """Collect the texts of vlbio's warnings, which are there when the block ends."""
    texts = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", vlbio.DataWarning)
        yield texts
    texts += [str(w.message) for w in caught if issubclass(w.category, vlbio.DataWarning)]
