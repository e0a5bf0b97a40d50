"""From bytes to a table of the whole frames in them."""

import bisect
from typing import Any

import numpy as np

from .. import limits
from ..frames.fields import Columns
from ..model.hooks import FramedHooks
from ..model.kinds import Identity, Kind
from ..model.tables import NEVER, Flag, Frames, distinct
from ..storage.source import Scratch, Source
from ..storage.window import LARGE_FRAME, Window
from .discovery import FILL_NBYTES, discover_kinds

_FILL = bytes.fromhex("44332211") * 3
_FILL_WORDS = np.frombuffer(b"".join(_FILL[i : i + 8] for i in range(4)), np.uint64)
_SEARCHED_HOLES = 3  # the largest stretches without frames, in which other kinds are looked for
_LOOKS_AHEAD = (2, 16, 1024)  # frames among which a lane's next is sought, cheapest first


class Scanner:
    """Finds frames.  Once the kinds are known, what it finds depends on the bytes alone.

    Parameters
    ----------
    parser : `FramedParser`
    source : `Source`
    """

    evenly_spaced = True
    """Whether the frames of a clean file lie at regular offsets."""

    def __init__(self, parser: FramedHooks, source: Source) -> None:
        self.parser, self.source = parser, source
        self.kinds: list[Kind] = []
        self._scratch = Scratch()

    @property
    def stride(self) -> int:
        """The size of the largest frames."""
        return max((kind.stride for kind in self.kinds), default=0)

    @property
    def _page_nbytes(self) -> int:
        """How much is scanned at a time; each scan also reads a frame on either side."""
        return max(limits.PAGE_NBYTES, 2 * limits.SIGHTINGS * self.stride)

    @property
    def _probe_nbytes(self) -> int:
        """How much is scanned to learn the time at some place."""
        return max(limits.PROBE_NBYTES, limits.PROBE_NFRAME * self.stride)

    def header_at(self, offset: int, kind: Kind) -> Any:
        """Read the header of a frame.

        Parameters
        ----------
        offset : int
            Where the frame begins.
        kind : `Kind`

        Returns
        -------
        header
        """
        return self.parser.read_header(self.source, offset, kind)

    def scan(self, begin: int, end: int, discover: int = 0) -> Frames:
        """Find the whole frames that start in a range of bytes.

        Parameters
        ----------
        begin, end : int
        discover : int
            Where no known kind explains the bytes, so many are searched for others.

        Returns
        -------
        `Frames`
        """
        begin, end = max(begin, 0), min(end, self.source.size)
        scratch = self._scratch if self.stride < LARGE_FRAME else None
        frames, window = self._scan_from(self.source, scratch, begin, end)
        if discover:
            after = np.append(begin + (self.stride if begin else 0), frames.end)
            sizes = np.append(frames.begin, end) - after
            for hole in np.argsort(-sizes, kind="stable")[:_SEARCHED_HOLES]:
                start = int(after[hole]) if len(frames) else begin
                if sizes[hole] > self.parser.header_class.size and self._discover(
                    window, start, discover
                ):
                    return self.scan(begin, end, discover)
        return frames

    def _discover(self, window: Window, begin: int, nbytes: int) -> bool:
        if window.end < min(begin + nbytes, self.source.size) and nbytes <= limits.DISCOVERY_NBYTES:
            window = Window(self.source, begin, begin + nbytes + limits.PROBE_NBYTES, Scratch())

        def identify(offsets: np.ndarray, kind: Kind) -> Identity:
            return self._inspect_at(window, offsets, kind)[0]

        fresh = discover_kinds(self.parser, identify, self.kinds, window, begin, nbytes)
        self.kinds += fresh
        return bool(fresh)

    def _scan_from(
        self, source: Source, scratch: Scratch | None, begin: int, end: int
    ) -> tuple[Frames, Window]:
        """The frames in a range, and the window that holds their bytes in ``scratch``.

        ``source`` must give the same bytes as the scanner's own.
        """
        # One frame before shows which candidates lie inside it; one after, which frames are cut.
        low, high = max(begin - self.stride, 0), end + self.stride + 1
        reach = (
            high
            + max((len(kind.pattern.mask) for kind in self.kinds), default=0)
            + limits.ZEROS_NBYTES
        )
        window = Window(source, low, reach, scratch)
        if not self.kinds:
            return Frames.join([]), window
        offsets, kinds, linked = self._in_step(window, low, high) or self._anywhere(
            window, low, high
        )
        sizes = np.array([kind.nbytes for kind in self.kinds])[kinds]
        keep = (offsets >= begin) & (offsets < end) & (offsets + sizes <= self.source.size)
        tables = [
            self._table(window, number, offsets[chosen], linked[chosen])
            for number in range(len(self.kinds))
            if (chosen := keep & (kinds == number)).any()
        ]
        frames = Frames.join(tables)
        if len(tables) > 1:
            frames = frames[np.argsort(frames.begin)]
        if self.source.seams and len(frames):
            frames = frames[~self._spliced(frames)]
        return frames, window

    def _in_step(self, window: Window, low: int, high: int) -> tuple[np.ndarray, ...] | None:
        """The usual case: frames of one kind, each right after the last."""
        for number, kind in enumerate(self.kinds):
            last = min(high, self.source.size - kind.pattern.nbytes + 1)
            for guess in (True, False):
                found = [kind.anchor] if guess else _matches(window, kind, low, low + kind.stride)
                if len(found):
                    offsets = np.arange(low + (found[0] - low) % kind.stride, last, kind.stride)
                    if kind.pattern.matches(window.rows(offsets, kind.pattern.nbytes)).all():
                        linked = offsets + kind.stride < last
                        # Without a header after it, only a search can tell if the last is whole.
                        ends = offsets[-1:] + kind.nbytes
                        if last == high or (len(ends) and ends[0] == self.source.size):
                            return offsets, np.full(len(offsets), number), linked
                        return None
        return None

    def _headers_in(self, window: Window, kind: Kind, low: int, high: int) -> np.ndarray:
        """Where a kind's pattern is; a sync of all ones also matches just beside its header."""
        offsets = _matches(window, kind, low, high)
        is_close = np.diff(offsets) < kind.header_nbytes
        if not is_close.any():
            return offsets
        crowded = np.flatnonzero(np.r_[is_close, False] | np.r_[False, is_close])
        heads = window.rows(offsets[crowded], kind.header_nbytes + FILL_NBYTES)
        sane = self.parser.identify(Columns(self.parser.header_class.fields, heads), kind).sane
        return np.delete(offsets, crowded[~np.broadcast_to(sane, len(crowded))])

    def _anywhere(self, window: Window, low: int, high: int) -> tuple[np.ndarray, ...]:
        """Try every byte, and settle between candidates that overlap."""
        found = [self._headers_in(window, kind, low, high) for kind in self.kinds]
        offsets = np.concatenate(found)
        order = np.argsort(offsets, kind="stable")
        offsets = offsets[order]
        kinds = np.repeat(np.arange(len(found)), [len(one) for one in found])[order]
        ends = offsets + np.array([kind.nbytes for kind in self.kinds])[kinds]
        nexts = offsets + np.array([kind.stride for kind in self.kinds])[kinds]
        foreign = [window.search(mark, low, high) for mark in self.parser.foreign_marks]
        starts = distinct(np.concatenate([offsets, *foreign]))
        linked = np.isin(nexts, starts) | (ends == self.source.size)
        # A frame with no header right after it, but one inside it, was cut short.
        following = np.append(starts, np.iinfo(np.int64).max)[
            np.searchsorted(starts, offsets, "right")
        ]
        keep = linked | (following >= ends)
        chosen = np.flatnonzero(keep)
        if (offsets[chosen[1:]] < ends[chosen[:-1]]).any():
            previous, usual = chosen[0], np.bincount(kinds[linked], minlength=1).argmax()
            for i in chosen[1:].tolist():
                if offsets[i] >= ends[previous]:
                    previous, usual = i, kinds[previous] if linked[previous] else usual
                elif linked[i] and (ends[i] <= ends[previous] or not linked[previous]):
                    keep[previous], previous = False, i  # a wrong length that swallows good frames
                elif offsets[i] == offsets[previous] and not linked[previous] and kinds[i] == usual:
                    keep[previous], previous = False, i  # headers that do not give their size
                else:
                    keep[i] = False
        return offsets[keep], kinds[keep], linked[keep]

    def _table(
        self, window: Window, number: int, offsets: np.ndarray, linked: np.ndarray
    ) -> Frames:
        kind = self.kinds[number]
        identity, flag = self._inspect_at(window, offsets, kind)
        if not linked.all():
            loose = np.flatnonzero(
                ~linked & (offsets + kind.nbytes + limits.ZEROS_NBYTES <= self.source.size)
            )
            around = window.rows(
                offsets[loose] + max(kind.nbytes - limits.ZEROS_NBYTES, 0), 2 * limits.ZEROS_NBYTES
            )
            flag[loose[~around.any(axis=1)]] = Flag.SPOILED
        frames = as_frames(identity, offsets, number, kind.stride, flag)
        return frames if identity.sane is True else frames[identity.sane]

    def _fill_points(self, kind: Kind) -> np.ndarray:
        """Return where in a frame, besides just after the header, to look for the fill pattern."""
        spacing = self.parser.fill_spacing or kind.nbytes
        return np.arange(kind.nbytes - FILL_NBYTES, kind.header_nbytes - 1, -spacing)[::-1]

    def _inspect_at(
        self, window: Window, offsets: np.ndarray, kind: Kind
    ) -> tuple[Identity, np.ndarray]:
        """As `_inspect`, for the frames at some offsets."""
        heads = window.rows(offsets, kind.header_nbytes + FILL_NBYTES)
        return self._inspect(
            heads,
            window.rows((offsets[:, None] + self._fill_points(kind)).ravel(), FILL_NBYTES),
            kind,
        )

    def _inspect(
        self, heads: np.ndarray, tails: np.ndarray, kind: Kind
    ) -> tuple[Identity, np.ndarray]:
        """Return what headers say, and the frames' flags.

        ``heads`` has each header with 8 bytes more, and ``tails`` 8 bytes from each of the
        frames' `_fill_points`.
        """
        identity = self.parser.identify(Columns(self.parser.header_class.fields, heads), kind)
        flag = np.zeros(len(heads), np.int64)
        flag += identity.marked

        # Recorders write this pattern over data that never came; it can begin in mid-frame.
        filled_heads = _rows_with_fill(heads[:, kind.header_nbytes :])
        filled_tails = _rows_with_fill(tails)
        if len(filled_heads) or len(filled_tails):
            npoint = len(tails) // len(heads)
            filled = np.append(filled_heads, filled_tails // npoint)
            nfilled = np.bincount(filled, minlength=len(heads))
            is_on_purpose = (nfilled == 1 + npoint) | (flag == Flag.MARKED)
            flag[filled] = np.where(is_on_purpose[filled], Flag.FILLED, Flag.SPOILED)
        return identity, flag

    def _time_at(self, offset: int, kind: Kind) -> np.ndarray:
        """Return the time in a header, even if its frame is cut off; nothing if there is none."""
        window, offsets = Window(self.source, 0, 0, None), np.array([offset])
        if offset + kind.header_nbytes > self.source.size or not kind.pattern.matches(
            window.rows(offsets, kind.pattern.nbytes)
        ):
            return offsets[:0]
        identity = self._inspect_at(window, offsets, kind)[0]
        return np.asarray(identity.time[np.broadcast_to(identity.sane, 1)])

    def _payloads_differ(self, offset: int, other: int, kind: Kind) -> bool:
        """Whether two frames have different samples."""
        nbytes = min(kind.nbytes - kind.header_nbytes - FILL_NBYTES, limits.PROBE_NBYTES)
        first, second = (
            self.source.read(at + kind.header_nbytes, nbytes) for at in (offset, other)
        )
        return first != second

    def _spliced(self, frames: Frames) -> np.ndarray:
        """Which frames take their end from a file that does not follow on from their start."""
        low, high = (
            bisect.bisect(self.source.seams, at) for at in (frames.begin[0], frames.end[-1])
        )
        seams = np.array([*self.source.seams[low:high], NEVER])
        ends = frames.begin + np.array([kind.nbytes for kind in self.kinds])[frames.kind]
        spliced = seams[np.searchsorted(seams, frames.begin, "right")] < ends
        for i in np.flatnonzero(spliced).tolist():
            spliced[i] = ends[i] != self.source.size and not self._continues(frames[i : i + 1])
        return spliced

    def _continues(self, frame: Frames) -> bool:
        """Whether what comes after a frame is what should: the next lane or the next time."""
        kind, begin = self.kinds[frame.kind[0]], int(frame.begin[0])
        window = Window(self.source, 0, 0, None)
        if not kind.pattern.matches(window.rows(frame.end, kind.pattern.nbytes)).all():
            return False
        # A lane's next frame tells most surely; look for it among a bounded number.
        for count in _LOOKS_AHEAD:
            stop = min(self.source.size - kind.nbytes, begin + count * kind.stride)
            offsets = np.arange(begin, stop + 1, kind.stride)
            offsets = offsets[kind.pattern.matches(window.rows(offsets, kind.pattern.nbytes))]
            identity, _ = self._inspect_at(window, offsets, kind)
            times = identity.time[np.broadcast_to(identity.lane, offsets.shape) == frame.lane[0]]
            step_is_known = frame.step[0] or count == _LOOKS_AHEAD[-1]
            if len(times) > (1 if step_is_known else limits.RARE_NFRAME):
                return self.parser.follows(times, int(frame.step[0]))
        # The lane ends here; then the others must not be more than a step further.
        later = distinct(np.append(frame.time, identity.time[identity.time > frame.time[0]]))
        return len(later) == 1 or (
            len(later) == 2 and self.parser.follows(later, int(frame.step[0]))
        )


def _rows_with_fill(samples: np.ndarray) -> np.ndarray:
    """The numbers of those rows of 8 bytes that are the fill pattern, starting at any byte."""
    halves = samples.view(np.uint32)
    rows = (halves[:, 0] == halves[:, 1]).nonzero()[0]  # a quick test that few pass
    if not len(rows):
        return rows
    return rows[(samples[rows].view(np.uint64) == _FILL_WORDS).any(axis=1)]


def as_frames(
    identity: Identity, offsets: np.ndarray, kind: int, stride: int, flag: np.ndarray
) -> Frames:
    """Return what some headers say as a table, the impossible ones included."""
    time, lane, step, setup, state, kinds = (
        column if isinstance(column, np.ndarray) else np.full(len(offsets), column)
        for column in (*identity[:5], kind)
    )
    return Frames(offsets, offsets + stride, kinds, time, lane, step, setup, state, flag)


def _matches(window: Window, kind: Kind, low: int, high: int) -> np.ndarray:
    """Where a kind's pattern is, but for the end of a sync of equal bytes that began earlier."""
    found = window.search(kind.pattern, low, high)
    if low and len(found) and found[0] == low and len(window.search(kind.pattern, low - 1, low)):
        return found[found != low + np.arange(len(found))]
    return found
