"""Finding out whether a short output still shows its sample rate.

Many headers do not state the rate.  It follows from the frame numbers where a second ends, or from
the time between two frames, and a short cut may have neither.  Whether it has is best seen by
opening it.
"""

from pathlib import Path
from typing import Any

from .._api import file_info
from ..core.format import Format
from ..core.writing.framed import FramedWriter
from ..core.writing.plan import Plan

_LONG_SECONDS = 3  # a longer output has two ends of seconds
_LONG_NFRAME = 3  # and one with more frames in each thread has several steps


def note_lost_rate(plan: Plan, writer: Any, target: Format, paths: list[Path]) -> None:
    """Add a note to the plan if the files that were written need ``sample_rate=`` to open."""
    nsample = plan.stop - plan.start
    is_short = nsample < _LONG_SECONDS * plan.rate or nsample <= _LONG_NFRAME * writer._unit
    if not (is_short and isinstance(writer, FramedWriter)) or writer._others:
        return
    if any("sample_rate=" in note for note in plan.notes):
        return

    # Some formats lack more than the rate, however long the file is.
    known = {
        "nchan": plan.nvalue,
        "bps": writer.bps,
        "ref_time": writer.start_time,
        "fanout": getattr(writer.header0, "fanout", None),
        "modulated": getattr(writer.header0, "modulated", None),
    }
    options: dict[str, Any] = {}
    info = file_info(paths, target.name)
    while more := (info.missing.keys() & known.keys()) - options.keys():
        options |= {key: known[key] for key in more}
        info = file_info(paths, target.name, **options)

    is_wrong = info.readable and abs(info.sample_rate / writer.sample_rate - 1) > 1e-9
    if "sample_rate" in info.missing or is_wrong:
        rate = f"{writer.sample_rate.value:.15g} * u.{writer.sample_rate.unit}"
        plan.notes.append(
            "its headers have no room for the sample rate, and it is too short to show that; open "
            f"it with sample_rate={rate}"
        )
