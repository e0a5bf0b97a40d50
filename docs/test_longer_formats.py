"""The manual's two longer formats, against bytes that are packed by hand."""

import importlib
import struct
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from astropy import units as u
from astropy.time import Time

import vlbio
from vlbio import _registry

SECOND = Time("2024-03-01T12:00:00")  # in a scan of the sample VEX file
FIRST_FRAME, PER_SECOND, NSAMPLE = 7995, 8000, 4000
START = SECOND + FIRST_FRAME / PER_SECOND * u.s
CODES = np.random.default_rng(0).integers(4, size=(10, 8, NSAMPLE), dtype=np.uint8)
SAMPLES = (2 * CODES.astype(np.int8) - 3).swapaxes(1, 2).reshape(-1, 8)


@pytest.fixture(autouse=True)
def _installed(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent / "examples")
    modules = map(importlib.import_module, ["packet_format", "keyword_format", "toy_format"])
    found = {one.FORMAT.name: SimpleNamespace(load=lambda one=one: one.FORMAT) for one in modules}
    monkeypatch.setattr(_registry, "_plug_ins", lambda: found)


def packets(lost=(), flagged=()):
    raw = b""
    for slot, thread in np.ndindex(CODES.shape[:2]):
        later, number = divmod(FIRST_FRAME + slot, PER_SECOND)
        number |= ((slot, thread) in flagged) << 31
        fields = int(SECOND.unix) + later, number, thread, b"aA", 32_000_000, NSAMPLE
        payload = CODES[slot, thread].reshape(-1, 4) @ np.uint8([1, 4, 16, 64])
        if (slot, thread) not in lost:
            raw += b"PACK" + struct.pack("<IIH2sII", *fields) + payload.tobytes()
    return raw


def keywords(rate="1000000"):
    text = f"KEYS\nNCHAN 8\nRATE {rate}\nSTART 2024-03-01T12:00:00.000000000\n"
    return text.encode().ljust(512, b"\0") + SAMPLES.tobytes()


def test_packets_are_read():
    Path("a").write_bytes(packets(lost=[(2, 1)], flagged=[(6, 3)]))
    with vlbio.open("a", vex=vlbio.data.SAMPLE_VEX, dtype=np.int8, verify=False) as fh:
        found = fh.read(masked=True)
    assert abs(fh.start_time - START) < 1 * u.ns
    assert fh.start_time == fh.header0.time
    assert np.ma.allequal(found, SAMPLES)
    assert np.argwhere(found.mask[::NSAMPLE]).tolist() == [[2, 1], [6, 3]]
    assert fh.frequency.to_value(u.MHz).tolist() == np.repeat([8392, 8408, 8424, 8440], 2).tolist()


def test_packets_are_written():
    options = {"nthread": 8, "sample_rate": 32 * u.MHz, "time": START, "station": "Aa"}
    with vlbio.open("a.pack", "ws", dtype=np.int8, **options) as fw:
        fw.write(SAMPLES)
    assert Path("a.pack").read_bytes() == packets()


@pytest.mark.filterwarnings("ignore:.*chose frames")
@pytest.mark.parametrize("name", ["b.pack", "b.vdif"])
def test_packets_that_start_within_a_second_are_converted(name):
    Path("a").write_bytes(packets())
    vlbio.convert("a", name)
    with vlbio.open(name, dtype=np.int8, sample_rate=32 * u.MHz) as fh:
        np.testing.assert_array_equal(fh.read(), SAMPLES)
    assert abs(fh.start_time - START) < 1 * u.ns
    assert fh.header0.station == "Aa"


def test_a_plan_that_merges_no_threads_is_refused():
    Path("a").write_bytes(packets())
    with pytest.raises(ValueError, match="pack output would have 8 threads"):
        vlbio.convert("a", "b.pack", merge_threads=True)


def test_keywords_are_read_and_written():
    Path("a").write_bytes(keywords())
    with vlbio.open("a") as fh, vlbio.open("b.keys", "ws", like=fh) as fw:
        assert (fh.start_time, fh.sample_rate) == (SECOND, 1 * u.MHz)
        np.testing.assert_array_equal(fh[:], SAMPLES)
        fw.write(fh[:])
    assert Path("b.keys").read_bytes() == keywords()


def test_a_block_without_a_rate_is_refused():
    Path("a").write_bytes(keywords(rate="0"))
    with pytest.raises(vlbio.FormatError, match="sample rate above 0"):
        vlbio.open("a")


@pytest.mark.parametrize(("name", "count"), [("a.keys", "nchan"), ("a.toy", "nantenna")])
def test_the_engine_holds_a_callers_rate_against_the_files(name, count):
    with vlbio.open(name, "ws", sample_rate=1 * u.MHz, time=SECOND, **{count: 8}) as fw:
        fw.write(SAMPLES[:2560])
    with pytest.raises(ValueError, match="contradicts the headers"):
        vlbio.open(name, sample_rate=2 * u.MHz)
