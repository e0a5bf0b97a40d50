"""GUPPI payloads and frames."""

from ..core import (
    Payload,
    bands,
)
from .header import GUPPIHeader


class GUPPIPayload(Payload):
    """The samples of a GUPPI block, by (time, pol, chan); index it to decode a part.

    Parameters
    ----------
    raw : bytes
        The encoded samples.
    coding : `~vlbio.core.Coding`
        From `GUPPIHeader.coding`.
    """


class GUPPIFrame(bands.PolChanFrame):
    """A GUPPI header with its block of data.

    Parameters
    ----------
    header : `GUPPIHeader`
    payload : `GUPPIPayload`
    """

    header_class = GUPPIHeader
    payload_class = GUPPIPayload
    _header_options = ("sample_rate", "complex_data", "npol", "samples_per_packet", "start_time")
