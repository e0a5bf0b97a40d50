"""What the probes show so far.  It is worked out anew, from all of them, after each round."""

from functools import cached_property

from ..judging.clock_steps import ClockSteps
from ..judging.header_check import HeaderCheck
from ..judging.segments import Findings, find_segments
from ..scanning.steps import with_steps
from .byte_counts import ByteCounts, SeenSegment, seen_segments
from .probes import Probes


class Picture:
    """The frames in the probes, the segments that they make, and the bytes between them."""

    def __init__(self, probes: Probes, known_steps: ClockSteps) -> None:
        scanner = probes.scanner
        check = HeaderCheck(scanner, known_steps)
        self._probes = probes
        self.frames = with_steps(scanner, probes.frames)
        self.checked = check(self.frames, probes.seen)
        self.rejected = self.frames[~self.checked.accepted]
        runs = self.checked.runs(self.checked.accepted)
        findings = Findings(runs, self.checked.seconds, self.rejected, probes.seen)
        self.segments = find_segments(check, findings)

    @cached_property
    def seen(self) -> list[SeenSegment]:
        """The frames of each segment.  Like `byte_counts`, ask for it before probing further."""
        return seen_segments(self.segments, self.frames[self.checked.accepted], self._probes)

    @cached_property
    def byte_counts(self) -> ByteCounts:
        """What each range between the probes has, and what it should have."""
        return ByteCounts(self.seen, self.frames, self._probes)

    @property
    def step_nbytes(self) -> int:
        """The bytes in one time step of all lanes, for the segment that has most."""
        return max((segment.interleaving.step_nbytes for segment in self.seen), default=0)

    @property
    def nlane(self) -> int:
        """The lanes of all segments together."""
        return sum(len(segment.lanes) for segment in self.segments)

    @property
    def is_clean(self) -> bool:
        """Whether this is one stream, in order, that has just the bytes between the probes."""
        if len(self.segments) != 1 or len(self.seen) != 1 or len(self.rejected):
            return False
        if not self.seen[0].interleaving.in_time_order:
            return False
        return self.byte_counts.all_add_up and self._probes.show_order(self.checked.frames)
