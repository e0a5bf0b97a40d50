"""GSB as a stream of samples."""

import os
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from ..core import (
    Block,
    BlockParser,
    FormatError,
    Junk,
    Layout,
    MissingOptionError,
    Note,
    Source,
    StreamReader,
    interleave,
    open_source,
)
from .frame import GSBFrame, data_files
from .header import LINE, OPTIONS, GSBHeader
from .timestamps import frame_duration, frame_starts, pairing_doubts, read_lines

_HEAD_NBYTES = 1024


@dataclass(kw_only=True, eq=False)
class GSBParser(BlockParser):
    """The meaning of a timestamp file and its data files."""

    name = "gsb"
    axes = ("pol", "chan")
    frame_class = GSBFrame
    in_time_order = True
    ticks_per_second = 10**9

    raw: Any = None
    utc_offset: Any = None
    payload_nbytes: int | None = None
    samples_per_frame: int | None = None
    nchan: int | None = None
    bps: int | None = None
    complex_data: bool | None = None

    def detect(self, source: Source, reach: int) -> float:
        return float(any(map(LINE.fullmatch, source.read(0, _HEAD_NBYTES).splitlines())))

    def catalogue(self, source: Source, effort: Any) -> Any:
        headers = read_lines(source.read(0, source.size)) if self.detect(source, 0) else []
        if not any(headers):
            raise FormatError(f"expected GSB timestamps; found {source.read(0, 32)!r}", source.name)
        try:
            names, shape = data_files(self.raw)
        except FormatError as error:
            raise error._at(source.name) from None
        header, storage = (
            next(filter(None, headers)),
            getattr(source._origin, "storage_options", None),
        )
        header.update(**self._given(OPTIONS), **shape)
        if self.payload_nbytes not in (None, header.payload_nbytes):
            raise ValueError("payload_nbytes= contradicts samples_per_frame=")
        if header.mode == "rawdump" and len(names) > 1:
            raise ValueError("these timestamps are of the rawdump mode, which has one data file")
        self.coding(header)  # it checks the sizes
        files = [open_source(name, storage) for name in names]
        paths = [os.path.realpath(name) for name in names if isinstance(name, str | os.PathLike)]
        if len(set(paths)) < len(paths):
            raise ValueError("raw= names a file twice")
        notes = self._doubts(header, len(headers), [file.size for file in files], source.name)
        groups = np.reshape(np.array(files, object), (header.npol, header.nfile)).tolist()
        data = interleave(groups, header.payload_nbytes, source)
        duration = frame_duration(headers)
        if self.given_rate is not None:
            stated, duration = duration, header.samples_per_frame / self.given_rate
            if sum(map(bool, headers)) > 1 and abs(duration - stated) > stated / 100:
                self.fixed_rate(header.samples_per_frame / stated)
        starts = frame_starts(headers, duration, header._lead, notes)
        nframe = Fraction(data.size, header.frame_nbytes)
        notes += pairing_doubts(headers, starts, duration, nframe)
        self._found = list(zip(headers, starts, strict=True)), header, duration, notes
        try:
            return super().catalogue(data, effort)
        finally:
            del self._found

    def _doubts(self, header: GSBHeader, nline: int, sizes: list[int], name: str) -> list[Note]:
        notes, nbytes = [], header.payload_nbytes
        if max(sizes) < nbytes and self.payload_nbytes is None and self.samples_per_frame is None:
            why = f"the data are shorter than a usual frame of {nbytes} bytes"
            raise MissingOptionError({"payload_nbytes": why})._at(name)
        # A recorder that is stopped can be one frame further with either.
        if min(sizes) < (nline - 1) * nbytes or max(sizes) > (nline + 1) * nbytes:
            counts = ", ".join(dict.fromkeys(f"{size / nbytes:.6g}" for size in sizes))
            text = f"there are {nline} timestamps, but the data files have {counts} frames"
            advice = "so only what has both is read; is a file cut, or payload_nbytes= wrong?"
            notes.append(Note(f"{text}, {advice}", damage=True))
        if header.mode == "phased" and header.nfile == 1 and self.sample_rate is None:
            text = "with one data file for each polarization, the rate is half of that with two"
            notes.append(Note(f"{text}; give both in raw=, or sample_rate= confirms it"))
        return notes

    def blocks(self, source: Source, junk: Junk, notes: list[Note]) -> list[Block]:
        lines, usual, duration, doubts = self._found
        packing, size = self.coding(usual).packing, source.size // usual.npol
        notes += doubts
        blocks, rate = [], usual.samples_per_frame / Fraction(duration)
        for begin, (header, start) in zip(
            range(0, size, packing.strand_nbytes), lines, strict=False
        ):
            nsample = packing.nsample(min(packing.strand_nbytes, size - begin))
            if start is not None and nsample:
                header = usual._with_line_of(header or usual)
                blocks.append(
                    Block(
                        header,
                        begin,
                        begin,
                        begin + packing.nbytes(nsample),
                        start,
                        rate,
                        nsample,
                        size,
                    )
                )
        return blocks

    def describe(self, block: Block) -> Layout:
        header, coding = block.header, self.coding(block.header)
        # The recording has all of one polarization, and then all of the next.
        packing = replace(coding.packing, strand_nbytes=block.setup)
        coords = {"pol": np.arange(header.npol), "chan": np.arange(header.nchan)}
        return Layout(header, replace(coding, packing=packing), block.rate, coords)


class GSBStreamReader(StreamReader):
    """A GSB recording as samples by (time, pol, chan).

    Parameters
    ----------
    name : path, file object or URL
        The timestamp file.
    raw : path, or tuples of paths
        The data: one file for rawdump, and ``((L1, L2), (R1, R2))`` for phased.  A flat tuple is
        one polarization.
    payload_nbytes or samples_per_frame : int, optional
        By default each data file has 4 MiB of a frame.
    nchan, bps, complex_data : optional
        By default 1, 4 and `False` for rawdump; 512, 8 and `True` for phased.
    utc_offset : `~astropy.units.Quantity`, optional
        How far the timestamps are ahead of UTC; by default 5.5 h.
    pol, chan : int or sequence of int, optional
    **options
        As for `~vlbio.core.StreamReader`.
    """

    parser_class = GSBParser
