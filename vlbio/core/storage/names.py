"""What a name stands for: itself if it exists, else the files of a template or a glob."""

import fnmatch
import functools
import glob
import os
import re
import string
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import PurePath
from typing import Any, Self

COUNTERS = ("file_nr", "frame_nr")
"""The fields that number the files of a series; the second is baseband's name."""


def as_path(name: Any) -> str:
    """Return a path as text, with ``~`` expanded unless a file has that very name."""
    path = os.fsdecode(name)
    return path if os.path.lexists(path) else os.path.expanduser(path)


def is_file_object(name: Any) -> bool:
    """Return whether a ``name`` argument is an open file; some paths have a ``read`` too."""
    has_methods = any(hasattr(name, method) for method in ("read", "readinto", "write"))
    return has_methods and (hasattr(name, "seek") or not isinstance(name, os.PathLike))


def is_list(name: Any) -> bool:
    """Return whether a ``name`` argument is several names."""
    is_one = is_file_object(name) or isinstance(name, str | bytes | os.PathLike)
    return isinstance(name, Iterable) and not is_one


@functools.lru_cache(maxsize=1 << 14)  # opening a series asks several times for each
def words_and_numbers(path: str) -> tuple[tuple[str, ...], tuple[int, ...]]:
    """Split a file's name, for sorting; its folder is left out, as chunks lie on many disks."""
    parts = re.split(r"([0-9]+)", os.path.basename(path))
    return tuple(parts[::2]), tuple(map(int, parts[1::2]))


def expand(path: str, numeric: Collection[str] = ()) -> list[str]:
    """Return what exists of a name; ``numeric`` are the template fields that hold numbers."""
    if os.path.lexists(path):
        return [path]
    if template := Template.of(path):
        return template.existing({}, numeric) or template.existing({}, numeric, wildcards=True)
    return _walk("", PurePath(path).parts, lambda folder, part: glob.glob(part, root_dir=folder))


def _walk(start: str, parts: Iterable[str], match: Callable[[str, str], list[str]]) -> list[str]:
    """Follow the parts of a path; one that exists as it is typed is never taken as a pattern."""
    paths = [start]
    for part in parts:
        found = []
        for folder in paths:
            literal = os.path.lexists(os.path.join(folder, part))
            names = [part] if literal else sorted(match(folder or os.curdir, part))
            found += [os.path.join(folder, name) for name in names]
        paths = found
    return paths


class Template:
    """A name with fields in braces.  The folders that exist above it are taken as typed."""

    def __init__(self, folder: str, pattern: str) -> None:
        self.folder, self.pattern = folder, pattern
        parsed = string.Formatter().parse(pattern)
        self.fields = {field for _, field, _, _ in parsed if field is not None}

    @classmethod
    def of(cls, path: str) -> Self | None:
        """Return the template that a name is, if it has fields and does not exist as typed."""
        if "{" not in path or os.path.lexists(path):
            return None
        folder, pattern = os.path.split(path)
        while folder and not os.path.isdir(folder) and (parts := os.path.split(folder))[1]:
            folder, pattern = parts[0], os.path.join(parts[1], pattern)
        try:
            template = cls(folder, pattern)
        except ValueError:  # unpaired braces
            return None
        return template if any(map(str.isidentifier, template.fields)) else None

    def fill(self, values: Mapping[str, Any]) -> str:
        """Return a name; ``values`` are by field in lower case, and may come from a file."""
        chosen = {field: values[field.lower()] for field in self.fields}
        parts = []
        for part in PurePath(self.pattern).parts:
            name = part.format(**chosen)
            is_harmless = name.isprintable() and not re.search(r"[/\\]|^\.{0,2}$", name)
            if name != part and not is_harmless:
                raise ValueError(f"the header would make {part} {name!r}, which is no plain name")
            parts.append(name)
        return os.path.join(self.folder, *parts)

    def existing(
        self, fixed: Mapping[str, Any], numeric: Collection[str], wildcards: bool = False
    ) -> list[str]:
        """Return the files that it could have written, with some fields ``fixed``."""

        def match(folder: str, part: str) -> list[str]:
            names = os.listdir(folder) if os.path.isdir(folder) else []
            fits = _matcher(part, fixed, numeric, wildcards)
            hidden_too = part.startswith(".")  # as in a glob
            return [name for name in names if fits(name) and (hidden_too or name[0] != ".")]

        found = _walk(self.folder, PurePath(self.pattern).parts, match)
        return [path for path in found if not os.path.isdir(path)]


def matching(part: str, names: Collection[str], numeric: Collection[str]) -> list[str]:
    """Return those names in a folder that a part of a pattern stands for, as `expand` would."""
    if part in names:
        return [part]
    shown = [name for name in names if part.startswith(".") or not name.startswith(".")]
    if not _has_fields(part):
        return [name for name in shown if fnmatch.fnmatchcase(name, part)]
    exact = list(filter(_matcher(part, {}, numeric, wildcards=False), shown))
    return exact or list(filter(_matcher(part, {}, numeric, wildcards=True), shown))


def _has_fields(part: str) -> bool:
    try:
        return any(map(str.isidentifier, Template("", part).fields))
    except ValueError:  # unpaired braces
        return False


def _matcher(
    part: str, fixed: Mapping[str, Any], numeric: Collection[str], wildcards: bool
) -> Callable[[str], bool]:
    """A test of whether a name is one that part of a template gives."""
    pattern, number_specs = "", []
    for text, field, spec, _ in string.Formatter().parse(part):
        text = re.escape(text)
        pattern += text.replace(r"\*", ".*").replace(r"\?", ".") if wildcards else text
        if field is None:
            continue
        spec = spec or ""
        if field.lower() in fixed:
            pattern += re.escape(format(fixed[field.lower()], spec))
        elif field.lower() in COUNTERS or spec.endswith(("d", "x", "X")):
            pattern += "( *[0-9a-fA-F]+)" if spec.endswith(("x", "X")) else "( *[0-9]+)"
            number_specs.append(spec)
        else:
            pattern += "[0-9]+" if field.lower() in numeric else ".+"

    def fits(name: str) -> bool:
        match = re.fullmatch(pattern, name)
        return match is not None and all(
            format(int(text, 16 if spec.endswith(("x", "X")) else 10), spec) == text
            for text, spec in zip(match.groups(), number_specs, strict=True)
        )

    return fits
