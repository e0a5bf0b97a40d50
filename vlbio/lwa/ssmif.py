"""The text file of an LWA station, which tells what is plugged into each digitiser input.

A line such as ``SNAP_ANT[2][3] 345`` says that input 3 of board 2 has antenna 345, which is the
north-south dipole of stand 173.  Other programs take an input without such a line for the antenna
of its own number.  At LWA1 that is nearly always wrong, so a file that lost some lines would give
wrong stands.  Here every input must have its line, and every line that is used must be whole.
"""

import codecs
import os
import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from ..core import Note

_MOST_NBYTES = 16_000_000  # real ones have under 1 MB
_MOST_INPUTS = 1 << 16  # the headers have 16 bits for them
_BOARDS = ("DP1", "ROACH", "SNAP")
_POSITIONS = ("STD_LX", "STD_LY", "STD_LZ")
_GOOD = 3

_NINDEX = {
    **dict.fromkeys(("FORMAT_VERSION", "N_STD"), 0),
    **dict.fromkeys((*_POSITIONS, "ANT_STD", "ANT_ORIE", "ANT_STAT"), 1),
    **{f"N_{board}": 0 for board in _BOARDS},
    **{f"N_{board}CH": 0 for board in _BOARDS},
    **{f"{board}_ANT": 2 for board in _BOARDS},
}
"""The keys that are used, and how many indices each has."""
_USED_KEY = re.compile(rf"(?<![A-Z_])(?:{'|'.join(_NINDEX)})(?![A-Z0-9_])")
_ENTRY = re.compile(r"([A-Z0-9_]++)((?:\s*+\[\s*+[0-9]{1,9}\s*+\])*+)\s++(\S+)")


@dataclass(eq=False)
class Station:
    """For each input, counted from 0 here; the stand is 0 where nothing is connected."""

    stand: np.ndarray
    pol: np.ndarray
    """0 for north-south (X), 1 for east-west (Y)."""
    status: np.ndarray
    position: np.ndarray
    """Metres east, north and up, by (input, 3)."""
    notes: list[Note] = field(default_factory=list)

    @classmethod
    def read(cls, path: Any) -> Self:
        """Return the station that a file describes."""
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"ssmif= takes the path of a station file; got {type(path).__name__}")
        with open(os.path.expanduser(path), "rb") as file:
            raw = file.read(_MOST_NBYTES + 1)
        try:
            return cls._of(_Entries(_text_of(raw)))
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    @classmethod
    def _of(cls, entries: "_Entries") -> Self:
        dipoles = _dipoles(entries, _wiring(entries))
        positions = [
            [entries.number(key, one.stand, default=0.0, kind=float) for key in _POSITIONS]
            for one in dipoles
        ]
        stands = [one.stand for one in dipoles]
        return cls(
            stand=np.array(stands),
            pol=np.array([one.pol for one in dipoles]),
            status=np.array([one.status for one in dipoles]),
            position=np.array(positions),
            notes=_lost_positions(entries, set(stands) - {0}),
        )

    def inputs(self, pair: np.ndarray, parity: np.ndarray) -> np.ndarray:
        """Return the inputs of digitiser pairs, which count from 1."""
        if 2 * pair.max() > len(self.stand):
            raise ValueError(
                f"the recording has input {2 * pair.max()}, but the station file only "
                f"{len(self.stand)}; ssmif= must be that of the station on the day"
            )
        return np.asarray(2 * (pair - 1) + parity)


class _Input(NamedTuple):
    """The antenna on an input of the digitiser, and the line that says so."""

    antenna: int
    line: int


class _Dipole(NamedTuple):
    stand: int
    pol: int
    status: int


def _board(entries: "_Entries") -> str:
    """The kind of the digitiser's boards."""
    boards = [board for board in _BOARDS if entries.number(f"N_{board}", default=0)]
    if not boards:
        raise ValueError(
            "expected the text form of an SSMIF, with N_DP1, N_ROACH or N_SNAP in it; found none "
            f"up to its end at line {entries.nline}, so it is cut short, or in the binary form, "
            "which is not read"
        )
    if len(boards) > 1:
        one, other = (f"line {entries.line(f'N_{board}')} has N_{board}" for board in boards[:2])
        raise ValueError(f"{one} and {other}, but a station has one kind of board")
    return boards[0]


def _wiring(entries: "_Entries") -> list[_Input]:
    """What is on each input of the digitiser, board after board."""
    board = _board(entries)
    nboard = entries.number(f"N_{board}")
    width = entries.number(f"N_{board}CH")
    size = f"{nboard} x {width} inputs of line {entries.line(f'N_{board}')}"
    if min(nboard, width) < 1 or nboard * width > _MOST_INPUTS:
        raise ValueError(f"expected 1 to {_MOST_INPUTS} inputs; found the {size}")

    key = f"{board}_ANT"
    for place in entries.indices_of(key):
        if not (1 <= place[0] <= nboard and 1 <= place[1] <= width):
            line = entries.line(key, *place)
            raise ValueError(f"line {line}: {_spelled(key, place)} is not among the {size}")

    inputs = []
    line = entries.line(f"N_{board}")
    for place in ((b + 1, c + 1) for b in range(nboard) for c in range(width)):
        if not entries.has(key, *place):
            raise ValueError(
                f"expected {_spelled(key, place)} after line {line}, but the file lacks it, and "
                f"ends at line {entries.nline}; it may be cut short or pasted in part.  Each input "
                "needs such a line, with 0 if nothing is connected"
            )
        line = entries.line(key, *place)
        inputs.append(_Input(entries.number(key, *place), line))
    return inputs


def _dipoles(entries: "_Entries", inputs: list[_Input]) -> list[_Dipole]:
    """The dipole on each input, which no other input may have."""
    nstand = entries.number("N_STD")
    dipoles = []
    lines: dict[tuple[int, int], int] = {}  # where each stand and polarization was first seen
    for antenna, line in inputs:
        if antenna <= 0:
            dipoles.append(_Dipole(0, 0, 0))
            continue
        stand = entries.number("ANT_STD", antenna, default=(antenna + 1) // 2)
        pol = entries.number("ANT_ORIE", antenna, default=(antenna - 1) % 2)
        if not (0 < stand <= nstand and pol in (0, 1)):
            raise ValueError(
                f"line {line}: antenna {antenna} has stand {stand} and orientation {pol}; "
                f"expected a stand up to N_STD, {nstand}, and 0 or 1"
            )
        if (stand, pol) in lines:
            raise ValueError(
                f"the inputs of line {lines[stand, pol]} and line {line} have the same dipole of "
                f"stand {stand}"
            )
        lines[stand, pol] = line
        dipoles.append(_Dipole(stand, pol, entries.number("ANT_STAT", antenna, default=_GOOD)))
    return dipoles


def _lost_positions(entries: "_Entries", stands: set[int]) -> list[Note]:
    """A note if the file has most of the stands' coordinates, but not all; 0 may be left out."""
    wanted = [(key, stand) for key in _POSITIONS for stand in sorted(stands)]
    absent = [(key, stand) for key, stand in wanted if not entries.has(key, stand)]
    if not absent or 2 * len(absent) > len(wanted):
        return []
    key, stand = absent[0]
    text = (
        f"the station file lacks {len(absent)} of the stands' coordinates, such as {key}[{stand}], "
        "so they are taken as 0; lines may have been lost"
    )
    return [Note(text)]


def _text_of(raw: bytes) -> str:
    """The text of a file, as any editor may have saved it."""
    if len(raw) > _MOST_NBYTES:
        raise ValueError(f"it is larger than the limit of {_MOST_NBYTES // 10**6} MB for an SSMIF")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", "replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.removeprefix(codecs.BOM_UTF8).decode("latin-1")


def _spelled(key: str, indices: tuple[int, ...]) -> str:
    """A key as the file has it, such as ``SNAP_ANT[2][3]``."""
    return key + "".join(f"[{index}]" for index in indices)


class _Value(NamedTuple):
    text: str
    line: int


class _Entries:
    """The values of the keys that are used, by key and indices."""

    def __init__(self, text: str) -> None:
        self._values: dict[tuple[str, tuple[int, ...]], _Value] = {}
        self._is_joined = False  # whether a second station file has begun
        lines = re.split(r"\r\n|\r|\n", text.rstrip())
        self.nline = len(lines)
        for number, line in enumerate(lines, 1):
            entry = line.partition("#")[0].strip()
            if _USED_KEY.search(entry.upper()):
                self._add(entry, number)

    def _add(self, entry: str, line: int) -> None:
        """Take in a line that has one of the keys that are used."""
        found = _ENTRY.fullmatch(entry.upper())
        indices = tuple(map(int, re.findall("[0-9]+", found[2]))) if found else ()
        if found is None or _NINDEX.get(found[1]) != len(indices):
            raise ValueError(
                f"line {line}: expected one key and one value, as in 'N_STD 256' or "
                f"'SNAP_ANT[2][3] 345'; found {entry[:60]!r}"
            )
        key = found[1]
        value = _Value(entry.split()[-1], line)

        # In one file the last of a repeated key counts, but two files must not be blended.
        earlier = self._values.get((key, indices))
        if earlier and key == "FORMAT_VERSION":
            self._is_joined = True
        if earlier and self._is_joined and earlier.text != value.text:
            raise ValueError(
                f"line {line}: {_spelled(key, indices)} differs from line {earlier.line}, and "
                "FORMAT_VERSION comes twice, so two station files seem to be joined"
            )
        self._values[key, indices] = value

    def has(self, key: str, *indices: int) -> bool:
        return (key, indices) in self._values

    def line(self, key: str, *indices: int) -> int:
        return self._values[key, indices].line

    def indices_of(self, key: str) -> list[tuple[int, ...]]:
        return [indices for one, indices in self._values if one == key]

    def number(self, key: str, *indices: int, default: Any = None, kind: type = int) -> Any:
        """Return a value; a key without a default must be there."""
        if not self.has(key, *indices):
            if default is None:
                raise ValueError(f"expected {key}; found none in line 1 to line {self.nline}")
            return default
        text, line = self._values[key, indices]
        try:
            value = kind(text.replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            value = np.nan
        if not abs(value) < 1 << 31:
            raise ValueError(f"line {line}: expected a number for {key}; found {text[:40]!r}")
        return value
