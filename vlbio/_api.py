"""The functions that work on a file of any format."""

import contextlib
import inspect
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Literal, overload

from ._registry import REGISTRY
from .core.errors import FormatError, MissingOptionError, warn
from .core.format import Format
from .core.framefile import FrameReader, FrameWriter
from .core.frames.facts import given_facts, stated_facts
from .core.index.base import Effort, Index, Parser
from .core.manual import common_options, notes_on
from .core.model.contradictions import Contradiction
from .core.reading.info import FileInfo
from .core.reading.reader import OPTIONS, StreamReader, effort_of
from .core.storage.names import is_file_object
from .core.storage.series import open_source
from .core.storage.source import Source, name_of
from .core.writing.writer import StreamWriter

if TYPE_CHECKING:
    from astropy.table import QTable

    from .core.reading.report import Report


@overload
def open(
    name: Any, mode: Literal["rs", "r"] = "rs", format: str | None = None, **options: Any
) -> StreamReader: ...
@overload
def open(
    name: Any, mode: Literal["ws", "w"], format: str | None = None, **options: Any
) -> StreamWriter: ...
@overload
def open(
    name: Any, mode: Literal["rb"], format: str | None = None, **options: Any
) -> FrameReader: ...
@overload
def open(
    name: Any, mode: Literal["wb"], format: str | None = None, **options: Any
) -> FrameWriter: ...
@overload
def open(name: Any, mode: str, format: str | None = None, **options: Any) -> Any: ...
def open(name: Any, mode: str = "rs", format: str | None = None, **options: Any) -> Any:
    """Open a recording.

    Parameters
    ----------
    name : path, file object, list, glob or URL
        A file object must be binary and seekable.  Several files read as one stream.  For
        writing, a template such as ``"scan.{file_nr:04d}.vdif"`` names a series.
    mode : {"rs", "ws", "rb", "wb"}
        Read or write a stream of samples (``"r"`` and ``"w"`` for short), or frame by frame.
    format : str, optional
        One of `formats`.  For reading it is found from the content; for writing it is that of
        ``like`` or ``header0``, or else the name's extension.  A format string of DiFX or jive5ab,
        such as ``"VDIF_8000-2048-16-2"``, also gives the rate, the channels and the bits.
    **options
        Those that formats share are listed under Notes.  The name of an axis selects by label,
        as in ``thread=[5, 1]``.  A format's own ``open``, such as `vlbio.vdif.open`, lists all
        that it takes.

    Returns
    -------
    stream reader, stream writer, frame reader or frame writer

    Raises
    ------
    FormatError
        If the file is of no known format, or lacks something that an option must then give.

    Notes
    -----
    {options}

    Examples
    --------
    >>> import vlbio
    >>> with vlbio.open(vlbio.data.SAMPLE_VDIF, thread=[5, 1]) as fh:
    ...     fh.read(100).shape
    (100, 2)
    """
    return REGISTRY._open(name, mode, format, options)


if open.__doc__:  # python -OO strips it
    open.__doc__ = inspect.cleandoc(open.__doc__).replace("{options}", notes_on(common_options()))


def format_of_extension(name: Any) -> str | None:
    """Return the format that a name's extension stands for, if any."""
    found = REGISTRY._of_extension(name)
    return None if found is None else found.name


def file_info(name: Any, format: str | None = None, **options: Any) -> FileInfo:
    """Describe a file, and say what is missing if it does not open as a stream.

    Parameters
    ----------
    name : path, file object, list, glob or URL
    format : str, optional
    **options
        As for `open`.

    Returns
    -------
    FileInfo
        False if the format is unknown.  Nothing is raised: what went wrong is in its ``errors``.

    Examples
    --------
    >>> import vlbio
    >>> info = vlbio.file_info(vlbio.data.SAMPLE_DRX)
    >>> info.format, info.readable, info.dims
    ('drx', True, ('time', 'tuning', 'pol'))
    """
    info = FileInfo(name_of(name) if is_file_object(name) else str(name))
    try:
        _describe(info, name, format, options)
    except Exception as error:  # a loop over many files must get past any one of them
        is_named = isinstance(error, OSError) and error.filename
        text = f"{error.filename}: {error.strerror}" if is_named else str(error)  # type: ignore[attr-defined]
        info.errors.append(text or type(error).__name__)
    return info


def _describe(info: FileInfo, name: Any, format: str | None, options: dict[str, Any]) -> None:
    source = open_source(name, options.get("storage_options"))
    info.name = source.name
    with contextlib.ExitStack() as stack:
        stack.callback(lambda: source.close())
        try:
            source, found = REGISTRY._identify(name, source, format, options)
            info.format = found.name
            vars(info).update(vars(found.reader(source, **{**options, "verify": False}).info))
            return
        except MissingOptionError as error:
            info.missing = error.missing
        except FormatError as error:
            info.errors.append(str(error))
        if info.format is not None:
            with contextlib.suppress(FormatError, EOFError):
                parser = found.parser.from_options(_parser_options(found, options))
                info.header0 = header = parser.first_header(source)
                for key in "bps", "complex_data", "samples_per_frame":
                    setattr(info, key, getattr(header, key, None))
                info._take_facts(stated_facts(header, {}) | given_facts(options))
            if format is not None and info.header0 is None and not info.missing:
                info.format = None


def _parser_options(found: Format, options: dict[str, Any]) -> dict[str, Any]:
    """Those of a reader's options that say what the bytes mean."""
    return {key: value for key, value in options.items() if key not in OPTIONS + found.parser.axes}


@contextlib.contextmanager
def _indexed(
    name: Any, format: str | None, effort: Effort, options: dict[str, Any]
) -> Iterator[tuple[Index, Source, Parser]]:
    source = open_source(name, options.get("storage_options"))
    try:
        source, found = REGISTRY._identify(name, source, format, options)
        parser = found.parser.from_options(_parser_options(found, options))
        parser._take_reader_options(options)
        yield parser.catalogue(source, effort), source, parser
    finally:
        source.close()


def segments(
    name: Any, format: str | None = None, *, scan: str = "auto", **options: Any
) -> "QTable":
    """List the set-ups that a file holds; ``segment=`` opens one of them.

    Parameters
    ----------
    name : path, file object, list, glob or URL
    format : str, optional
    scan : {"auto", "full"}
        In a file above 256 MB the changes are found by bisection, which can miss a brief set-up
        between two that are alike.  ``"full"`` reads every header.
    **options
        What the file does not say, as for `open`.

    Returns
    -------
    `~astropy.table.QTable`
        With ``segment``, ``start_time``, ``stop_time``, ``sample_rate``, ``nsample``, ``bps``,
        ``lanes``, ``frequency`` if known, and the bytes from ``begin`` to ``end``.

    Examples
    --------
    >>> import vlbio
    >>> vlbio.segments(vlbio.data.SAMPLE_VDIF)["nsample"].tolist()
    [80000]
    """
    from .core.reading.report import open_all, segment_table

    effort = effort_of(scan, thorough=True)
    with _indexed(name, format, effort, options) as (index, source, parser):
        streams = open_all(index, parser)
        # The table shows the options' values as if they were the file's.
        opened = [stream for stream in streams if not isinstance(stream, FormatError)]
        for note in dict.fromkeys(note for stream in opened for note in stream.layout.notes):
            if isinstance(note, Contradiction):
                warn(f"{source.name}: {note.text}")
        return segment_table(index, streams)


def check(name: Any, format: str | None = None, **options: Any) -> "Report":
    """Read every header once, and report on the integrity of a recording.

    Parameters
    ----------
    name : path, file object, list, glob or URL
    format : str, optional
    **options
        What the file does not say, as for `open`.

    Returns
    -------
    Report
        Print it, or test its ``ok``.

    Examples
    --------
    >>> import vlbio
    >>> report = vlbio.check(vlbio.data.SAMPLE_DAMAGED_VDIF)
    >>> report.ok, report.gaps["nsample"].tolist()
    (False, [20000])
    """
    from .core.reading.report import make_report

    with _indexed(name, format, Effort.AUDIT, options) as found:
        return make_report(*found)
