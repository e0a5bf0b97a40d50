"""From a URL to its files.  It takes the globs and templates that a path takes."""

import re
from collections.abc import Collection
from functools import partial
from typing import Any
from urllib.parse import unquote

from ..errors import require
from .archives import archive_source
from .disk import PathSource
from .names import expand, matching
from .remote import HTTPSource, URLSource, ask
from .sharing import is_local
from .source import Source

_WEB_HOST = re.compile(r"https?://[^/?]*")
_PATTERN_SIGN = re.compile(r"[*?\[{]")


def is_url(name: str) -> bool:
    """Return whether a name is one for fsspec."""
    return re.match(r"[a-zA-Z][\w+:]+://", name) is not None


def open_url(url: str, storage_options: dict[str, Any], numeric: Collection[str]) -> list[Source]:
    """Return the files that a URL names; ``numeric`` are the template fields that hold numbers."""
    filesystem, path = require("fsspec", "remote").core.url_to_fs(url, **storage_options)
    if is_local(filesystem):
        return [PathSource(one) for one in expand(path, numeric) or [path]]
    ask(
        filesystem, url, filesystem.invalidate_cache
    )  # an old listing lacks what was recorded since

    # For FTP and the like, fsspec drops all from a "?" on, as if that were a query.
    _, mark, rest = url.partition("::")[0].partition("?")
    if mark and "?" not in path and "=" not in rest:
        path += mark + rest

    found = _expand(filesystem, url, path, numeric)
    if found in ([], [path]):
        return [_source_of(filesystem, path, url)]  # it says so if there is no such file
    return [_source_of(filesystem, one, filesystem.unstrip_protocol(one)) for one in found]


def _source_of(filesystem: Any, path: str, name: str) -> Source:
    kind = type(filesystem).__name__
    try:
        if kind == "HTTPFileSystem":
            return HTTPSource(filesystem, path, name)
        if kind in ("ZipFileSystem", "TarFileSystem"):
            return archive_source(filesystem, path, name)
        return URLSource(filesystem, path, name)
    except FileNotFoundError as error:
        if _PATTERN_SIGN.search(_split(path)[1]):
            raise FileNotFoundError(f"no file matches {name}") from error
        raise


def _split(path: str) -> tuple[str, str, str]:
    """The web server of a path, the part that can be a pattern, and the query, with its "?"."""
    host = _WEB_HOST.match(path)
    if host is None:
        return "", path, ""
    pattern, mark, query = path[host.end() :].partition("?")
    return host[0], pattern, mark + query


def _expand(filesystem: Any, url: str, path: str, numeric: Collection[str]) -> list[str]:
    """The files that a pattern matches; none if it is no pattern, or its folder has no listing."""
    host, pattern, query = _split(path)
    sign = _PATTERN_SIGN.search(pattern)
    if sign is None:
        return []
    if "**" in pattern:  # only fsspec's glob goes through folders of any depth
        found = ask(filesystem, url, partial(filesystem.glob, host + pattern))
        return [one + query for one in found]

    start = pattern.rfind("/", 0, sign.start()) + 1
    top = host + pattern[:start]
    parts = pattern[start:].split("/")
    paths = [top]
    for depth, part in enumerate(parts, 1):
        found = []
        for folder in paths:
            try:
                entries = _listing(filesystem, url, folder, want_folders=depth < len(parts))
            except (FileNotFoundError, PermissionError):
                if folder != top:
                    raise  # else some of the files would be left out in silence
                return []
            wanted = unquote(part) if host else part
            found += [entries[name] for name in sorted(matching(wanted, entries, numeric))]
        paths = found
    return [one + query for one in paths]


def _listing(filesystem: Any, url: str, folder: str, want_folders: bool) -> dict[str, str]:
    """The paths of the files in a folder, or else of the folders in it, by their own names."""
    entries = {}
    for entry in ask(filesystem, url, partial(_entries, filesystem, folder)):
        path = entry["name"]
        name = path.rstrip("/").rpartition("/")[2]
        if _WEB_HOST.match(path):
            if "?" in path:
                continue  # a link that sorts the listing
            name = unquote(name)
        is_itself = path.rstrip("/") == folder.rstrip("/")
        if (entry["type"] == "directory") == want_folders and not is_itself:
            entries[name] = path
    return entries


def _entries(filesystem: Any, folder: str) -> Any:
    try:
        return filesystem.ls(folder, detail=True)
    except Exception as error:
        if getattr(error, "status", None) in (401, 403):  # many web servers list no folders
            raise PermissionError(f"{folder}: the server does not list this folder") from error
        raise
