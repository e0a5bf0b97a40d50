"""Finding the data lines in SRT text, many at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..codecs import from_base64, rows
from ..core import (
    FrameLocator,
    Frames,
    Kind,
    Pattern,
    Repair,
    Scanner,
    Scratch,
    Source,
    Span,
    join_counted,
    times,
)
from .header import BLOCK_NBYTES, BLOCK_NCHAR, BURST_NBLOCK, MAX_LINE

# A "frame" is the base64 of one line; what lies between two of them counts as a prefix.
_KIND = Kind(BLOCK_NCHAR + 2, 0, Pattern(b"", b""), prefix=35)
_STAMP = np.frombuffer(b"0000:000:00:00:00.000000", np.uint8)
_DIGITS = ord("0") == _STAMP
_WEIGHTS = np.zeros((len(_STAMP), 6), np.float32)
for _field, (_first, _stop) in enumerate([(0, 4), (5, 8), (9, 11), (12, 14), (15, 17), (18, 24)]):
    _WEIGHTS[_first:_stop, _field] = 10.0 ** np.arange(_stop - _first)[::-1]
_VLBI = int.from_bytes(b"vlbi", "little")
_MAX_REMEMBERED = 10_000
_COUNTED_NBYTES = 16 << 20  # line numbers cost a pass over all that comes before


def _is_base64(text: np.ndarray) -> np.ndarray:
    """Whether each row holds only characters of the alphabet."""
    good = (text | 32) - np.uint8(ord("a")) < 26
    good |= text - np.uint8(ord("/")) < 11
    good |= text == ord("+")
    return np.asarray(good.all(axis=1))


def _small_numbers(text: np.ndarray, begins: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The words of up to four digits as numbers; -1 for others."""
    digits = (rows(text, ends - 4, 4) - np.uint8(ord("0"))) * (
        np.arange(-4, 0) >= (begins - ends)[:, None]
    )
    return np.where(
        (ends - begins <= 4) & (digits.max(axis=1) < 10), digits @ [1000, 100, 10, 1], -1
    )


def line_number(source: Source, offset: int) -> str:
    """Return where a byte is, in words."""
    name, inside = source.place(offset)
    place = f"byte {inside}" + (f" of {name}" if name != source.name else "")
    if inside > _COUNTED_NBYTES:
        return place
    before = source.read(offset - inside, inside)
    ends = before.count(b"\n") + before.count(b"\r") - before.count(b"\r\n")
    return f"line {ends + 1}, {place}"


class SRTScanner(Scanner):
    """Splits text into words, and takes each word of 683 or 684 characters with the four before."""

    evenly_spaced = False

    def __init__(self, parser: Any, source: Source) -> None:
        super().__init__(parser, source)
        self._text = Scratch()
        self.garbled: set[int] = set()
        """Where lines were seen that are neither data nor comments."""

    def scan(self, begin: int, end: int, discover: int = 0) -> Frames:
        low, high = max(begin - MAX_LINE, 0), min(end + MAX_LINE, self.source.size)
        if high <= low:
            return Frames.join([])
        # Line ends at either side let every word begin and end inside the text.
        origin = low - len(_STAMP)
        text = self._text.take(high - origin + 1)[: high - origin + 1]
        text[: len(_STAMP)] = text[-1] = ord("\n")
        self.source.read_into(low, text.data[len(_STAMP) : -1])
        if low == 0 and text[len(_STAMP) :][:3].tobytes() == b"\xef\xbb\xbf":
            text[len(_STAMP) :][:3] = ord(" ")
        if not self.kinds and b"vlbi" not in text.tobytes().lower():
            return Frames.join([])
        blanks = np.flatnonzero(text <= ord(" "))
        words = np.flatnonzero(np.diff(blanks) > 1)
        begins, ends = blanks[words] + 1, blanks[words + 1]
        line = np.cumsum((text[blanks] == ord("\n")) | (text[blanks] == ord("\r")))[words]
        leaders = np.flatnonzero(np.diff(line, prepend=-1))
        leader = np.repeat(leaders, np.diff(leaders, append=len(words)))
        explained = text[begins[leader]] == ord("#")

        last = np.flatnonzero(((ends - begins - BLOCK_NCHAR).view(np.uint64) < 2) & ~explained)
        last = last[last - 4 >= leader[last]]
        five = last[:, None] + np.arange(-4, 1)
        time, good = self._parse(text, begins[five].T, ends[five].T)
        last, time = last[good], time[good]
        explained[last[:, None] + np.arange(-3, 1)] = True
        explained[last - 4] = ends[last - 4] - begins[last - 4] == len(_STAMP)

        offsets, garbled = begins[last] + origin, begins[leader[~explained]] + origin
        if len(self.garbled) < _MAX_REMEMBERED:
            self.garbled.update(
                np.unique(garbled[(garbled >= begin) & (garbled < end)])[:_MAX_REMEMBERED].tolist()
            )
        garbled = np.append(garbled, high)
        reach = np.minimum(
            np.append(offsets[1:], high), garbled[garbled.searchsorted(offsets, "right")]
        )
        if len(offsets) and not self.kinds:
            self.kinds.append(_KIND)
        zeros = np.zeros(len(offsets), np.int64)
        frames = Frames(offsets, reach, zeros, time, zeros, zeros + 1, zeros, zeros, zeros)
        return frames[(offsets >= begin) & (offsets < end)]

    @staticmethod
    def _parse(
        text: np.ndarray, begins: np.ndarray, ends: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The time of lines given by their five words, and whether they are sound."""
        # Counting back from the word's end passes over what a cut line left before it.
        stamps = rows(text, ends[0] - len(_STAMP), len(_STAMP)) - _STAMP
        good = (stamps <= 9 * _DIGITS).all(axis=1)
        good &= (text[begins[1]] == ord("6")) & (ends[1] - begins[1] == 1)
        year, day, hour, minute, second, micro = np.einsum(
            "ij,jk->ki", stamps.astype(np.float32), _WEIGHTS
        ).astype(np.int64)
        named = [
            (rows(text, ends[i] - 4, 4).view("<u4")[:, 0] | 0x20202020 == _VLBI)
            & (ends[i] - begins[i] == 4)
            for i in (2, 3)
        ]
        block = _small_numbers(
            text, np.where(named[0], begins[3], begins[2]), np.where(named[0], ends[3], ends[2])
        )
        good &= (named[0] | named[1]) & (block >= 0) & (block < BURST_NBLOCK)
        good &= (year >= 1970) & (year < 3000) & (day >= 1) & (day <= 366)
        good &= (hour < 24) & (minute < 60) & (second <= 60) & (np.abs(micro - 512 * block) < 256)
        good &= _is_base64(rows(text, begins[4], BLOCK_NCHAR))
        years = (np.where(good, year, 1970) - 1970).astype("M8[Y]")
        days = years.astype("M8[D]").astype(np.int64) + day - 1
        return join_counted(times.midnight(days) + 3600 * hour + 60 * minute + second, block), good


class SRTLocator(FrameLocator):
    """Hands the decoder bytes rather than base64."""

    _text = Scratch()

    def recorded(self, start: int, stop: int) -> bool:
        """Return whether any block lies in a range of samples."""
        return any(span.offsets.max() >= 0 for span in super().spans(start, stop, np.zeros(1, int)))

    def spans(self, start: int, stop: int, lanes: np.ndarray) -> Iterator[Span]:
        for span in super().spans(start, stop, lanes):
            there = span.offsets >= 0
            is_damaged = span.repairs or not there.all()
            if is_damaged and (garbled := self._garbled_near(span, start)):
                span = span._replace(repairs={Repair.JUNK: 1, **span.repairs}, detail=garbled)
            start += span.nsample
            if not there.any():
                yield span
                continue
            buffer, offsets = self.scanner.source.fetch(
                span.offsets[there], BLOCK_NCHAR, self._text
            )
            text = rows(buffer, offsets, BLOCK_NCHAR + 1)
            text[:, -1] = ord("A")  # in place of padding, so that all lines decode in one call
            offsets = span.offsets.copy()
            offsets[there] = np.arange(len(text)) * (BLOCK_NBYTES + 1)
            yield span._replace(offsets=offsets, buffer=from_base64(text))

    def _garbled_near(self, span: Span, start: int) -> str | None:
        garbled = getattr(self.scanner, "garbled", ())
        if not garbled or span.offsets.max() < -1:
            return None
        known = span.offsets[span.offsets >= 0].tolist() or [self.place(start) or 0]
        near = [at for at in list(garbled) if min(known) - 1500 < at < max(known) + 1500]
        if not near:
            return None
        return f"skipped a cut or garbled line at {line_number(self.scanner.source, min(near))}"
