"""Scanning many short ranges at once, where frames of one kind lie at regular offsets.

A scan costs much the same for three frames as for a thousand, and opening can take many probes.
"""

import numpy as np

from ...codecs.reference import rows
from .. import limits
from ..model.tables import Frames, groups
from ..storage.window import LARGE_FRAME
from .discovery import FILL_NBYTES
from .scanner import Scanner, as_frames


def is_regular(scanner: Scanner, frames: Frames) -> bool:
    """Return whether the frames seen so far make `scan_regular` worth a try."""
    if len(scanner.kinds) != 1 or not scanner.evenly_spaced or scanner.source.seams:
        return False
    kind = scanner.kinds[0]
    return kind.stride < LARGE_FRAME and not ((frames.begin - kind.anchor) % kind.stride).any()


def scan_regular(
    scanner: Scanner, begins: np.ndarray, ends: np.ndarray
) -> tuple[Frames, np.ndarray]:
    """Return what ``scan`` finds in some ranges, and which of them need that to be found."""
    stride = scanner.kinds[0].stride
    is_done = (begins >= stride) & (ends + 3 * stride <= scanner.source.size)
    inner, tables = np.flatnonzero(is_done), []
    for batch in groups(np.cumsum((ends - begins)[inner] + 3 * stride) // limits.PAGE_NBYTES):
        chosen = inner[batch]
        frames, is_done[chosen] = _scan(scanner, begins[chosen], ends[chosen])
        tables.append(frames)
    return Frames.join(tables), ~is_done


def _scan(scanner: Scanner, begins: np.ndarray, ends: np.ndarray) -> tuple[Frames, np.ndarray]:
    """The frames of those ranges that have a sane header in every place, and which those are."""
    kind, stride = scanner.kinds[0], scanner.kinds[0].stride
    # As for any scan, the headers before and after a range show that its frames are whole.
    firsts = begins - stride + (kind.anchor - begins) % stride
    counts = (ends + stride - firsts) // stride + 1
    head_nbytes = kind.header_nbytes + FILL_NBYTES
    sizes = (counts - 1) * stride + head_nbytes
    buffer, places = scanner.source._gather(firsts, sizes, scanner._scratch)

    which = np.arange(len(counts)).repeat(counts)
    ahead = (np.arange(len(which)) - (np.cumsum(counts) - counts)[which]) * stride
    offsets, at = firsts[which] + ahead, places[which] + ahead
    is_own = (offsets >= begins[which]) & (offsets < ends[which])
    heads = rows(buffer, at, head_nbytes)
    is_good = np.ones(len(counts), bool)
    is_good[which[~kind.pattern.matches(heads)]] = False
    is_own &= is_good[which]
    if not is_own.any():
        return Frames.join([]), is_good

    tails = rows(buffer, (at[is_own, None] + scanner._fill_points(kind)).ravel(), FILL_NBYTES)
    identity, flag = scanner._inspect(heads[is_own], tails, kind)
    which = which[is_own]
    is_good[which[~np.broadcast_to(identity.sane, len(which))]] = False
    return as_frames(identity, offsets[is_own], 0, stride, flag)[is_good[which]], is_good
