"""Particular kinds of damage, changes of set-up, and the report; test_promise.py mixes them."""

import errno
import gzip
import io
import json
import os
import struct
import zlib

import numpy as np
import pytest
from astropy import units as u

import vlbio
from vlbio import DataWarning, FormatError

from ..helpers import (
    RECIPES,
    SECONDS,
    T0,
    TAG0,
    assert_same,
    ci4,
    drx_frame,
    edv3,
    join,
    read_all,
    recording,
    same_time,
    vdif_frame,
    vdif_stream,
)

pytestmark = pytest.mark.usefixtures("each_strategy")
FILL = bytes.fromhex("44332211")
STAND_IN = struct.pack("<4I", 1 << 31, 0, 12, 0) + FILL * 20


@pytest.fixture
def frames():
    return vdif_stream(400)[0]


def expected(*holes):
    data = np.ma.array(vdif_stream(400)[1], mask=False)
    for slots, thread in holes:
        data.reshape(400, 256, 2)[slots, :, thread] = np.ma.masked
    return data


def patched(frame, word, change):
    words = np.frombuffer(frame, "<u4").copy()
    words[word] = change(int(words[word]))
    return words.tobytes()


def test_verify(frames):
    del frames[7][1]
    raw = join(frames)
    with pytest.warns(
        DataWarning, match=r"256 samples are missing.*sample 1792 at 2020-01-01T00:00:10.7"
    ) as caught:
        vlbio.open(io.BytesIO(raw)).read()
    assert [warning.filename for warning in caught] == [__file__]
    with vlbio.open(io.BytesIO(raw), verify=True) as fh:
        fh.read(1792)
        with pytest.raises(FormatError, match=r"<BytesIO>, byte 1440: .*verify='fix'"):
            fh.read(1)
        assert fh.tell() == 1792
    assert_same(
        vlbio.open(io.BytesIO(raw), thread=0, verify=True).read(masked=True), expected()[:, 0]
    )


@pytest.mark.parametrize("lost", [np.s_[2:150], np.s_[95:125], np.s_[200:398]])
def test_many_seconds_lost(frames, lost):
    del frames[lost]
    assert_same(read_all(join(frames))[0], expected((lost, slice(None))))


def test_one_thread_after_another(frames):
    assert_same(read_all(join(zip(*frames, strict=True)))[0], expected())


@pytest.mark.parametrize("lag", [10, 30, 300])
def test_one_thread_far_behind(frames, lag):
    order = sorted(np.ndindex(400, 2), key=lambda at: at[0] + lag * at[1])
    assert_same(read_all(join(frames[slot][thread] for slot, thread in order))[0], expected())


def test_of_two_claims_the_one_in_step_counts(frames):
    frames[20][1] = patched(frames[20][1], 0, lambda second: second + 3)
    assert_same(read_all(join(frames))[0], expected((20, 1)))


def test_wild_time_inside_a_gap(frames):
    frames[20][1] = patched(frames[20][1], 0, lambda second: second + 13)
    del frames[100:200]
    assert_same(read_all(join(frames))[0], expected((20, 1), (np.s_[100:200], slice(None))))


@pytest.mark.parametrize("slot", [1, 50, 398])
@pytest.mark.parametrize(
    ("word", "change"),
    [
        (0, 2),
        (0, -7),
        (0, 1 << 25),
        (1, 500),
        (1, 1 << 26),
        (2, 12),
        (2, 1 << 20),
        (3, 5 << 16),
        (3, 1 << 26),
    ],
)
def test_lone_wild_header(frames, slot, word, change):
    thread = int(slot > 0)
    frames[slot][thread] = patched(frames[slot][thread], word, lambda value: value + change)
    assert_same(read_all(join(frames))[0], expected((slot, thread)))


def test_stand_ins_and_fill(frames):
    frames[:3] = [[STAND_IN] * 2] * 3
    frames[100:200] = [[STAND_IN] * 2] * 100
    frames[250] = [frames[250][0][:60] + FILL * 9, FILL * 24]
    frames[260][0] = frames[260][0][:40] + bytes(56)
    frames[260][1] = bytes(96)
    holes = [(slots, slice(None)) for slots in (np.s_[100:200], 250, 260)]
    assert_same(read_all(join(frames))[0], expected(*holes)[3 * 256 :])


def test_flagged_frames_with_junk_headers(frames):
    rng = np.random.default_rng(0)
    frames[0][0] = vdif_frame(bytes(64), SECONDS - 9, 3, invalid=1)
    frames[30][1] = vdif_frame(bytes(64), 10**8, 77, 500, invalid=1)
    frames[31][1] = patched(rng.bytes(96), 0, lambda word: word | 1 << 31)
    frames[32][1] = vdif_frame(bytes(64), SECONDS + 5, 5, invalid=1)
    assert_same(read_all(join(frames))[0], expected((0, 0), (np.s_[30:33], 1)))


@pytest.mark.parametrize("nbytes", [8, 42])
def test_prefix_is_no_damage(frames, nbytes):
    raw = join(i.to_bytes(nbytes, "little") + frame for i, frame in enumerate(sum(frames, [])))  # noqa: RUF017
    assert_same(read_all(raw, verify=True)[0], expected())
    assert vlbio.check(io.BytesIO(raw)).ok


def test_text_preamble_is_kept(frames):
    cards = ["SRC_NAME= '3C<48>  '", "BLOCSIZE=                 8192", "PKTIDX  = 0", "END"]
    raw = "".join(card.ljust(80) for card in cards).encode() + join(frames)
    data, fh = read_all(raw, verify=True)
    assert_same(data, expected())
    assert fh.metadata["SRC_NAME"] == "3C<48>"
    assert vlbio.check(io.BytesIO(raw)).ok


def test_mixed_epochs(frames):
    for row in frames:
        row[1] = patched(
            patched(row[1], 1, lambda word: word - (1 << 24)),
            0,
            lambda second: second + 184 * 86400,
        )
    assert_same(read_all(join(frames), verify=True)[0], expected())


@pytest.mark.parametrize("error", [1, 7, 10**6])
def test_constant_clock_error(frames, error):
    for row in frames:
        row[1] = patched(row[1], 0, lambda second: second + error)
    del frames[77][0]
    with pytest.warns(DataWarning, match=f"off by a constant {error} s"):
        vlbio.open(io.BytesIO(join(frames)))
    assert_same(read_all(join(frames))[0], expected((77, 0)))


def test_sync_words_in_the_samples():
    header = drx_frame(b"", TAG0)
    payload = bytes(100) + header + b"\x11" * (3996 - len(header))
    raw = join([b"junk", *(drx_frame(payload, TAG0 + 40960 * i) for i in range(6))])
    assert_same(read_all(raw)[0], np.tile(ci4(payload), 6))


@pytest.mark.parametrize(
    ("before", "format"), [("tbn", "tbw"), ("tbw", "tbn"), ("drx", "tbf"), ("drx", "cor")]
)
def test_frames_left_from_another_mode(before, format):
    left, clean = recording(before).raw[:8256], recording(format)
    data, fh = read_all(left + clean.raw, squeeze=False)
    assert fh.format == format
    assert_same(data, clean.data)


def drx(first, count, **header):
    step = 4096 * header.get("decimation", 10)
    words = header.pop("words", (1 << 30, 1 << 31))
    return [
        drx_frame(
            bytes([i % 256]) * 4096, first + step * i, tuning=t, pol=p, word=words[t - 1], **header
        )
        for i in range(count)
        for t in (1, 2)
        for p in (0, 1)
    ]


def test_early_drx_frames():
    old = (
        drx(TAG0 - 40960 * 10**7, 1) + drx(12345, 1) + [drx_frame(bytes(4096), TAG0, decimation=0)]
    )
    data, fh = read_all(join(old + drx(TAG0, 40)))
    assert same_time(fh.start_time, T0)
    assert_same(data, read_all(join(drx(TAG0, 40)))[0])


@pytest.mark.parametrize("change", [{"words": (1 << 30, 5)}, {"decimation": 20}, {"offset": 6440}])
def test_drx_segments(change):
    later = TAG0 + 40960 * 30
    parts = [drx(TAG0, 30), drx(later, 40, **change), drx(later + 40960 * 80, 20)]
    raw = join(parts)
    assert vlbio.segments(io.BytesIO(raw))["nsample"].tolist() == [30 * 4096, 40 * 4096, 20 * 4096]
    with pytest.warns(DataWarning, match="3 segments"), vlbio.open(io.BytesIO(raw)) as fh:
        assert len(fh.read()) == 30 * 4096
    with pytest.raises(FormatError, match="segment="):
        vlbio.open(io.BytesIO(raw), verify=True)
    for number, part in enumerate(parts):
        (found, fh), (alone, reference) = (
            read_all(raw, segment=number, verify=True),
            read_all(join(part)),
        )
        assert_same(found, alone)
        assert (fh.start_time, fh.sample_rate) == (reference.start_time, reference.sample_rate)
        assert (fh.frequency == reference.frequency).all()


def test_vdif_segments():
    (narrow, first), (wide, second) = vdif_stream(200, [0]), vdif_stream(200, [1], nbytes=128)
    for raw in (
        join(zip(narrow, wide, strict=True)),
        join(narrow + vdif_stream(200, [1], nbytes=128, first=200)[0]),
    ):
        assert vlbio.segments(io.BytesIO(raw))["sample_rate"].to_value(u.Hz).tolist() == [
            2560,
            5120,
        ]
        assert_same(read_all(raw, segment=0)[0], first[:, 0])
        assert_same(read_all(raw, segment=1)[0], second[:, 0])
    retuned = [
        vdif_stream(150, per_second=125, first=150 * i, extended=edv3(16, tuning=i + 1))[0]
        for i in range(2)
    ]
    assert vlbio.segments(io.BytesIO(join(retuned)))["nsample"].tolist() == [150 * 256] * 2


def test_report(frames):
    frames[3][0] = patched(frames[3][0], 0, lambda word: word | 1 << 31)
    frames[10][1], frames[14][1] = frames[14][1], frames[10][1]
    frames[20] += [frames[20][0], b"junk" * 5]
    for row in frames[30:45]:
        del row[1]
    report = vlbio.check(io.BytesIO(join(frames)[:-10]))
    assert [tuple(row) for row in report.lanes] == [
        (0, 0, 400, 400, 1, 1, 0),
        (0, 1, 400, 384, 0, 0, 2),
    ]
    assert [tuple(row) for row in report.gaps["thread", "first_sample", "nsample", "cause"]] == [
        (0, 768, 256, "flagged"),
        (1, 7680, 3840, "missing"),
        (1, 399 * 256, 256, "missing"),
    ]
    assert same_time(report.gaps["start_time"][1], T0 + 3 * u.s)
    assert report.gaps["duration"][1] == 1.5 * u.s
    assert [tuple(row) for row in report.junk["begin", "nbytes"]] == [
        (43 * 96, 20),
        (785 * 96 + 20, 86),
    ]
    assert (
        "DAMAGED; 784 of 800 frames present, 1 flagged, 1 repeated, 2 late, 106 bytes of junk"
        in str(report)
    )
    assert json.loads(json.dumps(report.to_dict()))["gaps"][1]["duration"] == 1.5


@pytest.mark.parametrize(
    "raw",
    [
        b"",
        b"x",
        bytes(10**5),
        b"\xff" * 10**5,
        b"\x01" * (2 << 20),
        FILL * 10**4,
        np.random.default_rng(0).bytes(3 << 20),
        b"a,b\n1,2\n" * 9999,
        np.arange(10**5, dtype="<i4").tobytes(),
        np.arange(1e5).tobytes(),
        zlib.compress(recording("vdif").raw),
        STAND_IN * 100,
    ],
    ids=range(12),
)
def test_foreign_files(raw, tmp_path):
    (path := tmp_path / "foreign.vdif").write_bytes(raw)
    with pytest.raises(FormatError, match="foreign.vdif"):
        vlbio.open(path)
    assert not vlbio.file_info(path)
    for format in RECIPES if len(raw) < 10**6 else ():
        with pytest.raises(FormatError, match="foreign.vdif"):
            vlbio.open(path, format=format, **RECIPES[format][1])


@pytest.mark.parametrize("format", ["vdif", "lba", "srt"])
def test_file_shrinks(tmp_path, format):
    (path := tmp_path / "shrinking").write_bytes(recording(format).raw)
    with vlbio.open(path) as fh:
        os.truncate(path, path.stat().st_size * 3 // 4)
        with pytest.raises(FormatError, match="longer when it was opened"):
            fh.read()
        assert fh.tell() == 0


@pytest.mark.parametrize("format", ["vdif", "drx", "lba", "dada", "srt"])
def test_disk_fills(format):
    clean = recording(format)

    class Disk(io.BytesIO):
        def write(self, data):
            room = len(clean.raw) * 4 // 5 - self.tell()
            if room <= 0:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(bytes(data)[:room])

    with (
        pytest.raises(OSError, match="No space"),
        vlbio.open(disk := Disk(), "ws", like=clean.reader) as fw,
    ):
        fw.write(clean.data)
    found = read_all(disk.getvalue(), squeeze=False)[0]
    assert len(found) > len(clean.data) // 3
    assert (found == clean.data[: len(found)]).all()


@pytest.mark.parametrize("step", [1, 2])
def test_a_table_of_small_integers_is_not_vdif(step):
    table = np.zeros((400, 32), "<u4")
    table[:, 0], table[:, 1], table[:, 2] = 60, step * np.arange(400), 8
    with pytest.raises(FormatError, match="found none"):
        vlbio.open(io.BytesIO(table.tobytes()))


@pytest.mark.parametrize(
    ("wrap", "cause"),
    [(gzip.compress, "compressed"), (lambda raw: raw.decode().encode("utf-16"), "UTF-16")],
)
def test_wrapped_recordings_are_named(wrap, cause):
    with pytest.raises(FormatError, match=cause):
        vlbio.open(io.BytesIO(wrap(recording("srt", 2).raw)))
