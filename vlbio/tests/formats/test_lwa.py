import io
import struct

import numpy as np
import pytest
from astropy import units as u

import vlbio
from vlbio import DataWarning, FormatError, lwa

from ..helpers import (
    SYNC,
    T0,
    TAG0,
    assert_same,
    ci4,
    drx_frame,
    join,
    read_all,
    same_time,
    tbn_frame,
    tbw_frame,
    written,
)

REAL = [
    "tbw-test",
    "tbn-test",
    "drx-test",
    "drx8-sim-test",
    "drspec-test",
    "drspec-2012-03",
    "drspec-2012-07",
    "tbf-test",
    "tbf-mini-test",
    "tbx-test",
    "cor-test",
]
NOISE = np.random.default_rng(0).integers(0, 256, (64, 8192), np.uint8)


def place(format, expected, i):
    """The selection that has just the lane of one frame."""
    pol = "XY"[expected["pol"][i]] if "pol" in expected else None
    if format in ("tbf", "tbx", "cor"):
        channels = expected["first_chan"][i] + np.arange(expected["data"].shape[1])
        return {"chan": channels} | (
            {"baseline": (expected["stand1"][i], expected["stand2"][i])} if format == "cor" else {}
        )
    if format.startswith("drx"):
        return {"beam": expected["beam"][i], "tuning": expected["tuning"][i], "pol": pol}
    return {} if format == "drspec" else {"stand": expected["stand"][i], "pol": pol}


@pytest.mark.parametrize("name", REAL)
def test_real_frames(recordings, name):
    path, expected = (
        recordings / f"lwa/{name}.dat",
        dict(np.load(recordings / f"lwa/expected/{name}.npz")),
    )
    with vlbio.open(path, "rb") as file:
        frames = list(file)
    assert len(frames) == len(expected["offset"])
    for i, frame in enumerate(frames):
        if "data" in expected:
            np.testing.assert_array_equal(
                frame.data, expected["data"][i].T if "tbw" in name else expected["data"][i]
            )
            assert same_time(frame.header.time, str(expected["time_isot"][i]), 1.5e-9)
        if "data_raw" in expected:
            np.testing.assert_array_equal(frame.payload.data, expected["data_raw"][i])
        for key in set(expected) & set(frame.header) - {"nstand"}:
            np.testing.assert_array_equal(frame.header[key], expected[key][i], key)
    with vlbio.open(copy := io.BytesIO(), "wb", name.partition("-")[0]) as out:
        for frame in frames:
            out.write_frame(frame)
    assert copy.getvalue() == path.read_bytes()[: len(frames) * frames[0].nbytes]


@pytest.mark.usefixtures("each_kernel")
@pytest.mark.parametrize("name", REAL)
def test_real_streams(recordings, name):
    raw, expected = (
        (recordings / f"lwa/{name}.dat").read_bytes(),
        dict(np.load(recordings / f"lwa/expected/{name}.npz")),
    )
    format, options = name.partition("-")[0], {} if "data" in expected else {"normalize": False}
    values = expected.get("data", expected.get("data_raw"))
    whole, fh = read_all(raw, **options)
    assert (fh.format, whole.count()) == (format, values.size)
    ticks = expected["timetag"].astype(np.int64) - expected["time_offset"]
    for i, tick in enumerate(ticks - ticks.min()):
        lane, fh = read_all(raw, **place(format, expected, i), **options)
        at = round(tick / 196e6 * fh.sample_rate.to_value(u.Hz))
        assert_same(
            lane[at : at + fh.samples_per_frame].squeeze(),
            values[i].T if format == "tbw" else values[i],
        )
        if "time_isot" in expected:
            assert same_time(
                fh.start_time + at / fh.sample_rate, str(expected["time_isot"][i]), 2e-9
            )
        if format in ("tbf", "tbx", "cor"):
            np.testing.assert_allclose(
                fh.frequency.to_value(u.Hz).ravel(), expected["frequency"][i], 2e-7
            )
        elif format in ("tbn", "drx"):
            assert (fh.frequency, fh.sideband) == (None, None)


def test_time_to_the_tick_on_a_leap_second_day():
    tag = 1483185600 * 196_000_000 + 6440 + 1
    fh = read_all(join(drx_frame(NOISE[i, :4096], tag + 40960 * i, offset=6440) for i in range(2)))[
        1
    ]
    assert fh.start_time.isot == "2016-12-31T12:00:00.000000005"
    assert lwa.DRXHeader.fromvalues(time=fh.start_time, time_offset=6440)["timetag"] == tag


def test_drx_lanes_and_sky():
    lanes = [(2, 1, 1), (3, 2, 0), (3, 2, 1)]
    frames = [
        drx_frame(NOISE[3 * i + k, :4096], TAG0 + 4096 * 784 * i, *lane, 784, word=lane[1] << 30)
        for i in range(2)
        for k, lane in enumerate(lanes)
    ]
    data, fh = read_all(join(frames), verify=True)
    assert (fh.dims, fh.sample_rate) == (("time", "beam", "tuning", "pol"), 250 * u.kHz)
    assert np.argwhere(~data.mask[0]).tolist() == [[0, 0, 1], [1, 1, 0], [1, 1, 1]]
    np.testing.assert_array_equal(data[:4096, 1, 1, 0], ci4(NOISE[1, :4096]))
    assert written(data.data, like=fh) == join(frames)
    one = read_all(join(frames), beam=3, tuning=2)[1]
    assert (one.frequency, one.sideband, one.polarization.tolist()) == (98 * u.MHz, 1, ["X", "Y"])


def test_drx8():
    raw = join(drx_frame(NOISE[i], TAG0 + 40960 * i) for i in range(3))
    data, fh = read_all(raw)
    np.testing.assert_array_equal(data.data.view("f4"), NOISE[:3].view(np.int8).ravel())
    assert (fh.format, written(data, like=fh)) == ("drx8", raw)


class TestTBN:
    def frames(self, slots, numbers=(5, 6, 399, 400), step=1003520, start=TAG0):
        return [
            tbn_frame(NOISE[(4 * i + k) % 64, :1024], start + step * i, n, 1 << 30)
            for i in slots
            for k, n in enumerate(numbers)
        ]

    def test_inputs(self):
        data, fh = read_all(join(self.frames(range(2))), stand=[200, 3])
        assert (fh.coords["stand"].tolist(), fh.frequency) == ([200, 3], 49 * u.MHz)
        np.testing.assert_array_equal(
            data.data[:512, 0, 1].copy().view("f4"), NOISE[3, :1024].view(np.int8)
        )
        with pytest.raises(ValueError, match="no stand 4; the file has 3, 200"):
            read_all(join(self.frames(range(2))), stand=4)

    @pytest.mark.parametrize("slots", [[0, 2, 5], [0, 3], [0, 2, 4, 6, 7]])
    def test_rate_with_frames_lost(self, slots):
        assert read_all(join(self.frames(slots)))[1].sample_rate == 100 * u.kHz

    def test_rate_from_the_caller(self):
        with pytest.raises(FormatError, match="sample_rate="):
            read_all(join(self.frames([0])))
        assert read_all(join(self.frames([0])), sample_rate=1 * u.kHz)[0].shape == (512, 2, 2)
        with pytest.raises(ValueError, match="contradicts"):
            read_all(join(self.frames(range(4))), sample_rate=50 * u.kHz)

    def test_a_new_rate_is_a_segment(self):
        raw = join(
            self.frames(range(20)) + self.frames(range(15), step=2007040, start=TAG0 + 196_000_000)
        )
        table = vlbio.segments(io.BytesIO(raw))
        assert table["sample_rate"].value.tolist() == [1e5, 5e4]
        assert table["nsample"].tolist() == [20 * 512, 15 * 512]


class TestTBW:
    def test_four_bits(self):
        raw = join(tbw_frame(NOISE[i, :1200], TAG0, i + 1, 7, 4) for i in range(2))
        data, fh = read_all(raw)
        np.testing.assert_array_equal(data, ci4(NOISE[:2, :1200]).view("f4").reshape(-1, 2))
        assert written(data, like=fh) == raw

    @pytest.mark.usefixtures("each_strategy")
    def test_stands_in_turn_and_two_captures(self):
        order = [
            (count, pair + k) for pair in range(1, 12, 2) for count in range(1, 41) for k in (0, 1)
        ]
        raw = join(
            tbw_frame(
                struct.pack(">I", stand << 12 | count + later)[1:] * 400,
                TAG0 + later * 10**8,
                count,
                stand,
            )
            for later in (0, 100)
            for count, stand in order
        )
        assert len(vlbio.segments(io.BytesIO(raw))) == 2
        data, fh = read_all(raw, segment=1, verify=True)
        assert same_time(fh.start_time, T0 + 1e10 / 196e6 * u.s)
        assert (data[..., 0] == np.arange(1, 13)).all()
        assert (np.arange(101, 141).repeat(400) == data[..., 1].T).all()


class TestDRSpec:
    def frame(self, i, mask, errors=(0, 0, 0, 0)):
        values = np.arange(2 * 4 * mask.bit_count(), dtype="<f4") + 1
        start = struct.pack(
            "<IQHH2I4I4B", 0xC0DEC0DE, TAG0 + 400 * i, 0, 10, 1 << 30, 1 << 31, 10, 5, 8, 2, *errors
        )
        return (
            start
            + struct.pack("<4B2I4II", 1, mask, 2, 0, 4, 10, i, 2, 3, 4, 0xED0CED0C)
            + values.tobytes()
        )

    @pytest.mark.parametrize("mask", [0x01, 0x06, 0x09, 0x0F, 0x10, 0x90, 0xF0, 0xFF])
    def test_products(self, mask):
        raw = join(self.frame(i, mask) for i in range(3))
        (sums, fh), (normal, _) = (
            read_all(raw, normalize=False, squeeze=False),
            read_all(raw, squeeze=False),
        )
        names = [
            name
            for i, name in enumerate(["XX", "XY_real", "XY_imag", "YY", "I", "Q", "U", "V"])
            if mask >> i & 1
        ]
        assert fh.coords["product"].tolist() == names
        assert sums[2].ravel().tolist() == list(range(1, 8 * len(names) + 1))
        fills = np.array(
            [[x if name == "XX" else y for name in names] for x, y in [(10, 5), (8, 2)]]
        )
        np.testing.assert_allclose(normal, sums / (4 * fills[:, None]), 1e-6)
        np.testing.assert_allclose(fh.frequency[1, :, 0].to_value(u.MHz), [88.2, 93.1, 98, 102.9])

    def test_flags_and_counts(self):
        raw = self.frame(0, 0x0F) + self.frame(1, 0x0F, (0, 1, 0, 0)) + self.frame(3, 0x0F)
        with vlbio.open(io.BytesIO(raw), verify=False) as fh:
            data = fh.read(masked=True)
            assert data.mask[1, :, 0].tolist() == [[False, True, True, True], [False] * 4]
            assert fh.saturations[:, 0, 0].tolist() == [0, 1, None, 3]
            assert (fh.fills[0].tolist(), fh.errors[1].tolist()) == (
                [[10, 5], [8, 2]],
                [[0, 1], [0, 0]],
            )
        with pytest.raises(ValueError, match="all their channels"):
            written(data[:, :, :2], like=read_all(raw, chan=[0, 1])[1])


def test_tbf_blocks_in_any_order():
    firsts = [2188, 640, 2176]
    frames = [
        SYNC
        + struct.pack(">B7xHHQ", 5, first, 3, TAG0 + 8192 * i)
        + NOISE[3 * i + k, :72].tobytes()
        for i in range(2)
        for k, first in enumerate(firsts)
    ]
    data, fh = read_all(join(frames), chan=[2190, 641, 2176])
    np.testing.assert_array_equal(
        data[1].ravel(), ci4(np.concatenate([NOISE[3, 12:18], NOISE[4, 6:12], NOISE[5, :6]]))
    )
    np.testing.assert_allclose(
        fh.frequency.to_value(u.Hz).ravel(), np.array([2190, 641, 2176]) * 23925.78125
    )
    with pytest.raises(ValueError, match="blocks of 12"):
        written(data, like=fh)
    data, fh = read_all(join(frames), stand=[3, 1])
    with pytest.warns(DataWarning, match="no stand numbers"):
        assert_same(read_all(written(data, like=fh))[0], data)


@pytest.mark.parametrize(
    ("nchan", "navg", "step", "width"),
    [
        (132, 500, 980_000_000, 25000),
        (48, 983_040_000, 983_040_000, 23925.78125),
        (72, 502, 983_040_000, 25000),
    ],
)
def test_cor(nchan, navg, step, width):
    values = np.random.default_rng(0).normal(size=(3, 2, 2, nchan, 2, 4)).astype("<f4").view("<c8")
    frames = [
        SYNC
        + struct.pack(
            ">4B4xHHQIHH", 2, 0, 0, 0, 1000 + nchan * band, 1, TAG0 + step * i, navg, 1, 1 + pair
        )
        + values[i, pair, band].tobytes()
        for i in range(3)
        for band in (1, 0)
        for pair in range(2)
    ]
    data, fh = read_all(join(frames), baseline=[(1, 2)], verify=True)
    np.testing.assert_array_equal(data, values[:, 1].reshape(3, -1, 2, 2))
    assert u.isclose(fh.sample_rate, 196 * u.MHz / step)
    np.testing.assert_allclose(
        fh.frequency.to_value(u.Hz).ravel(), (1000 + np.arange(2 * nchan)) * width
    )
    assert u.isclose(read_all(join(frames[:4]))[1].sample_rate, 196 * u.MHz / step, 1e-3)
    assert lwa.CORFrame.fromfile(io.BytesIO(join(frames))).shape == (nchan, 2, 2)
    assert read_all(frames[0])[0].shape == (1, nchan, 2, 2)


def test_open_among_the_lwa_formats():
    assert (
        lwa.open(vlbio.data.SAMPLE_TBN).format
        == lwa.tbn.open(vlbio.data.SAMPLE_TBN).format
        == "tbn"
    )
    with pytest.raises(FormatError, match="drx, drx8"):
        lwa.open(vlbio.data.SAMPLE_VDIF)
    with pytest.raises(ValueError, match="nearest that do are 17.81818182 MHz and 19.6 MHz"):
        lwa.open(io.BytesIO(), "ws", "drx", time=T0, sample_rate=19 * u.MHz)


def cor_steps(steps, nchan, prefix=b""):
    return b"".join(
        prefix
        + SYNC
        + struct.pack(">B7xHHQIHH", 2, 1584, 1, TAG0 + step * 980_000_000, 500, 1, stand)
        + np.full(4 * nchan, step + 1j * stand, "<c8").tobytes()
        for step in steps
        for stand in range(1, 11)
    )


@pytest.mark.parametrize("nchans", [(72, 132), (132, 72)])
def test_cor_changes_its_number_of_channels(nchans):
    raw = cor_steps(range(3), nchans[0]) + cor_steps(range(3, 6), nchans[1])
    for segment, nchan in enumerate(nchans):
        data = read_all(raw, segment=segment)[0]
        assert data.shape == (3, 10, nchan, 2, 2)
        assert (
            data
            == (3 * segment + np.arange(3)[:, None] + 1j * np.arange(1, 11))[..., None, None, None]
        ).data.all()


def test_cor_with_a_prefix_and_every_other_integration_lost():
    data, fh = read_all(cor_steps([0, 2, 4], 72, bytes(8)))
    assert (data.shape, fh.sample_rate) == ((5, 10, 72, 2, 2), 0.2 * u.Hz)
    assert data[:, 3, -1, 1, 1].tolist() == [4j, None, 2 + 4j, None, 4 + 4j]


def test_tbf_retune_starts_a_segment():
    raw = b"".join(
        SYNC
        + struct.pack(">B7xHHQ", 1, first + 6 * (step >= 25), 8, TAG0 + 7840 * step)
        + b"\x12" * 192
        for step in range(50)
        for first in (640, 652)
    )
    for segment, first in enumerate([640, 646]):
        data, fh = read_all(raw, segment=segment)
        assert fh.coords["chan"].tolist() == list(range(first, first + 24))
        assert_same(data, np.full((25, 24, 8, 2), 1 + 2j))


def test_check_sees_a_flagged_spectrum():
    data = np.ma.array(np.ones((6, 2, 32, 2)), mask=False)
    data[2] = np.ma.masked
    raw = written(data, format="drspec", time=T0, nchan=32, nint=6144, product=["I", "V"])
    report = vlbio.check(io.BytesIO(raw))
    assert report.gaps["first_sample", "nsample", "cause"].as_array().tolist() == [
        (2, 1, "flagged")
    ]
    with vlbio.open(io.BytesIO(raw), verify=False) as fh:
        assert fh.errors.any(axis=(1, 2)).tolist() == [False, False, True, False, False, False]
