"""Writing DADA streams."""

from fractions import Fraction
from typing import Any

import numpy as np

from .._families import bands
from ..core import BlockWriter, Layout, Varying, Wishes, times
from .dialects import INSTRUMENTS
from .frame import DADAFrame
from .header import DADAHeader


class DADAStreamWriter(BlockWriter):
    """Writes samples by (time, pol, chan) as DADA.

    Parameters
    ----------
    name : path, file object, template or list of paths
        A template can use ``{file_nr}`` and header keys such as ``{obs_offset:016d}``.
    time : `~astropy.time.Time`
    sample_rate : `~astropy.units.Quantity`
    npol, nchan, bps, complex_data
        1, 1, 8 and `False` by default.
    sample_shape : (int, int), optional
        Instead of ``npol`` and ``nchan``.
    samples_per_frame or payload_nbytes : int, optional
        The samples or bytes under each header; by default all.
    frequency, sideband, polarization : optional
        As a reader gives them; a single frequency is the centre of the band.
    order, encoding : optional
        As for reading.  The order is recorded under ORDER.
    **options
        Header keys, and as for `~vlbio.core.StreamWriter`.
    """

    frame_class = DADAFrame
    _shape_options = "npol= and nchan=, or like=,"
    _varying = Varying(positions=("obs_offset", "file_number"))

    def describe(self, wishes: Wishes) -> tuple[Layout, Fraction]:
        options, template = wishes.options, wishes.header
        for key, option in ("NPOL", "npol"), ("NCHAN", "nchan"), ("FILE_SIZE", "payload_nbytes"):
            wishes.alias(key, option)
        wishes.alias("NDIM", "complex_data", lambda ndim: ndim == 2)
        wishes.alias("TSAMP", "sample_rate", lambda interval: times.simplest(1e6 / interval, 1e-13))
        options.setdefault(
            "bps", abs(options.get("NBIT", options.get("nbit", 0))) or wishes.take("bps", 8)
        )
        rate, start = wishes.rate(), wishes.time()
        npol, nchan, basis = bands.pol_and_chan(wishes)
        values = {"bps": wishes.take("bps", 8), "complex_data": wishes.take("complex_data", False)}
        if nbytes := wishes.pop("payload_nbytes"):
            options["samples_per_frame"] = (
                8 * nbytes // (npol * nchan * values["bps"] * (1 + values["complex_data"]))
            )
        centre, width = bands.band_of(wishes, (npol, nchan), rate, values["complex_data"])
        basis = {"LIN": "Linear", "CIRC": "Circular"}.get(basis)
        wishes.suggest({"FREQ": centre, "BW": width, "BASIS": basis})
        self._block_nsample = wishes.pop(
            "samples_per_frame",
            template.samples_per_frame or None if wishes.header_is_given else None,
        )
        order = wishes.pop("order", wishes.like_parser.order if wishes.same_format else None)
        sets_dsb = not {"DSB", "dsb"} & set(options)
        before = None if template is None else (template._sample_nbytes, template._rate)
        if template is not None:
            template._add_defaults()
            template["HEADER"], template["OBS_OVERLAP"] = "DADA", 0
            if basis is None and not wishes.header_is_given:
                template._drop("BASIS")
        header = wishes.new_header(NPOL=npol, NCHAN=nchan, sample_rate=rate, **values)
        if before not in (None, (header._sample_nbytes, rate)):
            header["OBS_OFFSET"] = 0
        header.time = start
        if self._block_nsample and not self._block_nsample * header._sample_nbytes % 1:
            header.samples_per_frame = self._block_nsample
        if sets_dsb:  # it has DSPSR exchange the halves of the band
            header["DSB"] = header.get("DSB", 1) if header.complex_data else 0
        _record_order(header, order)
        coding = wishes.coding(header, order=order)
        coords = {"pol": np.arange(npol), "chan": np.arange(nchan)}
        return Layout(header, coding, rate, coords), header._instant

    def _header_at(self, sample: int, nbytes: int | None) -> Any:
        header, packing = self.header0.copy(), self._layout.coding.packing
        header["OBS_OFFSET"] += packing.nbytes(sample)
        header["FILE_SIZE"] = (
            packing.nbytes(self._block_nsample or 0)
            if nbytes is None or self._block_nsample
            else nbytes
        )
        header["FILE_NUMBER"] = sample // self._block_nsample if self._block_nsample else 0
        return header


def _record_order(header: DADAHeader, order: str | None) -> None:
    """Make the header tell the order that is asked for, or that which its keys imply."""
    dialect = header._dialect(order)
    if dialect.heap > 1:
        return
    if (header._known_dialect() or dialect).heap > 1:
        header["INSTRUMENT"] += "_reordered"  # by the name alone, readers would expect heaps
    if header.nchan > 1 or header._instrument in INSTRUMENTS:
        header["ORDER"] = dialect.order
