"""Mark 5B files as frames and as streams."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from ..core import (
    COUNTED_SECOND,
    Columns,
    Frame,
    FramedParser,
    FramedWriter,
    Identity,
    Kind,
    Layout,
    MissingOptionError,
    Note,
    Payload,
    Segment,
    StreamReader,
    Wishes,
    from_bcd,
    times,
)
from .header import PAYLOAD_NBYTES, Mark5BHeader, checksum, kday_of, nearest_mjd, stamp

_FILL = np.frombuffer(bytes.fromhex("44332211") * (PAYLOAD_NBYTES // 4), np.uint8)
_ANY_KDAY = 56000  # stands in until the caller is asked for the real one
_MAX_FRAME_RATE = 1 << 15


class Mark5BPayload(Payload):
    """The samples of a Mark 5B frame, by (time, channel)."""


class Mark5BFrame(Frame):
    """A Mark 5B header with its payload; reading one needs ``nchan``."""

    header_class = Mark5BHeader
    payload_class = Mark5BPayload
    _header_options = ("kday", "ref_time")
    _coding_options = ("levels", "encoding", "nchan", "bps")

    @classmethod
    def fromdata(cls, data: np.ndarray, header: Any = None, **values: Any) -> Any:
        """Encode samples by (time, channel); the values are ``bps``, and those for the header."""
        options = {key: values.pop(key) for key in cls._coding_options if key in values}
        header = Mark5BHeader.fromvalues() if header is None else header.copy()
        header.update(**values)
        return cls(
            header, Mark5BPayload.fromdata(data, header, **{"nchan": np.size(data[0]), **options})
        )

    @property
    def valid(self) -> bool:
        """False if the payload has the fill pattern in it."""
        return _FILL[:8].tobytes() not in self.payload.tobytes()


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
        return Identity(second << 24 | columns["frame_nr"], sane=sane)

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
        header.kday = kday_of(segment.first >> 24)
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
    rates = np.arange(1, _MAX_FRAME_RATE + 1)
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


class Mark5BStreamWriter(FramedWriter):
    """Writes samples by (time, channel) as Mark 5B; an invalid frame holds the fill pattern.

    Parameters
    ----------
    name : path, file object, template or list of paths
    time : `~astropy.time.Time`
        It must be the start of a frame.
    sample_rate : `~astropy.units.Quantity`
    nchan, bps : int
        1 and 2 by default.
    **options
        Header fields such as ``user``, and as for `~vlbio.core.StreamWriter`.
    """

    frame_class = Mark5BFrame

    def describe(self, wishes: Wishes) -> tuple[Layout, Fraction]:
        wishes.fixed(complex_data=False)
        channels, bps, rate = wishes.flat_channels(1), wishes.take("bps", 2), wishes.rate()
        template = wishes.header or Mark5BHeader.fromvalues()
        given = wishes.coding_options(template, wishes.set_aside("levels", "encoding"))
        coding = template.coding(**given, nchan=len(channels), bps=bps)
        wishes.fixed(samples_per_frame=coding.nsample)
        per_second, rest = divmod(rate, coding.nsample)
        if rest or per_second > _MAX_FRAME_RATE:
            raise ValueError(
                f"Mark 5B frames of {len(channels)} channels hold {coding.nsample} samples, so "
                "sample_rate "
                f"must be 1 to {_MAX_FRAME_RATE} times {coding.nsample} Hz; got "
                f"{times.to_quantity(rate)}"
            )
        start = wishes.time(lambda header: header._instant(per_second))
        header = wishes.new_header(frame_rate=Fraction(per_second), time=start)
        return Layout(
            header, coding, rate, {"chan": channels}, payload_offset=header.nbytes
        ), header._instant(per_second)

    def headers(self, slots: np.ndarray) -> np.ndarray:
        header, per_second = self.header0, self.header0._per_second
        headers = header.repeat(len(slots), 1).headers
        later, number = np.divmod(slots[:, None] + header["frame_nr"], per_second)
        stamp(headers, int(self._start // 1) + later, number, per_second)
        return np.asarray(headers)

    def flag(self, frames: np.ndarray, invalid: np.ndarray) -> None:
        frames[invalid[..., 0], self.header0.nbytes :] = _FILL
