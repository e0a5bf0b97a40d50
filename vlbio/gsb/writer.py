"""Writing GSB streams."""

from typing import Any

from .._families.listed import ListedWriter
from ..core import Plan, Wishes
from .frame import GSBFrame
from .header import SHAPE, GSBHeader


class GSBStreamWriter(ListedWriter):
    """Writes samples by (time, pol, chan) as GSB; a frame that is invalid is left out.

    Parameters
    ----------
    name : path or file object
        The timestamp file.
    raw : path, or tuples of paths, optional
        As for reading.  By default beside it: ``stem.dat``, or ``stem.Pol-L1.dat`` and so on.
    time : `~astropy.time.Time`
    header_mode : {"rawdump", "phased"}, optional
        By default the first for real samples in one file.
    payload_nbytes, samples_per_frame, nchan, bps, complex_data, utc_offset : optional
        As for reading.
    sample_rate : `~astropy.units.Quantity`, optional
        By default such that a frame lasts 0.25165824 s.
    **options
        As for `~vlbio.core.StreamWriter`.
    """

    frame_class = GSBFrame
    _pol_names = "LR"

    def _template(self, wishes: Wishes) -> GSBHeader:
        like, options = wishes.like, wishes.options
        if like is not None and not wishes.header_is_given:
            wishes.suggest({"bps": 4 if like.bps <= 4 else 8})
            if wishes.same_format and like.coords["pol"].max() < 2:
                self._pol_names = "".join("LR"[pol] for pol in like.coords["pol"])
        is_single = options.get("npol", 1) * options.get("nfile", 1) == 1
        usual = "rawdump" if is_single and not options.get("complex_data") else "phased"
        return GSBHeader.fromvalues(mode=wishes.pop("header_mode", usual))

    def _usual_names(self, name: str) -> Any:
        stem, npol, nfile = name.removesuffix(".timestamp"), self.header0.npol, self.header0.nfile
        if npol * nfile == 1:
            return f"{stem}.dat"
        pols = self._pol_names[:npol] if npol <= len(self._pol_names) else range(npol)
        return [[f"{stem}.Pol-{pol}{i + 1}.dat" for i in range(nfile)] for pol in pols]

    def _line_at(self, number: int) -> Any:
        header = super()._line_at(number)
        if header.mode == "phased":
            number += header["seq_nr"]
            header.update(seq_nr=number, mem_block=number % 8)
        return header


def plan_conversion(plan: Plan) -> None:
    """Say what readers must be told of the result."""
    if "raw" in plan.output:
        raise ValueError("a conversion puts the data files beside the timestamps; leave raw out")
    header = plan.first_header()
    values = {key: getattr(header, key) for key in (*SHAPE[2:], "payload_nbytes", "utc_offset")}

    def unlike(other: GSBHeader) -> list[str]:
        return [f"{key}={value}" for key, value in values.items() if value != getattr(other, key)]

    needed = unlike(GSBHeader.fromvalues(mode=header.mode))
    if header.samples_per_frame / plan.rate != header._duration:
        needed.append(f"sample_rate={plan.reader.sample_rate}")
    if needed and (not plan.same_format or unlike(plan.reader.header0)):
        plan.notes.append(f"its timestamps do not say so, so read it with {', '.join(needed)}")
