"""Files that grow or are replaced under a reader, and writers that are stopped half way."""

import io
import os
import pickle
import types
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u

import vlbio
from vlbio import DataWarning, FormatError
from vlbio.core.storage import series

from ..helpers import T0, assert_same, join, vdif_frame, vdif_stream
from ..virtual import heard

FRAMES, DATA = vdif_stream(600)
RAW = join(FRAMES)


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def cut_into(nfile):
    nbytes = len(RAW) // nfile
    for number in range(nfile):
        Path(f"s.{number}").write_bytes(RAW[number * nbytes :][:nbytes])
        os.utime(f"s.{number}", (0, 0))


def with_other_samples(raw):
    frames = np.frombuffer(raw, np.uint8).reshape(-1, len(vdif_frame(bytes(64)))).copy()
    frames[:, 32:] ^= 0xFF
    return frames.tobytes()


def write_gsb(value, nframe=4):
    with vlbio.open("s.timestamp", "ws", raw="s.dat", time=T0, payload_nbytes=4096) as fw:
        fw.write(np.full(nframe * 8192, value, "f4"))


class TestRefresh:
    @pytest.mark.parametrize("how", ["renamed over", "rewritten", "longer"])
    @pytest.mark.parametrize(("nfile", "number"), [(1, 0), (3, 1), (3, 2), (150, 140)])
    def test_a_replaced_file_is_refused(self, nfile, number, how):
        cut_into(nfile)
        with vlbio.open("s.*") as fh:
            other = with_other_samples(Path(f"s.{number}").read_bytes())
            Path("new").write_bytes(other + other[:192] * (how == "longer"))
            if how == "renamed over":
                os.replace("new", f"s.{number}")
            else:
                Path(f"s.{number}").write_bytes(Path("new").read_bytes())
            with pytest.raises(OSError, match=f"s.{number} was replaced"):
                fh.refresh()

    def test_also_one_that_was_never_read(self, monkeypatch):
        monkeypatch.setattr(series, "_MOST_MARKED", 0)
        Path("a").write_bytes(RAW)
        source = series.open_source(["a"] * 200)
        Path("a").write_bytes(with_other_samples(RAW))
        os.utime("a", (0, 0))
        with pytest.raises(OSError, match="replaced"):
            source.read(100 * len(RAW), 10)

    def test_so_is_the_loss_of_a_file(self):
        cut_into(3)
        with vlbio.open("s.*") as fh:
            os.remove("s.1")
            with pytest.raises(FormatError, match="no longer has this file"):
                fh.refresh()

    def test_gsb_keeps_its_data_file(self):
        os.mkdir("other")
        write_gsb(1)
        with vlbio.open("s.timestamp", raw="s.dat", payload_nbytes=4096) as fh:
            write_gsb(1, nframe=6)
            os.chdir("other")
            write_gsb(5)
            for reader in fh, fh, pickle.loads(pickle.dumps(fh)):
                assert reader.refresh() == 6 * 8192
                assert (reader[:] == 1).all()
            os.replace("s.dat", "../s.dat")
            with pytest.raises(OSError, match=r"s\.dat was replaced"):
                fh.refresh()


class TestNewInodeNumbers:
    @pytest.fixture
    def renumber(self, monkeypatch):
        """A function after which all files have other numbers, as on a FUSE mount."""

        def shifted(real):
            def stat(*arguments, **options):
                status = real(*arguments, **options)
                fields = {key: getattr(status, key) for key in dir(status) if key[:3] == "st_"}
                return types.SimpleNamespace(**fields | {"st_ino": status.st_ino + 10**6})

            return stat

        def renumber():
            monkeypatch.setattr(os, "fstat", shifted(os.fstat))
            monkeypatch.setattr(os, "stat", shifted(os.stat))

        return renumber

    @pytest.mark.parametrize("nfile", [1, 150])
    def test_are_no_replacement(self, renumber, nfile):
        cut_into(nfile)
        last = Path(f"s.{nfile - 1}")
        last.write_bytes(last.read_bytes()[:-192])
        with vlbio.open("s.*") as fh:
            renumber()
            assert_same(pickle.loads(pickle.dumps(fh)).read(), DATA[:-256])
            with open(last, "ab") as file:
                file.write(RAW[-192:])
            assert fh.refresh() == len(DATA)
            assert_same(fh.read(), DATA)

    def test_but_with_a_new_date_they_are(self):
        cut_into(1)
        sent = pickle.dumps(vlbio.open("s.0"))
        Path("new").write_bytes(RAW[:9600] + with_other_samples(RAW[9600:19200]) + RAW[19200:])
        os.replace("new", "s.0")
        with pytest.raises(OSError, match="replaced"):
            pickle.loads(sent).read()

    def test_a_long_series_may_be_touched(self):
        cut_into(150)
        with vlbio.open("s.*") as fh:
            for name in os.listdir():
                os.utime(name)
            assert_same(fh.read(), DATA)


def signs_in(name):
    """The signs of all samples that a series has, if it reads at all."""
    try:
        with vlbio.open(name, verify=False) as fh:
            return set(np.sign(fh.read(masked=True).compressed().real).tolist())
    except (FormatError, FileNotFoundError):
        return set()


SERIES = {
    "vdif": ("k.{file_nr}.vdif", {"edv": 3, "samples_per_frame": 4000, "file_size": 1032}),
    "list": (
        [f"k.{n}.vdif" for n in range(4)],
        {"edv": 3, "samples_per_frame": 4000, "file_size": 1032},
    ),
    "dada": ("k_{obs_offset:06d}.dada", {"samples_per_frame": 4000}),
    "guppi": ("k.{file_nr:04d}.raw", {"samples_per_frame": 4000, "frames_per_file": 1}),
    "lba": ("k.{file_nr}.lba", {"file_duration": 1 * u.s}),
    "dated": ("k_{doy}_{hhmmss}.lba", {"file_duration": 1 * u.s}),
}


def write(kind, value, nfile, time=T0, **more):
    name, options = SERIES[kind]
    format = {"list": "vdif", "dated": "lba"}.get(kind, kind)
    fw = vlbio.open(name, "ws", format, time=time, sample_rate=4 * u.kHz, **options, **more)
    fw.write(np.full((4000 * nfile, *fw.sample_shape), value, fw.dtype))
    return fw


@pytest.mark.filterwarnings("ignore::vlbio.DataWarning")
class TestKilledWriter:
    @pytest.fixture
    def moments(self, monkeypatch):
        """The files in the folder before each change to their names, and after each write."""
        found = []

        def watched(function):
            def call(*arguments):
                found.append({path.name: path.read_bytes() for path in Path().glob("k*")})
                return function(*arguments)

            return call

        for name in "remove", "rename", "replace", "truncate":
            monkeypatch.setattr(os, name, watched(getattr(os, name)))
        sink = vlbio.core.storage.sink.Sink
        for name in "write", "open_next", "close":
            monkeypatch.setattr(sink, name, watched(getattr(sink, name)))
        return found

    def assert_never_mixed(self, kind, moments):
        seen = set()
        for number, files in enumerate(list(moments)):
            os.mkdir(f"after{number}")
            for name, raw in files.items():
                Path(f"after{number}", name).write_bytes(raw)
            pattern = "k.{file_nr}.vdif" if kind == "list" else SERIES[kind][0]
            seen.add(tuple(signs_in(f"after{number}/{pattern}")))
        assert seen - {()} == {(1,), (-1,)}

    @pytest.mark.parametrize("overwrite", [None, True])
    @pytest.mark.parametrize("kind", SERIES)
    def test_at_no_moment_are_two_series_mixed(self, kind, overwrite, moments):
        write(kind, 1, 4).close()
        moments.clear()
        write(kind, -1, 4 if kind == "dated" else 3, overwrite=overwrite).close()
        self.assert_never_mixed(kind, moments)

    def test_nor_in_a_conversion(self, moments):
        write("vdif", -1, 3).close()
        new = io.BytesIO(b"".join(Path(f"k.{n}.vdif").read_bytes() for n in range(3)))
        write("vdif", 1, 4).close()
        moments.clear()
        vlbio.convert(new, SERIES["vdif"][0], output={"file_size": 1032}, overwrite=True)
        moments.append({path.name: path.read_bytes() for path in Path().glob("k*")})
        self.assert_never_mixed("vdif", moments)

    def test_other_scans_keep_their_names(self):
        write("dated", 1, 2, time=T0 + 60 * u.s).close()
        others = set(os.listdir())
        write("dated", 1, 3).close()
        with write("dated", -1, 1):
            assert others < set(os.listdir())
        assert not list(Path().glob("*.old"))

    @pytest.mark.skipif(os.name != "posix", reason="needs symbolic links")
    @pytest.mark.parametrize("overwrite", [None, True])
    def test_a_link_to_another_disk_is_written_through(self, overwrite):
        Path("far").write_bytes(b"old")
        os.symlink("far", "k.1.vdif")
        write("vdif", 1, 2, overwrite=overwrite).close()
        assert sorted(os.listdir()) == ["far", "k.0.vdif", "k.1.vdif"]
        assert Path("far").stat().st_size == 1032

    def test_a_glob_that_takes_in_what_was_set_aside(self):
        write("vdif", 1, 4).close()
        with write("vdif", -1, 2), pytest.warns(DataWarning, match="left from an older recording"):
            vlbio.open("k.*")


class TestPictures:
    @pytest.fixture
    def figure(self):
        pytest.importorskip("matplotlib")
        from vlbio.interop.figures import titled

        return titled(None, "title", (1, 1))

    def test_a_full_disk_spares_the_old_one(self, figure, monkeypatch):
        def fill_the_disk(figure, name, **options):
            Path(name).write_bytes(b"half")
            raise OSError(28, "No space left on device")

        monkeypatch.setattr("matplotlib.figure.Figure.savefig", fill_the_disk)
        Path("a.png").write_bytes(b"old")
        with pytest.raises(OSError, match=r"No space left on device: 'a\.png'"):
            figure.savefig("a.png")
        assert os.listdir() == ["a.png"]
        assert Path("a.png").read_bytes() == b"old"

    @pytest.mark.skipif(os.name != "posix", reason="needs symbolic links")
    def test_links_permissions_and_extensions_are_as_with_matplotlib(self, figure):
        Path("far").touch(0o600)
        os.symlink("far", "a.png")
        figure.savefig("a")
        assert Path("far").read_bytes()[1:4] == b"PNG"
        assert Path("far").stat().st_mode & 0o777 == 0o600


class TestGrowingDADA:
    @pytest.mark.parametrize("nsample", [100, 5000, 100_000])
    @pytest.mark.parametrize("per_file", [None, 1.5])
    def test_is_followed_to_its_end(self, nsample, per_file):
        samples = np.arange(2 * nsample) % 100
        name = "a.{file_nr}.dada"
        options = {"samples_per_frame": int(per_file * nsample)} if per_file else {}
        options["read_by"] = "vlbio"
        with heard() as told:
            with vlbio.open(name, "ws", time=T0, sample_rate=1 * u.MHz, **options) as fw:
                fw.write(samples[:nsample])
                fh = vlbio.open(name)
                sent = pickle.dumps(fh)
                fw.write(samples[nsample:])
            assert_same(pickle.loads(sent).read(), samples[:nsample])
            assert_same(fh[:], samples[:nsample])
            assert fh.refresh() == len(samples)
            assert_same(fh.read(), samples)
        assert not told

    @pytest.mark.parametrize("change", [{"time": T0 + 1 * u.s}, {"value": 2}])
    def test_but_not_into_another_recording(self, change):
        def record(nsample, time=T0, value=1):
            fw = vlbio.open("a.dada", "ws", time=time, sample_rate=1 * u.MHz)
            fw.write(np.full(nsample, value))
            return fw

        with record(50_000):
            fh = vlbio.open("a.dada")
        record(60_000, **change).close()
        with pytest.raises(OSError, match="replaced"):
            fh.read()
