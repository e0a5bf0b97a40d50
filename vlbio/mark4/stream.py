"""Mark 4 files as frames and as streams."""

import dataclasses
import re
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from ..core import (
    Columns,
    FormatError,
    Frame,
    FramedParser,
    FramedWriter,
    Identity,
    Kind,
    Layout,
    MissingOptionError,
    Pattern,
    Payload,
    Segment,
    StreamReader,
    Window,
    Wishes,
    common_step,
    times,
)
from .header import (
    FIELDS,
    FRAME_NWORD,
    HEADER_NWORD,
    NTRACKS,
    TICKS,
    Mark4Header,
    checksum,
    from_tracks,
    stamp,
    ticks_of,
    to_tracks,
)

_ERRORS = (
    "time_sync_error",
    "internal_clock_error",
    "processor_time_out_error",
    "communication_error",
)
_STEPS = [1 << shift for shift in range(9)]
_ANY_DECADE = 2010  # stands in until the caller is asked for the real one
_SYNC = b"\xff" * 4 * min(NTRACKS)


class Mark4Payload(Payload):
    """The samples of a Mark 4 frame that come after its header, by (time, channel)."""


class Mark4Frame(Frame):
    """A Mark 4 frame.  Its `data` begin with `fill_value`, where the header lies."""

    header_class = Mark4Header
    payload_class = Mark4Payload
    _header_options = ("ntrack", "decade", "ref_time")

    @classmethod
    def fromdata(cls, data: np.ndarray, header: Any = None, **values: Any) -> Any:
        """Encode a whole frame of samples, of which the header overwrites the first."""
        return super().fromdata(data[len(data) * HEADER_NWORD // FRAME_NWORD :], header, **values)

    @property
    def valid(self) -> bool:
        """False if any track has an error bit set."""
        return not any(self.header[key].any() for key in _ERRORS)

    @property
    def shape(self) -> tuple[int, ...]:
        """Shape of `data`."""
        return self.header.samples_per_frame, self.header.nchan

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def data(self) -> np.ndarray:
        """All samples, with `fill_value` for those under the header or in an invalid frame."""
        return np.pad(
            super().data,
            ((len(self) - len(self.payload), 0), (0, 0)),
            constant_values=self.fill_value,
        )


def _layout(header: Mark4Header, coding: Any, step: int) -> Layout:
    nsample = header.samples_per_frame
    return Layout(
        header,
        dataclasses.replace(coding, nsample=nsample),
        Fraction(nsample * TICKS, step),
        {"chan": np.arange(header.nchan)},
        sideband=header.sideband,
        blank=(nsample, nsample - coding.nsample),
    )


def _step_for(rate: Fraction, header: Mark4Header) -> int:
    step = header.samples_per_frame * TICKS / rate
    if step % 1:
        usual = ", ".join(
            str(times.to_quantity(header.samples_per_frame * TICKS // n)) for n in _STEPS[:4]
        )
        raise ValueError(
            f"sample_rate={times.to_quantity(rate)} does not give frames of a multiple of 1.25 ms; "
            f"with a fan-out of {header.fanout} the usual ones are {usual}"
        )
    return int(step)


@dataclass(kw_only=True, eq=False)
class Mark4Parser(FramedParser):
    """The meaning of Mark 4 frames."""

    name = "mark4"
    axes = ("chan",)
    frame_class = Mark4Frame
    ticks_per_second = TICKS
    fill_spacing = 1024

    ntrack: int | None = None
    decade: int | None = None
    ref_time: Any = None

    @property
    def foreign_marks(self) -> list[Pattern]:
        return []

    def instant(self, time: int) -> Fraction:
        return Fraction(time, TICKS)

    def propose(self, view: Window, begin: int, nbytes: int) -> Iterator[tuple[int, Kind]]:
        block = view.block(begin, begin + nbytes + FRAME_NWORD * max(NTRACKS) // 8).tobytes()
        at = 0
        for _ in range(64):
            if (start := block.find(_SYNC, at)) < 0:
                return
            after = re.compile(b"[^\xff]").search(block, start)
            at = after.start() if after else len(block)
            # The words on either side of the sync can be all ones too.
            for ntrack in (n for n in NTRACKS if 4 * n <= at - start <= 5 * n + 16):
                for sync in range(max(start, 8 * ntrack - begin), at - 4 * ntrack + 1):
                    yield from self._try(view, begin + sync - 8 * ntrack)

    def kind(self, header: Mark4Header) -> Kind | None:
        word = header.ntrack // 8
        mask = np.zeros((HEADER_NWORD, word), np.uint8)
        mask[40:48] = mask[64:96] = 255  # what the tracks carry, and the sync
        value = np.frombuffer(header.tobytes(), np.uint8) & mask.ravel()
        year = (header.decade or _ANY_DECADE) + int(header["bcd_unit_year"][0])
        pattern = Pattern(value[: 96 * word].tobytes(), mask[:96].tobytes())
        return Kind(header.frame_nbytes, header.nbytes, pattern, context=year)

    def is_convincing(self, kind: Kind, offsets: np.ndarray, identity: Identity, size: int) -> bool:
        return bool(identity.sane.any())

    def identify(self, columns: Columns, kind: Kind) -> Identity:
        words = columns.headers[:, : kind.header_nbytes].reshape(
            -1, HEADER_NWORD, kind.header_nbytes // HEADER_NWORD
        )
        first = Columns(FIELDS, np.packbits(words[:, :, 0] & 1, axis=-1))
        time, sane = ticks_of(first, kind.context)
        sane &= checksum(first.headers) == first["crc"]
        return Identity(time, step=0, marked=words[:, 48:52].any(axis=(1, 2)), sane=sane)

    def steps(self, header: Mark4Header, times: np.ndarray) -> Any:
        gaps = np.diff(times)
        found = common_step(gaps, _STEPS)
        if self.given_rate is None:
            return found
        given = _step_for(self.given_rate, header)
        if found and 2 * np.count_nonzero(gaps % given) > len(gaps):
            self.fixed_rate(Fraction(header.samples_per_frame * TICKS, found))
        return given

    def describe(self, segment: Segment) -> Layout:
        missing = {} if segment.step else {"sample_rate": "it takes two headers to show it"}
        if self.decade is None and self.ref_time is None:
            missing["decade"] = "the headers have only the year's last digit (or give ref_time=)"
            missing["ref_time"] = "a time within four years, instead of decade="
        if missing:
            raise MissingOptionError(missing)
        header = segment.header()
        header.decade = times.to_calendar(segment.first // TICKS)[0].year // 10 * 10
        return _layout(header, self.coding(header), segment.step)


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
    **options
        As for `~vlbio.core.StreamReader`.
    """

    parser_class = Mark4Parser


class Mark4StreamWriter(FramedWriter):
    """Writes samples by (time, channel) as Mark 4; the headers overwrite the first of each frame.

    Parameters
    ----------
    name : path, file object, template or list of paths
    time : `~astropy.time.Time`
        On the grid of 1.25 ms.
    sample_rate : `~astropy.units.Quantity`
    ntrack, nchan, fanout, bps : int
        ``ntrack = nchan * fanout * bps``; by default 2 bits, and the most fan-out that fits.
    sideband : array, optional
    **options
        Header fields, and as for `~vlbio.core.StreamWriter`.
    """

    frame_class = Mark4Frame

    def describe(self, wishes: Wishes) -> tuple[Layout, Fraction]:
        wishes.fixed(complex_data=False)
        template, options = wishes.header, wishes.options
        rate, start = wishes.rate(), wishes.time(lambda header: Fraction(header._ticks, TICKS))
        bps, ntrack = wishes.take("bps", 2), options.pop("ntrack", None)
        fanout = options.pop("fanout", None) or options.pop("samples_per_frame", 0) // FRAME_NWORD
        usual = ntrack // (bps * (fanout or 4)) if ntrack else template.nchan if template else 8
        nchan = len(wishes.flat_channels(usual))
        if not fanout:
            fitting = [
                f
                for f in (template.fanout if template else 4, 4, 2, 1)
                if nchan * bps * f in ([ntrack] if ntrack else NTRACKS)
            ]
            fanout = fitting[0] if fitting else 1
        if ntrack not in (None, nchan * fanout * bps):
            raise ValueError(
                f"ntrack={ntrack} contradicts nchan * fanout * bps = {nchan} * {fanout} * {bps}"
            )
        sideband, given = wishes.sky("sideband", (nchan,)), wishes.set_aside("levels", "encoding")
        reordered = wishes.same_format and not np.array_equal(
            wishes.like.coords["chan"], np.arange(nchan)
        )
        if (
            template is None
            or reordered
            or (template.nchan, template.fanout, template.bps) != (nchan, fanout, bps)
        ):
            wishes.header = Mark4Header.fromvalues(
                ntrack=nchan * fanout * bps, fanout=fanout, bps=bps
            )
        header = wishes.header
        if sideband is not None and not np.array_equal(sideband, header.sideband):
            lower = np.empty(header.ntrack, bool)
            lower[header._tracks] = sideband < 0
            header["lsb_output"] = lower
        header = wishes.new_header(time=start, **dict.fromkeys(_ERRORS, False))
        self._step = _step_for(rate, header)
        try:
            return _layout(
                header, header.coding(**wishes.coding_options(header, given)), self._step
            ), Fraction(header._ticks, TICKS)
        except FormatError as error:
            raise ValueError(error.reason) from None

    def headers(self, slots: np.ndarray) -> np.ndarray:
        tracks = np.tile(self.header0._raw, (len(slots), 1, 1, 1))
        stamp(tracks, int(self._start * TICKS) + self._step * slots[:, None, None])
        return from_tracks(tracks)

    def flag(self, frames: np.ndarray, invalid: np.ndarray) -> None:
        if invalid.any():
            columns = Columns(FIELDS, to_tracks(frames[invalid[..., 0], : self.header0.nbytes]))
            columns["communication_error"] = True
            columns["crc"] = checksum(columns.headers)
            frames[invalid[..., 0], : self.header0.nbytes] = from_tracks(columns.headers)
