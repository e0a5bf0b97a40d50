"""The header of an OVRO-LWA dump: two lengths, and a JSON object."""

import json
import os
import struct
from fractions import Fraction
from typing import Any, Self

import numpy as np
from astropy import units as u

from ..codecs import Packing
from ..core import FormatError, ParsedHeader, check_sample_size, header_text, read_exactly, times

_TRANSFORM = 8192  # samples of the digitiser in one spectrum
_USUAL_NBYTES, _MOST_NBYTES = 1 << 20, 16 << 20
_DEFAULTS = {
    **{"time_tag": 1, "sync_time": 0, "seq0": 0, "chan0": 0, "nchan": 96, "system_nchan": 3072},
    **{"fs_hz": 196_000_000, "sfreq": 0.0, "bw_hz": 0.0, "nstand": 352, "pipeline_id": 0},
    **{"npol": 2, "complex": True, "nbit": 4, "seq": 0.0},
}


def parse(raw: bytes) -> dict[str, Any] | None:
    """Return the keys with which some bytes begin, if they are those of a dump."""
    ntext, nbytes = struct.unpack("<II", raw[:8].ljust(8, b"\0"))
    if raw[8:9] != b"{" or not 8 + ntext <= nbytes <= _MOST_NBYTES:
        return None
    try:
        values = json.loads(raw[8 : 8 + ntext])
    except (ValueError, RecursionError):
        return None
    return values if {"seq", "chan0", "nchan", "nstand"} <= set(values) else None


class OVROHeader(ParsedHeader):
    """The header of a dump, as a mapping of its JSON keys; a new `time` spares ``sync_time``."""

    _defaults = _DEFAULTS
    bps, complex_data = 4, True
    _running_keys = frozenset({"seq"})
    _properties = ("samples_per_frame", "time")
    samples_per_frame = 0
    """The spectra that follow it in its file."""

    def __init__(self, raw: bytes) -> None:
        self._nbytes = int.from_bytes(raw[4:8], "little")
        super().__init__(raw[:9] + raw[9 : self._nbytes].rstrip(b"\0"))

    @classmethod
    def _parse(cls, raw: bytes) -> dict[str, Any]:
        if (values := parse(raw)) is None:
            raise FormatError(f"expected the JSON header of an OVRO-LWA dump; found {raw[:24]!r}")
        return values

    @classmethod
    def _render(cls, values: dict[str, Any]) -> bytes:
        text = json.dumps(values, separators=(",", ":")).encode()
        return struct.pack("<II", len(text), max(_USUAL_NBYTES, 8 + len(text))) + text

    @classmethod
    def _read(cls, file: Any, **options: Any) -> Self:
        begin, raw = file.tell(), read_exactly(file, 8, "header")
        nbytes = min(int.from_bytes(raw[4:], "little"), _MOST_NBYTES)
        header = cls(raw + file.read(max(nbytes - 8, 0)))
        if (left := file.seek(0, os.SEEK_END) - begin - nbytes) < 0:
            raise EOFError(f"the file ends {-left} bytes short of a whole header")
        header.samples_per_frame = left // int(np.prod(header.sample_shape))
        file.seek(begin + nbytes)
        return header

    def __setitem__(self, key: str, value: Any) -> None:
        super().__setitem__(key, np.asarray(value).tolist())
        if key in ("chan0", "nchan", "fs_hz"):
            width = float(self._rate)
            self._change({"sfreq": self["chan0"] * width, "bw_hz": self["nchan"] * width})

    def tobytes(self) -> bytes:
        raw = self._stored[:4] + struct.pack("<I", self._nbytes) + self._stored[8:]
        return header_text.pad_to_size(raw, self._nbytes, "its size")

    def _whole(self, key: str, least: int = 0) -> int:
        """A count; the station writes some as floats."""
        value = self.get(key, _DEFAULTS[key])
        if type(value) not in (int, float) or not least <= value < 1 << 53 or value % 1:
            raise FormatError(
                f"expected {key} to be a whole number from {least}; found {value!r:.40}"
            )
        return int(value)

    @property
    def nbytes(self) -> int:
        """Size of the header in bytes."""
        return self._nbytes

    @property
    def sample_shape(self) -> tuple[int, ...]:
        """The shape of one sample: (chan, stand, pol)."""
        nchan, nstand, npol = (self._whole(key, 1) for key in ("nchan", "nstand", "npol"))
        check_sample_size(nchan * nstand * npol)
        if (self.get("nbit", 4), self.get("complex", True)) != (4, True) or npol > 2:
            raise FormatError("expected complex samples of 4 bits, in one or two polarizations")
        return nchan, nstand, npol

    @property
    def payload_nbytes(self) -> int:
        """Size of the data in bytes."""
        return self.samples_per_frame * int(np.prod(self.sample_shape))

    @property
    def _rate(self) -> Fraction:
        return Fraction(self._whole("fs_hz", 1), _TRANSFORM)

    @property
    def frequency(self) -> u.Quantity:
        """The centre of each channel."""
        return (
            (self._whole("chan0") + np.arange(self.sample_shape[0]))
            * float(self._rate / 10**6)
            * u.MHz
        )

    @property
    def _instant(self) -> Fraction:
        return times.from_posix(self._whole("sync_time") + self._whole("seq") / self._rate)

    def _set_time(self, instant: Fraction) -> None:
        second, nsample = times.period_start(instant, self._rate)
        second += int(times.to_posix(instant) - instant)
        if (since := second - self._whole("sync_time")) < 0 or since * self._rate % 1:
            self["sync_time"] = second % self._rate.denominator
        self["seq"] = float((second - self._whole("sync_time")) * self._rate + nsample)

    def _packing(self) -> Packing:
        plain = super()._packing()
        return Packing(4, plain.block_nbytes, plain.positions ^ 4)  # the real part is on top
