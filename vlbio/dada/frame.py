"""DADA payloads and frames."""

from .._families import bands
from ..core import Payload
from .header import DADAHeader


class DADAPayload(Payload):
    """The samples under a DADA header, by (time, pol, chan); index it to decode a part."""


class DADAFrame(bands.PolChanFrame):
    """A DADA header with its data, usually a whole file."""

    header_class = DADAHeader
    payload_class = DADAPayload
    _header_options = ("sample_rate",)
    _coding_options = ("levels", "encoding", "order")
