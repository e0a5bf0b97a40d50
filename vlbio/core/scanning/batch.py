"""Scanning many short ranges at once, where frames of one kind lie at regular offsets.

A scan costs much the same for three frames as for a thousand.  That matters for a TBW file, whose
130 pairs of stands follow one another, so that opening takes 750 probes.  Here their bytes are
gathered in one buffer, and all headers are read in one go.  A range with anything unusual in it is
left to the scanner.
"""

import numpy as np

from ...codecs.reference import rows
from .. import limits
from ..model.tables import Frames, groups
from ..storage.window import LARGE_FRAME
from .fill import FILL_NBYTES
from .scanner import Scanner, as_frames


def suits_batches(scanner: Scanner, frames: Frames) -> bool:
    """Return whether the frames seen so far make `scan_batch` worth a try."""
    if len(scanner.kinds) != 1 or not scanner.evenly_spaced or scanner.source.seams:
        return False
    kind = scanner.kinds[0]
    is_off_grid = (frames.begin - kind.anchor) % kind.stride != 0
    return kind.stride < LARGE_FRAME and not is_off_grid.any()


def scan_batch(scanner: Scanner, begins: np.ndarray, ends: np.ndarray) -> tuple[Frames, np.ndarray]:
    """Return what ``scan`` would find in some ranges, and which of them that includes."""
    stride = scanner.kinds[0].stride
    margins = 3 * stride
    is_done = (begins >= stride) & (ends + margins <= scanner.source.size)
    inner = np.flatnonzero(is_done)
    page = np.cumsum(ends[inner] - begins[inner] + margins) // limits.PAGE_NBYTES
    tables = []
    for group in groups(page):
        chosen = inner[group]
        frames, is_done[chosen] = _scan(scanner, begins[chosen], ends[chosen])
        tables.append(frames)
    return Frames.join(tables), is_done


def _scan(scanner: Scanner, begins: np.ndarray, ends: np.ndarray) -> tuple[Frames, np.ndarray]:
    """The frames of those ranges that have a possible header in each place, and which those are."""
    kind = scanner.kinds[0]
    stride = kind.stride
    head_nbytes = kind.header_nbytes + FILL_NBYTES

    # As for any scan, the headers before and after a range show that its frames are whole.
    firsts = begins - stride + (kind.anchor - begins) % stride
    nheader = (ends + stride - firsts) // stride + 1
    sizes = (nheader - 1) * stride + head_nbytes
    buffer, places = scanner.source._gather(firsts, sizes, scanner._scratch)

    # For each header: the number of its range, and where it is in the file and in the buffer.
    number = np.arange(len(begins)).repeat(nheader)
    first_row = np.cumsum(nheader) - nheader
    distance = (np.arange(len(number)) - first_row[number]) * stride
    in_file = firsts[number] + distance
    in_buffer = places[number] + distance

    heads = rows(buffer, in_buffer, head_nbytes)
    is_plain = np.ones(len(begins), bool)
    is_plain[number[~kind.pattern.matches(heads)]] = False
    is_wanted = is_plain[number] & (in_file >= begins[number]) & (in_file < ends[number])
    if not is_wanted.any():
        return Frames.join([]), is_plain

    points = in_buffer[is_wanted, np.newaxis] + scanner._fill_points(kind)
    tails = rows(buffer, points.ravel(), FILL_NBYTES)
    identity, flag = scanner._inspect(heads[is_wanted], tails, kind)
    number = number[is_wanted]
    is_plain[number[~np.broadcast_to(identity.sane, len(number))]] = False
    frames = as_frames(identity, in_file[is_wanted], 0, stride, flag)
    return frames[is_plain[number]], is_plain
