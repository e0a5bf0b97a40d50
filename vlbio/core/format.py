"""A format as the registry knows it."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, Generic

from .framefile import FrameReader, FrameWriter
from .index.base import Parser
from .manual import format_options, open_docstring
from .modes import Opener, RawReader, RawWriter, Reader, Writer, full_mode, publish
from .writing.foreign import Foreign
from .writing.plan import Plan, TimeGrid


@dataclass(frozen=True)
class Format(Generic[Reader, Writer, RawReader, RawWriter]):
    """The classes of one format, and what it can hold; a ``vlbio.formats`` entry point names one.

    Parameters
    ----------
    reader : type
        A `StreamReader` with its ``parser_class`` set.
    writer : type, optional
        A `FramedWriter` or a `BlockWriter`.
    frame_reader, frame_writer : type, optional
        For formats that add to the frame-level modes.
    extensions : tuple of str, optional
        Those by which its files are known, in lower case and without the dot; by default its
        name.  The name always serves to say what to write.
    time_grid : `TimeGrid`, optional
        Where a stream can start.  By default ``SECOND`` if the parser is ``counted``, ``TICKS``
        if it has ``ticks_per_second``, and else ``ANY``.
    fixed_depth : bool
        If false, a conversion gives the writer a ``bps`` that suits the input.
    plan : callable, optional
        Called with the `Plan` of each conversion to this format, to adjust it or to refuse.
    conversion_note : str, optional
        What a conversion from this format loses, whatever the target.
    spelling : callable, optional
        For a ``format=`` that is no format's name, such as ``"VDIF_8000-2048-16-2"``.  Called with
        that and whether it is for writing; returns the options that it stands for, or `None`.
    """

    reader: type[Reader]
    writer: type[Writer] | None = None
    frame_reader: type[RawReader] = FrameReader  # type: ignore[assignment]
    frame_writer: type[RawWriter] = FrameWriter  # type: ignore[assignment]
    _: KW_ONLY
    extensions: tuple[str, ...] | None = None
    time_grid: TimeGrid | None = None
    fixed_depth: bool = True
    plan: Callable[[Plan], None] | None = None
    conversion_note: str | None = None
    spelling: Callable[[str, bool], dict[str, Any] | None] | None = None

    def __post_init__(self) -> None:
        if isinstance(self.extensions, str):
            raise TypeError(f"extensions takes a tuple, such as ({self.extensions!r},)")
        if self.extensions is None:
            object.__setattr__(self, "extensions", (self.name,))
        if self.time_grid is None:
            object.__setattr__(self, "time_grid", self._usual_time_grid())
        if not isinstance(self.time_grid, TimeGrid):
            raise TypeError(f"time_grid takes a vlbio.core.TimeGrid; got {self.time_grid!r}")
        if self.time_grid is TimeGrid.TICKS and not self._ticks_per_second:
            raise ValueError("TimeGrid.TICKS needs a parser with ticks_per_second")

    def _usual_time_grid(self) -> TimeGrid:
        if getattr(self.parser, "counted", False):
            return TimeGrid.SECOND
        return TimeGrid.TICKS if self._ticks_per_second else TimeGrid.ANY

    @property
    def _ticks_per_second(self) -> int:
        return getattr(self.parser, "ticks_per_second", 0)

    def _has_extension(self, extension: str) -> bool:
        return extension in (self.extensions or ())

    def _writer_class(self) -> type[Writer]:
        if self.writer is None:
            raise ValueError(f"the format {self.name} cannot be written as a stream")
        return self.writer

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

        Returns
        -------
        stream reader, stream writer, frame reader or frame writer
        """
        mode = full_mode(mode)
        if mode == "rs":
            return self.reader(name, **options)
        if mode == "rb":
            if keys := [key for key in self.parser.stream_options if options.get(key) is not None]:
                raise TypeError(f"{keys[0]}= is for streams; mode 'rb' gives frames as they are")
            storage_options = options.pop("storage_options", None)
            return self.frame_reader(name, self.parser.from_options(options), storage_options)
        if mode == "wb":
            if unknown := [key for key in options if key not in self.frame_writer._options]:
                taken = ", ".join(self.frame_writer._options) or "none"
                raise TypeError(f"unknown option {unknown[0]!r}: mode 'wb' takes {taken}")
            return self.frame_writer(name, self.parser.frame_class, **options)
        if Foreign.fits(options.get("like")):
            options["like"] = Foreign(options["like"], self.parser.axes)
        return self._writer_class()(name, **options)

    def opener(self, module: str) -> Opener[Reader, Writer, RawReader, RawWriter]:
        """Make the ``open`` of the format's module: ``open = FORMAT.opener(__name__)``.

        Parameters
        ----------
        module : str
            The name of that module, by which the function is pickled.

        Returns
        -------
        function
            Typed by mode.  Its docstring lists the Parameters of the stream classes.
        """

        def open(name: Any, mode: str = "rs", **options: Any) -> Any:
            return self.open(name, mode, **options)

        classes = self.reader, self.writer, self.frame_reader, self.frame_writer
        options = format_options(self.reader, self.writer)
        docstring = open_docstring([cls for cls in classes if cls], options, [self.name])
        return publish(open, module, docstring)
