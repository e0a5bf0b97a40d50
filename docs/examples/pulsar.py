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
from baseband_tasks.dispersion import Dedisperse
from baseband_tasks.functions import Square
from baseband_tasks.integration import Fold

import vlbio
from vlbio import compat

PERIOD, DM = 0.0893, 3.0  # s, and pc / cm^3
RATE, CENTRE = 250e3, 74e6  # Hz
START = Time("2024-03-01T12:00:00")

rng = np.random.default_rng(1)
seconds = np.arange(256 * 4096) / RATE
pulses = np.exp(-0.5 * ((seconds / PERIOD % 1 - 0.5) / 0.01) ** 2)
source, receiver = rng.normal(size=(2, len(seconds), 2, 2)) @ [1, 1j]
offset = np.fft.fftfreq(len(seconds), 1 / RATE)[:, None]
spread = np.exp(2j * np.pi * 4.148808e15 * DM * offset**2 / (CENTRE**2 * (CENTRE + offset)))
source = np.fft.ifft(np.fft.fft(source * pulses[:, None], axis=0) * spread, axis=0)

folder = tempfile.TemporaryDirectory()
name = Path(folder.name) / "beam.drx"
sky = {"tuning": 1, "frequency": CENTRE * u.Hz, "sample_rate": RATE * u.Hz}
with vlbio.open(name, "ws", time=START, **sky) as fw:
    fw.write(1.1 * (source + receiver)[: 100 * 4096])
    fw.seek(20 * 4096, "current")
    fw.write(1.1 * (source + receiver)[120 * 4096 :])

# %% [markdown]
# Each task of baseband-tasks takes a stream and is one, and nothing is computed until the last is
# read. `Dedisperse` gets the frequency and the sideband from the file. The gap keeps its length,
# so the pulses after it stay in phase.


# %%
def phase(time):
    return ((time - START) / (PERIOD * u.s)).to(u.one) * u.cycle


def profile(voltages):
    """The power by pulse phase, summed over the polarizations."""
    return Fold(Square(voltages), 64, phase).read(1)[0].sum(axis=-1)


with compat.open(name, verify=False) as fh:
    raw = profile(fh)
    dedispersed = profile(Dedisperse(fh, DM * u.pc / u.cm**3))
folder.cleanup()

# %% [markdown]
# The pulse was smeared over 15 ms. Now it is narrow, and at phase 0.5, where it was put.

# %%
assert dedispersed.argmax() in (31, 32)
assert np.ptp(dedispersed) > 3 * np.ptp(raw)

figure, axes = plt.subplots(figsize=(7, 3.5), layout="constrained")
for power, label in (raw, "as recorded"), (dedispersed, "dedispersed"):
    axes.stairs(power, np.linspace(0, 1, 65), baseline=None, label=label)
axes.set(xlabel="Pulse phase", ylabel="Power")
axes.legend()
plt.show()
