"""DRX8: as DRX, with complex 8-bit samples."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from ..core import Format, Identity, Kind, Payload
from .drx import DRXFrame, DRXHeader, DRXParser, DRXStreamReader, DRXStreamWriter

__all__ = ["DRX8Frame", "DRX8Header", "DRX8Payload", "DRX8StreamReader", "DRX8StreamWriter", "open"]


class DRX8Header(DRXHeader):
    """A DRX8 header."""

    fields = {
        **DRXHeader.fields,
        "is_drx8": dataclasses.replace(DRXHeader.fields["is_drx8"], default=1),
    }
    bps = 8


class DRX8Payload(Payload):
    """The samples of a DRX8 frame."""


class DRX8Frame(DRXFrame):
    """A DRX8 header with its payload."""

    header_class = DRX8Header
    payload_class = DRX8Payload


@dataclass(kw_only=True, eq=False)
class DRX8Parser(DRXParser):
    """The meaning of DRX8 frames."""

    name = "drx8"
    frame_class = DRX8Frame

    def is_convincing(self, kind: Kind, offsets: np.ndarray, identity: Identity, size: int) -> bool:
        # Where the ID does not say DRX8, only the spacing of the frames can.
        gaps = np.diff(offsets)
        spaced = 2 * np.count_nonzero(gaps == kind.nbytes) > len(gaps)
        return bool(kind.pattern.value[4] or spaced) and super().is_convincing(
            kind, offsets, identity, size
        )


class DRX8StreamReader(DRXStreamReader):
    """A DRX8 recording as samples by (time, beam, tuning, pol); see `DRXStreamReader`.

    Parameters
    ----------
    name : path, file object, list, glob or URL
    **options
        As for `DRXStreamReader`.
    """

    parser_class = DRX8Parser


class DRX8StreamWriter(DRXStreamWriter):
    """Writes samples by (time, beam, tuning, pol) as DRX8; see `DRXStreamWriter`.

    Parameters
    ----------
    name : path, file object, template or list of paths
    **options
        As for `DRXStreamWriter`.
    """

    frame_class = DRX8Frame


FORMAT = Format(DRX8StreamReader, DRX8StreamWriter)
open = FORMAT.opener(__name__)
