"""Writing GSB streams."""

import os
from fractions import Fraction
from typing import Any

import numpy as np

from ..core import FramedWriter, Layout, Plan, Wishes, bands
from .frame import GSBFrame, data_files
from .header import DURATION, SHAPE, GSBHeader


class GSBStreamWriter(FramedWriter):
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
    _shape_options = "raw= and nchan=, or like=,"

    def describe(self, wishes: Wishes) -> tuple[Layout, Fraction]:
        options, like, self._raw = wishes.options, wishes.like, wishes.pop("raw")
        start, rate = wishes.time(lambda header: header._instant), wishes.take("sample_rate")
        if self._raw is not None:
            options |= data_files(self._raw)[1]
        if like is not None and not wishes.header_is_given:
            options["npol"], options["nchan"], _ = bands.pol_and_chan(wishes)
            wishes.suggest({"complex_data": like.complex_data, "bps": 4 if like.bps <= 4 else 8})
        self._pol_names = "LR"
        if like is not None and wishes.same_format and not wishes.header_is_given:
            if (pols := like.coords["pol"]).max() < 2:
                self._pol_names = "".join("LR"[pol] for pol in pols)
            if not {"payload_nbytes", "nfile"} & set(options):
                # The rate is known only by the time that a frame lasts.
                options.setdefault("samples_per_frame", like.samples_per_frame)
        mode, given = wishes.pop("header_mode"), wishes.set_aside("levels", "encoding")
        if wishes.header is None:
            is_single = options.get("npol", 1) * options.get("nfile", 1) == 1
            usual = "rawdump" if is_single and not options.get("complex_data") else "phased"
            wishes.header = GSBHeader.fromvalues(mode=mode or usual)
        header = wishes.new_header(time=start)
        if header.mode == "rawdump" and header.npol * header.nfile > 1:
            raise ValueError("the rawdump mode has one data file")
        coding = header.coding(**wishes.coding_options(header, given))
        wishes.suggest({"sample_rate": rate})
        coords = {"pol": np.arange(header.npol), "chan": np.arange(header.nchan)}
        return Layout(
            header, coding, wishes.rate(coding.nsample / DURATION), coords
        ), header._instant

    def _make_sink(self, name: Any, spared: Any, overwrite: bool | None) -> Any:
        names = data_files(self._raw or self._usual_names(name))[0]
        sinks = [
            super(GSBStreamWriter, self)._make_sink(one, spared, overwrite)
            for one in (name, *names)
        ]
        paths = [os.path.realpath(sink.name) for sink in sinks if sink.destination]
        if any(sink.is_series for sink in sinks) or len(set(paths)) < len(paths):
            raise ValueError(
                "GSB needs one name for its timestamps, and another for each data file"
            )
        self._others = sinks[1:]
        return sinks[0]

    def _usual_names(self, name: Any) -> list[list[Any]] | None:
        header = self.header0
        if not isinstance(name, str | bytes | os.PathLike):
            return [[name] * header.nfile] * header.npol if self._is_probe(name) else None
        stem, pols = (
            os.fsdecode(name).removesuffix(".timestamp"),
            self._pol_names if header.npol <= len(self._pol_names) else range(header.npol),
        )
        if header.npol * header.nfile == 1:
            return [[f"{stem}.dat"]]
        return [
            [f"{stem}.Pol-{pol}{i + 1}.dat" for i in range(header.nfile)]
            for pol in pols[: header.npol]
        ]

    def headers(self, slots: np.ndarray) -> np.ndarray:
        return np.zeros((len(slots), 1, 0), np.uint8)

    def _store(self, first: int, frames: np.ndarray, keep: np.ndarray) -> None:
        for row in np.flatnonzero(keep).tolist():
            for sink, part in zip(
                self._others, frames[row].reshape(len(self._others), -1), strict=True
            ):
                sink.write(part)
            header = self.header0.copy()
            header.time = self._instant((first + row) * self._unit)
            if header.mode == "phased":
                number = header["seq_nr"] + first + row
                header.update(seq_nr=number, mem_block=number % 8)
            self._sink.write(header.tobytes())


def plan_conversion(plan: Plan) -> None:
    """Say what readers must be told of the result."""
    if "raw" in plan.output:
        raise ValueError("a conversion puts the data files beside the timestamps; leave raw out")
    header = plan.probe(time=Fraction(plan.origin // 1)).header0
    usual, keys = (
        GSBHeader.fromvalues(mode=header.mode),
        (*SHAPE[2:], "payload_nbytes", "utc_offset"),
    )
    own = [
        f"{key}={getattr(header, key)}"
        for key in keys
        if getattr(header, key) != getattr(usual, key)
    ]
    if header.samples_per_frame / plan.rate != DURATION:
        own.append(f"sample_rate={plan.reader.sample_rate}")
    before = plan.reader.header0
    if own and not (
        plan.same_format and all(getattr(header, k) == getattr(before, k) for k in keys)
    ):
        plan.notes.append(f"its timestamps do not say so, so read it with {', '.join(own)}")
