"""What the LWA formats share: the clock, the start of the header, and plain integer samples."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np
from astropy import units as u

from ..codecs import Packing
from ..core import (
    Coding,
    DescribedHeader,
    Field,
    FormatError,
    FramedParser,
    FramedWriter,
    Header,
    Kind,
    Wishes,
    times,
)

CLOCK = 196_000_000
"""Ticks in a second."""
ADP_TICKS, NDP_TICKS = 7840, 8192
"""Ticks in one spectrum of the two channelising back ends."""
POLS = np.array(["X", "Y"])
PREAMBLE = {
    "sync_word": Field(0, ">u4", default=0xDEC0DE5C),
    "id": Field(4, "u1"),
    "frame_count": Field(4, ">u4", 0, 24),
    "second_count": Field(8, ">u4"),
}
TIMETAG = {"timetag": Field(16, ">u8")}


def to_frequency(words: Any) -> u.Quantity | None:
    """Return the frequencies of tuning words: NaN for a zero word, `None` if all are zero."""
    words = np.asarray(words)
    return (
        np.where(words > 0, words * (CLOCK / 1e6 / 2**32), np.nan) * u.MHz if words.any() else None
    )


def to_tuning_word(frequency: Any) -> Any:
    """Undo `to_frequency`."""
    words = np.rint(np.nan_to_num(u.Quantity(frequency).to_value(u.Hz)) * (2**32 / CLOCK))
    if ((words < 0) | (words >= 2**32)).any():
        raise ValueError(f"frequency must be from 0 to 196 MHz; got {frequency}")
    return words.astype(np.int64)


def lane_frequencies(states: np.ndarray, lanes: np.ndarray) -> dict[str, Any]:
    """Return a layout's sky from the tuning word of each lane; the last axis is polarization."""
    words = np.where(lanes >= 0, states[lanes], 0)
    known = words[lanes >= 0]
    if (known == known[0]).all():
        words = known[0]
    elif ((words == words.max(-1, keepdims=True)) | (lanes < 0)).all():
        words = words.max(-1, keepdims=True)
    frequency = to_frequency(words)
    return {"frequency": frequency, "sideband": None if frequency is None else np.array(1)}


def whole_ticks(rate: Fraction, nsample: int = 1) -> int:
    """Return the clock ticks in ``nsample`` samples, which must be a whole number."""
    ticks = nsample * CLOCK / rate
    if round(ticks) < 1 or abs(ticks / round(ticks) - 1) > 1e-9:
        near = [
            f"{times.to_quantity(Fraction(nsample * CLOCK, max(int(ticks), 1) + i)):.10g}"
            for i in (1, 0)
        ]
        raise ValueError(
            f"sample_rate={times.to_quantity(rate)} does not divide the 196 MHz clock; the nearest "
            f"that do are {' and '.join(near)}"
        )
    return round(ticks)


class LWAHeader(DescribedHeader, Header):
    """Base of the LWA headers.  Their `time` has the time offset applied, and is set to a tick."""

    constants: ClassVar[tuple[str, ...]] = ("sync_word",)
    _running_keys = frozenset(
        {"timetag", "frame_count", "second_count", "fills", "errors", "saturations"}
    )
    _properties: ClassVar[tuple[str, ...]] = ("time",)
    _shared: ClassVar[tuple[str, ...]] = ("id",)
    """The fields that make a kind of frame."""
    _ids: ClassVar[tuple[int, ...] | None] = None
    sample_shape: tuple[int, ...] = ()
    """The shape of one sample of its frame."""
    _rate: Any = None
    bps = 4
    """Bits in a real sample, or in each part of a complex one."""
    complex_data = True
    """Whether the samples are complex."""
    samples_per_frame = 1
    """Samples in the payload."""

    def verify(self) -> None:
        """Raise `~vlbio.FormatError` if this cannot be a header of its format."""
        super().verify()
        if self._ids is not None and self["id"] not in self._ids:
            raise FormatError(
                f"expected an ID in {self._ids} in a {type(self).__name__}; found {self['id']}"
            )

    @property
    def payload_nbytes(self) -> int:
        """Size of the payload in bytes."""
        return self.samples_per_frame * self._nvalue * self.bps // 8

    @property
    def _instant(self) -> Fraction:
        return times.from_posix(Fraction(self["timetag"] - self.get("time_offset", 0), CLOCK))

    def _set_time(self, instant: Fraction) -> None:
        self["timetag"] = round(times.to_posix(instant) * CLOCK) + self.get("time_offset", 0)

    def _packing(self) -> Packing:
        # Where codes are whole bytes their order is the same either way, and unswapped is quicker.
        packing = Packing.in_order(self.bps, self._nvalue, big_endian=self.bps == 12)
        return Packing(4, packing.block_nbytes, packing.positions ^ 4) if self.bps == 4 else packing


def refuse_levels(levels: Any, encoding: str | None) -> None:
    """Raise if options for integer codes are given for floats."""
    if levels is not None or encoding is not None:
        raise ValueError(
            "levels= and encoding= do not apply: this format holds floating-point numbers"
        )


@dataclass(kw_only=True, eq=False)
class LWAParser(FramedParser):
    """Base of the LWA parsers."""

    sync = bytes.fromhex("dec0de5c")
    ticks_per_second = CLOCK

    def kind(self, header: Any) -> Kind | None:
        return Kind.of(header, *header._shared)


def pol_numbers(labels: np.ndarray) -> np.ndarray:
    """Return 0 for X and 1 for Y."""
    numbers = [{"X": 0, "Y": 1, 0: 0, 1: 1}.get(label) for label in labels.tolist()]
    if None in numbers:
        raise ValueError(f"pol must be 'X' or 'Y'; got {labels.tolist()}")
    return np.array(numbers)


class LWAWriter(FramedWriter):
    """Base of the LWA writers: headers that differ by lane, and a time tag that steps."""

    _implied_sky: ClassVar[tuple[str, ...]] = ("sideband", "polarization")
    _step: int

    def _start_header(self, wishes: Wishes, **values: Any) -> tuple[Any, Coding]:
        """The first header and its coding, from the options that are left."""
        stated = wishes.set_aside("bps", "complex_data", "samples_per_frame")
        header = wishes.new_header(**values, time=wishes.time())
        wishes.suggest(stated)
        wishes.fixed(
            bps=header.bps,
            complex_data=header.complex_data,
            samples_per_frame=header.samples_per_frame,
        )
        header.verify()
        return header, wishes.coding(header)

    @staticmethod
    def _tuning_words(wishes: Wishes, shape: tuple[int, ...]) -> Any:
        """The tuning words, from ``tuning_word``, ``frequency``, ``like`` or ``header0``."""
        if "tuning_word" in wishes.options:
            wishes._asked_sky.add("frequency")  # it has room, and the caller has filled that
            return np.broadcast_to(wishes.pop("tuning_word"), shape)
        frequency = wishes.sky("frequency", shape)
        if frequency is not None:
            return to_tuning_word(frequency)
        return wishes.header["tuning_word"] if wishes.header_is_given else 0

    def _stepping_lanes(self, header: Any, step: int, **fields: Any) -> np.ndarray:
        """As `_set_lanes`, for frames that are ``step`` ticks apart."""
        self._step = step
        return self._set_lanes(header, **fields)

    def headers(self, slots: np.ndarray) -> np.ndarray:
        header, columns = self.header0, self._copies(slots)
        columns["timetag"] = tags = header["timetag"] + slots[:, None] * self._step
        if header.get("second_count"):
            columns["second_count"] = tags // CLOCK
        if self._counts_frames:
            columns["frame_count"] = header["frame_count"] + slots[:, None] & 0xFFFFFF
        return columns.headers

    @property
    def _counts_frames(self) -> bool:
        return bool(self.header0.get("frame_count"))


def both_pols(wishes: Wishes, axis: str) -> None:
    """Take the options for an axis along which every frame has both X and Y."""
    if pol_numbers(wishes.labels(axis, POLS)).tolist() != [0, 1]:
        raise ValueError(
            f"every frame of this format holds both polarizations, so {axis} must be X, Y"
        )
