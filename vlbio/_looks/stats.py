"""The levels of each channel, and whether its sampler is set well."""

import math
from typing import Any

import numpy as np
from astropy.table import QTable

from ..codecs import Levels
from ..codecs.counting import count_levels, sum_columns
from ..core.model.items import Items
from ..core.progress import reporting
from .pieces import Report, opened, piece_length, pieces, table_of
from .samplers import MOST_COUNTED_BITS, judge_counts, judge_sums

_ABSENT = 127  # no code of so few bits
_COUNTED_NVALUE = 1 << 22  # at a time; they take a byte each
_SUMMED_NROW = 64  # in single precision, which then loses a millionth


class _Stats(QTable):
    def plot(self, figure: Any = None) -> Any:
        """Draw the table, in a new matplotlib figure or in an empty one; return that."""
        from ..interop.panels import draw_stats

        return draw_stats(self, figure)


def stats(
    fh: Any,
    *,
    start: Any = None,
    duration: Any = None,
    progress: Report | bool | None = None,
    **options: Any,
) -> QTable:
    """Measure the levels in each channel, and mark samplers that are far from their optimum.

    Parameters
    ----------
    fh : stream reader, or a name as for `open`
        A reader keeps its position.
    start : int, `~astropy.units.Quantity` or `~astropy.time.Time`, optional
        Where to begin, counted from the start of the stream.
    duration : int or `~astropy.units.Quantity`, optional
        By default all that follows.
    progress : callable or bool, optional
        Called with the samples done and their total.  By default long work shows its progress on
        a terminal or in a notebook; `False` prevents that.
    **options
        For `open`, if ``fh`` is a name.

    Returns
    -------
    `~astropy.table.QTable`
        A row for each value of a sample, in C order, with its labels and:

        - ``valid``, the fraction that was recorded.  Only that counts for the rest.
        - ``mean``, and ``rms``, the root of the mean squared modulus.
        - ``fractions`` of each level, for up to 4 bits.  The levels ascend, and are in
          ``meta["levels"]``.  Real and imaginary parts count alike.
        - ``sampler``: "ok", "too weak", "too strong", "offset", "constant" or "no data".

        Its ``plot()`` returns a matplotlib figure.

    Examples
    --------
    >>> import vlbio
    >>> table = vlbio.stats(vlbio.data.SAMPLE_DAMAGED_VDIF, verify=False, thread=[2, 3])
    >>> table["valid"].tolist(), table["sampler"].tolist(), table["fractions"].shape
    ([1.0, 0.75], ['ok', 'ok'], (2, 4))
    """
    with opened(fh, options) as reader, reporting(progress, f"counting {reader.name}") as report:
        limits, coding = reader._limits(start, None, duration), reader._layout.coding
        shape = math.prod(reader.sample_shape), 1 + reader.complex_data
        is_counted = coding.levels.bits <= MOST_COUNTED_BITS and coding.scaling is None
        if is_counted:
            order = np.argsort(coding.levels.table, kind="stable")
            counts = _count(reader, limits, report).reshape(*shape, -1)[..., order]
            found = judge_counts(reader._layout, counts, coding.levels.table[order])
        else:
            is_even = coding.levels.values is None and coding.scaling is None
            add_up = _sum_bytes if is_even and coding.levels.bits <= 8 else _sum_floats
            found = judge_sums(reader._layout, *add_up(reader, limits, report, shape), None)
        columns = {
            "valid": found.nsample / (limits[1] - limits[0]),
            "mean": found.means @ [1, 1j] if reader.complex_data else found.means[:, 0],
            "rms": np.sqrt(found.power),
            **({"fractions": found.fractions} if is_counted else {}),
            "sampler": found.samplers,
        }
        table = table_of(_Stats, reader, limits, columns)
    if is_counted:
        table.meta["levels"] = np.sort(coding.levels.table).tolist()
    for key in {"valid", "mean", "rms", "fractions"} & set(columns):
        table[key].info.format = ".4g"
    return table


def _count(reader: Any, limits: tuple[int, int], report: Report) -> np.ndarray:
    """How often each code occurs, by (real number of a sample, code)."""
    bits = reader.bps
    codes = reader._with_items(Items(np.dtype(np.int8), Levels(bits), reader.complex_data))
    counts = np.zeros((math.prod(codes.sample_shape), 1 << bits), np.int64)
    length = piece_length(reader, 1, _COUNTED_NVALUE)
    for piece in pieces(codes, *limits, length, report, fill=_ABSENT):
        counts += count_levels(piece.data, -1 << bits - 1, 1 << bits).T
    return counts


def _sum_bytes(
    reader: Any, limits: tuple[int, int], report: Report, shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `_sum_floats`, from the stored integers."""
    levels = reader._layout.coding.levels
    integers = reader._with_items(Items.of(reader._layout.coding, np.int8))
    count, sums = np.zeros(shape[0], np.int64), np.zeros((2, math.prod(shape)), np.int64)
    length = piece_length(reader, 1, _COUNTED_NVALUE)
    for _, data, absent in pieces(integers, *limits, length, report):
        count += len(data) - (0 if absent is None else np.count_nonzero(absent, axis=0))
        sums += sum_columns(data)
    first, second = sums.reshape(2, *shape)
    shift = levels.bias * count[:, None]
    squares = second + levels.bias * (2 * first + shift)
    return count, (first + shift) / levels.divisor, squares / levels.divisor**2


def _sum_floats(
    reader: Any, limits: tuple[int, int], report: Report, shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each value the samples that are there, and by part their sums and sums of squares."""
    count, sums = np.zeros(shape[0], np.int64), np.zeros((2, math.prod(shape)))
    for _, data, absent in pieces(reader, *limits, piece_length(reader), report):
        count += len(data) - (0 if absent is None else np.count_nonzero(absent, axis=0))
        values, whole = data.view(np.float32), len(data) // _SUMMED_NROW * _SUMMED_NROW
        # Integers are safe in single precision, but the squares of floats can overflow it.
        whole *= not reader._layout.coding.levels.floating
        for rows in values[:whole].reshape(_SUMMED_NROW, -1), values[whole:].astype(float):
            both = np.array([np.einsum("ij->j", rows), np.einsum("ij,ij->j", rows, rows)], float)
            sums += np.einsum("ijk->ik", both.reshape(2, -1, sums.shape[1]))
    return count, sums[0].reshape(shape), sums[1].reshape(shape)
