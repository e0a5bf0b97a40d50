"""LBA as a stream of samples."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from .._families.schedules import Scheduled
from ..core import (
    Block,
    BlockParser,
    Cursor,
    FormatError,
    Layout,
    Note,
    Source,
    StreamReader,
    header_text,
    times,
)
from .frame import LBAFrame
from .header import OLD_HEADER, USUAL_NBYTES, LBAHeader, parse_time

_TELLING_KEYS = {"HEADERVERSION", "NUMBITS", "ANTENNAID", "ENCODING", "BANDWIDTH"}
SKY = ("sideband", "frequency", "polarization")


@lru_cache(maxsize=1)
def _minute(text: str) -> int:
    return int(parse_time(text + "00"))


@dataclass(kw_only=True, eq=False)
class LBAParser(Scheduled, BlockParser):
    """The meaning of LBA files."""

    name = "lba"
    axes = ("chan",)
    frame_class = LBAFrame

    nchan: int | None = None
    bps: int | None = None
    bandwidth: Any = None
    mask_marker: bool = False

    @classmethod
    def numeric_fields(cls) -> set[str]:
        return super().numeric_fields() | {"doy", "hhmmss"}

    def detect(self, source: Source, reach: int) -> float:
        raw = source.read(0, USUAL_NBYTES)
        if OLD_HEADER.match(raw):
            is_binary = raw[16:80].translate(None, bytes(range(32, 127)) + b"\r\n\t")
            return 0.9 if is_binary or len(raw) == 16 else 0.1
        keys = {key for key, _ in header_text.keyword_lines(header_text.decode(raw))}
        return float("HEADERSIZE" in keys or len(keys & _TELLING_KEYS) >= 2)

    def blocks_in(self, file: Source) -> Iterator[Block]:
        if self.bandwidth is not None and self.sample_rate is not None:
            self.fixed_rate(2 * times.to_hertz(self.bandwidth, "bandwidth"))
        self._complete_by_vex(file)
        header = LBAHeader.fromfile(Cursor(file), **self.given_options(LBAFrame._header_options))
        coding, offset = self.coding(header), header.nbytes
        if offset > 16 and "HEADERSIZE" not in header and file.read(offset, 256) == bytes(256):
            raise FormatError(
                "the keyword HEADERSIZE is missing, and the header seems longer than 4096 bytes"
            )
        sky = (
            None if (value := getattr(header, key)) is None else tuple(np.asarray(value).tolist())
            for key in SKY
        )
        setup = header._rate, header.nchan, coding.levels, header.get("ANTENNAID"), *sky
        end = offset + coding.packing.nbytes(coding.nsample)
        yield Block(header, 0, offset, end, header._instant, header._rate, coding.nsample, setup)

    def _complete_by_vex(self, file: Source) -> None:
        """Take from a schedule what the old header, which has only the time, lacks."""
        if self.vex is None or not OLD_HEADER.match(raw := file.read(0, 16)):
            return
        start = parse_time(raw[:15].decode())
        if setup := self.setup_between(start, start):
            self.nchan, self.bps = self.nchan or len(setup.channels), self.bps or setup.bps
            if self.bandwidth is None and self.sample_rate is None:
                self.sample_rate = times.to_quantity(setup.sample_rate())
            if self.encoding is None and self.bps == 2:
                self.encoding = setup.encoding

    def start_of_sibling(self, block: Block, changes: dict[str, bytes]) -> Fraction | None:
        stated = block.header._text
        time = changes.get("TIME", b"").decode("latin-1") or stated["TIME"]
        offset = changes.get("TIMEOFFSET", b"").decode("latin-1") or stated.get("TIMEOFFSET")
        try:
            minute, second = _minute(time[:-2]), int(time[-2:])
            start = minute + second + (header_text.parse_fraction(offset) if offset else 0)
        except ValueError:
            return None
        return Fraction(start) if 0 <= second < 60 and all(changes.values()) else None

    def _stated(self, header: LBAHeader, option: str) -> Any:
        if option == "encoding":
            stated = header.get("ENCODING")
            if header.bps != 2 or stated not in ("AT", "VLBA"):
                return None
            # At 64 MHz the recorder writes AT whatever the header says, and a warning asks.
            return None if header._run == 4 and stated != "AT" else stated
        if option == "bps" and self.bps == 10 and header._as_stored().get("NUMBITS") == 16:
            return None  # the recorder labels 10-bit data so
        if option == "sample_rate" and self.bandwidth is not None:
            return None  # the two say the same, and one note is enough
        if option in ("sample_rate", "bandwidth") and _is_rounded(header):
            return None
        return super()._stated(header, option)

    def describe(self, block: Block) -> Layout:
        header = block.header
        layout = Layout(header, self.coding(header), block.rate, {"chan": np.arange(header.nchan)})
        layout.frequency = header.frequency
        layout.sideband = header.sideband
        layout.polarization = header.polarization
        if self.mask_marker:
            layout.blank = round(block.rate), header._run
        stated, is_given = header.get("ENCODING", "AT"), self.given_options(("encoding", "levels"))
        if header._run == 4 and stated != "AT" and not is_given:
            text = f"the header says ENCODING {stated[:20]}, but 64 MHz data are recorded as AT"
            text += " whatever it says, so they are decoded as AT; encoding= overrides that"
            layout.notes.append(Note(text))
        if header.nbytes > 16 and "HEADERSIZE" not in header:
            layout.notes.append(Note("the keyword HEADERSIZE is missing; assuming 4096"))
        stop = block.start + block.nsample / block.rate
        setup = self.setup_between(block.start, stop, station_in_header=header.get("ANTENNAID"))
        return self.labelled(layout, setup)


def _is_rounded(header: LBAHeader) -> bool:
    """Whether the file has the caller's narrow bandwidth, to the recorder's one decimal."""
    megahertz = header["BANDWIDTH"]
    return bool(megahertz < 1 and float(f"{megahertz:.1f}") == header._as_stored()["BANDWIDTH"])


class LBAStreamReader(StreamReader):
    """One or more LBA files as samples by (time, channel), ordered by their times.

    Parameters
    ----------
    name : path, file object, list, glob or URL
    chan : int or sequence of int, optional
    encoding : str, optional
        ``"AT"`` or ``"VLBA"`` for 2 bits; else ``"twos_complement"`` or ``"offset_binary"``.
    nchan, bps : int, optional
    sample_rate or bandwidth : `~astropy.units.Quantity`, optional
        These override the header; with the old 16-byte header they are needed.
    mask_marker : bool
        Mask the samples that the recorder overwrites at the start of each second.
    **options
        As for `~vlbio.core.StreamReader`.
    """

    parser_class = LBAParser
