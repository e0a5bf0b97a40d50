"""Selecting by polarization and by frequency."""

import io
import pickle

import numpy as np
import pytest
from astropy import units as u

import vlbio
from vlbio.cli import main

from ..helpers import T0, assert_same, written

EDGES = [8392, 8392, 8408, 8408, 8424, 8424, 8440, 8440] * u.MHz
"""For the eight threads of the VDIF sample, which are 16 MHz wide."""


def recorded(format, shape, **options):
    """A file of complex samples at 1 MHz, and those samples."""
    real, imag = np.random.default_rng(0).integers(-3, 4, (2, 1000, *shape))
    options = {"time": T0, "sample_rate": 1 * u.MHz, "samples_per_frame": 1000, **options}
    raw = written(real + 1j * imag, format=format, complex_data=True, bps=8, **options)
    return io.BytesIO(raw), vlbio.open(io.BytesIO(raw)).read()


@pytest.mark.parametrize("format", ["guppi", "dada"])
class TestAnAxisOfNumberedPolarizations:
    @pytest.mark.parametrize("names", ["XY", "LR"])
    def test_by_name(self, format, names):
        file, data = recorded(format, (2, 4), npol=2, nchan=4, polarization=list(names))
        fh = vlbio.open(file, pol=names[1])
        assert (fh.polarization, fh.dims) == (names[1], ("time", "chan"))
        assert_same(pickle.loads(pickle.dumps(fh)).read(), data[:, 1])
        assert_same(vlbio.open(file, pol=list(names[::-1])).read(), data[:, ::-1])
        assert_same(vlbio.open(file, pol=1).read(), data[:, 1])
        with pytest.raises(ValueError, match=f"no pol 'H'; the file has {', '.join(names)}"):
            vlbio.open(file, pol="H")

    def test_with_a_frequency(self, format):
        sky = {"polarization": ["X", "Y"], "frequency": 600 * u.MHz}
        file, data = recorded(format, (2, 4), npol=2, nchan=4, **sky)
        fh = vlbio.open(file, pol="Y", chan=600.9 * u.MHz)
        assert fh.frequency == 600.5 * u.MHz
        assert_same(fh.read(), data[:, 1, 2])


def test_polarizations_that_are_not_known():
    file, data = recorded("dada", (2,), npol=2, nchan=1)
    with pytest.raises(ValueError, match="not known; name them with polarization=.* labels 0, 1"):
        vlbio.open(file, pol="R")
    assert_same(vlbio.open(file, pol="R", polarization=["R", "L"]).read(), data[:, 0])


class TestPolarizationsWithoutAnAxis:
    SCHEDULE = {"vex": vlbio.data.SAMPLE_VEX, "station": "Aa"}

    @pytest.mark.parametrize(
        ("options", "threads"),
        [
            ({"pol": "R"}, [0, 2, 4, 6]),
            ({"pol": ["L", "R"], "thread": range(4)}, [1, 3, 0, 2]),
            ({"pol": "L", "thread": [7, 2, 1]}, [7, 1]),
            ({"pol": "L", "chan": [8430, 8400] * u.MHz}, [5, 1]),
        ],
    )
    def test_threads(self, options, threads):
        with (
            vlbio.open(vlbio.data.SAMPLE_VDIF, **self.SCHEDULE, **options) as fh,
            vlbio.open(vlbio.data.SAMPLE_VDIF, thread=threads) as by_label,
        ):
            assert fh.coords["thread"].tolist() == threads
            assert_same(fh.read(100), by_label.read(100))

    def test_channels(self):
        with (
            vlbio.open(vlbio.data.SAMPLE_LBA) as both,
            vlbio.open(vlbio.data.SAMPLE_LBA, pol="L") as fh,
        ):
            assert fh.polarization.tolist() == ["L", "L"]
            assert_same(fh.read(100), both.read(100)[:, 1::2])

    def test_other_channels_in_each_thread(self):
        file, data = recorded("vdif", (2, 2), nthread=2, nchan=2, edv=1)
        fh = vlbio.open(file, polarization=[["R", "L"], ["L", "R"]], pol="L")
        assert_same(fh.read(), data[:, [0, 1], [1, 0]])

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"pol": "R"}, "not known; name them with polarization="),
            ({"pol": 0, **SCHEDULE}, "takes a name such as"),
            ({"pol": "R", "thread": 1, **SCHEDULE}, "no pol 'R'; what is selected has L"),
        ],
    )
    def test_refusals(self, options, message):
        with pytest.raises(ValueError, match=message):
            vlbio.open(vlbio.data.SAMPLE_VDIF, **options)

    def test_on_the_command_line(self, tmp_path):
        flags = ["--vex", str(vlbio.data.SAMPLE_VEX), "--station", "Aa"]
        flags += ["--pol", "L", "--chan", "8410,8450MHz"]
        assert main(["convert", str(vlbio.data.SAMPLE_VDIF), str(tmp_path / "a.vdif"), *flags]) == 0
        assert vlbio.file_info(tmp_path / "a.vdif").coords["thread"].tolist() == [3, 7]


class TestFrequencies:
    @pytest.mark.parametrize(
        ("wanted", "sideband", "threads"),
        [
            (8410 * u.MHz, "U", [2, 3]),
            (8410 * u.MHz, "L", [4, 5]),
            (8408 * u.MHz, "U", [2, 3]),
            (8408 * u.MHz, "L", [2, 3]),
            (8408 * u.MHz, None, [2, 3]),
            (8456 * u.MHz, "U", [6, 7]),
            ([8.45, 8.4] * u.GHz, "U", [6, 7, 0, 1]),
            ([8.45 * u.GHz, 8441 * u.MHz], "U", [6, 7]),
        ],
    )
    def test_real_samples_lie_on_one_side_of_their_edge(self, wanted, sideband, threads):
        options = {"frequency": EDGES, "sideband": sideband}
        with (
            vlbio.open(vlbio.data.SAMPLE_VDIF, chan=wanted, **options) as fh,
            vlbio.open(vlbio.data.SAMPLE_VDIF, thread=threads) as by_label,
        ):
            assert fh.coords["thread"].tolist() == threads
            assert_same(fh.read(100), by_label.read(100))

    @pytest.mark.parametrize(
        ("one_sided", "megahertz", "chan"),
        [(False, 600, 0), (False, 599.4, 1), (False, 596.5, 3), (True, 599.4, 0), (True, 599, 1)],
    )
    def test_complex_samples(self, one_sided, megahertz, chan):
        file, data = recorded("vdif", (4,), nchan=4, edv=1)
        sky = {"frequency": [600, 599, 598, 597] * u.MHz, "sideband": -1, "one_sided": one_sided}
        assert_same(vlbio.open(file, chan=megahertz * u.MHz, **sky).read(), data[:, chan])

    def test_each_polarization_has_its_own_band(self):
        sky = {"sideband": ["U", "L"] * 4, "polarization": ["R", "L"] * 4}
        with vlbio.open(vlbio.data.SAMPLE_VDIF, frequency=EDGES, chan=8410 * u.MHz, **sky) as fh:
            assert fh.coords["thread"].tolist() == [2, 5]

    def test_spectra_are_as_wide_as_their_spacing(self):
        options = {"nchan": 16, "nint": 1024, "frequency": [42, 74] * u.MHz}
        with vlbio.open(file := io.BytesIO(), "ws", "drspec", time=T0, **options) as fw:
            fw.write(np.ones((4, *fw.sample_shape)))
        fh = vlbio.open(file, chan=75.7 * u.MHz)  # the channels are 1.225 MHz apart
        assert (fh.coords["tuning"].tolist(), fh.coords["chan"].tolist()) == ([2], [9])

    def test_a_tuning(self):
        with vlbio.open(vlbio.data.SAMPLE_DRX) as whole:
            second = whole.frequency.ravel()[-1]
        with vlbio.open(vlbio.data.SAMPLE_DRX, tuning=second + 1 * u.kHz) as fh:
            assert fh.coords["tuning"].tolist() == [2]

    def test_values_that_fill_no_rectangle_come_in_a_row(self):
        file, data = recorded("vdif", (2, 2), nthread=2, nchan=2, edv=1)
        options = {"frequency": [[600, 601], [601, 600]] * u.MHz, "chan": 601 * u.MHz}
        fh = vlbio.open(file, **options)
        assert fh.frequency.to_value(u.MHz).tolist() == [601, 601]
        assert_same(fh.read(), data[:, [0, 1], [1, 0]])
        assert_same(vlbio.open(file, subset=1, **options).read(), data[:, 1, 0])
        assert_same(vlbio.open(file, thread=1, **options).read(), data[:, 1, 0])

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"frequency": None}, "is a frequency, but those of the channels are not known"),
            ({"chan": 9 * u.GHz}, "holds 9 GHz; they lie between 8.392 GHz and 8.456 GHz"),
            ({"thread": [0, 7]}, "no channel that is selected holds 8410 MHz"),
            ({"sideband": None}, "without sideband= only their edges are known"),
            ({"chan": 0 * u.s}, "either labels or finite frequencies"),
            ({"chan": [0, 8410 * u.MHz]}, "either labels or finite frequencies"),
            ({"chan": np.inf * u.MHz}, "either labels or finite frequencies"),
        ],
    )
    def test_refusals(self, options, message):
        usual = {"frequency": EDGES, "sideband": "U", "chan": 8410 * u.MHz}
        with pytest.raises(ValueError, match=message):
            vlbio.open(vlbio.data.SAMPLE_VDIF, **usual | options)
