"""The bytes that DSPSR and baseband need; test_real_programs.py shows that DSPSR reads them."""

import io

import numpy as np
import pytest
from astropy import units as u

import vlbio
from vlbio import cli

from ..helpers import LEVELS, T0, written
from ..virtual import heard

pytestmark = pytest.mark.filterwarnings("error::vlbio.DataWarning")  # those about DSPSR too

SETUP = {"time": T0, "sample_rate": 1 * u.MHz, "frequency": 1400 * u.MHz}
END = b"END".ljust(80)


def noise(*shape, rms=20):
    return np.random.default_rng(0).normal(0, rms, shape).round().clip(-127, 127).astype(int)


def two_bit_codes(*shape):
    return np.random.default_rng(0).integers(0, 4, shape)


def packed(codes, shifts):
    """Codes by (time, column), with successive times of one column in each byte."""
    groups = codes.reshape(-1, len(shifts), codes.shape[1])
    return (groups << np.array(shifts)[:, None]).sum(axis=1).astype("u1").tobytes()


def read(file, **options):
    return vlbio.open(io.BytesIO(file) if isinstance(file, bytes) else file, **options).read()


def recorded(path, data, **options):
    """A file that is not meant for any other program."""
    with heard(), vlbio.open(path, "ws", time=T0, sample_rate=1 * u.MHz, **options) as fw:
        fw.write(data)
    return path


def guppi(path, rms=20, **options):
    data = noise(4096, 2, 4, 2, rms=rms)
    options |= {"npol": 2, "nchan": 4, "samples_per_frame": 1024, "frequency": 1400 * u.MHz}
    return recorded(path, data @ [1, 1j], **options), data


class TestDADAForDSPSR:
    def test_bytes_go_by_channel_and_then_polarization(self, tmp_path):
        source, data = guppi(tmp_path / "a.raw")
        assert cli.main(["convert", str(source), str(tmp_path / "b.dada"), "--read-by=dspsr"]) == 0
        raw = (tmp_path / "b.dada").read_bytes()
        assert raw[4096:] == data.swapaxes(1, 2).astype("i1").tobytes()
        np.testing.assert_array_equal(read(raw), data @ [1, 1j])

    def test_two_bits_become_large_bytes(self, tmp_path):
        codes = two_bit_codes(4000, 2)
        source = recorded(tmp_path / "a.vdif", LEVELS[codes], nthread=2, samples_per_frame=4000)
        sky = {"frequency": 1400 * u.MHz, "polarization": ["R", "L"]}
        vlbio.convert(source, tmp_path / "b.dada", read_by="dspsr", **sky)
        expected = np.array([-126, -38, 38, 126], "i1")[codes[:, ::-1]]
        assert (tmp_path / "b.dada").read_bytes()[4096:] == expected.tobytes()

    def test_four_bits_fill_a_byte(self, tmp_path):
        vlbio.convert(vlbio.data.SAMPLE_DRX, tmp_path / "b.dada", read_by="dspsr", tuning=1)
        expected = 15 * read(vlbio.data.SAMPLE_DRX, tuning=1, dtype=np.int8)
        assert (tmp_path / "b.dada").read_bytes()[4096:] == expected.tobytes()

    def test_like_does_the_same(self, tmp_path):
        with vlbio.open(vlbio.data.SAMPLE_DRX, tuning=1) as fh:
            raw = written(data := fh.read(), format="dada", like=fh, read_by="dspsr")
        np.testing.assert_array_equal(read(raw), 15 * data)

    def test_two_bit_dada_of_a_release_gets_no_offset(self, tmp_path):
        options = {"bps": 2, "encoding": "offset_binary", "frequency": 1400 * u.MHz}
        source = recorded(tmp_path / "a.dada", two_bit_codes(400) - 2, **options)
        vlbio.convert(source, tmp_path / "b.dada", read_by="dspsr")
        assert np.unique(read(tmp_path / "b.dada")).tolist() == [-126, -42, 42, 126]

    @pytest.mark.parametrize("options", [{"rms": 2}, {"bps": 16}])
    def test_floats_where_bytes_will_not_do(self, tmp_path, options):
        source, data = guppi(tmp_path / "a.raw", **options)
        vlbio.convert(source, tmp_path / "b.dada", read_by="dspsr")
        raw = (tmp_path / "b.dada").read_bytes()
        assert b"\nNBIT         32\n" in raw
        assert b"\nINSTRUMENT   dspsr\n" in raw
        assert raw[4096:] == data.swapaxes(1, 2).astype("<f4").tobytes()
        np.testing.assert_array_equal(read(raw), data @ [1, 1j])

    def test_two_bits_as_asked(self):
        codes = two_bit_codes(64, 2)
        raw = written(LEVELS[codes], format="dada", npol=2, bps=2, read_by="dspsr", **SETUP)
        assert raw[4096:] == packed(codes, [6, 4, 2, 0])
        np.testing.assert_array_equal(read(raw), LEVELS[codes])

    def test_four_bits_as_asked(self):
        data = noise(64, 2, 3, rms=2).clip(-8, 7).astype(int)
        with pytest.warns(vlbio.DataWarning, match="false tone.*8 bits"):
            raw = written(data, format="dada", npol=2, nchan=3, bps=4, read_by="dspsr", **SETUP)
        assert raw[4096:] == packed(data.swapaxes(1, 2).reshape(64, 6) & 15, [0, 4])
        np.testing.assert_array_equal(read(raw), data)

    @pytest.mark.parametrize("program", ["dspsr", "baseband"])
    def test_heaps_are_undone(self, tmp_path, program):
        data = noise(512, 2, 4, 2)
        options = {"npol": 2, "nchan": 4, "complex_data": True, "frequency": 1400 * u.MHz}
        source = recorded(tmp_path / "a.dada", data @ [1, 1j], INSTRUMENT="MeerKAT", **options)
        vlbio.convert(source, tmp_path / "b.dada", read_by=program)
        stored = data.swapaxes(1, 2) if program == "dspsr" else data
        assert (tmp_path / "b.dada").read_bytes()[4096:] == stored.astype("i1").tobytes()
        np.testing.assert_array_equal(read(tmp_path / "b.dada"), data @ [1, 1j])

    def test_names_are_those_that_it_knows(self):
        facts = {"source": "PSR B0329+54", "telescope": "Pa"}
        raw = written(noise(64), format="dada", read_by="dspsr", **SETUP, **facts)
        assert b"\nSOURCE       PSR_B0329+54\n" in raw
        assert b"\nTELESCOPE    Parkes\n" in raw


class TestGUPPIForDSPSR:
    @pytest.mark.parametrize(("bps", "shifts"), [(2, [0, 2, 4, 6]), (4, [0, 4])])
    @pytest.mark.parametrize("option", [{"encoding": "dspsr"}, {"read_by": "dspsr"}])
    def test_a_byte_has_one_real_polarization(self, bps, shifts, option):
        codes = np.random.default_rng(0).integers(0, 1 << bps, (128, 2))
        data = LEVELS[codes] if bps == 2 else codes - 8
        raw = written(
            data, format="guppi", npol=2, bps=bps, samples_per_frame=64, **option, **SETUP
        )
        assert raw.split(END)[2] == packed(codes[64:], shifts)
        np.testing.assert_array_equal(read(raw), data)
        np.testing.assert_array_equal(read(raw, encoding="dspsr"), data)

    def test_so_has_a_byte_of_a_frame(self):
        codes = two_bit_codes(64, 2)
        values = {"bps": 2, "time": T0, "sample_rate": 1 * u.MHz, "encoding": "dspsr"}
        vlbio.guppi.GUPPIFrame.fromdata(LEVELS[codes][..., None], **values).tofile(
            file := io.BytesIO()
        )
        assert file.getvalue().split(END)[1] == packed(codes, [0, 2, 4, 6])

    def test_the_packing_of_a_release_still_reads(self):
        codes = two_bit_codes(64, 2)
        options = {"npol": 2, "bps": 2, "samples_per_frame": 64, "read_by": "vlbio"}
        raw = written(LEVELS[codes], format="guppi", encoding="interleaved", **options, **SETUP)
        assert raw.split(END)[1] == packed(codes.reshape(-1, 1), [0, 2, 4, 6])
        old = raw.replace(b"VLBIOENC= 'interleaved'".ljust(80), b"")
        np.testing.assert_array_equal(read(old, encoding="dspsr"), LEVELS[codes])

    @pytest.mark.parametrize("duration", [4000, 1024, 10])
    def test_a_cut_has_two_blocks(self, tmp_path, duration):
        source, data = guppi(tmp_path / "a.raw")
        vlbio.convert(source, tmp_path / "b.raw", duration=duration, read_by="dspsr")
        assert (tmp_path / "b.raw").read_bytes().count(END) == 2
        np.testing.assert_array_equal(read(tmp_path / "b.raw"), data[:duration] @ [1, 1j])

    @pytest.mark.parametrize(("nsample", "nblock"), [(100, 2), (256, 2), (512, 2), (768, 3)])
    @pytest.mark.parametrize("piece", [50, 256, 1000])
    def test_so_has_what_a_writer_is_given(self, nsample, nblock, piece):
        data, file = noise(nsample), io.BytesIO()
        with vlbio.open(file, "ws", "guppi", samples_per_frame=256, read_by="dspsr", **SETUP) as fw:
            for start in range(0, nsample, piece):
                fw.write(data[start : start + piece])
        assert file.getvalue().count(END) == nblock
        np.testing.assert_array_equal(read(file), data)

    def test_two_bits_become_bytes_without_a_word(self, tmp_path):
        codes = two_bit_codes(4000, 1)
        source = recorded(tmp_path / "a.vdif", LEVELS[codes], samples_per_frame=4000)
        vlbio.convert(source, tmp_path / "b.raw", read_by="dspsr", frequency=1400 * u.MHz)
        block = (tmp_path / "b.raw").read_bytes().split(END)[-1]
        assert block == np.array([-126, -38, 38, 126], "i1")[codes[2000:]].tobytes()

    def test_the_padding_of_directio_goes(self, tmp_path):
        source, data = guppi(tmp_path / "a.raw", DIRECTIO=1, BACKEND="VEGAS")
        vlbio.convert(source, tmp_path / "b.raw", read_by="dspsr")
        block = (tmp_path / "b.raw").read_bytes().split(END)[-1]
        assert block == data[-1024:].transpose(2, 0, 1, 3).astype("i1").tobytes()

    def test_floats_are_scaled_if_they_may_lose_bits(self, tmp_path):
        data = np.random.default_rng(0).normal(0, 0.01, 4000)
        options = {"bps": 32, "encoding": "float", "frequency": 1400 * u.MHz}
        source = recorded(tmp_path / "a.dada", data, **options)
        with pytest.raises(ValueError, match="lossy"):
            vlbio.convert(source, tmp_path / "b.raw", read_by="dspsr")
        with pytest.warns(vlbio.DataWarning, match="scale of 2000"):
            vlbio.convert(source, tmp_path / "b.raw", read_by="dspsr", lossy=True)
        assert np.corrcoef(read(tmp_path / "b.raw"), data)[0, 1] > 0.999


class TestForBaseband:
    @pytest.mark.parametrize("name", ["b.dada", "b.raw"])
    @pytest.mark.parametrize("pol", [[0, 1], [1]])
    def test_it_reads_the_result(self, tmp_path, name, pol):
        baseband = pytest.importorskip("baseband")
        source, data = guppi(tmp_path / "a.raw", NANTS=1, CHANMAJ=1)
        vlbio.convert(source, tmp_path / name, read_by="baseband", pol=pol)
        format = "dada" if name == "b.dada" else "guppi"
        with baseband.open(tmp_path / name, "rs", format=format, squeeze=False) as fh:
            np.testing.assert_array_equal(fh.read(), data[:, pol] @ [1, 1j])
        np.testing.assert_array_equal(read(tmp_path / name, squeeze=False), data[:, pol] @ [1, 1j])


@pytest.mark.parametrize(
    ("name", "program", "options", "advice"),
    [
        ("a.dada", "dspsr", {"frequency": None}, "frequency="),
        ("a.dada", "dspsr", {"bps": 16}, "bps=8"),
        ("a.dada", "dspsr", {"bps": 2, "npol": 2, "nchan": 2}, "bps=8"),
        ("a.dada", "dspsr", {"encoding": "offset_binary"}, "twos_complement"),
        ("a.dada", "dspsr", {"npol": 2, "nchan": 2, "order": "pol,chan"}, "by channel"),
        ("a.dada", "dspsr", {"INSTRUMENT": "CASPSR"}, "leave that out"),
        ("a.dada", "dspsr", {"nchan": 2, "frequency": [100, 200] * u.MHz}, "adjoin"),
        ("a.dada", "dspsr", {"npol": 4}, "two polarizations"),
        ("a.raw", "dspsr", {"frequency": None}, "frequency="),
        ("a.raw", "dspsr", {"complex_data": True}, "DADA"),
        ("a.raw", "dspsr", {"nchan": 2, "bps": 4}, "bps=8"),
        ("a.raw", "dspsr", {"bps": 16}, "DADA"),
        ("a{file_nr}.raw", "dspsr", {"frames_per_file": 1}, "two blocks"),
        ("a.dada", "baseband", {"bps": 32}, "bps=8"),
        ("a.raw", "baseband", {"bps": 16}, "bps=8"),
        ("a.raw", "baseband", {"complex_data": True}, "DADA"),
        ("a.dada", "presto", {}, "dspsr"),
    ],
)
def test_what_cannot_be_had_is_refused(tmp_path, name, program, options, advice):
    with pytest.raises(ValueError, match=advice):
        vlbio.open(tmp_path / name, "ws", read_by=program, **SETUP | options)
    assert not list(tmp_path.iterdir())


def test_other_formats_have_no_choice(tmp_path):
    with pytest.raises(ValueError, match=r"\.dada"):
        vlbio.convert(vlbio.data.SAMPLE_VDIF, tmp_path / "a.vdif", read_by="dspsr")


class TestWithoutTheOption:
    @pytest.mark.parametrize(
        ("format", "options", "rms"),
        [
            ("dada", {"npol": 2, "nchan": 2}, 20),
            ("dada", {"npol": 2, "nchan": 2, "frequency": None}, 2),
            ("dada", {"npol": 2, "bps": 2, "encoding": "offset_binary"}, 0.4),
            ("dada", {"npol": 2, "bps": 4, "encoding": "twos_complement"}, 1),
            ("dada", {"bps": 32, "encoding": "float"}, 20),
            ("dada", {}, 2),
            ("dada", {"INSTRUMENT": "CASPSR"}, 20),
            ("dada", {"INSTRUMENT": "KPSR", "npol": 2, "complex_data": True}, 20),
            ("guppi", {"samples_per_frame": 256}, 20),
            ("guppi", {"samples_per_frame": 256, "frequency": None}, 20),
            ("guppi", {"samples_per_frame": 64, "bps": 4, "encoding": "rawspec"}, 1),
            ("guppi", {"samples_per_frame": 64, "DIRECTIO": 1}, 20),
        ],
    )
    def test_one_warning_and_the_same_samples(self, format, options, rms):
        data = noise(256, options.get("npol", 1), options.get("nchan", 1), rms=rms)
        with heard() as told:
            raw = written(data, format=format, **SETUP | options)
        (text,) = told
        assert "DSPSR" in text
        assert "read_by=" in text
        assert raw == written(data, format=format, read_by="vlbio", **SETUP | options)
        np.testing.assert_array_equal(read(raw, squeeze=False), data)

    def test_the_order_stays_that_of_baseband(self, tmp_path):
        source, data = guppi(tmp_path / "a.raw")
        with heard() as told:
            vlbio.convert(source, tmp_path / "b.dada")
        assert ["DSPSR" in text for text in told] == [True]
        assert (tmp_path / "b.dada").read_bytes()[4096:] == data.astype("i1").tobytes()

    def test_a_conversion_tells_of_a_single_block(self, tmp_path):
        with heard() as told:
            vlbio.convert(guppi(tmp_path / "a.raw")[0], tmp_path / "b.raw", duration=4000)
        assert ["two blocks" in text for text in told] == [True]

    def test_no_warning_for_what_it_reads(self):
        written(noise(256, 2), format="dada", npol=2, **SETUP)
        written(np.floor(np.random.default_rng(0).normal(0, 2, 4000)), format="dada", **SETUP)
        written(noise(256), format="guppi", samples_per_frame=128, **SETUP)
