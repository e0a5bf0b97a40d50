"""Nothing in a file gives the order of bits, but the samples can speak against the default."""

import numpy as np

from .._families import signs
from ..codecs import from_base64
from ..core import Segment
from .header import BLOCK_NBYTES

LOWEST_FIRST = (
    "the highest bit of each byte is read first, but the samples follow on better if the lowest "
    "is; bit_order='lsb' or bit_order='msb' settles it"
)
_SAMPLED_NBLOCK = 200  # they show a correlation of 2%
_COUNTER_NBYTES = 8  # at the start of a block, which may not be samples


def is_lowest_first(segment: Segment) -> bool:
    """Return whether a byte's highest bit goes with the next one's lowest, not the reverse."""
    ngroup = BLOCK_NBYTES // 3
    text = np.ascontiguousarray(segment.first_frames(_SAMPLED_NBLOCK)[:, : 4 * ngroup])
    raw = from_base64(text)[: 3 * ngroup * len(text)].reshape(len(text), 3 * ngroup)
    highest, lowest = raw[:, _COUNTER_NBYTES:] >> 7, raw[:, _COUNTER_NBYTES:] & 1
    as_read = signs.correlation(lowest[:, :-1], highest[:, 1:])
    return signs.is_clearly_stronger(signs.correlation(highest[:, :-1], lowest[:, 1:]), as_read)
