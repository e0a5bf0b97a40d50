"""Telling the caller of an option that contradicts the file.

An option overrides the file, since headers can be wrong.  More often, though, the caller meant
something else: ``bps=8`` to write 8 bits, or ``polarization="R"`` to select R.  So each option is
compared with what the file says without it.  If they differ, the option holds, and a note gives
the file's value and the option that does the other thing.  Where the file says nothing, there is
nothing to contradict.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from astropy import units as u
from astropy.time import Time

from ...codecs import encoding_name
from ..display import brief
from ..errors import Note
from ..frames.facts import SkyPosition
from ..times import NANOSECOND, to_hertz, to_instant

_NUMBER_TOLERANCE = 1e-6  # relative; text headers round the time between samples
_FREQUENCY_TOLERANCE = 1e-9  # relative; info shows ten digits
_FREQUENCY_SLACK = 1 * u.Hz  # a tuning word has the nearest step to what was asked for
_POSITION_SLACK = 2 / 3600  # degrees; some headers have only four decimals of a degree
_LONGEST_TEXT = 60  # of a value in a note

_AS_OUTPUT = "to write it so, give convert output={{'{option}': {value!r}}}"
_ADVICE = {
    "bps": f"the bytes are reinterpreted, not requantised; {_AS_OUTPUT}",
    "nchan": "the bytes are reinterpreted; chan= selects channels, spectrum and filterbank make "
    f"finer ones, and {_AS_OUTPUT}",
    "npol": "the bytes are reinterpreted; pol= selects polarizations",
    "complex_data": "the bytes are reinterpreted, not converted",
    "encoding": f"the bytes are reinterpreted, not recoded; {_AS_OUTPUT}",
    "order": f"the bytes are reinterpreted, not reordered; {_AS_OUTPUT}",
    "sample_rate": "the samples get other times, and are not resampled",
    "bandwidth": "the samples get other times, and are not filtered",
    "start_time": "the samples get other times; to begin later, seek or give convert start=",
    "sideband": "the bands are relabelled, not mirrored or selected",
}
"""What an option does to a file that says otherwise, and what the caller may have meant."""


class Contradiction(Note):
    """A note on an option that contradicts the file.  That is no damage."""

    __slots__ = ()


def contradiction(
    option: str, given: Any, stated: Any, witness: str = "the file", advice: str | None = None
) -> Contradiction:
    """Return the note that the caller's value is used, though a witness states another."""
    if advice is None and option in _ADVICE:
        value = given.item() if isinstance(given, np.generic) else given
        advice = _ADVICE[option].format(option=option, value=value)
    text = f"{option}={_shown(given)} contradicts {witness}, which has {_shown(stated)}"
    if advice is None:
        return Contradiction(f"{text}; the option is followed")
    return Contradiction(f"{text}, so {advice}")


def _shown(value: Any) -> str:
    if isinstance(value, Time):
        return str(Time(value, precision=9).utc.isot)
    if isinstance(value, SkyPosition):
        return repr(str(value))
    if isinstance(value, str):
        return repr(str(value)[:_LONGEST_TEXT])
    if isinstance(value, np.ndarray):
        return brief(value.ravel())
    return str(value)


def agrees(option: str, given: Any, stated: Any) -> bool:
    """Return whether the value of an option is what a header states, to its precision."""
    if option == "encoding":
        try:
            encoding_name(given, (stated,))
        except ValueError:
            return False
        return True
    if isinstance(stated, Time):
        return bool(abs(to_instant(given) - to_instant(stated)) <= NANOSECOND)
    if isinstance(stated, u.Quantity) and stated.isscalar and stated.unit.is_equivalent(u.Hz):
        return math.isclose(to_hertz(given), stated.to_value(u.Hz), rel_tol=_NUMBER_TOLERANCE)
    if isinstance(stated, float):
        return math.isclose(given, stated, rel_tol=_NUMBER_TOLERANCE)
    return bool(np.all(given == stated))


def sky_contradictions(
    given: dict[str, Any], stated: dict[str, Any], channel_axis: str | None, witness: str
) -> list[Contradiction]:
    """Compare some of ``frequency``, ``sideband`` and ``polarization``, for each value of a sample.

    Both dicts have arrays that broadcast to a sample; ``stated`` has `None` for what is unknown.
    """
    notes = []
    for option, values in given.items():
        known = stated[option]
        if known is None:
            continue
        advice = None
        if option == "frequency":
            known = known.to(values.unit)
            is_same = u.isclose(values, known, _FREQUENCY_TOLERANCE, _FREQUENCY_SLACK)
            differs = np.isfinite(known) & ~is_same
            advice = "the bands are relabelled, not retuned"
            if channel_axis is not None:
                advice += f"; to select by frequency, give it to {channel_axis}="
        elif option == "polarization":
            known = np.asarray(known)
            differs = (known != "") & (np.char.upper(values) != np.char.upper(known))
            name = str(values.flat[0] if values.flat[0] in known else known.flat[0])
            advice = f"the samples are relabelled; to select a polarization, give pol={name!r}"
        else:
            known = np.asarray(known)
            differs = values != known
        if differs.any():
            notes.append(contradiction(option, values, known, witness, advice))
    return notes


def fact_contradictions(
    given: dict[str, Any],
    stated: dict[str, Any],
    find_telescope: Callable[[str], Any],
    witness: str,
) -> list[Contradiction]:
    """Compare some of ``source``, ``position`` and ``telescope``."""
    notes = []
    for option, value in given.items():
        if option not in stated:
            continue
        if option == "position":
            is_same = _degrees_apart(value, stated[option]) <= _POSITION_SLACK
        elif option == "source":
            is_same = _source_name(value) == _source_name(stated[option])
        else:
            is_same = _may_be_same_telescope(value, stated[option], find_telescope)
        if not is_same:
            advice = "the data are relabelled, and nothing is selected"
            notes.append(contradiction(option, value, stated[option], witness, advice))
    return notes


def _degrees_apart(one: SkyPosition, other: SkyPosition) -> float:
    """The angle between two positions; it is exact only if it is small."""
    east = ((one.ra - other.ra + 180) % 360 - 180) * math.cos(math.radians(one.dec))
    return math.hypot(east, one.dec - other.dec)


def _source_name(name: str) -> str:
    """A name without what is a matter of taste: PSR_B0329+54 and 0329+54 are one source."""
    plain = name.upper().replace(" ", "").replace("_", "").removeprefix("PSR")
    if plain[:1] in "BJ" and plain[1:5].isdigit():
        return plain[1:]
    return plain


def _may_be_same_telescope(given: str, stated: str, find: Callable[[str], Any]) -> bool:
    if given.lower() == stated.lower():
        return True
    if find(given) is not None and find(stated) is not None:
        return bool(find(given) == find(stated))
    if given.isdigit() != stated.isdigit():
        return True  # a number says nothing about a name
    # Nor does a code of two letters that we do not know, such as On for Onsala.
    shorter, longer = sorted([given, stated], key=len)
    is_code = len(shorter) <= 2 < len(longer) and not shorter.isdigit()
    return is_code and find(shorter) is None
