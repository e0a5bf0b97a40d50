"""Messages lead somewhere, and come once."""

import io
import re

import numpy as np
import pytest
from astropy import units as u

import vlbio
from vlbio import cli

from .helpers import ONE_HEADER, RECIPES, T0, assert_same, join, recording, vdif_stream, written
from .virtual import NSAMPLE, TERABYTE, Recording, Stretch, heard


class TestAdviceOfConvert:
    @pytest.mark.parametrize("format", ["dada", "guppi"])
    def test_small_integers_need_none(self, tmp_path, format):
        target = tmp_path / f"out.{format}"
        with heard():
            assert cli.main(["convert", vlbio.data.SAMPLE_DRX, str(target), "--tuning", "1"]) == 0
        assert_same(vlbio.open(target).read(), vlbio.open(vlbio.data.SAMPLE_DRX, tuning=1).read())

    def test_an_option_of_the_writer_is_named_as_such(self, tmp_path, capsys):
        arguments = ["convert", vlbio.data.SAMPLE_VDIF, str(tmp_path / "out.dada")]
        with pytest.raises(ValueError, match="output=.'bps'"):
            vlbio.convert(*arguments[1:], read_by="baseband", output={"bps": 2})
        assert cli.main([*arguments, "--read-by=baseband", "--set", "bps=2"]) == 2
        assert "--set bps=8" in capsys.readouterr().err
        with heard():
            assert cli.main([*arguments, "--read-by=baseband", "--set", "bps=8"]) == 0

    def test_and_one_of_the_reader(self, tmp_path, capsys):
        arguments = ["convert", vlbio.data.SAMPLE_DRX, str(tmp_path / "out.dada")]
        assert cli.main(arguments) == 2
        advice = re.search(r"--\w+ \w+", capsys.readouterr().err)[0]
        assert cli.main([*arguments, *advice.split(), "--read-by=dspsr"]) == 0


def test_a_writer_names_the_options_for_its_shape():
    fw = vlbio.open(io.BytesIO(), "ws", "vdif", time=T0, sample_rate=32 * u.MHz)
    with pytest.raises(ValueError, match="nthread= and nchan="):
        fw.write(np.ones((100, 2, 8)))


class TestDefaultsThatTheSamplesSpeakAgainst:
    @staticmethod
    def filtered(*shape, sigma=2.2):
        noise = np.random.default_rng(0).normal(0, sigma, (shape[0] + 1, *shape[1:]))
        return noise[1:] + 0.1 * noise[:-1]

    @pytest.mark.parametrize("nchan", [1, 2, 16])
    @pytest.mark.parametrize(("bps", "sigma"), [(1, 1), (2, 2.2), (2, 3.2)])
    def test_the_bits_of_mark5b(self, nchan, bps, sigma):
        data, rate = self.filtered(1_600_000 // nchan, nchan, sigma=sigma), 640 * u.kHz / nchan
        raw = written(data, format="mark5b", time=T0, nchan=nchan, bps=bps, sample_rate=rate)
        with heard() as told:
            vlbio.open(io.BytesIO(raw), nchan=nchan, kday=58000)
        assert ["bps=1" in text for text in told] == [True] * (bps == 1)
        vlbio.open(io.BytesIO(raw), nchan=nchan, kday=58000, bps=2)

    @pytest.mark.parametrize("order", ["msb", "lsb"])
    def test_the_bit_order_of_srt(self, order):
        raw = written(self.filtered(200 * 4096), format="srt", time=T0, bit_order=order)
        with heard() as told:
            vlbio.open(io.BytesIO(raw))
        assert ["bit_order='lsb'" in text for text in told] == [True] * (order == "lsb")
        vlbio.open(io.BytesIO(raw), bit_order="msb")


class TestOneFactOneWarning:
    @staticmethod
    def lacking(*slots, nslot=200):
        frames, _ = vdif_stream(nslot)
        return io.BytesIO(join(row[: 2 - (i in slots)] for i, row in enumerate(frames)))

    @pytest.mark.parametrize("count", [7, 256, 5000])
    def test_however_small_the_reads(self, count):
        fh = vlbio.open(self.lacking(*range(20, 60), 150))
        with heard() as told:
            for _ in range(2):
                fh.seek(0)
                list(fh.chunks(count))
        assert len(told) == 2

    @pytest.mark.usefixtures("each_strategy")
    def test_however_scattered_the_reads(self):
        fh = vlbio.open(self.lacking(*range(200, 1400), *range(1500, 1550), nslot=1600))
        with heard() as told:
            for slot in 700, 250, 1390, 1000, 201, 1520, 1540, 1505, 500:
                assert not fh[256 * slot : 256 * slot + 9, 1].any()
        assert len(told) == 2
        assert f"sample {256 * 1520} " in told[1]

    def test_in_a_long_gap_of_a_terabyte(self):
        before = Stretch(0, TERABYTE // 4)
        fh = vlbio.open(Recording(before, Stretch(before.stop + 10**6, TERABYTE // 4)))
        with heard() as told:
            for slot in 500_000, 3, 999_990, 70_000:
                fh.seek((before.stop + slot) * NSAMPLE)
                assert fh.read(9, masked=True).mask.all()
        assert len(told) == 1

    def test_between_blocks(self):
        raw = recording("guppi").raw
        size = len(raw) // 32
        fh = vlbio.open(io.BytesIO(raw[: 5 * size] + raw[15 * size : 20 * size] + raw[22 * size :]))
        with heard() as told:
            for sample in 64 * 12, 64 * 6, 64 * 21, 64 * 20 + 3:
                assert not fh[sample].any()
        assert len(told) == 2

    def test_a_flood_ends_with_a_word(self):
        fh = vlbio.open(self.lacking(*range(2, 200, 4)))
        with heard() as told:
            list(fh.chunks(256))
        assert len(told) == 20
        assert "without a warning" in told[-1]

    def test_verify_refuses_every_time(self):
        fh = vlbio.open(self.lacking(5), verify=True)
        for _ in range(2):
            with pytest.raises(vlbio.FormatError, match="missing"):
                fh[:]

    def test_the_real_drx_sample(self, recordings):
        with heard() as told, vlbio.open(recordings / "wild" / "drx-test-2011a.dat") as fh:
            list(fh.chunks(64))
        assert told == []  # it begins and ends within a time step, which is no damage


class TestCutEnds:
    @pytest.mark.parametrize("format", RECIPES)
    def test_are_no_damage(self, tmp_path, capsys, format):
        whole = recording(format)
        begin = 0 if format in ONE_HEADER else 100
        (path := tmp_path / "cut").write_bytes(whole.raw[begin : -1 if not begin else -101])
        report = vlbio.check(path, **whole.options)
        assert report.ok
        assert format == "lba" or re.search("begins|ends", " ".join(report.notes))
        assert cli.main(["check", str(path), *whole.flags]) == 0

    @pytest.mark.parametrize("fault", ["second step", "junk at the end", "long junk at the start"])
    def test_other_faults_at_the_ends_are(self, fault):
        frames, _ = vdif_stream()
        if fault == "second step":
            del frames[0][0], frames[1][0]
        else:
            frames = [*frames, b"\x77" * 50] if "end" in fault else [b"\x77" * 150, *frames]
        assert not vlbio.check(io.BytesIO(join(frames))).ok
