"""Threads, stands and channels become polarizations and channels if their labels form a grid."""

import io
import itertools

import numpy as np
import pytest
from astropy import units as u

import vlbio
from vlbio import cli

from ..helpers import T0, recording, written
from ..virtual import heard

SCHEDULE = {"vex": vlbio.data.SAMPLE_VEX, "station": "Aa"}


def vdif(nthread, nchan=1, complex_data=False):
    """16-bit noise at 2 MHz, and its samples by (time, thread, chan)."""
    parts = np.random.default_rng(0).integers(-100, 100, (2, 400, nthread, nchan))
    data = parts[0] + 1j * parts[1] if complex_data else parts[0]
    shape = {"nthread": nthread, "nchan": nchan, "complex_data": complex_data}
    setup = {"time": T0, "sample_rate": 2 * u.MHz, "bps": 16, "samples_per_frame": 200}
    return io.BytesIO(written(data, format="vdif", **setup, **shape)), data


def converted(tmp_path, source, read_by="vlbio", name="a.dada", **options):
    vlbio.convert(source, tmp_path / name, read_by=read_by, overwrite=True, **options)
    return vlbio.open(tmp_path / name, squeeze=False)


@pytest.mark.parametrize("name", ["a.dada", "a.raw"])
@pytest.mark.parametrize("sideband", [1, -1])
def test_in_every_order(tmp_path, name, sideband):
    source, data = vdif(4, complex_data=True)
    for places in map(np.array, itertools.islice(itertools.permutations(range(4)), 0, None, 5)):
        pol, chan = np.divmod(places, 2)
        sky = {"frequency": (100 + 2 * sideband * chan) * u.MHz, "sideband": sideband}
        fh = converted(tmp_path, source, name=name, polarization=np.array(["L", "R"])[pol], **sky)
        np.testing.assert_array_equal(fh.read()[:, pol, chan], data[..., 0])
        assert fh.frequency.to_value("MHz").ravel().tolist() == [100, 100 + 2 * sideband]
        assert fh.polarization.ravel().tolist() == ["L", "R"]


def test_the_sample_with_its_schedule(tmp_path):
    fh = converted(tmp_path, vlbio.data.SAMPLE_VDIF, "dspsr", **SCHEDULE)
    assert (fh.header0["FREQ"], fh.header0["BW"], fh.header0["SOURCE"]) == (8424, 64, "3C273")
    threads = vlbio.open(vlbio.data.SAMPLE_VDIF).read()[:, [[1, 3, 5, 7], [0, 2, 4, 6]]]
    np.testing.assert_allclose(fh.read() / 38, threads, rtol=1e-3)


def test_two_threads_of_many_channels_on_the_command_line(tmp_path):
    source, data = vdif(2, 8, complex_data=True)
    (tmp_path / "a.vdif").write_bytes(source.getvalue())
    words = ["convert", str(tmp_path / "a.vdif"), str(tmp_path / "a.dada"), "--read-by=dspsr"]
    sky = ["--frequency=800MHz", "--frequency-step=-2MHz", "--sideband=L", "--polarization=Y,X"]
    assert cli.main(words + sky) == 0
    with vlbio.open(tmp_path / "a.dada") as fh:
        np.testing.assert_array_equal(fh.read(), data[:, ::-1])
        assert (fh.header0["FREQ"], fh.header0["BW"]) == (793, -16)


def test_threads_that_are_blocks_of_channels(tmp_path):
    source, data = vdif(2, 2)
    fh = converted(tmp_path, source, frequency=[[12], [10]] * u.MHz, frequency_step=1 * u.MHz)
    np.testing.assert_array_equal(fh.read()[:, 0], data[:, ::-1].reshape(-1, 4))


def test_npol_pairs_bands_that_have_no_names(tmp_path):
    source, data = vdif(4)
    frequency = [10, 10, 11, 11] * u.MHz
    with pytest.raises(ValueError, match="same frequency.*polarization="):
        converted(tmp_path, source, frequency=frequency)
    fh = converted(tmp_path, source, frequency=frequency, output={"npol": 2})
    np.testing.assert_array_equal(fh.read(), data[:, [[0, 2], [1, 3]], 0])


def test_one_stand_of_tbf(tmp_path):
    source = io.BytesIO(recording("tbf").raw)
    with pytest.raises(ValueError, match="stand=1"):
        converted(tmp_path, source)
    fh = converted(tmp_path, source, stand=2)
    stand = vlbio.open(source, stand=2)
    np.testing.assert_array_equal(fh.read(), stand.read().swapaxes(1, 2))
    assert u.allclose(fh.frequency.ravel(), stand.frequency.ravel())


@pytest.mark.parametrize("dtype", [None, np.int16])
@pytest.mark.parametrize("complex_data", [False, True])
def test_a_writer_takes_samples_as_like_reads_them(dtype, complex_data):
    source, data = vdif(4, complex_data=complex_data)
    fh = vlbio.open(source, polarization=list("YXYX"), dtype=dtype)
    options = {"format": "dada", "like": fh, "bps": 8, "read_by": "baseband"}
    found = vlbio.open(io.BytesIO(written(fh.read(masked=True), **options))).read()
    np.testing.assert_array_equal(found, data[:, [[1, 3], [0, 2]], 0])


@pytest.mark.parametrize("complex_data", [False, True])
def test_lower_sidebands_are_turned_over_for_dspsr(tmp_path, complex_data):
    """A tone must stay at its sky frequency, 0.25 MHz below the 0 Hz of the lower sideband."""
    wave = 100 * np.exp(2j * np.pi * np.arange(400) / 8)
    data = np.column_stack([np.zeros(400), wave if complex_data else wave.real])
    setup = {"time": T0, "sample_rate": 2 * u.MHz, "bps": 16, "samples_per_frame": 200}
    source = io.BytesIO(written(data, format="vdif", nthread=2, complex_data=complex_data, **setup))
    sky = {"frequency": [100, 98 if complex_data else 100] * u.MHz, "sideband": ["U", "L"]}
    with pytest.raises(ValueError, match="one sideband.*thread=0.*read_by='dspsr'"):
        converted(tmp_path, source, **sky)
    spectrum = vlbio.spectrum(converted(tmp_path, source, "dspsr", start=1, **sky), 16)
    peak = spectrum.frequency.ravel()[spectrum.power.argmax()]
    assert peak == sky["frequency"][1] - 0.25 * u.MHz


def test_bands_with_a_hole_are_refused_with_those_that_adjoin(tmp_path):
    sky = {"frequency": [10, 10, 11, 11, 20, 20] * u.MHz, "polarization": list("RLRLRL")}
    with pytest.raises(ValueError, match="evenly spaced.*thread=0,1,2,3$"):
        converted(tmp_path, vdif(6)[0], **sky)


def test_polarizations_that_make_no_grid_are_not_mixed_in_silence(tmp_path):
    sky = {"frequency": [10, 11] * u.MHz, "polarization": ["R", "L"]}
    with heard() as told:
        converted(tmp_path, vdif(2)[0], **sky)
    assert ["polarization" in text for text in told] == [True]
