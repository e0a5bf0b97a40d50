"""Finding samples among the long blocks of a segment.

Blocks can overlap, as in GUPPI, and then the earlier one counts.  Of blocks that hold samples 0 to
99, 90 to 189 and 300 to 399, we read 0 to 99, 100 to 189 and 300 to 399; the rest is a gap.
"""

from collections.abc import Iterator

import numpy as np

from ..model.block import Block
from ..model.layout import MISSING, Repair, Span, nothing


class BlockLocator:
    """Has an entry for each block that adds samples, in time order.

    It takes the blocks, the number of the first sample of each, and by those numbers what had to be
    repaired before a block.
    """

    is_sampled = False

    def __init__(self, blocks: list[Block], firsts: list[int], repairs: dict[int, Repair]) -> None:
        rows = []
        reached = 0
        for block, first in zip(blocks, firsts, strict=True):
            stop = first + block.nsample
            if stop > reached:
                rows.append((max(first, reached), stop, first, block.offset, block.end))
                reached = stop
        columns = np.array(rows).T
        self.begins = columns[0]
        self.ends = columns[1]
        """The range of samples that is read from each block."""
        self._firsts = columns[2]
        self._offsets = columns[3]
        self._byte_ends = columns[4]
        self.repairs = repairs

    def spans(self, start: int, stop: int, lanes: np.ndarray) -> Iterator[Span]:
        """Cover a range of samples."""
        while start < stop:
            row = self._row_from(start)
            if start < self.begins[row]:
                span = nothing(min(stop, int(self.begins[row])) - start, 1, MISSING)
            else:
                span = self._span_in(row, start, stop)
            yield span
            start += span.nsample

    def _row_from(self, sample: int) -> int:
        """The entry that has a sample, or the next if it lies in a gap."""
        return int(self.ends.searchsorted(sample, "right"))

    def _span_in(self, row: int, start: int, stop: int) -> Span:
        """The span for as much of a range as one block has; that is its only slot and lane."""
        first = int(self._firsts[row])
        end = int(self.ends[row])
        repairs = {}
        if start == self.begins[row] and first in self.repairs:
            repairs[self.repairs[first]] = 1
        offsets = self._offsets[row : row + 1, np.newaxis]
        return Span(min(stop, end) - start, offsets, end - first, start - first, None, repairs)

    def place(self, sample: int) -> int | None:
        """Return where the block before a gap ends."""
        row_before = max(self._row_from(sample) - 1, 0)
        return int(self._byte_ends[row_before]) - 1

    def gap_edges(self, sample: int, lanes: np.ndarray) -> list[set[tuple[int, ...]]]:
        """Return the number of the block after a gap, which tells that gap from others."""
        return [{(self._row_from(sample),)}]
