"""The tables of `vlbio.segments` and `vlbio.check`."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from astropy import units as u
from astropy.table import QTable, Table, vstack
from astropy.time import Time

from ..display import as_html, brief, escape
from ..errors import FormatError, MissingOptionError, plural, printable
from ..index.parser import Index
from ..model.layout import Layout, Stream
from ..storage.source import Source
from ..times import to_time, to_times
from .info import to_plain

_SHOWN_ROWS = 12


def segment_table(catalogue: Index, streams: Sequence[Stream | FormatError]) -> QTable:
    """Return a row for each segment; one that does not open has its reason under ``problem``."""
    rows = []
    for number, (stream, (begin, end)) in enumerate(zip(streams, catalogue.extents, strict=True)):
        row: dict[str, Any] = {
            "segment": number,
            "start_time": 0,
            "stop_time": 0,
            "sample_rate": np.nan,
        }
        row |= {
            "nsample": 0,
            "bps": 0,
            "lanes": "",
            "frequency": "",
            "begin": begin,
            "end": end,
            "problem": "",
        }
        if isinstance(stream, FormatError):
            row["problem"] = printable(stream.reason)
        else:
            layout = stream.layout
            row["start_time"], row["stop_time"] = stream.start, stream.instant(stream.nsample)
            row["sample_rate"], row["nsample"] = float(layout.sample_rate), stream.nsample
            row["bps"] = layout.coding.levels.bits
            row["lanes"] = "; ".join(
                f"{axis} {brief(labels)}" for axis, labels in layout.coords.items()
            )
            row["frequency"] = "" if layout.frequency is None else brief(layout.frequency.ravel())
        rows.append(row)
    table = QTable(
        {key: [row[key] for row in rows] for key in rows[0] if not key.endswith("_time")}
    )
    table["sample_rate"] = table["sample_rate"] * u.Hz
    for index, key in enumerate(("start_time", "stop_time"), 1):
        times = Time([to_time(row[key]) for row in rows], precision=9)
        if (unknown := table["problem"] != "").any():
            times[unknown] = np.ma.masked
        table.add_column(times, index, key)
    for key in "frequency", "problem":
        if not any(table[key]):
            table.remove_column(key)
    return table


def open_all(catalogue: Index) -> list[Stream | FormatError]:
    """Return each segment as a stream, or the reason it is none; raise if that is so for all."""
    streams: list[Stream | FormatError] = []
    for number in range(len(catalogue.extents)):
        try:
            streams.append(catalogue.stream(number))
        except FormatError as error:
            streams.append(error)
    if isinstance(streams[0], FormatError) and not any(isinstance(s, Stream) for s in streams):
        raise streams[0]
    return streams


@dataclass(repr=False, eq=False)
class Report:
    """The integrity of a recording.

    Parameters
    ----------
    name, format : str
    segments : `~astropy.table.QTable`
        As from `vlbio.segments`.
    lanes : `~astropy.table.QTable`
        For each lane of each segment: its labels, and the frames ``expected``, ``present``,
        ``flagged`` (among those present), ``repeated`` and ``late``.
    gaps : `~astropy.table.QTable`
        Each stretch of a lane that reads as fill: ``start_time``, ``duration``,
        ``first_sample``, ``nsample`` and ``cause``.
    junk : `~astropy.table.QTable`
        Each range of bytes that is no part of a stream: ``file``, ``begin``, ``end``, ``nbytes``
        and ``what``.
    notes : list of str
        What opening the file warns of.
    ok : bool
        True if there is no damage of any kind.
    """

    name: str
    format: str
    segments: QTable
    lanes: QTable
    gaps: QTable
    junk: QTable
    notes: list[str]
    ok: bool

    def to_dict(self) -> dict[str, Any]:
        """Return the report in the types of JSON, with rates in Hz and durations in seconds.

        Returns
        -------
        dict
            By the names of the attributes.
        """
        plain = {key: getattr(self, key) for key in ("name", "format", "ok", "notes")}
        for key in "segments", "lanes", "gaps", "junk":
            table = getattr(self, key)
            columns = (
                [to_plain(_unmasked(table[name])) for name in table.colnames] if len(table) else []
            )
            plain[key] = [
                dict(zip(table.colnames, row, strict=True)) for row in zip(*columns, strict=True)
            ]
        return plain

    def _summary(self) -> str:
        total = {
            key: int(self.lanes[key].sum())
            for key in ("expected", "present", "flagged", "repeated", "late")
        }
        parts = [f"{total['present']} of {plural(total['expected'], 'frame')} present"]
        parts += [f"{total[key]} {key}" for key in ("flagged", "repeated", "late") if total[key]]
        if len(self.junk):
            parts.append(f"{plural(int(self.junk['nbytes'].sum()), 'byte')} of junk")
        return (
            f"{self.name} ({self.format}): {'clean' if self.ok else 'DAMAGED'}; {', '.join(parts)}"
        )

    def _sections(self) -> list[tuple[str, Table]]:
        """The tables worth showing, cut to a readable length."""
        lanes, title = self.lanes, "Lanes"
        damaged = _damaged(lanes)
        if len(lanes) > _SHOWN_ROWS and damaged.any():
            lanes, title = lanes[damaged], "Damaged lanes"
        sections = []
        for name, table in (
            ("Segments", self.segments),
            (title, lanes),
            ("Gaps", self.gaps),
            ("Junk", self.junk),
        ):
            if len(table):
                cut = (
                    f" (the first {_SHOWN_ROWS} of {len(table)})"
                    if len(table) > _SHOWN_ROWS
                    else ""
                )
                sections.append((name + cut, table[:_SHOWN_ROWS]))
        return sections

    def __repr__(self) -> str:
        lines = [self._summary(), *(f"Note: {note}" for note in self.notes)]
        for title, table in self._sections():
            lines += ["", title, *table.pformat(max_lines=-1, max_width=-1)]
        return "\n".join(printable(line.rstrip()) for line in lines)

    def _repr_html_(self) -> str:
        parts = [f"<p>{escape(text)}</p>" for text in (self._summary(), *self.notes)]
        parts += [as_html(title, table, table.colnames) for title, table in self._sections()]
        return f"<div>{''.join(parts)}</div>"


def _unmasked(column: Any) -> Any:
    if isinstance(column, Time) and column.masked:
        return [
            None if hidden else time.unmasked
            for time, hidden in zip(column, column.mask, strict=True)
        ]
    return column


def _damaged(lanes: Table) -> np.ndarray:
    wrong = lanes["flagged"] + lanes["repeated"] + lanes["late"]
    return np.asarray((lanes["present"] < lanes["expected"]) | (wrong > 0))


def _lane_labels(layout: Layout) -> dict[str, np.ndarray]:
    """The labels of each lane, by axis; a block of channels goes by its first."""
    places = np.argwhere(layout.lanes >= 0)
    places = places[np.argsort(layout.lanes[layout.lanes >= 0])]
    labels = {}
    for (axis, known), length, place in zip(
        layout.coords.items(), layout.lanes.shape, places.T, strict=False
    ):
        labels[axis] = known[place * (len(known) // length)]
    return labels


def make_report(catalogue: Index, source: Source, format_name: str) -> Report:
    """Return the report on a recording that was catalogued in full."""
    streams = open_all(catalogue)
    lanes, gaps, notes = [], [], list(catalogue.notes)
    for number, stream in enumerate(streams):
        if isinstance(stream, FormatError):
            continue
        notes += [note for note in stream.layout.notes if note not in notes]
        audit, labels = catalogue.audit(number, stream), _lane_labels(stream.layout)
        order = stream.layout.lanes[stream.layout.lanes >= 0]
        table = QTable({"segment": np.full(len(order), number), **labels, **audit.counts})
        lanes.append(table[order])
        lane, first, stop, flagged = audit.gaps[np.lexsort(audit.gaps.T[:2])].T
        rate: Fraction = stream.layout.sample_rate
        columns = {
            "segment": np.full(len(lane), number),
            **{axis: at[lane] for axis, at in labels.items()},
        }
        columns["start_time"] = to_times(stream.start, first, rate)
        columns["duration"] = (stop - first) / float(rate) * u.s
        columns |= {"first_sample": first, "nsample": stop - first}
        gaps.append(QTable({**columns, "cause": np.where(flagged, "flagged", "missing")}))
    rows = []
    for begin, end, what in catalogue.junk():
        name, offset = source.place(begin)
        rows.append((printable(name), offset, offset + end - begin, end - begin, what))
    junk = QTable(
        rows=rows or None,
        names=("file", "begin", "end", "nbytes", "what"),
        dtype=(str, int, int, int, str),
    )
    all_lanes = vstack(lanes)
    unreadable = any(
        isinstance(s, FormatError) and not isinstance(s, MissingOptionError) for s in streams
    )
    all_gaps = vstack([table for table in gaps if len(table)] or gaps[:1])
    ok = not (
        _damaged(all_lanes).any()
        or len(all_gaps)
        or rows
        or unreadable
        or any(note.damage for note in notes)
    )
    texts = [note.text for note in notes]
    return Report(
        source.name,
        format_name,
        segment_table(catalogue, streams),
        all_lanes,
        all_gaps,
        junk,
        texts,
        ok,
    )
