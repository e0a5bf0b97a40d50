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
from ..core.progress import Progress
from ..core.storage.names import as_path
from .arguments import as_flags, make_parser, reader_options

__all__ = ["main"]

_DAMAGED, _FAILED = 1, 2
_EXPECTED = (OSError, ValueError, TypeError, IndexError, EOFError, ImportError, MemoryError)
"""The errors whose text says all."""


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
        _discard_output()
        return 128 + 13
    except Exception as error:  # a traceback would exit with 1, which here means "damaged"
        expected = isinstance(error, _EXPECTED)
        _say("error", error if expected else f"{type(error).__name__}: {error}")
        try:
            sys.stdout.flush()
        except OSError:
            _discard_output()
        return _FAILED


def _discard_output() -> None:
    """Keep Python from failing once more on what it could not print."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextlib.contextmanager
def _termination_as_exit() -> Iterator[None]:
    """Let a batch system or a closed terminal clear away a half-written file, as Ctrl-C does."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    # Under nohup the signal is ignored, and stays so.
    before = {n: signal.getsignal(n) for n in numbers if signal.getsignal(n) != signal.SIG_IGN}

    def leave(number: int, _: Any) -> None:
        for other in before:
            signal.signal(other, signal.SIG_IGN)  # a second signal must not stop the clearing
        sys.exit(128 + number)

    for number in before:
        signal.signal(number, leave)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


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
    report = vlbio.check(_series(arguments), arguments.format, **reader_options(arguments))
    _print(json.dumps(report.to_dict(), indent=2) if arguments.json else repr(report))
    return 0 if report.ok else _DAMAGED


def _plot(arguments: argparse.Namespace) -> int:
    with vlbio.open(
        _series(arguments), "rs", arguments.format, **reader_options(arguments)
    ) as reader:
        arguments.output = as_path(arguments.output)
        if reader._stream.source.reads(arguments.output):
            raise ValueError(f"{arguments.output} is the input, which is never overwritten")
        with Progress("plotting") as progress:
            figure = reader.plot(nfft=arguments.nfft, ntime=arguments.ntime, progress=progress)
        figure.savefig(arguments.output)
    _print(f"wrote {printable(arguments.output)}")
    return 0


def _convert(arguments: argparse.Namespace) -> int:
    own = {
        key: getattr(arguments, key)
        for key in ("start", "stop", "duration", "merge_threads", "skip_gaps", "lossy", "overwrite")
    }
    with Progress("converting") as progress:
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
