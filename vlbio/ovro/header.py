"""The header of an OVRO-LWA dump: two lengths, and a JSON object."""

import json
import os
import struct
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, Self

import numpy as np
from astropy import units as u
from astropy.time import Time

from ..codecs import Levels, Packing, encoding_name
from ..core import (
    BaseHeader,
    Coding,
    FormatError,
    check_sample_size,
    header_text,
    read_exactly,
    times,
)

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


class OVROHeader(BaseHeader):
    """The header of a dump, as a mapping of its JSON keys.

    Parameters
    ----------
    raw : bytes
        At least as far as the text goes.
    """

    bps, complex_data = 4, True
    _running_keys = frozenset({"seq"})
    _properties = ("samples_per_frame", "time")
    samples_per_frame = 0
    """The spectra that follow it in its file."""

    def __init__(self, raw: bytes) -> None:
        if (values := parse(raw)) is None:
            raise FormatError(f"expected the JSON header of an OVRO-LWA dump; found {raw[:24]!r}")
        self._values, self._nbytes = values, int.from_bytes(raw[4:8], "little")
        self._stored: bytes | None = raw[: self._nbytes].rstrip(b"\0")

    @classmethod
    def _read(cls, file: Any, **options: Any) -> Self:
        begin, raw = file.tell(), read_exactly(file, 8, "header")
        nbytes = min(int.from_bytes(raw[4:], "little"), _MOST_NBYTES)
        header = cls(raw + file.read(max(nbytes - 8, 0)))
        if (left := file.seek(0, os.SEEK_END) - begin - nbytes) < 0:
            raise EOFError(f"the file ends {-left} bytes short of a whole header")
        header.samples_per_frame = left // int(np.prod(header._shape))
        file.seek(begin + nbytes)
        return header

    @classmethod
    def fromvalues(cls, **values: Any) -> Self:
        """Make a header.

        Parameters
        ----------
        **values
            JSON keys and ``time``; the rest take the station's usual values.

        Returns
        -------
        `OVROHeader`
        """
        text = json.dumps(_DEFAULTS).encode()
        header = cls(struct.pack("<II", len(text), _USUAL_NBYTES) + text)
        header.update(**values)
        return header

    def __getitem__(self, key: str) -> Any:
        return self._values[key]

    def __setitem__(self, key: str, value: Any) -> None:
        self._values[key], self._stored = np.asarray(value).tolist(), None
        if key in ("chan0", "nchan", "fs_hz"):
            width = float(self._rate)
            self._values |= {"sfreq": self["chan0"] * width, "bw_hz": self["nchan"] * width}

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def tobytes(self) -> bytes:
        """Return the header as it is stored.

        Returns
        -------
        bytes
        """
        text = json.dumps(self._values, separators=(",", ":")).encode()
        raw = self._stored or struct.pack("<II", len(text), self._nbytes) + text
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
    def _shape(self) -> tuple[int, ...]:
        nchan, nstand, npol = (self._whole(key, 1) for key in ("nchan", "nstand", "npol"))
        check_sample_size(nchan * nstand * npol)
        if (self.get("nbit", 4), self.get("complex", True)) != (4, True) or npol > 2:
            raise FormatError("expected complex samples of 4 bits, in one or two polarizations")
        return nchan, nstand, npol

    @property
    def payload_nbytes(self) -> int:
        """Size of the data in bytes."""
        return self.samples_per_frame * int(np.prod(self._shape))

    @property
    def _rate(self) -> Fraction:
        return Fraction(self._whole("fs_hz", 1), _TRANSFORM)

    @property
    def sample_rate(self) -> u.Quantity:
        """Spectra in a second, which is also the width of a channel."""
        return times.to_quantity(self._rate)

    @property
    def frequency(self) -> u.Quantity:
        """The centre of each channel."""
        return (
            (self._whole("chan0") + np.arange(self._shape[0])) * float(self._rate / 10**6) * u.MHz
        )

    @property
    def _instant(self) -> Fraction:
        return times.from_posix(self._whole("sync_time") + self._whole("seq") / self._rate)

    @property
    def time(self) -> Time:
        """Time of the first spectrum.  Setting it changes ``sync_time`` only if it has to."""
        return times.to_time(self._instant)

    @time.setter
    def time(self, time: Time) -> None:
        second, nsample = times.period_start(instant := times.to_instant(time), self._rate)
        second += int(times.to_posix(instant) - instant)
        if (
            second < self._whole("sync_time")
            or (second - self._whole("sync_time")) * self._rate % 1
        ):
            self["sync_time"] = second % self._rate.denominator
        self["seq"] = float((second - self._whole("sync_time")) * self._rate + nsample)

    def coding(self, levels: Any = None, encoding: str | None = None) -> Coding:
        """Return how the data hold their samples.

        Parameters
        ----------
        levels, encoding : optional
            As for reading.

        Returns
        -------
        `~vlbio.core.Coding`
        """
        name = encoding_name(encoding or "twos_complement", ("twos_complement", "offset_binary"))
        plain = Packing.in_order(4, 2 * int(np.prod(self._shape)))
        packing = Packing(4, plain.block_nbytes, plain.positions ^ 4)  # the real part is on top
        table = Levels(4, signed=name == "twos_complement").replaced(levels)
        return Coding(packing, table, self.samples_per_frame, self._shape, True)
