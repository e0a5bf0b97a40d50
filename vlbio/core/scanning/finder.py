"""Finding the next frame, for reading frame by frame."""

from typing import Any

from .. import limits
from ..errors import FormatError
from ..model.kinds import Kind
from ..model.tables import Frames
from .scanner import Scanner

_MAX_UNLIKE = 256  # frames, each of its own kind, that are followed before they count as real


class FrameFinder:
    """Steps over junk between frames."""

    def __init__(self, scanner: Scanner) -> None:
        self._scanner = scanner
        self._scanned = range(0)
        self._frames = Frames.join([])
        """Those in the bytes that were scanned last; the next call mostly needs no others."""

    def __call__(self, position: int) -> tuple[int, bool, dict[str, Any]]:
        """Return where the next frame is, whether junk lies before it, and its header's options."""
        scanner = self._scanner
        offset, kind = self._next_frame(position)
        if offset > position and scanner.evenly_spaced and self._leads_to(position, offset):
            # That was no junk, but frames too rare for the scanner to know their kind.
            offset = position
            kind = None
        prefix = 0 if kind is None else kind.prefix
        has_junk = offset - position > prefix
        return offset, has_junk, scanner.parser.header_options(kind)

    def _next_frame(self, position: int) -> tuple[int, Kind | None]:
        """The offset and kind of the next frame that the scanner finds; else the file's size."""
        scanner = self._scanner
        begin = position
        nbytes = limits.DISCOVERY_NBYTES
        while begin < scanner.source.size:
            if not self._scanned.start <= begin < self._scanned.stop:
                end = begin + max(nbytes, scanner.stride)
                self._frames = scanner.scan(begin, end, nbytes)
                self._scanned = range(begin, end)
            row = int(self._frames.begin.searchsorted(begin))
            if row < len(self._frames):
                return int(self._frames.begin[row]), scanner.kinds[self._frames.kind[row]]

            begin = self._scanned.stop
            nbytes = limits.PAGE_NBYTES
            if not scanner.kinds and begin - position > limits.WIDE_SEARCH_NBYTES:
                megabytes = limits.WIDE_SEARCH_NBYTES >> 20
                raise FormatError(
                    f"expected a {scanner.parser.name} frame within {megabytes} MB",
                    *scanner.source.place(position),
                )
        return scanner.source.size, None

    def _leads_to(self, start: int, offset: int) -> bool:
        """Whether frames, each perhaps of its own kind, run from one place to the other."""
        scanner = self._scanner
        position = start
        for _ in range(_MAX_UNLIKE):
            try:
                position += scanner.parser.read_header(scanner.source, position, None).frame_nbytes
            except (FormatError, EOFError):
                return False
            if position == offset:
                return True
            if position > offset:
                # The last frame of a file may be cut, and its header can still be read.
                # Elsewhere than at the start, junk could pass for one, unless frames were found.
                is_credible = start == 0 or bool(scanner.kinds)
                return offset == scanner.source.size and is_credible
        return True
