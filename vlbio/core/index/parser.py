"""What the engine asks of any format."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..errors import Note
from ..model.hooks import Hooks
from ..model.layout import Stream
from ..storage.source import Cursor, Source
from .survey import Effort


class Audit(NamedTuple):
    """The state of one segment."""

    counts: dict[str, np.ndarray]
    """For each lane, the frames expected, present, flagged, repeated and late."""
    gaps: np.ndarray
    """Rows of lane, first sample, stop sample and 1 if the frames are there but flagged."""


class Index:
    """The segments of a recording."""

    notes: list[Note]
    extents: list[tuple[int, int]]
    """The bytes over which each segment lies."""

    def stream(self, segment: int) -> Stream:
        """Make a segment ready to be read."""
        raise NotImplementedError

    def audit(self, segment: int, stream: Stream) -> Audit:
        """Count a segment's frames; needs the effort ``"full"``."""
        raise NotImplementedError

    def junk(self) -> list[tuple[int, int, str]]:
        """Return the byte ranges that belong to no segment, and what is in them."""
        raise NotImplementedError


@dataclass(kw_only=True, eq=False)
class Parser(Hooks):
    """A format's hooks, with the ways into the engine."""

    def detect(self, source: Source, reach: int) -> float:
        """Return how well the content fits, from 0 to 1; search ``reach`` bytes for a header."""
        raise NotImplementedError

    def catalogue(self, source: Source, effort: Effort) -> Index:
        """Find the segments."""
        raise NotImplementedError

    def frame_finder(self, source: Source) -> Callable[[int], tuple[int, bool, dict[str, Any]]]:
        """Return a function from a position to the next frame's offset, whether junk lies
        before it, and the options for its header.
        """
        return lambda position: (position, False, self._given(self.frame_class._header_options))

    def first_header(self, source: Source) -> Any:
        """Return the first header in the file."""
        offset, _, options = self.frame_finder(source)(0)
        return self.header_class.fromfile(Cursor(source, offset), **options)
