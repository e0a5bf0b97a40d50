"""Frames that claim one time and lane, but have different samples."""

import os
import re
from collections.abc import Callable
from typing import NamedTuple

from .. import limits
from ..errors import Note
from ..model.layout import Stream
from ..probing.findings import Survey
from ..storage.series import join_files
from ..storage.source import Source
from .base import Audit, Index, Junk, two_streams_note
from .locate import FrameLocator

_SEARCHED_PLACES = 8  # in the file, for frames that rival those at steps back; each costs pages


class Rivalry(NamedTuple):
    """Where two such frames are, in file order."""

    earlier: int
    later: int


def find_rivalry(
    survey: Survey, locator_of: Callable[[int], FrameLocator | None]
) -> Rivalry | None:
    """Return an example, if the repeats or the steps back in time that opening saw lead to one."""
    scanner, overlaps = survey.scanner, survey.overlaps
    for later, earlier, kind in overlaps.repeats.tolist():
        if scanner._payloads_differ(earlier, later, scanner.kinds[kind]):
            return Rivalry(earlier, later)
    frames = overlaps.far_steps
    if survey.is_whole or not len(frames):
        return None  # no frame is unseen, or no clock steps back
    for number, segment in enumerate(survey.segments):
        if not segment._claim(frames, segment._rough_clock)[2].any():
            continue
        if (locator := locator_of(number)) is None:
            continue
        slot, lane, own = segment._claim(frames, locator._clock)
        cells = list(zip(slot[own].tolist(), lane[own].tolist(), strict=True))
        for cell in cells[: max(int(_SEARCHED_PLACES / locator._ranges.nplace), 1)]:
            offsets = sorted(locator._claimants(*cell))
            if offsets[1:] and scanner._payloads_differ(offsets[0], offsets[-1], segment.kind):
                return Rivalry(offsets[0], offsets[-1])
    return None


def rivalry_note(survey: Survey, rivalry: Rivalry) -> Note:
    """Say what it means: a clock that stepped back, or two streams that cannot be told apart."""
    source, overlaps = survey.scanner.source, survey.overlaps
    earlier, later = (source._describe(offset) for offset in rivalry)
    text = f"the frames at {earlier} and {later} claim the same time, but have other samples"
    nlane = max(len(segment.lanes) for segment in survey.segments)
    share = 1 / (limits.RIVAL_RATIO + 1)
    is_pervasive = (
        overlaps.nrepeat > share * overlaps.nframe
        and overlaps.nstep_back > limits.TWIN_STEPS * nlane
    )
    if is_pervasive or survey.unexplained > share * source.size:
        return two_streams_note(f"{text}, and so it goes on")
    cause = "a header is wrong, or the clock steps back"
    return Note(f"{text}: {cause}; of such frames at most one is read", damage=True)


def separate_streams(survey: Survey, rivalry: Rivalry) -> list[Source]:
    """Return the files of a set as several recordings, if the rivals are in different ones."""
    source = survey.scanner.source
    earlier, later = (source._part_at(offset) for offset in rivalry)
    if earlier is later:
        return []
    by_stem: dict[str, list[Source]] = {}
    for part in source.parts:
        by_stem.setdefault(_stem(part), []).append(part)
    if _stem(earlier) != _stem(later) and len(by_stem) < len(source.parts):
        sets = list(by_stem.values())
    elif source._is_scattered:
        return []
    elif cuts := _steps_between_files(survey):
        # After one step back the series goes on; of files that take turns, none says whose it is.
        cuts = cuts if len(cuts) == 1 else list(range(1, len(source.parts)))
        sets = [source.parts[a:b] for a, b in zip([0, *cuts], [*cuts, None], strict=True)]
    else:
        return []
    return [join_files(files, part_of=source) for files in sets]


def _stem(part: Source) -> str:
    return re.sub(r"[._][0-9]+$", "", os.path.basename(part.name))


def _steps_between_files(survey: Survey) -> list[int]:
    """The numbers of the files with which a lane begins anew."""
    source = survey.scanner.source
    number = {id(part): i for i, part in enumerate(source.parts)}
    steps = [
        [number[id(source._part_at(at))] for at in pair] for pair in survey.overlaps.steps.tolist()
    ]
    return sorted({after for before, after in steps if before != after})


class SeparateIndexes(Index):
    """The segments of several recordings that were given as one."""

    def __init__(self, indexes: list[Index], sources: list[Source]) -> None:
        self._segments = [
            (index, number, source)
            for index, source in zip(indexes, sources, strict=True)
            for number in range(len(index.extents))
        ]
        self.notes = list(dict.fromkeys(note for index in indexes for note in index.notes))
        self.extents = [extent for index in indexes for extent in index.extents]
        rows = [row for index in indexes for row in index.junk.rows][: limits.MAX_LISTED]
        self.junk = Junk(rows)
        for index in indexes:
            self.junk.nbytes += index.junk.nbytes
            self.junk.cut_nbytes += index.junk.cut_nbytes

    def stream(self, segment: int) -> Stream:
        index, number, _ = self._segments[segment]
        return index.stream(number)

    def audit(self, segment: int, stream: Stream) -> Audit:
        index, number, _ = self._segments[segment]
        return index.audit(number, stream)

    def differences(self, segment: int, other: int) -> str:
        (index, number, source), (other_index, other_number, _) = (
            self._segments[segment],
            self._segments[other],
        )
        if index is other_index:
            return index.differences(number, other_number)
        return f"other samples for the same times, in {source.name}"
