"""The GUPPI header: 80-byte cards, as in FITS."""

import re
from fractions import Fraction
from functools import cache
from typing import Any, Self

import numpy as np

from .._families import bands
from ..codecs import FLOATS, OFFSET_BINARY, Levels, Packing, encoding_name
from ..core import Coding, FormatError, MissingOptionError, check_sample_size, header_text, times
from ..core.frames.facts import SkyPosition
from .dialects import DialectSigns

CARD = re.compile(rb"[^\0-\x1f]{8}=[^\0-\x1f]{71}|(?:COMMENT |HISTORY | {8})[ -~]{72}")
_END = b"END".ljust(80)
_MAX_CARDS = 4096
PADDING = 512
ENCODING_KEY = "VLBIOENC"
"""Under it we record the ``encoding=`` that 2 or 4 bits were written with."""
ENCODINGS = ("rawspec", "dspsr", "interleaved")
_UWL_PACKET_NSAMPLE = 2048
_LEAST_UNIX_SECONDS = 10**8  # a count that comes to less is not from 1970
_RAWSPEC_HIGH = 3.335875


@cache
def _half_floats() -> Levels:
    return Levels(16, tuple(np.arange(1 << 16, dtype=np.uint16).view(np.float16).tolist()))


def _number(text: str) -> int | float:
    return (
        header_text.parse_int(text)
        if re.fullmatch(r"[+-]?[0-9]+", text)
        else header_text.parse_float(text)
    )


class GUPPIHeader(bands.BandHeader, DialectSigns):
    """A GUPPI header.  Numbers that are needed for decoding may be quoted."""

    _types = {
        **dict.fromkeys(
            ("BACKEND", "PKTFMT", "SRC_NAME", "TELESCOP", "FD_POLN", "RA_STR", "DEC_STR"), str
        ),
        **dict.fromkeys(
            ("BLOCSIZE", "OBSNCHAN", "NBITS", "NPOL", "NDIM", "OVERLAP", "DIRECTIO", "NANTS"),
            header_text.parse_int,
        ),
        **dict.fromkeys(
            ("STT_IMJD", "STT_SMJD", "PKTIDX", "PKTSIZE", "PIPERBLK", "PKTSTART", "CHANMAJ"),
            header_text.parse_int,
        ),
        **dict.fromkeys(
            ("TBIN", "STT_OFFS", "SYNCTIME", "OBSFREQ", "OBSBW", "CHAN_BW", "RA", "DEC"),
            header_text.parse_float,
        ),
    }
    _units = {**dict.fromkeys(("OBSFREQ", "OBSBW", "CHAN_BW"), "MHz"), "TBIN": "s", "STT_OFFS": "s"}
    _fact_keys = {"station": "TELESCOP", "source": "SRC_NAME"}
    _running_keys = frozenset({"PKTIDX", "STT_IMJD", "STT_SMJD", "STT_OFFS", "NPKT", "NDROP"})
    _defaults = {
        **{"BACKEND": "GUPPI", "BLOCSIZE": 0, "STT_OFFS": 0, "PKTIDX": 0, "OVERLAP": 0},
        **{"SRC_NAME": "unset", "TELESCOP": "unset", "PKTFMT": "1SFA", "PKTSIZE": 8192},
        **{"NBITS": 8, "NPOL": 1, "OBSNCHAN": 1},
    }
    _properties = (
        *("bps", "nchan", "complex_data", "npol", "sample_rate", "payload_nbytes"),
        *("samples_per_frame", "samples_per_packet", "start_time", "offset", "time"),
    )
    _width_key = "OBSBW"

    _given_packet: Fraction | None = None

    def _parse(self, raw: bytes) -> dict[str, str]:
        lines, self._bare = [], set[str]()  # the keys whose values are not in quotes
        for at in range(0, len(raw), 80):
            card = raw[at : at + 80].decode("latin-1")
            if card[8:9] == "=":
                key, quoted = card[:8].strip().upper(), re.match(r" *'((?:[^']|'')*)'", card[9:])
                text = quoted[1].replace("''", "'") if quoted else card[9:].partition("/")[0]
                lines.append((key, text.strip()))
                self._bare |= set() if quoted else {key}
        return self._tidied(lines)

    def _facts(self) -> dict[str, Any]:
        position = SkyPosition.from_text(f"{self.get('RA_STR')} {self.get('DEC_STR')}")
        if position in (None, (0, 0)):
            position = SkyPosition.from_degrees(self.get("RA"), self.get("DEC"))
        return super()._facts() | {"position": position}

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
        if bare:  # blimpy takes a number without a point for an integer
            text = re.sub(r"^([+-]?[0-9]+)E", r"\1.0E", text.upper())
        value = f"{text:>20}" if bare else "'{:8}'".format(text.replace("'", "''"))
        return f"{key:8}= {value}".ljust(80).encode("latin-1")[:80]

    def _render(self) -> bytes:
        raw = b"".join([*map(self._card, self._text), _END])
        return raw + bytes(-len(raw) % PADDING if self._value("DIRECTIO", 0) else 0)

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
                    f"expected GUPPI cards of 80 bytes up to END; found {card[:16]!r} in card "
                    f"{at // 80 + 1}, after {raw[max(at - 80, 0) : at].rstrip()!r}"
                )
            else:
                at += 80
        header, nbytes = cls(raw[: at + 80]), at + 80
        if header._value("DIRECTIO", 0):
            nbytes += -nbytes % PADDING or header._extra_padding(file, begin + nbytes)
        file.seek(begin)
        raw = file.read(nbytes).ljust(nbytes, b"\0")
        header._count("BLOCSIZE")
        header.update(**options)
        header._stored = raw
        return header

    def _extra_padding(self, file: Any, offset: int) -> int:
        """The bytes with which setigen pads a header that needs none, if they are there."""

        def ends_a_block(at: int) -> bool:
            file.seek(at - 1)
            raw = file.read(81)
            return len(raw) == 1 or bool(CARD.fullmatch(raw[1:]))

        file.seek(offset)
        if file.read(PADDING) != bytes(PADDING):
            return 0
        end = offset + self.payload_nbytes
        is_padded = self._is_setigens or ends_a_block(end + PADDING)
        return PADDING * (is_padded and not ends_a_block(end))

    @property
    def _doubts_npol(self) -> bool:
        """Whether nothing says if NPOL 2 is one complex polarization or two."""
        is_known = self._is_from_hpguppi or self._is_basebands
        return self.get("NPOL") == 2 and self.complex_data and not is_known

    @property
    def _doubts_complex(self) -> bool:
        """Whether nothing says if a single channel is real or complex."""
        return "NDIM" not in self and self._implies_complex is None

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
        if (bps := self._count("NBITS", 8)) not in (2, 4, 8, 16, 32 * self._is_floating):
            raise FormatError(f"expected NBITS 2, 4, 8 or 16, or 32 for floats; found {bps}")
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
        """Whether the samples are complex; a single channel can be real."""
        return self._count("NDIM", 1 + bool(self._implies_complex)) == 2

    @complex_data.setter
    def complex_data(self, complex_data: bool) -> None:
        self._drop("NDIM")
        if self.nchan == 1 or not complex_data:
            self["NDIM"] = 2 if complex_data else 1

    @property
    def npol(self) -> int:
        """The number of polarizations.  NPOL is 4 for two complex ones, but 2 in some dialects."""
        count = self._count("NPOL", 1)
        if count == 2 and self._is_from_hpguppi:
            return 2
        return max(count // (1 + self.complex_data), 1)

    @npol.setter
    def npol(self, npol: int) -> None:
        self["NPOL"] = npol * 2 if self.complex_data and npol > 1 else npol

    def _set_nsample(self, nsample: int) -> None:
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

    def _set_rate(self, hertz: Fraction) -> None:
        self["TBIN"] = float(1 / hertz)

    @property
    def _states_its_packets(self) -> bool:
        """Whether what PKTIDX counts is known without PKTSIZE."""
        is_known = self._given_packet or "PIPERBLK" in self or self._is_uwls
        return bool(is_known) or (self._is_setigens and not self._may_be_version_1)

    def _stated_packet(self, encoding: str | None = None) -> Fraction:
        """The samples that a step of PKTIDX stands for; 0 if the header does not tell."""
        if self._given_packet:
            return self._given_packet
        if "PIPERBLK" in self:
            return Fraction(self.samples_per_frame, self._count("PIPERBLK"))
        if self._states_its_packets:
            return Fraction(_UWL_PACKET_NSAMPLE if self._is_uwls else 1)
        is_dspsrs = self.bps == 2 and self._encoding(encoding) in ("dspsr", "interleaved")
        quartered = is_dspsrs and self.get("PKTFMT", "1SFA") == "1SFA"
        return self._count("PKTSIZE", 0, 0) / self._sample_nbytes / (4 if quartered else 1)

    def _packet_nsample(self, encoding: str | None = None) -> Fraction:
        if not (nsample := self._stated_packet(encoding)):
            why = "the header has no PKTSIZE or PIPERBLK to say what PKTIDX counts"
            raise MissingOptionError({"samples_per_packet": why})
        return nsample

    @property
    def samples_per_packet(self) -> float:
        """The samples that a step of PKTIDX stands for.  Setting it changes no card."""
        return float(self._packet_nsample())

    @samples_per_packet.setter
    def samples_per_packet(self, nsample: float) -> None:
        if not 0 < nsample < 1 << 62:
            raise ValueError(f"samples_per_packet must be above 0; got {nsample}")
        self._given_packet = (
            nsample if isinstance(nsample, Fraction) else times.simplest(nsample, 1e-6)
        )

    def _seconds_for(self, npacket: int, encoding: str | None = None) -> Fraction:
        return npacket * self._packet_nsample(encoding) / self._rate if npacket else Fraction(0)

    @property
    def _counts_from_1970(self) -> bool:
        is_unix = self._is_uwls or ("PIPERBLK" in self and self.get("SYNCTIME") == 0)
        return is_unix and self._seconds_for(self._count("PKTIDX", least=0)) > _LEAST_UNIX_SECONDS

    @property
    def _has_synctime(self) -> bool:
        return "PIPERBLK" in self and bool(self.get("SYNCTIME"))

    @property
    def _first_packet(self) -> int:
        """The value of PKTIDX at `_beginning`."""
        if self._counts_from_1970:
            return self._count("PKTSTART", 0, 0) or self._count("PKTIDX")
        dates_pktstart = "PIPERBLK" in self or self._is_uwls or self._is_from_hpguppi
        return self._count("PKTSTART", 0, 0) if dates_pktstart and not self._has_synctime else 0

    @property
    def _beginning(self) -> Fraction:
        if self._counts_from_1970:
            day, second = divmod(self._seconds_for(self._first_packet), times.DAY)
        elif self._has_synctime:
            day, second = divmod(
                self._value("SYNCTIME", read=header_text.parse_fraction), times.DAY
            )
        elif "STT_IMJD" not in self:
            raise MissingOptionError({"start_time": "the header has no date (STT_IMJD)"})
        else:
            day = self._value("STT_IMJD") - times.UNIX_MJD
            second = self._value("STT_SMJD", read=header_text.parse_fraction)
            second += self._value("STT_OFFS", 0, header_text.parse_fraction)
        if abs(day) > 10**6:
            raise FormatError("expected a date in STT_IMJD or SYNCTIME")
        return Fraction(times.midnight(int(day)) + second)

    def _elapsed_by(self, encoding: str | None = None) -> Fraction:
        return self._seconds_for(self._count("PKTIDX", least=0) - self._first_packet, encoding)

    _elapsed = property(_elapsed_by)

    def _instant_by(self, encoding: str | None) -> Fraction:
        return self._beginning + self._elapsed_by(encoding)

    def _set_beginning(self, instant: Fraction) -> None:
        self._drop(*["PKTSTART"] * self._has_synctime, "SYNCTIME")
        day, second = times.split(instant)
        self["STT_IMJD"], self["STT_SMJD"] = day + times.UNIX_MJD, int(second)
        self["STT_OFFS"] = header_text.format_decimal(second % 1)

    def _set_elapsed(self, seconds: Fraction) -> None:
        self["PKTIDX"] = self._first_packet + round(seconds / self._seconds_for(1))

    def _set_time(self, instant: Fraction) -> None:
        self._drop(*["PKTSTART"] * self._has_synctime, "SYNCTIME")
        super()._set_time(instant)

    def _encoding(self, given: str | None = None) -> str | None:
        """The name of the caller's encoding, or else of the one that the header records."""
        recorded = self.get(ENCODING_KEY)
        if not given:
            return recorded if recorded in ENCODINGS else None
        name = encoding_name(given, ENCODINGS)
        if name == "dspsr" and recorded is None and self._is_basebands and "NDIM" in self:
            return "interleaved"  # that is what earlier releases wrote under this name
        return name

    @property
    def _least_nsample(self) -> int:
        """The samples of which a block can have any multiple, in every encoding."""
        return max(8 // self.bps, 1)

    def _channel_packing(self, nvalue: int, encoding: str | None) -> Packing:
        """How some real numbers of each time follow each other."""
        if encoding != "dspsr" or self.complex_data or self.bps >= 8:
            return Packing.in_order(self.bps, nvalue)
        # A byte has successive times of one polarization, the first in the low bits.
        shifts = np.arange(0, 8, self.bps)
        return Packing(self.bps, nvalue, 8 * np.arange(nvalue) + shifts[:, None])

    def coding(self, levels: Any = None, encoding: str | None = None) -> Coding:
        """Return how the data hold their samples, by (pol, chan).

        Parameters
        ----------
        levels : sequence of float, optional
        encoding : {"rawspec", "dspsr", "interleaved"}, optional
            Needed for 2 and 4 bits, where the first two programs disagree; but arrays and setigen
            follow the first, and vlbio's own files say which they have.
        """
        bps, nchan, npol, ndim = self.bps, self.nchan, self.npol, 1 + self.complex_data
        check_sample_size(nchan * npol * ndim)
        if self.get("PKTFMT") in ("VDIF", "FAST4K") and not self._is_uwls:
            raise FormatError(f"PKTFMT {self['PKTFMT']} is a dialect of GUPPI that is not decoded")
        encoding = self._encoding(encoding)
        if encoding is None and bps < 8 and not self._is_from_hpguppi:
            why = f"{bps}-bit data follow either 'rawspec' or 'dspsr', and no key says which"
            raise MissingOptionError({"encoding": why})
        from_top = encoding in (None, "rawspec") and bps < 8
        if bps == 2:
            high = _RAWSPEC_HIGH
            table = Levels(2, (high, 1.0, -1.0, -high)) if from_top else OFFSET_BINARY[2]
        elif bps >= 16 and self._is_floating and not (bps == 16 and self._is_unaware):
            table = FLOATS if bps == 32 else _half_floats()
        else:
            table = Levels(bps, signed=from_top or bps > 4)
        if self._is_time_major:
            plain = self._channel_packing(nchan * npol * ndim, encoding)
            positions = plain.positions.reshape(-1, nchan, npol, ndim).swapaxes(1, 2)
            strands, nstrand = None, 1
        else:
            plain = self._channel_packing(npol * ndim, encoding)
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
