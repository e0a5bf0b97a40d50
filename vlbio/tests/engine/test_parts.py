"""The engine's ready-made parts serve formats other than those that vlbio has."""

import inspect
import io
import json
from fractions import Fraction

import numpy as np
import pytest
from astropy import units as u

import vlbio
from vlbio import core

from ..helpers import T0, assert_same, same_time

SECOND = int(T0.unix)
VALUES = np.random.default_rng(0).integers(-100, 100, (10, 50), np.int8)
"""By (frame, sample)."""


class StampHeader(core.ListedHeader):
    """A line such as ``@1600000000.5``."""

    bps, nchan, complex_data, payload_nbytes = 8, 1, False, 50
    _duration, _defaults = Fraction(1, 2), {"posix": "0"}

    @classmethod
    def _parse(cls, raw):
        if raw[:1] != b"@":
            raise vlbio.FormatError("expected @")
        return {"posix": raw[1:].strip().decode()}

    @classmethod
    def _render(cls, values):
        return f"@{values['posix']}\n".encode()

    @property
    def _instant(self):
        return core.times.from_posix(Fraction(self["posix"]))

    def _set_time(self, instant):
        self["posix"] = float(core.to_posix(instant))


class StampFrame(core.ListedFrame):
    header_class, payload_class = StampHeader, core.ListedPayload


class StampParser(core.ListedParser):
    name, frame_class = "stamps", StampFrame


class StampReader(core.StreamReader):
    parser_class = StampParser


class StampWriter(core.ListedWriter):
    frame_class = StampFrame

    def _usual_names(self, name):
        return name + ".data"


class TestListed:
    def test_lines_that_jitter_skip_or_are_garbled(self):
        slots = [0, 1, 2, 3, 4, 7, 8, 9, 10, 11]
        lines = [f"@{SECOND + slot / 2}" for slot in slots]
        lines[2], lines[7] = "garbage", lines[7] + "00001"
        file, raw = io.BytesIO("\n".join(lines).encode()), io.BytesIO(VALUES.tobytes())
        expected = np.ma.masked_all((12, 50))
        expected[slots] = VALUES
        with StampReader(file, raw=raw, verify=False) as fh:
            assert same_time(fh.start_time, T0)
            assert fh.sample_rate == 100 * u.Hz
            assert_same(fh.read(masked=True), expected.ravel())

    def test_the_caller_can_say_what_the_lines_do_not(self):
        file = io.BytesIO("".join(f"@{SECOND + i / 2}\n" for i in range(10)).encode())
        with StampReader(file, raw=io.BytesIO(VALUES.tobytes()), nchan=2) as fh:
            assert_same(fh.read(), VALUES.reshape(-1, 2))

    def test_writing(self, tmp_path):
        with StampWriter(tmp_path / "list", time=T0) as fw:
            fw.write(VALUES.ravel())
        assert (tmp_path / "list.data").read_bytes() == VALUES.tobytes()
        assert (tmp_path / "list").read_text().split() == [f"@{SECOND + i / 2}" for i in range(10)]


class LinkHeader(core.ParsedHeader):
    """32 bytes of JSON."""

    bps, nchan, complex_data, samples_per_frame, payload_nbytes = 8, 1, False, 50, 50
    _rate = Fraction(50)

    @classmethod
    def _read(cls, file):
        return cls(core.read_exactly(file, 32, "header"))

    @classmethod
    def _parse(cls, raw):
        if not raw.startswith(LinkParser.mark):
            raise vlbio.FormatError("expected JSON")
        return json.loads(raw)

    @property
    def _instant(self):
        return core.times.from_posix(self["second"])


class LinkFrame(core.Frame):
    header_class = LinkHeader


class LinkParser(core.ChainedParser):
    name, axes, frame_class = "links", ("chan",), LinkFrame
    mark = b'{"second"'

    def block_of(self, header, begin):
        place = begin, begin + header.nbytes, begin + header.frame_nbytes
        return core.Block(header, *place, header._instant, header._rate, 50, setup=None)

    def describe(self, block):
        coords = {"chan": np.arange(1)}
        return core.Layout(block.header, self.coding(block.header), block.rate, coords)


class LinkReader(core.StreamReader):
    parser_class = LinkParser


def test_chained_blocks_amid_junk_and_cuts():
    blocks = [
        json.dumps({"second": SECOND + i}).encode().ljust(32) + values.tobytes()
        for i, values in enumerate(VALUES)
    ]
    blocks[3], blocks[6], blocks[9] = blocks[3][:60], b"junk" + blocks[6], blocks[9][:52]
    expected = np.ma.array(VALUES, mask=False)
    expected[3] = np.ma.masked
    with LinkReader(io.BytesIO(b"".join(blocks)), verify=False) as fh:
        assert same_time(fh.start_time, T0)
        assert same_time(fh.header0.time, T0)
        assert_same(fh.read(masked=True), expected.ravel()[:470])


def test_a_change_that_makes_no_header_is_refused():
    header = StampHeader(b"@5\n")
    with pytest.raises(ValueError, match="cannot have other"):
        header["other"] = 1
    assert header.tobytes() == b"@5\n"


def test_docstrings_inherit_only_what_still_holds():
    class Special(core.Header):
        """Its own summary."""

        def coding(self, levels=None, encoding=None):
            """The same arguments."""

        def repeat(self, count):
            """Other arguments."""

    assert inspect.getdoc(Special).startswith("Its own summary.\n\nParameters\n----------\nraw")
    assert inspect.getdoc(Special.coding).startswith("The same arguments.\n\nParameters")
    assert inspect.getdoc(Special.repeat).startswith("Other arguments.\n\nReturns")
