"""Finding the rate from frame numbers, when frames are lost or wild."""

import io
import struct

import numpy as np
import pytest
from astropy import units as u

import vlbio

from ..faults import FILL
from ..helpers import (
    SECONDS,
    T0,
    assert_same,
    edv3,
    join,
    read_all,
    same_time,
    vdif_frame,
    vdif_stream,
)
from ..virtual import heard

pytestmark = pytest.mark.usefixtures("each_strategy")
NSAMPLE = 256  # in a frame of `vdif_stream`
STAND_IN = struct.pack("<4I", 1 << 31, 0, 12, 0) + FILL * 20


def masked(data, slots, nsample=256):
    data = np.ma.array(data, mask=False)
    data.reshape(len(data) // nsample, -1)[slots] = np.ma.masked
    return data


@pytest.mark.parametrize(("nslot", "wild"), [(25, 5), (400, 5), (400, 205), (400, 9)])
def test_a_number_just_too_high_does_not_set_the_rate(nslot, wild):
    frames, data = vdif_stream(nslot, [0])
    frames[wild] = vdif_frame(bytes(64), SECONDS + wild // 10, 10)
    found, fh = read_all(join(frames))
    assert fh.sample_rate == 2560 * u.Hz
    assert_same(found, masked(data[:, 0], wild))


@pytest.mark.parametrize("lost", [np.s_[41:110], np.s_[40:149]])
def test_a_gap_over_the_only_tick_leaves_the_headers_rate(lost):
    frames, data = vdif_stream(150, [0], 100, 80, extended=edv3(16, edv=1))
    del frames[lost]
    found, fh = read_all(join(frames))
    assert fh.sample_rate == 32 * u.kHz
    assert_same(found, masked(data[:, 0], lost, 320))


def test_a_rate_that_doubles_starts_a_segment():
    slow, fast = vdif_stream(40, [0]), vdif_stream(80, [0], 20, second=SECONDS + 4)
    raw = join(slow[0] + fast[0])
    assert len(vlbio.segments(io.BytesIO(raw))) == 2
    for segment, (_, data) in enumerate([slow, fast]):
        found, fh = read_all(raw, segment=segment)
        assert fh.sample_rate == 2560 * (1 + segment) * u.Hz
        assert same_time(fh.start_time, T0 + 4 * segment * u.s)
        assert_same(found, data[:, 0])


def test_a_lag_of_some_seconds_is_no_clock_error():
    frames, data = vdif_stream(475, [0, 1, 2])
    raw = join([[frames[i + 75][0], frames[i][1], frames[i + 75][2]] for i in range(400)])
    expected = np.ma.array(data, mask=False)
    expected[: 75 * 256, ::2] = expected[400 * 256 :, 1] = np.ma.masked
    assert_same(read_all(raw)[0], expected)


class TestOneTick:
    @pytest.mark.parametrize("how", ["flagged", "stand-in"])
    def test_bad_frames_at_the_only_tick_count(self, how):
        frames, _ = vdif_stream(160, per_second=100)
        for row in frames[97:100]:
            for thread, frame in enumerate(row):
                row[thread] = (
                    struct.pack("<2I", 1 << 31 | 4321, 98765) + frame[8:]
                    if how == "flagged"
                    else STAND_IN
                )
        assert read_all(join(frames))[1].sample_rate == 100 * NSAMPLE * u.Hz

    def test_one_tick_does_not_settle_it(self):
        frames, _ = vdif_stream(160, per_second=100)
        raw = join(frames[:97] + frames[100:])
        with pytest.warns(vlbio.DataWarning, match="sample_rate="):
            vlbio.open(io.BytesIO(raw))
        assert vlbio.open(io.BytesIO(raw), sample_rate=25.6 * u.kHz).shape == (160 * NSAMPLE, 2)


@pytest.mark.parametrize("nslot", [20, 70])
@pytest.mark.parametrize("arrive", [(0, 1), (2,), (0, 3), (0, 1, 2)], ids=str)
@pytest.mark.parametrize("turn", [1, 5])
def test_stand_ins_for_threads_that_never_arrive_are_no_frames(arrive, nslot, turn):
    frames, data = vdif_stream(nslot, range(4), per_second=25, first=15)
    cells = sorted(np.ndindex(nslot, 4), key=lambda cell: (cell[0] // turn, cell[1]))
    raw = join(frames[i][thread] if thread in arrive else STAND_IN for i, thread in cells)
    found, fh = read_all(raw, squeeze=False)
    assert fh.sample_rate == 25 * NSAMPLE * u.Hz
    assert same_time(fh.start_time, T0 + 0.6 * u.s)
    assert_same(found[:, :, 0], data[:, arrive])


@pytest.mark.parametrize("at", [300, 170, 60])
@pytest.mark.parametrize(("seconds", "restarts"), [(-1, False), (1, False), (1, True), (-1, True)])
def test_a_step_of_the_clock_does_not_override_the_headers_rate(at, seconds, restarts):
    setup = {"threads": [0], "per_second": 1000, "extended": edv3(128)}
    before = vdif_stream(at, **setup)[0]
    after = vdif_stream(400 - at, first=0 if restarts else at, second=SECONDS + seconds, **setup)[0]
    assert read_all(join(before + after))[1].sample_rate == 256 * u.kHz


def test_nor_does_it_pass_for_the_end_of_a_second_where_they_have_none():
    before = vdif_stream(300, [0], 1000)[0]
    after = vdif_stream(100, [0], 1000, first=300, second=SECONDS - 1)[0]
    with heard() as told:
        vlbio.open(io.BytesIO(join(before + after)))
    assert any("clock steps" in text and "sample_rate=" in text for text in told)
