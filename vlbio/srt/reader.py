"""SRT files as streams."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from astropy import units as u
from astropy.time import Time

from ..core import (
    FramedParser,
    Kind,
    Layout,
    Note,
    Segment,
    Source,
    StreamReader,
    header_text,
    split_counted,
    times,
)
from .doubts import LOWEST_FIRST, is_lowest_first
from .frame import SRTFrame
from .header import BLOCK_NBYTES, BLOCK_NSAMPLE, BURST_NBLOCK, HEAD, MAX_LINE, RATE, SRTHeader
from .scan import SRTLocator, SRTScanner, line_number

_SEARCH_NBYTES = 1 << 20
_PLACE_KEYS = {
    "station": ("station",),
    "latitude": ("lat", "latitude"),
    "longitude": ("lon", "long", "longitude"),
    "height": ("hgt", "ht", "height", "alt", "altitude", "elev"),
}


def comments_in(source: Source, stop: int) -> list[str]:
    """Return the ``#`` lines that begin before a byte."""
    found = []
    for begin in range(0, stop, _SEARCH_NBYTES):
        lead = min(begin, 256)
        text = source.read(begin - lead, lead + min(_SEARCH_NBYTES, stop - begin) + MAX_LINE)
        at = lead - 1
        while (at := text.find(b"#", at + 1, lead + min(_SEARCH_NBYTES, stop - begin))) >= 0:
            before = text[max(at - 256, 0) : at].rstrip(b" \t").removesuffix(b"\xef\xbb\xbf")
            line = re.split(rb"[\r\n]", text[at : at + MAX_LINE], maxsplit=1)[0]
            if not before or before[-1] in b"\r\n":
                found.append(header_text.decode(line).strip())
            at += len(line) - 1
    return found


def pairs_in(comments: list[str]) -> dict[str, str]:
    """Return the keywords of ``#`` lines with their values; the first mention counts."""
    pairs: dict[str, str] = {}
    known = {key for keys in _PLACE_KEYS.values() for key in keys}
    for comment in comments:
        words = re.sub(r"^#+\s*(\d{4}:\d{3}:\d\d:\d\d:\d\d\S*)?", "", comment).split()
        while len(words) > 1:
            # A station's name may have several words, if a known keyword shows where it ends.
            ends = [i for i, word in enumerate(words) if i > 1 and word.lower() in known]
            stop = ends[0] if ends and words[0].lower() == "station" and ends[0] % 2 else 2
            pairs.setdefault(words[0], " ".join(words[1:stop]))
            del words[:stop]
    return pairs


@dataclass(kw_only=True, eq=False)
class SRTParser(FramedParser):
    """The meaning of SRT lines."""

    name = "srt"
    axes = ("chan",)
    frame_class = SRTFrame
    counted = True
    frames_per_second = BURST_NBLOCK
    scanner_class = SRTScanner
    locator_class = SRTLocator

    bit_order: str | None = None
    blank_bytes: int = 0

    def _line_start(self, source: Source, offset: int) -> int:
        """Where the time is on the line whose samples begin at an offset."""
        begin = max(offset - MAX_LINE, 0)
        return begin + max(
            (match.start() for match in HEAD.finditer(source.read(begin, offset - begin))),
            default=0,
        )

    def read_header(self, source: Source, offset: int, kind: Kind | None) -> Any:
        start = self._line_start(source, offset)
        return SRTHeader(source.read(start, offset - start))

    def frame_finder(self, source: Source) -> Callable[[int], tuple[int, bool, dict[str, Any]]]:
        find_samples = super().frame_finder(source)

        def find(position: int) -> tuple[int, bool, dict[str, Any]]:
            samples = find_samples(position + 1)[0]
            if samples >= source.size:
                return source.size, False, {}
            start = self._line_start(source, samples)
            if start - position < 7 * MAX_LINE and not re.sub(
                rb"#[^\r\n]*|\s|\xef\xbb\xbf", b"", source.read(position, start - position)
            ):
                return position, False, {}
            return start, True, {}

        return find

    def describe(self, segment: Segment) -> Layout:
        if not 0 <= self.blank_bytes <= BLOCK_NBYTES:
            raise ValueError(
                f"blank_bytes must be from 0 to {BLOCK_NBYTES}; got {self.blank_bytes}"
            )
        header, scanner = segment.header(), segment.scanner
        layout = Layout(
            header, self.coding(header), self.fixed_rate(Fraction(RATE)), {"chan": np.zeros(1, int)}
        )
        layout.burst = BURST_NBLOCK, RATE
        layout.blank = (BLOCK_NSAMPLE, 8 * self.blank_bytes) if self.blank_bytes else None
        layout.meta = pairs_in(comments_in(scanner.source, min(segment.begin, _SEARCH_NBYTES)))
        if self.bit_order is None and is_lowest_first(segment):
            layout.notes.append(Note(LOWEST_FIRST))
        # No read will come upon these, as the stream stops short of them.
        for at in sorted(
            at for at in getattr(scanner, "garbled", ()) if not segment.begin <= at < segment.end
        )[:2]:
            rest = scanner.source.read(at, MAX_LINE)
            is_an_end = at == 0 or not re.search(rb"[\r\n]", rest)
            text = f"skipped a cut or garbled line at {line_number(scanner.source, at)}"
            layout.notes.append(Note(text, damage=not is_an_end))
        return layout


class SRTStreamReader(StreamReader):
    """An SRT file as 8 MHz one-bit samples; the dead time of each second is masked.

    Parameters
    ----------
    name : path, file object, list, glob or URL
    chan : int, optional
        There is only channel 0.
    bit_order : {"msb", "lsb"}
        Which bit of a byte comes first in time; by default the highest, with a warning if the
        samples speak against that.
    blank_bytes : int
        Mask this many bytes at the start of each block, which may hold a counter.
    **options
        As for `~vlbio.core.StreamReader`; ``levels=[1, -1]`` inverts the polarity.
    """

    parser_class = SRTParser

    @cached_property
    def comments(self) -> list[str]:
        """All ``#`` lines.  Finding them takes one pass over the file."""
        source = self._locator.scanner.source
        return comments_in(source, source.size)

    @property
    def metadata(self) -> dict[str, Any]:
        """The keywords and values of all `comments`, as text."""
        return pairs_in(self.comments)

    def _place(self, what: str) -> Any:
        def search(pairs: dict[str, str]) -> str | None:
            return next(
                (value for key, value in pairs.items() if key.lower() in _PLACE_KEYS[what]), None
            )

        return search(self._layout.meta) or search(self.metadata)

    def _number(self, what: str) -> float | None:
        try:
            return header_text.parse_float(self._place(what) or "")
        except ValueError:
            return None

    @property
    def station(self) -> str | None:
        """The name of the station."""
        return self._place("station")

    @property
    def latitude(self) -> u.Quantity | None:
        """The latitude, as the file gives it."""
        return None if (value := self._number("latitude")) is None else value * u.deg

    @property
    def longitude(self) -> u.Quantity | None:
        """The longitude as the file gives it; whether east or west is positive is not known."""
        return None if (value := self._number("longitude")) is None else value * u.deg

    @property
    def height(self) -> u.Quantity | None:
        """The height, assumed to be in metres."""
        return None if (value := self._number("height")) is None else value * u.m

    def bursts(self, *, masked: bool = False) -> Iterator[tuple[Time, np.ndarray]]:
        """Iterate over the recorded part of each second, leaving the position alone.

        Parameters
        ----------
        masked : bool
            As for `read`; a missing block within a burst is fill.

        Yields
        ------
        time : `~astropy.time.Time`
        data : array
        """
        locator = self._locator
        first_block = split_counted(locator.segment.first)[1]
        for second in range(-first_block * BLOCK_NSAMPLE, self.shape[0], RATE):
            start, stop = max(second, 0), min(second + BURST_NBLOCK * BLOCK_NSAMPLE, self.shape[0])
            if locator.recorded(start, stop):
                yield (
                    times.to_time(self._instant(start)),
                    self._read_at(start, stop - start, masked),
                )
