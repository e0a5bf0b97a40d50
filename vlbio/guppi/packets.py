"""What PKTIDX counts, and what NPOL 2 means, from how PKTIDX steps between blocks."""

from collections import Counter
from fractions import Fraction
from itertools import pairwise
from typing import Any

from ..core import FormatError, Note
from .header import GUPPIHeader


def settle_packets(
    headers: list[GUPPIHeader], encoding: str | None, notes: list[Note]
) -> dict[str, Any]:
    """Return options with which to read all headers, where the steps overrule the first."""
    first = headers[0]
    counts = {count for header in headers if isinstance(count := header.get("PKTIDX"), int)}
    steps = Counter(b - a for a, b in pairwise(sorted(counts)))  # blocks can be out of order
    if not steps or first._states_its_packets:
        return {}
    nsample, stated = first.samples_per_frame - first.overlap, first._stated_packet(encoding)
    expected = stated and nsample / stated
    if expected in steps or nsample < 1:
        return {}
    step = min(steps, key=lambda step: (-steps[step], step))
    if first._doubts_npol and step == first.samples_per_frame // 2 - first.overlap:
        return {"npol": 2, "samples_per_packet": 1}
    if step == nsample:
        return {"npol": first.npol, "samples_per_packet": 1}

    own = Fraction(nsample, step)
    may_be_gaps = bool(expected) and expected.denominator == 1 and step % expected == 0
    are_gaps = may_be_gaps and (steps[step] == 1 or first.get("NPKT") == expected)
    if may_be_gaps or (steps[step] == 1 and expected and expected.denominator == 1):
        reading = (
            f"blocks are taken to be lost; samples_per_packet={float(own):g} joins them"
            if are_gaps
            else f"blocks are taken to adjoin; samples_per_packet={float(stated):g} parts them"
        )
        notes.append(Note(f"PKTIDX steps by {step}, but PKTSIZE implies {expected}, so {reading}"))
    return {} if are_gaps else {"samples_per_packet": own}


def stated_by_steps(headers: list[GUPPIHeader], encoding: str | None) -> dict[str, Any]:
    """Return those of ``npol`` and ``samples_per_packet`` that the steps show beyond doubt."""
    stored = [header._as_stored() for header in headers]
    first = stored[0]
    has_steps = len({header.get("PKTIDX") for header in stored}) > 1
    if not has_steps or first._states_its_packets or first._doubts_complex:
        return {}
    doubts: list[Note] = []
    try:
        shown = settle_packets(stored, encoding, doubts)
        packet = shown.get("samples_per_packet") or first._stated_packet(encoding)
    except FormatError:
        return {}
    if doubts:
        return {}
    if first._doubts_npol and "npol" not in shown:
        return {}  # the samples in a packet depend on it
    return shown | {"samples_per_packet": float(packet)}
