"""TBW: wideband captures, real 12- or 4-bit samples at 196 MHz of both inputs of one stand."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from astropy import units as u

from ..core import (
    Columns,
    Field,
    Format,
    Frame,
    Identity,
    Kind,
    Layout,
    Payload,
    Plan,
    Segment,
    Wishes,
    lane_grid,
)
from .common import CLOCK, POLS, PREAMBLE, TIMETAG, LWAHeader, LWAWriter, both_pols
from .stands import StandParser, StandReader, pairs_of

__all__ = ["TBWFrame", "TBWHeader", "TBWPayload", "TBWStreamReader", "TBWStreamWriter", "open"]


class TBWHeader(LWAHeader):
    """A TBW header."""

    fields = {
        **PREAMBLE,
        "frame_count": Field(4, ">u4", 0, 24, default=1),
        "tbw_id": Field(12, ">u2"),
        "is_tbw": Field(12, ">u2", 15, 1, default=1),
        "is_4bit": Field(12, ">u2", 14, 1),
        "stand": Field(12, ">u2", 0, 14, default=1),
        "unassigned": Field(14, ">u2"),
        **TIMETAG,
    }
    size = 24
    constants = ("sync_word", "id", "is_tbw")
    complex_data = False
    sample_rate = 196 * u.MHz
    """Samples in a second."""
    _properties = ("bps", "time")
    _shared = ("is_4bit",)
    sample_shape = (2,)

    @property
    def bps(self) -> int:
        """Bits in a sample: 12 or 4."""
        return 4 if self["is_4bit"] else 12

    @bps.setter
    def bps(self, bps: int) -> None:
        if bps not in (4, 12):
            raise ValueError(f"TBW has 12 or 4 bits; got bps={bps}")
        self["is_4bit"] = bps == 4

    @property
    def samples_per_frame(self) -> int:  # type: ignore[override]
        """Samples in the payload."""
        return 4800 // self.bps


class TBWPayload(Payload):
    """The samples of a TBW frame, by (time, pol)."""

    _axes = ("pol",)


class TBWFrame(Frame):
    """A TBW header with its payload."""

    header_class = TBWHeader
    payload_class = TBWPayload


@dataclass(kw_only=True, eq=False)
class TBWParser(StandParser):
    """The meaning of TBW frames."""

    name = "tbw"
    axes = ("stand", "pol")
    frame_class = TBWFrame

    def identify(self, columns: Columns, kind: Kind) -> Identity:
        time, stand, count = columns["timetag"], columns["stand"], columns["frame_count"]
        step = 1200 if kind.pattern.value[12] & 0x40 else 400
        capture_start = (time - (count - 1) * step) * (count > 0)
        return Identity(time, stand, step, capture_start, sane=(stand > 0) & (time >= 0))

    def describe(self, segment: Segment) -> Layout:
        header, (coords, lanes) = segment.header(), lane_grid(stand=segment.lanes)
        layout = Layout(
            header,
            self.coding(header),
            self.fixed_rate(Fraction(CLOCK)),
            {**coords, "pol": POLS},
            lanes,
            header.nbytes,
            frequency=0 * u.MHz,
            sideband=np.array(1),
            polarization=POLS,
        )
        return self._with_true_stands(layout)


class TBWStreamReader(StandReader):
    """One TBW capture as samples by (time, stand, pol).  Each capture is a segment.

    Parameters
    ----------
    name : path, file object, list, glob or URL
    stand : int or sequence of int, optional
        From 1: pairs of digitiser inputs, or with ``ssmif`` the true stands.
    pol : "X", "Y" or a sequence of them, optional
    **options
        As for `~vlbio.core.StreamReader`.
    """

    parser_class = TBWParser


class TBWStreamWriter(LWAWriter):
    """Writes samples by (time, stand, pol) as one TBW capture, in time order.

    Parameters
    ----------
    name : path, file object, template or list of paths
    time : `~astropy.time.Time`
    stand : sequence of int, or nstand : int
    bps : {12, 4}
    **options
        Header fields, and as for `~vlbio.core.StreamWriter`.
    """

    frame_class = TBWFrame
    _implied_sky = ("frequency", "sideband", "polarization")

    def describe(self, wishes: Wishes) -> tuple[Layout, Fraction]:
        stands = wishes.labels("stand", wishes.header and [wishes.header["stand"]], 1)
        both_pols(wishes, "pol")
        if wishes.rate(Fraction(CLOCK)) != CLOCK or stands.min() < 1:
            raise ValueError("TBW has a sample_rate of 196 MHz, and stands numbered from 1")
        bps = wishes.take("bps", 12) if wishes.header is not None else wishes.pop("bps", 12)
        header, coding = self._start_header(wishes, bps=bps)
        lanes = self._stepping_lanes(
            header, header.samples_per_frame, stand=pairs_of(wishes, stands)
        )
        coords = {"stand": stands, "pol": POLS}
        layout = Layout(header, coding, Fraction(CLOCK), coords, lanes, header.nbytes)
        return layout, header._instant


def _plan_conversion(plan: Plan) -> None:
    """Keep 12 bits as they are; other formats need them widened to 16."""
    plan.options["bps"] = plan.output.get("bps", plan.reader.bps)


FORMAT = Format(TBWStreamReader, TBWStreamWriter, fixed_depth=False, plan=_plan_conversion)
open = FORMAT.opener(__name__)
