"""From the times in headers to numbered slots."""

from dataclasses import dataclass
from typing import Any

COUNTED_SECOND = 1 << 24
"""Where headers count frames in each second, a time is ``second * COUNTED_SECOND + frame``."""
NEAR = 16
"""Frames this many slots apart or fewer vouch for each other's times."""


@dataclass(frozen=True)
class Clock:
    """Slots that are ``step`` ticks long, or of which a second has ``per_second``."""

    origin: int
    step: int
    per_second: int | None = None

    def slots(self, times: Any) -> tuple[Any, Any]:
        """Return the slot of each time, and whether the time is exactly that of the slot."""
        if self.per_second is None:
            slot, rest = divmod(times - self.origin, self.step)
            return slot, rest == 0
        second, frame = divmod(self.origin, COUNTED_SECOND)
        number = times & COUNTED_SECOND - 1
        slot = ((times >> 24) - second) * self.per_second + (number - frame)
        return slot, number < self.per_second

    def times(self, slots: Any) -> Any:
        """Undo `slots`."""
        if self.per_second is None:
            return self.origin + slots * self.step
        second, frame = divmod(self.origin, COUNTED_SECOND)
        later, number = divmod(slots + frame, self.per_second)
        return (second + later) * COUNTED_SECOND + number
