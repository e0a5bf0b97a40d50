"""From the survey of a framed file to its streams, and to the counts for a report."""

from fractions import Fraction
from typing import Any

import numpy as np

from .. import limits
from ..errors import FormatError, Note
from ..model.clock import Clock, split_counted
from ..model.hooks import FramedHooks
from ..model.kinds import Kind
from ..model.layout import Layout, Stream
from ..model.segment import Segment
from ..probing.findings import Survey
from .base import Audit, Index, Junk, describe_differences, set_aside_note
from .clock_notes import constant_error_note, step_notes
from .locate import FrameLocator

_TEXT_NBYTES = 1 << 16  # of a preamble that are looked at
_LEAST_TEXT = 16  # characters; fewer can be printable by chance
_LEAST_VARIETY = 4  # different characters; fewer are a mere pattern
_COMPARED_LANES = 16  # whose headers are read to say how segments differ


class FramedIndex(Index):
    """The segments that a survey found."""

    def __init__(self, survey: Survey, junk: Junk, locator_class: type[FrameLocator]) -> None:
        self._survey = survey
        self._locator_class = locator_class
        self.junk = junk
        self._parser: FramedHooks = survey.scanner.parser
        self._source = survey.scanner.source
        self.extents = [(s.begin, min(s.end, self._source.size)) for s in survey.segments]
        self.notes = [*self._outer_junk_notes(), *self._rejection_notes(), *self._doubt_notes()]

    def _is_text(self, begin: int, end: int) -> bool:
        """Whether some bytes are a text that a recorder or a person has added, and so no junk."""
        raw = self._source.read(begin, min(end - begin, _TEXT_NBYTES))
        text = raw.rstrip(b"\0").decode("utf-8", "replace")
        is_utf8 = "\ufffd" not in text
        without_space = "".join(text.lstrip("\ufeff").split())  # and without a byte-order mark
        is_printable = is_utf8 and without_space.isprintable()
        return is_printable and len(text) > _LEAST_TEXT and len(set(text)) > _LEAST_VARIETY

    def _outer_junk_notes(self) -> list[Note]:
        """Account for the bytes before the first frame and after the last; warn of any junk."""
        survey = self._survey
        scanner = survey.scanner
        size = self._source.size
        first = min(segment.begin for segment in survey.segments)
        first = int(survey.rejected.begin.min(initial=first))
        end = max(segment.end for segment in survey.segments)
        end = int(survey.rejected.end.max(initial=end))
        prefix = max(kind.prefix for kind in scanner.kinds)

        ranges = []  # where each begins and ends, and whether it is just a part of a frame
        if first > prefix and not self._is_text(0, first):
            ranges.append((0, first, first < scanner.stride + prefix))
        if end < size:
            has_header = any(self._begins_frame(end + kind.prefix, kind) for kind in scanner.kinds)
            is_cut = has_header and size - end < scanner.stride
            if is_cut or not self._is_text(end, size):
                ranges.append((end, size, is_cut))

        notes = []
        for low, high, is_cut in ranges:
            self.junk.add(self._source, low, high, "no whole frame", is_cut)
            if not is_cut and scanner.evenly_spaced:  # a text format names the line itself
                text = f"skipped bytes {low} to {high}, which are no {self._parser.name} stream"
                advice = "if they have another format, format= opens that"
                notes.append(Note(f"{text}; {advice}", damage=True))
        return notes

    def _begins_frame(self, offset: int, kind: Kind) -> bool:
        """Whether as much as the file has of a header at an offset fits a kind."""
        raw = self._source.read(offset, len(kind.pattern.mask))
        parts = zip(raw, kind.pattern.mask, kind.pattern.value, strict=False)
        return all(byte & mask == value for byte, mask, value in parts)

    def _rejection_notes(self) -> list[Note]:
        rejected = self._survey.rejected
        if not len(rejected):
            return []
        where = self._source._describe(int(rejected.begin.min()))
        return [set_aside_note(len(rejected), "frame", f"at {where}")]

    def _doubt_notes(self) -> list[Note]:
        survey = self._survey
        if not (survey.unexplained or survey.doubtful):
            return []
        where = " (see bytes {} to {})".format(*survey.doubtful) if survey.doubtful else ""
        text = f"the file is too irregular for sampling to be sure of it{where}"
        if survey.unexplained:
            text = (
                f"the headers that were sampled leave {survey.unexplained} bytes "
                f"unexplained{where}: junk, repeats, another thread or stand, or a clock that "
                "steps back"
            )
        return [Note(f"{text}; scan='full' reads every header", damage=True)]

    def stream(self, segment: int) -> Stream:
        found = self._survey.segments[segment]
        try:
            if len(found.lanes) > limits.MAX_LANES:
                raise FormatError(
                    f"the headers name {len(found.lanes)} threads; the limit is {limits.MAX_LANES}"
                )
            layout = self._parser.describe(found)
            clock, start = self._clock(found, layout)
        except FormatError as error:
            raise error._at(*self._source.place(found.head)) from None
        locator = self._locator_class(self._survey, found, clock, layout)
        nsample = locator._slots.first_sample(locator._nslot - 1) + layout.coding.nsample
        if not 0 < nsample < limits.MAX_NSAMPLE:
            raise FormatError(f"the headers' times imply {nsample} samples", self._source.name)
        errors = found._lane_errors // self._parser.ticks_per_second
        stream = Stream(self._source, layout, locator, start, nsample, errors)
        if self._parser.clock_from is not None:
            stream.follow_clock_of(layout._lane_of(self._parser.clock_from, "clock_from"))
        elif errors.any():
            layout.notes.append(constant_error_note(stream))
        layout.notes += step_notes(stream, found, clock, self._survey.clock_steps)
        return stream

    def locator(self, segment: int) -> FrameLocator | None:
        """Return the locator of a segment, if that can be opened."""
        try:
            locator = self.stream(segment).locator
        except FormatError:
            return None
        return locator if isinstance(locator, FrameLocator) else None

    def _clock(self, segment: Segment, layout: Layout) -> tuple[Clock, Fraction]:
        """What gives the slots of a segment's times, and its start in seconds."""
        if not self._parser.counted:
            return Clock(segment.first, segment.step), self._parser._start_of(segment)
        if layout.burst:
            per_second = layout.burst[0]
        else:
            per_second = int(layout.sample_rate / layout.coding.nsample)
        if segment._ticks is not None and segment._ticks.least <= per_second:
            layout.notes += self._set_aside_high_numbers(segment, per_second)
        second, number = split_counted(segment.first)
        if number >= per_second:
            raise FormatError(
                f"frame number {number} occurs, but at this sample_rate a second has {per_second} "
                "frames"
            )
        clock = Clock(segment.first, 1, per_second)
        segment.last = int(clock.within(segment.last))  # the caller may have given too low a rate
        return clock, second + number * layout.coding.nsample / layout.sample_rate

    def _set_aside_high_numbers(self, segment: Segment, per_second: int) -> list[Note]:
        """Warn of lone frame numbers that the rate has no room for, and start after them."""
        runs = segment._runs
        too_high = runs[split_counted(runs.last)[1] >= per_second]
        if not len(too_high):
            return []
        fitting = runs[split_counted(runs.first)[1] < per_second]
        segment.first = max(segment.first, int(fitting.first.min()))
        where = self._source._describe(int(too_high.end.min()) - segment.kind.stride)
        return [set_aside_note(len(too_high), "frame", f"near {where}")]

    def audit(self, segment: int, stream: Stream) -> Audit:
        counts = self._survey.frame_counts
        locator = stream.locator
        if counts is None or not isinstance(locator, FrameLocator):
            raise TypeError("only for a stream of this index, if its frames were counted")
        found = self._survey.segments[segment]
        slots = locator._slots
        # Flags that are left to an amendment still cost samples.
        are_void = stream.layout.ignore_flags and stream.layout.amend is None
        found_gaps = counts.gap_list(
            found, locator._clock, locator._nslot, are_void, locator._is_missing
        )
        gaps = found_gaps.gaps
        # A gap begins and ends in slots there, but in samples in a report.
        gaps[:, 1] = slots.first_sample(gaps[:, 1])
        gaps[:, 2] = slots.first_sample(gaps[:, 2] - 1) + stream.layout.coding.nsample
        expected = np.full(len(found.lanes), locator._nslot)
        return Audit({"expected": expected, **found_gaps.counts}, gaps, found_gaps.ngap)

    def differences(self, segment: int, other: int) -> str:
        this = self._survey.segments[segment]
        that = self._survey.segments[other]
        _, ours, theirs = np.intersect1d(this.lanes, that.lanes, return_indices=True)
        lanes: list[tuple[Any, Any]] = list(zip(ours, theirs, strict=True))[:_COMPARED_LANES]
        found: dict[str, str] = {}
        for lane, other_lane in lanes or [(None, None)]:
            header = this.header(lane)
            other_header = that.header(other_lane)
            for key in _settings(header):
                for text in describe_differences(header, other_header, [key]):
                    found.setdefault(key, text)
        if this._ticks and that._ticks and this._ticks.settled and that._ticks.settled:
            if this._ticks.likely != that._ticks.likely:
                found["rate"] = f"{this._ticks.likely} frames a second, not {that._ticks.likely}"
        elif this.step != that.step and not found:
            found["rate"] = "another sample rate"
        if not found and (this.first - that.first) % max(this.step, 1):
            return "times that lie between those of the other's frames"
        return "; ".join(found.values()) or "a new start after another set-up or capture"


def _settings(header: Any) -> list[str]:
    """A header's keys, but for those that only date or count its frame."""
    return [key for key in header if key not in header._running_keys and not key.startswith("_")]
