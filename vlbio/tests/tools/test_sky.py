"""What the file does not say: the sky, a clock's offset, and what is still being recorded."""

import io
import os
import pickle

import numpy as np
import pytest
from astropy import units as u

import vlbio
from vlbio.data import SAMPLE_DRX, SAMPLE_LBA, SAMPLE_VDIF

from ..helpers import (
    ONE_HEADER,
    RECIPES,
    T0,
    assert_same,
    join,
    lba_file,
    recording,
    same_time,
    vdif_stream,
)
from ..virtual import TERABYTE, Recording, Stretch, heard

EDGES = (8392 + 16 * np.arange(8)) * u.MHz
SKY = {"frequency": EDGES, "sideband": list("ULULULUL"), "polarization": list("RRLLRRLL")}
RELABELS = pytest.mark.filterwarnings("ignore:.*contradicts the file:vlbio.DataWarning")
"""For tests that override a file's sky; that warning has tests of its own."""


class TestOptions:
    def test_they_follow_selection(self):
        with vlbio.open(SAMPLE_VDIF, thread=[5, 2, 0], subset=slice(2), **SKY) as fh:
            assert fh.frequency.to_value(u.MHz).tolist() == [8472, 8424]
            assert (fh.sideband.tolist(), fh.polarization.tolist()) == ([-1, 1], ["R", "L"])

    @pytest.mark.parametrize("format", RECIPES)
    @RELABELS
    def test_every_format(self, format):
        clean = recording(format)
        frequency = np.arange(clean.data[0].size).reshape(clean.data.shape[1:]) * u.MHz
        for given in frequency, frequency.ravel(), frequency.squeeze():
            fh = vlbio.open(io.BytesIO(clean.raw), frequency=given, sideband=-1, **clean.options)
            assert (fh.frequency == frequency.squeeze()).all()
            assert fh.sideband == -1

    @RELABELS
    def test_a_flat_list_goes_along_the_axis_that_it_can_describe(self):
        with vlbio.open(
            SAMPLE_DRX, frequency=[1 * u.GHz, 2 * u.GHz], polarization=["R", "L"]
        ) as fh:
            assert fh.frequency.to_value(u.GHz).tolist() == [[1], [2]]
            assert fh.polarization.tolist() == ["R", "L"]

    def test_or_says_that_there_are_two(self):
        file = io.BytesIO(join(vdif_stream(nchan=2)[0]))
        with pytest.warns(vlbio.DataWarning, match="fits the axes thread and chan"):
            assert vlbio.open(file, sideband=[1, -1]).sideband.shape == (2,)
        assert vlbio.open(file, sideband=[[1], [-1]]).sideband.shape == (2, 1)

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"frequency": EDGES[:2], "thread": [0, 1]}, "before any selection"),
            ({"frequency": 8400}, "unit of frequency"),
            ({"sideband": 0}, "takes .1"),
            ({"polarization": 1}, "names"),
            ({"polarization": "RLRLRLRL"}, "one name"),
            ({"time_offset": 1}, "duration"),
            ({"time_offset": np.nan * u.s}, "duration"),
        ],
    )
    def test_refusals(self, options, message):
        with pytest.raises(ValueError, match=message):
            vlbio.open(SAMPLE_VDIF, **options)

    def test_frames_are_as_they_are(self):
        with pytest.raises(TypeError, match="time_offset= is for streams"):
            vlbio.open(SAMPLE_VDIF, "rb", time_offset=1 * u.s)

    def test_they_reach_a_writer_of_another_format(self):
        with vlbio.open(SAMPLE_VDIF, thread=[5, 2], **SKY) as fh:
            with vlbio.open(file := io.BytesIO(), "ws", "lba", like=fh) as fw:
                fw.write(fh.read())
            again = vlbio.open(file)
            for key in SKY:
                assert (getattr(again, key) == getattr(fh, key)).all()

    @pytest.mark.parametrize("format", ["dada", "guppi", "lba", "drx", "tbn", "drspec"])
    @RELABELS
    def test_and_of_the_same(self, format):
        clean = recording(format)
        known = vlbio.open(io.BytesIO(clean.raw)).frequency
        frequency = (
            {"guppi": np.arange(4) * u.kHz}.get(format, 0 * u.Hz)
            if known is None or format == "guppi"
            else known
        )
        fh = vlbio.open(io.BytesIO(clean.raw), frequency=frequency + 11 * u.MHz, sideband=1)
        with vlbio.open(file := io.BytesIO(), "ws", like=fh) as fw:
            fw.write(fh.read())
        assert u.allclose(vlbio.open(file).frequency, fh.frequency, atol=0.1 * u.Hz)

    @pytest.mark.parametrize(
        ("format", "sky", "message"),
        [
            ("drx", {"sideband": -1}, "own sideband"),
            ("tbn", {"polarization": ["R", "L"]}, "own polarization"),
            *((name, {"frequency": 1 * u.GHz}, "own frequency") for name in ("tbw", "tbx", "cor")),
            ("dada", {"polarization": ["R", "L"]}, "these are R, L"),
        ],
    )
    def test_or_it_says_that_they_are_lost(self, format, sky, message):
        with heard() as told:
            fh = vlbio.open(io.BytesIO(recording(format).raw), **sky)
            vlbio.open(io.BytesIO(), "ws", like=fh).close()
        assert any(message in text for text in told)

    def test_a_reader_is_no_file(self, tmp_path):
        with pytest.raises(TypeError, match="open stream"):
            vlbio.convert(vlbio.open(SAMPLE_VDIF), tmp_path / "a")

    def test_and_xarray_and_plots(self):
        pytest.importorskip("xarray"), pytest.importorskip("matplotlib")
        with vlbio.open(SAMPLE_VDIF, **SKY) as fh:
            assert fh.to_xarray().sel(thread=1).frequency == 8408e6
            assert fh.plot(ntime=4).get_axes()[0].lines[1].get_xdata().max() == pytest.approx(8408)

    def test_and_baseband_tasks(self):
        channelize = pytest.importorskip("baseband_tasks.channelize")
        with vlbio.open(SAMPLE_VDIF, **SKY) as fh:
            assert channelize.Channelize(fh, 32).frequency[1, :2].value.tolist() == [8393, 8407]


class TestTimeOffset:
    @pytest.mark.parametrize("format", RECIPES)
    def test_every_time_has_it(self, format, tmp_path):
        clean, offset = recording(format), -3 * u.s
        options = {"time_offset": offset, **clean.options}
        fh = vlbio.open(io.BytesIO(clean.raw), **options)
        assert same_time(fh.start_time, T0 + offset)
        assert fh.seek(T0 + offset) == 0
        assert same_time(
            vlbio.segments(io.BytesIO(clean.raw), **options)["start_time"][0], T0 + offset
        )
        with heard():
            vlbio.convert(io.BytesIO(clean.raw), tmp_path / "out", **options)
        with vlbio.open(tmp_path / "out", squeeze=False, **clean.options) as moved:
            assert same_time(moved.start_time, T0 + offset)
            assert_same(moved.read(masked=True), clean.data)

    def test_to_a_nanosecond_and_in_a_report(self):
        damaged = vlbio.data.SAMPLE_DAMAGED_VDIF
        gaps = (vlbio.check(damaged, time_offset=dt).gaps for dt in (None, 86400 * u.s + 7 * u.ns))
        before, after = (table["start_time"][0] for table in gaps)
        assert same_time(after, before + 1 * u.day + 7 * u.ns, 1e-10)

    @pytest.mark.parametrize("name", [SAMPLE_VDIF, SAMPLE_LBA, SAMPLE_DRX])
    def test_a_conversion_keeps_it_or_refuses(self, name, tmp_path):
        with heard():
            vlbio.convert(name, tmp_path / "out", time_offset=250 * u.us)
        with vlbio.open(name, time_offset=250 * u.us) as fh, vlbio.open(tmp_path / "out") as out:
            out.seek(fh.start_time)
            assert_same(out.read(1000), fh.read(1000))
        with pytest.raises(ValueError, match="cannot keep the times"):
            vlbio.convert(SAMPLE_VDIF, tmp_path / "other", time_offset=7 * u.ns)


class TestRefresh:
    @pytest.mark.parametrize("given", ["path", "file", "object"])
    @pytest.mark.parametrize("format", RECIPES)
    def test_every_format(self, tmp_path, format, given):
        clean, path = recording(format), tmp_path / "growing"
        cut = len(clean.raw) - len(clean.raw) // (40 if format in ONE_HEADER else 3) - 1
        path.write_bytes(clean.raw[:cut])
        with open(path, "r+b") as file, open(path, "ab", buffering=0) as recorder:
            name = {"path": path, "file": file, "object": io.BytesIO(clean.raw[:cut])}[given]
            with vlbio.open(name, squeeze=False, verify=False, **clean.options) as fh:
                first, stop_time = fh.read(5, masked=True), fh.stop_time
                assert fh.refresh() == fh.shape[0] < len(clean.data)
                if given == "object":
                    name.seek(0, 2)
                (name if given == "object" else recorder).write(clean.raw[cut:])
                assert (fh.refresh(), fh.tell()) == (len(clean.data), 5)
                assert fh.stop_time > stop_time
                assert_same(np.ma.concatenate([first, fh.read(masked=True)]), clean.data)

    def test_new_files_of_a_glob_from_another_folder(self, tmp_path, monkeypatch):
        frames, samples = vdif_stream(60)
        (tmp_path / "scan.0.vdif").write_bytes(join(frames[:30]))
        monkeypatch.chdir(tmp_path)
        with vlbio.open("scan.*.vdif", thread=1) as fh:
            os.chdir(tmp_path.parent)
            (tmp_path / "scan.1.vdif").write_bytes(join(frames[30:]))
            with pickle.loads(pickle.dumps(fh)) as other:
                assert fh.refresh() == other.refresh() == len(samples)
            assert_same(fh.read(), samples[:, 1])

    def test_a_terabyte_is_not_read_again(self):
        fh = vlbio.open(file := Recording(stretch := Stretch(0, TERABYTE // 2)))
        stretch.nround += 5000
        file.ends, file.nbytes_read = np.array([stretch.nbytes]), 0
        fh.refresh()
        assert file.nbytes_read < 2e6
        file.assert_read_right(fh)

    def test_what_would_change_the_samples_is_refused(self):
        frames, samples = vdif_stream(60)
        fh = vlbio.open(file := io.BytesIO(join(row[0] for row in frames)))
        file.seek(0, 2)
        file.write(join(row[1] for row in frames))
        with pytest.raises(vlbio.FormatError, match="other labels along thread; open it again"):
            fh.refresh()
        assert_same(fh.read(), samples[:, 0])

    def test_as_is_a_file_that_was_replaced(self, tmp_path):
        (path := tmp_path / "a.lba").write_bytes(lba_file(bytes(400)))
        with vlbio.open(path) as fh:
            path.write_bytes(lba_file(b"\x01" * 800))
            with pytest.raises(OSError, match="replaced"):
                fh.refresh()

    def test_only_news_is_told(self):
        fh = vlbio.open(file := io.BytesIO(join(vdif_stream(30)[0])))
        with heard() as told:
            for first in 30, 60:
                file.seek(0, 2)
                file.write(join(vdif_stream(30, first=first, station=7)[0]))
                assert fh.refresh() == 30 * 256
        assert ["2 segments" in text for text in told] == [True]


@pytest.mark.parametrize(("count", "overlap"), [(7, 0), (8, 7), (100, 0), (5, 2), (200, 150)])
@pytest.mark.parametrize("start", [0, 93, 100, 150])
def test_chunks_have_a_length(start, count, overlap):
    fh = vlbio.open(io.BytesIO(lba_file(bytes(100))))
    fh.seek(start)
    chunks = fh.chunks(count, overlap)
    lengths = [len(chunks), *(len(chunks) for _ in chunks)]
    assert lengths == list(range(len(lengths)))[::-1]
