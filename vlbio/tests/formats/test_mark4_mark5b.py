import io

import numpy as np
import pytest
from astropy import units as u
from astropy.time import Time

import vlbio
from vlbio import FormatError, mark4

from ..helpers import LEVELS, T0, assert_same, read_all, same_time, written
from ..peers import baseband, samples

MARK5B = {"nchan": 8, "kday": 56000}
REAL = [
    (samples.SAMPLE_MARK5B, MARK5B),
    (samples.SAMPLE_MARK5B, {"nchan": 8, "ref_time": Time("2015-01-01")}),
]
REAL += [
    (getattr(samples, f"SAMPLE_MARK4{kind}"), {"decade": 2010})
    for kind in ("", "_32TRACK", "_32TRACK_FANOUT2", "_16TRACK", "_64TRACK_FANOUT2_FT")
]
REAL += [(samples.SAMPLE_MARK4, {"ref_time": Time("2010-12-01"), "ntrack": 64})]


def contents(name):
    with open(name, "rb") as file:
        return file.read()


@pytest.mark.usefixtures("each_kernel")
@pytest.mark.parametrize(("name", "options"), REAL, ids=range(len(REAL)))
def test_real_files(name, options):
    data, fh = read_all(contents(name), verify=True, **options)
    with baseband.open(name, **options) as theirs:
        assert (fh.shape, fh.sample_rate) == (theirs.shape, theirs.sample_rate)
        assert same_time(fh.start_time, theirs.start_time)
        assert same_time(fh.header0.time, theirs.start_time)
        np.testing.assert_array_equal(data.data, theirs.read())
    np.testing.assert_array_equal(data.mask, data.data == 0)
    assert written(data, like=fh) in contents(name)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        (samples.SAMPLE_MARK5B, ["nchan", "kday", "ref_time"]),
        (samples.SAMPLE_MARK4, ["decade", "ref_time"]),
    ],
    ids=["mark5b", "mark4"],
)
def test_what_is_missing_is_named(name, keys):
    assert list(vlbio.file_info(name).missing) == keys
    with pytest.raises(FormatError, match=".*".join(f"{key}=" for key in keys)):
        vlbio.open(name)


@pytest.mark.parametrize("midnight", ["2014-12-09", "2017-01-01"], ids=["MJD 57000", "leap second"])
def test_mark5b_over_midnight(midnight):
    start, data = (
        Time(midnight) - 1.5 * u.s,
        np.random.default_rng(0).choice(LEVELS, (30 * 20000, 2)),
    )
    raw = written(data, format="mark5b", nchan=2, sample_rate=200 * u.kHz, time=start)
    found, fh = read_all(raw, nchan=2, kday=int(start.mjd) // 1000 * 1000, verify=True)
    assert_same(found, data)
    assert same_time(fh.stop_time, start + 3 * u.s)
    with baseband.open(io.BytesIO(raw[-10016:]), "rb", format="mark5b", ref_time=start) as theirs:
        assert same_time(theirs.read_header().get_time(frame_rate=10 * u.Hz), start + 2.9 * u.s)


def test_mark5b_crc_and_fill():
    raw, (expected, fh) = (
        bytearray(contents(samples.SAMPLE_MARK5B)),
        read_all(contents(samples.SAMPLE_MARK5B), **MARK5B),
    )
    raw[10016 + 12] ^= 1
    raw[3 * 10016 - 400 : 3 * 10016] = bytes.fromhex("44332211") * 100
    expected[10000:15000] = np.ma.masked
    assert_same(read_all(bytes(raw), ignore_crc=True, **MARK5B)[0], expected)
    expected[5000:10000] = np.ma.masked
    assert_same(read_all(bytes(raw), **MARK5B)[0], expected)
    with baseband.open(io.BytesIO(written(expected, like=fh)), format="mark5b", **MARK5B) as theirs:
        np.testing.assert_array_equal(theirs.read(), expected.filled(0))


def test_mark5b_one_bit():
    data = np.random.default_rng(0).choice([-1, 1], (40000, 4))
    raw = written(data, format="mark5b", nchan=4, bps=1, sample_rate=32 * u.MHz, time=T0)
    with baseband.open(
        io.BytesIO(raw), format="mark5b", nchan=4, bps=1, kday=58000, sample_rate=32 * u.MHz
    ) as theirs:
        np.testing.assert_array_equal(theirs.read(), data)


@pytest.mark.parametrize(
    ("ntrack", "fanout", "bps"),
    [(64, 4, 2), (32, 4, 2), (32, 2, 2), (16, 4, 2), (8, 1, 1), (64, 1, 1), (64, 2, 2)],
)
def test_mark4_standard_layouts(ntrack, fanout, bps):
    start, rate = Time("2019-12-31T23:59:59.9975"), 8 * fanout * u.MHz
    data = np.ma.array(
        np.random.default_rng(0).choice(
            LEVELS[1:3] if bps == 1 else LEVELS, (3, 20000 * fanout, ntrack // fanout // bps)
        )
    )
    data[:, : 160 * fanout] = data[1] = np.ma.masked
    data = np.ma.concatenate(data)
    raw = written(
        data, format="mark4", ntrack=ntrack, fanout=fanout, bps=bps, sample_rate=rate, time=start
    )
    found, fh = read_all(raw, decade=2010)
    assert_same(found, data)
    assert (fh.sample_rate, fh.stop_time.isot) == (rate, "2020-01-01T00:00:00.005000000")
    if baseband and bps == 2 and (ntrack, fanout) != (64, 2):  # the layouts that baseband has
        with baseband.open(io.BytesIO(raw), format="mark4", ref_time=start) as theirs:
            assert same_time(theirs.start_time, start)
            np.testing.assert_array_equal(theirs.read(), data.filled(0))


def test_mark4_sidebands_go_with_the_columns():
    with vlbio.open(samples.SAMPLE_MARK4_64TRACK_FANOUT2_FT, decade=2010) as fh:
        assert fh.header0.converters.tolist() == [
            0,
            0,
            1,
            2,
            3,
            4,
            5,
            6,
            7,
            7,
            8,
            9,
            10,
            11,
            12,
            13,
        ]
        assert np.flatnonzero(fh.sideband < 0).tolist() == [1, 9]
    with pytest.raises(FormatError, match="do not make 8 channels"):
        mark4.Mark4Header.fromvalues(converter_id=0).coding()


@pytest.mark.parametrize(
    ("name", "options", "begin", "end", "frame"),
    [
        (samples.SAMPLE_MARK5B, MARK5B, 12032, 16032, 1),
        (samples.SAMPLE_MARK4, {"decade": 2010}, 20000, 60000, 0),
    ],
)
def test_fill_in_the_middle_of_a_frame(name, options, begin, end, frame):
    raw = contents(name)
    expected, fh = read_all(raw, **options)
    expected[frame * fh.samples_per_frame : (frame + 1) * fh.samples_per_frame] = np.ma.masked
    filled = raw[:begin] + bytes.fromhex("44332211") * ((end - begin) // 4) + raw[end:]
    assert_same(read_all(filled, **options)[0], expected)


def test_mark5b_fractions_give_an_unusual_rate_when_the_tick_is_lost():
    data = LEVELS[np.random.default_rng(0).integers(0, 4, (150_000, 4))]
    raw = written(data, format="mark5b", time=T0, nchan=4, sample_rate=100 * u.kHz)
    found, fh = read_all(raw[: 9 * 10016] + raw[10 * 10016 :], nchan=4, kday=58000)
    assert fh.sample_rate == 100 * u.kHz
    assert_same(found[100_000:], data[100_000:])
