"""The DADA header."""

import contextlib
import os
import re
from fractions import Fraction
from typing import Any, Self

import numpy as np
from astropy import units as u
from astropy.time import Time

from ..codecs import FLOATS, Levels, Packing, encoding_name
from ..core import (
    Coding,
    FormatError,
    MissingOptionError,
    TextHeader,
    check_sample_size,
    header_text,
    times,
)

USUAL_NBYTES = 4096
ORDERS = ("pol,chan", "chan,pol")
_HEAP = 256


def looks_like_dada(raw: bytes) -> bool:
    """Return whether bytes begin with a DADA header."""
    keys = {key for key, _ in header_text.keyword_lines(header_text.decode(raw))}
    return (
        len(keys & {"HDR_SIZE", "HDR_VERSION", "DADA_VERSION", "TSAMP", "UTC_START", "OBS_OFFSET"})
        >= 2
    )


def _utc(text: str) -> Fraction:
    if not (
        match := re.fullmatch(
            r"(\d{4})-(\d\d?)-(\d\d?)[-T ](\d\d?):(\d\d?):(\d\d?(?:\.\d{0,40})?)Z?", text, re.ASCII
        )
    ):
        raise ValueError("expected yyyy-mm-dd-hh:mm:ss")
    year, month, day, hour, minute = map(int, match.groups()[:5])
    return times.from_calendar(year, month, day, hour, minute, Fraction(match[6]))


def _mjd(text: str) -> Fraction:
    day, fraction = divmod(header_text.parse_fraction(text) - times.UNIX_MJD, 1)
    if abs(day) > 10**6:
        raise ValueError("it is not a date")
    return times.midnight(day) + fraction * (times.midnight(day + 1) - times.midnight(day))


class DADAHeader(TextHeader):
    """A DADA header.

    Parameters
    ----------
    raw : bytes
        The header as it is stored; `fromfile` and `fromvalues` are the usual ways to one.
    """

    _types = {
        **dict.fromkeys(
            ("HEADER", "HDR_VERSION", "DADA_VERSION", "UTC_START", "MJD_START", "BASIS"), str
        ),
        **dict.fromkeys(("OBS_ID", "PRIMARY", "SECONDARY", "FILE_NAME", "RA", "DEC"), str),
        **dict.fromkeys(("SOURCE", "TELESCOPE", "INSTRUMENT", "RECEIVER"), str),
        **dict.fromkeys(
            ("HDR_SIZE", "FILE_SIZE", "FILE_NUMBER", "OBS_OFFSET", "OBS_OVERLAP"),
            header_text.parse_int,
        ),
        **dict.fromkeys(
            ("NBIT", "NDIM", "NPOL", "NCHAN", "RESOLUTION", "DSB", "PICOSECONDS"),
            header_text.parse_int,
        ),
        **dict.fromkeys(("FREQ", "BW", "TSAMP"), header_text.parse_float),
    }
    _defaults = {
        **{"HEADER": "DADA", "HDR_VERSION": "1.0", "HDR_SIZE": USUAL_NBYTES, "DADA_VERSION": "1.0"},
        **dict.fromkeys(("OBS_ID", "PRIMARY", "SECONDARY", "FILE_NAME"), "unset"),
        **dict.fromkeys(("FILE_SIZE", "FILE_NUMBER", "OBS_OFFSET", "OBS_OVERLAP"), 0),
        **dict.fromkeys(("SOURCE", "TELESCOPE", "INSTRUMENT", "RECEIVER"), "unset"),
        **{"NBIT": 8, "NDIM": 1, "NPOL": 1, "NCHAN": 1, "RESOLUTION": 1, "DSB": 1},
    }
    _properties = (
        "bps",
        "complex_data",
        "sample_rate",
        "samples_per_frame",
        "offset",
        "start_time",
        "time",
    )
    _nbytes_found: int | None = None  # in the file, which often differs from FILE_SIZE
    _running_keys = frozenset(
        {
            "OBS_OFFSET",
            "FILE_NUMBER",
            "FILE_NAME",
            "FILE_SIZE",
            "UTC_START",
            "MJD_START",
            "PICOSECONDS",
        }
    )

    def _parse(self, raw: bytes) -> dict[str, str]:
        text = re.split(r"#[^\r\n]{0,80}end of header", header_text.decode(raw), maxsplit=1)[0]
        found = {
            key: value.partition("#")[0].strip() for key, value in header_text.keyword_lines(text)
        }
        # A number may be followed by its unit.
        return {
            key: value.split()[0] if value and self._types.get(key, str) is not str else value
            for key, value in found.items()
        }

    def _check(self, key: str, text: str) -> None:
        super()._check(key, text.replace("#", " #"))

    def _render(self) -> bytes:
        lines = [*(f"{key:12} {value}" for key, value in self._text.items()), "# end of header", ""]
        raw, nbytes = "\n".join(lines).encode(), self._count("HDR_SIZE", USUAL_NBYTES)
        return header_text.pad_to_size(raw, nbytes, "HDR_SIZE")

    @classmethod
    def _read(cls, file: Any, **options: Any) -> Self:
        begin, raw = file.tell(), file.read(USUAL_NBYTES)
        if not raw:
            raise EOFError("the file ends before a header")
        if not looks_like_dada(raw):
            raise FormatError(
                f"expected a DADA header, with keys such as HDR_SIZE and TSAMP; found {raw[:16]!r}"
            )
        nbytes = cls(raw[: max(raw.rfind(b"\n"), raw.rfind(b"\r")) + 1])._count(
            "HDR_SIZE", USUAL_NBYTES, 32
        )
        raw = header_text.read_to_size(file, raw, nbytes, "HDR_SIZE")
        header = cls(raw)
        header._nbytes_found = file.seek(0, os.SEEK_END) - begin - nbytes
        # FILE_SIZE can be stale, so data go on past it; but not another header, nor padding.
        stated, overlap = header.get("FILE_SIZE"), header.get("OBS_OVERLAP", 0)
        if isinstance(stated, int) and 0 < stated < header._nbytes_found != stated + (
            overlap if isinstance(overlap, int) else 0
        ):
            file.seek(begin + nbytes + stated)
            beyond = file.read(USUAL_NBYTES)
            if len(beyond) < USUAL_NBYTES or not any(beyond) or looks_like_dada(beyond):
                header._nbytes_found = stated
        file.seek(begin + nbytes)
        header.update(**options)
        header._stored = raw
        return header

    @property
    def payload_nbytes(self) -> int:
        """Size of the data: what the file holds, or FILE_SIZE for a new header."""
        return self._count("FILE_SIZE", 0, 0) if self._nbytes_found is None else self._nbytes_found

    @property
    def bps(self) -> int:
        """Bits in a real sample, or in each part of a complex one."""
        if (nbit := self._value("NBIT")) not in (1, 2, 4, 8, 16, 32, -32):
            raise FormatError(f"expected NBIT 1, 2, 4, 8, 16, 32 or -32; found {nbit}")
        return int(abs(nbit))

    @bps.setter
    def bps(self, bps: int) -> None:
        self["NBIT"] = -32 if bps == 32 and self.get("NBIT") == -32 else bps

    @property
    def complex_data(self) -> bool:
        """Whether the samples are complex."""
        if (ndim := self._count("NDIM", 1)) > 2:
            raise FormatError(f"expected NDIM 1 (real) or 2 (complex); found {ndim}")
        return ndim == 2

    @complex_data.setter
    def complex_data(self, complex_data: bool) -> None:
        self["NDIM"] = 2 if complex_data else 1

    @property
    def npol(self) -> int:
        """The number of polarizations."""
        return self._count("NPOL")

    @property
    def nchan(self) -> int:
        """The number of channels."""
        return self._count("NCHAN", 1)

    @property
    def _sample_nbytes(self) -> Fraction:
        return Fraction(self.bps * (1 + self.complex_data) * self.npol * self.nchan, 8)

    @property
    def samples_per_frame(self) -> int:
        """Samples in the data."""
        return int(self.payload_nbytes / self._sample_nbytes)

    @samples_per_frame.setter
    def samples_per_frame(self, nsample: int) -> None:
        self["FILE_SIZE"], self._nbytes_found = int(nsample * self._sample_nbytes), None

    @property
    def _rate(self) -> Fraction:
        return self._rate_from("TSAMP", 10**6)

    @property
    def sample_rate(self) -> u.Quantity:
        """Samples of one channel in a second."""
        return times.to_quantity(self._rate)

    @sample_rate.setter
    def sample_rate(self, rate: u.Quantity) -> None:
        self["TSAMP"] = header_text.format_decimal(10**6 / times.to_hertz(rate), 22)

    @property
    def _beginning(self) -> Fraction:
        """The start of the observation; MJD_START is often rounded, so UTC_START goes first."""
        key, read = (
            ("MJD_START", _mjd)
            if "MJD_START" in self and self.get("UTC_START", "unset") == "unset"
            else ("UTC_START", _utc)
        )
        return Fraction(
            self._value(key, read=read) + Fraction(self._value("PICOSECONDS", 0), 10**12)
        )

    def _disagreements(self) -> list[str]:
        with contextlib.suppress(FormatError):
            if (
                0
                < self._value("FILE_SIZE", 0)
                < self.payload_nbytes - self._value("OBS_OVERLAP", 0)
            ):
                return [
                    f"FILE_SIZE is {self['FILE_SIZE']}, but {self.payload_nbytes} bytes follow; "
                    "reading all"
                ]
        with contextlib.suppress(FormatError):
            apart = self._value("MJD_START", read=_mjd) - self._value("UTC_START", read=_utc)
            if abs(apart) > Fraction(1, 1000) + Fraction(self._value("PICOSECONDS", 0), 10**12):
                return [f"MJD_START is {float(apart):.6g} s after UTC_START; using UTC_START"]
        return []

    @property
    def _elapsed(self) -> Fraction:
        return self._count("OBS_OFFSET", 0, 0) / self._sample_nbytes / self._rate

    @property
    def _instant(self) -> Fraction:
        return self._beginning + self._elapsed

    @property
    def start_time(self) -> Time:
        """The start of the observation, PICOSECONDS included."""
        return times.to_time(self._beginning)

    @start_time.setter
    def start_time(self, time: Time) -> None:
        instant = times.rounded(times.to_instant(time))
        (date, hour, minute, second), (day, since) = (
            times.to_calendar(instant),
            times.split(instant),
        )
        seconds = "0" * (second < 10) + header_text.format_decimal(second)
        self["UTC_START"] = f"{date}-{hour:02}:{minute:02}:{seconds}"
        fraction = round(since / (times.midnight(day + 1) - times.midnight(day)) * 10**20)
        self["MJD_START"] = f"{day + times.UNIX_MJD}.{fraction:020}"
        self._drop("PICOSECONDS")

    @property
    def offset(self) -> u.Quantity:
        """The time from `start_time` to the first sample."""
        return float(self._elapsed) * u.s

    @offset.setter
    def offset(self, offset: u.Quantity) -> None:
        self["OBS_OFFSET"] = int(round(times.to_seconds(offset) * self._rate) * self._sample_nbytes)

    @property
    def time(self) -> Time:
        """Time of the first sample."""
        return times.to_time(self._instant)

    @time.setter
    def time(self, time: Time) -> None:
        self.start_time = times.to_instant(time) - self._elapsed

    def coding(
        self, levels: Any = None, encoding: str | None = None, order: str | None = None
    ) -> Coding:
        """Return how the data hold their samples.

        Parameters
        ----------
        levels : sequence of float, optional
        encoding : {"twos_complement", "offset_binary", "float"}, optional
            Needed for depths other than 8 bits, unless NBIT is -32.
        order : {"pol,chan", "chan,pol"}, optional
            Slowest first.  The first is baseband's and the default; the second is DSPSR's.

        Returns
        -------
        `~vlbio.core.Coding`
            For samples by (pol, chan).
        """
        if order not in (None, *ORDERS):
            raise ValueError(f"order must be one of {ORDERS}; got {order!r}")
        bps, npol, nchan, ndim = self.bps, self.npol, self.nchan, 1 + self.complex_data
        instrument = self.get("INSTRUMENT")
        heap = _HEAP if instrument in ("MKBF", "MKBFRo") else 1
        check_sample_size(npol * nchan * ndim * max(heap // 2, 1))
        packing = Packing.in_order(bps, npol * nchan * ndim * heap)
        positions = packing.positions.reshape(-1, npol, nchan, heap, ndim)
        if order == ORDERS[1] and heap == 1:
            positions = positions.reshape(-1, nchan, npol, 1, ndim).swapaxes(1, 2)
        positions = np.moveaxis(positions, 3, 1).reshape(-1, npol * nchan * ndim)
        if instrument == "MKBFRo":
            positions = positions[np.arange(len(positions)) ^ 1]
        packing = Packing(bps, packing.block_nbytes, positions)
        if encoding is None and levels is None and self["NBIT"] not in (8, -32):
            raise MissingOptionError(
                {"encoding": f"what {bps}-bit samples mean depends on the instrument"}
            )
        known = ("twos_complement", "offset_binary", *(["float"] if bps == 32 else []))
        name = encoding_name(encoding or known[2 * (self["NBIT"] == -32)], known)
        table = FLOATS if name == "float" else Levels(bps, signed=name == "twos_complement")
        return Coding(
            packing,
            table.replaced(levels),
            packing.nsample(self.payload_nbytes),
            (npol, nchan),
            ndim == 2,
        )
