"""CODIF as a stream of samples."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from .._schedules import FormatString, Threaded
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

_OLDER = {"before May 2019": (40, "eddeadab"), "of 2019 to 2022": (44, "eedbeaad")}
"""Where each had its sync, and what that was."""
_SETUP = (
    *("bps", "atypical", "complex_data", "representation", "period", "secondary_id", "station_id"),
    *("nchan", "block_length", "data_length", "samples_per_period"),
)
_NANOSECONDS = 10**9
_LEAST_STEP = 10  # ns in a frame; rounding less would distort times by more than 5%


def _older_layout(source: Source) -> str | None:
    raw = source.read(0, CODIFHeader.size)
    return next((key for key, (at, sync) in _OLDER.items() if raw[at : at + 4].hex() == sync), None)


@dataclass(kw_only=True, eq=False)
class CODIFParser(Threaded, FramedParser):
    """The meaning of CODIF frames."""

    name = "codif"
    axes = ("group", "thread", "chan")
    frame_class = CODIFFrame
    sync, sync_offset = bytes.fromhex("fecaedfe"), 40
    ticks_per_second = _NANOSECONDS

    ignore_invalid: bool = False

    def detect(self, source: Source, reach: int) -> float:
        return super().detect(source, reach) or 0.5 * bool(_older_layout(source))

    def catalogue(self, source: Source, effort: Any) -> Any:
        if (layout := _older_layout(source)) and not super().detect(source, 1 << 16):
            raise FormatError(
                f"this is CODIF with the header {layout}, which is not read", source.name
            )
        return super().catalogue(source, effort)

    def kind(self, header: CODIFHeader) -> Kind | None:
        step = round(_NANOSECONDS * header.samples_per_frame / header._rate)
        per_period = header["samples_per_period"] // header.samples_per_frame
        # A frame need not last whole nanoseconds, so ticks are true only near a known second.
        context = header._second, header["period"], per_period, step
        return Kind.of(header, *_SETUP, context=context) if step >= _LEAST_STEP else None

    def identify(self, columns: Columns, kind: Kind) -> Identity:
        origin, period, per_period, step = kind.context
        second, number = EPOCHS[columns["ref_epoch"]] + columns["seconds"], columns["frame_nr"]
        later, phase = np.divmod(second - origin, period)
        return Identity(
            (origin + phase) * _NANOSECONDS + (later * per_period + number) * step,
            columns["group_id"] << 16 | columns["thread_id"],
            step,
            marked=False if self.ignore_invalid else columns["invalid_data"],
            sane=(number < per_period) & (second < 1 << 32),
        )

    def _start_of(self, segment: Segment) -> Fraction:
        header = segment.header()
        own = int(self.identify(header.repeat(1), segment.kind).time[0])
        nslot = round((segment.first - own) / segment.step)
        return Fraction(header._instant + nslot * header.samples_per_frame / header._rate)

    def describe(self, segment: Segment) -> Layout:
        header = segment.header()
        coding, rate = self.coding(header), self.fixed_rate(header._rate)
        if string := self.format_string and FormatString.of(self.format_string):
            string.check(bps=header.bps, complex_data=header.complex_data, period=header["period"])
        coords, lanes = lane_grid(group=segment.lanes >> 16, thread=segment.lanes & 0xFFFF)
        coords["chan"] = np.arange(header["nchan"])
        layout = Layout(
            header, coding, rate, coords, lanes, header.nbytes, detected=header["atypical"]
        )
        if self.encoding is None and self.levels is None:
            layout.notes += map(Note, _doubts(header, segment))
        first = self._start_of(segment)
        last = first + (segment.last - segment.first) // _NANOSECONDS
        threads = coords["thread"].tolist()
        setup = self._setup(first, last, station_in_header=header.station, threads=threads)
        return self._labelled(layout, setup)


def _doubts(header: CODIFHeader, segment: Segment) -> Iterator[str]:
    """DiFX ignores the representation, so writers need not get it right."""
    payloads = segment.first_frames(4)[:, header.nbytes :]
    if header.bps == 32:
        exponents = payloads.view("<u4")[payloads.view("<u4") << 1 != 0] >> 23 & 0xFF
        if header["representation"] != 2 and np.isin(exponents, (0, 0xFF)).any():
            yield "the samples are read as floats, but look like integers; encoding= settles it"
    elif header["representation"] == 0:
        yield "the header says offset binary, which DiFX would ignore; encoding= settles it"
    elif header.bps == 2 and payloads.size >= 256:
        outer = (payloads[..., None] ^ payloads[..., None] >> 1) >> np.arange(0, 8, 2) & 1
        if outer.mean() > 0.6:  # a sampler aims at a third
            yield (
                "most samples are at the outer levels, as in the offset binary that DiFX's "
                "generateVDIF labels two's complement; encoding= settles it"
            )


def spelling(text: str, for_writing: bool) -> dict[str, Any] | None:
    """Return the options that a format string stands for, if it is one of CODIF."""
    if (string := FormatString.of(text)) is None or string.family != "codif":
        return None
    if not for_writing:
        return {**string.options(), "format_string": text}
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
