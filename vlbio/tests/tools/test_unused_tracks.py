"""Converting a recording in which a schedule leaves a channel without a frequency."""

import io

import numpy as np
import pytest
from astropy import units as u

import vlbio

from ..helpers import T0, written
from ..schedules import tracks, vex
from ..virtual import heard

NOISE = np.random.default_rng(0).normal(0, 2.2, (40000, 4))
RAW = written(NOISE, format="mark5b", time=T0, nchan=4, sample_rate=32 * u.MHz)


@pytest.fixture
def options(tmp_path):
    """A schedule in which channel 2 is unused."""
    path = tmp_path / "a.vex"
    path.write_text(vex("TRACKS", tracks("MARK5B", {1: 2, 2: 8, 3: 4})))
    return {"vex": path, "station": "Aa"}


@pytest.mark.parametrize("chosen", [None, [0, 1, 3]])
def test_lba_has_all_frequencies_or_none(tmp_path, options, chosen):
    with heard() as told:
        vlbio.convert(io.BytesIO(RAW), tmp_path / "a.lba", chan=chosen, **options)
        fh = vlbio.open(io.BytesIO(RAW), chan=chosen, **options)
    assert sum("channel 2 has no frequency" in text for text in told) == (chosen is None)
    with vlbio.open(tmp_path / "a.lba") as copy:
        np.testing.assert_array_equal(copy.read(), fh.read())
        np.testing.assert_array_equal(copy.polarization, fh.polarization)
        np.testing.assert_array_equal(copy.frequency, chosen and fh.frequency)


@pytest.mark.parametrize("format", ["dada", "guppi"])
def test_one_band_cannot_have_a_hole(tmp_path, options, format):
    target = tmp_path / f"a.{format}"
    options["output"] = {"bps": 8}
    with heard(), pytest.raises(ValueError, match="channel 2 has no frequency.* select"):
        vlbio.convert(io.BytesIO(RAW), target, **options)
    with heard():
        vlbio.convert(io.BytesIO(RAW), target, chan=2, **options)
    assert vlbio.file_info(target).frequency is None
