"""The recordings that are timed: noise, made afresh by vlbio's writers."""

import warnings

import numpy as np
from astropy import units as u
from astropy.time import Time

import vlbio

START = Time("2020-03-01T00:00:00")
READ_NVALUE = 3_200_000
"""Values in one read or write; a complex one counts once."""


def vdif(nthread=1, nchan=1, bps=2, **more):
    """Options for VDIF in frames of 5032 bytes, at 1600 frames a second."""
    nsample = 40000 // (nchan * bps)
    sizes = {"samples_per_frame": nsample, "sample_rate": nsample * 1600 * u.Hz}
    return {
        "format": "vdif",
        "edv": 3 if nchan == 1 else 1,
        "nthread": nthread,
        "nchan": nchan,
        "bps": bps,
        **sizes,
        **more,
    }


RECIPES = {
    "vdif 8": vdif(8),
    "vdif 1": vdif(),
    "vdif 16 channels": vdif(nchan=16),
    "vdif 1 sample": vdif(
        2, 1024, 4, complex_data=True, samples_per_frame=1, sample_rate=390 * u.kHz
    ),
    **{f"vdif {n} threads": vdif(n) for n in (2, 3, 4, 12, 16)},
    **{f"vdif {bps} bits": vdif(8, bps=bps, edv=1) for bps in (1, 4, 8, 16)},
    "drx": {"format": "drx", "sample_rate": 19.6 * u.MHz, "frequency": [42, 74] * u.MHz},
    "tbn": {
        "format": "tbn",
        "nstand": 260,
        "sample_rate": 100 * u.kHz,
        "frequency": 38 * u.MHz,
        "gain": 20,
    },
    "tbw": {"format": "tbw", "nstand": 260},
    "tbf": {"format": "tbf", "nstand": 256, "first_chan": 1000, "nchan": 12 * 16},
    "tbx": {"format": "tbx", "nstand": 64, "first_chan": 1000, "nchan": 16 * 32},
    "lba": {"format": "lba", "nchan": 4, "bandwidth": 16 * u.MHz},
    "srt": {"format": "srt"},
    "mark5b": {"format": "mark5b", "nchan": 8, "sample_rate": 32 * u.MHz},
    "mark4": {"format": "mark4", "ntrack": 64, "fanout": 4, "sample_rate": 32 * u.MHz},
    "vlba": {"format": "vlba", "nchan": 8, "sample_rate": 32 * u.MHz, "modulated": True},
    "codif": {
        "format": "codif",
        "nthread": 4,
        "nchan": 8,
        "complex_data": True,
        "sample_rate": 32 / 27 * u.MHz,
    },
    "ovro": {"format": "ovro", "chan0": 2288},
    "dada": {"format": "dada", "npol": 2, "complex_data": True, "sample_rate": 16 * u.MHz},
    "guppi": {
        "format": "guppi",
        "npol": 2,
        "nchan": 32,
        "samples_per_frame": 1 << 18,
        "sample_rate": 3.125 * u.MHz,
    },
}


def noise(writer):
    """About one read's worth, in whole frames."""
    size, shape = writer.samples_per_frame, writer.sample_shape
    count = max(round(READ_NVALUE / np.prod(shape, dtype=int) / size), 1) * size
    sigma = (
        {1: 1, 2: 2.2, 4: 0.7, 8: 0.7}.get(writer.bps, 30)
        if type(writer).__name__.startswith("VDIF")
        else 2
    )
    values = np.random.default_rng(0).normal(0, sigma, (count, *shape, 1 + writer.complex_data))
    # Off the thresholds, where two correct writers may round differently.
    return (values.round(2) + 0.001).astype("f4").view(writer.dtype)[..., 0]


def make(path, recipe, nbytes):
    """Write a file of about this size."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vlbio.DataWarning)
        with vlbio.open(path, "ws", time=START, **RECIPES[recipe]) as writer:
            data = noise(writer)
            while path.stat().st_size < nbytes or writer._pending is not None:
                writer.write(data if path.stat().st_size < nbytes else data[:64])
    return path


def gsb(path, nbytes):
    """Write a phased recording, and return its data files."""
    raw = tuple(tuple(f"{path}.Pol-{pol}{number}.dat" for number in "12") for pol in "LR")
    with vlbio.open(path, "ws", "gsb", raw=raw, time=START) as writer:
        data = noise(writer)
        for _ in range(max(round(nbytes / writer.header0.frame_nbytes), 2)):
            writer.write(data)
    return raw


def damage(clean, path):
    """Lose one frame in 1000 of a VDIF file, and exchange one in 100 with one at most 16 on."""
    rng, frames = np.random.default_rng(0), np.fromfile(clean, np.uint8).reshape(-1, 5032)
    order = np.arange(len(frames))
    for i in rng.choice(len(order) - 16, len(order) // 100):
        j = i + rng.integers(1, 17)
        order[[i, j]] = order[[j, i]]
    lost = rng.choice(np.arange(8, len(order) - 8), len(order) // 1000, replace=False)
    frames[order[~np.isin(order, lost)]].tofile(path)
    return path, lost


def by_pairs_of_stands(clean, path):
    """Put the frames of a TBW file in the order in which the station sends them."""
    frames = np.fromfile(clean, np.uint8).reshape(-1, 130, 2 * 1224)
    np.ascontiguousarray(frames.swapaxes(0, 1)).tofile(path)
    return path


def lose_frames(clean, path):
    """Lose one frame in 1000 of a VDIF file."""
    frames = np.fromfile(clean, np.uint8).reshape(-1, 5032)
    frames[np.arange(len(frames)) % 1000 != 500].tofile(path)
    return path
