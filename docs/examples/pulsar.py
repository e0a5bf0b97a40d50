# %% [markdown]
# # Dedisperse and fold a pulsar from DRX
#
# Simulate a beam with a dispersed pulsar in it, and lose a part of the recording.

# %%
import tempfile
from pathlib import Path

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from astropy.time import Time

import vlbio

PERIOD, DM = 0.0893, 3.0  # s, and pc / cm^3
RATE, CENTRE = 250e3, 74e6  # Hz


def dispersion(nsample, rate, centre):
    """What the interstellar medium does to each Fourier component of a band."""
    offset = np.fft.fftfreq(nsample, 1 / rate)
    return np.exp(2j * np.pi * 4.148808e15 * DM * offset**2 / (centre**2 * (centre + offset)))


rng = np.random.default_rng(1)
seconds = np.arange(256 * 4096) / RATE
pulses = np.exp(-0.5 * ((seconds / PERIOD % 1 - 0.5) / 0.01) ** 2)
source, receiver = rng.normal(size=(2, len(seconds), 2, 2)) @ [1, 1j]
spread = dispersion(len(seconds), RATE, CENTRE)[:, None]
source = np.fft.ifft(np.fft.fft(source * pulses[:, None], axis=0) * spread, axis=0)

folder = tempfile.TemporaryDirectory()
name = Path(folder.name) / "beam.drx"
sky = {"tuning": 1, "frequency": CENTRE * u.Hz, "sample_rate": RATE * u.Hz}
with vlbio.open(name, "ws", time=Time("2024-03-01T12:00:00"), **sky) as fw:
    fw.write(1.1 * (source + receiver)[: 100 * 4096])
    fw.seek(20 * 4096, "current")
    fw.write(1.1 * (source + receiver)[120 * 4096 :])

# %% [markdown]
# Dedisperse coherently, in chunks that overlap by more than the smearing of 15 ms. The gap keeps
# its length, so the pulses after it stay in phase; its mask keeps it out of the averages.

# %%
LENGTH, MARGIN = 65536, 2048
with vlbio.open(name, verify=False) as fh:
    rate, centre = fh.sample_rate.to_value(u.Hz), fh.frequency.to_value(u.Hz)
    raw, dedispersed = [], []
    for chunk in fh.chunks(LENGTH, overlap=2 * MARGIN, masked=True):
        undo = dispersion(len(chunk), rate, centre).conj()[:, None]
        voltages = np.fft.ifft(np.fft.fft(chunk.data, axis=0) * undo, axis=0)
        for powers, values in (raw, chunk.data), (dedispersed, voltages):
            power = np.ma.array(np.abs(values) ** 2, mask=chunk.mask).sum(axis=1)
            powers.append(power[MARGIN:-MARGIN].reshape(-1, 64).mean(axis=1))
raw, dedispersed = np.ma.concatenate(raw), np.ma.concatenate(dedispersed)
times = (MARGIN + 64 * (np.arange(len(raw)) + 0.5)) / rate
folder.cleanup()

# %% [markdown]
# Fold at many periods; the sharpest profile marks the right one.


# %%
def fold(power, period, nbin=64):
    bins = (times / period % 1 * nbin).astype(int)[~power.mask]
    return np.bincount(bins, power.compressed(), nbin) / np.bincount(bins, minlength=nbin)


periods = np.linspace(0.088, 0.091, 601)
sharpness = [fold(dedispersed, period).std() for period in periods]
found = periods[np.argmax(sharpness)]
assert abs(found - PERIOD) < 3e-5
assert np.ptp(fold(dedispersed, found)) > 3 * np.ptp(fold(raw, found))

figure, (search, profile) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
search.plot(1000 * periods, sharpness)
search.set(
    xlabel="Trial period (ms)", ylabel="Scatter of the profile", title=f"{1000 * found:.2f} ms"
)
for power, label in (raw, "as recorded"), (dedispersed, "dedispersed"):
    profile.stairs(fold(power, found), np.linspace(0, 1, 65), baseline=None, label=label)
profile.set(xlabel="Pulse phase", ylabel="Power")
profile.legend()
plt.show()
