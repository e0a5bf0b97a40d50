"""What opening has learnt of a file."""

from dataclasses import dataclass, field

import numpy as np

from ..judging.clock_steps import ClockSteps
from ..judging.overlaps import Overlaps
from ..model.segment import Segment
from ..model.tables import ColumnTable, Frames
from ..scanning.scanner import Scanner
from .census import Census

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
    frames: Frames
    """Those that were seen, or if they are very many, some."""
    seen: Ranges
    """The bytes that ``frames`` come from."""
    overlaps: Overlaps
    clock_steps: ClockSteps
    is_in_order: bool
    """Whether no believed frame was seen after a later one, of any lane."""
    page_nbytes: int
    page_times: PageTimes | None = None
    """After a full pass."""
    census: Census | None = None
    """After one for a report."""
    unexplained: int = 0
    """Bytes between the probes that are too many for the segments."""
    doubtful: list[int] = field(default_factory=list)
    """Where the first of those, or of any that there was no time to look into, begin and end."""

    @property
    def is_whole(self) -> bool:
        """Whether ``frames`` are all that the file has."""
        return int((self.seen[1] - self.seen[0]).sum()) == self.scanner.source.size
