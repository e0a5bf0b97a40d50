"""The stream reader of every format."""

import copy
import dataclasses
import itertools
import math
import operator
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from astropy.time import Time

from ..display import as_html
from ..errors import FormatError, Note, require, warn
from ..frames.coding import named_shape
from ..frames.facts import FACTS, given_facts, stated_facts
from ..index.base import Effort, Index, Parser
from ..memory import allocate
from ..model.items import PARTS, Items
from ..storage.locks import lock_of
from ..storage.series import open_source
from ..storage.source import Source
from ..storage.stored import confirm_same_files
from ..times import isot, to_time
from .chunks import Chunks
from .damage import Damage
from .decode import Decoder
from .growth import check_growth, new_notes
from .info import FileInfo
from .intact import SMALL_NVALUE, STEADY_NREAD, Intact, none_until
from .position import Position
from .selection import Selection
from .warning_log import WarningLog, describe
from .workers import count_workers, in_threads

OPTIONS = (
    "pol",
    "squeeze",
    "subset",
    "fill_value",
    "dtype",
    "verify",
    "segment",
    "workers",
    "scan",
    "storage_options",
    "frequency_step",
    *FACTS,
)
_PIECE_NVALUE = 1 << 21
_WORKER_NVALUE = 1 << 22
"""The least that is worth handing to another thread."""


def effort_of(scan: str, thorough: bool) -> Effort:
    """Return how hard to look at a file, given the ``scan`` option."""
    if scan not in ("auto", "full"):
        raise ValueError(f"scan must be 'auto' or 'full'; got {scan!r}")
    if scan == "full":
        return Effort.FULL
    return Effort.THOROUGH if thorough else Effort.QUICK


def _segment_number(segment: int, count: int) -> int:
    if not -count <= operator.index(segment) < count:
        raise ValueError(f"there is no segment {segment}; the file has {count}, numbered from 0")
    return segment % count


def _segments_note(index: Index) -> Note:
    return Note(
        f"holds {len(index.extents)} segments with different set-ups, and this is only the first "
        f"(the second has {index.differences(1, 0)}); see vlbio.segments, and choose with segment=",
        damage=True,
    )


def _with_mask(out: Any, mask: np.ndarray | None) -> np.ndarray:
    if out.mask is np.ma.nomask:
        out.mask = False
    out.mask[...] = mask  # in place, so that the array of which it is a part has it too
    return out


class StreamReader(Position):
    """A recording as an array of samples with a position, like a file.

    Parameters
    ----------
    name : path, file object, list, glob or URL
    pol : str or sequence of str, optional
        The polarizations to read, such as ``"R"``, wherever they are known.
    squeeze : bool
        Drop the axes of a sample that have length 1.
    subset : index
        Applied to each sample, by position, after selection by label and squeezing.
    fill_value : number
        What samples that were not recorded read as.
    dtype : {None, int8, int16, int32}
        Give the stored integers, unscaled: ±1 for one bit, ±1 and ±3 for two, and else the signed
        value or the code less its offset.  Complex samples gain a last axis ``part``.
    verify : {"fix", True, False}
        On damage: repair and warn, raise `~vlbio.FormatError`, or repair silently.
    segment : int, optional
        Which of the file's set-ups to read; see `vlbio.segments`.
    workers : int, optional
        Threads among which a large read is divided; -1 for one on each core.
    scan : {"auto", "full"}
        With ``"full"``, index every frame on opening, however large the file.
    clock_from : label or dict, optional
        The thread or stand whose clock rules, if theirs differ by whole seconds; where one label
        does not name it, give labels by axis.  Not for LBA, DADA and GUPPI, which have one clock.
    storage_options : dict, optional
        For fsspec, if ``name`` is a URL.
    sample_rate : `~astropy.units.Quantity`, optional
        For a file that does not show it.  Where the format fixes it, it must agree.
    frequency, sideband, polarization : optional
        What the file does not say, or says wrongly: a quantity; +1 or -1, or ``"U"`` or ``"L"``;
        names.  They broadcast to a whole sample, before any selection; a flat list can have a
        value for each thread, tuning or channel.
    frequency_step : `~astropy.units.Quantity`, optional
        The signed step from each channel to the next; ``frequency`` is then that of the first.
    source, telescope : str, optional
    position : `~astropy.coordinates.SkyCoord` or str, optional
        Such as ``"03:32:59.37 +54:34:43.6"``, for J2000.  These three override the header and the
        schedule, in `info` and in whatever is written from this stream.
    time_offset : `~astropy.units.Quantity`, optional
        Added to every time.  Headers keep their own.
    levels : sequence of float, optional
        The value of each integer code, in place of the format's.
    encoding : str, optional
        Overrides what the header claims or implies about integer codes.
    **options
        The name of an axis selects by label, as in ``thread=[5, 1]``, or by frequency, as in
        ``chan=600 * u.MHz``; formats add options of their own.
    """

    parser_class: ClassVar[type[Parser]]
    """What the format's bytes mean."""
    _parser: Any
    """The instance of ``parser_class`` that has this reader's options."""
    _intact = none_until(0)
    _kept_decoder: Decoder | None = None
    _next_offset = _nread_on = _asked_at = 0

    def __init__(
        self,
        name: Any,
        *,
        squeeze: bool = True,
        subset: Any = (),
        fill_value: Any = 0,
        verify: bool | str = "fix",
        segment: int | None = None,
        workers: int | None = None,
        scan: str = "auto",
        storage_options: dict[str, Any] | None = None,
        dtype: Any = None,
        frequency_step: Any = None,
        source: str | None = None,
        position: Any = None,
        telescope: str | None = None,
        **options: Any,
    ) -> None:
        axes = self.parser_class.axes
        labels = {key: options.pop(key) for key in (*axes, "pol") if key in options}
        self._parser = self.parser_class.from_options(options, tuple({*OPTIONS, *axes}))
        if verify not in ("fix", True, False):
            raise ValueError(f"verify must be 'fix', True or False; got {verify!r}")
        self.squeeze = squeeze
        self.verify = verify
        self._workers = count_workers(workers)
        if subset is None:
            subset = ()
        self.subset = subset if isinstance(subset, tuple) else (subset,)
        self.offset = 0
        self._effort = effort_of(scan, segment is not None)
        self._labels = labels
        self._segment = segment
        facts = {"source": source, "position": position, "telescope": telescope}
        self._given_facts = given_facts(facts)
        self._parser._take_reader_options({"frequency_step": frequency_step, **facts})
        recording = open_source(name, storage_options, self._parser.numeric_fields())
        try:
            self._take_in(recording)
            self._items = Items.of(self._layout.coding, dtype, fill_value)
            self._warning_log = WarningLog()
            if verify:
                for note in self._notes:
                    self._tell_user(note)
        except BaseException:
            recording.close()
            raise

    def _take_in(self, source: Source) -> None:
        """Find the stream in a recording's bytes."""
        index = self._parser.catalogue(source, self._effort)
        self._source = source
        self._nsegment = len(index.extents)
        if self._segment is not None:
            self._segment = _segment_number(self._segment, self._nsegment)
        self._stream = self._parser._completed(index.stream(self._segment or 0))
        self._layout = self._stream.layout
        notes = index.notes + self._layout.notes
        if self._segment is None and self._nsegment > 1:
            notes.append(_segments_note(index))
        self._notes = [*source._notes, *sorted(notes, key=lambda note: not note.fatal)]
        self._selection = Selection(self._layout, self._labels, self.squeeze, self.subset)
        self._follow_own_clock()
        self._start = self._stream.start

    def _follow_own_clock(self) -> None:
        """Lanes that agree keep their own time, if no other is read and none was chosen."""
        stream = self._stream
        lanes = self._selection.lanes[self._selection.lanes >= 0]
        is_open = stream.clock_errors.any() and getattr(self._parser, "clock_from", None) is None
        if is_open and len(np.unique(stream.clock_errors[lanes])) == 1:
            stream.follow_clock_of(int(lanes[0]))

    def refresh(self) -> int:
        """Take in what a recorder has appended since the file was opened.

        New files that match a glob or a template count too.  The position is kept.

        Returns
        -------
        int
            The number of samples that the stream has now.

        Raises
        ------
        FormatError
            If the new data show another start, rate or shape; the reader is then unchanged.
        OSError
            If one of its files was replaced; the reader is then unchanged too.
        """
        with lock_of(self):  # of two at once, the one that saw less might finish last
            self._check_open()
            before = copy.copy(self)
            # Only what has changed is taken over: another thread may have read on, or closed it.
            changes = {
                key: value
                for key, value in before._grown().__getstate__().items()
                if value is not getattr(before, key, None)
            }
            self._drop_cached()
            vars(self).update(changes)  # in one step, for other threads and for Ctrl-C
            self._drop_cached()
            before._release()
            if self.closed:
                self._release()
            return self._stream.nsample

    def _grown(self) -> Self:
        """A copy of this reader that has the recording as it is now."""
        newer = copy.copy(self)
        source = self._source._origin.opened_again(self._source)
        try:
            confirm_same_files(self._source, source)
            newer._take_in(source)
            if self._stream.source is not self._source:  # the samples can be in other files
                confirm_same_files(self._stream.source, newer._stream.source)
            check_growth(self, newer)
            if self.verify:
                for note in new_notes(self._notes, newer._notes):
                    newer._tell_user(note)
        except BaseException:
            source.close()
            raise
        return newer

    def _tell_user(self, note: Note, offset: int | None = None) -> None:
        if note.fatal:
            raise FormatError(f"{note.text} (verify=False reads on all the same)", self.name)
        if note.damage and self.verify != "fix":
            source = self._stream.source
            place = (source.name, None) if offset is None else source.place(offset)
            raise FormatError(
                f"{note.text} (verify=True refuses this; verify='fix' reads on)", *place
            )
        warn(f"{self.name}: {note.text}")

    @property
    def name(self) -> str:
        """The name of the file, or of the first of a series."""
        return self._stream.source.name

    @property
    def format(self) -> str:
        """The name of the format."""
        return self.parser_class.name

    @property
    def fill_value(self) -> Any:
        """What samples that were not recorded read as."""
        return self._items.fill_value

    @cached_property
    def stop_time(self) -> Time:
        """The time just after the last sample."""
        return to_time(self._instant(self._stream.nsample))

    @cached_property
    def sample_shape(self) -> Any:
        """The shape of one sample, as a named tuple."""
        return named_shape(self.dims[1:], self.shape[1:])

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of samples, followed by the shape of one."""
        return (self._stream.nsample, *self._selection.shape, *self._items.part_shape)

    @property
    def size(self) -> int:
        """The number of values in the stream."""
        return math.prod(self.shape)

    @property
    def ndim(self) -> int:
        """The number of axes, time included."""
        return len(self.shape)

    @property
    def dims(self) -> tuple[str, ...]:
        """The names of the axes of what `read` returns, ``"time"`` first."""
        dims = ("time", *self._selection.dims)
        return (*dims, "part") if self._items.has_parts else dims

    @property
    def coords(self) -> dict[str, np.ndarray]:
        """The labels along each axis of a sample, also for axes that were squeezed out."""
        coords = self._selection.coords | ({"part": PARTS} if self._items.has_parts else {})
        return {axis: labels.copy() for axis, labels in coords.items()}

    def _selected(self, array: Any) -> Any:
        part = self._selection.of(array)
        return part[..., None] if self._items.has_parts and np.ndim(part) else part

    @property
    def frequency(self) -> Any:
        """The sky frequency that lands at 0 Hz, broadcastable to `sample_shape`; or `None`.

        That is the centre for complex data and a band edge for real data: the upper edge for
        a lower sideband.
        """
        return self._selected(self._layout.frequency)

    @property
    def sideband(self) -> Any:
        """+1 for upper and -1 for lower, broadcastable to `sample_shape`; or `None`."""
        return self._selected(self._layout.sideband)

    @property
    def polarization(self) -> Any:
        """Names such as ``"X"`` or ``"R"``, broadcastable to `sample_shape`; or `None`."""
        return self._selected(self._layout.polarization)

    @property
    def metadata(self) -> dict[str, Any]:
        """What the file says outside its headers, such as a text preamble."""
        return self._layout.meta

    @property
    def _facts(self) -> dict[str, Any]:
        """What is known of the source, the position and the telescope."""
        return stated_facts(self._layout.header0, self._layout.meta) | self._given_facts

    @property
    def info(self) -> FileInfo:
        """A summary of the stream."""
        return FileInfo._of(self)

    def readable(self) -> bool:
        """Return whether the stream is open.

        Returns
        -------
        bool
            False after `close`.
        """
        return not self.closed

    def seek(self, offset: Any, whence: int | str = 0) -> int:
        """Move to a sample.

        Parameters
        ----------
        offset : int, `~astropy.units.Quantity` or `~astropy.time.Time`
            Samples, a duration or a time; the last two go to the nearest sample.
        whence : {0, 1, 2, "start", "current", "end"}
            What ``offset`` counts from, unless it is a time.

        Returns
        -------
        int
            The new position.

        Examples
        --------
        >>> import vlbio
        >>> from astropy import units as u
        >>> with vlbio.open(vlbio.data.SAMPLE_VDIF) as fh:
        ...     fh.seek(1 * u.ms), fh.seek(-100, "end"), fh.seek(fh.start_time)
        (32000, 79900, 0)
        """
        self._check_open()
        position = self._position(offset, whence, self._stream.nsample)
        if position < 0:
            raise ValueError(
                f"cannot seek to sample {position}: the stream starts at {isot(self._start)}"
            )
        self.offset = position
        return position

    def read(
        self, count: Any = None, out: np.ndarray | None = None, *, masked: bool = False
    ) -> np.ndarray:
        """Read samples and move past them.

        Parameters
        ----------
        count : int or `~astropy.units.Quantity`, optional
            Samples or a duration; by default all that is left.
        out : array, optional
            Where to put them; its length is then the count.  Anything with a shape that takes
            assignments to slices will do.  A masked array gets the mask too.
        masked : bool
            Return a masked array that hides the samples that were not recorded.

        Returns
        -------
        array
            Of shape ``(count, *sample_shape)``.

        Raises
        ------
        EOFError
            If the stream has too few samples left; the position is unchanged.
        MemoryError
            If they cannot fit in memory; use `chunks`.

        Examples
        --------
        >>> import vlbio
        >>> from astropy import units as u
        >>> with vlbio.open(vlbio.data.SAMPLE_VDIF) as fh:
        ...     fh.read(100).shape, fh.read(1 * u.ms).shape, fh.tell()
        ((100, 8), (32000, 8), 32100)
        """
        is_simple = type(count) is int and out is None and not masked
        if is_simple and (intact := self._intact_for(count)):
            data = self._read_intact(intact, count, None, False)
            self.offset += count
            return data
        left = self._stream.nsample - self.offset
        if count is not None and (count := self._samples(count)) < 0:
            if count != -1:
                raise ValueError(f"cannot read {count} samples")
            count = None
        if out is not None:
            self._check_out(out, count)
            count = int(out.shape[0])
        count = max(left, 0) if count is None else count
        if count > left:
            raise EOFError(
                f"cannot read {count} samples from sample {self.offset}: {self.name} has "
                f"{self._stream.nsample}"
            )
        if not is_simple and self._is_ready(out) and (intact := self._intact_for(count)):
            data = self._read_intact(intact, count, out, masked)
        else:
            data = self._read(self.offset, count, out, masked)
        self.offset += count
        return data

    def _is_ready(self, out: Any) -> bool:
        """Whether samples can be decoded straight into an output, or into a new one."""
        return out is None or (type(out) is np.ndarray and self._suits_kernels(out))

    def _suits_kernels(self, out: np.ndarray) -> bool:
        return out.dtype == self.dtype and out.flags.c_contiguous and out.flags.aligned

    def _intact_for(self, count: int) -> Intact | None:
        """The frames of the next samples, if they are held.

        A read keeps to what this returns, since ``close`` in another thread drops the reader's own.
        """
        held = self._intact
        if held.begin <= self.offset < self.offset + count <= held.end:
            return held
        return self._hold_next(count)

    def _read_intact(
        self, intact: Intact, count: int, out: np.ndarray | None, masked: bool
    ) -> np.ndarray:
        data = np.empty((count, *self.sample_shape), self.dtype) if out is None else out
        intact.unpack(self.offset - intact.origin, data)
        if masked:
            return np.ma.MaskedArray(data, np.zeros(data.shape, bool), fill_value=self.fill_value)
        return data

    def _hold_next(self, count: int) -> Intact | None:
        """Get hold of the frames ahead, if small reads follow each other and this one is in."""
        at = self.offset
        held = self._intact
        # The longer the reader has read on, the more is worth holding; a seek holds nothing.
        self._nread_on = self._nread_on + count if at == self._next_offset else 0
        self._next_offset = at + count
        if held.begin <= at <= held.end and held.begin < held.end:
            self._nread_on = max(self._nread_on, 4 * (held.end - held.begin))
        is_small = 0 < count * math.prod(self._selection.shape) <= SMALL_NVALUE
        is_shunned = held.begin == held.end and self._asked_at <= at < held.end
        if not is_small or is_shunned or self._nread_on < STEADY_NREAD * count or self.closed:
            return None
        if at + count > self._stream.nsample:
            return None
        self._intact = none_until(0)
        self._asked_at = at
        held = self._intact = self._decoder.intact_from(at, 2 * self._nread_on)
        if held.begin <= at and at + count <= held.end:
            return held
        return None

    def _check_out(self, out: np.ndarray, count: int | None) -> None:
        if not out.shape or out.shape[1:] != self.sample_shape or count not in (None, len(out)):
            raise ValueError(
                f"out has shape {out.shape}; expected {(count or 'any', *self.sample_shape)}"
            )
        if isinstance(out, np.ndarray) and not (
            np.can_cast(self.dtype, out.dtype, "same_kind") and out.flags.writeable
        ):
            raise ValueError(
                f"out must be writeable and able to hold {self.dtype}; it is {out.dtype}"
            )

    def chunks(self, count: Any, overlap: Any = 0, *, masked: bool = False) -> Chunks:
        """Iterate from the position to the end, in constant memory.

        Parameters
        ----------
        count : int or `~astropy.units.Quantity`
            The length of a chunk; the last may be shorter.
        overlap : int or `~astropy.units.Quantity`
            How much of the end of each chunk the next begins with.
        masked : bool
            As for `read`.

        Returns
        -------
        iterator of array
            It gives a new array each time, and the position is just after that.  Its `len` is the
            number of chunks to come.

        Examples
        --------
        >>> import vlbio
        >>> with vlbio.open(vlbio.data.SAMPLE_VDIF) as fh:
        ...     [len(chunk) for chunk in fh.chunks(30000, overlap=1000)]
        [30000, 30000, 22000]
        """
        count = self._samples(count)
        overlap = self._samples(overlap)
        if not 0 <= overlap < count:
            raise ValueError(f"need 0 <= overlap < count; got overlap {overlap} and count {count}")
        return Chunks(self, count, overlap, masked)

    def __getitem__(self, item: Any) -> Any:
        first, *rest = item if isinstance(item, tuple) and item else (item,)
        nsample = self._stream.nsample
        if first is Ellipsis or (isinstance(first, tuple) and not first):
            return self._read(0, nsample, None, False)[item]
        if not isinstance(first, slice):
            at = self._position(first, 0, nsample)
            if not (0 if isinstance(first, Time) else -nsample) <= at < nsample:
                raise IndexError(f"there is no sample {at}: the stream has {nsample}")
            return self._read(at % nsample, 1, None, False)[(0, *rest)]
        return self._read_slice(first, tuple(rest))

    def _read_slice(self, times: slice, subset: tuple[Any, ...]) -> np.ndarray:
        """Read a slice of the stream, and take a subset of each sample."""
        start = self._slice_bound(times.start)
        stop = self._slice_bound(times.stop)
        step = None if times.step is None else self._samples(times.step)
        wanted = range(self._stream.nsample)[start:stop:step]

        # For a long slice it pays to decode only the subset.
        reader = self
        if subset and not self._items.has_parts and len(wanted) > self._piece_nsample:
            is_empty = np.broadcast_to(0, self.shape[1:])[subset].size == 0
            if not is_empty and (narrow := self._narrowed(subset)) is not None:
                reader = narrow
                subset = ()

        direction = 1 if wanted.step > 0 else -1
        data = reader._read_every(wanted[::direction])
        return data[(slice(None, None, direction), *subset)]

    def _slice_bound(self, bound: Any) -> int | None:
        """The index that a bound of a slice stands for."""
        if bound is None:
            return None
        index = self._position(bound, 0, self._stream.nsample)
        if isinstance(bound, Time):  # a time before the start is no index from the end
            return max(index, 0)
        return index

    def _limits(self, start: Any, stop: Any, duration: Any) -> tuple[int, int]:
        """The first and the stop sample of a part of the stream."""
        nsample = self._stream.nsample
        if stop is not None and duration is not None:
            raise ValueError("give stop= or duration=, not both")
        first = 0 if start is None else self._position(start, 0, nsample)
        last = nsample if stop is None else self._position(stop, 0, nsample)
        last = last if duration is None else first + self._samples(duration)
        if not 0 <= first < last <= nsample:
            raise ValueError(
                f"samples {first} to {last} are no part of {self.name}, which has {nsample}, from "
                f"{self.start_time.isot} to {self.stop_time.isot}"
            )
        return first, last

    def _narrowed(self, subset: tuple[Any, ...]) -> Self | None:
        """A reader on the same file that decodes only a part of each sample."""
        narrow = copy.copy(self)
        selection = self._selection.narrowed(self._layout, subset)
        if selection is None:
            return None
        narrow._selection = selection
        return narrow

    def _with_items(self, items: Items) -> Self:
        """A reader on the same file that gives other items."""
        other = copy.copy(self)
        other._items = items
        return other

    def _with_fill(self, fill_value: int) -> Self:
        return self._with_items(dataclasses.replace(self._items, fill_value=fill_value))

    def _in_floats(self) -> Self:
        """This reader, or one on the same file that does not give integers."""
        if not self._items.are_integers:
            return self
        return self._with_items(Items.of(self._layout.coding, None))

    def _detached(self) -> Self:
        """A reader on the same file that stays open when this one is closed."""
        self._check_open()
        return copy.copy(self)

    def _read_every(self, wanted: range) -> np.ndarray:
        if wanted.step == 1:
            return self._read(wanted.start, len(wanted), None, False)
        self._check_open()
        item_type = self._items.item_type
        out = allocate((len(wanted), *self._selection.shape), item_type)
        damage = Damage()
        batch = max(self._piece_nsample // wanted.step, 1)
        for done in range(0, len(wanted), batch):
            part = wanted[done : done + batch]
            piece = np.empty((part[-1] + 1 - part[0], *self._selection.shape), item_type)
            damage.add(self._decoder.read(part[0], piece, None))
            out[done : done + batch] = piece[:: wanted.step]
        self._report(damage)
        return self._items.from_items(out)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    @property
    def _decoder(self) -> Decoder:
        decoder = self._kept_decoder
        # Another thread may have refreshed the stream while this decoder was being made.
        if decoder is None or not decoder.is_for(self._stream):
            decoder = self._kept_decoder = Decoder(self._stream, self._selection, self._items)
        return decoder

    @property
    def _locator(self) -> Any:
        """What finds the frames: an instance of the parser's ``locator_class``, if it has one."""
        return self._stream.locator

    def _read_at(self, start: int, count: int, masked: bool) -> np.ndarray:
        """Return some samples, leaving the position alone."""
        return self._read(start, count, None, masked)

    def _stored_headers(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the bytes of the headers for some samples by (slot, lane), and which are lost."""
        return self._decoder.headers(start, stop)

    @property
    def _piece_nsample(self) -> int:
        return max(_PIECE_NVALUE // math.prod(self._selection.shape), 1)

    def _read(
        self,
        start: int,
        count: int,
        out: np.ndarray | None,
        masked: bool,
        tally: Damage | None = None,
    ) -> np.ndarray:
        """Decode samples; damage is added to ``tally`` if there is one, and else reported."""
        self._check_open()
        shape = (count, *self._selection.shape)
        data = allocate(shape + self._items.part_shape, self.dtype, masked) if out is None else out
        out_has_mask = isinstance(out, np.ndarray) and hasattr(out, "mask")
        if out_has_mask:  # NumPy's masked array, or astropy's
            data = getattr(out, "unmasked", np.ma.getdata(data))
        mask = np.zeros(shape, bool) if masked or out_has_mask else None

        damage = self._fill_on_threads(start, data, mask)
        if tally is None:
            self._report(damage)
        else:
            tally.add(damage)
        mask = None if mask is None else self._items.mask_from_items(mask)
        if out_has_mask:
            return _with_mask(out, mask)
        if mask is not None:
            return np.ma.MaskedArray(data, mask, fill_value=self.fill_value)
        return data if out is None else out

    def _fill_on_threads(self, start: int, out: np.ndarray, mask: np.ndarray | None) -> Damage:
        """Divide a read among the workers, if it is large enough to be worth that."""
        nworker = 1
        if isinstance(out, np.ndarray):  # other outputs may not bear threads
            nworker = min(self._workers, out.size // _WORKER_NVALUE)
        if nworker <= 1:
            return self._fill(start, out, mask)

        def fill_part(part: slice) -> Damage:
            return self._fill(start + part.start, out[part], None if mask is None else mask[part])

        edges = [len(out) * number // nworker for number in range(nworker + 1)]
        parts = [slice(first, stop) for first, stop in itertools.pairwise(edges)]
        damage, *others = in_threads(fill_part, parts)
        for other in others:
            damage.add(other)
        return damage

    def _fill(self, start: int, out: np.ndarray, mask: np.ndarray | None) -> Damage:
        """Decode straight into an output if it suits the kernels, and else piece by piece."""
        if isinstance(out, np.ndarray) and self._suits_kernels(out):
            items = out.view(self._items.item_type)[..., 0] if self._items.has_parts else out
            return self._decoder.read(start, items, mask)
        damage = Damage()
        for done in range(0, len(out), self._piece_nsample):
            part = slice(done, min(done + self._piece_nsample, len(out)))
            piece = np.empty((part.stop - done, *self._selection.shape), self._items.item_type)
            damage.add(
                self._decoder.read(start + done, piece, None if mask is None else mask[part])
            )
            out[part] = self._items.from_items(piece)
        return damage

    def _gap_edges(self, sample: int) -> list[set[tuple[int, ...]]]:
        return self._stream.locator.gap_edges(sample, self._selection.lanes)

    def _report(self, damage: Damage) -> None:
        """Warn of what a read has met, or raise an error, as ``verify`` has it."""
        if not self.verify or not (damage.missing or damage.flagged or damage.repairs):
            return
        log = self._warning_log
        reads_on = self.verify == "fix"

        def time_of(sample: int) -> str:
            return isot(self._instant(sample))

        try:
            if reads_on and not log.add(damage, self._gap_edges):
                return
            note, offset = describe(damage, self._stream, time_of, reads_on, log.is_last(damage))
            if note.damage or reads_on:
                self._tell_user(note, offset)
        except KeyboardInterrupt:
            log.forget()  # it may have noted a warning that the user has not seen
            raise

    def plot(self, **options: Any) -> Any:
        """Draw a quick look: bandpasses, a dynamic spectrum and a histogram of the levels.

        Parameters
        ----------
        **options
            ``start`` and ``duration``, the part to draw, in samples or with a unit;
            ``nfft``, the length of the transforms; ``ntime``, the places in the stream that are
            sampled; ``figure``, an empty one to draw in, such as pyplot's; and ``progress``,
            which is called with the places done and their total.

        Returns
        -------
        `matplotlib.figure.Figure`
        """
        from ...interop.plot import quick_look

        return quick_look(self._in_floats(), **options)

    def to_dask(self, chunks: Any = None, *, masked: bool = False) -> Any:
        """Return the stream as a lazy Dask array, in chunks of whole frames.

        Parameters
        ----------
        chunks : int, `~astropy.units.Quantity`, str or tuple, optional
            About how long a chunk should be, or its size, as in ``"64 MiB"``.  By default, or with
            ``"auto"``, what Dask's ``array.chunk-size`` allows.  A tuple divides other axes too.
        masked : bool
            Make the chunks masked arrays.

        Returns
        -------
        `dask.array.Array`
            Of shape `shape`; nothing is read until it is computed.

        Examples
        --------
        >>> import vlbio
        >>> with vlbio.open(vlbio.data.SAMPLE_VDIF) as fh:
        ...     power = (fh.to_dask() ** 2).mean(axis=0)
        >>> power.compute().shape
        (8,)
        """
        from ...interop.dask import to_dask

        return to_dask(self, chunks, masked)

    def to_xarray(self) -> Any:
        """Return the stream as a lazy `xarray.DataArray`, with its labels as coordinates.

        Returns
        -------
        `xarray.DataArray`
            With the axes `dims`; ``time`` counts seconds from `start_time`.
        """
        require("xarray", "xarray")
        from ...interop.xarray import to_xarray

        return to_xarray(self)

    def close(self) -> None:
        """Close the stream, and the files that it opened itself."""
        super().close()
        self._release()

    def _release(self) -> None:
        self._stream.source._ahead.stop()
        self._stream.source.close()
        self._source.close()
        self._intact = none_until(0)
        self._kept_decoder = None

    def _is_cached(self, key: str) -> bool:
        """Whether an attribute is made anew when it is needed."""
        if key in ("_intact", "_kept_decoder"):
            return True
        return isinstance(getattr(type(self), key, None), cached_property)

    def _drop_cached(self) -> None:
        for key in filter(self._is_cached, vars(self).copy()):
            vars(self).pop(key, None)

    def __getstate__(self) -> dict[str, Any]:
        state = vars(self).copy()  # another thread may add to it meanwhile
        return {key: value for key, value in state.items() if not self._is_cached(key)}

    def __repr__(self) -> str:
        return self.info._as_text(f"<{type(self).__name__} at sample {self.offset}>")

    def _repr_html_(self) -> str:
        return as_html(type(self).__name__, self.info._rows())
