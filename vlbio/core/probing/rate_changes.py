"""Finding a scan at another frame rate in a file that is only probed.

Many headers do not state their rate.  Ten seconds at half the rate, amid an hour, then look from
afar like five seconds of lost frames.  So wherever a range lacks many frames, the survey halves it.

If frames were lost at one place, one side of the new probe adds up, which confirms the rate there.
If neither side does, the probe may lie in a scan at another rate, and we measure the rate at that
probe.  The same two steps then close in on where the scan begins and ends.
"""

import itertools

import numpy as np

from .. import limits
from ..judging.segments import rate_is_open
from ..model.segment import Segment
from .byte_counts import ByteCounts
from .probes import Probes, Range
from .seconds import probe_ticks_before

_MAX_HALVINGS = 1024  # enough to close in on about a hundred gaps in a terabyte
_MAX_MEASUREMENTS = 128
_MEASURED_NSTEP = 12  # time steps from which a parser can tell a new rate from lost frames


class RateWatch:
    """Chooses the probes that look for changes of rate, within an effort of its own."""

    def __init__(self, probes: Probes) -> None:
        self._probes = probes
        self._nhalving = 0
        self._nmeasurement = 0
        self._considered = np.zeros(0, np.int64)
        """An offset within each probe that `measure` is done with; probes can grow and merge."""

    def lacking(self, segments: list[Segment], counts: ByteCounts) -> np.ndarray:
        """Return the bytes lacking in each unseen range, where that could hide a slower scan."""
        return np.maximum(-_differences(segments, counts), 0)

    def afford(self, ranges: list[Range]) -> list[Range]:
        """Return as many of some ranges as can still be halved."""
        ranges = ranges[: _MAX_HALVINGS - self._nhalving]
        self._nhalving += len(ranges)
        return ranges

    def has_given_up(self, segments: list[Segment]) -> bool:
        """Return whether the effort ran out, in a file whose headers do not state their rate."""
        is_spent = self._nhalving >= _MAX_HALVINGS or self._nmeasurement >= _MAX_MEASUREMENTS
        return is_spent and any(self._lacks_rate(segment) for segment in segments)

    def measure(self, segments: list[Segment], counts: ByteCounts) -> bool:
        """Measure the rate at new probes of which neither side adds up; return whether any was."""
        probes = self._probes
        begins, ends = probes.seen
        is_off = _differences(segments, counts) != 0
        is_wanted = np.append(False, is_off) & np.append(is_off, False)
        is_wanted[begins.searchsorted(self._considered, "right") - 1] = False

        nprobe = probes.count
        for begin, end in zip(begins[is_wanted].tolist(), ends[is_wanted].tolist(), strict=True):
            for segment in segments:
                is_there = segment.begin < end and segment.end > begin
                if is_there and self._lacks_rate(segment):
                    self._measure_at(segment, begin, end)
        self._considered = probes.seen[0]
        return probes.count > nprobe

    def _lacks_rate(self, segment: Segment) -> bool:
        """Whether only the times of successive frames show a segment's rate."""
        parser = self._probes.scanner.parser
        if parser.counted:
            return rate_is_open(parser, segment._runs)
        frames = self._probes.frames
        return not frames.step[frames.kind == segment._kind_number].any()

    def _measure_at(self, segment: Segment, begin: int, end: int) -> None:
        probes = self._probes
        if self._nmeasurement >= _MAX_MEASUREMENTS or probes.spent >= 1:
            return
        self._nmeasurement += 1
        if probes.scanner.parser.counted:
            probe_ticks_before(probes, segment, begin, end, limits.CLOSE_NBYTES // 2)
        else:
            step_nbytes = len(segment.lanes) * segment.kind.stride
            probes.add(begin, begin + _MEASURED_NSTEP * step_nbytes)


def _differences(segments: list[Segment], counts: ByteCounts) -> np.ndarray:
    """The bytes too many in each unseen range, or minus those too few, where that is notable."""
    unusual = counts.unusual_for_its_time
    if _has_several_rates(segments):
        return unusual  # then we need the very frame at which each ends
    if not counts.is_frame_by_frame:
        unusual = unusual.clip(max=0)  # bytes too many are the blocks of lanes not yet seen
    is_notable = np.abs(unusual) >= limits.LEAST_GAP_SECONDS * counts.second_nbytes
    return np.where(is_notable, unusual, 0)


def _has_several_rates(segments: list[Segment]) -> bool:
    for segment, following in itertools.pairwise(segments):
        clock = segment._rough_clock
        other = following._rough_clock
        rates_differ = (clock.step, clock.per_second) != (other.step, other.per_second)
        if rates_differ and segment._shares_headers_with(following):
            return True
    return False
