"""Writing SRT files."""

import binascii
from fractions import Fraction
from typing import Any

import numpy as np
from astropy import units as u

from ..core import FramedWriter, Layout, Plan, Wishes
from ..core.frames.facts import plain_text
from .frame import SRTFrame
from .header import BLOCK_NBYTES, BLOCK_NSAMPLE, BURST_NBLOCK, MAX_LINE, RATE, clock_text, head_text

_PLACE = {
    "station": ("Station", None),
    "latitude": ("Lat", u.deg),
    "longitude": ("Lon", u.deg),
    "height": ("Hgt", u.m),
}
_LONGEST_NAME = 80
_LONGEST_LINE = len(head_text("2005:049:17:10:00", 1599)) + 685


class SRTStreamWriter(FramedWriter):
    """Writes 8 MHz samples as one-bit SRT lines; those that fall in the dead time are dropped.

    Parameters
    ----------
    name : path, file object, template or list of paths
    time : `~astropy.time.Time`
        It must be the start of a block.
    station : str, optional
    latitude, longitude, height : `~astropy.units.Quantity`, optional
    metadata : dict, optional
        More keywords and values for the ``#`` line, one word each.
    bit_order : {"msb", "lsb"}
    **options
        As for `~vlbio.core.StreamWriter`.
    """

    frame_class = SRTFrame
    _frame_nbytes = BLOCK_NBYTES

    @staticmethod
    def _options_for(fact: str, value: Any, wishes: Wishes) -> dict[str, Any] | None:
        if fact != "telescope":
            return None
        if wishes.same_format and value == wishes.like.station:
            return {}  # it is among the metadata, which are copied
        return {"station": plain_text(value, _LONGEST_NAME, forbidden=" ")}

    def describe(self, wishes: Wishes) -> tuple[Layout, Fraction]:
        like = wishes.like if wishes.same_format else None
        wishes.fixed(bps=1, complex_data=False, samples_per_frame=BLOCK_NSAMPLE)
        if wishes.rate(Fraction(RATE)) != RATE or len(wishes.flat_channels(1)) != 1:
            raise ValueError("SRT files have one channel, with a sample_rate of 8 MHz")
        place = {
            key: value if unit is None else f"{u.Quantity(value, unit).value:.10g}"
            for option, (key, unit) in _PLACE.items()
            if (value := wishes.pop(option)) is not None
        }
        theirs = like.metadata if like else {}
        pairs = {**theirs, **place, **wishes.pop("metadata", {})}
        for key, value in pairs.items():
            inherited = like is not None and theirs.get(key) == value
            if not inherited and not all(
                len(str(word).split()) == 1 and str(word).isprintable() for word in (key, value)
            ):
                raise ValueError(
                    "a keyword and its value must be one word each, without a line end; got "
                    f"{key!r}: {value!r}"
                )
        self._pairs = "".join(f" {key} {value}" for key, value in pairs.items())
        if len(self._pairs.encode()) > MAX_LINE - 32:
            raise ValueError(f"the metadata are too long for a line of {MAX_LINE} bytes")
        bit_order = wishes.pop("bit_order", (like and wishes.like_parser.bit_order) or "msb")
        header = wishes.new_header(time=wishes.time())
        coding = wishes.coding(header, bit_order=bit_order)
        coords = {"chan": np.zeros(1, int)}
        layout = Layout(header, coding, Fraction(RATE), coords, burst=(BURST_NBLOCK, RATE))
        self._first_second, lead = divmod(header._instant, 1)
        self._first_block = round(lead * RATE) // BLOCK_NSAMPLE
        return layout, header._instant

    def _frames_in_file(self, file_size: int | None, is_series: bool) -> int | None:
        if file_size is None:
            return None
        if (nline := (file_size - len(self._comment(0))) // _LONGEST_LINE) < 1:
            raise ValueError(f"file_size={file_size} is less than a line")
        return nline

    def _comment(self, slot: int) -> bytes:
        return f"#{clock_text(self._when(slot)[0])}{self._pairs}\n".encode()

    def _when(self, slot: int) -> tuple[int, int]:
        later, block = divmod(self._first_block + slot, BURST_NBLOCK)
        return self._first_second + later, block

    def headers(self, slots: np.ndarray) -> np.ndarray:
        return np.zeros((len(slots), 1, 0), np.uint8)

    def _serialised(self, frames: np.ndarray, slots: np.ndarray, begins_file: bool) -> Any:
        places = [self._when(slot) for slot in slots.tolist()]
        clocks = {second: clock_text(second) for second in {second for second, _ in places}}
        lines = [
            head_text(clocks[second], block) + binascii.b2a_base64(frame)
            for (second, block), frame in zip(places, frames, strict=True)
        ]
        return b"".join([self._comment(int(slots[0])), *lines] if begins_file else lines)


def plan_conversion(plan: Plan) -> None:
    """Count blocks from the start of each second, and say that the bit order is not recorded."""
    plan.phase = int(plan.origin % 1 * plan.rate)
    plan.decoding_options.append("bit_order")
