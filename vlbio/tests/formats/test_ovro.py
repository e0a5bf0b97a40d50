"""OVRO-LWA dumps, against a real one and against bytes worked out by hand."""

import io
import json
import struct

import numpy as np
import pytest
from astropy import units as u

import vlbio

from ..helpers import assert_same, ci4, same_time, written
from ..virtual import heard

SEQ = 40202148444480


def dump(payload, seq=SEQ, **more):
    keys = {"seq": float(seq), "chan0": 2288, "nchan": 4, "nstand": 3, "npol": 2, **more}
    text = json.dumps(keys).encode()
    return (struct.pack("<II", len(text), 512) + text + b'"stale"}').ljust(512, b"\0") + bytes(
        payload
    )


def test_a_real_dump(recordings):
    with vlbio.open(path := recordings / "wild/ovro-test.dat") as fh:
        data = fh.read()
        assert written(data, like=fh) == path.read_bytes()
    assert (fh.dims, fh.shape) == (("time", "chan", "stand", "pol"), (10, 96, 352, 2))
    assert same_time(fh.start_time, "2023-03-31T18:01:54.577449796")
    assert (fh.frequency[0], fh.sample_rate) == (54.7421875 * u.MHz, 23925.78125 * u.Hz)
    assert data[0, 0, :3].tolist() == [[2j, 3 + 1j], [2 - 2j, 1], [2 - 5j, 4 + 6j]]
    assert (abs(data.astype(complex)) ** 2).sum().round() == 16_639_249


def test_a_frame_is_the_same_bytes():
    raw, copy = dump(range(240)), io.BytesIO()
    (frame,) = vlbio.open(io.BytesIO(raw), "rb")
    frame.tofile(copy)
    assert copy.getvalue() == raw
    np.testing.assert_array_equal(frame.data.ravel(), ci4(range(240)))


def test_a_series_goes_by_its_headers(tmp_path):
    payloads = np.random.default_rng(0).integers(0, 256, (12, 240), np.uint8)
    for number in 0, 1, 2, 3, 5, 6, 7, 8, 9, 10, 11:
        raw = dump(payloads[number], SEQ + 10 * number, sync_time=7)
        (tmp_path / f"dump.tbf.{number * 5 % 12}").write_bytes(raw[:-30] if number == 7 else raw)
    expected = np.ma.array(ci4(payloads).reshape(120, 4, 3, 2), mask=False)
    expected[40:50] = expected[78:80] = np.ma.masked
    with heard() as told, vlbio.open(tmp_path / "dump.tbf.*", chan=[2290], stand=3) as fh:
        assert_same(fh.read(masked=True), expected[:, 2, 2])
    assert "12 samples are missing" in told[0]
    assert same_time(fh.start_time, "2023-03-31T18:02:01.577449796")
    assert vlbio.check(tmp_path / "dump.tbf.*").gaps["nsample"].tolist() == [10, 2]


def test_pipelines_are_not_mixed():
    files = [io.BytesIO(dump(bytes(240), chan0=first)) for first in (2288, 2292)]
    with pytest.warns(vlbio.DataWarning, match="chan0 2292, not 2288"):
        assert vlbio.open(files).coords["chan"][0] == 2288


def test_what_does_not_fit_is_told():
    with pytest.warns(vlbio.DataWarning, match="sfreq"):
        vlbio.open(io.BytesIO(dump(bytes(24), sfreq=5e7)))
    for key, value in {"nbit": 8, "seq": 0.5, "nchan": -1, "nstand": "many"}.items():
        with pytest.raises(vlbio.FormatError, match="expected"):
            vlbio.open(io.BytesIO(dump(bytes(240), **{key: value})))


def test_to_tbx_and_back(recordings, tmp_path):
    path = recordings / "wild/ovro-test.dat"
    with heard():
        vlbio.convert(path, tmp_path / "a.tbx")
        vlbio.convert(
            tmp_path / "a.tbx", tmp_path / "b.{file_nr}.ovro", output={"samples_per_frame": 4}
        )
    fh, again = vlbio.open(path), vlbio.open(tmp_path / "b.*.ovro")
    assert_same(again.read(), fh.read())
    assert (again.header0["seq"], again.header0["sfreq"]) == (SEQ, 54742187.5)


def test_fewer_channels_begin_where_the_template_does():
    with vlbio.open(io.BytesIO(dump(range(240)))) as fh:
        copy = vlbio.open(io.BytesIO(written(fh[:, :2], like=fh, nchan=2)))
    assert copy.coords["chan"].tolist() == [2288, 2289]


def test_a_time_off_the_grid_is_quoted_rightly():
    with pytest.raises(ValueError, match=r"time=2024-03-01T00:00:01\.5.*T00:00:01\.49999"):
        vlbio.open(io.BytesIO(), "ws", "ovro", time="2024-03-01T00:00:01.5")


def test_frequencies_that_are_kept_give_no_warning(tmp_path):
    with vlbio.open(io.BytesIO(dump(range(240)))) as fh:
        copy = vlbio.open(io.BytesIO(written(fh.read(), format="tbx", like=fh)))
        assert (copy.frequency == fh.frequency).all()
        vlbio.open(tmp_path / "dump.tbf", "ws", like=fh).close()
