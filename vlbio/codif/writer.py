"""Writing CODIF streams."""

import math
from fractions import Fraction

import numpy as np

from ..codecs import encoding_name
from ..core import Columns, FramedWriter, Layout, Plan, Wishes, dividing_sizes, times
from .frame import CODIFFrame
from .header import ENCODINGS, CODIFHeader

_USUAL_PAYLOAD, _LEAST_PAYLOAD = 8192, 256


def _sizes(header: CODIFHeader, rate: Fraction, nbytes: int) -> list[int]:
    """The samples that a frame of up to so many bytes can have, with the shortest period."""
    sizes = dividing_sizes(header._block_nsample, math.lcm(rate.numerator, header._block_nsample))
    return [size for size in sizes if size * header._sample_nbit <= 8 * nbytes] or sizes[:1]


class CODIFStreamWriter(FramedWriter):
    """Writes samples by (time, group, thread, channel) as CODIF.

    Parameters
    ----------
    name : path, file object, template or list of paths
    time : `~astropy.time.Time`
    sample_rate : `~astropy.units.Quantity`
        The ``period`` is by default the shortest that holds whole frames.
    group, thread : sequence of int, or ngroup, nthread : int, optional
    nchan, bps, complex_data
        1, 8 and `False` by default.  Samples of 32 bits are floats.
    samples_per_frame or payload_nbytes : int, optional
        By default up to 8192 bytes.
    **options
        Header fields, and as for `~vlbio.core.StreamWriter`.
    """

    frame_class = CODIFFrame
    _shape_options = "ngroup=, nthread= and nchan=, or like=,"

    def describe(self, wishes: Wishes) -> tuple[Layout, Fraction]:
        template, rate, start = wishes.header, wishes.rate(), wishes.time(lambda one: one._instant)
        coords, period = self._axes(wishes), wishes.options.get("period")
        size, nbytes = wishes.pop("samples_per_frame"), wishes.pop("payload_nbytes")
        given = wishes.set_aside("levels", "encoding")
        is_complex, bps = bool(wishes.take("complex_data", False)), wishes.take("bps", 8)
        before = template and (template._sample_nbit, template.samples_per_frame, template._rate)
        header = wishes.new_header(nchan=len(coords["chan"]), bps=bps, complex_data=is_complex)
        given = wishes.coding_options(header, given)
        if "encoding" in given or bps == 32 or header["representation"] == 2:
            usual = "float" if bps == 32 else "twos_complement"
            name = encoding_name(given.get("encoding", usual), ENCODINGS)
            header["representation"] = ENCODINGS.index(name)
        if not before or before[0] != header._sample_nbit:
            header._fit_blocks()
        if before and before[2] == rate and before[1] % header._block_nsample == 0:
            size = size or before[1]
        if nbytes:
            size = Fraction(nbytes, 8 * header["block_length"]) * header._block_nsample
        sizes, lead = _sizes(header, rate, _USUAL_PAYLOAD), times.period_start(start, rate)[1]
        size = size or max((one for one in sizes if lead % one == 0), default=sizes[-1])
        header.update(samples_per_frame=size, sample_rate=rate, time=start, invalid_data=False)
        if period not in (None, header["period"]):
            raise ValueError(f"period={period} holds no whole frames; {header['period']} would")
        columns = header.repeat(len(coords["group"]), len(coords["thread"]))
        columns["group_id"], columns["thread_id"] = coords["group"][:, None], coords["thread"]
        self._rows = columns.headers.reshape(-1, header.nbytes)
        lanes = np.arange(len(self._rows)).reshape(columns.headers.shape[:2])
        header = CODIFHeader(self._rows[0].tobytes())
        lanes = wishes.recorded_lanes(lanes, coords)
        layout = Layout(header, header.coding(**given), rate, coords, lanes, header.nbytes)
        return layout, header._instant

    @staticmethod
    def _axes(wishes: Wishes) -> dict[str, np.ndarray]:
        """Another format's channels stay together, and its other axes become threads."""
        like, header = wishes.like, wishes.header or CODIFHeader.fromvalues()
        if like is not None and not wishes.same_format:
            own = len(like.coords["chan"]) if list(like.coords)[-1] == "chan" else 1
            nvalue = math.prod(like.sample_shape) // wishes.options.get("ngroup", 1)
            nchan = wishes.options.setdefault("nchan", own)
            if "thread" not in wishes.options:
                wishes.options.setdefault("nthread", max(nvalue // nchan, 1))
        coords = {axis: wishes.labels(axis, [header[f"{axis}_id"]]) for axis in ("group", "thread")}
        return coords | {"chan": np.arange(len(wishes.labels("chan", range(header["nchan"]))))}

    def headers(self, slots: np.ndarray) -> np.ndarray:
        header = self.header0
        columns = Columns(header.fields, np.tile(self._rows, (len(slots), 1, 1)))
        per_period = header["samples_per_period"] // header.samples_per_frame
        later, columns["frame_nr"] = np.divmod(slots[:, None] + header["frame_nr"], per_period)
        columns["seconds"] = header["seconds"] + later * header["period"]
        return columns.headers

    def flag(self, frames: np.ndarray, invalid: np.ndarray) -> None:
        Columns(CODIFHeader.fields, frames)["invalid_data"] = invalid[..., 0]


def plan_conversion(plan: Plan) -> None:
    """Keep CODIF's own frames; for other input, choose some that lose nothing."""
    if plan.merge_threads:
        plan.options |= {"ngroup": 1, "nthread": 1, "nchan": plan.nvalue}
    if {"samples_per_frame", "payload_nbytes"} & set(plan.options):
        return
    if plan.same_format and plan.probe().samples_per_frame == plan.reader.samples_per_frame:
        return
    if plan.reader._layout.detected:
        plan.options.setdefault("atypical", True)
    header = plan.probe(time=Fraction(plan.origin // 1)).header0
    sizes, least = (
        _sizes(header, plan.rate, _USUAL_PAYLOAD),
        8 * _LEAST_PAYLOAD // header._sample_nbit,
    )
    plan.choose_frame_size(sizes, sizes[-1], least, plan.gap_edges()[0])
