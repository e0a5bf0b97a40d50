"""The ``vlbio`` command."""

import contextlib
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from .actions import ACTIONS, FAILED, refuse_misplaced_output
from .commands import make_parser
from .text import say

__all__ = ["main"]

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
            warnings.showwarning = lambda message, *_, **__: say("warning", message)
            refuse_misplaced_output(arguments)
            status = ACTIONS[arguments.command](arguments)
            sys.stdout.flush()
            return status
    except KeyboardInterrupt:
        say("error", "interrupted")
        return 128 + signal.SIGINT
    except BrokenPipeError:
        _discard_output()
        return 128 + 13
    except Exception as error:  # a traceback would exit with 1, which here means "damaged"
        expected = isinstance(error, _EXPECTED)
        say("error", error if expected else f"{type(error).__name__}: {error}")
        try:
            sys.stdout.flush()
        except OSError:
            _discard_output()
        return FAILED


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
