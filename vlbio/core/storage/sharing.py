"""One fsspec file system, used by many threads.

Only the asynchronous ones allow that.  The others have a single file position, as a tar archive
does, or a single connection, as FTP does.  So threads take turns, by a lock on what is shared.
"""

import weakref
from collections.abc import Callable
from typing import Any, TypeVar

from .locks import lock_of

_INNER_NAMES = ("fs", "of", "fo", "fileobj")  # under which a wrapper keeps what it reads from
_INTERRUPTED: "weakref.WeakValueDictionary[int, Any]" = weakref.WeakValueDictionary()
"""The connections that were left in the middle of a request, by their identity."""

Result = TypeVar("Result")


def is_local(filesystem: Any) -> bool:
    """Return whether something is fsspec's file system for plain paths."""
    return type(filesystem).__name__ == "LocalFileSystem"


def _shared_part(filesystem: Any) -> Any:
    """What threads cannot use at once, if anything: for an archive on an FTP server, the server."""
    shared = None
    layer = filesystem
    while layer is not None:
        if not (getattr(type(layer), "async_impl", False) or is_local(layer)):
            shared = layer
        attributes = getattr(layer, "__dict__", {})
        inner = (attributes.get(name) for name in _INNER_NAMES)
        layer = next((one for one in inner if hasattr(one, "__dict__")), None)
    return shared


def in_turn(filesystem: Any, request: Callable[[], Result]) -> Result:
    """Return the result of some calls to a file system, which no other thread disturbs."""
    shared = _shared_part(filesystem)
    if shared is None:
        return request()
    with lock_of(shared):
        if not hasattr(shared, "_connect"):
            return request()
        # After Ctrl-C or an error, the server's next reply may still be for the old request.
        if id(shared) in _INTERRUPTED:
            shared._connect()
        _INTERRUPTED[id(shared)] = shared
        result = request()
        del _INTERRUPTED[id(shared)]
        return result
