"""CODIF payloads and frames."""

from typing import Any

import numpy as np

from ..core import Frame, Payload
from .header import CODIFHeader, shortest_block


class CODIFPayload(Payload):
    """The samples of a CODIF frame, by (time, channel)."""


class CODIFFrame(Frame):
    """A CODIF header with its payload."""

    header_class = CODIFHeader
    payload_class = CODIFPayload

    @classmethod
    def _implied(cls, data: np.ndarray, values: dict[str, Any]) -> dict[str, Any]:
        nchan, is_complex = np.size(data[0]), data.dtype.kind == "c"
        length = shortest_block(nchan * values.get("bps", 8) * (1 + is_complex))
        sizes = {"block_length": length, "samples_per_frame": len(data)}
        return {"nchan": nchan, "complex_data": is_complex, **sizes}
