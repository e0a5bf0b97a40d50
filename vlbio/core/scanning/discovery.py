"""Discovering the kinds of frame that a file has.

The parser *proposes* a kind wherever some bytes could be a header.  In a format without a sync
word, such as VDIF, most proposals are mere samples.  A true one is borne out by more headers like
it, each a frame after the last: a header at byte 500 that gives a length of 8032 needs another at
8532.  We call the places that have a kind's pattern its *sightings*.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from .. import limits
from ..model.hooks import FramedHooks
from ..model.kinds import Identity, Kind
from ..storage.window import LARGE_FRAME, Window
from .fill import FILL_NBYTES

Identify = Callable[[np.ndarray, Kind], Identity]
"""Gives what the headers at some offsets say."""
_Sighted = tuple[Kind, np.ndarray]


def discover_kinds(
    parser: FramedHooks,
    identify: Identify,
    known: list[Kind],
    window: Window,
    begin: int,
    nbytes: int,
) -> list[Kind]:
    """Return the kinds seen in ``nbytes`` from ``begin`` that are not yet known."""
    found = _candidates(parser, identify, known, window, begin, nbytes)
    found = {kind: at for kind, at in found.items() if not _has_false_size(kind, found, window)}
    if not found:
        return []

    # Bytes in the midst of real frames can look like a series of headers too.  So the known kinds
    # go first, and then those that explain most bytes.
    start = min(int(offsets[0]) for offsets in found.values())
    taken = [(kind, _sightings(window, kind, max(start - kind.nbytes, 0))) for kind in known]
    for kind in sorted(found, key=lambda kind: -len(found[kind]) * kind.nbytes):
        if len(taken) < limits.MAX_KINDS and not _lies_within(kind, found[kind], taken):
            taken.append((kind, found[kind]))

    all_starts = np.unique(np.concatenate([offsets for _, offsets in taken]))
    new = []
    for kind, offsets in taken[len(known) :]:
        prefix = _prefix(kind, offsets, all_starts)
        new.append(dataclasses.replace(kind, prefix=prefix, anchor=int(offsets[0])))
    return [kind for kind in new if not _is_start_of_another(kind, known + new)]


def _candidates(
    parser: FramedHooks,
    identify: Identify,
    known: list[Kind],
    window: Window,
    begin: int,
    nbytes: int,
) -> dict[Kind, np.ndarray]:
    """The new kinds that the parser proposes and the bytes bear out, with their sightings."""
    size = window.source.size
    found: dict[Kind, np.ndarray] = {}
    tried = {(kind.nbytes, kind.pattern) for kind in known}
    for start, kind in parser.propose(window, begin, nbytes):
        if len(tried) > limits.MAX_PROPOSALS:
            break
        room = min(limits.MAX_FRAME_NBYTES, size - start)
        fits = kind.header_nbytes + FILL_NBYTES <= kind.nbytes <= room
        if (kind.nbytes, kind.pattern) in tried or not fits:
            continue
        tried.add((kind.nbytes, kind.pattern))

        offsets = _sightings(window, kind, start)
        identity = identify(offsets[offsets + kind.nbytes <= size], kind)
        if not parser.is_convincing(kind, offsets, identity, size):
            continue
        found[kind] = offsets
        frames_adjoin = (np.diff(offsets) == kind.nbytes).all()
        if start == begin and frames_adjoin and len(offsets) >= limits.SIGHTINGS:
            break  # this kind explains every byte
    return found


def _has_false_size(kind: Kind, found: dict[Kind, np.ndarray], window: Window) -> bool:
    """Whether a kind is just one header with a bad size, whose frame would swallow real ones."""
    begin = found[kind][0]
    end = begin + kind.nbytes
    if len(found[kind]) > 1 or end == window.source.size:  # something bears its size out
        return False
    return any(np.count_nonzero((at > begin) & (at < end)) > 1 for at in found.values())


def _lies_within(kind: Kind, offsets: np.ndarray, others: list[_Sighted]) -> bool:
    """Whether half or more of a kind's headers overlap frames of other kinds."""
    overlaps = np.zeros(len(offsets), bool)
    for other, starts in others:
        if other.pattern == kind.pattern:  # the same headers, taken for frames of another size
            continue
        nbefore = starts.searchsorted(offsets + kind.header_nbytes)
        end_of_latest = np.append(0, starts + other.nbytes)[nbefore]
        overlaps |= offsets < end_of_latest
    return bool(overlaps.mean() >= limits.MAJORITY)


def _is_start_of_another(kind: Kind, others: list[Kind]) -> bool:
    """Whether a kind is just the start of another, as where cut frames suggest a smaller size."""
    for other in others:
        has_same_headers = other.pattern == kind.pattern and other.stride == kind.stride
        if has_same_headers and other.nbytes > kind.nbytes:
            return True
    return False


def _sightings(window: Window, kind: Kind, start: int) -> np.ndarray:
    """Where a kind's pattern is, in the first few frames' worth of bytes from ``start``."""
    if kind.nbytes < LARGE_FRAME:
        nbytes = max(limits.DISCOVERY_NBYTES, (limits.SIGHTINGS + 1) * kind.nbytes)
        return window.search(kind.pattern, start, start + nbytes)

    # Frames this large are not read; we look only where the next header is due.
    found = [start]
    while len(found) < limits.SIGHTINGS:
        end = found[-1] + kind.nbytes
        after = window.search(kind.pattern, end, end + limits.MAX_PREFIX_NBYTES + 1)
        if not len(after):
            break
        found.append(int(after[0]))
    return np.array(found)


def _prefix(kind: Kind, offsets: np.ndarray, all_starts: np.ndarray) -> int:
    """The bytes between a kind's frames and the next, if their number is small and usual.

    Those are packet headers, which some programs capture along with each frame.
    """
    ends = offsets + kind.nbytes
    following = all_starts.searchsorted(ends)
    has_next = following < len(all_starts)
    gaps, counts = np.unique(all_starts[following[has_next]] - ends[has_next], return_counts=True)
    if not len(gaps) or gaps[0] == 0:  # some frames adjoin, so any gaps are junk
        return 0
    usual = int(gaps[counts.argmax()])
    if counts.max() <= limits.MAJORITY * counts.sum() or usual > limits.MAX_PREFIX_NBYTES:
        return 0
    return usual
