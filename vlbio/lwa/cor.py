"""COR: visibilities, one integration of one baseline in one sub-band, as complex floats."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Self

import numpy as np
from astropy import units as u

from ..codecs import FLOATS, Packing
from ..core import (
    DISCOVERY_NBYTES,
    Coding,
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
    Window,
    Wishes,
    common_step,
    commonest_values,
    lane_grid,
    read_exactly,
    times,
)
from .common import (
    ADP_TICKS,
    CLOCK,
    NDP_TICKS,
    POLS,
    PREAMBLE,
    TIMETAG,
    LWAHeader,
    LWAParser,
    LWAWriter,
    both_pols,
    refuse_levels,
    whole_ticks,
)
from .spectra import block_starts, channel_labels
from .stands import StandParser, StandReader, pairs_of

__all__ = ["CORFrame", "CORHeader", "CORPayload", "CORStreamReader", "CORStreamWriter", "open"]

_SYNC = re.compile(re.escape(LWAParser.sync))
_START = re.compile(_SYNC.pattern + b"[\x02\x06]")
_MAX_NCHAN = 4096
_CENTISECOND = CLOCK // 100
_LEAST_TICKS = 10**6  # a larger Navg counts ticks: as 10 ms units it would be hours


def _spacings(block: bytes, at_end: bool) -> tuple[list[int], list[int]]:
    """Where frames start in some bytes, and the channel counts that their distances imply."""
    starts = [match.start() for match in _START.finditer(block)]
    # Any LWA frame ends one, or another mode's header with a bad ID would swallow its file.
    ends = np.array([match.start() for match in _SYNC.finditer(block)] + [len(block)] * at_end)
    following = ends.searchsorted(starts, "right")
    gaps = (ends[following.clip(max=len(ends) - 1)] - starts)[following < len(ends)]
    return starts, np.where(gaps < 64 + 32 * _MAX_NCHAN, gaps // 32 - 1, 0).tolist()


class CORHeader(LWAHeader):
    """A COR header.

    Parameters
    ----------
    raw : bytes
    nchan : int
        The header does not store it; `fromfile` finds it from the distance to the next frame.
    """

    fields = {
        **PREAMBLE,
        "id": Field(4, "u1", default=2),
        "channel_decimation": Field(5, "u1"),
        "nsubband": Field(6, "u1"),
        "subband": Field(7, "u1"),
        "first_chan": Field(12, ">u2"),
        "gain": Field(14, ">u2"),
        **TIMETAG,
        "navg": Field(24, ">u4", default=500),
        "stand1": Field(28, ">u2", default=1),
        "stand2": Field(30, ">u2", default=1),
    }
    size = 32
    bps = 32
    _ids = (2, 6)
    _properties = ("nchan", "sample_rate", "time")

    def __init__(self, raw: bytes, nchan: int = 72) -> None:
        super().__init__(raw)
        self.nchan = nchan

    @classmethod
    def _read(cls, file: Any, **options: Any) -> Self:
        header = cls(read_exactly(file, cls.size, "header"), **options)
        header.verify()
        if not options:
            position, nbytes = file.tell(), 32 * _MAX_NCHAN + 8
            block = file.read(nbytes)
            file.seek(position)
            counts = _spacings(header.tobytes() + block, len(block) < nbytes)[1]
            if not counts or counts[0] < 1:
                raise MissingOptionError(
                    {"nchan": "no COR frame follows to show the size of this one"}
                )
            header.nchan = counts[0]
        return header

    @property
    def sample_shape(self) -> tuple[int, ...]:  # type: ignore[override]
        """The shape of one sample of its frame."""
        return self.nchan, 2, 2

    @property
    def _nominal_ticks(self) -> int:
        return int(self["navg"] * (1 if self["navg"] > _LEAST_TICKS else _CENTISECOND))

    @property
    def integration_time(self) -> u.Quantity:
        """The length of an integration: Navg counts 10 ms, or ticks if it is above a million."""
        return self._nominal_ticks / CLOCK * u.s

    @property
    def _rate(self) -> Fraction | None:
        return Fraction(CLOCK, self._nominal_ticks) if self["navg"] else None

    def _set_rate(self, hertz: Fraction) -> None:
        ticks = whole_ticks(hertz)
        in_ticks = _LEAST_TICKS < ticks < 1 << 32 and (
            self["navg"] > _LEAST_TICKS or ticks % _CENTISECOND
        )
        self["navg"] = ticks if in_ticks else max(round(ticks / _CENTISECOND), 1)

    @property
    def _summed(self) -> int:
        """Channels summed into one; ADP summed four into each of 33 before it began to say so."""
        return int(self["channel_decimation"]) or (4 if self.nchan == 33 else 1)

    @property
    def _width(self) -> u.Quantity:
        is_ndp = self["id"] == 6 or self["navg"] > _LEAST_TICKS
        return CLOCK / 1e6 / (NDP_TICKS if is_ndp else ADP_TICKS) * u.MHz

    @property
    def frequency(self) -> u.Quantity:
        """The centre of each channel."""
        return (
            self["first_chan"] + self._summed * (np.arange(self.nchan) + 0.5) - 0.5
        ) * self._width

    def coding(self, levels: Any = None, encoding: str | None = None) -> Coding:
        """Return how the payload holds an integration, by (chan, pol1, pol2).

        Parameters
        ----------
        levels, encoding : None
            Neither applies to floats.
        """
        refuse_levels(levels, encoding)
        return Coding(Packing.in_order(32, self._nvalue), FLOATS, 1, self.sample_shape, True)


class CORPayload(Payload):
    """The visibilities of a COR frame, by (chan, pol1, pol2)."""

    _axes = ("chan", "pol1", "pol2")

    has_time_axis = False


class CORFrame(Frame):
    """A COR header with its payload."""

    header_class = CORHeader
    payload_class = CORPayload
    _header_options = ("nchan",)

    @classmethod
    def _implied(cls, data: np.ndarray, values: dict[str, Any]) -> dict[str, Any]:
        return {"nchan": data.shape[-3]}


@dataclass(kw_only=True, eq=False)
class CORParser(StandParser):
    """The meaning of COR frames."""

    name = "cor"
    axes = ("baseline", "chan", "pol1", "pol2")
    frame_class = CORFrame

    channel_width: Any = None

    def header_options(self, kind: Kind | None) -> dict[str, Any]:
        return {} if kind is None else {"nchan": kind.nbytes // 32 - 1}

    def propose(self, view: Window, begin: int, nbytes: int) -> Iterator[tuple[int, Kind]]:
        if _START.search(view.block(begin, begin + nbytes).data) is None:
            return
        block = view.block(begin, begin + max(nbytes, DISCOVERY_NBYTES)).tobytes()
        starts, counts = _spacings(block, begin + len(block) == view.size)
        # One odd distance is damage, unless it is all that the file has.
        whole_file = len(block) == view.size and len(starts) <= 2
        for nchan in commonest_values(
            np.array([n for n in counts if n > 0]), 1 if whole_file else max(2, len(counts) // 4)
        )[: 1 if whole_file else 2]:
            start = starts[counts.index(nchan)]
            header = CORHeader(block[start : start + 32], nchan)
            yield begin + start, Kind.of(header, "id")

    def identify(self, columns: Columns, kind: Kind) -> Identity:
        time, first, second = columns["timetag"], columns["stand1"], columns["stand2"]
        setup = columns["navg"] << 8 | columns["channel_decimation"]
        lane = first << 32 | second << 16 | columns["first_chan"]
        return Identity(time, lane, 0, setup, sane=(first > 0) & (second > 0) & (time >= 0))

    def steps(self, header: Any, times: np.ndarray) -> Any:
        gaps, nominal = np.diff(times), header._nominal_ticks
        if self.given_rate is not None:
            return whole_ticks(self.given_rate)
        # A single distance overrules Navg only if it is close to one of the latter's meanings.
        near = [
            gap
            for gap in commonest_values(gaps, 1)
            if not nominal or 2 * nominal > gap > nominal / 2 or gap == header["navg"]
        ]
        step = common_step(gaps, [nominal] * bool(nominal) + near + commonest_values(gaps, 2))
        return nominal if step in (0, 2 * nominal, 3 * nominal, 4 * nominal) else step

    def describe(self, segment: Segment) -> Layout:
        if not segment.step:
            raise MissingOptionError(
                {"sample_rate": "Navg is 0, and the file has a single integration"}
            )
        header = segment.header()
        grid, lanes = lane_grid(baseline=segment.lanes >> 16, first=segment.lanes & 0xFFFF)
        firsts, summed = grid["first"].copy(), header._summed
        for i in range(1, len(firsts)):
            # NDP steps the first channel by output channels, so that blocks seem to overlap.
            firsts[i] = max(firsts[i], firsts[i - 1] + summed * header.nchan)
        channels = (firsts[:, None] + summed * np.arange(header.nchan)).ravel()
        width = (
            header._width
            if self.channel_width is None
            else times.to_quantity(times.to_hertz(self.channel_width, "channel_width"))
        )
        baselines = np.column_stack(np.divmod(grid["baseline"], 1 << 16))
        layout = Layout(
            header,
            self.coding(header),
            Fraction(CLOCK, segment.step),
            {"baseline": baselines, "chan": channels, "pol1": POLS, "pol2": POLS},
            lanes,
            header.nbytes,
            frequency=((channels + (summed - 1) / 2)[:, None, None] * width).to(u.MHz),
            sideband=np.array(1),
            polarization=np.array([["XX", "XY"], ["YX", "YY"]]),
            detected=True,
        )
        return self._with_true_stands(layout)


class CORStreamReader(StandReader):
    """A COR recording as visibilities by (time, baseline, chan, pol1, pol2).

    Parameters
    ----------
    name : path, file object, list, glob or URL
    baseline : (int, int) or a sequence of them, optional
        Pairs of stands, from 1.
    chan : int or sequence of int, optional
        By the number, in the whole band, of the first channel summed into each.
    pol1, pol2 : "X", "Y" or a sequence of them, optional
    channel_width : `~astropy.units.Quantity`, optional
        Before summing.  By default 196 MHz / 8192 if the ID is 6 or Navg is in ticks, else 25 kHz.
    **options
        As for `~vlbio.core.StreamReader`.
    """

    parser_class = CORParser


class CORStreamWriter(LWAWriter):
    """Writes visibilities by (time, baseline, chan, pol1, pol2) as COR.

    Parameters
    ----------
    name : path, file object, template or list of paths
    time : `~astropy.time.Time`
    sample_rate : `~astropy.units.Quantity`
        Integrations in a second; or give ``navg``.
    baseline : sequence of (int, int), or nstand : int
        The latter for all pairs, autocorrelations included.
    chan : sequence of int, or first_chan and nchan : int
    channels_per_frame : int, optional
        By default as in ``like``, or else the most that the channels allow.
    **options
        Header fields, and as for `~vlbio.core.StreamWriter`.
    """

    frame_class = CORFrame
    _implied_sky = ("frequency", "sideband", "polarization")
    _counts_frames = False

    def describe(self, wishes: Wishes) -> tuple[Layout, Fraction]:
        template, options = wishes.header, wishes.options
        if "nstand" in options:
            options.setdefault(
                "baseline", np.column_stack(np.triu_indices(wishes.pop("nstand"))) + 1
            )
        if "baseline" in options:
            options["baseline"] = np.atleast_2d(options["baseline"])
        pairs = wishes.labels("baseline", template and [(template["stand1"], template["stand2"])])
        if pairs.shape[1:] != (2,) or pairs.min() < 1 or len(np.unique(pairs, axis=0)) < len(pairs):
            raise ValueError("baseline= needs distinct pairs of stands, numbered from 1")
        summed = options.get("channel_decimation", 1 if template is None else template._summed) or 1
        channels = channel_labels(wishes, 72 if template is None else template.nchan, summed)
        both_pols(wishes, "pol1")
        both_pols(wishes, "pol2")
        choices = [
            *([] if template is None else [template.nchan]),
            *range(min(len(channels), _MAX_NCHAN), 0, -1),
        ]
        nchan = wishes.pop("channels_per_frame") or next(
            n for n in choices if block_starts(channels, n, summed) is not None
        )
        if (firsts := block_starts(channels, nchan, summed)) is None:
            raise ValueError(f"the channels must come in blocks of {nchan}, {summed} apart")
        values: dict[str, Any] = {"nchan": nchan}
        if summed > 1 or nchan == 33:
            values["channel_decimation"] = summed
        rate = wishes.rate() if "navg" not in options or "sample_rate" in options else None
        if "navg" not in options and not (
            template and template._nominal_ticks == whole_ticks(rate or Fraction(1))
        ):
            values["sample_rate"] = rate
        header, coding = self._start_header(wishes, **values)
        step = whole_ticks(rate) if rate else header._nominal_ticks
        recorded = pairs_of(wishes, pairs)
        fields = {"stand1": recorded[:, :1], "stand2": recorded[:, 1:], "first_chan": firsts}
        if header["nsubband"]:
            fields |= {"nsubband": np.array(len(firsts)), "subband": np.arange(1, len(firsts) + 1)}
        coords = {"baseline": pairs, "chan": channels, "pol1": POLS, "pol2": POLS}
        lanes = wishes.recorded_lanes(self._stepping_lanes(header, step, **fields), coords)
        layout = Layout(header, coding, Fraction(CLOCK, step), coords, lanes, header.nbytes)
        return layout, header._instant


FORMAT = Format(CORStreamReader, CORStreamWriter)
open = FORMAT.opener(__name__)
