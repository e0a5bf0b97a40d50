"""Finding the rate from frame numbers, when frames are lost or wild."""

import io

import numpy as np
import pytest
from astropy import units as u

import vlbio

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

pytestmark = pytest.mark.usefixtures("each_strategy")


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
