"""How each instrument stores its samples.  No key says so; like DSPSR, we go by INSTRUMENT."""

from typing import NamedTuple

import numpy as np

from ..codecs import Packing


class Dialect(NamedTuple):
    """The order and the coding of an instrument's samples."""

    order: str
    """Within a heap, slowest first: T for time, P for polarization and F for channel."""
    heap: int = 1
    """The times in a heap; the data are a run of heaps."""
    nbit: int | None = None
    """The depth for which it holds; any, if none."""
    encoding: str | None = None
    swaps_times: bool = False
    """Whether each pair of successive times is exchanged."""
    is_scaled: bool = False
    """Whether DAT_SCL and DAT_OFF apply."""

    def packing(self, bps: int, npol: int, nchan: int, ndim: int) -> Packing:
        """Return where the values of samples by (pol, chan) lie."""
        lengths = {"T": self.heap, "P": npol, "F": nchan}
        plain = Packing.in_order(bps, self.heap * npol * nchan * ndim)
        stored = plain.positions.reshape(-1, *(lengths[axis] for axis in self.order), ndim)
        positions = stored.transpose(0, *(1 + self.order.index(axis) for axis in "TPF"), 4)
        positions = positions.reshape(-1, npol * nchan * ndim)
        if self.swaps_times:
            positions = positions[np.arange(len(positions)) ^ 1]
        return Packing(bps, plain.block_nbytes, positions)


BASEBAND, DSPSR = Dialect("TPF"), Dialect("TFP")
ORDERS = {"pol,chan": BASEBAND, "chan,pol": DSPSR}
"""By the value of ``order=``."""
ALWAYS_IN_HEAPS = ("MKBF", "MKBFRO")
"""Those that version 1 of vlbio's files has in heaps too, and for which ``order=`` is ignored."""

_UWL = [Dialect("PFT", 2048, 16, "uwl"), Dialect("TPF", nbit=8, is_scaled=True)]
INSTRUMENTS = {
    "MKBF": [Dialect("PFT", 256)],
    "MKBFRO": [Dialect("PFT", 256, swaps_times=True)],
    "MEERKAT": [Dialect("PFT", 256, 8)],
    "CASPSR": [Dialect("PFT", 4, 8)],
    "KPSR": [Dialect("PFT", 128, 8)],
    "LFAASP": [Dialect("FTP", 2048, 8)],
    "LOWCBF": [Dialect("FPT", 32, 16, "twos_complement")],
    "UWB": _UWL,
    "MEDUSA": _UWL,
    "SKA1": [DSPSR],
    "AAVS2": [DSPSR],
    "LOFAR": [DSPSR._replace(nbit=32, encoding="float"), DSPSR],
    "DSPSR": [DSPSR._replace(nbit=32, encoding="float")],
    "ROACH2": [BASEBAND],
}
"""By name in capitals; the first whose depth fits applies."""


def dialect_of(instrument: str, nbit: int) -> Dialect | None:
    """Return the dialect of an instrument, if it is known for this depth."""
    fitting = (one for one in INSTRUMENTS.get(instrument, ()) if one.nbit in (None, nbit))
    return next(fitting, None)
