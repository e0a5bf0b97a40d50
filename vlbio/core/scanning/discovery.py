"""The kinds of frame that a file has, and how they are discovered."""

import dataclasses
from collections.abc import Callable

import numpy as np

from .. import limits
from ..model.hooks import FramedHooks
from ..model.kinds import Identity, Kind
from ..storage.window import LARGE_FRAME, Window

FILL_NBYTES = 8
"""Bytes after a header that are looked at with it, for the fill pattern."""

Identify = Callable[[np.ndarray, Kind], Identity]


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
    found = {kind: at for kind, at in found.items() if not _is_overgrown(kind, found, window)}
    if not found:
        return []

    # Bytes in the midst of real frames can look like a series of headers too.
    start = min(int(offsets[0]) for offsets in found.values())
    taken = [(kind, _sightings(window, kind, max(start - kind.nbytes, 0))) for kind in known]
    for kind in sorted(found, key=lambda kind: -len(found[kind]) * kind.nbytes):
        inside = np.zeros(len(found[kind]), bool)
        for other, offsets in taken:
            if other.pattern == kind.pattern:
                continue
            before = np.searchsorted(offsets, found[kind] + kind.header_nbytes)
            inside |= found[kind] < np.append(0, offsets + other.nbytes)[before]
        if inside.mean() < limits.MAJORITY and len(taken) < limits.MAX_KINDS:
            taken.append((kind, found[kind]))
    starts = np.unique(np.concatenate([offsets for _, offsets in taken]))
    fresh = [
        dataclasses.replace(kind, prefix=_prefix(kind, offsets, starts), anchor=int(offsets[0]))
        for kind, offsets in taken[len(known) :]
    ]
    return [kind for kind in fresh if not _is_stunted(kind, known + fresh)]


def _candidates(
    parser: FramedHooks,
    identify: Identify,
    known: list[Kind],
    window: Window,
    begin: int,
    nbytes: int,
) -> dict[Kind, np.ndarray]:
    """The new kinds that the parser proposes and the bytes bear out, with where they are."""
    found: dict[Kind, np.ndarray] = {}
    tried = {(kind.nbytes, kind.pattern) for kind in known}
    for start, kind in parser.propose(window, begin, nbytes):
        if len(tried) > limits.MAX_PROPOSALS:
            break
        room = min(limits.MAX_FRAME_NBYTES, window.source.size - start)
        fits = kind.header_nbytes + FILL_NBYTES <= kind.nbytes <= room
        if (kind.nbytes, kind.pattern) in tried or not fits:
            continue
        offsets = _sightings(window, kind, start)
        whole = offsets[offsets + kind.nbytes <= window.source.size]
        tried.add((kind.nbytes, kind.pattern))
        identity = identify(whole, kind)
        if parser.is_convincing(kind, offsets, identity, window.source.size):
            found[kind] = offsets
            if (
                start == begin
                and len(offsets) >= limits.SIGHTINGS
                and (np.diff(offsets) == kind.nbytes).all()
            ):
                break
    return found


def _is_overgrown(kind: Kind, found: dict[Kind, np.ndarray], window: Window) -> bool:
    """Whether a kind is just one header with a bad size, whose frame would swallow real ones."""
    begin = found[kind][0]
    end = begin + kind.nbytes
    if len(found[kind]) > 1 or end == window.source.size:  # something bears its size out
        return False
    return any(np.count_nonzero((at > begin) & (at < end)) > 1 for at in found.values())


def _is_stunted(kind: Kind, others: list[Kind]) -> bool:
    """Whether a kind is just the start of another, as where cut frames suggest a smaller size."""
    return any(
        (other.pattern, other.stride) == (kind.pattern, kind.stride) and other.nbytes > kind.nbytes
        for other in others
    )


def _sightings(window: Window, kind: Kind, start: int) -> np.ndarray:
    """Where a kind's pattern is, in the first few frames' worth of bytes from ``start``."""
    if kind.nbytes < LARGE_FRAME:
        return window.search(
            kind.pattern,
            start,
            start + max(limits.DISCOVERY_NBYTES, (limits.SIGHTINGS + 1) * kind.nbytes),
        )
    found = [start]
    while len(found) < limits.SIGHTINGS:
        end = found[-1] + kind.nbytes
        after = window.search(kind.pattern, end, end + limits.MAX_PREFIX_NBYTES + 1)
        if not len(after):
            break
        found.append(int(after[0]))
    return np.array(found)


def _prefix(kind: Kind, offsets: np.ndarray, starts: np.ndarray) -> int:
    """The number of bytes, if it is constant and small, between a kind's frames and the next."""
    after = np.searchsorted(starts, offsets + kind.nbytes)
    seen = after < len(starts)
    gaps, counts = np.unique(starts[after[seen]] - offsets[seen] - kind.nbytes, return_counts=True)
    if not len(gaps) or gaps[0] == 0 or counts.max() <= limits.MAJORITY * counts.sum():
        return 0
    gap = int(gaps[counts.argmax()])
    return gap if gap <= limits.MAX_PREFIX_NBYTES else 0
