"""Going from header to header of a GUPPI recording."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

from ..core import Block, Cursor, FormatError, Source, Stencil
from .header import CARD, GUPPIHeader

_MARK = b"BLOCSIZE="
_SEARCH_NBYTES = 1 << 20
_LONGEST_SEARCH = 256 << 20  # for a first header; a file can begin within a block of 128 MB
_MAX_TRIES = 64  # marks that turn out to be in no header
_MONITORING_KEYS = {
    *("PKTIDX", "NPKT", "NDROP", "DROPAVG", "DROPTOT", "DROPBLK", "NETBUFST", "DISKSTAT"),
    *("NETSTAT", "NULLSTAT", "DAQPULSE", "DAQSTATE", "CURBLOCK", "PHYSGBPS", "PHYSPKPS"),
    *("RA", "DEC", "RA_STR", "DEC_STR", "AZ", "ZA", "EL", "LST", "BMAJ", "BMIN"),
}
"""Those that change from block to block, and of which only the first bears on the samples."""


def padded(offset: int) -> int:
    """Return where the next header begins in a file that was written for direct I/O."""
    return offset + -offset % 512


class Found(NamedTuple):
    """A header, and where its block begins and ends."""

    begin: int
    end: int
    header: GUPPIHeader
    sibling: Block | None = None
    """The block, if its header was not parsed for being so like ``header``."""


class Walker:
    """Finds the headers in a source; ``options`` are for reading them."""

    def __init__(self, source: Source, options: dict[str, Any]) -> None:
        self._source, self._options = source, options
        self._stencil: Stencil | None = None

    def expect_more_like(self, block: Block, packet_nsample: Fraction) -> None:
        """Spare those headers the parsing that differ from a block's only in their packet count."""
        self._stencil = Stencil(block, _MONITORING_KEYS.__contains__, 80)
        self._packet_time = packet_nsample / block.rate
        self._origin = block.start - block.header["PKTIDX"] * self._packet_time

    def _sibling_at(self, offset: int) -> Block | None:
        if self._stencil is None:
            return None
        changes = self._stencil.changes(self._source.read(offset, self._stencil.nbytes))
        count = b"" if changes is None else changes.get("PKTIDX", b"")
        if not count.isdigit() or len(count) > 18:
            return None
        return self._stencil.block.sibling(offset, self._origin + self._packet_time * int(count))

    def at(self, offset: int) -> Found | None:
        """Return the header that begins at an offset, if any."""
        if offset >= self._source.size:
            return None
        if block := self._sibling_at(offset):
            return Found(offset, block.end, block.header, block)
        try:
            header = GUPPIHeader.fromfile(Cursor(self._source, offset), **self._options)
        except (FormatError, EOFError):
            return None
        return Found(offset, offset + header.frame_nbytes, header)

    def search(self, begin: int, end: int) -> Found | None:
        """Return the first header from ``begin`` on that has its BLOCSIZE card before ``end``."""
        if found := self.at(begin):
            return found
        source, at, tries = self._source, begin, 0
        while at < min(end, source.size) and tries < _MAX_TRIES:
            mark = source.read(at, min(_SEARCH_NBYTES, end - at) + len(_MARK)).find(_MARK)
            if mark < 0:
                at += _SEARCH_NBYTES
                continue
            start, earliest = at + mark, max(begin, at + mark - _SEARCH_NBYTES // 4)
            while start - 80 >= earliest and CARD.fullmatch(source.read(start - 80, 80)):
                start -= 80
            if found := self.at(start):
                return found
            at, tries = at + mark + 1, tries + 1
        return None

    def walk(self, position: int) -> Iterator[tuple[Found, bool]]:
        """Yield each header from a position on, and whether all its data follow."""
        size, found = self._source.size, self.search(position, position + _LONGEST_SEARCH)
        while found is not None:
            after = self.at(found.end) or self.at(padded(found.end))
            if after is None and found.end != size:
                after = self.search(found.begin + found.header.nbytes, size)
            yield found, found.end <= (size if after is None else after.begin)
            found = after
