"""Recordings split over files, and recordings far too large to read."""

import io
import os
import pickle
import struct
import tracemalloc

import numpy as np
import pytest
from astropy import units as u

import vlbio
from vlbio import DataWarning
from vlbio.core.storage.joined import MAX_OPEN_FILES

from ..helpers import (
    SECONDS,
    T0,
    TAG0,
    Synthetic,
    assert_same,
    drx_frame,
    join,
    lba_file,
    read_all,
    same_time,
    srt_line,
    two_bits,
    vdif_frame,
    vdif_stream,
)

FRAMES, DATA = vdif_stream(400)
RAW = join(FRAMES)


def without_bytes(begin, end):
    """The samples, less every frame that has a byte in a range."""
    expected = np.ma.array(DATA, mask=False)
    for number in range(begin // 96, -(-end // 96)):
        expected[number // 2 * 256 :][:256, number % 2] = np.ma.masked
    return expected


def chunked(folder, size, raw=RAW):
    paths = [folder / f"disk{i * 7 % 3}" / f"scan.{i}" for i in range(-(-len(raw) // size))]
    for i, path in enumerate(paths):
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(raw[i * size :][:size])
    return paths


@pytest.mark.usefixtures("each_strategy")
def test_chunks_cut_in_mid_frame(tmp_path):
    paths = chunked(tmp_path, 5003)
    for name in (
        tmp_path / "disk*" / "scan.*",
        sorted(paths),
        [io.BytesIO(path.read_bytes()) for path in paths],
    ):
        with vlbio.open(name, verify=True) as fh:
            assert_same(fh.read(masked=True), DATA)
    with pytest.raises(FileNotFoundError, match="no file matches"):
        vlbio.open(tmp_path / "nothing*")


@pytest.mark.usefixtures("each_strategy")
@pytest.mark.parametrize("size", [5003, 4800, 4795])
def test_a_chunk_is_missing(tmp_path, size):
    lead = 50  # with whole frames in a chunk, the pieces on either side of the gap fit together
    chunked(tmp_path, size, RAW[lead:])[4].unlink()
    with vlbio.open(tmp_path / "disk*" / "scan.*", verify=False) as fh:
        expected = without_bytes(lead + 4 * size, lead + 5 * size)
        expected[:256, 0] = np.ma.masked
        assert_same(fh.read(masked=True), expected)


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="counts the handles in /proc")
def test_ten_thousand_files(tmp_path):
    chunked(tmp_path, 7)
    before = len(os.listdir("/proc/self/fd"))
    with vlbio.open(tmp_path / "disk*" / "scan.*") as fh:
        np.testing.assert_array_equal(fh.read(), DATA)
        assert len(os.listdir("/proc/self/fd")) <= before + MAX_OPEN_FILES + 1
    assert len(os.listdir("/proc/self/fd")) <= before


@pytest.mark.parametrize("version", [1, 2])
def test_mark6(tmp_path, version):
    disks = [struct.pack("<I4i", 0xFEED6666, version, 960 + 4 * version, 0, 96)] * 3
    for number in range(80):
        block = RAW[960 * number :][: 480 if (version, number) == (2, 11) else 960]
        if number != 30:
            disks[number * number % 7 % 3] += (
                struct.pack(f"<{version}i", *(number, len(block) + 8)[:version]) + block
            )
    for i, raw in enumerate(disks):
        (tmp_path / str(i)).mkdir()
        (tmp_path / str(i) / "scan.vdif").write_bytes(raw)
    expected = without_bytes(30 * 960, 31 * 960)
    if version == 2:
        expected.mask |= without_bytes(11 * 960 + 480, 12 * 960).mask
    with vlbio.open(tmp_path / "*" / "scan.vdif", verify=False) as fh:
        assert_same(fh.read(masked=True), expected)
    assert len(vlbio.check(tmp_path / "*" / "scan.vdif").junk) == 0


PAYLOADS = np.random.default_rng(0).integers(0, 256, (101, 5000), np.uint8)
TERABYTE = 10**12 // 5032 // 8 * 8


def vlba_frame(number):
    slot, thread = divmod(number, 8)
    return vdif_frame(PAYLOADS[number % 101], SECONDS + slot // 1600, slot % 1600, thread)


def vlba_samples(slot):
    return np.column_stack([two_bits(PAYLOADS[(8 * slot + thread) % 101]) for thread in range(8)])


def test_a_clean_terabyte_takes_a_few_megabytes():
    with vlbio.open(file := Synthetic(TERABYTE, vlba_frame)) as fh:
        assert (fh.shape, fh.sample_rate) == ((TERABYTE // 8 * 20000, 8), 32 * u.MHz)
        for slot in 0, 12_345_678, TERABYTE // 8 - 1:
            fh.seek(T0 + slot / 1600 * u.s)
            np.testing.assert_array_equal(fh.read(20000), vlba_samples(slot))
        assert file.count < 3e6
        fh.seek(0)
        with pytest.raises(MemoryError, match="chunks"):
            fh.read()


def test_a_terabyte_that_loses_frames():
    file = Synthetic(
        TERABYTE, lambda i: vlba_frame(i + i // 99_999 + 8_000_000 * (i > TERABYTE // 2))
    )
    with vlbio.open(file) as fh:
        assert fh.sample_rate == 32 * u.MHz
        np.testing.assert_array_equal(
            fh[20_006_000 * 20000 : 20_006_001 * 20000], vlba_samples(20_006_000)
        )
        assert file.count < 60e6
        fh.seek(12_499 * 20000)
        with pytest.warns(DataWarning, match="20000 samples are missing"):
            assert fh.read(20000, masked=True).mask[0].tolist() == [False] * 7 + [True]
        assert file.count < 300e6


def test_a_retune_in_a_terabyte():
    nframe, change = 10**12 // 4128 // 4 * 4, 4 * 12_345_678
    file = Synthetic(
        nframe,
        lambda i: drx_frame(
            b"\x12" * 4096,
            TAG0 + 40960 * (i // 4),
            1,
            i % 4 // 2 + 1,
            i % 2,
            word=1 + (i >= change),
        ),
    )
    assert vlbio.segments(file)["nsample"].tolist() == [change * 1024, (nframe - change) * 1024]
    assert file.count < 50e6


def test_frames_of_a_whole_second(tmp_path):
    payloads = np.random.default_rng(0).integers(0, 256, (5, 2_000_000), np.uint8)
    raw = join(vdif_frame(payload, SECONDS + i) for i, payload in enumerate(payloads))
    for lead in 0, 777:
        with vlbio.open(io.BytesIO(raw[lead:])) as fh:
            assert fh.sample_rate == 8 * u.MHz
            fh.seek(T0 + 3 * u.s - 1 * u.us)
            np.testing.assert_array_equal(fh.read(16), two_bits(payloads.ravel()[5_999_998:][:4]))


def test_a_gigabyte_of_srt():
    def line(i):
        second, block = divmod(i, 1600)
        return (
            srt_line(PAYLOADS[i % 101, :512], block, 0)
            .replace("00:00:00", f"00:{second // 60:02}:{second % 60:02}")
            .ljust(722)
            .encode()
            + b"\n"
        )

    with vlbio.open(file := Synthetic(1600 * 900, line, b"# Station Here\n")) as fh:
        fh.seek(654 * u.s + 512 * 77 * u.us)
        np.testing.assert_array_equal(
            fh.read(4096) > 0, np.unpackbits(PAYLOADS[(654 * 1600 + 77) % 101, :512])
        )
        assert fh.station == "Here"
    assert file.count < 15e6


def test_ten_gigabytes_of_lba():
    with vlbio.open(
        file := Synthetic(
            2_000_000, lambda i: PAYLOADS[i % 101].tobytes(), lba_file(ENCODING="VLBA")
        )
    ) as fh:
        assert same_time(fh.stop_time, T0 + 312.5 * u.s)
        end = fh[-5000:]
    assert_same(end, read_all(lba_file(PAYLOADS[1_999_999 % 101], ENCODING="VLBA"))[0])
    assert (vlbio.open(file, "rb").read_frame()[-5000:] == end).all()
    assert file.count < 2e6


@pytest.mark.parametrize("lost_every", [10**9, 999])
def test_streaming_is_flat_and_linear(lost_every, monkeypatch):
    monkeypatch.setattr("vlbio.core.limits.AFFORDABLE_NBYTES", 8 << 20)
    monkeypatch.setattr("vlbio.core.limits.REACH_NBYTES", 4 << 20)
    peaks = []
    for nframe in 4000, 40000:
        file = Synthetic(nframe, lambda i: vlba_frame(i + i // lost_every))
        tracemalloc.start()
        with vlbio.open(file, verify=False, sample_rate=32 * u.MHz) as fh:
            assert sum(len(chunk) for chunk in fh.chunks(400_000)) == fh.shape[0]
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert file.count < 2.6 * file.size + 2e6
    assert peaks[1] < min(peaks[0] + 8e6, 64e6)


@pytest.mark.parametrize("damaged", [False, True])
def test_a_pickled_reader_is_small_and_does_not_rescan(damaged):
    raw = join(vlba_frame(i) for i in range(13000) if not damaged or i % 1000 != 500)
    with vlbio.open(
        io.BytesIO(raw + b"junk" * damaged * 9999), verify=False, scan="full" if damaged else "auto"
    ) as fh:
        fh[:20000]
        assert len(pickle.dumps(fh)) - len(raw) < 60_000


def test_full_station_files_take_little_memory(tmp_path):
    with vlbio.open(tmp_path / "cor", "ws", "cor", time=T0, navg=500, nstand=256, nchan=4) as fw:
        for i in range(2):
            fw.write(
                np.broadcast_to(np.arange(32896.0)[:, None, None, None] + i, (1, 32896, 4, 2, 2))
            )
    with vlbio.open(
        tmp_path / "tbn", "ws", "tbn", time=T0, nstand=260, sample_rate=100 * u.kHz
    ) as fw:
        fw.write(np.broadcast_to(np.arange(260)[:, None] // 3, (512 * 30, 260, 2)))
    tracemalloc.start()
    with (
        vlbio.open(tmp_path / "cor", baseline=[(256, 256), (1, 2)]) as cor,
        vlbio.open(tmp_path / "tbn", stand=[200, 3]) as tbn,
    ):
        assert cor.read()[:, :, 0, 0, 0].tolist() == [[32895, 1], [32896, 2]]
        assert (tbn.read() == [[66], [0]]).all()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
