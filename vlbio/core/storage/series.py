"""From a name to a source: paths, lists, globs, URLs, Mark 6 sets and FlexBuff folders."""

import contextlib
import itertools
import os
import re
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from ..errors import Note
from . import mark6
from .disk import PathSource, source_of_object
from .joined import Joined
from .names import as_path, expand, is_file_object, is_list, words_and_numbers
from .source import Source
from .stored import StoredSource
from .urls import is_url, open_url

_MOST_MARKED = 1024  # files on this machine whose ends are read on opening; it takes two seeks each

_Name = tuple[tuple[str, ...], tuple[int, ...]]


class Origin(NamedTuple):
    """The arguments of `open_source`, with sources in the place of file objects."""

    names: list[Any]
    storage_options: dict[str, Any] | None
    numeric: Collection[str]
    folder: str

    def opened_again(self, source: Source) -> Source:
        """Return the bytes that there are now, in any new files that a pattern matches too."""

        def renewed(one: Any) -> Any:
            if not isinstance(one, str):
                return (one or source)._anew()
            return as_seen_from(self.folder, one)

        return open_source(list(map(renewed, self.names)), self.storage_options, self.numeric)


def as_seen_from(folder: str, name: Any) -> Any:
    """Return a name that means now what it meant when ``folder`` was the working directory."""
    if not isinstance(name, str | bytes | os.PathLike) or os.getcwd() == folder:
        return name
    path = as_path(name)
    if is_url(path):
        return path
    return os.path.join(folder, path)


def open_source(
    name: Any, storage_options: dict[str, Any] | None = None, numeric: Collection[str] = ()
) -> Source:
    """Return the bytes that a ``name`` argument stands for.

    Parameters
    ----------
    name : path, file object, list, glob or URL
    storage_options : dict, optional
        For fsspec.
    numeric : collection of str
        Those fields of a template that the format fills with numbers.

    Returns
    -------
    `Source`
    """
    if isinstance(name, Source):
        return name
    names = list(name) if is_list(name) else [name]
    files: list[Source] = []
    errors: list[OSError] = []
    for i, one in enumerate(names):
        files += _expand(one, storage_options or {}, numeric, errors)
        names[i] = as_path(one) if isinstance(one, str | bytes | os.PathLike) else files[-1]
    if errors and not (files and mark6.is_mark6(files)):
        raise errors[0]
    if not files:
        raise FileNotFoundError(
            f"found no file to read in {names[0]}" if names else "the list of files is empty"
        )
    files = _without_header_files(files)
    is_unordered = is_list(name) and not isinstance(name, list | tuple)  # a set, or Path.glob
    if is_unordered or len({words_and_numbers(file.name)[0] for file in files}) == 1:
        files.sort(key=lambda file: words_and_numbers(file.name))
    if is_unordered:
        names.sort(key=lambda one: words_and_numbers(getattr(one, "name", one)))
    source = join_files(files)
    _settle([file for file in files if isinstance(file, StoredSource)])
    # A source that referred to itself would keep its file open until the next collection.
    names = [None if one is source else one for one in names]
    source._origin = Origin(names, storage_options, numeric, os.getcwd())
    source._notes += tuple(Note(f"lost the blocks of a disk: {e}", damage=True) for e in errors)
    source._notes += _doubts_about_old_files(files)
    return source


def _doubts_about_old_files(files: list[Source]) -> tuple[Note, ...]:
    """A note if some of the files, but not all, are ones that a writer has set aside."""
    old = [file.name for file in files if re.search(r"\.old[0-9]*$", file.name)]
    if len(old) in (0, len(files)):
        return ()
    text = f"the files include {old[0]}, which by its name is left from an older recording"
    return (Note(f"{text}; a template, or a narrower glob, leaves such files out", damage=True),)


def _settle(files: list[StoredSource]) -> None:
    """Get to know the files of a series, so that one that is touched is told from a new one."""
    is_affordable = 1 < len(files) <= _MOST_MARKED
    for file in files:
        if is_affordable and isinstance(file, PathSource) and file._fingerprint is None:
            with contextlib.suppress(OSError):  # a bad disk is reported when it is needed
                file.read(0, 1)
            file.close()
        file._is_settled = True


def _without_header_files(files: list[Source]) -> list[Source]:
    """Leave out each ``NAME.hdr`` or ``NAME.EXT.hdr`` that only describes another of some files."""
    if not any(file.name.endswith(".hdr") for file in files):
        return files
    data = [file.name for file in files if not file.name.endswith(".hdr")]
    headers = {f"{stem}.hdr" for name in data for stem in (name, os.path.splitext(name)[0])}
    for file in files:
        if file.name in headers:
            file.close()
    return [file for file in files if file.name not in headers]


def join_files(files: list[Source], part_of: Source | None = None) -> Source:
    """Return files as one source; writers will spare all of a source that it is ``part_of``."""
    source: Source
    if mark6.is_mark6(files):
        source = mark6.gather(files)
    elif len(files) == 1 and part_of is None:
        return files[0]
    else:
        full = max(file.size for file in files)  # a shorter chunk may have lost its end
        names = itertools.pairwise(words_and_numbers(file.name) for file in files)
        sure = [
            before.size == full and after.size > 0 and _follows(*pair)
            for (before, after), pair in zip(itertools.pairwise(files), names, strict=True)
        ]
        source = Joined(files, np.array([(i, 0, file.size) for i, file in enumerate(files)]), sure)
    if part_of is not None:
        source._inodes = part_of._inodes
    return source


def _expand(
    name: Any, storage_options: dict[str, Any], numeric: Collection[str], errors: list[OSError]
) -> list[Source]:
    """The files of one name; those that cannot be opened are added to ``errors``."""
    if isinstance(name, Source):
        return [name]
    if hasattr(name, "sample_shape"):
        raise TypeError("expected a path, URL or binary file; got an open stream, so give its name")
    if is_file_object(name):
        return [source_of_object(name)]
    if not isinstance(name, str | bytes | os.PathLike):
        raise TypeError(f"expected a path, URL, file object or list of them; got {name!r}")
    path = as_path(name)
    if is_url(path):
        found = open_url(path, storage_options, numeric)
        return sorted(found, key=lambda file: words_and_numbers(file.name))
    is_pattern = any(sign in path for sign in "*?[{") and not os.path.lexists(path)
    paths = expand(path, numeric) if is_pattern else [path]
    files: list[Source] = []
    folders = []
    for one in sorted(paths, key=words_and_numbers):
        try:
            files.append(PathSource(one))
        except IsADirectoryError:
            folders.append(one)
        except FileNotFoundError:
            raise
        except OSError as error:
            errors.append(error)
    if not files:
        chunks = [chunk for folder in folders for chunk in _flexbuff_chunks(folder)]
        files = [PathSource(chunk) for chunk in sorted(chunks, key=words_and_numbers)]
    if is_pattern and not (files or errors):
        raise FileNotFoundError(f"no file matches {path}")
    return files


def _flexbuff_chunks(folder: str) -> list[str]:
    """A FlexBuff recording is a folder of its name on each disk, with numbered chunks."""
    pattern = re.escape(os.path.basename(os.path.abspath(folder))) + r"(_ds\w*)?\.[0-9]+"
    names = os.listdir(folder)
    return [os.path.join(folder, name) for name in names if re.fullmatch(pattern, name)]


def _follows(before: _Name, after: _Name) -> bool:
    """Whether two names say that no file is missing between them."""
    if before[0] != after[0]:
        return False
    return [b - a for a, b in zip(before[1], after[1], strict=True) if a != b] == [1]
