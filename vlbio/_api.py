"""The functions that work on a file of any format."""

import contextlib
import os
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from ._registry import detect, formats, get_format
from .core.errors import FormatError, MissingOptionError
from .core.format import Format, full_mode
from .core.index.base import Effort, Index
from .core.reading.info import FileInfo
from .core.reading.reader import OPTIONS, effort_of
from .core.storage.names import Template, as_path
from .core.storage.series import open_source
from .core.storage.source import Source

if TYPE_CHECKING:
    from astropy.table import QTable

    from .core.reading.report import Report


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
        ``like`` or ``header0``, or else the name's extension.
    **options
        See `~vlbio.core.StreamReader`, `~vlbio.core.writer.StreamWriter`, and the format's classes.

    Returns
    -------
    stream reader, stream writer, frame reader or frame writer

    Raises
    ------
    FormatError
        If the file is of no known format, or lacks something that an option must then give.

    Examples
    --------
    >>> import vlbio
    >>> with vlbio.open(vlbio.data.SAMPLE_VDIF, thread=[5, 1]) as fh:
    ...     fh.read(100).shape
    (100, 2)
    """
    return open_among(None, name, mode, format, options)


def open_among(
    names: Iterable[str] | None, name: Any, mode: str, format: str | None, options: dict[str, Any]
) -> Any:
    """As `open`, among some of the formats."""
    if format is not None and names is not None and format not in names:
        raise ValueError(f"format must be one of {list(names)}; got {format!r}")
    if full_mode(mode).startswith("w"):
        return format_for_writing(name, format, options).open(name, mode, **options)
    source = open_source(name, options.get("storage_options"))
    try:
        source, found = _identified(name, source, format, options, names)
        return found.open(source, mode, **options)
    except BaseException:
        source.close()
        raise


def _identified(
    name: Any,
    source: Source,
    format: str | None,
    options: dict[str, Any],
    names: Iterable[str] | None = None,
) -> tuple[Source, Format]:
    """The format of a recording, and those files of a template that this format can have named."""
    options.pop("storage_options", None)
    found = detect(source, options, names) if format is None else get_format(format)
    numeric = found.parser.numeric_fields()
    template = Template.of(as_path(name)) if isinstance(name, str | os.PathLike) else None
    if template is not None and numeric & {field.lower() for field in template.fields}:
        source.close()
        source = open_source(name, None, numeric)
    return source, found


def format_for_writing(name: Any, format: str | None, options: dict[str, Any]) -> Format:
    """Return the format asked for, or that of ``header0``, ``like`` or the name's extension."""
    if format is not None:
        return get_format(format)
    if options.get("header0") is not None:
        for candidate in map(get_format, formats()):
            if candidate.parser.frame_class.header_class is type(options["header0"]):
                return candidate
    if hasattr(options.get("like"), "format"):
        return get_format(options["like"].format)
    if extension := format_of_extension(name):
        return get_format(extension)
    raise ValueError(f"give format= (one of {formats()}), like= or header0= to say what to write")


def format_of_extension(name: Any) -> str | None:
    """Return the format that a name's extension stands for, if any."""
    extension = str(getattr(name, "name", name)).rpartition(".")[2].lower()
    extension = {"m5b": "mark5b", "m4": "mark4", "raw": "guppi"}.get(extension, extension)
    return extension if extension in formats() else None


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
        False if the format is unknown.
    """
    source = open_source(name, options.get("storage_options"))
    info = FileInfo(source.name)
    with contextlib.ExitStack() as stack:
        stack.callback(lambda: source.close())
        try:
            source, found = _identified(name, source, format, options)
            info.format = found.name
            return found.reader(source, **{**options, "verify": False}).info
        except MissingOptionError as error:
            info.missing = error.missing
        except FormatError as error:
            info.errors.append(str(error))
        if info.format is not None:
            with contextlib.suppress(FormatError, EOFError):
                info.header0 = header = found.parser.from_options(
                    _parser_options(found, options)
                ).first_header(source)
                for key in "bps", "complex_data", "samples_per_frame":
                    setattr(info, key, getattr(header, key, None))
            if format is not None and info.header0 is None and not info.missing:
                info.format = None
        return info


def _parser_options(found: Format, options: dict[str, Any]) -> dict[str, Any]:
    """Those of a reader's options that say what the bytes mean."""
    return {key: value for key, value in options.items() if key not in OPTIONS + found.parser.axes}


@contextlib.contextmanager
def _catalogued(
    name: Any, format: str | None, effort: Effort, options: dict[str, Any]
) -> Iterator[tuple[Index, Source, str]]:
    source = open_source(name, options.get("storage_options"))
    try:
        source, found = _identified(name, source, format, options)
        parser = found.parser.from_options(_parser_options(found, options))
        yield parser.catalogue(source, effort), source, found.name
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
    """
    from .core.reading.report import open_all, segment_table

    with _catalogued(name, format, effort_of(scan, thorough=True), options) as (catalogue, _, _):
        return segment_table(catalogue, open_all(catalogue))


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
    """
    from .core.reading.report import make_report

    with _catalogued(name, format, Effort.AUDIT, options) as found:
        return make_report(*found)
