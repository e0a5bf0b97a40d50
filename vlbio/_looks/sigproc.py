"""The header of a SIGPROC filterbank file."""

import struct
from typing import Any, BinaryIO

from astropy import units as u

_POSITIONS = {"src_raj": u.hourangle, "src_dej": u.deg}
_LONGEST_TEXT = 79  # SIGPROC and PRESTO read text into 80 bytes, and add a NUL
_CODES: dict[type, str] = {int: "<i", float: "<d"}
_INTEGERS = ("telescope_id", "machine_id", "nbeams", "ibeam", "barycentric", "pulsarcentric")
FREE_KEYS = {
    **dict.fromkeys(("source_name", "rawdatafile"), str),
    **dict.fromkeys(("src_raj", "src_dej", "az_start", "za_start"), float),
    **dict.fromkeys(_INTEGERS, int),
}
"""Those that do not describe the data, by type; readers fail on any key that they do not know."""
_KEYS = {
    **FREE_KEYS,
    **dict.fromkeys(("data_type", "nchans", "nifs", "nbits"), int),
    **dict.fromkeys(("fch1", "foff", "tstart", "tsamp"), float),
}


def _text(text: str) -> bytes:
    plain = "".join(c if " " <= c <= "~" else "?" for c in text[:_LONGEST_TEXT]).encode()
    return struct.pack("<i", len(plain)) + plain


def _packed_angle(key: str, value: Any) -> float:
    """SIGPROC writes 03:32:59.37 as the number 33259.37."""
    unit = _POSITIONS[key]
    if isinstance(value, str | u.Quantity):
        from astropy.coordinates import Angle

        return float(Angle(value, unit).to_string(unit, sep="", precision=6, pad=True))
    if abs(value) % 100 >= 60 or abs(value) % 10_000 >= 6000:
        raise ValueError(
            f"{key} takes an angle, or digits as in 33259.37 for 03:32:59.37; got {value}"
        )
    return float(value)


def read_header(file: BinaryIO) -> dict[str, Any]:
    """Return the header of a file that was written here, and move to its data."""

    def unpack(code: str) -> Any:
        return struct.unpack(code, file.read(struct.calcsize(code)))[0]

    def value_of(kind: type) -> Any:
        return file.read(unpack("<i")).decode() if kind is str else unpack(_CODES[kind])

    value_of(str)
    return {key: value_of(_KEYS[key]) for key in iter(lambda: value_of(str), "HEADER_END")}


def header_bytes(values: dict[str, Any]) -> bytes:
    """Return a header; empty text is left out, as it cannot be read back."""
    parts = [_text("HEADER_START")]
    for key, value in values.items():
        try:
            if key in _POSITIONS:
                parts += _text(key), struct.pack("<d", _packed_angle(key, value))
            elif _KEYS[key] is not str:
                parts += _text(key), struct.pack(_CODES[_KEYS[key]], value)
            elif value not in (None, ""):
                parts += _text(key), _text(str(value))
        except (struct.error, TypeError):
            raise ValueError(f"{key} must be one {_KEYS[key].__name__}; got {value!r}") from None
    return b"".join([*parts, _text("HEADER_END")])
