"""What TBF and TBX share: one spectrum of a block of channels, from all stands."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from astropy import units as u

from ..core import Columns, Identity, Kind, Layout, Note, Segment, Wishes
from .common import CLOCK, POLS, LWAHeader, LWAWriter, both_pols, whole_ticks
from .stands import StandParser, has_true_stands


def block_starts(channels: np.ndarray, nchan: int, spacing: int = 1) -> np.ndarray | None:
    """Return the first channel of each block, if the channels make blocks of ``nchan``."""
    if len(channels) % nchan or (np.diff(channels.reshape(-1, nchan)) != spacing).any():
        return None
    return channels[::nchan]


def channel_labels(wishes: Wishes, usual: int, spacing: int = 1) -> np.ndarray:
    """Return the channel numbers from ``chan``, or ``nchan`` and ``first_chan``, or ``like``."""
    header, first = wishes.header, wishes.pop("first_chan")
    if first is not None and "chan" not in wishes.options:
        inherited = len(wishes.like.coords.get("chan", ())) if wishes.like is not None else 0
        return np.asarray(first + spacing * np.arange(wishes.pop("nchan", inherited or usual)))
    first = 0 if header is None else header["first_chan"]
    count = wishes.options.get("nchan", usual)
    return wishes.labels("chan", first + spacing * np.arange(count))


class SpectrumHeader(LWAHeader):
    """Base of the TBF and TBX headers."""

    nchan: int
    nstand: int
    _ticks: int
    """Ticks in one spectrum."""

    @property
    def sample_shape(self) -> tuple[int, ...]:  # type: ignore[override]
        """The shape of one sample of its frame."""
        return self.nchan, self.nstand, 2

    @property
    def _rate(self) -> Fraction:
        return Fraction(CLOCK, self._ticks)

    @property
    def frequency(self) -> u.Quantity:
        """The centre of each channel."""
        return ((self["first_chan"] + np.arange(self.nchan)) * self.sample_rate).to(u.MHz)


@dataclass(kw_only=True, eq=False)
class SpectrumParser(StandParser):
    """Base of the TBF and TBX parsers."""

    axes = ("chan", "stand", "pol")
    lanes_are_bands = True

    def _step(self, kind: Kind) -> int:
        raise NotImplementedError

    def identify(self, columns: Columns, kind: Kind) -> Identity:
        time = columns["timetag"]
        return Identity(time, columns["first_chan"], self._step(kind), sane=time >= 0)

    def describe(self, segment: Segment) -> Layout:
        header = segment.header()
        coding, channels = (
            self.coding(header),
            (segment.lanes[:, None] + np.arange(header.nchan)).ravel(),
        )
        layout = Layout(
            header,
            coding,
            self.fixed_rate(Fraction(CLOCK, segment.step)),
            {"chan": channels, "stand": np.arange(1, header.nstand + 1), "pol": POLS},
            np.arange(len(segment.lanes)),
            header.nbytes,
            frequency=(channels * (CLOCK / segment.step / 1e6))[:, None, None] * u.MHz,
            sideband=np.array(1),
            polarization=POLS,
        )
        return self._with_true_stands(layout)


class SpectrumWriter(LWAWriter):
    """Base of the TBF and TBX writers."""

    _implied_sky = ("frequency", "sideband", "polarization")

    def _header_values(
        self, wishes: Wishes, channels: np.ndarray, ticks: int | None
    ) -> dict[str, Any]:
        raise NotImplementedError

    def describe(self, wishes: Wishes) -> tuple[Layout, Fraction]:
        template = wishes.header
        channels = channel_labels(wishes, 12 if template is None else template.nchan)
        stands = wishes.labels("stand", template and np.arange(1, template.nstand + 1), 1)
        both_pols(wishes, "pol")
        has_rate = "sample_rate" in wishes.options or wishes.like is not None
        values = self._header_values(
            wishes, channels, whole_ticks(wishes.rate()) if has_rate else None
        )
        header, coding = self._start_header(wishes, nstand=len(stands), **values)
        firsts = block_starts(channels, header.nchan)
        if firsts is None:
            raise ValueError(f"the channels must come in blocks of {header.nchan} successive ones")
        lanes = self._stepping_lanes(header, header._ticks, first_chan=firsts)
        coords = {"chan": channels, "stand": np.arange(1, len(stands) + 1), "pol": POLS}
        layout = Layout(
            header, coding, Fraction(CLOCK, header._ticks), coords, lanes, header.nbytes
        )
        if has_true_stands(wishes):
            text = "the stands are written in their true order, not in that of the inputs"
            layout.notes.append(Note(f"{text}, so this file must be read without ssmif="))
        if not np.array_equal(stands, coords["stand"]):
            layout.notes.append(
                Note(
                    "this format stores no stand numbers: they will read back as 1 to "
                    f"{len(stands)}"
                )
            )
        return layout, header._instant
