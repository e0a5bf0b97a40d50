"""What the commands print."""

import contextlib
import json
import math
import sys
from typing import Any

import numpy as np

from ..core import times
from ..core.errors import printable
from ..core.reading.info import to_plain
from .arguments import as_flags

_MJD_DIGITS = 8
_SHOWN_LEVELS = 4  # more would not fit a line


def say(kind: str, message: Any) -> None:
    """Print a warning or an error."""
    if isinstance(message, OSError) and message.filename:
        message = f"{message.filename}: {message.strerror}"
    print(f"vlbio: {kind}: {printable(as_flags(str(message)))}", file=sys.stderr)


def show(text: str) -> None:
    """Print text in whatever the terminal can take."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def show_json(value: Any) -> None:
    """Print a value as JSON."""
    print(json.dumps(to_plain(value), indent=2, default=str))


def aligned(rows: list[list[Any]]) -> str:
    """Return cells in columns."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def brief_row(info: Any) -> list[str]:
    """Return the cells of a file's one line."""
    seconds, kind = info.shape[0] / to_plain(info.sample_rate), "complex" * info.complex_data
    return [
        info.name,
        info.format,
        info.start_time.isot,
        f"{seconds:.9g} s",
        f"{info.sample_rate:.12g}",
        f"{math.prod(info.shape[1:])} x {info.bps}-bit {kind or 'real'}",
        info.station or "-",
        info.source or "-",
    ]


def filelist_line(info: Any) -> str:
    """Return a file's name, start and stop as DiFX lists them; rounding loses none of its data."""
    if len(info.name.split()) > 1 or printable(info.name) != info.name:
        raise ValueError(f"a file list cannot hold {info.name!r}: give one file, with no blanks")
    scale, texts = 10**_MJD_DIGITS, []
    for time, outward in (info.start_time, math.floor), (info.stop_time, math.ceil):
        day, second = times.split(times.rounded(times.to_instant(time), 9))
        whole, part = divmod(outward((day + times.UNIX_MJD + second / times.DAY) * scale), scale)
        texts.append(f"{whole}.{part:0{_MJD_DIGITS}}")
    return " ".join([info.name, *texts])


def table_as_dict(table: Any) -> dict[str, Any]:
    """Return a first look's table for JSON: with frequencies in Hz and delays in seconds."""
    columns = [to_plain(table[name]) for name in table.colnames]
    rows = [dict(zip(table.colnames, row, strict=True)) for row in zip(*columns, strict=True)]
    return {**table.meta, "rows": rows}


def table_as_text(table: Any, what: str, columns: dict[str, list[str]]) -> str:
    """Return a first look's labels, and some columns, under a title."""
    labels = {
        axis: ["-".join(map(str, np.ravel(label))) for label in table[axis]]
        for axis in table.meta["axes"]
    }
    if "frequency" in table.colnames and table["frequency"].ndim == 1:
        labels["MHz"] = [f"{value:.9g}" for value in table["frequency"].to_value("MHz")]
    if "sideband" in table.colnames:
        labels["band"] = ["U" if sign > 0 else "L" for sign in table["sideband"]]
    if "polarization" in table.colnames:
        labels["polarization"] = table["polarization"].tolist()
    columns, meta = labels | columns, table.meta
    title = f"{what} of {meta['name']}, from {meta['start_time']} to {meta['stop_time']}"
    rows = [list(columns), *map(list, zip(*columns.values(), strict=True))]
    return f"{printable(title)}\n{aligned(rows)}"


def stats_as_text(table: Any) -> str:
    """Return the result of `vlbio.stats`."""
    styles = {"valid": ".1%", "mean": "+.3f", "rms": ".4g"}
    columns = {key: [format(value, style) for value in table[key]] for key, style in styles.items()}
    levels = table.meta.get("levels", [])
    for i, level in enumerate(levels):
        if len(levels) <= _SHOWN_LEVELS or i in (0, len(levels) - 1):
            columns[f"at {level:+.3g}"] = [f"{value:.1%}" for value in table["fractions"][:, i]]
    return table_as_text(table, "Levels", columns | {"sampler": table["sampler"].tolist()})


def tones_as_text(table: Any) -> str:
    """Return the result of `vlbio.tones`, with a row for each channel and then for each tone."""
    frequency = table["frequency"].to_value("MHz")
    delays = zip(table["delay"].to_value("ns"), table["delay_error"].to_value("ns"), strict=True)
    summary = {
        "tones": list(map(str, np.isfinite(frequency).sum(axis=1))),
        "delay (ns)": [
            f"{a:.2f} +- {b:.2f}" if np.isfinite(a) else "none found" for a, b in delays
        ],
    }
    there = np.isfinite(frequency)
    each = {
        "tone (MHz)": [f"{value:.9g}" for value in frequency[there]],
        "amplitude": [f"{value:.4f}" for value in table["amplitude"][there]],
        "phase (deg)": [f"{value:+.1f}" for value in table["phase"].to_value("deg")[there]],
        "snr": [f"{value:.1f}" for value in table["snr"][there]],
    }
    details = table_as_text(table[there.nonzero()[0]], "Tones", each).partition("\n")[2]
    return f"{table_as_text(table, 'Tones', summary)}\n\n{details}"


def header_as_text(place: str, header: Any) -> str:
    """Return a header's keys and values under the place where it is."""
    rows = [["", key, _value_as_text(header, key)] for key in header]
    with contextlib.suppress(ValueError, TypeError):  # it may take a rate or a year to tell
        place += f", {header.time.isot}"
    return f"{printable(place)}\n{aligned(rows)}"


def _value_as_text(header: Any, key: str) -> str:
    if key in getattr(header, "_text", ()):
        return str(header._text[key])
    values = np.ravel(header[key]).tolist()
    is_marker = key.startswith(("sync", "bcd_", "magic"))
    texts = [hex(value) if is_marker else str(value) for value in values]
    return " ".join(texts[:1] if len(set(texts)) == 1 else texts)
