# %% [markdown]
# # Find the fringe between an LBA and a VDIF station
#
# Simulate a source that reaches the second station a little later. The stations record in different
# formats, and begin at different times.

# %%
import tempfile
from pathlib import Path

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from astropy.time import Time

import vlbio

DELAY, RATE, START = 1.37 * u.us, 32 * u.MHz, Time("2024-03-01T12:00:00")

rng = np.random.default_rng(2)
source, noise_a, noise_b = rng.normal(size=(3, 2_000_000))
turns = np.fft.rfftfreq(len(source)) * (DELAY * RATE).to_value(u.one)
later = np.fft.irfft(np.fft.rfft(source) * np.exp(-2j * np.pi * turns))

folder = tempfile.TemporaryDirectory()
name_a, name_b = Path(folder.name) / "a.lba", Path(folder.name) / "b.vdif"
with vlbio.open(name_a, "ws", time=START, sample_rate=RATE) as fw:
    fw.write(2.1 * (0.2 * source + noise_a))
with vlbio.open(name_b, "ws", time=START + 5 * u.ms, sample_rate=RATE, edv=3) as fw:
    fw.write(2.1 * (0.2 * later + noise_b)[160_000:])

# %% [markdown]
# Move both readers to the same time, and average their cross spectrum.

# %%
NFFT = 1024
with vlbio.open(name_a) as a, vlbio.open(name_b) as b:
    start = max(a.start_time, b.start_time)
    spectra = []
    for fh in a, b:
        fh.seek(start)
        spectra.append(np.fft.rfft(fh.read(1700 * NFFT).reshape(-1, NFFT)))
    rate = a.sample_rate
folder.cleanup()
cross = (spectra[0].conj() * spectra[1]).mean(axis=0)
cross /= np.sqrt(np.prod([np.mean(np.abs(spectrum) ** 2) for spectrum in spectra]))

# %% [markdown]
# Its Fourier transform peaks at the delay. Padding gives steps of a sixteenth of a sample.

# %%
amplitude = np.abs(np.fft.fftshift(np.fft.ifft(cross, 16 * NFFT))) * 16 * NFFT / len(cross)
lags = (np.arange(-8 * NFFT, 8 * NFFT) / 16 / rate).to(u.us)
found = lags[amplitude.argmax()]
assert abs(found - DELAY) < 4 * u.ns

figure, (fringe, phase) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
fringe.plot(lags.value, amplitude)
fringe.set(xlim=(-4, 4), xlabel="Delay (µs)", ylabel="Correlation", title=f"{found.value:.3f} µs")
frequency = np.fft.rfftfreq(NFFT) * rate
residual = cross * np.exp(2j * np.pi * (frequency * found).to_value(u.one))
phase.plot(frequency.to_value(u.MHz), np.angle(residual, deg=True), ".", markersize=3)
phase.set(ylim=(-180, 180), xlabel="Frequency (MHz)", ylabel="Phase without the delay (°)")
plt.show()
