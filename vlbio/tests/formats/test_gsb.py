"""GSB, against baseband and against files worked out by hand."""

import contextlib
import datetime
import io
import os
import pickle
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u

import vlbio
from vlbio import cli

from ..damage.test_fuzz import mutate
from ..helpers import T0, Synthetic, assert_same, same_time
from ..virtual import heard

STEP = 251_658_240  # ns


def line(number, error=0, phased=True):
    """The timestamp of a frame, counted from T0."""
    second, rest = divmod(number * STEP + error, 10**9)
    when = datetime.datetime(2020, 1, 1, 5, 30, 10) + datetime.timedelta(seconds=second)
    gps = f"{when:%Y %m %d %H %M %S} 0.{rest:09}"
    return f"{gps[:-9]}999999 {gps} {9995 + number} {(9995 + number) % 8} " if phased else gps + " "


def phased(nframe=12):
    """Options for reading, and samples, in frames of 8 spectra of 4 channels."""
    codes = np.random.default_rng(0).integers(-128, 128, (2, 2, nframe, 4, 4, 2), np.int8)
    samples = (codes @ [1, 1j]).transpose(2, 1, 3, 0, 4).reshape(-1, 2, 4)
    raw = [[io.BytesIO(file.tobytes()) for file in pol] for pol in codes]
    return {"raw": raw, "nchan": 4, "payload_nbytes": 32}, np.ma.array(samples, mask=False)


def read(lines, **options):
    with heard() as told, vlbio.open(io.BytesIO("\n".join(lines).encode()), **options) as fh:
        return fh.read(masked=True), fh, told


@pytest.fixture(params=["RAWDUMP", "PHASED"])
def sample(request):
    data = pytest.importorskip("baseband.data")
    name, raw = (getattr(data, f"SAMPLE_GSB_{request.param}{end}") for end in ("_HEADER", ""))
    return name, {"raw": raw, "payload_nbytes": 4096}


def assert_as_baseband(name, options, data, start_time):
    with pytest.importorskip("baseband.gsb").open(str(name), "rs", **options) as theirs:
        np.testing.assert_array_equal(theirs.read(), data)
        assert same_time(start_time, theirs.start_time)
        return theirs.sample_rate


def test_basebands_samples(sample, each_kernel):
    with vlbio.open(sample[0], **sample[1]) as fh, pickle.loads(pickle.dumps(fh)) as other:
        assert u.allclose(fh.sample_rate, assert_as_baseband(*sample, fh.read(), fh.start_time))
        np.testing.assert_array_equal(other[3:70], fh[3:70])
    assert vlbio.check(sample[0], **sample[1]).ok
    assert set(vlbio.file_info(sample[0]).missing) == {"raw"}
    assert set(vlbio.file_info(sample[0], raw=sample[1]["raw"]).missing) == {"payload_nbytes"}


def test_one_file_for_each_polarization():
    data = pytest.importorskip("baseband.data")
    options = {"raw": tuple(pair[:1] for pair in data.SAMPLE_GSB_PHASED), "payload_nbytes": 4096}
    with pytest.warns(vlbio.DataWarning, match="one data file for each"):
        fh = vlbio.open(data.SAMPLE_GSB_PHASED_HEADER, **options)
    rate = assert_as_baseband(data.SAMPLE_GSB_PHASED_HEADER, options, fh.read(), fh.start_time)
    assert u.allclose(fh.sample_rate, rate)


def test_baseband_reads_a_cut(sample, tmp_path):
    fh = vlbio.open(sample[0], **sample[1])
    start = 3 * fh.samples_per_frame
    paths = vlbio.convert(sample[0], tmp_path / "a.timestamp", start=start, **sample[1])
    files = [str(path) for path in paths if path.suffix == ".dat"]
    raw = files[0] if len(files) == 1 else (tuple(files[:2]), tuple(files[2:]))
    fh.seek(start)
    assert_as_baseband(tmp_path / "a.timestamp", sample[1] | {"raw": raw}, fh[start:], fh.time)


def test_baseband_reads_frames_of_the_real_size(tmp_path):
    data = np.random.default_rng(0).integers(-8, 8, 1 << 24)
    with vlbio.open(tmp_path / "a.timestamp", "ws", time=T0) as fw:
        fw.write(data)
    rate = assert_as_baseband(fw.name, {"raw": str(tmp_path / "a.dat")}, data, T0)
    assert u.allclose(u.Quantity([rate, fw.sample_rate]), 100 / 3 * u.MHz)
    assert (tmp_path / "a.timestamp").read_text() == f"{line(0, 0, False)}\n{line(1, 0, False)}\n"


def test_frames_are_the_same_bytes(sample, tmp_path):
    sources = np.array(sample[1]["raw"], ndmin=2)
    raw = [[tmp_path / os.path.basename(name) for name in pol] for pol in sources]
    with (
        vlbio.open(sample[0], "rb", **sample[1]) as frames,
        vlbio.open(tmp_path / "t", "wb", "gsb", raw=raw) as out,
    ):
        for frame in frames:
            out.write_frame(frame.data, frame.header)
    for source, copy in zip(
        [sample[0], *sources.flat], [tmp_path / "t", *np.ravel(raw)], strict=True
    ):
        assert copy.read_bytes() == Path(source).read_bytes()


def test_jitter_and_a_cut_line_change_nothing():
    options, samples = phased()
    lines = [line(i, -1000 * (i in (4, 8))) for i in range(13)]
    data, fh, told = read([*lines[:12], lines[12][:50]], **options)
    assert_same(data, samples)
    assert (told, same_time(fh.start_time, T0)) == ([], True)
    assert same_time(read(lines, **options, utc_offset=0 * u.h)[1].start_time, T0 + 5.5 * u.h)


def test_a_cut_fraction_is_no_time():
    lines = [line(i, 0, False) for i in range(3)]
    data, _, told = read(
        [*lines, line(3, 0, False)[:24]], raw=io.BytesIO(b"\x9f" * 16), payload_nbytes=4
    )
    assert (data.tolist(), told) == ([-1, -7] * 12, [])


@pytest.mark.parametrize(
    "bad", ["garbage", line(5, 10**11), line(5, 10**8), line(4), line(5).replace(" 01 ", " 31 ")]
)
def test_a_bad_line_is_dated_by_its_place(bad):
    options, samples = phased()
    data, _, (told,) = read([bad if i == 5 else line(i) for i in range(12)], **options)
    assert_same(data, samples)
    assert "1 timestamps are garbled or do not fit; 0 of their frames are lost" in told


@pytest.mark.parametrize("where", [0, 11])
def test_a_wild_line_at_an_end_costs_its_frame(where):
    options, samples = phased()
    data, fh, told = read([line(i, 10**14 * (i == where)) for i in range(12)], **options)
    assert_same(data, samples[:88] if where else samples[8:])
    assert (len(told) > 0, same_time(fh.start_time, T0 + STEP * (not where) * u.ns)) == (True, True)


def test_much_jitter_is_told():
    options, samples = phased()
    data, fh, (told,) = read([line(i, 10**6 * (i % 3 == 0)) for i in range(12)], **options)
    assert_same(data, samples)
    assert ("0.001 s off the grid" in told, same_time(fh.start_time, T0)) == (True, True)


def test_lost_frames_are_gaps_and_a_restart_is_a_segment():
    options, samples = phased()
    lines = [line(i + 3 * (i >= 4)) for i in range(12)]
    data, fh, (told,) = read(lines, **options)
    assert_same(data, np.ma.concatenate([samples[:32], np.ma.masked_all((24, 2, 4)), samples[32:]]))
    assert "24 samples are missing" in told
    raw = [[io.BytesIO() for _ in "12"] for _ in "LR"]
    with vlbio.open(file := io.BytesIO(), "ws", like=fh, raw=raw) as fw:
        fw.write(data)
    assert [one.split()[7:] for one in file.getvalue().decode().splitlines()] == [
        one.split()[7:] for one in lines
    ]
    assert raw[1][0].getvalue() == options["raw"][1][0].getvalue()
    data, fh, _ = read([line(i, 10**10 * (i >= 6)) for i in range(12)], segment=1, **options)
    assert_same(data, samples[48:])
    assert same_time(fh.start_time, T0 + 10 * u.s + 6 * STEP * u.ns)


def test_a_lost_line_is_not_taken_for_a_lost_frame_in_silence():
    assert (
        "lines that were lost" in read([line(i) for i in range(12) if i != 4], **phased()[0])[2][0]
    )


def test_files_that_do_not_match():
    options, samples = phased()
    lines = [line(i) for i in range(12)]
    options["raw"][1][1].truncate(32 * 7 + 9)
    data, _, (told,) = read(lines, **options)
    assert_same(data, samples[: 8 * 7 + 5])
    assert "12 timestamps, but the data files have 12, 7.28125 frames" in told
    assert (
        "half of that"
        in read(lines, **options | {"raw": [[one[0]] for one in options["raw"]]})[2][0]
    )
    with pytest.raises(ValueError, match="same number of files"):
        read(lines, raw=[options["raw"][0], options["raw"][1][:1]])
    with pytest.raises(ValueError, match="contradicts the headers"):
        read(lines, sample_rate=1 * u.kHz, **options)


def test_a_terabyte():
    nframe, part = 60_000, 1 << 12
    files = [
        [
            Synthetic(nframe << 10, lambda i, n=n + pol: bytes([(i >> 10) % 100 + n]) * part)
            for n in (0, 1)
        ]
        for pol in (0, 10)
    ]
    fh = vlbio.open(io.BytesIO("\n".join(map(line, range(nframe))).encode()), raw=files, dtype="i1")
    assert same_time(fh.stop_time, T0 + nframe * STEP * u.ns)
    at = 54_321 * 8192 + 4095
    assert fh[at : at + 2, :, 7, 0].tolist() == [[21, 31], [22, 32]]
    assert sum(file.count for pol in files for file in pol) < 1e6


def test_the_input_is_never_replaced(tmp_path):
    (tmp_path / "a.timestamp").write_text(line(0, 0, False))
    (tmp_path / "b.dat").write_bytes(bytes(8))
    options = {"raw": tmp_path / "b.dat", "payload_nbytes": 8}
    for name in "a.timestamp", "b.timestamp":
        with pytest.raises(ValueError, match="is the input"):
            vlbio.convert(tmp_path / "a.timestamp", tmp_path / name, overwrite=True, **options)
        with pytest.raises(ValueError, match="is the input"):
            vlbio.open(tmp_path / name, "ws", like=vlbio.open(tmp_path / "a.timestamp", **options))
    assert sorted(path.stat().st_size for path in tmp_path.iterdir()) == [8, 32]


def test_from_another_format_and_on_the_command_line(tmp_path, capsys):
    with heard() as told:
        vlbio.convert(
            vlbio.data.SAMPLE_DRX,
            tmp_path / "a.timestamp",
            tuning=1,
            lossy=True,
            output={"samples_per_frame": 4096},
        )
    assert "read it with nchan=1, bps=4, payload_nbytes=2048, sample_rate=19.6 MHz" in " ".join(
        told
    )
    raw = [f"--raw={tmp_path}/a.Pol-{pol}1.dat,{tmp_path}/a.Pol-{pol}2.dat" for pol in "LR"]
    flags = "--nchan=1", "--bps=4", "--payload-nbytes=2048", "--sample-rate=19.6MHz"
    assert (
        cli.main(["convert", str(tmp_path / "a.timestamp"), str(tmp_path / "b.dada"), *raw, *flags])
        == 0
    )
    assert_same(vlbio.open(tmp_path / "b.dada").read(), vlbio.open(vlbio.data.SAMPLE_DRX)[:, 0])
    assert cli.main(["headers", str(tmp_path / "a.timestamp"), "--skip=2"]) == 0
    assert "seq_nr     2" in capsys.readouterr().out


def test_fuzz():
    clean, outcomes = "\n".join(map(line, range(12))).encode(), set()
    for seed in range(10 * int(os.environ.get("VLBIO_FUZZ", 40))):
        text, options = mutate(clean, 69, np.random.default_rng(seed)), phased()[0]
        with heard(), contextlib.suppress(vlbio.FormatError):
            outcomes.add("tried")
            fh = vlbio.open(io.BytesIO(text), format="gsb", **options)
            assert len(fh[:99]) == min(fh.shape[0], 99)
            str(vlbio.check(io.BytesIO(text), "gsb", **options))
            outcomes.add(len(list(vlbio.open(io.BytesIO(text), "rb", "gsb", **options))))
    assert {"tried", 12} < outcomes


def test_a_selection_keeps_the_duration_of_frames_and_the_names_of_polarizations(tmp_path):
    options, samples = phased()
    stamps = io.BytesIO("\n".join(map(line, range(12))).encode())
    with pytest.warns(vlbio.DataWarning, match="read it with nchan=2, payload_nbytes=16$"):
        *raw, name = vlbio.convert(stamps, tmp_path / "a.timestamp", pol=1, chan=[0, 1], **options)
    assert [path.name for path in raw] == ["a.Pol-R1.dat", "a.Pol-R2.dat"]
    with vlbio.open(name, raw=raw, nchan=2, payload_nbytes=16) as fh:
        assert_same(fh.read(), samples[:, 1, :2])
        assert u.allclose(fh.sample_rate, 8 / (STEP * u.ns))


def test_a_copy_with_another_time_zone_says_so(tmp_path):
    stamps = io.BytesIO("\n".join(map(line, range(12))).encode())
    with pytest.warns(vlbio.DataWarning, match="utc_offset=0"):
        vlbio.convert(stamps, tmp_path / "a", output={"utc_offset": 0 * u.h}, **phased()[0])


def test_slips_in_the_options_are_refused(tmp_path):
    options, lines = phased()[0], list(map(line, range(12)))
    (path := tmp_path / "L1").write_bytes(options["raw"][0][0].getvalue())
    with pytest.raises(ValueError, match="one or two files"):
        read(lines, **options | {"raw": [*options["raw"][0], *options["raw"][1]]})
    with pytest.raises(ValueError, match="a file twice"):
        read(lines, **options | {"raw": (path, str(path))})
    with pytest.raises(TypeError, match="with a unit"):
        read(lines, utc_offset=5.5, **options)
    with pytest.raises(ValueError, match="got nchan=0"):
        read(lines, **options | {"nchan": 0})


@pytest.mark.parametrize(
    ("lines", "doubt"),
    [
        ([line(i) for i in (0, 1, 2, 4, 3, *range(5, 12))], "step back"),
        (["# scan 1", *map(line, range(12))], "extra lines"),
    ],
    ids=["exchanged", "extra"],
)
def test_lines_that_may_belong_to_other_frames_are_told(lines, doubt):
    assert any(doubt in text for text in read(lines, **phased()[0])[2])


def test_one_complex_channel_of_another_format_is_phased(tmp_path):
    fh = vlbio.open(vlbio.data.SAMPLE_DRX, tuning=1, pol="X")
    with heard(), vlbio.open(tmp_path / "a.timestamp", "ws", "gsb", like=fh) as fw:
        assert fw.header0.mode == "phased"


def test_a_copy_of_more_than_two_polarizations_numbers_its_files(tmp_path):
    options, samples = phased()
    options["raw"] += phased()[0]["raw"][:1]
    stamps = io.BytesIO("\n".join(map(line, range(12))).encode())
    *raw, name = vlbio.convert(stamps, tmp_path / "a.timestamp", **options)
    assert [path.name for path in raw[::2]] == ["a.Pol-01.dat", "a.Pol-11.dat", "a.Pol-21.dat"]
    with vlbio.open(name, **options | {"raw": [raw[:2], raw[2:4], raw[4:]]}) as fh:
        assert_same(fh.read(), samples[:, [0, 1, 0]])


def test_a_frame_of_two_real_polarizations_is_phased():
    data = np.arange(128.0).reshape(16, 2, 4)
    frame = vlbio.gsb.GSBFrame.fromdata(data, time=T0)
    assert frame.header.mode == "phased"
    np.testing.assert_array_equal(frame.data, data)
