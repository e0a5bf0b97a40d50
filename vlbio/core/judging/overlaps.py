"""Counting the signs that a lane passes the same times twice.

Three things cause that, and ``index/conflicts`` tells them apart by these counts and by the
samples:

    1 2 3 3 4 5         a packet came twice: one repeat, with the same samples
    1 2 3 4 2 3 4 5     the clock stepped back: one step back, then repeats with other samples
    1 1 2 2 3 3         two streams use one lane's number: many steps back, and as many repeats
"""

from typing import NamedTuple, Self

import numpy as np

from .. import limits
from ..model.tables import Flag, Frames, Grouping, changes

_NEXAMPLE = 16  # of each sign that are kept, to have their samples compared


class Overlaps(NamedTuple):
    """How often each sign was seen among so many frames, with some examples."""

    nframe: int
    nrepeat: int
    """Frames that claim the time and lane of an earlier one."""
    nstep_back: int
    """Times that a lane goes back: by far, or onto a time that it has had."""
    repeats: np.ndarray
    """A row for each example: the offset of the repeat, that of the original, and their kind."""
    steps: np.ndarray
    """A row for each example: the offsets of the frames before and after the step back."""
    far_steps: Frames
    """For some steps that are too far for disorder, the frame before and then the one after."""

    @classmethod
    def none(cls, nframe: int = 0) -> Self:
        """Return the counts for so many frames that all go forward."""
        repeats = np.zeros((0, 3), np.int64)
        steps = np.zeros((0, 2), np.int64)
        return cls(nframe, 0, 0, repeats, steps, Frames.join([]))

    @classmethod
    def of(cls, frames: Frames, by_series: Grouping, accepted: np.ndarray, begin: int = 0) -> Self:
        """Count among the accepted frames.  Those before byte ``begin`` were counted already."""
        is_good = accepted & (frames.flag == Flag.GOOD)
        frames = frames[is_good]
        series, order, starts_series = by_series.of_rows(is_good)

        # From here on the rows go lane by lane, and in file order within each.
        is_new = frames.begin[order] >= begin
        nframe = int(np.count_nonzero(is_new))
        advance = np.diff(frames.time[order], prepend=0)
        goes_back = is_new & ~starts_series & (advance <= 0)
        if not goes_back.any():
            return cls.none(nframe)
        frames = frames[order]

        repeat, original = _repeats(frames.time, series[order], is_new)
        is_repeat = np.zeros(len(frames), bool)
        is_repeat[repeat] = True
        # Disorder among frames that are all repeats is no further step.
        begins_repeats = goes_back & is_repeat & ~np.roll(is_repeat, 1)

        is_far = goes_back & (-advance > limits.MOST_DISORDER_NSLOT * np.maximum(frames.step, 1))
        # Where times are a second and a frame number, disorder across a tick looks far too.
        is_far &= _stays_behind(frames, starts_series)

        after_step = np.flatnonzero(is_far | begins_repeats)
        after_far_step = _examples(np.flatnonzero(is_far))
        around_far_steps = np.column_stack([after_far_step - 1, after_far_step]).ravel()
        offset = frames.begin
        repeats = np.column_stack([offset[repeat], offset[original], frames.kind[repeat]])
        steps = np.column_stack([offset[after_step - 1], offset[after_step]])
        return cls(
            nframe=nframe,
            nrepeat=len(repeats),
            nstep_back=len(steps),
            repeats=_examples(repeats),
            steps=_examples(steps),
            far_steps=frames[around_far_steps],
        )

    def plus(self, other: "Overlaps") -> "Overlaps":
        """Return these together with those of a later part of the file."""
        return Overlaps(
            nframe=self.nframe + other.nframe,
            nrepeat=self.nrepeat + other.nrepeat,
            nstep_back=self.nstep_back + other.nstep_back,
            repeats=_examples(np.vstack([self.repeats, other.repeats])),
            steps=_examples(np.vstack([self.steps, other.steps])),
            far_steps=Frames.join([self.far_steps, other.far_steps])[: 2 * _NEXAMPLE],
        )


def _repeats(
    time: np.ndarray, series: np.ndarray, is_new: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rows of the new frames that repeat a time of their lane, and of those that had it."""
    by_time = np.lexsort([time, series])
    has_same_time = ~changes([series[by_time], time[by_time]], len(by_time))
    at = np.flatnonzero(has_same_time & is_new[by_time])
    return by_time[at], by_time[at - 1]


def _stays_behind(frames: Frames, starts_series: np.ndarray) -> np.ndarray:
    """For each frame, whether its lane is still behind the frame before it, some frames on."""
    # We cannot look beyond the end of the lane, or of the probe.
    is_last = starts_series[1:] | (np.diff(frames.begin) > limits.PAGE_NBYTES)
    last_rows = np.flatnonzero(np.append(is_last, True))
    row = np.arange(len(frames))
    later = np.minimum(row + limits.NEAR_NSLOT, last_rows[last_rows.searchsorted(row)])
    return np.asarray(frames.time[later] < np.roll(frames.time, 1))


def _examples(rows: np.ndarray) -> np.ndarray:
    """A few rows, evenly spread."""
    count = min(len(rows), _NEXAMPLE)
    return rows[np.unique(np.linspace(0, len(rows) - 1, count).astype(int))]
