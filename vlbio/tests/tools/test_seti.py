"""setigen and blimpy as referees for GUPPI; ``tox -e seti`` installs them."""

import warnings

import numpy as np
import pytest
from astropy import units as u

import vlbio

from ..helpers import T0
from .test_looks import arrival, as_vdif, pulsar_bands

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    voltage = pytest.importorskip("setigen.voltage", reason="setigen is not installed")
    guppi = pytest.importorskip("blimpy.guppi", reason="blimpy is not installed")

pytestmark = pytest.mark.filterwarnings("ignore", "error::vlbio.DataWarning")
GBT = {"BACKEND": "GUPPI", "PKTSIZE": 8192, "DIRECTIO": 1, "STT_IMJD": 59114, "STT_SMJD": 15868}
"""The cards that matter of setigen's template, which its wheel lacks."""


def record(stem, nantenna, npol, bits, dated):
    """Have setigen record a tone in the third of its channels."""
    options = {"sample_rate": 64 * u.MHz, "fch1": 1 * u.GHz, "ascending": True, "num_pols": npol}
    if nantenna == 1:
        source = voltage.Antenna(seed=1, **options)
        streams = source.streams
    else:
        source = voltage.MultiAntennaArray(nantenna, delays=[0] * nantenna, seed=1, **options)
        streams = [stream for antenna in source.antennas for stream in antenna.streams]
    for stream in streams:
        stream.add_noise(v_mean=0, v_std=1)
        stream.add_constant_signal(f_start=1003.25 * u.MHz, drift_rate=0 * u.Hz / u.s, level=0.5)
    backend = voltage.RawVoltageBackend(
        source,
        digitizer=voltage.RealQuantizer(target_fwhm=32, num_bits=8),
        filterbank=voltage.PolyphaseFilterbank(num_taps=8, num_branches=64),
        requantizer=voltage.ComplexQuantizer(target_fwhm=2 ** (bits - 2), num_bits=bits),
        start_chan=1,
        num_chans=4,
        block_size=256 * nantenna * 4 * npol * bits // 4,
        blocks_per_file=3,
        num_subblocks=1,
    )
    backend.record(
        str(stem),
        num_blocks=4,
        length_mode="num_blocks",
        header_dict=dict(GBT) if dated else {},
        load_template=False,
        verbose=False,
    )


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("bits", [8, 4])
@pytest.mark.parametrize("npol", [2, 1])
@pytest.mark.parametrize("nantenna", [1, 3])
def test_we_read_setigen(tmp_path, nantenna, npol, bits, dated):
    record(tmp_path / "x", nantenna, npol, bits, dated)
    options = {} if dated else {"start_time": T0}
    with vlbio.open(str(tmp_path / "x.*.raw"), squeeze=False, **options) as fh:
        assert (fh.shape, fh.sample_rate) == ((1024, npol, 4 * nantenna), 1 * u.MHz)
        power = abs(np.fft.fft(fh.read(), axis=0)) ** 2
        sky = fh.frequency.to_value(u.MHz) + np.fft.fftfreq(1024)[:, None]
    # The tone is one sharp line only if the blocks, the order and the parts are all right.
    for chan in range(2, 4 * nantenna, 4):
        tone = power[:, :, chan]
        assert (sky[tone.argmax(axis=0), chan] == 1003.25).all()
        assert (tone.max(axis=0) > tone.sum(axis=0) / 2).all()


@pytest.mark.parametrize("npol", [2, 1])
@pytest.mark.parametrize("rate", [1 * u.MHz, 3.125 * u.MHz])
def test_blimpy_reads_us(tmp_path, npol, rate):
    parts = np.random.default_rng(0).integers(-100, 100, (2, 128, npol, 4))
    data, path = parts[0] + 1j * parts[1], tmp_path / "x.0000.raw"
    options = {"npol": npol, "nchan": 4, "samples_per_frame": 64, "frequency": 1400 * u.MHz}
    with vlbio.open(path, "ws", time=T0, sample_rate=rate, **options) as fw:
        fw.write(data)
    theirs = guppi.GuppiRaw(str(path))
    assert theirs.n_blocks == 2
    header, _ = theirs.read_header()
    assert (header["TBIN"], header["OBSFREQ"]) == (1 / rate.to_value(u.Hz), 1400)
    if npol == 2:  # blimpy has no use for one
        theirs.reset_index()
        _, block = theirs.read_next_data_block()
        np.testing.assert_array_equal(block.transpose(1, 2, 0), data[:64])


def test_blimpy_finds_the_pulse_in_our_filterbank(tmp_path):
    blimpy = pytest.importorskip("blimpy")
    data, sky = pulsar_bands(is_complex=False)
    path = vlbio.filterbank(as_vdif(data, 16, **sky), tmp_path / "pulse.fil", 64, 4)
    waterfall = blimpy.Waterfall(str(path))
    frequency = waterfall.get_freqs()
    found = (waterfall.data[:, 0].argmax(axis=0) + 0.5) * waterfall.header["tsamp"]
    assert np.abs(found - arrival(frequency))[frequency % 16 != 8].max() < 18e-6
