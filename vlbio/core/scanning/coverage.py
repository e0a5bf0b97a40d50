"""How much of a file the frames of a format cover, for telling which format it has.

A few stretches are scanned as if the file had that format.  The right one explains nearly all their
bytes, and so scores near 1.  A wrong one finds a stray match at most.
"""

import numpy as np

from .. import limits
from ..model.tables import Frames
from .scanner import Scanner

_PLACES = (0, 0.5, 0.9)  # the start can be junk, or left over from another mode
_WIDE_PLACES = (0, 0.25, 0.75)  # others, for a second try
_TRACE = 1e-3  # the score of a place without frames, if there were some elsewhere


def coverage(scanner: Scanner, reach: int) -> float:
    """Return the part of a few stretches that frames cover; search ``reach`` bytes for one."""
    size = scanner.source.size
    is_glance = reach < limits.DISCOVERY_NBYTES
    is_wide = reach > limits.DISCOVERY_NBYTES
    places: tuple[float, ...]
    if is_wide:
        places = _WIDE_PLACES
        width = limits.PAGE_NBYTES
    elif size > limits.DISCOVERY_NBYTES:
        places = _PLACES
        width = limits.PROBE_NBYTES
    else:
        places = (0,)
        width = limits.DISCOVERY_NBYTES

    scores = []
    for place in places:
        begin = int(place * size)
        discover = reach
        if is_wide and begin > 0:  # only the start of a file is known to have much junk
            discover = min(reach, width)
        frames = scanner.scan(begin, begin + width, discover)
        if is_glance and not scanner.kinds:
            return 0

        cut_nbytes = 2 * scanner.stride  # a stretch can begin and end within a frame
        if len(frames) <= 1 and cut_nbytes > width:
            frames = scanner.scan(begin, begin + cut_nbytes)
        if len(frames):
            scores.append(_covered(scanner, frames, min(width, size - begin) - cut_nbytes))
        elif size - begin >= cut_nbytes:
            scores.append(_TRACE if scanner.kinds else 0)

    if not scores:
        return 0.0
    return float(np.mean(scores))


def _covered(scanner: Scanner, frames: Frames, least_nbytes: int) -> float:
    """The part that some frames fill of the bytes that they span, or else of ``least_nbytes``."""
    covered_nbytes = (frames.end - frames.begin).sum()
    if scanner.evenly_spaced:  # a format that explains the bytes between frames too should win
        prefixes = np.array([kind.prefix for kind in scanner.kinds])
        covered_nbytes -= prefixes[frames.kind].sum()
    spanned_nbytes = max(frames.end[-1] - frames.begin[0], least_nbytes)
    return float(min(covered_nbytes / spanned_nbytes, 1))
