"""Formats whose blocks follow each other in a file, and can be cut, lost or split over files."""

import bisect
import contextlib
import itertools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..errors import FormatError, Note, plural
from ..model.block import Block
from ..storage.source import Source
from .base import FindFrame, Junk
from .walk import ChainHooks, Walker

_COMPARED_NHEADER = 12  # at the start; enough to outvote some lost blocks
_LONE_SCORE = 0.3  # of a header that no other follows; it may be the preamble of another format
_BROKEN_SCORE = 0.1
_CARD_NBYTES = 80  # enough to see whether a header begins


class _Walked(NamedTuple):
    blocks: list[Block]
    cut_block: Block | None
    """The last, if it is not whole."""
    refused: list[FormatError]
    """Why some headers give no block."""


@dataclass(kw_only=True, eq=False)
class ChainedParser(ChainHooks):
    """The meaning of such a format's bytes.  The engine finds the headers, and skips the junk.

    A subclass sets ``name``, ``axes``, ``frame_class`` and `mark`, and defines `block_of` and
    `describe`.

    Parameters
    ----------
    sample_rate, levels, encoding, time_offset, frequency, sideband, polarization : optional
        The reader's options of these names.
    """

    in_time_order = True

    def __post_init__(self) -> None:
        self._cut: Block | None = None
        """The last block, if the recording ends within it."""
        self._implied: dict[str, Any] = {}

    def block_of(self, header: Any, begin: int) -> Block:
        """Return the block of a header.

        Parameters
        ----------
        header : header
        begin : int
            Its offset.

        Returns
        -------
        `Block`
        """
        raise NotImplementedError

    def implied_by(self, headers: list[Any], notes: list[Note]) -> dict[str, Any]:
        """Return the options with which to read all headers, that the first few show together.

        Parameters
        ----------
        headers : list
        notes : list of `Note`
            Any doubt is added to it.

        Returns
        -------
        dict
            The caller's options go before these.
        """
        return {}

    def is_own(self, header: Any) -> bool:
        """Return whether a header that was found is no other format's.

        Parameters
        ----------
        header : header

        Returns
        -------
        bool
        """
        return True

    def may_begin_header(self, raw: bytes) -> bool:
        """Return whether the last bytes of a recording can be the start of a header.

        Parameters
        ----------
        raw : bytes

        Returns
        -------
        bool
        """
        return True

    def is_padded(self, header: Any) -> bool:
        """Return whether padding, up to the `alignment`, may follow a header's block.

        Parameters
        ----------
        header : header

        Returns
        -------
        bool
        """
        return True

    def broken_start(self, source: Source) -> FormatError | None:
        """Return why a recording that seems to begin with a header has none there.

        Parameters
        ----------
        source : `Source`

        Returns
        -------
        `FormatError` or None
        """
        return None

    def given_options(self, names: tuple[str, ...]) -> dict[str, Any]:
        implied = {key: value for key, value in self._implied.items() if key in names}
        return implied | super().given_options(names)

    def detect(self, source: Source, reach: int) -> float:
        walker = Walker(self, source)
        found = walker.search(0, reach)
        if found is None or not self.is_own(found.header):
            return 0 if self.broken_start(source) is None else _BROKEN_SCORE
        if found.end == source.size or walker.at(found.end):
            return 1
        return _LONE_SCORE

    def blocks(self, source: Source, junk: Junk, notes: list[Note]) -> list[Block]:
        self._cut = None
        blocks = self._walk(source, notes)
        starts = {block.begin: block.start for block in blocks}

        def is_spliced(block: Block) -> bool:
            """One that spans two files, with perhaps one missing between, needs its successor."""
            if _is_in_one_file(source, block.begin, block.end):
                return False
            return block.end != source.size and starts.get(block.end) != block._next_start

        blocks = [block for block in blocks if not is_spliced(block)]
        self._add_junk(source, blocks, junk)
        return blocks

    def _add_junk(self, source: Source, blocks: list[Block], junk: Junk) -> None:
        """List the bytes before, between and after the blocks, but for padding."""
        reason = "no whole block"
        if not blocks:
            if source.size:
                junk.add(source, 0, source.size, reason, False)
            return

        # Less than a block at an end of the recording only shows that it was cut there.
        usual_nbytes = blocks[0].end - blocks[0].begin
        if blocks[0].begin > 0:
            junk.add(source, 0, blocks[0].begin, reason, blocks[0].begin < usual_nbytes)
        next_begins = [block.begin for block in blocks[1:]] + [source.size]
        for block, next_begin in zip(blocks, next_begins, strict=True):
            if next_begin <= block.end:
                continue
            if next_begin == self._padded(block.end) and self.is_padded(block.header):
                continue
            is_short_end = next_begin == source.size and next_begin - block.end < usual_nbytes
            is_cut = is_short_end and self.may_begin_header(source.read(block.end, _CARD_NBYTES))
            junk.add(source, block.end, next_begin, reason, is_cut)

    def _walk(self, source: Source, notes: list[Note]) -> list[Block]:
        """The blocks that are whole, and what there is of the last."""
        errors = []  # the first is raised if there is no block
        if error := self.broken_start(source):
            errors.append(error._at(*source.place(0)))
            notes.append(Note(f"skipped the first block: {errors[0].reason}", damage=True))

        walk = Walker(self, source).walk(0)
        firsts = [found for found, _ in itertools.islice(walk, _COMPARED_NHEADER)]
        self._learn_options([found.header for found in firsts], notes)
        walked = _Walked([], None, [])
        if firsts:
            walked = self._walk_from(source, firsts[0].begin)
        blocks, cut_block, refused = walked

        if refused:
            text = f"skipped {plural(len(refused), 'block')} with a bad header; the first is in"
            notes.append(Note(f"{text} {refused[0]}", damage=True))
            errors += refused
        if cut_block is not None:
            if cut_block.end > source.size:
                blocks += self._rest_of(cut_block, source, blocks, notes)
            nbytes = cut_block.end - cut_block.offset
            text = f"expected a block of {nbytes} bytes after the header; it is cut short"
            errors.append(FormatError(text, *source.place(cut_block.begin)))
        if errors and not blocks:
            raise errors[0]
        return blocks

    def _learn_options(self, headers: list[Any], notes: list[Note]) -> None:
        """Keep what the first few headers imply for all."""
        for nbad in range(len(headers)):
            with contextlib.suppress(FormatError):  # that header is reported when its block is made
                self._implied = self.implied_by(headers[nbad:], notes)
                return

    def _walk_from(self, source: Source, begin: int) -> _Walked:
        """Make a block of each header from an offset on."""
        blocks = []
        cut_block = None
        refused = []
        walker = Walker(self, source)
        for found, is_whole in walker.walk(begin):
            try:
                block = found.sibling or self.block_of(found.header, found.begin)
            except FormatError as error:
                refused.append(error._at(*source.place(found.begin)))
                continue
            if is_whole:
                blocks.append(block)
                cut_block = None
            else:
                cut_block = block  # of use only if the recording ends in it
            if found.sibling is None:
                walker.expect_more_like(block)
        return _Walked(blocks, cut_block, refused)

    def _rest_of(
        self, block: Block, source: Source, before: list[Block], notes: list[Note]
    ) -> list[Block]:
        """What exists of a block with which the recording ends, if anything."""
        nbytes = source.size - block.offset
        nsample = int(self._nsample_in(block.header, nbytes).max())
        is_latest = all(other.start < block.start for other in before)
        in_one_file = _is_in_one_file(source, block.begin, source.size)
        nshared = block.overlap if before else 0
        if nsample <= nshared or not is_latest or not in_one_file:
            return []
        text = f"the recording ends {nbytes} bytes into a block of {block.end - block.offset}"
        notes.append(Note(f"{text}; what that lacks of its channels is masked"))
        self._cut = replace(block, end=source.size, nsample=nsample)
        return [self._cut]

    def _nsample_in(self, header: Any, nbytes: int) -> np.ndarray:
        """For each value of a sample, how many samples have it in the first bytes of a block."""
        coding = self.coding(header)
        packing = coding.packing
        # Each channel may have a stretch of the block to itself, so a cut takes the last ones.
        strands = packing.strands
        if strands is None:
            strands = np.zeros(packing.nvalue, int)
        if coding.complex_data:
            strands = strands[::2]
        left = np.maximum(nbytes - strands * packing.strand_nbytes, 0)
        return np.minimum(left // packing.block_nbytes * packing.block_nsample, coding.nsample)

    def stops_in(self, first: Block) -> np.ndarray | None:
        """Return the ``stops`` for the `Layout` of a segment: where each value of a sample ends.

        Parameters
        ----------
        first : `Block`
            Of the segment.

        Returns
        -------
        array of int or None
            `None` unless its last block is cut.
        """
        if (cut := self._cut) is None or cut.setup != first.setup:
            return None
        counts = self._nsample_in(cut.header, cut.end - cut.offset)
        if cut.begin != first.begin:  # then the block before has what they share
            counts = np.maximum(counts, cut.overlap)
        return round((cut.start - first.start) * first.rate) + counts

    def frame_finder(self, source: Source) -> FindFrame:
        def find(position: int) -> tuple[int, bool, dict[str, Any]]:
            # The first whole block; failing that, the first header.
            offset = source.size
            for found, is_whole in Walker(self, source).walk(position):
                if is_whole:
                    offset = found.begin
                    break
                offset = min(offset, found.begin)
            options = self.given_options(self.frame_class._header_options)
            return offset, offset > self._padded(position), options

        return find


def _is_in_one_file(source: Source, begin: int, end: int) -> bool:
    return bisect.bisect(source.seams, begin) == bisect.bisect_left(source.seams, end)
