"""Cutting, repairing and changing the format of a recording."""

import contextlib
import os
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from .._api import format_of_extension, open
from .._registry import REGISTRY, get_format
from ..core.errors import DataWarning, warn
from ..core.format import Format
from ..core.progress import reporting
from ..core.storage.drafts import check_replaceable, draft_folder, target_path
from .copying import Copier, announce_filling
from .plan import make_plan
from .reopening import note_lost_rate

_FOREIGN_EXTENSIONS = {
    *("fits", "fit", "fts", "uvfits", "idifits", "psrfits", "sf", "ar", "ms", "fil"),
    *("h5", "hdf", "hdf5", "nc", "zarr", "npy", "npz", "mat", "csv", "wav", "png"),
    *("gz", "bz2", "xz", "zst", "zip", "tar"),
}


def convert(
    name: Any,
    target: Any,
    format: str | None = None,
    *,
    start: Any = None,
    stop: Any = None,
    duration: Any = None,
    read_by: str | None = None,
    scale: float | None = None,
    merge_threads: bool = False,
    skip_gaps: bool = False,
    lossy: bool = False,
    overwrite: bool = False,
    input_format: str | None = None,
    output: dict[str, Any] | None = None,
    progress: Callable[[int, int], object] | bool | None = None,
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
        Of the target.  By default that of its extension, or else that of the input.  An
        extension that names another format is refused.
    start, stop : int, `~astropy.units.Quantity` or `~astropy.time.Time`, optional
        Samples or durations from the start of the input, or times.
    duration : int or `~astropy.units.Quantity`, optional
        Instead of ``stop``.
    read_by : {"dspsr", "baseband", "vlbio"}, optional
        The program that is to read DADA or GUPPI output.  The order, the depth, the scale and the
        keys are chosen for it, or the conversion is refused with what would work.  Without it,
        there is a warning if DSPSR would misread or refuse the result.
    scale : float, optional
        Multiplies the values before they are rounded.
    merge_threads : bool
        Write one thread with many channels, in a format that has threads.
    skip_gaps : bool
        Write nothing for what the input lacks or flags, rather than flagged frames.  The times of
        the rest are kept.  Formats with one header to a file can do that only as a series.
    lossy : bool
        Allow requantising, a shift of less than a sample, and losing samples next to gaps.
    overwrite : bool
        Replace an existing target, or all of an existing series.  The input is never replaced.
    input_format : str, optional
    output : dict, optional
        Options for the writer, such as ``{"edv": 0}``.
    progress : callable or bool, optional
        Called with the samples done and their total.  By default long work shows its progress on
        a terminal or in a notebook; `False` prevents that.
    **options
        For the reader, such as ``thread=[0, 1]`` or ``segment=1``.

    Returns
    -------
    list of `~pathlib.Path`
        The files written.

    Examples
    --------
    >>> import pathlib, tempfile, vlbio
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     target = pathlib.Path(folder, "cut")
    ...     _ = vlbio.convert(vlbio.data.SAMPLE_VDIF, target, start=20000, thread=[0, 1])
    ...     vlbio.file_info(target).shape
    (60000, 2)
    """
    target = target_path(target)
    output = {key: value for key, value in (output or {}).items() if value is not None}
    for key, value in {"read_by": read_by, "scale": scale}.items():
        if value is not None and output.setdefault(key, value) != value:
            raise ValueError(f"{key}={value!r} contradicts output=, which has {output[key]!r}")
    found = _target_format(target, format, output)
    if options.get("dtype") is not None:
        raise TypeError("dtype= is for reading; a conversion keeps the stored integers anyway")
    with open(name, "rs", input_format, **options) as reader:
        check_replaceable(target, reader._stream.source, overwrite)
        found = found or get_format(reader.format)
        _check_read_by(found, output.get("read_by"))
        limits = reader._limits(start, stop, duration)
        plan, levels = make_plan(reader, found, limits, merge_threads, lossy, output)
        with draft_folder(target) as folder:
            draft = Path(folder, target.name)
            if os.path.lexists(target):
                draft.touch()  # a name that exists is no template
            with _own_warnings_only():
                writer = found.open(draft, "ws", like=reader, **plan.options)
            with contextlib.ExitStack() as stack:
                stack.callback(_close_quietly, writer)
                if levels is not None:
                    writer._quantise_with(levels)
                destination = writer._destination(target, reader._stream.source, overwrite)
                if skip_gaps:
                    writer._leave_gaps_out()
                announce_filling(reader, writer, plan, target)
                copier = Copier(reader, writer, plan, lossy)
                with _own_warnings_only(), reporting(progress, "converting") as report:
                    copier.run(report)
            drafts = {target.with_name(one.name): one for one in sorted(Path(folder).iterdir())}
            # A caller who turns warnings into errors must not be left with a file.
            copier.pass_on_damage()
            note_lost_rate(plan, writer, found, list(drafts.values()))
            for note in plan.notes:
                warn(f"{target}: {note}")
            for path in drafts:
                check_replaceable(path, reader._stream.source, overwrite)
            for path, claimed in [(path, destination.claim(str(path))) for path in drafts]:
                drafts[path].replace(claimed)
            destination.clear_tail()
            return list(drafts)


def _target_format(target: Path, asked: str | None, output: dict[str, Any]) -> Format | None:
    """The format to write, unless it is to be the input's; the extension must not belie it."""
    extension, named = target.suffix[1:].lower(), format_of_extension(target)
    if named is None and extension in _FOREIGN_EXTENSIONS:
        raise ValueError(f"cannot write {target}: vlbio does not write .{extension} files")
    if asked is None:
        return None if named is None else get_format(named)
    found = REGISTRY._spelled(asked, output, for_writing=True)
    if REGISTRY._belied_by(target, found):
        raise ValueError(f"cannot write {found.name} to {target}: .{extension} stands for {named}")
    return found


def _check_read_by(target: Format, program: str | None) -> None:
    """Refuse to lay a file out for a program, in a format that has only one layout."""
    if program is None or target._writer_class()._programs:
        return
    names = [one.name for one in REGISTRY if one.writer is not None and one.writer._programs]
    raise ValueError(
        f"read_by={program!r} chooses among the layouts of {' or '.join(names)}, and the output is "
        f"{target.name}; end its name in .{names[0]}, or leave that option out"
    )


@contextlib.contextmanager
def _own_warnings_only() -> Iterator[None]:
    """The writer's warnings name a temporary file, and the plan's notes say the same."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r".*\.vlbio-", DataWarning)
        yield


def _close_quietly(writer: Any) -> None:
    with _own_warnings_only():
        writer.close()
