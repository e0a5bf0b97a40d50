import io

import numpy as np
import pytest
from astropy import units as u

import vlbio
from vlbio import DataWarning, srt

from ..helpers import T0, assert_same, read_all, same_time, srt_line, written

BLOCKS = np.random.default_rng(0).integers(0, 256, (6, 512), np.uint8)
BITS = np.unpackbits(BLOCKS, axis=1) * np.float32(2) - 1
PLACES = [(1597, 10), (1598, 10), (1599, 10), (0, 11), (1, 11), (2, 11)]
LINES = [
    "#2020:001:00:00:10 Station Haystack Lat 42.622317",
    *(srt_line(block.tobytes(), *place) for block, place in zip(BLOCKS, PLACES, strict=True)),
]
TEXT = "\n".join(LINES) + "\n"
DEAD = np.ma.masked_all(1_446_400, "f4")
EXPECTED = np.ma.concatenate([BITS[:3].ravel(), DEAD, BITS[3:].ravel()])


@pytest.mark.parametrize(
    "text",
    [
        TEXT,
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        "\ufeff" + TEXT,
        "\ufeff" + TEXT.partition("\n")[2] + LINES[0],
        TEXT.replace("\n", "\n\n \n"),
        TEXT.replace(" ", "   \t").replace("#", "# "),
        TEXT.replace("=", ""),
        TEXT[:-1],
        TEXT[:-2],
        TEXT.replace("vlbi 1598", "1598 vlbi").replace("vlbi 0", "0 vlbi"),
        TEXT + "#" + LINES[1].replace(":10.", ":12."),
    ],
    ids=range(12),
)
def test_variants_read_alike(text):
    with vlbio.open(io.BytesIO(raw := text.encode()), verify=True) as fh:
        assert_same(fh.read(masked=True), EXPECTED)
        assert same_time(fh.start_time, T0 + 1597 * 512 * u.us)
        assert (fh.sample_rate, fh.station, fh.latitude) == (
            8 * u.MHz,
            "Haystack",
            42.622317 * u.deg,
        )
    assert vlbio.check(io.BytesIO(raw)).ok
    with vlbio.open(io.BytesIO(raw), "rb") as frames, srt.open(copy := io.BytesIO(), "wb") as out:
        for frame, bits in zip(frames, BITS, strict=True):
            np.testing.assert_array_equal(frame.data[:, 0], bits)
            out.write_frame(frame)
    assert raw.startswith(copy.getvalue())


def test_metadata_anywhere():
    lines = [
        *LINES[:3],
        "# Long -71.49 Height 131 Source Sun",
        *LINES[3:],
        "#2020:001:00:00:12 Tsys 170 Station Other",
    ]
    with vlbio.open(io.BytesIO("\n".join(lines).encode())) as fh:
        assert (fh.longitude, fh.height, fh.station, len(fh.comments)) == (
            -71.49 * u.deg,
            131 * u.m,
            "Haystack",
            3,
        )
        assert (fh.metadata["Source"], fh.metadata["Tsys"]) == ("Sun", "170")


@pytest.mark.parametrize(
    "spoil",
    [
        lambda line: line[:300] + "\n",
        lambda line: line[:300],
        lambda line: line[:10] + "\n",
        lambda line: line[:99] + "*" + line[100:] + "\n",
        lambda line: line.replace("1598", "1588") + "\n",
        lambda line: line[:99] + line[100:] + "\n",
        lambda line: line[:99] + "\xe9" + line[100:] + "\n",
    ],
)
def test_a_bad_line_loses_its_block(spoil):
    raw = TEXT.replace(LINES[2] + "\n", spoil(LINES[2])).encode("latin-1")
    expected = EXPECTED.copy()
    expected[4096:8192] = np.ma.masked
    with pytest.warns(DataWarning, match=f"garbled line at line 3, byte {TEXT.index(LINES[2])}"):
        assert_same(vlbio.open(io.BytesIO(raw)).read(masked=True), expected)


def test_a_cut_last_line():
    with pytest.warns(DataWarning, match="line 7"):
        assert_same(vlbio.open(io.BytesIO(TEXT[:-50].encode())).read(masked=True), EXPECTED[:-4096])


def test_bursts():
    with vlbio.open(io.BytesIO(TEXT.replace(":11.", ":15.").encode())) as fh:
        (first, early), (second, late) = fh.bursts()
    assert same_time(first, fh.start_time)
    assert same_time(second, T0 + 5 * u.s)
    np.testing.assert_array_equal([early, late], BITS.reshape(2, -1))


def test_options():
    data = read_all(TEXT.encode(), bit_order="lsb", blank_bytes=8, levels=[1, -1])[0]
    expected = np.ma.array(-BITS.reshape(6, 512, 8)[..., ::-1], mask=False)
    expected[:, :8] = np.ma.masked
    assert_same(data, np.ma.concatenate([expected[:3].ravel(), DEAD, expected[3:].ravel()]))


def test_writer():
    options = {"format": "srt", "time": T0 + 1597 * 512 * u.us}
    assert (
        written(
            EXPECTED.filled(1), **options, station="Haystack", latitude=42.622317 * u.deg
        ).decode()
        == TEXT
    )
    for bad in (
        {"station": "a\n2020"},
        {"sample_rate": 4 * u.MHz},
        {"time": T0 + 0.9 * u.s},
        {"nchan": 2},
    ):
        with pytest.raises(ValueError, match="one word|8 MHz|start of a block"):
            written(EXPECTED, **options | bad)


def test_the_memo_s_lines(recordings):
    lines = (recordings / "lba/srt_memo_lines.txt").read_text().splitlines()
    text = "\n".join([lines[0], *(line + "A" * 670 for line in lines[1:])])
    data, fh = read_all(text.encode(), verify=True)
    assert (fh.start_time.isot, fh.station) == ("2005-02-18T17:10:00.000000000", "Haystack")
    assert np.packbits(data[8192:8224].data > 0).tobytes().hex() == "000aeebe"


def test_the_rate_is_known_without_a_header():
    assert vlbio.srt.SRTHeader.sample_rate == 8 * u.MHz
