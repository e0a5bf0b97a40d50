"""Conversion to the manual's toy format, of which the package knows nothing."""

import dataclasses
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from astropy import units as u
from astropy.time import Time

import vlbio
from vlbio import DataWarning, _registry, core

START = Time("2020-09-13T12:26:40")
NSAMPLE = 2560


@pytest.fixture
def toy(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent / "examples")
    import toy_format

    return toy_format


@pytest.fixture(autouse=True)
def install(toy, monkeypatch):
    """Registers the toy format; call it to change what that declares."""

    def install(**changes):
        format = dataclasses.replace(toy.FORMAT, **changes)
        entry_points = {"toy": SimpleNamespace(load=lambda: format)}
        monkeypatch.setattr(_registry, "_plug_ins", lambda: entry_points)

    install()
    return install


def record(name, **options):
    """Write noise in two lanes, and return what that reads as."""
    options = {"time": START, "sample_rate": 1 * u.MHz, "nchan": 2, "bps": 8, **options}
    if name.endswith("vdif"):
        options["samples_per_frame"] = 160
    with vlbio.open(name, "ws", **options) as fw:
        noise = np.random.default_rng(1).uniform(-3, 3, (NSAMPLE, 2))
        fw.write(noise.astype(fw.dtype))
    return read(name)[0]


def read(name, **options):
    with vlbio.open(name, **options) as fh:
        return fh.read(), fh


def seconds_after_start(reader):
    return (reader.start_time - START).to_value(u.s)


@pytest.mark.parametrize(("name", "bps"), [("in.lba", 8), ("in.vdif", 1)])
@pytest.mark.parametrize(("output", "antennas"), [(None, [0, 1]), ({"antenna": [3, 7]}, [3, 7])])
def test_samples_and_times_are_kept(name, bps, output, antennas):
    data = record(name, bps=bps)
    vlbio.convert(name, "out.toy", output=output, start=3, duration=2048)
    found, fh = read("out.toy")
    assert (fh.format, fh.coords["antenna"].tolist()) == ("toy", antennas)
    np.testing.assert_array_equal(found, data[3:2051])
    assert len(np.unique(found)) > 1
    assert seconds_after_start(fh) == pytest.approx(3e-6, abs=1e-10)


def test_codes_are_kept_where_only_the_scale_differs():
    data = record("in.vdif")
    with pytest.warns(DataWarning, match="every code is kept"):
        vlbio.convert("in.vdif", "out.toy")
    levels = (np.arange(256, dtype=np.uint8).view(np.int8) + 0.5) / 35.5
    np.testing.assert_array_equal(read("out.toy", levels=levels)[0], data)


def test_a_partial_last_frame_is_announced():
    data = record("in.lba")
    with pytest.warns(DataWarning, match="widened the cut"):
        vlbio.convert("in.lba", "wider.toy", stop=300)
    np.testing.assert_array_equal(read("wider.toy")[0], data[:512])
    with pytest.warns(DataWarning, match="ends with 10 samples of filler"):
        vlbio.convert("in.lba", "filled.toy", start=10)
    np.testing.assert_array_equal(read("filled.toy")[0][:-10], data[10:])


def test_good_samples_are_not_flagged_in_silence(toy, install):
    class Flagging(toy.ToyWriter):
        def flag(self, frames, invalid):
            frames[invalid[..., 0], 16:] = 0

    install(writer=Flagging)
    record("in.lba")
    with pytest.raises(ValueError, match="492 values that are good share frames"):
        vlbio.convert("in.lba", "out.toy", start=10)


def test_times_must_be_on_the_formats_own_ticks():
    record("in.lba", time=START + 250 * u.ns)  # 49 ticks of the LWA's clock
    with pytest.raises(ValueError, match="250 ns after the times that toy can express"):
        vlbio.convert("in.lba", "out.toy")
    with pytest.warns(DataWarning, match="shifted by -250 ns"):
        vlbio.convert("in.lba", "out.toy", lossy=True)
    assert read("out.toy")[1].start_time == START


@pytest.mark.parametrize(
    ("name", "recorded", "asked", "reason"),
    [
        ("in.lba", {"sample_rate": 2 * u.MHz}, {}, "sample_rate of 1 MHz"),
        ("in.lba", {"bps": 16}, {}, "cannot keep the values exactly"),
        ("in.vdif", {"complex_data": True}, {}, "complex samples"),
        ("in.lba", {}, {"output": {"antenna": [1, 2, 3]}}, "has 2 values.*would have 3"),
        ("in.vdif", {}, {"merge_threads": True}, "toy has no threads"),
    ],
)
def test_what_it_cannot_hold_is_refused(name, recorded, asked, reason):
    record(name, **recorded)
    with pytest.raises(ValueError, match=reason):
        vlbio.convert(name, "out.toy", **asked)
    assert not Path("out.toy").exists()


def test_a_writer_that_ignores_the_rate_is_refused(toy, install):
    class Careless(toy.ToyWriter):
        def describe(self, wishes):
            wishes.suggest({"sample_rate": 1 * u.MHz})
            return super().describe(wishes)

    install(writer=Careless)
    record("in.lba", sample_rate=2 * u.MHz)
    with pytest.raises(ValueError, match="2.0 MHz, but this toy output would have 1.0 MHz"):
        vlbio.convert("in.lba", "out.toy")


def test_the_hooks(install):
    def plan(plan):
        assert plan.options.pop("bps") == 8
        plan.options["antenna"] = 10 + np.arange(plan.nvalue)
        plan.notes.append("antennas count from 10")

    install(extensions=("ty",), fixed_depth=False, plan=plan, conversion_note="labels are lost")
    record("in.lba")
    with pytest.warns(DataWarning, match="antennas count from 10"):
        vlbio.convert("in.lba", "out.ty")
    assert read("out.ty")[1].coords["antenna"].tolist() == [10, 11]
    with pytest.warns(DataWarning, match="labels are lost"):
        vlbio.convert("out.ty", "back.lba")
    with pytest.raises(ValueError, match=".ty stands for toy"):
        vlbio.convert("in.lba", "other.ty", "dada")


def test_frames_can_be_counted_from_the_second(install):
    install(time_grid=core.TimeGrid.SECOND)
    data = record("in.lba", time=START + 1 * u.s)  # toy frames meet only every fourth second
    with pytest.warns(DataWarning, match="by 44 samples before and 0 after"):
        vlbio.convert("in.lba", "out.toy", start=300)
    np.testing.assert_array_equal(read("out.toy")[0], data[256:])


@pytest.mark.parametrize("changes", [{"extensions": "toy"}, {"time_grid": "second"}])
def test_a_slip_in_the_declaration_is_refused(install, changes):
    with pytest.raises(TypeError, match=next(iter(changes))):
        install(**changes)


def test_xarray_knows_files_by_their_extensions():
    pytest.importorskip("xarray")
    from vlbio.interop.xarray import Engine

    ours = ["a.toy", "a.vdif", "A.M5B", "a.m4", "a.lba", "a.dada", "a.drx", "a.tbn"]
    others = ["a.nc", "a.raw", "a.srt", "vdif"]
    assert list(filter(Engine().guess_can_open, ours + others)) == ours
