"""The ways of doing each piece of work.  Readers yield arrays, so that they can be compared."""

import binascii
import io
import os
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import scipy.fft

import vlbio


def stream(module, path, count, **options):
    """Open a file with vlbio or baseband, and read it all in pieces."""
    with module.open(str(path), "rs", **options) as fh:
        total = fh.shape[0]
        for start in range(0, total, count):
            yield fh.read(min(count, total - start))


def convert(source, target, **options):
    vlbio.convert(source, target, overwrite=True, **options)
    yield target


def copy(source, target):
    subprocess.run(["cp", "--reflink=never", source, target], check=True)
    yield target


class SlowFile(io.RawIOBase):
    """A file that takes its time, as a disk of so many bytes a second would."""

    def __init__(self, path, speed):
        self._file, self._speed = io.FileIO(path), speed
        self.seek, self.seekable, self.tell = self._file.seek, self._file.seekable, self._file.tell

    def readinto(self, buffer):
        due = time.perf_counter() + len(buffer) / self._speed
        count = self._file.readinto(buffer)
        time.sleep(max(due - time.perf_counter(), 0))
        return count


def from_slow_disk(path, count, speed):
    with vlbio.open(SlowFile(path, speed), workers=1) as fh:
        yield from fh.chunks(count)


def from_slow_path(path, count, speed):
    preadv = os.preadv

    def slowly(descriptor, buffers, position):
        due = time.perf_counter() + len(buffers[0]) / speed
        count = preadv(descriptor, buffers, position)
        time.sleep(max(due - time.perf_counter(), 0))
        return count

    with mock.patch("os.preadv", slowly):
        yield from stream(vlbio, path, count, workers=1)


def slow_bytes_alone(path, speed):
    file, buffer = SlowFile(path, speed), np.empty(4 << 20, np.uint8)
    while file.readinto(buffer):
        yield buffer


def from_cold_cache(path, work):
    with open(path, "rb") as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    yield from work()


def bytes_alone(path):
    buffer = np.empty(4 << 20, np.uint8)
    with open(path, "rb", buffering=0) as file:
        while file.readinto(buffer):
            yield buffer


def at_random(module, path, places, **options):
    with module.open(str(path), "rs", **options) as fh:
        for place in places:
            fh.seek(place)
            yield fh.read(1024)


def write(module, path, data, repeats, **options):
    with module.open(str(path), "ws", **options) as fw:
        for _ in range(repeats):
            fw.write(data)
    yield path


def floor(path, shape, dtype, count):
    """Read the bytes into a buffer, and fill as many arrays as the readers return."""
    nread = -(-shape[0] // count)
    buffer = np.empty(-(-path.stat().st_size // nread), np.uint8)
    with open(path, "rb", buffering=0) as file:
        for start in range(0, shape[0], count):
            file.readinto(buffer)
            out = np.empty((min(count, shape[0] - start), *shape[1:]), dtype)
            out.view("f4" if out.itemsize >= 4 else out.dtype).fill(1)
            yield out


def floor_of_files(names, shape, dtype, count):
    """As `floor`, for a recording in several files."""
    for name in np.ravel(names):
        yield from floor(Path(name), (shape[0] // np.size(names), *shape[1:]), dtype, count)


def base64_floor(path, shape, count):
    """As `floor`, and decode as much base64 as the file has."""
    nread = -(-shape[0] // count)
    text = b"QUJD" * (path.stat().st_size // 720 * 171 // nread)
    for out in floor(path, shape, "f4", count):
        binascii.a2b_base64(text)
        yield out


def write_floor(path, data, repeats, nbytes):
    """Pass over the samples once, and write as many bytes as the writers do."""
    raw, values = bytes(nbytes // repeats), data.view("f4").ravel()
    with open(path, "wb", buffering=0) as file:
        for _ in range(repeats):
            values.max()
            file.write(raw)
    yield path


@contextmanager
def lsl_without_telemetry():
    """Give LSL's ``ldp`` module, or None if LSL is not installed."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "lsl.cfg").write_text("[ telemetry ]\nenabled = False\n")
        os.environ["LSLCONFIGDIR"] = folder
        try:
            from lsl.reader import ldp
        except ImportError:
            ldp = None
        yield ldp


def lsl(file_class, path, shape, count):
    """Read with LSL, whose arrays are by (input, time); the views yielded cost nothing."""
    file = file_class(str(path))
    for _ in range(shape[0] // count):
        data = file.read((count + 0.5) / file.get_info("sample_rate"))[2]
        yield (
            data.T.reshape(-1, *shape[1:])
            if len(data) > 4
            else data.reshape(2, 2, -1).transpose(2, 0, 1)
        )
    file.close()


def look(function, path, *arguments):
    yield function(path, *arguments, workers=1)


def bare_transforms(samples, length, nsample):
    """Transform so many samples, which are in the cache, as `vlbio.spectrum` does."""
    stretches = samples.reshape(-1, length, *samples.shape[1:])
    transform = scipy.fft.fft if samples.dtype.kind == "c" else scipy.fft.rfft
    for _ in range(round(nsample / len(samples))):
        yield transform(stretches, axis=1)
