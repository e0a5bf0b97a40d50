"""Adding up the damage that a read meets."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

import numpy as np

from .. import limits
from ..model.layout import FLAGGED, MISSING, Repair, Span

Stretch = tuple[Hashable, int, int]
"""A kind of damage, and the samples with which the frames that have it begin and end."""


@dataclass
class Damage:
    """What one read met."""

    missing: int = 0
    flagged: int = 0
    """Samples, counted in each lane."""
    first_missing: int | None = None
    repairs: dict[Repair, int] = field(default_factory=dict)
    detail: str | None = None
    stretches: list[Stretch] = field(default_factory=list)

    def add(self, other: "Damage") -> None:
        """Include what a later part of the read met."""
        self.missing += other.missing
        self.flagged += other.flagged
        if self.first_missing is None:
            self.first_missing = other.first_missing
        self._add_repairs(other.repairs, other.detail)
        self.stretches += other.stretches
        self._bound()

    def add_span(self, span: Span, start: int) -> None:
        """Include what it took to find the frames from a sample on, and those that are absent."""
        offsets = span.offsets
        size = span.slot_nsample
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
        size = span.slot_nsample
        origin = start - span.skip

        # The read can begin and end within a frame, and what it leaves out there does not count.
        last_slot, last_sample = divmod(span.skip + span.nsample - 1, size)
        nin_first, nbefore_last, nframe = slots.searchsorted([1, last_slot, last_slot + 1]).tolist()
        nsample = nframe * size
        nsample -= nin_first * span.skip
        nsample -= (nframe - nbefore_last) * (size - 1 - last_sample)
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
        """Keep the list of stretches from growing with a lossy file."""
        if len(self.stretches) > limits.MAX_LISTED:
            self.stretches = one_for_each_kind(self.stretches)

    def _add_repairs(self, repairs: Mapping[Repair, int], detail: str | None) -> None:
        for repair, count in repairs.items():
            self.repairs[repair] = self.repairs.get(repair, 0) + count
        self.detail = self.detail or detail


def one_for_each_kind(stretches: list[Stretch]) -> list[Stretch]:
    """Return one stretch for each kind, from its first to its last."""
    ends: dict[Hashable, tuple[int, int]] = {}
    for kind, begin, end in stretches:
        low, high = ends.get(kind, (begin, end))
        ends[kind] = min(begin, low), max(end, high)
    return [(kind, *pair) for kind, pair in ends.items()]
