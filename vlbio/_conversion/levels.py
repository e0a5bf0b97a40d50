"""Choosing the writer's levels so that a conversion keeps the value of every sample."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..codecs import Levels, Packing, reference
from ..core.writing.plan import Plan
from ..core.writing.writer import StreamWriter

Recoder = Callable[[np.ndarray], np.ndarray]
"""From values of the input to those that the writer must be given."""
_FLOAT32_BITS = 24  # integers of more bits are rounded when read
_TABLE_BITS = 16  # the most for which levels can be listed


def plan_levels(plan: Plan, probe: StreamWriter, lossy: bool) -> Recoder | None:
    """Make sure that each level of the input has its own in the output."""
    have, want = plan.input_layout.coding.levels, probe._layout.coding.levels
    if have == want and plan.same_format:
        _note_decoding_options(plan)
    if have == want and (have.floating or have.bits <= _FLOAT32_BITS):
        return None
    if _holds(want, have):
        return None
    if have.bits == want.bits <= _TABLE_BITS and "levels" not in plan.options:
        return _keep_codes(plan, have, want)
    why = f"{want.bits}-bit samples cannot hold every value of these {have.bits}-bit ones"
    if have.bits > _FLOAT32_BITS and not have.floating:
        why = f"{have.bits}-bit samples are rounded on their way through float32"
    if not lossy:
        raise ValueError(f"cannot keep the values exactly: {why}; lossy=True accepts that")
    plan.notes.append(f"{why}, so they were requantised")
    return None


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


def _keep_codes(plan: Plan, have: Levels, want: Levels) -> Recoder | None:
    """Give each level of the input the output's code of the same rank."""
    table = np.empty_like(have.table)
    table[np.argsort(want.table)] = np.sort(have.table)
    slope, offset = np.polyfit(table, want.table, 1)
    if np.allclose(slope * table + offset, want.table, atol=1e-4):
        shift = round(offset / slope, 3)
        reads = f"{f'(value + {shift:g})' if shift else 'value'} / {1 / slope:.5g}"
    else:
        reads = "its own levels"
    plan.notes.append(
        f"every code is kept, but this format reads it as {reads} unless levels= gives the input's"
    )
    try:
        plan.probe(levels=table)
    except TypeError:  # a writer need not take levels=
        ranked = np.sort(have.table)
        return partial(_by_rank, (ranked[1:] + ranked[:-1]) / 2, np.sort(want.table))
    plan.options["levels"] = table
    return None


def _by_rank(thresholds: np.ndarray, levels: np.ndarray, data: np.ndarray) -> np.ndarray:
    return levels[np.searchsorted(thresholds, data.view(np.float32))].view(data.dtype)


def _holds(levels: Levels, other: Levels) -> bool:
    """Whether every value of ``other`` comes back unchanged."""
    if other.floating or other.bits > _FLOAT32_BITS:
        return False
    if levels.floating:
        return True
    some_codes = np.linspace(0, (1 << other.bits) - 1, 1 << _TABLE_BITS).round()
    values = other.decode(np.unique(some_codes.astype(np.uint32)))
    codes = reference.Packer(Packing.in_order(8, 1), levels)._quantise(values)[0]
    return bool(np.array_equal(levels.decode(codes.astype(np.uint32)), values))
