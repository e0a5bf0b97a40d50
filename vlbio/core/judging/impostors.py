"""Frames whose bad headers claim the times of others that have bad headers too.

Such a frame contradicts no believed one.  But where frames lie at a steady pace, it is out of step,
and in the place of the time that it claims lies a frame with all but the same header.
"""

import numpy as np

from .. import limits
from ..model.kinds import Kind
from ..model.tables import changes, order_by
from ..scanning.scanner import Scanner
from .places import amid_disorder


def impostors(
    scanner: Scanner, kind: Kind, slot: np.ndarray, lane: np.ndarray, offset: np.ndarray
) -> np.ndarray:
    """Return which of some frames that are otherwise believed, given in file order, are such."""
    found = np.zeros(len(slot), bool)
    begins, ends = np.append(0, offset + kind.stride), np.append(offset, scanner.source.size)
    # A longer stretch without believed frames may be one that was not scanned.
    has_room = (ends - begins >= kind.nbytes) & (ends - begins <= limits.RARE_NFRAME * kind.stride)
    if not (scanner.evenly_spaced and has_room.any()):
        return found
    rows, homes = _out_of_step(slot, lane, offset, kind.stride)
    at = offset.searchsorted(homes)
    is_vacant = has_room[at] & (begins[at] <= homes) & (homes + kind.nbytes <= ends[at])
    for row, home in zip(rows[is_vacant].tolist(), homes[is_vacant].tolist(), strict=True):
        found[row] = _has_a_double(scanner, kind, int(offset[row]), home)
    # Where frames often change places, that is the likelier cause.
    return found & ~amid_disorder(slot, lane) if found.any() else found


def _out_of_step(
    slot: np.ndarray, lane: np.ndarray, offset: np.ndarray, stride: int
) -> tuple[np.ndarray, np.ndarray]:
    """The frames that break the pace which their lane keeps around them; and where they belong."""
    order = order_by(lane)
    slot, lane, offset = slot[order], lane[order], offset[order]
    paces = np.diff(offset)[(np.diff(slot) == 1) & (np.diff(lane) == 0)]
    nlane = np.count_nonzero(np.diff(lane)) + 1
    # At a slower pace, the frames of another stream lie between these.
    if not len(paces) or (pace := int(np.median(paces))) > nlane * stride:
        return order[:0], offset[:0]
    origin = offset - slot * pace
    # Its witnesses are the frames on either side of it, or at an end of its lane the next two.
    row, is_first = np.arange(len(slot)), changes([lane], len(lane))
    is_last = np.roll(is_first, -1)
    one, other = (row - 1 + 3 * is_first) % len(row), (row + 1 - 3 * is_last) % len(row)
    agree = (origin[one] == origin[other]) & (lane[one] == lane) & (lane[other] == lane)
    at = np.flatnonzero(agree & (origin != origin[one]))
    return order[at], offset[at] + origin[one[at]] - origin[at]


def _has_a_double(scanner: Scanner, kind: Kind, offset: int, other: int) -> bool:
    """Whether a frame elsewhere has this one's header but for a bit, and other samples."""
    this, that = (
        int.from_bytes(scanner.source.read(at, kind.header_nbytes)) for at in (offset, other)
    )
    return (this ^ that).bit_count() <= 1 and scanner._payloads_differ(offset, other, kind)
