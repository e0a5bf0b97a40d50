"""The names and numbers by which different programs know one telescope."""

import re
from typing import Any, NamedTuple

from ..core.writing.wishes import Wishes


class Telescope(NamedTuple):
    """One telescope."""

    name: str
    """As DSPSR and tempo2 know it."""
    sigproc_id: int | None
    """Its number in a filterbank, as PRESTO reads that."""
    code: str | None = None
    """Its two characters in VLBI."""
    aliases: tuple[str, ...] = ()


_TELESCOPES = (
    Telescope("Arecibo", 1, "Ar", ("AO",)),
    Telescope("Ooty", 2, aliases=("ORT",)),
    Telescope("Nancay", 3, aliases=("NCY", "NRT", "NUPPI")),
    Telescope("Parkes", 4, "Pa", ("PKS", "Murriyang")),
    Telescope("Jodrell", 5, "Jb", ("Jodrell Bank", "JBO", "Lovell", "JODRELL1", "JODRELL2")),
    Telescope("GBT", 6, "Gb", ("Green Bank", "GBT_VLBA", "Gt")),
    Telescope("GMRT", 7, "Gm", ("uGMRT",)),
    Telescope("Effelsberg", 8, "Ef", ("EFF", "EFLSBERG", "Eb", "EB_VLBA")),
    Telescope("ATA", 9),
    Telescope("SRT", 10, "Sr", ("Sardinia",)),
    Telescope("LOFAR", 11),
    Telescope("VLA", 12, "Yy", ("JVLA", "EVLA", "VLA27", "Y", "Y27")),
    Telescope("CHIME", 20),
    Telescope("FAST", 21),
    Telescope("MWA", 30),
    Telescope("MeerKAT", 64, "Me"),
    Telescope("KAT-7", 65, aliases=("K7",)),
    Telescope("ATCA", None, "At", ("Narrabri",)),
    Telescope("Hartebeesthoek", None, "Hh", ("HartRAO",)),
    Telescope("Hobart", None, "Ho"),
    Telescope("Nanshan", None, "Ur", ("Urumqi",)),
    Telescope("WSRT", None, "Wb", ("Westerbork", "WSTRBORK")),
)
_CODES_OF_TEMPO2 = ("ao", "eff", "k7", "narrabri", "ncy", "nuppi", "pks")  # among those aliases


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, name)).lower()


def find_telescope(name: str) -> Telescope | None:
    """Return the telescope of a name or a VLBI code; case and punctuation do not count."""
    for telescope in _TELESCOPES:
        names = [telescope.name, *telescope.aliases]
        if telescope.code is not None:
            names.append(telescope.code)
        if _letters(name) in map(_letters, names):
            return telescope
    return None


def name_for_dspsr(name: str) -> str:
    """Return a telescope's name so that DSPSR can fold with an ephemeris; VLBI codes fail there."""
    telescope = find_telescope(name)
    if telescope is None or name.lower() in (telescope.name.lower(), *_CODES_OF_TEMPO2):
        return name
    return telescope.name


def station_options(fact: str, value: Any, wishes: Wishes) -> dict[str, Any] | None:
    """Return the options that put a fact into a VLBI header; `None` if that has no room for it.

    It has 16 bits for the telescope, which are a number or two characters, and nothing else.
    """
    if fact != "telescope":
        return None
    if "station" in wishes.options or "station_id" in wishes.options:
        return {}
    if re.fullmatch("[0-~]{2}", value) and not value.isdigit():
        return {"station": value}
    if re.fullmatch("[0-9]{1,5}", value) and int(value) < 1 << 16:
        return {"station": int(value)}
    telescope = find_telescope(value)
    if telescope is None or telescope.code is None:
        return None
    return {"station": telescope.code}
