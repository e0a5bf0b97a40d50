"""Files opened frame by frame: the modes ``"rb"`` and ``"wb"``."""

import contextlib
from collections.abc import Iterator
from typing import Any, ClassVar, Self

from .errors import warn
from .frames.frame import Frame
from .index.base import Parser
from .storage.destination import Destination, Varying
from .storage.names import is_file_object
from .storage.series import open_source
from .storage.sink import Sink
from .storage.source import Cursor


class FrameReader(Cursor):
    """A binary file that also reads headers and frames, in the order in which they are stored.

    Bytes that are no whole frame are stepped over, with a warning.  Iterate over it for all frames.

    Parameters
    ----------
    name : path, file object, list, glob or URL
    parser : parser
        The format and its options.
    storage_options : dict, optional
    """

    def __init__(
        self, name: Any, parser: Parser, storage_options: dict[str, Any] | None = None
    ) -> None:
        super().__init__(open_source(name, storage_options, parser.numeric_fields()))
        self._parser, self._find = parser, parser.frame_finder(self.source)
        self._has_checked_options = False

    def _to_next_frame(self) -> dict[str, Any]:
        if self.closed:
            raise ValueError("I/O operation on a closed file")
        position = self.tell()
        offset, skipped, options = self._find(position)
        if offset >= self.source.size:
            raise EOFError(f"{self.name} has no whole frame from byte {position} on")
        if skipped:
            warn(f"{self.name}: skipped bytes {position} to {offset}, which are no whole frame")
        self.seek(offset)
        return options

    def _read(self, what: Any, verify: bool, **options: Any) -> Any:
        position, parser = self.tell(), self._parser
        try:
            found = (
                self._to_next_frame()
                if verify
                else parser.given_options(parser.frame_class._header_options)
            )
            item = what.fromfile(self, **found, **options, **({} if verify else {"verify": False}))
            self._check_options(item.header if isinstance(item, Frame) else item)
        except BaseException:
            self.seek(position)
            raise
        return item

    def _check_options(self, header: Any) -> None:
        """Warn of the options that contradict the first header that is read."""
        if self._has_checked_options:
            return
        self._has_checked_options = True
        for note in self._parser._contradictions(header, {}):
            warn(f"{self.name}: {note.text}")

    def read_header(self, verify: bool = True) -> Any:
        """Return the next header, and move to its payload.

        Parameters
        ----------
        verify : bool
            If false, take what is at the position, without looking for a sound frame.

        Returns
        -------
        header
            Of the format's header class.
        """
        return self._read(self._parser.header_class, verify)

    def read_frame(self, verify: bool = True) -> Any:
        """Return the next frame; raises `EOFError` if there is no whole one.

        Parameters
        ----------
        verify : bool
            If false, take what is at the position, without looking for a sound frame.

        Returns
        -------
        frame
            Of the format's frame class.
        """
        frame_class = self._parser.frame_class
        return self._read(
            frame_class, verify, **self._parser.given_options(frame_class._coding_options)
        )

    def _headers(self) -> Iterator[tuple[int, Any]]:
        """Yield where each frame begins, and its header; the samples are not read."""
        with contextlib.suppress(EOFError):
            while True:
                self._to_next_frame()
                offset, header = self.tell(), self.read_header()
                yield offset, header
                self._parser.frame_class.payload_class._skip(self, header)

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Any:
        try:
            return self.read_frame()
        except EOFError:
            raise StopIteration from None

    def close(self) -> None:
        """Close the files that this opened itself."""
        if hasattr(self, "source"):
            self.source.close()
        super().close()


class FrameWriter:
    """A binary file that writes frames.

    Parameters
    ----------
    name : path or file object
    frame_class : type
    """

    _options: ClassVar[tuple[str, ...]] = ()

    def __init__(self, name: Any, frame_class: type[Frame]) -> None:
        self._frame_class = frame_class
        self._sink = Sink(name if is_file_object(name) else Destination(name, {}, Varying()))
        if frame_class._runs_to_the_end:
            self._sink.refuse_appending()
        self._sink.open_next({})
        self.name, self.closed, self._position = self._sink.name, False, 0

    def write(self, data: bytes) -> int:
        """Write bytes as they are, and return their number.

        Parameters
        ----------
        data : bytes

        Returns
        -------
        int
            Always all of them.
        """
        if self.closed:
            raise ValueError("I/O operation on a closed file")
        nbytes = self._sink.write(data)
        self._position += nbytes
        return nbytes

    def tell(self) -> int:
        """Return the number of bytes written.

        Returns
        -------
        int
            Counted from where this writer began.
        """
        return self._position

    def write_frame(self, data: Any, header: Any = None, **values: Any) -> None:
        """Write a frame.

        Parameters
        ----------
        data : frame or array
            An array is encoded as the frame class's ``fromdata`` does.
        header : header, optional
        **values
            Header fields and properties.
        """
        frame: Any = (
            data if isinstance(data, Frame) else self._frame_class.fromdata(data, header, **values)
        )
        frame.tofile(self)

    def close(self) -> None:
        """Close the file, if this opened it."""
        self.closed = True
        self._sink.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
