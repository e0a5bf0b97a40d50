"""Scripts for baseband, run on it and on vlbio.compat; and what packages built on it expect."""

import io
import pickle
import warnings

import numpy as np
import pytest
from astropy import units as u
from astropy.time import Time

import vlbio
from vlbio import compat
from vlbio.compat.helpers import sequentialfile
from vlbio.data import SAMPLE_DRX, SAMPLE_VDIF

from ..formats.test_gsb import line, phased
from ..helpers import RECIPES, T0, assert_same, recording, same_time
from ..virtual import heard


@pytest.fixture
def data():
    return pytest.importorskip("baseband.data")


@pytest.fixture
def alike(data, tmp_path):
    """Run a script on both packages, and compare what it yields."""

    def run(script):
        import baseband.dada
        import baseband.gsb
        import baseband.guppi
        import baseband.mark4
        import baseband.mark5b
        import baseband.vdif

        results = []
        for package in baseband, compat:
            (folder := tmp_path / package.__name__).mkdir()
            results.append(list(script(package, folder)))
        assert results[0]
        for theirs, ours in zip(*results, strict=True):
            np.testing.assert_array_equal(ours, theirs)

    return run


def samples(data):
    return {
        "vdif": (data.SAMPLE_VDIF, {}),
        "mark4": (data.SAMPLE_MARK4, {"decade": 2010}),
        "mark5b": (data.SAMPLE_MARK5B, {"kday": 56000, "nchan": 8}),
        "dada": (data.SAMPLE_DADA, {}),
        "guppi": (data.SAMPLE_PUPPI, {}),
    }


@pytest.mark.parametrize("format", ["vdif", "mark4", "mark5b"])
def test_finding_headers(alike, data, format):
    name, options = samples(data)[format]

    def script(package, _):
        with getattr(package, format).open(name, "rb", **options) as fh:
            header = fh.find_header()
            for position, forward in (3000, True), (21000, False), (header.frame_nbytes, True):
                fh.seek(position)
                yield fh.locate_frames(header, forward=forward)
                yield fh.find_header(header, forward=forward).time.mjd, fh.tell()
            yield fh.get_frame_rate().to_value(u.Hz)

    alike(script)


@pytest.mark.parametrize("format", ["vdif", "mark4", "mark5b", "dada", "guppi"])
def test_editing_a_frame(alike, data, format):
    name, options = samples(data)[format]

    def script(package, folder):
        module = getattr(package, format)
        with module.open(name, "rb", **options) as fh:
            if format == "mark4":
                fh.determine_ntrack()
                options["ntrack"] = fh.ntrack
            frame = fh.read_frame(verify=False)
            frame = frame.fromdata(
                frame.data, frame.header.copy(), **{"bps": 2} if format == "mark5b" else {}
            )
        frame[700:900:3] = -frame[700:900:3]
        yield frame.payload.words.view("u1")
        yield frame.size, frame.ndim, *frame.sample_shape, frame.payload.bps
        with module.open(str(folder / "a"), "wb") as fw:
            fw.write_frame(frame)
        with module.open(str(folder / "a"), "rb", **options) as fh:
            yield fh.read_frame().data

    alike(script)


def test_headers_from_keys_and_values(alike, data):
    def script(package, _):
        with open(data.SAMPLE_VDIF, "rb") as file:
            header = package.vdif.VDIFHeader.fromfile(file)
        other = package.vdif.VDIFHeader.fromkeys(**header)
        other.time = header.time + 1.3 * u.ms
        yield other.words, package.vdif.VDIFHeader(header.words).words
        yield header.ref_time.mjd, *header.sample_shape
        for shape in {"ntrack": 32, "fanout": 4, "nsb": 2}, {"ntrack": 64, "fanout": 4, "nsb": 1}:
            package.mark4.Mark4Header.fromvalues(**shape, bps=2, time=T0).tofile(
                file := io.BytesIO()
            )
            yield file.getvalue()
        for format in "dada", "guppi":
            with package.open(samples(data)[format][0]) as fh:
                yield fh.header0.sideband, *fh.header0.sample_shape

    alike(script)


def test_a_series_that_is_cut_at_any_byte(alike, data):
    def script(package, folder):
        from importlib import import_module

        sf = import_module(f"{package.__name__}.helpers.sequentialfile")
        with package.open(data.SAMPLE_VDIF, nchan=8, ref_time=Time("2014-01-01")) as fh:
            names = sf.FileNameSequencer(str(folder / "{edv}.{file_nr}"), fh.header0)
            with package.vdif.open(
                names, "ws", header0=fh.header0, nthread=8, file_size=30001
            ) as fw:
                fw.write(fh.read())
        yield len(names), *(path.stat().st_size for path in sorted(folder.iterdir()))
        with package.open(names) as fh, sf.open(names) as file:
            yield fh.read()
            file.seek(29990)
            yield file.read(30), file.file_nr

    alike(script)


def test_a_writers_time_is_rounded_to_a_frame(alike):
    def script(package, folder):
        options = {"edv": 1, "bps": 8, "samples_per_frame": 16, "sample_rate": 16 * u.kHz}
        with package.vdif.open(str(folder / "a"), "ws", time=T0 + 2.7 * u.ms, **options) as fw:
            yield round((fw.start_time - T0).to_value(u.ns))

    alike(script)


def test_new_vdif_is_legacy_unless_told(alike):
    def script(package, folder):
        options = {"time": T0, "sample_rate": 1 * u.MHz, "samples_per_frame": 4000}
        options |= {"nchan": 1, "bps": 2, "complex_data": False}
        yield package.vdif.VDIFHeader.fromvalues(**options).nbytes
        with package.vdif.open(str(folder / "a"), "ws", **options) as fw:
            fw.write(np.ones(8000))
        yield (folder / "a").stat().st_size

    alike(script)


def test_a_gsb_payload_of_two_real_polarizations(alike):
    data = np.arange(128, dtype="f4").reshape(16, 2, 4)
    alike(lambda package, _: package.gsb.GSBPayload.fromdata(data, bps=8).data)


def test_gsb_timestamps_and_payloads(alike, data):
    def script(package, _):
        with package.gsb.open(data.SAMPLE_GSB_PHASED_HEADER, "rt") as fh:
            header = fh.read_timestamp()
            yield header["seq_nr"], header.pc_time.mjd, fh.get_frame_rate().round(9).value
        with package.gsb.open(data.SAMPLE_GSB_RAWDUMP, "rb", payload_nbytes=4096) as fh:
            yield fh.read_payload().data

    alike(script)


def test_keywords_that_are_not_needed_must_fit():
    assert compat.open(SAMPLE_VDIF, nchan=8, decade=2020, kday=60000).sample_shape == (8,)
    for wrong in {"nchan": 4}, {"decade": 2010}, {"ref_time": Time("2001-01-01")}:
        with pytest.raises(ValueError, match="inconsistent"):
            compat.open(SAMPLE_VDIF, **wrong)


def test_our_own_tools_take_its_readers():
    with compat.open(SAMPLE_VDIF) as fh, pickle.loads(pickle.dumps(fh)) as other:
        assert not hasattr(other, "polarization")
        assert len(vlbio.stats(fh)) == 8
        assert "thread" in repr(fh)
        for options in {"like": fh}, {"header0": fh.header0, "nthread": 8}:
            with vlbio.open(file := io.BytesIO(), "ws", **options) as fw:
                fw.write(fh[:])
            assert_same(vlbio.open(file).read(), other[:])


def test_a_sequential_file_maps_and_pickles(tmp_path):
    names = [tmp_path / name for name in "abc"]
    with sequentialfile.open(names, "w+b", file_size=10) as file:
        file.write(b"0123456789abcd")
        file.memmap(shape=6)[:] = list(b"efghij")
        file.write(b"k")
        with pytest.raises(OSError, match="no name for file 3"):
            file.write(bytes(10))
    with sequentialfile.open(names) as file:
        assert bytes(file.memmap(offset=12, shape=3)) == b"cde"
        with pickle.loads(pickle.dumps(file)) as other:
            assert other.read(6) == b"fghijk"


@pytest.mark.parametrize("format", RECIPES)
def test_baseband_tasks_take_every_format(format):
    clean = recording(format, 128)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vlbio.DataWarning)  # Mark 4's masks
        fh = compat.open(io.BytesIO(clean.raw), squeeze=False, **clean.options)
    assert_tasks_work(fh, clean.data.filled(0))


def test_baseband_tasks_take_gsb():
    options, samples = phased(32)
    timestamps = io.BytesIO("\n".join(map(line, range(32))).encode())
    assert_tasks_work(compat.open(timestamps, **options), samples.filled(0))


def assert_tasks_work(fh, values):
    pytest.importorskip("baseband_tasks")
    from baseband_tasks import channelize, dispersion, functions, integration, shaping

    np.testing.assert_allclose(functions.Square(fh).read(8), abs(values[:8]) ** 2, 1e-5)
    assert_same(shaping.Reshape(fh, (values[0].size,)).read(8), values[:8].reshape(8, -1))
    transform = np.fft.fft if fh.complex_data else np.fft.rfft
    np.testing.assert_allclose(
        channelize.Channelize(fh, 16).read(1)[0], transform(values[:16], axis=0), atol=1e-3
    )
    sky = {"frequency": 1 * u.GHz, "sideband": 1}
    delayed = dispersion.Dedisperse(fh, 1e-9 * u.pc / u.cm**3, samples_per_frame=16, **sky)
    assert delayed.read(4).shape == (4, *fh.sample_shape)
    period = 4 / fh.sample_rate
    folded = integration.Fold(
        fh, 4, lambda t: ((t - fh.start_time) / period).to(u.one) * u.cycle + 0.1 * u.cycle, step=64
    )
    np.testing.assert_allclose(
        folded.read(1)[0], values[:64].reshape(16, 4, *fh.sample_shape).mean(0), atol=1e-4
    )


def test_pulsarbats_readers(recordings, monkeypatch):
    readers = pytest.importorskip("pulsarbat").readers
    guppi, stokes = (
        sorted(map(str, recordings.glob("wild/fake.*.raw"))),
        str(recordings / "wild/stokes_ef.dada"),
    )

    def signals():
        return readers.GUPPIRawReader(guppi).read(5, 9000), readers.DADAStokesReader(stokes).read(
            1, 9
        )

    expected = signals()
    monkeypatch.setattr(readers._baseband_readers, "baseband", compat)
    for ours, theirs in zip(signals(), expected, strict=True):
        np.testing.assert_array_equal(ours.data, theirs.data)
        assert (ours.channel_freqs == theirs.channel_freqs).all()
        assert same_time(ours.start_time, theirs.start_time)


class TestOurOwnClasses:
    @pytest.mark.parametrize("format", RECIPES)
    def test_frames_can_be_edited(self, format):
        clean = recording(format)
        with vlbio.open(io.BytesIO(clean.raw), "rb", **clean.options) as frames:
            frame = frames.read_frame(verify=format == "srt")
        expected, before = frame.data, frame.payload.words.copy()
        assert (frame.size, frame.sample_shape) == (
            expected.size,
            frame.payload.shape[frame.payload.has_time_axis :],
        )
        frame[...] = expected = np.roll(expected, 1, axis=-1 if expected.shape[-1] > 1 else 0)
        assert (frame.payload.words != before).any()
        np.testing.assert_allclose(frame.data, expected, 1e-6)

    def test_a_field_of_a_frame(self):
        frames = vlbio.open(SAMPLE_DRX, "rb")
        frame = frames.read_frame()
        frame["sync_word"] = 0
        frame.tofile(file := io.BytesIO())
        assert vlbio.open(file, "rb", "drx").read_frame(verify=False) == frame
        with pytest.raises(EOFError):
            vlbio.open(file, "rb", "drx").read_frame()

    @pytest.mark.parametrize("format", ["vdif", "dada", "guppi", "codif"])
    def test_like_a_task(self, format, tmp_path):
        functions = pytest.importorskip("baseband_tasks.base")
        (path := tmp_path / "a").write_bytes(recording("dada").raw)
        with vlbio.open(path, frequency=1 * u.GHz, sideband=1, polarization=["X", "Y"]) as fh:
            task, size = functions.Task(fh, np.conj), {"samples_per_frame": 800, "bps": 8}
            levels = {"levels": np.arange(256) - 128} if format == "vdif" else {}
            with (
                heard(),
                vlbio.open(file := io.BytesIO(), "ws", format, like=task, **size, **levels) as fw,
            ):
                fw.write(task.read())
            with pytest.raises(ValueError, match="is the input"):
                vlbio.open(path, "ws", format, like=task)
            copy = vlbio.open(file, sample_rate=fh.sample_rate, **levels)
            assert_same(copy.read(), fh[:].conj())
        assert same_time(copy.start_time, T0)
        if format in ("dada", "guppi"):
            assert (copy.frequency, copy.polarization.tolist()) == (1 * u.GHz, ["X", "Y"])

    @pytest.mark.parametrize(
        ("name", "options", "cause"),
        [
            ("nowhere", {}, "nowhere: No such file"),
            (7, {}, "expected a path"),
            (SAMPLE_VDIF, {"kday": 0}, "unknown option"),
            (SAMPLE_VDIF, {"sample_rate": "fast"}, "sample_rate"),
            (SAMPLE_VDIF, {"format": "fits"}, "no format"),
        ],
    )
    def test_file_info_never_raises(self, name, options, cause):
        info = vlbio.file_info(name, **options)
        assert not info.readable
        assert cause in info.errors[0]
        assert cause in repr(info)

    def test_a_path_that_has_methods_for_reading(self, tmpdir):
        with vlbio.open(SAMPLE_VDIF) as fh, vlbio.open(tmpdir / "a", "ws", like=fh) as fw:
            fw.write(fh.read())
        assert vlbio.open(tmpdir / "a").shape == fh.shape


@pytest.mark.parametrize("no", [False, np.False_, 0])
def test_an_invalid_mark5b_frame_is_stored_as_fill(no):
    frame = compat.mark5b.Mark5BFrame.fromdata(np.ones((5000, 8), "f4"), time=T0, valid=no)
    frame.tofile(file := io.BytesIO())
    assert file.getvalue()[16:] == bytes.fromhex("44332211") * 2500
