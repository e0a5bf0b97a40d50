"""VDIF has no sync word: its headers are known by their agreeing with each other."""

import numpy as np

from ..core import COUNTED_SECOND, Identity, Kind, Pattern, split_counted, times

_MAX_CANDIDATES = 12
# Masks for the fourth word.  A thread that lags, or has a wrong clock, agrees only with itself.
_ANY_THREAD, _SAME_THREAD = 0xFC00FFFF, 0xFFFFFFFF
_UNSET_CLOCK = times.midnight(times.day_number(2000, 1, 2))
LEAST_REAL_NBYTES = 512
"""Tables in other binary files pass for shorter frames than any recorder writes."""
STAND_IN = Pattern(
    bytes.fromhex("00000080 00000000 00000000 00000000 44332211"),
    bytes.fromhex("ffffffff ffffffff 00000000 ffffffff ffffffff"),
)
"""The header that jive5ab writes in place of a lost frame."""


def paired_headers(block: np.ndarray) -> np.ndarray:
    """Return offsets in a block whose would-be header recurs a frame or more later."""
    count = len(block) - 15  # the places where a header can start
    if count < 2:
        return np.zeros(0, np.int64)
    words = np.ndarray(len(block) - 3, "<u4", block, strides=(1,))
    low, middle, high = (block[i : i + count] for i in (8, 9, 10))
    at = np.flatnonzero((high <= len(block) >> 20) & (low | middle | high > 2))[: 1 << 21]
    nbytes = (words[at + 8] & 0xFFFFFF).astype(np.int64) * 8
    fits = (nbytes >= 24) & (nbytes < len(block)) & (block[at + 11] & 31 <= 22)
    at, nbytes = at[fits][: 1 << 20], nbytes[fits][: 1 << 20]
    this = np.union1d(
        *(_recurring(words, at, nbytes, mask) for mask in (_ANY_THREAD, _SAME_THREAD))
    )
    shared = words[this + 8].astype(np.uint64) << np.uint64(32) | words[this + 12] & _ANY_THREAD
    _, first, pairs = np.unique(shared, return_index=True, return_counts=True)
    covered = pairs * (words[this[first] + 8] & 0xFFFFFF) * np.minimum(pairs, 4)
    return this[first[np.argsort(-covered, kind="stable")[:_MAX_CANDIDATES]]]


def _recurring(words: np.ndarray, at: np.ndarray, nbytes: np.ndarray, mask: int) -> np.ndarray:
    """Those of some would-be headers whose next like one is a later frame of much the same time."""
    shared = words[at + 8].astype(np.uint64) << np.uint64(32) | words[at + 12] & mask
    order = np.argsort(shared, kind="stable")
    shared, at, nbytes = shared[order], at[order], nbytes[order]
    this, following = at[:-1], at[1:]
    paired = (shared[1:] == shared[:-1]) & (following - this >= nbytes[:-1])
    this, following = this[paired], following[paired]
    seconds = [(words[where] & 0x3FFFFFFF).astype(np.int64) for where in (this, following)]
    moved_on = words[this + 4] != words[following + 4]
    moved_on |= words[this + 12] != words[following + 12]
    apart = np.abs(seconds[1] - seconds[0])
    return np.asarray(this[(apart <= 1) & (moved_on | (apart == 1))])


def is_stream(kind: Kind, offsets: np.ndarray, identity: Identity, size: int) -> bool:
    """Return whether headers behave as those of a recording, not as chance or a table would."""
    gaps = np.diff(offsets)
    if not len(gaps):
        return bool(offsets[0] == 0 and kind.nbytes == size)
    if 2 * np.count_nonzero(gaps < kind.nbytes) > len(gaps) or not len(identity.time):
        return False
    tiled = gaps == kind.nbytes
    # Small integers in any table read as the first moments of 2000.
    unset = np.median(split_counted(identity.time)[0]) < _UNSET_CLOCK
    if unset and 2 * np.count_nonzero(tiled) <= len(gaps):
        return False
    if len(identity.time) == 1:
        return bool(offsets[0] == 0 and gaps[0] == kind.nbytes)
    order = np.lexsort([identity.time, identity.lane])
    time, same_lane = identity.time[order], np.diff(identity.lane[order]) == 0
    steps = np.diff(time)[same_lane]
    steps = steps[steps > 0]
    _, number = split_counted(time[1:][same_lane & (np.diff(time) > 0)])
    ticks = (steps <= COUNTED_SECOND) & (number == 0)
    successive = np.count_nonzero((steps == 1) | ticks)
    # Few frames prove little, unless they are most of the file.
    enough = 4 * len(offsets) * kind.nbytes > size and (tiled.any() or (gaps == gaps[0]).all())
    regular = 2 * np.count_nonzero(gaps == np.sort(gaps)[len(gaps) // 2]) > len(gaps) or (
        2 * len(gaps) * kind.nbytes > gaps.sum()
    )
    if (
        successive
        and 3 * successive >= len(steps)
        and (enough or successive >= (2 if regular else 8))
    ):
        return bool(enough or kind.nbytes >= LEAST_REAL_NBYTES or successive >= 3)
    # Failing that: frames of much the same time, a whole number of frames apart.
    distinct = len(steps) + np.count_nonzero(~same_lane) + 1
    apart, _ = split_counted(np.abs(time - np.sort(time)[len(time) // 2]))
    solid = len(gaps) >= 8 and tiled.all() and gaps.sum() > min(size // 4, 1 << 16) and not unset
    return bool(
        (not unset or len(steps) == 0)
        and 2 * np.count_nonzero((gaps % kind.nbytes == 0) & (gaps <= 4 * kind.nbytes)) > len(gaps)
        and 2 * distinct > len(time)
        and distinct > 1
        and (enough or len(gaps) >= 4)
        and 2 * np.count_nonzero(apart < (86400 if solid else 1)) > len(time)
    )
