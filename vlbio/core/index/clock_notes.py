"""The warnings for lanes whose clocks disagree."""

import numpy as np

from ..errors import Note
from ..judging.clock_steps import ClockSteps
from ..model.clock import Clock
from ..model.layout import Stream
from ..model.segment import Segment
from ..times import isot


def constant_error_note(stream: Stream) -> Note:
    """Return the warning for lanes whose clocks are off by whole seconds all along."""
    layout = stream.layout
    errors = stream.clock_errors
    wrong = layout._name_lanes(np.flatnonzero(errors))
    others = layout._name_lanes(np.flatnonzero(errors == 0))
    seconds = sorted(set(errors[errors != 0].tolist()))
    starts = ", ".join(isot(stream.start + error) for error in seconds)
    return Note(
        f"the clock of {wrong} is off by a constant {', '.join(map(str, seconds))} s: by it the "
        f"recording starts at {starts}, but by that of {others} at {isot(stream.start)}; if read "
        "together they follow the latter, and clock_from= chooses",
        damage=True,
    )


def step_notes(stream: Stream, segment: Segment, clock: Clock, steps: ClockSteps) -> list[Note]:
    """Return a warning, if the clocks of some of a segment's lanes step while others run on."""
    steps = steps.of_setup(segment._kind_number, segment._setup)
    is_beside = (steps.end >= segment.begin) & (steps.begin < segment.end)
    steps = steps[is_beside & np.isin(steps.lane, segment.lanes)]
    if not len(steps):
        return []

    layout = stream.layout
    lanes = layout._name_lanes(segment.lanes.searchsorted(steps.lane))
    first = steps.begin.argmin()
    slot_before, _ = clock.slots(int(steps.time_before[first]))
    slot_after, _ = clock.slots(int(steps.time_after[first]))
    seconds = float((slot_after - slot_before - 1) * layout.coding.nsample / layout.sample_rate)
    direction = "ahead" if seconds > 0 else "back"
    where = stream.source._describe(int(steps.end[first]))
    return [
        Note(
            f"the clock of {lanes} steps {direction} by about {abs(seconds):.3g} s at {where}, "
            "while the others run on; those frames are read at the times in their headers, which "
            "are wrong on one side of the step",
            damage=True,
        )
    ]
