"""Members of zip archives and of compressed tar archives.

A compressed member can be inflated only from its start, and opening a recording looks at its end
and at places in between.  So what has been inflated is kept in a temporary file, and each byte is
inflated once, in whatever order it is read.  If there is no room for that, one open member is kept,
so that at least reading on does not start again.
"""

import os
import shutil
import struct
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Hashable
from typing import Any

from .remote import Refusal, URLSource
from .sink import write_all

_PIECE_NBYTES = 4 << 20  # inflated at a time
_ROOM_RATIO = 2  # of the free space to a member's size, from which on a copy is kept
_ZIP_HEADER = struct.Struct("<26xHH")  # the sizes of the name and the extra field that follow it
_COMPRESSING_MODULES = ("gzip", "bz2", "lzma", "zstandard", "compression", "backports", "lz4")


def archive_source(filesystem: Any, path: str, name: str) -> URLSource:
    """Return the source that suits a member of an archive."""
    if hasattr(filesystem, "zip"):
        entry = filesystem.zip.NameToInfo.get(path)
        is_encrypted = entry is not None and entry.flag_bits & 1
        if entry is not None and entry.compress_type == zipfile.ZIP_STORED and not is_encrypted:
            return StoredMember(filesystem, path, name)
        return CompressedMember(filesystem, path, name)
    if type(filesystem.fo).__module__.partition(".")[0] in _COMPRESSING_MODULES:
        return CompressedTarMember(filesystem, path, name)
    return URLSource(filesystem, path, name)


class StoredMember(URLSource):
    """A zip member that is not compressed.  To seek in it, `zipfile` may read through it."""

    def _get(self, position: int, nbytes: int) -> tuple[bytes, Hashable | None, int | None]:
        entry = self.filesystem.zip.getinfo(self._path)
        archive = self.filesystem.fo
        archive.seek(entry.header_offset)
        skipped = sum(_ZIP_HEADER.unpack(archive.read(_ZIP_HEADER.size)))
        archive.seek(skipped + position, os.SEEK_CUR)
        data = archive.read(max(min(nbytes, entry.file_size - position), 0))
        return data, None, entry.file_size


class _Inflated:
    """What one process has of a compressed member."""

    def __init__(self, size: int) -> None:
        self.process = os.getpid()
        self.member: Any = None
        """The open member, unless a read of it was cut short."""
        self.copy: Any = None
        self.nbytes = 0
        """How much of the member is in the copy."""
        if shutil.disk_usage(tempfile.gettempdir()).free > _ROOM_RATIO * size:
            # With a buffer, a forked process would move our position when it closes the file.
            self.copy = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            weakref.finalize(self, self.copy.close)


class CompressedMember(URLSource):
    """A member that has to be inflated."""

    _inflated: _Inflated | None = None

    def __init__(self, filesystem: Any, path: str, name: str) -> None:
        super().__init__(filesystem, path, name)
        self._entry = self._ask(self._entry_now)

    def _entry_now(self) -> Hashable:
        """What the archive says of the member."""
        info = self.filesystem.info(self._path)
        return info["size"], info.get("CRC"), info.get("mtime")

    def _confirm(self, stamp: Hashable | None, size: int) -> None:
        """Its entry is checked when it is opened; its last bytes would be too costly to check."""

    def _confirm_same(self, newer: Any) -> None:
        if getattr(newer, "_entry", None) != self._entry:
            raise self._replaced()

    def _get(self, position: int, nbytes: int) -> tuple[bytes, Hashable | None, int | None]:
        inflated = self._inflated
        if inflated is None or inflated.process != os.getpid():
            inflated = self._inflated = _Inflated(self.size)
        if inflated.copy is None:
            return self._inflate(inflated, position, nbytes), None, self.size

        while inflated.nbytes < min(position + nbytes, self.size):
            count = min(position + nbytes - inflated.nbytes, _PIECE_NBYTES)
            piece = self._inflate(inflated, inflated.nbytes, count)
            if not piece:
                break
            inflated.copy.seek(inflated.nbytes)
            inflated.nbytes += write_all(inflated.copy, piece)
        inflated.copy.seek(position)
        return inflated.copy.read(nbytes), None, self.size

    def _inflate(self, inflated: _Inflated, position: int, nbytes: int) -> bytes:
        # Ctrl-C leaves an inflater in no known state, so it is put back only after a whole read.
        member = inflated.member
        inflated.member = None
        try:
            if member is None:
                member = self._opened()
            member.seek(position)
            data: bytes = member.read(nbytes)
        except (zipfile.BadZipFile, zlib.error, EOFError) as error:
            raise Refusal(f"{self.name}: the archive is damaged ({error})") from error
        inflated.member = member
        return data

    def _opened(self) -> Any:
        if self._entry_now() != self._entry:
            raise Refusal(*self._replaced().args)
        return self.filesystem.open(self._path, "rb")

    def close(self) -> None:
        self._inflated = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_inflated": None}


class CompressedTarMember(CompressedMember):
    """A member of an archive that has one inflater for all, which Ctrl-C can so spoil for all."""

    _inflater: Any = None
    """The one on which the open member rests."""

    def _inflate(self, inflated: _Inflated, position: int, nbytes: int) -> bytes:
        filesystem = self.filesystem
        if getattr(filesystem, "_is_amid_a_read", False):
            _open_again(filesystem)
        if filesystem.fo is not self._inflater:
            inflated.member = None
            self._inflater = filesystem.fo
        filesystem._is_amid_a_read = True  # our own mark, for all members to see
        data = super()._inflate(inflated, position, nbytes)
        filesystem._is_amid_a_read = False
        return data

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_inflater": None}


def _open_again(filesystem: Any) -> None:
    """Give a tar file system a new inflater; in place, since all its members share it."""
    given = filesystem.storage_options.get("fo")
    if hasattr(given, "seek"):
        given.seek(0)
    fresh = type(filesystem)(*filesystem.storage_args, **filesystem.storage_options)
    # The two trade all they have in one step, and what was the old one is then thrown away.
    filesystem.__dict__, fresh.__dict__ = fresh.__dict__, filesystem.__dict__
