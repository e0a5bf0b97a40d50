"""baseband's names and keywords for opening a file, as vlbio's."""

import builtins
import contextlib
import dataclasses
import math
import os
from fractions import Fraction
from functools import partial
from typing import Any

from .. import _api
from .._registry import REGISTRY, get_format
from ..core import FormatError, open_source, times
from ..core.modes import publish
from ..core.storage.names import Template, is_file_object
from ..core.storage.sink import Nowhere
from ._frames import cast
from ._streams import HABITS, with_habits
from .base import _answer_to
from .helpers import sequentialfile

FILE_CLASSES: dict[tuple[str, str], type] = {}
"""By format and mode."""
_CHECKED = ("nchan", "ntrack", "decade", "kday", "ref_time")
"""Those that may be given for any format, as long as they fit the file."""
_OF_STREAMS = ("sample_rate", "nthread", "squeeze", "file_size", "raw", "like", "overwrite")
_ROUNDED = ("vdif", "mark5b")


def open(name: Any, mode: str = "rs", format: Any = None, **options: Any) -> Any:
    """Open a recording as ``baseband.open`` does.

    Parameters
    ----------
    name : path, file object, list, template or file name sequencer
    mode : {"rs", "ws", "rb", "wb"}
    format : str or tuple of str, optional
    **options
        As for `vlbio.open`.  Those that the format does not need are checked against the file.

    Returns
    -------
    stream or file
    """
    mode = {"r": "rs", "w": "ws"}.get(mode, mode)
    if mode.startswith("r"):
        name = _for_reading(name, options)
        format = _format_of(name, format)
    else:
        format = REGISTRY._for_writing(name, format, options).name
    if (format, mode) in FILE_CLASSES:
        return _open_file(name, mode, FILE_CLASSES[format, mode], options)
    if mode == "ws":
        return _open_writer(name, format, options)
    if mode != "rs":
        return _api.open(name, mode, format, **options)
    spare = _unneeded(format, options)
    reader = _api.open(name, mode, format, **options)
    with contextlib.ExitStack() as stack:
        stack.enter_context(reader)
        _check_fit(reader, spare)
        stack.pop_all()
    return with_habits(reader, reader.format, name if is_file_object(name) else None)


def file_info(name: Any, format: Any = None, **options: Any) -> Any:
    """Describe a file, as `vlbio.file_info` does; but raise if there is no such file.

    Parameters
    ----------
    name : path, file object, list, template or file name sequencer
    format : str or tuple of str, optional
    **options
        Those that the format does not need are ignored.

    Returns
    -------
    `~vlbio.FileInfo`
    """
    name = _for_reading(name, options)
    try:
        format = _format_of(name, format)
    except FormatError:
        return _api.file_info(name, format if isinstance(format, str) else None)
    _unneeded(format, options)
    return _api.file_info(name, format, **options)


def _is_sequencer(name: Any) -> bool:
    return hasattr(name, "__getitem__") and not isinstance(name, str | bytes | list | tuple)


def _filled(name: Any, options: dict[str, Any]) -> tuple[Any, list[str]]:
    """A template with those fields filled in that are given as options; and their names."""
    used = []
    for field in getattr(Template.of(name) if isinstance(name, str) else None, "fields", ()):
        if f"{{{field}}}" in name and field in options:
            name = name.replace(f"{{{field}}}", str(options[field]))
            used.append(field)
    return name, used


def _for_reading(name: Any, options: dict[str, Any]) -> Any:
    name, used = _filled(name, options)
    for key in used:
        del options[key]
    return sequentialfile.existing(name) if _is_sequencer(name) else name


def _format_of(name: Any, format: Any) -> str:
    if isinstance(format, str):
        return format
    position = name.tell() if is_file_object(name) else None
    with contextlib.closing(source := open_source(name)):
        found = REGISTRY._detect(source, {}).name
    if position is not None:
        name.seek(position)
    if format is not None and found not in format:
        raise FormatError(f"expected one of {format}; found {found}", source.name)
    return found


def _unneeded(format: str, options: dict[str, Any]) -> dict[str, Any]:
    """Take those keywords out of the options that are only to be checked."""
    found = REGISTRY._spelled(format, {})
    # In VDIF nchan= would override the header.
    own = {field.name for field in dataclasses.fields(found.parser)} - {
        "nchan" * (found.name == "vdif")
    }
    return {key: options.pop(key) for key in _CHECKED if key in options and key not in own}


def _check_fit(reader: Any, given: dict[str, Any]) -> None:
    start, layout = reader.start_time, reader._layout
    fits = {
        "nchan": lambda nchan: nchan in (math.prod(layout.shape), layout.shape[-1]),
        "ntrack": lambda _: True,
        "decade": lambda decade: decade == start.datetime.year // 10 * 10,
        "kday": lambda kday: kday == start.mjd // 1000 * 1000,
        "ref_time": lambda time: abs(time.mjd - start.mjd) < 500,
    }
    for key, value in given.items():
        if value is not None and not fits[key](value):
            raise ValueError(f"{key}={value} is inconsistent with {reader.name}")


def _open_file(name: Any, mode: str, cls: type, options: dict[str, Any]) -> Any:
    file = cls(None, **options)  # it checks the options before a file is touched
    raw_mode = {"wb": "w+b"}.get(mode, mode)
    if is_file_object(name):
        file.fh_raw = name
    elif isinstance(name, str | bytes | os.PathLike):
        file.fh_raw = builtins.open(name, raw_mode)  # noqa: SIM115
    elif mode == "rb":
        file.fh_raw = sequentialfile.open(name)
    else:
        raise ValueError(f"mode {mode!r} takes one file")
    return file


def _open_writer(name: Any, format: str, options: dict[str, Any]) -> Any:
    found, (name, used) = get_format(format), _filled(name, options)
    if format in HABITS:
        _settle_header(format, options, used)
    if format in ("dada", "guppi"):
        options.setdefault("read_by", "vlbio")  # baseband does not warn of DSPSR
    if format in _ROUNDED and options.get("time") is not None:
        second, part = divmod(times.to_instant(options["time"]), 1)
        with found.open(
            Nowhere(), "ws", **options | {"time": Fraction(second), "file_size": None}
        ) as tried:
            step = tried.samples_per_frame / tried._layout.sample_rate
        options["time"] = second + round(part / step) * step
    if _is_sequencer(name):
        usual = (
            options["header0"].frame_nbytes if format == "dada" and "header0" in options else None
        )
        name = sequentialfile.open(name, "w+b", options.pop("file_size", usual))
    return with_habits(
        found.open(name, "ws", **options), format, name if is_file_object(name) else None
    )


def _settle_header(format: str, options: dict[str, Any], used: list[str]) -> None:
    """Make ``header0`` of keywords that are a whole header, or that only a header takes."""
    cls, native = HABITS[format][0], get_format(format).parser.frame_class.header_class
    for key in used:
        if key not in getattr(cls, "fields", getattr(cls, "_types", ())) and not key.isupper():
            del options[key]
    if format == "vdif" and options.get("header0") is None and "like" not in options:
        options.setdefault("edv", False)
    is_dated = any(options.get(key) is not None for key in ("time", "start_time", "like"))
    if (
        options.get("header0") is None
        and "like" not in options
        and (format == "mark4" or not is_dated)
    ):
        kept = _OF_STREAMS + (("nchan", "bps") if format == "mark5b" else ())
        values = {key: options.pop(key) for key in list(options) if key not in kept}
        options["header0"] = cls.fromvalues(**values)
    if options.get("header0") is not None:
        options["header0"] = cast(options["header0"], native)


def register(module: str, header: type, **file_classes: type) -> tuple[Any, Any]:
    """Make a format's classes known, by mode; return the ``open`` and ``info`` of its module."""
    format = module.rpartition(".")[2]
    HABITS[format] = header, file_classes["rb"]
    FILE_CLASSES.update({(format, mode): cls for mode, cls in file_classes.items()})
    _answer_to(module, "base", "frame", "header", "payload")

    def open_format(name: Any, mode: str = "rs", **options: Any) -> Any:
        return open(name, mode, format, **options)

    return publish(open_format, module, open.__doc__ or ""), partial(file_info, format=format)
