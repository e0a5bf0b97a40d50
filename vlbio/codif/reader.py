"""CODIF as a stream of samples."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._families import signs
from .._families.schedules import FormatString, Threaded, spelling_of
from ..core import (
    Columns,
    FormatError,
    FramedParser,
    Identity,
    Kind,
    Layout,
    Note,
    Segment,
    Source,
    StreamReader,
    lane_grid,
)
from .frame import CODIFFrame
from .header import EPOCHS, CODIFHeader

_OLDER_SYNCS = {"before May 2019": (40, "eddeadab"), "of 2019 to 2022": (44, "eedbeaad")}
_SETUP = (
    *("bps", "atypical", "complex_data", "representation", "period", "secondary_id", "station_id"),
    *("nchan", "block_length", "data_length", "samples_per_period"),
)
_LEAST_STEP = 10  # ns in a frame; rounding less would distort times by more than 5%


@dataclass(kw_only=True, eq=False)
class CODIFParser(Threaded, FramedParser):
    """The meaning of CODIF frames."""

    name = "codif"
    axes = ("group", "thread", "chan")
    frame_class = CODIFFrame
    sync, sync_offset = bytes.fromhex("fecaedfe"), 40
    ticks_per_second, has_rough_ticks = 10**9, True

    ignore_invalid: bool = False

    def refusal(self, source: Source, reach: int) -> FormatError | None:
        for layout, (at, sync) in _OLDER_SYNCS.items():
            if source.read(at, 4).hex() == sync:
                return FormatError(f"this is CODIF with the header {layout}, which is not read")
        return None

    def kind(self, header: CODIFHeader) -> Kind | None:
        step = round(self.ticks_per_second * header.samples_per_frame / header._rate)
        per_period = header["samples_per_period"] // header.samples_per_frame
        # Rough ticks are true only near a known second.
        context = header._second, header["period"], per_period, step
        return Kind.of(header, *_SETUP, context=context) if step >= _LEAST_STEP else None

    def identify(self, columns: Columns, kind: Kind) -> Identity:
        origin, period, per_period, step = kind.context
        second, number = EPOCHS[columns["ref_epoch"]] + columns["seconds"], columns["frame_nr"]
        later, phase = np.divmod(second - origin, period)
        time = (origin + phase) * self.ticks_per_second + (later * per_period + number) * step
        lane = columns["group_id"] << 16 | columns["thread_id"]
        marked = False if self.ignore_invalid else columns["invalid_data"]
        sane = (number < per_period) & (second < 1 << 32)
        return Identity(time, lane, step, marked=marked, sane=sane)

    def _check_format_string(self, header: CODIFHeader) -> None:
        self.check_string(bps=header.bps, complex_data=header.complex_data, period=header["period"])

    def _stated(self, header: CODIFHeader, option: str) -> Any:
        if option != "encoding":
            return super()._stated(header, option)
        encoding = header._usual_encoding()
        # Writers that ignore the representation leave it at 0, and call floats anything.
        is_meant = header["representation"] == 2 if header.bps == 32 else header["representation"]
        return encoding if is_meant else None

    def describe(self, segment: Segment) -> Layout:
        header = segment.header()
        coding, rate = self.coding(header), self.fixed_rate(header._rate)
        self._check_format_string(header)
        coords, lanes = lane_grid(group=segment.lanes >> 16, thread=segment.lanes & 0xFFFF)
        coords["chan"] = np.arange(header.nchan)
        layout = Layout(header, coding, rate, coords, lanes, header.nbytes)
        layout.detected = header["atypical"]
        if self.encoding is None and self.levels is None:
            layout.notes += map(Note, _doubts(header, segment))
        elif any(_doubts(header, segment)):
            layout._stated["encoding"] = None
        setup = self.setup_for(segment, header.station, coords["thread"].tolist())
        return self.labelled(layout, setup)


def _doubts(header: CODIFHeader, segment: Segment) -> Iterator[str]:
    """DiFX ignores the representation, so writers need not get it right."""
    payloads = segment.first_frames(4)[:, header.nbytes :]
    if header.bps == 32:
        if header["representation"] != 2 and signs.are_no_floats(payloads):
            yield "the samples are read as floats, but look like integers; encoding= settles it"
    elif header["representation"] == 0:
        yield "the header says offset binary, which DiFX would ignore; encoding= settles it"
    elif header.bps == 2 and signs.are_mostly_outer(payloads):
        text = "most samples are at the outer levels, as in the offset binary that DiFX's"
        yield f"{text} generateVDIF labels two's complement; encoding= settles it"


@spelling_of("codif")
def spelling(string: FormatString, for_writing: bool) -> dict[str, Any]:
    """Return the options that a format string stands for."""
    if not for_writing:
        return string.for_checking()
    size = {"payload_nbytes": string.nbytes - 64 * (string.nchan is None)} if string.nbytes else {}
    return string.options("nchan", "bps", "complex_data", "period") | size


class CODIFStreamReader(StreamReader):
    """A CODIF recording as samples by (time, group, thread, channel).

    Parameters
    ----------
    name : path, file object, list, glob or URL
    group, thread, chan : int or sequence of int, optional
    encoding : {"twos_complement", "offset_binary", "float"}, optional
    ignore_invalid : bool
        Decode frames that are flagged as invalid.
    **options
        As for `~vlbio.core.StreamReader`.
    """

    parser_class = CODIFParser
