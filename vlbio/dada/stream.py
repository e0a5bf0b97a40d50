"""DADA files as frames and as streams."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from ..core import (
    Block,
    BlockParser,
    BlockWriter,
    Cursor,
    FormatError,
    Layout,
    Note,
    Payload,
    PolChanFrame,
    Source,
    StreamReader,
    Varying,
    Wishes,
    band_of,
    channel_sky,
    pol_and_chan,
    pol_names,
    times,
)
from .header import USUAL_NBYTES, DADAHeader, looks_like_dada

_SETUP = ("NBIT", "NDIM", "NPOL", "NCHAN", "FREQ", "BW", "INSTRUMENT", "TELESCOPE")


class DADAPayload(Payload):
    """The samples under a DADA header, by (time, pol, chan); index it to decode a part."""


class DADAFrame(PolChanFrame):
    """A DADA header with its data, usually a whole file."""

    header_class = DADAHeader
    payload_class = DADAPayload
    _header_options = ("sample_rate",)
    _coding_options = ("levels", "encoding", "order")


@dataclass(kw_only=True, eq=False)
class DADAParser(BlockParser):
    """The meaning of DADA files."""

    name = "dada"
    axes = ("pol", "chan")
    frame_class = DADAFrame

    order: str | None = None

    def detect(self, source: Source, reach: int) -> float:
        return float(looks_like_dada(source.read(0, USUAL_NBYTES)))

    def blocks_in(self, file: Source) -> Iterator[Block]:
        cursor = Cursor(file)
        while (begin := cursor.tell()) < file.size:
            if begin and not looks_like_dada(file.read(begin, USUAL_NBYTES)):
                return
            header = DADAHeader.fromfile(cursor, **self._given(DADAFrame._header_options))
            coding, offset = self.coding(header), cursor.tell()
            setup = header._rate, *(header.get(key) for key in _SETUP)
            overlap = int(header._count("OBS_OVERLAP", 0, 0) / header._sample_nbytes)
            end = offset + coding.packing.nbytes(coding.nsample)
            yield Block(
                header,
                begin,
                offset,
                end,
                header._instant,
                header._rate,
                coding.nsample,
                setup,
                min(overlap, max(coding.nsample - 1, 0)),
            )
            cursor.seek(offset + header.payload_nbytes)

    def describe(self, block: Block) -> Layout:
        header = block.header
        centre, width = header.get("FREQ"), header.get("BW")
        return Layout(
            header,
            self.coding(header),
            block.rate,
            {"pol": np.arange(header.npol), "chan": np.arange(header.nchan)},
            polarization=pol_names(header.get("BASIS"), header.npol),
            notes=[Note(text) for text in header._disagreements()],
            **channel_sky(centre, width, header.nchan, header.complex_data),
        )


class DADAStreamReader(StreamReader):
    """One or more DADA files as samples by (time, pol, chan), ordered by OBS_OFFSET.

    Parameters
    ----------
    name : path, file object, list, glob or URL
    pol, chan : int or sequence of int, optional
        Counted from 0.
    order : {"pol,chan", "chan,pol"}, optional
        How a sample is stored, slowest first: as baseband has it (the default) or as DSPSR does.
    encoding : {"twos_complement", "offset_binary", "float"}, optional
        Needed for depths other than 8 bits, unless NBIT is -32.
    **options
        As for `~vlbio.core.StreamReader`.
    """

    parser_class = DADAParser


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
    samples_per_frame : int, optional
        The samples under each header; by default all.
    frequency, sideband, polarization : optional
        As a reader gives them; a single frequency is the centre of the band.
    order, encoding : optional
        As for reading.
    **options
        Header keys, and as for `~vlbio.core.StreamWriter`.
    """

    frame_class = DADAFrame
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
        rate, start = wishes.rate(), wishes.time(lambda header: header._instant)
        npol, nchan, basis = pol_and_chan(wishes)
        values = {"bps": wishes.take("bps", 8), "complex_data": wishes.take("complex_data", False)}
        if nbytes := options.pop("payload_nbytes", None):
            options["samples_per_frame"] = (
                8 * nbytes // (npol * nchan * values["bps"] * (1 + values["complex_data"]))
            )
        centre, width = band_of(wishes, (npol, nchan), rate, values["complex_data"])
        stated = {
            "FREQ": centre,
            "BW": width,
            "BASIS": {"LIN": "Linear", "CIRC": "Circular"}.get(basis),
        }
        wishes._suggest(stated)
        self._block_nsample = wishes.options.pop(
            "samples_per_frame",
            template.samples_per_frame or None if wishes._from_header0 else None,
        )
        given, order = (
            wishes.set_aside("levels", "encoding"),
            wishes.options.pop("order", wishes.like._parser.order if wishes.same_format else None),
        )
        before = (
            None
            if template is None
            else (template._instant, template._sample_nbytes, template._rate)
        )
        if template is not None:
            template._add_defaults()
            template["HEADER"], template["OBS_OVERLAP"] = "DADA", 0
            if basis is None and not wishes._from_header0:
                template._drop("BASIS")
        try:
            header = wishes.new_header(NPOL=npol, NCHAN=nchan, sample_rate=rate, **values)
            if before is not None and before[1:] != (header._sample_nbytes, rate):
                header["OBS_OFFSET"] = 0
            # baseband ignores PICOSECONDS and needs MJD_START, so the start is always restated.
            header.time = start
            coding = header.coding(**wishes.coding_options(header, given), order=order)
        except FormatError as error:
            raise ValueError(error.reason) from None
        return Layout(
            header, coding, rate, {"pol": np.arange(npol), "chan": np.arange(nchan)}
        ), header._instant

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

    def _name_fields(self, sample: int) -> dict[str, Any]:
        return {key.lower(): value for key, value in self._header_at(sample, None).items()}
