"""TBF: one spectrum of 12 channels from all stands, as complex 4-bit samples."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core import Field, Format, Frame, Kind, Payload, Wishes
from .common import ADP_TICKS, NDP_TICKS, PREAMBLE, TIMETAG
from .spectra import SpectrumHeader, SpectrumParser, SpectrumWriter
from .stands import StandReader

__all__ = ["TBFFrame", "TBFHeader", "TBFPayload", "TBFStreamReader", "TBFStreamWriter", "open"]

_TICKS = {1: ADP_TICKS, 5: NDP_TICKS}


class TBFHeader(SpectrumHeader):
    """A TBF header."""

    fields = {
        **PREAMBLE,
        "id": Field(4, "u1", default=1),
        "first_chan": Field(12, ">u2"),
        "nstand": Field(14, ">u2"),
        **TIMETAG,
    }
    size = 24
    nchan = 12
    """Channels in the frame."""
    _ids = tuple(_TICKS)
    _shared = ("id", "nstand")

    @property
    def nstand(self) -> int:  # type: ignore[override]
        """Stands in the frame; a field of 0 means 256."""
        return int(self["nstand"]) or 256

    @property
    def _ticks(self) -> int:  # type: ignore[override]
        return _TICKS[self["id"]]


class TBFPayload(Payload):
    """The samples of a TBF frame, by (chan, stand, pol)."""

    has_time_axis = False


class TBFFrame(Frame):
    """A TBF header with its payload."""

    header_class = TBFHeader
    payload_class = TBFPayload

    @classmethod
    def _implied(cls, data: np.ndarray, values: dict[str, Any]) -> dict[str, Any]:
        return {"nstand": data.shape[-2]}


@dataclass(kw_only=True, eq=False)
class TBFParser(SpectrumParser):
    """The meaning of TBF frames."""

    name = "tbf"
    frame_class = TBFFrame

    def _step(self, kind: Kind) -> int:
        return _TICKS[kind.pattern.value[4]]


class TBFStreamReader(StandReader):
    """A TBF recording as samples by (time, chan, stand, pol).

    Parameters
    ----------
    name : path, file object, list, glob or URL
    chan, stand : int or sequence of int, optional
        Channels by their numbers in the whole band; stands from 1.
    pol : "X", "Y" or a sequence of them, optional
    **options
        As for `~vlbio.core.StreamReader`.
    """

    parser_class = TBFParser


class TBFStreamWriter(SpectrumWriter):
    """Writes samples by (time, chan, stand, pol) as TBF.

    Parameters
    ----------
    name : path, file object, template or list of paths
    time : `~astropy.time.Time`
    sample_rate : `~astropy.units.Quantity`, optional
        25 kHz (ADP, the default) or 196 MHz / 8192 (NDP).
    chan : sequence of int, or first_chan and nchan : int
        In blocks of 12.
    nstand : int
    **options
        Header fields, and as for `~vlbio.core.StreamWriter`.
    """

    frame_class = TBFFrame

    def _header_values(
        self, wishes: Wishes, channels: np.ndarray, ticks: int | None
    ) -> dict[str, Any]:
        ids = [key for key, value in _TICKS.items() if value == ticks]
        if ticks is not None and not ids:
            raise ValueError("TBF has a sample_rate of 25 kHz or 23925.78125 Hz")
        return {"id": ids[0]} if ids else {}


FORMAT = Format(TBFStreamReader, TBFStreamWriter)
open = FORMAT.opener(__name__)
