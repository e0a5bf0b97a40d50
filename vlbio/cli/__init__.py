"""The ``vlbio`` command."""

import argparse
import contextlib
import json
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import vlbio

from ..core.errors import printable
from ..core.series import open_source
from .arguments import as_flags, make_parser, reader_options
from .progress import Progress, Watched

__all__ = ["main"]

_DAMAGED, _FAILED = 1, 2


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command.

    Parameters
    ----------
    argv : sequence of str, optional
        By default the process's arguments.

    Returns
    -------
    int
        The exit status.
    """
    try:
        arguments = make_parser().parse_args(argv)
        with warnings.catch_warnings(), _termination_as_exit():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            status = _COMMANDS[arguments.command](arguments)
            sys.stdout.flush()
            return status
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return 128 + signal.SIGINT
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + 13
    except (
        OSError,
        ValueError,
        TypeError,
        IndexError,
        EOFError,
        ImportError,
        MemoryError,
        NotImplementedError,
    ) as error:
        _say("error", error)
        return _FAILED


@contextlib.contextmanager
def _termination_as_exit() -> Iterator[None]:
    """Let a batch system's SIGTERM clear away a half-written file, as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _say(kind: str, message: Any) -> None:
    if isinstance(message, OSError) and message.filename:
        message = f"{message.filename}: {message.strerror}"
    print(f"vlbio: {kind}: {printable(as_flags(str(message)))}", file=sys.stderr)


def _print(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def _series(arguments: argparse.Namespace) -> Any:
    return arguments.files if len(arguments.files) > 1 else arguments.files[0]


def _info(arguments: argparse.Namespace) -> int:
    infos = []
    for name in arguments.files:
        try:
            info = vlbio.file_info(name, arguments.format, **reader_options(arguments))
        except (OSError, ValueError, TypeError) as error:
            _say("error", error)
            info = vlbio.FileInfo(name, errors=[str(error)])
        else:
            for problem in [
                *info.errors,
                *(f"{name}: give {key}=: {why}" for key, why in info.missing.items()),
            ][:1]:
                _say("error", problem)
        infos.append(info)
    if arguments.json:
        print(json.dumps([info.to_dict() for info in infos], indent=2))
    elif any(infos):
        _print("\n\n".join(repr(info) for info in infos if info))
    return 0 if all(info.readable for info in infos) else _FAILED


def _check(arguments: argparse.Namespace) -> int:
    with Progress() as progress:
        report = vlbio.check(
            Watched(open_source(_series(arguments)), progress),
            arguments.format,
            **reader_options(arguments),
        )
    _print(json.dumps(report.to_dict(), indent=2) if arguments.json else repr(report))
    return 0 if report.ok else _DAMAGED


def _plot(arguments: argparse.Namespace) -> int:
    with vlbio.open(
        _series(arguments), "rs", arguments.format, **reader_options(arguments)
    ) as reader:
        if reader._stream.source.reads(arguments.output):
            raise ValueError(f"{arguments.output} is the input, which is never overwritten")
        with Progress() as progress:
            figure = reader.plot(nfft=arguments.nfft, ntime=arguments.ntime, progress=progress)
        figure.savefig(arguments.output)
    _print(f"wrote {printable(arguments.output)}")
    return 0


def _convert(arguments: argparse.Namespace) -> int:
    own = {
        key: getattr(arguments, key)
        for key in ("start", "stop", "duration", "merge_threads", "lossy", "overwrite")
    }
    with Progress() as progress:
        written = vlbio.convert(
            _series(arguments),
            arguments.target,
            arguments.target_format,
            input_format=arguments.format,
            output=dict(arguments.set or ()),
            progress=progress,
            **own,
            **reader_options(arguments),
        )
    _print(
        f"wrote {printable(written[0])}"
        + (f" and {len(written) - 1} more" if len(written) > 1 else "")
    )
    return 0


_COMMANDS = {"info": _info, "check": _check, "plot": _plot, "convert": _convert}
