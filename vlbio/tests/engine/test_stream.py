"""The reader's and writer's interface."""

import gc
import io
import pickle
import socket
import subprocess
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from astropy import units as u
from astropy.time import Time, TimeDelta

import vlbio
from vlbio import DataWarning, FormatError

from ..helpers import (
    ONE_HEADER,
    RECIPES,
    T0,
    assert_same,
    join,
    read_all,
    recording,
    same_time,
    vdif_stream,
    written,
)

FRAMES, FLAT = vdif_stream(threads=[2, 5, 9], nchan=4)
DATA = FLAT.reshape(-1, 4, 3).transpose(0, 2, 1)  # 1600 samples at 640 Hz
RAW = join(FRAMES)


@pytest.fixture
def fh(tmp_path, each_strategy):
    (path := tmp_path / "no_extension").write_bytes(RAW)
    with vlbio.open(path) as reader:
        yield reader


def test_grid(fh):
    assert (fh.shape, fh.size, fh.ndim, fh.dtype) == ((1600, 3, 4), 19200, 3, np.float32)
    assert (fh.sample_shape.nthread, fh.sample_shape.nchan, fh.dims) == (
        3,
        4,
        ("time", "thread", "chan"),
    )
    assert (fh.bps, fh.complex_data, fh.samples_per_frame, fh.frequency) == (2, False, 64, None)
    assert same_time(fh.stop_time, T0 + 2.5 * u.s)
    assert "thread: 3" in repr(fh)


def test_seek_and_tell(fh):
    assert fh.seek(1 * u.s) == 640
    assert fh.seek(TimeDelta(-0.5, format="sec"), "current") == 320
    assert (fh.tell(), fh.tell(u.ms)) == (320, 500 * u.ms)
    assert same_time(fh.tell("time"), T0 + 0.5 * u.s)
    assert fh.seek(-10, 2) == 1590
    assert fh.seek((T0 + 2 * u.s).tai) == 1280
    for wrong, error in (
        (-1, ValueError),
        (1.5, TypeError),
        (T0 - 1 * u.s, ValueError),
        (1 * u.m, u.UnitsError),
    ):
        with pytest.raises(error):
            fh.seek(wrong)
    assert fh.offset == 1280


def test_read(fh):
    np.testing.assert_array_equal(fh.read(0.1 * u.s), DATA[:64])
    assert fh.read(0).shape == (0, 3, 4)
    with pytest.raises(EOFError):
        fh.read(1537)
    np.testing.assert_array_equal(fh.read(), DATA[64:])
    fh.close()
    with pytest.raises(ValueError, match="closed"):
        fh.read(0)


@pytest.mark.parametrize(
    "out", [np.empty((100, 3, 4), "f4"), np.empty((100, 3, 4)), np.empty((4, 3, 100), "f4").T]
)
def test_out(fh, out):
    fh.seek(7)
    assert fh.read(out=out) is out
    np.testing.assert_array_equal(out, DATA[7:107])
    for wrong in np.empty((5, 12), "f4"), np.empty((5, 3, 4), int):
        with pytest.raises(ValueError, match="out"):
            fh.read(out=wrong)


@pytest.mark.parametrize("piece", [12, 1 << 21])
@pytest.mark.parametrize(
    "item",
    [
        np.s_[5:200],
        np.s_[-1],
        np.s_[::7, 1],
        np.s_[300:5:-3, :, 2],
        np.s_[9:9],
        np.s_[..., 0],
        np.s_[:, [2, 0]],
        np.s_[:, [2, 0], [1, 3]],
        np.s_[3:90, ..., -1],
        np.s_[-9999:9999],
        np.s_[:, :0],
        np.s_[:, None, 1],
    ],
)
def test_slicing(fh, item, piece, monkeypatch):
    monkeypatch.setattr("vlbio.core.reading.reader._PIECE_NVALUE", piece)
    assert_same(fh[item], DATA[item])
    assert fh.tell() == 0


def test_slicing_by_time_and_from_threads(fh):
    np.testing.assert_array_equal(fh[T0 + 1 * u.s : 2 * u.s], DATA[640:1280])
    with pytest.raises(IndexError):
        fh[1600]
    with ThreadPoolExecutor(8) as pool:
        assert all(
            pool.map(lambda i: (fh[i : i + 99] == DATA[i : i + 99]).all(), range(0, 1500, 3))
        )


def test_chunks(fh):
    fh.seek(100)
    chunks = list(fh.chunks(600, overlap=100))
    assert [len(chunk) for chunk in chunks] == [600, 600, 500]
    np.testing.assert_array_equal(chunks[2], DATA[1100:])
    assert list(fh.chunks(10)) == []
    with pytest.raises(ValueError, match="overlap"):
        fh.chunks(5, 5)


@pytest.mark.usefixtures("each_strategy", "each_kernel")
@pytest.mark.parametrize(
    ("options", "expected", "dims"),
    [
        ({"thread": [9, 2]}, DATA[:, [2, 0]], ("thread", "chan")),
        ({"thread": 5}, DATA[:, 1], ("chan",)),
        ({"thread": 5, "chan": 3, "squeeze": False}, DATA[:, 1:2, 3:], ("thread", "chan")),
        ({"thread": 5, "subset": [3, 0]}, DATA[:, 1, [3, 0]], ("chan",)),
        ({"chan": range(1, 4), "subset": (slice(1), -1)}, DATA[:, :1, 3], ("thread",)),
        ({"subset": ([0, 2], [3, 1])}, DATA[:, [0, 2], [3, 1]], ("axis0",)),
    ],
)
def test_selection(options, expected, dims):
    found, fh = read_all(RAW, **options)
    assert_same(found, expected)
    assert fh.dims[1:] == dims


def test_bad_options():
    for options, error, message in [
        ({"thread": [2, 3]}, ValueError, "no thread 3; the file has 2, 5, 9"),
        ({"stand": 1}, TypeError, "unknown option 'stand'"),
        ({"subset": 7}, IndexError, "subset"),
        ({"verify": "maybe"}, ValueError, "verify"),
        ({"segment": 1}, ValueError, "no segment 1"),
        ({"workers": 0}, ValueError, "workers"),
        ({"fill_value": 1j}, ValueError, "fill_value"),
        ({"sample_rate": 640}, u.UnitsError, "unit of frequency"),
        ({"format": "wav"}, ValueError, "choose from"),
        ({"format": "drx"}, FormatError, "expected drx frames"),
        ({"mode": "a"}, ValueError, "mode"),
    ]:
        with pytest.raises(error, match=message):
            vlbio.open(io.BytesIO(RAW), **options)


def test_workers(monkeypatch):
    monkeypatch.setattr("vlbio.core.reading.reader._WORKER_NVALUE", 100)
    raw = join(FRAMES[:7] + FRAMES[9:])
    with pytest.warns(DataWarning, match="384 samples are missing") as caught:
        found = vlbio.open(io.BytesIO(raw), workers=5).read(masked=True)
    assert len(caught) == 1
    assert_same(found, read_all(raw, workers=1)[0])


def test_pickle(fh, monkeypatch, tmp_path):
    fh.seek(70)
    with open(fh.name, "rb") as file:
        from_object = pickle.dumps(vlbio.open(file, thread=9))
        assert not file.closed
    np.testing.assert_array_equal(pickle.loads(from_object).read(), DATA[:, 2])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fh)).read(), DATA[70:])
    assert pickle.loads(pickle.dumps(fh.sample_shape)).nchan == 4


@pytest.mark.parametrize("format", RECIPES)
class TestEveryFormat:
    def test_found_by_content_and_clean(self, format):
        clean = recording(format)
        info = vlbio.file_info(io.BytesIO(clean.raw), **clean.options)
        assert (info.format, info.readable, info.warnings) == (format, True, [])
        assert same_time(info.start_time, T0)
        assert vlbio.check(io.BytesIO(clean.raw), **clean.options).ok

    def test_kernels_agree(self, format, each_kernel):
        clean = recording(format)
        data, fh = read_all(clean.raw, squeeze=False, **clean.options)
        assert_same(data, clean.data)
        assert written(data, like=fh) == clean.raw

    def test_any_pieces_write_the_same(self, format):
        clean = recording(format)
        with vlbio.open(buffer := io.BytesIO(), "ws", like=clean.reader) as fw:
            for piece in np.split(
                clean.data, np.sort(np.random.default_rng(0).integers(0, len(clean.data), 9))
            ):
                fw.write(piece)
            assert fw.tell() == len(clean.data)
        assert buffer.getvalue() == clean.raw

    def test_frames_round_trip(self, format):
        clean = recording(format)
        with vlbio.open(io.BytesIO(clean.raw), "rb", **clean.options) as frames:
            first = frames.read_frame()
            with vlbio.open(buffer := io.BytesIO(), "wb", format) as out:
                for frame in first, *frames:
                    out.write_frame(frame)
        assert buffer.getvalue() == clean.raw
        assert same_time(first.header.time, T0)
        assert type(first).fromdata(first.data, first.header) == first
        assert pickle.loads(pickle.dumps(first.header)) == first.header

    def test_a_label_on_each_axis(self, format):
        clean = recording(format)
        for number, (axis, labels) in enumerate(clean.reader.coords.items(), 1):
            chosen = sorted({len(labels) - 1, 0, len(labels) // 2}, reverse=True)
            found, fh = read_all(
                clean.raw, squeeze=False, **{axis: labels[chosen].tolist()}, **clean.options
            )
            assert_same(found, clean.data.take(chosen, number))
            np.testing.assert_array_equal(fh.coords[axis], labels[chosen])
            if fh.frequency is not None:
                everywhere = np.broadcast_to(
                    clean.reader.frequency.value, clean.reader.sample_shape
                )
                np.testing.assert_array_equal(
                    np.broadcast_to(fh.frequency.value, fh.sample_shape),
                    everywhere.take(chosen, number - 1),
                )

    def test_series_with_a_gap(self, format, tmp_path):
        clean = recording(format)
        step = len(clean.data) // 32
        header_nbytes = clean.reader.header0.nbytes if format in ONE_HEADER else 0
        size = (len(clean.raw) - header_nbytes) // 4 + header_nbytes
        with vlbio.open(tmp_path / "part{file_nr}", "ws", like=clean.reader, file_size=size) as fw:
            fw.write(clean.data[: 10 * step])
            fw.seek(3 * step, "current")
            fw.write(clean.data[13 * step :])
        sizes = [path.stat().st_size for path in tmp_path.iterdir()]
        assert len(sizes) > 2
        assert max(sizes) <= size
        expected = clean.data.copy()
        expected[10 * step : 13 * step] = np.ma.masked
        with (
            pytest.warns(DataWarning, match="missing"),
            vlbio.open(tmp_path / "part*", squeeze=False, **clean.options) as fh,
        ):
            assert_same(fh.read(masked=True), expected)
        assert set(vlbio.check(tmp_path / "part*", **clean.options).gaps["nsample"]) == {3 * step}


class TestWriter:
    like = read_all(RAW)[1]

    def test_invalid_samples_flag_their_frames(self):
        data = np.ma.array(DATA[:256], mask=False)
        data[70, 1, 2] = np.ma.masked
        with (
            pytest.warns(DataWarning, match="255 values that are good"),
            vlbio.open(buffer := io.BytesIO(), "ws", like=self.like) as fw,
        ):
            fw.write(data)
            fw.write(DATA[256:320], valid=False)
            fw.write(DATA[320:])
        expected = np.ma.array(DATA, mask=False)
        expected[64:128, 1] = expected[256:320] = np.ma.masked
        with pytest.warns(DataWarning, match="flagged"):
            assert_same(vlbio.open(buffer).read(masked=True), expected)
        assert len(buffer.getvalue()) == len(RAW)

    def test_partial_last_frame(self):
        with pytest.warns(DataWarning, match="padded and flagged"):
            found = read_all(written(DATA[:1000], like=self.like))[0]
        assert found.mask.any(axis=(1, 2)).tolist() == [False] * 960 + [True] * 64

    def test_seek_into_a_frame(self):
        with (
            pytest.warns(DataWarning, match="share frames"),
            vlbio.open(buffer := io.BytesIO(), "ws", like=self.like) as fw,
        ):
            fw.write(DATA[:70])
            assert fw.seek(T0 + 0.5 * u.s + 1.5625 * u.ms) == 321
            with pytest.raises(ValueError, match="back"):
                fw.seek(0)
            fw.write(DATA[321:])
        expected = np.ma.array(DATA, mask=False)
        expected[64:384] = np.ma.masked
        assert_same(read_all(buffer.getvalue())[0], expected)

    def test_clipping_and_nan(self):
        data = np.zeros((3 * 4096, 2, 2), "c8")
        data[0, 0, 0], data[1, 0, 0], data[4096:8192, 1, 1] = 100 - 9j, np.nan, np.nan
        with pytest.warns(DataWarning, match="2 values clipped.*4097 NaN"):
            found = read_all(written(data, format="drx", time=T0, decimation=10))[0]
        assert found[:2, 0, 0].tolist() == [7 - 8j, 0]
        np.testing.assert_array_equal(found.mask[2:], np.isnan(data[2:]))

    def test_wrong_data(self):
        with vlbio.open(io.BytesIO(), "ws", like=self.like) as fw:
            for wrong in DATA.transpose(0, 2, 1), DATA * 1j, DATA[0], DATA.astype(str):
                with pytest.raises(ValueError, match="shape|cannot write"):
                    fw.write(wrong)
            assert fw.tell() == 0

    def test_never_over_the_file_being_read(self, fh):
        with pytest.raises(ValueError, match="overwrite"):
            vlbio.open(fh.name, "ws", like=fh)
        np.testing.assert_array_equal(fh.read(), DATA)


def test_no_network(monkeypatch):
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("connected"))
    # A change of time scale is what makes astropy look for a newer table of leap seconds.
    monkeypatch.setattr(Time, "_set_scale", lambda *_: pytest.fail("changed the time scale"))
    with vlbio.open(vlbio.data.SAMPLE_VDIF) as fh:
        assert fh.seek(Time("2024-03-01T12:00:00.001")) == 32000
        assert same_time(fh.header0.time, fh.start_time)
    assert not vlbio.check(vlbio.data.SAMPLE_DAMAGED_VDIF).ok


def test_only_astropy_and_numpy_are_needed():
    code = """
import sys
for name in "matplotlib", "dask", "xarray", "fsspec", "vlbio.codecs._kernels":
    sys.modules[name] = None
import vlbio
fh = vlbio.open(vlbio.data.SAMPLE_VDIF)
print(vlbio.kernels(), fh.read().shape)
for call in fh.plot, fh.to_dask, fh.to_xarray, lambda: vlbio.open("memory://x"):
    try:
        call()
    except ImportError as error:
        print(str(error).split()[-1])
"""
    found = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout
    assert found.split("\n")[:5] == [
        "numpy (80000, 8)",
        "vlbio[plot]",
        "vlbio[dask]",
        "vlbio[xarray]",
        "vlbio[remote]",
    ]


def test_a_template_that_the_extension_belies_is_told(tmp_path):
    with vlbio.open(vlbio.data.SAMPLE_LBA) as fh:
        with pytest.warns(vlbio.DataWarning, match="written as lba.*stands for vdif"):
            vlbio.open(tmp_path / "a.vdif", "ws", like=fh).close()
        for name, format in ("a.vdif", "lba"), ("a.raw", None), ("a.lba", None):
            vlbio.open(tmp_path / name, "ws", format, like=fh).close()


@pytest.mark.usefixtures("each_strategy")
@pytest.mark.parametrize("format", RECIPES)
def test_a_reader_that_is_dropped_lets_go_of_its_file_at_once(format):
    clean = recording(format)
    file = io.BytesIO(clean.raw)
    held = weakref.ref(file)
    gc.disable()  # a loop over many files can run out of descriptors before it collects
    try:
        vlbio.open(file, format=format, verify=False, **clean.options).read(1)
        del file
        assert held() is None
    finally:
        gc.enable()
