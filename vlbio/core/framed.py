"""Formats whose every frame has a small header that says where it belongs."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from . import survey as limits
from .clock import COUNTED_SECOND, Clock, settle_frame_rate
from .errors import FormatError, Note, plural
from .fields import Columns
from .kinds import DISCOVERY_NBYTES, Kind
from .layout import Layout, Stream
from .locate import FrameLocator
from .parser import Audit, Catalogue, Parser
from .scan import Identity, Scanner
from .segments import Segment
from .source import Cursor, Source
from .survey import Effort, Survey
from .table import Frames, Runs, changes, running_max
from .times import from_posix
from .view import Pattern, View

_MAX_STARTS = 256
_MAX_NSAMPLE = 1 << 62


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
        """Return a time as seconds elapsed since 1970; by default ticks count as POSIX time does."""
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
        """Yield offsets at which frames may start, among ``nbytes`` from ``begin``, with their kinds."""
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
        scanner, size, wide = self.scanner_class(self, source), source.size, reach > DISCOVERY_NBYTES
        places = (0, 0.25, 0.75) if wide else (0, 0.5, 0.9) if size > DISCOVERY_NBYTES else (0,)
        window = 2 << 20 if wide else DISCOVERY_NBYTES // (1 if len(places) == 1 else 4)
        scores = []
        for begin in (int(place * size) for place in places):
            frames = scanner.scan(begin, begin + window, min(reach, window) if begin and wide else reach)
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
        return float(np.mean(scores)) if scores else 0.0

    def catalogue(self, source: Source, effort: Effort) -> Catalogue:
        """Find the segments."""
        survey = limits.survey(self.scanner_class(self, source), effort)
        if not survey.segments:
            found = (
                f"it begins with {source.read(0, 16).hex(' ')}" if source.size else "it is empty"
            )
            raise FormatError(
                f"expected {self.name} frames but found no whole one; {found}", source.name, 0
            )
        return _FramedCatalogue(self, survey)

    def frame_finder(self, source: Source) -> Callable[[int], tuple[int, bool, dict[str, Any]]]:
        """Return a function that finds the next frame from a position."""
        return _FrameFinder(self.scanner_class(self, source))


class _FrameFinder:
    """Steps over junk between frames."""

    def __init__(self, scanner: Scanner) -> None:
        self._scanner, self._frames, self._scanned = scanner, Frames.join([]), (0, 0)

    def __call__(self, position: int) -> tuple[int, bool, dict[str, Any]]:
        scanner, begin, nbytes = self._scanner, position, DISCOVERY_NBYTES
        offset, kind = scanner.source.size, None
        while begin < scanner.source.size:
            if not self._scanned[0] <= begin < self._scanned[1]:
                self._scanned = begin, begin + max(nbytes, scanner.stride)
                self._frames = scanner.scan(*self._scanned, nbytes)
            row = int(self._frames.begin.searchsorted(begin))
            if row < len(self._frames):
                offset, kind = int(self._frames.begin[row]), scanner.kinds[self._frames.kind[row]]
                break
            begin, nbytes = self._scanned[1], limits.PAGE
        if offset > position and scanner.evenly_spaced and self._leads_to(position, offset):
            offset, kind = position, None
        return (
            offset,
            offset - position > (kind.prefix if kind else 0),
            scanner.parser.header_options(kind),
        )

    def _leads_to(self, position: int, offset: int) -> bool:
        """Whether frames, each perhaps the only one of its kind, run from one place to the other."""
        scanner, start = self._scanner, position
        with contextlib.suppress(FormatError, EOFError):
            for _ in range(_MAX_STARTS):
                position += scanner.parser.read_header(scanner.source, position, None).frame_nbytes
                if position >= offset:
                    # A header with too little after it can still be read as a header.
                    return position == offset or (
                        offset == scanner.source.size and (start == 0 or bool(scanner.kinds))
                    )
            return True
        return False


class _FramedCatalogue(Catalogue):
    def __init__(self, parser: FramedParser, survey: Survey) -> None:
        self._parser, self._survey, self._source = parser, survey, survey.scanner.source
        self.extents = [(s._begin, min(s._end, self._source.size)) for s in survey.segments]
        self.notes = []
        strays = survey.unclaimed[survey.unclaimed.flag == 0]
        if len(strays):
            name, offset = self._source.place(int(strays.begin.min()))
            text = (
                f"set aside {plural(int(strays.count.sum()), 'frame')} with a time, ID or set-up that "
                f"does not fit the rest, the first at byte {offset}"
            )
            self.notes.append(
                Note(text + ("" if name == self._source.name else f" of {name}"), damage=True)
            )

    def stream(self, segment: int) -> Stream:
        parser, found = self._parser, self._survey.segments[segment]
        try:
            layout = parser.describe(found)
            clock, start = self._clock(found, layout)
        except FormatError as error:
            raise error._at(*self._source.place(found._head)) from None
        locator = parser.locator_class(self._survey, found, clock, layout)
        nsample = locator.slots.first_sample(locator.nslot - 1) + layout.coding.nsample
        if not 0 < nsample < _MAX_NSAMPLE:
            raise FormatError(f"the headers' times imply {nsample} samples", self._source.name)
        if lanes := [lane for lane in found.lanes.tolist() if lane in found._errors]:
            errors = sorted({found._errors[lane] // parser.ticks_per_second for lane in lanes})
            text = (
                f"the clock of {plural(len(lanes), 'lane')} ({parser.axes[0]} IDs {str(lanes[:8])[1:-1]}) "
                f"is off by a constant {', '.join(map(str, errors))} s; aligned with the others"
            )
            layout.notes.append(Note(text, damage=True))
        return Stream(self._source, layout, locator, start, nsample)

    def _clock(self, segment: Segment, layout: Layout) -> tuple[Clock, Fraction]:
        if not self._parser.counted:
            return Clock(segment.first, segment.step), self._parser.instant(segment.first)
        per_second = (
            layout.burst[0] if layout.burst else int(layout.sample_rate / layout.coding.nsample)
        )
        second, number = divmod(segment.first, COUNTED_SECOND)
        if number >= per_second:
            raise FormatError(
                f"frame number {number} occurs, but at this sample_rate a second has {per_second} frames"
            )
        segment.last -= max(segment.last % COUNTED_SECOND - (per_second - 1), 0)
        start = second + number * layout.coding.nsample / layout.sample_rate
        return Clock(segment.first, 1, per_second), start

    def audit(self, segment: int, stream: Stream) -> Audit:
        found, locator = self._survey.segments[segment], stream.locator
        if not isinstance(locator, FrameLocator):
            raise TypeError("the stream is not from this catalogue")
        runs, nlane, nslot = found._runs, len(found.lanes), locator.nslot
        lane = found.lanes.searchsorted(runs.lane)
        first = np.clip(locator._clock.slots(runs.first)[0], 0, nslot)
        stop = np.clip(locator._clock.slots(runs.last)[0] + 1, first, nslot)
        good = ~locator._is_flagged(runs.flag)
        absent, unusable = (
            _holes(lane[k], first[k], stop[k], nlane, nslot) for k in (stop >= 0, good)
        )
        lost, bad = (
            np.bincount(h[:, 0], h[:, 2] - h[:, 1], nlane).astype(int) for h in (absent, unusable)
        )
        copies = np.bincount(lane, stop - first + runs.count - runs.length, nlane).astype(int)
        counts = {
            "expected": np.full(nlane, nslot),
            "present": nslot - lost,
            "flagged": bad - lost,
            "repeated": copies - (nslot - lost),
            "late": np.bincount(lane, runs.late, nlane).astype(int),
        }
        not_flagged = np.vstack([absent, np.column_stack([lane, first, stop])[good]])
        flagged = _holes(*not_flagged.T, nlane=nlane, nslot=nslot)
        gaps = np.column_stack(
            [np.vstack([absent, flagged]), np.repeat([0, 1], [len(absent), len(flagged)])]
        )
        gaps[:, 1] = locator.slots.first_sample(gaps[:, 1])
        gaps[:, 2] = locator.slots.first_sample(gaps[:, 2] - 1) + stream.layout.coding.nsample
        return Audit(counts, gaps)

    def junk(self) -> list[tuple[int, int, str]]:
        begins, ends = self._survey.junk or (np.zeros(0), np.zeros(0))
        ranges = [
            (b, e, "no whole frame") for b, e in zip(begins.tolist(), ends.tolist(), strict=True)
        ]
        if (
            ranges
            and ranges[0][0] == 0
            and _is_text(self._source.read(0, min(ranges[0][1], 1 << 16)))
        ):
            del ranges[0]
        strays: Runs = self._survey.unclaimed
        wild = zip(strays.begin.tolist(), strays.end.tolist(), strict=True)
        return sorted(ranges + [(begin, end, "header does not fit") for begin, end in wild])


def _is_text(raw: bytes) -> bool:
    text = raw.rstrip(b"\0").decode("utf-8", "replace")
    return (
        len(text) > 16
        and "\ufffd" not in text
        and "".join(text.lstrip("\ufeff").split()).isprintable()
        and len(set(text)) > 4
    )


def _holes(
    lane: np.ndarray, first: np.ndarray, stop: np.ndarray, nlane: int, nslot: int
) -> np.ndarray:
    """Rows of lane, first slot and stop slot for all that some ranges leave uncovered."""
    every, ends = np.arange(nlane), np.full(nlane, nslot)
    lane, first, stop = np.append(lane, every), np.append(first, ends), np.append(stop, ends)
    order = np.lexsort([first, lane])
    lane, first, stop = lane[order], first[order], stop[order]
    fresh = changes([lane], len(lane))
    reached = np.where(fresh, 0, np.roll(running_max(stop, fresh), 1))
    return np.column_stack([lane, reached, first])[first > reached]
