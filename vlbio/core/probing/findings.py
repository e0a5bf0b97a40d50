"""What opening has learnt of a file."""

from dataclasses import dataclass

import numpy as np

from ..judging.clock_steps import ClockSteps
from ..judging.overlaps import Overlaps
from ..model.segment import Segment
from ..model.tables import ColumnTable, Frames
from ..scanning.scanner import Scanner
from .frame_counts import FrameCounts

Ranges = tuple[np.ndarray, np.ndarray]


@dataclass(eq=False)
class PageTimes(ColumnTable):
    """Ranges of times that pages hold, clock errors taken off; a page can have several."""

    page: np.ndarray
    first: np.ndarray
    last: np.ndarray


@dataclass(eq=False)
class Survey:
    """The segments of a file, and what was seen on the way."""

    scanner: Scanner
    segments: list[Segment]
    rejected: Frames
    """Those that the rules set aside."""
    frames: Frames
    """Those that were seen, or if they are very many, some."""
    seen: Ranges
    """The bytes that ``frames`` come from."""
    overlaps: Overlaps
    clock_steps: ClockSteps
    is_in_order: bool
    """Whether no accepted frame was seen after a later one, of any lane."""
    page_nbytes: int
    page_times: PageTimes | None = None
    """After a full pass."""
    frame_counts: FrameCounts | None = None
    """After one for a report."""
    unexplained: int = 0
    """Bytes between the probes that are too many for the segments."""
    doubtful: tuple[int, int] | None = None
    """Where some of those begin and end, or some that there was no effort left to look into."""

    @property
    def is_whole(self) -> bool:
        """Whether ``frames`` are all that the file has."""
        return int((self.seen[1] - self.seen[0]).sum()) == self.scanner.source.size
