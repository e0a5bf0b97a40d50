"""Header layouts as tables, which read and write one header or many at once."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Field:
    """One integer in a binary header.

    Parameters
    ----------
    byte : int
        Offset of the word that holds it.
    dtype : str
        NumPy type of that word, such as ``"<u4"``.
    bit : int
        Its lowest bit in the word.
    width : int, optional
        Its number of bits; by default the whole word.
    default : int
        Its value in a new header.
    count : int, optional
        Makes it a tuple of this many successive words.
    """

    byte: int
    dtype: str
    bit: int = 0
    width: int | None = None
    default: int = 0
    count: int | None = None

    @property
    def _width(self) -> int:
        return self.width or 8 * np.dtype(self.dtype).itemsize

    def _words(self, headers: np.ndarray) -> np.ndarray:
        stop = self.byte + int(self.dtype[-1]) * (self.count or 1)
        words = headers[..., self.byte : stop].view(self.dtype)
        return words if self.count else words[..., 0]

    def _get(self, headers: np.ndarray) -> np.ndarray:
        return self._cut(self._words(headers).astype(np.int64))

    @cached_property
    def _cutters(self) -> tuple[np.ndarray | None, np.ndarray | None]:
        """The shift and the mask that it needs; NumPy takes arrays faster than numbers."""
        word = np.dtype(self.dtype)
        is_highest = word.kind == "u" and self.bit + self._width == 8 * word.itemsize < 64
        has_mask = self.width and not is_highest
        return (
            np.array(self.bit, np.int64) if self.bit else None,
            np.array((1 << self._width) - 1, np.int64) if has_mask else None,
        )

    def _cut(self, words: np.ndarray) -> np.ndarray:
        shift, mask = self._cutters
        words = words if shift is None else words >> shift
        return words if mask is None else words & mask

    def _put(self, headers: np.ndarray, values: Any, name: str) -> None:
        values, words = np.asarray(values), self._words(headers)
        low = -(1 << self._width - 1) if words.dtype.kind == "i" else 0
        high = low + (1 << self._width) - 1
        if values.dtype.kind not in "biu" or int(values.min()) < low or int(values.max()) > high:
            raise ValueError(f"{name} must be a whole number from {low} to {high}; got {values}")
        if self.width is None:
            words[...] = values
        else:
            word = words.dtype.type
            words[...] = words & ~word(high << self.bit) | values.astype(word) << word(self.bit)


class Columns:
    """The fields of many headers: ``columns[name]`` is an int64 array, and can be assigned to.

    Parameters
    ----------
    fields : mapping of str to `Field`
    headers : array of uint8
        The bytes of each header along the last axis.
    """

    def __init__(self, fields: Mapping[str, Field], headers: np.ndarray) -> None:
        self.fields, self.headers = fields, headers
        self._words: dict[tuple[int, str, int | None], np.ndarray] = {}

    def __getitem__(self, name: str) -> np.ndarray:
        field = self.fields[name]
        key = field.byte, field.dtype, field.count
        if key not in self._words:  # several fields often share a word
            self._words[key] = field._words(self.headers).astype(np.int64)
        return field._cut(self._words[key])

    def __setitem__(self, name: str, values: Any) -> None:
        self.fields[name]._put(self.headers, values, name)
        self._words.clear()

    def _mask(self, names: tuple[str, ...]) -> bytes:
        """The bits of one header that belong to the named fields."""
        mask = np.zeros(self.headers.shape[-1], np.uint8)
        for name in names:
            field = self.fields[name]
            field._put(mask, np.uint64((1 << field._width) - 1), name)
        return mask.tobytes()


def from_bcd(values: Any, ndigit: int) -> Any:
    """Return the numbers that binary-coded decimals stand for; -1 where a digit exceeds 9.

    Parameters
    ----------
    values : int or array of int
    ndigit : int
        Digits of four bits in each.

    Returns
    -------
    array of int
    """
    values, table = np.asarray(values) & (1 << 4 * ndigit) - 1, _bcd_table()
    numbers = table[values & 0xFFF]
    for place in range(3, ndigit, 3):
        more = table[values >> 4 * place & 0xFFF]
        numbers = np.where((numbers | more) < 0, -1, numbers + more * 10**place)
    return numbers


@cache
def _bcd_table() -> np.ndarray:
    """What three digits stand for."""
    digits = np.arange(1 << 12)[:, None] >> [0, 4, 8] & 15
    return np.where((digits > 9).any(axis=1), -1, digits @ [1, 10, 100])


def to_bcd(values: Any, ndigit: int) -> Any:
    """Undo `from_bcd`.

    Parameters
    ----------
    values : int or array of int
    ndigit : int
        Higher digits are dropped.

    Returns
    -------
    array of int
        With four bits to a digit.
    """
    return np.asarray(values)[..., None] // 10 ** np.arange(ndigit) % 10 @ 16 ** np.arange(ndigit)


class CRC:
    """A cyclic redundancy check (no reflection, no inversion) of many short messages at once.

    Parameters
    ----------
    polynomial : int
        Without its highest bit.
    width : int
        Bits in the check, up to 16.
    nbit : int
        Bits in a message.
    """

    def __init__(self, polynomial: int, width: int, nbit: int) -> None:
        # The check is linear: it is the exclusive or of those of the single bits that are set.
        remainder, checks = polynomial, []
        for _ in range(nbit):
            checks.append(remainder)
            remainder = (remainder << 1) ^ (polynomial | 1 << width) * (remainder >> width - 1)
        self._checks = np.array(checks[::-1], np.uint16)

    def __call__(self, bits: np.ndarray) -> np.ndarray:
        """Return the check of the bits along the last axis, first bit first."""
        return np.bitwise_xor.reduce(bits * self._checks, axis=-1).astype(np.int64)
