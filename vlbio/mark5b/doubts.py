"""The headers do not give the bits in a sample, but the samples can speak against the default."""

import numpy as np

from .._families import signs
from ..core import Segment
from .header import Mark5BHeader

ONE_BIT = "the samples are read as two bits each, but look like one bit; bps=1 or bps=2 settles it"
_SAMPLED_NFRAME = 16  # they show a correlation of 1%, less than any real filter gives
_HIGH_SHARE = 0.42, 0.58  # of pairs of independent bits that read as high; a sampler aims at 0.33


def is_one_bit(segment: Segment, nchan: int) -> bool:
    """Return whether the levels are equally common, and a channel returns after half a sample."""
    bits = _first_bits(segment, 1)
    high_share = np.mean(bits[:, 0::2] == bits[:, 1::2]) if bits.size else 0
    if not _HIGH_SHARE[0] < high_share < _HIGH_SHARE[1]:
        return False
    bits = _first_bits(segment, _SAMPLED_NFRAME)
    halves = bits.reshape(len(bits), -1, 2, nchan)
    half_apart = signs.correlation(halves[:, :-1, 1], halves[:, 1:, 0])
    # With one channel of two bits, both halves have its sign; but then whole samples agree more.
    whole_apart = signs.correlation(halves[:, :-1, 0], halves[:, 1:, 0]) if nchan == 1 else 0
    return signs.is_clearly_stronger(half_apart, whole_apart)


def _first_bits(segment: Segment, nframe: int) -> np.ndarray:
    payloads = segment.first_frames(nframe)[:, Mark5BHeader.size :]
    return np.unpackbits(payloads, axis=1, bitorder="little")
