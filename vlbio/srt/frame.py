"""One line of an SRT file: a time, a block number, and 4096 one-bit samples in base64."""

import binascii
import re
from typing import Any, Self

from ..core import FormatError, Frame, Payload, write_all
from .header import BLOCK_NCHAR, MAX_LINE, SRTHeader

_BODY = re.compile(rb"([A-Za-z0-9+/]{683})[A-Za-z0-9+/=]?[ \t]*(?:\r\n|\r|\n|\Z)")


class SRTPayload(Payload):
    """The samples of one block, by (time, channel); `tobytes` gives its 512 bytes."""

    _text: bytes | None = None

    @classmethod
    def fromfile(cls, file: Any, header: Any, **options: Any) -> Self:
        """Read the rest of a line; the options are those of `SRTHeader.coding`."""
        begin, raw = file.tell(), file.read(MAX_LINE)
        if not (match := _BODY.match(raw)):
            if len(raw) < BLOCK_NCHAR:
                raise EOFError("the file ends inside a line")
            reason = f"expected {BLOCK_NCHAR} characters of base64 and a line end"
            raise FormatError(reason, getattr(file, "name", None), begin)
        file.seek(begin + match.end())
        payload = cls(binascii.a2b_base64(match[1] + b"="), header.coding(**options))
        payload._text = match[0]
        return payload

    @classmethod
    def _skip(cls, file: Any, header: Any) -> None:
        cls.fromfile(file, header)  # only the line itself tells its length

    def tofile(self, file: Any) -> None:
        """Write the rest of the line: the base64 and the line end, as they were read."""
        write_all(file, self._text or binascii.b2a_base64(self.tobytes()))


class SRTFrame(Frame):
    """One line of an SRT file."""

    header_class = SRTHeader
    payload_class = SRTPayload
    _coding_options = ("levels", "encoding", "bit_order")
