"""Formats whose every frame has a small header that says where it belongs."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from .clock import COUNTED_SECOND
from .errors import FormatError, Note
from .fields import Columns
from .finder import FrameFinder
from .framed_catalogue import FramedCatalogue
from .kinds import DISCOVERY_NBYTES, Kind
from .layout import Layout
from .locate import FrameLocator
from .parser import Catalogue, Parser
from .rates import settle_frame_rate
from .scan import Identity, Scanner
from .segments import Segment
from .source import Cursor, Source
from .survey import Effort, survey
from .times import from_posix
from .view import Pattern, View

_MAX_STARTS = 256


@dataclass(kw_only=True, eq=False)
class FramedParser(Parser):
    """The meaning of a format's frames.  The engine finds them and puts them in order.

    A subclass sets ``name``, ``axes``, ``frame_class``, ``sync`` and ``ticks_per_second``, and
    defines `kind`, `identify` and `describe`.  Its dataclass fields are its reading options.
    """

    sync: ClassVar[bytes]
    """The bytes by which a header is found."""
    sync_offset: ClassVar[int] = 0
    """Where they are in it."""
    ticks_per_second: ClassVar[int]
    """The unit of the times that `identify` returns."""
    counted: ClassVar[bool] = False
    """Whether a time is ``second << 24 | frame number``, with the frame rate still to be found."""
    frames_per_second: ClassVar[int | None] = None
    """That rate, if the format fixes it."""
    lanes_are_bands: ClassVar[bool] = False
    """Whether lanes are blocks of channels, so that some replacing others is a retune."""
    starts_stale: ClassVar[bool] = False
    """Whether files are known to begin with some frames that are much older than the rest."""
    fill_spacing: ClassVar[int | None] = None
    """Where a frame comes in several packets: at which spacing to look for the fill pattern."""
    scanner_class: ClassVar[type[Scanner]] = Scanner
    locator_class: ClassVar[type[FrameLocator]] = FrameLocator

    def kind(self, header: Any) -> Kind | None:
        """Return the `Kind` of the frame with this header, or `None` if it is not of the format."""
        raise NotImplementedError

    def identify(self, columns: Columns, kind: Kind) -> Identity:
        """Return the time and lane of many frames of one kind."""
        raise NotImplementedError

    def describe(self, segment: Segment) -> Layout:
        """Return the axes, rate and encoding of a segment."""
        raise NotImplementedError

    def instant(self, time: int) -> Fraction:
        """Return a time as seconds elapsed since 1970; by default ticks are POSIX time."""
        return from_posix(Fraction(time, self.ticks_per_second))

    def steps(self, header: Any, times: np.ndarray) -> Any:
        """Return the step at each of some distinct times, if `identify` gave 0; or 0 again."""
        return 0

    def lane_setups(self, states: np.ndarray) -> np.ndarray:
        """Return a number for each lane's state; those that differ, 0 apart, share no segment."""
        return np.zeros_like(states)

    def counted_rate(
        self, segment: Segment, nsample: int, stated: Fraction | None, notes: list[Note]
    ) -> Fraction:
        """Return the caller's sample rate, else that of the second ticks, else ``stated``."""
        if segment._ticks is None:
            raise TypeError("only for formats that count frames in each second")
        return settle_frame_rate(segment._ticks, nsample, self.given_rate, stated, notes)

    @property
    def foreign_marks(self) -> list[Pattern]:
        """What else, if found inside a frame, shows that the frame was cut short."""
        pad = bytes(self.sync_offset)
        return [Pattern(pad + self.sync, pad + b"\xff" * len(self.sync))]

    def propose(self, view: View, begin: int, nbytes: int) -> Iterator[tuple[int, Kind]]:
        """Yield where frames may start, among ``nbytes`` from ``begin``, with their kinds."""
        block, at = view.block(begin, begin + nbytes).tobytes(), self.sync_offset - 1
        for _ in range(_MAX_STARTS):
            if (at := block.find(self.sync, at + 1)) < 0:
                return
            yield from self._try(view, begin + at - self.sync_offset)

    def _try(self, view: View, start: int) -> Iterator[tuple[int, Kind]]:
        kind = None
        with contextlib.suppress(FormatError, EOFError):
            kind = self.kind(self.read_header(view, start, None))
        if kind is not None:
            yield start, kind

    def is_convincing(self, kind: Kind, offsets: np.ndarray, identity: Identity, size: int) -> bool:
        """Return whether the places where a kind's pattern was found show it to be real."""
        sane = int(np.broadcast_to(identity.sane, identity.time.shape).sum())
        apart = offsets[-1] - offsets[0] >= kind.nbytes
        return bool(sane and (apart or 2 * kind.nbytes > size))

    def follows(self, times: np.ndarray, step: int) -> bool:
        """Return whether a lane's second time comes right after its first."""
        if self.counted and times[1] >> 24 == (times[0] >> 24) + 1:
            return bool(times[1] % COUNTED_SECOND == 0)
        steps = np.diff(times)
        return bool(steps[0] == (step or steps[steps > 0].min(initial=np.iinfo(np.int64).max)))

    def header_options(self, kind: Kind | None) -> dict[str, Any]:
        """Return what a header of this kind cannot be read without."""
        return self._given(self.frame_class._header_options)

    def read_header(self, source: Source, offset: int, kind: Kind | None) -> Any:
        """Return the header at an offset."""
        return self.header_class.fromfile(Cursor(source, offset), **self.header_options(kind))

    def detect(self, source: Source, reach: int) -> float:
        """Return the part of a few windows, among them one at mid-file, that frames cover."""
        scanner, size, wide = (
            self.scanner_class(self, source),
            source.size,
            reach > DISCOVERY_NBYTES,
        )
        places = (0, 0.25, 0.75) if wide else (0, 0.5, 0.9) if size > DISCOVERY_NBYTES else (0,)
        window = 2 << 20 if wide else DISCOVERY_NBYTES // (1 if len(places) == 1 else 4)
        scores = []
        for begin in (int(place * size) for place in places):
            frames = scanner.scan(
                begin, begin + window, min(reach, window) if begin and wide else reach
            )
            if not scanner.kinds and reach < DISCOVERY_NBYTES:
                return 0
            if len(frames) < 2 and scanner.stride > window // 2:
                frames = scanner.scan(begin, begin + 2 * scanner.stride)
            if len(frames):
                prefixes = np.array([kind.prefix for kind in scanner.kinds])[frames.kind]
                covered = (frames.end - frames.begin - prefixes * scanner.evenly_spaced).sum()
                least = min(window, size - begin) - 2 * scanner.stride
                scores.append(min(covered / max(frames.end[-1] - frames.begin[0], least), 1))
            elif not scanner.kinds or size - begin >= 2 * scanner.stride:
                scores.append(1e-3 if scanner.kinds else 0)
        return self._score(float(np.mean(scores)), scanner.kinds) if scores else 0.0

    def _score(self, coverage: float, kinds: list[Kind]) -> float:
        return coverage

    def catalogue(self, source: Source, effort: Effort) -> Catalogue:
        """Find the segments."""
        found = survey(self.scanner_class(self, source), effort)
        if not found.segments:
            seen = f"it begins with {source.read(0, 16).hex(' ')}" if source.size else "it is empty"
            raise FormatError(
                f"expected {self.name} frames but found no whole one; {seen}", source.name, 0
            )
        return FramedCatalogue(self, found)

    def frame_finder(self, source: Source) -> Callable[[int], tuple[int, bool, dict[str, Any]]]:
        """Return a function that finds the next frame from a position."""
        return FrameFinder(self.scanner_class(self, source))
