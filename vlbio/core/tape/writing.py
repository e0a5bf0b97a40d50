"""Choosing the tracks for a writer."""

from fractions import Fraction

from ..writing.wishes import Wishes
from .tracks import FRAME_NWORD, NTRACKS, TICKS


def choose_tracks(wishes: Wishes, rate: Fraction, usual_nchan: int) -> dict[str, int]:
    """Return ``ntrack``, ``fanout`` and ``bps``; a fan-out that is not given is one that fits."""
    template, bps, ntrack = wishes.header, wishes.take("bps", 2), wishes.pop("ntrack")
    fanout = wishes.pop("fanout") or wishes.pop("samples_per_frame", 0) // FRAME_NWORD
    usual = template.nchan if template else usual_nchan
    nchan = len(wishes.flat_channels(ntrack // (bps * (fanout or 4)) if ntrack else usual))
    fitting = [
        one
        for one in (template.fanout if template else 4, 4, 2, 1)
        if nchan * bps * one in ([ntrack] if ntrack else NTRACKS)
    ]
    in_step = [one for one in fitting if not one * FRAME_NWORD * TICKS % rate]
    fanout = fanout or [*in_step, *fitting, 1][0]
    if ntrack not in (None, nchan * fanout * bps):
        raise ValueError(
            f"ntrack={ntrack} contradicts nchan * fanout * bps = {nchan} * {fanout} * {bps}"
        )
    return {"ntrack": nchan * fanout * bps, "fanout": fanout, "bps": bps}
