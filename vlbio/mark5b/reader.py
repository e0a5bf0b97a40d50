"""Mark 5B as a stream of samples."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from ..core import (
    COUNTED_SECOND,
    Columns,
    FramedParser,
    Identity,
    Kind,
    Layout,
    MissingOptionError,
    Note,
    Segment,
    StreamReader,
    from_bcd,
    join_counted,
    split_counted,
    times,
)
from .frame import Mark5BFrame
from .header import Mark5BHeader, checksum, kday_of, nearest_mjd

_ANY_KDAY = 56000  # stands in until the caller is asked for the real one
MAX_FRAME_RATE = 1 << 15


@dataclass(kw_only=True, eq=False)
class Mark5BParser(FramedParser):
    """The meaning of Mark 5B frames."""

    name = "mark5b"
    axes = ("chan",)
    frame_class = Mark5BFrame
    sync = bytes.fromhex("eddeadab")
    ticks_per_second = COUNTED_SECOND
    counted = True
    fill_spacing = 512

    nchan: int | None = None
    bps: int = 2
    kday: int | None = None
    ref_time: Any = None
    ignore_crc: bool = False

    def kind(self, header: Mark5BHeader) -> Kind | None:
        if header.jday < 0 or not (self.ignore_crc or checksum(header._raw) == header["crc"]):
            return None
        # Later days count from this one, which carries the stream over the 1000-day wrap.
        return Kind.of(header, context=(header.kday or _ANY_KDAY) + header.jday)

    def identify(self, columns: Columns, kind: Kind) -> Identity:
        jday, second = from_bcd(columns["bcd_jday"], 3), from_bcd(columns["bcd_seconds"], 5)
        sane = (jday >= 0) & (second >= 0) & (second <= times.DAY)
        if not self.ignore_crc:
            sane &= checksum(columns.headers) == columns["crc"]
        second += times.midnight(nearest_mjd(jday, kind.context) - times.UNIX_MJD)
        return Identity(join_counted(second, columns["frame_nr"]), sane=sane)

    def describe(self, segment: Segment) -> Layout:
        missing = {}
        if self.nchan is None:
            missing["nchan"] = "Mark 5B headers do not say how many channels there are"
        if self.kday is None and self.ref_time is None:
            missing["kday"] = (
                "the headers have only the MJD's last three digits (or give ref_time=)"
            )
            missing["ref_time"] = "a time within 500 days, instead of kday="
        if missing:
            raise MissingOptionError(missing)
        header = segment.header()
        notes: list[Note] = []
        coding = self.coding(header)
        implied = _frame_rate(header, segment.last_header())
        rate = self.counted_rate(
            segment, coding.nsample, Fraction(implied * coding.nsample) if implied else None, notes
        )
        header.kday = kday_of(split_counted(segment.first)[0])
        header._per_second = int(rate / coding.nsample)
        return Layout(
            header,
            coding,
            rate,
            {"chan": np.arange(self.nchan or 1)},
            payload_offset=header.nbytes,
            notes=notes,
        )


def _frame_rate(*headers: Mark5BHeader) -> int | None:
    """The frame rate that gives the headers' fractions, if only one does, or only one usual one."""
    rates = np.arange(1, MAX_FRAME_RATE + 1)
    for header in headers:
        rates = rates[10000 * header["frame_nr"] // rates == from_bcd(header["bcd_fraction"], 4)]
    if len(rates) > 1:
        rates = np.intersect1d(rates, 25 << np.arange(11))
    return int(rates[0]) if len(rates) == 1 and any(h["bcd_fraction"] for h in headers) else None


class Mark5BStreamReader(StreamReader):
    """A Mark 5B recording as samples by (time, channel).

    Parameters
    ----------
    name : path, file object, list, glob or URL
    nchan : int
    kday : int, or ref_time : `~astropy.time.Time`
        The thousands of the MJD at the start, or a time within 500 days.
    bps : {2, 1}
    sample_rate : `~astropy.units.Quantity`, optional
        By default from the frame numbers at second ticks, else from the headers' fractions.
    chan : int or sequence of int, optional
    ignore_crc : bool
        Believe headers whose CRC is wrong.
    **options
        As for `~vlbio.core.StreamReader`.
    """

    parser_class = Mark5BParser
