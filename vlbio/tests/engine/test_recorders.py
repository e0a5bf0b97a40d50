"""Sets of files as Mark 6 and FlexBuff recorders leave them, and streams that share an ID."""

import io
import struct

import numpy as np
import pytest

import vlbio

from ..helpers import assert_same, join, lba_file, read_all, recording, vdif_stream
from ..virtual import heard


def one_thread(seed, nslot=200, **header):
    """Frames, and their samples; each seed gives others."""
    frames, samples = vdif_stream(nslot + seed, threads=(0,), per_second=50, **header)
    return [row[0] for row in frames[:nslot]], samples[: 256 * nslot, 0]


def in_blocks(frames, count=10):
    return [join(frames[i : i + count]) for i in range(0, len(frames), count)]


def by_turns(*streams):
    return [item for items in zip(*streams, strict=True) for item in items]


def scatter(folder, blocks, ndisk=4):
    """Write a Mark 6 set."""
    paths = [folder / f"disk{disk}" / "scan.vdif" for disk in range(ndisk)]
    head = struct.pack("<I4i", 0xFEED6666, 2, len(blocks[0]) + 8, 0, 96)
    for disk, path in enumerate(paths):
        path.parent.mkdir()
        own = range(disk, len(blocks), ndisk)
        path.write_bytes(
            head + join(struct.pack("<2i", n, len(blocks[n]) + 8) + blocks[n] for n in own)
        )
    return paths


def all_segments(name):
    with heard():
        count = len(vlbio.segments(name))
        return [vlbio.open(name, segment=number).read() for number in range(count)]


@pytest.mark.usefixtures("each_strategy")
class TestTwins:
    def test_the_r2dbes_polarizations(self, tmp_path):
        (x, xs), (y, ys) = (one_thread(pol, extended=(2 << 24 | pol, 5, 0, 0)) for pol in (0, 1))
        paths = scatter(tmp_path, by_turns(in_blocks(x), in_blocks(y)))
        np.testing.assert_array_equal(all_segments(paths), [xs, ys])
        with pytest.warns(vlbio.DataWarning, match="2 segments.*pol"):
            vlbio.open(paths)

    def test_files_that_repeat_an_id_with_other_samples(self, tmp_path):
        (x, xs), (y, ys) = one_thread(0), one_thread(1)
        (tmp_path / "x.vdif").write_bytes(join(x))
        (tmp_path / "y.vdif").write_bytes(join(y))
        np.testing.assert_array_equal(all_segments(str(tmp_path / "*.vdif")), [xs, ys])

    def test_a_file_that_is_given_twice_is_a_repeat(self, tmp_path):
        frames, samples = one_thread(0)
        for name in "x.vdif", "y.vdif":
            (tmp_path / name).write_bytes(join(frames))
        np.testing.assert_array_equal(all_segments(str(tmp_path / "*.vdif")), [samples])

    @pytest.mark.parametrize("count", [1, 10])
    def test_streams_that_nothing_tells_apart_are_refused(self, count):
        raw = join(by_turns(*(in_blocks(one_thread(seed)[0], count) for seed in (0, 1))))
        with pytest.raises(vlbio.FormatError, match="two streams"):
            vlbio.open(io.BytesIO(raw))

    def test_steps_back_of_many_threads_are_not_two_streams(self):
        takes = [vdif_stream(40 + take, threads=range(8))[0] for take in range(3)]
        with heard() as told:
            assert vlbio.open(io.BytesIO(join(takes))).shape == (42 * 256, 8)
        assert any("steps back" in text for text in told)

    def test_a_step_back_amid_disorder_is_not_two_streams(self):
        frames = one_thread(0, 1000)[0] + one_thread(1, 1000)[0]
        order = np.argsort(np.arange(2000) + np.random.default_rng(0).uniform(0, 8, 2000))
        with heard() as told:
            assert vlbio.open(io.BytesIO(join(frames[i] for i in order))).shape == (256_000,)
        assert any("steps back" in text for text in told)


def test_block_files_with_one_time_and_other_samples_are_refused(tmp_path):
    for name, payload in ("a", b"\x1b" * 4000), ("b", b"\x1b" * 4000), ("c", b"\xe4" * 4000):
        (tmp_path / f"{name}.lba").write_bytes(lba_file(payload))
    with pytest.warns(vlbio.DataWarning, match="repeated"):
        vlbio.open(str(tmp_path / "[ab].lba")).read()
    with pytest.raises(vlbio.FormatError, match="two streams"):
        vlbio.open(str(tmp_path / "[ac].lba"))


@pytest.mark.parametrize("fault", ["zeros", "empty", "noise", "bad block"])
def test_a_bad_mark6_disk_costs_only_its_own_blocks(tmp_path, fault):
    frames, samples = one_thread(0)
    bad = scatter(tmp_path, in_blocks(frames))[2]
    raw, lost = bad.read_bytes(), [2, 6, 10, 14, 18]
    if fault == "bad block":
        raw, lost = raw[:988] + bytes(968) + raw[1956:], [6]
    else:
        raw = {"zeros": bytes(len(raw)), "empty": b"", "noise": raw[::-1]}[fault]
    bad.write_bytes(raw)
    with heard() as told:
        found = vlbio.open(str(tmp_path / "disk*" / "scan.vdif")).read(masked=True)
    mask = np.isin(np.arange(len(samples)) // 2560, lost)
    assert_same(found, np.ma.array(samples, mask=mask))
    assert "missing" in told[-1]
    assert "disk2" in told[0] or fault in ("empty", "bad block")


def test_a_flexbuff_recording_opens_by_its_folders(tmp_path):
    frames, samples = one_thread(0)
    for number, chunk in enumerate(in_blocks(frames)):
        (folder := tmp_path / f"disk{number % 3}" / "scan").mkdir(parents=True, exist_ok=True)
        (folder / f"scan.{number:08}").write_bytes(chunk)
    np.testing.assert_array_equal(vlbio.open(str(tmp_path / "disk*" / "scan")).read(), samples)


@pytest.mark.parametrize("format", ["dada", "lba", "guppi"])
def test_a_long_series_has_few_headers_parsed(tmp_path, format, monkeypatch):
    """Pieces that differ only in their times are compared with the first, which is much faster."""
    if format == "guppi":
        whole = recording(format, 200)
        size = len(whole.raw) // 200
        pieces = [whole.raw[i * size :][:size] for i in range(200)]
    elif format == "lba":
        pieces = [
            lba_file(bytes([i]) * 400, TIME=f"20200101:00{i // 60:02}{i % 60:02}", BANDWIDTH=2e-4)
            for i in range(200)
        ]
    else:
        head = (
            "HDR_SIZE 4096\nHDR_VERSION 1.0\nUTC_START 2020-01-01-00:00:10\nTSAMP 1\nNBIT 8\n"
            "NDIM 1\nNPOL 1\nNCHAN 1\nFILE_SIZE 400\nOBS_OFFSET {}\n"
        )
        pieces = [
            head.format(400 * i).encode().ljust(4096, b"\0") + bytes([i]) * 400 for i in range(200)
        ]
    samples = np.ma.concatenate([read_all(raw, squeeze=False)[0] for raw in pieces])
    for number, raw in enumerate(pieces):
        (tmp_path / f"{number:03}.{format}").write_bytes(raw)

    header_class, parsed = vlbio._registry.get_format(format).parser.frame_class.header_class, []
    init = header_class.__init__
    monkeypatch.setattr(header_class, "__init__", lambda *a, **k: parsed.append(init(*a, **k)))
    with vlbio.open(str(tmp_path / f"*.{format}"), squeeze=False) as fh:
        assert 0 < len(parsed) < 20
        assert_same(fh.read(masked=True), samples)
