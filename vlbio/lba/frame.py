"""LBA payloads and frames."""

from typing import Any

import numpy as np

from ..core import Frame, Payload
from .header import LBAHeader


class LBAPayload(Payload):
    """All samples of an LBA file, by (time, channel); index it to decode a part."""


class LBAFrame(Frame):
    """An LBA file: its header, and all that follows."""

    header_class = LBAHeader
    payload_class = LBAPayload
    _runs_to_the_end = True
    _header_options = ("nchan", "bps", "bandwidth", "sample_rate")

    @classmethod
    def _implied(cls, data: np.ndarray, values: dict[str, Any]) -> dict[str, Any]:
        return {"nchan": data[0].size}

    @classmethod
    def fromdata(cls, data: np.ndarray, header: Any = None, **values: Any) -> Any:
        """Encode samples by (time, channel), of any length, under a header or a new one."""
        if values.get("encoding") in ("AT", "VLBA"):
            values["ENCODING"] = values["encoding"]
        return super().fromdata(data, header, **{**values, "samples_per_frame": len(data)})
