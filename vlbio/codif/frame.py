"""CODIF payloads and frames."""

import math
from typing import Any

import numpy as np

from ..core import Frame, Payload
from .header import CODIFHeader


class CODIFPayload(Payload):
    """The samples of a CODIF frame, by (time, channel).

    Parameters
    ----------
    raw : bytes
    coding : `~vlbio.core.Coding`
    """


class CODIFFrame(Frame):
    """A CODIF header with its payload.

    Parameters
    ----------
    header : `CODIFHeader`
    payload : `CODIFPayload`
    """

    header_class = CODIFHeader
    payload_class = CODIFPayload

    @classmethod
    def _implied(cls, data: np.ndarray, values: dict[str, Any]) -> dict[str, Any]:
        nchan, is_complex = np.size(data[0]), data.dtype.kind == "c"
        length = math.lcm(nchan * values.get("bps", 8) * (1 + is_complex), 64) // 64
        sizes = {"block_length": length, "samples_per_frame": len(data)}
        return {"nchan": nchan, "complex_data": is_complex, **sizes}

    @property
    def valid(self) -> bool:
        """False if the header flags the data."""
        return not self.header["invalid_data"]
