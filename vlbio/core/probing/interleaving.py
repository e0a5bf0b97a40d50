"""How the lanes of a segment share the file.

Most recorders interleave their lanes frame by frame: A B C A B C.  Those with a buffer for each
lane write *blocks* of thousands of frames: A A A B B B C C C.  A probe then sees only one lane, and
the frames of one time lie at three places.  Opening and searching both need to know which it is.
"""

from typing import NamedTuple, Self

import numpy as np

from .. import limits
from ..model.tables import Grouping, behind, changes
from .seen_frames import SeenFrames

_LEAST_NGROUP = 2  # with fewer, a probe sees most lanes, and they count as interleaved


class Interleaving(NamedTuple):
    """What the probes show of the order of a segment's frames."""

    nlane: int
    stride: int
    """Bytes from one frame to the next."""
    nlane_in_probe: int
    """How many lanes one probe usually sees."""
    block_nbytes: int
    """For how many bytes the same lanes usually go on, before others follow."""
    in_time_order: bool
    """Whether no frame lies more than a page behind a later one of any lane."""

    @classmethod
    def of(
        cls,
        frames: SeenFrames,
        nlane: int,
        stride: int,
        seen: tuple[np.ndarray, np.ndarray],
        width: int,
    ) -> Self:
        """Measure it, from frames in the byte ranges ``seen``; a probe has ``width`` bytes."""
        nlane_in_probe = _nlane_in_probe(frames, seen[0], width)
        block_nbytes = _block_nbytes(frames, stride, nlane_in_probe)
        slots_in_file_order = frames.slot[np.argsort(frames.offset)]
        page_nslot = max(limits.PAGE_NBYTES // (nlane * stride), 1)
        in_time_order = int(behind(slots_in_file_order).max()) <= page_nslot
        return cls(nlane, stride, nlane_in_probe, block_nbytes, in_time_order)

    @property
    def step_nbytes(self) -> int:
        """The bytes in one time step of all lanes."""
        return self.nlane * self.stride

    @property
    def ngroup(self) -> float:
        """How many probes it takes to see every lane."""
        return self.nlane / self.nlane_in_probe

    @property
    def nplace(self) -> float:
        """At how many places in the file the frames of one slot lie."""
        if self.in_time_order:
            return 1
        return self.ngroup

    @property
    def is_frame_by_frame(self) -> bool:
        """Whether the lanes alternate frame by frame, in time order; true for a single lane."""
        return self.in_time_order and (self.nlane_in_probe > 1 or self.nlane == 1)

    @property
    def is_in_blocks(self) -> bool:
        """Whether lanes come in blocks that are longer than a probe."""
        if self.ngroup < _LEAST_NGROUP:
            return False
        return self.block_nbytes > limits.PROBE_NFRAME * self.step_nbytes / self.ngroup

    def most_slots_in(self, nbytes: np.ndarray) -> np.ndarray:
        """Return by how many slots a lane can advance within so many bytes, unless time jumps."""
        # A group of lanes gets its share of the bytes, and at most a block more at either end.
        group_nbytes = np.minimum(nbytes, nbytes / self.ngroup + 2 * self.block_nbytes)
        lane_nbytes = group_nbytes / self.nlane_in_probe
        nslot = limits.PACE_RATIO * lane_nbytes / self.stride
        return np.asarray(nslot).astype(np.int64) + 1


def _nlane_in_probe(frames: SeenFrames, probe_begins: np.ndarray, width: int) -> int:
    """The median number of lanes in the first ``width`` bytes of each range that was seen."""
    probe = probe_begins.searchsorted(frames.offset, "right") - 1
    is_within_width = frames.offset < probe_begins[probe] + width
    probe = probe[is_within_width]
    if not len(probe):
        return 1
    _, order, starts_lane = Grouping.by(probe, frames.lane[is_within_width])
    nlane = np.bincount(probe[order[starts_lane]])
    return int(np.median(nlane[nlane > 0]))


def _block_nbytes(frames: SeenFrames, stride: int, nlane_in_probe: int) -> int:
    """The longest block that was seen of a typical lane.

    Two frames of a lane are in one block if the slots between them take up the bytes between them.
    """
    nbytes = np.diff(frames.offset)
    nslot = np.diff(frames.slot)
    fills_the_bytes = nslot * float(stride * nlane_in_probe) >= limits.DENSE_FRACTION * nbytes
    has_no_jump = nslot <= limits.PACE_RATIO * nbytes / stride
    same_block = (np.diff(frames.lane) == 0) & fills_the_bytes & has_no_jump

    block_firsts = np.flatnonzero(np.append(True, ~same_block))
    block_ends = np.maximum.reduceat(frames.offset, block_firsts)
    lengths = block_ends - frames.offset[block_firsts]

    lane_firsts = np.flatnonzero(changes([frames.lane[block_firsts]], len(block_firsts)))
    longest = np.sort(np.maximum.reduceat(lengths, lane_firsts))
    return int(longest[(len(longest) - 1) // 2])
