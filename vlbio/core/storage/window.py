"""A look at part of a source, for finding headers in it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...codecs.reference import SLACK, rows
from .source import Scratch, Source

LARGE_FRAME = 256 << 10
"""From this size on, headers are read one by one rather than with all between them."""
_SEARCH_NBYTES = 2 << 20  # searched at a time; they stay in the processor's cache
_FEW_WORDS = 4  # in a pattern, up to which NumPy is quicker word by word
_FEW_CANDIDATES = 1024  # offsets, for which all bytes are compared at once rather than in turn
_FEW_ROWS, _NEAR_NBYTES = 2, 64 << 10  # more rows than that, so near each other, take one read
_WHOLE_BYTE = 255


@dataclass(frozen=True)
class Pattern:
    """Bits that a header must have: ``header & mask == value``, byte by byte.

    Parameters
    ----------
    value, mask : bytes
        Of the same length, from the start of the header.
    """

    value: bytes
    mask: bytes

    @cached_property
    def _words(self) -> tuple[np.ndarray, np.ndarray]:
        nbytes = -(-len(self.mask.rstrip(b"\0")) // 8) * 8
        value, mask = (part.ljust(nbytes, b"\0")[:nbytes] for part in (self.value, self.mask))
        return np.frombuffer(value, np.uint64), np.frombuffer(mask, np.uint64)

    @property
    def nbytes(self) -> int:
        """How many bytes `matches` needs."""
        return self._words[0].nbytes

    def matches(self, headers: np.ndarray) -> np.ndarray:
        """Return which rows of bytes have the pattern.

        Parameters
        ----------
        headers : array of uint8
            By (header, byte), with at least `nbytes` in a row.

        Returns
        -------
        array of bool
        """
        value, mask = self._words
        words = headers[:, : value.nbytes].view(np.uint64)
        if len(value) > _FEW_WORDS:
            return np.asarray((words & mask == value).all(axis=1))
        good = words[:, 0] & mask[0] == value[0]
        for i in range(1, len(value)):
            good &= words[:, i] & mask[i] == value[i]
        return good

    @cached_property
    def _telling_bytes(self) -> list[tuple[int, int, int]]:
        """(offset, value, mask) of each byte that counts, those least likely in a payload first."""
        found = [(i, v, m) for i, (v, m) in enumerate(zip(self.value, self.mask, strict=True)) if m]
        return sorted(found, key=lambda byte: (byte[1] == 0, -byte[2].bit_count()))

    @cached_property
    def _telling_array(self) -> np.ndarray:
        return np.array(self._telling_bytes).T

    def search(self, block: np.ndarray, count: int) -> np.ndarray:
        """Return the offsets below ``count`` at which the pattern is.

        Parameters
        ----------
        block : array of uint8
        count : int
            How many offsets to try, from 0.

        Returns
        -------
        array of int
            Ascending.
        """
        count = min(count, len(block) - len(self.mask.rstrip(b"\0")) + 1)
        if count <= 0:
            return np.zeros(0, np.int64)
        hit = np.ones(count, bool)
        for at, value, mask in self._telling_bytes[:2]:
            part = block[at : at + count]
            hit &= (part if mask == _WHOLE_BYTE else part & mask) == value
        found = np.flatnonzero(hit)
        for done, (at, value, mask) in enumerate(self._telling_bytes[2:], 2):
            if len(found) < _FEW_CANDIDATES:
                ats, values, masks = self._telling_array[:, done:]
                return found[(block[found[:, None] + ats] & masks == values).all(axis=1)]
            found = found[block[found + at] & mask == value]
        return found


class Window(Source):
    """The bytes from ``begin`` to ``end``; held in memory unless frames are large.

    Parameters
    ----------
    source : `Source`
    begin, end : int
        Bytes outside these can be had too, from the source.
    scratch : `Scratch` or None
        Where to hold the bytes; with `None` they are read when asked for.
    """

    def __init__(self, source: Source, begin: int, end: int, scratch: Scratch | None) -> None:
        self.source, self.begin, self.end = source, max(begin, 0), min(end, source.size)
        self.name, self.size = source.name, source.size
        self._held: np.ndarray | None = None
        if scratch is not None:
            nbytes = max(self.end - self.begin, 0)
            self._held = scratch.take(nbytes)
            source.read_into(self.begin, self._held.data[:nbytes])
            self._held[nbytes : nbytes + SLACK] = 0

    def _read_some(self, position: int, into: memoryview) -> int:
        into[:] = self.block(position, position + len(into)).data
        return len(into)

    def block(self, begin: int, end: int) -> np.ndarray:
        """Return bytes; fewer if the source ends.

        Parameters
        ----------
        begin, end : int
            Offsets in the source.

        Returns
        -------
        array of uint8
            Not to be changed: it may be a view of the bytes that are held.
        """
        end = min(end, self.source.size)
        if self._held is not None and self.begin <= begin <= end <= self.end:
            return self._held[begin - self.begin : end - self.begin]
        return np.frombuffer(self.source.read(begin, end - begin), np.uint8)

    def rows(self, offsets: np.ndarray, nbytes: int) -> np.ndarray:
        """Return ``nbytes`` from each of some ascending offsets; zeros past the source's end.

        Parameters
        ----------
        offsets : array of int
            In the source.
        nbytes : int

        Returns
        -------
        array of uint8
            By (offset, byte).
        """
        if self._held is not None and len(offsets):
            limit = self.end + SLACK * (self.end == self.source.size)
            if self.begin <= offsets[0] and offsets[-1] + nbytes <= limit:
                return rows(self._held, offsets - self.begin, nbytes)
        if len(offsets) > _FEW_ROWS and offsets[-1] - offsets[0] < min(
            len(offsets) * _NEAR_NBYTES, _SEARCH_NBYTES
        ):
            low, high = int(offsets[0]), int(offsets[-1]) + nbytes
            block = self.source.read(low, high - low).ljust(high - low, b"\0")
            return rows(np.frombuffer(block, np.uint8), offsets - low, nbytes)
        raw = b"".join(self.source.read(at, nbytes).ljust(nbytes, b"\0") for at in offsets.tolist())
        return np.frombuffer(raw, np.uint8).reshape(len(offsets), nbytes)

    def search(self, pattern: Pattern, begin: int, end: int) -> np.ndarray:
        """Return the offsets from ``begin`` to ``end`` at which a pattern is.

        Parameters
        ----------
        pattern : `Pattern`
        begin, end : int
            Offsets in the source; a match may reach beyond ``end``.

        Returns
        -------
        array of int
            Ascending.
        """
        found = [np.zeros(0, np.int64)]
        for at in range(begin, min(end, self.source.size), _SEARCH_NBYTES):
            count = min(_SEARCH_NBYTES, end - at)
            found.append(at + pattern.search(self.block(at, at + count + len(pattern.mask)), count))
        return np.concatenate(found)
