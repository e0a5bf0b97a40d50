"""The commands and their own flags."""

import argparse
from typing import Any, NoReturn

import vlbio

from ..core.errors import printable
from .arguments import MOMENT, RATE, SETTING, add_reader_flags, flag

_MOMENTS = "in samples, or with a unit (2.5s)"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if message.startswith("unrecognized") and {"-o", "--output"} & set(message.split()):
            message += "; convert and filterbank take OUT as their last argument, and > saves text"
        self.exit(2, f"{self.prog}: error: {printable(message)} (see --help)\n")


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
    for name, (text, files, add_flags) in _COMMANDS.items():
        one = commands.add_parser(
            name, help=text, description=text, usage=f"%(prog)s {files} [options]"
        )
        one.add_argument(
            "files",
            nargs="+",
            metavar=files.split()[0].rstrip("."),
            help="path, quoted glob or URL",
        )
        add_flags(one)
        taken = {"convert": ("format",), "spectrum": ("nchan",), "filterbank": ("nchan",)}
        add_reader_flags(
            one, name not in ("check", "headers"), taken.get(name, ()), name != "headers"
        )
    return parser


def _json(parser: Any) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON")


def _part(parser: argparse.ArgumentParser, *names: str) -> None:
    for name in names or ("start", "duration"):
        help = _MOMENTS + ", or an ISO time" * (name != "duration")
        parser.add_argument(flag(name), type=MOMENT, help=help)


def _info(parser: argparse.ArgumentParser) -> None:
    _json(styles := parser.add_mutually_exclusive_group())
    styles.add_argument("--brief", action="store_true", help="print one line for each file")
    styles.add_argument("--filelist", action="store_true", help="print a file list for DiFX")


def _headers(parser: argparse.ArgumentParser) -> None:
    _json(parser)
    parser.add_argument("-n", "--count", type=int, default=1, help="how many (default: 1)")
    parser.add_argument("--skip", type=int, default=0, help="frames to pass over first")


def _plot(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        default="quicklook.png",
        help="the picture to write (default: %(default)s)",
    )
    parser.add_argument("--nfft", type=int, help="length of the transforms")
    parser.add_argument("--ntime", type=int, default=200, help="places at which to sample the file")
    _part(parser)


def _look(parser: argparse.ArgumentParser) -> None:
    _json(parser)
    parser.add_argument(
        "-o",
        "--output",
        "--plot",
        dest="output",
        metavar="PICTURE",
        help="also draw it, as in a.png",
    )
    _part(parser)


def _spectrum(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--nchan", dest="channels", metavar="NCHAN", type=int, help="into which each band is split"
    )
    _look(parser)


def _tones(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--spacing", type=RATE, required=True, help="of the tones, such as 1MHz")
    parser.add_argument(
        "--offset",
        type=RATE,
        default="0",
        help="from the multiples of the spacing: on the sky if that is known, else in the band",
    )
    _look(parser)


def _output(parser: argparse.ArgumentParser, name: str, setting: str) -> None:
    parser.add_argument("target", metavar="OUT", help=name)
    parser.add_argument("--overwrite", action="store_true", help="replace OUT if it exists")
    parser.add_argument("--set", type=SETTING, action="append", metavar="KEY=VALUE", help=setting)


def _filterbank(parser: argparse.ArgumentParser) -> None:
    _output(parser, "path", "a key for the header, such as src_raj=03:32:59.37")
    parser.add_argument(
        "--nchan", dest="channels", metavar="NCHAN", type=int, help="into which each band is split"
    )
    parser.add_argument(
        "--integrate", type=MOMENT, default=1, help="spectra in a sample, or a duration such as 1ms"
    )
    _json(parser)
    parser.add_argument("--plot", dest="output", metavar="PICTURE", help="also draw the result")
    _part(parser)


def _convert(parser: argparse.ArgumentParser) -> None:
    _output(parser, "path, or template with {file_nr}", "an option for the writer, such as edv=0")
    parser.add_argument(
        "--format",
        "--to",
        dest="target_format",
        metavar="FORMAT",
        help="of OUT (default: by its extension, else that of IN)",
    )
    parser.add_argument(
        "--read-by",
        choices=["dspsr", "baseband", "vlbio"],
        help="lay DADA or GUPPI out as this program reads it",
    )
    parser.add_argument("--scale", type=float, help="multiply the values before they are rounded")
    _part(parser, "start", "stop", "duration")
    for name, text in {
        "--merge-threads": "write one multi-channel VDIF thread",
        "--skip-gaps": "leave gaps out, rather than fill and flag them",
        "--lossy": "go on even if values or times change",
    }.items():
        parser.add_argument(name, action="store_true", help=text)


_COMMANDS = {
    "info": ("describe each file", "FILE...", _info),
    "headers": ("print headers or cards as they are stored", "FILE...", _headers),
    "check": (
        "report on integrity; exit 0 if clean, 1 if damaged, 2 if unreadable",
        "FILE...",
        _json,
    ),
    "plot": ("draw bandpasses, a dynamic spectrum and the levels", "FILE...", _plot),
    "stats": ("measure the levels of each channel", "FILE...", _look),
    "spectrum": ("measure the bandpass of each channel", "FILE...", _spectrum),
    "tones": ("measure phase-cal tones, and their delay", "FILE...", _tones),
    "filterbank": ("write the power as a SIGPROC filterbank", "IN... OUT", _filterbank),
    "convert": ("cut, select, repair or change the format", "IN... OUT", _convert),
}
