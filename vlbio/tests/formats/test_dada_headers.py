"""DADA from the SKA and CPSR2, several beams, unset values, and headers in files of their own."""

import io

import numpy as np
import pytest
from astropy import units as u

import vlbio

from ..helpers import LEVELS, join, same_time, vdif_stream
from ..virtual import heard

KEYS = {"HDR_VERSION": 1.0, "HDR_SIZE": 4096, "UTC_START": "2024-03-01-12:00:00", "OBS_OFFSET": 0}
KEYS |= {"FREQ": 1400, "BW": 1, "TSAMP": 1, "NBIT": 8, "NDIM": 2, "NPOL": 2, "NCHAN": 1}
BYTES = np.random.default_rng(0).integers(-99, 99, (1000, 2, 2), np.int8)


def header(**changes):
    keys = {key: value for key, value in (KEYS | changes).items() if value is not None}
    return "".join(f"{key} {value}\n" for key, value in keys.items()).encode()


def dada(payload, **changes):
    return io.BytesIO(header(**changes).ljust(4096, b"\0") + bytes(payload))


def packets(dtype, npacket, nchan, nsample):
    """Two heaps by (packet, pol, channel in the packet, time), and their samples."""
    raw = np.random.default_rng(0).integers(-99, 99, (2, npacket, 2, nchan, nsample, 2))
    samples = (raw @ [1, 1j]).transpose(0, 4, 2, 1, 3).reshape(2 * nsample, 2, -1)
    return raw.astype(dtype).tobytes(), samples


class TestSKA:
    @pytest.mark.parametrize(
        ("name", "shape"),
        [("ska_low_pst.hdr", ("<i2", 18, 24, 32)), ("ska_mid_pst_8bit.hdr", ("i1", 3, 185, 4))],
    )
    def test_with_its_own_headers(self, recordings, name, shape):
        payload, samples = packets(*shape)
        raw = (recordings / "headers" / name).read_bytes().ljust(4096, b"\0") + payload
        with pytest.warns(vlbio.DataWarning, match="weights"):
            np.testing.assert_array_equal(vlbio.open(io.BytesIO(raw)).read(), samples)

    @pytest.mark.parametrize("read_by", ["vlbio", "dspsr"])
    def test_some_channels_are_copied(self, tmp_path, read_by):
        payload, samples = packets("<i2", 3, 4, 8)
        keys = {"NBIT": 16, "NCHAN": 12, "BW": 12, "UDP_NCHAN": 4, "UDP_NSAMP": 8}
        source = dada(payload, INSTRUMENT="LowCBF", **keys)
        np.testing.assert_array_equal(vlbio.open(source).read(), samples)
        vlbio.convert(source, tmp_path / "a.dada", chan=range(6), read_by=read_by)
        np.testing.assert_array_equal(vlbio.open(tmp_path / "a.dada").read(), samples[..., :6])

    def test_a_copy_is_not_said_to_suit_dspsr(self, tmp_path):
        keys = {"NBIT": 16, "NCHAN": 12, "BW": 12, "UDP_NCHAN": 4, "UDP_NSAMP": 8}
        source = dada(packets("<i2", 3, 4, 8)[0], INSTRUMENT="LowCBF", **keys)
        with pytest.warns(vlbio.DataWarning, match="DSPSR.*packets"):
            vlbio.convert(source, tmp_path / "a.dada")

    @pytest.mark.parametrize("keys", [{"UDP_NCHAN": 5, "UDP_NSAMP": 8}, {"UDP_NCHAN": 4}])
    def test_packets_that_make_no_sense(self, keys):
        with pytest.raises(vlbio.FormatError, match="UDP_N"):
            vlbio.open(dada(bytes(9600), INSTRUMENT="MidCBF", NCHAN=12, **keys))


class TestCPSR2:
    CODES = np.random.default_rng(0).integers(0, 4, (1024, 2))
    PAYLOAD = (CODES.reshape(-1, 4, 2) << [[6], [4], [2], [0]]).sum(axis=1).astype("u1").tobytes()
    KEYS = (("NBIT", 2), ("NDIM", 1), ("TSAMP", 0.5))

    def old(self):
        keys = {"HDR_VERSION": None, "HDR_SIZE": None, "OBS_OFFSET": None, "OFFSET": 2_000_000}
        return dada(self.PAYLOAD, CPSR2_HEADER_VERSION=0.2, **keys, **dict(self.KEYS))

    @pytest.mark.parametrize("encoding", [None, "offset_binary"])
    def test_by_its_name(self, encoding):
        fh = vlbio.open(
            dada(self.PAYLOAD, INSTRUMENT="CPSR2", **dict(self.KEYS)), encoding=encoding
        )
        np.testing.assert_array_equal(fh.read(), LEVELS[self.CODES])

    def test_by_its_version_and_with_its_offset(self):
        fh = vlbio.open(self.old())
        np.testing.assert_array_equal(fh.read(), LEVELS[self.CODES])
        assert same_time(fh.start_time, "2024-03-01T12:00:02")

    @pytest.mark.parametrize("encoding", [None, "offset_binary"])
    def test_a_cut(self, tmp_path, encoding):
        vlbio.convert(self.old(), tmp_path / "a.dada", start=100 * u.us, encoding=encoding)
        assert (tmp_path / "a.dada").read_bytes()[4096:] == self.PAYLOAD[100:]
        with vlbio.open(tmp_path / "a.dada") as fh:
            np.testing.assert_array_equal(fh.read(), LEVELS[self.CODES[200:]])
            assert same_time(fh.start_time, "2024-03-01T12:00:02.0001")

    def test_a_release_wrote_that_name_over_its_own_packing(self):
        keys = {"MJD_START": "60370." + "5".ljust(20, "0"), "PICOSECONDS": 0, **dict(self.KEYS)}
        file = dada(self.PAYLOAD, INSTRUMENT="CPSR2", **keys)
        first = vlbio.open(file, encoding="offset_binary").read(2).ravel()
        assert (first + 2).tolist() == [self.PAYLOAD[0] >> shift & 3 for shift in (0, 2, 4, 6)]
        np.testing.assert_array_equal(vlbio.open(file, encoding="dspsr").read(), LEVELS[self.CODES])


class TestBeams:
    @pytest.mark.parametrize("rate", [None, 16_000_000])
    def test_several_are_refused(self, rate):
        with pytest.raises(vlbio.FormatError, match="NBEAM is 4"):
            vlbio.open(dada(BYTES, NBEAM=4, BYTES_PER_SECOND=rate))

    def test_unless_the_file_has_just_one(self):
        assert vlbio.open(dada(BYTES, NBEAM=4, BYTES_PER_SECOND=4_000_000)).shape == (1000, 2)


class TestUnset:
    @pytest.mark.parametrize(
        "key",
        [
            *("PICOSECONDS", "OBS_OFFSET", "OBS_OVERLAP", "FILE_SIZE", "HDR_SIZE", "NANT"),
            *("NBEAM", "NCHAN", "MJD_START", "FREQ", "ORDER", "STATE", "RESOLUTION"),
        ],
    )
    def test_is_no_value(self, tmp_path, key):
        with vlbio.open(dada(BYTES, **{key: "unset"})) as fh:
            np.testing.assert_array_equal(fh.read(), BYTES @ [1, 1j])
            assert same_time(fh.start_time, "2024-03-01T12:00:00")
        vlbio.convert(dada(BYTES, **{key: "unset"}), tmp_path / "a.dada", start=4, read_by="vlbio")
        assert same_time(vlbio.open(tmp_path / "a.dada").start_time, "2024-03-01T12:00:00.000004")

    @pytest.mark.parametrize("key", ["NBIT", "NPOL", "UTC_START", "TSAMP"])
    def test_is_named_if_it_is_needed(self, key):
        with pytest.raises(vlbio.FormatError, match=f"{key}.* is unset"):
            vlbio.open(dada(BYTES, **{key: "unset"}))

    def test_in_the_template_of_the_atca(self, recordings):
        text = (recordings / "headers" / "atca_template.hdr").read_bytes()
        text = text.replace(b"UTC_START    unset", b"UTC_START    2024-03-01-12:00:00")
        with heard():
            fh = vlbio.open(io.BytesIO(text.ljust(4096, b"\0") + BYTES.tobytes()))
        assert fh.shape == (500, 2, 2)
        assert same_time(fh.start_time, "2024-03-01T12:00:00")


class TestHeaderBeside:
    @pytest.mark.parametrize("beside", ["scan.hdr", "scan.dat.hdr"])
    @pytest.mark.parametrize("name", ["scan.dat", "scan.*"])
    def test_under_either_name(self, tmp_path, beside, name):
        BYTES.tofile(tmp_path / "scan.dat")
        (tmp_path / beside).write_bytes(header())
        np.testing.assert_array_equal(vlbio.open(str(tmp_path / name)).read(), BYTES @ [1, 1j])

    def test_of_vdif(self, tmp_path):
        frames, data = vdif_stream()
        (tmp_path / "a.vdif").write_bytes(join(frames))
        (tmp_path / "a.hdr").write_bytes(header(INSTRUMENT="VDIF", DATAFILE="a.vdif"))
        for name in str(tmp_path / "a.*"), [tmp_path / "a.hdr", tmp_path / "a.vdif"]:
            np.testing.assert_array_equal(vlbio.open(name).read(), data)
        with pytest.raises(vlbio.FormatError, match="only the header of a VDIF file"):
            vlbio.open(tmp_path / "a.hdr")
        with pytest.raises(vlbio.FormatError, match="INSTRUMENT VDIF"):
            vlbio.open(tmp_path / "a.vdif", format="dada")
