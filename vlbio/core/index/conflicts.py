"""Frames that claim one time and lane, but have different samples.

A packet that came twice is harmless.  But if the samples differ, only one of the frames can be
read, and the user must know why.  Opening looks for one such *conflict*, and then asks how common
they are:

- In a few places: a header is wrong, or the clock stepped back.  That is a warning.
- Only between files of a set: those are several recordings, and become segments of their own.
- All through one file: two streams use the same thread IDs.  That is an error.
"""

import itertools
import os
import re
from collections.abc import Callable
from typing import NamedTuple

from .. import limits
from ..errors import Note
from ..model.tables import Frames
from ..probing.findings import Survey
from ..storage.series import join_files
from ..storage.source import Source
from .base import two_streams_note
from .locate import FrameLocator

_SEARCHED_PLACES = 8  # in the file, for other frames with the times at steps back; each costs pages
_COMMON_FRACTION = 1 / 4  # of all frames; two streams make half of them repeats, less any losses


class Conflict(NamedTuple):
    """The offsets of two such frames."""

    earlier: int
    later: int


def find_conflict(
    survey: Survey, locator_of: Callable[[int], FrameLocator | None]
) -> Conflict | None:
    """Return an example, if the repeats or the steps back in time that opening saw lead to one."""
    scanner = survey.scanner
    for later, earlier, kind in survey.overlaps.repeats.tolist():
        if scanner._payloads_differ(earlier, later, scanner.kinds[kind]):
            return Conflict(earlier, later)

    # A probe after a step back has times that the file has had, but perhaps not in any probe.
    frames = survey.overlaps.far_steps
    if survey.is_whole or not len(frames):
        return None
    for number, segment in enumerate(survey.segments):
        _, _, is_own = segment._claim(frames, segment._rough_clock)
        if not is_own.any():
            continue
        locator = locator_of(number)
        if locator is not None and (conflict := _conflict_with(frames, locator)):
            return conflict
    return None


def _conflict_with(frames: Frames, locator: FrameLocator) -> Conflict | None:
    """Search a segment for other frames with the times and lanes of the first few of some."""
    segment = locator.segment
    slots, lanes, is_own = segment._claim(frames, locator._clock)
    wanted = list(zip(slots[is_own].tolist(), lanes[is_own].tolist(), strict=True))
    naffordable = max(int(_SEARCHED_PLACES / locator._ranges.nplace), 1)
    for slot, lane in wanted[:naffordable]:
        offsets = locator._claimants(slot, lane)
        if len(offsets) < 2:
            continue
        conflict = Conflict(min(offsets), max(offsets))
        if locator.scanner._payloads_differ(conflict.earlier, conflict.later, segment.kind):
            return conflict
    return None


def conflict_note(survey: Survey, conflict: Conflict) -> Note:
    """Say what it means: a clock that stepped back, or two streams that cannot be told apart."""
    source = survey.scanner.source
    earlier = source._describe(conflict.earlier)
    later = source._describe(conflict.later)
    text = f"the frames at {earlier} and {later} claim the same time, but have other samples"

    # One step back by half the recording makes many repeats too, but two streams step back often.
    overlaps = survey.overlaps
    nlane = max(len(segment.lanes) for segment in survey.segments)
    has_many_repeats = overlaps.nrepeat > _COMMON_FRACTION * overlaps.nframe
    has_many_steps = overlaps.nstep_back > limits.TWO_STREAMS_NSTEP * nlane
    # If the streams alternate in long blocks, probes show only that there are far too many bytes.
    has_many_bytes = survey.unexplained > _COMMON_FRACTION * source.size
    if (has_many_repeats and has_many_steps) or has_many_bytes:
        return two_streams_note(f"{text}, and so it goes on")
    cause = "a header is wrong, or the clock steps back"
    return Note(f"{text}: {cause}; of such frames at most one is read", damage=True)


def separate_streams(survey: Survey, conflict: Conflict) -> list[Source]:
    """Return the files of a set as several recordings, if the conflict is between two."""
    source = survey.scanner.source
    earlier = source._part_at(conflict.earlier)
    later = source._part_at(conflict.later)
    if earlier is later:
        return []

    # Names such as left.000, left.001, right.000, right.001 say which files go together.
    by_stem: dict[str, list[Source]] = {}
    for part in source.parts:
        by_stem.setdefault(_stem(part), []).append(part)
    if _stem(earlier) != _stem(later) and len(by_stem) < len(source.parts):
        return [join_files(files, part_of=source) for files in by_stem.values()]
    if source._is_scattered:  # the disks of a Mark 6 set are no series in time
        return []

    cuts = _files_that_step_back(survey)
    if not cuts:
        return []
    # After one step back the series goes on.  If files alternate, none says whose it is.
    if len(cuts) > 1:
        cuts = list(range(1, len(source.parts)))
    edges = [0, *cuts, len(source.parts)]
    sets = [source.parts[first:stop] for first, stop in itertools.pairwise(edges)]
    return [join_files(files, part_of=source) for files in sets]


def _stem(part: Source) -> str:
    """A file's name, without a sequence number at its end."""
    return re.sub(r"[._][0-9]+$", "", os.path.basename(part.name))


def _files_that_step_back(survey: Survey) -> list[int]:
    """The numbers of the files with which a lane begins anew."""
    source = survey.scanner.source
    number_of = {id(part): number for number, part in enumerate(source.parts)}
    found = set()
    for offset_before, offset_after in survey.overlaps.steps.tolist():
        file = source._part_at(offset_after)
        if file is not source._part_at(offset_before):
            found.add(number_of[id(file)])
    return sorted(found)
