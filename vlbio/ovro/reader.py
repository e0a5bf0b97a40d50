"""OVRO-LWA dumps as a stream of samples."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..core import Block, BlockParser, Cursor, Layout, Note, Source, StreamReader
from .frame import OVROFrame
from .header import OVROHeader, parse

POLS = np.array(["X", "Y"])
_LONGEST_TEXT = 1 << 16


def coords_of(header: OVROHeader) -> dict[str, np.ndarray]:
    """Return the labels of a dump's axes."""
    nchan, nstand, npol = header.sample_shape
    channels = header._whole("chan0") + np.arange(nchan)
    return {"chan": channels, "stand": np.arange(1, nstand + 1), "pol": POLS[:npol]}


@dataclass(kw_only=True, eq=False)
class OVROParser(BlockParser):
    """The meaning of a dump's files."""

    name = "ovro"
    axes = ("chan", "stand", "pol")
    frame_class = OVROFrame

    def detect(self, source: Source, reach: int) -> float:
        return float(parse(source.read(0, _LONGEST_TEXT)) is not None)

    def blocks_in(self, file: Source) -> Iterator[Block]:
        header = OVROHeader.fromfile(Cursor(file))
        setup = header._whole("chan0"), header.sample_shape, header._rate
        place = 0, header.nbytes, header.frame_nbytes
        yield Block(header, *place, header._instant, header._rate, header.samples_per_frame, setup)

    def describe(self, block: Block) -> Layout:
        header, coords = block.header, coords_of(block.header)
        layout = Layout(header, self.coding(header), self.fixed_rate(block.rate), coords)
        layout.frequency, layout.sideband = header.frequency[:, None, None], np.array(1)
        layout.polarization = coords["pol"]
        for key, count in ("sfreq", "chan0"), ("bw_hz", "nchan"):
            stated, implied = header.get(key), float(header[count] * block.rate)
            if isinstance(stated, int | float) and not implied - 1 < stated < implied + 1:
                text = f"{key} is {stated!r:.24}, but {count}, which is used, gives {implied}"
                layout.notes.append(Note(text))
        return layout


class OVROStreamReader(StreamReader):
    """The files of a dump as samples by (time, chan, stand, pol), ordered by their ``seq``.

    Parameters
    ----------
    name : path, file object, list, glob or URL
    chan : int or sequence of int, optional
        Counted in the whole band.
    stand, pol : optional
        Inputs of the correlator from 1, not the names of antennas; and ``"X"`` or ``"Y"``.
    **options
        As for `~vlbio.core.StreamReader`.
    """

    parser_class = OVROParser
