import io
import json

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.time import Time

import vlbio
from vlbio import DataWarning, FormatError, lba

from ..helpers import T0, H, assert_same, lba_file, read_all, same_time, written

PAYLOAD = np.random.default_rng(0).bytes(4000)
AT = np.array([1, -1, H, -H], "f4")[np.frombuffer(PAYLOAD, np.uint8)[:, None] >> [0, 2, 4, 6] & 3]
FULL = {
    "HEADERVERSION": "1.13",
    "RECORDERVERSION": "1.2",
    "ANTENNAID": "Pa",
    "ANTENNANAME": "Murriyang Ⅱ 64m",
    "FREQUENCY": "8420 8420.0 8.436e3 8436",
    "POLARISATION": "R L R L",
    "SIDEBAND": "U U L L",
    "SOURCEDIRECTION": "19:24:51.055957 -29:14:30.121150 J2000",
    "TSYS": "40 42 40 43",
    "TIMEOFFSET": "1.23",
    "CLOCKOFFSET": "11.34e-6",
    "WEATHER": "light rain",
}


@pytest.mark.usefixtures("each_kernel")
def test_vectors(recordings):
    vectors = json.loads((recordings / "lba/vectors.json").read_text())["vectors"]
    assert len(vectors) == 41
    for vector in vectors:
        payload, expected = (
            bytes.fromhex(vector["payload_hex"]),
            np.array(vector["samples"], "f4").T,
        )
        if vector["numbits"] == 2:
            expected = np.where(abs(expected) == 3, np.sign(expected) * H, expected)
        raw = lba_file(
            payload,
            NUMBITS=vector["numbits"],
            NCHAN=vector["nchan"],
            BANDWIDTH=vector["bandwidth_mhz"],
        )
        data, fh = read_all(raw, encoding=vector["encoding"], squeeze=False)
        np.testing.assert_array_equal(data, expected, vector["id"])
        if vector["numbits"] != 10:
            assert (
                lba.LBAPayload.fromdata(data, fh.header0, encoding=vector["encoding"]).tobytes()
                == payload
            )


def test_the_recorder_s_own_headers(recordings):
    default, listed = (
        read_all((recordings / f"lba/generated_{name}.hdr").read_bytes() + PAYLOAD)[1]
        for name in ("recorder_default", "with_channel_lists")
    )
    assert (default.start_time.isot, default.frequency) == ("2018-03-13T06:00:00.000000000", None)
    assert listed.frequency.value.tolist() == [8420, 8420, 8452, 8452]


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda text: text,
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace("\n", " \r\n"),
        lambda text: (
            text.replace("TIME 20200101:", "time 20200101-")
            .replace("NCHAN", "nChan")
            .replace("AT\n", "at\n")
            .replace("END", "end")
        ),
        lambda text: "\n".join(text.splitlines()[-2::-1]) + "\nEND",
        lambda text: (
            "\ufeff# a comment\n\n" + text.replace("BANDWIDTH 16", "  BANDWIDTH\t\t16.0  # MHz")
        ),
        lambda text: text.replace("U U L L", "USB usb LSB LSB").replace("R L R L", "r l Rcp Lcp"),
        lambda text: text.replace("HEADERSIZE 4096", "HEADERSIZE 8192\n" + "# filler\n" * 500),
    ],
)
def test_headers_read_alike(rewrite):
    text = rewrite(lba_file(**FULL).rstrip(b"\0").decode())
    raw = text.encode().ljust(8192 if "8192" in text else 4096, b"\0") + PAYLOAD
    data, fh = read_all(raw, verify=True)
    header = fh.header0
    assert_same(data, AT)
    assert same_time(fh.start_time, T0 + 1.23 * u.s)
    assert (fh.frequency.value.tolist(), fh.sideband.tolist()) == (
        [8420, 8420, 8452, 8452],
        [1, 1, -1, -1],
    )
    assert (fh.polarization.tolist(), header.tsys[1], header.clock_offset) == (
        list("RLRL"),
        42 * u.K,
        11.34e-6 * u.s,
    )
    assert (header["antennaname"], header["WEATHER"]) == ("Murriyang Ⅱ 64m", "light rain")
    assert header.header_version < header.recorder_version
    assert header.tobytes() + PAYLOAD == raw


def test_latin1():
    assert (
        read_all(lba_file(PAYLOAD, OBSERVER="Jos?").replace(b"Jos?", b"Jos\xe9"))[1].header0[
            "OBSERVER"
        ]
        == "José"
    )


@pytest.mark.parametrize(
    ("epoch", "frame", "year"),
    [("J2000", "fk5", 2000), ("B1950", "fk4", 1950), ("date", "fk5", 2020)],
)
def test_source_direction(epoch, frame, year):
    direction = read_all(lba_file(PAYLOAD, SOURCEDIRECTION=f"01:00:00 -00:30:00 {epoch}"))[
        1
    ].header0.source_direction
    assert (direction.frame.name, round(direction.equinox.jyear)) == (frame, year)
    np.testing.assert_allclose([direction.ra.deg, direction.dec.deg], [15, -0.5])


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("TIME", None),
        ("NCHAN", None),
        ("NUMBITS", None),
        ("BANDWIDTH", None),
        ("ENCODING", None),
        ("ENCODING", "NONE"),
        ("FREQUENCY", "1 2 3"),
        ("TSYS", "1"),
        ("SIDEBAND", "U U U up"),
        ("POLARISATION", "R"),
        ("NUMBITS", 1),
        ("NCHAN", 0),
        ("TIME", "20201301:000000"),
        ("BANDWIDTH", "16,000"),
        ("HEADERSIZE", 10**12),
        ("TIMEOFFSET", "soon"),
        ("NCHAN", "4\nNCHAN 2"),
    ],
)
def test_errors_name_the_keyword(key, value):
    with pytest.raises(FormatError, match=key):
        read_all(lba_file(PAYLOAD, **{key: value}))


def test_old_header():
    raw = b"20200101:000010\n" + PAYLOAD
    assert set(vlbio.file_info(io.BytesIO(raw)).missing) == {
        "nchan",
        "bps",
        "sample_rate",
        "encoding",
    }
    data, fh = read_all(raw, nchan=4, bps=2, bandwidth=16 * u.MHz, encoding="AT")
    assert_same(data, AT)
    assert_same(read_all(written(data, like=fh))[0], AT)
    assert same_time(fh.start_time, T0)


def test_64_megahertz_is_always_at():
    with (
        pytest.warns(DataWarning, match="decoded as AT"),
        vlbio.open(io.BytesIO(lba_file(PAYLOAD, NCHAN=1, BANDWIDTH=64, ENCODING="VLBA"))) as fh,
    ):
        np.testing.assert_array_equal(fh.read(), AT[:, ::-1].ravel())
    assert b"ENCODING AT" in written(AT.ravel(), like=fh)
    with pytest.raises(ValueError, match="misread"):
        written(AT.ravel(), like=fh, encoding="VLBA")


def test_marker():
    data = read_all(lba_file(PAYLOAD, BANDWIDTH=0.0005), mask_marker=True)[0]
    assert np.flatnonzero(data.mask.any(axis=1)).tolist() == [0, 1000, 2000, 3000]


def test_files_go_by_their_times(tmp_path):
    for name, second, payload in ("a", 19, PAYLOAD), ("b", 10, PAYLOAD), ("c", 14, PAYLOAD[:2500]):
        (tmp_path / name).write_bytes(
            lba_file(payload, BANDWIDTH=0.0005, TIME=f"20200101:0000{second}")
        )
    (tmp_path / "0").touch()
    with pytest.warns(DataWarning, match="empty"):
        fh = vlbio.open(tmp_path / "*")
    with pytest.warns(DataWarning, match="2500 samples are missing"):
        assert_same(
            fh.read(masked=True),
            np.ma.concatenate([AT, AT[:2500], np.ma.masked_all((2500, 4)), AT]),
        )
    (tmp_path / "d").write_bytes(lba_file(PAYLOAD, NCHAN=2, TIME="20200101:000030"))
    assert len(vlbio.segments(tmp_path / "*")) == 2


class TestWriter:
    options = {"format": "lba", "time": T0, "nchan": 4, "bandwidth": 16 * u.MHz}

    def test_spellings(self):
        sky = {
            "frequency": [8420, 8420, 8452, 8452] * u.MHz,
            "sideband": [1, 1, -1, -1],
            "antenna_id": "Pa",
        }
        usual, memo = (
            written(AT, **self.options, **sky, spelling=name) for name in ("correlator", "memo")
        )
        assert usual[4096:] == memo[4096:] == PAYLOAD
        assert usual.startswith(b"TIME 20200101:000010\nHEADERSIZE 4096\nHEADERVERSION 1.2\n")
        assert (
            b"BANDWIDTH 16.0\nENCODING AT\nFREQUENCY 8420 8420 8436 8436\nSIDEBAND USB USB LSB "
            b"LSB\nEND\n\0" in usual
        )
        assert memo.startswith(b"TIME 20200101-000010\r")
        assert b"\rSIDEBAND U U L L\rEND\r" in memo

    def test_like_follows_the_selection(self):
        data, fh = read_all(lba_file(PAYLOAD, **FULL), chan=[3, 0])
        copy = read_all(written(data, like=fh))[1]
        assert (copy.frequency.value.tolist(), copy.header0["TSYS"]) == ([8452, 8420], [43, 40])
        assert (copy.header0["WEATHER"], copy.header0["TIMEOFFSET"], copy.start_time) == (
            "light rain",
            0.23,
            fh.start_time,
        )

    def test_direction(self):
        direction = SkyCoord(15 * u.deg, -0.5 * u.deg, frame="fk4")
        found = read_all(written(AT, **self.options, source_direction=direction))[
            1
        ].header0.source_direction
        assert found.separation(direction.fk5) < 1 * u.mas

    def test_ten_bits_are_extended(self):
        assert (
            written(np.array([[-512, -1, 0, 511]]), **self.options, bps=10)[4096:]
            == np.array([-512, -1, 0, 511], "<i2").tobytes()
        )

    def test_files_of_a_duration(self, tmp_path):
        options = {
            "time": Time("2020-02-01T23:59:59"),
            "nchan": 4,
            "sample_rate": 1 * u.kHz,
            "file_duration": 1.5 * u.s,
        }
        with lba.open(tmp_path / "v1_{doy}_{hhmmss}.lba", "ws", **options) as fw:
            fw.write(AT)
        assert sorted(path.name[3:-4] for path in tmp_path.iterdir()) == [
            "032_235959",
            "033_000000",
            "033_000002",
        ]
        assert_same(lba.open(tmp_path / "*", verify=True).read(masked=True), AT)

    def test_one_file_cannot_have_a_gap(self):
        with (
            pytest.warns(DataWarning, match="filler"),
            lba.open(buffer := io.BytesIO(), "ws", time=T0, nchan=4, bandwidth=16 * u.MHz) as fw,
        ):
            fw.write(AT[:100])
            fw.seek(200)
            fw.write(AT[200:])
        assert buffer.getvalue()[4296:] == PAYLOAD[200:]

    @pytest.mark.parametrize(
        "bad",
        [
            {"observer": "me\nNCHAN 1"},
            {"observer": "a\0b"},
            {"antenna_name": "x" * 21},
            {"source_name": "x" * 200},
            {"observer": "no #2"},
            {"tsys": [1, 2]},
            {"bps": 4},
            {f"KEY{i}": "x" * 100 for i in range(50)},
        ],
    )
    def test_refusals(self, bad, tmp_path):
        with pytest.raises(ValueError, match="line end|too long|comment|needs 4|NUMBITS"):
            vlbio.open(tmp_path / "never", "ws", **self.options, **bad)
        assert not list(tmp_path.iterdir())
