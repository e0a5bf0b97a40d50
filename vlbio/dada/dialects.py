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
    packs_times: bool = False
    """Whether each byte has successive times of one real number, as DSPSR packs 2 and 4 bits."""
    packet_nchan: int | None = None
    """If a heap is a run of packets that are each in ``order``: the channels in a packet."""

    def packing(self, bps: int, npol: int, nchan: int, ndim: int) -> Packing:
        """Return where the values of samples by (pol, chan) lie."""
        if self.packs_times:
            return _times_in_bytes(bps, npol, nchan, ndim)
        packet_nchan = self.packet_nchan or nchan
        lengths = {"K": nchan // packet_nchan, "T": self.heap, "P": npol, "F": packet_nchan}
        order = "K" + self.order  # K for the packet
        plain = Packing.in_order(bps, self.heap * npol * nchan * ndim)
        stored = plain.positions.reshape(-1, *(lengths[axis] for axis in order), ndim)
        positions = stored.transpose(0, *(1 + order.index(axis) for axis in "TPKF"), 5)
        positions = positions.reshape(-1, npol * nchan * ndim)
        if self.swaps_times:
            positions = positions[np.arange(len(positions)) ^ 1]
        return Packing(bps, plain.block_nbytes, positions)


def _times_in_bytes(bps: int, npol: int, nchan: int, ndim: int) -> Packing:
    """A byte for each real number, by channel and polarization, with several times in it."""
    nbytes = nchan * npol * ndim
    byte = np.arange(nbytes).reshape(nchan, npol, ndim).swapaxes(0, 1).ravel()
    # The first of four times is in the top bits, but the first of two in the low ones.
    shifts = np.array([6, 4, 2, 0] if bps == 2 else [0, 4])
    return Packing(bps, nbytes, 8 * byte + shifts[:, None])


BASEBAND, DSPSR = Dialect("TPF"), Dialect("TFP")
ORDERS = {"pol,chan": BASEBAND, "chan,pol": DSPSR}
"""By the value of ``order=``."""
DSPSR_BY_DEPTH = {
    2: Dialect("TFP", 4, 2, "offset_binary", packs_times=True),
    4: Dialect("TFP", 2, 4, "twos_complement", packs_times=True),
    8: DSPSR._replace(encoding="twos_complement"),
    32: DSPSR._replace(encoding="float"),
}
"""How DSPSR reads an instrument that it has no other reader for, and CPSR2."""
WITH_PACKETS = ("LOWCBF", "MIDCBF")
"""The SKA's beamformers, whose heaps are runs of packets if the header has UDP_NCHAN."""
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
READ_IN_OWN_WAY = {
    *INSTRUMENTS,
    *WITH_PACKETS,
    *("APSR", "ASP", "BPSR", "CPSR2", "DUMMY", "EDA", "GMRT", "GUPPI", "KAT7", "LUMP", "LWA"),
    *("MARK4", "MARK5", "MARK5B", "MOCK", "MOPSR", "PUMA2", "PUPPI", "SMRO", "VDIF"),
}
"""The names by which DSPSR or vlbio may choose another reader than DSPSR's general one."""


def dialect_of(instrument: str, nbit: int) -> Dialect | None:
    """Return the dialect of an instrument, if it is known for this depth."""
    fitting = (one for one in INSTRUMENTS.get(instrument, ()) if one.nbit in (None, nbit))
    return next(fitting, None)
