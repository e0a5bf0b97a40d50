"""Knowing a text header by its likeness to another, which is far quicker than parsing it."""

import re
from collections.abc import Callable

from .block import Block

_KEY_AND_VALUE = re.compile(rb"(\s*([\w-]+)[\s=]+)(.*?)\s*", re.S)


class Stencil:
    """The header of a block, against which to hold those of the next in a series.

    Parameters
    ----------
    block : `Block`
        One whose header was parsed.
    may_differ : callable
        Takes a keyword, and tells whether another value leaves the set-up as it is.
    card_nbytes : int, optional
        The length of a line, if lines have no ends.
    """

    def __init__(
        self, block: Block, may_differ: Callable[[str], bool], card_nbytes: int | None = None
    ) -> None:
        self.block, self.nbytes = block, block.offset - block.begin
        self._card = card_nbytes and re.compile(rb".{1,%d}" % card_nbytes, re.S)
        self._lines = self._split(block.header.tobytes())
        self._may_differ = may_differ
        self._keys: dict[int, tuple[bytes, str] | None] = {}

    def _key_of(self, number: int) -> tuple[bytes, str] | None:
        """What comes before the value of a line that may differ, and its keyword."""
        line = self._lines[number]
        if not (match := _KEY_AND_VALUE.fullmatch(line)):
            return None
        prefix, key = line[: len(match[1].rstrip()) + 1], match[2].decode().upper()
        is_unique = sum(key.encode() in other.upper().split()[:1] for other in self._lines) <= 1
        return (
            (prefix, key)
            if is_unique and key in self.block.header and self._may_differ(key)
            else None
        )

    def _split(self, raw: bytes) -> list[bytes]:
        return self._card.findall(raw) if self._card else raw.partition(b"\0")[0].splitlines()

    def changes(self, raw: bytes) -> dict[str, bytes] | None:
        """Compare a header with this one.

        Parameters
        ----------
        raw : bytes
            As many as this one has.

        Returns
        -------
        dict or None
            The values that differ, by keyword; `None` if anything else does.
        """
        lines, changed = self._split(raw), {}
        if len(raw) != self.nbytes or len(lines) != len(self._lines):
            return None
        for number in [i for i, line in enumerate(self._lines) if line != lines[i]]:
            if number not in self._keys:
                self._keys[number] = self._key_of(number)
            prefix, key = self._keys[number] or (b"", "")
            if not (key and lines[number].startswith(prefix)):
                return None
            changed[key] = lines[number][len(prefix) :].strip()
        return changed
