"""Files that others can replace while we read them: noticing when they do.

A file may grow, be touched or lose its end, and still be the same recording.  So each read is
followed by a look at the file's *stamp*, such as its size and time of modification.  If that has
moved, checksums of the first and last bytes that it had on opening tell whether it is the same.
"""

import re
import zlib
from collections.abc import Callable, Hashable
from typing import NamedTuple

from ..errors import FormatError
from .source import Source

_MARK_NBYTES = 6 << 10  # a text header of the usual size, and some samples after it

ReadRaw = Callable[[int, int], bytes]
"""Gives the bytes of a file for a position and a count, unchecked."""


class _Unfinished(NamedTuple):
    """A text header at the start of a file, in which the number after a key may yet change."""

    nbytes: int
    key: str


class _Fingerprint(NamedTuple):
    """What a file is known by."""

    checksums: dict[int, int]
    """By the position of the bytes."""
    header: _Unfinished | None


class StoredSource(Source):
    """A file that must stay what it was, though it may grow, be touched or lose its end."""

    _stamp: Hashable | None = None
    _fingerprint: _Fingerprint | None = None
    _is_settled = False
    """Whether opening is over; until then, whichever file is at its address is the one meant."""

    @property
    def _address(self) -> Hashable:
        """What tells it from the other files of a series, also after a change of directory."""
        return self.name

    def _read_raw(self, position: int, nbytes: int) -> bytes:
        """Up to ``nbytes``, unchecked."""
        raise NotImplementedError

    def _replaced(self) -> OSError:
        return OSError(f"{self.name} was replaced or rewritten after it was opened; open it again")

    def _confirm(self, stamp: Hashable | None, size: int) -> None:
        """Raise unless this is the file that was opened; a stamp of `None` proves nothing."""
        if stamp is None or stamp != self._stamp:
            self._compare(self._read_raw, stamp, size)
            self._stamp = stamp
        if self._fingerprint is None:
            self._take_fingerprint(None)

    def _confirm_same(self, newer: "StoredSource") -> None:
        """Raise unless a file that was opened later at the same address is this one."""
        if self.size:
            newer.read(0, 1)  # from here on it notices changes itself
            if newer._fingerprint != self._fingerprint or newer.size != self.size:
                self._compare(newer._read_raw, newer._stamp, newer.size)

    def _compare(self, read: ReadRaw, stamp: Hashable | None, size: int) -> None:
        """Raise unless a file with some bytes, stamp and size is the one that was opened."""
        known = self._fingerprint
        if known is None:
            # Nothing was read of it yet, so there is only the stamp to go by.
            if self._is_settled and stamp != self._stamp and size <= self.size:
                raise self._replaced()
            return
        if size < min(_MARK_NBYTES, self.size):
            raise self._ended_early(size)
        for place, checksum in known.checksums.items():
            if place and size < self.size:
                continue  # the end is gone, and a read that reaches it says so
            if self._checksum(read, place, known.header) != checksum:
                raise self._replaced()

    def _expect_completion(self, header_nbytes: int, key: str) -> None:
        self._take_fingerprint(_Unfinished(header_nbytes, key))

    def _take_fingerprint(self, header: _Unfinished | None) -> None:
        places = {0}
        # Without stamps every read needs the check, so that looks at the start alone.
        if self._stamp is not None:
            places.add(max(self.size - _MARK_NBYTES, 0))
        checksums = {place: self._checksum(self._read_raw, place, header) for place in places}
        self._fingerprint = _Fingerprint(checksums, header)

    def _checksum(self, read: ReadRaw, place: int, header: _Unfinished | None) -> int:
        """That of some bytes from a place on, but for the number that may change in a header."""
        text = b""
        if header is not None and place < header.nbytes:
            # A longer number moves the rest of the text, at the cost of the padding.
            number = re.escape(header.key.encode()) + rb"[ \t]+[0-9]+[ \t]*"
            text = re.sub(number, b"", read(0, header.nbytes)).rstrip(b"\0 \n")
            place = header.nbytes
        nbytes = min(_MARK_NBYTES, self.size - place)
        data = read(place, nbytes) if nbytes > 0 else b""
        return zlib.crc32(text + data)


def confirm_same_files(before: Source, now: Source) -> None:
    """Raise unless a recording that was opened again still has all the files that it had."""
    found = {file._address: file for file in _stored_files(now)}
    for file in _stored_files(before):
        newer = found.get(file._address)
        if newer is None:
            raise FormatError("the recording no longer has this file; open it again", file.name)
        try:
            file._confirm_same(newer)
        finally:
            if len(found) > 1:
                newer.close()  # there may be more of them than can be open


def _stored_files(source: Source) -> list[StoredSource]:
    if isinstance(source, StoredSource):
        return [source]
    return [file for part in source.parts if part is not source for file in _stored_files(part)]
