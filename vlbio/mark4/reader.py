"""Mark 4 as a stream of samples."""

import dataclasses
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from .._schedules import FormatString, Scheduled
from ..core import (
    Columns,
    FramedParser,
    Identity,
    Kind,
    Layout,
    MissingOptionError,
    Note,
    Pattern,
    Segment,
    Source,
    StreamReader,
    Window,
    common_step,
    times,
)
from .frame import Mark4Frame
from .header import (
    FIELDS,
    FRAME_NWORD,
    HEADER_NWORD,
    NTRACKS,
    TICKS,
    Mark4Header,
    checksum,
    ticks_of,
    to_tracks,
)
from .tracks import dead_tracks

_STEPS = [1 << shift for shift in range(9)]
_ANY_DECADE = 2010  # stands in until the caller is asked for the real one
_SYNC = re.compile(rb"\xff{%d,}" % (4 * min(NTRACKS)))
_MAX_SYNCS = 64
_MOSTLY_ONES = bytes(0xFF * (byte.bit_count() >= 6) for byte in range(256))  # two dead of eight


def layout_of(header: Mark4Header, coding: Any, step: int) -> Layout:
    """Return the layout of a stream whose frames are ``step`` ticks apart."""
    nsample = header.samples_per_frame
    return Layout(
        header,
        dataclasses.replace(coding, nsample=nsample),
        Fraction(nsample * TICKS, step),
        {"chan": np.arange(header.nchan)},
        sideband=header.sideband,
        blank=(nsample, nsample - coding.nsample),
    )


def step_for(rate: Fraction, header: Mark4Header) -> int:
    """Return the ticks from one frame to the next at a sample rate."""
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
class Mark4Parser(Scheduled, FramedParser):
    """The meaning of Mark 4 frames."""

    name = "mark4"
    axes = ("chan",)
    frame_class = Mark4Frame
    ticks_per_second = TICKS
    fill_spacing = 1024

    ntrack: int | None = None
    decade: int | None = None
    ref_time: Any = None
    format_string: str | None = None

    def catalogue(self, source: Source, effort: Any) -> Any:
        if self.decade is None and self.ref_time is None:
            self.ref_time = self._date_by_vex()
        return super().catalogue(source, effort)

    @property
    def foreign_marks(self) -> list[Pattern]:
        return []

    def instant(self, time: int) -> Fraction:
        return Fraction(time, TICKS)

    def propose(self, view: Window, begin: int, nbytes: int) -> Iterator[tuple[int, Kind]]:
        block = view.block(begin, begin + nbytes + FRAME_NWORD * max(NTRACKS) // 8).tobytes()
        yield from self._at_syncs(view, begin, block)
        yield from self._at_syncs(view, begin, block.translate(_MOSTLY_ONES))

    def _at_syncs(self, view: Window, begin: int, block: bytes) -> Iterator[tuple[int, Kind]]:
        for run in itertools.islice(_SYNC.finditer(block), _MAX_SYNCS):
            start, end = run.span()
            # The words on either side of the sync can be all ones too.
            for ntrack in (n for n in NTRACKS if 4 * n <= end - start <= 5 * n + 16):
                for sync in range(max(start, 8 * ntrack - begin), end - 4 * ntrack + 1):
                    yield from self._try(view, begin + sync - 8 * ntrack)

    def kind(self, header: Mark4Header) -> Kind | None:
        word = header.ntrack // 8
        mask = np.zeros((HEADER_NWORD, word), np.uint8)
        # What the live tracks carry, and their sync.
        mask[40:48] = mask[64:96] = np.packbits(~header._dead, bitorder="little")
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
        live = _live_bits(kind)
        byte, bit = divmod(int(np.unpackbits(live, bitorder="little").argmax()), 8)
        first = Columns(FIELDS, np.packbits(words[:, :, byte] >> bit & 1, axis=-1))
        time, sane = ticks_of(first, kind.context)
        sane &= checksum(first.headers) == first["crc"]
        return Identity(time, step=0, marked=(words[:, 48:52] & live).any(axis=(1, 2)), sane=sane)

    def steps(self, header: Mark4Header, times: np.ndarray) -> Any:
        gaps = np.diff(times)
        found = common_step(gaps, _STEPS)
        if self.given_rate is None:
            setup = None if found else self._setup(*[self.instant(int(times[0]))] * 2)
            return found if setup is None else step_for(setup.sample_rate(), header)
        given = step_for(self.given_rate, header)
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
        if string := self.format_string and FormatString.of(self.format_string):
            string.check(family="mark4", fanout=header.fanout, nchan=header.nchan, bps=header.bps)
        layout = layout_of(header, self.coding(header), segment.step)
        if (_live_bits(segment.kind) != 0xFF).any():
            tracks = np.flatnonzero(
                ~np.unpackbits(_live_bits(segment.kind), bitorder="little").view(bool)
            )
            channels = np.flatnonzero(header._dead_channels(np.isin(range(header.ntrack), tracks)))
            text = f"tracks {tracks.tolist()} are dead, so channels {channels.tolist()} are masked"
            layout.notes.append(Note(f"{text} for as long as they are", damage=True))
            layout.amend, layout.header_nbytes = partial(_amend, header), header.nbytes
        return self._labelled(
            layout, self._setup(*map(self.instant, (segment.first, segment.last)))
        )


def spelling(text: str, for_writing: bool) -> dict[str, Any] | None:
    """Return the options that a format string stands for, if it is one of Mark 4."""
    if (string := FormatString.of(text)) is None or string.family != "mark4":
        return None
    if for_writing:
        return string.options("fanout", "nchan", "bps")
    return {**string.options(), "format_string": text}


def _live_bits(kind: Kind) -> np.ndarray:
    """A word that has a bit set for each live track."""
    return np.frombuffer(kind.pattern.mask, np.uint8)[-kind.header_nbytes // HEADER_NWORD :]


def _amend(header: Mark4Header, headers: np.ndarray) -> tuple[None, np.ndarray]:
    return None, header._dead_channels(dead_tracks(to_tracks(headers)))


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
    vex : path, optional
        A VEX file, for the frequencies, sidebands and polarizations, and for what else the
        headers lack.
    station, vex_mode : str, optional
        In that file; by default the headers' station, and the mode of the scan at the start.
    vex_order : {"name", "dbbc"}, optional
        The order of the channels, if the VEX file does not give it.
    **options
        As for `~vlbio.core.StreamReader`.
    """

    parser_class = Mark4Parser
