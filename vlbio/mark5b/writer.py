"""Writing Mark 5B streams."""

from fractions import Fraction

import numpy as np

from ..core import FramedWriter, Layout, Wishes, times
from .frame import FILL, Mark5BFrame
from .header import MAX_FRAME_RATE, WRAPPING_FRAME_RATE, Mark5BHeader


class Mark5BStreamWriter(FramedWriter):
    """Writes samples by (time, channel) as Mark 5B; an invalid frame holds the fill pattern.

    Parameters
    ----------
    name : path, file object, template or list of paths
    time : `~astropy.time.Time`
        It must be the start of a frame.
    sample_rate : `~astropy.units.Quantity`
    nchan, bps : int
        1 and 2 by default.
    **options
        Header fields such as ``user``, and as for `~vlbio.core.StreamWriter`.
    """

    frame_class = Mark5BFrame
    _shape_options = "nchan=, or like=,"

    def describe(self, wishes: Wishes) -> tuple[Layout, Fraction]:
        wishes.fixed(complex_data=False)
        channels, bps, rate = wishes.flat_channels(1), wishes.take("bps", 2), wishes.rate()
        template = wishes.header or Mark5BHeader.fromvalues()
        coding = wishes.coding(template, nchan=len(channels), bps=bps)
        wishes.fixed(samples_per_frame=coding.nsample)
        per_second, rest = divmod(rate, coding.nsample)
        if rest or MAX_FRAME_RATE < per_second != WRAPPING_FRAME_RATE:
            raise ValueError(
                f"Mark 5B frames of {len(channels)} channels hold {coding.nsample} samples, so "
                f"sample_rate must be 1 to {MAX_FRAME_RATE}, or {WRAPPING_FRAME_RATE}, times "
                f"{coding.nsample} Hz; got {times.to_quantity(rate)}"
            )
        if wishes.same_format and not wishes.like_layout.ignore_flags:
            wishes.options.setdefault("internal_tvg", False)  # the first frame may be a stand-in
        start = wishes.time(lambda header: header._instant(per_second))
        header = wishes.new_header(frame_rate=Fraction(per_second), time=start)
        layout = Layout(header, coding, rate, {"chan": channels}, payload_offset=header.nbytes)
        return layout, header._instant(per_second)

    def headers(self, slots: np.ndarray) -> np.ndarray:
        header, per_second = self.header0, self.header0._per_second
        headers = header.repeat(len(slots), 1).headers
        later, number = np.divmod(slots[:, None] + header._number(per_second), per_second)
        Mark5BHeader.stamp(headers, int(self._instant(0) // 1) + later, number, per_second)
        return np.asarray(headers)

    def flag(self, frames: np.ndarray, invalid: np.ndarray) -> None:
        frames[invalid[..., 0], self.header0.nbytes :] = FILL
