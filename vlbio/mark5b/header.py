"""The Mark 5B header."""

from fractions import Fraction
from typing import Any

import numpy as np
from astropy import units as u
from astropy.time import Time

from .._families import tape
from ..codecs import OFFSET_BINARY, SIGN_MAGNITUDE, Packing, encoding_name
from ..core import Coding, Columns, Field, Header, MissingOptionError, from_bcd, times

PAYLOAD_NBYTES = 10000
MAX_FRAME_RATE = 1 << 15
"""The frames in a second that the header can count."""
WRAPPING_FRAME_RATE = 51200
"""That of 4096 Mbit/s, at which the count wraps."""
NCHAN_UNSTATED = "Mark 5B headers do not say how many channels there are"
FIELDS = {
    "sync_pattern": Field(0, "<u4", default=0xABADDEED),
    "user": Field(4, "<u4", 16, 16),
    "internal_tvg": Field(4, "<u4", 15, 1),
    "frame_nr": Field(4, "<u4", 0, 15),
    "bcd_jday": Field(8, "<u4", 20, 12),
    "bcd_seconds": Field(8, "<u4", 0, 20),
    "bcd_fraction": Field(12, "<u4", 16, 16),
    "crc": Field(12, "<u4", 0, 16),
}


def checksum(headers: np.ndarray) -> np.ndarray:
    """Return the CRC of the time code in headers given as bytes."""
    return tape.time_code.checksum(np.unpackbits(headers[..., [11, 10, 9, 8, 15, 14]], axis=-1))


def has_good_crc(columns: Columns) -> np.ndarray:
    """Return which headers have the right CRC, or none at all, as some recorders write them."""
    return np.asarray((checksum(columns.headers) == columns["crc"]) | (columns["crc"] == 0))


def unwrapped(number: Any, bcd_fraction: Any) -> Any:
    """Return the true frame numbers at `WRAPPING_FRAME_RATE`, which the fractions tell."""
    roughly = from_bcd(bcd_fraction, 4) * WRAPPING_FRAME_RATE // 10000
    return number + MAX_FRAME_RATE * (roughly - number > MAX_FRAME_RATE // 2)


class Mark5BHeader(Header):
    """A Mark 5B header.

    Parameters
    ----------
    raw : bytes
    kday : int, optional
        The thousands of the MJD, such as 56000, which the header lacks.
    ref_time : `~astropy.time.Time`, optional
        Or a time within 500 days.
    """

    fields = FIELDS
    size = 16
    _running_keys = frozenset({"frame_nr", "bcd_jday", "bcd_seconds", "bcd_fraction", "crc"})
    _own_keys = ("user",)
    constants = ("sync_pattern",)
    _properties = ("kday", "frame_rate", "time")
    payload_nbytes, complex_data = PAYLOAD_NBYTES, False
    _per_second: int | None = None

    def __init__(self, raw: bytes, kday: int | None = None, ref_time: Time | None = None) -> None:
        super().__init__(raw)
        self.kday = tape.time_code.given_kday(self.jday, kday, ref_time)

    @property
    def jday(self) -> int:
        """The last three digits of the MJD."""
        return int(from_bcd(self["bcd_jday"], 3))

    @property
    def seconds(self) -> int:
        """The second of the day."""
        return int(from_bcd(self["bcd_seconds"], 5))

    @property
    def frame_rate(self) -> u.Quantity | None:
        """Frames in a second, if the stream or the caller has said."""
        return None if self._per_second is None else self._per_second * u.Hz

    @frame_rate.setter
    def frame_rate(self, rate: u.Quantity) -> None:
        self._per_second = round(times.to_hertz(rate, "frame_rate"))

    def _number(self, per_second: int | None) -> int:
        if per_second == WRAPPING_FRAME_RATE:
            return int(unwrapped(self["frame_nr"], self["bcd_fraction"]))
        return int(self["frame_nr"])

    def _instant(self, per_second: int | None) -> Fraction:
        mjd = tape.time_code.mjd_of(self.jday, self.kday)
        second = times.midnight(mjd - times.UNIX_MJD) + self.seconds
        if per_second or not self["frame_nr"]:
            return second + Fraction(self._number(per_second), per_second or 1)
        if not (fraction := int(from_bcd(self["bcd_fraction"], 4))):
            raise MissingOptionError(
                {"frame_rate": "this header has no fraction of a second; use get_time"}
            )
        # The fraction is truncated; at the usual rates, frames start on multiples of 1/6400 s.
        return second + Fraction(-(-fraction * 6400 // 10000), 6400)

    def get_time(self, frame_rate: u.Quantity | None = None) -> Time:
        """Return the time of the first sample.

        Parameters
        ----------
        frame_rate : `~astropy.units.Quantity`, optional
            Without it, and outside a stream, the header's own fraction is used, which is exact
            only at power-of-two rates up to 512 Mbit/s.

        Returns
        -------
        `~astropy.time.Time`
        """
        per_second = self._per_second if frame_rate is None else round(times.to_hertz(frame_rate))
        return times.to_time(self._instant(per_second))

    def set_time(self, time: Time, frame_rate: u.Quantity | None = None) -> None:
        """Set the time of the first sample, and the CRC.

        Parameters
        ----------
        time : `~astropy.time.Time`
        frame_rate : `~astropy.units.Quantity`, optional
            Needed unless the time is a whole second.
        """
        if frame_rate is not None:
            self.frame_rate = frame_rate
        per_second = self._per_second or 1
        what = "a frame" if self._per_second else "a second, and no frame_rate is given"
        second, number = divmod(
            times.on_grid(times.to_instant(time), Fraction(1, per_second), what), per_second
        )
        self.stamp(self._raw[None], np.array([second]), np.array([number]), per_second)
        self.kday = tape.time_code.kday_of(second)

    time = property(get_time, set_time, doc="Time of the first sample.")

    @staticmethod
    def stamp(headers: np.ndarray, second: np.ndarray, number: np.ndarray, per_second: int) -> None:
        """Date headers given as bytes, from seconds elapsed since 1970 and frame numbers.

        Parameters
        ----------
        headers : array of uint8
            With the bytes along the last axis.  Their time codes and CRCs are set in place.
        second, number : array of int
            For each header.
        per_second : int
            Frames in a second.
        """
        columns = Columns(FIELDS, headers)
        tape.time_code.stamp(columns, second, number, per_second)
        columns["frame_nr"] = number % MAX_FRAME_RATE
        columns["crc"] = checksum(headers)

    def coding(
        self,
        levels: Any = None,
        encoding: str | None = None,
        nchan: int | None = None,
        bps: int = 2,
    ) -> Coding:
        """Return how the payload holds its samples.

        Parameters
        ----------
        levels : sequence of float, optional
        encoding : {"mark5b", "offset_binary"}, optional
        nchan, bps : int
            The header says neither.

        Returns
        -------
        `~vlbio.core.Coding`
            For real samples by channel.
        """
        if nchan is None:
            raise MissingOptionError({"nchan": NCHAN_UNSTATED})
        if bps not in (1, 2) or nchan * bps not in (1, 2, 4, 8, 16, 32, 64):
            raise ValueError(
                "Mark 5B needs bps 1 or 2, and nchan * bps a power of two up to 64; got "
                f"nchan={nchan}, bps={bps}"
            )
        name = encoding_name(encoding or "mark5b", ("mark5b", "offset_binary"))
        table = (SIGN_MAGNITUDE if name == "mark5b" else OFFSET_BINARY)[bps].replaced(levels)
        return Coding(
            Packing.in_order(bps, nchan), table, 8 * PAYLOAD_NBYTES // (bps * nchan), (nchan,)
        )
