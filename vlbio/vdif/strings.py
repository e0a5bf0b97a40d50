"""What a format string such as ``VDIF_8000-2048-16-2`` means for reading and writing."""

from typing import Any

from .._families.schedules import FormatString, spelling_of
from ..core import Coding
from .header import VDIFHeader

_HEADER_NBYTES = {False: 32, True: 16}  # by whether it is a legacy one
_USUAL_FRAME_NBYTES = (1032, 1312, 2032, 4032, 5032, 8032, 8224, 10032)
"""As vex2difx's strings give them, with the header; no recorder has such a payload."""


@spelling_of("vdif")
def spelling(string: FormatString, for_writing: bool) -> dict[str, Any]:
    """Return the options that a format string stands for."""
    threads = {"thread": list(string.threads)} if string.threads else {}
    if not for_writing:
        return string.for_checking() | threads
    options = {**string.options("bps", "complex_data"), **threads}
    if string.nchan is not None:
        options["nchan"] = string.nchan
    if string.nbytes is not None:
        has_header = string.nchan is None or string.nbytes in _USUAL_FRAME_NBYTES
        options["payload_nbytes"] = string.nbytes - has_header * _HEADER_NBYTES[string.is_legacy]
    return options | ({"edv": False} if string.is_legacy else {})


def check_headers(text: str, header: VDIFHeader, coding: Coding) -> None:
    """Raise if a string is not for such frames; its channels may be those of all threads."""
    if (string := FormatString.of(text)) is None or string.family != "vdif":
        raise ValueError(f"{text!r} is no format string of VDIF")
    string.check(bps=coding.levels.bits, complex_data=coding.complex_data)
    if string.is_legacy:
        string.check(is_legacy=header["legacy_mode"])
    if string.nbytes != header.frame_nbytes:
        string.check(nbytes=header.payload_nbytes)
    if string.nchan is not None and string.nchan % coding.sample_shape[0]:
        string.check(nchan=coding.sample_shape[0])
