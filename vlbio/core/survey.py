"""Learning what a file holds: from a few looks if it is orderly, from one pass if it is not."""

import itertools
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .clock import COUNTED_SECOND, lateness
from .kinds import DISCOVERY_NBYTES
from .scan import Scanner
from .segments import Segment, organise
from .table import MARKED, Frames, Runs, groups, union

SMALL = 2 << 20
"""Files up to this size are always indexed whole."""
AFFORDABLE = 256 << 20
"""Files up to this size are indexed whole at the first sign of irregularity."""
PAGE = 2 << 20
WINDOW = 24 << 10
WIDE_SEARCH = 16 << 20
"""How far into a file frames are looked for, if the usual places have none."""
_PLACES = (0.113, 0.257, 0.379, 0.5, 0.641, 0.769, 0.887)  # uneven, so as not to echo the layout
_BATCH = 1 << 17  # frames condensed into runs at a time
_MAX_ROUNDS = 60

Effort = Literal["quick", "thorough", "full"]


@dataclass(eq=False)
class Survey:
    """The segments of a file, and what was seen on the way."""

    scanner: Scanner
    segments: list[Segment]
    unclaimed: Runs
    """Frames that belong to no segment."""
    frames: Frames
    """All frames if ``whole``, else a sample."""
    page_nbytes: int
    whole: bool = False
    page_times: np.ndarray | None = None
    """After a full pass, the earliest and latest time in each page."""
    junk: tuple[np.ndarray, np.ndarray] | None = None
    """After a full pass, the byte ranges that are no whole frames."""


def survey(scanner: Scanner, effort: Effort) -> Survey:
    """Find the segments of a file."""
    size, sample = scanner.source.size, _Sample(scanner)
    sample.look_around()
    if effort != "full" and size > SMALL and scanner.kinds:
        if size > AFFORDABLE or effort == "quick":
            sample.reach_all_lanes()
            sample.find_ticks()
            result = sample.organised()
            if _is_plain(result, sample):
                return result
        if size > AFFORDABLE and (refined := _refined(sample)):
            return refined
    return _full_pass(scanner) if scanner.kinds else sample.organised()


def _page_nbytes(scanner: Scanner) -> int:
    return max(PAGE, 8 * scanner.stride)


class _Sample:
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
                stop = min(low + _page_nbytes(self.scanner), high)
                self._tables.append(self.scanner.scan(low, stop, discover))
                low = stop
        if unseen.any():
            self.seen = union(np.append(self.seen[0], begin), np.append(self.seen[1], end))
        return bool(unseen.any())

    def look_around(self) -> None:
        """Look at the start, the end and some places between."""
        places = [int(place * self.size) for place in (0, *_PLACES)]
        for place, nbytes in [*((place, DISCOVERY_NBYTES) for place in places), (0, WIDE_SEARCH)]:
            if not self.scanner.kinds:
                self.scanner.scan(place, place + WINDOW, nbytes)
        if self.scanner.kinds and self.size > SMALL:
            for place in places:
                self.add(place, place + self.window)
            self.add(self.size - self.window - self.scanner.stride, self.size)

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
            step, tops = len(np.unique(own.lane)) * self.scanner.kinds[own.kind[0]].stride, []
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
                reach = min(2 * reach, _page_nbytes(self.scanner))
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

    def organised(self) -> Survey:
        frames = _with_steps(self.scanner, self.frames, {})
        segments, unclaimed = organise(self.scanner, Runs.of(frames), frames, self.seen)
        return Survey(self.scanner, segments, unclaimed, frames, _page_nbytes(self.scanner))


def _middle(frames: Frames) -> tuple[int, int]:
    """The offset and time of the frame with the median time."""
    row = np.argsort(frames.time, kind="stable")[len(frames) // 2]
    return int(frames.begin[row]), int(frames.time[row])


def _agree(tops: list[int]) -> bool:
    return len(tops) > 1 and tops.count(max(tops)) > 1


def _with_steps(scanner: Scanner, frames: Frames, history: dict[int, np.ndarray]) -> Frames:
    """Fill in the steps that headers do not give; ``history`` keeps times from earlier calls."""
    unknown = np.flatnonzero(frames.step == 0)
    if not len(unknown):
        return frames
    frames = frames[:]
    frames.step = frames.step.copy()
    for rows in groups(frames.kind[unknown], frames.setup[unknown]):
        rows = unknown[rows]
        kind, key = (
            scanner.kinds[frames.kind[rows[0]]],
            hash((frames.kind[rows[0]], frames.setup[rows[0]])),
        )
        times = np.unique(np.append(history.get(key, frames.time[:0]), frames.time[rows]))
        if len(times) == 1:
            times = np.unique(np.append(times, scanner.time_at(int(frames.end[rows[-1]]), kind)))
        header = scanner.parser.read_header(scanner.source, int(frames.begin[rows[0]]), kind)
        steps = np.broadcast_to(scanner.parser.steps(header, times), times.shape)
        frames.step[rows] = steps[np.searchsorted(times, frames.time[rows])]
        history[key] = np.unique(frames.time[rows])[-64:]
    return frames


def _progress(segment: Segment, frames: Frames) -> tuple[Frames, np.ndarray]:
    """The good frames of a segment, and about how many bytes of it should come before each."""
    own = frames[(frames.kind == segment._kind_number) & (frames.setup == segment._setup)]
    own = own[np.isin(own.lane, segment.lanes) & ((own.flag != MARKED) | segment.all_marked)]
    times = segment._corrected(own.time, np.searchsorted(segment.lanes, own.lane))
    inside = (times >= segment.first) & (times <= segment.last)
    slots = segment._rough_clock.slots(times[inside])[0]
    return own[inside], slots * float(len(segment.lanes) * segment.kind.stride)


def _is_plain(result: Survey, sample: _Sample) -> bool:
    """Whether the sample shows one stream in time order, with at most a few frames lost."""
    if len(result.segments) != 1 or len(result.unclaimed):
        return False
    segment, frames = result.segments[0], result.frames
    own, progress = _progress(segment, frames)
    window = np.searchsorted(sample.seen[0], frames.begin, "right")
    gapless = (frames.begin[1:] == frames.end[:-1]) | (window[1:] != window[:-1])
    if not gapless.all() or len(np.unique(window)) < len(sample.seen[0]) or not segment.step:
        return False
    if (np.diff(progress) < 0).any() or not len(own):
        return False
    if not sample.scanner.evenly_spaced:
        return True
    # Bytes that the grid does not explain may hide another lane or set-up; so may a large loss.
    step, ahead = len(segment.lanes) * segment.kind.stride, own.begin - progress
    surplus = (ahead - np.minimum.accumulate(ahead)).max()
    return bool(surplus < step and np.ptp(ahead) < step + 0.02 * sample.size)


def _refined(sample: _Sample) -> Survey | None:
    """Look closer at the edges of each segment; give up if the file is not in time order."""
    for _ in range(_MAX_ROUNDS):
        sample.find_ticks()
        result, more = sample.organised(), False
        for segment in result.segments:
            lag = _disorder(segment, result.frames, sample)
            if lag is None or len(result.segments) > 16:
                return None
            step = len(segment.lanes) * segment.kind.stride
            margin = max(PAGE, 2 * lag + min(10 * step, WIDE_SEARCH) + 2 * step)
            if (
                segment._begin < WIDE_SEARCH
                and _progress(segment, result.frames)[1].max(initial=0) > 1.5 * sample.size
            ):
                more |= sample.add(0, WIDE_SEARCH + PAGE)  # frames with old times are common there
            for edge in segment._begin, segment._end:
                # Bisect the unseen bytes next to the edge, outside the segment.
                lows, highs = sample.seen[1][:-1], sample.seen[0][1:]
                near = (
                    highs - 1 < edge
                    if edge == segment._begin
                    else lows + segment.kind.stride >= edge
                )
                close = near & (np.minimum(abs(lows - edge), abs(highs - edge)) <= sample.window)
                wide = close & (highs - lows > 2 * margin)
                for middle in ((lows + highs) // 2)[wide].tolist():
                    more |= sample.add(middle, middle + sample.window)
                if not wide.any():
                    more |= sample.add(
                        edge - 2 * margin if close.any() else edge - margin,
                        edge + (2 if close.any() else 1) * margin,
                    )
        if not more:
            return result if result.segments else None
    return None


def _disorder(segment: Segment, frames: Frames, sample: _Sample) -> int | None:
    """How many bytes frames lag behind their neighbours; `None` if time does not run forward."""
    own, progress = _progress(segment, frames)
    windows = groups(np.searchsorted(sample.seen[0], own.begin, "right"))
    if not windows:
        return 0
    # Minima of pairs, and the third-largest lag, keep lone wild times from counting.
    lags = [0.0]
    for rows in windows:
        values = progress[rows]
        if len(values) > 2:
            sure = np.maximum.accumulate(np.minimum(values[1:], values[:-1]))
            behind = np.sort(sure[:-1] - values[2:])
            lags.append(behind[-min(3, len(behind))])
    lag = max(lags)
    middles = np.array([np.median(progress[rows]) for rows in windows])
    shared = np.intersect1d(own.lane[windows[0]], own.lane[windows[-1]])
    few_lanes = len(segment.lanes) * segment.kind.stride <= sample.window
    if (np.diff(middles) < -lag).any() or lag > sample.size / 16 or (few_lanes and not len(shared)):
        return None
    return int(lag)


def _full_pass(scanner: Scanner) -> Survey:
    """Read every header once, keeping runs rather than frames unless there are few."""
    size, page_nbytes = scanner.source.size, _page_nbytes(scanner)
    page_times = np.tile([np.iinfo(np.int64).max, -1], (-(-size // page_nbytes), 1))
    runs: list[Runs] = []
    covered: list[tuple[np.ndarray, np.ndarray]] = []
    batch: list[Frames] = []
    history: dict[int, np.ndarray] = {}
    kept: list[Frames] = []
    held = total = 0
    for page, begin in enumerate(range(0, size, page_nbytes)):
        frames = scanner.scan(begin, begin + page_nbytes, DISCOVERY_NBYTES)
        if len(frames):
            page_times[page] = frames.time.min(), frames.time.max()
            batch.append(frames)
            held += len(frames)
        one_time = held < 8 * _BATCH and batch and batch[0].time[0] == batch[-1].time[-1]
        if batch and ((held >= _BATCH and not one_time) or begin + page_nbytes >= size):
            frames = _with_steps(scanner, Frames.join(batch), history)
            runs.append(Runs.of(frames, lateness(frames, 60 * scanner.parser.ticks_per_second)))
            covered.append(union(frames.begin, frames.end))
            total += held
            kept = [*kept, frames] if total <= 2 * _BATCH or not kept else kept[:1]
            batch, held = [], 0
            if sum(map(len, runs[1:])) > max(len(runs[0]), _BATCH):
                runs = [Runs.join(runs).merged()]
    frames = Frames.join(kept)
    everything = np.array([0]), np.array([size])
    merged = Runs.join(runs).merged() if len(runs) > 1 else Runs.join(runs)
    segments, unclaimed = organise(scanner, merged, frames, everything)
    begins, ends = union(*np.hstack(covered or [np.zeros((2, 0), np.int64)]))
    junk = np.append(0, ends), np.append(begins, size)
    real = junk[1] - junk[0] > np.append(
        max((kind.prefix for kind in scanner.kinds), default=0), 0 * ends
    )
    junk = junk[0][real], junk[1][real]
    return Survey(
        scanner, segments, unclaimed, frames, page_nbytes, len(frames) == total, page_times, junk
    )
