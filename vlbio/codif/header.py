"""The CODIF header."""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from astropy import units as u
from astropy.time import Time

from ..codecs import FLOATS, OFFSET_BINARY, Levels, Packing, encoding_name
from ..core import Coding, Field, FormatError, Header, check_sample_size, times

ENCODINGS = ("offset_binary", "twos_complement", "float")
"""By ``representation``."""
EPOCHS = times.DAY * np.array([times.day_number(2000 + i // 2, 1 + i % 2 * 6) for i in range(256)])
"""As POSIX counts, and as CODIF does: without leap seconds."""


class CODIFHeader(Header):
    """A CODIF header, as it has been since November 2022.

    Parameters
    ----------
    raw : bytes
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
    _fact_keys = {"station": "station"}
    _properties = ("samples_per_frame", "sample_rate", "time")

    def verify(self) -> None:
        """Raise `~vlbio.FormatError` unless it has the sync, and frames that fill its period."""
        super().verify()
        nsample, whole = self.samples_per_frame, self["samples_per_period"]
        if not (nsample and whole and self["period"]) or whole % nsample:
            raise FormatError(f"frames of {nsample} samples do not fill a period of {whole}")

    def _fit_blocks(self) -> None:
        """Choose the shortest blocks that have no spare room."""
        self["block_length"] = math.lcm(self._sample_nbit, 64) // 64

    @property
    def _sample_nbit(self) -> int:
        return int(self["nchan"] * self["bps"] * (1 + self["complex_data"]))

    @property
    def _block_nsample(self) -> int:
        return int(self._sample_nbit and 64 * self["block_length"] // self._sample_nbit)

    @property
    def bps(self) -> int:
        """Bits in a real sample, or in each part of a complex one."""
        return int(self["bps"])

    @property
    def complex_data(self) -> bool:
        """Whether the samples are complex."""
        return bool(self["complex_data"])

    @property
    def station(self) -> str | int:
        """Its two letters, as DiFX reads them; or else its number."""
        letters = self["station_id"].to_bytes(2, "big")
        return str(letters.decode()) if letters.isalnum() else int(self["station_id"])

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

    @property
    def sample_rate(self) -> u.Quantity:
        """Samples of one channel in a second.  Setting it lengthens the period if need be."""
        return times.to_quantity(self._rate)

    @sample_rate.setter
    def sample_rate(self, rate: u.Quantity) -> None:
        hertz = times.to_hertz(rate)
        if (needed := (hertz / (self.samples_per_frame or 1)).denominator) >> 16:
            raise ValueError(f"frames of this size at {rate} fill no period of under 65536 s")
        self["period"] = needed if self["period"] % needed else self["period"] or needed
        self["samples_per_period"] = int(hertz * self["period"])

    @property
    def _second(self) -> int:
        return int(EPOCHS[self["ref_epoch"]] + self["seconds"])

    @property
    def _instant(self) -> Fraction:
        lead = self["frame_nr"] * self.samples_per_frame / self._rate
        return Fraction(times.from_posix(self._second) + lead)

    @property
    def time(self) -> Time:
        """Time of the first sample.  Setting it keeps the grid of periods, if that has the time."""
        return times.to_time(self._instant)

    @time.setter
    def time(self, time: Time) -> None:
        instant, frame_rate = times.to_instant(time), self._rate / self.samples_per_frame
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

    def coding(self, levels: Any = None, encoding: str | None = None) -> Coding:
        """Return how the payload holds its samples.

        Parameters
        ----------
        levels, encoding : optional
            As for reading.

        Returns
        -------
        `~vlbio.core.Coding`
        """
        bps, nvalue = self.bps, self["nchan"] * (1 + self.complex_data)
        if not (1 <= bps <= 24 or bps == 32):
            raise FormatError(f"expected samples of 1 to 24 bits, or 32; found {bps}")
        if encoding is None and self["representation"] >= len(ENCODINGS):
            raise FormatError(
                f"representation {self['representation']} is unknown; encoding= can say"
            )
        # DiFX takes all 32-bit samples for floats, and writes them so.
        implied = "float" if bps == 32 else encoding or ENCODINGS[self["representation"]]
        name = encoding_name(encoding or implied, ENCODINGS)
        if name == "float" and bps != 32:
            raise FormatError(f"floats of {bps} bits are not decoded")
        table = FLOATS if name == "float" else Levels(bps, signed=name == "twos_complement")
        if bps in OFFSET_BINARY:
            table = Levels(
                bps, tuple(np.roll(OFFSET_BINARY[bps].table, bps * table.signed).tolist())
            )
        packing = Packing.in_order(bps, nvalue)
        if 64 * self["block_length"] % self._sample_nbit:  # each block ends with spare room
            check_sample_size(self._block_nsample * nvalue)
            positions = np.arange(self._block_nsample * nvalue).reshape(-1, nvalue) * bps
            packing = Packing(bps, 8 * self["block_length"], positions)
        shape = (self["nchan"],)
        return Coding(
            packing, table.replaced(levels), self.samples_per_frame, shape, self.complex_data
        )
