"""Formats whose blocks follow each other in a file, and can be cut, lost or split over files."""

import bisect
import contextlib
import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import FormatError, Note, plural
from ..model.block import Block
from ..storage.source import Source
from .base import FindFrame, Junk
from .walk import ChainHooks, Walker

_COMPARED_NHEADER = 12  # at the start; enough to outvote some lost blocks
_LONE_SCORE = 0.3  # of a header that no other follows; it may be the preamble of another format
_BROKEN_SCORE = 0.1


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
        found = (walker := Walker(self, source)).search(0, reach)
        if found is None or not self.is_own(found.header):
            return _BROKEN_SCORE * (self.broken_start(source) is not None)
        return 1 if found.end == source.size or walker.at(found.end) else _LONE_SCORE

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
        self._add_junk(source, blocks, junk)
        return blocks

    def _add_junk(self, source: Source, blocks: list[Block], junk: Junk) -> None:
        usual = blocks[0].end - blocks[0].begin if blocks else 0
        begins = [*(block.begin for block in blocks), source.size]
        for before, begin in zip([None, *blocks], begins, strict=True):
            end = 0 if before is None else before.end
            if begin <= end or (
                before and begin == self._padded(end) and self.is_padded(before.header)
            ):
                continue
            is_cut = begin - end < usual
            if before is not None and is_cut:
                is_cut = begin == source.size and self.may_begin_header(source.read(end, 80))
            junk.add(source, end, begin, "no whole block", is_cut)

    def _walk(self, source: Source, notes: list[Note]) -> list[Block]:
        """The blocks that are whole, and what there is of the last."""
        blocks: list[Block] = []
        errors = [error._at(*source.place(0))] if (error := self.broken_start(source)) else []
        notes += [Note(f"skipped the first block: {error.reason}", damage=True) for error in errors]
        firsts = [
            one for one, _ in itertools.islice(Walker(self, source).walk(0), _COMPARED_NHEADER)
        ]
        for nbad in range(len(firsts)):
            with contextlib.suppress(FormatError):  # that header is reported when its block is made
                self._implied = self.implied_by([one.header for one in firsts[nbad:]], notes)
                break
        walker, last, refused = Walker(self, source), None, list[FormatError]()
        for found, is_whole in walker.walk(firsts[0].begin) if firsts else ():
            try:
                block = found.sibling or self.block_of(found.header, found.begin)
            except FormatError as error:
                refused.append(error._at(*source.place(found.begin)))
                continue
            last = None if is_whole else block
            blocks += [block] * is_whole
            if found.sibling is None:
                walker.expect_more_like(block)
        if refused:
            text = f"skipped {plural(len(refused), 'block')} with a bad header; the first is in"
            notes.append(Note(f"{text} {refused[0]}", damage=True))
            errors += refused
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

    def _nsample_in(self, header: Any, nbytes: int) -> np.ndarray:
        """For each value of a sample, how many samples have it in the first bytes of a block."""
        coding = self.coding(header)
        packing = coding.packing
        strands = np.zeros(packing.nvalue, int) if packing.strands is None else packing.strands
        left = np.maximum(nbytes - strands[:: 1 + coding.complex_data] * packing.strand_nbytes, 0)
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
        shared = cut.overlap * (cut.begin != first.begin)  # those come from the block before
        return round((cut.start - first.start) * first.rate) + np.maximum(counts, shared)

    def frame_finder(self, source: Source) -> FindFrame:
        def find(position: int) -> tuple[int, bool, dict[str, Any]]:
            first = None
            for found, is_whole in Walker(self, source).walk(position):
                first = found.begin if first is None or is_whole else first
                if is_whole:
                    break
            offset = source.size if first is None else first
            options = self.given_options(self.frame_class._header_options)
            return offset, offset > self._padded(position), options

        return find


def _is_in_one_file(source: Source, begin: int, end: int) -> bool:
    return bisect.bisect(source.seams, begin) == bisect.bisect_left(source.seams, end)
