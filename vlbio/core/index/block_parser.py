"""Formats that are long blocks of samples, each under a text header: often a file a block."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from ..errors import FormatError, Note
from ..model.layout import Layout
from ..storage.source import Source
from .blocks import Block, BlockIndex, Junk
from .parser import Index, Parser
from .survey import Effort


@dataclass(kw_only=True, eq=False)
class BlockParser(Parser):
    """The meaning of such a format's bytes."""

    in_time_order: ClassVar[bool] = False
    """Whether a block that is far from its neighbours in time is suspect."""

    def blocks(self, source: Source, junk: Junk, notes: list[Note]) -> list[Block]:
        """Return all blocks.  By default each file is parsed on its own by `blocks_in`."""
        blocks: list[Block] = []
        errors: list[FormatError] = []
        ends = itertools.accumulate(part.size for part in source.parts)
        for part, end in zip(source.parts, ends, strict=True):
            begin = end - part.size
            try:
                found = (
                    [block for block in self.blocks_in(part) if block.nsample] if part.size else []
                )
            except (FormatError, EOFError) as error:
                errors.append(
                    (error if isinstance(error, FormatError) else FormatError(str(error)))._at(
                        part.name, 0
                    )
                )
                notes.append(Note(f"skipped a file: {errors[-1]}", damage=True))
                junk.append((begin, end, "unreadable file"))
                continue
            finally:
                if part is not source:
                    part.close()
            if not found:
                notes.append(
                    Note(
                        f"skipped {part.name}, which is "
                        f"empty{' after its header' * bool(part.size)}"
                    )
                )
            elif found[-1].end < part.size:
                junk.append((begin + found[-1].end, end, "no whole sample"))
            for block in found:
                block.begin, block.offset, block.end = (
                    block.begin + begin,
                    block.offset + begin,
                    block.end + begin,
                )
            blocks += found
        if errors and not blocks:
            raise errors[0]
        return blocks

    def blocks_in(self, file: Source) -> Iterator[Block]:
        """Yield the blocks of one file."""
        raise NotImplementedError

    def describe(self, block: Block) -> Layout:
        """Return the layout of the segment that begins with a block."""
        raise NotImplementedError

    def catalogue(self, source: Source, effort: Effort) -> Index:
        """Find the segments."""
        return BlockIndex(self, source)
