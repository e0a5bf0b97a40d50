"""From the survey of a framed file to its streams, and to the counts for a report."""

from fractions import Fraction

import numpy as np

from ..errors import FormatError, Note, plural
from ..model.clock import COUNTED_SECOND, Clock
from ..model.hooks import FramedHooks
from ..model.layout import MAX_LANES, MAX_NSAMPLE, Layout, Stream
from ..model.segment import Segment
from ..model.tables import Runs, changes, running_max
from .locate import FrameLocator
from .parser import Audit, Index
from .survey import Survey


class FramedIndex(Index):
    """The segments that a survey found."""

    def __init__(
        self, parser: FramedHooks, survey: Survey, locator_class: type[FrameLocator]
    ) -> None:
        self._locator_class = locator_class
        self._parser, self._survey, self._source = parser, survey, survey.scanner.source
        self.extents = [(s._begin, min(s._end, self._source.size)) for s in survey.segments]
        self.notes = []
        begin, end = min(e[0] for e in self.extents), max(e[1] for e in self.extents)
        for low, high in (0, begin), (end, self._source.size):
            much = high - low > max(4 * survey.scanner.stride, self._source.size // 100)
            if (
                much
                and survey.scanner.evenly_spaced
                and not _is_text(self._source.read(low, min(high - low, 1 << 16)))
            ):
                text = (
                    f"skipped bytes {low} to {high}, which are no {parser.name} stream; if they "
                    "have another format, format= opens that"
                )
                self.notes.append(Note(text, damage=True))
        strays = survey.unclaimed[survey.unclaimed.flag == 0]
        if len(strays):
            name, offset = self._source.place(int(strays.begin.min()))
            text = (
                f"set aside {plural(int(strays.count.sum()), 'frame')} with a time, ID or set-up "
                "that "
                f"does not fit the rest, the first at byte {offset}"
            )
            self.notes.append(
                Note(text + ("" if name == self._source.name else f" of {name}"), damage=True)
            )

    def stream(self, segment: int) -> Stream:
        parser, found = self._parser, self._survey.segments[segment]
        try:
            if len(found.lanes) > MAX_LANES:
                raise FormatError(
                    f"the headers name {len(found.lanes)} lanes; the limit is {MAX_LANES}"
                )
            layout = parser.describe(found)
            clock, start = self._clock(found, layout)
        except FormatError as error:
            raise error._at(*self._source.place(found._head)) from None
        locator = self._locator_class(self._survey, found, clock, layout)
        nsample = locator.slots.first_sample(locator.nslot - 1) + layout.coding.nsample
        if not 0 < nsample < MAX_NSAMPLE:
            raise FormatError(f"the headers' times imply {nsample} samples", self._source.name)
        if lanes := [lane for lane in found.lanes.tolist() if lane in found._errors]:
            errors = sorted({found._errors[lane] // parser.ticks_per_second for lane in lanes})
            text = (
                f"the clock of {plural(len(lanes), 'lane')} ({parser.axes[0]} IDs "
                f"{str(lanes[:8])[1:-1]}) "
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
                f"frame number {number} occurs, but at this sample_rate a second has {per_second} "
                "frames"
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
        flagged = _holes(not_flagged[:, 0], not_flagged[:, 1], not_flagged[:, 2], nlane, nslot)
        gaps = np.column_stack(
            [np.vstack([absent, flagged]), np.repeat([0, 1], [len(absent), len(flagged)])]
        )
        gaps[:, 1] = locator.slots.first_sample(gaps[:, 1])
        gaps[:, 2] = locator.slots.first_sample(gaps[:, 2] - 1) + stream.layout.coding.nsample
        return Audit(counts, gaps)

    def junk(self) -> list[tuple[int, int, str]]:
        begins, ends = self._survey.junk or np.zeros((2, 0), np.int64)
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
