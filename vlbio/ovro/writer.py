"""Writing OVRO-LWA dumps."""

from fractions import Fraction

import numpy as np

from ..core import BlockWriter, Layout, Note, Varying, Wishes
from .frame import OVROFrame
from .header import OVROHeader
from .reader import coords_of


class OVROStreamWriter(BlockWriter):
    """Writes samples by (time, chan, stand, pol) as an OVRO-LWA dump.

    Parameters
    ----------
    name : path, file object, template or list of paths
    time : `~astropy.time.Time`
    chan : sequence of int, or chan0, nchan : int
        Successive channels of the whole band.
    nstand, npol : int, optional
        352 and 2 by default.
    samples_per_frame : int, optional
        The spectra in each file of a series.
    **options
        Header keys, and as for `~vlbio.core.StreamWriter`.
    """

    frame_class = OVROFrame
    _implied_sky = ("frequency", "sideband", "polarization")
    _varying = Varying(positions=("seq",))

    def describe(self, wishes: Wishes) -> tuple[Layout, Fraction]:
        wishes.fixed(bps=4, complex_data=True)
        template = wishes.header or OVROHeader.fromvalues()
        usual, first = coords_of(template), wishes.pop("chan0")
        rate, start = wishes.rate(template._rate), wishes.time()
        known = usual | (wishes.like.coords if wishes.like is not None else {})
        firsts = {"chan": int(known["chan"][0]), "stand": 1, "pol": 0}
        asked = {axis: wishes.labels(axis, usual[axis], firsts[axis]) for axis in usual}
        if (np.diff(asked["chan"]) != 1).any():
            raise ValueError("the channels of a dump must be successive")
        self._block_nsample = wishes.pop("samples_per_frame")
        counts = {f"n{axis}": len(labels) for axis, labels in asked.items()}
        header = wishes.new_header(
            chan0=asked["chan"][0] if first is None else first, **counts, time=start
        )
        if rate != header._rate:
            raise ValueError(f"this format has a sample_rate of {header.sample_rate}")
        coords = coords_of(header)
        layout = Layout(header, wishes.coding(header), rate, coords)
        for axis in "stand", "pol":
            given, own = asked[axis], coords[axis]
            if given.dtype.kind == own.dtype.kind and (given != own).any():
                text = f"this format stores no {axis} labels: they will count from {own[0]}"
                layout.notes.append(Note(text))
        return layout, header._instant

    def _header_at(self, sample: int, nbytes: int | None) -> OVROHeader:
        header = self.header0.copy()
        header["seq"] = float(header["seq"] + sample)
        return header
