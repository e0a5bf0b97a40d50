"""Choosing the depth and the encoding of a conversion to DADA."""

from .._families import bands, programs
from ..core import Plan


def plan_conversion(plan: Plan) -> None:
    """Prefer bytes, and give any other depth an encoding, which the header then records."""
    bands.prefer_bytes(plan)
    bps = plan.options.get("bps", plan.reader.bps)
    is_as_before = plan.same_format and bps == plan.reader.bps
    is_settled = bool({"encoding", "levels", "INSTRUMENT", "instrument"} & set(plan.output))
    has_program = str(plan.output.get("read_by")).lower() in ("dspsr", "baseband")
    if bps != 8 and not (is_as_before or is_settled or has_program):
        plan.options["encoding"] = "float" if bps == 32 else "twos_complement"
    programs.plan_depth(plan)
    plan.decoding_options.remove("encoding")  # the header records it
