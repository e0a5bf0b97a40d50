"""Warning of the damage that reads meet, without repeating ourselves.

A loop of small reads passes through one gap many times, and a lossy terabyte has a million gaps.
So a reader keeps a log of where it has warned.  Damage that touches a stretch in the log, or lies
in the same gap, only extends that.  After twenty warnings of one kind there are no more.
"""

from collections.abc import Callable, Hashable

from ..errors import Note
from ..model.layout import FLAGGED, MISSING, Repair, Stream
from .damage import Damage, Stretch, one_for_each_kind

_MOST_WARNINGS = 20  # of one kind, from one reader

Edges = set[tuple[int, ...]]
"""What bounds a gap in one lane; see `Locator.gap_edges`."""


class WarningLog:
    """The damage of which a reader has warned."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        """Take all damage for new again."""
        self._stretches: list[Stretch] = []
        self._nwarning: dict[Hashable, int] = {}
        self._edges: Edges = set()

    def add(self, damage: Damage, gap_edges: Callable[[int], list[Edges]]) -> bool:
        """Take note of some damage, and return whether any of it deserves a warning.

        ``gap_edges`` gives those of the gaps in which a sample lies, in the lanes that are read.
        """
        unknown = []
        for stretch in damage.stretches:
            kind, _, _ = stretch
            if self._nwarning.get(kind, 0) < _MOST_WARNINGS and not self._extend_with(stretch):
                unknown.append(stretch)

        # Only the first and the last can be parts of gaps that go on beyond this read.
        new_kinds = {kind for kind, _, _ in unknown[1:-1]}
        for kind, begin, end in dict.fromkeys(unknown[:1] + unknown[-1:]):
            is_gap = kind in (MISSING, FLAGGED)
            if not is_gap or self._add_gaps(gap_edges(begin) + gap_edges(end - 1)):
                new_kinds.add(kind)

        for kind, begin, end in one_for_each_kind(damage.stretches):
            if kind in new_kinds:
                self._nwarning[kind] = self._nwarning.get(kind, 0) + 1
                self._stretches.append((kind, begin, end))
        return bool(new_kinds)

    def is_last(self, damage: Damage) -> bool:
        """Return whether there will be no more warnings of some kind of this damage."""
        return any(self._nwarning.get(kind) == _MOST_WARNINGS for kind, _, _ in damage.stretches)

    def _add_gaps(self, gaps: list[Edges]) -> bool:
        """Remember some gaps, and return whether any of them is new."""
        is_new = not gaps or any(edges.isdisjoint(self._edges) for edges in gaps)
        self._edges.update(*gaps)
        return is_new

    def _extend_with(self, stretch: Stretch) -> bool:
        """Join a stretch to a known one of its kind that it touches; say if there is one."""
        kind, begin, end = stretch
        for number, (known_kind, known_begin, known_end) in enumerate(self._stretches):
            if known_kind == kind and begin <= known_end and end >= known_begin:
                self._stretches[number] = kind, min(begin, known_begin), max(end, known_end)
                return True
        return False


def describe(
    damage: Damage, stream: Stream, time_of: Callable[[int], str], reads_on: bool, is_last: bool
) -> tuple[Note, int | None]:
    """Return the warning for some damage, and the byte near its first missing sample, if known.

    ``time_of`` gives the date of a sample.  Unless the reader ``reads_on``, this will be an error.
    """
    parts = []
    offset = None
    if (first := damage.first_missing) is not None:
        where = f"the first is sample {first} at {time_of(first)}"
        offset = stream.locator.place(first)
        if offset is not None:
            _, in_its_file = stream.source.place(offset)
            where += f", near byte {in_its_file}"
        fate = " and read as fill" if reads_on else ""
        parts.append(f"{damage.missing} samples are missing{fate} ({where})")
    if damage.flagged:
        parts.append(f"{damage.flagged} samples in frames flagged as invalid read as fill")

    repairs = [repair for repair in Repair if repair in damage.repairs]
    if damage.detail:  # the format's own account of the junk
        parts.append(damage.detail)
        repairs = [repair for repair in repairs if repair is not Repair.JUNK]
    parts += [repair.value for repair in repairs]

    if damage.missing and stream.locator.is_sampled:
        parts.append("the file was sampled, so scan='full' may find more")
    if is_last:
        parts.append("further damage of this kind is filled and masked without a warning")
    parts.append("vlbio.check gives the details")

    # A flag is the format working as designed, so it is no reason to refuse the file.
    is_damage = bool(damage.missing or damage.repairs)
    return Note("; ".join(parts), is_damage), offset
