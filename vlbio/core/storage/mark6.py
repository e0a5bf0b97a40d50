"""Mark 6 recordings, whose numbered blocks are scattered over a file on each disk."""

import struct
from collections.abc import Iterator

import numpy as np

from ..errors import FormatError, Note
from ..progress import Progress
from .joined import Joined
from .source import Source

_MAGIC = bytes.fromhex("6666edfe")
_HEADER = struct.Struct("<4s4i")
_MOST_DISKS = 128  # a longer list of files is a series, of which only the first is looked at
_LAST = 1 << 32  # the number given to bytes whose own is unknown
_RESUMPTIONS = 16  # blocks beyond a broken one at which the chain is looked for


def is_mark6(files: list[Source]) -> bool:
    """Return whether any of a few files has the header; a bad disk must not hide the others."""
    files = [file for file in files if file.size]
    error = None
    for file in files if len(files) <= _MOST_DISKS else files[:1]:
        try:
            if file.read(0, len(_MAGIC)) == _MAGIC:
                return True
        except OSError as failure:
            error = error or failure
        finally:
            if len(files) > 1:
                file.close()
    if error:
        raise error
    return False


def gather(files: list[Source]) -> Joined:
    """Merge the blocks of all disks by their numbers."""
    blocks: list[tuple[int, int, int, int]] = []
    errors: list[Exception] = []
    with Progress(f"listing the blocks of {files[0].name}") as progress:
        for index, file in enumerate(files):
            try:
                for number, offset, nbytes in _blocks(file):
                    blocks.append((number, index, offset, nbytes))
            except (FormatError, OSError) as error:
                errors.append(error)
            finally:
                file.close()
            progress(index + 1, len(files))
    if not blocks:
        raise (
            errors[0]
            if errors
            else FormatError("this Mark 6 recording has no blocks", files[0].name)
        )
    table = np.array(sorted(blocks))
    source = Joined(files, table[:, 1:], np.diff(table[:, 0]) == 1)
    source._is_scattered = True
    source._notes = tuple(Note(f"lost blocks of a disk: {error}", damage=True) for error in errors)
    return source


def _blocks(file: Source) -> Iterator[tuple[int, int, int]]:
    """The number, offset and size of the data of each block in one file."""
    if file.size < _HEADER.size:
        return
    magic, version, full_size, _, _ = _HEADER.unpack(file.read(0, _HEADER.size))
    head = 4 * version
    if magic != _MAGIC or version not in (1, 2) or full_size <= head:
        raise FormatError(
            f"expected a Mark 6 header of version 1 or 2; found magic {magic.hex()}, "
            f"version {version}, block size {full_size}",
            file.name,
            0,
        )

    def block_at(at: int) -> tuple[int, int] | None:
        if at + head >= file.size:
            return None
        number, size = (*struct.unpack(f"<{version}i", file.read(at, head)), full_size)[:2]
        is_possible = head <= size <= full_size and (number > 0 or at == _HEADER.size)
        return (number, size) if is_possible else None

    at = _HEADER.size
    while at + head < file.size:
        if block := block_at(at):
            number, size = block
            yield number, at + head, min(size, file.size - at) - head
        else:
            # The chain is broken, but the frames up to where it resumes have their own headers.
            sizes = (count * full_size for count in range(1, _RESUMPTIONS))
            size = next((size for size in sizes if block_at(at + size)), file.size - at)
            yield _LAST, at, size
        at += size
