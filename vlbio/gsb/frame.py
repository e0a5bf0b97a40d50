"""GSB payloads and frames, which lie in files of their own."""

from .._families.listed import ListedFrame, ListedPayload
from .header import GSBHeader


class GSBPayload(ListedPayload):
    """The samples of a GSB frame, by (time, pol, chan)."""


class GSBFrame(ListedFrame):
    """A GSB timestamp with its samples."""

    header_class = GSBHeader
    payload_class = GSBPayload
    _header_options = ("utc_offset", *ListedFrame._header_options)
