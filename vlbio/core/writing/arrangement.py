"""Putting the values of each sample where the format that is written has them."""

from typing import Any, NamedTuple

import numpy as np


class Arrangement(NamedTuple):
    """How the values of a sample of ``like`` become those of the output."""

    order: np.ndarray
    """For each value of the output, its place in the flattened sample of ``like``."""
    is_mirrored: np.ndarray
    """For each value of the output, whether its band is turned into the other sideband."""
    frequency: Any
    """For each value of the output, the frequency at 0 Hz after that; or `None`."""
    sideband: Any
    """Likewise, its sideband."""

    def apply(self, data: np.ndarray, first: int) -> np.ndarray:
        """Return samples by (time, value), given those of ``like`` from sample ``first`` on."""
        data = data.reshape(len(data), -1).take(self.order, axis=1)
        if not self.is_mirrored.any():
            return data
        if data.dtype.kind == "c":
            return np.where(self.is_mirrored, data.conj(), data)
        # Negating every other sample shifts a real band by its own width, which mirrors it.
        data = data.astype(np.result_type(data, np.float32), copy=False)
        data[(first + 1) % 2 :: 2] *= np.where(self.is_mirrored, -1, 1).astype(data.dtype)
        return data
