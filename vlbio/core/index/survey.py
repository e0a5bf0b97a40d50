"""Learning what a file holds: from a few looks if it is orderly, from one pass if it is not."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

import vlbio.core.index.probes as sampling

from ..judging.lane_clocks import lateness
from ..judging.segments import organise
from ..model.segment import Segment
from ..model.tables import MARKED, Frames, Runs, groups, union
from ..scanning.discovery import DISCOVERY_NBYTES
from ..scanning.scanner import Scanner
from .probes import WIDE_SEARCH, Probes

SMALL = 16 << 20
"""Files up to this size are always indexed whole."""
AFFORDABLE = 256 << 20
"""Files up to this size are indexed whole at the first sign of irregularity."""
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
    size, sample = scanner.source.size, Probes(scanner)
    sample.look_around(keep=size > SMALL and effort != "full")
    if effort != "full" and size > SMALL and scanner.kinds:
        if size > AFFORDABLE or effort == "quick":
            sample.reach_all_lanes()
            sample.find_ticks()
            result = _organised(sample)
            if _is_plain(result, sample):
                return result
        if size > AFFORDABLE and (refined := _refined(sample)):
            return refined
    return _full_pass(scanner) if scanner.kinds else _organised(sample)


def _organised(sample: Probes) -> Survey:
    scanner = sample.scanner
    frames = _with_steps(scanner, sample.frames, {})
    segments, unclaimed = organise(scanner, Runs.of(frames), frames, sample.seen)
    return Survey(scanner, segments, unclaimed, frames, sampling.page_nbytes(scanner))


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


def _is_plain(result: Survey, sample: Probes) -> bool:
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


def _refined(sample: Probes) -> Survey | None:
    """Look closer at the edges of each segment; give up if the file is not in time order."""
    for _ in range(_MAX_ROUNDS):
        sample.find_ticks()
        result, more = _organised(sample), False
        for segment in result.segments:
            lag = _disorder(segment, result.frames, sample)
            if lag is None or len(result.segments) > 16:
                return None
            step = len(segment.lanes) * segment.kind.stride
            margin = max(sampling.PAGE, 2 * lag + min(10 * step, WIDE_SEARCH) + 2 * step)
            implied = _progress(segment, result.frames)[1].max(initial=0)
            if segment._begin < WIDE_SEARCH and implied > 1.5 * sample.size:
                # Frames with old times are common at the start.
                more |= sample.add(0, WIDE_SEARCH + sampling.PAGE)
            more |= sample.close_in(segment._begin, -1, margin)
            more |= sample.close_in(segment._end, +1, margin)
        # What seems a lone wild frame in a small window may be one of many.
        for begin in result.unclaimed.begin[:8].tolist() if len(result.unclaimed) < 64 else ():
            more |= sample.add(begin - sampling.PAGE // 2, begin + sampling.PAGE // 2)
        if not more:
            return result if result.segments else None
    return None


def _disorder(segment: Segment, frames: Frames, sample: Probes) -> int | None:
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
    size, page_nbytes = scanner.source.size, sampling.page_nbytes(scanner)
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
    begins, ends = union(*np.hstack([np.zeros((2, 0), np.int64), *map(np.array, covered)]))
    junk = np.append(0, ends), np.append(begins, size)
    real = junk[1] - junk[0] > np.append(
        max((kind.prefix for kind in scanner.kinds), default=0), 0 * ends
    )
    junk = junk[0][real], junk[1][real]
    return Survey(
        scanner, segments, unclaimed, frames, page_nbytes, len(frames) == total, page_times, junk
    )
