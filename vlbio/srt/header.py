"""The start of an SRT line: a time and a block number."""

import re
from fractions import Fraction
from typing import Any, Self

from astropy import units as u

from ..codecs import OFFSET_BINARY, Packing, encoding_name
from ..core import Coding, FormatError, ParsedHeader, times

RATE = 8_000_000
BLOCK_NSAMPLE, BLOCK_NBYTES, BLOCK_NCHAR = 4096, 512, 683
BURST_NBLOCK = 1600
MAX_LINE = 8192
_BLANKS = rb"[^!-\xff\r\n]+"  # as for the scanner, any control character parts two words
HEAD = re.compile(
    rb"(\d{4}):(\d{3}):(\d\d):(\d\d):(\d\d)\.(\d{6}) 6 "
    rb"(?:(?i:vlbi) (\d{1,4})|(\d{1,4}) (?i:vlbi)) ".replace(b" ", _BLANKS)
)
_PASSED_OVER = re.compile(rb"(?:\xef\xbb\xbf|[ \t\r\n]|#[^\r\n]*[\r\n])*+")
_KEYS = ("year", "day", "hour", "minute", "second", "microsecond", "block")


def clock_text(second: int) -> str:
    """Return a second elapsed since 1970 as ``yyyy:ddd:hh:mm:ss``."""
    date, hour, minute, seconds = times.to_calendar(second)
    return f"{date:%Y:%j}:{hour:02}:{minute:02}:{int(seconds):02}"


def head_text(clock: str, block: int) -> bytes:
    """Return the start of a line, in the layout of the memo's example."""
    return f"{clock}.{512 * block:06} 6 vlbi {block} ".encode()


def _head_in(raw: bytes) -> re.Match[bytes]:
    start = passed.end() if (passed := _PASSED_OVER.match(raw)) else 0
    if match := HEAD.match(raw, start):
        return match
    example = "'2005:049:17:10:00.000000 6 vlbi 0 ...'"
    raise FormatError(f"expected a line like {example}; found {raw[start:][:40]!r}")


class SRTHeader(ParsedHeader):
    """What comes before the samples on a line, with any ``#`` and blank lines before that."""

    _properties = ("time",)
    bps, nchan, complex_data, samples_per_frame = 1, 1, False, BLOCK_NSAMPLE
    payload_nbytes = BLOCK_NBYTES
    """Size of the samples, once out of base64."""
    _rate, sample_rate = Fraction(RATE), 8 * u.MHz
    _defaults = dict(zip(_KEYS, (2005, 1, 0, 0, 0, 0, 0), strict=True))

    def __init__(self, raw: bytes) -> None:
        super().__init__(raw[: _head_in(raw).end()])

    @classmethod
    def _parse(cls, raw: bytes) -> dict[str, Any]:
        return dict(zip(_KEYS, map(int, filter(None, _head_in(raw).groups())), strict=True))

    @classmethod
    def _render(cls, values: dict[str, Any]) -> bytes:
        clock = "{year:04}:{day:03}:{hour:02}:{minute:02}:{second:02}".format_map(values)
        return head_text(clock, values["block"])

    def __setitem__(self, key: str, value: int) -> None:
        self._change({"block": value // 512} if key == "microsecond" else {key: value})

    @classmethod
    def _read(cls, file: Any, **options: Any) -> Self:
        begin, raw = file.tell(), file.read(8 * MAX_LINE)
        if _PASSED_OVER.fullmatch(raw + b"\n"):
            raise EOFError("the file has no more data lines")
        header = cls(raw, **options)
        file.seek(begin + header.nbytes)
        return header

    @property
    def _instant(self) -> Fraction:
        day = times.day_number(self["year"]) + self["day"] - 1
        since = 3600 * self["hour"] + 60 * self["minute"] + self["second"]
        return times.midnight(day) + since + Fraction(self["block"] * BLOCK_NSAMPLE, RATE)

    def _set_time(self, instant: Fraction) -> None:
        second, rest = divmod(times.rounded(instant, 9), 1)
        block = round(rest * RATE / BLOCK_NSAMPLE)
        is_off = abs(rest - Fraction(block * BLOCK_NSAMPLE, RATE)) > times.NANOSECOND
        if block >= BURST_NBLOCK or is_off:
            raise ValueError(
                f"time={times.isot(second + rest)} is not at the start of a block: those are "
                "multiples of 512 microseconds, below 0.8192 s, after a whole second"
            )
        self._change(self._parse(head_text(clock_text(second), block)))

    def coding(
        self, levels: Any = None, encoding: str | None = None, bit_order: str = "msb"
    ) -> Coding:
        """Return how a block holds its samples.

        Parameters
        ----------
        levels : (float, float), optional
            The values of 0 and 1.
        encoding : {"offset_binary"}, optional
        bit_order : {"msb", "lsb"}
            Which bit of a byte comes first in time.
        """
        encoding_name(encoding or "offset_binary", ("offset_binary",))
        order = {"msb": 7, "big": 7, "lsb": 0, "little": 0}.get(bit_order)
        if order is None:
            raise ValueError(f"bit_order must be 'msb' or 'lsb'; got {bit_order!r}")
        packing = Packing(1, 1, Packing.in_order(1, 1).positions ^ order)
        return Coding(packing, OFFSET_BINARY[1].replaced(levels), BLOCK_NSAMPLE, (1,))
