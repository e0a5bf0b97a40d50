"""The DADA header."""

import contextlib
import os
import re
from fractions import Fraction
from functools import cache
from typing import Any, Self

import numpy as np

from .._families import bands
from ..codecs import OFFSET_BINARY, TWOS_COMPLEMENT, Levels, encoding_name
from ..core import (
    Coding,
    FormatError,
    MissingOptionError,
    TextHeader,
    check_sample_size,
    header_text,
    times,
)
from ..core.frames.facts import SkyPosition
from .dialects import (
    ALWAYS_IN_HEAPS,
    BASEBAND,
    DSPSR_BY_DEPTH,
    INSTRUMENTS,
    ORDERS,
    WITH_PACKETS,
    Dialect,
    dialect_of,
)

USUAL_NBYTES = 4096
COUNTING_KEYS = frozenset({"OBS_OFFSET", "FILE_NUMBER", "FILE_NAME"})
ENCODING_KEY = "VLBIO_ENCODING"
"""Under it we record the ``encoding=`` that a file was written with."""
ENCODINGS = ("twos_complement", "offset_binary", "float", "dspsr")
_UNIX_SECONDS = re.compile(r"[0-9]{9,10}(\.[0-9]{0,40})?")
_VERSION_1_MJD = re.compile(r"[0-9]+\.[0-9]{20}")


def looks_like_dada(raw: bytes) -> bool:
    """Return whether bytes begin with a DADA header."""
    keys = {key for key, _ in header_text.keyword_lines(header_text.decode(raw))}
    return (
        len(keys & {"HDR_SIZE", "HDR_VERSION", "DADA_VERSION", "TSAMP", "UTC_START", "OBS_OFFSET"})
        >= 2
    )


@cache
def _uwl_levels() -> Levels:
    """Offset binary, in which the code 0 stands for samples that were lost."""
    return Levels(16, (0.0, *map(float, range(1 - (1 << 15), 1 << 15))))


def _utc(text: str) -> Fraction:
    if _UNIX_SECONDS.fullmatch(text):
        day, second = divmod(Fraction(text), times.DAY)
        return Fraction(times.midnight(int(day)) + second)
    if not (
        match := re.fullmatch(
            r"(\d{4})-(\d\d?)-(\d\d?)[-T ](\d\d?):(\d\d?):(\d\d?(?:\.\d{0,40})?)Z?", text, re.ASCII
        )
    ):
        raise ValueError("expected yyyy-mm-dd-hh:mm:ss, or Unix seconds")
    year, month, day, hour, minute = map(int, match.groups()[:5])
    return times.from_calendar(year, month, day, hour, minute, Fraction(match[6]))


def _mjd(text: str) -> Fraction:
    day, fraction = divmod(header_text.parse_fraction(text) - times.UNIX_MJD, 1)
    if abs(day) > 10**6:
        raise ValueError("it is not a date")
    return times.midnight(day) + fraction * (times.midnight(day + 1) - times.midnight(day))


class DADAHeader(bands.BandHeader, TextHeader):
    """A DADA header.  Its `start_time` includes PICOSECONDS."""

    _types = {
        **dict.fromkeys(
            ("HEADER", "HDR_VERSION", "DADA_VERSION", "UTC_START", "MJD_START", "BASIS"), str
        ),
        **dict.fromkeys(("OBS_ID", "PRIMARY", "SECONDARY", "FILE_NAME", "RA", "DEC"), str),
        **dict.fromkeys(("SOURCE", "TELESCOPE", "INSTRUMENT", "RECEIVER", "ORDER"), str),
        **dict.fromkeys(
            ("HDR_SIZE", "FILE_SIZE", "FILE_NUMBER", "OBS_OFFSET", "OBS_OVERLAP"),
            header_text.parse_int,
        ),
        **dict.fromkeys(
            ("NBIT", "NDIM", "NPOL", "NCHAN", "RESOLUTION", "DSB", "PICOSECONDS", "NANT"),
            header_text.parse_int,
        ),
        **dict.fromkeys(("OFFSET", "NBEAM", "UDP_NCHAN", "UDP_NSAMP"), header_text.parse_int),
        **dict.fromkeys(("FREQ", "BW", "TSAMP"), header_text.parse_float),
    }
    _defaults = {
        **{"HEADER": "DADA", "HDR_VERSION": "1.0", "HDR_SIZE": USUAL_NBYTES, "DADA_VERSION": "1.0"},
        **dict.fromkeys(("OBS_ID", "PRIMARY", "SECONDARY", "FILE_NAME"), "unset"),
        **dict.fromkeys(("FILE_SIZE", "FILE_NUMBER", "OBS_OFFSET", "OBS_OVERLAP"), 0),
        **dict.fromkeys(("SOURCE", "TELESCOPE", "INSTRUMENT", "RECEIVER"), "unset"),
        **{"NBIT": 8, "NDIM": 1, "NPOL": 1, "NCHAN": 1, "RESOLUTION": 1, "DSB": 1},
    }
    _units = {
        **{"FREQ": "MHz", "BW": "MHz", "TSAMP": "us", "PICOSECONDS": "ps"},
        **dict.fromkeys(("HDR_SIZE", "FILE_SIZE", "OBS_OFFSET", "OBS_OVERLAP"), "byte"),
    }
    _properties = (
        *("bps", "complex_data", "sample_rate", "samples_per_frame"),
        *("offset", "start_time", "time"),
    )
    _width_key = "BW"
    _nbytes_found: int | None = None  # in the file, which often differs from FILE_SIZE
    _fact_keys = {"station": "TELESCOPE", "source": "SOURCE"}
    _running_keys = COUNTING_KEYS | {"FILE_SIZE", "UTC_START", "MJD_START", "PICOSECONDS"}

    def _parse(self, raw: bytes) -> dict[str, str]:
        text = re.split(r"#[^\r\n]{0,80}end of header", header_text.decode(raw), maxsplit=1)[0]
        lines = header_text.keyword_lines(text)
        return self._tidied((key, value.partition("#")[0].strip()) for key, value in lines)

    def _value(self, key: str, default: Any = ..., read: Any = None) -> Any:
        if self._text.get(key) != "unset":  # PSRDADA's word for no value
            return super()._value(key, default, read)
        if default is ...:
            raise FormatError(f"expected a value for {key}; it is unset")
        return default

    def _word(self, key: str) -> str:
        """The value of a key in capitals; empty if it has none."""
        return str(self._value(key, "", str)).upper()

    def _facts(self) -> dict[str, Any]:
        ra = self.get("RA", self.get("RAJ"))
        dec = self.get("DEC", self.get("DECJ"))
        return super()._facts() | {"position": SkyPosition.from_text(f"{ra} {dec}")}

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
        header = cls._stored_at(file, begin, raw, "HDR_SIZE", "FILE_SIZE")
        raw, nbytes = header.tobytes(), header.nbytes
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

    def _set_nsample(self, nsample: int) -> None:
        if nsample * self._sample_nbytes % 1:
            raise ValueError(f"{nsample} of these samples do not fill whole bytes")
        self["FILE_SIZE"], self._nbytes_found = int(nsample * self._sample_nbytes), None

    @property
    def _rate(self) -> Fraction:
        if self.get("TSAMP") == "unset":
            raise MissingOptionError({"sample_rate": "the header's TSAMP is unset"})
        return self._rate_from("TSAMP", 10**6)

    def _set_rate(self, hertz: Fraction) -> None:
        self["TSAMP"] = header_text.format_decimal(10**6 / hertz, 22)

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
            apart = self._value("MJD_START", read=_mjd) - self._value("UTC_START", read=_utc)
            if abs(apart) > Fraction(1, 1000) + Fraction(self._value("PICOSECONDS", 0), 10**12):
                return [f"MJD_START is {float(apart):.6g} s after UTC_START; using UTC_START"]
        return []

    @property
    def _elapsed(self) -> Fraction:
        key = "OBS_OFFSET" if self._word("OBS_OFFSET") else "OFFSET"  # as CPSR2 calls it
        return self._count(key, 0, 0) / self._sample_nbytes / self._rate

    def _set_beginning(self, instant: Fraction) -> None:
        # DSPSR drops any fraction in UTC_START, and baseband reads only MJD_START.
        date, hour, minute, second = times.to_calendar(instant // 1)
        self["UTC_START"] = f"{date}-{hour:02}:{minute:02}:{int(second):02}"
        self["PICOSECONDS"] = round(instant % 1 * 10**12)
        day, since = times.split(instant)
        fraction = round(since / (times.midnight(day + 1) - times.midnight(day)) * 10**20)
        self["MJD_START"] = f"{day + times.UNIX_MJD}.{fraction:020}"

    def _set_elapsed(self, seconds: Fraction) -> None:
        self["OBS_OFFSET"] = int(round(seconds * self._rate) * self._sample_nbytes)

    @property
    def _instrument(self) -> str:
        if "CPSR2_HEADER_VERSION" in self:
            return "CPSR2"
        return str(self.get("INSTRUMENT", "")).upper()

    @property
    def _is_ours(self) -> bool:
        """Whether some version of vlbio wrote it."""
        return bool(_VERSION_1_MJD.fullmatch(self.get("MJD_START", "")))

    @property
    def _is_version_1(self) -> bool:
        """Whether vlbio 0.1 wrote it, which stored samples in one order whatever the keys said."""
        return self._is_ours and "PICOSECONDS" not in self

    def _known_dialect(self) -> Dialect | None:
        """How the samples are stored, if the header tells."""
        dialect = dialect_of(self._instrument, self.bps)
        if self._is_version_1:
            return dialect if self.get("INSTRUMENT") in ("MKBF", "MKBFRo") else BASEBAND
        if self._word(ENCODING_KEY) == "DSPSR" and self.bps in DSPSR_BY_DEPTH:
            return DSPSR_BY_DEPTH[self.bps]
        if self._instrument == "CPSR2" and self.bps == 2 and not self._is_ours:
            return DSPSR_BY_DEPTH[2]
        if self._instrument in WITH_PACKETS and self._word("UDP_NCHAN"):
            return self._packet_dialect()
        order = self._word("ORDER")
        if order in ("TPF", "TFP") and (dialect is None or dialect.heap == 1):
            return (dialect or BASEBAND)._replace(order=order)
        is_basebands = self._instrument == "UNSET" and "MJD_START" in self and not order
        return BASEBAND if is_basebands else dialect

    def _packet_dialect(self) -> Dialect:
        """That of the SKA's pulsar timing, which stores each packet as it came."""
        packet_nchan = self._count("UDP_NCHAN")
        if self.nchan % packet_nchan:
            raise FormatError(
                f"expected NCHAN to be a multiple of UDP_NCHAN, {packet_nchan}; found {self.nchan}"
            )
        heap = self._count("UDP_NSAMP")
        return Dialect("PFT", heap, encoding="twos_complement", packet_nchan=packet_nchan)

    def _dialect(self, order: str | None, encoding: str | None = None) -> Dialect:
        if order not in (None, *ORDERS):
            raise ValueError(f"order must be one of {tuple(ORDERS)}; got {order!r}")
        if encoding == "dspsr":
            return DSPSR_BY_DEPTH[self.bps]
        dialect = self._known_dialect() or BASEBAND
        if order is None or (dialect.heap > 1 and self._instrument in ALWAYS_IN_HEAPS):
            return dialect
        return dialect._replace(
            order=ORDERS[order].order, heap=1, packs_times=False, packet_nchan=None
        )

    def _order_doubt(self) -> str | None:
        """What to say if the header does not settle the order, and that matters."""
        stated = self._word("ORDER") or "T"
        matters = self.nchan > 1 and (self.npol > 1 or not stated.startswith("T"))
        if self._known_dialect() or not (matters or self._instrument in INSTRUMENTS):
            return None
        keys = ", ".join(
            f"{key} {self[key]}" for key in ("INSTRUMENT", "NBIT", "ORDER") if key in self
        )
        return (
            f"the header ({keys}) does not settle the order of the samples, so they are read by "
            "time, pol and chan, as in baseband; order='pol,chan' confirms that, and "
            "order='chan,pol' is DSPSR's"
        )

    def _refuse_arrays(self) -> None:
        if self._is_version_1:
            return
        if ("NINPUTS" in self and "NDIM" not in self) or str(self.get("MODE")).startswith("MWAX"):
            raise FormatError("this is an MWAX subfile, a dialect of DADA that is not decoded")
        if (nant := self._count("NANT", 1, 0)) > 1:
            raise FormatError(
                f"NANT is {nant}: DADA with several antennas in each time step is not decoded"
            )
        if (nbeam := self._count("NBEAM", 1, 0)) > 1 and not self._has_one_beam:
            raise FormatError(
                f"NBEAM is {nbeam}: DADA with several beams in each time step is not decoded"
            )

    @property
    def _has_one_beam(self) -> bool:
        """Whether the file is known to hold one beam, however many the instrument has."""
        if self._is_ours:
            return True
        stated = self._value("BYTES_PER_SECOND", 0, header_text.parse_float)
        return bool(abs(stated / (self._sample_nbytes * self._rate) - 1) < 0.01)

    def _encoding(self, given: str | None) -> str | None:
        """The name of the caller's encoding, or else of the one that the header records."""
        known = ["twos_complement", "offset_binary"]
        if self.bps == 32:
            known.append("float")
        if self.bps in DSPSR_BY_DEPTH:
            known.append("dspsr")
        if given:
            return encoding_name(given, tuple(known))
        recorded = self._word(ENCODING_KEY).lower()
        return recorded if recorded in known else None

    def _table(self, dialect: Dialect, encoding: str | None, has_levels: bool) -> Levels:
        """The values of the codes."""
        if encoding in (None, "dspsr"):
            encoding = {8: "twos_complement", -32: "float"}.get(self["NBIT"], dialect.encoding)
        if encoding is None and not has_levels:
            known = ("twos_complement", "offset_binary", *(["float"] if self.bps == 32 else []))
            why = f"what {self.bps}-bit samples mean depends on the instrument; one of {known}"
            raise MissingOptionError({"encoding": why})
        if encoding == "uwl":
            return _uwl_levels()
        if dialect.packs_times and self.bps == 2:
            return (OFFSET_BINARY if encoding == "offset_binary" else TWOS_COMPLEMENT)[2]
        return self._levels(encoding or "twos_complement")

    def _scaling(self) -> tuple[np.ndarray, np.ndarray] | None:
        if "DAT_SCL_0_0" not in self:
            return None

        def for_each_value(key: str) -> np.ndarray:
            keys = (f"{key}_0_{pol}" for pol in range(self.npol))
            values = [self._value(one, read=header_text.parse_float) for one in keys]
            return np.array(values, np.float32).repeat(self._nvalue // self.npol)

        return for_each_value("DAT_SCL"), for_each_value("DAT_OFF")

    def coding(
        self, levels: Any = None, encoding: str | None = None, order: str | None = None
    ) -> Coding:
        """Return how the data hold their samples.

        Parameters
        ----------
        levels : sequence of float, optional
        encoding : {"twos_complement", "offset_binary", "float", "dspsr"}, optional
            Needed for depths other than 8 bits, unless the header tells.  The last stands for
            DSPSR's packing as well as its codes.
        order : {"pol,chan", "chan,pol"}, optional
            Slowest first: baseband's, or DSPSR's.  By default INSTRUMENT and ORDER decide.
        """
        self._refuse_arrays()
        bps, npol, nchan, ndim = self.bps, self.npol, self.nchan, 1 + self.complex_data
        dialect = self._dialect(order, self._encoding(encoding) if encoding else None)
        check_sample_size(npol * nchan * ndim * max(dialect.heap // 2, 1))
        packing = dialect.packing(bps, npol, nchan, ndim)
        table = self._table(dialect, self._encoding(encoding), levels is not None).replaced(levels)
        nsample, scaling = (
            packing.nsample(self.payload_nbytes),
            dialect.is_scaled and self._scaling(),
        )
        return Coding(packing, table, nsample, (npol, nchan), ndim == 2, scaling or None)
