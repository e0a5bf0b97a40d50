"""KEYS: 512 bytes of keywords, and then signed bytes to the end of the file."""

import os

import numpy as np

from vlbio import core
from vlbio.core import header_text, times

MAGIC, SIZE = b"KEYS\n", 512


class KeywordHeader(core.DescribedHeader, core.TextHeader):
    _types = {"NCHAN": header_text.parse_int, "RATE": header_text.parse_fraction, "START": str}
    _properties = ("nchan", "sample_rate", "time")
    _running_keys = frozenset({"START"})
    bps, complex_data, payload_nbytes = 8, False, 0

    @classmethod
    def _read(cls, file, **options):
        header, offset = cls(core.read_exactly(file, SIZE, "header")), file.tell()
        header.payload_nbytes = file.seek(0, os.SEEK_END) - offset
        file.seek(offset)
        return header

    def _parse(self, raw):
        if raw and not raw.startswith(MAGIC):
            raise core.FormatError(f"expected a header that begins with {MAGIC}")
        return self._tidied(header_text.keyword_lines(header_text.decode(raw[len(MAGIC) :])))

    def _render(self):
        text = "".join(f"{key} {value}\n" for key, value in self._text.items())
        return header_text.pad_to_size(MAGIC + text.encode(), SIZE, "its size")

    @property
    def nchan(self):
        return self._count("NCHAN")

    @nchan.setter
    def nchan(self, count):
        self["NCHAN"] = count

    @property
    def samples_per_frame(self):
        return self.payload_nbytes // self.nchan

    @property
    def _rate(self):
        return self._value("RATE")

    @property
    def _instant(self):
        return self._value("START", read=times.to_instant)

    def _set_rate(self, hertz):
        self["RATE"] = header_text.format_decimal(hertz)

    def _set_time(self, instant):
        self["START"] = times.isot(instant)


class KeywordFrame(core.Frame):
    header_class = KeywordHeader
    _runs_to_the_end = True


def layout(header, coding):
    return core.Layout(header, coding, header._rate, {"chan": np.arange(header.nchan)})


class KeywordParser(core.BlockParser):
    name = "keys"
    axes = ("chan",)
    frame_class = KeywordFrame

    def detect(self, source, reach):
        return float(source.read(0, len(MAGIC)) == MAGIC)

    def blocks_in(self, file):
        header = KeywordHeader.fromfile(core.Cursor(file))
        nsample, setup = header.samples_per_frame, (header.nchan, header._rate)
        end = SIZE + nsample * header.nchan
        yield core.Block(header, 0, SIZE, end, header._instant, header._rate, nsample, setup)

    def describe(self, block):
        return layout(block.header, self.coding(block.header))


class KeywordReader(core.StreamReader):
    parser_class = KeywordParser


class KeywordWriter(core.BlockWriter):
    frame_class = KeywordFrame

    def describe(self, wishes):
        wishes.fixed(bps=8, complex_data=False)
        nchan, rate, start = len(wishes.flat_channels(1)), wishes.rate(), wishes.time()
        header = wishes.new_header(nchan=nchan, sample_rate=rate, time=start)
        return layout(header, wishes.coding(header)), header._instant

    def _header_at(self, sample, nbytes):
        header = self.header0.copy()
        header.time = self._instant(sample)
        return header


FORMAT = core.Format(KeywordReader, KeywordWriter)
