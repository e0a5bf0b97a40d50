"""Make the files of `vlbio.data`: python vlbio/tests/data/make_samples.py [folder]"""

import sys
from pathlib import Path

import numpy as np
from astropy import units as u
from astropy.time import Time

import vlbio
from vlbio.tests import schedules

START = Time("2024-03-01T12:00:00")


def signal(rng, shape, sigma, complex_data=False):
    """Noise with a sloping spectrum, and a tone at another frequency in each lane."""
    nlane = int(np.prod(shape[1:]))
    noise = rng.normal(size=(shape[0] + 1, nlane, 2)) @ [1, 1j]
    phase = np.arange(shape[0])[:, None] * np.linspace(0.05, 0.45, nlane + 2)[1:-1]
    data = sigma * (noise[1:] + 0.3 * noise[:-1] + 0.3 * np.exp(2j * np.pi * phase)) / 1.07
    return (data if complex_data else data.real).reshape(shape)


def main(folder):
    rng = np.random.default_rng(2024)
    with vlbio.open(
        folder / "sample.vdif",
        "ws",
        edv=3,
        nthread=8,
        sample_rate=32 * u.MHz,
        time=START,
        station="Xx",
        tuning=(51.25 + 16 * (np.arange(8) // 2)) * u.MHz,
        if_nr=[0, 1] * 4,
        sideband=True,
    ) as fw:
        fw.write(signal(rng, (80000, 8), 2.2))

    frames = list(np.fromfile(folder / "sample.vdif", np.uint8).reshape(-1, 5032))
    frames[20], frames[29] = frames[29], frames[20]
    frames[5:5] = [frames[2], rng.integers(0, 256, 100, np.uint8)]
    del frames[13]
    np.concatenate(frames).tofile(folder / "sample_damaged.vdif")

    options = {"time": START, "beam": 2, "sample_rate": 19.6 * u.MHz, "frequency": [42, 74] * u.MHz}
    with vlbio.open(folder / "sample.drx", "ws", **options) as fw:
        fw.write(signal(rng, (16384, 2, 2), 1.5, True))

    options = {"time": START, "stand": [3, 10, 12, 200], "sample_rate": 100 * u.kHz, "gain": 20}
    with vlbio.open(folder / "sample.tbn", "ws", frequency=38 * u.MHz, **options) as fw:
        fw.write(signal(rng, (2048, 4, 2), 20, True))

    with vlbio.open(
        folder / "sample.lba",
        "ws",
        time=START,
        bandwidth=16 * u.MHz,
        nchan=4,
        antenna_id="Xx",
        frequency=[8420, 8420, 8452, 8452] * u.MHz,
        sideband=[1, 1, -1, -1],
        polarization=list("RLRL"),
        source_name="1921-293",
        source_direction="19:24:51.055957 -29:14:30.121150 J2000",
        tsys=[40, 42, 40, 43],
    ) as fw:
        fw.write(signal(rng, (32000, 4), 2.2))

    options = {"time": START + 1592 * 512 * u.us, "station": "Simulated", "latitude": 42.6 * u.deg}
    with vlbio.open(folder / "sample.srt", "ws", **options) as fw:
        fw.write(signal(rng, (8 * 4096, 1), 1))
        fw.seek(START + 1 * u.s)
        fw.write(signal(rng, (8 * 4096, 1), 1))

    streams = schedules.datastreams({thread + 1: (thread, 0) for thread in range(8)})
    text = schedules.vex("DATASTREAMS", streams, start="2024y061d12h00m00s")
    (folder / "sample.vex").write_bytes(text.encode())
    antennas = [2 * (256 - pair) + 1 + pol for pair in range(1, 257) for pol in (0, 1)]
    places = [
        f"STD_L{x}[{s}] {rng.uniform(-50, 50):.1f}" for s in (57, 245, 247, 254) for x in "XY"
    ]
    (folder / "sample.ssmif").write_bytes(schedules.ssmif(antennas, *places).encode())


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
