"""Mark 4 payloads and frames."""

from typing import Any

import numpy as np

from .._families import tape
from ..core import Frame, Payload
from .header import HEADER_NWORD, Mark4Header

ERRORS = (
    "time_sync_error",
    "internal_clock_error",
    "processor_time_out_error",
    "communication_error",
)


class Mark4Payload(Payload):
    """The samples of a Mark 4 frame that come after its header, by (time, channel)."""


class Mark4Frame(Frame):
    """A Mark 4 frame.  Its `data` begin with `fill_value`, where the header lies."""

    header_class = Mark4Header
    payload_class = Mark4Payload
    _header_options = ("ntrack", "decade", "ref_time")

    @classmethod
    def fromdata(cls, data: np.ndarray, header: Any = None, **values: Any) -> Any:
        """Encode a whole frame of samples, of which the header overwrites the first."""
        return super().fromdata(
            data[len(data) * HEADER_NWORD // tape.FRAME_NWORD :], header, **values
        )

    @property
    def valid(self) -> bool:
        """False if any track has an error bit set."""
        return not any(self.header[key].any() for key in ERRORS)

    @property
    def shape(self) -> tuple[int, ...]:
        """Shape of `data`."""
        return self.header.samples_per_frame, self.header.nchan

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def data(self) -> np.ndarray:
        """All samples; `fill_value` under the header, for a dead track, or in an invalid frame."""
        is_dead = self.header._dead_channels(self.header._dead)
        return np.pad(
            np.where(is_dead, np.float32(self.fill_value), super().data),
            ((len(self) - len(self.payload), 0), (0, 0)),
            constant_values=self.fill_value,
        )
