"""The stream writer of every format."""

import atexit
import contextlib
import dataclasses
import math
import numbers
import operator
import os
import sys
import weakref
from collections import Counter
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from ... import codecs
from ..display import as_text
from ..errors import Note, plural, printable, warn
from ..frames.coding import named_shape, report_encoding, without_ones
from ..frames.frame import Frame
from ..model.items import PARTS, Items
from ..model.layout import Layout, Slots
from ..reading.position import Position
from ..reading.reader import StreamReader
from ..storage.destination import Destination, Varying
from ..storage.names import is_file_object
from ..storage.sink import Nowhere, Sink
from ..storage.source import Source, descriptor_of
from ..times import isot, to_quantity
from . import scaling
from .facts import loss_notes, sky_notes, suggest_facts
from .rounding import RoundingWatch
from .wishes import Wishes

_BATCH_NVALUE = 1 << 22
_UNCLOSED: "weakref.WeakSet[StreamWriter]" = weakref.WeakSet()


@atexit.register
def _close_all() -> None:
    """Finish forgotten writers while the interpreter still can."""
    for writer in list(_UNCLOSED):
        writer._close_forgotten()


class StreamWriter(Position):
    """Writes samples, in pieces of any length.

    Parameters
    ----------
    name : path, file object, template or list of paths
        A template has ``{file_nr}`` in it, with any format such as ``{file_nr:04d}``.
    like : stream reader, optional
        Gives the shape, labels, rate, start and header fields; other arguments override it.
        A stream of baseband or baseband-tasks gives the shape, rate, start and sky.
    header0 : header, optional
        Gives the start and header fields.
    dtype : {None, int8, int16, int32}
        Take unscaled integers, as a reader with this option gives them; by default as ``like``.
    scale : float, optional
        Multiplies the values before they are rounded.  By default it is 1, unless rounding would
        merge or clip the levels of ``like``; its codes are then kept, with a warning.
    squeeze : bool
        Drop axes of length 1 from `sample_shape`.  `write` takes data with or without them.
    file_size : int, optional
        The most bytes in one file of a series.
    overwrite : bool, optional
        By default files are replaced, and any further ones of an older series get ``.old`` added
        to their names.  `True` removes those instead, and `False` refuses to replace anything.
        A file that ``like`` reads is never touched.
    time : `~astropy.time.Time`
        Of the first sample.
    sample_rate : `~astropy.units.Quantity`
        Unless the format fixes it.
    levels, encoding : optional
        For integer codes, as for reading.
    source, position, telescope : optional
        As for reading; by default those of ``like``.  A warning tells if there is no room for one.
    **options
        Labels or counts for the axes, and the format's header fields.
    """

    frame_class: ClassVar[type[Frame]]
    """The format's frame class."""
    flags_per_frame = 1
    """Into how many groups, each valid or not on its own, the values of a frame's sample fall."""
    _implied_sky: ClassVar[tuple[str, ...]] = ()
    """Which of ``frequency``, ``sideband`` and ``polarization`` the format itself implies."""
    _programs: ClassVar[tuple[str, ...]] = ()
    """What its ``read_by`` option takes, if it has one."""
    _program: str | None = None
    """The caller's ``read_by``."""
    _wants_large_codes = False
    """Whether the program that is to read the file needs the codes to fill their range."""
    _others: Sequence[Sink] = ()
    """The files that are written beside the one that was named."""
    _varying = Varying()
    """The `Varying` fields of a name template, by which the files of a series are known."""
    _may_have_lost_signal = False
    """Whether the watch on rounding has seen more since it was last asked."""
    _file_size: int | None
    """The caller's ``file_size``."""
    _fills_gaps: bool
    """Whether invalid samples take room in the file."""
    _fate_of_invalid: str
    _fate_of_padding: str

    _shape_options: ClassVar[str] = "like=, or the options for the axes,"
    """The options that set the shape, for the error about data of another."""

    def __init__(
        self,
        name: Any,
        *,
        like: Any = None,
        header0: Any = None,
        squeeze: bool = True,
        file_size: int | None = None,
        overwrite: bool | None = None,
        dtype: Any = None,
        scale: float | None = None,
        **options: Any,
    ) -> None:
        self.closed = True  # until there is something to close
        if isinstance(like, StreamReader):
            dtype = like.dtype if dtype is None and like._items.are_integers else dtype
            like = like._in_floats()
        wishes = Wishes(self.frame_class.header_class, like, header0, options)
        like = wishes.like
        self._file_size = None if file_size is None else operator.index(file_size)
        self._given_scale = _checked_scale(scale)
        lost_facts = suggest_facts(wishes, type(self))
        self._layout, self._start = self.describe(wishes)
        if wishes.options:
            raise TypeError(
                f"unknown option {next(iter(wishes.options))!r} for {type(self).__name__}"
            )
        layout, coding = self._layout, self._layout.coding
        rate_is_open = header0 is None and options.get("sample_rate") is None
        if like is not None and not wishes.same_format and rate_is_open:
            _doubt_other_rate(layout.sample_rate, like)
        if like is not None:
            layout.notes += sky_notes(like, layout, self._implied_sky, wishes.same_format)
        layout.notes += loss_notes(lost_facts, wishes, self._implied_sky)
        self._arrangement = wishes._arrangement
        self._like_shape = None if like is None else tuple(like.sample_shape)
        self.squeeze, self.offset, self._nlane = squeeze, 0, layout.lanes.size
        lead = round(self._start % 1 * layout.sample_rate) // self._unit if layout.burst else 0
        self._slots = Slots(self._unit, layout.burst, lead)
        self._taken = 0  # as the offset, but without the pauses
        self._unrecordable = 0  # good values that fell where the format has no room
        self._items = Items.of(coding, dtype)
        self._quantise_with(self._items.levels)
        if like is not None and scale is None and options.get("levels") is None:
            self._keep_codes_of(like)
        self._said: list[str] = []
        """What it has warned of since it opened, other than counts of values."""
        self._pending: np.ndarray | None = None
        self._ngroup = self._nlane * self.flags_per_frame
        self._group_nvalue = math.prod(layout.shape) // self._ngroup
        self._pending_bad = np.zeros(self._ngroup, np.int64)
        self._tally, self._told = dict.fromkeys(("clipped", "nan", "spoiled"), 0), Counter[str]()
        self._sink = self._make_sink(name, wishes._spared, overwrite)
        self._prepare()
        if self._file_size is not None:
            self._require_series()
        for note in layout.notes:
            warn(f"{self.name}: {note.text}")
        self._begin()
        self.closed, self._process = False, os.getpid()
        _UNCLOSED.add(self)

    def _quantise_with(self, levels: codecs.Levels) -> None:
        """Take values in the units of some levels, which may differ from those of the file."""
        self._items = dataclasses.replace(self._items, levels=levels)
        self._packer = codecs.packer(self._layout.coding.packing, levels)
        self._watch: RoundingWatch | None = RoundingWatch(levels)

    @property
    def _is_for_other_program(self) -> bool:
        """Whether the caller has named a program, and so has left the scale to the writer."""
        return self._program not in (None, "vlbio")

    def _keep_codes_of(self, like: StreamReader) -> None:
        """Scale the values of ``like``, if the codes must be large or rounding would lose some."""
        have = scaling.levels_of_input(like._layout, self._layout)
        want = self._items.levels
        if have == want or have.floating:
            return
        spread = self._wants_large_codes and have.bits < want.bits
        if self._items.are_integers:
            if not spread:
                return  # the caller gives the codes themselves
            have = have._unscaled(self._items.dtype)
        elif not spread and scaling.keeps_apart(want, scaling.values_of(have)):
            return
        levels = scaling.levels_to_keep_codes(have, want, spread)
        if levels is None:
            return
        self._quantise_with(levels)
        if not self._is_for_other_program:
            reads = scaling.how_it_reads(have, levels, want)
            text = f"the codes of like= are kept, so this format reads {reads}; scale= overrides it"
            self._layout.notes.append(Note(text))

    def _destination(self, name: Any, spared: Source | None, overwrite: bool | None) -> Destination:
        later = map(self._name_fields, self._later_starts())
        return Destination(name, self._name_fields(0), self._varying, spared, overwrite, later)

    def _later_starts(self) -> Iterable[int]:
        """Give the samples with which the files after the first begin, if dates can name them."""
        return ()

    def _make_sink(self, name: Any, spared: Source | None, overwrite: bool | None) -> Sink:
        if not is_file_object(name):
            return Sink(self._destination(name, spared, overwrite))
        sink = Sink(name)
        if spared is not None and spared.reads(descriptor_of(name)):
            raise ValueError(f"will not overwrite {sink.name}: like= is reading it")
        if self.frame_class._runs_to_the_end:
            sink.refuse_appending()
        return sink

    def _require_series(self) -> None:
        if not self._sink.is_series:
            raise ValueError(
                "splitting into files needs a name with {file_nr} in it, or a list of names"
            )

    @staticmethod
    def _is_probe(name: Any) -> bool:
        return isinstance(name, Nowhere)

    def describe(self, wishes: Wishes) -> tuple[Layout, Fraction]:
        """Return the `Layout` and the start that the arguments ask for, or raise.

        Parameters
        ----------
        wishes : `Wishes`
            The arguments; any that are not taken from it are refused as unknown.

        Returns
        -------
        layout : `Layout`
        start : `~fractions.Fraction`
            The instant of the first sample, as the headers will give it.
        """
        raise NotImplementedError

    @staticmethod
    def _options_for(fact: str, value: Any, wishes: Wishes) -> dict[str, Any] | None:
        """Give the options that record the source, position or telescope; `None` if none can."""
        return None

    def _prepare(self) -> None:
        """Check what is left to check before a file is touched."""

    def _begin(self) -> None:
        for sink in self._sink, *self._others:
            sink.open_next(self._name_fields(0))

    def _finish(self) -> None:
        """Complete the present file."""

    def _name_fields(self, sample: int) -> dict[str, Any]:
        """Give what a name template can use for the file that starts at a sample."""
        return {key.lower(): value for key, value in self.header0.items()}

    def _emit(self, start: int, values: np.ndarray, bad: np.ndarray | None) -> None:
        """Write whole slots; ``bad`` counts the invalid values by (slot, group)."""
        raise NotImplementedError

    def _skip(self, start: int, stop: int) -> None:
        """Leave out whole slots."""

    def _leave_gaps_out(self) -> None:
        """From now on, write nothing for what is invalid; or raise if the format must."""
        raise NotImplementedError

    @property
    def _unit(self) -> int:
        """The samples that are encoded together."""
        return self._layout.coding.nsample

    @property
    def name(self) -> str:
        """The name of the file being written."""
        return self._sink.name

    @property
    def dims(self) -> tuple[str, ...]:
        """The names of the axes of what `write` takes, ``"time"`` first."""
        coords = self.coords
        return ("time", *(axis for axis in coords if len(coords[axis]) > 1 or not self.squeeze))

    @property
    def coords(self) -> dict[str, np.ndarray]:
        """The labels along each axis of a sample."""
        coords = self._layout.coords | ({"part": PARTS} if self._items.has_parts else {})
        return {axis: labels.copy() for axis, labels in coords.items()}

    @property
    def sample_shape(self) -> Any:
        """The shape of one sample, as a named tuple."""
        return named_shape(self.dims[1:], tuple(len(self.coords[axis]) for axis in self.dims[1:]))

    def write(self, data: Any, valid: Any = True) -> None:
        """Write samples.

        Parameters
        ----------
        data : array
            Of shape ``(count, *sample_shape)``, or as ``like`` reads them.  Masked values are
            invalid.
        valid : bool or array of bool
            Whether the samples are good: for all, for each, or for each value.  A frame with any
            invalid value is flagged, or left out if the format has no flag.

        Examples
        --------
        >>> import io, vlbio
        >>> file = io.BytesIO()
        >>> with vlbio.open(vlbio.data.SAMPLE_VDIF, thread=[5, 1]) as fh:
        ...     with vlbio.open(file, "ws", like=fh) as fw:
        ...         for chunk in fh.chunks(30000):
        ...             fw.write(chunk)
        >>> vlbio.file_info(file).shape
        (80000, 2)
        """
        self._check_open()
        mask, data = np.ma.getmask(data), np.asarray(np.ma.getdata(data))
        must_arrange = self._has_shape_to_arrange(data)
        if not (must_arrange or _has_shape(data, self.sample_shape)):
            raise ValueError(
                f"expected data of shape (count, *{tuple(self.sample_shape)}); got {data.shape}; "
                f"{self._shape_options} set the shape on opening"
            )
        if self._items.are_integers and data.dtype.kind not in "iu":
            raise ValueError(
                f"with dtype={self.dtype}, the data must be integers; got {data.dtype}"
            )
        self._layout.coding._as_values(data[:0])
        invalid: Any = ~np.asarray(valid, bool)
        invalid = mask | (
            invalid.reshape(-1, *[1] * (data.ndim - 1)) if invalid.ndim == 1 else invalid
        )
        invalid = np.broadcast_to(invalid, data.shape) if invalid.any() else None
        if self._items.has_parts:
            shape = len(data), math.prod(self._layout.shape), len(PARTS)
            parts: np.ndarray = np.ascontiguousarray(data.reshape(shape), self._value_type)
            data = parts.view(np.result_type(parts, 1j))[..., 0]
            invalid = None if invalid is None else invalid.reshape(shape).any(axis=-1)
        unit, done = self._unit, 0
        batch = max(_BATCH_NVALUE // (math.prod(data.shape[1:]) * unit), 1) * unit
        while done < len(data):
            _, at, until_pause = self._slots.find(self.offset)
            count = min(len(data) - done, abs(until_pause))
            if until_pause > 0:
                count = (
                    min(unit - at, count)
                    if at or count < unit
                    else min(count // unit * unit, batch)
                )
            part = slice(done, done + count)
            piece = data[part]
            is_invalid = None if invalid is None else invalid[part]
            if must_arrange:
                piece, is_invalid = self._arranged(piece, is_invalid)
            self._accept(piece, is_invalid, until_pause > 0)
            self.offset, done = self.offset + count, done + count
        self._tell_user(first_time_only=True)
        self._tell_of_rounding(is_final=False)

    def _has_shape_to_arrange(self, data: np.ndarray) -> bool:
        """Whether these are samples as ``like`` gives them, and the file has another order."""
        if self._arrangement is None or self._like_shape is None:
            return False
        return _has_shape(data, self._like_shape + self._items.part_shape)

    def _arranged(self, data: np.ndarray, invalid: Any) -> tuple[np.ndarray, Any]:
        """Samples of ``like`` and their mask, in the order of the file."""
        arrangement: Any = self._arrangement
        if invalid is not None:
            invalid = invalid.reshape(len(data), -1)[:, arrangement.order]
        return arrangement.apply(data, self.offset), invalid

    @property
    def _value_type(self) -> type:
        return (
            np.float64
            if self._items.are_integers and self.bps > scaling.FLOAT32_BITS
            else np.float32
        )

    def _as_values(self, data: np.ndarray) -> np.ndarray:
        """Samples as real numbers by (sample, value), in the units of the packer's levels."""
        if self._given_scale != 1:
            with np.errstate(over="ignore"):
                data = data * self._value_type(self._given_scale)
        if not self._items.are_integers:
            return self._layout.coding._as_values(data)
        rows = data.reshape(len(data), -1)
        if self.complex_data:
            return np.ascontiguousarray(rows).view(self._value_type)
        return rows.astype(self._value_type)

    def _accept(self, data: np.ndarray, invalid: np.ndarray | None, recorded: bool) -> None:
        """Take whole slots, or a part of one, or samples that fall in a pause."""
        unit, at, bad = self._unit, self._taken % self._unit, None
        if not recorded or self._layout.blank:
            period, length = self._layout.blank if recorded and self._layout.blank else (1, 1)
            blank = (self._taken + np.arange(len(data))) % period < length
            self._unrecordable += data[0].size * int(blank.sum()) - (
                0 if invalid is None else int(invalid[blank].sum())
            )
            if not recorded:
                return
            data = np.where(blank.reshape(-1, *[1] * (data.ndim - 1)), 0, data)
            invalid = None if invalid is None else (invalid.T & ~blank).T
        if invalid is not None:
            data = np.where(invalid, 0, data)
            shape = max(len(data) // unit, 1), -1, self._ngroup, self._group_nvalue
            bad = invalid.reshape(shape).sum(axis=(1, 3))
        values = self._as_values(data)
        if len(data) >= unit:
            self._guarded_emit(self._taken, values, bad)
            self._taken += len(data)
            return
        if self._pending is None:
            self._pending = np.zeros((unit, values.shape[1]), values.dtype)
        self._pending[at : at + len(data)] = values
        self._advance(len(data), 0 if bad is None else bad[0])

    def _advance(self, count: int, bad: Any) -> None:
        """Move on within the pending slot, and write it once it is full."""
        self._pending_bad += bad
        self._taken += count
        if self._taken % self._unit == 0:
            pending, bad = self._pending, self._pending_bad[None].copy()
            self._pending, self._pending_bad[:] = None, 0
            if pending is None:
                self._skip(self._taken - self._unit, self._taken)
            else:
                self._guarded_emit(self._taken - self._unit, pending, bad if bad.any() else None)

    def _guarded_emit(self, start: int, values: np.ndarray, bad: np.ndarray | None) -> None:
        try:
            self._emit(start, values, bad)
        except BaseException:
            # More frames after half of one would only hide where the file went wrong.
            self.closed = True
            for sink in self._sink, *self._others:
                sink.abandon()
            raise

    def _pack(self, values: np.ndarray, frames: np.ndarray, offset: int) -> int:
        """Encode values by (sample, value) into frames, and return the number of NaN."""
        if self._watch is not None and self._watch.offer(values):
            self._may_have_lost_signal = True
        if self._layout.coding.nsample == 1 and self._nlane > 1:
            frames = frames.reshape(-1, 1, frames.shape[-1])
            values = values.reshape(len(frames), -1)
        clipped, nan = self._packer(values, frames, offset)
        self._tally["clipped"] += clipped
        self._tally["nan"] += nan
        return nan

    def _tell_user(self, first_time_only: bool) -> None:
        """Warn when a loss first occurs, and on closing of any more."""
        due = {
            key: n
            for key, n in self._tally.items()
            if n and not (first_time_only and key in self._told)
        }
        self._told.update(due)
        self._tally.update(dict.fromkeys(due, 0))
        report_encoding(due.get("clipped", 0), due.get("nan", 0), f"{self.name}: ")
        if "spoiled" in due:
            warn(f"{self.name}: {plural(due['spoiled'], 'value')} {self._fate_of_invalid}")

    def _tell_of_rounding(self, is_final: bool) -> None:
        """Warn, once, if rounding destroys most of the signal."""
        if self._watch is None or not (is_final or self._may_have_lost_signal):
            return
        self._may_have_lost_signal = False
        if loss := self._watch.loss(is_final):
            self._watch = None
            self._say(loss)

    def _last_doubt(self) -> str | None:
        """Give what there is to warn of only once all is written."""
        return None

    def _say(self, text: str) -> None:
        self._said.append(text)
        warn(f"{self.name}: {text}")

    def seek(self, offset: Any, whence: int | str = 0) -> int:
        """Move forward, leaving a gap.

        Parameters
        ----------
        offset : int, `~astropy.units.Quantity` or `~astropy.time.Time`
        whence : {0, 1, 2, "start", "current", "end"}

        Returns
        -------
        int
            The new position.
        """
        self._check_open()
        position, unit = self._position(offset, whence, self.offset), self._unit
        if position < self.offset:
            raise ValueError(f"a writer cannot seek back, from sample {self.offset} to {position}")
        slot, inside, _ = self._slots.find(position)
        target = slot * unit + inside
        if count := min(-self._taken % unit, target - self._taken):
            self._advance(count, count * self._group_nvalue)
        if slot * unit > self._taken:
            self._skip(self._taken, slot * unit)
            self._taken = slot * unit
        if count := target - self._taken:
            self._advance(count, count * self._group_nvalue)
        self.offset = position
        self._tell_user(first_time_only=True)
        return position

    def close(self) -> None:
        """Pad and write a partial last frame, with a warning, and close the file."""
        if self.closed:
            return
        padding = -self._taken % self._unit if self._pending is not None else 0
        try:
            if padding:
                spoiled = self._tally["spoiled"]
                self._advance(padding, self._padding_badness(padding))
                self._tally["spoiled"] = spoiled
            self._finish()
        finally:
            self.closed = True
            with contextlib.ExitStack() as stack:
                for sink in self._sink, *self._others:
                    stack.callback(sink.close)
        if padding:
            warn(
                f"{self.name}: the last frame is partial, with {self._unit - padding} of "
                f"{self._unit} samples; it was {self._fate_of_padding}"
            )
        self._tell_user(first_time_only=False)
        self._tell_of_rounding(is_final=True)
        if doubt := self._last_doubt():
            self._say(doubt)

    @property
    def _losses(self) -> dict[str, int]:
        """How many values so far could not be stored as they were given."""
        return {
            **{key: n + self._told.get(key, 0) for key, n in self._tally.items()},
            "unrecordable": self._unrecordable,
        }

    def _padding_badness(self, nsample: int) -> int:
        return 0

    def _close_forgotten(self) -> None:
        # A forked process has a copy of the writer, whose last frame is its parent's to write.
        if self.closed or self._process != os.getpid():
            return
        try:
            self.close()
        except Exception as error:  # nobody is there to catch it
            print(printable(f"vlbio: {self.name} was never closed: {error}"), file=sys.stderr)

    def __del__(self) -> None:
        self._close_forgotten()

    def __repr__(self) -> str:
        rows = [
            ("name", self.name),
            ("start_time", isot(self._start)),
            ("sample_rate", f"{self.sample_rate:.12g}"),
            ("sample_shape", self.sample_shape),
        ]
        return as_text(f"<{type(self).__name__} at sample {self.offset}>", rows)


def _checked_scale(scale: Any) -> float:
    if scale is None:
        return 1.0
    if not isinstance(scale, numbers.Real) or not math.isfinite(scale) or scale == 0:
        raise ValueError(f"scale= takes one finite number other than 0; got {scale!r}")
    return float(scale)


def _has_shape(data: np.ndarray, sample_shape: tuple[int, ...]) -> bool:
    """Whether some samples have a shape, but for axes of length 1."""
    return data.ndim > 0 and without_ones(data.shape[1:]) == without_ones(sample_shape)


def _doubt_other_rate(rate: Fraction, like: Any) -> None:
    if rate != like._layout.sample_rate:
        warn(
            f"the samples of like= come at {like.sample_rate}, but are written as if at "
            f"{to_quantity(rate)}, which changes their times; sample_rate= settles it"
        )
