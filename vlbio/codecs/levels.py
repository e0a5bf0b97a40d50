"""What each code is worth."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

TWO_BIT_HIGH = 3.316505
"""The outer level of 2-bit samples, in every VLBI format."""
INTEGER_TYPES = tuple(map(np.dtype, (np.int8, np.int16, np.int32)))
_HIGH_THRESHOLD = 2.174564
_MAX_TABLE_BITS = 16
_SPELLINGS = {
    "offsetbinary": "offset_binary",
    "offset": "offset_binary",
    "twoscomplement": "twos_complement",
    "signed": "twos_complement",
}


@dataclass(frozen=True)
class Levels:
    """The values of the codes: a table, an even scale, or IEEE floats.

    Parameters
    ----------
    bits : int
        Width of a code.
    values : tuple of float, optional
        The value of each code.  Without it, the value is ``(n + bias) / divisor``, where ``n``
        is the code as a signed integer.
    signed : bool
        Whether codes are two's complement rather than offset binary.
    bias, divisor : float
        See ``values``.
    floating : bool
        Whether the codes are 32-bit floats.
    """

    bits: int
    values: tuple[float, ...] | None = None
    signed: bool = False
    bias: float = 0.0
    divisor: float = 1.0
    floating: bool = False

    @property
    def _flip(self) -> int:
        return self.signed << (self.bits - 1)

    def _centred(self, codes: np.ndarray) -> np.ndarray:
        centred = (codes ^ np.uint32(self._flip)) - np.uint32(1 << (self.bits - 1))
        return np.asarray(centred).view(np.int32)

    def _unscaled(self, dtype: np.dtype) -> "Levels":
        """The same codes as whole numbers, which must fit a type."""
        if dtype not in INTEGER_TYPES:
            raise ValueError(f"dtype must be int8, int16 or int32 for integer samples; got {dtype}")
        if self.values is None and not self.floating:
            levels, most = Levels(self.bits, signed=self.signed), (1 << self.bits - 1) - 1
        elif self.bits <= 2:
            ranks = np.argsort(np.argsort(self.table))
            levels, most = Levels(self.bits, tuple((2.0 * ranks + 1 - len(ranks)).tolist())), 3
        elif self.floating or not np.array_equal(self.table, self.table.round()):
            raise ValueError(f"dtype={dtype} is for samples that are integers, and these are not")
        else:
            levels, most = self, int(max(self.table.max(), -1 - self.table.min()))
        if most >> 8 * dtype.itemsize - 1:
            fitting = next(
                (one for one in INTEGER_TYPES if not most >> 8 * one.itemsize - 1), "float32"
            )
            raise ValueError(
                f"these {self.bits}-bit samples do not fit {dtype}; dtype={fitting} does"
            )
        return levels

    def _scale(self, codes: np.ndarray) -> np.ndarray:
        values = self._centred(codes).astype(np.float32)
        return (values + np.float32(self.bias)) / np.float32(self.divisor)

    @cached_property
    def table(self) -> np.ndarray:
        """The value of each code, for up to 16 bits."""
        if self.values is not None:
            return np.array(self.values, np.float32)
        return self._scale(np.arange(1 << self.bits, dtype=np.uint32))

    @cached_property
    def _steps(self) -> tuple[np.ndarray, np.ndarray]:
        """The thresholds between a table's values, and the codes from low to high."""
        by_rank = np.argsort(self.table, kind="stable")
        by_rank = by_rank[np.isfinite(self.table[by_rank])]  # half floats have codes that are not
        ranked = self.table[by_rank]
        steps = (ranked[1:] + ranked[:-1]) / 2
        if np.array_equal(ranked, np.array([-TWO_BIT_HIGH, -1, 1, TWO_BIT_HIGH], np.float32)):
            steps = np.array([-_HIGH_THRESHOLD, 0, _HIGH_THRESHOLD], np.float32)
        return steps, by_rank

    def decode(self, codes: np.ndarray) -> np.ndarray:
        """Return the float32 values of uint32 codes.

        Parameters
        ----------
        codes : array of uint32
            Each below ``2 ** bits``.

        Returns
        -------
        array of float32
            Of the same shape.
        """
        if self.floating:
            return codes.view(np.float32)
        return self._scale(codes) if self.values is None else self.table.take(codes)

    def replaced(self, levels: ArrayLike | None) -> "Levels":
        """Return the levels that a ``levels=`` option asks for; these, if it is `None`.

        Parameters
        ----------
        levels : sequence of float or None
            The value of each code, from code 0 up.

        Returns
        -------
        `Levels`
        """
        if levels is None:
            return self
        if self.bits > _MAX_TABLE_BITS:
            raise ValueError(f"levels= takes up to {_MAX_TABLE_BITS} bits, not {self.bits}")
        table = np.asarray(levels, float)
        if table.shape != (1 << self.bits,) or not np.isfinite(table).all():
            raise ValueError(
                f"levels= needs {1 << self.bits} finite numbers, one for each {self.bits}-bit "
                f"code; got an array of shape {table.shape}"
            )
        return Levels(self.bits, tuple(table.tolist()))


OFFSET_BINARY = {1: Levels(1, (-1.0, 1.0)), 2: Levels(2, (-TWO_BIT_HIGH, -1.0, 1.0, TWO_BIT_HIGH))}
SIGN_MAGNITUDE = {1: Levels(1, (1.0, -1.0)), 2: Levels(2, (-TWO_BIT_HIGH, 1.0, -1.0, TWO_BIT_HIGH))}
"""As in Mark 4 and Mark 5B: the lower of two bits is the sign."""
TWOS_COMPLEMENT = {
    bits: Levels(bits, tuple(np.roll(levels.values or (), bits).tolist()))
    for bits, levels in OFFSET_BINARY.items()
}
"""The levels of `OFFSET_BINARY`, for codes with the highest bit inverted."""
FLOATS = Levels(32, floating=True)


def encoding_name(encoding: str, known: tuple[str, ...]) -> str:
    """Return the one of ``known`` that an ``encoding=`` option spells.

    Parameters
    ----------
    encoding : str
        Case and punctuation do not count.
    known : tuple of str
        The encodings that the format has.

    Returns
    -------
    str
        If none fits, `ValueError` is raised instead.
    """
    plain = re.sub(r"[^a-z0-9]", "", str(encoding).lower())
    for name in known:
        if name.lower() == _SPELLINGS.get(plain, plain):
            return name
    raise ValueError(f"encoding={encoding!r} does not apply here; use one of {list(known)}")
