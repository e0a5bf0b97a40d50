"""VLBA payloads and frames."""

from .._families import tape
from ..core import Frame, Payload
from .header import UNSTATED, VLBAHeader


class VLBAPayload(Payload):
    """The samples of a VLBA frame, by (time, channel); its bytes end with the auxiliary field."""


class VLBAFrame(Frame):
    """A VLBA header with its payload; reading one needs ``fanout``, ``bps`` and ``modulated``."""

    header_class = VLBAHeader
    payload_class = VLBAPayload
    _header_options = ("ntrack", "kday", "ref_time", *UNSTATED)

    @property
    def valid(self) -> bool:
        """False if the payload has the fill pattern in it."""
        return 2 * tape.FILL_WORD not in self.payload.tobytes()
