"""The text file of an LWA station, which tells what is plugged into each digitiser input."""

import os
import re
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

_MOST_NBYTES = 16 << 20  # real ones have under 1 MB
_MOST_INPUTS = 1 << 16  # the headers have 16 bits for them
_BOARDS = ("DP1", "ROACH", "SNAP")
_LINE = re.compile(r"\s*([A-Z][A-Z0-9_]*)((?:\s*\[\s*[0-9]{1,9}\s*\])*)\s+([^#\s]+)")
_GOOD = 3


@dataclass(eq=False)
class Station:
    """For each input, counted from 0 here; the stand is 0 where nothing is connected."""

    stand: np.ndarray
    pol: np.ndarray
    """0 for north-south (X), 1 for east-west (Y)."""
    status: np.ndarray
    position: np.ndarray
    """Metres east, north and up, by (input, 3)."""

    @classmethod
    def read(cls, path: Any) -> Self:
        """Return the station that a file describes."""
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"ssmif= takes the path of a station file; got {type(path).__name__}")
        with open(os.path.expanduser(path), "rb") as file:
            text = file.read(_MOST_NBYTES).decode("latin-1")
        try:
            return cls._of(_Entries(text))
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    @classmethod
    def _of(cls, entries: "_Entries") -> Self:
        board = next((board for board in _BOARDS if entries.number(f"N_{board}", default=0)), None)
        if board is None:
            raise ValueError(
                "expected the text form of an SSMIF, with N_DP1, N_ROACH or N_SNAP in it; the "
                "binary form is not read"
            )
        nboard, width, nstand = map(entries.number, (f"N_{board}", f"N_{board}CH", "N_STD"))
        if min(nboard, width) < 1 or nboard * width > _MOST_INPUTS:
            raise ValueError(f"expected 1 to {_MOST_INPUTS} inputs; found {nboard} x {width}")
        rows = []
        for at in range(nboard * width):
            antenna = entries.number(
                f"{board}_ANT", at // width + 1, at % width + 1, default=at + 1
            )
            stand = entries.number("ANT_STD", antenna, default=(antenna + 1) // 2)
            pol = entries.number("ANT_ORIE", antenna, default=(antenna - 1) % 2)
            if antenna > 0 and not (0 < stand <= nstand and pol in (0, 1)):
                raise ValueError(
                    f"input {at + 1} has stand {stand} and orientation {pol}; expected a stand "
                    f"up to N_STD, {nstand}, and 0 or 1"
                )
            position = [entries.number(f"STD_L{x}", stand, default=0.0, kind=float) for x in "XYZ"]
            status = entries.number("ANT_STAT", antenna, default=_GOOD)
            rows.append((stand * (antenna > 0), pol % 2, status, position))
        station = cls(*map(np.array, zip(*rows, strict=True)))
        dipoles, counts = np.unique(
            (2 * station.stand + station.pol)[station.stand > 0], return_counts=True
        )
        if (counts > 1).any():
            raise ValueError(
                f"two inputs have the same dipole of stand {dipoles[counts.argmax()] // 2}"
            )
        return station

    def inputs(self, pair: np.ndarray, parity: np.ndarray) -> np.ndarray:
        """Return the inputs of digitiser pairs, which count from 1."""
        if 2 * pair.max() > len(self.stand):
            raise ValueError(
                f"the recording has input {2 * pair.max()}, but the station file only "
                f"{len(self.stand)}; ssmif= must be that of the station on the day"
            )
        return np.asarray(2 * (pair - 1) + parity)


class _Entries:
    """The values by key and indices; of a repeated key the last counts."""

    def __init__(self, text: str) -> None:
        self._values = {
            (found[1], *map(int, re.findall("[0-9]+", found[2]))): (found[3], number)
            for number, line in enumerate(text.splitlines(), 1)
            if (found := _LINE.match(line.removeprefix("\xef\xbb\xbf")))
        }

    def number(self, key: str, *indices: int, default: Any = None, kind: type = int) -> Any:
        if (key, *indices) not in self._values:
            if default is None:
                raise ValueError(f"{key} is missing")
            return default
        text, line = self._values[key, *indices]
        try:
            if abs(value := kind(text)) < 1 << 31:
                return value
        except ValueError:
            pass
        raise ValueError(f"line {line}: expected a number for {key}; found {text[:40]!r}")
