"""From bytes to a table of the whole frames in them.

A scan reads a range of bytes, finds where frames begin (`boundaries`), has the parser say what all
their headers hold in one go, and flags those with lost data (`fill`, `seams`).  No object is made
for a frame, so a scan runs at about the speed of the disk.  Where bytes are left over, it can look
for a new kind of frame in those (`discovery`).
"""

from typing import Any

import numpy as np

from .. import limits
from ..frames.fields import Columns
from ..model.hooks import FramedHooks
from ..model.kinds import Identity, Kind
from ..model.tables import Flag, Frames
from ..storage.source import Scratch, Source
from ..storage.window import LARGE_FRAME, Window
from . import boundaries, seams
from .discovery import discover_kinds
from .fill import FILL_NBYTES, flag_filled

_SEARCHED_HOLES = 3  # the largest stretches without frames, in which other kinds are looked for


class Scanner:
    """Finds frames.  Once the kinds are known, what it finds depends on the bytes alone.

    Parameters
    ----------
    parser : `FramedParser`
    source : `Source`
    """

    evenly_spaced = True
    """Whether the frames of a clean file lie at regular offsets."""

    def __init__(self, parser: FramedHooks, source: Source) -> None:
        self.parser = parser
        self.source = source
        self.kinds: list[Kind] = []
        self._scratch = Scratch()

    @property
    def stride(self) -> int:
        """The size of the largest frames."""
        return max((kind.stride for kind in self.kinds), default=0)

    @property
    def _page_nbytes(self) -> int:
        """How much is scanned at a time; each scan also reads a frame on either side."""
        return max(limits.PAGE_NBYTES, 2 * limits.SIGHTINGS * self.stride)

    @property
    def _probe_nbytes(self) -> int:
        """How much is scanned to learn the time at some place."""
        return max(limits.PROBE_NBYTES, limits.PROBE_NFRAME * self.stride)

    def header_at(self, offset: int, kind: Kind) -> Any:
        """Read the header of a frame.

        Parameters
        ----------
        offset : int
            Where the frame begins.
        kind : `Kind`

        Returns
        -------
        header
        """
        return self.parser.read_header(self.source, offset, kind)

    def scan(self, begin: int, end: int, discover: int = 0) -> Frames:
        """Find the whole frames that start in a range of bytes.

        Parameters
        ----------
        begin, end : int
        discover : int
            Where no known kind explains the bytes, so many are searched for others.

        Returns
        -------
        `Frames`
        """
        begin = max(begin, 0)
        end = min(end, self.source.size)
        # Of large frames only the headers are read, which needs no buffer.
        scratch = self._scratch if self.stride < LARGE_FRAME else None
        frames, window = self._scan_from(self.source, scratch, begin, end)
        if discover:
            for start in self._holes(frames, begin, end):
                if self._discover(window, start, discover):
                    return self.scan(begin, end, discover)
        return frames

    def _holes(self, frames: Frames, begin: int, end: int) -> list[int]:
        """Where the largest stretches of a range begin that no frame explains."""
        first = begin
        if begin > 0:  # the range can begin within a frame
            first += self.stride
        hole_begins = np.append(first, frames.end)
        sizes = np.append(frames.begin, end) - hole_begins
        largest = np.argsort(-sizes, kind="stable")[:_SEARCHED_HOLES]
        largest = largest[sizes[largest] > self.parser.header_class.size]
        if len(largest) and not len(frames):
            return [begin]
        return list(hole_begins[largest].tolist())

    def _discover(self, window: Window, begin: int, nbytes: int) -> bool:
        """Look for new kinds in some bytes, and return whether there are any."""
        lacks_bytes = window.end < min(begin + nbytes, self.source.size)
        if lacks_bytes and nbytes <= limits.DISCOVERY_NBYTES:  # one read is quicker than many
            window = Window(self.source, begin, begin + nbytes + limits.PROBE_NBYTES, Scratch())

        def identify(offsets: np.ndarray, kind: Kind) -> Identity:
            return self._identify(window, offsets, kind)

        new = discover_kinds(self.parser, identify, self.kinds, window, begin, nbytes)
        self.kinds += new
        return bool(new)

    def _scan_from(
        self, source: Source, scratch: Scratch | None, begin: int, end: int
    ) -> tuple[Frames, Window]:
        """The frames in a range, and the window that holds their bytes in ``scratch``.

        ``source`` must give the same bytes as the scanner's own.
        """
        # One frame before shows which matches lie inside it; one after, which frames are cut.
        low = max(begin - self.stride, 0)
        high = end + self.stride + 1  # one past the last byte at which that can begin
        pattern_nbytes = max((len(kind.pattern.mask) for kind in self.kinds), default=0)
        window = Window(source, low, high + pattern_nbytes + limits.ZEROS_NBYTES, scratch)
        if not self.kinds:
            return Frames.join([]), window

        found = boundaries.in_step(self.kinds, window, low, high)
        if found is None:
            found = boundaries.anywhere(self.parser, self.kinds, window, low, high)

        tables = []
        is_in_range = (found.offset >= begin) & (found.offset < end)
        for number, kind in enumerate(self.kinds):
            is_whole = found.offset + kind.nbytes <= self.source.size
            rows = is_in_range & is_whole & (found.kind == number)
            if rows.any():
                table = self._table(window, number, found.offset[rows], found.is_followed[rows])
                tables.append(table)
        frames = Frames.join(tables)
        if len(tables) > 1:
            frames = frames[np.argsort(frames.begin)]

        if self.source.seams and len(frames):
            is_bad = seams.made_of_two(frames, self.kinds, self.source, self.parser, self._identify)
            frames = frames[~is_bad]
        return frames, window

    def _table(
        self, window: Window, number: int, offsets: np.ndarray, is_followed: np.ndarray
    ) -> Frames:
        """The table for frames of the kind with some number, without impossible headers."""
        kind = self.kinds[number]
        identity, flag = self._inspect_at(window, offsets, kind)
        if not is_followed.all():
            rows = np.flatnonzero(~is_followed)
            flag[rows[self._ends_in_zeros(window, offsets[rows], kind)]] = Flag.SPOILED
        frames = as_frames(identity, offsets, number, kind.stride, flag)
        if identity.sane is True:
            return frames
        return frames[identity.sane]

    def _ends_in_zeros(self, window: Window, offsets: np.ndarray, kind: Kind) -> np.ndarray:
        """Which frames have zeros on both sides of their end, as where a disk has lost a block."""
        width = limits.ZEROS_NBYTES
        found = offsets + kind.nbytes + width <= self.source.size
        around_end = window.rows(offsets[found] + max(kind.nbytes - width, 0), 2 * width)
        found[found] = ~around_end.any(axis=1)
        return found

    def _fill_points(self, kind: Kind) -> np.ndarray:
        """Where in a frame, besides just after the header, to look for the fill pattern."""
        spacing = self.parser.fill_spacing or kind.nbytes
        from_the_end = np.arange(kind.nbytes - FILL_NBYTES, kind.header_nbytes - 1, -spacing)
        return from_the_end[::-1]

    def _identify(self, window: Window, offsets: np.ndarray, kind: Kind) -> Identity:
        """What the headers at some offsets say."""
        identity, _ = self._inspect_at(window, offsets, kind)
        return identity

    def _inspect_at(
        self, window: Window, offsets: np.ndarray, kind: Kind
    ) -> tuple[Identity, np.ndarray]:
        """What the headers at some offsets say, and the flags of their frames."""
        heads = window.rows(offsets, kind.header_nbytes + FILL_NBYTES)
        points = offsets[:, np.newaxis] + self._fill_points(kind)
        tails = window.rows(points.ravel(), FILL_NBYTES)
        return self._inspect(heads, tails, kind)

    def _inspect(
        self, heads: np.ndarray, tails: np.ndarray, kind: Kind
    ) -> tuple[Identity, np.ndarray]:
        """What some headers say, and the flags of their frames.

        ``heads`` has each header with 8 bytes more, and ``tails`` 8 bytes from each of the
        frames' `_fill_points`.
        """
        identity = self.parser.identify(Columns(self.parser.header_class.fields, heads), kind)
        flag = np.zeros(len(heads), np.int64)
        flag += identity.marked  # true is `Flag.MARKED`
        flag_filled(flag, heads[:, kind.header_nbytes :], tails)
        return identity, flag

    def _time_at(self, offset: int, kind: Kind) -> np.ndarray:
        """The time in a header, even if its frame is cut off; an empty array if there is none."""
        no_time = np.zeros(0, np.int64)
        if offset + kind.header_nbytes > self.source.size:
            return no_time
        window = Window(self.source, 0, 0, None)
        offsets = np.array([offset])
        if not kind.pattern.matches(window.rows(offsets, kind.pattern.nbytes)):
            return no_time
        identity = self._identify(window, offsets, kind)
        if not np.all(identity.sane):
            return no_time
        return np.asarray(identity.time)

    def _payloads_differ(self, offset: int, other: int, kind: Kind) -> bool:
        """Whether two frames have different samples."""
        # The last few bytes are left out, as in a text format those are the end of the line.
        nbytes = min(kind.nbytes - kind.header_nbytes - FILL_NBYTES, limits.PROBE_NBYTES)
        samples = self.source.read(offset + kind.header_nbytes, nbytes)
        other_samples = self.source.read(other + kind.header_nbytes, nbytes)
        return samples != other_samples


def as_frames(
    identity: Identity, offsets: np.ndarray, kind: int, stride: int, flag: np.ndarray
) -> Frames:
    """Return what some headers say as a table, the impossible ones included."""

    def column(values: Any) -> np.ndarray:
        if isinstance(values, np.ndarray):
            return values
        return np.full(len(offsets), values)

    return Frames(
        begin=offsets,
        end=offsets + stride,
        kind=column(kind),
        time=column(identity.time),
        lane=column(identity.lane),
        step=column(identity.step),
        setup=column(identity.setup),
        state=column(identity.state),
        flag=flag,
    )
