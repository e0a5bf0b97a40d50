import io
import tracemalloc
import warnings

import numpy as np
import pytest
from astropy import units as u

import vlbio
from vlbio import DataWarning
from vlbio.data import (
    SAMPLE_DAMAGED_VDIF,
    SAMPLE_DRX,
    SAMPLE_LBA,
    SAMPLE_SRT,
    SAMPLE_TBN,
    SAMPLE_VDIF,
)

from ..helpers import (
    RECIPES,
    T0,
    TAG0,
    Synthetic,
    assert_same,
    drx_frame,
    join,
    read_all,
    recording,
    same_time,
    vdif_frame,
    vdif_stream,
)
from ..peers import baseband


def load(name, **options):
    with vlbio.open(name, verify=False, **options) as fh:
        return fh.read(masked=True).reshape(fh.shape[0], -1), fh


def convert(*arguments, **options):
    """What it says, as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        vlbio.convert(*arguments, **options)
    return " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("format", RECIPES)
def test_a_clean_copy_is_the_same(format, tmp_path):
    clean = recording(format)
    convert(io.BytesIO(clean.raw), tmp_path / "out", **clean.options)
    found, fh = read_all((tmp_path / "out").read_bytes(), squeeze=False, **clean.options)
    assert_same(found, clean.data)
    assert fh.start_time == clean.reader.start_time
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


@pytest.mark.parametrize("format", RECIPES)
def test_a_cut_anywhere_keeps_all_it_covers(format, tmp_path):
    clean = recording(format)
    start, stop = len(clean.data) // 3 + 1, len(clean.data) * 4 // 5 + 1
    said = convert(io.BytesIO(clean.raw), tmp_path / "out", start=start, stop=stop, **clean.options)
    found, fh = read_all((tmp_path / "out").read_bytes(), squeeze=False, **clean.options)
    first = clean.reader._position(fh.start_time, 0, 0)
    assert first <= start < stop <= first + len(found)
    assert_same(found, clean.data[first : first + len(found)])
    assert ("widened" in said) == (len(found) != stop - start)


def test_cut_and_select(tmp_path):
    convert(
        SAMPLE_VDIF,
        tmp_path / "out",
        start=vlbio.file_info(SAMPLE_VDIF).start_time + 1 * u.ms,
        duration=0.5 * u.ms,
        thread=[5, 1],
    )
    found, fh = load(tmp_path / "out")
    assert_same(found, load(SAMPLE_VDIF)[0][32000:48000, [1, 5]])
    assert (fh.start_time.isot, fh.headers[5].tuning) == (
        "2024-03-01T12:00:00.001000000",
        83.25 * u.MHz,
    )


def test_repair(tmp_path):
    assert "carried over as gaps" in convert(SAMPLE_DAMAGED_VDIF, tmp_path / "out")
    assert_same(load(tmp_path / "out")[0], load(SAMPLE_DAMAGED_VDIF)[0])
    report = vlbio.check(tmp_path / "out")
    assert [report.lanes[key].sum() for key in ("present", "flagged", "repeated", "late")] == [
        32,
        1,
        0,
        0,
    ]
    assert not len(report.junk)


@pytest.mark.parametrize(
    ("name", "threads", "edv"),
    [(SAMPLE_VDIF, None, 1), (SAMPLE_DAMAGED_VDIF, None, 4), (SAMPLE_VDIF, [0, 1, 2], 4)],
    ids=["clean", "gap", "three"],
)
def test_merge_threads(name, threads, edv, tmp_path):
    convert(name, tmp_path / "out", merge_threads=True, thread=threads)
    (found, fh), expected = (
        load(tmp_path / "out", sample_rate=32 * u.MHz),
        load(name, thread=threads)[0],
    )
    assert (fh.dims, fh.header0.edv) == (("time", "chan"), edv)
    assert_same(found[:, : expected.shape[1]], expected)
    assert found.mask[:, expected.shape[1] :].all()


@pytest.mark.parametrize(
    ("name", "levels"),
    [
        (SAMPLE_LBA, None),
        (SAMPLE_SRT, None),
        (SAMPLE_DRX, np.arange(-8, 8)),
        (SAMPLE_TBN, np.arange(-128, 128)),
    ],
    ids=["lba", "srt", "drx", "tbn"],
)
def test_to_vdif(name, levels, tmp_path):
    said = convert(name, tmp_path / "out.vdif")
    (found, fh), (expected, source) = load(tmp_path / "out.vdif", levels=levels), load(name)
    assert_same(found, expected)
    assert (fh.format, fh.sample_rate, fh.start_time) == (
        "vdif",
        source.sample_rate,
        source.start_time,
    )
    assert ("every code is kept" in said) == (levels is not None)
    if baseband:
        with baseband.open(tmp_path / "out.vdif", format="vdif") as theirs:
            np.testing.assert_array_equal(
                theirs.read(1024).reshape(1024, -1), load(tmp_path / "out.vdif")[0].data[:1024]
            )
    convert(name, tmp_path / "wide.vdif", output={"bps": 16} if levels is not None else {"bps": 2})
    assert_same(load(tmp_path / "wide.vdif")[0], expected)


def test_mark5b_to_vdif_and_back(tmp_path):
    name, options = pytest.importorskip("baseband.data").SAMPLE_MARK5B, {"nchan": 8, "kday": 56000}
    convert(name, tmp_path / "out.vdif", **options)
    convert(tmp_path / "out.vdif", tmp_path / "back.m5b", output={"user": 0xBEAD})
    with open(name, "rb") as file:
        assert (tmp_path / "back.m5b").read_bytes() == file.read()


def drx_at(ticks):
    return io.BytesIO(
        join(
            drx_frame(np.arange(i, i + 4096).astype(np.uint8), TAG0 + ticks + 40960 * i)
            for i in range(3)
        )
    )


def test_off_the_sample_grid(tmp_path):
    with pytest.raises(ValueError, match="15.31 ns after.*lossy=True"):
        vlbio.convert(drx_at(3), tmp_path / "out.vdif")
    assert "shifted by -15.31 ns" in convert(drx_at(3), tmp_path / "out.vdif", lossy=True)
    assert same_time(load(tmp_path / "out.vdif")[1].start_time, T0)


def test_off_the_frame_grid(tmp_path):
    assert "padded with 3 flagged samples before" in convert(drx_at(30), tmp_path / "out.vdif")
    (found, fh), expected = (
        load(tmp_path / "out.vdif", levels=np.arange(-8, 8)),
        load(drx_at(30))[0],
    )
    assert same_time(fh.start_time, T0)
    assert (found[3 : 3 + len(expected)] == expected).all()
    assert found.count() >= len(expected) - 2 * fh.samples_per_frame


@pytest.mark.parametrize(
    ("name", "target", "options", "message"),
    [
        (SAMPLE_TBN, "out.vdif", {"output": {"bps": 2}}, "2-bit samples cannot hold"),
        (SAMPLE_DAMAGED_VDIF, "out.lba", {}, "filler"),
        (
            SAMPLE_DAMAGED_VDIF,
            "out.vdif",
            {"merge_threads": True, "output": {"edv": 1}},
            "share frames",
        ),
        (SAMPLE_VDIF, "out.m4", {}, "no room"),
    ],
    ids=range(4),
)
def test_lossy_only_on_request(name, target, options, message, tmp_path):
    with pytest.raises(ValueError, match=f"{message}.*lossy=True"):
        vlbio.convert(name, tmp_path / target, **options)
    assert not list(tmp_path.iterdir())
    assert message in convert(name, tmp_path / target, lossy=True, **options)


def test_existing_files(tmp_path):
    (mine := tmp_path / "mine").write_bytes(recording("vdif").raw)
    (tmp_path / "link").symlink_to(mine)
    with pytest.raises(FileExistsError):
        vlbio.convert(SAMPLE_VDIF, mine)
    for target in mine, tmp_path / "link":
        with pytest.raises(ValueError, match="is the input"):
            vlbio.convert(mine, target, overwrite=True)

    def interrupt(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        vlbio.convert(SAMPLE_VDIF, mine, overwrite=True, progress=interrupt)
    assert (mine.read_bytes(), len(list(tmp_path.iterdir()))) == (recording("vdif").raw, 2)
    assert vlbio.convert(SAMPLE_VDIF, mine, overwrite=True) == [mine]
    assert_same(load(mine)[0], load(SAMPLE_VDIF)[0])


def test_a_series(tmp_path):
    with pytest.warns(DataWarning, match="gaps"):
        paths = vlbio.convert(SAMPLE_SRT, tmp_path / "part{file_nr}.lba", output={"bps": 2})
    assert_same(load(paths)[0], load(SAMPLE_SRT)[0])


def test_constant_memory(tmp_path):
    file = Synthetic(6000, lambda i: vdif_frame(b"\x1b" * 8000, 10 + i // 1000, i % 1000))
    tracemalloc.start()
    vlbio.convert(file, tmp_path / "out.lba")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert ((tmp_path / "out.lba").stat().st_size, peak < 64e6) == (48_004_096, True)


def test_input_is_known_under_its_url(tmp_path):
    pytest.importorskip("fsspec")
    (name := tmp_path / "a.vdif").write_bytes(raw := recording("vdif").raw)
    with pytest.raises(ValueError, match="never overwritten"):
        vlbio.convert(name.as_uri(), name, overwrite=True)
    assert name.read_bytes() == raw


def test_srt_is_cut_in_its_dead_time(tmp_path):
    convert(SAMPLE_SRT, tmp_path / "cut.srt", start=50 * u.ms)
    (whole, before), (cut, after) = load(SAMPLE_SRT), load(tmp_path / "cut.srt")
    assert 0 < len(cut) < len(whole)
    assert same_time(after.stop_time, before.stop_time)
    assert_same(cut, whole[-len(cut) :])


@pytest.mark.parametrize(
    ("target", "format"),
    [("a.fits", None), ("a.H5", None), ("a.npy", "vdif"), ("a.fil", None), ("a.dada", "vdif")],
)
def test_an_extension_that_would_mislead_is_refused(tmp_path, target, format):
    with pytest.raises(ValueError, match="cannot write"):
        vlbio.convert(SAMPLE_VDIF, tmp_path / target, format)
    assert not list(tmp_path.iterdir())


def test_what_reading_meets_is_passed_on_once(tmp_path):
    said = convert(SAMPLE_DAMAGED_VDIF, tmp_path / "out")
    for text in "samples are missing", "dropped repeated", "skipped bytes":
        assert said.count(text) == 1


def two_scans(seconds_apart):
    scans = [vdif_stream(100, per_second=1000, second=10 + s) for s in (0, seconds_apart)]
    return io.BytesIO(join(frames for frames, _ in scans)), scans[0][1]


def test_filling_a_long_gap_is_announced_first(tmp_path):
    def begun(done, total):
        pytest.fail("began to write")

    with pytest.raises(DataWarning, match=r"100% of the 11.1 GB.*skip_gaps=True"):
        vlbio.convert(two_scans(86400)[0], tmp_path / "a", sample_rate=256 * u.kHz, progress=begun)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("target", ["out.vdif", "out{file_nr}.lba"])
def test_a_gap_of_a_month_is_left_out(tmp_path, target):
    file, data = two_scans(30 * 86400)
    said = convert(file, tmp_path / target, skip_gaps=True, sample_rate=256 * u.kHz)
    assert "carried over as gaps" in said
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) < 40_000
    with vlbio.open(tmp_path / target, sample_rate=256 * u.kHz) as fh:
        assert same_time(fh.stop_time, T0 + 30 * u.day + 0.1 * u.s)
        assert_same(fh[: len(data)], data)
        assert_same(fh[-len(data) :], data)


def test_single_frames_are_left_out_too(tmp_path):
    convert(SAMPLE_DAMAGED_VDIF, tmp_path / "out", skip_gaps=True)
    assert (tmp_path / "out").stat().st_size == 31 * 5032
    assert_same(load(tmp_path / "out")[0], load(SAMPLE_DAMAGED_VDIF)[0])
    with pytest.raises(ValueError, match="only a series can have a gap"):
        vlbio.convert(SAMPLE_DAMAGED_VDIF, tmp_path / "out.lba", skip_gaps=True)


def test_a_target_with_another_rate_is_refused(tmp_path):
    """These options give spectra of the right shape, but the writer's own integration time."""
    with pytest.raises(ValueError, match="cannot keep the times"):
        vlbio.convert(SAMPLE_LBA, tmp_path / "out.drspec", output={"nchan": 1})
    assert list(tmp_path.iterdir()) == []


def test_a_writer_doubts_a_rate_other_than_that_of_like():
    like = vlbio.open(vlbio.data.SAMPLE_VDIF, subset=slice(4))
    with pytest.warns(vlbio.DataWarning, match="written as if at.*sample_rate="):
        vlbio.open(io.BytesIO(), "ws", "drspec", like=like, nchan=4)


def test_short_gaps_that_add_up_are_announced(tmp_path, monkeypatch):
    monkeypatch.setattr("vlbio._conversion.copying._MUCH_FILLER_NBYTES", 1)
    frames, _ = vdif_stream(220, threads=(0,))
    kept = [frame for slot, frame in enumerate(frames) if not 2 <= slot % 20 < 8]
    with pytest.warns(vlbio.DataWarning) as heard:
        vlbio.convert(io.BytesIO(join(kept)), tmp_path / "out.vdif")
    assert any("will only fill gaps" in str(warning.message) for warning in heard)


def test_fewer_mark5b_channels_from_a_start_within_a_second(tmp_path):
    options = {"sample_rate": 1 * u.MHz, "bps": 2}
    samples = np.random.default_rng(0).choice([-1, 1], (100_000, 8))
    with vlbio.open(tmp_path / "a.m5b", "ws", time=T0 + 5 * u.ms, nchan=8, **options) as fw:
        fw.write(samples)
    options["ref_time"] = T0
    with pytest.warns(DataWarning):
        vlbio.convert(
            tmp_path / "a.m5b", tmp_path / "b.m5b", nchan=8, chan=[0, 1], lossy=True, **options
        )
    with vlbio.open(tmp_path / "b.m5b", nchan=2, verify=False, **options) as fh:
        assert same_time(fh.start_time, T0)
        np.testing.assert_array_equal(fh[20_000:100_000], samples[15_000:95_000, :2])
