"""The position of a source, as a schedule gives it in ``$SOURCE``."""

import re

from .syntax import Statement

_SECONDS = r"([0-5]?[0-9](?:\.[0-9]{0,20})?)"
_RIGHT_ASCENSION = re.compile(rf"([01]?[0-9]|2[0-3])h([0-5]?[0-9])m{_SECONDS}s")
_DECLINATION = re.compile(rf"([-+]?)([0-9]{{1,2}})d([0-5]?[0-9])'{_SECONDS}\"?")
_FRAMES = ("J2000", "ICRS", "ICRF")
_MOVING_SOURCES = ("earth_satellite", "tle", "bsp", "ephemeris")  # their ra and dec are dummies


def position_of(source: list[Statement]) -> str | None:
    """Return a source's position as text, such as ``"03:32:59.37 +54:34:43.6"``.

    The result is `None` unless the statements give one fixed position in J2000.  Nothing is
    refused, since a recording can be read without its position.
    """
    kinds = [one.text(1).lower() for one in source if one.key == "source_type"]
    if any(kind in _MOVING_SOURCES for kind in kinds):
        return None
    if _only_value(source, "ref_coord_frame").upper() not in _FRAMES:
        return None
    ra = _RIGHT_ASCENSION.fullmatch(_only_value(source, "ra"))
    dec = _DECLINATION.fullmatch(_only_value(source, "dec"))
    if ra is None or dec is None:
        return None
    sign, degrees, minutes, seconds = dec.groups()
    if (int(degrees), int(minutes), float(seconds)) > (90, 0, 0):
        return None
    return f"{_with_colons(*ra.groups())} {sign or '+'}{_with_colons(degrees, minutes, seconds)}"


def _only_value(statements: list[Statement], key: str) -> str:
    """The value of a key without its spaces; empty if the key has no value, or several."""
    values = {one.text(1).replace(" ", "") for one in statements if one.key == key}
    if len(values) != 1:
        return ""
    return values.pop()


def _with_colons(whole: str, minutes: str, seconds: str) -> str:
    """An angle as ``03:02:09.37``, with every digit that the schedule has but the last zeros."""
    seconds, _, decimals = seconds.partition(".")
    text = f"{whole:0>2}:{minutes:0>2}:{seconds:0>2}.{decimals}"
    return text.rstrip("0").removesuffix(".")
