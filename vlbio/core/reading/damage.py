"""What reading has met, and how much of that is news to the user."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field

import numpy as np

from .. import limits
from ..model.layout import FLAGGED, MISSING, Repair, Span

_MOST_WARNINGS = 20  # from one reader; a lossy terabyte would give a million

Stretch = tuple[Hashable, int, int]
"""A kind of damage, and the samples with which the frames that have it begin and end."""
GapEdges = Callable[[int], list[set[tuple[int, ...]]]]
"""As `Locator.gap_edges`, for the lanes that are read."""


@dataclass
class Damage:
    """What one read met."""

    missing: int = 0
    flagged: int = 0
    first_missing: int | None = None
    repairs: dict[Repair, int] = field(default_factory=dict)
    detail: str | None = None
    stretches: list[Stretch] = field(default_factory=list)

    def add(self, other: "Damage") -> None:
        """Include what a later part of the read met."""
        self.missing += other.missing
        self.flagged += other.flagged
        self.first_missing = (
            other.first_missing if self.first_missing is None else self.first_missing
        )
        self._add_repairs(other.repairs, other.detail)
        self.stretches += other.stretches
        self._bound()

    def add_span(self, span: Span, start: int) -> None:
        """Include what it took to find the frames from a sample on, and those that are absent."""
        offsets, size = span.offsets, span.slot_nsample
        if span.repairs:
            self._add_repairs(span.repairs, span.detail)
            begin = start - span.skip
            self.stretches += [(one, begin, begin + len(offsets) * size) for one in span.repairs]
        if offsets.min() >= 0:
            return
        for why in MISSING, FLAGGED:
            slots = (offsets == why).nonzero()[0]
            if len(slots) and slots[0] * size - span.skip < span.nsample:
                self._add_absent(why, slots, span, start)
        self._bound()

    def _add_absent(self, why: int, slots: np.ndarray, span: Span, start: int) -> None:
        """Include frames that are absent for one reason, given the slot of each."""
        size, origin = span.slot_nsample, start - span.skip
        last, in_last = divmod(span.skip + span.nsample - 1, size)
        nfirst, before_last, nframe = slots.searchsorted([1, last, last + 1]).tolist()
        nsample = nframe * size - nfirst * span.skip - (nframe - before_last) * (size - 1 - in_last)
        slots = slots[:nframe]
        if why == FLAGGED:
            self.flagged += nsample
        else:
            self.missing += nsample
            if self.first_missing is None:
                self.first_missing = max(origin + int(slots[0]) * size, start)
        breaks = (slots[1:] - slots[:-1] > 1).nonzero()[0]
        firsts = [int(slots[0]), *slots[breaks + 1].tolist()]
        lasts = [*slots[breaks].tolist(), int(slots[-1])]
        self.stretches += [
            (why, origin + first * size, origin + (last + 1) * size)
            for first, last in zip(firsts, lasts, strict=True)
        ]

    def _bound(self) -> None:
        if len(self.stretches) > limits.MAX_LISTED:
            self.stretches = _hulls(self.stretches)

    def _add_repairs(self, repairs: Mapping[Repair, int], detail: str | None) -> None:
        for repair, count in repairs.items():
            self.repairs[repair] = self.repairs.get(repair, 0) + count
        self.detail = self.detail or detail


class Told:
    """The damage of which a reader has warned, so that it does not repeat itself."""

    def __init__(self) -> None:
        self._stretches: list[Stretch] = []
        self._counts: dict[Hashable, int] = {}
        self._edges: set[tuple[int, ...]] = set()

    def is_news(self, damage: Damage, gap_edges: GapEdges) -> bool:
        """Take note of some damage; say whether any is neither known nor more of a known gap."""
        unknown = [
            (kind, begin, end)
            for kind, begin, end in damage.stretches
            if self._counts.get(kind, 0) < _MOST_WARNINGS and not self._extends(kind, begin, end)
        ]
        fresh = {kind for kind, _, _ in unknown[1:-1]}
        # Only the first and the last can be parts of gaps that go on beyond the read.
        for kind, begin, end in dict.fromkeys(unknown[:1] + unknown[-1:]):
            if kind not in (MISSING, FLAGGED) or self._learns(
                gap_edges(begin) + gap_edges(end - 1)
            ):
                fresh.add(kind)
        for kind in fresh:
            self._counts[kind] = self._counts.get(kind, 0) + 1
        self._stretches += [hull for hull in _hulls(damage.stretches) if hull[0] in fresh]
        return bool(fresh)

    def forget(self) -> None:
        """Take all damage for news again."""
        self._stretches = []
        self._counts = {}
        self._edges = set()

    def is_last(self, damage: Damage) -> bool:
        """Whether no more of some kind of this damage will be news."""
        return any(self._counts.get(kind) == _MOST_WARNINGS for kind, _, _ in damage.stretches)

    def _learns(self, gaps: list[set[tuple[int, ...]]]) -> bool:
        is_new = not gaps or any(edges.isdisjoint(self._edges) for edges in gaps)
        self._edges.update(*gaps)
        return is_new

    def _extends(self, kind: Hashable, begin: int, end: int) -> bool:
        for i, (known, low, high) in enumerate(self._stretches):
            if known == kind and begin <= high and end >= low:
                self._stretches[i] = kind, min(begin, low), max(end, high)
                return True
        return False


def _hulls(stretches: list[Stretch]) -> list[Stretch]:
    """One stretch for each kind, from its first to its last."""
    ends: dict[Hashable, tuple[int, int]] = {}
    for kind, begin, end in stretches:
        low, high = ends.get(kind, (begin, end))
        ends[kind] = min(begin, low), max(end, high)
    return [(kind, *pair) for kind, pair in ends.items()]
