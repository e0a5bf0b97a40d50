"""Mark 4 as a stream of samples."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._families import tape
from .._families.schedules import FormatString, spelling_of
from .._families.schedules.taped import Taped
from ..core import Layout, Note, Segment, StreamReader
from .frame import Mark4Frame
from .header import MISSING, Mark4Header


@dataclass(kw_only=True, eq=False)
class Mark4Parser(Taped, tape.TrackParser):
    """The meaning of Mark 4 frames."""

    name = "mark4"
    frame_class = Mark4Frame
    date_option = "decade"
    shared_words = (slice(40, 48), slice(64, 96))  # what a track carries, and its sync

    decade: int | None = None
    format_string: str | None = None

    def marked_frames(self, words: np.ndarray) -> Any:
        return words[:, 48:52].any(axis=(1, 2))

    def steps(self, header: Mark4Header, times: np.ndarray) -> Any:
        step = self.step_among(times, header.samples_per_frame)
        start = self.instant(int(times[0]))
        setup = None if step else self.setup_between(start, start)
        return tape.step_for(setup.sample_rate(), header.samples_per_frame) if setup else step

    def _check_format_string(self, header: Mark4Header) -> None:
        self.check_string(family="mark4", fanout=header.fanout, nchan=header.nchan, bps=header.bps)

    def describe(self, segment: Segment) -> Layout:
        header = segment.header()
        layout = self.layout_for(header, segment, {**MISSING} if self.lacks_date else {})
        layout.sideband = header.sideband
        self._check_format_string(header)
        setup = self.setup_for(segment)
        if setup and (setup.is_modulated or setup.is_rolled):
            text = "the VEX file has modulation or a barrel roll, which is not undone in Mark 4"
            layout.notes.append(Note(text, damage=True))
        return self.labelled(layout, setup)


@spelling_of("mark4")
def spelling(string: FormatString, for_writing: bool) -> dict[str, Any]:
    """Return the options that a format string stands for."""
    return string.options("fanout", "nchan", "bps") if for_writing else string.for_checking()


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
