"""Choosing the depth and the blocks of a conversion to GUPPI."""

import math

from .._families import bands, programs
from ..core import Plan

_MOST_BLOCK_NVALUE = 1 << 21  # a block is held in memory while it fills
_LEAST_BLOCK_NSAMPLE = 64  # smaller blocks would be mostly header
_PADDED_BLOCK_NSAMPLE = 1024  # where no size fits; it bounds the filler
_MANY_BLOCKS = 16  # fewer make a small file, whatever their headers take


def plan_conversion(plan: Plan) -> None:
    """Choose blocks that end with the cut and at its gaps, as GUPPI cannot flag a part of one."""
    program = str(plan.output.get("read_by")).lower()
    bands.prefer_bytes(plan)
    programs.plan_depth(plan)
    bps = plan.options.get("bps", plan.reader.bps)
    is_new_depth = "bps" in plan.output and not (plan.same_format and bps == plan.reader.bps)
    if bps < 8 and is_new_depth and program != "dspsr":
        plan.options.setdefault("encoding", "rawspec")
    plan.decoding_options.remove("encoding")  # a card records it
    if plan.has_frame_size:
        return

    header = plan.first_header()
    size = _block_nsample(plan, header._least_nsample, nblock=2 if program == "dspsr" else 1)
    plan.options["samples_per_frame"] = size
    share = header.nbytes / (header.nbytes + size * header._sample_nbytes)
    is_own_size = plan.same_format and size == plan.reader.samples_per_frame
    if share > 1 / 2 and plan.stop - plan.start >= _MANY_BLOCKS * size and not is_own_size:
        plan.notes.append(
            f"only blocks of {size} samples fit the cut and its gaps, so {float(share):.0%} of the "
            "file is headers; output={'samples_per_frame': ...} chooses others"
        )


def _block_nsample(plan: Plan, unit: int, nblock: int) -> int:
    """The largest multiple of ``unit`` that fits, and that makes ``nblock`` blocks or more."""
    nsample = plan.stop - plan.start
    whole = math.gcd(nsample, plan.gap_edges()[0])
    most = min(_MOST_BLOCK_NVALUE // plan.nvalue, -(-nsample // nblock))
    most = max(most // unit, 1) * unit
    size = next((n for n in range(min(most, whole) // unit * unit, 0, -unit) if whole % n == 0), 0)
    if size < min(_LEAST_BLOCK_NSAMPLE, nsample // nblock) or not size:
        return min(most, _PADDED_BLOCK_NSAMPLE)
    own = plan.reader.samples_per_frame
    if plan.same_format and whole % own == 0 and own % unit == 0 and own <= most:
        return int(own)
    return size
