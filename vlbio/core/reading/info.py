"""A description of a file."""

from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np
from astropy import units as u
from astropy.time import Time

from ..display import as_html, as_text, brief
from ..frames.facts import SkyPosition

_OWN_FIELDS = (
    *("readable", "nsegment", "missing", "errors", "warnings"),
    *("station", "source", "_position", "edv"),
)
"""Those that are not the reader's attributes of the same name."""


@dataclass(repr=False, eq=False)
class FileInfo:
    """What is known of a file; false if its format is unknown.

    Parameters
    ----------
    name : str
    format : str or None
    readable : bool
        Whether it opens as a stream.
    start_time, stop_time, sample_rate, shape, dims, coords, frequency, sideband, polarization
        Those of the reader, if it does.
    bps, complex_data, samples_per_frame
        Those of the reader, or else of the first header.
    header0 : header or None
    nsegment : int or None
    missing : dict
        The keywords that must be given to open it, and why.
    errors, warnings : list of str
    station, source : str or None
        As ``telescope=`` and ``source=``, a VEX file or the header name them.
    edv : int or None
        VDIF's extended data version; `False` for legacy headers.
    """

    name: str
    format: str | None = None
    readable: bool = False
    start_time: Time | None = None
    stop_time: Time | None = None
    sample_rate: u.Quantity | None = None
    shape: tuple[int, ...] | None = None
    dims: tuple[str, ...] | None = None
    coords: dict[str, np.ndarray] = field(default_factory=dict)
    bps: int | None = None
    complex_data: bool | None = None
    samples_per_frame: int | None = None
    frequency: Any = None
    sideband: Any = None
    polarization: Any = None
    header0: Any = None
    nsegment: int | None = None
    missing: dict[str, str] = field(default_factory=dict)
    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    station: str | None = None
    source: str | None = None
    edv: int | None = None
    _position: SkyPosition | None = None

    @classmethod
    def _of(cls, reader: Any) -> Self:
        shared = {f.name: getattr(reader, f.name) for f in fields(cls) if f.name not in _OWN_FIELDS}
        notes = [note.text for note in reader._notes]
        info = cls(**shared, readable=True, nsegment=reader._nsegment, warnings=notes)
        info._take_facts(reader._facts)
        return info

    def _take_facts(self, facts: dict[str, Any]) -> None:
        """Fill in what is known of the observation."""
        self.edv = self.header0._facts().get("edv")
        self.station = facts.get("telescope")
        self.source = facts.get("source")
        self._position = facts.get("position")

    @property
    def position(self) -> Any:
        """Where the source is, as a `~astropy.coordinates.SkyCoord`; `None` if that is unknown."""
        return None if self._position is None else self._position.to_sky_coord()

    def __bool__(self) -> bool:
        return self.format is not None

    def to_dict(self) -> dict[str, Any]:
        """Return the description in the types of JSON, with rates and frequencies in Hz.

        Returns
        -------
        dict
            By the names of the attributes, without ``header0``.  The position is text.
        """
        names = [f.name for f in fields(self) if f.name not in ("header0", "_position")]
        plain = {name: to_plain(getattr(self, name)) for name in names}
        plain["position"] = None if self._position is None else str(self._position)
        return plain

    def _rows(self) -> list[tuple[str, Any]]:
        rows: list[tuple[str, Any]] = [("name", self.name), ("format", self.format or "unknown")]
        facts: dict[str, Any] = {"edv": "legacy" if self.edv is False else self.edv}
        facts |= {"station": self.station, "source": self.source, "position": self._position}
        rows += [(key, value) for key, value in facts.items() if value is not None]
        if self.start_time is not None and self.stop_time is not None and self.shape and self.dims:
            axes = ", ".join(f"{dim}: {n}" for dim, n in zip(self.dims, self.shape, strict=True))
            rows += [
                ("start_time", self.start_time.isot),
                ("stop_time", self.stop_time.isot),
                ("duration", f"{self.shape[0] / to_plain(self.sample_rate):.9g} s"),
                ("sample_rate", f"{self.sample_rate:.12g}"),
                ("shape", f"({axes})"),
            ]
        if self.bps is not None:
            kind = "complex" if self.complex_data else "real"
            rows.append(("samples", f"{self.bps}-bit {kind}, {self.samples_per_frame} in a frame"))
        rows += [
            (axis, brief(labels))
            for axis, labels in self.coords.items()
            if axis in (self.dims or ()) or np.any(labels != 0)
        ]
        sky = {
            "frequency": self.frequency,
            "sideband": self.sideband,
            "polarization": self.polarization,
        }
        rows += [(key, brief(value.ravel())) for key, value in sky.items() if value is not None]
        if (self.nsegment or 0) > 1:
            rows.append(("segments", self.nsegment))
        rows += [("missing", f"{key}=: {why}") for key, why in self.missing.items()]
        return (
            rows
            + [("error", text) for text in self.errors]
            + [("warning", text) for text in self.warnings]
        )

    def _as_text(self, title: str) -> str:
        return as_text(title, self._rows())

    def __repr__(self) -> str:
        return as_text(self.name, self._rows()[1:])

    def _repr_html_(self) -> str:
        return as_html(self.name, self._rows()[1:])


def to_plain(value: Any) -> Any:
    """Return a value in the types of JSON: times as ISO text, quantities in Hz, s or deg."""
    if isinstance(value, Time):
        return np.asarray(value.isot).tolist()
    if isinstance(value, u.Quantity):
        value = value.to_value(
            next(one for one in (u.Hz, u.s, u.deg) if value.unit.is_equivalent(one))
        )
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: to_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    if isinstance(value, complex):
        return to_plain([value.real, value.imag])
    return None if isinstance(value, float) and not np.isfinite(value) else value
