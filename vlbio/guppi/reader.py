"""GUPPI as a stream of samples."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core import (
    Block,
    BlockParser,
    Cursor,
    FormatError,
    Junk,
    Layout,
    Note,
    Source,
    StreamReader,
    bands,
)
from .frame import GUPPIFrame
from .header import CARD, GUPPIHeader

_MARK = b"BLOCSIZE="
_SEARCH_NBYTES = 1 << 20
_LONGEST_SEARCH = 256 << 20  # for a first header; a file can begin within a block of 128 MB
_SETUP = ("BLOCSIZE", "OBSNCHAN", "NPOL", "NBITS", "OVERLAP", "PKTFMT", "OBSFREQ", "OBSBW")


@dataclass(kw_only=True, eq=False)
class GUPPIParser(BlockParser):
    """The meaning of GUPPI blocks."""

    name = "guppi"
    axes = ("pol", "chan")
    frame_class = GUPPIFrame
    in_time_order = True

    npol: int | None = None
    complex_data: bool | None = None

    def _header(self, source: Source, offset: int) -> GUPPIHeader | None:
        try:
            return GUPPIHeader.fromfile(
                Cursor(source, offset), **self._given(GUPPIFrame._header_options)
            )
        except (FormatError, EOFError):
            return None

    def _next_header(self, source: Source, begin: int, end: int) -> tuple[int, GUPPIHeader] | None:
        """The first header that starts from ``begin`` on, with its BLOCSIZE card before ``end``."""
        if (header := self._header(source, begin)) is not None:
            return begin, header
        at, tries = begin, 0
        while at < min(end, source.size) and tries < 64:
            block = source.read(at, min(_SEARCH_NBYTES, end - at) + len(_MARK))
            if (found := block.find(_MARK)) < 0:
                at += _SEARCH_NBYTES
                continue
            start = at + found
            while start - 80 >= max(begin, at + found - _SEARCH_NBYTES // 4) and CARD.fullmatch(
                source.read(start - 80, 80)
            ):
                start -= 80
            if (header := self._header(source, start)) is not None:
                return start, header
            at, tries = at + found + 1, tries + 1
        return None

    def detect(self, source: Source, reach: int) -> float:
        found = self._next_header(source, 0, reach)
        if found is None or "PKTIDX" not in found[1]:
            return 0
        # VLA files have such cards too, but once, and then VDIF frames.
        end = found[0] + found[1].frame_nbytes
        return 1 if end == source.size or (end < source.size and self._header(source, end)) else 0.3

    def _walk(self, source: Source, position: int = 0) -> Iterator[tuple[int, GUPPIHeader, bool]]:
        """Yield each header with its offset, and whether all its data follow."""
        found = self._next_header(source, position, position + _LONGEST_SEARCH)
        while found is not None:
            begin, header = found
            end = begin + header.frame_nbytes
            places = [at for at in (end, end + -end % 512) if at < source.size]
            found = next(
                ((at, after) for at in places if (after := self._header(source, at)) is not None),
                None,
            )
            if found is None and end != source.size:
                found = self._next_header(source, begin + header.nbytes, source.size)
            yield begin, header, end <= (source.size if found is None else found[0])

    def blocks(self, source: Source, junk: Junk, notes: list[Note]) -> list[Block]:
        blocks: list[Block] = []
        errors: list[FormatError] = []
        for begin, header, is_whole in self._walk(source):
            try:
                if header.overlap >= header.samples_per_frame:
                    raise FormatError(
                        f"OVERLAP {header.overlap} leaves nothing of {header.samples_per_frame} "
                        "samples"
                    )
                setup = header._rate, "STT_OFFS" in header, *(header.get(key) for key in _SETUP)
                offset, end = begin + header.nbytes, begin + header.frame_nbytes
                block = Block(
                    header,
                    begin,
                    offset,
                    end,
                    header._instant(self.encoding),
                    header._rate,
                    header.samples_per_frame,
                    setup,
                    header.overlap,
                )
                if not is_whole:
                    raise FormatError(
                        f"expected a block of {header.payload_nbytes} bytes after the header; it "
                        "is cut short"
                    )
            except FormatError as error:
                errors.append(error._at(*source.place(begin)))
            else:
                blocks.append(block)
        if errors and not blocks:
            raise errors[0]
        # A block that spans two files, with perhaps one missing between them, needs its successor.
        starts = {block.begin: block.start for block in blocks}
        blocks = [
            b
            for b in blocks
            if not any(b.begin < seam < b.end for seam in source.seams)
            or b.end == source.size
            or starts.get(b.end) == b.start + (b.nsample - b.overlap) / b.rate
        ]
        for before, begin in zip(
            [None, *blocks], [*(b.begin for b in blocks), source.size], strict=True
        ):
            end = 0 if before is None else before.end
            if begin > end and not (
                before and before.header.get("DIRECTIO") and begin == end + -end % 512
            ):
                junk.add(source, end, begin, "no whole block")
        return blocks

    def frame_finder(self, source: Source) -> Callable[[int], tuple[int, bool, dict[str, Any]]]:
        def find(position: int) -> tuple[int, bool, dict[str, Any]]:
            first = None
            for begin, _, is_whole in self._walk(source, position):
                first = begin if first is None or is_whole else first
                if is_whole:
                    break
            offset = source.size if first is None else first
            return (
                offset,
                offset > position + -position % 512,
                self._given(GUPPIFrame._header_options),
            )

        return find

    def describe(self, block: Block) -> Layout:
        header = block.header
        centre, width = header.get("OBSFREQ"), header.get("OBSBW")
        coding, nantenna = self.coding(header), math.gcd(header._count("NANTS", 1), header.nchan)
        sky = bands.channel_sky(centre, width, header.nchan // nantenna, header.complex_data)
        if sky:
            sky["frequency"] = np.tile(sky["frequency"], nantenna)
        coords = {"pol": np.arange(header.npol), "chan": np.arange(header.nchan)}
        return Layout(
            header,
            coding,
            block.rate,
            coords,
            polarization=bands.pol_names(header.get("FD_POLN"), header.npol),
            **sky,
        )


class GUPPIStreamReader(StreamReader):
    """One or more GUPPI files as samples by (time, pol, chan); overlap is delivered once.

    Parameters
    ----------
    name : path, file object, list, glob or URL
    pol, chan : int or sequence of int, optional
        Counted from 0.
    npol : int, optional
    complex_data : bool, optional
        Override baseband's reading of NPOL and OBSNCHAN, which is the default.
    encoding : {"rawspec", "dspsr"}, optional
        Needed for 2 and 4 bits.
    **options
        As for `~vlbio.core.StreamReader`.
    """

    parser_class = GUPPIParser
