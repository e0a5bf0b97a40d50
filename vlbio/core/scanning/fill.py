"""Recognising the fill pattern, 0x11223344, which recorders write over data that never came.

Reading every sample for that would be slow, so we look at a few *points* of each frame: just after
its header, at its end, and once in each packet if it came in several.  Fill at all points means
that the frame stands for nothing.  Fill at only some means that a part of a real frame was lost.
"""

import numpy as np

from ..model.tables import Flag

FILL_NBYTES = 8
"""The bytes that are looked at in each point."""

_FILL = bytes.fromhex("44332211") * 3
_FILL_WORDS = np.frombuffer(b"".join(_FILL[i : i + FILL_NBYTES] for i in range(4)), np.uint64)
"""What a point can hold, as the pattern can begin at any of its four bytes."""


def flag_filled(flag: np.ndarray, after_headers: np.ndarray, other_points: np.ndarray) -> None:
    """Change the flags of frames that have fill.

    Both arrays of bytes have a row for each point; ``other_points`` goes frame by frame.
    """
    first_filled = _rows_with_fill(after_headers)
    others_filled = _rows_with_fill(other_points)
    if not (len(first_filled) or len(others_filled)):
        return
    nother = len(other_points) // len(flag)
    frame = np.append(first_filled, others_filled // nother)  # for each point that has fill
    nfilled = np.bincount(frame, minlength=len(flag))
    # A frame that its own header calls invalid has lost nothing, however much of it is fill.
    is_on_purpose = (nfilled == 1 + nother) | (flag == Flag.MARKED)
    flag[frame] = np.where(is_on_purpose[frame], Flag.FILLED, Flag.SPOILED)


def _rows_with_fill(points: np.ndarray) -> np.ndarray:
    halves = points.view(np.uint32)
    rows = (halves[:, 0] == halves[:, 1]).nonzero()[0]  # a quick test that few pass
    if not len(rows):
        return rows
    is_fill = (points[rows].view(np.uint64) == _FILL_WORDS).any(axis=1)
    return rows[is_fill]
