"""The LWA Software Library reads what we write.  The lsl* tox environments run this."""

import importlib
import importlib.util

import numpy as np
import pytest
from astropy import units as u

import vlbio

from ..helpers import T0, TAG0

CASES = {
    "tbw": {"stand": [1, 2, 7]},
    "tbw 4-bit": {"stand": [3], "bps": 4},
    "tbn": {"stand": [2, 9], "sample_rate": 100 * u.kHz, "frequency": 38 * u.MHz, "gain": 20},
    "drx": {
        "beam": 3,
        "sample_rate": 9.8 * u.MHz,
        "frequency": [42, 74] * u.MHz,
        "time_offset": 6440,
    },
    "drx8": {"sample_rate": 19.6 * u.MHz, "frequency": [42, 74] * u.MHz},
    "drspec": {"nchan": 32, "nint": 1024, "product": ["XX", "XY_real", "XY_imag", "YY"]},
    "tbf": {"first_chan": 600, "nchan": 24, "nstand": 256},
    "tbf NDP": {"first_chan": 600, "nchan": 24, "nstand": 64, "sample_rate": 196 * u.MHz / 8192},
    "tbx": {"first_chan": 600, "nchan": 32, "nstand": 64},
    "cor": {"nstand": 3, "first_chan": 600, "nchan": 72, "navg": 500},
}


@pytest.fixture(scope="module")
def lsl_reader(tmp_path_factory):
    if importlib.util.find_spec("lsl") is None:
        pytest.skip("LSL is not installed")
    folder = tmp_path_factory.mktemp("lsl")
    (folder / "lsl.cfg").write_text("[ telemetry ]\nenabled = False\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LSLCONFIGDIR", str(folder))
        yield importlib.import_module("lsl.reader")


def part_of(format, sample, frame):
    """What LSL decoded, and the part of one time step that its header says this is."""
    if format == "drspec":
        names = [f"{name}{tuning}" for tuning in (0, 1) for name in frame.data_products]
        found = np.array([getattr(frame.payload, name) for name in names])
        return found.reshape(2, 4, -1).swapaxes(1, 2), sample[0]
    data = frame.payload.data
    if format == "tbw":
        return data.T, sample[:, {1: 0, 2: 1, 7: 2, 3: 0}[frame.id]]
    if format == "tbn":
        assert round(frame.central_freq) == 38_000_000
        return data, sample[:, [2, 9].index(frame.id[0]), frame.id[1]]
    if format.startswith("drx"):
        assert round(frame.central_freq) == [42_000_000, 74_000_000][frame.id[1] - 1]
        return data, sample[:, 0, frame.id[1] - 1, frame.id[2]]
    if format == "cor":
        return data, sample[0, [(1, 1), (1, 2), (1, 3), (2, 2), (2, 3), (3, 3)].index(frame.id)]
    return data, sample[0, frame.header.first_chan - 600 :][: len(data)]


@pytest.mark.parametrize("case", CASES)
def test_lsl_reads_our_frames(lsl_reader, case, tmp_path):
    format = case.split()[0]
    if importlib.util.find_spec(f"lsl.reader.{format}") is None or (
        format == "cor" and hasattr(lsl_reader, "tbx")
    ):
        pytest.skip(f"this LSL has no {case}")
    with vlbio.open(tmp_path / "file", "ws", format, time=T0, squeeze=False, **CASES[case]) as fw:
        real, imaginary = np.random.default_rng(0).integers(
            -8, 8, (2, 3, fw.samples_per_frame, *fw.sample_shape)
        )
        data = real + 1j * imaginary if fw.complex_data else real * (200 if fw.bps == 12 else 1)
        if format == "cor":
            data[..., 1, 0] = data[..., 0, 1].conj()  # LSL makes that so for autocorrelations
        fw.write(np.concatenate(data))
    step, count = round(196e6 * fw.samples_per_frame / fw.sample_rate.to_value(u.Hz)), 0
    with open(tmp_path / "file", "rb") as file:
        while file.peek(1):
            frame = importlib.import_module(f"lsl.reader.{format}").read_frame(file)
            slot, rest = divmod(
                frame.payload.timetag - getattr(frame.header, "time_offset", 0) - TAG0, step
            )
            found, expected = part_of(format, data[slot], frame)
            np.testing.assert_array_equal(found, expected)
            count += found.size * (rest == 0)
    assert count == data.size
