"""Whether the frames just beyond the ends of a recording are its own, with bad headers.

No lane has a hole there to tell by.  But if one flipped bit makes such a header that of the time
which is due, it is neither junk nor left over: its slot is part of the stream, and reads as lost.
"""

import contextlib
from collections.abc import Iterator

import numpy as np

from .. import limits
from ..errors import FormatError
from ..frames.fields import Columns
from ..model.clock import COUNTED_SECOND, Clock
from ..model.kinds import Kind
from ..model.segment import Segment
from ..model.tables import distinct
from ..scanning.discovery import FILL_NBYTES
from ..scanning.scanner import Scanner, as_frames
from ..storage.source import ArraySource
from .overlaps import Overlaps

_EARLIER, _LATER = -1, 1


def extend_ends(scanner: Scanner, segments: list[Segment], overlaps: Overlaps) -> None:
    """Give the outermost segments the slots of the frames with one bad bit that adjoin them."""
    if not (segments and scanner.evenly_spaced):
        return
    first = min(segments, key=lambda segment: segment.begin)
    for time, head in _continuations(scanner, first, overlaps, _EARLIER):
        # The mended header keeps ``header0`` and ``start_time`` in agreement.
        with contextlib.suppress(FormatError):
            first._mended = scanner.parser.read_header(ArraySource(head), 0, first.kind)
            first.first = time
    last = max(segments, key=lambda segment: segment.end)
    for time, _ in _continuations(scanner, last, overlaps, _LATER):
        last.last = time


def _continuations(
    scanner: Scanner, segment: Segment, overlaps: Overlaps, way: int
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the time and the mended header of each frame by which a segment goes on one way."""
    kind, runs = segment.kind, segment._runs
    if way == _EARLIER:
        outermost, time, ends = segment.begin, segment.first, runs.first
    else:
        outermost, time, ends = segment.end - kind.stride, segment.last, runs.last
    # If a lane lacks the outermost time step, a bad header is rather the frame that it lacks.
    if not segment.step or len(distinct(runs.lane[ends == time])) < len(segment.lanes):
        return
    if _is_rival(scanner, outermost, overlaps):
        outermost -= way * kind.stride
    offset = outermost + way * kind.stride
    if not _is_in_file(scanner, offset, kind) or time not in scanner._time_at(outermost, kind):
        return
    ticks = segment._ticks
    per_second = None if ticks is None else ticks.likely if ticks.crossed else COUNTED_SECOND
    for _ in range(max(limits.RARE_NFRAME // len(segment.lanes), 1)):
        if not _is_in_file(scanner, offset, kind):
            return
        time = int(Clock(time, segment.step, per_second).times(way))
        heads = _one_bit_from(scanner.source.read(offset, kind.header_nbytes + FILL_NBYTES), kind)
        heads = heads[_claim(scanner, segment, heads, time)] if len(heads) else heads
        if not len(heads):
            return
        yield time, heads[0]
        offset += way * kind.stride * len(segment.lanes)


def _is_in_file(scanner: Scanner, offset: int, kind: Kind) -> bool:
    return 0 <= offset <= scanner.source.size - kind.nbytes


def _is_rival(scanner: Scanner, offset: int, overlaps: Overlaps) -> bool:
    """Whether a frame claims the time of another, but has samples of its own."""
    return any(
        offset in (later, earlier) and scanner._payloads_differ(earlier, later, scanner.kinds[kind])
        for later, earlier, kind in overlaps.repeats.tolist()
    )


def _one_bit_from(raw: bytes, kind: Kind) -> np.ndarray:
    """The headers of a kind that differ from some bytes in one bit."""
    head, nbyte = np.frombuffer(raw, np.uint8), len(kind.pattern.mask)
    mask, value = (
        np.frombuffer(part, np.uint8) for part in (kind.pattern.mask, kind.pattern.value)
    )
    wrong = np.flatnonzero(np.unpackbits(head[:nbyte] & mask ^ value, bitorder="little"))
    free = np.flatnonzero(np.unpackbits(~mask, bitorder="little"))
    bits = free if not len(wrong) else wrong if len(wrong) == 1 else wrong[:0]
    heads = np.tile(head, (len(bits), 1))
    heads[np.arange(len(bits)), bits // 8] ^= (1 << bits % 8).astype(np.uint8)
    return heads


def _claim(scanner: Scanner, segment: Segment, heads: np.ndarray, time: int) -> np.ndarray:
    """Which headers are those of a lane of a segment at some time."""
    identity = scanner.parser.identify(
        Columns(scanner.parser.header_class.fields, heads), segment.kind
    )
    nowhere = np.zeros(len(heads), np.int64)
    frames = as_frames(identity, nowhere, segment._kind_number, 0, nowhere)
    is_alike = segment._is_alike(frames, segment._position_of(frames.lane))
    return np.asarray(is_alike & (frames.time == time) & identity.sane)
