"""The GUPPI header: 80-byte cards, as in FITS."""

import re
from fractions import Fraction
from typing import Any, Self

import numpy as np
from astropy import units as u
from astropy.time import Time

from ..codecs import OFFSET_BINARY, TWO_BIT_HIGH, Levels, Packing, encoding_name
from ..core import (
    Coding,
    FormatError,
    MissingOptionError,
    TextHeader,
    check_sample_size,
    header_text,
    times,
)

CARD = re.compile(rb"[A-Za-z0-9_ -]{8}=[^\0-\x1f]{71}|(?:COMMENT |HISTORY | {8})[ -~]{72}")
_END = b"END".ljust(80)
_MAX_CARDS = 4096
_PADDING = 512


def _number(text: str) -> int | float:
    return (
        header_text.parse_int(text)
        if re.fullmatch(r"[+-]?[0-9]+", text)
        else header_text.parse_float(text)
    )


class GUPPIHeader(TextHeader):
    """A GUPPI header.  Numbers that are needed for decoding may be quoted.

    Parameters
    ----------
    raw : bytes
        The header as it is stored; `fromfile` and `fromvalues` are the usual ways to one.
    """

    _types = {
        **dict.fromkeys(
            ("BACKEND", "PKTFMT", "SRC_NAME", "TELESCOP", "FD_POLN", "RA_STR", "DEC_STR"), str
        ),
        **dict.fromkeys(
            ("BLOCSIZE", "OBSNCHAN", "NBITS", "NPOL", "NDIM", "OVERLAP", "DIRECTIO", "NANTS"),
            header_text.parse_int,
        ),
        **dict.fromkeys(
            ("STT_IMJD", "STT_SMJD", "PKTIDX", "PKTSIZE", "PIPERBLK"), header_text.parse_int
        ),
        **dict.fromkeys(
            ("TBIN", "STT_OFFS", "SYNCTIME", "OBSFREQ", "OBSBW", "CHAN_BW", "RA", "DEC"),
            header_text.parse_float,
        ),
    }
    _running_keys = frozenset({"PKTIDX", "STT_IMJD", "STT_SMJD", "STT_OFFS", "NPKT", "NDROP"})
    _defaults = {
        **{"BACKEND": "GUPPI", "BLOCSIZE": 0, "STT_OFFS": 0, "PKTIDX": 0, "OVERLAP": 0},
        **{"SRC_NAME": "unset", "TELESCOP": "unset", "PKTFMT": "1SFA", "PKTSIZE": 8192},
        **{"NBITS": 8, "NPOL": 1, "OBSNCHAN": 1},
    }
    _properties = (
        "bps",
        "nchan",
        "complex_data",
        "npol",
        "sample_rate",
        "payload_nbytes",
        "samples_per_frame",
        "start_time",
        "offset",
        "time",
    )

    def _parse(self, raw: bytes) -> dict[str, str]:
        found, self._bare = {}, set[str]()  # the keys whose values are not in quotes
        for at in range(0, len(raw), 80):
            card = raw[at : at + 80].decode("latin-1")
            if card[8:9] == "=":
                key, quoted = card[:8].strip().upper(), re.match(r" *'((?:[^']|'')*)'", card[9:])
                found[key] = (
                    quoted[1].replace("''", "'").strip()
                    if quoted
                    else card[9:].partition("/")[0].strip()
                )
                self._bare |= set() if quoted else {key}
        return found

    def __getitem__(self, key: str) -> Any:
        value = super().__getitem__(key)
        if key.upper() in self._bare and key.upper() not in self._types:
            try:
                return _number(value)
            except ValueError:
                pass
        return value

    def __setitem__(self, key: str, value: Any) -> None:
        super().__setitem__(key, value)
        numeric = not isinstance(value, str) or self._types.get(key.upper(), str) is not str
        (self._bare.add if numeric else self._bare.discard)(key.upper())

    def _check(self, key: str, text: str) -> None:
        if len(key) > 8 or not text.isascii() or len(text.replace("'", "''")) > 68 or "\t" in text:
            raise ValueError(
                f"a card holds a key of 8 and a value of 68 ASCII characters at most; got {key} "
                f"{text!r}"
            )

    def _card(self, key: str) -> bytes:
        text = self._text[key]
        bare = key in self._bare or (
            self._types.get(key, str) is not str and not isinstance(self[key], str)
        )
        value = f"{text.upper():>20}" if bare else "'{:8}'".format(text.replace("'", "''"))
        return f"{key:8}= {value}".ljust(80).encode("latin-1")[:80]

    def _render(self) -> bytes:
        raw = b"".join([*map(self._card, self._text), _END])
        return raw + bytes(-len(raw) % _PADDING if self._value("DIRECTIO", 0) else 0)

    @classmethod
    def _read(cls, file: Any, **options: Any) -> Self:
        begin, raw, at = file.tell(), b"", 0
        while (card := raw[at : at + 80]).replace(b"\0", b" ") != _END:
            if len(card) < 80:
                if not (more := file.read(8000)):
                    raise EOFError("the file ends inside a header")
                raw += more
            elif not CARD.fullmatch(card) or at > 80 * _MAX_CARDS:
                raise FormatError(
                    f"expected GUPPI cards up to END; found {card[:16]!r} in card {at // 80 + 1}"
                )
            else:
                at += 80
        header, nbytes = cls(raw[: at + 80]), at + 80
        nbytes += -nbytes % _PADDING if header._value("DIRECTIO", 0) else 0
        file.seek(begin)
        raw = file.read(nbytes).ljust(nbytes, b"\0")
        header._count("BLOCSIZE")
        header.update(**options)
        header._stored = raw
        return header

    @property
    def payload_nbytes(self) -> int:
        """Size of the data in bytes."""
        return self._count("BLOCSIZE", least=0)

    @payload_nbytes.setter
    def payload_nbytes(self, nbytes: int) -> None:
        self["BLOCSIZE"] = nbytes

    @property
    def bps(self) -> int:
        """Bits in a real sample, or in each part of a complex one."""
        if (bps := self._count("NBITS", 8)) not in (2, 4, 8, 16):
            raise FormatError(f"expected NBITS 2, 4, 8 or 16; found {bps}")
        return bps

    @bps.setter
    def bps(self, bps: int) -> None:
        self["NBITS"] = bps

    @property
    def nchan(self) -> int:
        """The number of channels, of all antennas together."""
        return self._count("OBSNCHAN")

    @nchan.setter
    def nchan(self, nchan: int) -> None:
        self["OBSNCHAN"] = nchan

    @property
    def complex_data(self) -> bool:
        """Whether the samples are complex: if there are several channels, unless NDIM says."""
        return self._count("NDIM", 1 + (self.nchan > 1)) == 2

    @complex_data.setter
    def complex_data(self, complex_data: bool) -> None:
        self._drop("NDIM")
        if complex_data != self.complex_data:
            self["NDIM"] = 2 if complex_data else 1

    @property
    def npol(self) -> int:
        """The number of polarizations.  NPOL counts real and imaginary parts too."""
        return max(self._count("NPOL", 1) // (1 + self.complex_data), 1)

    @npol.setter
    def npol(self, npol: int) -> None:
        self["NPOL"] = npol * (1 + self.complex_data)

    @property
    def _sample_nbytes(self) -> Fraction:
        return Fraction(self.nchan * self.npol * (1 + self.complex_data) * self.bps, 8)

    @property
    def samples_per_frame(self) -> int:
        """Samples in the block, overlap included."""
        return int(self.payload_nbytes / self._sample_nbytes)

    @samples_per_frame.setter
    def samples_per_frame(self, nsample: int) -> None:
        unit = (self._sample_nbytes / self.nchan).denominator
        if nsample < 1 or nsample % unit:
            raise ValueError(f"samples_per_frame must be a multiple of {unit}; got {nsample}")
        self["BLOCSIZE"] = int(nsample * self._sample_nbytes)

    @property
    def overlap(self) -> int:
        """Samples that the next block begins with again."""
        return self._count("OVERLAP", 0, 0)

    @property
    def _rate(self) -> Fraction:
        return self._rate_from("TBIN", 1)

    @property
    def sample_rate(self) -> u.Quantity:
        """Samples of one channel in a second."""
        return times.to_quantity(self._rate)

    @sample_rate.setter
    def sample_rate(self, rate: u.Quantity) -> None:
        self["TBIN"] = float(1 / times.to_hertz(rate))

    @property
    def _beginning(self) -> Fraction:
        if "PIPERBLK" in self and self.get("SYNCTIME"):
            day, second = divmod(
                self._value("SYNCTIME", read=header_text.parse_fraction), times.DAY
            )
        else:
            day = self._value("STT_IMJD") - times.UNIX_MJD
            second = self._value("STT_SMJD", read=header_text.parse_fraction) + self._value(
                "STT_OFFS", 0, header_text.parse_fraction
            )
        if abs(day) > 10**6:
            raise FormatError("expected a date in STT_IMJD or SYNCTIME")
        return Fraction(times.midnight(int(day)) + second)

    def _packet_nsample(self, encoding: str | None = None) -> Fraction:
        if "PIPERBLK" in self:
            return Fraction(self.samples_per_frame, self._count("PIPERBLK"))
        quartered = encoding == "dspsr" and self.bps == 2 and self.get("PKTFMT", "1SFA") == "1SFA"
        return self._count("PKTSIZE") / self._sample_nbytes / (4 if quartered else 1)

    def _instant(self, encoding: str | None = None) -> Fraction:
        return (
            self._beginning
            + self._count("PKTIDX", least=0) * self._packet_nsample(encoding) / self._rate
        )

    @property
    def start_time(self) -> Time:
        """The start of the scan."""
        return times.to_time(self._beginning)

    @start_time.setter
    def start_time(self, time: Time) -> None:
        day, second = times.split(times.rounded(times.to_instant(time)))
        self.update(
            STT_IMJD=day + times.UNIX_MJD,
            STT_SMJD=int(second),
            STT_OFFS=header_text.format_decimal(second % 1),
        )
        self._drop("SYNCTIME")

    @property
    def offset(self) -> u.Quantity:
        """The time from `start_time` to the first sample."""
        return float(self._instant() - self._beginning) * u.s

    @offset.setter
    def offset(self, offset: u.Quantity) -> None:
        self["PKTIDX"] = round(times.to_seconds(offset) * self._rate / self._packet_nsample())

    @property
    def time(self) -> Time:
        """Time of the first sample."""
        return times.to_time(self._instant())

    @time.setter
    def time(self, time: Time) -> None:
        elapsed = self["PKTIDX"] * self._packet_nsample() / self._rate if self["PKTIDX"] else 0
        self.start_time = times.to_instant(time) - elapsed

    def coding(self, levels: Any = None, encoding: str | None = None) -> Coding:
        """Return how the data hold their samples.

        Parameters
        ----------
        levels : sequence of float, optional
        encoding : {"rawspec", "dspsr"}, optional
            Needed for 2 and 4 bits, where these two programs disagree.

        Returns
        -------
        `~vlbio.core.Coding`
            For samples by (pol, chan).
        """
        bps, nchan, npol, ndim = self.bps, self.nchan, self.npol, 1 + self.complex_data
        check_sample_size(nchan * npol * ndim)
        if self.get("PKTFMT") in ("VDIF", "FAST4K"):
            raise FormatError(
                f"expected voltages in the order 1SFA or SIMPLE; found PKTFMT {self['PKTFMT']}"
            )
        if encoding is None and bps < 8:
            raise MissingOptionError(
                {
                    "encoding": (
                        f"{bps}-bit data follow either 'rawspec' or 'dspsr', and no key says which"
                    )
                }
            )
        from_top = (
            encoding_name(encoding or "rawspec", ("rawspec", "dspsr")) == "rawspec" and bps < 8
        )
        if bps == 2:
            table = (
                Levels(2, (TWO_BIT_HIGH, 1.0, -1.0, -TWO_BIT_HIGH))
                if from_top
                else OFFSET_BINARY[2]
            )
        else:
            table = Levels(bps, signed=from_top or bps > 4)
        if self.get("PKTFMT") == "SIMPLE":
            plain = Packing.in_order(bps, nchan * npol * ndim)
            positions = plain.positions.reshape(-1, nchan, npol, ndim).swapaxes(1, 2)
            strands, nstrand = None, 1
        else:
            plain = Packing.in_order(bps, npol * ndim)
            positions = plain.positions.reshape(-1, npol, 1, ndim).repeat(nchan, axis=2)
            strands, nstrand = np.tile(np.arange(nchan).repeat(ndim), npol), nchan
        if not self.payload_nbytes or self.payload_nbytes % (nstrand * plain.block_nbytes):
            raise FormatError(
                f"BLOCSIZE {self.payload_nbytes} is no whole number of samples of "
                f"{self._sample_nbytes} bytes"
            )
        positions = positions.reshape(len(positions), -1) ^ (8 - bps) * from_top
        packing = Packing(
            bps,
            plain.block_nbytes,
            positions,
            strands=strands,
            strand_nbytes=self.payload_nbytes // nstrand,
        )
        return Coding(
            packing, table.replaced(levels), self.samples_per_frame, (npol, nchan), ndim == 2
        )
