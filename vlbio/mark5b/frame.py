"""Mark 5B payloads and frames."""

from typing import Any

import numpy as np

from .._families import tape
from ..core import Frame, Payload
from .header import PAYLOAD_NBYTES, Mark5BHeader

FILL = np.frombuffer(tape.FILL_WORD * (PAYLOAD_NBYTES // 4), np.uint8)


class Mark5BPayload(Payload):
    """The samples of a Mark 5B frame, by (time, channel)."""


class Mark5BFrame(Frame):
    """A Mark 5B header with its payload; reading one needs ``nchan``."""

    header_class = Mark5BHeader
    payload_class = Mark5BPayload
    _header_options = ("kday", "ref_time")
    _coding_options = ("levels", "encoding", "nchan", "bps")

    @classmethod
    def fromdata(cls, data: np.ndarray, header: Any = None, **values: Any) -> Any:
        """Encode samples by (time, channel) that fill the payload; the values include ``bps``."""
        options = {key: values.pop(key) for key in cls._coding_options if key in values}
        header = Mark5BHeader.fromvalues() if header is None else header.copy()
        header.update(**values)
        return cls(
            header, Mark5BPayload.fromdata(data, header, **{"nchan": np.size(data[0]), **options})
        )

    @property
    def valid(self) -> bool:
        """False if the payload has the fill pattern in it."""
        return FILL[:8].tobytes() not in self.payload.tobytes()
