import io
import struct

import numpy as np
import pytest
from astropy import units as u
from astropy.time import Time

import vlbio
from vlbio import DataWarning, FormatError, vdif

from ..helpers import (
    LEVELS,
    SECONDS,
    T0,
    assert_same,
    edv3,
    join,
    read_all,
    same_time,
    two_bits,
    vdif_frame,
    vdif_stream,
    written,
)
from ..peers import baseband, samples
from ..virtual import heard

REAL = [
    (samples.SAMPLE_VDIF, {}),
    (samples.SAMPLE_BPS1_VDIF, {"sample_rate": 8 * u.MHz}),
    (samples.SAMPLE_AROCHIME_VDIF, {"sample_rate": 390625 * u.Hz}),
    (samples.SAMPLE_MWA_VDIF, {"sample_rate": 1.28 * u.MHz}),
]


@pytest.mark.usefixtures("each_kernel")
@pytest.mark.parametrize(("name", "options"), REAL)
def test_real_files_equal_baseband(name, options):
    with heard() as told:
        ours = vlbio.open(name, **options)
    doubt = {samples.SAMPLE_AROCHIME_VDIF: "leap_seconds=", samples.SAMPLE_MWA_VDIF: "encoding="}
    assert [doubt[name] in text for text in told] == [True] * (name in doubt)
    with ours, baseband.vdif.open(name, "rs", **options) as theirs:
        assert (ours.shape, ours.sample_rate) == (theirs.shape, theirs.sample_rate)
        assert ours.sample_shape._fields == theirs.sample_shape._fields
        assert same_time(ours.start_time, theirs.start_time)
        assert same_time(ours.stop_time, theirs.stop_time)
        assert dict(ours.header0) == {key: theirs.header0[key] for key in theirs.header0.keys()}  # noqa: SIM118
        np.testing.assert_array_equal(ours.read(), theirs.read())


@pytest.mark.parametrize(("name", "options"), REAL)
def test_real_files_are_written_again(name, options):
    with open(name, "rb") as file:
        raw = file.read()
    with vlbio.open(name, "rb") as frames, vdif.open(copy := io.BytesIO(), "wb") as out:
        for frame in frames:
            out.write_frame(frame)
    assert copy.getvalue() == raw
    data, fh = read_all(raw, **options)
    size, again = fh.header0.frame_nbytes, written(data, like=fh)
    assert sorted(again[i : i + size] for i in range(0, len(raw), size)) == sorted(
        raw[i : i + size] for i in range(0, len(raw), size)
    )


def test_lsl_sample(recordings):
    expected = np.load(recordings / "lwa/expected/vdif-test.npz")
    with vlbio.open(
        recordings / "lwa/vdif-test.dat", sample_rate=1024 * u.MHz, levels=[-3.3359, -1, 1, 3.3359]
    ) as fh:
        assert fh.header0.station == "KT"
        np.testing.assert_array_equal(fh.read(), expected["data"].transpose(0, 2, 1).reshape(-1, 4))


def test_edv3_fields_by_thread():
    with vlbio.open(samples.SAMPLE_VDIF, thread=[6, 1]) as fh:
        assert [header.tuning for header in fh.headers.values()] == [99.25 * u.MHz, 51.25 * u.MHz]
        assert [header["dbe_unit"] for header in fh.headers.values()] == [1, 2]
        copy = read_all(written(fh.read(), like=fh))[1]
    assert copy.headers == fh.headers


def test_wrong_clock_of_real_threads():
    with (
        pytest.warns(DataWarning, match=r"clock of thread \d, \d, \d, \d is off"),
        vlbio.open(samples.SAMPLE_VLBI_VDIF) as fh,
    ):
        data = fh.read()
    with vlbio.open(samples.SAMPLE_VDIF) as repaired:
        assert fh.start_time == repaired.start_time
        np.testing.assert_array_equal(data, repaired.read())


def test_real_header_that_lies():
    with pytest.raises(FormatError, match=r"5 bits a sample and 8 channels.*bps=4"):
        vlbio.open(samples.SAMPLE_DRAO_CORRUPT)
    with vlbio.open(samples.SAMPLE_DRAO_CORRUPT, "rb", bps=4) as frames:
        data = np.array([frame.data for frame in frames])
    raw = np.fromfile(samples.SAMPLE_DRAO_CORRUPT, np.uint8).reshape(10, -1)[:, 32:].astype(int)
    np.testing.assert_allclose(
        data.reshape(10, -1) * 2.95, (raw & 15) - 8 + 1j * ((raw >> 4) - 8), atol=1e-5
    )


def test_twos_complement_of_the_mwa():
    with vlbio.open(
        samples.SAMPLE_MWA_VDIF, sample_rate=1.28 * u.MHz, encoding="twos_complement"
    ) as fh:
        found = fh.read().view("f4").ravel()
    stored = np.fromfile(samples.SAMPLE_MWA_VDIF, np.int8).reshape(10, -1)[:, 32:].ravel()
    np.testing.assert_allclose(found * 35.5, stored, atol=1e-4)


@pytest.mark.parametrize("edv", [False, 0, 1, 2, 3, 4, 0xAB])
def test_baseband_reads_each_version(edv):
    nsample = {2: 20000, 3: 20000, 0xAB: 40000}.get(edv, 4000)
    data = np.random.default_rng(0).choice(LEVELS, (25 * nsample, 2))
    rate = 10 * nsample * u.Hz
    raw = written(
        data,
        format="vdif",
        edv=edv,
        nthread=2,
        samples_per_frame=nsample,
        sample_rate=rate,
        time=T0 + 0.3 * u.s,
        **{2: {"sync_pattern": 0xA5EA5}, 0xAB: {"encoding": "mark5b"}}.get(edv, {}),  # its own ways
    )
    with baseband.vdif.open(io.BytesIO(raw), "rb") as theirs:
        sets = [theirs.read_frameset() for _ in range(25)]
    assert same_time(sets[-1].header0.get_time(frame_rate=10 * u.Hz), T0 + 2.7 * u.s)
    np.testing.assert_array_equal(np.concatenate([one.data[..., 0] for one in sets]), data)
    if edv != 0xAB:  # which baseband 4.3 cannot open as a stream
        np.testing.assert_array_equal(baseband.open(io.BytesIO(raw), format="vdif").read(), data)
    found, ours = read_all(raw)
    assert (ours.format, ours.header0.edv, ours.sample_rate) == ("vdif", edv, rate)
    assert_same(found, data)


@pytest.mark.parametrize(
    ("bps", "nchan", "complex_data"), [(1, 16, False), (2, 4, True), (4, 8, True), (8, 2, False)]
)
def test_quantised_as_baseband_does(bps, nchan, complex_data):
    noise = (
        np.random.default_rng(0).normal(0, 0.5 if bps > 2 else 2, (2, 2000, 2, nchan)).round(2)
        + 0.001
    )
    data = noise[0] + 1j * noise[1] if complex_data else noise[0]
    options = {"edv": 1, "nthread": 2, "nchan": nchan, "bps": bps, "complex_data": complex_data}
    options |= {"samples_per_frame": 1000, "sample_rate": 1 * u.MHz, "time": T0}
    with baseband.vdif.open(buffer := io.BytesIO(), "ws", **options) as fw:
        fw.write(data)
        assert written(data, format="vdif", **options) == buffer.getvalue()


@pytest.mark.usefixtures("each_kernel")
@pytest.mark.parametrize("complex_data", [0, 1])
@pytest.mark.parametrize("bps", [3, 5, 6, 7, 9, 12, 16, 17, 24, 32])
def test_any_depth(bps, complex_data):
    per_word = max(32 // bps // (1 + complex_data) * (1 + complex_data), 1)
    half, limit = 1 << bps - 1, 1 << min(bps, 24) - 1
    values = np.random.default_rng(bps).integers(-limit, limit, (16, per_word))
    words = [sum(int(value + half) << bps * i for i, value in enumerate(row)) for row in values]
    raw = join(
        vdif_frame(
            struct.pack("<8I", *words[8 * i : 8 * i + 8]),
            SECONDS + i,
            bps=bps,
            complex=complex_data,
        )
        for i in range(2)
    )
    data, fh = read_all(raw)
    np.testing.assert_array_equal(data.data.view("f4"), values.ravel())
    assert written(data, like=fh) == raw


def test_unknown_version_is_plain():
    frames, data = vdif_stream(extended=(0x77123456, 1, 2, 3))
    found, fh = read_all(join(frames))
    assert fh.header0.edv == 0x77
    assert_same(found, data)


def test_mark5b_coding_needs_the_mark5b_size():
    for nbytes, order in (10000, [0, 2, 1, 3]), (8000, [0, 1, 2, 3]):
        raw = join(
            vdif_frame(b"\xe4" * nbytes, SECONDS + i, extended=(0xABADDEED, 0, 0, 0))
            for i in range(2)
        )
        assert read_all(raw)[0][:4].tolist() == LEVELS[order].tolist()


def test_validity_mask():
    masks = [0b1111, 0b0101, 0b1110]
    frames = [
        vdif_frame(
            b"\xff" * 16, SECONDS + i, nchan=8, extended=(4 << 24 | 4 << 16, 0xACABFEED, mask, 0)
        )
        for i, mask in enumerate(masks)
    ]
    data, fh = read_all(join(frames), fill_value=7)
    hidden = np.array([[not mask >> c // 2 & 1 for c in range(8)] for mask in masks]).repeat(
        8, axis=0
    )
    np.testing.assert_array_equal(data.mask, hidden)
    np.testing.assert_array_equal(data.data == 7, hidden)
    assert_same(read_all(join(frames), chan=[2, 1])[0], data[:, [2, 1]])
    assert_same(read_all(written(data, like=fh))[0], data)
    assert (vdif.VDIFFrame.fromfile(io.BytesIO(frames[1])).data == 0).all(
        axis=0
    ).tolist() == hidden[8].tolist()


class TestSampleRate:
    def test_asked_for_by_name(self):
        raw = join(vdif_stream(5)[0])
        with pytest.raises(FormatError, match="sample_rate="):
            vlbio.open(io.BytesIO(raw))
        assert list(vlbio.file_info(io.BytesIO(raw)).missing) == ["sample_rate"]
        with pytest.raises(ValueError, match="whole frames"):
            vlbio.open(io.BytesIO(raw), sample_rate=1000 * u.Hz)

    @pytest.mark.usefixtures("each_strategy")
    def test_ticks_with_the_ends_of_seconds_lost(self):
        frames, _ = vdif_stream(1300, per_second=300)
        del frames[590:605], frames[295:300]
        assert read_all(join(frames))[1].sample_rate == 300 * 256 * u.Hz

    def test_header_makes_up_for_a_lost_end(self):
        frames, _ = vdif_stream(150, per_second=125, extended=edv3(16))
        with vlbio.open(io.BytesIO(join(frames[:120] + frames[125:]))) as fh:
            assert fh.sample_rate == 32 * u.kHz

    @pytest.mark.parametrize("kilohertz", [32, 80])
    @pytest.mark.parametrize("nslot", [130, 300])
    def test_ticks_overrule_the_header(self, kilohertz, nslot):
        raw = join(vdif_stream(nslot, per_second=125, extended=edv3(kilohertz))[0])
        with pytest.warns(DataWarning, match="disagree"), vlbio.open(io.BytesIO(raw)) as fh:
            assert fh.sample_rate == 32 * u.kHz

    def test_caller_overrules_both(self):
        with (
            pytest.warns(DataWarning, match="disagree"),
            vlbio.open(samples.SAMPLE_VDIF, sample_rate=64 * u.MHz) as fh,
        ):
            assert fh.sample_rate == 64 * u.MHz

    def test_edv1_as_lsl_writes_it(self):
        for sync, rate in (0xACABFEED, 64), (0, 32):
            assert (
                read_all(join(vdif_stream(3, extended=(1 << 24 | 32, sync, 0, 0))[0]))[
                    1
                ].sample_rate
                == rate * u.kHz
            )

    def test_threads_of_unlike_rates_are_segments(self):
        slow, fast = (
            vdif_stream(6, [thread], 1000, extended=edv3(rate))[0]
            for thread, rate in ((0, 16), (1, 32))
        )
        table = vlbio.segments(io.BytesIO(join(zip(slow, fast, strict=True))))
        assert table["sample_rate"].to_value(u.kHz).tolist() == [32, 64]


def test_leap_seconds():
    for leap_seconds, second in (True, 31), (False, 35):
        with vlbio.open(
            samples.SAMPLE_AROCHIME_VDIF, sample_rate=390625 * u.Hz, leap_seconds=leap_seconds
        ) as fh:
            assert fh.start_time.isot.startswith(f"2016-04-22T08:45:{second}.")
            assert fh.header0.time == fh.start_time
    raw = written(
        np.ones(3 * 256), format="vdif", sample_rate=256 * u.Hz, time=Time("2016-12-31T23:59:59")
    )
    with vlbio.open(io.BytesIO(raw)) as fh:
        assert fh.seek(Time("2016-12-31T23:59:60.5")) == 384
        assert fh.time.isot == "2016-12-31T23:59:60.500000000"
        assert fh.stop_time.isot == "2017-01-01T00:00:01.000000000"


class TestErrata:
    def test_early_data_all_flagged(self):
        frames, data = vdif_stream(epoch=28, invalid=1)
        with (
            pytest.warns(DataWarning, match="2014-04-16"),
            vlbio.open(io.BytesIO(join(frames))) as fh,
        ):
            assert_same(fh.read(masked=True), data)
        assert read_all(join(frames), ignore_invalid=False)[0].mask.all()

    def test_later_data_all_flagged(self):
        frames, data = vdif_stream(invalid=1)
        with pytest.warns(DataWarning, match="ignore_invalid=True"):
            vlbio.open(io.BytesIO(join(frames)))
        assert read_all(join(frames))[0].mask.all()
        assert_same(read_all(join(frames), ignore_invalid=True)[0], data)

    def test_any_thread_numbers(self):
        frames, data = vdif_stream(threads=[1023, 7, 512])
        found, fh = read_all(join(frames))
        assert fh.coords["thread"].tolist() == [7, 512, 1023]
        assert_same(found, data[:, [1, 2, 0]])

    @pytest.mark.parametrize("extended", [edv3(16, edv=2), (2 << 24, 0, 0, 0)])
    def test_versions_mixed(self, extended):
        (two, data), (three, _) = (
            vdif_stream(3, [0], extended=extended),
            vdif_stream(3, [1], extended=edv3(16)),
        )
        with vlbio.open(io.BytesIO(join(zip(two, three, strict=True)))) as fh:
            assert fh.sample_rate == 32 * u.kHz
            assert_same(fh.read(masked=True), np.hstack([data, data]))

    def test_low_levels_exchanged(self):
        frames, data = vdif_stream(3, epoch=27, extended=edv3(16))
        with (
            pytest.warns(DataWarning, match="2013-11-20"),
            vlbio.open(io.BytesIO(join(frames))) as fh,
        ):
            found = fh.read()
        np.testing.assert_array_equal(found, np.where(abs(data) == 1, -data, data))
        with vlbio.open(io.BytesIO(join(frames)), encoding="offset_binary") as plain:
            np.testing.assert_array_equal(plain.read(), data)

        assert written(found, like=fh) == join(frames)
        for spared in {"epoch": 27}, {"epoch": 27, "second": 142 * 86400, "extended": edv3(16)}:
            frames, data = vdif_stream(3, **spared)
            assert_same(read_all(join(frames), sample_rate=32 * u.kHz)[0], data)


class TestWriter:
    def test_vlba_conventions(self):
        raw = written(
            np.ones((20000, 2)),
            format="vdif",
            edv=3,
            nthread=2,
            sample_rate=32 * u.MHz,
            time=T0,
            tuning=[51.25, 67.25] * u.MHz,
        )
        expected = [
            vdif_frame(
                b"\xaa" * 5000,
                thread=i,
                station=0,
                extended=(0x03800010, 0xACABFEED, 0x33400000 + (i << 28), 0),
            )
            for i in range(2)
        ]
        assert raw == join(expected)

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"samples_per_frame": 1000}, "multiple of 32.*these work"),
            ({"samples_per_frame": 3200 * 3}, r"do not fill a second.*samples_per_frame \[.*10240"),
            ({"frame_nbytes": 5001}, "multiple of 8"),
            ({"samples_per_frame": 32, "payload_nbytes": 16}, "contradict"),
            ({"nchan": 3}, "power of two"),
            ({"nchan": 4, "bps": 3}, "power of two"),
            ({"bps": 33}, "1 to 32"),
            ({"thread": [1, 1]}, "distinct"),
            ({"thread": [1024]}, "0 to 1023"),
            ({"time": T0 + 10 * u.us, "edv": 3}, "nearest that are: 2020-01-01T00:00:10.000000000"),
            ({"time": Time("1999-01-01")}, "2000"),
            ({"sample_rate": 0.5 * u.Hz}, "whole number"),
            ({"file_size": 10**6}, "file_nr"),
            ({"nthreads": 2}, "unknown option 'nthreads'"),
        ],
    )
    def test_refusals_leave_the_file_alone(self, tmp_path, options, message):
        (path := tmp_path / "precious.vdif").write_bytes(b"old")
        with pytest.raises((ValueError, TypeError), match=message):
            vlbio.open(path, "ws", **{"sample_rate": 32 * u.MHz, "time": T0, **options})
        assert path.read_bytes() == b"old"

    def test_header0(self):
        with vlbio.open(samples.SAMPLE_VDIF) as fh:
            data = fh.read()
        found, copy = read_all(written(data, header0=fh.header0, nthread=8))
        assert copy.start_time == fh.start_time
        assert_same(found, data)

    def test_like_with_overrides(self):
        with vlbio.open(samples.SAMPLE_VDIF) as fh:
            data = fh.read()
        found, copy = read_all(written(data, like=fh, nthread=1, nchan=8, edv=1, time=T0))
        assert (copy.dims, copy.header0.edv, copy.sample_rate) == (("time", "chan"), 1, 32 * u.MHz)
        assert same_time(copy.start_time, T0)
        assert_same(found, data)


class TestFrames:
    def test_header_from_values(self):
        header = vdif.VDIFHeader.fromvalues(
            edv=0,
            time=T0 + 0.5 * u.s,
            sample_rate=2560 * u.Hz,
            samples_per_frame=256,
            station="AQ",
            thread_id=3,
        )
        assert header.tobytes() == vdif_frame(bytes(64), number=5, thread=3)[:32]
        again = vdif.VDIFHeader.fromfile(io.BytesIO(header.tobytes()))
        assert again == header
        with pytest.raises(FormatError, match="frame_rate="):
            again.get_time()
        assert same_time(again.get_time(10 * u.Hz), T0 + 0.5 * u.s)

    def test_frame_from_data(self):
        payload = bytes(range(64))
        frame = vdif.VDIFFrame.fromdata(two_bits(payload), time=T0, station="AQ")
        frame.tofile(buffer := io.BytesIO())
        assert buffer.getvalue() == vdif_frame(payload)
        np.testing.assert_array_equal(frame[5:20:3, 0], two_bits(payload)[5:20:3])
        frame.valid = False
        assert not frame.data.any()
        assert vdif.VDIFPayload.fromdata(two_bits(payload), bps=2).tobytes() == payload

    def test_frame_sets(self):
        with vlbio.open(samples.SAMPLE_VDIF, "rb") as frames, vlbio.open(samples.SAMPLE_VDIF) as fh:
            first, second = frames.read_frameset(), frames.read_frameset([5, 1])
            np.testing.assert_array_equal(first.data[..., 0], fh.read(20000))
            np.testing.assert_array_equal(second.data[..., 0], fh.read()[:, [5, 1]])
            with pytest.raises(EOFError):
                frames.read_frameset()
            with vdif.open(buffer := io.BytesIO(), "wb") as out:
                out.write_frameset(first)
            frames.seek(0)
            assert buffer.getvalue() == frames.read(8 * 5032)
        assert (
            vdif.VDIFFrameSet.fromdata(first.data, [frame.header for frame in first.frames])
            == first
        )

    def test_frames_that_are_all_unlike(self):
        frames = [vdif_frame(bytes(range(8 * n)), bps=n) for n in (1, 2, 4, 8)]
        assert [frame.header.bps for frame in vdif.open(io.BytesIO(join(frames)), "rb")] == [
            1,
            2,
            4,
            8,
        ]
