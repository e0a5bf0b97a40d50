"""What an index of a recording offers, whichever way its format is found in the file."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from .. import limits
from ..errors import Note, plural
from ..model.hooks import Hooks
from ..model.layout import Stream
from ..storage.source import Cursor, Source

FindFrame = Callable[[int], tuple[int, bool, dict[str, Any]]]


class Effort(StrEnum):
    """How much of a file is looked at."""

    QUICK = "quick"
    """As little as explains its bytes."""
    THOROUGH = "thorough"
    """All of it if that is cheap."""
    FULL = "full"
    """Every header."""
    AUDIT = "audit"
    """Every header, keeping count of the frames for a report."""


class Audit(NamedTuple):
    """The state of one segment."""

    counts: dict[str, np.ndarray]
    """For each lane, the frames expected, present, flagged, repeated and late."""
    gaps: np.ndarray
    """The earliest: rows of lane, first sample, stop sample, and 1 if the frames are flagged."""
    ngap: int


@dataclass
class Junk:
    """The ranges of bytes that belong to no segment: all are counted, and the first are listed.

    Parameters
    ----------
    rows : list of tuple
        The file, where a range begins and ends in that, and what is there.
    nbytes : int
        In all ranges.
    cut_nbytes : int
        Those of them that are just the part of a frame with which the recording begins or ends.
    """

    rows: list[tuple[str, int, int, str]] = field(default_factory=list)
    nbytes: int = 0
    cut_nbytes: int = 0
    _ends: set[int] = field(default_factory=set, init=False)

    def add(self, source: Source, begins: Any, ends: Any, what: str, is_cut: bool = False) -> None:
        """Add ranges.

        Parameters
        ----------
        source : `Source`
        begins, ends : int or array of int
            Positions in it.
        what : str
            What is there, for the report.
        is_cut : bool
            Whether it is just the part of a frame with which the recording begins or ends.
        """
        sizes = np.atleast_1d(ends - begins)
        begins = np.atleast_1d(begins)
        self.nbytes += int(sizes.sum())
        if is_cut:
            self.cut_nbytes += int(sizes.sum())
        room = limits.MAX_LISTED - len(self.rows)
        for begin, size in zip(begins[:room].tolist(), sizes[:room].tolist(), strict=True):
            name, offset = source.place(begin)
            self._ends.add(begin + size)
            self.rows.append((name, offset, offset + size, what))


class Index:
    """The segments of a recording."""

    notes: list[Note]
    extents: list[tuple[int, int]]
    """The bytes over which each segment lies."""
    junk: Junk
    """Complete only if every header was read."""

    def stream(self, segment: int) -> Stream:
        """Make a segment ready to be read."""
        raise NotImplementedError

    def audit(self, segment: int, stream: Stream) -> Audit:
        """Count a segment's frames; needs `Effort.AUDIT`."""
        raise NotImplementedError

    def differences(self, segment: int, other: int) -> str:
        """Say what sets a segment apart from another."""
        raise NotImplementedError


@dataclass(kw_only=True, eq=False)
class Parser(Hooks):
    """A format's hooks, with the ways into the engine."""

    def detect(self, source: Source, reach: int) -> float:
        """Tell how well a file's content fits the format.

        Parameters
        ----------
        source : `Source`
        reach : int
            The bytes in which to search for a header.

        Returns
        -------
        float
            From 0 to 1.
        """
        raise NotImplementedError

    def catalogue(self, source: Source, effort: Effort) -> Index:
        """Find the segments of a recording.

        Parameters
        ----------
        source : `Source`
        effort : {"quick", "thorough", "full", "audit"}

        Returns
        -------
        index
        """
        raise NotImplementedError

    def frame_finder(self, source: Source) -> FindFrame:
        """Prepare for reading frame by frame.

        Parameters
        ----------
        source : `Source`

        Returns
        -------
        callable
            Takes a position, and returns the next frame's offset, whether junk lies before that,
            and the options for its header.
        """
        return lambda position: (
            position,
            False,
            self.given_options(self.frame_class._header_options),
        )

    def first_header(self, source: Source) -> Any:
        """Read the first header in a file.

        Parameters
        ----------
        source : `Source`

        Returns
        -------
        header
        """
        offset, _, options = self.frame_finder(source)(0)
        return self.header_class.fromfile(Cursor(source, offset), **options)


def set_aside_note(count: int, noun: str, where: str) -> Note:
    """Return the warning for so many frames or blocks that the rules set aside."""
    text = f"set aside {plural(count, noun)} with a time, ID or set-up that does not fit the rest"
    return Note(f"{text}, the first {where}", damage=True)


def two_streams_note(evidence: str) -> Note:
    """Return the refusal of a recording in which conflicts are the rule, and no accident."""
    advice = "these are two streams that the headers do not tell apart, so open each on its own"
    return Note(f"{evidence}: {advice}", damage=True, fatal=True)


def describe_differences(header: Any, other: Any, keys: Any) -> list[str]:
    """Return, as in ``station_id 7, not 6``, those of some keys in which two headers differ."""
    return [
        f"{key} {str(header.get(key))[:40]}, not {str(other.get(key))[:40]}"
        for key in keys
        if not np.array_equal(header.get(key), other.get(key))
    ]
