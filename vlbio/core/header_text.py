"""Reading and writing the text and the numbers of headers that are not binary."""

import re
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from .errors import FormatError

__all__ = [
    "decode",
    "format_decimal",
    "keyword_lines",
    "pad_to_size",
    "parse_float",
    "parse_fraction",
    "parse_int",
    "read_to_size",
]

MAX_HEADER_NBYTES = 16 << 20
_LINE = re.compile(r"([^\s=:]+)(?:\s*=|:)?\s*(.*)", re.S)
_NUMBER = re.compile(r"[+-]?([0-9]{1,40}\.?[0-9]{0,60}|\.[0-9]{1,60})([eEdD][+-]?[0-9]{1,2})?")


def decode(raw: bytes) -> str:
    """Return the text before the first NUL: UTF-8, or Latin-1 if it is not that.

    Parameters
    ----------
    raw : bytes

    Returns
    -------
    str
        Without any byte order mark.
    """
    raw = raw.partition(b"\0")[0].removeprefix(b"\xef\xbb\xbf")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def keyword_lines(text: str) -> Iterator[tuple[str, str]]:
    """Yield the keyword, in capitals, and the value of each line that is not blank or a comment.

    Parameters
    ----------
    text : str
        Lines of a keyword and a value, with white space, ``=`` or ``:`` between them; a comment
        begins with ``#``.

    Yields
    ------
    keyword, value : str
        The value may be empty.
    """
    for line in re.split(r"[\r\n]+", text):
        if match := _LINE.fullmatch(re.split(r"(?:^|\s)#", line, maxsplit=1)[0].strip()):
            yield match[1].upper(), match[2]


def parse_fraction(text: str) -> Fraction:
    """Return the number that some text spells.

    Parameters
    ----------
    text : str
        A decimal number, perhaps with an exponent after E or D; else `ValueError` is raised.

    Returns
    -------
    `~fractions.Fraction`
        Exactly what is written.
    """
    if not _NUMBER.fullmatch(text):
        raise ValueError(f"{text!r} is not a number")
    return Fraction(text.lower().replace("d", "e"))


def parse_int(text: str) -> int:
    """Return the whole number that some text spells.

    Parameters
    ----------
    text : str
        As for `parse_fraction`, so ``"4.0"`` will do.

    Returns
    -------
    int
    """
    if (number := parse_fraction(text)) % 1:
        raise ValueError(f"{text!r} is not a whole number")
    return int(number)


def parse_float(text: str) -> float:
    """Return the number that some text spells, as a float.

    Parameters
    ----------
    text : str
        As for `parse_fraction`.

    Returns
    -------
    float
    """
    return float(parse_fraction(text))


def format_decimal(number: Fraction | float, places: int = 15) -> str:
    """Return a number as plain decimal text.

    Parameters
    ----------
    number : `~fractions.Fraction` or float
    places : int
        It is rounded to this many.

    Returns
    -------
    str
        Without an exponent or trailing zeros.
    """
    units, rest = divmod(abs(round(Fraction(number) * 10**places)), 10**places)
    return f"{'-' * bool(number < 0)}{units}.{rest:0{places}}".rstrip("0").rstrip(".")


def read_to_size(file: Any, raw: bytes, nbytes: int, key: str) -> bytes:
    """Return the header that begins with ``raw``, at the size that its keyword ``key`` gives.

    Parameters
    ----------
    file : file object
        Positioned just after ``raw``.
    raw : bytes
        What has been read so far.
    nbytes : int
        The size of the header; above 16 MB it is refused.
    key : str
        For the error message.

    Returns
    -------
    bytes
        Exactly ``nbytes``.
    """
    if nbytes > MAX_HEADER_NBYTES:
        raise FormatError(f"{key} is {nbytes}; the limit is {MAX_HEADER_NBYTES}")
    raw = raw[:nbytes] + file.read(max(nbytes - len(raw), 0))
    if len(raw) < nbytes:
        raise FormatError(
            f"the file ends after {len(raw)} of the {nbytes} bytes of its header ({key})"
        )
    return raw


def pad_to_size(raw: bytes, nbytes: int, key: str) -> bytes:
    """Return a header's text with NULs up to the size that its keyword ``key`` gives.

    Parameters
    ----------
    raw : bytes
    nbytes : int
        Longer text raises `ValueError`.
    key : str
        For the error message.

    Returns
    -------
    bytes
    """
    if len(raw) > nbytes:
        raise ValueError(f"the header is too long: {len(raw)} bytes, and {key} is {nbytes}")
    return raw.ljust(nbytes, b"\0")
