"""Formats that are long blocks of samples, each under a text header: often a file a block."""

import copy
import dataclasses
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import ClassVar

from ..errors import FormatError, Note
from ..model.block import Block
from ..model.layout import Layout
from ..model.stencil import Stencil
from ..storage.source import Cursor, Source
from .base import Effort, Index, Junk, Parser
from .blocks import BlockIndex

_NAMED_FILES = 4  # that get a note each if they are skipped


@dataclass(kw_only=True, eq=False)
class BlockParser(Parser):
    """The meaning of such a format's bytes.

    A subclass sets ``name``, ``axes`` and ``frame_class``, and defines `detect`, `describe`, and
    `blocks_in` or `blocks`.  Its dataclass fields are its reading options.

    Parameters
    ----------
    sample_rate, levels, encoding, time_offset, frequency, sideband, polarization : optional
        The reader's options of these names.
    """

    in_time_order: ClassVar[bool] = False
    """Whether blocks follow each other in a file as frames do, rather than each being a file."""
    _size_key: ClassVar[str | None] = None
    """The key in a text header whose number a recorder fills in when it closes the file."""

    def blocks(self, source: Source, junk: Junk, notes: list[Note]) -> list[Block]:
        """Find all blocks.  By default each file is parsed on its own by `blocks_in`.

        Parameters
        ----------
        source : `Source`
        junk : `Junk`
        notes : list of `Note`
            What is skipped is added to these two.

        Returns
        -------
        list of `Block`
            In the order of the source.
        """
        blocks: list[Block] = []
        errors: list[FormatError] = []
        end = 0
        stencil = None
        for part in source.parts:
            begin = end
            end = end + part.size
            try:
                found = self._sibling_in(part, stencil) or self._parsed_in(part)
                if found:
                    self._allow_completion(part, found[0])
            except (FormatError, EOFError) as error:
                failure = error if isinstance(error, FormatError) else FormatError(str(error))
                errors.append(failure._at(part.name, 0))
                notes.append(Note(f"skipped a file: {failure}", damage=True))
                junk.add(source, begin, end, "unreadable file")
                continue
            finally:
                if part is not source:
                    part.close()
            if not found:
                state = "empty after its header" if part.size else "empty"
                notes.append(Note(f"skipped {part.name}, which is {state}"))
            elif found[-1].end < part.size:
                is_cut = end == source.size and self._is_cut(found[-1], part.size)
                junk.add(source, begin + found[-1].end, end, "no whole sample", is_cut)
            elif len(found) == 1 and not (stencil and stencil.block.header is found[0].header):
                stencil = Stencil(copy.copy(found[0]), self.may_differ)
            for block in found:
                block.begin += begin
                block.offset += begin
                block.end += begin
            blocks += found
        if errors and not blocks:
            raise errors[0]
        return blocks

    def _allow_completion(self, file: Source, first: Block) -> None:
        """Keep a file that is still being recorded from counting as replaced when it is closed."""
        is_complete = first.stated_nsample == first.nsample
        if self._size_key is not None and first.offset and not is_complete:
            file._expect_completion(first.offset, self._size_key)

    def _is_cut(self, block: Block, size: int) -> bool:
        """Whether what follows a block in its file can be the start of its next samples."""
        is_whole = block.stated_nsample is not None and block.nsample >= block.stated_nsample
        return not is_whole and size - block.end < self.coding(block.header).packing.block_nbytes

    def _parsed_in(self, file: Source) -> list[Block]:
        if not file.size:
            return []
        return [block for block in self.blocks_in(file) if block.nsample]

    def _sibling_in(self, file: Source, stencil: Stencil | None) -> list[Block]:
        """The block of a file that is just like an earlier one but for its time; else none."""
        if stencil is None or file.size != stencil.block.end:
            return []
        changes = stencil.changes(file.read(0, stencil.nbytes))
        if changes is None:
            return []
        start = self.start_of_sibling(stencil.block, changes)
        if start is None:
            return []
        return [stencil.block.sibling(0, start)]

    def may_differ(self, key: str) -> bool:
        """Return whether a key can differ between headers that need not both be parsed.

        Parameters
        ----------
        key : str

        Returns
        -------
        bool
            By default, whether it only dates or counts a block.
        """
        return key in self.header_class._running_keys

    def start_of_sibling(self, block: Block, changes: dict[str, bytes]) -> Fraction | None:
        """Return the start of a block whose header differs from another's in such keys alone.

        Parameters
        ----------
        block : `Block`
            The other.
        changes : dict of bytes
            The values that differ, by key.

        Returns
        -------
        `~fractions.Fraction` or None
            By default `None`, which has the header parsed.
        """
        return None

    def _with_own_header(self, source: Source, block: Block) -> Block:
        cursor = Cursor(source, block.begin)
        if not self.in_time_order:  # the header's size of the data is that of its own file
            cursor = Cursor(source._part_at(block.begin), source.place(block.begin)[1])
        header = self.header_class.fromfile(
            cursor, **self.given_options(self.frame_class._header_options)
        )
        return dataclasses.replace(block, header=header)

    def blocks_in(self, file: Source) -> Iterator[Block]:
        """Find the blocks of one file.

        Parameters
        ----------
        file : `Source`

        Yields
        ------
        `Block`
        """
        raise NotImplementedError

    def describe(self, block: Block) -> Layout:
        """Give the axes, rate and encoding of a segment.

        Parameters
        ----------
        block : `Block`
            Its first.

        Returns
        -------
        `Layout`
        """
        raise NotImplementedError

    def catalogue(self, source: Source, effort: Effort) -> Index:
        junk = Junk()
        notes = list[Note]()
        blocks = self.blocks(source, junk, notes)
        if not blocks:
            raise FormatError(
                f"expected {self.name} data, but no header has its samples after it", source.name
            )
        if len(notes) > _NAMED_FILES:
            rest = notes[_NAMED_FILES - 1 :]
            summary = Note(f"skipped {len(rest)} more files", any(note.damage for note in rest))
            notes[_NAMED_FILES - 1 :] = [summary]
        notes += _doubts(source, blocks)
        index = BlockIndex(source, blocks, self.describe, not self.in_time_order, junk, notes)
        headers = Counter(id(block.header) for block in blocks)
        # A sibling has another block's header, but a user must get its own as ``header0``.
        for segment in index.segments:
            if headers[id(segment[0].header)] > 1:
                segment[0] = self._with_own_header(source, segment[0])
        return index


def _doubts(source: Source, blocks: list[Block]) -> list[Note]:
    """What is in doubt in the first few headers that have anything of their own."""
    places: dict[str, int] = {}
    for block in blocks:
        for text in getattr(block.header, "_doubts", ()):
            places.setdefault(text, block.begin)
    notes = []
    for text, begin in list(places.items())[:_NAMED_FILES]:
        name = source.place(begin)[0]
        notes.append(Note(text if name == source.name else f"in {name}, {text}"))
    return notes
