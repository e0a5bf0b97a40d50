"""The source, its position and the telescope go from the input into whatever is written."""

import io
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord

import vlbio
from vlbio import cli

from ..helpers import T0, join, vdif_stream
from ..virtual import heard

POSITION = "03:32:59.37 +54:34:43.6"
FACTS = {"source": "B0329+54", "position": POSITION, "telescope": "Effelsberg"}
KEYS = {"SOURCE": "B0329+54", "TELESCOPE": "Effelsberg", "RA": "03:32:59.37", "DEC": "+54:34:43.6"}


def dada(path, **keys):
    """One real 8-bit band in two polarizations."""
    keys |= {"HDR_VERSION": 1.0, "HDR_SIZE": 4096, "UTC_START": "2024-03-01-12:00:00"}
    keys |= {"FREQ": 1400, "BW": 16, "TSAMP": 0.03125, "NBIT": 8, "NDIM": 1, "NPOL": 2}
    text = "".join(f"{key} {value}\n" for key, value in keys.items())
    samples = np.random.default_rng(0).integers(-99, 99, 2 * 8000, np.int8)
    path.write_bytes(text.encode().ljust(4096, b"\0") + samples.tobytes())
    return path


def facts_of(name, **options):
    info = vlbio.file_info(name, **options)
    assert info.readable, info
    return info.source, info.to_dict()["position"], info.station


def sigproc_value(path, key, code):
    raw = path.read_bytes()
    return struct.unpack_from(code, raw, raw.index(key.encode()) + len(key))[0]


class TestReading:
    def test_from_dada(self, tmp_path):
        position = vlbio.file_info(dada(tmp_path / "a.dada", **KEYS)).position
        expected = SkyCoord("03h32m59.37s", "+54d34m43.6s")
        assert position.separation(expected) < 1 * u.uas

    @pytest.mark.parametrize(
        ("keys", "expected"),
        [
            ({"RAJ": "00:00:01", "DECJ": "-00:30:00"}, "00:00:01.0 -00:30:00.0"),
            ({"RA": "23:59:60.0000", "DEC": "10:20"}, "00:00:00.0 +10:20:00.0"),
            ({"RA": "unset", "DEC": "unset"}, None),
            ({"RA": "00:00:00.0000", "DEC": "+00:00:00.0000"}, None),
            ({"RA": "25:00:00", "DEC": "+10:00:00"}, None),
            ({"RA": "03:32:59.37"}, None),
        ],
    )
    def test_spellings(self, tmp_path, keys, expected):
        assert facts_of(dada(tmp_path / "a.dada", **keys))[1] == expected

    def test_from_guppi_in_degrees(self):
        options = {"time": T0, "sample_rate": 1 * u.kHz, "samples_per_frame": 64, "nchan": 2}
        with (
            heard(),
            vlbio.open(file := io.BytesIO(), "ws", "guppi", RA=15.0, DEC=-0.5, **options) as fw,
        ):
            fw.write(np.ones((64, 2)))
        assert facts_of(file)[1] == "01:00:00.0 -00:30:00.0"

    def test_from_lba_for_1950(self):
        keys = {"SOURCEDIRECTION": "12:26:33.246 +02:19:43.29 B1950", "antenna_name": "Parkes"}
        with vlbio.open(
            file := io.BytesIO(), "ws", "lba", time=T0, bandwidth=1 * u.MHz, **keys
        ) as fw:
            fw.write(np.ones(64))
        info = vlbio.file_info(file)
        assert info.position.separation(SkyCoord("12h29m06.7s", "+02d03m08.6s")) < 1 * u.arcsec
        assert info.station == "Parkes"

    def test_from_the_cards_before_vdif(self):
        cards = [
            "SRC_NAME= 'B0329+54'",
            "RA_STR  = '03:32:59.37'",
            "DEC_STR = '+54:34:43.6'",
            "END",
        ]
        raw = "".join(card.ljust(80) for card in cards).encode() + join(vdif_stream()[0])
        assert facts_of(io.BytesIO(raw))[:2] == ("B0329+54", POSITION)

    def test_from_a_schedule(self, tmp_path):
        text = Path(vlbio.data.SAMPLE_VEX).read_text()
        position = "ra = 12h29m06.69973s; dec = 02d03'08.5982\"; ref_coord_frame = J2000;"
        (vex := tmp_path / "a.vex").write_text(f"{text}$SOURCE;\ndef 3C273;\n{position}\nenddef;\n")
        with heard():
            vlbio.convert(vlbio.data.SAMPLE_VDIF, tmp_path / "a.lba", vex=vex, station="Aa")
        assert facts_of(tmp_path / "a.lba") == ("3C273", "12:29:06.69973 +02:03:08.5982", "Aa")

    def test_options_override(self, tmp_path):
        given = SkyCoord(0, 0, unit="deg", frame="galactic")
        name = dada(tmp_path / "a.dada", **KEYS)
        with pytest.warns(vlbio.DataWarning, match="contradicts the file"):
            fh = vlbio.open(name, source="Sgr A", position=given, telescope="GBT")
        with fh:
            assert (fh.info.source, fh.info.station) == ("Sgr A", "GBT")
            assert fh.info.position.separation(given) < 1 * u.mas
            assert "17:45:37.1" in repr(fh)

    @pytest.mark.parametrize(
        "option", [{"position": "3C273"}, {"position": 12.5}, {"source": "a\nFREQ 1"}]
    )
    def test_bad_options(self, tmp_path, option):
        with pytest.raises(ValueError, match=f"{next(iter(option))}="):
            vlbio.open(vlbio.data.SAMPLE_DRX, **option)
        with pytest.raises(ValueError, match=f"{next(iter(option))}="):
            vlbio.open(tmp_path / "a.lba", "ws", time=T0, bandwidth=1 * u.MHz, **option)
        assert not list(tmp_path.iterdir())

    def test_needs_no_astropy_coordinates(self):
        code = (
            "repr(vlbio.open(vlbio.data.SAMPLE_LBA)); print('astropy.coordinates' in sys.modules)"
        )
        output = subprocess.check_output([sys.executable, "-c", f"import sys, vlbio; {code}"])
        assert output.strip() == b"False"


class TestWriting:
    @pytest.mark.parametrize("first", ["dada", "guppi", "lba"])
    @pytest.mark.parametrize("second", ["dada", "guppi", "lba"])
    def test_through_two_formats(self, tmp_path, first, second):
        names = tmp_path / f"b.{first}", tmp_path / f"c.{second}"
        with heard():
            vlbio.convert(dada(tmp_path / "a.dada"), names[0], pol=0, **FACTS)
            vlbio.convert(*names)
        assert facts_of(names[1]) == ("B0329+54", POSITION, "Effelsberg")

    def test_the_keys(self, tmp_path):
        with heard():
            vlbio.convert(dada(tmp_path / "a.dada", **KEYS), tmp_path / "a.raw")
            vlbio.convert(tmp_path / "a.raw", tmp_path / "b.dada")
        cards = (tmp_path / "a.raw").read_bytes()
        assert b"RA_STR  = '03:32:59.37'" in cards
        assert b"DEC_STR = '+54:34:43.6'" in cards
        assert b"\nRA           03:32:59.37\n" in (tmp_path / "b.dada").read_bytes()

    def test_no_position_is_invented(self, tmp_path):
        with heard():
            vlbio.convert(dada(tmp_path / "a.dada"), tmp_path / "a.raw")
        assert b"RA_STR  = 'unset" in (tmp_path / "a.raw").read_bytes()

    def test_an_option_of_the_writer_wins(self, tmp_path):
        with heard(), vlbio.open(dada(tmp_path / "a.dada", **KEYS)) as fh:
            options = {"like": fh, "src_name": "mine", "telescope": "GBT"}
            with vlbio.open(tmp_path / "a.raw", "ws", "guppi", **options) as fw:
                fw.write(fh.read())
        assert facts_of(tmp_path / "a.raw") == ("mine", POSITION, "GBT")

    @pytest.mark.parametrize("format", ["vdif", "codif"])
    def test_what_has_no_room_is_named_once(self, tmp_path, format):
        with heard() as told:
            vlbio.convert(dada(tmp_path / "a.dada", **KEYS), tmp_path / f"a.{format}")
        (text,) = (text for text in told if "no room" in text)
        assert all(word in text for word in ("B0329+54", POSITION, "frequenc"))
        assert facts_of(tmp_path / f"a.{format}") == (None, None, "Ef")

    @pytest.mark.parametrize("format", ["dada", "guppi", "lba"])
    def test_odd_text_stays_text(self, tmp_path, format):
        cards = "SRC_NAME= 'it''s #1 " + "x" * 58 + "'", "END"
        raw = "".join(card.ljust(80) for card in cards).encode() + join(vdif_stream()[0])
        with heard():
            vlbio.convert(
                io.BytesIO(raw), tmp_path / f"a.{format}", thread=0, telescope="Nançay #2"
            )
        source, _, telescope = facts_of(tmp_path / f"a.{format}")
        assert source.startswith("it'")
        assert source.endswith("x" * 40)
        assert telescope.startswith("Nan_ay")


class TestFilterbank:
    @pytest.mark.parametrize(
        ("name", "number"),
        [("PARKES", 4), ("Pa", 4), ("Green Bank", 6), ("MWA", 30), ("meerkat", 64)],
    )
    def test_numbers_of_telescopes(self, tmp_path, name, number):
        source = dada(tmp_path / "a.dada", **KEYS | {"TELESCOPE": name, "DEC": "-00:34:43.6"})
        path = vlbio.filterbank(source, tmp_path / "a.fil", 16)
        assert sigproc_value(path, "telescope_id", "<i") == number
        assert sigproc_value(path, "src_raj", "<d") == 33259.37
        assert sigproc_value(path, "src_dej", "<d") == -3443.6

    def test_options_with_a_reader(self, tmp_path):
        with vlbio.open(dada(tmp_path / "a.dada")) as fh:
            path = vlbio.filterbank(fh, tmp_path / "a.fil", 16, **FACTS | {"source": "x" * 90})
        assert sigproc_value(path, "telescope_id", "<i") == 8
        assert sigproc_value(path, "source_name", "<i") == 79

    def test_flags(self, tmp_path):
        words = ["filterbank", str(dada(tmp_path / "a.dada")), str(tmp_path / "a.fil"), "--nchan=8"]
        assert cli.main([*words, "--position", POSITION, "--telescope", "VLA"]) == 0
        assert sigproc_value(tmp_path / "a.fil", "src_dej", "<d") == 543443.6
        assert sigproc_value(tmp_path / "a.fil", "telescope_id", "<i") == 12

    def test_what_is_lacking_is_said_once(self, tmp_path):
        with heard() as told:
            vlbio.filterbank(dada(tmp_path / "a.dada", TELESCOPE="Mk"), tmp_path / "a.fil", 16)
        (text,) = told
        assert "position=" in text
        assert "'Mk'" in text  # Mauna Kea, and not MeerKAT


class TestFrequencyStep:
    @staticmethod
    def megahertz(threads, nchan, **options):
        raw = join(vdif_stream(threads=threads, nchan=nchan)[0])
        with vlbio.open(io.BytesIO(raw), frequency_step=-500 * u.kHz, **options) as fh:
            return np.broadcast_to(fh.frequency.to_value("MHz"), fh.sample_shape).tolist()

    def test_along_channels(self):
        assert self.megahertz((0, 1), 2, frequency=800 * u.MHz) == [[800, 799.5]] * 2

    def test_from_the_first_channel_of_each_thread(self):
        found = self.megahertz((0, 1), 2, frequency=[[800], [700]] * u.MHz)
        assert found == [[800, 799.5], [700, 699.5]]

    def test_along_threads_in_each_polarization(self):
        found = self.megahertz(range(4), 1, frequency=800 * u.MHz, polarization=list("RLRL"))
        assert found == [800, 800, 799.5, 799.5]

    @pytest.mark.parametrize("frequency", [None, [1, 2] * u.MHz])
    def test_needs_the_first_frequency(self, frequency):
        with pytest.raises(ValueError, match="frequency_step="):
            self.megahertz((0,), 2, frequency=frequency)
