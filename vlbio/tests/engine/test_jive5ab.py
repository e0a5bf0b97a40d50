"""Scans that jive5ab recorded from the network; the README beside them has the right values."""

import hashlib

import numpy as np
import pytest
from astropy import units as u
from astropy.time import Time

import vlbio

from ..helpers import LEVELS, assert_same, same_time, two_bits

LOST_BY_THREAD = [
    [22, 40, 41, 42, 43, 45, 48, 52],
    [19, 20, 40, 41, 42, 48, 81],
    [23, 40, 41, 42, 54],
    [25, 34, 39, 40, 41, 42, 54, 61, 67],
]
MARK5B = {"nchan": 4, "kday": 60000}


def payload(key, number, nbytes):
    return hashlib.shake_128(f"{key}:{number}".encode()).digest(nbytes)


def vdif_samples():
    samples = np.ma.zeros((70, 4000, 4), "f4")
    for thread, lost in enumerate(LOST_BY_THREAD):
        for number in range(15, 85):
            sent = two_bits(payload(thread, number, 1000))
            samples[number - 15, :, thread] = np.ma.masked if number in lost else sent
    return samples.reshape(-1, 4)


def mark5b_samples():
    raw = np.frombuffer(b"".join(payload("m5b", number, 10000) for number in range(4, 39)), "u1")
    codes = raw[:, None] >> [0, 2, 4, 6] & 3
    samples = np.ma.array(LEVELS[[0, 2, 1, 3]][codes].reshape(35, -1))
    samples[np.array([8, 13, 18, 26, 27]) - 4] = np.ma.masked
    return samples.reshape(-1, 4)


@pytest.mark.usefixtures("each_strategy")
@pytest.mark.parametrize(
    "name",
    ["flexbuff_vdif/disk*/ex001_ef_no0001", "flexbuff_datastreams/disk*/ex001_ef_no0001_ds*"],
)
def test_flexbuff(recordings, name):
    name = str(recordings / "jive5ab" / name)
    with pytest.warns(vlbio.DataWarning, match="missing"), vlbio.open(name) as fh:
        assert_same(fh.read(masked=True), vdif_samples())
    assert fh.sample_rate == 100 * u.kHz
    assert same_time(fh.start_time, "2024-03-01T12:00:00.6")
    report = vlbio.check(name)
    assert not report.ok
    assert report.lanes["present"].tolist() == [70 - len(lost) for lost in LOST_BY_THREAD]


@pytest.mark.usefixtures("each_strategy")
def test_mark6(recordings):
    name = str(recordings / "jive5ab" / "mark6_mark5b/disk*/ex001_ef_no0001")
    with vlbio.open(name, verify=False, **MARK5B) as fh:
        assert_same(fh.read(masked=True), mark5b_samples())
    assert fh.sample_rate == 250 * u.kHz
    assert same_time(fh.start_time, "2024-03-01T12:00:00.16")
    assert vlbio.check(name, **MARK5B).lanes["present"].tolist() == [30]


@pytest.mark.parametrize("absent", range(4))
def test_mark6_without_a_disk_joins_no_halves_of_different_frames(recordings, absent):
    names = sorted((recordings / "jive5ab" / "mark6_mark5b").glob("disk*/*"))
    del names[absent]
    with vlbio.open(names, verify=False, sample_rate=250 * u.kHz, **MARK5B) as fh:
        found = fh.read(masked=True)
        first = round(
            ((fh.start_time - Time("2024-03-01T12:00:00.16")) * fh.sample_rate).to_value("")
        )
    assert found.count() > found.size // 2
    assert np.ma.allequal(found, mark5b_samples()[first:][: len(found)].filled(np.nan))
