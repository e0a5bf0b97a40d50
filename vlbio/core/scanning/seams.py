"""Frames that begin in one file of a series and end in the next.

A recorder may split its files anywhere, and such a frame is then good.  But if a file is missing or
cut short, the frame is made of two unrelated halves, and nothing in its header shows that.  What
comes after it does: after frame 41 of a thread must come frame 42.
"""

import bisect
from collections.abc import Callable

import numpy as np

from .. import limits
from ..model.hooks import FramedHooks
from ..model.kinds import Identity, Kind
from ..model.tables import NEVER, Frames, distinct
from ..storage.source import Source
from ..storage.window import Window

_LOOKS_AHEAD = (2, 16, 1024)  # frames among which a lane's next is sought, cheapest first

Identify = Callable[[Window, np.ndarray, Kind], Identity]
"""Gives what the headers at some offsets say."""


def made_of_two(
    frames: Frames, kinds: list[Kind], source: Source, parser: FramedHooks, identify: Identify
) -> np.ndarray:
    """Return which frames take their end from a file that does not follow on from their start."""
    first = bisect.bisect(source.seams, frames.begin[0])
    stop = bisect.bisect(source.seams, frames.end[-1])
    seams = np.array([*source.seams[first:stop], NEVER])
    next_seam = seams[seams.searchsorted(frames.begin, "right")]
    end = frames.begin + np.array([kind.nbytes for kind in kinds])[frames.kind]

    # A frame that just completes the last file would be too much of a coincidence.
    is_doubtful = (next_seam < end) & (end != source.size)
    found = np.zeros(len(frames), bool)
    for row in np.flatnonzero(is_doubtful).tolist():
        kind = kinds[frames.kind[row]]
        found[row] = not _is_followed_on(frames[row : row + 1], kind, source, parser, identify)
    return found


def _is_followed_on(
    frame: Frames, kind: Kind, source: Source, parser: FramedHooks, identify: Identify
) -> bool:
    """Whether what comes after a frame is what should: the next lane or the next time."""
    window = Window(source, 0, 0, None)  # it holds nothing, and so reads what is asked of it

    def has_header(offsets: np.ndarray) -> np.ndarray:
        return kind.pattern.matches(window.rows(offsets, kind.pattern.nbytes))

    if not has_header(frame.end).all():
        return False

    # The next frame of its own lane tells most surely.
    begin = int(frame.begin[0])
    step = int(frame.step[0])
    for count in _LOOKS_AHEAD:
        last = min(source.size - kind.nbytes, begin + count * kind.stride)
        offsets = np.arange(begin, last + 1, kind.stride)
        offsets = offsets[has_header(offsets)]
        identity = identify(window, offsets, kind)
        times = identity.time[np.broadcast_to(identity.lane, offsets.shape) == frame.lane[0]]
        # If headers do not give the step, it takes a few more frames to see what is usual.
        has_enough = len(times) > limits.RARE_NFRAME
        must_suffice = len(times) > 1 and (step != 0 or count == _LOOKS_AHEAD[-1])
        if has_enough or must_suffice:
            return parser.follows(times, step)

    # The lane ends here; then the others must not be more than a step further.
    later_times = distinct(identity.time[identity.time > frame.time[0]])
    if not len(later_times):
        return True
    return len(later_times) == 1 and parser.follows(np.append(frame.time, later_times), step)
