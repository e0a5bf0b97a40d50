"""What a format tells the engine about a stream."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum
from fractions import Fraction
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..display import brief
from ..errors import FormatError, Note
from ..frames.coding import Coding
from ..limits import MAX_LANES
from ..storage.source import Source

MISSING, FLAGGED, UNRECORDED = -1, -2, -3
"""In place of an offset: the frame is lost, is marked as bad, or was never meant to exist."""


@dataclass(eq=False)
class Layout:
    """The axes, rate and encoding of a stream.

    A *lane* is one series of frames: a thread, a stand, a block of channels.  A sample is the
    lanes' axes followed by those of ``coding.sample_shape``.  If these are one more than
    ``coords`` has, the last of the former and the first of the latter make one axis.

    Parameters
    ----------
    header0 : header
        The first header.
    coding : `Coding`
    sample_rate : `~fractions.Fraction`
        In Hz.
    coords : dict of str to array
        The labels along each axis of a sample.
    lanes : array of int
        For each place on the lanes' axes, the number of the lane; -1 if there is none.
    payload_offset : int
        Where the samples begin in a frame.
    frequency, sideband, polarization : array, optional
        Broadcastable to the shape of a sample.
    blank : (int, int), optional
        Period and length, in samples, of a stretch at the start that never holds data.
    burst : (int, int), optional
        If recording pauses each second: the frames in a second, and its samples.
    ignore_flags : bool
        Decode frames even if their headers mark them as bad.
    amend : callable, optional
        Takes header bytes by (slot, lane) and returns a divisor for the values and where they
        are invalid, each by (slot, lane, value in the frame's sample) or `None`.
    notes : list
        Warnings for whoever opens the stream.
    meta : dict
        Whatever else the file says.
    lane_headers : dict
        The first header of each lane, where they differ in ways that matter.
    stops : array of int, optional
        If the file ends within a frame that has one channel after another: for each value of a
        frame's sample, the sample of the stream from which on it is absent.
    header_nbytes : int, optional
        The bytes that ``amend`` is given of each frame; by default ``payload_offset``.
    one_sided : bool
        Whether complex samples have the edge of their band at 0 Hz, rather than its centre.
    detected : bool
        Whether the samples are powers or visibilities, rather than voltages.
    places : dict of str to array, optional
        If ``coords`` are not in the order of the file: for some axes, where on them the file has
        each value.  They broadcast to a sample, and are -1 for a value that it lacks.
    stored_coords : dict of str to array, optional
        Then, the labels in the order of the file.
    """

    header0: Any
    coding: Coding
    sample_rate: Fraction
    coords: dict[str, np.ndarray]
    lanes: np.ndarray = field(default_factory=lambda: np.zeros((), int))
    payload_offset: int = 0
    frequency: Any = None
    sideband: Any = None
    polarization: Any = None
    blank: tuple[int, int] | None = None
    burst: tuple[int, int] | None = None
    ignore_flags: bool = False
    amend: Callable[[np.ndarray], tuple[np.ndarray | None, np.ndarray | None]] | None = None
    notes: list[Note] = field(default_factory=list)
    meta: dict[str, Any] = field(default_factory=dict)
    lane_headers: dict[Any, Any] = field(default_factory=dict)
    stops: np.ndarray | None = None
    header_nbytes: int | None = None
    one_sided: bool = False
    detected: bool = False
    places: dict[str, np.ndarray] = field(default_factory=dict)
    stored_coords: dict[str, np.ndarray] = field(default_factory=dict)
    _stated: dict[str, Any] = field(default_factory=dict, init=False)
    """By option, the file's own value where the first header alone would mislead; `None` if the
    file leaves it in doubt, so that no value of the option contradicts it."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a whole sample."""
        return tuple(len(labels) for labels in self.coords.values())

    @property
    def _is_plain(self) -> bool:
        """Whether the codes alone give the samples."""
        has_more = self.amend or self.blank or self.burst or self.coding.scaling
        return not has_more and self.stops is None

    def _lane_labels(self) -> dict[str, np.ndarray]:
        """The labels of each lane, by axis; a block of channels goes by its first."""
        places = np.argwhere(self.lanes >= 0)[np.argsort(self.lanes[self.lanes >= 0])]
        coords = self.coords | self.stored_coords
        axes = zip(coords.items(), self.lanes.shape, places.T, strict=False)
        return {axis: known[at * (len(known) // length)] for (axis, known), length, at in axes}

    def _telling_axes(self) -> dict[str, np.ndarray]:
        """As `_lane_labels`, for those axes along which lanes differ."""
        labels = self._lane_labels()
        return {axis: at for axis, at in labels.items() if (at != at[0]).any()} or labels

    def _name_lanes(self, lanes: np.ndarray) -> str:
        """Some lanes in words, as in ``thread 1, 3``."""
        named = (
            f"{axis} {brief(np.unique(at[lanes], axis=0))}"
            for axis, at in self._telling_axes().items()
        )
        return " and ".join(named)

    def _lane_of(self, labels: Any, option: str) -> int:
        """The first lane with a label on the first axis that has several, or with some by axis."""
        known, axis = self._lane_labels(), next(iter(self._telling_axes()), None)
        chosen = np.ones(int(np.count_nonzero(self.lanes >= 0)), bool)
        for key, label in labels.items() if isinstance(labels, Mapping) else [(axis, labels)]:
            have = known[key].tolist() if key in known else [None] * len(chosen)
            chosen &= [one == np.asarray(label).tolist() for one in have]
        if not chosen.any():
            lanes = self._name_lanes(np.arange(len(chosen))) or "only one series of frames"
            raise ValueError(f"{option}={labels!r} is not in the file, which has {lanes}")
        return int(chosen.argmax())


def lane_grid(**labels: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Arrange lanes along axes.

    Parameters
    ----------
    **labels : array
        For each axis, the label of every lane.

    Returns
    -------
    coords, lanes
        As `Layout` takes them, with labels ascending.
    """
    found = {axis: np.unique(values, return_inverse=True) for axis, values in labels.items()}
    shape = [len(unique) for unique, _ in found.values()]
    if np.prod(shape, dtype=float) > MAX_LANES:
        raise FormatError(
            f"the headers name {shape} {tuple(labels)}; the limit is {MAX_LANES} in all"
        )
    places = tuple(inverse for _, inverse in found.values())
    lanes = np.full(shape, -1)
    lanes[places] = np.arange(len(places[0]))
    return {axis: unique for axis, (unique, _) in found.items()}, lanes


@dataclass(frozen=True)
class Slots:
    """How frames divide the samples of a stream, which may pause for part of each second."""

    nsample: int
    burst: tuple[int, int] | None = None
    lead: int = 0
    """The number, within its second, of the first frame."""

    def first_sample(self, slot: Any) -> Any:
        """Return the sample with which a slot begins."""
        if self.burst is None:
            return slot * self.nsample
        second, number = divmod(slot + self.lead, self.burst[0])
        return second * self.burst[1] + (number - self.lead) * self.nsample

    def find(self, sample: int) -> tuple[int, int, int]:
        """Return a sample's slot, its place there, and the samples until the next pause.

        Within a pause: the slot after it, 0, and minus the samples until that.
        """
        if self.burst is None:
            return *divmod(sample, self.nsample), 1 << 62
        (nslot, period), size = self.burst, self.nsample
        second, inside = divmod(sample + self.lead * size, period)
        if inside >= nslot * size:
            return (second + 1) * nslot - self.lead, 0, inside - period
        return second * nslot + inside // size - self.lead, inside % size, nslot * size - inside


class Repair(Enum):
    """What reading can do to put frames in their places."""

    JUNK = "skipped bytes that are no frames of this stream"
    REPEATS = "dropped repeated frames"
    RIVALS = (
        "dropped frames that claim the times of others but have other samples, as after a "
        "wrong header or a clock that steps back"
    )


class Span(NamedTuple):
    """Where the frames for ``count`` successive samples are.

    Parameters
    ----------
    nsample : int
    offsets : array of int
        By (slot, lane): where the frame begins; negative if it is not there.
    slot_nsample : int
        Samples in a slot.
    skip : int
        Samples of the first slot that come before.
    buffer : array of uint8, optional
        Holds the frames, if they are not to be read from the file.
    repairs : mapping of `Repair` to int
        What had to be put right to find them, and how often.
    detail : str, optional
        What the format itself can say of the junk that was skipped.
    """

    nsample: int
    offsets: np.ndarray
    """By (slot, lane): where the frame begins, or why it is not there."""
    slot_nsample: int
    skip: int
    """Samples of the first slot that come before."""
    buffer: np.ndarray | None = None
    """If given, the frames are already in it, and the offsets count from its start."""
    repairs: Mapping[Repair, int] = MappingProxyType({})
    detail: str | None = None


class Locator(Protocol):
    """Finds the frames of a stream."""

    @property
    def is_sampled(self) -> bool:
        """Whether the file may have frames that would not be found."""

    def spans(self, start: int, stop: int, lanes: np.ndarray) -> Iterator[Span]:
        """Cover the samples from ``start`` to ``stop`` for some lanes, in order."""

    def place(self, sample: int) -> int | None:
        """Return roughly the byte at which a sample is, or should be."""

    def gap_edges(self, sample: int, lanes: np.ndarray) -> list[set[tuple[int, ...]]]:
        """For each of some lanes that lacks a sample, return what is known of its gap's two ends.

        Places in one gap have an end in common, and places in different gaps have none.
        """


@dataclass(eq=False)
class Stream:
    """One segment of a recording, ready to be read."""

    source: Source
    layout: Layout
    locator: Locator
    start: Fraction
    nsample: int
    clock_errors: np.ndarray = field(default_factory=lambda: np.zeros(1, int))
    """For each lane, the seconds by which its own clock is ahead of ``start``."""

    def follow_clock_of(self, lane: int) -> None:
        """Date the stream by the clock of one lane."""
        self.start += int(self.clock_errors[lane])
        self.clock_errors = self.clock_errors - self.clock_errors[lane]

    def instant(self, sample: int) -> Fraction:
        """Return the time of a sample."""
        return self.start + sample / self.layout.sample_rate


def nothing(nsample: int, nlane: int, why: int) -> Span:
    """Return a span without frames."""
    return Span(nsample, np.full((1, nlane), why), nsample, 0)
