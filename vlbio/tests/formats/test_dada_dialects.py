"""DADA as instruments write it, and text headers as people edit them."""

import io
from fractions import Fraction

import numpy as np
import pytest
from astropy import units as u

import vlbio

from ..helpers import T0, assert_same, lba_file, same_time, written
from ..virtual import heard

KEYS = {
    **{"HDR_SIZE": 4096, "UTC_START": "2020-01-01-00:00:10", "OBS_OFFSET": 0, "TSAMP": 0.0625},
    **{"NBIT": 8, "NDIM": 2, "NPOL": 2, "NCHAN": 1, "FREQ": 320.5, "BW": 16, "SOURCE": "Crab"},
}


def noise(nsample=1000, npol=2, nchan=1):
    parts = np.random.default_rng(2).integers(1, 100, (2, nsample, npol, nchan))
    return parts[0] - 1j * parts[1]


def stored(data, order="tpf", heap=1, dtype="i1"):
    parts = np.stack([data.real, data.imag], -1).reshape(-1, heap, *data.shape[1:], 2)
    return parts.transpose(0, *("_tpf".index(axis) for axis in order), 4).astype(dtype).tobytes()


def text(**keys):
    return "".join(f"{k} {v}\n" for k, v in (KEYS | keys).items() if v is not None)


def dada(payload, **keys):
    return text(**keys).encode().ljust(4096, b"\0") + payload


def opened(raw, **options):
    return vlbio.open(io.BytesIO(raw), squeeze=False, **options)


@pytest.mark.usefixtures("each_kernel")
@pytest.mark.parametrize(
    ("keys", "order", "heap", "dtype"),
    [
        ({"INSTRUMENT": "CASPSR"}, "pft", 4, "i1"),
        ({"INSTRUMENT": "MeerKAT"}, "pft", 256, "i1"),
        ({"INSTRUMENT": "KPSR", "NPOL": 1}, "pft", 128, "i1"),
        ({"INSTRUMENT": "LFAASP"}, "ftp", 2048, "i1"),
        ({"INSTRUMENT": "LowCBF", "NBIT": 16}, "fpt", 32, "<i2"),
        ({"INSTRUMENT": "SKA1"}, "tfp", 1, "i1"),
        ({"INSTRUMENT": "AAVS2"}, "tfp", 1, "i1"),
        ({"INSTRUMENT": "LOFAR", "NBIT": 32}, "tfp", 1, "<f4"),
        ({"INSTRUMENT": "dspsr", "NBIT": 32}, "tfp", 1, "<f4"),
        ({"INSTRUMENT": "ROACH2"}, "tpf", 1, "i1"),
        ({"INSTRUMENT": "other", "ORDER": "TFP"}, "tfp", 1, "i1"),
    ],
    ids=lambda value: value["INSTRUMENT"] if isinstance(value, dict) else "",
)
def test_instruments(keys, order, heap, dtype):
    data = noise(4096, keys.get("NPOL", 2), 3)
    payload = stored(data, order, heap, dtype)
    fh = opened(dada(payload, NCHAN=3, **keys))
    assert_same(fh.read(), data)
    assert_same(opened(dada(payload, NCHAN=3, **keys), chan=1)[5:300], data[5:300, :, 1:2])
    assert written(data, format="dada", like=fh)[4096:] == payload


def test_parkes_uwl():
    data = noise(4096) * 30
    codes = data + 32768 * (1 + 1j)
    codes[7], data[7] = 0, 0
    raw = dada(stored(codes, "pft", 2048, "<u2"), INSTRUMENT="Medusa", NBIT=16)
    assert_same(opened(raw).read(), data)


def test_parkes_uwl_in_8_bits():
    scales = {"DAT_SCL_0_0": 2, "DAT_SCL_0_1": 0.5, "DAT_OFF_0_0": 0, "DAT_OFF_0_1": 3}
    raw = dada(stored(noise()), INSTRUMENT="UWB", **scales)
    data = noise() * np.array([[2], [0.5]]) + np.array([[0], [3 + 3j]])
    assert_same(opened(raw).read(), data)
    assert_same(opened(raw, pol=1).read(), data[:, 1:])
    assert_same(vlbio.open(io.BytesIO(raw), "rb").read_frame().data, data)
    assert written(data, format="dada", like=opened(raw))[4096:] == raw[4096:]


@pytest.mark.parametrize("keys", [{}, {"INSTRUMENT": "new"}, {"ORDER": "FTP", "NPOL": 1}])
def test_an_order_that_nothing_settles_is_doubted(keys):
    data = noise(nchan=4, npol=keys.get("NPOL", 2))
    raw = dada(stored(data, "tfp"), NCHAN=4, **keys)
    with pytest.warns(vlbio.DataWarning, match="order='chan,pol'"):
        opened(raw)
    assert_same(opened(raw, order="chan,pol").read(), data)


def test_version_1_files_keep_their_order():
    mjd = "58849." + "00011574074074074074"
    raw = dada(stored(noise(nchan=4)), NCHAN=4, INSTRUMENT="CASPSR", MJD_START=mjd)
    assert_same(opened(raw).read(), noise(nchan=4))


@pytest.mark.parametrize(
    ("keys", "name"), [({"NANT": 2}, "NANT"), ({"NINPUTS": 4, "NDIM": None, "TSAMP": None}, "MWAX")]
)
def test_dialects_that_are_refused(keys, name):
    with pytest.raises(vlbio.FormatError, match=f"{name}.*not decoded"):
        opened(dada(stored(noise()), **keys))


def test_unix_seconds():
    fh = opened(dada(stored(noise()), UTC_START="1577836810.25"))
    assert same_time(fh.start_time, T0 + 0.25 * u.s)


def test_headers_beside_the_data(tmp_path):
    for i, part in enumerate(np.split(noise(), 2)):
        (tmp_path / f"{i}.hdr").write_text(text(OBS_OFFSET=2000 * i))
        (tmp_path / f"{i}.dada").write_bytes(stored(part))
    assert_same(vlbio.open(str(tmp_path / "*.dada"), squeeze=False).read(), noise())


class TestJunkAfterAFile:
    @staticmethod
    def series(folder, format, spoiled, nbytes):
        parts = np.split(np.frombuffer(stored(noise(12000)), "u1"), 3)
        for i, part in enumerate(parts):
            if format == "lba":
                raw = lba_file(part, TIME=f"20200101:00001{i}", BANDWIDTH=0.008)
            else:
                size = 16000 if format == "dada" else None
                raw = dada(part.tobytes(), FILE_SIZE=size, OBS_OFFSET=16000 * i)
            (folder / f"{i}.x").write_bytes(raw + b"\x55" * nbytes * (i == spoiled))
        return str(folder / "*.x")

    @pytest.mark.parametrize("nbytes", [100, 8192, 40000])
    @pytest.mark.parametrize("format", ["dada", "dada without FILE_SIZE", "lba"])
    def test_never_replaces_the_next(self, tmp_path, format, nbytes):
        clean = vlbio.open(self.series(tmp_path, format, None, 0)).read()
        with pytest.warns(vlbio.DataWarning, match="skipped bytes"):
            assert_same(vlbio.open(name := self.series(tmp_path, format, 1, nbytes)).read(), clean)
        assert vlbio.check(name).junk_nbytes == nbytes

    @pytest.mark.parametrize("nbytes", [1, 8192])
    def test_never_passes_as_clean(self, tmp_path, nbytes):
        assert not vlbio.check(self.series(tmp_path, "dada", 2, nbytes)).ok


class TestEdits:
    @staticmethod
    def same(edited, clean):
        found, wanted = opened(edited), opened(clean)
        assert (found.start_time, found.sample_rate) == (wanted.start_time, wanted.sample_rate)
        assert np.array_equal(found.frequency, wanted.frequency)
        assert_same(found.read(), wanted.read())

    @pytest.mark.parametrize(
        ("old", "new"),
        [
            ("TSAMP 0.0625", "TSAMP 62.5 ns"),
            ("TSAMP 0.0625", "TSAMP 0,0625us"),
            ("TSAMP 0.0625", "TSAMP 0.0625 microseconds between samples"),
            ("FREQ 320.5", "FREQ 0.3205 GHz"),
            ("FREQ 320.5", "FREQ 320,5"),
            ("NDIM 2", "NDIM=2"),
            ("NDIM 2", "NDIM = 2"),
            ("NBIT 8", "NBIT: 8 bits"),
            ("NBIT 8", "NBIT 8\nNBIT 8"),
        ],
    )
    def test_dada_values_that_are_understood(self, old, new):
        edited = text().replace(old, new).encode().ljust(4096, b"\0") + stored(noise())
        self.same(edited, dada(stored(noise())))

    @pytest.mark.parametrize(
        "keys",
        [{"FREQ": "1,400"}, {"BW": "16 furlongs"}, {"OBS_OFFSET": "64 000"}, {"NPOL": "2\nNPOL 1"}],
    )
    def test_others_are_named(self, keys):
        try:
            with heard() as told:
                opened(dada(stored(noise()), **keys))
        except vlbio.FormatError as error:
            told = [str(error)]
        assert next(iter(keys)) in told[0]

    def test_lba_values(self):
        payload, usual = stored(noise()), {"NCHAN": 2, "FREQUENCY": "1400.5 1416.5"}
        for keys in (
            {"BANDWIDTH": "16000 kHz"},
            {"BANDWIDTH": "= 16,0"},
            {"FREQUENCY": "1.4005 1.4165 GHz"},
            {"FREQUENCY": "1400,5 MHz 1416,5 MHz"},
        ):
            self.same(lba_file(payload, **usual | keys), lba_file(payload, **usual))

    @pytest.mark.parametrize("source", [b"Crab Nebula", b"M1", b"Crab, Taurus"])
    def test_a_length_that_file_size_settles(self, source):
        clean = dada(stored(noise()), FILE_SIZE=4000)
        with pytest.warns(vlbio.DataWarning, match="HDR_SIZE is 4096.*editor"):
            self.same(clean.replace(b"Crab", source), clean)

    def test_a_cut_file_that_begins_with_a_zero_is_no_edit(self):
        data = noise() * (np.arange(2000) > 0).reshape(-1, 2, 1)
        assert_same(opened(dada(stored(data), FILE_SIZE=4000)[:-1]).read(), data[:-1])

    @pytest.mark.parametrize("name", [b"Crab Nebula", b"M1", b"Crab, Taurus"])
    @pytest.mark.parametrize("format", ["dada", "lba"])
    def test_another_is_named(self, format, name):
        clean = dada(stored(noise())) if format == "dada" else lba_file(stored(noise()), X="Crab")
        with pytest.warns(vlbio.DataWarning, match=f"SIZE is 4096.*byte {4092 + len(name)}"):
            opened(clean.replace(b"Crab", name))


class TestWhatWeWrite:
    @staticmethod
    def keys(raw):
        return dict(line.split()[:2] for line in raw[:4096].rstrip(b"\0").decode().splitlines())

    def test_the_start_suits_dspsr_and_baseband(self):
        raw = written(np.ones(64), format="dada", time=T0 + 0.75 * u.s, sample_rate=32 * u.MHz)
        keys = self.keys(raw)
        assert (keys["UTC_START"], keys["PICOSECONDS"]) == ("2020-01-01-00:00:10", "750000000000")
        assert abs((Fraction(keys["MJD_START"]) - 58849) * 86400 - Fraction("10.75")) < 1e-12
        assert keys["DSB"] == "0"

    @pytest.mark.parametrize("instrument", ["unset", "SKA1", "CASPSR"])
    @pytest.mark.parametrize(("order", "key"), [("pol,chan", "TPF"), ("chan,pol", "TFP")])
    def test_the_order_is_recorded(self, order, key, instrument):
        data = noise(nchan=4)
        options = {"sample_shape": (2, 4), "complex_data": True, "sample_rate": 1 * u.MHz}
        raw = written(data, format="dada", time=T0, order=order, instrument=instrument, **options)
        assert (self.keys(raw)["ORDER"], self.keys(raw)["DSB"]) == (key, "1")
        assert raw[4096:] == stored(data, key.lower())
        assert_same(opened(raw).read(), data)
