"""The reader's options as flags, and their values as the library takes them."""

import argparse
import ast
import contextlib
import re
from collections.abc import Callable
from typing import Any

from astropy import units as u
from astropy.time import Time

_TEXT_KEYS = ("source", "source_name", "src_name", "rawdatafile", "telescope", "projid")


def _named(name: str, read: Callable[[str], Any]) -> Callable[[str], Any]:
    """argparse calls a value invalid by the name of the function that failed on it."""

    def convert(text: str) -> Any:
        return read(text)

    convert.__name__ = name
    return convert


def _rate(text: str) -> u.Quantity:
    rate = u.Quantity(text)
    return rate * u.Hz if rate.unit == u.one else rate.to(u.Hz)


def _moment(text: str) -> Any:
    if re.fullmatch(r"[0-9]+", text):
        return int(text)
    return Time(text) if re.match(r"[0-9]{4}[-:][0-9]", text) else u.Quantity(text).to(u.s)


def _frequencies(text: str) -> u.Quantity:
    """A unit after the last number serves for all that have none."""
    values = [u.Quantity(part) for part in text.split(",")]
    last = u.Hz if values[-1].unit == u.one else values[-1].unit
    found = u.Quantity([value * last if value.unit == u.one else value for value in values])
    return found.to(u.MHz) if len(found) > 1 else found[0].to(u.MHz)


def _one_or_more(text: str) -> Any:
    return words if len(words := text.replace(",", " ").split()) > 1 else text


def _numbers(text: str) -> list[int]:
    ranges = ([int(end) for end in part.split("-", 1)] for part in text.replace(",", " ").split())
    return [n for ends in ranges for n in range(ends[0], min(ends[-1], ends[0] + (1 << 22)) + 1)]


def _numbers_or_frequencies(text: str) -> list[Any]:
    """Labels such as 1,4-7; or, if they end in a unit, frequencies such as 600,700MHz."""
    if not text.rstrip().endswith("Hz"):
        return _numbers(text)
    return list(_frequencies(text).reshape(-1))


def _words(text: str) -> list[Any]:
    return [int(word) if word.isdigit() else word for word in text.replace(",", " ").split()]


def _pairs(text: str) -> list[tuple[int, int]]:
    numbers = [int(number) for number in re.split(r"[-,:\s]+", text)]
    return list(zip(numbers[::2], numbers[1::2], strict=True))


def _setting(text: str) -> tuple[str, Any]:
    key, value = text.split("=", 1)
    if key.lower() in _TEXT_KEYS:
        return key, value
    if value.lower() in ("true", "false"):
        return key, value.lower() == "true"
    with contextlib.suppress(ValueError, SyntaxError):
        return key, ast.literal_eval(value)
    with contextlib.suppress(ValueError, TypeError):
        if (amount := u.Quantity(value)).unit.is_equivalent((u.Hz, u.s, u.deg)):
            return key, amount  # not 3C273, which astropy reads as coulombs to a power
    return key, value


RATE, MOMENT = (
    _named("rate (such as 32MHz)", _rate),
    _named("time (samples, 2.5s or an ISO date)", _moment),
)
SETTING = _named("KEY=VALUE", _setting)
_LABELS = {
    **dict.fromkeys(("group", "stand", "beam"), _named("list (such as 1,4-7)", _numbers)),
    **dict.fromkeys(
        ("thread", "chan", "tuning"),
        _named("list (such as 1,4-7 or 600MHz)", _numbers_or_frequencies),
    ),
    **dict.fromkeys(("pol", "pol1", "pol2", "product"), _words),
    "baseline": _named("list (such as 1-2,1-3)", _pairs),
}
_READER: dict[str, dict[str, Any]] = {
    "sample_rate": {"type": RATE, "help": "such as 32MHz"},
    "segment": {"type": int, "help": "which of the file's set-ups"},
    "scan": {"choices": ["auto", "full"], "help": "full: index every frame on opening"},
    "verify": {
        "type": _named(
            "choice (fix, true or false)",
            lambda text: ["fix", True, False][["fix", "true", "false"].index(text.lower())],
        ),
        "help": "on damage: fix (and warn), true (refuse) or false",
    },
    "clock_from": {
        "type": lambda text: _words(text)[0],
        "metavar": "LABEL",
        "help": "the thread or stand whose clock rules, if they disagree",
    },
    "frequency": {
        "type": _named("list of frequencies", _frequencies),
        "help": "on the sky, at 0 Hz in each band: such as 1400,1416MHz",
    },
    "frequency_step": {
        "type": _named("frequency", _rate),
        "help": "from each channel to the next, as in --frequency-step=-0.390625MHz",
    },
    "sideband": {"type": _one_or_more, "help": "such as U, or U,L"},
    "polarization": {"type": _one_or_more, "help": "names them, as in R,L; --pol selects"},
    "source": {"help": "its name"},
    "position": {"help": "of the source, for J2000: such as '03:32:59.37 +54:34:43.6'"},
    "telescope": {"help": "its name, such as Parkes"},
    "time_offset": {
        "type": _named("duration", lambda text: u.Quantity(text).to(u.s)),
        "help": "added to every time, as in --time-offset=-1s",
    },
    "vex": {"metavar": "FILE", "help": "the schedule, for frequencies and what else is missing"},
    "station": {"help": "in the VEX file"},
    "vex_mode": {"metavar": "MODE", "help": "in the VEX file (default: that of the scan)"},
    "vex_order": {"choices": ["name", "dbbc"], "help": "of the channels, if VEX gives none"},
    "vex_conjugate": {
        "action": argparse.BooleanOptionalAction,
        "help": "whether complex bands are mirrored, compared with the VEX file",
    },
    "one_sided": {
        "action": argparse.BooleanOptionalAction,
        "help": "whether complex samples have the edge of their band at 0 Hz",
    },
    "ssmif": {"metavar": "FILE", "help": "LWA: the station's file, for the true stands"},
    "workers": {"type": int, "help": "threads for large reads"},
    "encoding": {"help": "override the encoding"},
    "levels": {
        "type": _named("list of numbers", lambda text: [float(x) for x in text.split(",")]),
        "help": "as in --levels=-3,-1,1,3",
    },
    "nchan": {"type": int, "help": "of the input, where its headers lack it or are wrong"},
    "bps": {"type": int, "help": "likewise; for the output of convert, use --set bps=8"},
    "complex_data": {"action": argparse.BooleanOptionalAction, "help": "overrides VDIF and GUPPI"},
    "ignore_invalid": {
        "action": argparse.BooleanOptionalAction,
        "help": "VDIF and Mark 5B: decode flagged frames",
    },
    "leap_seconds": {
        "action": argparse.BooleanOptionalAction,
        "help": "VDIF: whether the writer counted them",
    },
    "ref_time": {
        "type": _named("date", Time),
        "help": "Mark 4, Mark 5B and VLBA: roughly when it was recorded",
    },
    "kday": {"type": int, "help": "Mark 5B and VLBA: the thousands of the MJD"},
    "ignore_crc": {"action": "store_true", "help": "Mark 5B"},
    "decade": {"type": int, "help": "Mark 4"},
    "ntrack": {"type": int, "help": "Mark 4"},
    "normalize": {"action": argparse.BooleanOptionalAction, "help": "DR Spectrometer"},
    "channel_width": {"type": RATE, "help": "COR"},
    "bandwidth": {"type": RATE, "help": "old LBA"},
    "mask_marker": {"action": "store_true", "help": "LBA: mask the one-second marker"},
    "bit_order": {"choices": ["msb", "lsb"], "help": "SRT"},
    "blank_bytes": {"type": int, "help": "SRT: mask the first bytes of each block"},
    "order": {
        "choices": ["pol,chan", "chan,pol"],
        "metavar": "ORDER",
        "help": "DADA: pol,chan or chan,pol",
    },
    "fanout": {"type": int, "help": "VLBA"},
    "modulated": {"action": argparse.BooleanOptionalAction, "help": "VLBA"},
    "raw": {
        "type": lambda text: text.split(","),
        "action": "append",
        "metavar": "FILES",
        "help": "GSB: the data files of a polarization, as in L1,L2; again for the other",
    },
    "payload_nbytes": {"type": int, "help": "GSB: of a frame in each data file"},
    "npol": {"type": int, "help": "GUPPI"},
    "antenna": {"type": int, "help": "GUPPI arrays: which one, from 0"},
    "samples_per_packet": {"type": float, "help": "GUPPI: what one step of PKTIDX stands for"},
    "start_time": {"type": _named("date", Time), "help": "GUPPI: the start of the scan"},
}


_STREAM_ONLY = {
    *("segment", "scan", "verify", "workers", "clock_from", "time_offset", "ssmif", "one_sided"),
    *("frequency", "frequency_step", "sideband", "polarization"),
    *("source", "position", "telescope"),
    *("vex", "station", "vex_mode", "vex_order", "vex_conjugate"),
}


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def as_flags(message: str) -> str:
    """Return one of the library's messages with its options spelled as flags."""
    names = "|".join(
        [
            *_READER,
            *_LABELS,
            "overwrite",
            "lossy",
            "skip_gaps",
            "start",
            "stop",
            "duration",
            "format",
            "input_nchan",
            "integrate",
            "read_by",
            "scale",
        ]
    )
    message = re.sub(rf"\b({names})=False", lambda match: "--no-" + flag(match[1])[2:], message)
    message = re.sub(rf"\b(?!verify)({names})=True", lambda match: flag(match[1]), message)
    message = re.sub(
        rf"\b({names})=(\w|')?",
        lambda match: flag(match[1]) + (f" {match[2]}" if match[2] else ""),
        message,
    )
    message = re.sub(r"output=\{'(\w+)': '?([\w.,]+)'?\}", r"--set \1=\2", message)
    message = re.sub(r"(\d) \* u\.(\w?Hz)", r"\1\2", message)
    message = re.sub(r"\bin output=", "with --set", message)
    return message.replace("vlbio.check", "'vlbio check'").replace(
        "vlbio.segments", "'vlbio check'"
    )


def reader_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the options for `vlbio.open` that were given."""
    given = {
        key: value
        for key in (*_READER, *_LABELS)
        if (value := getattr(arguments, key, None)) is not None
    }
    return {**given, **dict(arguments.option or ())}


def add_reader_flags(
    parser: argparse.ArgumentParser, selects: bool, taken: tuple[str, ...], streams: bool
) -> None:
    """Add the reader's options; those whose names the command has ``taken`` begin with input."""
    group = parser.add_argument_group("reading")
    formats = {"help": "a name, or such as VDIF_8000-2048-16-2 (default: found from the content)"}
    for name, settings in {"format": formats, **_READER}.items():
        if name in _STREAM_ONLY and not streams:
            continue
        spelled = flag(f"input_{name}" if name in taken else name)
        group.add_argument(spelled, dest=name, default=None, **settings)
    group.add_argument(
        "--option",
        type=SETTING,
        action="append",
        metavar="KEY=VALUE",
        help="any other option of the reader",
    )
    if selects:
        group = parser.add_argument_group("selecting, with lists such as 5,1 or 1-8 or X or 600MHz")
        for name, read in _LABELS.items():
            group.add_argument(flag(name), type=read, action="extend", metavar="LIST")
