"""TBX: one spectrum of any number of channels from all stands, as complex 4-bit samples."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core import Field, Format, Frame, Kind, Payload, Wishes
from .common import NDP_TICKS, PREAMBLE
from .spectra import SpectrumHeader, SpectrumParser, SpectrumWriter, block_starts
from .stands import StandReader

__all__ = ["TBXFrame", "TBXHeader", "TBXPayload", "TBXStreamReader", "TBXStreamWriter", "open"]


class TBXHeader(SpectrumHeader):
    """A TBX header."""

    fields = {
        **PREAMBLE,
        "id": Field(4, "u1", default=8),
        "first_chan": Field(12, ">u4"),
        "nstand": Field(16, ">u2", default=256),
        "nchan": Field(18, ">u2", default=16),
        "timetag": Field(20, ">u8"),
    }
    size = 28
    _ids = (8,)
    _shared = ("id", "nstand", "nchan")
    _ticks = NDP_TICKS

    @property
    def nstand(self) -> int:  # type: ignore[override]
        """Stands in the frame."""
        return int(self["nstand"])

    @property
    def nchan(self) -> int:  # type: ignore[override]
        """Channels in the frame."""
        return int(self["nchan"])


class TBXPayload(Payload):
    """The samples of a TBX frame, by (chan, stand, pol)."""

    has_time_axis = False


class TBXFrame(Frame):
    """A TBX header with its payload."""

    header_class = TBXHeader
    payload_class = TBXPayload

    @classmethod
    def _implied(cls, data: np.ndarray, values: dict[str, Any]) -> dict[str, Any]:
        return {"nchan": data.shape[-3], "nstand": data.shape[-2]}


@dataclass(kw_only=True, eq=False)
class TBXParser(SpectrumParser):
    """The meaning of TBX frames."""

    name = "tbx"
    frame_class = TBXFrame

    def _step(self, kind: Kind) -> int:
        return NDP_TICKS


class TBXStreamReader(StandReader):
    """A TBX recording as samples by (time, chan, stand, pol).

    Parameters
    ----------
    name : path, file object, list, glob or URL
    chan, stand : int or sequence of int, optional
        Channels by their numbers in the whole band; stands from 1.
    pol : "X", "Y" or a sequence of them, optional
    **options
        As for `~vlbio.core.StreamReader`.
    """

    parser_class = TBXParser


class TBXStreamWriter(SpectrumWriter):
    """Writes samples by (time, chan, stand, pol) as TBX.

    Parameters
    ----------
    name : path, file object, template or list of paths
    time : `~astropy.time.Time`
    chan : sequence of int, or first_chan and nchan : int
    nstand : int
    channels_per_frame : int, optional
        By default as in ``like``, or else the most up to 16 that the channels allow.
    **options
        Header fields, and as for `~vlbio.core.StreamWriter`.
    """

    frame_class = TBXFrame

    def _header_values(
        self, wishes: Wishes, channels: np.ndarray, ticks: int | None
    ) -> dict[str, Any]:
        if ticks not in (None, NDP_TICKS):
            raise ValueError("TBX has a sample_rate of 23925.78125 Hz")
        choices = [*([wishes.header.nchan] if wishes.header is not None else []), *range(16, 0, -1)]
        usual = next(n for n in choices if block_starts(channels, n) is not None)
        return {"nchan": wishes.pop("channels_per_frame", usual)}


FORMAT = Format(TBXStreamReader, TBXStreamWriter)
open = FORMAT.opener(__name__)
