"""The CODIF header."""

import math
from fractions import Fraction

import numpy as np

from .._families.schedules import STATION
from ..codecs import OFFSET_BINARY, TWOS_COMPLEMENT, Levels, Packing
from ..core import DescribedHeader, Field, FormatError, Header, stored_as, times

EPOCHS = times.DAY * np.array([times.day_number(2000 + i // 2, 1 + i % 2 * 6) for i in range(256)])
"""As POSIX counts, and as CODIF does: without leap seconds."""


def shortest_block(sample_nbit: int) -> int:
    """Return the least ``block_length`` that leaves no spare room."""
    return math.lcm(sample_nbit, 64) // 64


class CODIFHeader(DescribedHeader, Header):
    """A CODIF header, as it has been since November 2022.

    A new `sample_rate` lengthens the period if need be; a new `time` keeps its grid if it can.
    """

    fields = {
        "frame_nr": Field(0, "<u4"),
        "seconds": Field(4, "<u4"),
        "ref_epoch": Field(8, "u1"),
        "bps": Field(9, "u1", default=8),
        "atypical": Field(10, "u1", 0, 1),
        "invalid_data": Field(10, "u1", 1, 1),
        "complex_data": Field(10, "u1", 2, 1),
        "calibration": Field(10, "u1", 3, 1),
        "representation": Field(10, "u1", 4, 4, default=1),
        "version": Field(11, "u1", 0, 5, default=3),
        "protocol": Field(11, "u1", 5, 3, default=7),
        "period": Field(14, "<u2", default=1),
        "thread_id": Field(16, "<u2"),
        "group_id": Field(18, "<u2"),
        "secondary_id": Field(20, "<u2"),
        "station_id": Field(22, "<u2"),
        "nchan": Field(24, "<u2", default=1),
        "block_length": Field(26, "<u2", default=1),
        "data_length": Field(28, "<u4"),
        "samples_per_period": Field(32, "<u8"),
        "sync_pattern": Field(40, "<u4", default=0xFEEDCAFE),
        "metadata_id": Field(44, "<u2"),
        "metadata": Field(46, "u1", count=18),
    }
    size = 64
    constants = ("sync_pattern",)
    _running_keys = frozenset({"frame_nr", "seconds", "invalid_data", "calibration", "metadata"})
    _own_keys = ("calibration", "metadata_id", "metadata")
    _invalid_key = "invalid_data"
    _encodings = ("offset_binary", "twos_complement", "float")  # by the representation
    _fact_keys = {"station": "station"}
    _properties = ("station", "samples_per_frame", "sample_rate", "time")
    station = STATION
    bps = stored_as("bps", "Bits in a real sample, or in each part of a complex one.")
    complex_data = stored_as("complex_data", "Whether the samples are complex.", bool)
    nchan = stored_as("nchan", "Channels in this thread.")

    def verify(self) -> None:
        """Raise `~vlbio.FormatError` unless it has the sync, and frames that fill its period."""
        super().verify()
        nsample, whole = self.samples_per_frame, self["samples_per_period"]
        if not (nsample and whole and self["period"]) or whole % nsample:
            raise FormatError(f"frames of {nsample} samples do not fill a period of {whole}")

    @property
    def _block_nsample(self) -> int:
        return int(self._sample_nbit and 64 * self["block_length"] // self._sample_nbit)

    @property
    def payload_nbytes(self) -> int:
        """Size of the payload in bytes."""
        return int(8 * self["data_length"])

    @property
    def samples_per_frame(self) -> int:
        """Samples in the payload."""
        return int(self["data_length"] // (self["block_length"] or 1) * self._block_nsample)

    @samples_per_frame.setter
    def samples_per_frame(self, nsample: int) -> None:
        if nsample < 1 or nsample % (self._block_nsample or nsample + 1):
            raise ValueError(f"samples_per_frame must be a multiple of {self._block_nsample}")
        self["data_length"] = int(nsample // self._block_nsample) * self["block_length"]

    @property
    def _rate(self) -> Fraction:
        return Fraction(self["samples_per_period"], self["period"])

    def _set_rate(self, hertz: Fraction) -> None:
        if (needed := (hertz / (self.samples_per_frame or 1)).denominator) >> 16:
            raise ValueError(f"such frames at {float(hertz)} Hz fill no period of under 65536 s")
        self["period"] = needed if self["period"] % needed else self["period"] or needed
        self["samples_per_period"] = int(hertz * self["period"])

    @property
    def _second(self) -> int:
        return int(EPOCHS[self["ref_epoch"]] + self["seconds"])

    @property
    def _instant(self) -> Fraction:
        lead = self["frame_nr"] * self.samples_per_frame / self._rate
        return Fraction(times.from_posix(self._second) + lead)

    def _set_time(self, instant: Fraction) -> None:
        frame_rate = self._rate / self.samples_per_frame
        second, number = times.period_start(instant, frame_rate)
        second = int(times.to_posix(Fraction(second)))
        earlier = (second - self._second) % self["period"] * bool(self["ref_epoch"])
        if earlier % frame_rate.denominator == 0:
            second, number = second - earlier, number + int(earlier * frame_rate)
        if second < EPOCHS[0]:
            raise ValueError(f"CODIF has no times before 2000; got {times.isot(instant)}")
        if not (self["ref_epoch"] and 0 <= second - EPOCHS[self["ref_epoch"]] < 1 << 32):
            self["ref_epoch"] = int(EPOCHS.searchsorted(second, "right")) - 1
        self["seconds"], self["frame_nr"] = second - int(EPOCHS[self["ref_epoch"]]), number

    def _usual_encoding(self) -> str:
        if (number := self["representation"]) >= len(self._encodings):
            raise FormatError(f"representation {number} is unknown; encoding= can say")
        # DiFX takes all 32-bit samples for floats, and writes them so.
        return "float" if self.bps == 32 else self._encodings[number]

    def _levels(self, encoding: str) -> Levels:
        if encoding == "float" and self.bps != 32:
            raise FormatError(f"floats of {self.bps} bits are not decoded")
        tables = TWOS_COMPLEMENT if encoding == "twos_complement" else OFFSET_BINARY
        return tables.get(self.bps) or super()._levels(encoding)

    def _packing(self) -> Packing:
        if not (1 <= self.bps <= 24 or self.bps == 32):
            raise FormatError(f"expected samples of 1 to 24 bits, or 32; found {self.bps}")
        return self._packing_in(8 * self["block_length"])
