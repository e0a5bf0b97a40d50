"""A scan at another frame rate, amid a file that is far too large to index, is a segment."""

import io
import struct

import numpy as np
import pytest
from astropy import units as u

import vlbio

from ..helpers import SECONDS, SYNC, T0, TAG0, same_time, vdif_frame
from ..virtual import heard

MARK5B = {"nchan": 8, "bps": 2, "kday": 58000}
NSAMPLE = {"vdif": 32000, "mark5b": 5000, "tbn": 512}


class Scans(io.RawIOBase):
    """Scans of (time steps in a second, seconds), with pauses; the bytes are made on demand."""

    def __init__(self, format, scans, pause, nlane=1, lose_every=0):
        self.format, self.nlane, self.lose_every = format, nlane, lose_every
        self.rates, seconds = np.array(scans).T
        self.nsteps = np.round(self.rates * seconds).astype(int)
        self.starts = np.cumsum([0, *np.ceil(seconds[:-1] + pause)]).astype(int)
        self.firsts = np.cumsum([0, *self.nsteps]) * nlane
        self.payload = np.random.default_rng(0).bytes(
            {"vdif": 8000, "mark5b": 10000, "tbn": 1024}[format]
        )
        self.stride = len(self.frame(0))
        nframe = int(self.firsts[-1])
        self.size = self.stride * (nframe - (nframe // lose_every if lose_every else 0))
        self.position = self.nbytes_read = 0

    def frame(self, number):
        if self.lose_every:
            number += number // (self.lose_every - 1)
        scan = self.firsts.searchsorted(number, "right") - 1
        step, lane = divmod(number - int(self.firsts[scan]), self.nlane)
        rate, start = self.rates[scan], int(self.starts[scan])
        if self.format == "tbn":
            tag = TAG0 + 196_000_000 * start + step * round(196e6 / rate)
            return SYNC + struct.pack(">4xIHHQ", 1 << 30, lane + 1, 20, tag) + self.payload
        second, count = divmod(step, int(rate))
        second += SECONDS + start
        if self.format == "vdif":
            return vdif_frame(self.payload, second, count, lane)
        day, second = divmod(second, 86400)
        code = int(f"{849 + day}{second:05}", 16)
        fraction = int(f"{count * 10000 // int(rate):04}", 16)
        return struct.pack("<4I", 0xABADDEED, count, code, fraction << 16) + self.payload

    def seekable(self):
        return True

    def seek(self, offset, whence=0):
        self.position = offset + (0, self.position, self.size)[whence]
        return self.position

    def readinto(self, buffer):
        count = max(min(len(buffer), self.size - self.position), 0)
        first, skip = divmod(self.position, self.stride)
        numbers = range(first, -(-(self.position + count) // self.stride))
        buffer[:count] = b"".join(map(self.frame, numbers))[skip : skip + count]
        self.position += count
        self.nbytes_read += count
        assert self.nbytes_read < 500e6, "far too much of the recording was read"
        return count


def assert_segments_are_the_scans(file):
    table = vlbio.segments(file, **(MARK5B if file.format == "mark5b" else {}))
    nsample = NSAMPLE[file.format]
    assert table["sample_rate"].to_value(u.Hz).tolist() == (file.rates * nsample).tolist()
    assert table["nsample"].tolist() == (file.nsteps * nsample).tolist()
    for start_time, start in zip(table["start_time"], file.starts, strict=True):
        assert same_time(start_time, T0 + start * u.s)


@pytest.mark.parametrize("pause", [0, 30])
@pytest.mark.parametrize(
    ("format", "nlane", "scans"),
    [
        ("mark5b", 1, [(1600, 120), (800, 10), (1600, 120)]),
        ("mark5b", 1, [(6400, 9000), (400, 5), (6400, 5000)]),
        ("mark5b", 1, [(800, 700), (1600, 10), (800, 300)]),
        ("vdif", 4, [(4000, 3000), (2000, 4), (4000, 4800)]),
        ("vdif", 2, [(1000, 100), (500, 20), (1000, 300), (2000, 9), (1000, 50)]),
        ("tbn", 8, [(195.3125, 6400), (97.65625, 32), (195.3125, 3200)]),
        ("tbn", 8, [(97.65625, 6400), (195.3125, 16), (97.65625, 3200)]),
    ],
    ids=str,
)
def test_each_scan_is_a_segment(format, nlane, scans, pause):
    assert_segments_are_the_scans(Scans(format, scans, pause, nlane))


def test_with_a_whole_station_of_tbn():
    scans = [(195.3125, 1600), (48.828125, 64), (195.3125, 4800)]
    assert_segments_are_the_scans(Scans("tbn", scans, 30, 512))


def test_a_whole_station_that_merely_loses_frames_raises_no_doubt():
    with heard() as told:
        fh = vlbio.open(Scans("tbn", [(195.3125, 6400)], 0, 512, lose_every=1001))
    assert (told, fh.shape) == ([], (1_250_000 * 512, 256, 2))


def test_scans_that_end_within_a_second():
    assert_segments_are_the_scans(Scans("vdif", [(1600, 120.2), (800, 9.5), (1600, 120)], 30))


def test_amid_loss():
    file = Scans("vdif", [(4000, 3000), (2000, 10), (4000, 4800)], 0, 2, lose_every=101)
    assert_segments_are_the_scans(file)


def test_opening_warns_and_convert_copies_only_the_right_times(tmp_path):
    file = Scans("mark5b", [(1600, 120), (800, 10), (1600, 120)], 30)
    with pytest.warns(vlbio.DataWarning, match="3 segments.*800 frames a second, not 1600"):
        vlbio.open(file, **MARK5B)
    with heard():
        vlbio.convert(file, tmp_path / "a.vdif", segment=1, start=9 * u.s, **MARK5B)
    with vlbio.open(tmp_path / "a.vdif", sample_rate=4 * u.MHz) as fh:
        assert same_time(fh.start_time, T0 + 159 * u.s)
        assert same_time(fh.stop_time, T0 + 160 * u.s)


def test_a_rate_that_the_caller_gives_does_not_hide_it():
    file = Scans("mark5b", [(1600, 120), (800, 10), (1600, 120)], 30)
    with pytest.warns(vlbio.DataWarning, match="3 segments"):
        fh = vlbio.open(file, sample_rate=8 * u.MHz, **MARK5B)
    assert fh.shape[0] == 120 * 8_000_000
    with pytest.warns(vlbio.DataWarning, match="disagree.*4.0 MHz"):
        vlbio.open(file, sample_rate=8 * u.MHz, segment=1, **MARK5B)


def test_pauses_alone_make_no_segment_and_cost_little():
    file = Scans("vdif", [(4000, 600)] * 12, 30, 4)
    with heard() as told:
        fh = vlbio.open(file)
    assert told == []
    assert fh.shape == ((12 * 630 - 30) * 4000 * 32000, 4)
    assert file.nbytes_read < 100e6
