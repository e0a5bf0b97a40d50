"""VLBA, against mark5access's decoding and against bytes worked out by hand."""

import io

import numpy as np
import pytest
from astropy import units as u
from astropy.time import Time

import vlbio
from vlbio import cli
from vlbio.vlba import VLBAFrame

from ..helpers import H, Synthetic, assert_same, read_all, same_time, written
from ..schedules import CHANNELS, vex
from ..virtual import heard

NAMES = ["VLBA1_4-256-4-2", "VLBA1_2-128-4-2", "VLBA1_1-64-8-1", "VLBN1_2-256-8-2"]
PLAIN = {"kday": 58000, "fanout": 2, "bps": 2, "modulated": False}
START = Time(58849, format="mjd") + 10 * u.s


def time_code(day, second, fraction):
    code = rest = int(f"{day:03}{second:05}{fraction:04}", 16) << 16
    for shift in range(47, -1, -1):
        rest ^= (rest >> shift + 16 & 1) * 0x18005 << shift
    return code | rest


def frame(words, tick, roles=None, day=849):
    """A frame of 8 tracks, whose roles are (is sign, is upper sideband, converter)."""
    code = time_code(day, 10 + tick // 800, tick % 800 * 25 // 2)
    head = b"\xff" * 32 + bytes(0xFF * int(bit) for bit in f"{code:064b}")
    aux = np.zeros((64, 8), np.uint8)
    for track, (sign, upper, converter) in enumerate(roles or ()):
        aux[[40, 44, 48, 49, 50], track] = sign, upper, *(converter >> np.arange(3) & 1)
    return head + bytes(words) + np.packbits(aux, axis=1, bitorder="little").tobytes()


def stream(nframe=12, step=2, roles=lambda number: None):
    """Two channels of two bits, with a fan-out of two."""
    words = np.random.default_rng(0).integers(0, 256, (nframe, 20000), np.uint8)
    bits = np.unpackbits(words.reshape(-1, 1), axis=1, bitorder="little").reshape(-1, 2, 2, 2)
    samples = np.array([[-H, -1], [1, H]], "f4")[bits[:, :, 0], bits[:, :, 1]]
    frames = [frame(one, 795 // step * step + step * i, roles(i)) for i, one in enumerate(words)]
    return frames, np.ma.array(samples.swapaxes(1, 2).reshape(-1, 2), mask=False)


STANDARD = [(sign, upper, 5) for upper in (1, 0) for sign in (1, 1, 0, 0)]


@pytest.mark.parametrize("name", NAMES)
def test_as_mark5access_reads_them(recordings, name, each_kernel, each_strategy):
    path, expected = recordings / f"vlba/{name}.m5a", np.load(recordings / f"vlba/{name}.npz")
    with vlbio.open(path, format=name, kday=60000) as fh:
        data = fh.read()
        np.testing.assert_array_equal(fh[39_990:40_017], data[39_990:40_017])
        assert written(data, like=fh) == path.read_bytes()
    np.testing.assert_array_equal(data.round(), expected["data"])
    assert same_time(fh.start_time, Time(str(expected["start"])))
    assert fh.sample_rate == expected["sample_rate"] * u.Hz


@pytest.mark.parametrize("name", NAMES)
def test_frames_are_the_same_bytes(recordings, name):
    path, copies = recordings / f"vlba/{name}.m5a", (io.BytesIO(), io.BytesIO())
    with vlbio.open(path, "rb", name, kday=60000) as frames:
        for one in frames:
            one.tofile(copies[0])
            VLBAFrame.fromdata(one.data, one.header).tofile(copies[1])
    np.testing.assert_array_equal(one[-9:].round(), np.load(path.with_suffix(".npz"))["data"][-9:])
    assert copies[0].getvalue() == copies[1].getvalue() == path.read_bytes()


def test_nothing_is_assumed():
    info = vlbio.file_info(io.BytesIO(b"".join(stream()[0])))
    assert (info.format, set(info.missing)) == ("vlba", {*PLAIN, "ref_time"})
    with pytest.warns(vlbio.DataWarning, match="modulated="):
        vlbio.open(io.BytesIO(), "ws", "vlba", time=START, sample_rate=32 * u.MHz)


@pytest.mark.parametrize("step", [1, 2, 8])
def test_damage(step, each_strategy):
    """The day begins with a one, which lengthens the sync; 1.25 ms does not fit four digits."""
    frames, samples = stream(step=step)
    frames[2], frames[5] = b"", frames[5][:9000]
    frames[7] = frames[7][:96] + bytes.fromhex("44332211") * 5016
    for lost in 2, 5, 7:
        samples[40000 * lost : 40000 * (lost + 1)] = np.ma.masked
    data, fh = read_all(bytes(777) + b"".join(frames), **PLAIN)
    assert_same(data, samples)
    assert same_time(fh.start_time, START + 795 // step * step / 800 * u.s)
    assert fh.sample_rate == 32 / step * u.MHz


def test_a_scan_that_begins_within_the_sync():
    frames, _ = stream()
    parser = vlbio.vlba.FORMAT.parser(**PLAIN)
    scanner = parser.scanner_class(
        parser,
        vlbio.core.open_source(io.BytesIO(b"".join(frames[:3]) + b"junk" + b"".join(frames[3:]))),
    )
    scanner.scan(0, 50000, 50000)
    assert scanner.scan(5 * 20160 + 5, 8 * 20160).begin.tolist() == [20160 * i + 4 for i in (6, 7)]


def test_a_terabyte():
    def frame_at(i):
        return frame(bytes([i % 251]) * 20000, 2 * i % (800 * 86000), day=849)

    fh = vlbio.open(file := Synthetic(34_000_000, frame_at), **PLAIN | {"modulated": True})
    assert same_time(fh.stop_time, START + 85000 * u.s)
    # The first ten words are not inverted, and the next two are.
    assert fh[40000 * 251 * 99999 + 18 : 40000 * 251 * 99999 + 22, 0].tolist() == [-H, -H, H, H]
    assert file.count < 100e6


def test_a_dead_track_costs_its_channel():
    frames, samples = stream()
    samples[:, 1] = np.ma.masked
    raw = (np.frombuffer(b"".join(frames), np.uint8) & 0xDF).tobytes()
    with pytest.warns(vlbio.DataWarning, match=r"tracks \[5\] are dead"):
        vlbio.open(io.BytesIO(raw), **PLAIN)
    assert_same(read_all(raw, **PLAIN)[0], samples)


def test_the_auxiliary_field():
    frames, samples = stream(roles=lambda _: STANDARD)
    fh = vlbio.open(file := io.BytesIO(b"".join(frames)), kday=58000, modulated=False)
    assert_same(fh.read(), samples)
    assert fh.sideband.tolist() == [1, -1]
    with pytest.warns(vlbio.DataWarning, match="do not fit the standard tracks"):
        vlbio.open(file, **PLAIN | {"fanout": 4})


def test_a_barrel_roll_is_refused():
    frames, _ = stream(roles=lambda i: STANDARD[i % 8 :] + STANDARD[: i % 8])
    with pytest.raises(vlbio.FormatError, match="barrel roll"):
        vlbio.open(io.BytesIO(b"".join(frames)), **PLAIN)


def test_a_vex_file_gives_the_rest(tmp_path):
    lines = [
        *("track_frame_format = VLBA", "data_modulation = off"),
        *(
            f"fanout_def = : &CH0{1 + i // 2} : {role} : 1 : {2 + 4 * i} : {4 + 4 * i}"
            for i, role in enumerate(["sign", "mag"] * 2)
        ),
    ]
    (path := tmp_path / "a.vex").write_text(text := vex("TRACKS", lines, CHANNELS[:2], 16, 8))
    frames, samples = stream()
    fh = vlbio.open(file := io.BytesIO(b"".join(frames)), vex=path, station="Aa")
    assert_same(fh.read(), samples)
    assert fh.polarization.tolist() == ["R", "L"]
    text = (
        text.replace("ref $IF", "ref $ROLL = yes;\nref $IF") + "$ROLL; def yes; roll = on; enddef;"
    )
    (path := tmp_path / "b.vex").write_text(text)
    with pytest.raises(vlbio.FormatError, match="barrel roll"):
        vlbio.open(file, vex=path, station="Aa")


def test_conversions_keep_the_samples(tmp_path):
    with heard() as told:
        vlbio.convert(
            vlbio.data.SAMPLE_DAMAGED_VDIF, tmp_path / "a.vlba", thread=[0, 1], output={"fanout": 4}
        )
        vlbio.convert(
            tmp_path / "a.vlba", tmp_path / "b.vdif", input_format="VLBA1_4-128-2-2", kday=60000
        )
    assert any("read it with fanout=4, bps=2 and modulated=True" in text for text in told)
    assert_same(vlbio.open(tmp_path / "b.vdif").read(), vlbio.open(vlbio.data.SAMPLE_VDIF)[:, :2])


@pytest.mark.parametrize(("fanout", "bps"), [(1, 1), (2, 2), (4, 2)])
def test_64_tracks_are_two_headstacks_of_32(fanout, bps):
    bits = np.random.default_rng(0).integers(0, 2, (3, 20000, 64), np.uint8)
    frames = []
    for number, one in enumerate(bits):
        head = frame(b"", 2 * number)[:96]
        frames += [np.repeat(np.frombuffer(head, "u1"), 8), np.packbits(one, bitorder="little")]
        frames += [np.zeros(64 * 8, "u1")]
    evens = np.arange(0, 32, 2 * fanout * bps)
    signs = np.r_[evens, evens + 1, evens + 32, evens + 33] + 2 * np.arange(fanout)[:, None]
    expected = 1.0 - 2 * bits[..., signs]
    if bps == 2:
        expected = np.array([[-H, -1], [1, H]], "f4")[
            bits[..., signs], bits[..., signs + 2 * fanout]
        ]
    options = PLAIN | {"fanout": fanout, "bps": bps}
    with vlbio.open(io.BytesIO(b"".join(frames)), **options) as fh:
        np.testing.assert_array_equal(fh.read(), expected.reshape(-1, signs.shape[1]))
        assert same_time(fh.start_time, START)


@pytest.mark.parametrize("no", [False, np.False_, 0])
def test_any_false_value_means_no_modulation(no):
    frames, samples = stream()
    options = {"time": START + 992.5 * u.ms, "sample_rate": 16 * u.MHz, "nchan": 2, "fanout": 2}
    assert written(samples, format="vlba", modulated=no, **options) == b"".join(frames)
    with pytest.raises(ValueError, match="True or False"):
        written(samples, format="vlba", modulated="no", **options)


def test_a_false_value_on_the_command_line(tmp_path):
    (path := tmp_path / "a").write_bytes(b"".join(stream()[0]))
    flags = ["--input-format", "VLBN1_2-64-2-2", "--kday", "58000", "--set", "modulated=false"]
    assert cli.main(["convert", str(path), str(tmp_path / "b"), *flags]) == 0
    assert (tmp_path / "b").read_bytes() == path.read_bytes()


def test_kday_is_that_of_the_start_whatever_comes_later(each_strategy):
    words = np.random.default_rng(0).integers(0, 256, (12, 20000), np.uint8)
    frames = [frame(one, 2 * i, day=999 if i < 6 else 0) for i, one in enumerate(words)]
    frames[6:] = [(np.frombuffer(one, np.uint8) & 0xDF).tobytes() for one in frames[6:]]
    with heard():
        table = vlbio.segments(io.BytesIO(b"".join(frames)), **PLAIN)
    assert same_time(table["start_time"][0], Time(58999, format="mjd") + 10 * u.s)
    assert same_time(table["stop_time"][-1], Time(59000, format="mjd") + 10.03 * u.s)


def test_a_bad_sync_costs_only_its_frame(each_strategy):
    """From day 800 on, the sync of all ones also matches a little after its place."""
    frames, samples = stream()
    frames[5] = frames[5][:10] + b"\xfe" + frames[5][11:]
    samples[5 * 40000 : 6 * 40000] = np.ma.masked
    assert_same(read_all(b"".join(frames), **PLAIN)[0], samples)


@pytest.mark.parametrize("roles", [None, STANDARD])
def test_a_track_that_is_stuck_at_one_has_no_role(roles):
    frames, samples = stream(roles=lambda _: roles)
    samples[:, 1] = np.ma.masked
    file = io.BytesIO((np.frombuffer(b"".join(frames), np.uint8) | 0x10).tobytes())
    with heard() as told:
        fh = vlbio.open(file, **(PLAIN if roles is None else {"kday": 58000, "modulated": False}))
        assert_same(fh.read(masked=True), samples)
    assert len(told) == 1
    assert np.array_equal(fh.sideband, roles and [1, -1])


@pytest.mark.parametrize("options", [{"format": "vlba", "modulated": True}, {"format": "mark4"}])
def test_a_rate_that_readers_do_not_expect_is_told(options):
    with pytest.warns(vlbio.DataWarning, match="read it with sample_rate="):
        written(np.ones((0, 4)), time=START, sample_rate=6.4 * u.MHz, nchan=4, fanout=2, **options)
