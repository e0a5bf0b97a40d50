"""Errors and warnings."""

import sys
import warnings
from importlib import import_module
from types import FrameType, ModuleType
from typing import Any, NamedTuple

from astropy.utils.exceptions import AstropyUserWarning


class FormatError(ValueError):
    """The bytes of a file are not what its format allows.

    Parameters
    ----------
    reason : str
        What was expected, what was found, and the option that would help.
    name : str, optional
        The file.
    offset : int, optional
        The byte at which it was found.
    """

    __module__ = "vlbio"

    def __init__(self, reason: str, name: str | None = None, offset: int | None = None) -> None:
        super().__init__(reason)
        self.reason, self.name, self.offset = reason, name, offset

    def __str__(self) -> str:
        place = [self.name, None if self.offset is None else f"byte {self.offset}"]
        prefix = ", ".join(part for part in place if part)
        return printable(f"{prefix}: {self.reason}" if prefix else self.reason)

    def _at(self, name: str | None, offset: int | None = None) -> "FormatError":
        """Add the place, where the code that raised did not know it."""
        self.name = self.name or name
        self.offset = offset if self.offset is None else self.offset
        return self


class MissingOptionError(FormatError, TypeError):
    """The file does not say something that the caller must therefore give.

    Parameters
    ----------
    missing : dict
        For each keyword, why it is needed.
    """

    def __init__(self, missing: dict[str, str]) -> None:
        # One that is only an alternative is named in the reason for the other.
        needed = [
            key for key in missing if not any(f"(or give {key}=)" in w for w in missing.values())
        ]
        super().__init__("; ".join(f"give {key}=: {missing[key]}" for key in needed))
        self.missing = missing
        self.args = (missing,)


class DataWarning(AstropyUserWarning):
    """Data were repaired, filled in, clipped or assumed."""

    __module__ = "vlbio"


class Note(NamedTuple):
    """Something the user should hear on opening a file; ``verify=True`` refuses damage.

    Parameters
    ----------
    text : str
        It is shown after the name of the file.
    damage : bool
        Whether it tells of damage rather than of an assumption.
    fatal : bool
        Whether only ``verify=False`` reads on.
    """

    text: str
    damage: bool = False
    fatal: bool = False


def printable(text: Any) -> str:
    """Return text with its control characters spelled out, so that it cannot drive a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def warn(text: str) -> None:
    """Issue a `DataWarning` that points at the caller's line."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and (module := frame.f_globals.get("__name__", "")).startswith(
        ("vlbio", "contextlib")
    ):
        if ".tests." in module:
            break
        frame, level = frame.f_back, level + 1
    warnings.warn(printable(text), DataWarning, stacklevel=level)


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.partition('.')[0]}; install vlbio with its '{extra}' extra, "
            f"vlbio[{extra}]"
        ) from error


def plural(count: int, noun: str) -> str:
    """Return, for instance, ``"2 frames"``."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def listed(items: list[str]) -> str:
    """Return, for instance, ``"a, b and c"``."""
    if len(items) < 2:
        return "".join(items)
    return f"{', '.join(items[:-1])} and {items[-1]}"
