# %% [markdown]
# # Check a station from a damaged recording and its VEX file
#
# Simulate a scan for the sample schedule: four bands in two polarizations, with a phase-cal tone
# at each megahertz. The left-hand cable is 40 ns longer, and the sampler of thread 6 is weak.

# %%
import tempfile
from pathlib import Path

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np

import vlbio

DELAYS = np.tile([110, 150], 4) * u.ns
seconds = np.arange(32)[:, None] / 32e6 - DELAYS.to_value(u.s)
comb = sum(0.05 * np.cos(2e6 * np.pi * megahertz * seconds) for megahertz in range(1, 16))
signal = np.random.default_rng(1).normal(size=(3_200_000, 8)) + np.tile(comb, (100_000, 1))
signal *= [2.2, 2.2, 2.2, 2.2, 2.2, 2.2, 0.9, 2.2]

folder = tempfile.TemporaryDirectory()
name = Path(folder.name) / "ex001_aa_no0001.vdif"
setup = {"sample_rate": 32 * u.MHz, "nthread": 8, "station": "Aa", "edv": 0}
with vlbio.open(name, "ws", time="2024-03-01T12:00:05", **setup) as fw:
    fw.write(signal)
    nbytes = fw.header0.frame_nbytes

# %% [markdown]
# Lose a tenth of the frames of thread 2, and a burst of all threads. These headers have neither
# the rate nor the frequencies, so both come from the schedule.

# %%
frames = np.fromfile(name, np.uint8).reshape(-1, 8, nbytes)
kept = np.ones(frames.shape[:2], bool)
kept[3::10, 2] = kept[10:14] = False
frames[kept].tofile(name)

schedule = vlbio.data.SAMPLE_VEX
print(vlbio.check(name, vex=schedule))

# %% [markdown]
# The levels, the bandpasses and the tones all leave the gaps out.

# %%
with vlbio.open(name, vex=schedule, verify=False) as fh:
    print(fh.metadata)
    levels = vlbio.stats(fh)
    bandpasses = vlbio.spectrum(fh, 128)
    tones = vlbio.tones(fh, 1 * u.MHz)
folder.cleanup()

report = levels["thread", "frequency", "polarization", "valid", "sampler"]
report["delay"], report["delay_error"] = tones["delay"], tones["delay_error"]
report.pprint_all()
assert report["thread"][report["sampler"] != "ok"].tolist() == [6]
assert (abs(report["delay"] - DELAYS) < 1 * u.ns).all()

levels.plot(plt.figure(figsize=(9, 3.5)))
bandpasses.plot(plt.figure(figsize=(9, 6)))
tones.plot(plt.figure(figsize=(9, 5)))
plt.show()
