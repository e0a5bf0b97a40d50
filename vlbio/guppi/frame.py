"""GUPPI payloads and frames."""

from typing import Any, Self

import numpy as np

from .._families import bands
from ..core import Payload
from .header import ENCODING_KEY, GUPPIHeader


class GUPPIPayload(Payload):
    """The samples of a GUPPI block, by (time, pol, chan); index it to decode a part."""


class GUPPIFrame(bands.PolChanFrame):
    """A GUPPI header with its block of data."""

    header_class = GUPPIHeader
    payload_class = GUPPIPayload
    _header_options = ("sample_rate", "complex_data", "npol", "samples_per_packet", "start_time")

    @classmethod
    def fromdata(cls, data: np.ndarray, header: Any = None, **values: Any) -> Self:
        # Without the card, a header of ours is taken for one of an old version, with its packing.
        if str(values.get("encoding")).lower() == "dspsr" and np.isrealobj(data):
            values[ENCODING_KEY] = "dspsr"
        return super().fromdata(data, header, **values)
