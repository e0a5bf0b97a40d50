"""Files that fsspec reaches.  A reply counts only if it is just the bytes that were asked for."""

import os
import pickle
import re
import time
from collections.abc import Callable, Hashable
from http import HTTPStatus
from typing import Any, TypeVar

from .sharing import in_turn
from .stored import StoredSource

_PAUSES = (0.2, 0.6, 1.8)  # seconds before each new try
_SILENCE = 60  # seconds without a byte after which a connection counts as lost
_PASSING_STATUSES = (408, 425, 429, 500, 502, 503, 504)
_STAMP_KEYS = ("ETag", "etag", "generation", "LastModified", "last_modified", "mtime", "created")

Result = TypeVar("Result")


class Refusal(OSError):
    """A failure that another try would not mend."""


def ask(filesystem: Any, name: str, request: Callable[[], Result]) -> Result:
    """Return the result of some calls to a file system; a failure that may pass is tried again."""
    pauses = iter(_PAUSES)
    while True:
        try:
            return in_turn(filesystem, request)
        except (Refusal, FileNotFoundError, PermissionError, IsADirectoryError):
            raise
        except Exception as error:  # each file system has exceptions of its own
            if (pause := next(pauses, None)) is None:
                cause = str(error) or type(error).__name__
                raise OSError(f"{name}: {cause} (tried {len(_PAUSES) + 1} times)") from error
            time.sleep(pause)


class URLSource(StoredSource):
    """A remote file, read by ranges."""

    _request_nbytes = 4 << 20  # a server's delay is paid for each

    def __init__(self, filesystem: Any, path: str, name: str) -> None:
        self._filesystem, self._process = filesystem, os.getpid()
        self._path, self.name = path, name
        self._is_remote = filesystem.async_impl  # unlike archives and caches
        self._stamp, size = self._ask(self._stamp_and_size)
        if size is None:
            raise OSError(f"{name}: the server does not give the file's size")
        self.size = size

    @property
    def filesystem(self) -> Any:
        """The file system; a forked process cannot use the connections of its parent."""
        if self._process != os.getpid():
            self._filesystem = pickle.loads(pickle.dumps(self._filesystem))
            self._process = os.getpid()
        return self._filesystem

    def _local(self) -> Any:
        return self._path.removeprefix("file://")

    def _ask(self, request: Callable[[], Result]) -> Result:
        return ask(self.filesystem, self.name, request)

    def _stamp_and_size(self) -> tuple[Hashable | None, int | None]:
        """The file's stamp and size, as they are now."""
        info = self.filesystem.info(self._path)
        marks = [str(info[key]) for key in _STAMP_KEYS if info.get(key) is not None]
        return (info["size"], *marks) if marks else None, info["size"]

    def _get(self, position: int, nbytes: int) -> tuple[bytes, Hashable | None, int | None]:
        """Some bytes, and the stamp and size of the file that they came from."""
        data = self.filesystem.cat_file(self._path, start=position, end=position + nbytes)
        if len(data) > nbytes:
            raise Refusal(f"{self.name}: the server ignores range requests; download the file")
        return data, *self._stamp_and_size()

    def _get_whole(self, position: int, nbytes: int) -> tuple[bytes, Hashable | None, int | None]:
        def attempt() -> tuple[bytes, Hashable | None, int | None]:
            data, stamp, size = self._get(position, nbytes)
            if len(data) < nbytes:
                raise OSError(f"the reply has {len(data)} bytes of a range of {nbytes}")
            return data, stamp, size

        return self._ask(attempt)

    def _read_raw(self, position: int, nbytes: int) -> bytes:
        return self._get_whole(position, nbytes)[0]

    def _read_some(self, position: int, into: memoryview) -> int:
        into[:], stamp, size = self._get_whole(position, len(into))
        self._confirm(stamp, size or self.size)
        return len(into)


class HTTPSource(URLSource):
    """A file on a web server.  fsspec would download any reply whole, so we use its session."""

    def _stamp_and_size(self) -> tuple[Hashable | None, int | None]:
        _, stamp, size = self._get(0, 1)
        return stamp, self.filesystem.size(self._path) if size is None else size

    def _get(self, position: int, nbytes: int) -> tuple[bytes, Hashable | None, int | None]:
        from fsspec.asyn import sync

        return sync(self.filesystem.loop, self._request, position, nbytes)

    async def _request(self, first: int, nbytes: int) -> tuple[bytes, Hashable | None, int | None]:
        import aiohttp

        filesystem, last = self.filesystem, first + nbytes - 1
        options = dict(filesystem.kwargs)
        if "timeout" not in filesystem.client_kwargs:
            silence = aiohttp.ClientTimeout(sock_connect=_SILENCE, sock_read=_SILENCE)
            options.setdefault("timeout", silence)
        ours = {"Range": f"bytes={first}-{last}", "Accept-Encoding": "identity"}
        options["headers"] = {**options.get("headers", {}), **ours}
        session = await filesystem.set_session()
        async with session.get(filesystem.encode_url(self._path), **options) as reply:
            if reply.status == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE and first == 0:
                return b"", None, 0  # an empty file has no ranges
            size = self._size_in(reply, first, last)
            data = await reply.content.readexactly(nbytes)
            if await reply.content.read(1):
                raise Refusal(f"{self.name}: the reply is longer than the range asked for")
            marks = [reply.headers.get(key) for key in ("ETag", "Last-Modified")]
            return data, (size, *marks) if any(marks) else None, size

    def _size_in(self, reply: Any, first: int, last: int) -> int | None:
        """The file's size, if the reply gives it; raises unless the reply is the range."""
        answer = f"the server answers {reply.status} {reply.reason}"
        if reply.status in _PASSING_STATUSES:
            raise OSError(answer)
        if reply.status >= HTTPStatus.BAD_REQUEST:
            kinds = {401: PermissionError, 403: PermissionError, 404: FileNotFoundError}
            raise kinds.get(reply.status, Refusal)(f"{self.name}: {answer}")
        whole_file = first == 0 and reply.content_length == last + 1 == getattr(self, "size", None)
        is_range = reply.status == HTTPStatus.PARTIAL_CONTENT
        if not is_range and not (whole_file and reply.content_type != "text/html"):
            raise Refusal(
                f"{self.name}: {answer} to a range request; it ignores ranges (then download the "
                "file), or sent another page, such as a login"
            )
        if (stated := reply.headers.get("Content-Range")) is None:
            return None
        match = re.fullmatch(rf"bytes {first}-{last}/(?:([0-9]+)|\*)", stated.strip())
        if match is None:
            raise Refusal(
                f"{self.name}: asked for the range {first}-{last}, and was sent {stated[:60]!r}"
            )
        return int(match[1]) if match[1] else None
