"""Writing DADA and GUPPI for the program that is to read them.

DSPSR and baseband read the same header in different ways, so no one file suits both.  With
``read_by=`` a writer makes its choices for one of them.  Then it lists the *faults* that are left:
what that program would misread or refuse.  Any fault is an error.  Without ``read_by=`` the writer
lists DSPSR's faults all the same, and they make one warning.
"""

from fractions import Fraction
from typing import Any

import numpy as np

from ..core.errors import Note
from ..core.reading.damage import Damage
from ..core.writing.plan import Plan
from ..core.writing.wishes import Wishes

PROGRAMS = ("dspsr", "baseband", "vlbio")
"""What ``read_by`` takes.  The last keeps the usual layout, and only spares the warning."""
_NAMES = {"dspsr": "DSPSR", "baseband": "baseband"}

_WIDTH_TOLERANCE = 1e-3  # relative; headers round the width of the band
_PEEK_NVALUE = 1 << 13
_PEEK_NPLACE = 4
_USUAL_RMS = 20  # of 8-bit codes; it leaves room for a pulse of 6 sigma


def take_program(wishes: Wishes) -> str | None:
    """Take a writer's ``read_by``, and return it in lower case."""
    program = wishes.pop("read_by")
    if program is None:
        return None
    if str(program).lower() not in PROGRAMS:
        raise ValueError(f"read_by must be one of {PROGRAMS}; got {program!r}")
    return str(program).lower()


def is_depth_open(wishes: Wishes) -> bool:
    """Return whether the caller has left the bits of a sample to the writer."""
    return not (wishes.header_is_given or {"bps", "encoding", "levels"} & set(wishes.options))


def refuse_faults(program: str, faults: list[str]) -> None:
    """Raise if the program that was asked for has any faults with a file."""
    if faults:
        raise ValueError(f"cannot write this for {_NAMES[program]}: {'; '.join(faults)}")


def dspsr_notes(faults: list[str]) -> list[Note]:
    """Return the one warning for a writer without ``read_by``, if DSPSR has any faults."""
    if not faults:
        return []
    text = (
        f"DSPSR would misread or refuse this file: {'; '.join(faults)}; read_by='dspsr' writes "
        "for DSPSR, and read_by='baseband' or 'vlbio' says that it is not meant for DSPSR"
    )
    return [Note(text)]


def band_faults(centre: Any, width: Any, header: Any) -> list[str]:
    """List DSPSR's faults with a header's polarizations, and its band in MHz."""
    faults = []
    if header.npol > 2:
        faults.append("it takes voltages in one or two polarizations")
    if not isinstance(centre, float) or not isinstance(width, float):
        faults.append("it needs the sky frequency, which frequency= and sideband= give")
        return faults
    spacing = abs(width) / header.nchan
    sampled = float(header._rate / Fraction(10**6 if header.complex_data else 2 * 10**6))
    if abs(spacing / sampled - 1) > _WIDTH_TOLERANCE and "OS_FACTOR" not in header:
        faults.append(
            f"it takes the channels to adjoin, but they are {sampled:.9g} MHz wide and "
            f"{spacing:.9g} MHz apart, so select those that do, or one at a time"
        )
    return faults


def peek(reader: Any) -> np.ndarray:
    """Return some of the real numbers that a stream has recorded, from a few places in it."""
    if reader.closed:
        return np.zeros(0, np.float32)
    nsample = reader.shape[0]
    count = min(max(_PEEK_NVALUE // (reader.size // nsample), 1), nsample)
    starts = np.linspace(0, nsample - count, _PEEK_NPLACE).astype(int)
    # Damage is for the reading that follows to report.
    pieces = [reader._read(start, count, None, True, Damage()) for start in starts.tolist()]
    values = np.concatenate([piece.compressed() for piece in pieces]).view(np.float32)
    return np.asarray(values[np.isfinite(values)])


def plan_depth(plan: Plan) -> None:
    """Leave the depth of a conversion to ``read_by``; scale what must lose bits for that."""
    if str(plan.output.get("read_by")).lower() not in _NAMES:
        return
    if not {"bps", "encoding", "levels"} & set(plan.output):
        plan.options.pop("bps", None)
    have = plan.input_layout.coding.levels
    if have.bits <= 8 or "scale" in plan.output or plan.first_header().bps != 8:
        return
    values = peek(plan.reader).astype(float)
    if not values.any():
        return
    scale = float(f"{_USUAL_RMS / np.sqrt(np.mean(values**2)):.2g}")
    plan.options["scale"] = scale if have.floating else min(scale, 1)
