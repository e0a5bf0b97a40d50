"""Bits to samples and back, on C kernels where they were built and on NumPy where not."""

import binascii
import os
from importlib import import_module
from typing import Any

import numpy as np

from . import reference
from .levels import (
    FLOATS,
    OFFSET_BINARY,
    SIGN_MAGNITUDE,
    TWO_BIT_HIGH,
    TWOS_COMPLEMENT,
    Levels,
    encoding_name,
)
from .packing import Packing
from .reference import rows

__all__ = [
    "FLOATS",
    "OFFSET_BINARY",
    "SIGN_MAGNITUDE",
    "TWOS_COMPLEMENT",
    "TWO_BIT_HIGH",
    "Levels",
    "Packing",
    "encoding_name",
    "from_base64",
    "kernels",
    "rows",
]


def _available() -> tuple[str, ...]:
    """The implementations that run here, fastest first."""
    try:
        built = import_module("._kernels", __name__)
    except ImportError:
        return ("numpy",)
    return (*["avx512"] * built.has_avx512(), *["avx2"] * built.has_avx2(), "c", "numpy")


_AVAILABLE = _available()


def kernels() -> str:
    """Tell which code decodes and encodes samples.

    The fastest that is available is used, unless the environment variable ``VLBIO_KERNELS``
    names another.  All give the same values.

    Returns
    -------
    str
        ``"avx512"`` or ``"avx2"`` (C with vector instructions), ``"c"`` (portable C), or
        ``"numpy"`` (when the package was installed without a C compiler).
    """
    name = os.environ.get("VLBIO_KERNELS") or _AVAILABLE[0]
    if name not in _AVAILABLE:
        raise ValueError(f"VLBIO_KERNELS={name!r}, but this installation has {list(_AVAILABLE)}")
    return name


def unpacker(
    packing: Packing, levels: Levels, nlane: int, values: np.ndarray, dtype: Any = np.float32
) -> reference.Unpacker:
    """Return a decoder on the active kernels."""
    # The kernels make wide integers of floats, which have 24 bits.
    if kernels() == "numpy" or (np.dtype(dtype).kind == "i" and levels.bits > 24):
        return reference.Unpacker(packing, levels, nlane, values, dtype)
    from .compiled import Unpacker

    return Unpacker(packing, levels, nlane, values, kernels(), dtype)


def packer(packing: Packing, levels: Levels) -> reference.Packer:
    """Return an encoder on the active kernels."""
    if kernels() == "numpy":
        return reference.Packer(packing, levels)
    from .compiled import Packer

    return Packer(packing, levels, kernels() != "c")


def from_base64(text: np.ndarray) -> np.ndarray:
    """Decode groups of four characters, all of the alphabet, into a buffer fit for unpacking.

    Parameters
    ----------
    text : array of uint8
        Contiguous, without padding or line ends.

    Returns
    -------
    array of uint8
        Three bytes for every four characters, and then some spare ones.
    """
    if kernels() == "numpy":
        return np.frombuffer(binascii.a2b_base64(text.data) + bytes(reference.SLACK), np.uint8)
    from . import _kernels

    raw = np.empty(text.size // 4 * 3 + reference.SLACK, np.uint8)
    _kernels.from_base64(text, raw)
    return raw
