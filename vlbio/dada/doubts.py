"""What DSPSR and baseband need of a DADA file that we write, and what they would get wrong."""

from .._families import programs
from .._families.telescopes import name_for_dspsr
from ..codecs import Levels, encoding_name
from ..core import Coding, Wishes
from ..core.frames.facts import plain_text
from .dialects import DSPSR_BY_DEPTH, READ_IN_OWN_WAY, Dialect
from .header import ENCODINGS, DADAHeader

LONGEST_VALUE = 63  # DSPSR reads a value into 64 bytes, with its NUL
_LEAST_RMS = 8  # of the codes; half a step then has under 0.4% of the power
_OWN_SAMPLES: dict[str, dict[str, int]] = {
    "CASPSR": {"complex_data": False, "npol": 2, "nchan": 1},
    "KPSR": {"complex_data": True, "npol": 1},
    "LFAASP": {"complex_data": True, "npol": 2},
    "LOWCBF": {"complex_data": True, "npol": 2},
    "MEDUSA": {"complex_data": True, "nchan": 1},
    "UWB": {"complex_data": True, "nchan": 1},
}
"""What DSPSR's readers of heaps take; the others take any complex samples."""


def choose_layout(wishes: Wishes, program: str) -> None:
    """Give the options that the caller has left open the values that a program needs."""
    options = wishes.options
    if programs.is_depth_open(wishes):
        needs_floats = program == "dspsr" and _needs_floats(wishes)
        options["bps"] = 32 if needs_floats else 8
    bps = options["bps"] = wishes.take("bps", 8)
    if program == "baseband":
        wishes.suggest({"order": "pol,chan", "encoding": "twos_complement"})
        return
    if bps not in DSPSR_BY_DEPTH:
        fault = f"it takes no {bps}-bit DADA, but bps=8 works, and so does bps=32 for floats"
        programs.refuse_faults(program, [fault])
    own_codes = str(DSPSR_BY_DEPTH[bps].encoding)
    asked = encoding_name(options.get("encoding", "dspsr"), ENCODINGS)
    if asked not in ("dspsr", own_codes):
        programs.refuse_faults(program, [f"it takes {bps} bits only with encoding={own_codes!r}"])
    if bps < 8:
        options["encoding"] = "dspsr"
        if options.get("order") == "chan,pol":
            del options["order"]  # that encoding has it
    else:
        options["encoding"] = own_codes
        options.setdefault("order", "chan,pol")


def _needs_floats(wishes: Wishes) -> bool:
    """Whether bytes would lose some of the samples of ``like``, or give DSPSR a false tone."""
    if wishes.like is None:
        return False
    coding = wishes.like_layout.coding
    if coding.levels.bits > 8 or coding.scaling is not None:
        return True
    if coding.levels.bits < 8:
        return False  # there is room to make the codes larger
    if coding.levels.values is not None:
        return True  # the caller's levels need not be evenly spaced
    codes = programs.peek(wishes.like) * coding.levels.divisor - coding.levels.bias
    return len(codes) > 0 and makes_false_tone(float(codes.mean()), float(codes.std()))


def fit_keys_to_dspsr(header: DADAHeader, given_keys: set[str]) -> None:
    """Have DSPSR use its general reader, and understand the names."""
    instrument = header["INSTRUMENT"]
    if header.bps == 32 or header._instrument in READ_IN_OWN_WAY:
        if "INSTRUMENT" in given_keys and instrument != "dspsr":
            fault = f"INSTRUMENT {instrument} would have it expect other samples; leave that out"
            programs.refuse_faults("dspsr", [fault])
        header["INSTRUMENT"] = "dspsr"
    header["NBIT"] = header.bps
    header["TELESCOPE"] = name_for_dspsr(header["TELESCOPE"])
    for key in "SOURCE", "TELESCOPE", "RECEIVER", "INSTRUMENT":
        header[key] = plain_text(header[key], LONGEST_VALUE, " ") or "unset"  # it reads one word


def dspsr_faults(header: DADAHeader, dialect: Dialect, coding: Coding) -> list[str]:
    """List what DSPSR would misread or refuse."""
    faults = programs.band_faults(header.get("FREQ"), header.get("BW"), header)
    if dialect.packs_times:
        return faults + _packed_faults(header)
    if dialect.packet_nchan:
        return [*faults, "it does not know the packets of UDP_NCHAN"]
    if dialect.heap > 1:
        return faults + _heap_faults(header, coding)
    if dialect.order != "TFP" and header.npol > 1 and header.nchan > 1:
        faults.append("it takes the samples by channel and then polarization, whatever ORDER says")
    return faults + _depth_faults(header, coding.levels)


def _packed_faults(header: DADAHeader) -> list[str]:
    """Its reader for two bits mixes up all but the simplest shapes."""
    is_simple = header._nvalue <= 2 or (header.npol == 1 and not header.complex_data)
    if header.bps == 2 and not is_simple:
        return ["it cannot unpack 2-bit samples of this shape, but bps=8 works"]
    return []


def _heap_faults(header: DADAHeader, coding: Coding) -> list[str]:
    """Its reader for an instrument takes only such samples as that instrument makes."""
    own = _OWN_SAMPLES.get(header._instrument, {"complex_data": True})
    if any(getattr(header, key) != value for key, value in own.items()):
        return [f"it expects other samples of INSTRUMENT {header['INSTRUMENT']}"]
    heap_nbytes = coding.packing.block_nbytes
    if header._instrument == "LFAASP" and header.get("RESOLUTION") != heap_nbytes:
        return [f"it needs RESOLUTION {heap_nbytes}, the size of a heap"]
    return []


def _depth_faults(header: DADAHeader, levels: Levels) -> list[str]:
    if header.bps == 8 or (header.bps == 4 and header._nvalue == 1):
        is_signed = levels.table[0] > levels.table[-1]
        return [] if is_signed else [f"it takes {header.bps} bits as two's complement"]
    if header.bps in (2, 4):
        return [f"it packs {header.bps}-bit samples in another way"]
    if not levels.floating:
        return [f"it takes no {header.bps}-bit integers, but bps=8 and bps=32 with floats work"]
    if header["NBIT"] != 32 or header.get("INSTRUMENT") != "dspsr":
        return ["it takes floats only with NBIT 32 and INSTRUMENT dspsr"]
    return []


def baseband_faults(header: DADAHeader, dialect: Dialect, coding: Coding) -> list[str]:
    """List what baseband would misread or refuse."""
    faults = []
    if header.bps != 8 or coding.levels.table[0] < coding.levels.table[-1]:
        faults.append("it takes only bps=8, in two's complement")
    if dialect.order != "TPF" and header.npol > 1 and header.nchan > 1:
        faults.append("it takes the samples by polarization and then channel")
    return faults


def makes_false_tone(mean: float, rms: float) -> bool:
    """Return whether codes with this mean and spread give DSPSR a false tone at 0 Hz.

    It reads a code c as c + 0.5.  That is right for a sampler that rounds down, whose codes have a
    mean of -0.5, and harmless if the codes are large.
    """
    return mean > -0.25 and 0 < rms < _LEAST_RMS
