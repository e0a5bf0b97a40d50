"""GUPPI as a stream of samples."""

import bisect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core import (
    Block,
    BlockParser,
    FormatError,
    Junk,
    Layout,
    Note,
    Source,
    StreamReader,
    bands,
)
from .frame import GUPPIFrame
from .walk import Found, Walker, padded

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

    def _walker(self, source: Source) -> Walker:
        return Walker(source, self._given(GUPPIFrame._header_options))

    def detect(self, source: Source, reach: int) -> float:
        walker = self._walker(source)
        found = walker.search(0, reach)
        if found is None or "PKTIDX" not in found.header:
            return 0
        # VLA files have such cards too, but once, and then VDIF frames.
        return 1 if found.end == source.size or walker.at(found.end) else 0.3

    def _block(self, found: Found) -> Block:
        header = found.header
        if header.overlap >= header.samples_per_frame:
            raise FormatError(
                f"OVERLAP {header.overlap} leaves nothing of {header.samples_per_frame} samples"
            )
        setup = header._rate, "STT_OFFS" in header, *(header.get(key) for key in _SETUP)
        return Block(
            header,
            found.begin,
            found.begin + header.nbytes,
            found.end,
            header._instant(self.encoding),
            header._rate,
            header.samples_per_frame,
            setup,
            header.overlap,
        )

    def _whole_blocks(self, source: Source) -> list[Block]:
        blocks: list[Block] = []
        errors: list[FormatError] = []
        walker = self._walker(source)
        for found, is_whole in walker.walk(0):
            try:
                block = found.sibling or self._block(found)
                if not is_whole:
                    raise FormatError(
                        f"expected a block of {found.header.payload_nbytes} bytes after the "
                        "header; it is cut short"
                    )
            except FormatError as error:
                errors.append(error._at(*source.place(found.begin)))
                continue
            blocks.append(block)
            if found.sibling is None:
                walker.expect_more_like(block, found.header._packet_nsample(self.encoding))
        if errors and not blocks:
            raise errors[0]
        return blocks

    def blocks(self, source: Source, junk: Junk, notes: list[Note]) -> list[Block]:
        blocks = self._whole_blocks(source)
        starts = {block.begin: block.start for block in blocks}

        def is_spliced(block: Block) -> bool:
            """One that spans two files, with perhaps one missing between, needs its successor."""
            seams = source.seams
            if bisect.bisect(seams, block.begin) == bisect.bisect_left(seams, block.end):
                return False
            stop = block.start + (block.nsample - block.overlap) / block.rate
            return block.end != source.size and starts.get(block.end) != stop

        blocks = [block for block in blocks if not is_spliced(block)]
        begins = [*(block.begin for block in blocks), source.size]
        for before, begin in zip([None, *blocks], begins, strict=True):
            end = 0 if before is None else before.end
            if begin > end and not (
                before and before.header.get("DIRECTIO") and begin == padded(end)
            ):
                junk.add(source, end, begin, "no whole block")
        return blocks

    def frame_finder(self, source: Source) -> Callable[[int], tuple[int, bool, dict[str, Any]]]:
        def find(position: int) -> tuple[int, bool, dict[str, Any]]:
            first = None
            for found, is_whole in self._walker(source).walk(position):
                first = found.begin if first is None or is_whole else first
                if is_whole:
                    break
            offset = source.size if first is None else first
            return offset, offset > padded(position), self._given(GUPPIFrame._header_options)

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
