"""Text headers as people edit them: values with units, and padding that an editor has moved."""

import re
from fractions import Fraction

from ..header_text import format_decimal, parse_fraction

_UNITS = {
    "s": {"s": 0, "sec": 0, "second": 0, "ms": -3, "msec": -3, "millisecond": -3, "ns": -9}
    | {"us": -6, "µs": -6, "μs": -6, "usec": -6, "microsec": -6, "microsecond": -6}
    | {"nsec": -9, "nanosecond": -9, "ps": -12, "picosecond": -12},
    "hz": {"hz": 0, "khz": 3, "mhz": 6, "ghz": 9},
    "byte": {"b": 0, "byte": 0},
}
"""For each dimension, the power of ten of each unit."""
_NUMBER_AND_WORDS = re.compile(r"([+-]?[0-9.,]+(?:[eEdD][+-]?[0-9]+)?)\s*(?:[(\[]?([^\W\d]+).*)?")
_DECIMAL_COMMA = re.compile(r"[+-]?(?:0,[0-9]+|[0-9]+,(?![0-9]{3}$)[0-9]+)")  # 1,400 is in doubt
_TEXT_AND_PADDING = re.compile(rb"[^\0-\x08\x0e-\x1f]*[\0 ]*")
_LONGEST_EDIT = 1024  # bytes by which an edit is taken to move the samples
_WORD_NBYTES = 8  # recorders write whole words


def plain_number(text: str, unit: str | None) -> str:
    """Return a number as a header should have it, in its unit; `ValueError` if that is in doubt."""
    if not (match := _NUMBER_AND_WORDS.fullmatch(text)):
        raise ValueError("it is not one number")
    digits, word = match.groups()
    digits = digits.replace(",", ".") if _DECIMAL_COMMA.fullmatch(digits) else digits
    number = parse_fraction(digits)
    if word is None or unit is None:
        return digits
    powers = next(powers for powers in _UNITS.values() if unit.lower() in powers)
    power = powers.get(word.lower(), powers.get(word.lower().removesuffix("s")))
    if power is None:
        raise ValueError(f"{word!r} is no unit that can be turned into {unit}")
    return format_decimal(number * Fraction(10) ** (power - powers[unit.lower()]), 40)


def edited_size(raw: bytes, nbytes: int, file_nbytes: int) -> int | None:
    """Return where the padding of a header ends, if that seems not to be at its stated size.

    ``raw`` is the header and some of what follows it.
    """
    end = _end_of_padding(raw)
    if end < nbytes:
        # What a buffer has left in a header is followed by more padding, or is text.
        rest = raw[end:nbytes]
        is_text = (
            len(rest) >= _WORD_NBYTES and rest.decode("latin-1").replace("\n", "").isprintable()
        )
        is_stale = rest.endswith(bytes(2 * _WORD_NBYTES)) or (is_text and rest.isascii())
        return None if is_stale else end
    # Samples may be zero too.  So a longer header shows by the bytes that it leaves over, or else
    # by whole words of zeros of which the samples that follow have none.
    extra = (file_nbytes - nbytes) % _WORD_NBYTES
    moved = end - nbytes - (end - nbytes - extra) % _WORD_NBYTES
    is_telling = extra or bytes(_WORD_NBYTES) not in raw[end:]
    return nbytes + moved if is_telling and 0 < moved <= _LONGEST_EDIT and end < len(raw) else None


def is_padded_to(raw: bytes, size: int, nbytes: int) -> bool:
    """Return whether a header's padding ends at a size other than the stated one, or just after."""
    end = _end_of_padding(raw)
    is_same_way = end < nbytes or size > nbytes  # else the file was cut, and begins with zeros
    return 0 <= end - size < _WORD_NBYTES and is_same_way and end < len(raw)


def _end_of_padding(raw: bytes) -> int:
    match = _TEXT_AND_PADDING.match(raw)
    return match.end() if match else 0
