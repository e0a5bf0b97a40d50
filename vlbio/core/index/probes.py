"""A few windows on a file: its ends, places between, and the ticks of its seconds."""

import itertools

import numpy as np

from ..model.clock import COUNTED_SECOND
from ..model.tables import Frames, groups, union
from ..scanning.discovery import DISCOVERY_NBYTES
from ..scanning.scanner import Scanner

PAGE = 2 << 20
WINDOW = 24 << 10
WIDE_SEARCH = 16 << 20
"""How far into a file frames are looked for, if the usual places have none."""
_PLACES = (0.113, 0.257, 0.379, 0.5, 0.641, 0.769, 0.887)  # uneven, so as not to echo the layout
_MAX_ROUNDS = 60


def page_nbytes(scanner: Scanner) -> int:
    """Return how much is scanned at a time."""
    return max(PAGE, 8 * scanner.stride)


class Probes:
    """Windows on a file, and the frames in them."""

    def __init__(self, scanner: Scanner) -> None:
        self.scanner, self.size = scanner, scanner.source.size
        self.seen = np.zeros(0, np.int64), np.zeros(0, np.int64)
        self._tables: list[Frames] = []

    @property
    def window(self) -> int:
        return max(WINDOW, 3 * self.scanner.stride)

    @property
    def frames(self) -> Frames:
        if len(self._tables) != 1:
            frames = Frames.join(self._tables)
            self._tables = [frames[np.argsort(frames.begin, kind="stable")]]
        return self._tables[0]

    def add(self, begin: int, end: int, discover: int = DISCOVERY_NBYTES) -> bool:
        """Scan what is still unseen of a range; return whether there was any."""
        begin, end = max(begin, 0), min(end, self.size)
        lows = np.maximum(np.append(0, self.seen[1]), begin)
        highs = np.minimum(np.append(self.seen[0], self.size), end)
        unseen = lows < highs
        for low, high in zip(lows[unseen].tolist(), highs[unseen].tolist(), strict=True):
            while low < high:
                stop = min(low + page_nbytes(self.scanner), high)
                self._tables.append(self.scanner.scan(low, stop, discover))
                low = stop
        if unseen.any():
            self.seen = union(np.append(self.seen[0], begin), np.append(self.seen[1], end))
        return bool(unseen.any())

    def look_around(self, keep: bool) -> None:
        """Find the kinds of frame; and, to ``keep``, those at the ends and some places between."""
        places = [int(place * self.size) for place in (0, *_PLACES)]
        for place, nbytes in [*((place, DISCOVERY_NBYTES) for place in places), (0, WIDE_SEARCH)]:
            if not self.scanner.kinds:
                self.scanner.scan(place, place + WINDOW, nbytes)
        if self.scanner.kinds and keep:
            for place in places:
                self.add(place, place + self.window)
            self.add(self.size - self.window - self.scanner.stride, self.size)

    def close_in(self, edge: int, outward: int, margin: int) -> bool:
        """Halve the unseen bytes just outside an edge; if few are left, scan all around it."""
        lows, highs = self.seen[1][:-1], self.seen[0][1:]
        distance = edge - highs if outward < 0 else lows - edge
        adjacent = (distance >= -self.scanner.stride) & (distance <= self.window)
        for low, high in zip(lows[adjacent].tolist(), highs[adjacent].tolist(), strict=True):
            if high - low > 2 * margin:
                return self.add((low + high) // 2, (low + high) // 2 + self.window)
        margin *= 2 if adjacent.any() else 1
        return self.add(edge - margin, edge + margin)

    def step_nbytes(self) -> int:
        """The size of one frame from each lane seen."""
        return len(np.unique(self.frames.lane)) * self.scanner.stride

    def reach_all_lanes(self) -> None:
        """Widen the first and last windows until each holds a few frames of every lane."""
        for _ in range(_MAX_ROUNDS):
            step = self.step_nbytes()
            margin = (5 if step < PAGE else 2) * step + self.scanner.stride
            if not self.add(0, margin) | self.add(self.size - margin, self.size):
                return

    def find_ticks(self) -> None:
        """Where frames are counted in each second, look at the ends of a few seconds."""
        if not self.scanner.parser.counted:
            return
        frames = self.frames
        for rows in groups(frames.kind, frames.setup):
            own = frames[rows]
            window = np.searchsorted(self.seen[0], own.begin, "right")
            marks = [_middle(own[rows]) for rows in groups(window)]
            step = len(np.unique(own.lane)) * self.scanner.kinds[own.kind[0]].stride
            tops: list[int] = []
            for low, high in itertools.pairwise(marks):
                while high[1] >> 24 > low[1] >> 24 and len(tops) < 6 and not _agree(tops):
                    top, high = self._find_tick(own[:1], low, high, step)
                    tops.append(top)

    def _find_tick(
        self, like: Frames, low: tuple[int, int], high: tuple[int, int], step: int
    ) -> tuple[int, tuple[int, int]]:
        """Close in on the start of the second of ``high``; each bound is (offset, time).

        Returns the highest frame number just before it, and a bound there for the next search.
        """
        second, reach = high[1] >> 24, max(self.window, 2 * step)
        for attempt in range(_MAX_ROUNDS):
            guess = high[0] - high[1] % COUNTED_SECOND * step
            if attempt % 2 or not low[0] < guess:
                guess = (low[0] + high[0]) // 2
            frames = self.scanner.scan(guess - reach, guess + reach)
            frames = frames[(frames.kind == like.kind) & (frames.setup == like.setup)]
            earlier = frames.time >> 24 < second
            if min(earlier.sum(), (~earlier).sum()) > len(frames) // 8 or high[0] - low[0] <= reach:
                break
            if not len(frames):
                reach = min(2 * reach, page_nbytes(self.scanner))
                low = (guess, low[1]) if attempt % 4 == 3 else low
            elif earlier.mean() > 0.5:
                low = max(guess, low[0] + 1), _middle(frames)[1]
            else:
                high = min(_middle(frames), (high[0] - 1, high[1]))
        self.add(guess - reach, guess + reach)
        if not earlier.any():
            return -attempt, low
        before = frames[earlier]
        return int((before.time % COUNTED_SECOND).max()), min(
            _middle(before), (high[0], (second << 24) - 1)
        )


def _middle(frames: Frames) -> tuple[int, int]:
    """The offset and time of the frame with the median time."""
    row = np.argsort(frames.time, kind="stable")[len(frames) // 2]
    return int(frames.begin[row]), int(frames.time[row])


def _agree(tops: list[int]) -> bool:
    return len(tops) > 1 and tops.count(max(tops)) > 1
