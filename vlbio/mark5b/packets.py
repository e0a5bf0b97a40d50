"""Mark 5B travels in two packets of 5008 bytes, of which only the first has a header.

That gives it two faults of its own.  If two frames in a row lose their second packets, their first
ones lie side by side, and have just the length of one frame.  And a capture that keeps a sequence
number or a pcap record before each packet has one of those amid every frame's samples.
"""

from typing import Any

import numpy as np

from ..core import Columns, FormatError, Identity, Kind, Scanner, limits
from ..core.model.tables import Flag
from ..core.scanning.fill import FILL_NBYTES
from .header import FIELDS, PAYLOAD_NBYTES, Mark5BHeader

_FRAME_NBYTES = Mark5BHeader.size + PAYLOAD_NBYTES
_PACKET_NBYTES = _FRAME_NBYTES // 2
_SYNC_WORD = 0xABADDEED
_COMPARED_NFRAME = 12


class Mark5BScanner(Scanner):
    """Also takes a frame for spoiled if its second half begins with a header."""

    def __init__(self, parser: Any, source: Any) -> None:
        super().__init__(parser, source)
        self._points: np.ndarray | None = None
        self._middle = 0
        """Which of the points is where the second packet begins."""

    def _fill_points(self, kind: Kind) -> np.ndarray:
        """The usual places to look at, and those that a header would take in mid-frame."""
        if self._points is None:
            header = _PACKET_NBYTES + np.arange(0, Mark5BHeader.size, FILL_NBYTES)
            points = np.union1d(super()._fill_points(kind), header)
            self._middle = int(points.searchsorted(_PACKET_NBYTES))
            self._points = points
        return self._points

    def _inspect(
        self, heads: np.ndarray, tails: np.ndarray, kind: Kind
    ) -> tuple[Identity, np.ndarray]:
        identity, flag = super()._inspect(heads, tails, kind)
        npoint = len(self._fill_points(kind))
        first_words = tails.view("<u4")[self._middle :: npoint, 0]
        rows = (first_words == _SYNC_WORD).nonzero()[0]
        if len(rows):
            # Samples spell the sync word once in 40 TB, but hardly a whole header.
            begin = self._middle * FILL_NBYTES
            headers = tails.reshape(len(heads), -1)[rows, begin : begin + Mark5BHeader.size]
            is_header = self.parser.identify(Columns(FIELDS, headers), kind).sane
            flag[rows[is_header]] = Flag.SPOILED
        return identity, flag


def refuse_split_frames(scanner: Any, begin: int) -> None:
    """Raise if the frames from some byte on have a prefix before each of their packets.

    Then the bytes that come before a header are much like those in the middle of the frame.
    """
    source = scanner.source
    offsets = scanner.scan(begin, begin + _COMPARED_NFRAME * _FRAME_NBYTES).begin
    nprefixed = 0
    nsplit = 0
    nbytes = 0
    for offset, spacing in zip(offsets[:-1].tolist(), np.diff(offsets).tolist(), strict=True):
        size, rest = divmod(spacing - _FRAME_NBYTES, 2)
        if rest or not 0 < size <= limits.MAX_PREFIX_NBYTES:
            continue
        raw = np.frombuffer(source.read(offset, spacing), np.uint8)
        prefix = raw[-size:]
        likeness = np.mean(raw[_PACKET_NBYTES:][:size] == prefix)
        by_chance = np.mean(raw[:_PACKET_NBYTES][-size:] == prefix)
        nprefixed += 1
        if likeness > limits.MAJORITY >= by_chance:
            nsplit += 1
            nbytes = size

    if nsplit > limits.MAJORITY * nprefixed:
        raise FormatError(
            f"this is Mark 5B in packets of {_PACKET_NBYTES} bytes, with {nbytes} bytes before "
            "each (a sequence number or a pcap record), so those lie amid the samples; vlbio "
            "reads it once they are taken out",
            *source.place(int(offsets[0])),
        )
