"""Writing Mark 4 streams."""

import numpy as np

from .._families import tape
from ..core import Columns, Wishes
from .frame import ERRORS, Mark4Frame
from .header import FIELDS, HEADER_NWORD, Mark4Header


class Mark4StreamWriter(tape.TrackWriter):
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
    _usual_nchan = 8
    _needs_fill_pattern = True  # DiFX's mark5access ignores the error bits

    def _template(self, wishes: Wishes, shape: dict[str, int]) -> Mark4Header:
        header, channels = (
            wishes.header,
            np.arange(shape["ntrack"] // shape["fanout"] // shape["bps"]),
        )
        is_asked = "sideband" in wishes.options
        sideband = wishes.sky("sideband", channels.shape)
        if sideband is not None and not is_asked and wishes.same_format and wishes.like_parser.vex:
            # A schedule gives the sidebands on the sky, but the headers hold the converters'.
            sideband = wishes.like.header0.sideband[wishes.like.coords["chan"]]
        reordered = wishes.same_format and not np.array_equal(wishes.like.coords["chan"], channels)
        if reordered or any(getattr(header, key, 0) != value for key, value in shape.items()):
            header = Mark4Header.fromvalues(**shape)
        header._dead[:] = False
        if sideband is not None and not np.array_equal(sideband, header.sideband):
            lower = np.empty(header.ntrack, bool)
            lower[header._tracks] = sideband < 0
            header["lsb_output"] = lower
        wishes.options |= dict.fromkeys(ERRORS, False)
        return header

    def flag(self, frames: np.ndarray, invalid: np.ndarray) -> None:
        if invalid.any():
            columns = Columns(
                FIELDS, tape.to_tracks(frames[invalid[..., 0], : self.header0.nbytes], HEADER_NWORD)
            )
            columns["communication_error"] = True
            columns["crc"] = Mark4Header._checksum(columns.headers)
            frames[invalid[..., 0], : self.header0.nbytes] = tape.from_tracks(columns.headers)
