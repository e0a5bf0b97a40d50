"""The command line's flags, and their values as the library takes them."""

import argparse
import ast
import contextlib
import re
from collections.abc import Callable
from typing import Any, NoReturn

from astropy import units as u
from astropy.time import Time

import vlbio

from ..core.errors import printable


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {printable(message)} (see --help)\n")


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


def _numbers(text: str) -> list[int]:
    ranges = ([int(end) for end in part.split("-", 1)] for part in text.replace(",", " ").split())
    return [n for ends in ranges for n in range(ends[0], min(ends[-1], ends[0] + (1 << 22)) + 1)]


def _words(text: str) -> list[Any]:
    return [int(word) if word.isdigit() else word for word in text.replace(",", " ").split()]


def _pairs(text: str) -> list[tuple[int, int]]:
    numbers = [int(number) for number in re.split(r"[-,:\s]+", text)]
    return list(zip(numbers[::2], numbers[1::2], strict=True))


def _setting(text: str) -> tuple[str, Any]:
    key, value = text.split("=", 1)
    with contextlib.suppress(ValueError, SyntaxError):
        return key, ast.literal_eval(value)
    with contextlib.suppress(ValueError, TypeError):
        return key, u.Quantity(value)
    return key, value


_RATE, _MOMENT = (
    _named("rate (such as 32MHz)", _rate),
    _named("time (samples, 2.5s or an ISO date)", _moment),
)
_SETTING = _named("KEY=VALUE", _setting)
_LABELS = {
    **dict.fromkeys(
        ("thread", "chan", "stand", "beam", "tuning"), _named("list (such as 1,4-7)", _numbers)
    ),
    **dict.fromkeys(("pol", "pol1", "pol2", "product"), _words),
    "baseline": _named("list (such as 1-2,1-3)", _pairs),
}
_READER: dict[str, dict[str, Any]] = {
    "sample_rate": {"type": _RATE, "help": "such as 32MHz"},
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
    "workers": {"type": int, "help": "threads for large reads"},
    "encoding": {"help": "override the encoding"},
    "levels": {
        "type": _named("list of numbers", lambda text: [float(x) for x in text.split(",")]),
        "help": "as in --levels=-3,-1,1,3",
    },
    "nchan": {"type": int, "help": "Mark 5B, old LBA; overrides VDIF"},
    "bps": {"type": int, "help": "likewise"},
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
        "help": "Mark 4 and 5B: roughly when it was recorded",
    },
    "kday": {"type": int, "help": "Mark 5B: the thousands of the MJD"},
    "ignore_crc": {"action": "store_true", "help": "Mark 5B"},
    "decade": {"type": int, "help": "Mark 4"},
    "ntrack": {"type": int, "help": "Mark 4"},
    "normalize": {"action": argparse.BooleanOptionalAction, "help": "DR Spectrometer"},
    "channel_width": {"type": _RATE, "help": "COR"},
    "bandwidth": {"type": _RATE, "help": "old LBA"},
    "mask_marker": {"action": "store_true", "help": "LBA: mask the one-second marker"},
    "bit_order": {"choices": ["msb", "lsb"], "help": "SRT"},
    "blank_bytes": {"type": int, "help": "SRT: mask the first bytes of each block"},
    "order": {
        "choices": ["pol,chan", "chan,pol"],
        "metavar": "ORDER",
        "help": "DADA: pol,chan or chan,pol",
    },
    "npol": {"type": int, "help": "GUPPI"},
    "antenna": {"type": int, "help": "GUPPI arrays: which one, from 0"},
    "samples_per_packet": {"type": float, "help": "GUPPI: what one step of PKTIDX stands for"},
    "start_time": {"type": _named("date", Time), "help": "GUPPI: the start of the scan"},
}


def _flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def as_flags(message: str) -> str:
    """Return one of the library's messages with its options spelled as flags."""
    names = "|".join(
        [*_READER, *_LABELS, "overwrite", "lossy", "skip_gaps", "stop", "duration", "format"]
    )
    message = re.sub(rf"\b({names})=False", lambda match: "--no-" + _flag(match[1])[2:], message)
    message = re.sub(rf"\b(?!verify)({names})=True", lambda match: _flag(match[1]), message)
    message = re.sub(
        rf"\b({names})=(\w|')?",
        lambda match: _flag(match[1]) + (f" {match[2]}" if match[2] else ""),
        message,
    )
    message = re.sub(r"output=\{'(\w+)': '?([\w.]+)'?\}", r"--set \1=\2", message)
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


def make_parser() -> argparse.ArgumentParser:
    """Return the parser of the ``vlbio`` command."""
    parser = _Parser(
        prog="vlbio", description="Inspect and convert the raw recordings of radio telescopes."
    )
    parser.add_argument(
        "--version",
        action="version",
        version=f"vlbio {vlbio.__version__} ({vlbio.kernels()} kernels)",
    )
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, text: str, files: str) -> argparse.ArgumentParser:
        one = commands.add_parser(
            name, help=text, description=text, usage=f"%(prog)s {files} [options]"
        )
        one.add_argument(
            "files",
            nargs="+",
            metavar=files.split()[0].rstrip("."),
            help="path, quoted glob or URL",
        )
        return one

    info = command("info", "describe each file", "FILE...")
    check = command(
        "check", "report on integrity; exit 0 if clean, 1 if damaged, 2 if unreadable", "FILE..."
    )
    plot = command("plot", "draw bandpasses, a dynamic spectrum and the levels", "FILE...")
    convert = command("convert", "cut, select, repair or change the format", "IN... OUT")
    for one in info, check:
        one.add_argument("--json", action="store_true", help="print JSON")
    plot.add_argument(
        "-o",
        "--output",
        default="quicklook.png",
        help="the picture to write (default: %(default)s)",
    )
    plot.add_argument("--nfft", type=int, help="length of the transforms")
    plot.add_argument("--ntime", type=int, default=200, help="places at which to sample the file")
    convert.add_argument("target", metavar="OUT", help="path, or template with {file_nr}")
    convert.add_argument(
        "--format",
        "--to",
        dest="target_format",
        metavar="FORMAT",
        help="of OUT (default: by its extension, else that of IN)",
    )
    for name in "start", "stop", "duration":
        convert.add_argument(
            _flag(name),
            type=_MOMENT,
            help="in samples, or with a unit (2.5s)"
            + (", or an ISO time" if name != "duration" else ""),
        )
    convert.add_argument(
        "--merge-threads", action="store_true", help="write one multi-channel VDIF thread"
    )
    convert.add_argument(
        "--skip-gaps", action="store_true", help="leave gaps out, rather than fill and flag them"
    )
    convert.add_argument(
        "--lossy", action="store_true", help="go on even if values or times change"
    )
    convert.add_argument("--overwrite", action="store_true", help="replace OUT if it exists")
    convert.add_argument(
        "--set",
        type=_SETTING,
        action="append",
        metavar="KEY=VALUE",
        help="an option for the writer, such as edv=0",
    )
    for one in info, check, plot, convert:
        group = one.add_argument_group("reading")
        group.add_argument(
            "--input-format" if one is convert else "--format",
            dest="format",
            help="default: found from the content",
        )
        for name, settings in _READER.items():
            group.add_argument(_flag(name), default=None, **settings)
        group.add_argument(
            "--option",
            type=_SETTING,
            action="append",
            metavar="KEY=VALUE",
            help="any other option of the reader",
        )
        if one is not check:
            group = one.add_argument_group("selecting by label, with lists such as 5,1 or 1-8 or X")
            for name, read in _LABELS.items():
                group.add_argument(_flag(name), type=read, action="extend", metavar="LIST")
    return parser
