"""TBN: narrowband voltages, 512 complex 8-bit samples of one input."""

import itertools
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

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
    MissingOptionError,
    Payload,
    Segment,
    Wishes,
    common_step,
    commonest_values,
    lane_grid,
)
from .common import (
    CLOCK,
    POLS,
    PREAMBLE,
    TIMETAG,
    LWAHeader,
    LWAWriter,
    lane_frequencies,
    pol_numbers,
    to_frequency,
    to_tuning_word,
    whole_ticks,
)
from .stands import StandParser, StandReader, inputs_of

__all__ = ["TBNFrame", "TBNHeader", "TBNPayload", "TBNStreamReader", "TBNStreamWriter", "open"]

_RATES = (1000, 3125, 6250, 12500, 25000, 50000, 100_000, 200_000, 400_000, 800_000, 1_600_000)
_STEPS = [512 * CLOCK // rate for rate in _RATES]
_LONGEST_RUN = 30 * 86400  # seconds
_SETTLED = 8  # equal steps in a row that show a change of rate rather than lost frames


def _tuning_word(header: Any) -> Any:
    """The word, or 0 in the old header, which has there the second in which the run began."""
    since = header["timetag"] // CLOCK - header["tuning_word"]
    return header["tuning_word"] * ((header["gain"] != 0) | (since < 0) | (since > _LONGEST_RUN))


class TBNHeader(LWAHeader):
    """A TBN header."""

    fields = {
        **{key: field for key, field in PREAMBLE.items() if key != "second_count"},
        "tuning_word": Field(8, ">u4"),
        "tbn_id": Field(12, ">u2"),
        "is_tbw": Field(12, ">u2", 15, 1),
        "input": Field(12, ">u2", 0, 14, default=1),
        "gain": Field(14, ">u2"),
        **TIMETAG,
    }
    size = 24
    constants = ("sync_word", "id", "is_tbw")
    bps = 8
    samples_per_frame = 512
    _properties = ("stand", "pol", "frequency", "time")

    @property
    def stand(self) -> int:
        """The stand, from 1."""
        return int(self["input"] + 1) // 2

    @stand.setter
    def stand(self, stand: int) -> None:
        self["input"] = 2 * stand - 1 + self.pol

    @property
    def pol(self) -> int:
        """0 for X, 1 for Y."""
        return int(self["input"] - 1) % 2

    @pol.setter
    def pol(self, pol: int | str) -> None:
        self["input"] = 2 * self.stand - 1 + pol_numbers(np.array([pol]))[0]

    @property
    def frequency(self) -> u.Quantity | None:
        """The centre of the band; `None` if it was not recorded."""
        return to_frequency(_tuning_word(self))

    @frequency.setter
    def frequency(self, frequency: u.Quantity) -> None:
        self["tuning_word"] = to_tuning_word(frequency)


class TBNPayload(Payload):
    """The samples of a TBN frame."""


class TBNFrame(Frame):
    """A TBN header with its payload."""

    header_class = TBNHeader
    payload_class = TBNPayload


@dataclass(kw_only=True, eq=False)
class TBNParser(StandParser):
    """The meaning of TBN frames."""

    name = "tbn"
    axes = ("stand", "pol")
    frame_class = TBNFrame

    def identify(self, columns: Columns, kind: Kind) -> Identity:
        header = {key: columns[key] for key in ("timetag", "tuning_word", "gain", "input")}
        sane = (header["input"] > 0) & (header["timetag"] >= 0)
        return Identity(
            header["timetag"], header["input"], 0, state=_tuning_word(header), sane=sane
        )

    def steps(self, header: Any, times: np.ndarray) -> Any:
        gaps = np.diff(times)
        step = common_step(
            gaps, _STEPS + [gap for gap in commonest_values(gaps, 2) if gap % 512 == 0]
        )
        if self.given_rate is not None:
            given = whole_ticks(self.given_rate, 512)
            if step and 2 * np.count_nonzero(gaps % given) > len(gaps):
                self.fixed_rate(Fraction(512 * CLOCK, step))
            return given
        differs = np.diff(gaps, prepend=gaps[:1] - 1) != 0
        edges = np.append(np.flatnonzero(differs), len(gaps))
        spells = [
            (a, b)
            for a, b in itertools.pairwise(edges.tolist())
            if b - a >= (2 if gaps[a] == step else _SETTLED) and gaps[a] in _STEPS
        ]
        if len({gaps[a] for a, _ in spells}) < 2:
            return step
        # The rate changes.  A time between two spells keeps the old one while it keeps its phase.
        steps = np.full(len(times), gaps[spells[0][0]])
        for (_, end), (begin, _) in itertools.pairwise(spells):
            off_phase = np.flatnonzero((times[end:begin] - times[end]) % steps[end - 1])
            steps[end + off_phase[0] if len(off_phase) else begin :] = gaps[begin]
        return steps

    def describe(self, segment: Segment) -> Layout:
        if not segment.step:
            raise MissingOptionError(
                {
                    "sample_rate": (
                        "TBN headers do not store it, and the file has too few time steps to "
                        "show it"
                    )
                }
            )
        header, (stand, pol) = segment.header(), np.divmod(segment.lanes + 1, 2)
        coords, lanes = lane_grid(stand=stand, pol=POLS[pol])
        layout = Layout(
            header,
            self.coding(header),
            Fraction(512 * CLOCK, segment.step),
            coords,
            lanes,
            header.nbytes,
            polarization=coords["pol"],
            **lane_frequencies(segment.states, lanes),
        )
        return self._with_true_stands(layout)


class TBNStreamReader(StandReader):
    """A TBN recording as samples by (time, stand, pol).

    Parameters
    ----------
    name : path, file object, list, glob or URL
    stand : int or sequence of int, optional
        From 1: pairs of digitiser inputs, or with ``ssmif`` the true stands.
    pol : "X", "Y" or a sequence of them, optional
    sample_rate : `~astropy.units.Quantity`, optional
        By default from the steps of the time tags.
    **options
        As for `~vlbio.core.StreamReader`.
    """

    parser_class = TBNParser


class TBNStreamWriter(LWAWriter):
    """Writes samples by (time, stand, pol) as TBN.

    Parameters
    ----------
    name : path, file object, template or list of paths
    time : `~astropy.time.Time`
    sample_rate : `~astropy.units.Quantity`
    stand : sequence of int, or nstand : int
    pol : labels, or npol : int
        By default X and Y.
    frequency : `~astropy.units.Quantity`, optional
    **options
        Header fields, and as for `~vlbio.core.StreamWriter`.
    """

    frame_class = TBNFrame

    def describe(self, wishes: Wishes) -> tuple[Layout, Fraction]:
        stands = wishes.labels("stand", wishes.header and [wishes.header.stand], 1)
        pols = pol_numbers(wishes.labels("pol", POLS))
        words = self._tuning_words(wishes, (len(stands), len(pols)))
        rate = wishes.rate()
        step = 512 * CLOCK // int(rate) if rate in _RATES else 512 * whole_ticks(rate)
        header, coding = self._start_header(wishes)
        if stands.min() < 1:
            raise ValueError("stands are numbered from 1")
        lanes = self._stepping_lanes(
            header, step, input=inputs_of(wishes, stands, pols), tuning_word=words
        )
        coords = {"stand": stands, "pol": POLS[pols]}
        rate, lanes = Fraction(512 * CLOCK, step), wishes.recorded_lanes(lanes, coords)
        return Layout(header, coding, rate, coords, lanes, header.nbytes), header._instant


FORMAT = Format(TBNStreamReader, TBNStreamWriter)
open = FORMAT.opener(__name__)
