"""Mark 4 as a stream of samples."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from .._schedules import FormatString, Scheduled
from ..core import Columns, Layout, MissingOptionError, Note, Segment, Source, StreamReader, tape
from .frame import Mark4Frame
from .header import Mark4Header, ticks_of

_ANY_DECADE = 2010  # stands in until the caller is asked for the real one


def layout_of(header: Mark4Header, coding: Any, step: int) -> Layout:
    """Return the layout of a stream whose frames are ``step`` ticks apart."""
    nsample = header.samples_per_frame
    return Layout(
        header,
        replace(coding, nsample=nsample),
        Fraction(nsample * tape.TICKS, step),
        {"chan": np.arange(header.nchan)},
        sideband=header.sideband,
        blank=(nsample, nsample - coding.nsample),
    )


@dataclass(kw_only=True, eq=False)
class Mark4Parser(Scheduled, tape.TrackParser):
    """The meaning of Mark 4 frames."""

    name = "mark4"
    frame_class = Mark4Frame
    _shared_words = (slice(40, 48), slice(64, 96))  # what a track carries, and its sync

    decade: int | None = None
    format_string: str | None = None

    def catalogue(self, source: Source, effort: Any) -> Any:
        if self.decade is None and self.ref_time is None:
            self.ref_time = self._date_by_vex()
        return super().catalogue(source, effort)

    def _context(self, header: Mark4Header) -> int:
        return (header.decade or _ANY_DECADE) + int(header["bcd_unit_year"][0])

    def _ticks_of(self, columns: Columns, context: int) -> tuple[np.ndarray, np.ndarray]:
        return ticks_of(columns, context)

    def _is_marked(self, words: np.ndarray) -> Any:
        return words[:, 48:52].any(axis=(1, 2))

    def steps(self, header: Mark4Header, times: np.ndarray) -> Any:
        step = self._step_among(times, header.samples_per_frame)
        setup = None if step else self._setup(*[self.instant(int(times[0]))] * 2)
        return tape.step_for(setup.sample_rate(), header.samples_per_frame) if setup else step

    def describe(self, segment: Segment) -> Layout:
        missing = {} if segment.step else {"sample_rate": "it takes two headers to show it"}
        if self.decade is None and self.ref_time is None:
            missing["decade"] = "the headers have only the year's last digit (or give ref_time=)"
            missing["ref_time"] = "a time within four years, instead of decade="
        if missing:
            raise MissingOptionError(missing)
        header = segment.header()
        header._complete_date(segment.first // tape.TICKS)
        if string := self.format_string and FormatString.of(self.format_string):
            string.check(family="mark4", fanout=header.fanout, nchan=header.nchan, bps=header.bps)
        layout = layout_of(header, self.coding(header), segment.step)
        self._mask_dead_tracks(layout, segment.kind)
        setup = self._setup(*map(self.instant, (segment.first, segment.last)))
        if setup and (setup.is_modulated or setup.is_rolled):
            text = "the VEX file has modulation or a barrel roll, which is not undone in Mark 4"
            layout.notes.append(Note(text, damage=True))
        return self._labelled(layout, setup)


def spelling(text: str, for_writing: bool) -> dict[str, Any] | None:
    """Return the options that a format string stands for, if it is one of Mark 4."""
    if (string := FormatString.of(text)) is None or string.family != "mark4":
        return None
    if for_writing:
        return string.options("fanout", "nchan", "bps")
    return {**string.options(), "format_string": text}


class Mark4StreamReader(StreamReader):
    """A Mark 4 recording as samples by (time, channel); those under the headers are masked.

    Parameters
    ----------
    name : path, file object, list, glob or URL
    decade : int, or ref_time : `~astropy.time.Time`
        The decade at the start, such as 2010, or a time within four years.
    ntrack : int, optional
    sample_rate : `~astropy.units.Quantity`, optional
        By default both are found from the headers.
    chan : int or sequence of int, optional
    format_string : str, optional
        What the headers must agree with; ``format=`` of `vlbio.open` sets it.
    **options
        As for `~vlbio.core.StreamReader`.
    """

    parser_class = Mark4Parser
