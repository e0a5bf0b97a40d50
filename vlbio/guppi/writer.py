"""Writing GUPPI streams."""

import math
from fractions import Fraction

import numpy as np

from .._families import bands
from ..core import FramedWriter, Layout, Note, Plan, Wishes, times
from .frame import GUPPIFrame

_MOST_BLOCK_NVALUE = 1 << 21  # a block is held in memory while it fills
_LEAST_BLOCK_NSAMPLE = 64  # smaller blocks would be mostly header
_PADDED_BLOCK_NSAMPLE = 1024  # where no size fits; it bounds the filler

_PACKET_KEYS = ("PIPERBLK", "NPKT", "NDROP", "PKTSTART", "PKTSTOP", "PKTNPOL", "SYNCTIME")
_FOR_DSPSR = {
    **{"FD_POLN": "unset", "FRONTEND": "unset"},
    **{"RA_STR": "00:00:00.0000", "DEC_STR": "+00:00:00.0000"},
}
"""Cards without which it refuses a file."""


class GUPPIStreamWriter(FramedWriter):
    """Writes samples by (time, pol, chan) as GUPPI, without overlap.

    Parameters
    ----------
    name : path, file object, template or list of paths
    time : `~astropy.time.Time`
    sample_rate : `~astropy.units.Quantity`
    npol, nchan, bps : int
        1, 1 and 8 by default.  One complex polarization is written as NPOL 1, which baseband
        cannot read; ``NPOL=2`` suits that program alone.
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

    def describe(self, wishes: Wishes) -> tuple[Layout, Fraction]:
        options, template = wishes.options, wishes.header
        for_baseband = options.get("NPOL") == 2
        wishes.fixed(overlap=0, OVERLAP=0)
        for key, option in ("OBSNCHAN", "nchan"), ("NBITS", "bps"), ("BLOCSIZE", "payload_nbytes"):
            wishes.alias(key, option)
        wishes.alias("PKTSIZE", "pktsize")
        wishes.alias("TBIN", "sample_rate", lambda interval: times.simplest(1 / interval, 1e-13))
        rate, start = wishes.rate(), wishes.time()
        npol, nchan, basis = bands.pol_and_chan(wishes)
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
        self._frames_per_file = wishes.pop("frames_per_file")
        given, pktsize = wishes.set_aside("levels", "encoding"), wishes.pop("pktsize")
        band = {"OBSFREQ": centre, "OBSBW": width, "CHAN_BW": width and width / nchan}
        wishes.suggest(band | {"FD_POLN": basis})
        if template is not None:
            template._drop(*_PACKET_KEYS, *(["NANTS"] if width else []))
            template._given_packet = None
            if template._is_uwls:
                template["PKTFMT"] = "1SFA"
            if basis is None and not wishes.header_is_given:
                template["FD_POLN"] = _FOR_DSPSR["FD_POLN"]
            template.update(OVERLAP=0, PKTIDX=0)
        header = wishes.new_header(npol=npol, nchan=nchan, sample_rate=rate, **values)
        header.update(**{key: text for key, text in _FOR_DSPSR.items() if key not in header})
        if for_baseband and (npol, header.complex_data) == (1, True):
            header["NPOL"] = 2
        coding = header.coding(**(coding_options := wishes.coding_options(header, given)))
        nbytes, usual = header.payload_nbytes, header.get("PKTSIZE") or 8192
        header["PKTSIZE"] = pktsize or (usual if nbytes % usual == 0 else nbytes)
        if nbytes % header["PKTSIZE"]:
            raise ValueError(f"pktsize={pktsize} must divide the block of {nbytes} bytes")
        header.time = start
        self._packets = int(coding.nsample / header._packet_nsample(coding_options.get("encoding")))
        coords = {"pol": np.arange(npol), "chan": np.arange(nchan)}
        layout = Layout(header, coding, rate, coords, payload_offset=header.nbytes)
        if header.complex_data != (nchan > 1):
            text = "baseband and DSPSR take GUPPI data with one channel as real, and with several"
            layout.notes.append(Note(f"{text} as complex, so they will misread these"))
        return layout, header._instant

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


def plan_conversion(plan: Plan) -> None:
    """Choose blocks that end with the cut and at its gaps, as GUPPI cannot flag a part of one."""
    bands.prefer_bytes(plan)
    if plan.has_frame_size:
        return
    nsample, own = plan.stop - plan.start, plan.reader.samples_per_frame
    whole = math.gcd(nsample, plan.gap_edges()[0])
    most = max(_MOST_BLOCK_NVALUE // plan.nvalue, 2)
    size = next(n for n in range(min(most, whole), 0, -1) if whole % n == 0)
    if size < min(_LEAST_BLOCK_NSAMPLE, nsample):
        size = min(most, _PADDED_BLOCK_NSAMPLE)
    elif plan.same_format and whole % own == 0 and own <= most:
        size = own
    plan.options["samples_per_frame"] = size
