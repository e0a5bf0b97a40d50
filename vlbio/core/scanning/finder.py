"""Finding the next frame, for reading frame by frame."""

import contextlib
from typing import Any

from .. import limits
from ..errors import FormatError
from ..model.tables import Frames
from .scanner import Scanner

_MAX_UNLIKE = 256  # frames, each of its own kind, that are followed before they count as real


class FrameFinder:
    """Steps over junk between frames."""

    def __init__(self, scanner: Scanner) -> None:
        self._scanner, self._frames, self._scanned = scanner, Frames.join([]), (0, 0)

    def __call__(self, position: int) -> tuple[int, bool, dict[str, Any]]:
        scanner, begin, nbytes = self._scanner, position, limits.DISCOVERY_NBYTES
        offset, kind = scanner.source.size, None
        while begin < scanner.source.size:
            if not self._scanned[0] <= begin < self._scanned[1]:
                self._scanned = begin, begin + max(nbytes, scanner.stride)
                self._frames = scanner.scan(*self._scanned, nbytes)
            row = int(self._frames.begin.searchsorted(begin))
            if row < len(self._frames):
                offset, kind = int(self._frames.begin[row]), scanner.kinds[self._frames.kind[row]]
                break
            begin, nbytes = self._scanned[1], limits.PAGE_NBYTES
            if not scanner.kinds and begin - position > limits.WIDE_SEARCH_NBYTES:
                megabytes = limits.WIDE_SEARCH_NBYTES >> 20
                raise FormatError(
                    f"expected a {scanner.parser.name} frame within {megabytes} MB",
                    *scanner.source.place(position),
                )
        if offset > position and scanner.evenly_spaced and self._leads_to(position, offset):
            offset, kind = position, None
        return (
            offset,
            offset - position > (kind.prefix if kind else 0),
            scanner.parser.header_options(kind),
        )

    def _leads_to(self, position: int, offset: int) -> bool:
        """Whether frames, each perhaps of its own kind, run from one place to the other."""
        scanner, start = self._scanner, position
        with contextlib.suppress(FormatError, EOFError):
            for _ in range(_MAX_UNLIKE):
                position += scanner.parser.read_header(scanner.source, position, None).frame_nbytes
                if position >= offset:
                    # A header with too little after it can still be read as a header.
                    return position == offset or (
                        offset == scanner.source.size and (start == 0 or bool(scanner.kinds))
                    )
            return True
        return False
