"""Writing VLBA streams."""

from fractions import Fraction

import numpy as np

from .._families import tape
from ..core import Layout, Note, Plan, Wishes
from .frame import VLBAFrame
from .header import VLBAHeader


class VLBAStreamWriter(tape.TrackWriter):
    """Writes samples by (time, channel) as VLBA, with the standard tracks.

    Parameters
    ----------
    name : path, file object, template or list of paths
    time : `~astropy.time.Time`
    sample_rate : `~astropy.units.Quantity`
        Such that a frame lasts a multiple of 1.25 ms.
    modulated : bool, optional
        Whether to scramble the samples.  By default they are, with a warning.
    nchan, bps, fanout, ntrack : int, optional
        By default 4 channels of 2 bits, with the largest fan-out that fits.
    **options
        As for `~vlbio.core.StreamWriter`.
    """

    frame_class = VLBAFrame
    _shape_options = "nchan=, or like=,"
    _usual_nchan = 4

    def _template(self, wishes: Wishes, shape: dict[str, int]) -> VLBAHeader:
        return VLBAHeader.fromvalues(**shape, modulated=wishes.take("modulated", True))

    def describe(self, wishes: Wishes) -> tuple[Layout, Fraction]:
        is_open = wishes.options.get("modulated", getattr(wishes.header, "modulated", None)) is None
        layout, start = super().describe(wishes)
        layout.notes += [Note("the samples are modulated; modulated= settles it")] * is_open
        return layout, start

    def flag(self, frames: np.ndarray, invalid: np.ndarray) -> None:
        fill = tape.FILL_WORD * (tape.FRAME_NWORD * self.header0.ntrack // 32)
        frames[..., self.header0.nbytes :][invalid[..., 0], : len(fill)] = np.frombuffer(fill, "u1")


def plan_conversion(plan: Plan) -> None:
    """Modulate, unless told otherwise; and say how to read the result."""
    if not plan.same_format:
        plan.options.setdefault("modulated", True)
    header = plan.first_header()
    if not plan.same_format or header.fanout != plan.input_parser.fanout:
        options = f"fanout={header.fanout}, bps={header.bps} and modulated={header.modulated}"
        plan.notes.append(f"its headers do not say so, so read it with {options}")
