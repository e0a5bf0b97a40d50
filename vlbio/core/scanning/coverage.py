"""How much of a file the frames of a format cover, for telling which format it has."""

import numpy as np

from .. import limits
from .scanner import Scanner

_PLACES = (0, 0.5, 0.9)  # the start can be junk, or left over from another mode
_WIDE_PLACES = (0, 0.25, 0.75)  # others, for a second try
_TRACE = 1e-3  # the score of a place without frames, if there were some elsewhere


def coverage(scanner: Scanner, reach: int) -> float:
    """Return the part of a few stretches that frames cover; search ``reach`` bytes for one."""
    size, is_wide = scanner.source.size, reach > limits.DISCOVERY_NBYTES
    if is_wide:
        places, width = _WIDE_PLACES, limits.PAGE_NBYTES
    elif size > limits.DISCOVERY_NBYTES:
        places, width = _PLACES, limits.PROBE_NBYTES
    else:
        places, width = _PLACES[:1], limits.DISCOVERY_NBYTES  # type: ignore[assignment]
    scores = []
    for begin in (int(place * size) for place in places):
        frames = scanner.scan(
            begin, begin + width, min(reach, width) if begin and is_wide else reach
        )
        if not scanner.kinds and reach < limits.DISCOVERY_NBYTES:
            return 0
        cut_nbytes = 2 * scanner.stride  # a stretch can begin and end within a frame
        if len(frames) <= 1 and cut_nbytes > width:
            frames = scanner.scan(begin, begin + cut_nbytes)
        if len(frames):
            prefixes = np.array([kind.prefix for kind in scanner.kinds])[frames.kind]
            covered = (frames.end - frames.begin - prefixes * scanner.evenly_spaced).sum()
            least = min(width, size - begin) - cut_nbytes
            scores.append(min(covered / max(frames.end[-1] - frames.begin[0], least), 1))
        elif size - begin >= cut_nbytes:
            scores.append(_TRACE if scanner.kinds else 0)
    return float(np.mean(scores)) if scores else 0.0
