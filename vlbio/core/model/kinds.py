"""What a parser says of frames: their kind, and the identity of each."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from ..frames.header import Header
from ..storage.window import Pattern


@dataclass(frozen=True)
class Kind:
    """Frames of one size, and the bits that their headers share.  Make one with `Kind.of`.

    Parameters
    ----------
    nbytes : int
        Size of a frame, its header included.
    header_nbytes : int
    pattern : `Pattern`
        The bits that every header has.
    prefix : int
        Bytes between one frame and the next.
    anchor : int
        The offset of one such frame.
    context : optional
        For the parser's own use; kinds that differ only in this are equal.
    """

    nbytes: int
    header_nbytes: int
    pattern: Pattern
    prefix: int = 0
    """Bytes between one frame and the next."""
    anchor: int = 0
    """Where one such frame is."""
    context: Any = dataclasses.field(default=None, compare=False)
    """Whatever the parser wants to keep from the first header seen."""

    @classmethod
    def of(cls, header: Header, *shared: str, context: Any = None) -> Self:
        """Return the kind of a frame.

        Parameters
        ----------
        header : `Header`
        *shared : str
            The fields, besides its ``constants``, that all frames of a stream have in common.
        context : optional
            Kept for the parser's own use.

        Returns
        -------
        `Kind`
            With the header's sizes, and those fields as its pattern.
        """
        mask = header.repeat()._mask((*header.constants, *shared))
        value = bytes(a & b for a, b in zip(header.tobytes(), mask, strict=True))
        return cls(header.frame_nbytes, header.nbytes, Pattern(value, mask), context=context)

    @property
    def stride(self) -> int:
        """Bytes from one frame to the next."""
        return self.nbytes + self.prefix


class Identity(NamedTuple):
    """What the headers of some frames say; each item is an array, or one value for all.

    Parameters
    ----------
    time : array of int
        Of the first sample, in the parser's ticks.
    lane : array of int
        A number, not negative, that tells the lanes apart.
    step : array of int
        Ticks from one frame of a lane to the next; 0 if the header does not say.
    setup : array of int
        Frames that differ in this belong to different segments.
    state : array of int
        A setting of the lane, such as its tuning; a change starts a segment.  0 is unknown.
    marked : array of bool
        Whether the header says that the data are bad.
    sane : array of bool
        Whether the header is possible at all.
    """

    time: Any
    lane: Any = 0
    step: Any = 1
    setup: Any = 0
    state: Any = 0
    marked: Any = False
    sane: Any = True
