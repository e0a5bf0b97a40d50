"""What a format tells the engine about a stream."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..errors import FormatError, Note
from ..storage.source import Source
from .coding import Coding

MAX_LANES = 1 << 21
MAX_NSAMPLE = 1 << 62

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

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a whole sample."""
        return tuple(len(labels) for labels in self.coords.values())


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
        raise FormatError(f"the headers name {shape} lanes; the limit is {MAX_LANES} in all")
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
    repairs : tuple
        What had to be put right to find them.
    """

    nsample: int
    offsets: np.ndarray
    """By (slot, lane): where the frame begins, or why it is not there."""
    slot_nsample: int
    skip: int
    """Samples of the first slot that come before."""
    buffer: np.ndarray | None = None
    """If given, the frames are already in it, and the offsets count from its start."""
    repairs: tuple[str, ...] = ()


class Locator(Protocol):
    """Finds the frames of a stream."""

    def spans(self, start: int, stop: int, lanes: np.ndarray) -> Iterator[Span]:
        """Cover the samples from ``start`` to ``stop`` for some lanes, in order."""

    def place(self, sample: int) -> int | None:
        """Return roughly the byte at which a sample is, or should be."""


@dataclass(eq=False)
class Stream:
    """One segment of a recording, ready to be read."""

    source: Source
    layout: Layout
    locator: Locator
    start: Fraction
    nsample: int

    def instant(self, sample: int) -> Fraction:
        """Return the time of a sample."""
        return self.start + sample / self.layout.sample_rate


def nothing(nsample: int, nlane: int, why: int) -> Span:
    """Return a span without frames."""
    return Span(nsample, np.full((1, nlane), why), nsample, 0)
