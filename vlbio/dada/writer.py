"""Writing DADA streams."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from .._families import bands, programs
from ..core import BlockWriter, Layout, Varying, Wishes, times
from ..core.frames.facts import plain_text
from .dialects import INSTRUMENTS, Dialect
from .doubts import (
    LONGEST_VALUE,
    baseband_faults,
    choose_layout,
    dspsr_faults,
    fit_keys_to_dspsr,
    makes_false_tone,
)
from .frame import DADAFrame
from .header import ENCODING_KEY, DADAHeader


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
        As for reading.  The header records both.
    read_by : {"dspsr", "baseband", "vlbio"}, optional
        The program that is to read the file.  The order, the depth, the scale and the keys are
        chosen for it, and what it cannot read is refused.  Without this option the layout is
        baseband's, with a warning if DSPSR would misread or refuse that.
    **options
        Header keys, and as for `~vlbio.core.StreamWriter`.
    """

    frame_class = DADAFrame
    _shape_options = "npol= and nchan=, or like=,"
    _varying = Varying(positions=("obs_offset", "file_number"))
    _programs = programs.PROGRAMS
    _may_warn_of_tone = False

    @staticmethod
    def _options_for(fact: str, value: Any, wishes: Wishes) -> dict[str, Any] | None:
        if fact == "position":
            return {"RA": value.ra_text, "DEC": value.dec_text}
        return {fact.upper(): plain_text(value, LONGEST_VALUE, forbidden="#")}

    def describe(self, wishes: Wishes) -> tuple[Layout, Fraction]:
        program = self._program = programs.take_program(wishes)
        _take_raw_keys(wishes)
        if program in ("dspsr", "baseband"):
            choose_layout(wishes, program)
        given_keys = {key.upper() for key in wishes.options}
        order = wishes.pop("order", wishes.like_parser.order if wishes.same_format else None)
        header = self._first_header(wishes)

        options = wishes.coding_options(header, wishes.set_aside("levels", "encoding"))
        if program == "dspsr":
            fit_keys_to_dspsr(header, given_keys)
        _record_encoding(header, options.get("encoding"), given_keys)
        _record_order(header, order)
        coding = header.coding(**options, order=order)
        coords = {"pol": np.arange(header.npol), "chan": np.arange(header.nchan)}
        layout = Layout(header, coding, header._rate, coords)
        self._check_for_program(wishes, layout, header._dialect(order))
        return layout, header._instant

    def _first_header(self, wishes: Wishes) -> DADAHeader:
        """Make the header from the template and the options, but for the layout of the samples."""
        options, template = wishes.options, wishes.header
        rate, start = wishes.rate(), wishes.time()
        npol, nchan, basis = bands.pol_and_chan(wishes, may_mirror=self._program == "dspsr")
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
        sets_dsb = not {"DSB", "dsb"} & set(options)
        before = None if template is None else (template._sample_nbytes, template._rate)
        if template is not None:
            _tidy_template(template, nchan, values["bps"], self._program)
            if basis is None and not wishes.header_is_given:
                template._drop("BASIS")
        header: DADAHeader = wishes.new_header(NPOL=npol, NCHAN=nchan, sample_rate=rate, **values)
        if before not in (None, (header._sample_nbytes, rate)):
            header["OBS_OFFSET"] = 0
            if "BYTES_PER_SECOND" in header:
                header["BYTES_PER_SECOND"] = f"{float(header._sample_nbytes * rate):.15g}"
        header.time = start
        if self._block_nsample and not self._block_nsample * header._sample_nbytes % 1:
            header.samples_per_frame = self._block_nsample
        if sets_dsb:  # it has DSPSR exchange the halves of the band
            header["DSB"] = header.get("DSB", 1) if header.complex_data else 0
        return header

    def _check_for_program(self, wishes: Wishes, layout: Layout, dialect: Dialect) -> None:
        """Refuse what the caller's program would get wrong; without one, warn of DSPSR."""
        header, coding = layout.header0, layout.coding
        has_powers = wishes.like is not None and wishes.like_layout.detected
        if self._program == "baseband":
            programs.refuse_faults("baseband", baseband_faults(header, dialect, coding))
        elif self._program == "dspsr":
            faults = dspsr_faults(header, dialect, coding)
            if has_powers:
                faults = ["these are powers and not voltages; it reads them from a filterbank"]
            programs.refuse_faults("dspsr", faults)
            self._wants_large_codes = header.bps == 8
            self._may_warn_of_tone = header.bps in (4, 8)
        elif self._program is None and not has_powers:
            faults = dspsr_faults(header, dialect, coding)
            layout.notes += programs.dspsr_notes(faults)
            # A copy is no worse for DSPSR than its original.
            is_copy = wishes.same_format and wishes.like.bps == header.bps
            self._may_warn_of_tone = header.bps in (4, 8) and not (faults or is_copy)

    def _prepare(self) -> None:
        super()._prepare()
        if self._program == "baseband" and self._sink.is_pipe and not self._block_nsample:
            fault = "it needs FILE_SIZE, which can be filled in only in a file that can seek"
            programs.refuse_faults("baseband", [fault])

    def _last_doubt(self) -> str | None:
        if not self._may_warn_of_tone or self._watch is None:
            return None
        mean, rms = self._watch.spread_of_codes()
        if not makes_false_tone(mean, rms):
            return None
        text = (
            f"DSPSR adds 0.5 to each code, and these are only about ±{rms:.2g}, so it would see a "
            "false tone at 0 Hz; "
        )
        if self.bps < 8:
            return text + "8 bits have room for larger ones"
        if self._program is None and self._like_shape is not None:
            return text + "read_by='dspsr' prevents that, and so does scale="
        return text + "scale= makes them larger, and read_by='vlbio' says that it does not matter"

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


def _take_raw_keys(wishes: Wishes) -> None:
    """Let the keys of a header stand for the options that set them."""
    for key, option in ("NPOL", "npol"), ("NCHAN", "nchan"), ("FILE_SIZE", "payload_nbytes"):
        wishes.alias(key, option)
    wishes.alias("NDIM", "complex_data", lambda ndim: ndim == 2)
    wishes.alias("TSAMP", "sample_rate", lambda interval: times.simplest(1e6 / interval, 1e-13))
    if nbit := wishes.options.get("NBIT", wishes.options.get("nbit")):
        wishes.options.setdefault("bps", abs(nbit))


def _tidy_template(header: DADAHeader, nchan: int, bps: int, program: str | None) -> None:
    """Take out of another file's header what would not hold for this one."""
    dialect = header._known_dialect()
    if bps != header.bps:
        header._drop(ENCODING_KEY)
    elif dialect is not None and dialect.packs_times:
        header[ENCODING_KEY] = "dspsr"
    if header._instrument == "CPSR2":
        header["INSTRUMENT"] = "CPSR2"
    if dialect is not None and dialect.packet_nchan:
        header["UDP_NCHAN"] = math.gcd(dialect.packet_nchan, nchan)
    header._drop("CPSR2_HEADER_VERSION", "OFFSET", "NDAT")
    # baseband cannot read a number that is unset.
    numeric = [key for key, read in header._types.items() if read is not str]
    header._drop(*(key for key in numeric if header.get(key) == "unset"))
    if program in ("dspsr", "baseband"):
        header._drop(*(key for key in header if key.startswith(("DAT_SCL_", "DAT_OFF_"))))
        header["RESOLUTION"] = 1
    if program == "baseband":
        for key, text in list(header._text.items()):
            header._text[key] = plain_text(text, len(text))
    header._add_defaults()
    header["HEADER"] = "DADA"
    header["OBS_OVERLAP"] = 0


def _record_encoding(header: DADAHeader, encoding: str | None, given_keys: set[str]) -> None:
    """Make the header tell an encoding that its other keys do not imply."""
    if encoding is None:
        return
    name = header._encoding(encoding)
    if header._dialect(None).packs_times and name == header._dialect(None).encoding:
        return  # that only names the codes that the template has, as in a copy of CPSR2 data
    header._drop(ENCODING_KEY)
    dialect = header._dialect(None)
    if name == "float" and dialect.encoding != "float" and "NBIT" not in given_keys:
        header["NBIT"] = -32
    elif header["NBIT"] == -32 and name != "float":
        header["NBIT"] = 32
    implied = {8: "twos_complement", -32: "float"}.get(header["NBIT"], dialect.encoding)
    if name != implied:
        header[ENCODING_KEY] = name


def _record_order(header: DADAHeader, order: str | None) -> None:
    """Make the header tell the order that is asked for, or that which its keys imply."""
    dialect = header._dialect(order)
    if dialect.heap > 1:
        return
    if (header._known_dialect() or dialect).heap > 1:
        header["INSTRUMENT"] += "_reordered"  # by the name alone, readers would expect heaps
    if header.nchan > 1 or header._instrument in INSTRUMENTS:
        header["ORDER"] = dialect.order
