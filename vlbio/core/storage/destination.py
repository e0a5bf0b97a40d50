"""The names that a writer uses, and what becomes of the files that have them already.

A writer can be killed at any moment.  If it replaced an older series file by file, new and old
files would then read as one recording.  So before the first byte is written, the other old files
are removed, or set aside with ``.old`` added to their names.  One that is set aside gets its name
back, emptied, when the new series reaches it.
"""

import errno
import itertools
import os
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

from ..errors import plural, warn
from .names import COUNTERS, Template, as_path, is_list, words_and_numbers
from .source import Source


class Varying(NamedTuple):
    """The header fields that differ between the files of a series, and so can name them.

    Parameters
    ----------
    positions : tuple of str
        Those that count from the start of the series.
    clocks : tuple of str
        Those that give the date, which other scans have too.
    """

    positions: tuple[str, ...] = ()
    clocks: tuple[str, ...] = ()


class Destination:
    """One path, a list of them, or a template.

    ``fields`` are what a template may use.  No file of ``spared`` is ever replaced.  Others are,
    unless ``overwrite`` is false; only if it is true are any removed.  ``later`` are the fields of
    the second file and those after it, as far as they can be foreseen.
    """

    def __init__(
        self,
        name: Any,
        fields: Mapping[str, Any],
        varying: Varying,
        spared: Source | None = None,
        overwrite: bool | None = None,
        later: Iterable[Mapping[str, Any]] = (),
    ) -> None:
        self._varying, self._spared, self._overwrite = varying, spared, overwrite
        self._paths = [as_path(one) for one in (name if is_list(name) else [name])]
        if url := next((path for path in self._paths if "://" in path), None):
            raise ValueError(f"cannot write to the URL {url}; pass a file object from fsspec.open")
        self._template = None if is_list(name) else _template_of(self._paths[0], fields)
        self.is_series = is_list(name) or self._template is not None
        self._folder = os.getcwd()  # the series must not follow a change of directory
        self.first = self.name(0, fields)
        self._claimed: set[str] = set()
        self._old = self._old_series(fields)
        self._in_the_way = self._following(later) if self._is_dated else self._old
        self._set_aside: dict[str, str] = {}
        """The present path of each old file that was set aside, by its own name."""
        for path in self.first, *(() if self._is_dated else self._old):
            self._check(path)

    def name(self, number: int, fields: Mapping[str, Any]) -> str:
        """Return the name of a file of the series."""
        if self._template is not None:
            return self._template.fill({**fields, **dict.fromkeys(COUNTERS, number)})
        if number >= len(self._paths):
            raise OSError(f"all {len(self._paths)} names in the list are used up")
        return self._paths[number]

    def claim(self, name: str) -> str:
        """Return the full path of a name that is about to be written, or raise if it may not be."""
        if name in self._claimed:
            raise ValueError(f"the series has {name} a second time; put {{file_nr}} in its name")
        self._check(name)
        path = os.path.join(self._folder, name)
        if not self._claimed:
            self._clear_the_way(name)
        elif name in self._set_aside:
            # The file itself is used again, since it may be a link to another disk.
            os.truncate(self._set_aside[name], 0)
            os.rename(self._set_aside.pop(name), path)
        self._claimed.add(name)
        return path

    def _clear_the_way(self, first: str) -> None:
        """Take the files of an older series out of it, but for the one that is written first."""
        others = sorted(set(self._in_the_way) - {first}, key=words_and_numbers)
        first_path = os.path.join(self._folder, first)
        if others and os.path.exists(first_path) and not os.access(first_path, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), first)

        # From the end, so that what is left at any moment is the start of the old recording.
        for name in reversed(others):
            path = os.path.join(self._folder, name)
            if not os.path.isfile(path):
                continue
            if self._overwrite and not (self._is_dated or os.path.islink(path)):
                os.remove(path)
            else:
                spares = (f"{path}.old{number or ''}" for number in itertools.count())
                spare = next(spare for spare in spares if not os.path.lexists(spare))
                os.rename(path, spare)
                self._set_aside[name] = spare

    def _check(self, name: str) -> None:
        path = os.path.join(self._folder, name)
        if not os.path.lexists(path):
            return
        if self._spared is not None and self._spared.reads(path):
            raise ValueError(
                f"{name} is the input, which is never overwritten; to overwrite it, write under "
                "another name first"
            )
        if self._overwrite is False:
            raise FileExistsError(f"{name} exists; overwrite=True replaces it")

    def _uses(self, fields: Collection[str]) -> bool:
        used = () if self._template is None else self._template.fields
        return any(field.lower() in fields for field in used)

    @property
    def _is_dated(self) -> bool:
        return self._uses(self._varying.clocks)

    def _old_series(self, fields: Mapping[str, Any]) -> list[str]:
        """The files of a series that this one writes over, from its first name on."""
        if self._template is None:
            return [path for path in self._paths if os.path.isfile(path)]
        is_numbered = self._uses(COUNTERS) and not self._is_dated
        if not (is_numbered or os.path.lexists(self.first)):
            return []
        changing = (*COUNTERS, *self._varying.positions, *self._varying.clocks)
        fixed = {key: value for key, value in fields.items() if key not in changing}
        first = words_and_numbers(self.first)[1]
        members = self._template.existing(fixed, changing)
        return [path for path in members if words_and_numbers(path)[1] >= first]

    def _following(self, later: Iterable[Mapping[str, Any]]) -> list[str]:
        """The old files that follow the first without a break; any others are other scans."""
        names: list[str] = []
        for number, fields in enumerate(itertools.islice(later, len(self._old)), 1):
            name = self.name(number, fields)
            if name not in self._old or (self._spared is not None and self._spared.reads(name)):
                break
            names.append(name)
        return names

    def clear_tail(self) -> None:
        """Settle what becomes of the old files that this series did not reach."""
        set_aside = self._set_aside
        left = set(self._old) - self._claimed
        self._set_aside = {}
        self._old = []
        if self._is_dated:
            for name, spare in set_aside.items():
                os.rename(spare, os.path.join(self._folder, name))
            if left:
                warn(
                    f"left {_older(left)}: they may be other scans, but the template reads them too"
                )
        elif self._overwrite:
            for spare in set_aside.values():
                os.remove(spare)
        elif set_aside:
            which = _older(set_aside)
            warn(f"added .old to the names of {which}; overwrite=True removes them instead")


def _older(names: Collection[str]) -> str:
    """Some files of an older series, in words."""
    first = min(names, key=words_and_numbers)
    return f"{plural(len(names), 'older file')} of this series, from {first} on"


def _template_of(path: str, fields: Mapping[str, Any]) -> Template | None:
    template = Template.of(path)
    if template is None:
        return None
    unknown = {field for field in template.fields if field.lower() not in (*COUNTERS, *fields)}
    if unknown == template.fields:
        return None  # the braces are just letters
    if unknown:
        raise ValueError(f"the template {path} has the unknown fields {sorted(unknown)}")
    return template
