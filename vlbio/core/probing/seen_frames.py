"""The frames of one segment that probes have seen, lane by lane."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..model.tables import ColumnTable

FAR = 1 << 60
"""Plus or minus this stands for the offset and slot of a frame beyond either end of the file."""


@dataclass(eq=False)
class SeenFrames(ColumnTable):
    """A row for each frame.  Once `sorted`, they go by lane, and then by offset.

    Where all lanes are in time order, a search gives them the same ``lane``, since any frame then
    shows where all the others of its time are.
    """

    offset: np.ndarray
    lane: np.ndarray
    slot: np.ndarray

    def sorted(self) -> Self:
        """Return them by lane, and then by offset."""
        return self[np.lexsort([self.offset, self.lane])]

    def pairs(self) -> "Pairs":
        """Return each frame with the next that was seen of its lane."""
        rows = np.flatnonzero(self.lane[1:] == self.lane[:-1])
        return Pairs(
            begin=self.offset[rows],
            end=self.offset[rows + 1],
            first=self.slot[rows],
            last=self.slot[rows + 1],
        )


@dataclass(eq=False)
class Pairs(ColumnTable):
    """A row for each two frames of a lane between which none of that lane was seen."""

    begin: np.ndarray
    end: np.ndarray
    """The offsets of the two frames."""
    first: np.ndarray
    last: np.ndarray
    """Their slots; ``last`` is the lower if the lane steps back."""
