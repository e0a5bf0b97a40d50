"""Cutting, repairing and changing the format of a recording."""

import contextlib
import os
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._api import format_of_extension, open
from .._registry import get_format
from ..core.errors import DataWarning, plural, warn
from ..core.source import Source
from .plan import Plan, make_plan

_CHUNK_NVALUE = 1 << 21


def convert(
    name: Any,
    target: Any,
    format: str | None = None,
    *,
    start: Any = None,
    stop: Any = None,
    duration: Any = None,
    merge_threads: bool = False,
    lossy: bool = False,
    overwrite: bool = False,
    input_format: str | None = None,
    output: dict[str, Any] | None = None,
    progress: Callable[[int, int], object] | None = None,
    **options: Any,
) -> list[Path]:
    """Copy a recording, or part of it, into a clean file of the same or another format.

    Every sample keeps its value and its time, or the conversion is refused with the reason.
    What had to be adjusted to that end is told in a `DataWarning`.  Memory use is constant.

    Parameters
    ----------
    name : path, file object, list, glob or URL
    target : path or template
        It appears only once it is complete.
    format : str, optional
        Of the target.  By default that of its extension, or else that of the input.
    start, stop : int, `~astropy.units.Quantity` or `~astropy.time.Time`, optional
        Samples or durations from the start of the input, or times.
    duration : int or `~astropy.units.Quantity`, optional
        Instead of ``stop``.
    merge_threads : bool
        Write one VDIF thread with many channels, as DSPSR needs.
    lossy : bool
        Allow requantising, a shift of less than a sample, and losing samples next to gaps.
    overwrite : bool
        Replace an existing target.  The input is never replaced.
    input_format : str, optional
    output : dict, optional
        Options for the writer, such as ``{"edv": 0}``.
    progress : callable, optional
        Called with the samples done and their total.
    **options
        For the reader, such as ``thread=[0, 1]`` or ``segment=1``.

    Returns
    -------
    list of `~pathlib.Path`
        The files written.
    """
    target = Path(os.fsdecode(target))
    if "://" in str(target) or not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {target}: there is no folder {target.parent}")
    with open(name, "rs", input_format, **options) as reader:
        inputs = reader._stream.source
        _check_target(target, inputs, overwrite)
        found = get_format(format or format_of_extension(target) or reader.format)
        plan = make_plan(
            reader,
            found,
            _limits(reader, start, stop, duration),
            merge_threads,
            lossy,
            output or {},
        )
        with tempfile.TemporaryDirectory(prefix=".vlbio-", dir=target.parent) as folder:
            with (
                _own_warnings_only(),
                found.open(Path(folder, target.name), "ws", like=reader, **plan.options) as writer,
            ):
                _copy(reader, writer, plan, lossy, progress)
            written = sorted(Path(folder).iterdir())
            for path in written:
                _check_target(target.with_name(path.name), inputs, overwrite)
            # A caller who turns warnings into errors must not be left with a file.
            for note in plan.notes:
                warn(f"{target}: {note}")
            return [path.replace(target.with_name(path.name)) for path in written]


@contextlib.contextmanager
def _own_warnings_only() -> Iterator[None]:
    """The writer's warnings name a temporary file, and the plan's notes say the same."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        yield


def _check_target(target: Path, inputs: Source, overwrite: bool) -> None:
    if not os.path.lexists(target):
        return
    if inputs.reads(target):
        raise ValueError(f"{target} is the input, which is never overwritten")
    if target.exists() and not target.is_file():
        raise ValueError(f"{target} is not a regular file")
    if not overwrite:
        raise FileExistsError(f"{target} exists; overwrite=True replaces it")


def _limits(reader: Any, start: Any, stop: Any, duration: Any) -> tuple[int, int]:
    nsample = reader.shape[0]
    if stop is not None and duration is not None:
        raise ValueError("give stop= or duration=, not both")
    first = 0 if start is None else reader._position(start, 0, nsample)
    last = nsample if stop is None else reader._position(stop, 0, nsample)
    last = last if duration is None else first + reader._samples(duration)
    if not 0 <= first < last <= nsample:
        raise ValueError(
            f"samples {first} to {last} are no part of {reader.name}, which has {nsample}, from "
            f"{reader.start_time.isot} to {reader.stop_time.isot}"
        )
    return first, last


def _copy(
    reader: Any, writer: Any, plan: Plan, lossy: bool, progress: Callable[[int, int], object] | None
) -> None:
    nsample, nvalue, unit = reader.shape[0], int(np.prod(reader.sample_shape)), writer._unit
    chunk = max(_CHUNK_NVALUE // nvalue, 1)
    chunk = chunk // unit * unit or chunk
    # Padded frames are flagged whole, which is excusable if the plan has made them small.
    inner = plan.start + unit * (plan.start < 0), plan.stop - unit * (plan.stop > nsample)
    inner = inner if plan.small_frames or lossy else (plan.start, plan.stop)
    at, filled, excused = plan.start, 0, 0
    while at < plan.stop:
        stop = min(at + chunk, *(edge for edge in (0, nsample, *inner, plan.stop) if edge > at))
        before = writer._losses["spoiled"]
        if 0 <= at < nsample:
            data = reader._read(at, stop - at, None, True, quiet=reader.verify is not True).reshape(
                stop - at, nvalue
            )
            filled += int(np.count_nonzero(data.mask))
        else:
            data = np.ma.masked_all((stop - at, nvalue), reader.dtype)
        if plan.nvalue > nvalue:
            data = np.ma.hstack(
                [data, np.ma.masked_all((stop - at, plan.nvalue - nvalue), reader.dtype)]
            )
        writer.write(data.reshape(stop - at, *writer.sample_shape))
        if not inner[0] <= at < inner[1]:
            excused += writer._losses["spoiled"] - before
        elif not lossy and (loss := _describe_losses(writer, excused)):
            raise ValueError(f"cannot convert exactly: {loss}; lossy=True accepts that")
        at = stop
        if progress:
            progress(at - plan.start, plan.stop - plan.start)
    if filled:
        plan.notes.append(
            f"{plural(filled, 'value')} that the input lacks or flags were carried over as gaps"
        )
    if excused:
        plan.notes.append(
            f"{plural(excused, 'good value')} share the padded frames, and are flagged with them"
        )
    if loss := _describe_losses(writer, excused):
        plan.notes.append(loss)


def _describe_losses(writer: Any, excused: int) -> str:
    losses = writer._losses
    fates = {
        "spoiled": writer._fate_of_invalid,
        "unrecordable": "fall where this format has no room for samples",
        "clipped": "were clipped",
    }
    losses["spoiled"] -= excused
    return "; ".join(
        f"{plural(losses[key], 'value')} {fate}" for key, fate in fates.items() if losses[key]
    )
