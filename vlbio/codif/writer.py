"""Writing CODIF streams."""

import math
from fractions import Fraction

import numpy as np

from .._families.telescopes import station_options
from ..codecs import encoding_name
from ..core import FramedWriter, Layout, Plan, Wishes, dividing_sizes, packet_size, times
from ..core.writing.plan import small_frame_notes
from .frame import CODIFFrame
from .header import CODIFHeader, shortest_block


def _sizes(header: CODIFHeader, rate: Fraction) -> list[int]:
    """The samples that a frame can have, with the shortest period."""
    return dividing_sizes(header._block_nsample, math.lcm(rate.numerator, header._block_nsample))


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
    _options_for = staticmethod(station_options)

    def describe(self, wishes: Wishes) -> tuple[Layout, Fraction]:
        rate, start, period = wishes.rate(), wishes.time(), wishes.options.get("period")
        has_template = wishes.header is not None
        old = (wishes.header or CODIFHeader.fromvalues()).copy()
        wishes.split_like(wishes.options.get("ngroup", 1))
        coords = {axis: wishes.labels(axis, [old[f"{axis}_id"]]) for axis in ("group", "thread")}
        coords["chan"] = np.arange(len(wishes.labels("chan", range(old.nchan))))
        size, nbytes = wishes.pop("samples_per_frame"), wishes.pop("payload_nbytes")
        is_complex, bps = bool(wishes.take("complex_data", False)), wishes.take("bps", 8)
        header = wishes.new_header(nchan=len(coords["chan"]), bps=bps, complex_data=is_complex)
        given = wishes.coding_options(header, wishes.set_aside("levels", "encoding"))
        if "encoding" in given or bps == 32 or header["representation"] == 2:
            name = given.get("encoding", "float" if bps == 32 else "twos_complement")
            header["representation"] = old._encodings.index(encoding_name(name, old._encodings))
        if old._sample_nbit != header._sample_nbit or not has_template:
            header["block_length"] = shortest_block(header._sample_nbit)
        if nbytes:
            size = Fraction(nbytes, 8 * header["block_length"]) * header._block_nsample
        elif old._rate == rate and old.samples_per_frame % header._block_nsample == 0:
            size = size or old.samples_per_frame
        lead = times.period_start(start, rate)[1]
        is_chosen_here = not size
        if is_chosen_here:
            size = packet_size(_sizes(header, rate), header._sample_nbytes, lead)
        header.update(samples_per_frame=size, sample_rate=rate, time=start, invalid_data=False)
        if period not in (None, header["period"]):
            raise ValueError(f"period={period} holds no whole frames; {header['period']} would")
        ids = {"group_id": coords["group"][:, None], "thread_id": coords["thread"]}
        lanes = wishes.recorded_lanes(self._set_lanes(header, **ids), coords)
        layout = Layout(header, header.coding(**given), rate, coords, lanes, header.nbytes)
        if is_chosen_here:
            layout.notes += small_frame_notes(header, _sizes(header, rate), header._sample_nbytes)
        return layout, header._instant

    def headers(self, slots: np.ndarray) -> np.ndarray:
        header, columns = self.header0, self._copies(slots)
        per_period = header["samples_per_period"] // header.samples_per_frame
        later, columns["frame_nr"] = np.divmod(slots[:, None] + header["frame_nr"], per_period)
        columns["seconds"] = header["seconds"] + later * header["period"]
        return columns.headers


def plan_conversion(plan: Plan) -> None:
    """Keep CODIF's own frames; for other input, choose some that lose nothing."""
    if plan.merge_threads:
        plan.options |= {"ngroup": 1, "nthread": 1, "nchan": plan.nvalue}
    if plan.input_layout.detected:
        plan.options.setdefault("atypical", True)
    header, own = plan.first_header(), plan.reader.samples_per_frame
    if not (plan.same_format and header.samples_per_frame == own):
        plan.phase = times.period_start(plan.origin, plan.rate)[1]
        if not plan.has_frame_size:
            sizes = _sizes(header, plan.rate)
            plan.choose_packet_size(sizes, header._sample_nbytes, plan.gap_edges()[0])
