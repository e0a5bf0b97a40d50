"""GUPPI as a stream of samples."""

import bisect
import contextlib
import itertools
import math
import operator
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core import (
    Block,
    BlockParser,
    Coding,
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
from .header import GUPPIHeader
from .packets import NHEADER, settle_packets
from .walk import Found, Walker, padded

_SETUP = ("BLOCSIZE", "OBSNCHAN", "NPOL", "NBITS", "OVERLAP", "PKTFMT", "OBSFREQ", "OBSBW")
_LAYOUT_KEYS = ("CHANMAJ", "DATATYPE")
_FIRST_HEADER_NBYTES = 1 << 14


@dataclass(kw_only=True, eq=False)
class GUPPIParser(BlockParser):
    """The meaning of GUPPI blocks."""

    name = "guppi"
    axes = ("pol", "chan")
    frame_class = GUPPIFrame
    in_time_order = True

    npol: int | None = None
    complex_data: bool | None = None
    antenna: int | None = None
    samples_per_packet: float | None = None
    start_time: Any = None

    def __post_init__(self) -> None:
        self._cut: Block | None = None
        """The last block, if the recording ends within it."""
        self._implied: dict[str, Any] = {}
        """The options that the first few headers together imply."""

    def _given(self, names: tuple[str, ...]) -> dict[str, Any]:
        implied = {key: value for key, value in self._implied.items() if key in names}
        return implied | super()._given(names)

    def _walker(self, source: Source) -> Walker:
        return Walker(source, self._given(GUPPIFrame._header_options))

    def detect(self, source: Source, reach: int) -> float:
        walker = self._walker(source)
        found = walker.search(0, reach)
        if found is None or "PKTIDX" not in found.header:
            return 0.1 * (self._broken_start(source) is not None)
        # VLA files have such cards too, but once, and then VDIF frames.
        return 1 if found.end == source.size or walker.at(found.end) else 0.3

    @staticmethod
    def _broken_start(source: Source) -> FormatError | None:
        """Why a recording that begins with the cards of a header has none there."""
        raw = source.read(0, _FIRST_HEADER_NBYTES)
        if not (re.match(rb"[\w~-]+ *=", raw) and b"BLOCSIZE" in raw and b"PKTIDX" in raw):
            return None
        try:
            GUPPIHeader.fromfile(Cursor(source))
        except FormatError as error:
            return error._at(*source.place(0))
        except EOFError:
            pass
        return None

    def _block(self, found: Found) -> Block:
        header = found.header
        if header.overlap >= header.samples_per_frame:
            raise FormatError(
                f"OVERLAP {header.overlap} leaves nothing of {header.samples_per_frame} samples"
            )
        setup = (
            header._rate,
            "STT_OFFS" in header,
            *(header.get(key) for key in _SETUP + _LAYOUT_KEYS),
        )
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

    def _walk(self, source: Source, notes: list[Note]) -> list[Block]:
        """The blocks that are whole, and what there is of the last."""
        blocks: list[Block] = []
        errors = [error] if (error := self._broken_start(source)) else []
        notes += [Note(f"skipped the first block: {error.reason}", damage=True) for error in errors]
        firsts = [found for found, _ in itertools.islice(self._walker(source).walk(0), NHEADER)]
        with contextlib.suppress(FormatError):  # such a header is reported when its block is made
            headers = [found.header for found in firsts]
            self._implied = settle_packets(headers, self.encoding, notes) if headers else {}
        walker, last = self._walker(source), None
        for found, is_whole in walker.walk(firsts[0].begin) if firsts else ():
            try:
                block = found.sibling or self._block(found)
            except FormatError as error:
                errors.append(error._at(*source.place(found.begin)))
                continue
            last = None if is_whole else block
            blocks += [block] * is_whole
            if found.sibling is None and (nsample := found.header._stated_packet(self.encoding)):
                walker.expect_more_like(block, nsample)
        if last is not None and last.end > source.size:
            blocks += self._rest_of(last, source, blocks, notes)
        if last is not None and not blocks:
            text = f"expected a block of {last.end - last.offset} bytes after the header"
            errors.append(FormatError(f"{text}; it is cut short", *source.place(last.begin)))
        if errors and not blocks:
            raise errors[0]
        return blocks

    def _rest_of(
        self, block: Block, source: Source, before: list[Block], notes: list[Note]
    ) -> list[Block]:
        """What exists of a block with which the recording ends, if anything."""
        nbytes = source.size - block.offset
        nsample = int(self._nsample_in(block.header, nbytes).max())
        is_latest = all(other.start < block.start for other in before)
        in_one_file = _is_in_one_file(source, block.begin, source.size)
        if nsample <= block.overlap * bool(before) or not (is_latest and in_one_file):
            return []
        text = f"the recording ends {nbytes} bytes into a block of {block.end - block.offset}"
        notes.append(Note(f"{text}; what that lacks of its channels is masked"))
        self._cut = replace(block, end=source.size, nsample=nsample)
        return [self._cut]

    def _nsample_in(self, header: GUPPIHeader, nbytes: int) -> np.ndarray:
        """For each value of a sample, how many samples have it in the first bytes of a block."""
        coding = self.coding(header)
        packing = coding.packing
        strands = np.zeros(packing.nvalue, int) if packing.strands is None else packing.strands
        left = np.maximum(nbytes - strands[:: 1 + coding.complex_data] * packing.strand_nbytes, 0)
        return np.minimum(left // packing.block_nbytes * packing.block_nsample, coding.nsample)

    def blocks(self, source: Source, junk: Junk, notes: list[Note]) -> list[Block]:
        self._cut = None
        blocks = self._walk(source, notes)
        starts = {block.begin: block.start for block in blocks}

        def is_spliced(block: Block) -> bool:
            """One that spans two files, with perhaps one missing between, needs its successor."""
            if _is_in_one_file(source, block.begin, block.end):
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
                is_cut = begin - end < blocks[0].end - blocks[0].begin if blocks else False
                if before is not None:
                    is_header = re.match(rb"[\w~-]+ *(=|$)", source.read(end, 9))
                    is_cut &= begin == source.size and bool(is_header)
                junk.add(source, end, begin, "no whole block", is_cut)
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
            stops=self._stops(block),
            **sky,
        )

    def _stops(self, first: Block) -> np.ndarray | None:
        """Where each value ends, if the segment that begins with a block ends with a cut one."""
        if (cut := self._cut) is None or cut.setup != first.setup:
            return None
        counts = self._nsample_in(cut.header, cut.end - cut.offset)
        shared = cut.overlap * (cut.begin != first.begin)  # those come from the block before
        return round((cut.start - first.start) * first.rate) + np.maximum(counts, shared)

    def _doubts(self, header: GUPPIHeader) -> Iterator[str]:
        if header._doubts_npol:
            yield (
                "NPOL 2 is read as one complex polarization, as in baseband, but to DSPSR and "
                "rawspec it is two; npol=1 or npol=2 settles it"
            )
        if "NDIM" not in header and header._implies_complex is None:
            yield (
                "a single channel is read as real, as in baseband and DSPSR, but to rawspec it is "
                "complex; complex_data= settles it"
            )
        packet = header._stated_packet(self.encoding)
        nsample = header.samples_per_frame - header.overlap
        if (
            packet
            and nsample % packet
            and not header._given_packet
            and header._elapsed(self.encoding)
        ):
            yield (
                "a block is no whole number of packets, so the time that PKTIDX gives is in doubt; "
                "samples_per_packet= settles it"
            )


def _is_in_one_file(source: Source, begin: int, end: int) -> bool:
    return bisect.bisect(source.seams, begin) == bisect.bisect_left(source.seams, end)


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
    encoding : {"rawspec", "dspsr"}, optional
        Needed for 2 and 4 bits, except from arrays and setigen.
    **options
        As for `~vlbio.core.StreamReader`.
    """

    parser_class = GUPPIParser
