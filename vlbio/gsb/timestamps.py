"""From the lines of a timestamp file, jittery or garbled, to the time of each frame."""

import contextlib
import itertools
import math
from fractions import Fraction

import numpy as np

from ..core import Note, times
from .header import DURATION, GSBHeader, to_nanoseconds

_JITTER = 1e-5  # seconds; real lines are a microsecond off now and then
_MOST_JITTER = 0.1  # of a frame; beyond it the recorder has started anew


def read_lines(text: bytes) -> list[GSBHeader | None]:
    """Return a header for each line, or `None` if it is garbled; a cut last one is left out."""
    headers: list[GSBHeader | None] = []
    for line in filter(bytes.strip, text.rstrip(b"\0").splitlines(keepends=True)):
        headers.append(None)
        with contextlib.suppress(ValueError):
            to_nanoseconds((header := GSBHeader(line))["gps"])
            headers[-1] = header
    modes = [header.mode for header in headers if header]
    usual = max(set(modes), key=modes.count, default=None)
    headers = [header if header and header.mode == usual else None for header in headers]
    return headers[:-1] if headers and headers[-1] is None else headers


def frame_duration(headers: list[GSBHeader | None]) -> Fraction:
    """Return the usual duration of a frame, unless most lines show that it is not this file's."""
    rows = [(i, to_nanoseconds(header["gps"])) for i, header in enumerate(headers) if header]
    (numbers, ticks), usual = np.diff(np.array(rows, object).T).astype(float), float(DURATION) * 1e9
    steps = np.sort((ticks / numbers)[ticks > 0])
    if (
        not len(steps)
        or 2 * np.mean(abs(steps / usual - np.rint(steps / usual).clip(1)) < 1e-2) >= 1
    ):
        return DURATION
    step = steps[(len(steps) - 1) // 2]
    return times.simplest(Fraction(step) / 10**9, 1 / step)


def frame_starts(
    headers: list[GSBHeader | None], duration: Fraction, lead: Fraction, notes: list[Note]
) -> list[Fraction | None]:
    """Return when each frame starts, on the grid of the first of its run; `None` if unknown."""
    lines = [number for number, header in enumerate(headers) if header]
    ticks = np.array(
        [to_nanoseconds(header["gps"]) - round(lead * 10**9) for header in headers if header],
        object,
    )
    day, rest = (ticks // (times.DAY * 10**9)).astype(np.int64), ticks % (times.DAY * 10**9)
    ticks = times.midnight(day).astype(object) * 10**9 + rest
    # How many frames each line is later than its place in the file implies.
    late = (ticks - ticks[len(ticks) // 2]).astype(float) / float(duration * 10**9) - lines
    is_near = abs(np.diff(late)) < _MOST_JITTER
    is_wild = np.zeros(len(late), bool)
    is_wild[1:-1] = ~is_near[:-1] & (abs(late[2:] - late[:-2]) < _MOST_JITTER)
    starts: list[Fraction | None] = [None] * len(headers)
    kept, worst = np.flatnonzero(~is_wild), 0.0
    moved = np.diff(late[kept])
    for run in np.split(kept, np.flatnonzero(abs(moved - np.rint(moved)) >= _MOST_JITTER) + 1):
        lost = np.rint(late[run] - late[run[0]])
        errors = (late[run] - lost - np.median(late[run] - lost)) * float(duration)
        anchor = int((abs(errors) <= max(_JITTER, abs(errors).min())).argmax())
        slots, worst = (np.take(lines, run) + lost).astype(int), max(worst, abs(errors).max())
        origin = Fraction(ticks[run[anchor]], 10**9) - int(slots[anchor]) * duration
        for i, (row, slot) in enumerate(zip(run.tolist(), slots.tolist(), strict=True)):
            # Lines between two that agree need no time of their own.
            first = lines[run[i - 1]] + 1 if i and lost[i] == lost[i - 1] else lines[row]
            for line in range(first, lines[row] + 1):
                starts[line] = origin + (slot - lines[row] + line) * duration
    if nbad := len(headers) - len(kept):
        fate = f"{starts.count(None)} of their frames are lost, and the rest dated by their places"
        notes.append(Note(f"{nbad} timestamps are garbled or do not fit; {fate}", damage=True))
    if worst > _JITTER:
        notes.append(
            Note(f"timestamps are up to {worst:.2g} s off the grid of frames, which is kept")
        )
    return starts


def pairing_doubts(
    headers: list[GSBHeader | None],
    starts: list[Fraction | None],
    duration: Fraction,
    nframe: Fraction,
) -> list[Note]:
    """Return the signs that line n may not be that of frame n, as it is taken to be."""
    known, texts = [start for start in starts if start is not None], []
    if known[-1] - known[0] >= len(starts) * duration and nframe > len(starts):
        texts.append(
            "the timestamps skip frames, and the data have more than they date; if it is lines "
            "that were lost, all after them is put too late"
        )
    if any(header is None for header in headers) and len(headers) > math.ceil(nframe):
        texts.append(
            "there are more lines than frames, and some are no timestamps; if those are extra "
            "lines, all after them is put too early, so remove them"
        )
    if any(later <= earlier for earlier, later in itertools.pairwise(known)):
        texts.append(
            "the timestamps step back; each frame is put at the time of its line, which is wrong "
            "if only the lines are out of order"
        )
    return [Note(text, damage=True) for text in texts]
