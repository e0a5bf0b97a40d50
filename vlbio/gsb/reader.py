"""GSB as a stream of samples."""

from dataclasses import dataclass
from typing import Any

from .._families.listed import ListedParser
from ..core import Note, StreamReader
from .frame import GSBFrame


@dataclass(kw_only=True, eq=False)
class GSBParser(ListedParser):
    """The meaning of a timestamp file and its data files."""

    name = "gsb"
    frame_class = GSBFrame

    utc_offset: Any = None

    def _stated(self, header: Any, option: str) -> Any:
        return None  # a timestamp says nothing of the samples; its sizes are only the usual ones

    def size_doubts(self, header: Any, nline: int, sizes: list[int], name: str) -> list[Note]:
        notes = super().size_doubts(header, nline, sizes, name)
        if header.mode == "phased" and header.nfile == 1 and self.sample_rate is None:
            text = "with one data file for each polarization, the rate is half of that with two"
            notes.append(Note(f"{text}; give both in raw=, or sample_rate= confirms it"))
        return notes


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
