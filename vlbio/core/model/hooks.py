"""What a format tells the engine.  The engine knows a parser by these methods alone."""

import contextlib
import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from ..errors import FormatError, Note
from ..frames.described import DescribedHeader
from ..frames.facts import given_facts, stated_facts
from ..frames.fields import Columns
from ..frames.frame import Frame
from ..storage.source import Cursor, Source
from ..storage.window import Pattern, Window
from ..times import from_posix, rounded, split, to_hertz, to_quantity, to_seconds
from .clock import COUNTED_SECOND, split_counted
from .contradictions import agrees, contradiction, fact_contradictions, sky_contradictions
from .kinds import Identity, Kind
from .layout import Layout, Stream
from .segment import Segment
from .sky import channel_axis, override_sky, step_frequencies

SKY = ("frequency", "sideband", "polarization")
_OFFSET_DIGITS = 15  # of a second that count; beyond them a float has only its rounding
_RATE_TOLERANCE = 1e-9  # relative; a caller's rate is a float, or is typed with ten digits
_MAX_STARTS = 256  # sync words tried in one search; a payload can be full of them


@dataclass(kw_only=True, eq=False)
class Hooks:
    """The meaning of a format's bytes.  Its dataclass fields are the format's reading options."""

    name: ClassVar[str]
    """As ``format=`` takes it."""
    axes: ClassVar[tuple[str, ...]]
    """The axes of a sample."""
    frame_class: ClassVar[type[Frame]]

    sample_rate: Any = None
    levels: Any = None
    encoding: str | None = None
    frequency: Any = None
    sideband: Any = None
    polarization: Any = None
    time_offset: Any = None

    stream_options: ClassVar[tuple[str, ...]] = (*SKY, "time_offset")
    """Those of its options that mean nothing frame by frame."""

    # These two are set by `_take_reader_options`.
    _frequency_step = None
    _given_facts = None

    @classmethod
    def from_options(cls, options: dict[str, Any], others: tuple[str, ...] = ()) -> Any:
        """Make a parser, refusing unknown options; ``others`` are named in the error too.

        Parameters
        ----------
        options : dict
            Values for its dataclass fields.
        others : tuple of str
            Options that the caller has already taken.

        Returns
        -------
        parser
        """
        known = [field.name for field in dataclasses.fields(cls)]
        for key in options:
            if key not in known:
                raise TypeError(
                    f"unknown option {key!r}; {cls.name} takes {sorted([*known, *others])}"
                )
        return cls(**options)

    @classmethod
    def numeric_fields(cls) -> set[str]:
        """Return the fields of a name template that this format fills with whole numbers.

        Returns
        -------
        set of str
            In lower case.
        """
        return {key.lower() for key in cls.frame_class.header_class._whole_number_keys()}

    @property
    def header_class(self) -> Any:
        """The format's header class."""
        return self.frame_class.header_class

    @property
    def given_rate(self) -> Fraction | None:
        """The caller's ``sample_rate``, in Hz."""
        return None if self.sample_rate is None else to_hertz(self.sample_rate)

    def fixed_rate(self, rate: Fraction) -> Fraction:
        """Return a rate that the headers fix, after checking the caller's against it.

        Parameters
        ----------
        rate : `~fractions.Fraction`
            In Hz.

        Returns
        -------
        `~fractions.Fraction`
            The same; a ``sample_rate`` that differs raises `ValueError`.
        """
        if self.given_rate is not None and abs(self.given_rate / rate - 1) > _RATE_TOLERANCE:
            raise ValueError(
                f"sample_rate={self.sample_rate} contradicts the headers, which give "
                f"{to_quantity(rate)}"
            )
        return rate

    @property
    def _offset(self) -> Fraction:
        """The caller's ``time_offset``, in seconds."""
        if self.time_offset is None:
            return Fraction(0)
        try:
            return rounded(to_seconds(self.time_offset), _OFFSET_DIGITS)
        except (AttributeError, TypeError, ValueError, OverflowError):
            raise ValueError(
                f"time_offset= needs a duration, such as -1 * u.s; got {self.time_offset!r}"
            ) from None

    def _take_reader_options(self, options: dict[str, Any]) -> None:
        """Keep those of a reader's own options that `_completed` needs, and ignore the rest."""
        self._given_facts = given_facts(options)
        self._frequency_step = options.get("frequency_step")
        if self._frequency_step is not None and self.frequency is None:
            raise ValueError("frequency_step= needs frequency=, that of the first channel")

    def _completed(self, stream: Stream) -> Stream:
        """A stream with what the caller knows better than the file, and notes where they differ."""
        layout = stream.layout
        self.fixed_rate(layout.sample_rate)
        layout.notes += self._contradictions(layout.header0, layout._stated)
        self._relabel(layout)
        stream.start += self._offset
        split(stream.start)  # it must still be a date
        return stream

    def _relabel(self, layout: Layout) -> None:
        """Give a layout the caller's sky, and note where that or the facts contradict the file."""
        if options := self.given_options(SKY):
            stated = {key: getattr(layout, key) for key in options}
            override_sky(layout, options)
            if self._frequency_step is not None:
                step_frequencies(layout, self._frequency_step)
            given = {key: getattr(layout, key) for key in options}
            layout.notes += sky_contradictions(given, stated, channel_axis(layout), self._witness)
        if self._given_facts:
            stated = stated_facts(layout.header0, layout.meta)
            layout.notes += fact_contradictions(
                self._given_facts, stated, self._find_telescope, self._witness
            )

    @property
    def _witness(self) -> str:
        """In words, where the sky and the facts come from if the caller gives none."""
        return "the file"

    @staticmethod
    def _find_telescope(name: str) -> Any:
        """The same object for all names of one telescope; `None` for an unknown name."""
        return None

    def _contradictions(self, header: Any, known: dict[str, Any]) -> list[Note]:
        """Notes on the options that say something else of the frames than a header does.

        ``known`` goes before the header; see ``Layout._stated``.
        """
        notes: list[Note] = []
        for field in dataclasses.fields(self):
            option = field.name
            given = getattr(self, option)
            if given is None or given is field.default or option in self.stream_options:
                continue
            try:
                stated = known[option] if option in known else self._stated(header, option)
            except (ValueError, TypeError):
                continue  # the header makes no sense of this without the caller's help
            if stated is not None and not agrees(option, given, stated):
                notes.append(contradiction(option, given, stated))
        return notes

    def _stated(self, header: Any, option: str) -> Any:
        """The value that a header has for an option; `None` if it leaves that open.

        By default that is its property or field of the same name.  A plain attribute does not
        count, since it is a default that no byte of the file stands for.
        """
        if option == "encoding" and type(header).coding is DescribedHeader.coding:
            return header._usual_encoding()  # the format prescribes it
        if isinstance(getattr(type(header), option, None), property):
            return getattr(header._as_stored(), option)
        if option in getattr(header, "fields", ()):
            return header[option]
        return None

    def given_options(self, names: tuple[str, ...]) -> dict[str, Any]:
        """Return those of some options that the caller gave.

        Parameters
        ----------
        names : tuple of str

        Returns
        -------
        dict
        """
        return {key: value for key in names if (value := getattr(self, key, None)) is not None}

    def coding(self, header: Any) -> Any:
        """Return a header's `Coding` under the caller's options.

        Parameters
        ----------
        header : header

        Returns
        -------
        `Coding`
            With ``levels``, ``encoding`` and the like applied.
        """
        return header.coding(**self.given_options(self.frame_class._coding_options))


@dataclass(kw_only=True, eq=False)
class FramedHooks(Hooks):
    """The meaning of frames that each have a small header."""

    sync: ClassVar[bytes]
    """The bytes by which a header is found."""
    sync_offset: ClassVar[int] = 0
    """The offset of ``sync``, the bytes by which a header is found, in a frame."""
    ticks_per_second: ClassVar[int]
    """The unit of the times that `identify` returns."""
    counted: ClassVar[bool] = False
    """Whether times are made by `join_counted`, with the frame rate still to be found."""
    frames_per_second: ClassVar[int | None] = None
    """That rate, if the format fixes it."""
    lanes_are_bands: ClassVar[bool] = False
    """Whether lanes are blocks of channels, so that some replacing others is a retune."""
    starts_stale: ClassVar[bool] = False
    """Without effect: frames that are much older than the rest are judged alike in all formats."""
    fill_spacing: ClassVar[int | None] = None
    """Where a frame comes in several packets: at which spacing to look for the fill pattern."""
    has_rough_ticks: ClassVar[bool] = False
    """Whether a frame lasts no whole number of ticks, so that only its header has its true time."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.counted and not hasattr(cls, "ticks_per_second"):
            cls.ticks_per_second = COUNTED_SECOND

    @property
    def _is_dated_at_start(self) -> bool:
        """Whether the caller's part of the date is that of the first frame, for all kinds."""
        return False

    clock_from: Any = None
    """The lane whose clock rules where those of lanes disagree."""

    def kind(self, header: Any) -> Kind | None:
        """Return the `Kind` of the frame with this header, or `None` if it is not of the format.

        Parameters
        ----------
        header : header
            Read where a frame may start.

        Returns
        -------
        `Kind` or None
            Usually from `Kind.of`.
        """
        raise NotImplementedError

    def identify(self, columns: Columns, kind: Kind) -> Identity:
        """Return the time and lane of many frames of one kind.

        Parameters
        ----------
        columns : `Columns`
            The fields of their headers.
        kind : `Kind`

        Returns
        -------
        `Identity`
            With an item for each header.
        """
        raise NotImplementedError

    def describe(self, segment: Segment) -> Layout:
        """Return the axes, rate and encoding of a segment.

        Parameters
        ----------
        segment : `Segment`
            Its lanes, its step and its headers.

        Returns
        -------
        `Layout`
            Where the file does not say enough, raise `MissingOptionError` instead.
        """
        raise NotImplementedError

    def instant(self, time: int) -> Fraction:
        """Return a time as seconds elapsed since 1970; by default ticks are POSIX time.

        It is not asked of a `counted` parser, whose seconds must include the leap seconds.

        Parameters
        ----------
        time : int
            As `identify` gives it.

        Returns
        -------
        `~fractions.Fraction`
            Leap seconds included.
        """
        return from_posix(Fraction(time, self.ticks_per_second))

    def _completed(self, stream: Stream) -> Stream:
        if self.counted:
            # Settling the rate has compared the caller's with the header's and with the ticks.
            stream.layout._stated["sample_rate"] = None
        return super()._completed(stream)

    def _start_of(self, segment: Segment) -> Fraction:
        """The instant at which a segment starts."""
        if self.counted:  # the rest follows from the rate
            return Fraction(split_counted(segment.first)[0])
        if not self.has_rough_ticks:
            return self.instant(segment.first)
        header = segment.header()
        own = int(self.identify(header.repeat(1), segment.kind).time[0])
        nslot = round((segment.first - own) / segment.step)
        return Fraction(header._instant + nslot * header.samples_per_frame / header._rate)

    def _extent_of(self, segment: Segment) -> tuple[Fraction, Fraction]:
        """The instants of its first and last frames, to within a second."""
        start = self._start_of(segment)
        if self.counted:
            return start, Fraction(split_counted(segment.last)[0])
        return start, start + Fraction(segment.last - segment.first, self.ticks_per_second)

    def steps(self, header: Any, times: np.ndarray) -> Any:
        """Return the step at each of some distinct times, if `identify` gave 0; or 0 again.

        Parameters
        ----------
        header : header
            Of one of these frames.
        times : array of int
            Ascending.

        Returns
        -------
        int or array of int
            Ticks in a frame: one number for all times, or one for each.
        """
        return 0

    def lane_setups(self, states: np.ndarray) -> np.ndarray:
        """Return a number for each lane's state; those that differ, 0 apart, share no segment.

        Parameters
        ----------
        states : array of int
            As `identify` gives them.

        Returns
        -------
        array of int
            By default all 0.
        """
        return np.zeros_like(states)

    @property
    def foreign_marks(self) -> list[Pattern]:
        """What else, if found inside a frame, shows that the frame was cut short."""
        pad = bytes(self.sync_offset)
        return [Pattern(pad + self.sync, pad + b"\xff" * len(self.sync))]

    def propose(self, view: Window, begin: int, nbytes: int) -> Iterator[tuple[int, Kind]]:
        """Yield where frames may start, among ``nbytes`` from ``begin``, with their kinds.

        Parameters
        ----------
        view : `Window`
            On the recording.
        begin, nbytes : int
            The bytes to search; by default for ``sync``.

        Yields
        ------
        offset : int
        kind : `Kind`
        """
        block, at = view.block(begin, begin + nbytes).tobytes(), self.sync_offset - 1
        for _ in range(_MAX_STARTS):
            if (at := block.find(self.sync, at + 1)) < 0:
                return
            yield from self.proposal_at(view, begin + at - self.sync_offset)

    def proposal_at(self, view: Window, start: int) -> Iterator[tuple[int, Kind]]:
        """Yield what `propose` should for one offset: nothing, unless a header is there.

        Parameters
        ----------
        view : `Window`
        start : int

        Yields
        ------
        offset : int
        kind : `Kind`
        """
        kind = None
        with contextlib.suppress(FormatError, EOFError):
            kind = self.kind(self.read_header(view, start, None))
        if kind is not None:
            yield start, kind

    def is_convincing(self, kind: Kind, offsets: np.ndarray, identity: Identity, size: int) -> bool:
        """Return whether the places where a kind's pattern was found show it to be real.

        Parameters
        ----------
        kind : `Kind`
        offsets : array of int
            The places, ascending.
        identity : `Identity`
            What the headers there say.
        size : int
            Bytes in the recording.

        Returns
        -------
        bool
            By default, true if a header is sane and two lie a frame apart or more, or if the
            recording has no room for two frames.
        """
        sane = int(np.broadcast_to(identity.sane, identity.time.shape).sum())
        apart = offsets[-1] - offsets[0] >= kind.nbytes
        return bool(sane and (apart or 2 * kind.nbytes > size))

    def follows(self, times: np.ndarray, step: int) -> bool:
        """Return whether a lane's second time comes right after its first.

        Parameters
        ----------
        times : array of int
            The first two or more times of the lane, ascending.
        step : int
            Ticks in a frame; 0 if that is not known.

        Returns
        -------
        bool
        """
        if self.counted:
            seconds, numbers = split_counted(times[:2])
            if seconds[1] == seconds[0] + 1:
                return bool(numbers[1] == 0)
        steps = np.diff(times)
        return bool(steps[0] == (step or steps[steps > 0].min(initial=np.iinfo(np.int64).max)))

    def header_options(self, kind: Kind | None) -> dict[str, Any]:
        """Return what a header of this kind cannot be read without.

        Parameters
        ----------
        kind : `Kind` or None
            `None` while the kind is still to be found.

        Returns
        -------
        dict
            Keywords for the header's ``fromfile``.
        """
        return self.given_options(self.frame_class._header_options)

    def read_header(self, source: Source, offset: int, kind: Kind | None) -> Any:
        """Return the header at an offset.

        Parameters
        ----------
        source : `Source`
        offset : int
            Where the frame begins.
        kind : `Kind` or None
            Passed on to `header_options`.

        Returns
        -------
        header
        """
        return self.header_class.fromfile(Cursor(source, offset), **self.header_options(kind))
