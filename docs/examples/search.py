# %% [markdown]
# # From DRX to a filterbank, and find a pulse with blimpy
#
# Simulate a beam in which one dispersed pulse reaches 74 MHz after 1.5 s, and lose a part of it.

# %%
import tempfile
from pathlib import Path

import astropy.units as u
import blimpy
import matplotlib.pyplot as plt
import numpy as np

import vlbio

DM, ARRIVAL = 26.8, 1.5  # pc / cm^3, and s
RATE, CENTRE, NSAMPLE = 1e6, 74e6, 3 << 20  # Hz
DISPERSION = 4.148808e15  # s Hz^2 cm^3 / pc

rng = np.random.default_rng(1)
envelope = np.exp(-0.5 * ((np.arange(NSAMPLE) / RATE - ARRIVAL) / 0.004) ** 2)
source, receiver = rng.normal(size=(2, NSAMPLE, 2, 2)) @ [1, 1j]
offset = np.fft.fftfreq(NSAMPLE, 1 / RATE)[:, None]
medium = np.exp(2j * np.pi * DISPERSION * DM * offset**2 / (CENTRE**2 * (CENTRE + offset)))
source = np.fft.ifft(np.fft.fft(source * envelope[:, None], axis=0) * medium, axis=0)

folder = tempfile.TemporaryDirectory()
name = Path(folder.name) / "beam.drx"
beam = {"tuning": 1, "frequency": CENTRE * u.Hz, "sample_rate": RATE * u.Hz}
with vlbio.open(name, "ws", time="2024-03-01T12:00:00", **beam) as fw:
    fw.write((source + receiver)[: 100 * 4096])
    fw.seek(150 * 4096)
    fw.write((source + receiver)[150 * 4096 :])

# %% [markdown]
# One call makes the filterbank. It warns of the gap, and fills it so that the pulse is on time.

# %%
path = vlbio.filterbank(name, name.with_suffix(".fil"), nchan=128, integrate=4 * u.ms, tuning=1)

# %% [markdown]
# From here on nothing is vlbio's. Shift each channel for many trial dispersion measures.

# %%
waterfall = blimpy.Waterfall(str(path))
power, step = np.array(waterfall.data[:, 0]), waterfall.header["tsamp"]
hertz = 1e6 * waterfall.get_freqs()
folder.cleanup()


def dedispersed(trial):
    shifts = np.rint(DISPERSION * trial * (hertz**-2 - CENTRE**-2) / step).astype(int)
    return sum(np.roll(channel, -shift) for channel, shift in zip(power.T, shifts, strict=True))


trials = np.arange(10, 40, 0.1)
best = trials[np.argmax([dedispersed(trial).max() for trial in trials])]
seconds = (np.arange(len(power)) + 0.5) * step
found = seconds[dedispersed(best).argmax()]
assert abs(best - DM) < 0.3
assert abs(found - ARRIVAL) < step

figure, (image, series) = plt.subplots(2, 1, sharex=True, figsize=(9, 5), layout="constrained")
image.pcolormesh(seconds, hertz / 1e6, power.T)
image.set(ylabel="Frequency (MHz)", title=f"A pulse at {found:.3f} s, with a DM of {best:.1f}")
series.plot(seconds, dedispersed(best))
series.set(xlabel="Time (s)", ylabel="Dedispersed power")
plt.show()
