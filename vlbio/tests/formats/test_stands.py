"""True LWA stands, from a station's file."""

import io
import pickle

import numpy as np
import pytest
from astropy import units as u
from hypothesis import given, settings
from hypothesis import strategies as st

import vlbio

from ..helpers import T0, TAG0, assert_same, join, tbn_frame, written
from ..schedules import ssmif
from ..virtual import heard

WIRINGS = {
    "pairs": [7, 8, 1, 2, 5, 6, 3, 4],
    "one pair reversed": [7, 8, 2, 1, 5, 6, 3, 4],
    "crossed": [7, 2, 1, 8, 6, 3, 5, 4],
    "one not connected": [7, 8, 1, 0, 5, 6, 3, 4],
}
OPTIONS = {
    "tbn": {"sample_rate": 100 * u.kHz, "frequency": 38 * u.MHz},
    "tbw": {},
    "tbf": {"first_chan": 600, "nchan": 24},
    "tbx": {"first_chan": 600, "nchan": 32},
    "cor": {"first_chan": 600, "nchan": 6, "navg": 500},
}


def recorded(format):
    with vlbio.open(file := io.BytesIO(), "ws", format, time=T0, nstand=4, **OPTIONS[format]) as fw:
        real, imag = np.random.default_rng(0).integers(
            -7, 8, (2, 6 * fw.samples_per_frame, *fw.sample_shape)
        )
        fw.write(data := real + 1j * imag if fw.complex_data else real)
    return file, data


@pytest.fixture
def save(tmp_path):
    def save(*arguments, **options):
        (path := tmp_path / "ssmif.txt").write_text(ssmif(*arguments, **options))
        return path

    return save


@pytest.mark.parametrize("wiring", WIRINGS)
@pytest.mark.parametrize("format", ["tbn", "tbw", "tbf", "tbx"])
def test_each_input_is_its_dipole(save, format, wiring):
    (file, data), antennas = recorded(format), WIRINGS[wiring]
    inputs = np.ma.array(data.reshape(*data.shape[:-2], 8), mask=False)
    expected = np.ma.masked_all_like(inputs)
    for at, antenna in enumerate(antennas):
        if antenna:
            expected[..., antenna - 1] = inputs[..., at]
    expected = expected.reshape(data.shape)
    fh = vlbio.open(file, ssmif=save(antennas))
    assert fh.coords["stand"].tolist() == fh.stands["stand"].tolist() == [1, 2, 3, 4]
    assert_same(fh.read(masked=True), expected)
    part = vlbio.open(file, ssmif=save(antennas), stand=[4, 1], pol="Y")
    assert_same(pickle.loads(pickle.dumps(part)).read(masked=True), expected[..., [3, 0], 1])
    assert part.polarization == "Y"


@pytest.mark.parametrize("wiring", WIRINGS)
def test_each_visibility_is_that_of_its_dipoles(save, wiring):
    (file, data), antennas = recorded("cor"), np.reshape(WIRINGS[wiring], (4, 2))
    fh = vlbio.open(file, ssmif=save(WIRINGS[wiring]))
    baselines, found, count = fh.coords["baseline"].tolist(), fh.read(masked=True), 0
    assert baselines == sorted(baselines)
    for row, (first, second) in enumerate(zip(*np.triu_indices(4), strict=True)):
        for p, q in np.ndindex(2, 2):
            a, b = antennas[first, p], antennas[second, q]
            if a and b:
                at = baselines.index([(a + 1) // 2, (b + 1) // 2])
                assert_same(found[:, at, :, (a - 1) % 2, (b - 1) % 2], data[:, row, :, p, q])
                count += 1
    assert found[0, :, 0].count() == count


@pytest.mark.parametrize("format", ["tbn", "tbw", "cor"])
def test_a_copy_has_the_inputs_in_its_headers(save, format, tmp_path):
    file, path = recorded(format)[0], save(WIRINGS["pairs"])
    choice = {"baseline": (4, 1)} if format == "cor" else {"stand": [4, 3]}
    vlbio.convert(file, tmp_path / "copy", ssmif=path, **choice)
    with vlbio.open(tmp_path / "copy", ssmif=path, **choice) as copy:
        assert_same(copy.read(), vlbio.open(file, ssmif=path, **choice).read())
    (axis,) = choice
    assert vlbio.file_info(tmp_path / "copy").coords[axis].ravel().tolist() in ([1, 3], [1, 2])


def test_or_says_that_it_cannot(save):
    with pytest.warns(vlbio.DataWarning, match="must be read without ssmif="):
        vlbio.open(
            io.BytesIO(), "ws", like=vlbio.open(recorded("tbf")[0], ssmif=save(WIRINGS["pairs"]))
        )
    with pytest.raises(ValueError, match="no pair"):
        vlbio.open(
            io.BytesIO(), "ws", like=vlbio.open(recorded("tbw")[0], ssmif=save(WIRINGS["crossed"]))
        )


def test_a_report_names_true_stands(save):
    frames = [
        tbn_frame(bytes(1024), TAG0 + 1003520 * slot, number, word=(1 + number) << 24)
        for slot in range(9)
        for number in range(1, 5)
        if (slot, number) != (4, 1)
    ]
    file, path = io.BytesIO(join(frames)), save(WIRINGS["pairs"])
    assert vlbio.check(file, ssmif=path).gaps["stand"].tolist() == [4]
    words = vlbio.open(file, ssmif=path).frequency / (196 * u.MHz / 256)
    assert words.round().value.tolist() == [[4, 5], [2, 3]]


def test_the_table_of_stands(save):
    more = "STD_LX[4] +1.5", "STD_LY[4]\t9 # moved", "STD_LY[4] -2", "#STD_LZ[4] 7", "ANT_STAT[8] 1"
    file, path = recorded("tbw")[0], save(WIRINGS["pairs"], *more)
    (row,) = vlbio.open(file, ssmif=path, stand=4).stands
    assert tuple(row) == (4, 1.5 * u.m, -2 * u.m, 0 * u.m, 1)
    assert vlbio.open(file, ssmif=path, stand=4, pol="X").stands["status"] == 3
    assert vlbio.open(file).stands is None


@pytest.mark.parametrize(
    ("antennas", "more", "message"),
    [
        ([1, 2, 3, 4], (), "has input 8, but the station file only 4"),
        ([1, 2, 3, 4, 5, 6, 7, 7], (), "line 12 and line 13 have the same dipole of stand 4"),
        (WIRINGS["pairs"], ("SNAP_ANT[1][2] x",), "line 14: expected a number for SNAP_ANT"),
        (WIRINGS["pairs"], ("N_SNAP 0",), "text form of an SSMIF"),
        (WIRINGS["pairs"], ("N_STD 2",), "up to N_STD"),
    ],
)
def test_refusals(save, antennas, more, message):
    with pytest.raises(ValueError, match=message):
        vlbio.open(recorded("tbn")[0], ssmif=save(antennas, *more))


class TestDamagedStationFiles:
    TEXT = ssmif(WIRINGS["pairs"], "STD_LX[1] -2.5", "DRX_GAIN 6")

    def stands(self, tmp_path, text, encoding="utf-8"):
        """The stand on each pair of inputs, and the place of stand 1."""
        (path := tmp_path / "ssmif.txt").write_bytes(text.encode(encoding))
        data = np.broadcast_to(np.arange(4)[:, None], (400, 4, 2))
        fh = vlbio.open(io.BytesIO(written(data, format="tbw", time=T0, nstand=4)), ssmif=path)
        return fh.coords["stand"][fh.read(1)[0, :, 0].argsort()].tolist(), fh.stands["east"][0]

    def test_a_cut_anywhere_before_the_end_of_the_wiring(self, tmp_path):
        for length in range(self.TEXT.index("\nSTD_LX")):
            with pytest.raises(ValueError, match=r"ssmif.txt: .*line \d+"):
                self.stands(tmp_path, self.TEXT[:length])

    def test_a_lost_line_is_named(self, tmp_path):
        with pytest.raises(ValueError, match=r"expected SNAP_ANT\[1\]\[5\] after line 9"):
            self.stands(tmp_path, self.TEXT.replace("SNAP_ANT[1][5] 5\n", ""))

    @pytest.mark.parametrize(
        ("old", "new", "line"),
        [
            ("[1][3] 1\n", "[1][3] 1 ", 8),
            ("[1][3] 1", "[1][3]\n1", 8),
            ("[1][3] 1", "[1][3] = 1", 8),
            ("[1][3] 1", "[13] 1", 8),
            ("SNAP_ANT[1][3]", "> SNAP_ANT[1][3]", 8),
            ("\nSTD_LX", "STD_LX", 13),
            ("-2.5", "-2,5", 14),
            ("-2.5", "- 2.5", 14),
            ("N_SNAPCH 8", "N_SNAPCH 4", 10),
            ("DRX_GAIN 6", "N_DP1 26", 15),
            ("DRX_GAIN 6", ssmif(WIRINGS["one pair reversed"]), 22),
        ],
    )
    def test_a_bad_paste_is_refused_with_its_line(self, tmp_path, old, new, line):
        with pytest.raises(ValueError, match=rf"ssmif.txt: line {line}\b"):
            self.stands(tmp_path, self.TEXT.replace(old, new))

    @pytest.mark.parametrize(
        ("respell", "encoding"),
        [
            (lambda text: text.replace("\n", "\r\n"), "utf-16"),
            (lambda text: text.replace("\n", "\r"), "utf-8-sig"),
            (lambda text: text.replace(" ", "\N{NO-BREAK SPACE}"), "utf-8"),
            (lambda text: text.replace(" ", "\N{NO-BREAK SPACE}"), "latin-1"),
            (lambda text: text.replace("-", "\N{MINUS SIGN}"), "utf-8"),
            (lambda text: text.replace("\n", " # a\x85N_STD 1\n\t"), "latin-1"),
            (lambda text: text.lower(), "ascii"),
            (lambda text: text + text, "ascii"),
        ],
    )
    def test_spellings(self, tmp_path, respell, encoding):
        assert self.stands(tmp_path, respell(self.TEXT), encoding) == ([4, 1, 3, 2], -2.5 * u.m)

    def test_lost_coordinates_are_told(self, tmp_path):
        lines = [f"STD_L{axis}[{stand}] 1" for axis in "XYZ" for stand in range(1, 5)]
        with pytest.warns(vlbio.DataWarning, match=r"lacks 1 of .* such as STD_LX\[1\]"):
            self.stands(tmp_path, ssmif(WIRINGS["pairs"], *lines[1:]))


@settings(max_examples=200)
@given(data=st.data())
def test_fuzz(tmp_path, data):
    words = (
        ssmif(WIRINGS["pairs"], "STD_LX[1] 2", "ANT_ORIE[1] 0", "ANT_STD[3] 2")
        .replace("\n", " \n ")
        .split(" ")
    )
    for _ in range(data.draw(st.integers(1, 3))):
        odd = st.sampled_from(["", "#", "-1", "0", "nan", "1e400", "9" * 5000, "60000", *words])
        words[data.draw(st.integers(0, len(words) - 1))] = data.draw(odd)
    (path := tmp_path / "ssmif.txt").write_text(" ".join(words))
    try:
        fh = vlbio.open(recorded("tbx")[0], ssmif=path)
    except ValueError as error:
        assert "ssmif" in str(error) or "station file" in str(error)  # noqa: PT017
    else:
        assert fh.read(1).shape[1:] == fh.sample_shape


@pytest.mark.parametrize(
    ("name", "pair", "stand", "place", "status"),
    [
        ("lwa1", 1, 173, (-25.000, 23.156, 0.909), 3),
        ("lwa1", 10, 97, (-17.610, -26.049, 2.377), 1),
        ("lwa1-ndp", 1, 183, (-34.022, -32.195, 2.483), 3),
        ("lwasv", 1, 1, (-37.116, 26.191, 2.503), 3),
        ("lwana", 10, 10, (-13.014, -28.929, 1.498), 3),
    ],
)
def test_real_stations(recordings, name, pair, stand, place, status):
    data = np.broadcast_to(np.arange(1, 65)[:, None], (400, 64, 2))
    file = io.BytesIO(written(data, format="tbw", time=T0, nstand=64))
    with heard():
        fh = vlbio.open(
            file, ssmif=recordings / "ssmif" / f"{name}-ssmif.txt", stand=stand, pol="X"
        )
    assert (fh.read() == pair).all()
    assert tuple(fh.stands[0]) == (stand, *(place * u.m), status)
