"""CODIF, against DiFX's decoding and against bytes worked out by hand."""

import io
import struct

import numpy as np
import pytest
from astropy import units as u
from astropy.time import Time

import vlbio
from vlbio.codif import CODIFFrame

from ..helpers import T0, H, Synthetic, assert_same, read_all, same_time, written
from ..virtual import heard

NAMES = [
    *("real_two_frames", "generated_8bit_complex_4ch", "generated_16bit_real_1ch"),
    *("made_1bit_complex_8ch", "made_2bit_real_4ch", "made_4bit_complex_2ch"),
    "made_32bit_complex_1ch",
]


def frame(payload, number=0, second=10, group=0, thread=0, *, bps=8, nchan=1, **more):
    """By default 70 frames of 64 samples in 27 s, counted from 2020."""
    flags = more.get("representation", 1) << 4 | more.get("invalid", 0) << 1
    ids = thread, group, more.get("secondary", 0), 0x5061
    sizes = nchan, more.get("block", 1), len(payload) // 8, more.get("whole", 70 * 64)
    head = struct.pack("<IIBBBBxxH4HHHIQ", number, second, 40, bps, flags, 0xE3, 27, *ids, *sizes)
    return head + struct.pack("<I20x", 0xFEEDCAFE) + bytes(payload)


def stream(nslot=200, first=60, lanes=((0, 0),)):
    samples = np.random.default_rng(0).integers(-128, 128, (nslot, len(lanes), 64), np.int8)
    frames = [
        [
            frame(own, slot % 70, 10 + slot // 70 * 27, *at)
            for own, at in zip(row, lanes, strict=True)
        ]
        for slot, row in enumerate(samples, first)
    ]
    return frames, np.ma.array(samples.swapaxes(1, 2).reshape(-1, len(lanes)), float, mask=False)


@pytest.mark.parametrize("name", NAMES)
def test_as_difx_reads_them(recordings, name, each_kernel):
    path, expected = recordings / f"codif/{name}.codif", np.load(recordings / f"codif/{name}.npz")
    with heard() as told, vlbio.open(path) as fh:
        if "group" in expected:
            fh = vlbio.open(path, group=expected["group"])
        data = fh.read().reshape(expected["data"].shape)
    assert len(told) == name.startswith("made")  # their fifth frame is flagged
    assert same_time(fh.start_time, Time(str(expected["start"])))
    rate = expected["samples_per_period"] / expected["period"]
    assert fh.sample_rate.to_value(u.Hz) == pytest.approx(rate, 1e-15)
    scale = 1 if "group" in expected else {4: 2.95, 8: 71, 16: 8}.get(fh.bps, 1)
    data = np.where(abs(data) == H, data / H * 3.3359, data) if fh.bps == 2 else data
    np.testing.assert_allclose(data / scale, expected["data"], 1e-6)


@pytest.mark.parametrize("name", NAMES)
def test_frames_and_copies_are_the_same_bytes(recordings, name, tmp_path):
    path, copy = recordings / f"codif/{name}.codif", io.BytesIO()
    with vlbio.open(path, "rb") as frames:
        for one in frames:
            CODIFFrame.fromdata(one.payload.data, one.header).tofile(copy)
    assert copy.getvalue() == path.read_bytes()
    with heard():
        vlbio.convert(path, tmp_path / "a.codif")
        assert_same(*(vlbio.open(one).read(masked=True) for one in (path, tmp_path / "a.codif")))
    assert (tmp_path / "a.codif").read_bytes()[:10] == path.read_bytes()[:10]


def test_groups_and_threads_with_damage_across_periods(each_strategy):
    frames, samples = stream(lanes=[(3, 1), (3, 9), (5, 1)])
    frames[9][1] = frames[10][1] = b""
    frames[80][0] = b"junk" + frames[80][0]
    frames[120][2] = frames[120][2][:5] + b"\x40" + frames[120][2][6:]  # a wild second
    samples[9 * 64 : 11 * 64, 1] = samples[120 * 64 : 121 * 64, 2] = np.ma.masked
    data, fh = read_all(b"".join(map(b"".join, frames)))
    assert (fh.coords["group"].tolist(), fh.coords["thread"].tolist()) == ([3, 5], [1, 9])
    assert_same(data.reshape(-1, 4)[:, :3], samples)
    assert data.mask[:, 1, 1].all()
    assert same_time(fh.start_time, T0 + 60 * 27 / 70 * u.s)


def test_a_terabyte_keeps_exact_times():
    """A frame lasts 27 / 70001 s, which is no whole number of nanoseconds."""

    def frame_at(i):
        later, number = divmod(i + 5, 70001)
        return frame(struct.pack("<i", i) * 2048, number, 10 + 27 * later, whole=70001 * 8192)

    fh = vlbio.open(file := Synthetic(nframe := 125_000_000, frame_at), dtype=np.int8)
    assert same_time(
        fh.stop_time,
        T0 + (nframe + 5) * 27 // 70001 * u.s + (nframe + 5) * 27 % 70001 / 70001 * u.s,
    )
    for i in 0, 70001, 98_765_432, nframe - 1:
        assert fh[i * 8192 : i * 8192 + 4].tobytes() == struct.pack("<i", i)
    assert file.count < 50e6


def test_other_streams_and_restarts_are_segments():
    first = [frame(bytes(64), i) for i in range(30)]
    for later in (
        [frame(bytes(64), i, secondary=1) for i in range(30)],
        [frame(bytes(64), i, 50) for i in range(30)],
    ):
        table = vlbio.segments(io.BytesIO(b"".join(first + later)))
        assert table["nsample"].tolist() == [1920, 1920]
    assert same_time(table["start_time"][1], T0 + 40 * u.s)


def test_blocks_with_spare_room(each_kernel):
    values = np.arange(-24, 24, dtype=np.int8).reshape(8, 6)
    raw = frame(np.pad(values, ((0, 0), (0, 2)), constant_values=99).tobytes(), nchan=3, whole=1600)
    data, fh = read_all(raw)
    np.testing.assert_array_equal(data, values.reshape(16, 3))
    assert written(data, like=fh) == raw.replace(b"cc", b"\0\0")


@pytest.mark.parametrize("bps", [1, 2, 3, 4, 8, 12, 16, 24, 32])
def test_what_we_write_has_the_codes_in_order(bps):
    codes = np.random.default_rng(0).integers(
        -1 << min(bps, 24) - 1, 1 << min(bps, 24) - 1, (64, 5)
    )
    values = {1: np.array([1, -1]), 2: np.array([1, H, -H, -1])}[bps][codes] if bps < 3 else codes
    raw = written(values, format="codif", time=T0, sample_rate=64 / 27 * u.Hz, nchan=5, bps=bps)
    codes = np.float32(codes).view(np.int32) if bps == 32 else codes
    bits = sum((code % (1 << bps)) << i * bps for i, code in enumerate(codes.ravel().tolist()))
    assert raw[64:] == bits.to_bytes(40 * bps, "little")
    assert struct.unpack("<IIBB4xH16xQ", raw[:40]) == (0, 10, 40, bps, 27, 64)
    np.testing.assert_array_equal(read_all(raw)[0], values)


@pytest.mark.parametrize(
    ("raw", "sign"),
    [
        (frame(bytes(64), representation=0), "says offset binary"),
        (frame(np.arange(-8, 8, dtype="<i4").tobytes(), bps=32), "look like integers"),
        (frame(b"\x69\x96\x5a\xa3" * 80, bps=2, whole=1280), "generateVDIF"),
    ],
    ids=["offset", "integers", "mislabelled"],
)
def test_a_doubtful_coding_is_told(raw, sign):
    with pytest.warns(vlbio.DataWarning, match=sign):
        vlbio.open(io.BytesIO(raw))
    assert vlbio.open(io.BytesIO(raw), encoding="twos_complement").format == "codif"


@pytest.mark.parametrize(
    ("word", "sync", "name"),
    [(10, 0xABADDEED, "before May 2019"), (11, 0xADEADBEE, "2019 to 2022")],
)
def test_older_headers_are_refused_by_name(word, sync, name):
    raw = bytes(4 * word) + struct.pack("<I", sync) + bytes(500)
    with pytest.raises(vlbio.FormatError, match=name):
        vlbio.open(io.BytesIO(raw * 4))


def test_a_format_string():
    raw = written(np.zeros((128, 2)), format="CODIF_64-70m27-2-8", time=T0)
    assert (len(raw), raw[14]) == (4 * 128, 27)
    assert vlbio.open(io.BytesIO(raw), format="CODIF/27/128/8").shape == (128, 2)
    with pytest.raises(ValueError, match="bps 4"):
        vlbio.open(io.BytesIO(raw), format="CODIF/27/128/4")


@pytest.mark.parametrize("name", ["SAMPLE_DAMAGED_VDIF", "SAMPLE_LBA", "SAMPLE_TBN"])
def test_other_formats_convert_without_loss(name, tmp_path):
    with heard():
        vlbio.convert(path := getattr(vlbio.data, name), tmp_path / "a.codif")
        fh, out = vlbio.open(path), vlbio.open(tmp_path / "a.codif")
        assert same_time(out.start_time, fh.start_time)
        assert_same(out.read(masked=True).reshape(fh.shape), fh.read(masked=True))


@pytest.mark.parametrize("how", [{"chan": [0, 1]}, {"chan": [5]}, {"merge_threads": True}])
def test_other_channels_keep_every_sample(how, tmp_path):
    codes = np.random.default_rng(0).integers(-128, 128, (7, 2, 64, 8), np.int8)
    frames = [
        frame(codes[i, group].tobytes(), 3 + i, group=group, nchan=8)
        for i in range(7)
        for group in (0, 1)
    ]
    vlbio.convert(io.BytesIO(b"".join(frames)), tmp_path / "a", **how)
    expected = codes.swapaxes(1, 2).reshape(-1, 2, 8)[..., how.get("chan", slice(None))]
    with vlbio.open(tmp_path / "a") as fh:
        np.testing.assert_array_equal(fh.read().ravel(), expected.ravel())


def test_samples_that_do_not_fill_their_last_byte(each_kernel, tmp_path):
    words = np.random.default_rng(0).integers(0, 1 << 60, (6, 4), np.uint64)
    raw = b"".join(
        frame(one.tobytes(), i, bps=2, nchan=3, whole=400) for i, one in enumerate(words)
    )
    codes = words[..., None] >> np.arange(0, 60, 2, dtype=np.uint64) & np.uint64(3)
    with vlbio.open(io.BytesIO(raw)) as fh:
        assert_same(data := fh.read(), np.array([1, H, -H, -1], "f4")[codes].reshape(-1, 3))
        assert written(data, like=fh) == raw
    vlbio.convert(io.BytesIO(raw), tmp_path / "a")
    assert (tmp_path / "a").read_bytes() == raw


def test_a_cut_keeps_the_metadata_of_each_frame(tmp_path):
    frames = [one[:44] + bytes([i + 1]) * 20 + one[64:] for i, (one,) in enumerate(stream(6)[0])]
    vlbio.convert(io.BytesIO(b"".join(frames)), tmp_path / "a", start=128)
    assert (tmp_path / "a").read_bytes() == b"".join(frames[2:])


def test_a_header_without_a_rate_keeps_its_blocks():
    header = vlbio.codif.CODIFHeader.fromvalues(nchan=1, bps=8, block_length=5)
    assert header.sample_rate == 0 * u.Hz
    with pytest.raises(ValueError, match="sample_rate must be"):
        written(np.ones(8000), format="codif", header0=header, time=T0)
    raw = written(np.ones(8000), format="codif", header0=header, time=T0, sample_rate=1 * u.MHz)
    assert CODIFFrame.fromfile(io.BytesIO(raw)).header["block_length"] == 5


@pytest.mark.filterwarnings("ignore::vlbio.DataWarning")
@pytest.mark.parametrize("output", [{"bps": 4}, {"samples_per_frame": 1600}, {}], ids=str)
def test_a_copy_with_other_frames_of_a_start_within_a_second(tmp_path, output):
    samples = np.random.default_rng(0).integers(-7, 8, (16000, 4))
    options = {"sample_rate": 1 * u.MHz, "nthread": 4, "samples_per_frame": 1000}
    with vlbio.open(tmp_path / "a.codif", "ws", time=T0 + 7 * u.ms, **options) as fw:
        fw.write(samples)
    vlbio.convert(tmp_path / "a.codif", tmp_path / "b.codif", output=output, lossy=True)
    with vlbio.open(tmp_path / "b.codif", verify=False) as fh:
        fh.seek(T0 + 8 * u.ms)
        assert np.corrcoef(fh.read(14000).ravel(), samples[1000:15000].ravel())[0, 1] > 0.9


@pytest.mark.filterwarnings("ignore:.*chose frames")
@pytest.mark.parametrize(("output", "station"), [({}, "Xx"), ({"station_id": 7}, 7)])
def test_the_station_goes_from_vdif_and_back(tmp_path, output, station):
    vlbio.convert(vlbio.data.SAMPLE_VDIF, tmp_path / "a.codif", output=output)
    assert read_all((tmp_path / "a.codif").read_bytes())[1].header0.station == station
    vlbio.convert(tmp_path / "a.codif", tmp_path / "b.vdif", output={"edv": 1})
    assert read_all((tmp_path / "b.vdif").read_bytes())[1].header0.station == station
