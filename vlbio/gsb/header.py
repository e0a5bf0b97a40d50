"""A line of the timestamp file, with what the caller says of the frame that it dates."""

import copy
import datetime
import io
import re
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, Self

import numpy as np
from astropy import units as u
from astropy.time import Time

from ..codecs import Levels, Packing, encoding_name
from ..core import BaseHeader, Coding, FormatError, check_sample_size, times

DURATION = Fraction(60 << 22, 10**9)
"""Of a frame, in seconds."""
INDIAN_TIME = 5.5 * u.h
_TIME = rb"(\d{4}(?: +\d\d?){5} +0\.\d{%d,12})"
LINE = re.compile(rb"\s*(?:%b +%b +(\d{1,18}) +(\d)|%b)\s*" % (_TIME % 1, _TIME % 1, _TIME % 9))
"""Fewer decimals at the end of a line show that it was cut."""
_USUAL = {"rawdump": (1, 1, 1, 4, False), "phased": (2, 2, 512, 8, True)}
SHAPE = ("npol", "nfile", "nchan", "bps", "complex_data")
"""``nfile`` is the number of data files for each polarization."""
OPTIONS = ("utc_offset", *SHAPE, "payload_nbytes", "samples_per_frame")


def to_nanoseconds(text: str) -> int:
    """Return a time of the file in nanoseconds since 1970, as its own clock counts them."""
    *whole, fraction = text.split()
    moment = datetime.datetime(*map(int, whole), tzinfo=datetime.UTC)  # type: ignore[misc,arg-type]
    return int(moment.timestamp()) * 10**9 + int(fraction[2:11].ljust(9, "0"))


class GSBHeader(BaseHeader):
    """A timestamp: ``gps``, and in the phased mode also ``pc``, ``seq_nr`` and ``mem_block``.

    Parameters
    ----------
    raw : bytes
        The line.
    **options
        What it does not say, as for reading; the rest are as is usual in its mode.
    """

    _running_keys = frozenset({"pc", "gps", "seq_nr", "mem_block"})
    _properties = (*OPTIONS, "time")
    utc_offset, payload_nbytes = INDIAN_TIME, 1 << 22

    def __init__(self, raw: bytes, **options: Any) -> None:
        if (match := LINE.fullmatch(raw)) is None:
            raise FormatError(f"expected a GSB timestamp of 7 or 16 words; found {raw[:80]!r}")
        pc, gps, number, block, alone = (text and text.decode() for text in match.groups())
        phased = {"pc": pc, "gps": gps, "seq_nr": int(number or 0), "mem_block": int(block or 0)}
        self._values: dict[str, Any] = {"gps": alone} if alone else phased
        self._stored: bytes | None = raw
        self.npol, self.nfile, self.nchan, self.bps, self.complex_data = _USUAL[self.mode]
        if options:
            self.update(**options)

    @classmethod
    def _read(cls, file: Any, **options: Any) -> Self:
        line = file.readline(256)
        line = line.encode() if isinstance(line, str) else line
        if not (line.endswith(b"\n") or LINE.fullmatch(line) or len(line) == 256):
            raise EOFError("the file ends before a whole timestamp")
        return cls(line, **options)

    @classmethod
    def fromvalues(cls, **values: Any) -> Self:
        """Make a header.

        Parameters
        ----------
        **values
            ``mode`` (``"rawdump"`` or ``"phased"``), ``time``, its keys, and options.

        Returns
        -------
        `GSBHeader`
        """
        is_phased = {"pc", "seq_nr", "mem_block"} & set(values) or values.get("complex_data")
        if (mode := values.pop("mode", "phased" if is_phased else "rawdump")) not in _USUAL:
            raise ValueError(f"the mode must be 'rawdump' or 'phased'; got {mode!r}")
        time = b"2000 01 01 00 00 00 0.000000000 "
        return cls((time if mode == "rawdump" else 2 * time + b"0 0 ") + b"\n", **values)

    def _with_line_of(self, other: Self) -> Self:
        header = copy.copy(self)
        header._values, header._stored = other._values, other._stored
        return header

    def __getitem__(self, key: str) -> Any:
        return self._values[key]

    def __setitem__(self, key: str, value: Any) -> None:
        values = self._values | {key: value}
        if key not in self or not LINE.fullmatch(" ".join(map(str, values.values())).encode()):
            raise ValueError(f"{key}={value!r} does not make a {self.mode} timestamp")
        self._values, self._stored = values, None

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def tobytes(self) -> bytes:
        """Return the line as it is stored.

        Returns
        -------
        bytes
        """
        return self._stored or (" ".join(map(str, self.values())) + " \n").encode()

    def tofile(self, file: Any) -> None:
        """Write the line.

        Parameters
        ----------
        file : binary or text file
        """
        if isinstance(file, io.TextIOBase):
            file.write(self.tobytes().decode())
        else:
            super().tofile(file)

    @property
    def mode(self) -> str:
        """``"rawdump"`` or ``"phased"``."""
        return "phased" if "pc" in self._values else "rawdump"

    @property
    def frame_nbytes(self) -> int:
        """Size of a frame in all data files together; ``payload_nbytes`` is that in each."""
        return self.npol * self.nfile * self.payload_nbytes

    @property
    def _sample_nbit(self) -> int:
        if self.bps not in (4, 8) or min(self.npol, self.nfile, self.nchan) < 1:
            raise ValueError(f"GSB needs bps 4 or 8, and a channel; got {self.bps}, {self.nchan}")
        return self.nchan * self.bps * (1 + self.complex_data)

    @property
    def samples_per_frame(self) -> int:
        """Samples in a frame."""
        return 8 * self.nfile * self.payload_nbytes // self._sample_nbit

    @samples_per_frame.setter
    def samples_per_frame(self, nsample: int) -> None:
        self.payload_nbytes, rest = divmod(nsample * self._sample_nbit, 8 * self.nfile)
        if rest:
            raise ValueError(f"samples_per_frame={nsample} does not give each file whole bytes")

    @property
    def _lead(self) -> Fraction:
        return times.rounded(times.to_seconds(self.utc_offset), 9)

    @property
    def _instant(self) -> Fraction:
        try:
            return times.from_posix(Fraction(to_nanoseconds(self["gps"]), 10**9) - self._lead)
        except ValueError:
            raise FormatError(f"the timestamp {self['gps']} is no date") from None

    @property
    def time(self) -> Time:
        """Time of the first sample, from the GPS clock.  Setting it sets the computer's too."""
        return times.to_time(self._instant)

    @time.setter
    def time(self, time: Time) -> None:
        nanoseconds = round((times.to_posix(times.to_instant(time)) + self._lead) * 10**9)
        moment = datetime.datetime.fromtimestamp(nanoseconds // 10**9, datetime.UTC)
        self["gps"] = f"{moment:%Y %m %d %H %M %S} 0.{nanoseconds % 10**9:09}"
        if "pc" in self:
            self["pc"] = self["gps"][:-3]

    def coding(self, levels: Any = None, encoding: str | None = None) -> Coding:
        """Return how the data hold their samples, with one polarization after another.

        Parameters
        ----------
        levels, encoding : optional
            As for reading.

        Returns
        -------
        `~vlbio.core.Coding`
        """
        if self.nfile > 2:
            raise ValueError(
                "a polarization has one or two files, so give raw=((L1, L2), (R1, R2))"
            )
        nvalue, nbytes = self._sample_nbit // self.bps, self.nfile * self.payload_nbytes
        check_sample_size(self.npol * nvalue)
        plain = Packing.in_order(self.bps, nvalue)
        if self.payload_nbytes < 1 or self.payload_nbytes % plain.block_nbytes:
            raise ValueError(f"payload_nbytes must be a multiple of {plain.block_nbytes}")
        positions, strands = (
            np.tile(plain.positions, self.npol),
            np.arange(self.npol).repeat(nvalue),
        )
        packing = Packing(
            self.bps, plain.block_nbytes, positions, strands=strands, strand_nbytes=nbytes
        )
        name = encoding_name(encoding or "twos_complement", ("twos_complement", "offset_binary"))
        table = Levels(self.bps, signed=name == "twos_complement").replaced(levels)
        shape = self.npol, self.nchan
        return Coding(packing, table, self.samples_per_frame, shape, self.complex_data)
