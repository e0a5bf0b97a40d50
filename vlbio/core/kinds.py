"""The kinds of frame that a file has, and how they are discovered."""

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .header import Header
from .view import LARGE_FRAME, Pattern, View

if TYPE_CHECKING:
    from .scan import Scanner

MAX_FRAME_NBYTES = 1 << 28
MAX_KINDS = 32
MAX_PREFIX = 256
DISCOVERY_NBYTES = 96 << 10
_MAX_PROPOSALS = 128


@dataclass(frozen=True)
class Kind:
    """Frames of one size, and the bits that their headers share.  Make one with `Kind.of`."""

    nbytes: int
    header_nbytes: int
    pattern: Pattern
    prefix: int = 0
    """Bytes between one frame and the next."""
    anchor: int = 0
    """Where one such frame is."""
    context: Any = dataclasses.field(default=None, compare=False)
    """Whatever the parser wants to keep from the first header seen."""

    @classmethod
    def of(cls, header: Header, *shared: str, context: Any = None) -> Self:
        """Return the kind of a frame.

        Parameters
        ----------
        header : `Header`
        *shared : str
            The fields, besides its ``constants``, that all frames of a stream have in common.
        context : optional
            Kept for the parser's own use.
        """
        mask = header.repeat()._mask((*header.constants, *shared))
        value = bytes(a & b for a, b in zip(header.tobytes(), mask, strict=True))
        return cls(header.frame_nbytes, header.nbytes, Pattern(value, mask), context=context)

    @property
    def stride(self) -> int:
        """Bytes from one frame to the next."""
        return self.nbytes + self.prefix


def discover_kinds(scanner: "Scanner", view: View, begin: int, nbytes: int) -> bool:
    """Add the kinds seen in ``nbytes`` from ``begin`` to a scanner; return whether any were new."""
    found = _candidates(scanner, view, begin, nbytes)
    if not found:
        return False

    # Bytes in the midst of real frames can look like a series of headers too.
    start = min(int(offsets[0]) for offsets in found.values())
    taken = [(kind, _sightings(view, kind, max(start - kind.nbytes, 0))) for kind in scanner.kinds]
    for kind in sorted(found, key=lambda kind: -len(found[kind]) * kind.nbytes):
        inside = np.zeros(len(found[kind]), bool)
        for other, offsets in taken:
            if other.pattern == kind.pattern:
                continue
            before = np.searchsorted(offsets, found[kind] + kind.header_nbytes)
            inside |= found[kind] < np.append(0, offsets + other.nbytes)[before]
        if inside.mean() < 0.5 and len(taken) < MAX_KINDS:
            taken.append((kind, found[kind]))
    starts = np.unique(np.concatenate([offsets for _, offsets in taken]))
    fresh = taken[len(scanner.kinds) :]
    for kind, offsets in fresh:
        prefix = _prefix(kind, offsets, starts)
        scanner.kinds.append(dataclasses.replace(kind, prefix=prefix, anchor=int(offsets[0])))
    return bool(fresh)


def _candidates(scanner: "Scanner", view: View, begin: int, nbytes: int) -> dict[Kind, np.ndarray]:
    """The new kinds that the parser proposes and the bytes bear out, with where they are."""
    found: dict[Kind, np.ndarray] = {}
    tried = {(kind.nbytes, kind.pattern) for kind in scanner.kinds}
    for start, kind in scanner.parser.propose(view, begin, nbytes):
        if len(tried) > _MAX_PROPOSALS:
            break
        room = min(MAX_FRAME_NBYTES, view.source.size - start)
        if (
            kind.nbytes,
            kind.pattern,
        ) in tried or not kind.header_nbytes + 8 <= kind.nbytes <= room:
            continue
        offsets = _sightings(view, kind, start)
        whole = offsets[offsets + kind.nbytes <= view.source.size]
        tried.add((kind.nbytes, kind.pattern))
        identity = scanner.inspect_at(view, whole, kind)[0]
        if scanner.parser.is_convincing(kind, offsets, identity, view.source.size):
            found[kind] = offsets
            if start == begin and len(offsets) > 3 and (np.diff(offsets) == kind.nbytes).all():
                break
    return found


def _sightings(view: View, kind: Kind, start: int) -> np.ndarray:
    """Where a kind's pattern is, in the first few frames' worth of bytes from ``start``."""
    if kind.nbytes < LARGE_FRAME:
        return view.search(kind.pattern, start, start + max(DISCOVERY_NBYTES, 5 * kind.nbytes))
    found = [start]
    while len(found) < 4:
        end = found[-1] + kind.nbytes
        after = view.search(kind.pattern, end, end + MAX_PREFIX + 1)
        if not len(after):
            break
        found.append(int(after[0]))
    return np.array(found)


def _prefix(kind: Kind, offsets: np.ndarray, starts: np.ndarray) -> int:
    """The number of bytes, if it is constant and small, between a kind's frames and the next."""
    after = np.searchsorted(starts, offsets + kind.nbytes)
    seen = after < len(starts)
    gaps, counts = np.unique(starts[after[seen]] - offsets[seen] - kind.nbytes, return_counts=True)
    if not len(gaps) or gaps[0] == 0 or 2 * counts.max() <= counts.sum():
        return 0
    gap = int(gaps[counts.argmax()])
    return gap if gap <= MAX_PREFIX else 0
