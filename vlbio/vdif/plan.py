"""Choosing threads, channels and a frame size so that a conversion to VDIF loses nothing."""

import math

from ..core import Plan
from .fields import MARK5B_EDV
from .header import VDIFHeader
from .writer import frame_sizes

_EDV_WITH_OWN_SIZE = (2, 3, MARK5B_EDV)


def plan_conversion(plan: Plan) -> None:
    """Fit the input to VDIF's threads, and to frames that are counted from the second."""
    reader, options = plan.reader, plan.options
    if plan.input_layout.coding.levels.floating:
        raise ValueError(
            f"VDIF holds integers, and these {reader.format} data are floating-point numbers"
        )
    # Looking for gaps takes a pass over the headers, and none can lie inside a frame.
    between_gaps, ragged = (
        (reader.samples_per_frame, True) if _keeps_frames(plan) else plan.gap_edges()
    )
    if plan.merge_threads:
        _merge_threads(plan, ragged)
    _choose_lanes(plan)
    edv_gives_size = not plan.same_format and options.get("edv") in _EDV_WITH_OWN_SIZE
    if edv_gives_size or plan.has_frame_size:
        plan.frame_nsample = plan.first_header().samples_per_frame
    else:
        _choose_frame_size(plan, between_gaps)


def _keeps_frames(plan: Plan) -> bool:
    """Whether the output is to have the input's frames, whole."""
    edges = (edge + plan.phase for edge in (0, plan.start, plan.stop))
    is_aligned = math.gcd(*edges) % plan.reader.samples_per_frame == 0
    is_reshaped = plan.merge_threads or {"bps", "nchan"} & set(plan.output)
    return plan.same_format and is_aligned and not is_reshaped


def _merge_threads(plan: Plan, ragged: bool) -> None:
    """Make all values the channels of one thread; they and their bits must be powers of two."""
    reader, options = plan.reader, plan.options
    nchan = 1 << (plan.nvalue - 1).bit_length()
    padded = nchan > plan.nvalue
    if padded:
        plan.notes.append(f"{plan.nvalue} channels were padded to {nchan} with invalid ones")
    if (ragged or padded) and options.setdefault("edv", 4) == 4:
        plan.notes.append("EDV 4 marks the invalid channels")
    elif plan.same_format and reader.header0.edv not in (False, 0, 1):
        options.setdefault("edv", 1 if "sampling_rate" in reader.header0 else 0)
    plan.nvalue = nchan
    options.setdefault("nchan", nchan)
    if reader.bps.bit_count() > 1:
        options.setdefault("bps", 1 << reader.bps.bit_length())


def _choose_lanes(plan: Plan) -> None:
    """Keep the input's channels together if VDIF can; all else becomes threads."""
    coords = plan.reader.coords
    own = len(coords["chan"]) if list(coords)[-1] == "chan" else 1
    nchan = plan.options.setdefault("nchan", own if own.bit_count() == 1 else 1)
    if not isinstance(nchan, int) or nchan < 1 or plan.nvalue % nchan:
        raise ValueError(f"nchan={nchan!r} does not divide the {plan.nvalue} values of a sample")
    if "thread" not in plan.options:
        plan.options.setdefault("nthread", plan.nvalue // nchan)


def _choose_frame_size(plan: Plan, between_gaps: int) -> None:
    reader, options = plan.reader, plan.options
    header = VDIFHeader.fromvalues(
        bps=options.get("bps", reader.bps), nchan=options["nchan"], complex_data=reader.complex_data
    )
    sizes = frame_sizes(header, int(plan.rate))
    if not sizes:
        raise ValueError(f"no VDIF frame of these samples fills a second at {reader.sample_rate}")
    keeps_size = plan.same_format and reader.samples_per_frame in sizes and not plan.merge_threads
    usual = reader.samples_per_frame if keeps_size else None
    plan.choose_packet_size(sizes, 8 / header._samples_per_8_bytes, between_gaps, usual)
