"""Writing VLBA streams."""

from fractions import Fraction

import numpy as np

from ..core import FramedWriter, Layout, Note, Plan, Wishes, tape
from .frame import VLBAFrame
from .header import VLBAHeader


class VLBAStreamWriter(FramedWriter):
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

    def describe(self, wishes: Wishes) -> tuple[Layout, Fraction]:
        wishes.fixed(complex_data=False)
        rate, start = wishes.rate(), wishes.time(lambda header: Fraction(header._ticks, tape.TICKS))
        modulated = wishes.take("modulated")
        shape = tape.choose_tracks(wishes, rate, usual_nchan=4)
        given = wishes.set_aside("levels", "encoding")
        wishes.header = VLBAHeader.fromvalues(
            **shape, modulated=True if modulated is None else modulated
        )
        header = wishes.new_header(time=start)
        self._step = tape.step_for(rate, header.samples_per_frame)
        coding = header.coding(**wishes.coding_options(header, given))
        layout = Layout(header, coding, rate, {"chan": np.arange(header.nchan)})
        layout.payload_offset = header.nbytes
        layout.notes += tape.step_notes(self._step)
        if modulated is None:
            layout.notes.append(Note("the samples are modulated; modulated= settles it"))
        return layout, Fraction(header._ticks, tape.TICKS)

    def headers(self, slots: np.ndarray) -> np.ndarray:
        return self.header0._at_ticks(int(self._start * tape.TICKS) + self._step * slots)

    def flag(self, frames: np.ndarray, invalid: np.ndarray) -> None:
        fill = tape.FILL_WORD * (tape.FRAME_NWORD * self.header0.ntrack // 32)
        frames[..., self.header0.nbytes :][invalid[..., 0], : len(fill)] = np.frombuffer(fill, "u1")


def plan_conversion(plan: Plan) -> None:
    """Modulate, unless told otherwise; and say how to read the result."""
    if not plan.same_format:
        plan.options.setdefault("modulated", True)
    header = plan.probe(time=Fraction(plan.origin // 1)).header0
    if not plan.same_format or header.fanout != plan.reader._parser.fanout:
        options = f"fanout={header.fanout}, bps={header.bps} and modulated={header.modulated}"
        plan.notes.append(f"its headers do not say so, so read it with {options}")
