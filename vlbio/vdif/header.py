"""The VDIF header."""

from fractions import Fraction
from functools import cache
from typing import Any, Self

import numpy as np
from astropy import units as u
from astropy.time import Time

from .._families.schedules import STATION
from ..codecs import OFFSET_BINARY, SIGN_MAGNITUDE, TWOS_COMPLEMENT, Levels, Packing, encoding_name
from ..core import (
    Coding,
    Columns,
    DescribedHeader,
    FormatError,
    Header,
    MissingOptionError,
    check_sample_size,
    read_exactly,
    stored_as,
    times,
)
from .fields import EXTENDED, LEGACY, MARK5B_EDV, PLAIN, R2DBE, SYNC

ENCODINGS = ("offset_binary", "mark5b", "twos_complement")
MARK5B_FRAME_NBYTES = 10032
_EPOCH_DAYS = np.array([times.day_number(2000 + i // 2, 1 + 6 * (i % 2)) for i in range(64)])
_LEVELS_MENDED = times.midnight(times.day_number(2013, 11, 20))
_TUNING_UNIT = u.MHz / 2**24  # real files have this, though the memo says Hz


@cache
def _epoch_starts() -> np.ndarray:
    return np.asarray(times.midnight(_EPOCH_DAYS))


def elapsed(epoch: Any, seconds: Any, leap_seconds: bool) -> Any:
    """Return seconds since 1970, leap seconds included, for headers' epochs and seconds."""
    if leap_seconds:
        return _epoch_starts()[epoch] + seconds
    days, rest = np.divmod(seconds, times.DAY)
    return times.midnight(np.asarray(_EPOCH_DAYS[epoch] + days)) + rest


def values_per_word(bps: int, complex_data: bool) -> Fraction:
    """Return how many values a 32-bit word holds; none straddles two, but its parts may."""
    return Fraction((32 // bps) // (1 + complex_data)) or Fraction(1, 2)


class VDIFHeader(DescribedHeader, Header):
    """A VDIF header of any version.  Its keys are those of its extended data version (EDV).

    Its `sample_rate` is that of the stream or the caller, or else the one that it states.

    Parameters
    ----------
    raw : bytes
        32 bytes, or 16 for a legacy header.

    Attributes
    ----------
    leap_seconds : bool
        Whether the seconds since the epoch count leap seconds.
    """

    fields = EXTENDED[3]
    size = 32
    _own_keys = ("user",)
    _invalid_key = "invalid_data"
    _running_keys = frozenset(
        {"invalid_data", "seconds", "ref_epoch", "frame_nr", "PSN", "PIC_status", "pps_offset"}
        | {"validity_mask", "mark5b_frame_nr", "bcd_jday", "bcd_seconds", "bcd_fraction", "crc"}
    )
    _properties = (
        *("leap_seconds", "bps", "nchan", "frame_nbytes", "payload_nbytes", "samples_per_frame"),
        *("station", "tuning", "sample_rate", "frame_rate", "time"),
    )
    _fact_keys = {"station": "station", "edv": "edv"}
    complex_data = stored_as("complex_data", "Whether the samples are complex.", bool)
    station = STATION
    leap_seconds = True
    _known_rate: Fraction | None = None  # from the stream or the caller; it overrides the field

    def _choose_fields(self) -> None:
        words = self._raw.view("<u4").tolist()
        edv = words[4] >> 24 if len(words) > 4 else None
        self.fields = LEGACY if edv is None else EXTENDED.get(edv, PLAIN)
        if edv == 2 and words[5] == SYNC:
            self.fields = EXTENDED[3]  # early VLBA data were labelled so
        elif edv == 2 and not words[4] >> 4 & 0xFFFFF:
            self.fields = R2DBE

    def __setitem__(self, key: str, value: Any) -> None:
        if key == "legacy_mode" and bool(value) != self[key]:
            raise ValueError("to change to or from a legacy header, use update(edv=...)")
        super().__setitem__(key, value)
        self._choose_fields()

    @classmethod
    def _read(cls, file: Any, **options: Any) -> Self:
        raw = read_exactly(file, 16, "header")
        header = cls(raw if raw[3] & 0x40 else raw + read_exactly(file, 16, "header"))
        header.verify()
        header.leap_seconds = options.pop("leap_seconds", True)
        if "sample_rate" in options:
            header._known_rate = times.to_hertz(options.pop("sample_rate"))
        if options:
            raise TypeError(f"unknown option {next(iter(options))!r}")
        return header

    def verify(self) -> None:
        """Raise `~vlbio.FormatError` if the frame could not hold a payload."""
        if self.payload_nbytes <= 0:
            raise FormatError(
                f"expected a VDIF frame longer than its header; found {self.frame_nbytes} bytes"
            )

    @classmethod
    def fromvalues(cls, **values: Any) -> Self:
        """Make a header from raw fields and properties.

        Parameters
        ----------
        **values
            As for `update`.  By default ``edv`` is 0 and ``bps`` is 2; ``edv=False`` makes a
            legacy header.  EDV 2, 3 and 0xab have their usual frame sizes.
        """
        header = cls(bytes(32))
        header._set_defaults()
        header.update(**{"edv": False if values.pop("legacy_mode", False) else 0, **values})
        return header

    def update(self, **values: Any) -> None:
        """Set the version, then raw fields, then properties such as ``time``.

        Parameters
        ----------
        **values
            By the name of the field or property.  A new ``edv`` resets the extended words.
            ``time`` takes the latest epoch, unless ``ref_epoch`` is given too.
        """
        edv, rate = values.pop("edv", self.edv), self._rate
        if edv != self.edv or (edv is False) != (self.edv is False):
            self._set_version(edv)
        time = values.pop("time", None)
        if rate and not {"sample_rate", "frame_rate", "sampling_rate"} & set(values):
            changed = "complex_data" in values or self._stated_rate is None
            values = (
                {**values, "sample_rate": rate} if changed and self._known_rate != rate else values
            )
        super().update(**values)
        is_mask_open = self.edv == 4 and "mask_length" not in values
        if is_mask_open and ("nchan" in values or not self["mask_length"]):
            self["mask_length"] = min(self.nchan, 64)
        if time is not None:
            self._set_instant(times.to_instant(time), self._rate, values.get("ref_epoch"))

    def _set_version(self, edv: int | bool) -> None:
        payload_nbytes, base = self.payload_nbytes, self._raw[:16].copy()
        base[3] = base[3] & 0xBF | 0x40 * (edv is False)
        self._raw = base if edv is False else np.pad(base, (0, 16))
        if edv is not False:
            columns = Columns(EXTENDED.get(edv, PLAIN), self._raw)
            columns["edv"] = edv
            for key, field in columns.fields.items():
                if field.default and key not in PLAIN:
                    columns[key] = field.default
        self._choose_fields()
        if edv in (2, MARK5B_EDV):
            self["vdif_version"] = 0  # as ALMA and DiFX have it
        usual = {2: 5000, 3: 5000, MARK5B_EDV: 10000}.get(edv, 0)
        if payload_nbytes > 0 or usual:
            self.payload_nbytes = payload_nbytes if payload_nbytes > 0 else usual

    @property
    def edv(self) -> int | bool:
        """The extended data version; `False` for a legacy header."""
        return False if self.fields is LEGACY else int(self["edv"])

    @property
    def frame_nbytes(self) -> int:
        """Size of header and payload together."""
        return int(8 * self["frame_length"])

    @frame_nbytes.setter
    def frame_nbytes(self, nbytes: int) -> None:
        if nbytes % 8 or not self.nbytes < nbytes < 1 << 27:
            lower = min(max(nbytes // 8 * 8, self.nbytes + 8), (1 << 27) - 16)
            raise ValueError(
                f"a VDIF frame cannot have {nbytes} bytes: it needs a multiple of 8, more than its "
                f"header and below 128 MB, such as {lower} or {lower + 8}"
            )
        self["frame_length"] = nbytes // 8

    @property
    def payload_nbytes(self) -> int:
        """Size of the payload in bytes."""
        return self.frame_nbytes - self.nbytes

    @payload_nbytes.setter
    def payload_nbytes(self, nbytes: int) -> None:
        self.frame_nbytes = nbytes + self.nbytes

    @property
    def bps(self) -> int:
        """Bits in a real sample, or in each part of a complex one."""
        return int(self["bits_per_sample"] + 1)

    @bps.setter
    def bps(self, bps: int) -> None:
        if not 1 <= bps <= 32:
            raise ValueError(f"bps must be from 1 to 32; got {bps}")
        self["bits_per_sample"] = bps - 1

    @property
    def nchan(self) -> int:
        """Channels in this thread."""
        return int(1 << self["lg2_nchan"])

    @nchan.setter
    def nchan(self, nchan: int) -> None:
        if nchan < 1 or nchan & nchan - 1:
            above = 1 << max(int(nchan), 0).bit_length()
            raise ValueError(
                f"nchan={nchan} is not a power of two; pad to {above}, or use nthread={nchan}"
            )
        self["lg2_nchan"] = int(nchan).bit_length() - 1

    @property
    def _samples_per_8_bytes(self) -> Fraction:
        return 2 * values_per_word(self.bps, self.complex_data) / self.nchan

    @property
    def samples_per_frame(self) -> int:
        """Samples in the payload."""
        return int(self.payload_nbytes // 8 * self._samples_per_8_bytes)

    @samples_per_frame.setter
    def samples_per_frame(self, nsample: int) -> None:
        unit = self._samples_per_8_bytes.numerator
        if nsample < 1 or nsample % unit:
            lower = max(nsample // unit, 1) * unit
            raise ValueError(
                f"samples_per_frame={nsample} does not fill whole 8-byte words; it must be a "
                f"multiple of {unit}, such as {lower} or {lower + unit}"
            )
        self.payload_nbytes = 8 * int(nsample / self._samples_per_8_bytes)

    @property
    def tuning(self) -> u.Quantity | None:
        """The back end's tuning, which is not the sky frequency; EDV 3 only."""
        return self["loif_tuning"] / 2**24 * u.MHz if "loif_tuning" in self else None

    @tuning.setter
    def tuning(self, tuning: u.Quantity) -> None:
        word = round(tuning.to_value(_TUNING_UNIT))
        if "loif_tuning" not in self or not 0 <= word < 1 << 32:
            raise ValueError(f"tuning needs edv=3 and a value from 0 to 256 MHz; got {tuning}")
        self["loif_tuning"] = word

    @property
    def _rate_factor(self) -> int:
        """The field holds the bandwidth; LSL, which omits the sync word, stores the rate itself."""
        return 1 if self.complex_data or (self.edv == 1 and not self["sync_pattern"]) else 2

    @property
    def _stated_rate(self) -> Fraction | None:
        if not self.get("sampling_rate"):
            return None
        return Fraction(
            self["sampling_rate"] * 1000 ** (1 + self["sampling_unit"]) * self._rate_factor
        )

    @property
    def _rate(self) -> Fraction | None:
        return self._known_rate or self._stated_rate

    def _set_rate(self, hertz: Fraction) -> None:
        if "sampling_rate" not in self:
            self._known_rate = hertz
            return
        kilohertz = hertz / self._rate_factor / 1000
        megahertz = kilohertz % 1000 == 0
        if kilohertz % 1 or kilohertz >= (1 << 23) * 1000**megahertz:
            raise ValueError(
                f"EDV {self.edv} stores the bandwidth in whole kHz or MHz, which a sample_rate of "
                f"{times.to_quantity(hertz)} does not allow; use edv=0"
            )
        self["sampling_unit"], self["sampling_rate"] = megahertz, int(kilohertz / 1000**megahertz)
        self._known_rate = None

    @property
    def frame_rate(self) -> u.Quantity | None:
        """Frames of one thread in a second, if the sample rate is known."""
        return None if self._rate is None else float(self._rate / self.samples_per_frame) * u.Hz

    @frame_rate.setter
    def frame_rate(self, rate: u.Quantity) -> None:
        self.sample_rate = self._rate_for(rate)

    def _rate_for(self, frame_rate: u.Quantity | None) -> Fraction | None:
        if frame_rate is None:
            return self._rate
        return times.to_hertz(frame_rate, "frame_rate") * self.samples_per_frame

    @property
    def ref_time(self) -> Time:
        """The epoch from which the seconds count."""
        return times.to_time(int(_epoch_starts()[self["ref_epoch"]]))

    @property
    def _second(self) -> int:
        return int(elapsed(self["ref_epoch"], self["seconds"], self.leap_seconds))

    def _instant(self, rate: Fraction | None) -> Fraction:
        if self["frame_nr"] and rate is None:
            raise MissingOptionError({"frame_rate": "this header has no rate; use get_time"})
        return self._second + self["frame_nr"] * self.samples_per_frame / (rate or Fraction(1))

    def _set_instant(
        self, instant: Fraction, rate: Fraction | None, epoch: int | None = None
    ) -> None:
        step = self.samples_per_frame / rate if rate and self.samples_per_frame > 0 else Fraction(1)
        what = "a frame" if rate else "a second, and no sample_rate is given"
        second, fraction = divmod(times.on_grid(instant, step, what) * step, 1)
        if epoch is None:
            epoch = int(np.searchsorted(_epoch_starts(), second, "right")) - 1
        if epoch < 0 or second < _epoch_starts()[epoch]:
            raise ValueError(
                "VDIF counts from an epoch in 2000 or later, so it cannot date "
                f"{times.isot(instant)}"
            )
        if self.leap_seconds:
            seconds = second - int(_epoch_starts()[epoch])
        else:
            seconds = int(times.to_posix(Fraction(second))) - int(_EPOCH_DAYS[epoch]) * times.DAY
        self["ref_epoch"], self["seconds"] = epoch, seconds
        self["frame_nr"] = round(fraction / step)

    def get_time(self, frame_rate: u.Quantity | None = None) -> Time:
        """Return the time of the first sample.

        Parameters
        ----------
        frame_rate : `~astropy.units.Quantity`, optional
            Needed if the header has no rate and this is not the first frame of a second.

        Returns
        -------
        `~astropy.time.Time`
        """
        return times.to_time(self._instant(self._rate_for(frame_rate)))

    def set_time(self, time: Time, frame_rate: u.Quantity | None = None) -> None:
        """Set the time of the first sample, counted from the latest epoch.

        Parameters
        ----------
        time : `~astropy.time.Time`
        frame_rate : `~astropy.units.Quantity`, optional
            Needed if the header has no rate and the time is not a whole second.
        """
        self._set_instant(times.to_instant(time), self._rate_for(frame_rate))

    time = property(get_time, set_time, doc="Time of the first sample.")

    @property
    def _has_exchanged_levels(self) -> bool:
        """Whether this is from the VLBA or GBT while they wrote the Mark 5B order by mistake."""
        return self.fields is EXTENDED[3] and self.bps == 2 and self._second < _LEVELS_MENDED

    @property
    def _wraps_mark5b(self) -> bool:
        return self.edv == MARK5B_EDV and self.frame_nbytes == MARK5B_FRAME_NBYTES and self.bps <= 2

    @property
    def _keeps_mark5b_coding(self) -> bool:
        """DiFX recodes the samples and writes version 0; baseband does neither."""
        return self._wraps_mark5b and self["vdif_version"] != 0

    def coding(
        self,
        levels: Any = None,
        encoding: str | None = None,
        bps: int | None = None,
        nchan: int | None = None,
        complex_data: bool | None = None,
    ) -> Coding:
        """Return how the payload holds its samples.

        Parameters
        ----------
        levels : sequence of float, optional
            The value of each code.
        encoding : {"offset_binary", "mark5b", "twos_complement"}, optional
        bps, nchan, complex_data : optional
            Override a header that is wrong about them.
        """
        given = {"bps": bps, "nchan": nchan, "complex_data": complex_data}
        header = self
        if given := {key: value for key, value in given.items() if value is not None}:
            header = self.copy()
            Header.update(header, **given)
        is_mark5b = header._keeps_mark5b_coding or header._has_exchanged_levels
        implied = "mark5b" if is_mark5b else ENCODINGS[0]
        table = _levels(header.bps, encoding_name(encoding or implied, ENCODINGS)).replaced(levels)
        return Coding(
            header._packing(), table, header.samples_per_frame, (header.nchan,), header.complex_data
        )

    def _packing(self) -> Packing:
        bps, nvalue = self.bps, self.nchan * (1 + self.complex_data)
        claim = f"the header claims {bps} bits a sample and {self.nchan} channels"
        remedy = "override what is wrong with bps=, nchan= or complex_data="
        if bps & bps - 1 and self.nchan > 1:
            guess = (
                f" (a writer that stores the depth, not the depth less one, means bps={bps - 1})"
            )
            raise FormatError(
                f"{claim}, which contradict each other: several channels need a power of two; "
                f"{remedy}{'' if bps - 1 & bps - 2 else guess}"
            )
        if self.samples_per_frame < 1:
            raise FormatError(
                f"{claim}, more than its {self.payload_nbytes}-byte payload holds; {remedy}"
            )
        check_sample_size(nvalue)
        if not bps & bps - 1:
            return Packing.in_order(bps, nvalue)
        if values_per_word(bps, self.complex_data) < 1:
            return Packing(bps, 8, np.array([[0, 32]]))
        return self._packing_in(4)


def _levels(bps: int, encoding: str) -> Levels:
    signed = encoding == "twos_complement"
    if encoding == "mark5b":
        if bps > 2:
            raise ValueError(f"encoding='mark5b' is for 1 and 2 bits, not {bps}")
        return SIGN_MAGNITUDE[bps]
    if bps <= 2:
        return (TWOS_COMPLEMENT if signed else OFFSET_BINARY)[bps]
    # The half step centres offset codes; two's complement ones are centred on zero as they are.
    bias = 0.5 if bps == 8 and not signed else 0.0
    return Levels(bps, signed=signed, bias=bias, divisor={4: 2.95, 8: 35.5}.get(bps, 1.0))


def masked_channels(headers: np.ndarray, nchan: int) -> np.ndarray:
    """Return which channels the EDV 4 headers among some, as bytes, mark as invalid."""
    columns = Columns(EXTENDED[4], headers)
    length = columns["mask_length"][..., None]
    applies = (columns["edv"][..., None] == 4) & (length >= 1) & (length <= 64)
    bit = np.minimum(np.arange(nchan) // np.maximum(nchan // np.maximum(length, 1), 1), 63)
    return np.asarray(applies & (columns["validity_mask"][..., None] >> bit & 1 == 0))
