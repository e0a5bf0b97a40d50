"""Mark 5B travels as two packets of 5008 bytes."""

import io
import struct

import numpy as np
import pytest
from astropy import units as u

import vlbio

from ..faults import pieces_of
from ..helpers import assert_same, join, read_all, recording

OPTIONS = {"nchan": 4, "kday": 58000, "sample_rate": 100 * u.kHz}


def sequence_number(number):
    return struct.pack("<Q", number + 123456789)


def fila10g_number(number):
    return struct.pack("<4xI", number)


def pcap_record(number):
    """With the headers of Ethernet, IP and UDP, and a sequence number."""
    record = struct.pack("<4I", 1577836810, 50000 * number % 10**6, 5058, 5058)
    ip = struct.pack(">HHHHHH8B", 0x4500, 5044, number, 0, 0x4011, 7 * number, *range(10, 18))
    udp = struct.pack(">4H", 2630, 2630, 5024, 991 * number % 65536)
    return record + bytes(range(1, 15)) + ip + udp + sequence_number(number)


@pytest.fixture
def frames():
    return [piece.raw for piece in pieces_of("mark5b")[0]]


@pytest.mark.parametrize("lost", [(), (0,), (3, 8)], ids=str)
@pytest.mark.parametrize("prefix", [sequence_number, fila10g_number, pcap_record])
def test_a_prefix_before_each_half_is_refused_by_name(frames, prefix, lost):
    halves = [frame[at : at + 5008] for frame in frames for at in (0, 5008)]
    raw = join(prefix(i) + half for i, half in enumerate(halves) if i not in lost)
    cause = f"Mark 5B in packets of 5008 bytes, with {len(prefix(0))} bytes before each"
    for use in vlbio.open, vlbio.check:
        with pytest.raises(vlbio.FormatError, match=cause):
            use(io.BytesIO(raw), **OPTIONS)
    with pytest.raises(vlbio.FormatError, match=cause):
        vlbio.open(io.BytesIO(raw), "rb", nchan=4, kday=58000).read_frame()


@pytest.mark.parametrize("is_silent", [False, True])
@pytest.mark.parametrize("prefix", [sequence_number, pcap_record])
def test_one_before_each_whole_frame_is_read(frames, prefix, is_silent):
    if is_silent:
        frames = [frame[:16] + bytes(10000) for frame in frames]
    raw = join(prefix(i) + frame for i, frame in enumerate(frames))
    found, _ = read_all(raw, bps=2, **OPTIONS)
    assert_same(found[:-10000], read_all(join(frames), bps=2, **OPTIONS)[0][:-10000])


@pytest.mark.usefixtures("each_strategy")
@pytest.mark.parametrize("cut", [(10, 11), (10, 11, 12), (10, 11, 12, 13), (0, 1)], ids=str)
def test_frames_that_lose_their_second_halves_are_masked(frames, cut):
    expected = recording("mark5b").data.copy()
    for number in cut:
        frames[number] = frames[number][:5008]
        expected[10000 * number : 10000 * (number + 1)] = np.ma.masked
    assert_same(read_all(join(frames), **OPTIONS)[0], expected)
    assert not vlbio.check(io.BytesIO(join(frames)), **OPTIONS).ok
    with pytest.raises(vlbio.FormatError):
        read_all(join(frames), verify=True, **OPTIONS)


def test_samples_that_merely_spell_the_sync_word_are_read(frames):
    frames[10] = frames[10][:5008] + frames[10][:4] + frames[10][5012:]
    assert not read_all(join(frames), verify=True, **OPTIONS)[0].mask.any()
