"""No signal is lost in silence: scales, depths, lost frames, tiny frames and short cuts."""

import io
import itertools

import numpy as np
import pytest
from astropy import units as u

import vlbio
from vlbio import cli

from ..helpers import T0, join, read_all, recording, vdif_stream, written
from ..virtual import heard

SETUP = {"time": T0, "sample_rate": 1 * u.MHz}
FILL = bytes.fromhex("44332211")
DEPTHS = {
    "vdif": (1, 2, 4, 8, 16, 32),
    "codif": (1, 2, 4, 8, 16, 32),
    "dada": (2, 4, 8, 16, 32),
    "guppi": (2, 4, 8, 16),
    "lba": (2, 8, 10, 16),
}


def noise(*shape, rms=1.0):
    return np.random.default_rng(0).normal(0, rms, shape)


def vdif(bps, **options):
    """Random bytes as VDIF, so that every code occurs."""
    frames, _ = vdif_stream(threads=(0,), nbytes=640, bps=bps, **options)
    return io.BytesIO(join(frames))


class TestGreaterDepths:
    @pytest.mark.parametrize(
        ("format", "have", "want"),
        [
            (format, have, want)
            for format, depths in DEPTHS.items()
            for have, want in itertools.product((1, 2, 4, 8, 16), depths)
            if have < want
        ],
    )
    def test_need_no_lossy(self, tmp_path, format, have, want):
        with heard():
            vlbio.convert(vdif(have), tmp_path / "a", format, output={"bps": want})
        with heard():
            before, after = vlbio.open(vdif(have)), vlbio.open(tmp_path / "a")
            values, found = before.read(), after.read()
        assert after.bps == want
        assert len(np.unique(found)) == len(np.unique(values))
        assert np.corrcoef(values, found)[0, 1] > (0.9995 if want == 4 else 0.999999)

    @pytest.mark.parametrize("format", ["vdif", "dada", "lba", "codif", "guppi"])
    def test_keep_the_codes(self, tmp_path, format):
        with heard() as told:
            vlbio.convert(vdif(4), tmp_path / "a", format, output={"bps": 8})
        assert any("every code is kept" in text for text in told)
        found = read_all((tmp_path / "a").read_bytes(), dtype=np.int8)[0]
        np.testing.assert_array_equal(found, read_all(vdif(4).getvalue(), dtype=np.int8)[0])

    @pytest.mark.parametrize(("have", "want"), [(4, 8), (8, 8), (8, 16)])
    def test_so_does_like(self, have, want):
        fh = vlbio.open(vdif(have), verify=False)
        with heard() as told:
            raw = written(fh.read(), format="lba", like=fh, bps=want)
        assert sum("codes of like= are kept" in text for text in told) == 1
        np.testing.assert_array_equal(
            read_all(raw)[0], read_all(vdif(have).getvalue(), dtype=np.int8)[0]
        )

    def test_but_like_keeps_values_that_fit(self):
        fh = vlbio.open(vdif(4), verify=False)
        data = fh.read()
        np.testing.assert_allclose(read_all(written(data, like=fh, bps=8))[0], data, atol=0.015)

    def test_scaled_bytes_are_no_integers(self, tmp_path):
        keys = {"INSTRUMENT": "Medusa", "DAT_SCL_0_0": 0.25, "DAT_OFF_0_0": 0.0}
        source = io.BytesIO(written(noise(400, rms=5), format="dada", **SETUP, **keys))
        with pytest.raises(ValueError, match="lossy"):
            vlbio.convert(source, tmp_path / "a.lba")


class TestScale:
    @pytest.mark.parametrize("format", ["dada", "lba", "codif"])
    def test_multiplies(self, format):
        data = noise(1000, rms=0.01)
        options = {"samples_per_frame": 1000} if format == "codif" else {}
        raw = written(data, format=format, bps=8, scale=2000, **SETUP, **options)
        np.testing.assert_array_equal(read_all(raw)[0], np.rint(2000 * data.astype("f4")))

    def test_in_a_conversion(self, tmp_path):
        words = ["convert", vlbio.data.SAMPLE_DRX, str(tmp_path / "a.drx8"), "--overwrite"]
        assert cli.main([*words, "--scale=3"]) == 0
        expected = 3 * vlbio.open(vlbio.data.SAMPLE_DRX).read()
        np.testing.assert_array_equal(vlbio.open(tmp_path / "a.drx8").read(), expected)
        assert cli.main([*words, "--scale=0.5"]) == 2  # it merges levels
        assert cli.main([*words, "--scale=100"]) == 2  # it clips

    @pytest.mark.parametrize("scale", [0, np.nan, "2", [1, 2]])
    def test_is_checked(self, tmp_path, scale):
        with pytest.raises(ValueError, match="scale="):
            vlbio.open(tmp_path / "a.dada", "ws", scale=scale, **SETUP)
        with pytest.raises(ValueError, match="scale="):
            vlbio.convert(vlbio.data.SAMPLE_DRX, tmp_path / "a.drx", scale=scale)
        assert not list(tmp_path.iterdir())


class TestRounding:
    @staticmethod
    def warnings_of(data, format="lba", bps=8, **options):
        with heard() as told:
            written(data, format=format, bps=bps, **SETUP, **options)
        return told

    @pytest.mark.parametrize(
        ("data", "options", "words"),
        [
            (noise(32000, rms=0.01), {}, "into zeros"),
            (noise(20, rms=0.01), {}, "into zeros"),
            (noise(32000, rms=0.25), {}, "keeps only"),
            (5 + noise(32000, rms=0.01), {}, "keeps only 0%"),
            (noise(32000, 2) * [20, 0.01], {"nchan": 2}, "1 value out of 2"),
            (
                noise(8000, rms=0.01),
                {"format": "vdif", "bps": 4, "samples_per_frame": 800},
                "zeros",
            ),
        ],
    )
    def test_that_destroys_the_signal_is_told_once(self, data, options, words):
        (text,) = self.warnings_of(data, **options)
        assert words in text
        assert "scale=" in text

    @pytest.mark.parametrize(
        ("data", "bps"),
        [(noise(32000), 8), (noise(32000, rms=2.2), 2), (np.zeros(400), 8), (np.ones(400), 8)],
    )
    def test_but_not_otherwise(self, data, bps):
        assert not self.warnings_of(data, bps=bps)

    def test_is_told_before_the_end_of_a_long_run(self):
        fw = vlbio.open(io.BytesIO(), "ws", "lba", bps=8, **SETUP)
        with pytest.warns(vlbio.DataWarning, match="into zeros"):
            fw.write(noise(32000, rms=0.01))
        fw.write(noise(32000, rms=0.01))
        fw.close()

    def test_in_a_lossy_conversion(self, tmp_path):
        raw = written(noise(400, rms=0.01), format="dada", bps=32, encoding="float", **SETUP)
        assert b"\nNBIT         -32\n" in raw
        with heard() as told:
            vlbio.convert(io.BytesIO(raw), tmp_path / "a.lba", output={"bps": 8}, lossy=True)
        assert sum("into zeros" in text for text in told) == 1


class TestLostFrames:
    @pytest.mark.parametrize("options", [{}, {"merge_threads": True}, {"output": {"bps": 8}}])
    @pytest.mark.parametrize("lost", [0, 7])
    def test_have_the_fill_pattern_in_vdif(self, tmp_path, options, lost):
        frames, _ = vdif_stream()
        frames[lost] = [frame[:3] + bytes([frame[3] | 128]) + frame[4:] for frame in frames[lost]]
        with heard():
            vlbio.convert(io.BytesIO(join(frames)), tmp_path / "a.vdif", **options)
        with vlbio.open(tmp_path / "a.vdif", "rb") as file:
            found = [(frame.valid, frame.payload.tobytes()) for frame in file]
        assert not all(valid for valid, _ in found)
        for valid, payload in found:
            assert (payload == FILL * (len(payload) // 4)) != valid
        mask = read_all((tmp_path / "a.vdif").read_bytes())[0].mask
        assert np.flatnonzero(mask[::256, 0]).tolist() == [lost]

    def test_but_a_merged_frame_keeps_its_good_channel(self, tmp_path):
        frames, data = vdif_stream()
        del frames[7][0]
        with heard():
            vlbio.convert(io.BytesIO(join(frames)), tmp_path / "a.vdif", merge_threads=True)
        found = read_all((tmp_path / "a.vdif").read_bytes())[0]
        np.testing.assert_array_equal(found[:, 1].filled(0), data[:, 1])

    @pytest.mark.parametrize("lost", [0, 2])
    def test_and_in_mark4(self, lost):
        clean = recording("mark4", 4)
        fh = vlbio.open(io.BytesIO(clean.raw), **clean.options)
        valid = np.arange(fh.shape[0]) // fh.samples_per_frame != lost
        with vlbio.open(file := io.BytesIO(), "ws", like=fh) as fw:
            fw.write(data := fh.read(masked=True), valid)
        frames = np.frombuffer(file.getvalue(), "u1").reshape(4, -1)
        payload = frames[lost, fh.header0.nbytes :].tobytes()
        assert payload == FILL * (len(payload) // 4)
        found = read_all(file.getvalue(), **clean.options)[0]
        np.testing.assert_array_equal(found.mask, data.mask | ~valid[:, None])


@pytest.mark.parametrize("format", ["vdif", "codif"])
def test_tiny_frames_are_told(format):
    options = {"sample_rate": 32 * u.MHz, "bps": 2}
    with pytest.warns(vlbio.DataWarning, match="is headers.*time="):
        vlbio.open(io.BytesIO(), "ws", format, time="2024-03-01T12:00:00.123457", **options).close()
    vlbio.open(io.BytesIO(), "ws", format, time="2024-03-01T12:00:00.125", **options).close()


class TestShortCuts:
    @pytest.mark.parametrize(
        ("start", "stop", "is_told"), [(2, 8, True), (5, 15, False), (0, 25, False)]
    )
    def test_say_how_to_open_them(self, tmp_path, capsys, start, stop, is_told):
        (tmp_path / "a.vdif").write_bytes(join(vdif_stream()[0]))
        with heard() as told:
            vlbio.convert(
                tmp_path / "a.vdif", tmp_path / "b.vdif", start=256 * start, stop=256 * stop
            )
        assert ["sample_rate=2.56 * u.kHz" in text for text in told] == [True] * is_told
        assert vlbio.file_info(tmp_path / "b.vdif").readable != is_told
        assert vlbio.file_info(tmp_path / "b.vdif", sample_rate=2.56 * u.kHz).readable

    @pytest.mark.parametrize("format", ["mark5b", "mark4", "vlba", "tbn"])
    def test_in_other_formats(self, tmp_path, format):
        clean = recording(format, 4)
        size = vlbio.open(io.BytesIO(clean.raw), **clean.options).samples_per_frame
        with heard() as told:
            vlbio.convert(io.BytesIO(clean.raw), tmp_path / "a", stop=size, **clean.options)
        assert "sample_rate" in vlbio.file_info(tmp_path / "a", **clean.options).missing
        assert sum("sample_rate=" in text for text in told) == 1
