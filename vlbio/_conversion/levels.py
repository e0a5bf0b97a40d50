"""Choosing the writer's levels so that a conversion keeps the value of every sample."""

import numpy as np

from ..codecs import Levels
from ..core.writing import scaling
from ..core.writing.plan import Plan
from ..core.writing.writer import StreamWriter

_NEARLY = 0.005  # a relative error of the levels that costs under 1e-5 of the signal


def plan_levels(plan: Plan, probe: StreamWriter, lossy: bool) -> Levels | None:
    """Make sure that each level of the input has its own in the output.

    Returns the levels that the writer must quantise with, unless they are its own.
    """
    have = scaling.levels_of_input(plan.input_layout, probe._layout)
    want = probe._layout.coding.levels
    scale = plan.options["scale"]
    if scale != 1:
        if not _survives_scale(have, want, scale):
            _accept_loss(plan, f"with a scale of {scale:g}, {_why_not(have, want)}", lossy)
        return None

    if have == want and plan.same_format:
        _note_decoding_options(plan)
    is_open = "levels" not in plan.output and "scale" not in plan.output
    spread = probe._wants_large_codes and is_open and have.bits < want.bits
    if not spread and scaling.holds(want, have):
        return None
    if not spread and have.bits <= 2 < want.bits and scaling.holds(want, have, _NEARLY):
        plan.notes.append(f"this format reads {scaling.how_it_reads(have, want, want)}")
        return None

    levels = scaling.levels_to_keep_codes(have, want, spread) if is_open else None
    if levels is None:
        if not scaling.holds(want, have):
            _accept_loss(plan, _why_not(have, want), lossy)
        return None
    if not probe._is_for_other_program:
        reads = scaling.how_it_reads(have, levels, want)
        plan.notes.append(f"every code is kept, but this format reads {reads}")
    return levels


def _survives_scale(have: Levels, want: Levels, scale: float) -> bool:
    """Whether a scale merges no levels.  Any that it clips are counted if they occur."""
    if have.floating or have.bits > scaling.FLOAT32_BITS:
        return have.floating and want.floating
    values = scaling.values_of(have) * np.float32(scale)
    return scaling.keeps_apart(want, values[scaling.is_in_range(values, want)])


def _why_not(have: Levels, want: Levels) -> str:
    if have.bits > scaling.FLOAT32_BITS and not have.floating:
        return f"{have.bits}-bit samples are rounded on their way through float32"
    return f"{want.bits}-bit samples cannot hold every value of these {have.bits}-bit ones"


def _accept_loss(plan: Plan, why: str, lossy: bool) -> None:
    if not lossy:
        raise ValueError(f"cannot keep the values exactly: {why}; lossy=True accepts that")
    plan.notes.append(f"{why}, so they were requantised")


def _note_decoding_options(plan: Plan) -> None:
    parser = plan.input_parser
    unusual = [
        key
        for key, value in parser.given_options(tuple(plan.decoding_options)).items()
        if not (isinstance(value, str) and value == getattr(type(parser), key, None))
    ]
    if unusual:
        plan.notes.append(
            "the codes are kept as they are: read the output with the same "
            f"{'= and '.join(unusual)}="
        )
