"""Headers that are keywords and values in text."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from typing import Any, ClassVar, Self

import numpy as np

from ..errors import FormatError, MissingOptionError
from ..header_text import parse_float, parse_fraction, parse_int
from ..limits import MAX_NSAMPLE
from ..times import simplest
from .edits import edited_size, is_padded_to, plain_number
from .header import BaseHeader

_LOOK_AHEAD = 2048  # bytes after a header that show whether its padding goes on


class TextHeader(BaseHeader):
    """A mapping, blind to case, of keywords to values; unknown keywords are kept as text.

    Parameters
    ----------
    raw : bytes
        The header as it is stored.  It is written back so, unless the header is changed.
    """

    _types: ClassVar[dict[str, Callable[[str], Any]]]
    """The known keywords, and what reads their values."""
    _defaults: ClassVar[dict[str, Any]] = {}
    """The keywords and values of a new header."""
    _units: ClassVar[dict[str, str]] = {}
    """The unit of those keywords whose values may name another."""
    _text: dict[str, str]
    """The values as text, by keyword in capitals."""
    _stored: bytes | None
    """The bytes as they were read; `None` once the header is changed."""

    def __init__(self, raw: bytes) -> None:
        self._stored = raw
        self._doubts: tuple[str, ...] = ()
        """What the user should hear of how it was written."""
        self._text = self._parse(raw)

    def _parse(self, raw: bytes) -> dict[str, str]:
        """Give the `_text` of some bytes; for a new header there are none."""
        raise NotImplementedError

    def _tidied(self, lines: Iterable[tuple[str, str]]) -> dict[str, str]:
        """Return the value of each keyword, made `_plain`; of a repeated one, the last."""
        found: dict[str, str] = {}
        for key, text in lines:
            value = self._plain(key, text)
            if found.get(key, value) != value and key in self._types:
                self._doubts += (
                    f"the header gives {key} twice, as {found[key][:40]!r} and {value[:40]!r}; "
                    "the second is used, but other programs may take the first",
                )
            found[key] = value
        return found

    def _plain(self, key: str, text: str) -> str:
        """Return a value with any number in its usual spelling and unit."""
        is_number = self._types.get(key) in (parse_int, parse_float) or key in self._units
        if not is_number or text in ("", "unset"):
            return text
        try:
            return plain_number(text, self._units.get(key))
        except ValueError as error:
            self._doubts += (f"cannot make sense of the line '{key} {text[:80]}': {error}",)
            return text

    @classmethod
    def _stored_at(
        cls, file: Any, begin: int, raw: bytes, size_key: str, data_key: str = ""
    ) -> Self:
        """Return the header that is ``raw`` by its ``size_key``, unless it was edited.

        If ``data_key`` gives the size of the data, that decides.  The file is left after it.
        """
        header, nbytes = cls(raw), len(raw)
        file_nbytes = file.seek(0, os.SEEK_END) - begin
        file.seek(begin + nbytes)
        ahead = raw + file.read(_LOOK_AHEAD)
        seeming, stated = edited_size(ahead, nbytes, file_nbytes), header.get(data_key)
        implied = file_nbytes - stated if isinstance(stated, int) and stated > 0 else None
        outcome = "mend that line if so"
        if implied == nbytes:
            seeming = None
        elif implied is not None and is_padded_to(ahead, implied, nbytes):
            header, seeming = cls(ahead[:implied]), implied
            outcome = "the samples are read from there"
        if seeming:
            header._doubts += (
                f"{size_key} is {nbytes}, but the header seems to end at byte {seeming}, as after "
                f"an editor; {outcome}",
            )
        file.seek(begin + header.nbytes)
        return header

    @classmethod
    def _whole_number_keys(cls) -> set[str]:
        return {key for key, read in cls._types.items() if read is parse_int}

    def _render(self) -> bytes:
        """Give the bytes of a header that was changed."""
        raise NotImplementedError

    def __getitem__(self, key: str) -> Any:
        text = self._text[str(key).upper()]
        try:
            return self._types.get(key.upper(), str)(text)
        except ValueError:
            return text

    def _value(self, key: str, default: Any = ..., read: Callable[[str], Any] | None = None) -> Any:
        """Return a value that must make sense; and be there, unless it has a default."""
        if key not in self._text:
            if default is ...:
                raise FormatError(f"expected the keyword {key} in the header; it is missing")
            return default
        try:
            return (read or self._types[key])(self._text[key])
        except ValueError as error:
            raise FormatError(
                f"cannot make sense of {key} {self._text[key][:80]!r}: {str(error)[:200]}"
            ) from None

    def _count(self, key: str, default: Any = ..., least: int = 1) -> int:
        """Return a `_value` that must be a whole number from ``least`` on."""
        if not least <= (value := self._value(key, default)) < MAX_NSAMPLE:
            raise FormatError(
                f"expected {key} to be {least} or more, and to fit 62 bits; found {value}"
            )
        return int(value)

    def _rate_from(self, key: str, units_per_second: int) -> Fraction:
        """Return the sample rate, from a keyword that holds the time between samples."""
        if key not in self:
            raise MissingOptionError({"sample_rate": f"the header has no {key}"})
        if (interval := self._value(key, read=parse_fraction)) <= 0:
            raise FormatError(f"expected a {key} above 0; found {self._text[key]}")
        return simplest(units_per_second / interval, 1e-13)

    def __setitem__(self, key: str, value: Any) -> None:
        text = " ".join(map(str, np.ravel(value).tolist())) if np.ndim(value) else str(value)
        if not re.fullmatch(r"[\w.~-]+", key, re.ASCII) or key.upper() == "END":
            raise ValueError(f"{key!r} cannot be a keyword")
        if not text.replace("\t", " ").isprintable():
            raise ValueError(
                f"the value of {key.upper()} has a line end or another control character: {text!r}"
            )
        self._check(key.upper(), text)
        self._text[key.upper()], self._stored = text, None

    def _check(self, key: str, text: str) -> None:
        """Raise `ValueError` if a new value would not read back."""
        if re.search(r"(?:^|\s)#", text):
            raise ValueError(
                f"the value of {key} would be read as a comment from its '#' on: {text!r}"
            )

    def __delitem__(self, key: str) -> None:
        del self._text[key.upper()]
        self._stored = None

    def _add_defaults(self) -> None:
        """Add those of `_defaults` that are missing."""
        self._text = {**{key: str(value) for key, value in self._defaults.items()}, **self._text}

    def _drop(self, *keys: str) -> None:
        """Remove some keywords, if they are there."""
        for key in set(keys) & set(self._text):
            del self[key]

    def _accepts(self, key: str) -> bool:
        # Capitals say that a new keyword is meant, and is no slip in the name of an option.
        return key.isupper() or key in self or key.upper() in self._types

    def __iter__(self) -> Iterator[str]:
        return iter(self._text)

    def __len__(self) -> int:
        return len(self._text)

    @classmethod
    def fromvalues(cls, **values: Any) -> Self:
        """Make a header from keywords and properties; the rest take their defaults.

        Parameters
        ----------
        **values
            Keywords that the format does not define must be in capitals.

        Returns
        -------
        header
        """
        header = cls(b"")
        header.update(**cls._defaults)
        header.update(**values)
        return header

    def tobytes(self) -> bytes:
        """Return the header as it is stored.

        Returns
        -------
        bytes
            As they were read, unless the header has been changed.
        """
        return self._stored or self._render()
