"""A line of the timestamp file, with what the caller says of the frame that it dates."""

import datetime
import re
from fractions import Fraction
from typing import Any, Self

from astropy import units as u

from .._families.listed import ListedHeader
from ..core import FormatError, times

SHAPE = ("npol", "nfile", "nchan", "bps", "complex_data")
_USUAL = {"rawdump": (1, 1, 1, 4, False), "phased": (2, 2, 512, 8, True)}
_TIME = rb"(\d{4}(?: +\d\d?){5} +0\.\d{%d,12})"
_LINE = re.compile(rb"\s*(?:%b +%b +(\d{1,18}) +(\d)|%b)\s*" % (_TIME % 1, _TIME % 1, _TIME % 9))
"""Fewer decimals at the end of a line show that it was cut."""
_SOME_TIME = "2000 01 01 00 00 00 0.000000000"


class GSBHeader(ListedHeader):
    """A timestamp: ``gps``, and in the phased mode also ``pc``, ``seq_nr`` and ``mem_block``.

    Its `time` is that of the GPS clock; setting it sets the computer's too.
    """

    _running_keys = frozenset({"pc", "gps", "seq_nr", "mem_block"})
    _properties = ("utc_offset", *ListedHeader._properties)
    _duration = Fraction(60 << 22, 10**9)
    utc_offset = 5.5 * u.h
    """How far the timestamps are ahead of UTC."""
    payload_nbytes = 1 << 22
    """Size of a frame in each data file."""

    @classmethod
    def _parse(cls, raw: bytes) -> dict[str, Any]:
        if (match := _LINE.fullmatch(raw)) is None:
            raise FormatError(f"expected a GSB timestamp of 7 or 16 words; found {raw[:80]!r}")
        pc, gps, number, block, alone = (text and text.decode() for text in match.groups())
        phased = {"pc": pc, "gps": gps, "seq_nr": int(number or 0), "mem_block": int(block or 0)}
        return {"gps": alone} if alone else phased

    @classmethod
    def _render(cls, values: dict[str, Any]) -> bytes:
        return (" ".join(map(str, values.values())) + " \n").encode()

    @classmethod
    def fromvalues(cls, **values: Any) -> Self:
        """Make a header from its ``time`` or its keys.

        Parameters
        ----------
        **values
            Those, the ``mode`` (``"rawdump"`` or ``"phased"``), and options as for reading.
        """
        is_phased = {"pc", "seq_nr", "mem_block"} & set(values) or values.get("complex_data")
        is_phased = is_phased or values.get("npol", 1) * values.get("nfile", 1) > 1
        if (mode := values.pop("mode", "phased" if is_phased else "rawdump")) not in _USUAL:
            raise ValueError(f"the mode must be 'rawdump' or 'phased'; got {mode!r}")
        line = _SOME_TIME if mode == "rawdump" else f"{_SOME_TIME} {_SOME_TIME} 0 0"
        return cls(f"{line} \n".encode(), **values)

    @property
    def mode(self) -> str:
        """``"rawdump"`` or ``"phased"``."""
        return "phased" if "pc" in self._values else "rawdump"

    def _usual(self) -> dict[str, Any]:
        return dict(zip(SHAPE, _USUAL[self.mode], strict=True))

    def _check_shape(self) -> None:
        super()._check_shape()
        if self.bps not in (4, 8):
            raise ValueError(f"GSB needs bps 4 or 8; got {self.bps}")
        if self.mode == "rawdump" and self.npol * self.nfile > 1:
            raise ValueError("the rawdump mode has one data file")
        if self.nfile > 2:
            raise ValueError("a polarization has one or two files: give raw=((L1, L2), (R1, R2))")

    @property
    def _lead(self) -> Fraction:
        return times.rounded(times.to_seconds(self.utc_offset), 9)

    @property
    def _instant(self) -> Fraction:
        *whole, fraction = self["gps"].split()
        try:
            moment = datetime.datetime(*map(int, whole), tzinfo=datetime.UTC)  # type: ignore[misc,arg-type]
        except ValueError:
            raise FormatError(f"the timestamp {self['gps']} is no date") from None
        return times.from_posix(int(moment.timestamp()) + Fraction(fraction[:11]) - self._lead)

    def _set_time(self, instant: Fraction) -> None:
        second, nanoseconds = divmod(round((times.to_posix(instant) + self._lead) * 10**9), 10**9)
        moment = datetime.datetime.fromtimestamp(second, datetime.UTC)
        self["gps"] = f"{moment:%Y %m %d %H %M %S} 0.{nanoseconds:09}"
        if "pc" in self:
            self["pc"] = self["gps"][:-3]
