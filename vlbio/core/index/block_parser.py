"""Formats that are long blocks of samples, each under a text header: often a file a block."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from ..errors import FormatError, Note
from ..model.block import Block
from ..model.layout import Layout
from ..storage.source import Source
from .base import Effort, Index, Junk, Parser
from .blocks import BlockIndex

_NAMED_FILES = 4  # that get a note each if they are skipped


@dataclass(kw_only=True, eq=False)
class BlockParser(Parser):
    """The meaning of such a format's bytes.

    A subclass sets ``name``, ``axes`` and ``frame_class``, and defines `detect`, `describe`, and
    `blocks_in` or `blocks`.  Its dataclass fields are its reading options.
    """

    in_time_order: ClassVar[bool] = False
    """Whether blocks follow each other in a file as frames do, rather than each being a file."""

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
        for part in source.parts:
            begin, end = end, end + part.size
            try:
                found = (
                    [block for block in self.blocks_in(part) if block.nsample] if part.size else []
                )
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
                junk.add(source, begin + found[-1].end, end, "no whole sample")
            for block in found:
                block.begin += begin
                block.offset += begin
                block.end += begin
            blocks += found
        if errors and not blocks:
            raise errors[0]
        return blocks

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
        junk, notes = Junk(), list[Note]()
        blocks = self.blocks(source, junk, notes)
        if not blocks:
            raise FormatError(
                f"expected {self.name} data, but no header has its samples after it", source.name
            )
        if len(notes) > _NAMED_FILES:
            rest = notes[_NAMED_FILES - 1 :]
            summary = Note(f"skipped {len(rest)} more files", any(note.damage for note in rest))
            notes[_NAMED_FILES - 1 :] = [summary]
        return BlockIndex(source, blocks, self.describe, not self.in_time_order, junk, notes)
