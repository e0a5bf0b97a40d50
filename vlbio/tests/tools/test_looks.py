"""First looks, against sums worked out plainly and against signals that were put in."""

import io
import json
import struct
import sys
import tracemalloc

import numpy as np
import pytest
from astropy import units as u
from astropy.time import Time

import vlbio
from vlbio import cli
from vlbio._looks import transforms
from vlbio.codecs.counting import count_levels, sum_columns
from vlbio.data import SAMPLE_DAMAGED_VDIF, SAMPLE_DRX, SAMPLE_LBA, SAMPLE_VDIF, SAMPLE_VEX

from ..helpers import RECIPES, T0, recording, written
from ..virtual import NSAMPLE, TERABYTE, Recording, Stretch, heard

# Few of these recordings have a position; test_facts.py has the warning that says so.
pytestmark = pytest.mark.filterwarnings("ignore:.*PRESTO's barycentric:vlbio.DataWarning")

RATE = 32e6


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def as_vdif(data, bps=2, time=T0, **options):
    """A reader of samples by (time, thread) at 32 MHz; masked ones are lost."""
    kind = {"complex_data": data.dtype.kind == "c", "bps": bps, "samples_per_frame": 4000}
    raw = written(
        data, format="vdif", time=time, sample_rate=RATE * u.Hz, nthread=data.shape[1], **kind
    )
    return vlbio.open(io.BytesIO(raw), verify=False, **options)


def with_gaps(data, *gaps):
    data = np.ma.array(data, mask=False)
    for first, stop, threads in gaps:
        data[4000 * first : 4000 * stop, threads] = np.ma.masked
    return data


def read_filterbank(path):
    """The header and the data, by the rules of SIGPROC."""
    file, header = io.BytesIO(path.read_bytes()), {}

    def text():
        return file.read(struct.unpack("<i", file.read(4))[0]).decode("ascii")

    assert text() == "HEADER_START"
    for key in iter(text, "HEADER_END"):
        if key in ("source_name", "rawdatafile"):
            header[key] = text()
        else:
            code = (
                "<d" if key in ("fch1", "foff", "tstart", "tsamp", "src_raj", "src_dej") else "<i"
            )
            (header[key],) = struct.unpack(code, file.read(struct.calcsize(code)))
    header["frequency"] = header["fch1"] + header["foff"] * np.arange(header["nchans"])
    return header, np.frombuffer(file.read(), "<f4").reshape(-1, header["nchans"])


@pytest.mark.usefixtures("each_kernel")
@pytest.mark.parametrize("ncolumn", [1, 3, 8, 40, 64])
@pytest.mark.parametrize("nlevel", [2, 4, 16])
def test_counting(ncolumn, nlevel):
    values = np.random.default_rng(0).integers(-9, 9, (20_011, ncolumn), np.int8)
    values[:9000] = -1
    expected = (values[..., None] == np.arange(nlevel) - nlevel // 2).sum(axis=0)
    np.testing.assert_array_equal(count_levels(values, -nlevel // 2, nlevel), expected.T)


@pytest.mark.usefixtures("each_kernel")
@pytest.mark.parametrize("ncolumn", [1, 3, 8, 40, 64])
def test_summing(ncolumn):
    values = np.random.default_rng(0).integers(-128, 128, (20_011, ncolumn))
    values[:9000] = -128
    expected = [values.sum(axis=0), (values**2).sum(axis=0)]
    np.testing.assert_array_equal(sum_columns(values.astype(np.int8)), expected)


class TestStats:
    @pytest.mark.parametrize("format", RECIPES)
    def test_every_format(self, format):
        clean = recording(format)
        table = vlbio.stats(io.BytesIO(clean.raw), start=3, **clean.options)
        data = clean.data[3:].reshape(len(clean.data) - 3, -1).astype(complex)
        np.testing.assert_allclose(table["valid"], data.count(axis=0) / len(data))
        np.testing.assert_allclose(table["mean"], data.mean(axis=0), atol=1e-5)
        np.testing.assert_allclose(table["rms"], np.sqrt((abs(data) ** 2).mean(axis=0)), 1e-5)
        assert ("fractions" in table.colnames) == (clean.reader.bps <= 4)
        if clean.reader.bps <= 4:
            parts = np.ma.concatenate([data.real, data.imag][: 1 + clean.reader.complex_data])
            shares = [(parts == level).mean(axis=0) for level in table.meta["levels"]]
            np.testing.assert_allclose(table["fractions"], np.transpose(shares))

    @pytest.mark.parametrize("bps", [2, 8, 16])
    def test_gaps_do_not_count(self, bps):
        data = with_gaps(np.ones((800_000, 3)), (10, 60, 0), (0, 200, 2), (100, 190, slice(None)))
        fh = as_vdif(data, bps, fill_value=np.nan, dtype=None)
        fh.seek(77)
        table = vlbio.stats(fh)
        assert (table["valid"].tolist(), fh.tell()) == ([0.3, 0.55, 0], 77)
        np.testing.assert_allclose(table["mean"], [1, 1, np.nan], atol=0.02)
        assert table["sampler"].tolist() == ["constant", "constant", "no data"]

    @pytest.mark.parametrize(
        ("bps", "sigmas"), [(2, [2.2, 1, 6]), (4, [1, 0.2, 2.5]), (8, [0.7, 0.02, 3])]
    )
    def test_samplers(self, bps, sigmas):
        data = noise(40000, 4) * [*sigmas, sigmas[0]] + [0, 0, 0, sigmas[0] / 2]
        with heard():
            found = vlbio.stats(as_vdif(data, bps))["sampler"].tolist()
        assert found == ["ok", "too weak", "too strong", "offset"]

    def test_the_dead_channels_of_a_real_recording(self):
        name = pytest.importorskip("baseband.data").SAMPLE_MARK4_64TRACK_FANOUT2_FT
        pytest.importorskip("matplotlib")
        with vlbio.open(name, decade=2010) as fh:
            table, figure = vlbio.stats(fh), fh.plot()
        high = table["fractions"][:, [0, 3]].sum(axis=1)
        assert table["chan"][high < 0.01].tolist() == [0, 1, 2]
        assert table["sampler"][high < 0.01].tolist() == ["too weak"] * 3
        assert set(table["sampler"][high > 0.2]) == {"ok"}
        texts = [label.get_text() for axes in figure.get_axes() for label in axes.get_yticklabels()]
        assert {"too weak: chan 0", "too weak: chan 2", "chan 3"} < set(texts)

    def test_a_few_samples_are_not_judged(self):
        assert set(vlbio.stats(SAMPLE_DRX, duration=1)["sampler"]) == {"too few"}

    def test_labels_and_sky(self):
        table = vlbio.stats(SAMPLE_DRX, tuning=[2, 1], dtype="int8")
        assert [tuple(row) for row in table["tuning", "pol"]] == [
            (2, "X"),
            (2, "Y"),
            (1, "X"),
            (1, "Y"),
        ]
        assert table["frequency"].round().value.tolist() == [74, 74, 42, 42]

    def test_damage_is_told_once_or_refused(self):
        with heard() as told:
            vlbio.stats(SAMPLE_DAMAGED_VDIF)
        assert len(told) == 1
        with pytest.raises(vlbio.FormatError):
            vlbio.stats(SAMPLE_DAMAGED_VDIF, verify=True)


class TestSpectrum:
    @pytest.mark.parametrize("has_scipy", [True, False])
    @pytest.mark.parametrize("name", [SAMPLE_DRX, SAMPLE_LBA])
    def test_against_numpy(self, name, has_scipy, monkeypatch):
        if not has_scipy:
            monkeypatch.setattr(transforms, "fft_module", lambda: np.fft)
        with vlbio.open(name) as fh:
            found, data = vlbio.spectrum(fh, 25, start=10, duration=5017), fh[10:5010]
            length = 25 if fh.complex_data else 50
            power = (abs(np.fft.fft(data.reshape(-1, length, *fh.sample_shape), axis=1)) ** 2).mean(
                0
            )
            within = np.fft.fftfreq(length, 1 / fh.sample_rate)
            bins = np.argsort(within) if fh.complex_data else np.arange(25)
            np.testing.assert_allclose(found.power, power[bins] / length, 1e-4)
            within = within[bins].reshape(-1, *[1] * (fh.ndim - 1))
            assert u.allclose(found.frequency, fh.frequency + fh.sideband * within, 1e-12)
        assert found.frequency.shape == found.power.shape

    def test_gaps_change_neither_level_nor_purity(self):
        tone = np.cos(2 * np.pi * 5 / 96 * np.arange(400_000))[:, None].repeat(3, axis=1)
        data = with_gaps(1000 * tone, (3, 70, 0), (0, 100, 2))
        found = vlbio.spectrum(as_vdif(data, 16), 48)
        assert not found.on_sky
        np.testing.assert_allclose(found.power[5], [24e6, 24e6, np.nan], 1e-3)
        assert np.nanmax(np.delete(found.power, 5, axis=0)) < 10

    def test_transforms_longer_than_a_mark4_frame(self):
        clean = recording("mark4")
        found = vlbio.spectrum(
            clean.reader.__class__(io.BytesIO(clean.raw), **clean.options), 1 << 16
        )
        np.testing.assert_allclose(found.power.mean(axis=0), clean.data.var(axis=0), 0.01)

    def test_spectra_are_only_averaged(self):
        clean = recording("drspec")
        found = vlbio.spectrum(io.BytesIO(clean.raw))
        np.testing.assert_allclose(found.power[0], clean.data.mean(axis=0), atol=1e-6)
        with pytest.raises(ValueError, match="spectra already"):
            vlbio.spectrum(io.BytesIO(clean.raw), 8)

    @pytest.mark.parametrize(("sideband", "centre"), [(1, 1008), (-1, 992)])
    def test_one_channel_is_the_whole_band(self, tmp_path, sideband, centre):
        data = np.rint(1000 * np.cos(2 * np.pi * 15 / 32 * np.arange(8000)))[:, None]
        fh = as_vdif(data, 16, frequency=1 * u.GHz, sideband=sideband)
        found = vlbio.spectrum(fh, 1)
        assert (found.frequency, found.power) == (centre * u.MHz, pytest.approx(5e5, 1e-3))
        header, power = read_filterbank(vlbio.filterbank(fh, tmp_path / "a", 1, 16))
        assert (header["fch1"], header["foff"], header["tsamp"]) == (centre, -16, 1e-6)
        np.testing.assert_allclose(power, 5e5, 2e-3)

    def test_stokes_spectra_in_dada(self, recordings, tmp_path):
        name = recordings / "wild/stokes_ef.dada"
        with pytest.raises(vlbio.FormatError, match="polarization="):
            vlbio.filterbank(name, tmp_path / "a")
        with vlbio.open(name, polarization=list("IQUV")) as fh:
            assert vlbio.spectrum(fh).power[0, 0].mean() == pytest.approx(24.36, abs=0.01)
            power = read_filterbank(vlbio.filterbank(fh, tmp_path / "a"))[1]
            np.testing.assert_array_equal(power, fh.read()[:, 0, :: -fh.sideband])

    def test_channels_cannot_share_one_frequency(self):
        with (
            pytest.warns(vlbio.DataWarning, match="contradicts the file"),
            pytest.raises(ValueError, match="each channel its own"),
        ):
            vlbio.spectrum(io.BytesIO(recording("drspec").raw), frequency=[40, 70] * u.MHz)

    def test_a_sideband_is_not_assumed_in_silence(self):
        with pytest.warns(vlbio.DataWarning, match="sideband= settles"):
            vlbio.spectrum(SAMPLE_VDIF, 8, frequency=1 * u.GHz)

    def test_the_readers_own_nchan(self):
        file = io.BytesIO(recording("mark5b").raw)
        with pytest.raises(vlbio.FormatError, match="input_nchan="):
            vlbio.spectrum(file, 8, kday=58000)
        assert vlbio.spectrum(file, 8, kday=58000, input_nchan=4).power.shape == (8, 4)


def comb(edges, signs, delays, nsample, lead=0.0, is_complex=False, amplitude=0.25):
    """What converters make of tones at each whole MHz, which come late by some nanoseconds."""
    time, columns = lead + np.arange(3200) / RATE, []
    for edge, sign, delay in zip(edges, signs, delays, strict=True):
        sky = np.arange(int(edge) - 17, int(edge) + 18)
        within = sign * (sky - edge)
        sky = sky[(within > -16 * is_complex) & (within < 16)]
        turns = 1e6 * (sky - edge) * time[:, None] - sky * delay * 1e-3
        columns.append(amplitude * np.exp(2j * np.pi * sign * turns).sum(axis=1))
    signal = np.tile(np.transpose(columns), (nsample // 3200, 1))
    return signal if is_complex else signal.real


class TestTones:
    EDGES, SIGNS, DELAYS = (
        [4966.49, 4966.49, 4990.01, 5030.75],
        [1, -1, -1, 1],
        [137.4, 137.4, -420, 3],
    )
    SKY = {"frequency": EDGES * u.MHz, "sideband": SIGNS}

    def test_a_delay_to_a_nanosecond_in_two_bits_across_gaps(self):
        lead = 0.000375
        data = 2 * noise(1_600_000, 4) + comb(self.EDGES, self.SIGNS, self.DELAYS, 1_600_000, lead)
        data = with_gaps(data, (7, 8, 0), (31, 164, slice(None)), (200, 203, 2))
        fh = as_vdif(data, time=T0 + lead * u.s, **self.SKY)
        table = vlbio.tones(fh, 1 * u.MHz, start=1234)
        errors = (table["delay"] - self.DELAYS * u.ns).to_value(u.ns)
        assert np.abs(errors).max() < 1
        assert (np.abs(errors) < 4 * table["delay_error"].value).all()
        assert table["delay_error"].max() < 0.4 * u.ns
        assert table["frequency"][:2, 0].round(6).value.tolist() == [4967, 4966]

    @pytest.mark.parametrize("is_complex", [False, True])
    def test_amplitudes_and_phases(self, is_complex):
        signal = comb(self.EDGES, self.SIGNS, self.DELAYS, 640_000, 0.5, is_complex, 500)
        fh = as_vdif(with_gaps(signal, (4, 48, 1)), 16, T0 + 0.5 * u.s, **self.SKY)
        table = vlbio.tones(fh, 1 * u.MHz, start=77, duration=3200 * 150)
        turns = -table["frequency"].to_value(u.MHz) * np.array(self.DELAYS)[:, None] * 1e-3
        found = table["amplitude"] * np.exp(1j * table["phase"].to_value(u.rad))
        assert found.shape == (4, 16 * (1 + is_complex))
        np.testing.assert_allclose(found, 500 * np.exp(2j * np.pi * turns), atol=1)

    def test_within_the_band_if_the_sky_is_not_known(self):
        fh = as_vdif(comb([0.99], [1], [50], 64000, amplitude=500), 16)
        (row,) = vlbio.tones(fh, 1 * u.MHz, 10 * u.kHz)
        assert u.allclose(row["frequency"], (0.01 + np.arange(16)) * u.MHz)
        assert abs(row["delay"] - 50 * u.ns) < 0.01 * u.ns

    def test_noise_or_one_line_gives_no_delay(self):
        data = 2 * noise(400_000, 8)
        data[:, 0] += np.cos(2 * np.pi * 3 / 32 * np.arange(len(data)))
        table = vlbio.tones(as_vdif(data), 1 * u.MHz)
        assert np.isnan(table["delay"]).all()
        assert np.mean(table["snr"][1:] ** 2) == pytest.approx(2, rel=0.25)

    @pytest.mark.parametrize("tone", [0, 7, 15])
    def test_interference_on_a_tone_is_left_out(self, tone):
        spur = 900 * np.cos(2 * np.pi * (tone + 0.01) / 32 * np.arange(64000) + 2)[:, None]
        data = 100 * noise(64000, 1) + comb([0.99], [1], [50], 64000, amplitude=30) + spur
        (row,) = vlbio.tones(as_vdif(data, 16), 1 * u.MHz, 10 * u.kHz)
        assert abs(row["delay"] - 50 * u.ns) < min(3 * row["delay_error"], 1 * u.ns)

    def test_a_comb_that_is_coarser_than_was_said(self):
        data = 100 * noise(64000, 1) + comb([0.99], [1], [50], 64000, amplitude=30)
        with pytest.warns(vlbio.DataWarning, match="only tones 1.0 MHz apart.*1000 ns"):
            (row,) = vlbio.tones(as_vdif(data, 16), 200 * u.kHz, 10 * u.kHz)
        assert abs(row["delay"] - 50 * u.ns) < 1 * u.ns

    @pytest.mark.parametrize("conjugate", [None, False, True])
    def test_a_real_comb_shows_that_vgos_bands_are_mirrored(self, recordings, conjugate):
        options = {"vex": recordings / "vex/vgt319.vex", "station": "Ws", "vex_order": "name"}
        with heard() as told:
            fh = vlbio.open(recordings / "wild/vgos_gs.vdif", vex_conjugate=conjugate, **options)
        assert any("vex_conjugate=" in text for text in told) == (conjugate is None)
        delay = vlbio.tones(fh, 5 * u.MHz)["delay"].to_value(u.ns)
        if conjugate:  # the eight channels of one receiver band share a cable
            assert np.isfinite(delay).sum() > 60
            assert np.std(delay[:8]) < 4
        else:
            assert np.isnan(delay).all()

    def test_hours_into_a_recording(self):
        """The frames are an odd number of microseconds after the first, and the phases hold."""
        signal, late = comb([0.99], [1], [50], 64000, amplitude=500), 8 * 3600 * 32_000_000 + 16000
        with vlbio.open(
            file := io.BytesIO(),
            "ws",
            "vdif",
            time=T0,
            sample_rate=RATE * u.Hz,
            bps=16,
            samples_per_frame=4000,
        ) as fw:
            fw._leave_gaps_out()
            fw.write(signal)
            fw.seek(late)
            fw.write(signal)
        fh = vlbio.open(file, verify=False)
        assert fh.shape[0] == late + 64000
        np.testing.assert_allclose(vlbio.tones(fh, 1 * u.MHz, 10 * u.kHz)["amplitude"], 500, 1e-3)


DISPERSION = 4.148808e15 * 1.5  # s Hz^2, for 1.5 pc / cm^3


def arrival(megahertz):
    return 0.004 + DISPERSION * ((1e6 * megahertz) ** -2 - 632e6**-2)


def dispersed(edge, sign, is_complex, nsample=512_000):
    """What a converter makes of noise, and of an impulse that has crossed the Galaxy."""
    within = (np.fft.fftfreq if is_complex else np.fft.rfftfreq)(nsample, 1 / RATE)
    sky = 1e6 * edge + sign * within
    turns = -(0.004 - DISPERSION / 632e6**2) * sky + DISPERSION / sky
    spectrum = 3000 * np.exp(2j * np.pi * sign * turns)
    if is_complex:
        return np.fft.ifft(spectrum) + noise(nsample, 2, seed=edge) @ [1, 1j]
    return np.fft.irfft(spectrum) + noise(nsample, seed=edge)


def pulsar_bands(is_complex):
    """Both polarizations from 568 to 632 MHz, in both sidebands and in no order."""
    bands = [(616, -1), (584, 1)] if is_complex else [(616, 1), (584, -1), (616, -1), (584, 1)]
    data = 20 * np.transpose([dispersed(*band, is_complex) for band in bands] * 2)
    frequency, sideband = np.transpose(bands * 2)
    return data, {"frequency": frequency * u.MHz, "sideband": sideband}


class TestFilterbank:
    @pytest.mark.parametrize("is_complex", [False, True])
    def test_a_dispersed_pulse_in_both_sidebands(self, tmp_path, is_complex):
        data, sky = pulsar_bands(is_complex)
        fh = as_vdif(with_gaps(data, (3, 21, slice(None)), (0, 2, 1)), 16, **sky)
        path = vlbio.filterbank(fh, tmp_path / "a.fil", 64 << is_complex, 16 * u.us, start=2 * u.us)
        header, power = read_filterbank(path)
        np.testing.assert_allclose(header["frequency"], 631.75 - 0.25 * np.arange(256))
        assert (header["tsamp"], power.shape) == (16e-6, (999, 256))
        assert abs(Time(header["tstart"], format="mjd") - T0 - 2 * u.us) < 0.5 * u.us
        found = 2e-6 + (power.argmax(axis=0) + 0.5) * header["tsamp"]
        # Channels on the edges of bands have half their power from elsewhere.
        inner = header["frequency"] % 16 != 8
        assert np.abs(found - arrival(header["frequency"]))[inner].max() < 1.1 * header["tsamp"]
        assert np.median(power[30:150]) == pytest.approx(np.median(power[600:]), rel=0.25)

    @pytest.mark.parametrize("integrate", [1, 7, 3000])
    def test_against_numpy_whatever_the_pieces(self, tmp_path, integrate):
        data = np.rint(30 * noise(800_000, 2, 2)) @ [1, 1j]
        fh = as_vdif(data, 16, frequency=1 * u.GHz, sideband=1)
        header, power = read_filterbank(vlbio.filterbank(fh, tmp_path / "a", 100, integrate))
        spectra = np.fft.fftshift(np.fft.fft(data.reshape(-1, 100, 2), axis=1), 1)[:, ::-1]
        expected = (abs(spectra) ** 2).sum(axis=2)[: 8000 // integrate * integrate] / 100
        np.testing.assert_allclose(power, expected.reshape(-1, integrate, 100).mean(axis=1), 1e-3)
        assert header["frequency"][49] == pytest.approx(1000)

    def test_a_long_gap_keeps_its_length(self, tmp_path):
        data = with_gaps(np.ones((2_400_000, 1)), (2, 590, 0))
        data[-100:] = 3
        fh = as_vdif(data, 16, frequency=1 * u.GHz, sideband=1)
        power = read_filterbank(vlbio.filterbank(fh, tmp_path / "a", 10, 5))[1][:, -1]
        np.testing.assert_allclose(power, [20] * 23999 + [180], 0.02)  # the fill is a mean

    @pytest.mark.parametrize("nchan", [None, 1, 16, 4])
    def test_from_the_spectrometer(self, tmp_path, nchan):
        clean = recording("drspec")
        fh = vlbio.open(io.BytesIO(clean.raw), tuning=2)
        header, power = read_filterbank(vlbio.filterbank(fh, tmp_path / "a", nchan, 2))
        count = 4 if nchan == 4 else 16
        expected = clean.data[:, 1, ::-1].reshape(16, 2, count, -1).sum(axis=3).mean(axis=1)
        np.testing.assert_allclose(power, expected, atol=1e-5)
        centres = fh.frequency.to_value(u.MHz)[::-1].reshape(count, -1).mean(axis=1)
        np.testing.assert_allclose(header["frequency"], centres)
        assert header["tsamp"] == pytest.approx(2 / fh.sample_rate.to_value(u.Hz))

    @pytest.mark.parametrize("format", ["tbf", "guppi"])
    def test_channels_that_are_split_further(self, tmp_path, format):
        clean = recording(format)
        sky = {"frequency": (9 - np.arange(4)) * u.kHz, "sideband": -1} if format == "guppi" else {}
        fh = vlbio.open(io.BytesIO(clean.raw), **sky)
        header, power = read_filterbank(vlbio.filterbank(fh, tmp_path / "a", 4))
        assert header["nchans"] == 4 * len(fh.coords["chan"])
        assert header["frequency"][1] == pytest.approx(fh.frequency.max().to_value(u.MHz))
        assert power.sum() == pytest.approx((abs(clean.data) ** 2).sum(), rel=1e-4)

    def test_the_header_has_the_source_and_plain_text(self, tmp_path):
        options = {"vex": SAMPLE_VEX, "station": "Aa", "header": {"src_raj": 122906.7}}
        header, _ = read_filterbank(vlbio.filterbank(SAMPLE_VDIF, tmp_path / "a", 16, **options))
        assert (header["source_name"], header["src_raj"], header["nchans"]) == (
            "3C273",
            122906.7,
            64,
        )
        options["header"] = {"source_name": "\x1b\xe9" * 99}
        header, _ = read_filterbank(vlbio.filterbank(SAMPLE_VDIF, tmp_path / "b", 16, **options))
        assert header["source_name"] == "?" * 79

    @pytest.mark.parametrize(
        ("name", "options", "message"),
        [
            (SAMPLE_DRX, {}, "do not adjoin.*tuning=1"),
            (SAMPLE_VDIF, {}, "frequency="),
            (SAMPLE_DRX, {"tuning": 1, "integrate": 1 * u.s}, "there are 16384"),
            (SAMPLE_DRX, {"tuning": 1, "integrate": 0}, "more than 0"),
            (SAMPLE_DRX, {"tuning": 1, "header": {"signed": 1}}, "header= takes"),
            (SAMPLE_DRX, {"tuning": 1, "header": {"src_raj": 187.28}}, "takes an angle"),
            (SAMPLE_DRX, {"tuning": 1, "header": {"ibeam": "x"}}, "ibeam must be one int"),
            (SAMPLE_DAMAGED_VDIF, {"vex": SAMPLE_VEX, "station": "Aa", "verify": True}, "missing"),
        ],
    )
    def test_a_refusal_leaves_nothing(self, tmp_path, name, options, message):
        with pytest.raises(ValueError, match=message):
            vlbio.filterbank(name, tmp_path / "a.fil", 16, **options)
        assert not list(tmp_path.iterdir())

    def test_nothing_is_replaced_unasked(self, tmp_path):
        (source := tmp_path / "a.drx").write_bytes(recording("drx").raw)
        (target := tmp_path / "a.fil").write_text("precious")
        (tmp_path / "link").symlink_to(source)

        def interrupt(done, total):
            raise KeyboardInterrupt

        with vlbio.open(source, tuning=1) as fh:
            with pytest.raises(FileExistsError):
                vlbio.filterbank(fh, target, 16)
            with pytest.raises(ValueError, match="is the input"):
                vlbio.filterbank(fh, tmp_path / "link", 16, overwrite=True)
            with pytest.raises(KeyboardInterrupt):
                vlbio.filterbank(fh, target, 16, overwrite=True, progress=interrupt)
            assert (target.read_text(), len(list(tmp_path.iterdir()))) == ("precious", 3)
            assert read_filterbank(vlbio.filterbank(fh, target, 16, overwrite=True))[1].size


LOOKS = {
    "stats": lambda fh, _, **options: vlbio.stats(fh, **options),
    "spectrum": lambda fh, _, **options: vlbio.spectrum(fh, 512, **options),
    "tones": lambda fh, _, **options: vlbio.tones(fh, 1 * u.MHz, **options),
    "filterbank": lambda fh, path, **options: vlbio.filterbank(fh, path, 64, 10**4, **options),
}


@pytest.mark.parametrize("look", LOOKS)
class TestLongRecordings:
    SKY = {"frequency": 1 * u.GHz, "sideband": 1, "verify": False}

    def test_a_part_of_a_terabyte_in_constant_memory(self, look, tmp_path):
        fh, calls = vlbio.open(file := Recording(Stretch(0, TERABYTE // 2)), **self.SKY), []
        tracemalloc.start()
        part = {"start": 1 * u.h, "duration": 0.25 * u.s}
        LOOKS[look](fh, tmp_path / "a", progress=lambda *now: calls.append(now), **part)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert (peak < 40e6, file.nbytes_read < 30e6) == (True, True)
        assert calls == sorted(calls)
        assert calls[-1] == (32_000_000, 32_000_000)

    def test_progress_shows_on_a_terminal(self, look, tmp_path, monkeypatch):
        fh = vlbio.open(Recording(Stretch(0, 50)), **self.SKY)
        monkeypatch.setattr(vlbio.core.progress, "_INTERVAL", 0)
        monkeypatch.setattr(sys, "stderr", screen := io.StringIO())
        screen.isatty = lambda: True
        LOOKS[look](fh, tmp_path / "a", progress=False)
        assert not screen.getvalue()
        LOOKS[look](fh, tmp_path / "b")
        assert "100%" in screen.getvalue()


def test_a_gap_of_hours_is_stepped_over():
    fh = vlbio.open(Recording(Stretch(0, 50), Stretch(10**8, 50)), verify=False)
    assert vlbio.stats(fh)["valid"][0] == 100 * NSAMPLE / fh.shape[0]


class TestCommands:
    VEX = "--vex", SAMPLE_VEX, "--station", "Aa"

    @staticmethod
    def run(capsys, *arguments, status=0):
        assert cli.main([str(one) for one in arguments]) == status
        return capsys.readouterr()[bool(status)]

    def test_stats(self, capsys):
        lines = self.run(
            capsys, "stats", SAMPLE_DAMAGED_VDIF, *self.VEX, "--verify", "false"
        ).splitlines()
        assert lines[5].split()[:5] == ["3", "8408", "U", "L", "75.0%"]
        found = json.loads(self.run(capsys, "stats", SAMPLE_DRX, "--json", "--duration", "100"))
        (row, *_), expected = found["rows"], vlbio.open(SAMPLE_DRX)[:100, 0, 0]
        assert complex(*row["mean"]) == pytest.approx(expected.mean())
        assert (len(row["fractions"]), row["pol"]) == (16, "X")

    @pytest.mark.filterwarnings("always:.*contradicts the file:vlbio.DataWarning")
    def test_spectrum(self, capsys):
        flags = "--nchan", 4, "--frequency", "1,2GHz", "--sideband", "U,L", "--pol", "X"
        found = json.loads(self.run(capsys, "spectrum", SAMPLE_DRX, *flags, "--json"))
        assert found["frequency"][3] == pytest.approx([1e9 + 4.9e6, 2e9 - 4.9e6], abs=1)
        assert "thread 0  0 to" in self.run(capsys, "spectrum", SAMPLE_VDIF)

    def test_tones(self, capsys, tmp_path):
        signal = comb([0.99], [1], [50], 64000, amplitude=500)
        (path := tmp_path / "a").write_bytes(
            written(signal, format="vdif", time=T0, sample_rate=RATE * u.Hz, bps=16)
        )
        arguments = "tones", path, "--spacing", "1MHz", "--offset", "10kHz"
        assert "50.00 +-" in self.run(capsys, *arguments)
        (row,) = json.loads(self.run(capsys, *arguments, "--json"))["rows"]
        assert row["delay"] == pytest.approx(50e-9, rel=1e-3)

    def test_filterbank(self, capsys, tmp_path):
        flags = "--nchan", 32, "--integrate", "8us", "--set", "source_name=3C273", "--json"
        flags += "--set", "src_raj=12:29:06.7"
        found = json.loads(
            self.run(capsys, "filterbank", SAMPLE_VDIF, tmp_path / "a.fil", *flags, *self.VEX)
        )
        header, power = read_filterbank(tmp_path / "a.fil")
        assert (header["source_name"], header["src_raj"]) == ("3C273", 122906.7)
        assert (power.shape, found["fch1"]) == ((312, 128), 8455.5)

    @pytest.mark.parametrize("format", RECIPES)
    def test_pictures_and_headers_of_every_format(self, capsys, tmp_path, format):
        pytest.importorskip("matplotlib")
        clean = recording(format)
        (path := tmp_path / "a").write_bytes(clean.raw)
        flags = clean.flags
        self.run(capsys, "stats", path, *flags, "-o", tmp_path / "stats.svg")
        assert "Fraction recorded" in (tmp_path / "stats.svg").read_text()
        with vlbio.open(path, **clean.options) as fh:
            spectrum = vlbio.spectrum(fh, None if fh.shape[0] < 999 and format != "dada" else 4)
        assert 1 <= len(spectrum.plot().get_axes()) <= 64
        found = json.loads(self.run(capsys, "headers", path, *flags, "-n", 3, "--json"))
        with vlbio.open(path, "rb", **clean.options) as frames:
            expected = [frame.header for frame in frames][:3]
        assert [list(one["header"]) for one in found] == [list(header) for header in expected]
        assert not capsys.readouterr().err

    def test_other_pictures(self, capsys, tmp_path):
        pytest.importorskip("matplotlib")
        picture = tmp_path / "a.svg"
        for words, arguments in {
            "Delay (ns)": ["tones", SAMPLE_VDIF, "--spacing", "1MHz"],
            "Sky frequency": [
                "filterbank",
                SAMPLE_VDIF,
                tmp_path / "a.fil",
                "--nchan",
                8,
                *self.VEX,
            ],
        }.items():
            self.run(capsys, *arguments, "--plot", picture)
            assert words in picture.read_text()
        with vlbio.open(SAMPLE_VDIF) as fh:
            figure = fh.plot(start=1 * u.ms, duration=0.5 * u.ms)
        (coverage,) = [axes for axes in figure.get_axes() if "Time" in axes.get_xlabel()]
        assert coverage.get_xlim() == (1, 1.5)
        assert "no part" in self.run(
            capsys, "plot", SAMPLE_VDIF, "--start", "1s", "--duration", "1", status=2
        )

    def test_headers(self, capsys):
        text = self.run(capsys, "headers", SAMPLE_VDIF, "--skip", 9)
        assert "byte 45288, 2024-03-01T12:00:00.000625" in text
        assert ["thread_id", "1"] in [line.split() for line in text.splitlines()]
        assert "no more than 99" in self.run(capsys, "headers", SAMPLE_VDIF, "--skip", 99, status=2)

    def test_info(self, capsys):
        text = self.run(capsys, "info", SAMPLE_VDIF, *self.VEX)
        assert [line.split() for line in text.splitlines()[2:5]] == [
            ["edv", "3"],
            ["station", "Aa"],
            ["source", "3C273"],
        ]
        lines = self.run(capsys, "info", SAMPLE_VDIF, SAMPLE_LBA, "--brief").splitlines()
        assert [line.split()[1] for line in lines] == ["vdif", "lba"]
        listed = self.run(capsys, "info", SAMPLE_VDIF, "--filelist", "--time-offset=-6h")
        assert listed == f"{SAMPLE_VDIF} 60370.25000000 60370.25000003\n"

    def test_a_file_list_has_each_file_of_a_glob(self, capsys, tmp_path):
        for name in "ab":
            (tmp_path / name).write_bytes(recording("drx").raw)
        lines = self.run(capsys, "info", tmp_path / "*", "--filelist").splitlines()
        assert [line.split()[0] for line in lines] == [str(tmp_path / name) for name in "ab"]

    @pytest.mark.parametrize(
        ("command", "name", "hint"),
        [("plot", "a.png", "-o "), ("stats", "new", "-o "), ("check", "a.json", "> ")],
    )
    def test_an_output_among_the_inputs(self, capsys, tmp_path, command, name, hint):
        (tmp_path / "a.png").write_bytes(b"\x89PNG")
        assert f"write {hint}{tmp_path / name}" in self.run(
            capsys, command, SAMPLE_VDIF, tmp_path / name, status=2
        )
