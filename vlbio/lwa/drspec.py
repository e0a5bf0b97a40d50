"""DR Spectrometer: integrated spectra of both tunings of one beam, as floats."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from astropy import units as u

from ..codecs import FLOATS, Packing
from ..core import (
    Coding,
    Columns,
    Field,
    Format,
    FormatError,
    Frame,
    Identity,
    Kind,
    Layout,
    Payload,
    Segment,
    StreamReader,
    Wishes,
    check_sample_size,
    read_exactly,
)
from .common import (
    CLOCK,
    LWAHeader,
    LWAParser,
    LWAWriter,
    refuse_levels,
    to_frequency,
    to_tuning_word,
    whole_ticks,
)

__all__ = [
    "DRSpecFrame",
    "DRSpecHeader",
    "DRSpecPayload",
    "DRSpecStreamReader",
    "DRSpecStreamWriter",
    "open",
]

PRODUCTS = np.array(["XX", "XY_real", "XY_imag", "YY", "I", "Q", "U", "V"])
_MAGIC2 = 0xED0CED0C
_START = {
    "magic1": Field(0, "<u4", default=0xC0DEC0DE),
    "timetag": Field(4, "<u8"),
    "time_offset": Field(12, "<u2"),
    "decimation": Field(14, "<u2", default=10),
    "tuning_word": Field(16, "<u4", count=2),
    "fills": Field(24, "<u4", count=4),
    "errors": Field(40, "u1", count=4),
    "beam": Field(44, "u1", default=1),
}
_OLD = {**_START, "nchan": Field(45, "<u4"), "nint": Field(49, "<u4")}
_LAYOUTS = {
    57: {**_OLD, "magic2": Field(53, "<u4", default=_MAGIC2)},
    73: {
        **_OLD,
        "saturations": Field(53, "<u4", count=4),
        "magic2": Field(69, "<u4", default=_MAGIC2),
    },
    76: {
        **_START,
        "stokes_format": Field(45, "u1", default=0x09),
        "version": Field(46, "u1", default=2),
        "flags": Field(47, "u1"),
        "nchan": Field(48, "<u4", default=1024),
        "nint": Field(52, "<u4", default=768),
        "saturations": Field(56, "<u4", count=4),
        "magic2": Field(72, "<u4", default=_MAGIC2),
    },
}
"""By the size of the header; the two short ones are from 2012."""


def _by_product(values: np.ndarray, products: np.ndarray, combine: Any) -> np.ndarray:
    """From four numbers for (tuning, pol) to one for each (tuning, 1, product)."""
    x, y = values[..., 0::2, None, None], values[..., 1::2, None, None]
    return np.where(products == "XX", x, np.where(products == "YY", y, combine(x, y)))


def _amend(
    nchan: int, products: np.ndarray, normalize: bool, headers: np.ndarray
) -> tuple[Any, np.ndarray]:
    """The divisor of each value in some frames, and whether it is invalid."""
    columns = Columns(_START, headers)
    fills = _by_product(columns["fills"], products, np.minimum)
    invalid = (_by_product(columns["errors"], products, np.maximum) > 0) | (
        normalize & (fills == 0)
    )
    divisor = (nchan * np.maximum(fills, 1)).astype(np.float32)

    def spread(values: np.ndarray) -> np.ndarray:
        return values.repeat(nchan, axis=-2).reshape(*headers.shape[:-1], -1)

    return spread(divisor) if normalize else None, spread(invalid)


class DRSpecHeader(LWAHeader):
    """A DR Spectrometer header, of the present layout or either of those of 2012."""

    fields = _LAYOUTS[76]
    size = 76
    constants = ("magic1", "magic2")
    bps = 32
    complex_data = False
    _properties = ("products", "frequency", "time")

    def _choose_fields(self) -> None:
        self.fields = _LAYOUTS[len(self._raw)]

    @classmethod
    def _read(cls, file: Any, **options: Any) -> Self:
        raw = b""
        for size in _LAYOUTS:
            raw += read_exactly(file, size - len(raw), "header")
            if raw.endswith(_MAGIC2.to_bytes(4, "little")):
                break
        header = cls(raw, **options)
        header.verify()
        return header

    @classmethod
    def fromvalues(cls, **values: Any) -> Self:
        """Make a header of the present layout; the fills are complete unless given."""
        header = super().fromvalues(**values)
        header["fills"] = values.get("fills", header["nint"])
        return header

    def verify(self) -> None:
        """Raise `~vlbio.FormatError` if this cannot be a header of its format."""
        super().verify()
        if not self.payload_nbytes:
            raise FormatError(
                "expected a DR Spectrometer header with channels and products; found none"
            )

    @property
    def _shared(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("nchan", "stokes_format") if "stokes_format" in self else ("nchan",)

    @property
    def products(self) -> list[str]:
        """The polarization products, in the order in which they are stored."""
        return list(PRODUCTS[self.get("stokes_format", 0x09) >> np.arange(8) & 1 == 1].tolist())

    @products.setter
    def products(self, products: Any) -> None:
        names = np.atleast_1d(products).tolist()
        if [name for name in PRODUCTS.tolist() if name in names] != names:
            raise ValueError(
                f"the products must be some of {PRODUCTS.tolist()}, in that order; got {names}"
            )
        self["stokes_format"] = int(np.isin(PRODUCTS, names) @ (1 << np.arange(8)))

    @property
    def sample_shape(self) -> tuple[int, ...]:  # type: ignore[override]
        """The shape of one sample of its frame."""
        return 2, self["nchan"], len(self.products)

    @property
    def _ticks(self) -> int:
        return int(self["nchan"] * self["nint"] * self["decimation"])

    @property
    def integration_time(self) -> u.Quantity:
        """The length of an integration."""
        return self._ticks / CLOCK * u.s

    @property
    def _rate(self) -> Fraction | None:
        return Fraction(CLOCK, self._ticks) if self._ticks else None

    @property
    def frequency(self) -> u.Quantity | None:
        """The centre of each tuning; `None` if they were not recorded."""
        return to_frequency(self["tuning_word"])

    @frequency.setter
    def frequency(self, frequency: u.Quantity) -> None:
        self["tuning_word"] = to_tuning_word(frequency)

    def coding(self, levels: Any = None, encoding: str | None = None) -> Coding:
        """Return how the payload holds its sums, by (tuning, chan, product).

        Parameters
        ----------
        levels, encoding : None
            Neither applies to floats.
        """
        refuse_levels(levels, encoding)
        check_sample_size(self._nvalue)
        order: np.ndarray = np.arange(self._nvalue)
        if self.nbytes < self.size:
            order = order.reshape(2, 2, -1).transpose(0, 2, 1)
        return Coding(
            Packing(32, self.payload_nbytes, 32 * order.reshape(1, -1)),
            FLOATS,
            1,
            self.sample_shape,
        )


class DRSpecPayload(Payload):
    """The stored sums of a DR Spectrometer frame, by (tuning, chan, product)."""

    _axes = ("tuning", "chan", "product")

    has_time_axis = False


class DRSpecFrame(Frame):
    """A DR Spectrometer header with its payload.

    Parameters
    ----------
    header : `DRSpecHeader`
    payload : `DRSpecPayload`

    Attributes
    ----------
    normalize : bool
        Whether `data` is divided by the channel count and the fill, as in LSL.
    """

    header_class = DRSpecHeader
    payload_class = DRSpecPayload
    _coding_options = ("normalize",)
    normalize = True

    @classmethod
    def fromfile(cls, file: Any, **options: Any) -> Self:
        """Read a frame; with ``normalize=False`` its `data` are the stored sums.

        Parameters
        ----------
        file : file object
            Positioned at a header.
        **options
            Only ``normalize``, which is true by default.

        Returns
        -------
        `DRSpecFrame`
        """
        normalize = options.pop("normalize", True)
        frame = super().fromfile(file, **options)
        frame.normalize = normalize
        return frame

    @classmethod
    def fromdata(cls, data: np.ndarray, header: Any = None, **values: Any) -> Self:
        """Encode a spectrum by (tuning, chan, product); with ``normalize=False``, stored sums.

        Parameters
        ----------
        data : array
        header : `DRSpecHeader`, optional
        **values
            Fields and properties for the header, and ``normalize``.

        Returns
        -------
        `DRSpecFrame`
        """
        normalize = values.pop("normalize", True)
        frame = super().fromdata(data, header, **values)
        frame.normalize = normalize
        if normalize:
            frame.payload = DRSpecPayload.fromdata(
                frame.payload.data * frame._amendments()[0], frame.header
            )
        return frame

    @classmethod
    def _implied(cls, data: np.ndarray, values: dict[str, Any]) -> dict[str, Any]:
        return {"nchan": data.shape[-2]}

    def __setitem__(self, item: Any, values: Any) -> None:
        is_field = isinstance(item, str)
        scale = None if is_field else np.broadcast_to(self._amendments()[0], self.shape)[item]
        super().__setitem__(item, values if is_field else values * scale)

    def _amendments(self) -> list[Any]:
        header = self.header
        found = _amend(header["nchan"], np.array(header.products), self.normalize, header._raw)
        return [1 if part is None else part.reshape(self.shape) for part in found]

    @property
    def data(self) -> np.ndarray:
        """The spectra, with `fill_value` where an error is flagged."""
        divisor, invalid = self._amendments()
        with np.errstate(invalid="ignore", over="ignore"):  # any bits can be stored
            return np.where(invalid, np.float32(self.fill_value), self.payload.data / divisor)


@dataclass(kw_only=True, eq=False)
class DRSpecParser(LWAParser):
    """The meaning of DR Spectrometer frames."""

    name = "drspec"
    axes = ("tuning", "chan", "product")
    frame_class = DRSpecFrame
    sync = bytes.fromhex("dec0dec0")

    normalize: bool = True

    def identify(self, columns: Columns, kind: Kind) -> Identity:
        columns = Columns(_LAYOUTS[kind.header_nbytes], columns.headers)
        time, decimation = columns["timetag"] - columns["time_offset"], columns["decimation"]
        step = columns["nchan"].astype(float) * columns["nint"] * decimation
        sane = (step > 0) & (step < 2**50) & (time >= 0)
        words = columns["tuning_word"]
        state = ~(words[:, 0] << 32 | words[:, 1])  # inverted, so that zero words are a state too
        return Identity(
            time,
            0,
            (step * sane).astype(np.int64),
            columns["beam"] << 16 | decimation,
            state,
            marked=columns["errors"].all(axis=-1),
            sane=sane,
        )

    def describe(self, segment: Segment) -> Layout:
        header = segment.header()
        coding, nchan, products = (
            header.coding(self.levels, self.encoding),
            header["nchan"],
            np.array(header.products),
        )
        frequency = header.frequency
        if frequency is not None:
            width = CLOCK / header["decimation"] / nchan * u.Hz
            frequency = frequency[:, None, None] + (np.arange(nchan)[:, None] - nchan // 2) * width
        return Layout(
            header,
            coding,
            self.fixed_rate(Fraction(CLOCK, segment.step)),
            {"tuning": np.array([1, 2]), "chan": np.arange(nchan), "product": products},
            payload_offset=header.nbytes,
            frequency=frequency,
            sideband=None if frequency is None else np.array(1),
            polarization=products,
            detected=True,
            ignore_flags=True,  # the amendment masks them, and their headers stay readable
            amend=partial(_amend, nchan, products, self.normalize),
        )


class DRSpecStreamReader(StreamReader):
    """A DR Spectrometer recording as spectra by (time, tuning, chan, product).

    Parameters
    ----------
    name : path, file object, list, glob or URL
    tuning, chan : int or sequence of int, optional
        Tunings from 1, channels from 0.
    product : str or sequence of str, optional
        Of XX, XY_real, XY_imag, YY, I, Q, U and V.
    normalize : bool
        Divide by the channel count and the fill, as LSL does; `False` gives the stored sums.
    **options
        As for `~vlbio.core.StreamReader`.
    """

    parser_class = DRSpecParser

    @cached_property
    def _all_headers(self) -> tuple[np.ndarray, np.ndarray]:
        return self._stored_headers(0, self.shape[0])

    def _per_integration(self, key: str) -> np.ndarray | None:
        if key not in self.header0:
            return None
        headers, absent = self._all_headers
        values = Columns(self.header0.fields, headers)[key].reshape(-1, 2, 2)
        return np.ma.array(values, mask=np.broadcast_to(absent[..., None], values.shape))[
            :, self.coords["tuning"] - 1
        ]

    @property
    def fills(self) -> np.ndarray | None:
        """The transforms summed, by (time, tuning, pol); masked where a frame is missing."""
        return self._per_integration("fills")

    @property
    def errors(self) -> np.ndarray | None:
        """The error flags, arranged as `fills`."""
        return self._per_integration("errors")

    @property
    def saturations(self) -> np.ndarray | None:
        """The saturated samples, arranged as `fills`; `None` in the oldest layout."""
        return self._per_integration("saturations")


class DRSpecStreamWriter(LWAWriter):
    """Writes spectra by (time, tuning, chan, product) in the present DR Spectrometer layout.

    Parameters
    ----------
    name : path, file object, template or list of paths
    time : `~astropy.time.Time`
    nchan, decimation, nint : int
        ``sample_rate``, the integrations in a second, can stand for ``nint``.
    product : sequence of str
        By default XX and YY.
    frequency : `~astropy.units.Quantity`, optional
        The centres of the two tunings.
    normalize : bool
        Whether the data are normalised, as when reading.
    **options
        Header fields, and as for `~vlbio.core.StreamWriter`.
    """

    frame_class = DRSpecFrame
    flags_per_frame = 2

    def describe(self, wishes: Wishes) -> tuple[Layout, Fraction]:
        options, old = wishes.options, wishes.header
        self._normalize = wishes.pop(
            "normalize", wishes.like_parser.normalize if wishes.same_format else True
        )
        if old is not None and old.nbytes < DRSpecHeader.size:
            wishes.header = DRSpecHeader.fromvalues(
                **{key: old[key] for key in old if key != "magic2"}
            )
        template = DRSpecHeader.fromvalues() if wishes.header is None else wishes.header.copy()
        template.update(
            **{key: options[key] for key in ("stokes_format", "decimation") if key in options}
        )
        if "stokes_format" in options or "products" in options:
            options.setdefault("product", wishes.pop("products", template.products))
        products, own_count = wishes.labels("product", template.products), "nchan" in options
        channels = wishes.labels("chan", np.arange(template["nchan"]))
        whole = np.array_equal(
            channels, np.arange(len(channels) if own_count or old is None else old["nchan"])
        )
        if wishes.labels("tuning", [1, 2], 1).tolist() != [1, 2] or not whole:
            raise ValueError("a DR Spectrometer frame holds both tunings and all their channels")
        nint = wishes.pop("nint", template["nint"] if "sample_rate" not in options else None)
        if "sample_rate" in options:
            ticks, unit = whole_ticks(wishes.rate()), len(channels) * template["decimation"]
            if ticks % unit or nint not in (None, ticks // unit):
                raise ValueError(
                    "an integration must last nchan * nint * decimation ticks; sample_rate= "
                    f"gives {ticks}"
                )
            nint = ticks // unit
        is_told = wishes.same_format and wishes.like_parser.frequency is not None
        if is_told and not ({"frequency", "tuning_word"} & set(options) or wishes.header_is_given):
            shape = 2, len(channels), len(products)
            options["frequency"] = wishes.sky("frequency", shape)[:, len(channels) // 2, 0]
        values = {"fills": nint, "errors": 0, "saturations": 0}
        values = {key: wishes.pop(key, value) for key, value in values.items()}
        header, coding = self._start_header(
            wishes, nchan=len(channels), nint=nint, products=products, **values
        )
        self._stepping_lanes(header, header._ticks)
        self._scale = _amend(len(channels), products, True, header._raw)[0]
        coords = {"tuning": np.array([1, 2]), "chan": channels, "product": products}
        layout = Layout(
            header, coding, Fraction(CLOCK, header._ticks), coords, payload_offset=header.nbytes
        )
        return layout, header._instant

    def _pack(self, values: np.ndarray, frames: np.ndarray, offset: int) -> int:
        return super()._pack(values * self._scale if self._normalize else values, frames, offset)

    def flag(self, frames: np.ndarray, invalid: np.ndarray) -> None:
        Columns(_START, frames)["errors"] = invalid.repeat(2, axis=-1)


FORMAT = Format(
    DRSpecStreamReader,
    DRSpecStreamWriter,
    conversion_note="spectra are rescaled to complete fills, and saturation counts are not kept",
)
open = FORMAT.opener(__name__)
