"""GUPPI payloads and frames."""

from .._families import bands
from ..core import Payload
from .header import GUPPIHeader


class GUPPIPayload(Payload):
    """The samples of a GUPPI block, by (time, pol, chan); index it to decode a part."""


class GUPPIFrame(bands.PolChanFrame):
    """A GUPPI header with its block of data."""

    header_class = GUPPIHeader
    payload_class = GUPPIPayload
    _header_options = ("sample_rate", "complex_data", "npol", "samples_per_packet", "start_time")
