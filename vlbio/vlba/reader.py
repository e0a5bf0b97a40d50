"""VLBA as a stream of samples."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._families import tape
from .._families.schedules import FormatString, spelling_of
from .._families.schedules.taped import Taped
from ..core import FormatError, Layout, Note, Segment, StreamReader
from ..core.model.contradictions import contradiction
from . import auxiliary
from .frame import VLBAFrame
from .header import UNSTATED, VLBAHeader

_COMPARED_NFRAME = 5  # whose auxiliary fields outvote a bit error, and show a roll


@dataclass(kw_only=True, eq=False)
class VLBAParser(Taped, tape.TrackParser):
    """The meaning of VLBA frames."""

    name = "vlba"
    frame_class = VLBAFrame
    date_option = "kday"
    shared_words = (slice(0, 32),)

    kday: int | None = None
    fanout: int | None = None
    bps: int | None = None
    nchan: int | None = None
    modulated: bool | None = None

    def steps(self, header: VLBAHeader, times: np.ndarray) -> Any:
        return self.step_among(times, header.fanout and header.fanout * tape.FRAME_NWORD)

    def describe(self, segment: Segment) -> Layout:
        header = segment.header()
        setup = self.setup_for(segment)
        if setup and setup.is_rolled:
            raise FormatError(f"by the VEX file {auxiliary.ROLLED}")
        roles = auxiliary.roles_in(segment.first_frames(_COMPARED_NFRAME), header._dead)
        shape = None if roles is None else auxiliary.shape_of(roles)
        self._complete(header, shape or ((setup.fanout, setup.bps) if setup else (None, None)))
        if header.modulated is None and setup:
            header.modulated = setup.is_modulated
        missing = {key: why for key, why in UNSTATED.items() if getattr(header, key) is None}
        missing |= tape.time_code.MISSING if self.lacks_date else {}
        layout = self.layout_for(header, segment, missing)
        if roles is not None and shape == (header.fanout, header.bps):
            layout.sideband = auxiliary.sidebands_of(roles, header._tracks)
        elif roles is not None:
            text = "the auxiliary fields do not fit the standard tracks for this fanout= and bps="
            layout.notes.append(Note(f"{text}, which are used, so channels may be mixed up"))
        if setup and header.modulated != setup.is_modulated:
            note = contradiction("modulated", header.modulated, setup.is_modulated, "the VEX file")
            layout.notes.append(note)
        return self.labelled(layout, setup)

    def _complete(self, header: VLBAHeader, stated: tuple[int | None, int | None]) -> None:
        """Settle the fan-out and the bits; the caller's word goes first."""
        header.bps = header.bps or stated[1]
        if self.nchan and header.bps and not header.fanout:
            header.fanout = header.ntrack // (self.nchan * header.bps)
        header.fanout = header.fanout or stated[0]
        if header.fanout and header.bps and self.nchan not in (None, header.nchan):
            raise ValueError(f"nchan={self.nchan} contradicts the file's {header.ntrack} tracks")


@spelling_of("vlba")
def spelling(string: FormatString, for_writing: bool) -> dict[str, Any]:
    """Return the options that a format string stands for."""
    return {**string.options("fanout", "nchan", "bps"), "modulated": string.is_modulated}


class VLBAStreamReader(StreamReader):
    """A VLBA recording as samples by (time, channel).

    Parameters
    ----------
    name : path, file object, list, glob or URL
    kday : int, or ref_time : `~astropy.time.Time`
        The thousands of the MJD at the start, such as 53000, or a time within 500 days.
    modulated : bool
        Whether the samples were scrambled.  A format string or a VEX file can say so instead.
    fanout, bps, nchan, ntrack : int, optional
        The first two are needed, unless those or the auxiliary fields give them.
    chan : int or sequence of int, optional
    **options
        As for `~vlbio.core.StreamReader`.
    """

    parser_class = VLBAParser
