"""The payload and the frame of an OVRO-LWA dump, which are all of a file."""

from typing import Any

import numpy as np

from ..core import Frame, Payload
from .header import OVROHeader


class OVROPayload(Payload):
    """The samples of a dump, by (time, chan, stand, pol)."""


class OVROFrame(Frame):
    """A dump's header with its samples."""

    header_class = OVROHeader
    payload_class = OVROPayload
    _runs_to_the_end = True

    @classmethod
    def _implied(cls, data: np.ndarray, values: dict[str, Any]) -> dict[str, Any]:
        return dict(zip(("samples_per_frame", "nchan", "nstand", "npol"), data.shape, strict=True))
