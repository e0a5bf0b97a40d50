"""Writing GUPPI streams."""

import dataclasses
from fractions import Fraction
from typing import Any

import numpy as np

from .._families import bands, programs
from .._families.telescopes import name_for_dspsr
from ..codecs import encoding_name
from ..core import FramedWriter, Layout, Wishes, times
from ..core.frames.facts import plain_text
from .doubts import ONE_BLOCK, baseband_faults, dspsr_faults, is_dspsrs_backend
from .frame import GUPPIFrame
from .header import ENCODING_KEY, ENCODINGS, GUPPIHeader

_PACKET_KEYS = ("PIPERBLK", "NPKT", "NDROP", "PKTSTART", "PKTSTOP", "PKTNPOL", "SYNCTIME")
_LONGEST_VALUE = 68  # characters in a card
_FOR_DSPSR = dict.fromkeys(
    ("FD_POLN", "FRONTEND", "RA_STR", "DEC_STR", "SRC_NAME", "TELESCOP"), "unset"
) | {"BACKEND": "GUPPI", "PKTFMT": "1SFA"}
"""Cards without which it refuses a file."""


class GUPPIStreamWriter(FramedWriter):
    """Writes samples by (time, pol, chan) as GUPPI, without overlap.

    Parameters
    ----------
    name : path, file object, template or list of paths
    time : `~astropy.time.Time`
    sample_rate : `~astropy.units.Quantity`
    npol, nchan, bps : int
        1, 1 and 8 by default.  One complex polarization is written as NPOL 1, or as NPOL 2 for
        baseband.
    read_by : {"dspsr", "baseband", "vlbio"}, optional
        The program that is to read the file.  The depth, the packing, the blocks and the keys are
        chosen for it, and what it cannot read is refused.  Without this option there is a warning
        if DSPSR would misread or refuse the file.
    sample_shape : (int, int), optional
        Instead of ``npol`` and ``nchan``.
    complex_data : bool, optional
        By default true if there are several channels.
    samples_per_frame or payload_nbytes : int, optional
        By default about 4 MB.
    pktsize : int, optional
        Bytes in a packet, which PKTIDX counts; it must divide a block.
    frames_per_file : int
        For a series; 128 by default.
    frequency, sideband, polarization : optional
        As a reader gives them; a single frequency is the centre of the band.
    **options
        Header keys, and as for `~vlbio.core.StreamWriter`.
    """

    frame_class = GUPPIFrame
    _shape_options = "npol= and nchan=, or like=,"
    _programs = programs.PROGRAMS
    _may_warn_of_blocks = False
    _first_block: np.ndarray | None = None
    """Its values, while it is held back."""

    @staticmethod
    def _options_for(fact: str, value: Any, wishes: Wishes) -> dict[str, Any] | None:
        if fact == "position":
            cards = {"RA_STR": value.ra_text, "DEC_STR": value.dec_text}
            cards |= {"RA": round(value.ra, 9), "DEC": round(value.dec, 9)}
            is_overridden = any(key.upper() in cards for key in wishes.options)
            return {} if is_overridden else cards
        key = "SRC_NAME" if fact == "source" else "TELESCOP"
        # A quote takes two characters of the card.
        return {key: plain_text(value, max(_LONGEST_VALUE - value.count("'"), _LONGEST_VALUE // 2))}

    def describe(self, wishes: Wishes) -> tuple[Layout, Fraction]:
        program = self._program = programs.take_program(wishes)
        counts_parts = wishes.options.get("NPOL") == 2 or program == "baseband"
        _take_raw_keys(wishes)
        if program in ("dspsr", "baseband") and programs.is_depth_open(wishes):
            wishes.options["bps"] = 8
        start = wishes.time()
        self._frames_per_file = wishes.pop("frames_per_file")
        given = wishes.set_aside("levels", "encoding")
        pktsize = wishes.pop("pktsize")
        header = self._first_header(wishes)
        if counts_parts and (header.npol, header.complex_data) == (1, True):
            header["NPOL"] = 2

        options = wishes.coding_options(header, given)
        if program == "dspsr":
            options["encoding"] = given.get("encoding", "dspsr")
            _fit_keys_to_dspsr(header)
        _record_encoding(header, options.get("encoding"))
        coding = header.coding(**options)
        self._packets = _set_packets(header, pktsize)
        header.time = start
        coords = {"pol": np.arange(header.npol), "chan": np.arange(header.nchan)}
        layout = Layout(header, coding, header._rate, coords, payload_offset=header.nbytes)
        self._check_for_program(layout)
        return layout, header._instant

    def _first_header(self, wishes: Wishes) -> GUPPIHeader:
        """Make the header from the template and the options, but for its time and its packets."""
        options, template = wishes.options, wishes.header
        rate = wishes.rate()
        npol, nchan, basis = bands.pol_and_chan(wishes, may_mirror=self._program == "dspsr")
        values = {
            "bps": wishes.take("bps", 8),
            "complex_data": wishes.take("complex_data", nchan > 1),
        }
        centre, width = bands.band_of(wishes, (npol, nchan), rate, values["complex_data"])
        if "payload_nbytes" not in options:
            usual = max((4 << 20) // (npol * nchan * 2) // 1024, 1) * 1024
            values["samples_per_frame"] = (
                wishes.take("samples_per_frame", usual)
                if template or "samples_per_frame" in options
                else usual
            )
        band = {"OBSFREQ": centre, "OBSBW": width, "CHAN_BW": width and width / nchan}
        wishes.suggest(band | {"FD_POLN": basis})
        if template is not None:
            _tidy_template(template, self._program)
            if width:
                template._drop("NANTS")
            if values["bps"] != template.bps:
                template._drop(ENCODING_KEY)
            if basis is None and not wishes.header_is_given:
                template["FD_POLN"] = _FOR_DSPSR["FD_POLN"]
        header: GUPPIHeader = wishes.new_header(npol=npol, nchan=nchan, sample_rate=rate, **values)
        header.update(**{key: text for key, text in _FOR_DSPSR.items() if key not in header})
        return header

    def _check_for_program(self, layout: Layout) -> None:
        """Refuse what the caller's program would get wrong; without one, warn of DSPSR."""
        if self._program == "baseband":
            programs.refuse_faults("baseband", baseband_faults(layout.header0))
        if self._program not in (None, "dspsr"):
            return
        faults = dspsr_faults(layout.header0)
        if self._program == "dspsr":
            programs.refuse_faults("dspsr", faults)
        layout.notes += programs.dspsr_notes(faults)
        self._may_warn_of_blocks = not faults

    def _prepare(self) -> None:
        super()._prepare()
        if self._program == "dspsr" and self._file_nframe == 1:
            programs.refuse_faults("dspsr", [ONE_BLOCK])

    def _frames_in_file(self, file_size: int | None, is_series: bool) -> int | None:
        if file_size is None and (self._frames_per_file or is_series):
            file_size = (self._frames_per_file or 128) * self.header0.frame_nbytes
        return super()._frames_in_file(file_size, is_series)

    def headers(self, slots: np.ndarray) -> np.ndarray:
        header = self.header0.copy()
        headers = np.tile(np.frombuffer(header.tobytes(), np.uint8), (len(slots), 1, 1))
        at = 80 * list(header).index("PKTIDX")
        for row, slot in zip(headers, slots.tolist(), strict=True):
            header["PKTIDX"] = self.header0["PKTIDX"] + slot * self._packets
            row[0, at : at + 80] = np.frombuffer(header._card("PKTIDX"), np.uint8)
        return headers

    def _emit(self, start: int, values: np.ndarray, bad: np.ndarray | None) -> None:
        if self._program == "dspsr" and start == 0 and len(values) == self._unit and bad is None:
            self._first_block = values.copy()  # it must be split if it stays the only one
            return
        self._emit_first_block()
        super()._emit(start, values, bad)

    def _emit_first_block(self) -> None:
        block, self._first_block = self._first_block, None
        if block is not None:
            super()._emit(0, block, None)

    def _write_filled(self, frames: np.ndarray, absent: np.ndarray) -> None:
        self._emit_first_block()
        super()._write_filled(frames, absent)

    def _finish(self) -> None:
        self._emit_first_block()

    def close(self) -> None:
        """Pad and write a partial last block, with a warning, and close the file."""
        is_one_block = not self.closed and 1 < self._taken <= self._unit
        if is_one_block and self._program == "dspsr" and not self._pending_bad.any():
            self._split_only_block()
        super().close()

    def _split_only_block(self) -> None:
        """Take the samples that have come once more, as two blocks; DSPSR refuses a single one."""
        values = self._pending if self._first_block is None else self._first_block
        header, nsample = self.header0, self._taken
        size = -(-nsample // (2 * header._least_nsample)) * header._least_nsample
        if values is None or size >= nsample:
            return
        header.samples_per_frame = size
        self._packets = _set_packets(header, None)
        self._layout.coding = dataclasses.replace(
            header.coding(), levels=self._layout.coding.levels
        )
        self._quantise_with(self._items.levels)
        vars(self).pop("_frame_nbytes", None)

        self._first_block = None
        super()._emit(0, values[:size], None)
        self._pending = np.zeros((size, values.shape[1]), values.dtype)
        self._pending[: nsample - size] = values[size:nsample]
        self._taken = size
        self._advance(nsample - size, 0)

    def _last_doubt(self) -> str | None:
        has_lone_block = self._in_file == 1 or self._file_nframe == 1
        if not (has_lone_block and self._may_warn_of_blocks):
            return None
        if self._program is None:
            return programs.dspsr_notes([ONE_BLOCK])[0].text
        return f"DSPSR would refuse this file, since {ONE_BLOCK}"


def _take_raw_keys(wishes: Wishes) -> None:
    """Let the keys of a header stand for the options that set them."""
    wishes.fixed(overlap=0, OVERLAP=0)
    for key, option in ("OBSNCHAN", "nchan"), ("NBITS", "bps"), ("BLOCSIZE", "payload_nbytes"):
        wishes.alias(key, option)
    wishes.alias("PKTSIZE", "pktsize")
    wishes.alias("TBIN", "sample_rate", lambda interval: times.simplest(1 / interval, 1e-13))


def _tidy_template(header: GUPPIHeader, program: str | None) -> None:
    """Take out of another file's header what would not hold for this one."""
    header._drop(*_PACKET_KEYS)
    header._given_packet = None
    if header._is_uwls:
        header["PKTFMT"] = "1SFA"
    if program in ("dspsr", "baseband"):
        header._drop("NANTS", "DIRECTIO", "CHANMAJ", "DATATYPE", "SMPLTYPE")
        header._add_defaults()  # in baseband's order, which tells readers what NPOL means
        if header["PKTFMT"] != "SIMPLE":
            header["PKTFMT"] = "1SFA"
    header.update(OVERLAP=0, PKTIDX=0)


def _fit_keys_to_dspsr(header: GUPPIHeader) -> None:
    """Have DSPSR use its reader for GUPPI, and know the telescope."""
    if not is_dspsrs_backend(header):
        header["BACKEND"] = "GUPPI"
    header["TELESCOP"] = name_for_dspsr(header["TELESCOP"])


def _record_encoding(header: GUPPIHeader, encoding: str | None) -> None:
    """Make the header tell what 2 or 4 bits mean, as far as that is known."""
    if header.bps >= 8:
        header._drop(ENCODING_KEY)
    elif encoding is not None:
        header[ENCODING_KEY] = encoding_name(encoding, ENCODINGS)


def _set_packets(header: GUPPIHeader, pktsize: int | None) -> int:
    """Give a header a size of packets that divides its block, and return the step of PKTIDX."""
    nbytes = header.payload_nbytes
    usual = header.get("PKTSIZE") or 8192
    header["PKTSIZE"] = pktsize or (usual if nbytes % usual == 0 else nbytes)
    if nbytes % header["PKTSIZE"]:
        raise ValueError(f"pktsize={pktsize} must divide the block of {nbytes} bytes")
    return int(header.samples_per_frame / header._packet_nsample())
