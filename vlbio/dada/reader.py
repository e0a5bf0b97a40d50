"""DADA as a stream of samples."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from .._families import bands
from .._families.telescopes import find_telescope
from ..core import (
    Block,
    BlockParser,
    Coding,
    Cursor,
    FormatError,
    Layout,
    Note,
    Source,
    StreamReader,
)
from ..core.model.contradictions import contradiction
from .dialects import ALWAYS_IN_HEAPS, ORDERS
from .frame import DADAFrame
from .header import COUNTING_KEYS, ENCODING_KEY, USUAL_NBYTES, DADAHeader, looks_like_dada

_SETUP = ("NBIT", "NDIM", "NPOL", "NCHAN", "FREQ", "BW", "INSTRUMENT", "TELESCOPE", "ORDER")
_LAYOUT_KEYS = (ENCODING_KEY, "UDP_NCHAN", "UDP_NSAMP")
_SCALES = ("DAT_SCL_0_0", "DAT_SCL_0_1", "DAT_OFF_0_0", "DAT_OFF_0_1")
_PRODUCTS = {
    "INTENSITY": ("I",),
    "PPQQ": ("XX", "YY"),
    "STOKES": ("I", "Q", "U", "V"),
    "COHERENCE": ("XX", "YY", "CR", "CI"),
}
"""By DSPSR's STATE, for samples that are powers."""
_BESIDE_SCORE = 0.25  # any format that explains the bytes themselves goes first
_LONGEST_BESIDE = 1 << 20


@lru_cache(maxsize=1)
def _byte_clock(block: Block) -> tuple[Fraction, Fraction | None]:
    """The time of OBS_OFFSET 0, and the bytes in a second unless FILE_SIZE leaves room for more."""
    header = block.header
    is_all_data = header.get("FILE_SIZE", 0) in (0, header.payload_nbytes)
    return header._beginning, header._sample_nbytes * block.rate if is_all_data else None


def _header_beside(file: Source) -> bytes | None:
    """The header in ``NAME.EXT.hdr`` or ``NAME.hdr``, if there is one."""
    for stem in file.name, os.path.splitext(file.name)[0]:
        try:
            with open(stem + ".hdr", "rb") as beside:
                raw = beside.read(_LONGEST_BESIDE)
        except (OSError, ValueError):
            continue
        if looks_like_dada(raw):
            return raw
    return None


def _describes_vdif(raw: bytes) -> bool:
    """Whether a header is one of those by which DSPSR is told about a VDIF file."""
    return DADAHeader(raw)._instrument == "VDIF"


def _decode_alike(one: Coding, other: Coding) -> bool:
    """Whether two codings of a header make the same samples of the same bytes."""
    is_placed_alike = np.array_equal(one.packing.positions, other.packing.positions)
    return is_placed_alike and one.levels == other.levels


@dataclass(kw_only=True, eq=False)
class DADAParser(BlockParser):
    """The meaning of DADA files."""

    name = "dada"
    axes = ("pol", "chan")
    frame_class = DADAFrame
    _size_key = "FILE_SIZE"

    order: str | None = None

    _find_telescope = staticmethod(find_telescope)

    def detect(self, source: Source, reach: int) -> float:
        if looks_like_dada(source.read(0, USUAL_NBYTES)):
            return 1
        beside = _header_beside(source.parts[0])
        if beside is None or _describes_vdif(beside):
            return 0
        return _BESIDE_SCORE

    def blocks_in(self, file: Source) -> Iterator[Block]:
        options = self.given_options(DADAFrame._header_options)
        head = file.read(0, USUAL_NBYTES)
        if file.name.endswith(".hdr") and file.size <= USUAL_NBYTES and looks_like_dada(head):
            what = "a VDIF file" if _describes_vdif(head) else "a file"
            raise FormatError(f"this is only the header of {what} beside it; open that instead")
        if not looks_like_dada(head) and (raw := _header_beside(file)):
            if _describes_vdif(raw):
                raise FormatError(
                    "the header beside this file has INSTRUMENT VDIF; open it as that"
                )
            header = DADAHeader(raw)
            header._nbytes_found = file.size
            header.update(**options)
            header._stored = raw
            yield self._block(header, 0, 0)
            return
        cursor = Cursor(file)
        while (begin := cursor.tell()) < file.size:
            if begin and not looks_like_dada(file.read(begin, USUAL_NBYTES)):
                return
            header = DADAHeader.fromfile(cursor, **options)
            yield self._block(header, begin, cursor.tell())
            cursor.seek(header.payload_nbytes, os.SEEK_CUR)

    def _block(self, header: DADAHeader, begin: int, offset: int) -> Block:
        coding = self.coding(header)
        setup = header._rate, *(header.get(key) for key in _SETUP + _LAYOUT_KEYS + _SCALES)
        overlap = int(header._count("OBS_OVERLAP", 0, 0) / header._sample_nbytes)
        stated = header.get("FILE_SIZE")
        stated = int(stated / header._sample_nbytes) if isinstance(stated, int) else 0
        nsample, end = coding.nsample, offset + coding.packing.nbytes(coding.nsample)
        block = Block(header, begin, offset, end, header._instant, header._rate, nsample, setup)
        block.overlap = min(overlap, max(nsample - 1, 0))
        # Some writers count the overlap in FILE_SIZE, and others add it.
        block.stated_nsample = stated + overlap * (nsample > stated) if stated > 0 else None
        return block

    def start_of_sibling(self, block: Block, changes: dict[str, bytes]) -> Fraction | None:
        offset = changes.get("OBS_OFFSET", b"")
        if changes.keys() - COUNTING_KEYS or not offset.isdigit() or len(offset) > 18:
            return None
        origin, byte_rate = _byte_clock(block)
        return origin + int(offset) / byte_rate if byte_rate else None

    def _stated(self, header: DADAHeader, option: str) -> Any:
        if option == "encoding":
            return self._stated_encoding(header)
        if option == "order":
            return self._stated_order(header)
        return super()._stated(header, option)

    def _stated_encoding(self, header: DADAHeader) -> str | None:
        """The encoding that a key or the instrument gives, unless the caller's reads the same."""
        dialect = header._known_dialect()
        stated = header._encoding(None) or (dialect and dialect.encoding)
        if header["NBIT"] == -32:
            stated = "float"
        if stated is None and dialect and header._encoding(self.encoding) == "dspsr":
            stated = "another order"  # that encoding stands for an order too
        if stated is None or _decode_alike(header.coding(), header.coding(encoding=self.encoding)):
            return None
        return stated

    def _stated_order(self, header: DADAHeader) -> str | None:
        """The order that ORDER or the instrument gives, unless the caller's reads the same."""
        dialect = header._known_dialect()
        if dialect is None:
            return None
        own = header.coding(self.levels, self.encoding)
        if _decode_alike(own, self.coding(header)):
            return None
        if dialect.heap > 1:
            return f"heaps of {dialect.heap} samples"
        return next(name for name, one in ORDERS.items() if one.order == dialect.order)

    def _contradictions(self, header: DADAHeader, known: dict[str, Any]) -> list[Note]:
        notes = super()._contradictions(header, known)
        if (
            self.order
            and header._instrument in ALWAYS_IN_HEAPS
            and header._dialect(self.order).heap > 1
        ):
            stated = f"the heaps of {header._instrument}"
            notes.append(contradiction("order", self.order, stated, advice="it is ignored"))
        return notes

    def describe(self, block: Block) -> Layout:
        header = block.header
        centre, width = header.get("FREQ"), header.get("BW")
        doubts = header._disagreements()
        if not (self.order or header._encoding(self.encoding) == "dspsr"):
            doubts.append(header._order_doubt())
        if header._dialect(self.order).packet_nchan and "WEIGHTS_KEY" in header:
            doubts.append("the scale of each packet is in the file of weights, and is not applied")
        state = header._word("STATE")
        products = _PRODUCTS.get(state, ())
        names = np.array(products)[:, None] if len(products) == header.npol else None
        # No telescope has voltages in four polarizations.
        is_stokes = header.npol == 4 and header.nchan > 1 and not (header.complex_data or state)
        return Layout(
            header,
            self.coding(header),
            block.rate,
            {"pol": np.arange(header.npol), "chan": np.arange(header.nchan)},
            polarization=names if products else bands.pol_names(header.get("BASIS"), header.npol),
            detected=bool(products) or is_stokes,
            notes=[Note(text) for text in doubts if text],
            **bands.channel_sky(centre, width, header.nchan, header.complex_data),
        )


class DADAStreamReader(StreamReader):
    """One or more DADA files as samples by (time, pol, chan), ordered by OBS_OFFSET.

    Parameters
    ----------
    name : path, file object, list, glob or URL
    pol, chan : int or sequence of int, optional
        Counted from 0.
    order : {"pol,chan", "chan,pol"}, optional
        How a sample is stored, slowest first: as baseband has it, or as DSPSR does.  By default
        INSTRUMENT and ORDER decide.
    encoding : {"twos_complement", "offset_binary", "float", "dspsr"}, optional
        Needed for depths other than 8 bits, unless the header tells.  The last stands for DSPSR's
        packing as well as its codes.
    **options
        As for `~vlbio.core.StreamReader`.
    """

    parser_class = DADAParser
