"""What a conversion is to write, as far as a format has a say in it."""

import enum
import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from ..errors import DataWarning, FormatError, Note
from ..frames.facts import FACTS
from ..model.layout import Layout, Span
from ..progress import Progress
from ..reading.reader import StreamReader
from ..storage.sink import Nowhere
from .writer import StreamWriter

_JUMBO_NBYTES = 8192  # of samples in a packet
_LEAST_NBYTES = 256  # a cut is widened rather than have packets smaller than this
_LARGE_HEADER_SHARE = 0.2  # of a file
_SERIES_OPTIONS = ("file_size", "file_duration", "frames_per_file")
_NOT_IN_OUTPUT = ("like", "read_by", "scale", "frequency", "sideband", "polarization", *FACTS)
"""Options of writers that a conversion takes as keywords."""


def as_output_options(message: str) -> str:
    """Return a writer's message with its options spelled as a conversion takes them."""
    name = rf"\b(?!(?:{'|'.join(_NOT_IN_OUTPUT)})=)([a-z_]\w*)"
    message = re.sub(rf"{name}=(?=[\s,;:)]|$)", r"output={'\1': ...}", message)
    message = re.sub(rf"{name}=('\w+')", r"output={'\1': \2}", message)
    message = re.sub(r"\b(bps|npol)=(\d+)", r"output={'\1': \2}", message)
    return message.replace(" (or like=)", "").replace("like=", "the input")


def dividing_sizes(unit: int, whole: int) -> list[int]:
    """List the frame sizes that fill a second, or a period, exactly.

    Parameters
    ----------
    unit : int
        A frame has a multiple of so many samples.
    whole : int
        The samples to be filled.

    Returns
    -------
    list of int
        Ascending; empty if there is none.
    """
    count, rest = divmod(whole, unit)
    small = [] if rest else [n for n in range(1, math.isqrt(count) + 1) if count % n == 0]
    return sorted({unit * n for n in small} | {whole // n for n in small})


def packet_size(sizes: list[int], sample_nbytes: Fraction, lead: int = 0) -> int:
    """Choose the samples in a frame, for a format whose frames are sent as packets.

    Parameters
    ----------
    sizes : list of int
        Those that are possible, ascending.
    sample_nbytes : `~fractions.Fraction`
        The room that a sample takes.
    lead : int
        Samples before the first; sizes that divide it go first.

    Returns
    -------
    int
        The largest that fits a jumbo packet, or else the smallest.
    """
    sizes = [size for size in sizes if lead % size == 0] or sizes
    return max((n for n in sizes if n * sample_nbytes <= _JUMBO_NBYTES), default=sizes[0])


def small_frame_notes(header: Any, sizes: list[int], sample_nbytes: Fraction) -> list[Note]:
    """Return a warning if the frames that `packet_size` chose are largely header."""
    share = header.nbytes / header.frame_nbytes
    if share < _LARGE_HEADER_SHARE or header.samples_per_frame == sizes[-1]:
        return []
    usual = packet_size(sizes, sample_nbytes)
    if usual > header.samples_per_frame:
        why = f"no larger ones begin at this time=; on a whole second they have {usual} samples"
    else:
        why = "no larger packets fill a second at this sample_rate="
    text = (
        f"its frames have only {header.samples_per_frame} samples, and so {share:.0%} of the file "
        f"is headers, because {why}; samples_per_frame= settles it"
    )
    return [Note(text)]


class TimeGrid(enum.Enum):
    """The times at which a format can start a stream."""

    ANY = enum.auto()
    """At any time, and with any sample."""
    TICKS = enum.auto()
    """At any tick of its parser's ``ticks_per_second``."""
    SECOND = enum.auto()
    """A whole number of frames after a whole second."""
    PERIOD = enum.auto()
    """As ``SECOND``, but the frames may take several seconds to return to a whole one."""


@dataclass(eq=False)
class Plan:
    """What `vlbio.convert` is to write.  The ``plan`` hook of a `Format` gets one to adjust.

    Parameters
    ----------
    reader : `StreamReader`
        The input.
    writer_class : type
        The `StreamWriter` of the output.
    start, stop : int
        The samples of the input to write.  After the hook they are widened to whole frames.
    origin : `~fractions.Fraction`
        The instant that sample 0 of the input gets in the output.
    nvalue : int
        Values in a sample of the output; any beyond those of the input are written as invalid.
    output : dict
        The caller's options for the writer.
    options : dict
        All options for the writer, the caller's included.
    merge_threads : bool
        Whether the caller wants a single thread.
    phase : int
        Frames begin at those samples of the input where ``sample + phase`` is a multiple of
        their length.
    frame_nsample : int, optional
        That length; by default the writer is asked.
    small_frames : bool
        Whether frames were made so small that the good samples in a padded one may be lost.
    decoding_options : list of str
        The reader's options that give codes their meaning, and that the output does not record.
    notes : list of str
        What the caller is to be told.
    """

    reader: StreamReader
    writer_class: type[StreamWriter]
    start: int
    stop: int
    origin: Fraction
    nvalue: int
    output: dict[str, Any]
    options: dict[str, Any]
    merge_threads: bool = False
    phase: int = 0
    frame_nsample: int | None = None
    small_frames: bool = False
    decoding_options: list[str] = field(default_factory=lambda: ["encoding", "levels"])
    notes: list[str] = field(default_factory=list)

    @property
    def input_layout(self) -> Layout:
        """The `Layout` of the input, before anything is selected from it."""
        return self.reader._layout

    @property
    def input_parser(self) -> Any:
        """The parser of the input, which has the options that it was opened with."""
        return self.reader._parser

    @property
    def rate(self) -> Fraction:
        """The sample rate in Hz."""
        return self.input_layout.sample_rate

    @property
    def same_format(self) -> bool:
        """Whether the output has the format of the input."""
        return self.reader.parser_class.frame_class is self.writer_class.frame_class

    @property
    def has_frame_size(self) -> bool:
        """Whether the options already say how large a frame is."""
        return bool({"samples_per_frame", "frame_nbytes", "payload_nbytes"} & set(self.options))

    def first_header(self) -> Any:
        """Return the header that the options so far give, as `probe` does, for a whole second.

        Returns
        -------
        header
        """
        return self.probe(time=Fraction(self.origin // 1)).header0

    def probe(self, **options: Any) -> StreamWriter:
        """Try the options so far on a writer that writes nowhere; raises as the real one would.

        Parameters
        ----------
        **options
            To try in addition, such as ``time``.

        Returns
        -------
        `StreamWriter`
            Closed, but it tells what it chose, such as ``samples_per_frame``.
        """
        options = {**self.options, **options}
        for key in _SERIES_OPTIONS:
            options.pop(key, None)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            try:
                with self.writer_class(Nowhere(), like=self.reader, **options) as writer:
                    return writer
            except (TypeError, ValueError) as error:
                if isinstance(error, FormatError):  # no fault of the input
                    raise ValueError(as_output_options(error.reason)) from None
                if type(error) in (TypeError, ValueError):
                    error.args = (as_output_options(str(error)),)
                raise

    def gap_edges(self) -> tuple[int, bool]:
        """Find which frames would keep the input's gaps apart from its samples.

        This takes a pass over the headers from ``start`` to ``stop``.

        Returns
        -------
        nsample : int
            The longest frame, at this ``phase``, that no gap begins or ends within; 0 for any.
        ragged : bool
            Whether some values of a sample can be invalid while others are good.
        """
        layout, start = self.input_layout, self.start
        divisor = math.gcd(*layout.blank, self.phase) if layout.blank else 0
        ragged, before = bool(layout.amend), None
        for span in self._spans():
            holes = span.offsets < 0
            if holes.any() or before is None or before.any():
                ragged |= bool((holes != holes[:, :1]).any())
                changed = np.diff(holes, axis=0, prepend=holes[:1] if before is None else before)
                slots = np.flatnonzero(changed.any(axis=1))
                edges = start + np.maximum(slots * span.slot_nsample - span.skip, 0)
                divisor = math.gcd(divisor, *(edge + self.phase for edge in edges.tolist()))
            start += span.nsample
            before = holes[-1:]
        return divisor, ragged

    def choose_frame_size(self, sizes: list[int], usual: int, least: int, gap_edges: int) -> None:
        """Set ``samples_per_frame`` so that neither the cut nor a gap costs samples, if one does.

        Parameters
        ----------
        sizes : list of int
            The samples that a frame can have, ascending.
        usual : int
            The size that is preferred; none above it is chosen.
        least : int
            The cut is widened rather than have smaller frames.
        gap_edges : int
            The first result of `gap_edges`.
        """
        sparing = [size for size in sizes if size <= usual and gap_edges % size == 0]

        def largest_that_fits(*edges: int) -> int:
            common = math.gcd(*(edge + self.phase for edge in edges))
            return max((size for size in sparing if common % size == 0), default=0)

        size, ends = largest_that_fits(self.start, self.stop), (0, self.reader.shape[0])
        if size < least:
            near = (end for end in ends if min(abs(end - self.start), abs(end - self.stop)) < usual)
            size = max(size, largest_that_fits(*near))
        # If padding cannot be avoided, small frames keep down what it costs.
        size = size or max((size for size in sparing or sizes if size <= least), default=sizes[0])
        self.frame_nsample = self.options["samples_per_frame"] = size
        self.small_frames = size <= least or size == sizes[0]
        if size != usual or not self.same_format:
            self.notes.append(
                f"chose frames of {size} samples to fit the data to the format's grid"
            )

    def choose_packet_size(
        self, sizes: list[int], sample_nbytes: Fraction, gap_edges: int, usual: int | None = None
    ) -> None:
        """Do as `choose_frame_size` does, for frames that are sent as packets.

        Parameters
        ----------
        sizes : list of int
            The samples that a frame can have, ascending.
        sample_nbytes : `~fractions.Fraction`
            The room that a sample takes.
        gap_edges : int
            The first result of `gap_edges`.
        usual : int, optional
            By default what `packet_size` chooses.
        """
        usual, least = usual or packet_size(sizes, sample_nbytes), _LEAST_NBYTES / sample_nbytes
        self.choose_frame_size(sizes, usual, math.ceil(least), gap_edges)

    def _spans(self) -> Iterator[Span]:
        locator, lanes, done = self.reader._stream.locator, self.reader._selection.lanes, 0
        with Progress(f"looking for gaps in {self.reader.name}") as progress:
            for span in locator.spans(self.start, self.stop, lanes):
                yield span
                done += span.nsample
                progress(done, self.stop - self.start)
