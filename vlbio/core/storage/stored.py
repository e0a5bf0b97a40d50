"""Files that others can replace while we read them: noticing when they do."""

import zlib
from collections.abc import Hashable

from .source import Source

_MARK_NBYTES = 6 << 10  # a text header of the usual size, and some samples after it


class StoredSource(Source):
    """A file that must stay what it was, though it may grow, be touched or lose its end.

    Each read is followed by a look at the file's *stamp*, such as its time of modification.  If
    that has moved, checksums of the first and last bytes tell whether it is still the same file.
    """

    _stamp: Hashable | None = None
    _checksums: dict[int, int] | None = None

    def _read_raw(self, position: int, nbytes: int) -> bytes:
        """Up to ``nbytes``, unchecked."""
        raise NotImplementedError

    def _replaced(self) -> OSError:
        return OSError(f"{self.name} was replaced or rewritten after it was opened; open it again")

    def _confirm(self, stamp: Hashable | None, size: int) -> None:
        """Raise unless this is the file that was opened; a stamp of `None` proves nothing."""
        if self._checksums is None:
            # Without stamps every read needs the check, so that looks at the start alone.
            places = {0, 0 if stamp is None else max(self.size - _MARK_NBYTES, 0)}
            self._checksums = {place: self._checksum(place) for place in places}
        elif size < min(_MARK_NBYTES, self.size):
            raise self._ended_early(size)
        elif stamp is None or stamp != self._stamp:
            for place, checksum in self._checksums.items():
                # If the end is gone, a read that reaches it says so.
                if (place == 0 or size >= self.size) and self._checksum(place) != checksum:
                    raise self._replaced()
        self._stamp = stamp

    def _checksum(self, place: int) -> int:
        return zlib.crc32(self._read_raw(place, min(_MARK_NBYTES, self.size)))
