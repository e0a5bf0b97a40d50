"""The VLBA header: a sync and a time code on each track, before the samples of a frame."""

import dataclasses
from functools import cache
from typing import Any, Self

import numpy as np

from .._families import tape
from ..core import Coding, Columns, Field, MissingOptionError, from_bcd

AUX_NWORD = 64
"""Of the auxiliary field, which ends a frame."""
FIELDS = {
    "sync_pattern": Field(0, ">u4", default=0xFFFFFFFF),
    "bcd_jday": Field(4, ">u4", 20, 12),
    "bcd_seconds": Field(4, ">u4", 0, 20),
    "bcd_fraction": Field(8, ">u2"),
    "crc": Field(10, ">u2"),
}
UNSTATED = {
    "fanout": "the headers do not give the fan-out; a format such as 'VLBA1_4-256-4-2' does",
    "bps": "the headers do not give the bits in a sample",
    "modulated": "no header says whether the data are modulated; True or False does",
}


@cache
def _modulation() -> np.ndarray:
    """Which words are inverted; every ninth value of the sequence went to a tape's parity."""
    values = [1] * 16
    for _ in range(tape.FRAME_NWORD * 9 // 8):
        values.append(values[-11] ^ values[-13] ^ values[-14] ^ values[-16])
    return np.array(values[16:], np.uint8).reshape(-1, 9)[:, :8].ravel()


class VLBAHeader(tape.TrackHeader):
    """A VLBA header.  Each field is an array with a value for each track.

    Parameters
    ----------
    raw : bytes
        12 for each track.
    kday : int, or ref_time : `~astropy.time.Time`
        The thousands of the MJD, or a time within 500 days.
    **unstated
        ``fanout``, ``bps`` and ``modulated``, without which its samples cannot be decoded.
    """

    fields = FIELDS
    size = 12 * max(tape.NTRACKS)
    _title, _nword = "VLBA", 96
    _running_keys = frozenset(FIELDS)
    _properties = ("kday", *UNSTATED, "time")

    def __init__(
        self, raw: bytes, kday: int | None = None, ref_time: Any = None, **unstated: Any
    ) -> None:
        super().__init__(raw)
        self.fanout, self.bps, self.modulated = (unstated.get(key) for key in UNSTATED)
        self.kday = tape.time_code.given_kday(self.jday, kday, ref_time)

    @classmethod
    def fromvalues(cls, **values: Any) -> Self:
        """Make a header; by default ``ntrack`` is 32, ``fanout`` 4 and ``bps`` 2."""
        ntrack, values = values.pop("ntrack", 32), {"fanout": 4, "bps": 2, **values}
        header = cls(bytes(12 * tape.standard_tracks(ntrack, values["fanout"], values["bps"]).size))
        header._set_defaults()
        header.update(**values)
        return header

    @staticmethod
    def _checksum(tracks: np.ndarray) -> np.ndarray:
        return tape.time_code.checksum(np.unpackbits(tracks[..., 4:10], axis=-1))

    @classmethod
    def _stamp(cls, tracks: np.ndarray, ticks: np.ndarray) -> None:
        columns = Columns(FIELDS, tracks)
        tape.time_code.stamp(columns, *np.divmod(ticks, tape.TICKS), tape.TICKS)
        columns["crc"] = cls._checksum(tracks)

    @staticmethod
    def _ticks_of(columns: Columns, context: int) -> tuple[np.ndarray, np.ndarray]:
        second, sane = tape.time_code.seconds_of(columns, context)
        fraction = from_bcd(columns["bcd_fraction"], 4) * (tape.TICKS / 10000)
        tick = np.rint(fraction).astype(np.int64)  # four digits cannot hold 1.25 ms
        return second * tape.TICKS + tick, sane & (fraction >= 0) & (abs(fraction - tick) < 0.05)

    def _context(self, guess: bool = False) -> int:
        return tape.time_code.mjd_of(self.jday, self.kday, guess)

    def _complete_date(self, second: int) -> None:
        self.kday = tape.time_code.kday_of(second)

    @property
    def jday(self) -> int:
        """The last three digits of the MJD."""
        return int(from_bcd(self["bcd_jday"][0], 3))

    @property
    def payload_nbytes(self) -> int:
        """Size of the samples and the auxiliary field."""
        return (tape.FRAME_NWORD + AUX_NWORD) * self.ntrack // 8

    def _require(self, *keys: str) -> None:
        if missing := {key: UNSTATED[key] for key in keys if getattr(self, key) is None}:
            raise MissingOptionError(missing)

    @property
    def _tracks(self) -> np.ndarray:
        self._require("fanout", "bps")
        return tape.standard_tracks(self.ntrack, self.fanout, self.bps)  # type: ignore[arg-type]

    def coding(self, levels: Any = None, encoding: str | None = None) -> Coding:
        """Return how the payload holds its samples."""
        self._require(*UNSTATED)
        if self.modulated not in (True, False):
            raise ValueError(f"modulated must be True or False; got {self.modulated!r}")
        flips = 0xFF * _modulation().repeat(self.ntrack // 8) if self.modulated else None
        return dataclasses.replace(super().coding(levels, encoding), scrambling=flips)
