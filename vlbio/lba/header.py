"""The LBA header: keywords and values in text, or the old 16 bytes with just the time."""

import contextlib
import os
import re
from fractions import Fraction
from typing import Any, Self

import numpy as np
from astropy import units as u

from ..codecs import SIGN_MAGNITUDE, TWO_BIT_HIGH, Levels, Packing, encoding_name
from ..core import (
    Coding,
    DescribedHeader,
    FormatError,
    MissingOptionError,
    TextHeader,
    as_array,
    check_sample_size,
    header_text,
    read_exactly,
    times,
)
from ..core.frames.facts import SkyPosition

USUAL_NBYTES = 4096
OLD_HEADER = re.compile(rb"[0-9]{8}[:-][0-9]{6}[\r\n\0 ]")
_TWO_BIT_LEVELS = {
    "AT": Levels(2, (1.0, -1.0, TWO_BIT_HIGH, -TWO_BIT_HIGH)),
    "VLBA": SIGN_MAGNITUDE[2],
}
_SIDEBANDS = {"U": 1, "USB": 1, "L": -1, "LSB": -1, "NONE": 0}
_POLS = {"R": "R", "RCP": "R", "L": "L", "LCP": "L", "X": "X", "Y": "Y", "NONE": ""}
_LISTS = ("FREQUENCY", "POLARISATION", "SIDEBAND", "TSYS")
_LONGEST = {"ANTENNANAME": 20, "EXPERIMENTID": 10}  # in ATNF's programs; they end lines at 127


def _reals(text: str) -> list[float]:
    return [header_text.parse_float(word) for word in text.split()]


def _lookup(table: dict[str, Any], text: str) -> list[Any]:
    if unknown := [word for word in text.upper().split() if word not in table]:
        raise ValueError(f"{unknown[0]} is none of {', '.join(table)}")
    return [table[word] for word in text.upper().split()]


def parse_time(text: str) -> Fraction:
    """Return the instant of a value of TIME."""
    if not (match := re.fullmatch(r"(\d{4})(\d\d)(\d\d)[:-](\d\d)(\d\d)(\d\d)", text, re.ASCII)):
        raise ValueError("expected YYYYMMDD:HHMMSS or YYYYMMDD-HHMMSS")
    year, month, day, hour, minute, second = map(int, match.groups())
    return times.from_calendar(year, month, day, hour, minute, second)


class LBAHeader(DescribedHeader, TextHeader):
    """An LBA header.  As a mapping it has the keywords; its properties have astropy types.

    Its `time` is TIME plus TIMEOFFSET, and its `sample_rate` twice the bandwidth.

    Attributes
    ----------
    spelling : {"correlator", "memo"}
        How a new or changed header is written: as ATNF's recorder does, or as the memo has it.
    """

    _types = {
        **dict.fromkeys(("TIME", "FILETIME"), str),
        "HEADERSIZE": header_text.parse_int,
        **dict.fromkeys(("HEADERVERSION", "RECORDERVERSION"), header_text.parse_float),
        **dict.fromkeys(("ANTENNAID", "ANTENNANAME", "EXPERIMENTID"), str),
        **dict.fromkeys(("NUMBITS", "NCHAN", "SEQUENCE"), header_text.parse_int),
        "BANDWIDTH": header_text.parse_float,
        "ENCODING": str.upper,
        "FREQUENCY": _reals,
        **dict.fromkeys(("POLARISATION", "SIDEBAND"), str.split),
        **dict.fromkeys(("REFERENCEANT", "SOURCENAME", "SOURCEDIRECTION"), str),
        "TSYS": _reals,
        **dict.fromkeys(("TIMEOFFSET", "CLOCKOFFSET"), header_text.parse_float),
        **dict.fromkeys(("OBSERVER", "DATASOURCE"), str),
    }
    _defaults = {
        **{"HEADERSIZE": USUAL_NBYTES, "HEADERVERSION": "1.2", "RECORDERVERSION": "1.0"},
        **{"ANTENNAID": "xx", "ANTENNANAME": "null", "EXPERIMENTID": "null"},
        **{"NUMBITS": 2, "NCHAN": 1, "ENCODING": "AT"},
    }
    _units = {"BANDWIDTH": "MHz", "FREQUENCY": "MHz", "HEADERSIZE": "byte", "TIMEOFFSET": "s"}
    _properties = (
        *("spelling", "bps", "bandwidth", "sample_rate", "sideband", "frequency", "polarization"),
        *("tsys", "source_direction", "clock_offset", "time", "payload_nbytes"),
        "samples_per_frame",
    )
    spelling = "correlator"
    _fact_keys = {"station": "ANTENNAID", "source": "SOURCENAME"}
    _running_keys = frozenset({"TIME", "FILETIME", "TIMEOFFSET", "SEQUENCE"})
    complex_data = False
    """The samples are always real."""
    payload_nbytes = 0
    """The bytes from the header to the end of the file."""

    def _parse(self, raw: bytes) -> dict[str, str]:
        if OLD_HEADER.fullmatch(raw):
            return {"TIME": raw[:15].decode()}
        found: dict[str, str] = {}
        for key, value in header_text.keyword_lines(header_text.decode(raw)):
            if key == "END":
                break
            value = self._frequencies(value) if key == "FREQUENCY" else self._plain(key, value)
            if found.setdefault(key, value) != value and key in self._types:
                raise FormatError(
                    f"the header gives {key} twice, as {found[key][:40]!r} and {value[:40]!r}"
                )
        return found

    def _facts(self) -> dict[str, Any]:
        facts = super()._facts()
        if facts["station"] in (None, "xx"):
            facts["station"] = self.get("ANTENNANAME")
        text = self.get("SOURCEDIRECTION", "").upper()
        if text.endswith(("B1950", "DATE")):
            with contextlib.suppress(ValueError):
                facts["position"] = SkyPosition.from_option(self.source_direction)
        else:
            facts["position"] = SkyPosition.from_text(text)
        return facts

    def _frequencies(self, text: str) -> str:
        """The list in MHz; a unit may follow each number, or the last for all."""
        items = re.findall(r"([^\sA-Za-z]+(?:[eE][+-]?[0-9]+)?)\s*([A-Za-z]*)", text)
        if re.fullmatch(r"[0-9.\s]*", text) or not items:
            return text
        return " ".join(
            self._plain("FREQUENCY", number.rstrip(",") + (unit or items[-1][1]))
            for number, unit in items
        )

    @classmethod
    def _read(cls, file: Any, **options: Any) -> Self:
        begin, raw = file.tell(), read_exactly(file, 16, "header")
        if not OLD_HEADER.fullmatch(raw):
            raw += file.read(USUAL_NBYTES - 16)
            nbytes = cls(raw[: max(raw.rfind(b"\n"), raw.rfind(b"\r"), 1)])._count(
                "HEADERSIZE", USUAL_NBYTES, 32
            )
            raw = header_text.read_to_size(file, raw, nbytes, "HEADERSIZE")
            if "END" not in dict(header_text.keyword_lines(header_text.decode(raw))):
                raise FormatError(
                    f"expected a line END within the {nbytes} bytes of the header (HEADERSIZE)"
                )
        header = cls(raw) if len(raw) == 16 else cls._stored_at(file, begin, raw, "HEADERSIZE")
        header.payload_nbytes = file.seek(0, os.SEEK_END) - begin - len(raw)
        file.seek(begin + len(raw))
        header._check_given_nchan(options.get("nchan"))
        # What the caller adds is for decoding; the stored bytes stay as they are.
        header.update(**options)
        header._stored = raw
        header.verify()
        return header

    def _check_given_nchan(self, nchan: int | None) -> None:
        """Refuse a caller's number of channels if both NCHAN and a list have another."""
        stated = self.get("NCHAN")
        if nchan is None or nchan == stated:
            return
        for key in _LISTS:
            if len(self._text.get(key, "").split()) == stated:
                raise FormatError(
                    f"nchan={nchan} contradicts the file, which has {stated} channels and a {key} "
                    "for each; chan= selects channels"
                )

    def verify(self) -> None:
        """Raise `~vlbio.FormatError` if the time is missing or a list has the wrong length."""
        self._value("TIME", read=parse_time)
        for key in _LISTS:
            count = len(self._text.get(key, "").split())
            if key in self and "NCHAN" in self and count != self.nchan:
                expected = f"expected {self.nchan} values for {key}, one for each channel (NCHAN)"
                raise FormatError(f"{expected}; found {count}")

    def update(self, **values: Any) -> None:
        """Set keywords, spelled like ``antenna_id`` or in capitals, and then properties."""
        self.spelling = values.get("spelling", self.spelling)
        plain = {key: key.replace("_", "").upper() for key in values if key not in self._properties}
        known = {key: name for key, name in plain.items() if name in self._types}
        super().update(**{known.get(key, key): value for key, value in values.items()})

    def _check(self, key: str, text: str) -> None:
        super()._check(key, text)
        is_strict, nbytes = self.spelling == "correlator", len(text.encode())
        longest = _LONGEST.get(key, 126 - len(key)) if is_strict else USUAL_NBYTES // 2
        if nbytes > longest:
            hint = "; spelling='memo' allows more" if is_strict else ""
            raise ValueError(
                f"the value of {key} is too long: {nbytes} bytes, where {longest} fit{hint}"
            )

    def _render(self) -> bytes:
        if self.spelling not in ("correlator", "memo"):
            raise ValueError(f"spelling must be 'correlator' or 'memo'; got {self.spelling!r}")
        memo, text = self.spelling == "memo", dict(self._text)
        for key in {"TIME", "FILETIME"} & set(text):
            text[key] = re.sub("[:-]", "-" if memo else ":", text[key])
        if "SIDEBAND" in text:
            names = {1: "U", -1: "L"} if memo else {1: "USB", -1: "LSB"}
            text["SIDEBAND"] = " ".join(
                names.get(sign, "NONE") for sign in _lookup(_SIDEBANDS, text["SIDEBAND"])
            )
        for key in {"HEADERVERSION", "RECORDERVERSION", "BANDWIDTH"} & set(text):
            text[key] += ".0" * (text[key].isdigit() and not memo)
        nbytes = text["HEADERSIZE"] = self._count("HEADERSIZE", USUAL_NBYTES, 32)  # type: ignore[assignment]
        order = [key for key in self._types if key in text] + [
            key for key in text if key not in self._types
        ]
        lines = [*(f"{key} {text[key]}" for key in order), "END", ""]
        raw = ("\r" if memo else "\n").join(lines).encode()
        return header_text.pad_to_size(raw, nbytes, "HEADERSIZE")

    def _needed(self, **keywords: str) -> None:
        lacking = {option: key for option, key in keywords.items() if key not in self}
        if lacking:
            raise MissingOptionError({o: f"the header has no {key}" for o, key in lacking.items()})

    @property
    def _instant(self) -> Fraction:
        return Fraction(
            self._value("TIME", read=parse_time)
            + self._value("TIMEOFFSET", 0, header_text.parse_fraction)
        )

    def _set_time(self, instant: Fraction) -> None:
        second, offset = divmod(times.rounded(instant), 1)
        date, hour, minute, seconds = times.to_calendar(second)
        self["TIME"] = f"{date.year:04}{date:%m%d}:{hour:02}{minute:02}{int(seconds):02}"
        self._drop("TIMEOFFSET")
        if offset:
            self["TIMEOFFSET"] = header_text.format_decimal(offset)

    @property
    def bps(self) -> int:
        """Bits in a sample (NUMBITS)."""
        self._needed(bps="NUMBITS")
        return self._count("NUMBITS")

    @bps.setter
    def bps(self, bps: int) -> None:
        self["NUMBITS"] = bps

    @property
    def nchan(self) -> int:
        """The number of channels."""
        self._needed(nchan="NCHAN")
        return self._count("NCHAN")

    @property
    def _rate(self) -> Fraction:
        self._needed(sample_rate="BANDWIDTH")
        if not 0 < (megahertz := self._value("BANDWIDTH", read=header_text.parse_fraction)) < 10**6:
            raise FormatError(
                f"expected a BANDWIDTH in MHz above 0; found {self._text['BANDWIDTH']}"
            )
        return Fraction(2 * 10**6 * megahertz)

    @property
    def bandwidth(self) -> u.Quantity:
        """The width of a channel."""
        return float(self._rate / 2_000_000) * u.MHz

    @bandwidth.setter
    def bandwidth(self, bandwidth: u.Quantity) -> None:
        self["BANDWIDTH"] = header_text.format_decimal(
            times.to_hertz(bandwidth, "bandwidth") / 10**6, 18
        )

    def _set_rate(self, hertz: Fraction) -> None:
        self.bandwidth = hertz / 2

    @property
    def samples_per_frame(self) -> int:
        """Samples in the file."""
        return self._packing().nsample(self.payload_nbytes)

    @samples_per_frame.setter
    def samples_per_frame(self, nsample: int) -> None:
        self.payload_nbytes = self._packing().nbytes(nsample)

    def _set_per_channel(self, key: str, values: Any) -> None:
        self._check_count(key, values)
        self[key] = np.broadcast_to(values, self.nchan) if np.size(values) == 1 else values

    def _check_count(self, key: str, values: Any) -> None:
        if (count := np.size(values)) not in (1, self.nchan):
            raise ValueError(f"{key} needs {self.nchan} values, one for each channel; got {count}")

    @property
    def sideband(self) -> np.ndarray | None:
        """+1 or -1 for each channel."""
        signs = self._value("SIDEBAND", [], lambda text: _lookup(_SIDEBANDS, text))
        return np.array(signs) if signs and all(signs) else None

    @sideband.setter
    def sideband(self, sideband: Any) -> None:
        words = ({"1": "U", "-1": "L"}.get(word, word) for word in map(str, np.ravel(sideband)))
        signs = _lookup(_SIDEBANDS, " ".join(words))
        self._set_per_channel("SIDEBAND", ["USB" if sign > 0 else "LSB" for sign in signs])

    @property
    def polarization(self) -> np.ndarray | None:
        """R, L, X or Y for each channel, and empty text for one that has NONE."""
        names = self._value("POLARISATION", [], lambda text: _lookup(_POLS, text))
        return np.array(names) if any(names) else None

    @polarization.setter
    def polarization(self, polarization: Any) -> None:
        names = _lookup(_POLS, " ".join(name or "NONE" for name in np.ravel(polarization)))
        self._set_per_channel("POLARISATION", [name or "NONE" for name in names])

    @property
    def lower_edge(self) -> u.Quantity | None:
        """The lowest sky frequency of each channel (FREQUENCY)."""
        return self._value("FREQUENCY") * u.MHz if "FREQUENCY" in self else None

    @property
    def frequency(self) -> u.Quantity | None:
        """The sky frequency at 0 Hz: the upper edge for a lower sideband.  It needs SIDEBAND."""
        if self.lower_edge is None or self.sideband is None:
            return None
        return self.lower_edge + (self.sideband < 0) * self.bandwidth

    @frequency.setter
    def frequency(self, frequency: u.Quantity) -> None:
        if self.sideband is None:
            self.sideband = 1
        self._check_count("FREQUENCY", frequency := as_array(frequency))
        edges = np.ravel(frequency) - (np.asarray(self.sideband) < 0) * self.bandwidth
        self._set_decimals("FREQUENCY", edges.to_value(u.MHz), 9)

    def _set_decimals(self, key: str, values: np.ndarray, places: int) -> None:
        self._set_per_channel(key, [header_text.format_decimal(one, places) for one in values.flat])

    @property
    def tsys(self) -> u.Quantity | None:
        """The system temperature of each channel."""
        return self._value("TSYS") * u.K if "TSYS" in self else None

    @tsys.setter
    def tsys(self, tsys: u.Quantity) -> None:
        self._set_decimals("TSYS", np.ravel(u.Quantity(tsys, u.K).value), 6)

    @property
    def time_offset(self) -> u.Quantity:
        """What `time` has added to TIME."""
        return self._value("TIMEOFFSET", 0.0) * u.s

    @property
    def clock_offset(self) -> u.Quantity | None:
        """The maser's offset from GPS; it is not applied."""
        return self._value("CLOCKOFFSET") * u.s if "CLOCKOFFSET" in self else None

    @clock_offset.setter
    def clock_offset(self, offset: u.Quantity) -> None:
        self["CLOCKOFFSET"] = u.Quantity(offset, u.s).value

    @property
    def header_version(self) -> float | None:
        """The version of the header, a decimal number: 1.13 is lower than 1.2."""
        return self._value("HEADERVERSION", None)

    @property
    def recorder_version(self) -> float | None:
        """The version of the recording software, likewise."""
        return self._value("RECORDERVERSION", None)

    @property
    def source_direction(self) -> Any:
        """The source as a `~astropy.coordinates.SkyCoord`: FK5 J2000, FK4 B1950, or FK5 of date."""
        return self._value("SOURCEDIRECTION", None, self._direction)

    @source_direction.setter
    def source_direction(self, direction: Any) -> None:
        if not isinstance(direction, str):
            from astropy.coordinates import FK5

            direction = direction.transform_to(FK5(equinox="J2000"), merge_attributes=False)
            direction = direction.to_string("hmsdms", sep=":", precision=6) + " J2000"
        self["SOURCEDIRECTION"] = direction

    def _direction(self, text: str) -> Any:
        from astropy.coordinates import SkyCoord

        *angles, epoch = text.upper().split() or [""]
        if len(angles) != 2 or epoch not in ("J2000", "B1950", "DATE"):
            raise ValueError("expected a right ascension, a declination, and J2000, B1950 or DATE")
        frame, equinox = (
            "fk4" if epoch == "B1950" else "fk5",
            self.time if epoch == "DATE" else epoch,
        )
        return SkyCoord(*angles, unit=(u.hourangle, u.deg), frame=frame, equinox=equinox)

    @property
    def _run(self) -> int:
        """How many successive samples of a channel lie together."""
        return {64_000_000: 2, 128_000_000: 4}.get(self._rate, 1) if self.bps == 2 else 1  # type: ignore[call-overload]

    def _packing(self) -> Packing:
        nchan, bps, run = self.nchan, self.bps, self._run
        check_sample_size(nchan)
        if bps not in (2, 8, 10, 16):
            raise FormatError(f"expected NUMBITS 2, 8, 10 or 16; found {bps}")
        if bps == 10:
            return Packing(10, 2 * nchan, 16 * np.arange(nchan)[None], extend_to=16)
        packing = Packing.in_order(bps, nchan * run)
        positions = packing.positions.reshape(-1, nchan, run)[..., :: -1 if run == 4 else 1]
        return Packing(bps, packing.block_nbytes, positions.transpose(0, 2, 1).reshape(-1, nchan))

    def coding(self, levels: Any = None, encoding: str | None = None) -> Coding:
        """Return how the payload holds its samples; two bits are encoded as AT or VLBA."""
        is_open = encoding is None and levels is None and self.get("BANDWIDTH") != 64
        needs_key = is_open and self.get("NUMBITS", 2) == 2
        keywords = {"bps": "NUMBITS", "nchan": "NCHAN", "sample_rate": "BANDWIDTH"}
        self._needed(**keywords, **({"encoding": "ENCODING"} if needs_key else {}))
        if self.bps != 2:
            return super().coding(levels, encoding)
        if needs_key and (encoding := self["ENCODING"]) not in _TWO_BIT_LEVELS:
            why = f"ENCODING is {self['ENCODING'][:40]!r}, neither AT nor VLBA"
            raise MissingOptionError({"encoding": why})
        table = _TWO_BIT_LEVELS[encoding_name(encoding or "AT", ("AT", "VLBA"))].replaced(levels)
        return Coding(self._packing(), table, self.samples_per_frame, self.sample_shape)
