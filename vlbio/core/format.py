"""A format as the registry knows it."""

from dataclasses import dataclass
from typing import Any

from .framefile import FrameReader, FrameWriter
from .index.base import Parser
from .reading.reader import StreamReader
from .writing.writer import StreamWriter

_MODES = {"rs": "rs", "r": "rs", "ws": "ws", "w": "ws", "rb": "rb", "wb": "wb"}


def full_mode(mode: str) -> str:
    """Return a mode with both its letters."""
    if mode not in _MODES:
        raise ValueError(f"mode must be one of {list(_MODES)}; got {mode!r}")
    return _MODES[mode]


@dataclass(frozen=True)
class Format:
    """The classes of one format; a ``vlbio.formats`` entry point names one of these.

    Parameters
    ----------
    reader : type
        A `StreamReader` with its ``parser_class`` set.
    writer : type, optional
        A `FramedWriter`.
    frame_reader, frame_writer : type, optional
        For formats that add to the frame-level modes.
    """

    reader: type[StreamReader]
    writer: type[StreamWriter] | None = None
    frame_reader: type[FrameReader] = FrameReader
    frame_writer: type[FrameWriter] = FrameWriter

    @property
    def parser(self) -> type[Parser]:
        """The format's parser class."""
        return self.reader.parser_class

    @property
    def name(self) -> str:
        """The format's name."""
        return self.parser.name

    def open(self, name: Any, mode: str = "rs", **options: Any) -> Any:
        """Open a file of this format.

        Parameters
        ----------
        name : path, file object, list, glob or URL
        mode : {"rs", "ws", "rb", "wb"}
            Read or write, as a stream of samples or frame by frame.
        **options
            As for `vlbio.open`, and the format's own.
        """
        mode = full_mode(mode)
        if mode == "rs":
            return self.reader(name, **options)
        if mode == "rb":
            storage_options = options.pop("storage_options", None)
            return self.frame_reader(name, self.parser.from_options(options), storage_options)
        if mode == "wb":
            if options:
                raise TypeError(f"unknown option {next(iter(options))!r}: mode 'wb' takes none")
            return self.frame_writer(name, self.parser.frame_class)
        if self.writer is None:
            raise ValueError(f"the format {self.name} cannot be written as a stream")
        return self.writer(name, **options)
