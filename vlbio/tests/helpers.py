"""Bytes worked out from the specifications, without vlbio; and small recordings of each format."""

import base64
import io
import struct
import warnings
from dataclasses import dataclass
from functools import cache

import numpy as np
from astropy import units as u
from astropy.time import Time

import vlbio

H = np.float32(3.316505)
LEVELS = np.array([-H, -1, 1, H], "f4")
T0 = Time("2020-01-01T00:00:10", precision=9)
EPOCH, SECONDS = 40, 10  # T0, as VDIF has it
TAG0 = 1577836810 * 196_000_000  # and as the LWA does
SYNC = bytes.fromhex("dec0de5c")


def same_time(a, b, tolerance=1e-9):
    b = Time(b)
    return abs((a.jd1 - b.jd1) + (a.jd2 - b.jd2)) * 86400 <= tolerance


def read_all(raw, **options):
    """All samples of some bytes as a masked array, and the reader, without warnings."""
    with vlbio.open(io.BytesIO(raw), **{"verify": False, **options}) as fh:
        return fh.read(masked=True), fh


def written(data, **options):
    with vlbio.open(buffer := io.BytesIO(), "ws", **options) as fw:
        fw.write(data)
    return buffer.getvalue()


def assert_same(found, expected):
    """Equal masks, and equal values where there is no mask."""
    assert found.shape == expected.shape
    np.testing.assert_array_equal(np.ma.getmaskarray(found), np.ma.getmaskarray(expected))
    np.testing.assert_array_equal(np.ma.filled(found, 0), np.ma.filled(expected, 0))


def vdif_frame(payload, second=SECONDS, number=0, thread=0, *, epoch=EPOCH, bps=2, nchan=1, **more):
    extended = more.get("extended", (0, 0, 0, 0))
    words = [
        second | (not extended) << 30 | more.get("invalid", 0) << 31,
        number | epoch << 24,
        (len(payload) + 16 + 4 * len(extended)) // 8 | (nchan.bit_length() - 1) << 24 | 1 << 29,
        more.get("station", 0x4151) | thread << 16 | (bps - 1) << 26 | more.get("complex", 0) << 31,
    ]
    return struct.pack(f"<{4 + len(extended)}I", *words, *extended) + bytes(payload)


def edv3(kilohertz, tuning=0x33400000, edv=3):
    return edv << 24 | kilohertz, 0xACABFEED, tuning, 0xF2131583


def two_bits(payload):
    return LEVELS[np.frombuffer(bytes(payload), np.uint8)[:, None] >> [0, 2, 4, 6] & 3].ravel()


def vdif_stream(nslot=25, threads=(0, 1), per_second=10, nbytes=64, first=0, **more):
    """Frames by (slot, thread), and their samples by (time, thread)."""
    payloads = np.random.default_rng(nslot).integers(
        0, 256, (nslot, len(threads), nbytes), np.uint8
    )
    second = more.pop("second", SECONDS)
    frames = [
        [
            vdif_frame(payload, second + slot // per_second, slot % per_second, thread, **more)
            for thread, payload in zip(threads, row, strict=True)
        ]
        for slot, row in enumerate(payloads, first)
    ]
    return frames, np.column_stack([two_bits(payloads[:, i]) for i in range(len(threads))])


def join(frames):
    return b"".join(frame if isinstance(frame, bytes) else join(frame) for frame in frames)


def ci4(payload):
    raw = np.frombuffer(bytes(payload), np.int8)
    return ((raw >> 4) + 1j * ((raw << 4) >> 4)).astype("c8")


def drx_frame(payload, tag, beam=1, tuning=1, pol=0, decimation=10, offset=0, word=0):
    source = beam | tuning << 3 | (len(payload) == 8192) << 6 | pol << 7
    return (
        SYNC + struct.pack(">B7xHHQII", source, decimation, offset, tag, word, 0) + bytes(payload)
    )


def tbn_frame(payload, tag, number, word=0, gain=20):
    return SYNC + struct.pack(">4xIHHQ", word, number, gain, tag) + bytes(payload)


def tbw_frame(payload, start, count, stand, bits=12):
    tag = start + (count - 1) * 4800 // bits
    return (
        SYNC
        + struct.pack(">IIHHQ", count, 0, 0x8000 | (bits == 4) << 14 | stand, 0, tag)
        + bytes(payload)
    )


def lba_file(payload=b"", end="\n", size=4096, **keywords):
    usual = {
        "TIME": "20200101:000010",
        "HEADERSIZE": size,
        "NUMBITS": 2,
        "NCHAN": 4,
        "BANDWIDTH": 16,
    }
    lines = [
        f"{k} {v}" for k, v in {**usual, "ENCODING": "AT", **keywords}.items() if v is not None
    ]
    return end.join([*lines, "END", ""]).encode().ljust(size, b"\0") + bytes(payload)


def srt_line(payload, block, second=10):
    return (
        f"2020:001:00:00:{second:02}.{512 * block:06} 6 vlbi {block} "
        f"{base64.b64encode(payload).decode()}"
    )


ONE_HEADER = ("lba", "dada", "ovro")
"""The formats that have one in a file."""
RECIPES = {
    "vdif": (
        {"thread": [0, 3, 4], "samples_per_frame": 512, "sample_rate": 5120 * u.Hz, "edv": 0},
        {},
    ),
    "drx": ({"sample_rate": 19.6 * u.MHz, "frequency": [42, 74] * u.MHz}, {}),
    "drx8": ({"sample_rate": 1 * u.MHz, "tuning": [2]}, {}),
    "tbn": ({"stand": [2, 9], "sample_rate": 100 * u.kHz, "frequency": 38 * u.MHz, "gain": 20}, {}),
    "tbw": ({"stand": [1, 2, 7]}, {}),
    "drspec": ({"nchan": 16, "nint": 1024, "frequency": [42, 74] * u.MHz}, {}),
    "tbf": ({"first_chan": 600, "nchan": 36, "nstand": 8}, {}),
    "tbx": ({"first_chan": 600, "nchan": 32, "nstand": 4}, {}),
    "cor": ({"nstand": 2, "first_chan": 600, "nchan": 6, "navg": 500}, {}),
    "mark5b": ({"nchan": 4, "sample_rate": 100 * u.kHz}, {"nchan": 4, "kday": 58000}),
    "mark4": ({"ntrack": 16, "fanout": 4, "sample_rate": 32 * u.MHz}, {"decade": 2020}),
    "vlba": (
        {"nchan": 2, "fanout": 2, "sample_rate": 16 * u.MHz, "modulated": True},
        {"kday": 58000, "fanout": 2, "bps": 2, "modulated": True},
    ),
    "codif": (
        {
            "group": [1, 7],
            "nchan": 3,
            "bps": 4,
            "samples_per_frame": 128,
            "sample_rate": 1280 / 3 * u.Hz,
        },
        {},
    ),
    "ovro": ({"chan0": 600, "nchan": 4, "nstand": 3}, {}),
    "srt": ({}, {}),
    "guppi": ({"npol": 2, "nchan": 4, "samples_per_frame": 64, "sample_rate": 1 * u.kHz}, {}),
    "lba": ({"nchan": 4, "bandwidth": 16 * u.MHz}, {}),
    "dada": ({"npol": 2, "complex_data": True, "sample_rate": 16 * u.MHz}, {}),
}
"""For each format, options for writing and for reading."""


@dataclass
class Recording:
    raw: bytes
    data: np.ndarray
    """Masked and not squeezed."""
    reader: object
    options: dict

    @property
    def flags(self):
        return [f"--{key}={value}".removesuffix("=True") for key, value in self.options.items()]


@cache
def recording(format, nslot=32):
    """Noise in some format, as our writer writes it."""
    for_writing, options = RECIPES[format]
    rng = np.random.default_rng(7)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vlbio.DataWarning)
        with vlbio.open(buffer := io.BytesIO(), "ws", format, time=T0, **for_writing) as fw:
            size = 100 if format in ONE_HEADER else fw.samples_per_frame
            noise = rng.normal(0, 2.2, (2, nslot * size, *fw.sample_shape))
            fw.write(noise[0] + 1j * noise[1] if fw.complex_data else noise[0])
    return Recording(
        buffer.getvalue(), *read_all(buffer.getvalue(), squeeze=False, **options), options
    )


class Synthetic(io.RawIOBase):
    """A file of any size whose frames are made on demand, and which counts what is read."""

    def __init__(self, nframe, frame_at, prefix=b""):
        self.frame_at, self.nbytes, self.prefix = frame_at, len(frame_at(0)), prefix
        self.size, self.position, self.count = len(prefix) + nframe * self.nbytes, 0, 0

    def seekable(self):
        return True

    def seek(self, offset, whence=0):
        self.position = offset + (0, self.position, self.size)[whence]
        return self.position

    def readinto(self, buffer):
        count = max(min(len(buffer), self.size - self.position), 0)
        first, skip = divmod(max(self.position - len(self.prefix), 0), self.nbytes)
        frames = b"".join(map(self.frame_at, range(first, first + count // self.nbytes + 2)))
        buffer[:count] = (self.prefix[self.position :] + frames[skip:])[:count]
        self.position, self.count = self.position + count, self.count + count
        return count
