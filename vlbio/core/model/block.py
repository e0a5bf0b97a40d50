"""A long block of samples under one header."""

from collections.abc import Hashable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from ..errors import FormatError


@dataclass(eq=False)
class Block:
    """A header and its samples, in a format that has few headers.

    Parameters
    ----------
    header : header
        Its own, or that of a block of which it is a `sibling`.
    begin, offset, end : int
        Where the header begins, and where the samples begin and end.
    start : `~fractions.Fraction`
        The time of the first sample, as seconds elapsed since 1970.
    rate : `~fractions.Fraction`
        In Hz.
    nsample : int
    setup : hashable
        Blocks that differ in this belong to different segments.
    overlap : int
        Samples that it is meant to share with the next.
    stated_nsample : int, optional
        The samples that its header says it has, in a format whose files can hold more or fewer.
    """

    header: Any
    begin: int
    offset: int
    end: int
    start: Fraction
    rate: Fraction
    nsample: int
    setup: Hashable
    overlap: int = 0
    stated_nsample: int | None = None

    def __post_init__(self) -> None:
        if self.rate <= 0:
            raise FormatError(f"expected a sample rate above 0; found {float(self.rate)} Hz")

    @property
    def _next_start(self) -> Fraction:
        """When the block after it is due."""
        return self.start + (self.nsample - self.overlap) / self.rate

    def sibling(self, begin: int, start: Fraction) -> "Block":
        """Make a block that is like this one.

        Parameters
        ----------
        begin : int
            Where its header is.
        start : `~fractions.Fraction`
            Its time.

        Returns
        -------
        `Block`
        """
        offset, end = self.offset - self.begin + begin, self.end - self.begin + begin
        return Block(
            self.header,
            begin,
            offset,
            end,
            start,
            self.rate,
            self.nsample,
            self.setup,
            self.overlap,
            self.stated_nsample,
        )
