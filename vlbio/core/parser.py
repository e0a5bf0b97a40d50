"""What the engine asks of any format."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .errors import Note
from .frame import Frame
from .layout import Stream
from .source import Cursor, Source
from .survey import Effort
from .times import to_hertz, to_quantity


class Audit(NamedTuple):
    """The state of one segment."""

    counts: dict[str, np.ndarray]
    """For each lane, the frames expected, present, flagged, repeated and late."""
    gaps: np.ndarray
    """Rows of lane, first sample, stop sample and 1 if the frames are there but flagged."""


class Catalogue:
    """The segments of a recording."""

    notes: list[Note]
    extents: list[tuple[int, int]]
    """The bytes over which each segment lies."""

    def stream(self, segment: int) -> Stream:
        """Make a segment ready to be read."""
        raise NotImplementedError

    def audit(self, segment: int, stream: Stream) -> Audit:
        """Count a segment's frames; needs the effort ``"full"``."""
        raise NotImplementedError

    def junk(self) -> list[tuple[int, int, str]]:
        """Return the byte ranges that belong to no segment, and what is in them."""
        raise NotImplementedError


@dataclass(kw_only=True, eq=False)
class Parser:
    """The meaning of a format's bytes.  Its dataclass fields are the format's reading options."""

    name: ClassVar[str]
    """As ``format=`` takes it."""
    axes: ClassVar[tuple[str, ...]]
    """The axes of a sample."""
    frame_class: ClassVar[type[Frame]]

    sample_rate: Any = None
    levels: Any = None
    encoding: str | None = None

    @classmethod
    def from_options(cls, options: dict[str, Any], others: tuple[str, ...] = ()) -> Any:
        """Make a parser, refusing unknown options; ``others`` are named in the error too."""
        known = [field.name for field in dataclasses.fields(cls)]
        for key in options:
            if key not in known:
                raise TypeError(
                    f"unknown option {key!r}; {cls.name} takes {sorted([*known, *others])}"
                )
        return cls(**options)

    @classmethod
    def numeric_fields(cls) -> set[str]:
        """Return the fields of a name template that this format fills with whole numbers."""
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
        """Return a rate that the headers fix, after checking the caller's against it."""
        if self.given_rate is not None and abs(self.given_rate / rate - 1) > 1e-9:
            raise ValueError(
                f"sample_rate={self.sample_rate} contradicts the headers, which give "
                f"{to_quantity(rate)}"
            )
        return rate

    def _given(self, names: tuple[str, ...]) -> dict[str, Any]:
        return {key: value for key in names if (value := getattr(self, key, None)) is not None}

    def coding(self, header: Any) -> Any:
        """Return a header's `Coding` under the caller's options."""
        return header.coding(**self._given(self.frame_class._coding_options))

    def detect(self, source: Source, reach: int) -> float:
        """Return how well the content fits, from 0 to 1; search ``reach`` bytes for a header."""
        raise NotImplementedError

    def catalogue(self, source: Source, effort: Effort) -> Catalogue:
        """Find the segments."""
        raise NotImplementedError

    def frame_finder(self, source: Source) -> Callable[[int], tuple[int, bool, dict[str, Any]]]:
        """Return a function from a position to the next frame's offset, whether junk lies
        before it, and the options for its header.
        """
        return lambda position: (position, False, self._given(self.frame_class._header_options))

    def first_header(self, source: Source) -> Any:
        """Return the first header in the file."""
        offset, _, options = self.frame_finder(source)(0)
        return self.header_class.fromfile(Cursor(source, offset), **options)
