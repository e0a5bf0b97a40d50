"""Signs that a lane passes the same times twice: repeats, a clock that steps back, or twins."""

from typing import NamedTuple, Self

import numpy as np

from .. import limits
from ..model.tables import Flag, Frames, Grouping, changes

_NEXAMPLE = 16  # of each sign that are kept, to have their samples compared


class Overlaps(NamedTuple):
    """How often each sign was seen, with some examples."""

    nframe: int
    nrepeat: int
    """Frames that claim the time and lane of an earlier one."""
    nstep_back: int
    """Times that a lane goes back: by far, or onto a time that it has had."""
    repeats: np.ndarray
    """Rows of where a repeat begins, where the frame before it with its time does, and its kind."""
    steps: np.ndarray
    """Rows of where the frames before and after a step back are."""
    steps_back: Frames
    """The frames on either side of some steps that are too far for disorder, two by two."""

    @classmethod
    def none(cls, nframe: int = 0) -> Self:
        """Return those of so many frames that all go forward."""
        repeats, steps = np.zeros((0, 3), np.int64), np.zeros((0, 2), np.int64)
        return cls(nframe, 0, 0, repeats, steps, Frames.join([]))

    @classmethod
    def of(cls, frames: Frames, by_series: Grouping, among: np.ndarray, begin: int = 0) -> Self:
        """Find them among some believed frames, from a byte on; earlier frames are only context."""
        good = among & (frames.flag == Flag.GOOD)
        frames, (series, order, fresh) = frames[good], by_series.of_rows(good)
        nframe = int(np.count_nonzero(frames.begin >= begin))
        same_series, step = ~fresh, np.diff(frames.time[order], prepend=0)
        goes_back = same_series & (step <= 0) & (frames.begin[order] >= begin)
        if not goes_back.any():
            return cls.none(nframe)
        frames, series = frames[order], series[order]
        by_time = np.lexsort([frames.time, series])
        again = ~changes([series[by_time], frames.time[by_time]], len(by_time))
        again &= frames.begin[by_time] >= begin
        repeat, original = by_time[again], by_time[np.roll(again, -1)]
        is_repeat = np.zeros(len(frames), bool)
        is_repeat[repeat] = True
        # Disorder across a tick looks far in counted time, but does not last.
        ends = np.flatnonzero(
            np.append(~same_series[1:] | (np.diff(frames.begin) > limits.PAGE_NBYTES), True)
        )
        row = np.arange(len(frames))
        later = np.minimum(row + limits.NEAR_NSLOT, ends[ends.searchsorted(row)])
        is_far = goes_back & (-step > limits.MOST_DISORDER_NSLOT * np.maximum(frames.step, 1))
        is_far &= frames.time[later] < np.roll(frames.time, 1)
        # Disorder among frames that are all repeats is no further step.
        begins_repeats = goes_back & is_repeat & ~np.roll(is_repeat, 1)
        far, back = _some(np.flatnonzero(is_far)), np.flatnonzero(is_far | begins_repeats)
        repeats = np.column_stack(
            [frames.begin[repeat], frames.begin[original], frames.kind[repeat]]
        )
        steps = np.column_stack([frames.begin[back - 1], frames.begin[back]])
        around = frames[np.column_stack([far - 1, far]).ravel()]
        return cls(nframe, len(repeat), len(back), _some(repeats), _some(steps), around)

    def plus(self, other: "Overlaps") -> "Overlaps":
        """Return these together with those of a later part of the file."""
        return Overlaps(
            self.nframe + other.nframe,
            self.nrepeat + other.nrepeat,
            self.nstep_back + other.nstep_back,
            _some(np.vstack([self.repeats, other.repeats])),
            _some(np.vstack([self.steps, other.steps])),
            Frames.join([self.steps_back, other.steps_back])[: 2 * _NEXAMPLE],
        )


def _some(rows: np.ndarray) -> np.ndarray:
    return rows[np.unique(np.linspace(0, len(rows) - 1, min(len(rows), _NEXAMPLE)).astype(int))]
