"""What names stand for, and which files a writer may touch."""

import io
import os
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u

import vlbio
from vlbio import DataWarning

from ..helpers import RECIPES, T0, assert_same, join, recording, vdif_stream

FRAMES, DATA = vdif_stream(60)
SIZE = 20 * 96  # ten time steps


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def stored():
    return {str(path): path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def write_series(name, nslot=60, **options):
    like = vlbio.open(io.BytesIO(join(FRAMES)))
    with vlbio.open(name, "ws", like=like, file_size=SIZE, **options) as fw:
        fw.write(DATA[: 256 * nslot])


def write_text_format(name, nsample, format="dada", time=T0, **options):
    with vlbio.open(name, "ws", format, time=time, sample_rate=1 * u.kHz, **options) as fw:
        fw.write(np.ones(nsample))


class TestReading:
    @pytest.mark.parametrize("folder", ["run[1]", "{file_nr}", "a{b", "r*", "{run}"])
    @pytest.mark.parametrize("name", ["o.{file_nr}.vdif", "o.*.vdif", "o.[0-9].vdif"])
    def test_folders_that_exist_are_letters(self, folder, name):
        for one in folder, "run1":
            os.mkdir(one)
        write_series("run1/o.{file_nr}.vdif", 30)
        write_series(folder + "/o.{file_nr}.vdif")
        assert_same(vlbio.open(f"{folder}/{name}").read(), DATA)

    def test_brackets_in_a_template_are_never_a_pattern(self):
        os.mkdir("run1")
        write_series("run1/o.{file_nr}.vdif")
        with pytest.raises(FileNotFoundError):
            vlbio.open("run[1]/o.{file_nr}.vdif")
        write_series("o[1].{file_nr}.vdif")
        for name in "o[1].{file_nr}.vdif", "r*/o.{file_nr}.vdif", "run[12]/o.?.vdif":
            assert_same(vlbio.open(name).read(), DATA)

    @pytest.mark.parametrize("field", ["{file_nr}", "{file_nr:03d}", "{FILE_NR:02x}"])
    def test_a_template_reads_only_what_it_could_have_written(self, field):
        write_series(f"o.{field}.vdif")
        for text in "backup", "1.old", "00007", "", "-1":
            Path(f"o.{text}.vdif").write_bytes(join(vdif_stream(20, first=100)[0]))
        assert_same(vlbio.open(f"o.{field}.vdif").read(), DATA)

    @pytest.mark.parametrize("open", [vlbio.open, vlbio.dada.open, vlbio.file_info])
    def test_nor_words_for_a_number_of_the_header(self, open):
        write_text_format("o_{obs_offset}.dada", 300, samples_per_frame=100)
        write_text_format("o_copy.dada", 100, time=T0 + 1 * u.s)
        assert open("o_{obs_offset}.dada").shape == (300,)

    def test_a_name_that_exists_is_itself(self):
        Path("o.{file_nr}.vdif").touch()
        Path("o.0.vdif").write_bytes(b"kept")
        vlbio.convert(io.BytesIO(join(FRAMES)), "o.{file_nr}.vdif", overwrite=True)
        assert stored() == {"o.{file_nr}.vdif": join(FRAMES), "o.0.vdif": b"kept"}
        assert_same(vlbio.open("o.{file_nr}.vdif").read(), DATA)

    def test_home_and_iterables(self, tmp_path, monkeypatch):
        for key in "HOME", "USERPROFILE":
            monkeypatch.setenv(key, str(tmp_path))
        write_series(f"~/o.{number}.vdif" for number in range(6))
        vlbio.convert("~/o.{file_nr}.vdif", "~/whole")
        for name in Path("~/whole"), "~/o.*", tmp_path.glob("o.*"), set(tmp_path.glob("o.*")):
            assert_same(vlbio.open(name).read(), DATA)


class TestWriting:
    @pytest.mark.parametrize("format", RECIPES)
    @pytest.mark.parametrize("name", ["s.{file_nr}", ["s.0", "s.1"]])
    @pytest.mark.parametrize("link", [os.link, os.symlink, os.rename])
    def test_no_file_of_the_input_is_replaced(self, format, name, link):
        clean = recording(format)
        Path("input").write_bytes(clean.raw)
        link("input", "s.1")
        before = stored()
        with (
            vlbio.open("s.1" if link is os.rename else "input", **clean.options) as fh,
            pytest.raises(ValueError, match="is the input"),
        ):
            vlbio.open(name, "ws", like=fh, file_size=len(clean.raw) // 2 + 4096, overwrite=True)
        assert stored() == before

    def test_nor_one_that_is_met_on_the_way(self):
        write_text_format("s_100.dada", 300)
        before = stored()["s_100.dada"]
        with vlbio.open("s_100.dada") as fh:
            fw = vlbio.open("s_{obs_offset}.dada", "ws", like=fh, samples_per_frame=100)
            with pytest.raises(ValueError, match="is the input"):
                fw.write(fh.read())
            with open("s_100.dada", "r+b") as file, pytest.raises(ValueError, match="overwrite"):
                vlbio.open(file, "ws", like=fh)
        assert fw.closed
        assert stored()["s_100.dada"] == before

    @pytest.mark.parametrize("source", ["../keep", "/tmp/keep", "a/keep", "..", "a\\b"])
    def test_header_text_stays_in_its_folder(self, source):
        os.makedirs("out/a")
        write_text_format("in.dada", 10, source=source)
        with pytest.raises(ValueError, match="no plain name"):
            vlbio.convert("in.dada", "out/{source}", overwrite=True)
        with pytest.raises(ValueError, match="no plain name"):
            vlbio.open("out/{source}", "ws", like=vlbio.open("in.dada"))
        assert list(stored()) == ["in.dada"]

    def test_header_text_does_not_get_round_overwrite(self):
        write_text_format("in.dada", 10, source="keep")
        Path("keep.dada").write_bytes(b"precious")
        with pytest.raises(FileExistsError):
            vlbio.convert("in.dada", "{source}.dada")
        with pytest.raises(FileExistsError):
            vlbio.open("{source}.dada", "ws", like=vlbio.open("in.dada"), overwrite=False)
        assert stored()["keep.dada"] == b"precious"

    def test_the_tail_of_a_longer_series_is_set_aside(self):
        write_series("o.{file_nr}.vdif")
        write_series("o.{file_nr}.vdif")
        before = stored()
        with pytest.warns(DataWarning, match="added .old to the names of 3 older files"):
            write_series("o.{file_nr}.vdif", 30)
        assert_same(vlbio.open("o.{file_nr}.vdif").read(), DATA[: 30 * 256])
        assert stored()["o.5.vdif.old"] == before["o.5.vdif"]

    def test_or_removed_on_request(self):
        write_series("o.{file_nr}.vdif")
        Path("o.notes.vdif").touch()
        write_series("o.{file_nr}.vdif", 40, overwrite=True)
        assert len(stored()) == 5
        short, options = join(FRAMES[:30]), {"output": {"file_size": SIZE}}
        for name in "o.0.vdif", "o.1.vdif":
            os.remove(name)
        with pytest.raises(FileExistsError):
            vlbio.convert(io.BytesIO(short), "o.{file_nr}.vdif", **options)
        vlbio.convert(io.BytesIO(short), "o.{file_nr}.vdif", overwrite=True, **options)
        assert sorted(stored()) == ["o.0.vdif", "o.1.vdif", "o.2.vdif", "o.notes.vdif"]

    def test_other_series_of_a_template_are_kept(self):
        name = "{source}_{obs_offset:05d}.dada"
        for source, nsample in ("a", 300), ("b", 300), ("a", 100):
            write_text_format(name, nsample, source=source, samples_per_frame=100, overwrite=True)
        assert [name[0] for name in sorted(stored())] == ["a", "b", "b", "b"]

    def test_files_named_by_date_are_never_removed(self):
        options = {"format": "lba", "file_duration": 1 * u.s, "overwrite": True}
        write_text_format("{doy}_{hhmmss}.lba", 2000, time=T0 + 60 * u.s, **options)
        write_text_format("{doy}_{hhmmss}.lba", 2000, **options)
        with pytest.warns(DataWarning, match="left 3 older files"):
            write_text_format("{doy}_{hhmmss}.lba", 1000, **options)
        assert len(stored()) == 4

    def test_a_series_stays_in_its_folder(self):
        os.mkdir("elsewhere")
        like = vlbio.open(io.BytesIO(join(FRAMES)))
        with vlbio.open("o.{file_nr}", "ws", like=like, file_size=SIZE) as fw:
            os.chdir("elsewhere")
            fw.write(DATA)
        assert not stored()
        assert_same(vlbio.open("../o.{file_nr}").read(), DATA)
