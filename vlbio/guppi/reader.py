"""GUPPI as a stream of samples."""

import math
import operator
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from .._families import bands
from .._families.telescopes import find_telescope
from ..core import (
    Block,
    ChainedParser,
    Coding,
    Cursor,
    FormatError,
    Layout,
    Note,
    Source,
    StreamReader,
)
from ..core.model.layout import Stream
from .frame import GUPPIFrame
from .header import CARD, ENCODING_KEY, PADDING, GUPPIHeader
from .packets import settle_packets, stated_by_steps

_SETUP = ("BLOCSIZE", "OBSNCHAN", "NPOL", "NBITS", "OVERLAP", "PKTFMT", "OBSFREQ", "OBSBW")
_LAYOUT_KEYS = ("CHANMAJ", "DATATYPE", ENCODING_KEY)
_MONITORING_KEYS = {
    *("PKTIDX", "NPKT", "NDROP", "DROPAVG", "DROPTOT", "DROPBLK", "NETBUFST", "DISKSTAT"),
    *("NETSTAT", "NULLSTAT", "DAQPULSE", "DAQSTATE", "CURBLOCK", "PHYSGBPS", "PHYSPKPS"),
    *("RA", "DEC", "RA_STR", "DEC_STR", "AZ", "ZA", "EL", "LST", "BMAJ", "BMIN"),
}
"""Those that change from block to block, and of which only the first bears on the samples."""
_FIRST_HEADER_NBYTES = 1 << 14


@lru_cache(maxsize=1)
def _packet_clock(block: Block, encoding: str | None) -> tuple[Fraction, Fraction]:
    """The time of PKTIDX 0, and that of a packet; 0 if the header does not tell."""
    seconds = block.header._stated_packet(encoding) / block.rate
    return block.start - block.header["PKTIDX"] * seconds, seconds


@dataclass(kw_only=True, eq=False)
class GUPPIParser(ChainedParser):
    """The meaning of GUPPI blocks."""

    name = "guppi"
    axes = ("pol", "chan")
    frame_class = GUPPIFrame
    mark, alignment, card_nbytes = b"BLOCSIZE=", PADDING, 80

    npol: int | None = None
    complex_data: bool | None = None
    antenna: int | None = None
    samples_per_packet: float | None = None
    start_time: Any = None

    _find_telescope = staticmethod(find_telescope)
    _by_steps = None
    """What the steps of PKTIDX show of the options, if the caller has given such a one."""

    def header_with_mark(self, source: Source, mark: int, earliest: int) -> int:
        while mark - 80 >= earliest and CARD.fullmatch(source.read(mark - 80, 80)):
            mark -= 80
        return mark

    def is_own(self, header: GUPPIHeader) -> bool:
        return "PKTIDX" in header

    def may_begin_header(self, raw: bytes) -> bool:
        return bool(re.match(rb"[\w~-]+ *(=|$)", raw[:9]))

    def is_padded(self, header: GUPPIHeader) -> bool:
        return bool(header.get("DIRECTIO"))

    def broken_start(self, source: Source) -> FormatError | None:
        raw = source.read(0, _FIRST_HEADER_NBYTES)
        if not (re.match(rb"[\w~-]+ *=", raw) and b"BLOCSIZE" in raw and b"PKTIDX" in raw):
            return None
        try:
            GUPPIHeader.fromfile(Cursor(source))
        except FormatError as error:
            return error
        except EOFError:
            pass
        return None

    def implied_by(self, headers: list[Any], notes: list[Note]) -> dict[str, Any]:
        if self.npol is not None or self.samples_per_packet is not None:
            self._by_steps = stated_by_steps(headers, self.encoding)
        return settle_packets(headers, self.encoding, notes)

    def _stated(self, header: GUPPIHeader, option: str) -> Any:
        stored = header._as_stored()
        if option == "encoding":
            implied = "rawspec" if stored._is_from_hpguppi else None
            return (stored._encoding() or implied) if stored.bps < 8 else None
        if option == "npol" and (stored._doubts_npol or stored.complex_data != header.complex_data):
            return None  # what NPOL counts depends on the kind of sample
        if option == "complex_data" and stored._doubts_complex:
            return None
        if option == "samples_per_packet" and not stored._states_its_packets:
            return None  # PKTSIZE alone is often wrong
        return super()._stated(header, option)

    def _completed(self, stream: Stream) -> Stream:
        stream.layout._stated |= self._by_steps or {}
        return super()._completed(stream)

    def block_of(self, header: GUPPIHeader, begin: int) -> Block:
        nsample, rate = header.samples_per_frame, header._rate
        if header.overlap >= nsample:
            raise FormatError(f"OVERLAP {header.overlap} leaves nothing of {nsample} samples")
        header._stated_packet(self.encoding)  # a garbled one must cost only this block
        setup = rate, "STT_OFFS" in header, *(header.get(key) for key in _SETUP + _LAYOUT_KEYS)
        place = begin, begin + header.nbytes, begin + header.frame_nbytes
        start = header._instant_by(self.encoding)
        return Block(header, *place, start, rate, nsample, setup, header.overlap)

    def may_differ(self, key: str) -> bool:
        return key in _MONITORING_KEYS

    def start_of_sibling(self, block: Block, changes: dict[str, bytes]) -> Fraction | None:
        count, (origin, seconds) = changes.get("PKTIDX", b""), _packet_clock(block, self.encoding)
        return (
            origin + seconds * int(count)
            if seconds and count.isdigit() and len(count) <= 18
            else None
        )

    def coding(self, header: Any) -> Coding:
        coding: Coding = super().coding(header)
        if self.antenna is None:
            return coding
        (npol, nchan), packing = coding.sample_shape, coding.packing
        nantenna = _nantenna(header)
        if operator.index(self.antenna) not in range(nantenna):
            raise ValueError(
                f"there is no antenna {self.antenna}; the file has {nantenna}, numbered from 0"
            )
        values = np.arange(packing.nvalue).reshape(npol, nantenna, -1)[:, self.antenna].ravel()
        strands = None if packing.strands is None else packing.strands[values]
        packing = replace(packing, positions=packing.positions[:, values], strands=strands)
        return replace(coding, packing=packing, sample_shape=(npol, nchan // nantenna))

    def describe(self, block: Block) -> Layout:
        header = block.header
        coding, nchan = self.coding(header), header.nchan // _nantenna(header)
        sky = bands.channel_sky(
            header.get("OBSFREQ"), header.get("OBSBW"), nchan, coding.complex_data
        )
        if sky:
            sky["frequency"] = np.resize(sky["frequency"], coding.sample_shape[1])
        return Layout(
            header,
            coding,
            block.rate,
            {"pol": np.arange(header.npol), "chan": np.arange(coding.sample_shape[1])},
            polarization=bands.pol_names(header.get("FD_POLN"), header.npol),
            notes=[Note(text) for text in self._doubts(header)],
            stops=self.stops_in(block),
            **sky,
        )

    def _doubts(self, header: GUPPIHeader) -> Iterator[str]:
        if header._doubts_npol:
            yield (
                "NPOL 2 is read as one complex polarization, as in baseband, but to DSPSR and "
                "rawspec it is two; npol=1 or npol=2 settles it"
            )
        if header._doubts_complex:
            yield (
                "a single channel is read as real, as in baseband and DSPSR, but to rawspec it is "
                "complex; complex_data= settles it"
            )
        packet = header._stated_packet(self.encoding)
        nsample = header.samples_per_frame - header.overlap
        is_uneven = packet and nsample % packet and not header._given_packet
        if is_uneven and header._elapsed_by(self.encoding):
            yield (
                "a block is no whole number of packets, so the time that PKTIDX gives is in doubt; "
                "samples_per_packet= settles it"
            )


def _nantenna(header: GUPPIHeader) -> int:
    return math.gcd(header._count("NANTS", 1), header.nchan)


class GUPPIStreamReader(StreamReader):
    """One or more GUPPI files as samples by (time, pol, chan); overlap is delivered once.

    Parameters
    ----------
    name : path, file object, list, glob or URL
    pol, chan : int or sequence of int, optional
        Counted from 0.
    antenna : int, optional
        In an array's file, read only the channels of this antenna, counted from 0.
    npol : int, optional
    complex_data : bool, optional
        Settle what NPOL 2 and a single channel mean, where the header does not.
    samples_per_packet : float, optional
        The samples that a step of PKTIDX stands for, where the file does not settle that.
    start_time : `~astropy.time.Time`, optional
        The start of the scan, for a header without a date.
    encoding : {"rawspec", "dspsr", "interleaved"}, optional
        Needed for 2 and 4 bits, except from arrays, setigen and vlbio.  The last has DSPSR's codes,
        but real polarizations that alternate within a byte, as earlier releases wrote them.
    **options
        As for `~vlbio.core.StreamReader`.
    """

    parser_class = GUPPIParser
