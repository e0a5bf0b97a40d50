"""Carrying over what each header has of its own, such as the user's bits in Mark 5B."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.frames.fields import Columns
from ..core.writing.plan import Plan


def carried_fields(
    reader: Any, writer: Any, plan: Plan
) -> Callable[[int, np.ndarray], None] | None:
    """Return what gives each frame of the output the fields of the frame that it begins with."""
    have, want = reader.header0, writer.header0
    keys = [key for key in have._own_keys if key in have and key in want and key not in plan.output]
    nlane, size = len(reader._selection.lanes), reader.samples_per_frame
    if not keys or nlane not in (1, writer._nlane):
        return None

    def carry(first: int, frames: np.ndarray) -> None:
        starts = plan.start + (first + np.arange(len(frames))) * writer._unit
        slots = starts.clip(0, reader.shape[0] - 1) // size
        headers, absent = reader._decoder.headers(int(slots[0]) * size, int(slots[-1] + 1) * size)
        for key in keys:
            values = np.array(Columns(have.fields, headers)[key])
            values[absent] = have[key]
            Columns(want.fields, frames)[key] = values[slots - slots[0]]

    return carry
