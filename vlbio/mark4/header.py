"""The Mark 4 header: 160 bits on each track, in place of the first samples of a frame."""

from typing import Any, Self

import numpy as np
from astropy.time import Time

from .._families import tape
from ..core import CRC, Columns, Field, FormatError, MissingOptionError, from_bcd, times, to_bcd
from .tracks import mend

HEADER_NWORD = 160
FIELDS = {
    "bcd_headstack1": Field(0, ">u4", 0, 16, default=0x3344),
    "bcd_headstack2": Field(0, ">u4", 16, 16, default=0x1122),
    "headstack_id": Field(4, ">u4", 30, 2),
    "bcd_track_id": Field(4, ">u4", 24, 6),
    "fan_out": Field(4, ">u4", 22, 2),
    "magnitude_bit": Field(4, ">u4", 21, 1),
    "lsb_output": Field(4, ">u4", 20, 1),
    "converter_id": Field(4, ">u4", 16, 4),
    "time_sync_error": Field(4, ">u4", 15, 1),
    "internal_clock_error": Field(4, ">u4", 14, 1),
    "processor_time_out_error": Field(4, ">u4", 13, 1),
    "communication_error": Field(4, ">u4", 12, 1),
    "track_roll_enabled": Field(4, ">u4", 9, 1),
    "sequence_suspended": Field(4, ">u4", 8, 1),
    "system_id": Field(4, ">u4", 0, 8),
    "sync_pattern": Field(8, ">u4", default=0xFFFFFFFF),
    "bcd_unit_year": Field(12, ">u4", 28, 4),
    "bcd_day": Field(12, ">u4", 16, 12),
    "bcd_hour": Field(12, ">u4", 8, 8),
    "bcd_minute": Field(12, ">u4", 0, 8),
    "bcd_second": Field(16, ">u4", 24, 8),
    "bcd_fraction": Field(16, ">u4", 12, 12),
    "crc": Field(16, ">u4", 0, 12),
}
"""Of one track, whose bits are gathered into 20 bytes."""
MISSING = {
    "decade": "the headers have only the year's last digit (or give ref_time=)",
    "ref_time": "a time within four years, instead of decade=",
}
_TIME_KEYS = ("bcd_unit_year", "bcd_day", "bcd_hour", "bcd_minute", "bcd_second", "bcd_fraction")
_ANY_DECADE = 2010  # stands in until the caller is asked for the real one
_CRC = CRC(0x80F, 12, 148)
_FIRST_YEAR = 1960
_NEW_YEARS = np.array([times.day_number(year) for year in range(_FIRST_YEAR, 2200)])


class Mark4Header(tape.TrackHeader):
    """A Mark 4 header.  Each field is an array with a value for each track.

    A track that is dead is given the fields that it should have had.

    Parameters
    ----------
    raw : bytes
        20 for each track.
    decade : int, optional
        Such as 2010: the header has only the year's last digit.
    ref_time : `~astropy.time.Time`, optional
        Or a time within four years.
    """

    fields = FIELDS
    _running_keys = frozenset({*_TIME_KEYS, "crc"})
    size = 20 * max(tape.NTRACKS)
    _properties = ("decade", "time")
    _title, _nword, _lost_nword = "Mark 4", HEADER_NWORD, HEADER_NWORD

    def __init__(self, raw: bytes, decade: int | None = None, ref_time: Time | None = None) -> None:
        super().__init__(raw)
        if decade is not None and (decade % 10 or not 1970 <= decade <= 2180):
            raise ValueError(f"decade must be a year such as 2010; got {decade}")
        self.decade = decade
        if ref_time is not None:
            date = times.to_calendar(times.to_instant(ref_time))[0]
            ndays = date.timetuple().tm_yday - from_bcd(self["bcd_day"][0], 3)
            behind = date.year - int(self["bcd_unit_year"][0]) + ndays / 366
            self.decade = min(max(round(behind / 10) * 10, 1970), 2180)
            if decade not in (None, self.decade):
                raise ValueError(f"decade={decade} contradicts ref_time, which gives {self.decade}")

    @staticmethod
    def _checksum(tracks: np.ndarray) -> np.ndarray:
        return _CRC(np.unpackbits(tracks, axis=-1)[..., :148])

    @classmethod
    def _stamp(cls, tracks: np.ndarray, ticks: np.ndarray) -> None:
        columns, (seconds, rest) = Columns(FIELDS, tracks), np.divmod(ticks, tape.TICKS)
        day, since = times.split_seconds(seconds)
        year, minute = np.searchsorted(_NEW_YEARS, day, "right") - 1, np.minimum(since // 60, 1439)
        date = (year + _FIRST_YEAR) % 10, day - _NEW_YEARS[year] + 1
        clock = minute // 60, minute % 60, since - 60 * minute, rest * 5 // 4
        for key, value in zip(_TIME_KEYS, (*date, *clock), strict=True):
            columns[key] = to_bcd(value, 3)
        columns["crc"] = cls._checksum(tracks)

    @staticmethod
    def _ticks_of(columns: Columns, context: int) -> tuple[np.ndarray, np.ndarray]:
        digit, day, hour, minute, second, milli = (from_bcd(columns[key], 3) for key in _TIME_KEYS)
        year = context + (digit - context + 5) % 10 - 5
        sane = np.minimum.reduce([digit, day - 1, hour, minute, second, milli]) >= 0
        sane &= (day <= 366) & (hour < 24) & (minute < 60) & (second <= 60) & (milli % 5 != 4)
        midnight = times.midnight(_NEW_YEARS[year - _FIRST_YEAR] + day - 1)
        seconds = midnight + 3600 * hour + 60 * minute + second
        return seconds * tape.TICKS + milli // 5 * 4 + milli % 5, sane

    def _context(self, guess: bool = False) -> int:
        if self.decade is None and not guess:
            raise MissingOptionError({"decade": MISSING["decade"]})
        return (self.decade or _ANY_DECADE) + int(self["bcd_unit_year"][0])

    def _complete_date(self, second: int) -> None:
        self.decade = times.to_calendar(second)[0].year // 10 * 10

    def _mend(self) -> None:
        mend(Columns(FIELDS, self._raw), self._dead)

    @classmethod
    def fromvalues(cls, **values: Any) -> Self:
        """Make a header with standard tracks; ``ntrack`` is 64, ``fanout`` 4 and ``bps`` 2."""
        ntrack = values.pop("ntrack", 64)
        fanout, bps = values.pop("fanout", 4), values.pop("bps", 2)
        tracks = tape.standard_tracks(ntrack, fanout, bps)
        magnitude, place, channel = np.unravel_index(tracks.argsort(axis=None), tracks.shape)
        header, (stack, track) = cls(bytes(20 * ntrack)), np.divmod(np.arange(ntrack), 32)
        header._set_defaults()
        channel = channel % 32
        paired = ntrack // (fanout * bps) > 16
        layout = {
            "headstack_id": stack,
            "bcd_track_id": to_bcd(2 + track * (1 if ntrack >= 32 else 2), 2),
            "fan_out": place,
            "magnitude_bit": magnitude,
            "converter_id": channel // 2 if paired else channel,
            "lsb_output": channel % 2 * paired,
        }
        header.update(**{**layout, **values})
        return header

    @property
    def payload_nbytes(self) -> int:
        """Size of the rest of the frame."""
        return (tape.FRAME_NWORD - HEADER_NWORD) * self.ntrack // 8

    @property
    def fanout(self) -> int:
        """Successive samples in one word."""
        return int(self["fan_out"].max()) + 1

    @property
    def bps(self) -> int:
        """Bits in a sample."""
        return 1 + int(self["magnitude_bit"].any())

    @property
    def nchan(self) -> int:
        """The number of channels."""
        return self.ntrack // (self.fanout * self.bps)

    @property
    def samples_per_frame(self) -> int:
        """Samples in the frame, those that the header overwrites included."""
        return tape.FRAME_NWORD * self.fanout

    @property
    def _tracks(self) -> np.ndarray:
        """The track of each (sign or magnitude, fan-out place, channel), in baseband's order."""
        pair = 2 * self["converter_id"] + self["lsb_output"]
        for channel in pair, pair + 32 * self["headstack_id"]:
            names, channel = np.unique(channel, return_inverse=True)
            tracks = np.full((self.bps, self.fanout, len(names)), -1)
            tracks[self["magnitude_bit"].astype(int), self["fan_out"], channel] = np.arange(
                self.ntrack
            )
            if tracks.size == self.ntrack and tracks.min() >= 0:
                sign = tracks[0, 0]
                return tracks[..., np.lexsort([sign, sign % 2 * (self.ntrack > 16), sign // 32])]
        raise FormatError(
            f"the tracks' converter, sideband, fan-out and magnitude fields do not make "
            f"{self.nchan} channels of {self.bps} bits with a fan-out of {self.fanout}"
        )

    @property
    def converters(self) -> np.ndarray:
        """The converter of each channel, in the order of the data."""
        return np.asarray(self["converter_id"][self._tracks[0, 0]])

    @property
    def sideband(self) -> np.ndarray:
        """+1 or -1 for each channel's converter, in the order of the data.

        On the sky the sideband is the other one if the IF is inverted, which no header shows.
        """
        return np.where(self["lsb_output"][self._tracks[0, 0]], -1, 1)
