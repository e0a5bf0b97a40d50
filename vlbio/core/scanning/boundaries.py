"""Where frames begin, in some bytes of a file whose kinds of frame are known.

Mostly each frame follows right on the last.  Then one offset gives all others, and we need only
check that each has the pattern of a header (`in_step`).

Otherwise we search every byte for that pattern (`anywhere`).  Not each match is a whole frame,
since samples can look like a header by chance, and frames get cut.  What tells them apart is
whether another header comes just where the frame should end; we then call it *followed*.  With
frames of 100 bytes and headers at 0, 100, 160 and 260, the frame at 100 was cut short and the
others are whole.
"""

from typing import NamedTuple

import numpy as np

from ..frames.fields import Columns
from ..model.hooks import FramedHooks
from ..model.kinds import Kind
from ..model.tables import NEVER, distinct
from ..storage.window import Window
from .fill import FILL_NBYTES


class Boundaries(NamedTuple):
    """An entry for each frame, in file order."""

    offset: np.ndarray
    kind: np.ndarray
    """Its number among the kinds."""
    is_followed: np.ndarray


def in_step(kinds: list[Kind], window: Window, low: int, high: int) -> Boundaries | None:
    """Return the frames from ``low`` to ``high``, if they are of one kind and evenly spaced."""
    size = window.source.size
    for number, kind in enumerate(kinds):
        stop = min(high, size - kind.pattern.nbytes + 1)
        # They are most likely in step with the frame at which the kind was discovered.
        offsets = _grid(window, kind, kind.anchor, low, stop)
        if offsets is None:
            nearby = _matches(window, kind, low, low + kind.stride)
            if len(nearby):
                offsets = _grid(window, kind, nearby[0], low, stop)
        if offsets is None:
            continue

        ends_the_file = len(offsets) > 0 and offsets[-1] + kind.nbytes == size
        if stop < high and not ends_the_file:
            return None  # without a header after it, only a search can tell if the last is whole
        is_followed = offsets + kind.stride < stop
        return Boundaries(offsets, np.full(len(offsets), number), is_followed)
    return None


def _grid(window: Window, kind: Kind, anchor: int, low: int, stop: int) -> np.ndarray | None:
    """The offsets in a range that are whole strides from ``anchor``, if each has a header."""
    first = low + (anchor - low) % kind.stride
    offsets = np.arange(first, stop, kind.stride)
    if kind.pattern.matches(window.rows(offsets, kind.pattern.nbytes)).all():
        return offsets
    return None


def anywhere(
    parser: FramedHooks, kinds: list[Kind], window: Window, low: int, high: int
) -> Boundaries:
    """Return the frames from ``low`` to ``high``, having tried every byte."""
    of_each_kind = [_headers(parser, window, kind, low, high) for kind in kinds]
    offset = np.concatenate(of_each_kind)
    number = np.repeat(np.arange(len(kinds)), [len(found) for found in of_each_kind])
    order = np.argsort(offset, kind="stable")
    offset = offset[order]
    number = number[order]
    end = offset + np.array([kind.nbytes for kind in kinds])[number]
    next_due = offset + np.array([kind.stride for kind in kinds])[number]

    # A header of an unknown kind, or a recorder's filler, also shows where a frame ends.
    foreign = [window.search(mark, low, high) for mark in parser.foreign_marks]
    all_starts = distinct(np.concatenate([offset, *foreign]))
    is_followed = np.isin(next_due, all_starts) | (end == window.source.size)

    # A frame with no header right after it, but one inside it, was cut short.
    next_start = np.append(all_starts, NEVER)[all_starts.searchsorted(offset, "right")]
    is_whole = is_followed | (next_start >= end)
    found = Boundaries(offset, number, is_followed)
    rows = np.flatnonzero(is_whole)
    if (offset[rows[1:]] < end[rows[:-1]]).any():
        rows = _without_overlaps(found, end, rows)
    return Boundaries(offset[rows], number[rows], is_followed[rows])


def _without_overlaps(found: Boundaries, end: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Of some rows, those that remain if no two frames may share bytes; mostly the earlier wins."""
    offset, kind, is_followed = found
    current_kind = np.bincount(kind[is_followed], minlength=1).argmax()
    kept = [int(rows[0])]
    for row in rows[1:].tolist():
        previous = kept[-1]
        is_same_header = offset[row] == offset[previous]
        if offset[row] >= end[previous]:
            if is_followed[previous]:
                current_kind = kind[previous]
            kept.append(row)
        elif is_followed[row] and (end[row] <= end[previous] or not is_followed[previous]):
            kept[-1] = row  # the earlier has a wrong length, and would swallow good frames
        elif is_same_header and not is_followed[previous] and kind[row] == current_kind:
            kept[-1] = row  # a header that gives no size fits several kinds; go by those before
    return np.array(kept)


def _headers(parser: FramedHooks, window: Window, kind: Kind, low: int, high: int) -> np.ndarray:
    """Where a kind's pattern is, without the false matches that lie just beside true ones.

    A sync word of all ones matches a byte earlier too, if that byte happens to be all ones.
    """
    offsets = _matches(window, kind, low, high)
    is_close = np.diff(offsets) < kind.header_nbytes
    if not is_close.any():
        return offsets
    crowded = np.flatnonzero(np.append(is_close, False) | np.append(False, is_close))
    heads = window.rows(offsets[crowded], kind.header_nbytes + FILL_NBYTES)
    identity = parser.identify(Columns(parser.header_class.fields, heads), kind)
    is_possible = np.broadcast_to(identity.sane, len(crowded))
    return np.delete(offsets, crowded[~is_possible])


def _matches(window: Window, kind: Kind, low: int, high: int) -> np.ndarray:
    """Where a kind's pattern is, from ``low`` on.

    In a long run of ones, a sync of all ones matches at every byte.  If such a run began before
    ``low``, we leave it out, or the result would depend on where the search begins.
    """
    found = window.search(kind.pattern, low, high)
    if low == 0 or not len(found) or found[0] != low:
        return found
    if not len(window.search(kind.pattern, low - 1, low)):
        return found
    is_in_that_sync = found == low + np.arange(len(found))
    return found[~is_in_that_sync]
