"""LBA files as frames and as streams."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from astropy import units as u

from ..codecs.levels import encoding_name
from ..core import (
    Block,
    BlockParser,
    BlockWriter,
    Cursor,
    FormatError,
    Frame,
    Layout,
    Note,
    Payload,
    Source,
    StreamReader,
    Varying,
    Wishes,
    decode_text,
    keyword_lines,
    times,
)
from .header import OLD_HEADER, USUAL_NBYTES, LBAHeader

_SKY = ("sideband", "frequency", "polarization")


class LBAPayload(Payload):
    """All samples of an LBA file, by (time, channel); index it to decode a part."""


class LBAFrame(Frame):
    """An LBA file: its header, and all that follows."""

    header_class = LBAHeader
    payload_class = LBAPayload
    _runs_to_the_end = True
    _header_options = ("nchan", "bps", "bandwidth", "sample_rate")

    @classmethod
    def _implied(cls, data: np.ndarray, values: dict[str, Any]) -> dict[str, Any]:
        return {"nchan": data[0].size}

    @classmethod
    def fromdata(cls, data: np.ndarray, header: Any = None, **values: Any) -> Any:
        """Encode samples by (time, channel), of any length, under a header or a new one."""
        if values.get("encoding") in ("AT", "VLBA"):
            values["ENCODING"] = values["encoding"]
        return super().fromdata(data, header, **{**values, "samples_per_frame": len(data)})


@dataclass(kw_only=True, eq=False)
class LBAParser(BlockParser):
    """The meaning of LBA files."""

    name = "lba"
    axes = ("chan",)
    frame_class = LBAFrame

    nchan: int | None = None
    bps: int | None = None
    bandwidth: Any = None
    mask_marker: bool = False

    @classmethod
    def numeric_fields(cls) -> set[str]:
        return super().numeric_fields() | {"doy", "hhmmss"}

    def detect(self, source: Source, reach: int) -> float:
        raw = source.read(0, USUAL_NBYTES)
        if OLD_HEADER.match(raw):
            return (
                0.9
                if raw[16:80].translate(None, bytes(range(32, 127)) + b"\r\n\t") or len(raw) == 16
                else 0.1
            )
        keys = {key for key, _ in keyword_lines(decode_text(raw))}
        return float(
            len(
                keys
                & {"HEADERSIZE", "HEADERVERSION", "NUMBITS", "ANTENNAID", "ENCODING", "BANDWIDTH"}
            )
            >= 2
            or "HEADERSIZE" in keys
        )

    def blocks_in(self, file: Source) -> Iterator[Block]:
        if self.bandwidth is not None and self.sample_rate is not None:
            self.fixed_rate(2 * times.to_hertz(self.bandwidth, "bandwidth"))
        header = LBAHeader.fromfile(Cursor(file), **self._given(LBAFrame._header_options))
        coding, offset = self.coding(header), header.nbytes
        if offset > 16 and "HEADERSIZE" not in header and file.read(offset, 256) == bytes(256):
            raise FormatError(
                "the keyword HEADERSIZE is missing, and the header seems longer than 4096 bytes"
            )
        sky = (
            None if (value := getattr(header, key)) is None else tuple(np.asarray(value).tolist())
            for key in _SKY
        )
        setup = header._rate, header.nchan, coding.levels, header.get("ANTENNAID"), *sky
        end = offset + coding.packing.nbytes(coding.nsample)
        yield Block(header, 0, offset, end, header._instant, header._rate, coding.nsample, setup)

    def describe(self, block: Block) -> Layout:
        header = block.header
        layout = Layout(header, self.coding(header), block.rate, {"chan": np.arange(header.nchan)})
        layout.frequency, layout.sideband, layout.polarization = (
            header.frequency,
            header.sideband,
            header.polarization,
        )
        if self.mask_marker:
            layout.blank = round(block.rate), header._run
        if (
            header._run == 4
            and header.get("ENCODING", "AT") != "AT"
            and self.encoding is None
            and self.levels is None
        ):
            layout.notes.append(
                Note(
                    f"the header says ENCODING {header['ENCODING'][:20]}, but 64 MHz data are "
                    "recorded "
                    "as AT whatever it says, so they are decoded as AT; encoding= overrides that"
                )
            )
        if header.nbytes > 16 and "HEADERSIZE" not in header:
            layout.notes.append(Note("the keyword HEADERSIZE is missing; assuming 4096"))
        return layout


class LBAStreamReader(StreamReader):
    """One or more LBA files as samples by (time, channel), ordered by their times.

    Parameters
    ----------
    name : path, file object, list, glob or URL
    chan : int or sequence of int, optional
    encoding : str, optional
        ``"AT"`` or ``"VLBA"`` for 2 bits; else ``"twos_complement"`` or ``"offset_binary"``.
    nchan, bps : int, optional
    sample_rate or bandwidth : `~astropy.units.Quantity`, optional
        These override the header; with the old 16-byte header they are needed.
    mask_marker : bool
        Mask the samples that the recorder overwrites at the start of each second.
    **options
        As for `~vlbio.core.StreamReader`.
    """

    parser_class = LBAParser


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
    _varying = Varying(clocks=("doy", "hhmmss"))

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
            rate = 2 * times.to_hertz(options.pop("bandwidth"), "bandwidth")
            if times.to_hertz(options.setdefault("sample_rate", rate)) != rate:
                raise ValueError("sample_rate= must be twice bandwidth=")
        rate, start = wishes.rate(), wishes.time(lambda header: header._instant)
        channels = wishes.flat_channels(1 if template is None else template.nchan)
        sky = {key: wishes.sky(key, channels.shape) for key in _SKY}
        if (duration := options.pop("file_duration", None)) is not None:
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
        try:
            header.verify()
            coding = header.coding(**coding_options)
        except FormatError as error:
            raise ValueError(error.reason) from None
        return Layout(header, coding, rate, {"chan": channels}), header._instant

    @staticmethod
    def _inherit(wishes: Wishes, channels: np.ndarray) -> None:
        """Keep of the template what still holds."""
        header = wishes.header
        header._add_defaults()
        tsys = header.tsys
        header._drop("FILETIME")
        if not wishes._from_header0 or len(channels) != header.nchan:
            edges = header.lower_edge if header.frequency is None else None
            header._drop("FREQUENCY", "SIDEBAND", "POLARISATION", "TSYS")
            if not wishes._from_header0 and len(channels) == len(
                chosen := wishes.like.coords["chan"]
            ):
                for key, values in ("TSYS", tsys), ("FREQUENCY", edges):
                    if values is not None:
                        header._text[key] = " ".join(
                            f"{value:.12g}" for value in values.value[chosen]
                        )
        if (
            sum(len(f"{key} {value} ".encode()) for key, value in header._text.items())
            < USUAL_NBYTES - 512
        ):
            header["HEADERSIZE"] = USUAL_NBYTES

    def _prepare(self) -> None:
        super()._prepare()
        if self._block_nsample and not self._sink.is_series:
            raise ValueError(
                "splitting into files needs a name with {file_nr} in it, or a list of names"
            )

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
