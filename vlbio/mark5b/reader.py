"""Mark 5B as a stream of samples."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from .._families import tape
from .._families.schedules import FormatString, Scheduled, spelling_of
from ..core import (
    DISCOVERY_NBYTES,
    Columns,
    FormatError,
    FramedParser,
    Identity,
    Kind,
    Layout,
    MissingOptionError,
    Note,
    Segment,
    Source,
    StreamReader,
    Window,
    from_bcd,
    join_counted,
    split_counted,
)
from ..core.index.base import FindFrame
from .doubts import ONE_BIT, is_one_bit
from .frame import Mark5BFrame
from .header import (
    FIELDS,
    MAX_FRAME_RATE,
    NCHAN_UNSTATED,
    PAYLOAD_NBYTES,
    WRAPPING_FRAME_RATE,
    Mark5BHeader,
    has_good_crc,
    unwrapped,
)
from .packets import Mark5BScanner, refuse_split_frames

_FRAME_NBYTES = Mark5BHeader.size + PAYLOAD_NBYTES
_COMPARED_NFRAME = 12
_LEAST_FITTING = 4  # a lower rate can give the fractions of the highest for three frames in a row


@dataclass(kw_only=True, eq=False)
class Mark5BParser(Scheduled, FramedParser):
    """The meaning of Mark 5B frames."""

    name = "mark5b"
    axes = ("chan",)
    frame_class = Mark5BFrame
    sync = bytes.fromhex("eddeadab")
    counted = True
    fill_spacing = 512
    date_option = "kday"
    scanner_class = Mark5BScanner

    nchan: int | None = None
    bps: int | None = None
    kday: int | None = None
    ref_time: Any = None
    ignore_crc: bool = False
    ignore_invalid: bool | None = None

    _wraps = False
    """Whether the frame numbers were seen to be those of 4096 Mbit/s."""

    def refusal(self, source: Source, reach: int) -> FormatError | None:
        if self.ignore_crc or not replace(self, ignore_crc=True).detect(source, reach):
            return None
        why = "the file has Mark 5B headers, but their CRCs are wrong; True believes them"
        return MissingOptionError({"ignore_crc": why})

    def frame_finder(self, source: Source) -> FindFrame:
        scanner = self.scanner_class(self, source)
        scanner.scan(0, DISCOVERY_NBYTES, DISCOVERY_NBYTES)
        refuse_split_frames(scanner, 0)
        return super().frame_finder(source)

    def propose(self, view: Window, begin: int, nbytes: int) -> Iterator[tuple[int, Kind]]:
        for start, kind in super().propose(view, begin, nbytes):
            self._wraps |= self._is_at_highest_rate(
                view.block(start, start + _COMPARED_NFRAME * _FRAME_NBYTES)
            )
            yield start, kind

    def _is_at_highest_rate(self, raw: np.ndarray) -> bool:
        if self.given_rate is not None and self.nchan is not None:
            bits_per_second = self.given_rate * self.nchan * (self.bps or 2)
            return bits_per_second == WRAPPING_FRAME_RATE * 8 * PAYLOAD_NBYTES
        starts = np.arange(0, len(raw) - Mark5BHeader.size + 1, _FRAME_NBYTES)
        columns = Columns(FIELDS, raw[starts[:, None] + np.arange(Mark5BHeader.size)])
        number = unwrapped(columns["frame_nr"], columns["bcd_fraction"])
        fraction = from_bcd(columns["bcd_fraction"], 4)
        fits = (10000 * number // WRAPPING_FRAME_RATE == fraction) & (fraction > 0)
        return len(np.unique(number[fits])) >= max(_LEAST_FITTING, np.count_nonzero(fraction) / 2)

    def kind(self, header: Mark5BHeader) -> Kind | None:
        if header.jday < 0 or not (self.ignore_crc or has_good_crc(header.repeat()).all()):
            return None
        # Later days count from this one, which carries the stream over the 1000-day wrap.
        return Kind.of(header, context=tape.time_code.mjd_of(header.jday, header.kday, guess=True))

    def identify(self, columns: Columns, kind: Kind) -> Identity:
        second, sane = tape.time_code.seconds_of(columns, kind.context)
        if not self.ignore_crc:
            sane &= has_good_crc(columns)
        number = columns["frame_nr"]
        number = unwrapped(number, columns["bcd_fraction"]) if self._wraps else number
        # DiFX's fixmark5b sets this bit on the frames that it puts in for lost ones.
        marked = False if self.ignore_invalid else columns["internal_tvg"]
        return Identity(join_counted(second, number), marked=marked, sane=sane)

    def _stated(self, header: Mark5BHeader, option: str) -> Any:
        if option == "encoding":
            return "mark5b"  # the format prescribes it
        return super()._stated(header, option)

    def describe(self, segment: Segment) -> Layout:
        refuse_split_frames(segment.scanner, segment.begin)
        setup = self.setup_for(segment)
        nchan, bps = self.nchan, self.bps
        if setup is not None:
            nchan, bps = nchan or len(setup.channels), bps or setup.bps
        missing = {"nchan": NCHAN_UNSTATED} if nchan is None else {}
        if missing := missing | (tape.time_code.MISSING if self.lacks_date else {}):
            raise MissingOptionError(missing)
        header = segment.header()
        notes: list[Note] = []
        coding = replace(self, nchan=nchan, bps=bps).coding(header)
        if bps is None and is_one_bit(segment, coding.packing.nvalue):
            notes.append(Note(ONE_BIT))
        implied = WRAPPING_FRAME_RATE if self._wraps else _frame_rate(header, segment.last_header())
        stated, witness = Fraction(implied * coding.nsample) if implied else None, "the header"
        if setup is not None and _fits_fraction(header, setup.sample_rate() / coding.nsample):
            stated, witness = setup.sample_rate(), "the VEX file"
        rate = self.counted_rate(segment, coding.nsample, stated, notes, witness)
        header.kday = tape.time_code.kday_of(split_counted(segment.first)[0])
        header._per_second = int(rate / coding.nsample)
        layout = Layout(header, coding, rate, {"chan": np.arange(coding.packing.nvalue)})
        layout.payload_offset, layout.notes = header.nbytes, notes
        layout.ignore_flags = segment.all_marked and self.ignore_invalid is None  # a test vector
        return self.labelled(layout, setup)


@spelling_of("mark5b", "kvn5b", "d2k")
def spelling(string: FormatString, for_writing: bool) -> dict[str, Any]:
    """Return the options that a format string stands for."""
    if string.family != "mark5b":
        raise ValueError(f"{string.text}: vlbio does not decode that variant of Mark 5B")
    return string.options("nchan", "bps")


def _fits_fraction(header: Mark5BHeader, frame_rate: Fraction) -> bool:
    fraction = from_bcd(header["bcd_fraction"], 4)
    return bool(fraction in (0, 10000 * header["frame_nr"] // frame_rate))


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
        The headers do not say; by default 2, with a warning if the samples speak against that.
    sample_rate : `~astropy.units.Quantity`, optional
        By default from the frame numbers at second ticks, else from the headers' fractions.
    chan : int or sequence of int, optional
    ignore_crc : bool
        Believe headers whose CRC is wrong.  A CRC of zero is taken for none.
    ignore_invalid : bool, optional
        Decode frames with the test-vector bit.  By default they are stand-ins for lost frames,
        unless all have it.
    **options
        As for `~vlbio.core.StreamReader`.
    """

    parser_class = Mark5BParser
