"""What VDIF headers leave open, and which signs make that worth a warning."""

from collections.abc import Iterator

import numpy as np

from ..codecs import Levels
from ..core import Coding, Payload, Segment
from .header import VDIFHeader, elapsed

EXCHANGED_LEVELS = (
    "VLBA and GBT data from before 2013-11-20 have their two low levels exchanged, so the "
    "Mark 5B order is used; encoding='offset_binary' overrides that"
)
_SAMPLED_NVALUE = 4096
_OUTER_SHARE = 0.6  # of the values in the outer half of the range; noise, even clipped, has 0.5
_SIGMAS = 6


def time_doubts(header: VDIFHeader) -> Iterator[str]:
    """Say if leap seconds since the epoch make the time depend on the writer."""
    with_them, without = (
        elapsed(header["ref_epoch"], header["seconds"], on) for on in (True, False)
    )
    if count := int(without - with_them):
        yield (
            "the header's seconds are taken to count the leap seconds since its epoch, as "
            f"VDIF prescribes; if the writer left them out, the true times are {count} s later; "
            "leap_seconds=True or leap_seconds=False settles it"
        )


def coding_doubts(header: VDIFHeader, coding: Coding, segment: Segment) -> Iterator[str]:
    """Say if the default encoding is an assumption, or the samples speak against it."""
    if header._has_exchanged_levels:
        yield EXCHANGED_LEVELS
    elif header._keeps_mark5b_coding:
        yield (
            "EDV 0xab of VDIF version 1 is read in the Mark 5B coding, as baseband writes it; DiFX "
            "reads it as offset binary; encoding='mark5b' or encoding='offset_binary' settles it"
        )
    elif is_hollow(header, coding, segment):
        yield (
            "the samples are mostly near both ends of their range, as two's complement is if "
            "read as offset binary (the MWA writes it); encoding='twos_complement' or "
            "encoding='offset_binary' settles it"
        )


def is_hollow(header: VDIFHeader, coding: Coding, segment: Segment) -> bool:
    """Return whether the first samples avoid the middle of their range, as if wrongly decoded."""
    if not 4 <= coding.levels.bits <= 16 or header["invalid_data"]:
        return False
    nsample = min(coding.nsample, -(-_SAMPLED_NVALUE // coding.packing.nvalue))
    nbytes = -(-nsample // coding.packing.block_nsample) * coding.packing.block_nbytes
    raw = segment.scanner.source.read(segment.head + header.nbytes, nbytes)
    values = Payload(raw, coding)[:nsample]
    return _is_mostly_outer(values.view(np.float32), coding.levels)


def _is_mostly_outer(values: np.ndarray, levels: Levels) -> bool:
    # Offset binary has its ends at the first and last codes, and two's complement in the middle.
    half = 1 << (levels.bits - 1)
    ends = levels.decode(np.array([0, half - 1, half, 2 * half - 1], np.uint32))
    lowest = ends.min()
    highest = ends.max()
    unclipped = values[(values > lowest) & (values < highest)]
    low, high = (unclipped < lowest / 2).sum(), (unclipped > highest / 2).sum()
    count = len(unclipped)
    least = max(_OUTER_SHARE * count, (count + _SIGMAS * np.sqrt(count)) / 2)
    return bool(low + high > least and min(low, high) > (low + high) / 4)
