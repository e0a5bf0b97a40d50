"""Going from header to header, where each gives the size of its block.

If no header is where a block should end, something is wrong with that block or after it.  We then
search on from its own header, for some bytes that every header has: its *mark*.  A header that
turns up before the block's end shows that it was cut short.  One further on shows mere junk.

Parsing a text header is slow, and most differ from the last in their time alone.  Such a header is
recognised by a `Stencil`, and its block is a *sibling* of that last one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from ..errors import FormatError
from ..model.block import Block
from ..model.stencil import Stencil
from ..storage.source import Cursor, Source
from .block_parser import BlockParser

_SEARCH_NBYTES = 1 << 20
_LONGEST_HEADER = 256 << 10
_LONGEST_SEARCH = 256 << 20  # for a first header; a file can begin within a block of 128 MB
_MAX_TRIES = 64  # marks that turn out to be in no header


@dataclass(kw_only=True, eq=False)
class ChainHooks(BlockParser):
    """What a walk needs to know of a format."""

    mark: ClassVar[bytes]
    """The bytes that every header has in it."""
    alignment: ClassVar[int] = 1
    """Padding after a block may take the next header to a multiple of this."""
    card_nbytes: ClassVar[int | None] = None
    """As for `Stencil`."""

    def header_with_mark(self, source: Source, mark: int, earliest: int) -> int:
        """Return where the header begins in which a `mark` may lie.

        Parameters
        ----------
        source : `Source`
        mark : int
            Where the mark is.
        earliest : int
            The header cannot begin before this byte.

        Returns
        -------
        int
            By default ``mark``.
        """
        return mark

    def _padded(self, offset: int) -> int:
        return offset + -offset % self.alignment


class Found(NamedTuple):
    """A header, and where its block begins and ends."""

    begin: int
    end: int
    header: Any
    sibling: Block | None = None
    """The block, if its header was not parsed for being so like ``header``."""


class Walker:
    """Finds the headers in a source."""

    def __init__(self, parser: ChainHooks, source: Source) -> None:
        self._parser = parser
        self._source = source
        self._options = parser.given_options(parser.frame_class._header_options)
        self._stencil: Stencil | None = None

    def expect_more_like(self, block: Block) -> None:
        """Spare those headers the parsing that differ from a block's only in their time."""
        self._stencil = Stencil(block, self._parser.may_differ, self._parser.card_nbytes)

    def _sibling_at(self, offset: int) -> Block | None:
        if (stencil := self._stencil) is None:
            return None
        changes = stencil.changes(self._source.read(offset, stencil.nbytes))
        if changes is None:
            return None
        start = self._parser.start_of_sibling(stencil.block, changes)
        if start is None:
            return None
        return stencil.block.sibling(offset, start)

    def at(self, offset: int) -> Found | None:
        """Return the header that begins at an offset, if any."""
        if offset >= self._source.size:
            return None
        if block := self._sibling_at(offset):
            return Found(offset, block.end, block.header, block)
        try:
            header = self._parser.header_class.fromfile(
                Cursor(self._source, offset), **self._options
            )
        except (FormatError, EOFError):
            return None
        return Found(offset, offset + header.frame_nbytes, header)

    def search(self, begin: int, end: int) -> Found | None:
        """Return the first header from ``begin`` on that has its mark before ``end``."""
        if found := self.at(begin):
            return found
        source = self._source
        mark = self._parser.mark
        at = begin
        tries = 0
        while at < min(end, source.size) and tries < _MAX_TRIES:
            ahead = source.read(at, min(_SEARCH_NBYTES, end - at) + len(mark)).find(mark)
            if ahead < 0:
                at += _SEARCH_NBYTES
                continue
            at += ahead
            start = self._parser.header_with_mark(source, at, max(begin, at - _LONGEST_HEADER))
            if found := self.at(start):
                return found
            at += 1
            tries += 1
        return None

    def walk(self, position: int) -> Iterator[tuple[Found, bool]]:
        """Yield each header from a position on, and whether all its data follow."""
        size = self._source.size
        found = self.search(position, position + _LONGEST_SEARCH)
        while found is not None:
            after = self.at(found.end) or self.at(self._parser._padded(found.end))
            if after is None and found.end != size:
                after = self.search(found.begin + found.header.nbytes, size)
            elif after is not None and after.sibling is None:
                after = self._whole_of(after, found)
            room_ends = size if after is None else after.begin
            yield found, found.end <= room_ends
            found = after

    def _whole_of(self, found: Found, before: Found) -> Found:
        """The header of which one may be just the end, if the block before lacks a few cards."""
        earliest = max(before.begin + before.header.nbytes, found.begin - before.header.nbytes)
        begin = self._parser.header_with_mark(self._source, found.begin, earliest)
        if begin < found.begin and (whole := self.at(begin)):
            return whole
        return found
