"""Where frames can be among the unseen bytes, given those that were seen.

Each lane runs forward, though the file need not.  So a frame lies between the two seen frames of
its lane that are before and after it in time; and, even if a clock steps, near some frame of about
its time.  Opening and reading both search by these two rules.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .. import limits
from ..model.tables import ColumnTable, Grouping, behind, changes
from .probes import Unseen

_LEAST_NTURN = 2  # with fewer, a probe sees most lanes, and they count as interleaved
_HUNT_DENSITY = 2  # probes for each turn in a round, so that no lane's turn falls between two
_ROOM_RATIO = 2  # of lacking frames to the bytes beside their marks, up to which loss explains them
FAR = 1 << 60
"""The offset and slot, plus or minus, of a pair's end that is open."""


@dataclass(eq=False)
class Marks(ColumnTable):
    """Frames that were seen, by track and then by offset.

    A track is a lane, or all lanes together if they are in time order.
    """

    offset: np.ndarray
    track: np.ndarray
    slot: np.ndarray

    def sorted(self) -> Self:
        """Return them in their proper order."""
        return self[np.lexsort([self.offset, self.track])]

    def pairs(self) -> "Pairs":
        """Return each mark with the next of its track."""
        rows = np.flatnonzero(self.track[1:] == self.track[:-1])
        return Pairs(self.offset[rows], self.offset[rows + 1], self.slot[rows], self.slot[rows + 1])


@dataclass(eq=False)
class Pairs(ColumnTable):
    """Two marks of a track with none between them."""

    begin: np.ndarray
    end: np.ndarray
    first: np.ndarray
    last: np.ndarray


class Turns(NamedTuple):
    """How the lanes of a segment share the file."""

    nlane: int
    stride: int
    together: int
    """The lanes that one probe sees."""
    stay_nbytes: int
    """How long the same lanes usually go on before others have their turn."""
    in_time_order: bool
    """Whether no frame lies more than a page behind a later one of any lane."""

    @classmethod
    def of(
        cls, marks: Marks, nlane: int, stride: int, seen: tuple[np.ndarray, np.ndarray], width: int
    ) -> Self:
        """Measure them, from marks with a track for each lane and probes ``width`` bytes wide."""
        probe = seen[0].searchsorted(marks.offset, "right") - 1
        early = marks.offset < seen[0][probe] + width
        _, order, fresh = Grouping.by(probe[early], marks.track[early])
        counts = np.bincount(probe[early][order[fresh]])
        together = int(np.median(counts[counts > 0])) if len(counts) else 1

        spacing, nslot = np.diff(marks.offset), np.diff(marks.slot)
        is_dense = nslot * float(stride * together) >= limits.DENSE_FRACTION * spacing
        is_dense &= (np.diff(marks.track) == 0) & (nslot <= limits.PACE_RATIO * spacing / stride)
        starts = np.flatnonzero(np.append(True, ~is_dense))
        stays = np.maximum.reduceat(marks.offset, starts) - marks.offset[starts]
        longest = np.maximum.reduceat(
            stays, np.flatnonzero(changes([marks.track[starts]], len(starts)))
        )

        latest = int(behind(marks.slot[np.argsort(marks.offset)]).max())
        in_time_order = latest <= max(limits.PAGE_NBYTES // (nlane * stride), 1)
        return cls(
            nlane, stride, together, int(np.sort(longest)[(len(longest) - 1) // 2]), in_time_order
        )

    @property
    def nturn(self) -> float:
        """How many probes it takes to see every lane."""
        return self.nlane / self.together

    @property
    def nplace(self) -> float:
        """At how many places in the file the frames of one slot lie."""
        if self.in_time_order:
            return 1
        return self.nturn

    @property
    def are_interleaved(self) -> bool:
        """Whether the lanes alternate frame by frame, in time order; true for a single lane."""
        return self.in_time_order and (self.together > 1 or self.nlane == 1)

    @property
    def in_blocks(self) -> bool:
        """Whether lanes take turns of many frames."""
        return (
            self.nturn >= _LEAST_NTURN
            and self.stay_nbytes > limits.PROBE_NFRAME * self.stride * self.nlane / self.nturn
        )

    def reach(self, nbytes: np.ndarray) -> np.ndarray:
        """Return by how many slots time can move within so many bytes, unless it jumps."""
        share = np.minimum(nbytes, nbytes / self.nturn + 2 * self.stay_nbytes) / self.together
        return np.asarray(limits.PACE_RATIO * share / self.stride).astype(np.int64) + 1


@dataclass(eq=False)
class Leads(ColumnTable):
    """Unseen ranges, by number, and the slots that each may hold."""

    unseen: np.ndarray
    first: np.ndarray
    last: np.ndarray


def between(pairs: Pairs, unseen: Unseen, turns: Turns, finest: int = 0) -> Leads:
    """Return where to look for the frames that pairs of marks have between them.

    They adjoin the marks, unless there is no room for them there.  Then the lane has further turns,
    which are hunted for: more sparsely with distance, and in no range of ``finest`` bytes or less.
    """
    low, high = unseen.after(pairs.begin), unseen.after(pairs.end) - 1
    pairs, low, high = pairs[low <= high], low[low <= high], high[low <= high]
    first, last = np.minimum(pairs.first, pairs.last), np.maximum(pairs.first, pairs.last)
    is_open = (pairs.begin == -FAR, pairs.end == FAR)
    leads = [Leads(at, first, last)[~open] for at, open in zip((low, high), is_open, strict=True)]

    size = unseen.size
    lacking = (last - first) * float(turns.stride) * limits.PACE_RATIO
    no_room = lacking > limits.PACE_RATIO * _ROOM_RATIO * (size[low] + size[high])
    fair_share = lacking * turns.nlane >= pairs.end - pairs.begin
    low, high = low + ~is_open[0], high - ~is_open[1]
    hunted = np.flatnonzero((low <= high) & (no_room | fair_share | (pairs.last < pairs.first)))
    if len(hunted):
        leads.append(_hunt(pairs[hunted], low[hunted], high[hunted], unseen, turns, finest))
    return Leads.join(leads)


def _hunt(
    pairs: Pairs, low: np.ndarray, high: np.ndarray, unseen: Unseen, turns: Turns, finest: int
) -> Leads:
    """Those of the ranges from ``low`` to ``high`` that are too large for their distance."""
    # Lanes that travel together are hunted for once.
    _, order, fresh = Grouping.by(low, high)
    pairs, starts = pairs[order], np.flatnonzero(fresh)
    begins, ends = np.maximum.reduceat(pairs.begin, starts), np.minimum.reduceat(pairs.end, starts)
    first = np.minimum.reduceat(np.minimum(pairs.first, pairs.last), starts)
    last = np.maximum.reduceat(np.maximum(pairs.first, pairs.last), starts)

    reach = np.where(unseen.size > finest, unseen.size * (_HUNT_DENSITY * turns.nturn), -np.inf)
    earliest, latest = unseen.begin - reach, unseen.end + reach
    bounds = np.column_stack([low[order[starts]], high[order[starts]] + 1, begins, ends])
    found = [
        a + ((earliest[a:b] < begin) | (latest[a:b] > end)).nonzero()[0]
        for a, b, begin, end in bounds.tolist()
    ]
    counts = [len(some) for some in found]
    return Leads(np.concatenate(found), first.repeat(counts), last.repeat(counts))


def at_handovers(pairs: Pairs, marks: Marks, unseen: Unseen, turns: Turns) -> Leads:
    """Return where frames that are in neither of two successive turns of a lane may be.

    A recorder that flushes its buffers leaves them where other lanes hand over.
    """
    every = marks.pairs()
    low, stop = unseen.after(every.begin), unseen.after(every.end)
    handovers = np.setdiff1d(np.arange(len(unseen.begin)), low[stop - low == 1])
    is_one_round = pairs.end - pairs.begin <= limits.PACE_RATIO * turns.nturn * turns.stay_nbytes
    pairs = pairs[is_one_round & (pairs.last - pairs.first > 1) & turns.in_blocks]
    pair, inside = np.nonzero(
        (unseen.begin[handovers] > pairs.begin[:, None])
        & (unseen.end[handovers] <= pairs.end[:, None])
    )
    return Leads(handovers[inside], pairs.first[pair], pairs.last[pair])


def beside(marks: Marks, unseen: Unseen, turns: Turns) -> Leads:
    """Return the slots that unseen ranges may hold, going by the marks on either side of each."""
    after = unseen.after(marks.offset)
    number, slot = np.append(after - 1, after), np.tile(marks.slot, 2)
    exists = (number >= 0) & (number < len(unseen.begin))
    number, slot = number[exists], slot[exists]
    reach = turns.reach(unseen.size[number])
    return Leads(number, slot - reach, slot + reach)
