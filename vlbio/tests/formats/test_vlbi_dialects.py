"""VDIF, Mark 5B and Mark 4 as recorders and repair tools write them."""

import io
import struct

import numpy as np
import pytest
from astropy import units as u

import vlbio

from ..helpers import (
    T0,
    assert_same,
    join,
    read_all,
    same_time,
    two_bits,
    vdif_frame,
    vdif_stream,
    written,
)
from ..virtual import heard

PAYLOAD = np.random.default_rng(4).bytes(10000)
MARK5B = {"nchan": 16, "kday": 58000}


def mark5b_header(slot, per_second=25600, crc=None, bit15=0):
    second, number = divmod(slot, per_second)
    code = int(f"849{10 + second:05}{10000 * number // per_second:04}", 16)
    if crc is None:
        crc = 0
        for bit in reversed(range(48)):
            crc = crc << 1 & 0xFFFF ^ 0x8005 * ((crc >> 15 ^ code >> bit) & 1)
    words = 0xABADDEED, number & 0x7FFF | bit15 << 15, code >> 16, (code & 0xFFFF) << 16 | crc
    return struct.pack("<4I", *words)


class TestVDIF:
    @staticmethod
    def wrapped(version):
        frames = []
        for i in range(4):
            extended = struct.unpack("<4I", mark5b_header(i))
            frame = bytearray(vdif_frame(PAYLOAD, number=i, nchan=16, extended=extended))
            frame[11] = frame[11] & 0x1F | version << 5
            frames.append(bytes(frame))
        return io.BytesIO(join(frames))

    def test_edv_0xab_from_difx_is_offset_binary(self):
        with vlbio.open(self.wrapped(0), sample_rate=64 * u.MHz) as fh:
            assert_same(fh.read(2500).ravel(), two_bits(PAYLOAD))

    def test_from_baseband_it_keeps_the_mark5b_coding(self):
        with pytest.warns(vlbio.DataWarning, match="encoding='mark5b'"):
            fh = vlbio.open(self.wrapped(1), sample_rate=64 * u.MHz)
        plain = two_bits(PAYLOAD)
        assert_same(fh.read(2500).ravel(), np.where(abs(plain) == 1, -plain, plain))

    @pytest.mark.parametrize(("encoding", "version"), [(None, 0), ("mark5b", 1)])
    def test_the_written_version_tells_the_coding(self, encoding, version):
        data = two_bits(PAYLOAD).reshape(-1, 16)
        options = {"time": T0, "sample_rate": 64 * u.MHz, "nchan": 16, "edv": 0xAB}
        raw = written(data, format="vdif", encoding=encoding, **options)
        assert (raw[11] >> 5, raw[32:] == PAYLOAD) == (version, not version)
        assert_same(read_all(raw, sample_rate=64 * u.MHz)[0], data)

    def test_leap_seconds_are_mentioned_once_if_they_matter(self):
        raw = join(vdif_stream(epoch=0, second=631152010)[0])
        with heard() as told:
            vlbio.open(io.BytesIO(raw)).read()
        assert len(told) == 1
        assert "5 s later; leap_seconds=" in told[0]
        for counted in True, False:
            fh = vlbio.open(io.BytesIO(raw), leap_seconds=counted)
            assert same_time(fh.start_time, T0 - 5 * counted * u.s)

    @pytest.mark.parametrize(("bps", "sigma"), [(4, 2), (8, 3), (8, 34), (16, 500)])
    @pytest.mark.parametrize("is_signed", [True, False])
    def test_twos_complement_is_noticed(self, bps, sigma, is_signed):
        top = 1 << bps - 1
        values = np.random.default_rng(0).normal(0, sigma, 4000).round().clip(-top, top - 1)
        codes = (values.astype(int) + top * (not is_signed)) % (2 * top)
        payload = codes[::2] | codes[1::2] << 4 if bps == 4 else codes
        payload = payload.astype("<u2" if bps == 16 else "u1").tobytes()
        raw = join(vdif_frame(payload, 10 + i // 2, i % 2, bps=bps) for i in range(6))
        with heard() as told:
            vlbio.open(io.BytesIO(raw))
        assert ["encoding='twos_complement'" in text for text in told] == [True] * is_signed
        vlbio.open(io.BytesIO(raw), encoding="offset_binary")

    def test_almas_magic(self):
        raw = written(np.ones(20000), format="vdif", time=T0, sample_rate=32 * u.MHz, edv=2)
        assert struct.unpack_from("<I", raw, 16)[0] >> 4 & 0xFFFFF == 0xA5AE5


class TestMark5B:
    @pytest.mark.parametrize("stand_ins", [[0], [7], [7, 8, 9, 10, 11], range(20)])
    def test_stand_ins_are_masked_but_a_test_vector_is_not(self, stand_ins):
        raw = join(mark5b_header(i, bit15=i in stand_ins) + PAYLOAD for i in range(20))
        masked = np.flatnonzero(read_all(raw, **MARK5B)[0].mask[::2500, 0]).tolist()
        assert masked == (stand_ins if len(stand_ins) < 20 else [])
        assert not read_all(raw, ignore_invalid=True, **MARK5B)[0].mask.any()

    @pytest.mark.usefixtures("each_strategy")
    @pytest.mark.parametrize("first", [0, 32760, 40000, 51190])
    @pytest.mark.parametrize("rate", [None, 128 * u.MHz])
    def test_4096_megabits(self, first, rate):
        raw = join(mark5b_header(first + i, 51200) + PAYLOAD for i in range(20))
        with vlbio.open(io.BytesIO(raw), sample_rate=rate, **MARK5B) as fh:
            assert (fh.shape, fh.sample_rate) == ((50000, 16), 128 * u.MHz)
            assert same_time(fh.start_time, T0 + first / 51200 * u.s)
            assert same_time(fh.header0.time, fh.start_time)
            assert written(fh.read(), format="mark5b", like=fh) == raw

    def test_a_lower_rate_that_looks_alike_for_a_moment(self):
        raw = join(mark5b_header(10921 + i, 12800) + PAYLOAD for i in range(20))
        assert read_all(raw, **MARK5B)[1].sample_rate == 32 * u.MHz

    def test_crcs_of_zero(self):
        raw = join(mark5b_header(i, crc=0) + PAYLOAD for i in range(20))
        assert vlbio.open(io.BytesIO(raw), **MARK5B).shape == (50000, 16)

    @pytest.mark.parametrize("njunk", [0, 500_000])
    def test_other_wrong_crcs_name_the_option(self, njunk):
        raw = join(mark5b_header(i, crc=1) + PAYLOAD for i in range(20)) + bytes(njunk)
        with pytest.raises(vlbio.FormatError, match="give ignore_crc="):
            vlbio.open(io.BytesIO(raw), **MARK5B)
        assert read_all(raw, ignore_crc=True, **MARK5B)[1].shape == (50000, 16)


class TestDeadTracks:
    @staticmethod
    def killed(raw, ntrack, tracks, how, begin=0):
        bits = np.unpackbits(np.frombuffer(raw, "u1"), bitorder="little").reshape(-1, ntrack)
        noise = np.random.default_rng(0).integers(0, 2, (len(bits) - begin, len(tracks)))
        bits[begin:, tracks] = noise if how == "noise" else how
        return np.packbits(bits, bitorder="little").tobytes()

    @staticmethod
    def recording(ntrack, fanout, bps=2):
        nchan = ntrack // fanout // bps
        noise = np.random.default_rng(1).normal(0, 2, (4 * 20000 * fanout, nchan)).squeeze()
        options = {
            "ntrack": ntrack,
            "fanout": fanout,
            "bps": bps,
            "sample_rate": 8 * fanout * u.MHz,
        }
        return written(noise, format="mark4", time=T0, **options)

    def assert_costs_its_channels(self, raw, ntrack, tracks, how, decade):
        clean, whole = read_all(raw, squeeze=False, decade=decade)
        # The channels that a track carries are those that change with it.
        skip = raw.index(b"\xff" * 4 * ntrack) * 8 // ntrack + 96
        other = read_all(
            self.killed(raw, ntrack, tracks, 0, skip)[: (skip + 19840) * ntrack // 8],
            squeeze=False,
            decade=decade,
            sample_rate=whole.sample_rate,
        )[0]
        lost = (other != clean[: len(other)]).any(axis=0).filled(False)
        with pytest.warns(vlbio.DataWarning, match="are dead, so channels"):
            fh = vlbio.open(
                io.BytesIO(self.killed(raw, ntrack, tracks, how)), decade=decade, squeeze=False
            )
        clean[:, lost] = np.ma.masked
        assert 0 < lost.sum() <= len(tracks)
        assert_same(fh.read(masked=True), clean)
        assert same_time(fh.start_time, whole.start_time)

    @pytest.mark.parametrize("how", [0, 1, "noise"])
    @pytest.mark.parametrize(
        ("layout", "tracks"),
        [
            ((64, 4), [0]),
            ((64, 2), [5, 33, 63]),
            ((32, 4), [17]),
            ((16, 2), [0, 1]),
            ((8, 1, 1), [3]),
        ],
    )
    def test_cost_only_their_channels(self, layout, tracks, how):
        self.assert_costs_its_channels(self.recording(*layout), layout[0], tracks, how, 2020)

    def test_in_a_real_recording(self):
        data = pytest.importorskip("baseband.data")
        with open(data.SAMPLE_MARK4_64TRACK_FANOUT2_FT, "rb") as file:
            self.assert_costs_its_channels(file.read()[124288:], 64, [4], 0, 2010)

    def test_a_track_that_dies_loses_nothing_in_silence(self):
        raw = self.killed(self.recording(32, 4), 32, [9], 0, begin=40000)
        with heard() as told:
            fh = vlbio.open(io.BytesIO(raw), decade=2020)
        assert told
        assert vlbio.segments(io.BytesIO(raw), decade=2020)["nsample"].sum() == 320000
        assert not fh.read(160000, masked=True).mask[640:80000].any()
