import io

import numpy as np
import pytest
from astropy import units as u

import vlbio
from vlbio import DataWarning, FormatError

from ..helpers import T0, H, Synthetic, assert_same, read_all, same_time, written
from ..peers import baseband, samples

CODES = np.random.default_rng(0).integers(-128, 128, 8192, np.int8)
COMPLEX = CODES.astype("f4").view("c8")


def dada_file(payload=CODES, **keys):
    usual = {
        "HDR_SIZE": 4096,
        "NBIT": 8,
        "NDIM": 2,
        "NPOL": 2,
        "NCHAN": 4,
        "ORDER": "TPF",
        "TSAMP": 0.5,
        "UTC_START": "2020-01-01-00:00:10",
    }
    text = "".join(
        f"{key} {value} # why\r\n\r\n" for key, value in (usual | keys).items() if value is not None
    )
    return text.encode().ljust(keys.get("HDR_SIZE", 4096), b"\0") + bytes(payload)


def guppi_block(number, payload=CODES, **keys):
    usual = {
        "BLOCSIZE": len(payload),
        "OBSNCHAN": "'4 '",
        "NPOL": 4,
        "NBITS": 8,
        "TBIN": "'1e-3'",
        "PKTSIZE": 1024,
    }
    usual |= {"STT_IMJD": 58849, "STT_SMJD": 10, "PKTIDX": 8 * number}
    text = "".join(
        f"{key:8}= {value}".ljust(80) for key, value in (usual | keys).items()
    ) + "END".ljust(80)
    return text.encode() + bytes(-len(text) % 512 if keys.get("DIRECTIO") else 0) + bytes(payload)


@pytest.mark.usefixtures("each_kernel")
@pytest.mark.parametrize("name", ["SAMPLE_DADA", "SAMPLE_MEERKAT_DADA", "SAMPLE_PUPPI"])
def test_real_files(name, tmp_path):
    with vlbio.open(getattr(samples, name)) as fh, baseband.open(getattr(samples, name)) as theirs:
        assert (fh.shape, fh.sample_rate, fh.samples_per_frame) == (
            theirs.shape,
            theirs.sample_rate,
            theirs.samples_per_frame,
        )
        # In the second, MJD_START, which baseband prefers, is rounded.
        assert same_time(fh.start_time, theirs.start_time, 6e-7 if "MEERKAT" in name else 1e-9)
        expected = theirs.read()
        np.testing.assert_array_equal(np.concatenate(list(fh.chunks(97))), expected)
    (tmp_path / "ours").write_bytes(written(expected[:3840], like=fh))
    with baseband.open(str(tmp_path / "ours")) as theirs:
        assert same_time(theirs.start_time, fh.start_time)
        np.testing.assert_array_equal(theirs.read(), expected[:3840])


@pytest.mark.parametrize(
    ("name", "time", "nsample"),
    [("VEGAS", "2021-04-28T22:15:37", 1032704), ("BLC", "2024-11-17T02:05:19.784399189", 524288)],
)
def test_real_headers_without_data(name, time, nsample):
    name = getattr(samples, f"SAMPLE_{name}")
    header = vlbio.open(name, "rb").read_header()
    assert same_time(header.time, time)
    assert (header.samples_per_frame, header["NPOL"]) == (nsample, 4)
    if "vegas" in name:  # it has the start of one channel
        with pytest.warns(vlbio.DataWarning, match="ends 7920 bytes into a block"):
            found = vlbio.open(name).read(masked=True)
        assert found.count(axis=(0, 1)).tolist() == [3960] + [0] * 31
    else:
        assert vlbio.file_info(name).header0 == header
        with pytest.raises(FormatError, match="cut short"):
            vlbio.open(name)


@pytest.mark.parametrize("format", ["dada", "guppi"])
def test_both_ways_with_baseband(format, tmp_path):
    data, options = (
        COMPLEX.reshape(-1, 2, 4),
        {"npol": 2, "nchan": 4, "sample_rate": 2 * u.MHz, "samples_per_frame": 128},
    )
    options |= {"time": T0 + 0.25 * u.s} | (
        {"complex_data": True} if format == "dada" else {"pktsize": 1024}
    )
    with baseband.open(str(tmp_path / "theirs"), "ws", format=format, **options) as fw:
        fw.write(data)
    found, fh = read_all((tmp_path / "theirs").read_bytes(), verify=True)
    assert_same(found, data)
    assert same_time(fh.start_time, T0 + 0.25 * u.s)
    sky = {"frequency": [1400, 1398, 1396, 1394] * u.MHz, "polarization": ["X", "Y"]}
    raw = written(data, format=format, **options, **sky)
    (tmp_path / "ours").write_bytes(raw)
    with baseband.open(str(tmp_path / "ours")) as theirs:
        assert same_time(theirs.stop_time, fh.stop_time)
        np.testing.assert_array_equal(theirs.read(), data)
    fh = read_all(raw)[1]
    assert (fh.frequency.value.tolist(), fh.sideband, fh.polarization.tolist()) == (
        [1400, 1398, 1396, 1394],
        -1,
        [["X"], ["Y"]],
    )


class TestDADA:
    def test_header(self):
        data, fh = read_all(
            dada_file(HDR_SIZE=8192, OBS_OFFSET=32000, PICOSECONDS=107083414, FREQ=1000, BW=-8)
            + b"odd"
        )
        assert_same(data, COMPLEX.reshape(-1, 2, 4))
        assert fh.start_time.isot == "2020-01-01T00:00:10.001107083"
        assert fh.frequency.value.tolist() == [1003, 1001, 999, 997]
        assert (
            read_all(dada_file(NDIM=None, NCHAN=None, FREQ=1400, BW=400))[1].frequency
            == 1200 * u.MHz
        )
        assert same_time(
            read_all(dada_file(UTC_START=None, MJD_START="58849.000115740740740741"))[1].start_time,
            T0,
        )
        with pytest.warns(DataWarning, match="using UTC_START"):
            vlbio.open(io.BytesIO(dada_file(MJD_START=58849.5)))

    @pytest.mark.parametrize(
        ("key", "message"),
        [("NPOL", "NPOL"), ("TSAMP", "sample_rate="), ("UTC_START", "UTC_START")],
    )
    def test_missing_keys(self, key, message):
        with pytest.raises(FormatError, match=message):
            read_all(dada_file(**{key: None}))

    def test_orders(self):
        data, fh = read_all(dada_file(), order="chan,pol")
        assert_same(data, COMPLEX.reshape(-1, 4, 2).swapaxes(1, 2))
        assert written(data, like=fh)[4096:] == CODES.tobytes()

    @pytest.mark.usefixtures("each_kernel")
    @pytest.mark.parametrize("instrument", ["MKBF", "MKBFRo"])
    def test_heaps(self, instrument):
        expected = (
            COMPLEX.reshape(2, 2, 4, 256)
            .transpose(0, 3, 1, 2)
            .reshape(512, 2, 4)[np.arange(512) ^ (instrument == "MKBFRo")]
        )
        with vlbio.open(io.BytesIO(dada_file(INSTRUMENT=instrument) + bytes(100))) as fh:
            np.testing.assert_array_equal(fh[3:], expected[3:])
            assert written(expected, like=fh)[4096:] == CODES.tobytes()

    def test_other_depths(self):
        with pytest.raises(FormatError, match="encoding="):
            read_all(dada_file(NBIT=16))
        assert_same(
            read_all(dada_file(NBIT=16, NDIM=1), encoding="twos_complement")[0],
            CODES.view("<i2").reshape(-1, 2, 4),
        )
        assert_same(read_all(dada_file(COMPLEX.tobytes(), NBIT=-32))[0], COMPLEX.reshape(-1, 2, 4))

    def test_series(self, tmp_path):
        for name, first, stop in ("b", 0, 3200), ("c", 3040, 6240), ("a", 6080, 8192):
            (tmp_path / name).write_bytes(
                dada_file(CODES[first:stop], OBS_OFFSET=first, OBS_OVERLAP=160, FILE_SIZE=3200)
            )
        with vlbio.open(tmp_path / "*", verify=True) as fh:
            assert_same(data := fh.read(masked=True), COMPLEX.reshape(-1, 2, 4))
            with vlbio.open(
                tmp_path / "x{obs_offset:05d}", "ws", like=fh, samples_per_frame=200
            ) as fw:
                fw.write(data)
        names = [str(tmp_path / f"x{offset:05}") for offset in (0, 3200, 6400)]
        with baseband.open(names, format="dada") as theirs:
            np.testing.assert_array_equal(theirs.read(), data)


class TestGUPPI:
    block = COMPLEX.reshape(4, -1, 2).transpose(1, 2, 0)

    @pytest.mark.usefixtures("each_kernel")
    def test_padding_orders_and_a_skipped_block(self):
        for keys, block in (
            ({"DIRECTIO": "'1'"}, self.block),
            ({"PKTFMT": "'SIMPLE'"}, COMPLEX.reshape(-1, 4, 2).swapaxes(1, 2)),
        ):
            data, fh = read_all(
                guppi_block(1, **keys) + guppi_block(3, **keys, EXTRA=1), chan=[3, 1]
            )
            assert_same(
                data,
                np.ma.concatenate([block, np.ma.masked_all(block.shape, "c8"), block])[..., [3, 1]],
            )
            assert same_time(fh.start_time, T0 + 512 * u.ms)

    def test_overlap_after_a_skipped_block(self):
        blocks = [
            guppi_block(0, np.full(8192, i + 1, np.int8), OVERLAP=64, PKTIDX=7 * i)
            for i in (0, 1, 3)
        ]
        found = read_all(b"".join(blocks))[0].filled(0)[:, 0, 0].real
        np.testing.assert_array_equal(found, np.repeat([1, 2, 0, 4], [512, 448, 384, 512]))

    def test_arrays(self):
        keys = {
            "NANTS": 2,
            "PIPERBLK": 16,
            "SYNCTIME": 1577836810,
            "OBSFREQ": 100,
            "OBSBW": 2,
            "FD_POLN": "'CIRC'",
        }
        fh = read_all(guppi_block(2, **keys) + guppi_block(4, **keys), verify=True)[1]
        assert same_time(fh.start_time, T0 + 512 * u.ms)
        assert (fh.frequency.value.tolist(), fh.polarization.ravel().tolist()) == (
            [99.5, 100.5] * 2,
            ["L", "R"],
        )

    @pytest.mark.parametrize(
        ("nbits", "encoding", "expected"),
        [
            (4, "rawspec", [1 - 5j, 1 - 5j]),
            (4, "dspsr", [3 - 7j, 3 - 7j]),
            (2, "rawspec", [3.335875 + 1j, -1 - 3.335875j]),
            (2, "dspsr", [H + 1j, -1 - H * 1j]),
        ],
    )
    def test_few_bits(self, nbits, encoding, expected):
        raw = guppi_block(0, b"\x1b" * 1024, NBITS=nbits)
        with pytest.raises(FormatError, match="encoding="):
            read_all(raw)
        np.testing.assert_allclose(read_all(raw, encoding=encoding)[0][5, :, 2], expected)

    def test_large_blocks_are_read_in_part(self):
        size = 128 << 20
        header = guppi_block(0, b"", BLOCSIZE=size)
        with vlbio.open(
            file := Synthetic(size // 8192, lambda _: CODES.tobytes(), header), chan=2
        ) as fh:
            np.testing.assert_array_equal(fh[2048 * 999 : 2048 * 1000], COMPLEX.reshape(-1, 2))
        assert file.count < 1e6


def test_dada_padding_is_no_data(tmp_path):
    for i in range(2):
        raw = dada_file(FILE_SIZE=len(CODES), OBS_OFFSET=i * len(CODES), TSAMP="0.5 us")
        (tmp_path / f"{i}.dada").write_bytes(raw + bytes(96))
    with vlbio.open(tmp_path / "{file_nr}.dada", verify=False) as fh:
        assert_same(fh.read(masked=True).ravel(), np.tile(COMPLEX, 2))


def test_a_file_with_a_wild_time_does_not_stretch_a_series(tmp_path):
    for i in range(5):
        offset = i * len(CODES) * (10**9 if i == 2 else 1)
        (tmp_path / f"{i}.dada").write_bytes(dada_file(OBS_OFFSET=offset))
    with pytest.warns(DataWarning, match=r"set aside 1 block.*2\.dada"):
        fh = vlbio.open(tmp_path / "*.dada")
    with fh:
        assert fh.shape == (5 * 512, 2, 4)


@pytest.mark.parametrize(
    ("format", "keys", "shape", "bps"),
    [
        ("dada", {"NPOL": 2, "NCHAN": 4, "NDIM": 2}, (2, 4), 8),
        ("guppi", {"obsnchan": 4}, (4,), 8),
        ("lba", {"NUMBITS": 8, "NCHAN": 2}, (2,), 8),
        ("vdif", {"bits_per_sample": 3, "lg2_nchan": 1}, (2,), 4),
    ],
)
def test_raw_keywords_set_up_a_writer(format, keys, shape, bps):
    with vlbio.open(io.BytesIO(), "ws", format, time=T0, sample_rate=1 * u.MHz, **keys) as fw:
        assert (fw.sample_shape, fw.bps) == (shape, bps)
