"""Writing LBA streams."""

from fractions import Fraction
from typing import Any

import numpy as np
from astropy import units as u

from ..codecs import encoding_name
from ..core import BlockWriter, Layout, Note, Plan, Varying, Wishes, times
from ..core.display import brief
from ..core.frames.facts import plain_text
from .frame import LBAFrame
from .header import USUAL_NBYTES, LBAHeader
from .reader import SKY

_LONGEST_SOURCE = 116  # ATNF's programs end a line at 127 characters
_LONGEST_NAME = 20  # and have room for so many in ANTENNANAME


class LBAStreamWriter(BlockWriter):
    """Writes samples by (time, channel) as LBA.

    Parameters
    ----------
    name : path, file object, template or list of paths
        A template can use ``{file_nr}``, ``{doy}`` and ``{hhmmss}``, and header keywords.
    time : `~astropy.time.Time`
    sample_rate or bandwidth : `~astropy.units.Quantity`
    nchan, bps : int
        1 and 2 by default.
    encoding : str, optional
        For 2 bits ``"AT"`` (the default, and all that 64 MHz allows) or ``"VLBA"``.
    frequency, sideband, polarization : optional
        For each channel, as a reader gives them.
    spelling : {"correlator", "memo"}
    file_duration : `~astropy.units.Quantity`, optional
        The length of each file of a series.
    **options
        Header keywords such as ``antenna_id``, and as for `~vlbio.core.StreamWriter`.
    """

    frame_class = LBAFrame
    _shape_options = "nchan=, or like=,"
    _varying = Varying(clocks=("doy", "hhmmss"))

    @staticmethod
    def _options_for(fact: str, value: Any, wishes: Wishes) -> dict[str, Any] | None:
        if fact == "source":
            return {"SOURCENAME": plain_text(value, _LONGEST_SOURCE, forbidden="#")}
        if fact == "position":
            return {"SOURCEDIRECTION": f"{value} J2000"}
        if len(value) <= 2:
            return {"ANTENNAID": plain_text(value, 2, forbidden="#"), "ANTENNANAME": "null"}
        return {"ANTENNAID": "xx", "ANTENNANAME": plain_text(value, _LONGEST_NAME, forbidden="#")}

    def describe(self, wishes: Wishes) -> tuple[Layout, Fraction]:
        options, template = wishes.options, wishes.header
        wishes.fixed(complex_data=False)
        for key, option in ("NUMBITS", "bps"), ("NCHAN", "nchan"), ("ENCODING", "encoding"):
            wishes.alias(key, option)
        wishes.alias("BANDWIDTH", "bandwidth", lambda megahertz: u.Quantity(megahertz, u.MHz))
        if "TIME" in options:
            options.setdefault(
                "time", LBAHeader.fromvalues(**wishes.set_aside("TIME", "TIMEOFFSET"))._instant
            )
        if "bandwidth" in options:
            rate = 2 * times.to_hertz(wishes.pop("bandwidth"), "bandwidth")
            if times.to_hertz(options.setdefault("sample_rate", rate)) != rate:
                raise ValueError("sample_rate= must be twice bandwidth=")
        rate, start = wishes.rate(), wishes.time()
        channels = wishes.flat_channels(1 if template is None else template.nchan)
        sky = {key: wishes.sky(key, channels.shape) for key in SKY}
        notes = _drop_incomplete_frequencies(sky)
        if (duration := wishes.pop("file_duration")) is not None:
            nsample = times.to_seconds(duration) * rate
            if abs(nsample - round(nsample)) > 1e-3 or self._file_size is not None:
                raise ValueError(
                    f"file_duration={duration} must be a whole number of samples, and excludes "
                    "file_size="
                )
            self._block_nsample = round(nsample)
        if template is not None:
            self._inherit(wishes, channels)
        bps, given = wishes.take("bps", 2), wishes.set_aside("levels", "encoding")
        values = {key: value for key, value in sky.items() if value is not None}
        header = wishes.new_header(
            bps=bps, nchan=len(channels), sample_rate=rate, time=start, **values
        )
        coding_options = wishes.coding_options(header, given)
        if bps == 2:
            usual = header["ENCODING"] if header["ENCODING"] == "VLBA" and header._run < 4 else "AT"
            header["ENCODING"] = encoding_name(
                given.get("encoding")
                or (coding_options.get("encoding", usual) if header._run < 4 else "AT"),
                ("AT", "VLBA"),
            )
            coding_options["encoding"] = header["ENCODING"]
            if header._run == 4 and header["ENCODING"] != "AT":
                raise ValueError(
                    "every reader takes 64 MHz data to be AT, so encoding='VLBA' would be misread"
                )
        header.verify()
        coding = header.coding(**coding_options)
        return Layout(header, coding, rate, {"chan": channels}, notes=notes), header._instant

    @staticmethod
    def _inherit(wishes: Wishes, channels: np.ndarray) -> None:
        """Keep of the template what still holds."""
        header = wishes.header
        header._add_defaults()
        tsys = header.tsys
        header._drop("FILETIME")
        if not wishes.header_is_given or len(channels) != header.nchan:
            edges = header.lower_edge if header.frequency is None else None
            header._drop("FREQUENCY", "SIDEBAND", "POLARISATION", "TSYS")
            if not wishes.header_is_given and len(channels) == len(wishes.like.coords["chan"]):
                chosen = wishes.like.coords["chan"]
                for key, values in ("TSYS", tsys), ("FREQUENCY", edges):
                    if values is not None:
                        header._text[key] = " ".join(
                            f"{value:.12g}" for value in values.value[chosen]
                        )
        nbytes = sum(len(f"{key} {value} ".encode()) for key, value in header._text.items())
        if nbytes < USUAL_NBYTES - 512:
            header["HEADERSIZE"] = USUAL_NBYTES

    def _header_at(self, sample: int, nbytes: int | None) -> LBAHeader:
        header = self.header0.copy()
        header.time = self._instant(sample)
        if self._block_nsample:
            header["SEQUENCE"] = sample // self._block_nsample + 1
        return header

    def _name_fields(self, sample: int) -> dict[str, Any]:
        date, hour, minute, second = times.to_calendar(self._instant(sample))
        return {
            **super()._name_fields(sample),
            "doy": f"{date:%j}",
            "hhmmss": f"{hour:02}{minute:02}{int(second):02}",
        }


def _drop_incomplete_frequencies(sky: dict[str, Any]) -> list[Note]:
    """Leave the frequencies out of a sky in which some are NaN, and return a note if so."""
    if sky["frequency"] is None:
        return []
    unknown = np.flatnonzero(np.isnan(sky["frequency"]))
    if not len(unknown):
        return []
    sky["frequency"] = None
    text = (
        f"channel {brief(unknown)} has no frequency, and an LBA header has one for all channels or "
        "for none, so they are left out; to keep them, select the others on opening the input"
    )
    return [Note(text)]


def plan_conversion(plan: Plan) -> None:
    """Say that the header records the encoding of 2-bit samples."""
    if plan.reader.bps == 2:
        plan.decoding_options.remove("encoding")
