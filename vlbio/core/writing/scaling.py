"""Fitting the levels of one encoding onto the codes of another.

Formats give their codes different values.  The 4-bit codes -8 to 7 are worth ``code / 2.95`` in
VDIF, and the codes of 8-bit DADA are worth themselves.  Rounding those VDIF values for DADA would
leave 5 of the 16 levels, although a byte has room for them all.

So the writer quantises with other levels than those that its file is read with.  Here it takes a
DADA code to be worth ``code / 2.95`` too, and each VDIF code becomes the same DADA code.  Two bits
have no such codes, since their levels are ±1 and ±3.3165.  They become the whole numbers that are
nearest to that ratio, which in a byte are ±38 and ±126.
"""

import numpy as np

from ...codecs import Levels, Packing, reference
from ..model.layout import Layout

FLOAT32_BITS = 24
"""Integers of more bits are rounded when they are read."""
_TABLE_BITS = 16  # the most for which levels can be listed
_SPARE_BITS = 6  # uneven levels get at most so many more bits, which keep their ratios to 1%
_NCANDIDATE = 64  # scales that are tried for uneven levels


def levels_of_input(source: Layout, target: Layout) -> Levels:
    """Return the levels of an input; scaled ones count as floats, unless the target scales too."""
    if source.coding.scaling is not None and target.coding.scaling is None:
        return Levels(32, floating=True)
    return source.coding.levels


def values_of(levels: Levels) -> np.ndarray:
    """Return the values of some integer levels, ascending; if there are very many, a sample."""
    codes = np.linspace(0, (1 << levels.bits) - 1, 1 << min(levels.bits, _TABLE_BITS))
    values = levels.decode(codes.round().astype(np.uint32))
    return np.unique(values[np.isfinite(values)])


def codes_for(values: np.ndarray, levels: Levels) -> np.ndarray:
    """Return the codes that a writer with these levels gives to some float32 values."""
    packer = reference.Packer(Packing.in_order(8, 1), levels)
    return packer._quantise(values)[0].astype(np.uint32)


def is_in_range(values: np.ndarray, levels: Levels) -> np.ndarray:
    """Return for each value whether it escapes clipping; with 1 or 2 bits, all values do."""
    if levels.floating or (levels.bits <= 2 and levels.values is not None):
        return np.isfinite(values)
    if levels.values is None:
        steps = values * levels.divisor - levels.bias
        half = 1 << (levels.bits - 1)
        return np.asarray((steps >= -half - 0.5) & (steps < half - 0.5))
    by_rank = levels._steps[1]
    return np.asarray((values >= levels.table[by_rank[0]]) & (values <= levels.table[by_rank[-1]]))


def holds(want: Levels, have: Levels, tolerance: float = 0) -> bool:
    """Return whether every value of ``have`` comes back from ``want``, to a relative tolerance."""
    if have.floating:
        return want.floating
    if have.bits > FLOAT32_BITS:
        return False
    values = values_of(have)
    back = want.decode(codes_for(values, want))
    return bool((abs(back - values) <= tolerance * abs(values)).all())


def keeps_apart(want: Levels, values: np.ndarray) -> bool:
    """Return whether each of some distinct values gets a code of its own, without clipping."""
    if not is_in_range(values, want).all():
        return False
    return len(np.unique(codes_for(values, want))) == len(values)


def levels_to_keep_codes(have: Levels, want: Levels, spread: bool = False) -> Levels | None:
    """Return the levels to quantise with, so that each level of the input has a code of its own.

    With ``spread``, whole numbers are multiplied to fill the range.  The result is `None` if the
    output has no room.
    """
    if have.floating or want.floating or have.bits > min(want.bits, FLOAT32_BITS):
        return None
    if have.values is None and want.values is None:
        return _even_levels(have, want, spread)
    if have.bits == want.bits:
        return _by_rank(have, want)
    if want.values is not None:
        return None
    values = values_of(have)
    highest_code = (1 << min(want.bits, have.bits + _SPARE_BITS) - 1) - 1
    levels = Levels(want.bits, signed=want.signed, divisor=_best_factor(values, highest_code))
    return levels if keeps_apart(levels, values) else None


def _even_levels(have: Levels, want: Levels, spread: bool) -> Levels:
    """Give each of some evenly spaced levels the same code in the output, or a multiple."""
    highest_code = (1 << want.bits - 1) - 1
    factor = 1
    bias = have.bias
    if spread and have.bits <= 2:
        # A sampler with so few levels has none at 0: its codes -2 to 1 stand for ±0.5 and ±1.5.
        factor = 2 * (highest_code // 3)
        bias -= 0.5
    elif spread:
        # This leaves room for the lowest code to change its sign.
        factor = max(highest_code >> (have.bits - 1), 1)
    return Levels(want.bits, signed=want.signed, bias=bias * factor, divisor=have.divisor * factor)


def _by_rank(have: Levels, want: Levels) -> Levels | None:
    """Give each level of the input the output's code of the same rank."""
    if not (np.isfinite(have.table).all() and np.isfinite(want.table).all()):
        return None  # these are half floats
    table = np.empty_like(have.table)
    table[np.argsort(want.table)] = np.sort(have.table)
    return want.replaced(table)


def _best_factor(values: np.ndarray, highest_code: int) -> float:
    """The large factor that brings some values nearest to whole numbers, up to a highest."""
    tops = np.arange(highest_code, highest_code // 2, -1)[:_NCANDIDATE]
    factors = tops / (float(abs(values).max()) or 1)
    products = factors[:, None] * values
    errors = abs(products - products.round()).max(axis=1) / tops
    return float(factors[errors.round(6).argmin()])


def how_it_reads(have: Levels, used: Levels, want: Levels) -> str:
    """Say what the values of ``have`` read as, if quantised with ``used`` and read as ``want``."""
    values = values_of(have)
    back = want.decode(codes_for(values, used))
    if len(values) <= 4:
        before, after = (", ".join(f"{value:.5g}" for value in one) for one in (values, back))
        return f"the levels {before} as {after}"
    slope, offset = np.polyfit(values.astype(float), back.astype(float), 1)
    if abs(slope * values + offset - back).max() > 1e-3 * abs(back).max():
        return "them as its own levels"
    shift = round(offset / slope, 3)
    value = f"(value {'+' if shift > 0 else '-'} {abs(shift):g})" if shift else "value"
    if slope < 1:
        return f"each as {value} / {1 / slope:.5g}"
    return f"each as {value} * {slope:.5g}"
