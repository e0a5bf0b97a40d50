"""Writing Mark 4 streams."""

from fractions import Fraction

import numpy as np

from ..core import Columns, FormatError, FramedWriter, Layout, Wishes, tape
from .frame import ERRORS, Mark4Frame
from .header import FIELDS, HEADER_NWORD, Mark4Header
from .reader import layout_of


class Mark4StreamWriter(FramedWriter):
    """Writes samples by (time, channel) as Mark 4; the headers overwrite the first of each frame.

    Parameters
    ----------
    name : path, file object, template or list of paths
    time : `~astropy.time.Time`
        On the grid of 1.25 ms.
    sample_rate : `~astropy.units.Quantity`
    ntrack, nchan, fanout, bps : int
        ``ntrack = nchan * fanout * bps``; by default 2 bits, and the most fan-out that fits.
    samples_per_frame : int, optional
        Instead of ``fanout``, of which it is 20000 times.
    sideband : array, optional
        +1 or -1 for each channel.
    **options
        Header fields, and as for `~vlbio.core.StreamWriter`.
    """

    frame_class = Mark4Frame
    _shape_options = "ntrack=, fanout= and bps=, or like=,"

    def describe(self, wishes: Wishes) -> tuple[Layout, Fraction]:
        wishes.fixed(complex_data=False)
        template = wishes.header
        rate, start = wishes.rate(), wishes.time(lambda header: Fraction(header._ticks, tape.TICKS))
        shape = tape.choose_tracks(wishes, rate, usual_nchan=8)
        nchan = shape["ntrack"] // (shape["fanout"] * shape["bps"])
        sideband, given = wishes.sky("sideband", (nchan,)), wishes.set_aside("levels", "encoding")
        reordered = wishes.same_format and not np.array_equal(
            wishes.like.coords["chan"], np.arange(nchan)
        )
        if reordered or any(getattr(template, key, 0) != value for key, value in shape.items()):
            wishes.header = Mark4Header.fromvalues(**shape)
        header = wishes.header
        header._dead[:] = False
        if sideband is not None and not np.array_equal(sideband, header.sideband):
            lower = np.empty(header.ntrack, bool)
            lower[header._tracks] = sideband < 0
            header["lsb_output"] = lower
        header = wishes.new_header(time=start, **dict.fromkeys(ERRORS, False))
        self._step = tape.step_for(rate, header.samples_per_frame)
        try:
            coding = header.coding(**wishes.coding_options(header, given))
            layout = layout_of(header, coding, self._step)
        except FormatError as error:
            raise ValueError(error.reason) from None
        layout.notes += tape.step_notes(self._step)
        return layout, Fraction(header._ticks, tape.TICKS)

    def headers(self, slots: np.ndarray) -> np.ndarray:
        return self.header0._at_ticks(int(self._start * tape.TICKS) + self._step * slots)

    def flag(self, frames: np.ndarray, invalid: np.ndarray) -> None:
        if invalid.any():
            columns = Columns(
                FIELDS, tape.to_tracks(frames[invalid[..., 0], : self.header0.nbytes], HEADER_NWORD)
            )
            columns["communication_error"] = True
            columns["crc"] = Mark4Header._checksum(columns.headers)
            frames[invalid[..., 0], : self.header0.nbytes] = tape.from_tracks(columns.headers)
