"""Whether a recording that was opened again has merely grown."""

import re
from typing import Any

import numpy as np

from ..errors import FormatError, Note
from ..times import isot


def check_growth(before: Any, now: Any) -> None:
    """Raise unless every sample that one reader has keeps its number and meaning in another."""
    if now._start != before._start:
        change = f"starts at {isot(now._start)}, not {isot(before._start)}"
    elif now._layout.sample_rate != before._layout.sample_rate:
        change = f"has a sample rate of {now.sample_rate}, not {before.sample_rate}"
    elif axes := [a for a, at in now.coords.items() if not np.array_equal(at, before.coords[a])]:
        change = f"has other labels along {axes[0]}"
    elif (now.bps, now.complex_data) != (before.bps, before.complex_data):
        change = "has samples of another type"
    elif now.shape[0] < before.shape[0]:
        change = f"has {now.shape[0]} samples, not {before.shape[0]}"
    else:
        return
    raise FormatError(f"the recording now {change}; open it again", before.name)


def new_notes(before: list[Note], now: list[Note]) -> list[Note]:
    """Return the notes that are new in more than their numbers, which grow with the file."""

    def gist(note: Note) -> str:
        return re.sub(r"[0-9]+", "", note.text)

    return [note for note in now if gist(note) not in set(map(gist, before))]
