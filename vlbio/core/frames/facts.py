"""What was observed, where it is on the sky, and with which telescope.

These three facts come from a header, a schedule or the caller, and go into whatever is written.
A position is held as two plain numbers, because importing `astropy.coordinates` takes longer than
opening a file.
"""

import re
from typing import Any, NamedTuple, Self

FACTS = ("source", "position", "telescope")
"""The options of readers and writers that give them."""

_NO_NAMES = ("", "unset", "null", "xx")  # what writers put where they know none
_ANGLE = r"([+-]?)(\d{1,2})[:hd ]\s*(\d{1,2})(?:[:m ]\s*(\d{1,2}(?:\.\d{0,20})?))?[ms]?"
_POSITION = re.compile(rf"{_ANGLE}[\s,]+{_ANGLE}(?:\s+J2000)?", re.ASCII)
_MICROSECONDS = 3600 * 10**6  # in an hour, or in a degree


class SkyPosition(NamedTuple):
    """A right ascension and a declination for J2000, both in degrees."""

    ra: float
    dec: float

    @classmethod
    def from_text(cls, text: str) -> Self | None:
        """Read text such as ``"03:32:59.37 +54:34:43.6"``; `None` if it is no position."""
        match = _POSITION.fullmatch(text.strip())
        if match is None:
            return None
        hours = _from_sexagesimal(*match.groups()[:4])
        degrees = _from_sexagesimal(*match.groups()[4:])
        if hours is None or degrees is None:
            return None
        return cls.from_degrees(15 * hours, degrees)

    @classmethod
    def from_degrees(cls, ra: Any, dec: Any) -> Self | None:
        """Take two numbers; `None` if they are anything else, or are not on the sky."""
        if not (isinstance(ra, float) and isinstance(dec, float)):
            return None
        if not (0 <= ra <= 360 and -90 <= dec <= 90):
            return None
        return cls(ra % 360, dec)

    @classmethod
    def from_option(cls, value: Any) -> Self:
        """Take the value of ``position=``, which is text or one `SkyCoord` in any frame."""
        position = None
        if isinstance(value, str):
            position = cls.from_text(value)
        elif getattr(value, "isscalar", False) and hasattr(value, "icrs"):
            position = cls.from_degrees(float(value.icrs.ra.deg), float(value.icrs.dec.deg))
        if position is None:
            raise ValueError(
                "position= takes one SkyCoord, or a right ascension and a declination for J2000 "
                f"such as '03:32:59.37 +54:34:43.6'; got {value!r}"
            )
        return position

    @property
    def ra_text(self) -> str:
        """The right ascension, as in ``03:32:59.37``."""
        microseconds = round(self.ra / 15 * _MICROSECONDS)
        return _to_sexagesimal(microseconds % (24 * _MICROSECONDS))

    @property
    def dec_text(self) -> str:
        """The declination, as in ``+54:34:43.6``."""
        sign = "-" if self.dec < 0 else "+"
        return sign + _to_sexagesimal(round(abs(self.dec) * _MICROSECONDS))

    def __str__(self) -> str:
        return f"{self.ra_text} {self.dec_text}"

    def to_sky_coord(self) -> Any:
        """Return it as a `~astropy.coordinates.SkyCoord`."""
        from astropy.coordinates import SkyCoord

        return SkyCoord(self.ra, self.dec, unit="deg")


def _from_sexagesimal(sign: str, whole: str, minutes: str, seconds: str | None) -> float | None:
    # Some telescopes round 59.99996 seconds up to 60.0000, so that is allowed.
    if int(minutes) >= 60 or float(seconds or 0) > 60:
        return None
    value = int(whole) + int(minutes) / 60 + float(seconds or 0) / 3600
    return -value if sign == "-" else value


def _to_sexagesimal(microseconds: int) -> str:
    seconds, fraction = divmod(microseconds, 10**6)
    minutes, seconds = divmod(seconds, 60)
    whole, minutes = divmod(minutes, 60)
    decimals = f"{fraction:06}".rstrip("0") or "0"
    return f"{whole:02}:{minutes:02}:{seconds:02}.{decimals}"


def given_facts(options: dict[str, Any]) -> dict[str, Any]:
    """Check those of `FACTS` that are among some options; a position becomes a `SkyPosition`."""
    facts: dict[str, Any] = {}
    for key in FACTS:
        value = options.get(key)
        if value is None:
            continue
        if key == "position":
            facts[key] = SkyPosition.from_option(value)
        elif not str(value).isprintable():
            raise ValueError(f"{key}= has a line end or another control character: {value!r}")
        else:
            facts[key] = str(value).strip()
    return facts


def stated_facts(header: Any, meta: dict[str, Any]) -> dict[str, Any]:
    """Return those of `FACTS` that a file gives; its ``meta``, as from a schedule, goes first."""
    in_header = header._facts()
    beside = {key.lower(): value for key, value in meta.items()}
    # The text that some VDIF files begin with has the keys of a GUPPI header.
    names = {
        "source": [beside.get("source"), beside.get("src_name"), in_header.get("source")],
        "telescope": [beside.get("station"), beside.get("telescop"), in_header.get("station")],
    }
    positions = [
        SkyPosition.from_text(str(beside.get("position"))),
        SkyPosition.from_text(f"{beside.get('ra_str')} {beside.get('dec_str')}"),
        in_header.get("position"),
    ]
    facts: dict[str, Any] = {}
    for key, candidates in names.items():
        known = [str(name) for name in candidates if name and str(name).lower() not in _NO_NAMES]
        if known:
            facts[key] = known[0]
    # Writers that must give a position, and know none, give zeros.
    places = [position for position in positions if position not in (None, (0, 0))]
    if places:
        facts["position"] = places[0]
    return facts


def plain_text(text: str, longest: int, forbidden: str = "") -> str:
    """Return text as any header can hold it: printable ASCII, with ``_`` for all else."""
    kept = [c if " " <= c <= "~" and c not in forbidden else "_" for c in text[:longest]]
    return "".join(kept).strip()
