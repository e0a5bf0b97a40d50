"""Writing Mark 4 streams."""

from fractions import Fraction

import numpy as np

from ..core import (
    Columns,
    FormatError,
    FramedWriter,
    Layout,
    Wishes,
)
from .frame import ERRORS, Mark4Frame
from .header import (
    FIELDS,
    FRAME_NWORD,
    NTRACKS,
    TICKS,
    Mark4Header,
    checksum,
    from_tracks,
    stamp,
    to_tracks,
)
from .reader import layout_of, step_for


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
        rate, start = wishes.rate(), wishes.time(lambda header: Fraction(header._ticks, TICKS))
        bps, ntrack = wishes.take("bps", 2), wishes.pop("ntrack")
        fanout = wishes.pop("fanout") or wishes.pop("samples_per_frame", 0) // FRAME_NWORD
        usual = ntrack // (bps * (fanout or 4)) if ntrack else template.nchan if template else 8
        nchan = len(wishes.flat_channels(usual))
        if not fanout:
            fitting = [
                f
                for f in (template.fanout if template else 4, 4, 2, 1)
                if nchan * bps * f in ([ntrack] if ntrack else NTRACKS)
            ]
            fanout = fitting[0] if fitting else 1
        if ntrack not in (None, nchan * fanout * bps):
            raise ValueError(
                f"ntrack={ntrack} contradicts nchan * fanout * bps = {nchan} * {fanout} * {bps}"
            )
        sideband, given = wishes.sky("sideband", (nchan,)), wishes.set_aside("levels", "encoding")
        reordered = wishes.same_format and not np.array_equal(
            wishes.like.coords["chan"], np.arange(nchan)
        )
        if (
            template is None
            or reordered
            or (template.nchan, template.fanout, template.bps) != (nchan, fanout, bps)
        ):
            wishes.header = Mark4Header.fromvalues(
                ntrack=nchan * fanout * bps, fanout=fanout, bps=bps
            )
        header = wishes.header
        header._dead[:] = False
        if sideband is not None and not np.array_equal(sideband, header.sideband):
            lower = np.empty(header.ntrack, bool)
            lower[header._tracks] = sideband < 0
            header["lsb_output"] = lower
        header = wishes.new_header(time=start, **dict.fromkeys(ERRORS, False))
        self._step = step_for(rate, header)
        try:
            coding = header.coding(**wishes.coding_options(header, given))
            return layout_of(header, coding, self._step), Fraction(header._ticks, TICKS)
        except FormatError as error:
            raise ValueError(error.reason) from None

    def headers(self, slots: np.ndarray) -> np.ndarray:
        tracks = np.tile(self.header0._raw, (len(slots), 1, 1, 1))
        stamp(tracks, int(self._start * TICKS) + self._step * slots[:, None, None])
        return from_tracks(tracks)

    def flag(self, frames: np.ndarray, invalid: np.ndarray) -> None:
        if invalid.any():
            columns = Columns(FIELDS, to_tracks(frames[invalid[..., 0], : self.header0.nbytes]))
            columns["communication_error"] = True
            columns["crc"] = checksum(columns.headers)
            frames[invalid[..., 0], : self.header0.nbytes] = from_tracks(columns.headers)
