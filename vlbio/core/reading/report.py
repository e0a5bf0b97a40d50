"""The tables of `vlbio.segments` and `vlbio.check`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy import units as u
from astropy.table import QTable, Table, vstack
from astropy.time import Time

from .. import limits
from ..display import as_html, brief, escape
from ..errors import FormatError, MissingOptionError, Note, plural, printable
from ..index.base import Audit, Index, Junk, Parser
from ..model.layout import Stream
from ..storage.source import Source
from ..times import to_time, to_times
from .info import to_plain

_SHOWN_ROWS = 12


def segment_table(index: Index, streams: Sequence[Stream | FormatError]) -> QTable:
    """Return a row for each segment; one that does not open has its reason under ``problem``."""
    rows = []
    for number, (stream, (begin, end)) in enumerate(zip(streams, index.extents, strict=True)):
        row: dict[str, Any] = {
            "segment": number,
            "start_time": 0,
            "stop_time": 0,
            "sample_rate": np.nan,
            "nsample": 0,
            "bps": 0,
            "lanes": "",
            "frequency": "",
            "begin": begin,
            "end": end,
            "differs": printable(index.differences(number, number - 1)) if number else "",
            "problem": "",
        }
        if isinstance(stream, FormatError):
            row["problem"] = printable(stream.reason)
        else:
            layout = stream.layout
            row["start_time"] = stream.start
            row["stop_time"] = stream.instant(stream.nsample)
            row["sample_rate"] = float(layout.sample_rate)
            row["nsample"] = stream.nsample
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
    for column, key in enumerate(("start_time", "stop_time"), 1):
        times = Time([to_time(row[key]) for row in rows], precision=9)
        if (unknown := table["problem"] != "").any():
            times[unknown] = np.ma.masked
        table.add_column(times, column, key)
    for key in "frequency", "problem":
        if not any(table[key]):
            table.remove_column(key)
    return table


def open_all(index: Index, parser: Parser) -> list[Stream | FormatError]:
    """Return each segment as a stream, or the reason it is none; raise if that is so for all."""
    streams: list[Stream | FormatError] = []
    for number in range(len(index.extents)):
        try:
            streams.append(parser._completed(index.stream(number)))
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
        For each thread, stand or other lane of each segment: its labels,
        and the frames ``expected``, ``present``,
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
        True if there is no damage, which is what ``verify=True`` refuses.  Frames may be late or
        flagged, and the recording may begin or end inside a frame or a time step.
    ngap, junk_nbytes : int
        All gaps and all bytes of junk; the tables list only the first 10,000 rows.
    """

    name: str
    format: str
    segments: QTable
    lanes: QTable
    gaps: QTable
    junk: QTable
    notes: list[str]
    ok: bool
    ngap: int = 0
    junk_nbytes: int = 0

    def to_dict(self) -> dict[str, Any]:
        """Return the report in the types of JSON, with rates in Hz and durations in seconds.

        Returns
        -------
        dict
            By the names of the attributes.
        """
        plain = {
            key: getattr(self, key)
            for key in ("name", "format", "ok", "notes", "ngap", "junk_nbytes")
        }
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
        if self.junk_nbytes:
            what = "of frames that are cut" if self.ok else "of junk"
            parts.append(f"{plural(self.junk_nbytes, 'byte')} {what}")
        return (
            f"{self.name} ({self.format}): {'clean' if self.ok else 'DAMAGED'}; {', '.join(parts)}"
        )

    def _sections(self) -> list[tuple[str, Table]]:
        """The tables worth showing, cut to a readable length."""
        lanes = self.lanes
        title = "Frames"
        damaged = _damaged(lanes)
        if len(lanes) > _SHOWN_ROWS and damaged.any():
            lanes = lanes[damaged]
            title = "Frames, where there is damage"
        segments = self.segments.copy(copy_data=False)
        segments.rename_column("lanes", "holds")
        segments.remove_columns(["differs"] if len(segments) == 1 else [])
        sections = []
        for name, table, total in (
            ("Segments", segments, len(segments)),
            (title, lanes, len(lanes)),
            ("Gaps", self.gaps, self.ngap),
            ("Junk", self.junk, len(self.junk)),
        ):
            if len(table):
                cut = f" (the first {_SHOWN_ROWS} of {total})" if total > _SHOWN_ROWS else ""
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


def _in_end_steps(stream: Stream, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which gaps are just frames that the first time step lacks, and which the last."""
    _, first, stop, flagged = gaps.T
    is_one_frame = (stop - first <= stream.layout.coding.nsample) & (flagged == 0)
    return is_one_frame & (first == 0), is_one_frame & (stop == stream.nsample)


def _lane_table(number: int, stream: Stream, audit: Audit) -> QTable:
    order = stream.layout.lanes[stream.layout.lanes >= 0]
    labels = stream.layout._lane_labels()
    table = QTable({"segment": np.full(len(order), number), **labels, **audit.counts})
    return table[order]


def _gap_table(number: int, stream: Stream, gaps: np.ndarray) -> QTable:
    lane, first, stop, flagged = gaps.T
    rate = stream.layout.sample_rate
    return QTable(
        {
            "segment": np.full(len(lane), number),
            **{axis: labels[lane] for axis, labels in stream.layout._lane_labels().items()},
            "start_time": to_times(stream.start, first, rate),
            "duration": (stop - first) / float(rate) * u.s,
            "first_sample": first,
            "nsample": stop - first,
            "cause": np.where(flagged, "flagged", "missing"),
        }
    )


def _junk_table(junk: Junk) -> QTable:
    rows = [
        (printable(name), begin, end, end - begin, what) for name, begin, end, what in junk.rows
    ]
    return QTable(
        rows=sorted(rows) or None,
        names=("file", "begin", "end", "nbytes", "what"),
        dtype=(str, int, int, int, str),
    )


def make_report(index: Index, source: Source, parser: Parser) -> Report:
    """Return the report on a recording whose frames were all counted.

    It finds damage in just those cases in which reading with ``verify=True`` does.
    """
    streams = open_all(index, parser)
    notes = [*source._notes, *index.notes]
    is_damaged = index.junk.nbytes > index.junk.cut_nbytes
    cuts = []
    if index.junk.cut_nbytes:
        cuts.append("begins or ends inside a frame")
    lane_tables = []
    gap_tables = []
    ngap = 0

    for number, stream in enumerate(streams):
        if isinstance(stream, FormatError):
            is_damaged |= not isinstance(stream, MissingOptionError)
            continue
        notes += [note for note in stream.layout.notes if note not in notes]
        audit = index.audit(number, stream)
        lane_tables.append(_lane_table(number, stream, audit))
        room = max(limits.MAX_LISTED - ngap, 0)
        gap_tables.append(_gap_table(number, stream, audit.gaps[:room]))
        ngap += audit.ngap

        at_start, at_end = _in_end_steps(stream, audit.gaps)
        if at_start.any():
            cuts.append("begins inside a time step")
        if at_end.any():
            cuts.append("ends inside a time step")
        nlost = (audit.counts["expected"] - audit.counts["present"]).sum()
        is_damaged |= nlost > np.count_nonzero(at_start | at_end)
        is_damaged |= audit.counts["repeated"].any()

    lanes = vstack(lane_tables)
    gaps = vstack([table for table in gap_tables if len(table)] or gap_tables[:1])
    if cuts:
        notes.append(
            Note(f"the recording {', and '.join(dict.fromkeys(cuts))}, which is no damage")
        )
    if nflagged := int(lanes["flagged"].sum()):
        notes.append(Note(f"the recording flags {plural(nflagged, 'frame')} as invalid"))
    is_damaged |= any(note.damage for note in notes)
    return Report(
        source.name,
        parser.name,
        segment_table(index, streams),
        lanes,
        gaps,
        _junk_table(index.junk),
        [note.text for note in notes],
        ok=not is_damaged,
        ngap=ngap,
        junk_nbytes=index.junk.nbytes,
    )
