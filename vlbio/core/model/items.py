"""The type of samples as users hold them: floats, or the integers that are stored."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ...codecs import Levels
from ..frames.coding import Coding

PARTS = np.array(["real", "imag"])
"""The labels along the last axis of complex samples that are given as integers."""


@dataclass(frozen=True)
class Items:
    """To the engine each value is one item; a complex one in integers is a wider integer."""

    dtype: np.dtype
    """As the user sees it."""
    levels: Levels
    has_parts: bool
    fill_value: Any = 0

    @classmethod
    def of(cls, coding: Coding, dtype: Any, fill_value: Any = 0) -> Self:
        """Return those that a ``dtype`` option asks for."""
        dtype = coding.dtype if dtype is None else np.dtype(dtype)
        kinds = "biufc" if dtype.kind == "c" else "biuf"
        is_number = not np.ndim(fill_value) and np.asarray(fill_value).dtype.kind in kinds
        levels = coding.levels if dtype == coding.dtype else coding.levels._unscaled(dtype)
        if is_number and dtype.kind == "i":
            is_number = np.iinfo(dtype).min <= fill_value <= np.iinfo(dtype).max
            is_number = is_number and fill_value % 1 == 0
        if not is_number:
            raise ValueError(f"fill_value={fill_value!r} is not one {dtype} number")
        return cls(dtype, levels, dtype.kind == "i" and coding.complex_data, fill_value)

    @property
    def are_integers(self) -> bool:
        """Whether they are the stored integers."""
        return self.dtype.kind == "i"

    @property
    def real_type(self) -> np.dtype:
        """The type of a real number, or of a part of a complex one."""
        return self.dtype if self.are_integers else np.dtype(np.float32)

    @property
    def item_type(self) -> np.dtype:
        """The type in which the engine holds a value."""
        return np.dtype(f"i{2 * self.dtype.itemsize}") if self.has_parts else self.dtype

    @property
    def part_shape(self) -> tuple[int, ...]:
        """What the user's arrays have beyond the engine's axes."""
        return (len(PARTS),) * self.has_parts

    @property
    def fill(self) -> Any:
        """The fill value as an item; in integers, both parts have it."""
        if not self.has_parts:
            return self.fill_value
        return np.full(len(PARTS), self.fill_value, self.dtype).view(self.item_type)[0]

    def from_items(self, items: np.ndarray) -> np.ndarray:
        """Return the engine's array as the user's."""
        return items[..., None].view(self.dtype) if self.has_parts else items

    def mask_from_items(self, mask: np.ndarray) -> np.ndarray:
        """Return the engine's mask as the user's."""
        return mask[..., None].repeat(len(PARTS), axis=-1) if self.has_parts else mask
