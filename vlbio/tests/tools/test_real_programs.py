"""DSPSR, PRESTO and DiFX read what we write.  Each test skips unless its programs are on the PATH.

With ``pytest -s``, the folds print their phase and their signal-to-noise.
"""

import re
import shutil
import subprocess

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.time import Time

import vlbio
from vlbio import cli

pytestmark = pytest.mark.filterwarnings("ignore::vlbio.DataWarning")

EPOCH = 60370.5
START = Time("2024-03-01T12:00:00")
LATE = 0.01  # seconds from then to the first sample
CENTRE = 80.0  # MHz, which DRX can record
RATE = 2e6
NSAMPLE = 32 * 20480  # whole frames in every format
PERIOD = 16384 / RATE
DM = 0.02
NBIN = 200
PULSE_BIN = 60


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(program, *words):
    if not shutil.which(program):
        pytest.skip(f"{program} is not on the PATH")
    done = subprocess.run([program, *map(str, words)], capture_output=True, text=True, timeout=300)
    return done.stdout


def band(zero, sideband, is_complex, has_pulse, seed):
    """Noise of unit power in one band, with ``zero`` MHz at 0 Hz, and perhaps dispersed pulses."""
    parts = np.random.default_rng(seed).normal(size=(4, NSAMPLE))
    noise, pulsed = parts[:2] + 1j * parts[2:] if is_complex else parts[:2]
    time = LATE + np.arange(NSAMPLE) / RATE - (PULSE_BIN + 0.5) / NBIN * PERIOD
    pulsed = pulsed * np.exp(-0.25 * (((time + PERIOD / 2) % PERIOD - PERIOD / 2) / 15e-6) ** 2)
    forth, back, bins = np.fft.rfft, np.fft.irfft, np.fft.rfftfreq
    if is_complex:
        forth, back, bins = np.fft.fft, np.fft.ifft, np.fft.fftfreq
    megahertz = zero + sideband * bins(NSAMPLE, 1e6 / RATE)
    turns = 1e6 * DM / 2.41e-4 * (megahertz - CENTRE) ** 2 / (megahertz * CENTRE**2)
    return noise + has_pulse * 2 * back(forth(pulsed) * np.exp(sideband * 2j * np.pi * turns))


def fold(name, *more):
    """The bin of the peak, and the signal-to-noise of each polarization."""
    ephemeris = "-c", PERIOD, "-cepoch", EPOCH, "-D", DM, *more
    run("dspsr", "-q", "-U", 4, *ephemeris, "-b", NBIN, "-d", 2, "-e", "ar", "-O", name, name)
    lines = run("pdv", "-t", "-F", "-T", f"{name}.ar").splitlines()
    power = np.array([line.split() for line in lines if line[:1].isdigit()], float)[:, 3:]
    is_off = abs(np.arange(NBIN) - PULSE_BIN) > 5
    power -= power[is_off].mean(axis=0)
    return power[:, 0].argmax(), power.max(axis=0) / power[is_off].std(axis=0)


def float_dada(name, values, width):
    """Samples by (time, chan, pol) as DSPSR's own floats, written without vlbio."""
    is_complex = values.dtype.kind == "c"
    keys = {"HDR_VERSION": 1.0, "HDR_SIZE": 4096, "INSTRUMENT": "dspsr", "TELESCOPE": "PKS"}
    keys |= {"SOURCE": "x", "FREQ": CENTRE, "BW": width, "TSAMP": 1e6 / RATE, "OBS_OFFSET": 0}
    keys |= {"UTC_START": "2024-03-01-12:00:00", "PICOSECONDS": round(LATE * 1e12), "NBIT": 32}
    keys |= {"NCHAN": values.shape[1], "NPOL": 2, "NDIM": 1 + is_complex}
    with open(name, "wb") as file:
        file.write("".join(f"{k} {v}\n" for k, v in keys.items()).encode().ljust(4096, b"\0"))
        file.write(np.ascontiguousarray(values).tobytes())
    return name


# Each band is (channel, polarization, sideband); only polarization 0 has the pulses.
SHUFFLED = [(1, 1, 1), (0, 0, 1), (1, 0, 1), (0, 1, 1)]
LOWER = [(chan, pol, -1) for chan, pol, _ in SHUFFLED]
MIXED = [(1, 1, 1), (0, 0, -1), (1, 0, 1), (0, 1, -1)]
ONE = [(0, 0, 1), (0, 1, 1)]
FOUR = [(chan, pol, 1) for pol in range(2) for chan in range(4)]
ROUTES = {
    "2-bit VDIF": ("vdif", SHUFFLED, 2.17, {"nthread": 4, "bps": 2}),
    "2-bit VDIF, lower": ("vdif", LOWER, 2.17, {"nthread": 4, "bps": 2}),
    "2-bit VDIF, one band": ("vdif", ONE, 2.17, {"nthread": 2, "bps": 2}),
    "4-bit VDIF": ("vdif", SHUFFLED, 0.8, {"nthread": 4, "bps": 4}),
    "4-bit VDIF, complex": ("vdif", LOWER, 0.8, {"nthread": 4, "bps": 4, "complex_data": True}),
    "8-bit VDIF": ("vdif", SHUFFLED, 0.5, {"nthread": 4, "bps": 8}),
    "8-bit VDIF, mixed": ("vdif", MIXED, 0.5, {"nthread": 4, "bps": 8, "complex_data": True}),
    "Mark 5B": ("mark5b", SHUFFLED, 2.17, {"nchan": 4}),
    "Mark 5B, mixed": ("mark5b", MIXED, 2.17, {"nchan": 4}),
    "LBA": ("lba", SHUFFLED, 2.17, {"nchan": 4}),
    "DRX": ("drx", ONE, 2, {"tuning": [1], "complex_data": True}),
    "GUPPI": ("guppi", FOUR, 15, {"npol": 2, "nchan": 4, "complex_data": True}),
    "GUPPI, small codes": ("guppi", FOUR, 2, {"npol": 2, "nchan": 4, "complex_data": True}),
}
TO_GUPPI = ["2-bit VDIF, one band", "4-bit VDIF, complex", "8-bit VDIF, mixed", "GUPPI"]


@pytest.mark.parametrize(
    ("route", "target"),
    [*((route, "out.dada") for route in ROUTES), *((route, "out.raw") for route in TO_GUPPI)],
)
def test_a_dispersed_pulse_folds_after_one_command(route, target):
    run("dspsr", "--version")
    format, bands, rms, options = ROUTES[route]
    is_complex = options.get("complex_data", False)
    nchan = len(bands) // 2
    width = RATE / (1e6 if is_complex else 2e6)
    chan, pol, sideband = np.transpose(bands)
    zeros = CENTRE + width * (chan - (nchan - 1) / 2 - (not is_complex) * sideband / 2)
    signals = [band(zeros[i], sideband[i], is_complex, pol[i] == 0, i) for i in range(len(bands))]
    setup = {"time": START + LATE * u.s, "sample_rate": RATE * u.Hz, **options}
    if format == "guppi":
        setup["samples_per_frame"] = 20480
    with vlbio.open("in", "ws", format, **setup) as fw:
        fw.write(rms * np.transpose(signals).reshape(-1, *fw.sample_shape))

    reading = {"nchan": 4, "kday": 60000} if format == "mark5b" else {}
    flags = [f"--{key}={value}" for key, value in reading.items()]
    flags.append(f"--frequency={','.join(map(str, zeros))}MHz")
    flags.append(f"--sideband={','.join('U' if sign > 0 else 'L' for sign in sideband)}")
    flags.append(f"--polarization={','.join('XY'[one] for one in pol)}")
    nsample = NSAMPLE // 20000 * 20000
    flags.append(f"--duration={nsample}")
    assert cli.main(["convert", "in", target, "--read-by=dspsr", *flags]) == 0
    peak, snr = fold(target)
    part = ()
    if target == "out.raw":
        # DSPSR leaves out the last piece that it loads of any GUPPI file, so compare the rest.
        part = "-T", run("psredit", "-Q", "-c", "length", "out.raw.ar").split()[-1]

    # The same recorded samples, arranged here, show what there is to keep.
    with vlbio.open("in", **reading) as fh:
        recorded = fh.read(nsample).reshape(nsample, -1)
    if (sideband < 0).any() and is_complex:
        recorded[:, sideband < 0] = recorded[:, sideband < 0].conj()
    elif (sideband < 0).any():
        recorded[1::2, sideband < 0] *= -1
    grid = np.empty((nsample, nchan, 2), recorded.dtype)
    grid[:, chan, pol] = recorded
    best_peak, best = fold(float_dada("best.dada", grid, nchan * width), *part)
    print(f"\n{route} to {target}: bin {peak}, S/N {snr[0]:.1f} of {best[0]:.1f}; {snr[1]:.1f}")
    assert peak == best_peak == PULSE_BIN
    assert snr[0] > 0.95 * best[0] > 20
    assert snr[1] < 5


def as_dspsr_unpacks(name):
    """By (time, pol, chan); at the end of a GUPPI file it stops a little early."""
    rows = np.array(run("digitxt", name).split(), float).reshape(-1, 5)
    assert len(rows), "DSPSR refuses the file"
    places = rows[:, [3, 1, 0, 2]].astype(int)
    parts = np.zeros(places.max(axis=0) + 1)
    parts[tuple(places.T)] = rows[:, 4]
    return parts @ [1, 1j][: parts.shape[-1]]


@pytest.mark.parametrize("name", ["a.dada", "a.raw"])
@pytest.mark.parametrize("bps", [2, 4, 8, 32])
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("shape", [(1, 1), (2, 1), (1, 4), (2, 4)])
def test_dspsr_unpacks_all_that_is_not_refused(name, bps, is_complex, shape):
    run("digitxt", "-h")
    parts = np.random.default_rng(0).normal(0, 20 if bps == 8 else 2.2, (2, 16384, *shape))
    setup = {"time": START, "sample_rate": 1 * u.MHz, "frequency": 1 * u.GHz, "read_by": "dspsr"}
    try:
        fw = vlbio.open(name, "ws", sample_shape=shape, bps=bps, complex_data=is_complex, **setup)
    except ValueError:
        assert bps != 8 or name == "a.raw"
        return
    with fw:
        fw.write(parts[0] + 1j * parts[1] if is_complex else parts[0])
    theirs = as_dspsr_unpacks(name)
    ours = vlbio.open(name, squeeze=False).read()[: len(theirs)]
    assert len(theirs) > 10_000
    for a, b in zip(theirs.reshape(len(ours), -1).T, ours.reshape(len(ours), -1).T, strict=True):
        assert np.corrcoef(a, b)[0, 1].real > 0.99


def test_presto_barycentres_by_the_position_and_the_telescope():
    run("prepdata")
    setup = {"time": START, "sample_rate": 1 * u.MHz, "frequency": 1 * u.GHz, "complex_data": True}
    facts = {"position": "03:32:59.37 +54:34:43.6", "telescope": "Ef", "source": "x" * 63}
    with vlbio.open("a.dada", "ws", **setup, **facts) as fw:
        fw.write(np.random.default_rng(0).normal(0, 20, (1 << 18, 2)) @ [1, 1j])
    vlbio.filterbank("a.dada", "a.fil", 16, 4)
    assert "Effelsberg" in run("readfile", "a.fil")
    run("prepdata", "-noclip", "-dm", 0, "-o", "series", "a.fil")
    with open("series.inf") as file:
        found = float(re.search(r"Epoch of.*= *(\S+)", file.read())[1])
    site = EarthLocation(4033949.5, 486989.4, 4900430.8, unit="m")
    source = SkyCoord(facts["position"], unit=("hourangle", "deg"))
    expected = START.tdb + START.light_travel_time(source, location=site)
    print(f"\nPRESTO's barycentre is off by {(found - expected.mjd) * 86400:.2g} s")
    assert abs(found - expected.mjd) * 86400 < 1e-3


def with_a_lost_frame(format, **setup):
    """Repair a recording whose third frame of one lane is invalid; return its frame length."""
    with vlbio.open("in", "ws", format, time=START, **setup) as fw:
        size = fw.samples_per_frame
        data = np.random.default_rng(0).normal(0, 2.2, (40 * size, *fw.sample_shape))
        fw.write(data[: 2 * size])
        fw.seek(3 * size)
        fw.write(data[3 * size :])
    vlbio.convert("in", "out", **({"decade": 2020} if format == "mark4" else {}))
    return size


def test_the_multiplexer_of_difx_drops_a_lost_frame():
    run("vmux")
    with_a_lost_frame("vdif", nthread=2, sample_rate=32 * u.MHz, samples_per_frame=32000)
    run("vmux", "-e", "out", 8032, 1000, "0,1", "muxed")
    with vlbio.open("muxed", "rb") as frames:
        masks = [frame.header["validity_mask"] * frame.valid for frame in frames]
    assert masks[:5] == [3, 3, 0, 3, 3]


def test_mark5access_blanks_a_lost_frame_of_mark4():
    run("m5d")
    size = with_a_lost_frame("mark4", ntrack=16, fanout=4, sample_rate=32 * u.MHz)
    lines = run("m5d", "out", "MKIV1_4-128-2-2", 4 * size).splitlines()
    rows = [line.split() for line in lines if re.fullmatch(r"[-\d. ]+", line)]
    is_blank = (np.array(rows, float) == 0).all(axis=1).reshape(4, size)
    assert is_blank.mean(axis=1).round(1).tolist() == [0, 0, 1, 0]
