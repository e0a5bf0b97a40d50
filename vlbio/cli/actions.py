"""What each command does."""

import argparse
import contextlib
import itertools
import os
from collections.abc import Iterator
from importlib import import_module
from typing import Any

import vlbio

from ..core.errors import printable
from ..core.storage.names import as_path, expand
from . import text
from .arguments import reader_options

DAMAGED, FAILED = 1, 2
_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".ps")
_TEXTS = (".json", ".txt", ".csv", ".filelist", ".log")


def refuse_misplaced_output(arguments: argparse.Namespace) -> None:
    """Raise with a hint, if the last of several inputs is more likely meant as an output."""
    *others, last = arguments.files
    is_picture, is_text = (last.lower().endswith(kinds) for kinds in (_PICTURES, _TEXTS))
    is_new = not (os.path.lexists(last) or any(sign in last for sign in "*?[{:~"))
    can_draw = hasattr(arguments, "output")
    if not others or not (is_picture or (is_text and is_new) or (is_new and can_draw)):
        return
    if can_draw and not is_text:
        flag = "--plot" if hasattr(arguments, "target") else "-o"
        advice = f"to draw into it, write {flag} {last}"
    elif hasattr(arguments, "target"):
        advice = "only the last argument is the output"
    else:
        advice = f"this command prints, so to save that, write > {last}"
    what = "there is no such file" if is_new else "this is no recording"
    raise ValueError(f"{last} is taken for an input, but {what}; {advice}")


def _series(arguments: argparse.Namespace) -> Any:
    return arguments.files if len(arguments.files) > 1 else arguments.files[0]


def _part(arguments: argparse.Namespace) -> dict[str, Any]:
    return {"start": arguments.start, "duration": arguments.duration}


@contextlib.contextmanager
def _opened(arguments: argparse.Namespace) -> Iterator[Any]:
    """The reader; a picture that cannot be written is refused before the work is done."""
    from .._looks.pieces import opened

    options = {"format": arguments.format, **reader_options(arguments)}
    with opened(_series(arguments), options, hasattr(arguments, "channels")) as reader:
        if arguments.output is not None:
            arguments.output = as_path(arguments.output)
            if reader._stream.source.reads(arguments.output):
                raise ValueError(f"{arguments.output} is the input, which is never overwritten")
            import_module("vlbio.interop.figures").check_name(arguments.output)
        yield reader


def _draw(arguments: argparse.Namespace, result: Any) -> int:
    if arguments.output is not None:
        result.plot().savefig(arguments.output)
    return 0


def _info(arguments: argparse.Namespace) -> int:
    infos, names = [], arguments.files
    if arguments.filelist:  # it has a line for each file, where a glob is otherwise one series
        names = [one for name in names for one in expand(as_path(name)) or [name]]
    for name in names:
        info = vlbio.file_info(name, arguments.format, **reader_options(arguments))
        missing = (f"{name}: give {key}=: {why}" for key, why in info.missing.items())
        for problem in [*info.errors, *missing][:1]:
            text.say("error", problem)
        infos.append(info)
    readable = [info for info in infos if info.readable]
    if arguments.json:
        text.show_json([info.to_dict() for info in infos])
    elif arguments.brief or arguments.filelist:
        for info in readable:
            for warning in info.warnings:
                text.say("warning", f"{info.name}: {warning}")
        if readable and arguments.brief:
            text.show(text.aligned(list(map(text.brief_row, readable))))
        elif readable:
            text.show("\n".join(map(text.filelist_line, readable)))
    elif any(infos):
        text.show("\n\n".join(repr(info) for info in infos if info))
    return 0 if len(readable) == len(infos) else FAILED


def _headers(arguments: argparse.Namespace) -> int:
    if min(arguments.count - 1, arguments.skip) < 0:
        raise ValueError("--count must be 1 or more, and --skip 0 or more")
    options = reader_options(arguments)
    found = []
    for name in arguments.files:
        with vlbio.open(name, "rb", arguments.format, **options) as frames:
            stop = arguments.skip + arguments.count
            some = list(itertools.islice(frames._headers(), arguments.skip, stop))
            if not some:
                raise EOFError(f"{frames.name} has no more than {arguments.skip} whole frames")
            found += [(*frames.source.place(offset), header) for offset, header in some]
    if arguments.json:
        text.show_json([{"name": n, "offset": at, "header": dict(h)} for n, at, h in found])
    else:
        text.show("\n\n".join(text.header_as_text(f"{n}, byte {at}", h) for n, at, h in found))
    return 0


def _check(arguments: argparse.Namespace) -> int:
    report = vlbio.check(_series(arguments), arguments.format, **reader_options(arguments))
    if arguments.json:
        text.show_json(report.to_dict())
    else:
        text.show(repr(report))
    return 0 if report.ok else DAMAGED


def _plot(arguments: argparse.Namespace) -> int:
    with _opened(arguments) as reader:
        figure = reader.plot(nfft=arguments.nfft, ntime=arguments.ntime, **_part(arguments))
        figure.savefig(arguments.output)
    text.show(f"wrote {printable(arguments.output)}")
    return 0


def _stats(arguments: argparse.Namespace) -> int:
    with _opened(arguments) as reader:
        table = vlbio.stats(reader, **_part(arguments))
    if arguments.json:
        text.show_json(text.table_as_dict(table))
    else:
        text.show(text.stats_as_text(table))
    return _draw(arguments, table)


def _spectrum(arguments: argparse.Namespace) -> int:
    with _opened(arguments) as reader:
        spectrum = vlbio.spectrum(reader, arguments.channels, **_part(arguments))
    if arguments.json:
        text.show_json(spectrum.to_dict())
    else:
        text.show(repr(spectrum))
    return _draw(arguments, spectrum)


def _tones(arguments: argparse.Namespace) -> int:
    with _opened(arguments) as reader:
        table = vlbio.tones(reader, arguments.spacing, arguments.offset, **_part(arguments))
    if arguments.json:
        text.show_json(text.table_as_dict(table))
    else:
        text.show(text.tones_as_text(table))
    return _draw(arguments, table)


def _filterbank(arguments: argparse.Namespace) -> int:
    from .._looks.sigproc import read_header

    with _opened(arguments) as reader:
        target = os.path.realpath(as_path(arguments.target))
        if arguments.output is not None and os.path.realpath(arguments.output) == target:
            raise ValueError("the picture would replace the filterbank")
        path = vlbio.filterbank(
            reader,
            arguments.target,
            arguments.channels,
            arguments.integrate,
            header=dict(arguments.set or ()),
            overwrite=arguments.overwrite,
            **_part(arguments),
        )
    with open(path, "rb") as file:
        header = read_header(file)
    if arguments.json:
        text.show_json({"name": str(path), **header})
    else:
        text.show(
            f"wrote {printable(path)}: {header['nchans']} channels of {-header['foff']:.9g} MHz "
            f"from {header['fch1']:.9g} MHz down, every {header['tsamp']:.9g} s"
        )
    if arguments.output is not None:
        import_module("vlbio.interop.panels").draw_filterbank(path).savefig(arguments.output)
    return 0


def _convert(arguments: argparse.Namespace) -> int:
    own: tuple[str, ...] = (
        "start",
        "stop",
        "duration",
        "merge_threads",
        "skip_gaps",
        "lossy",
        "overwrite",
    )
    own += ("read_by", "scale")
    written = vlbio.convert(
        _series(arguments),
        arguments.target,
        arguments.target_format,
        input_format=arguments.format,
        output=dict(arguments.set or ()),
        **{key: getattr(arguments, key) for key in own},
        **reader_options(arguments),
    )
    more = f" and {len(written) - 1} more" if len(written) > 1 else ""
    text.show(f"wrote {printable(written[0])}{more}")
    return 0


ACTIONS = {
    "info": _info,
    "headers": _headers,
    "check": _check,
    "plot": _plot,
    "stats": _stats,
    "spectrum": _spectrum,
    "tones": _tones,
    "filterbank": _filterbank,
    "convert": _convert,
}
