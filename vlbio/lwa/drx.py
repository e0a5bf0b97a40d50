"""DRX: beamformed voltages, 4096 complex 4-bit samples of one tuning and polarization."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np
from astropy import units as u

from ..core import (
    Columns,
    Field,
    Format,
    FormatError,
    Frame,
    Identity,
    Kind,
    Layout,
    Payload,
    Segment,
    StreamReader,
    Wishes,
    as_array,
    lane_grid,
    times,
)
from .common import (
    CLOCK,
    POLS,
    PREAMBLE,
    TIMETAG,
    LWAHeader,
    LWAParser,
    LWAWriter,
    lane_frequencies,
    pol_numbers,
    to_frequency,
    to_tuning_word,
    whole_ticks,
)

__all__ = ["DRXFrame", "DRXHeader", "DRXPayload", "DRXStreamReader", "DRXStreamWriter", "open"]


class DRXHeader(LWAHeader):
    """A DRX header."""

    fields = {
        **PREAMBLE,
        "beam": Field(4, "u1", 0, 3, default=1),
        "tuning": Field(4, "u1", 3, 3, default=1),
        "is_drx8": Field(4, "u1", 6, 1),
        "pol": Field(4, "u1", 7, 1),
        "decimation": Field(12, ">u2", default=10),
        "time_offset": Field(14, ">u2"),
        **TIMETAG,
        "tuning_word": Field(24, ">u4"),
        "flags": Field(28, ">u4"),
    }
    size = 32
    samples_per_frame = 4096
    _properties = ("sample_rate", "frequency", "time")
    _shared = ("is_drx8",)

    def __setitem__(self, key: str, value: Any) -> None:
        super().__setitem__(
            key,
            pol_numbers(np.array([value]))[0] if key == "pol" and isinstance(value, str) else value,
        )

    def verify(self) -> None:
        """Raise `~vlbio.FormatError` if this cannot be a header of its format."""
        super().verify()
        if not (self["beam"] and self["tuning"]) or (self["is_drx8"] and self.bps == 4):
            raise FormatError(
                f"expected the ID of a beam and a tuning, each from 1, of {self.bps}-bit DRX; "
                f"found {self['id']:#x}"
            )

    @property
    def _rate(self) -> Fraction | None:
        return Fraction(CLOCK, self["decimation"]) if self["decimation"] else None  # early ones

    def _set_rate(self, hertz: Fraction) -> None:
        self["decimation"] = whole_ticks(hertz)

    @property
    def frequency(self) -> u.Quantity | None:
        """The centre of the band; `None` if it was not recorded."""
        return to_frequency(self["tuning_word"])

    @frequency.setter
    def frequency(self, frequency: u.Quantity) -> None:
        self["tuning_word"] = to_tuning_word(frequency)


class DRXPayload(Payload):
    """The samples of a DRX frame."""


class DRXFrame(Frame):
    """A DRX header with its payload."""

    header_class: ClassVar[Any] = DRXHeader
    payload_class: ClassVar[type[Payload]] = DRXPayload


@dataclass(kw_only=True, eq=False)
class DRXParser(LWAParser):
    """The meaning of DRX frames."""

    name = "drx"
    axes = ("beam", "tuning", "pol")
    frame_class = DRXFrame

    def identify(self, columns: Columns, kind: Kind) -> Identity:
        source, decimation = columns["id"], columns["decimation"]
        time = columns["timetag"] - columns["time_offset"]
        sane = (source & 7 > 0) & (source & 56 > 0) & (decimation > 0) & (time >= 0)
        # One is added so that a change from or to a zero tuning word counts as a retune.
        return Identity(
            time, source, 4096 * decimation, state=columns["tuning_word"] + 1, sane=sane
        )

    def describe(self, segment: Segment) -> Layout:
        header, source = segment.header(), segment.lanes
        coords, lanes = lane_grid(beam=source & 7, tuning=source >> 3 & 7, pol=POLS[source >> 7])
        return Layout(
            header,
            self.coding(header),
            self.fixed_rate(Fraction(4096 * CLOCK, segment.step)),
            coords,
            lanes,
            header.nbytes,
            polarization=coords["pol"],
            **lane_frequencies(segment.states - 1, lanes),
        )


class DRXStreamReader(StreamReader):
    """A DRX recording as samples by (time, beam, tuning, pol).

    Parameters
    ----------
    name : path, file object, list, glob or URL
    beam, tuning : int or sequence of int, optional
        Counted from 1.
    pol : "X", "Y" or a sequence of them, optional
    **options
        As for `~vlbio.core.StreamReader`.
    """

    parser_class = DRXParser


class DRXStreamWriter(LWAWriter):
    """Writes samples by (time, beam, tuning, pol) as DRX.

    Parameters
    ----------
    name : path, file object, template or list of paths
    time : `~astropy.time.Time`
    sample_rate : `~astropy.units.Quantity`
        196 MHz divided by a whole number, which can be given as ``decimation`` instead.
    beam, tuning, pol : labels, or nbeam, ntuning, npol : int
        By default beam 1, tunings 1 and 2, X and Y.
    frequency : `~astropy.units.Quantity`, optional
        One, or one for each tuning; or ``tuning_word`` likewise.
    **options
        Header fields, and as for `~vlbio.core.StreamWriter`.
    """

    frame_class: ClassVar[type[Frame]] = DRXFrame

    def describe(self, wishes: Wishes) -> tuple[Layout, Fraction]:
        beams, tunings = wishes.labels("beam", [1], 1), wishes.labels("tuning", [1, 2], 1)
        pols = pol_numbers(wishes.labels("pol", POLS))
        if min(beams.min(), tunings.min()) < 1:
            raise ValueError("beams and tunings are numbered from 1")
        shape = len(beams), len(tunings), len(pols)
        for key in "frequency", "tuning_word":
            if as_array(wishes.options.get(key)).shape == shape[1:2]:
                wishes.options[key] = as_array(wishes.options[key])[:, None]
        words = self._tuning_words(wishes, shape)
        rate = self._rate(wishes)
        header, coding = self._start_header(wishes, sample_rate=rate)
        lanes = self._stepping_lanes(
            header,
            4096 * header["decimation"],
            beam=beams[:, None, None],
            tuning=tunings[:, None],
            pol=pols,
            tuning_word=words,
        )
        coords = {"beam": beams, "tuning": tunings, "pol": POLS[pols]}
        rate = Fraction(CLOCK, header["decimation"])
        lanes = wishes.recorded_lanes(lanes, coords)
        return Layout(header, coding, rate, coords, lanes, header.nbytes), header._instant

    @staticmethod
    def _rate(wishes: Wishes) -> Fraction:
        if "decimation" not in wishes.options:
            return wishes.rate()
        rate = Fraction(CLOCK, max(wishes.pop("decimation"), 1))
        if "sample_rate" in wishes.options and whole_ticks(wishes.rate()) != CLOCK / rate:
            raise ValueError(
                f"sample_rate= contradicts decimation=, which gives {times.to_quantity(rate)}"
            )
        return rate


FORMAT = Format(DRXStreamReader, DRXStreamWriter)
open = FORMAT.opener(__name__)
