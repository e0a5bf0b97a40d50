"""Choosing the writer's options so that a conversion loses nothing."""

import io
import math
import warnings
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from .. import codecs
from ..codecs import Levels, Packing
from ..core import times
from ..core.errors import DataWarning
from ..core.format import Format
from ..lwa.common import CLOCK
from ..srt.header import BURST_NBLOCK, RATE
from ..vdif import FORMAT as VDIF
from ..vdif import VDIFHeader
from ..vdif.writer import frame_sizes, usual_frame_size

_LEAST_PAYLOAD = 256  # bytes; a cut is widened rather than have frames smaller than this
_FIXED_DEPTH = ("drx", "drx8", "tbn", "tbf", "tbx", "cor", "drspec", "srt")
_ANY_START = ("lba", "dada", "guppi")
_ON_THE_SECOND = ("vdif", "mark5b", "mark4", "srt")
"""The formats whose samples must lie on a grid that includes each whole second."""


@dataclass
class Plan:
    """What to write: samples ``start`` to ``stop`` of the input, padded where it has none."""

    start: int
    stop: int
    nvalue: int
    """In a sample of the output; more than the input has if channels are padded."""
    options: dict[str, Any]
    notes: list[str] = field(default_factory=list)
    small_frames: bool = False
    """Whether frames were made small to keep down what padding costs."""


def make_plan(
    reader: Any,
    target: Format,
    limits: tuple[int, int],
    merge: bool,
    lossy: bool,
    output: dict[str, Any],
) -> Plan:
    """Return the plan for a conversion, or raise if it cannot be exact and ``lossy`` is false."""
    plan = Plan(*limits, nvalue=math.prod(reader.sample_shape), options=dict(output))
    origin, rate = _on_the_grid(reader, target, plan, lossy), reader._layout.sample_rate
    if merge and target.name != "vdif":
        raise ValueError(f"only VDIF has threads to merge, not {target.name}")
    if target.name != reader.format and target.name not in _FIXED_DEPTH:
        plan.options.setdefault(
            "bps", 16 if 8 < reader.bps < 16 and target.name != "tbw" else reader.bps
        )
    if target.name == "vdif":
        size, phase = _plan_vdif(reader, plan, int(origin * rate), merge)
    else:
        size, phase = _plan_frames(reader, target, plan, origin)
    _snap(reader, plan, size, phase, target.name)
    plan.options["time"] = origin + plan.start / rate
    _plan_levels(reader, _probe(reader, target, plan.options), plan, lossy)
    if reader.format == "drspec":
        plan.notes.append(
            "spectra are rescaled to complete fills, and saturation counts are not kept"
        )
    return plan


def _probe(reader: Any, target: Format, options: dict[str, Any]) -> Any:
    """A writer with these options that writes nowhere."""
    single = {
        key: value
        for key, value in options.items()
        if key not in ("file_size", "file_duration", "frames_per_file")
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        with target.open(io.BytesIO(), "ws", like=reader, **single) as writer:
            return writer


def _on_the_grid(reader: Any, target: Format, plan: Plan, lossy: bool) -> Fraction:
    """The time that sample 0 of the input gets in the output."""
    start, rate = Fraction(reader._start), reader._layout.sample_rate
    if target.name == reader.format or target.name in _ANY_START:
        return start
    on_second = target.name in _ON_THE_SECOND
    if on_second and rate % 1:
        raise ValueError(
            f"{target.name} needs a whole number of samples in a second; the input has "
            f"{float(rate)}"
        )
    grid = rate if on_second else CLOCK
    shift = Fraction(round(start * grid)) / grid - start
    if abs(shift) > times.NANOSECOND / 10:
        why = (
            f"the samples lie {abs(float(shift)) * 1e9:.4g} ns "
            f"{'before' if shift > 0 else 'after'} the times that {target.name} can express"
        )
        if not lossy:
            raise ValueError(f"cannot keep the times exactly: {why}; lossy=True shifts them")
        plan.notes.append(f"{why}, and were shifted by {float(shift) * 1e9:+.4g} ns")
    return start + shift


def _gap_edges(reader: Any, start: int, stop: int, phase: int) -> tuple[int, bool]:
    """The largest frame that has all gaps' edges on its own, and whether lanes' gaps differ."""
    layout, divisor, ragged, before = reader._layout, 0, False, None
    if layout.blank:
        divisor = math.gcd(*layout.blank, phase)
    for span in reader._stream.locator.spans(start, stop, reader._selection.lanes):
        holes = span.offsets < 0
        if holes.any() or before is None or before.any():
            ragged |= bool((holes != holes[:, :1]).any())
            changed = np.diff(holes, axis=0, prepend=holes[:1] if before is None else before).any(
                axis=1
            )
            edges = start + np.maximum(np.flatnonzero(changed) * span.slot_nsample - span.skip, 0)
            divisor = math.gcd(divisor, *(edge + phase for edge in edges.tolist()))
        start, before = start + span.nsample, holes[-1:]
    return divisor, ragged or bool(layout.amend)


def _plan_vdif(reader: Any, plan: Plan, phase: int, merge: bool) -> tuple[int, int]:
    """Choose threads, channels and a frame size; ``phase`` is the input's start, in samples."""
    options, rate, same = plan.options, int(reader._layout.sample_rate), reader.format == "vdif"
    if reader._layout.coding.levels.floating:
        raise ValueError(
            f"VDIF holds integers, and these {reader.format} data are floating-point numbers"
        )
    gaps, ragged = _gap_edges(reader, plan.start, plan.stop, phase)
    nchan = len(reader.coords["chan"]) if list(reader.coords)[-1] == "chan" else 1
    if merge:
        nchan = 1 << (plan.nvalue - 1).bit_length()
        if nchan > plan.nvalue:
            plan.notes.append(f"{plan.nvalue} channels were padded to {nchan} with invalid ones")
        if (ragged or nchan > plan.nvalue) and options.setdefault("edv", 4) == 4:
            plan.notes.append(
                "EDV 4 marks the invalid channels; it stores no rate, so a file that spans no "
                "second tick needs sample_rate="
            )
        elif same and reader.header0.edv not in (False, 0, 1):
            options.setdefault("edv", 1 if "sampling_rate" in reader.header0 else 0)
        plan.nvalue = nchan
        if reader.bps & reader.bps - 1:
            options.setdefault("bps", 1 << reader.bps.bit_length())
    nchan = options.setdefault("nchan", 1 if nchan & nchan - 1 else nchan)
    if not isinstance(nchan, int) or nchan < 1 or plan.nvalue % nchan:
        raise ValueError(f"nchan={nchan!r} does not divide the {plan.nvalue} values of a sample")
    if "thread" not in options:
        options.setdefault("nthread", plan.nvalue // nchan)
    if {"samples_per_frame", "frame_nbytes", "payload_nbytes"} & set(options) or (
        not same and options.get("edv") in (2, 3, 0xAB)
    ):
        return _probe(
            reader, VDIF, {**options, "time": Fraction(phase // rate)}
        ).samples_per_frame, phase

    header = VDIFHeader.fromvalues(
        bps=options.get("bps", reader.bps), nchan=nchan, complex_data=reader.complex_data
    )
    sizes = frame_sizes(header, rate)
    if not sizes:
        raise ValueError(f"no VDIF frame of these samples fills a second at {reader.sample_rate}")
    usual = (
        reader.samples_per_frame
        if same and reader.samples_per_frame in sizes and not merge
        else usual_frame_size(header, sizes)
    )
    ends = [phase + edge for edge in (plan.start, plan.stop)]
    own_ends = [
        phase + edge
        for edge in (0, reader.shape[0])
        if min(abs(edge - plan.start), abs(edge - plan.stop)) < usual
    ]

    def fitting(*edges: int) -> list[int]:
        return [size for size in sizes if size <= usual and math.gcd(gaps, *edges) % size == 0]

    least = _LEAST_PAYLOAD // 8 * header._samples_per_8_bytes
    exact, widened = fitting(*ends), fitting(*own_ends)
    if exact and (exact[-1] >= least or not widened or exact[-1] >= widened[-1]):
        size = exact[-1]
    else:
        # If none fits, small frames keep down what the padding costs.
        size = (
            widened[-1]
            if widened
            else max([size for size in fitting() or sizes if size <= least] or sizes[:1])
        )
    options["samples_per_frame"], plan.small_frames = size, size <= least or size == sizes[0]
    if size != usual or not same:
        plan.notes.append(f"chose frames of {size} samples to fit the data to VDIF's grid")
    return size, phase


def _plan_frames(reader: Any, target: Format, plan: Plan, origin: Fraction) -> tuple[int, int]:
    """The frame size of a format other than VDIF, and the phase of the input within such frames."""
    rate, same = reader._layout.sample_rate, target.name == reader.format
    if target.name == "guppi" and not {"samples_per_frame", "payload_nbytes"} & set(plan.options):
        whole = math.gcd(
            plan.stop - plan.start, _gap_edges(reader, plan.start, plan.stop, -plan.start)[0]
        )
        usual = max((1 << 21) // plan.nvalue, 2)  # a block is held in memory while it fills
        size = next(n for n in range(min(usual, whole), 0, -1) if whole % n == 0)
        if size >= min(64, plan.stop - plan.start):
            keep = (
                same and whole % reader.samples_per_frame == 0 and reader.samples_per_frame <= usual
            )
            size = reader.samples_per_frame if keep else size
        else:
            size = min(usual, 1024)
        plan.options["samples_per_frame"] = size
    size = _probe(
        reader, target, {**plan.options, "time": origin if same else Fraction(origin // 1)}
    )._unit
    if target.name == "srt":
        return size, int(origin % 1 * rate)
    if same and target.name not in _ANY_START:
        return size, 0
    return size, int(origin * rate) if target.name in _ON_THE_SECOND else -plan.start


def _snap(reader: Any, plan: Plan, size: int, phase: int, target: str) -> None:
    """Widen the range to whole frames: with the input's own samples, else with padding."""
    nsample, asked = reader.shape[0], (plan.start, plan.stop)
    period, live = (RATE, BURST_NBLOCK * size) if target == "srt" else (1 << 200, 1 << 200)
    start, stop = (plan.start + phase) % period, (plan.stop + phase - 1) % period + 1
    plan.start += -(start % size) if start < live else period - start
    plan.stop += -stop % size if stop <= live else live - stop
    asked = max(asked[0], plan.start), min(asked[1], plan.stop)
    if plan.start >= plan.stop:
        raise ValueError("the cut lies wholly in the dead time of SRT")
    if plan.stop > nsample and target not in _ON_THE_SECOND:
        plan.notes.append(
            f"the last frame ends with {plan.stop - nsample} samples of filler, which this format "
            "cannot flag"
        )
        plan.stop = nsample
    before, after = asked[0] - max(plan.start, 0), min(plan.stop, nsample) - asked[1]
    if before or after:
        plan.notes.append(
            f"widened the cut to whole frames, by {before} samples before and {after} after"
        )
    if plan.start < 0 or plan.stop > nsample:
        plan.notes.append(
            f"no frame size fits, so padded with {max(-plan.start, 0)} flagged samples before and "
            f"{max(plan.stop - nsample, 0)} after"
        )


def _plan_levels(reader: Any, probe: Any, plan: Plan, lossy: bool) -> None:
    """Make sure that each level of the input has its own in the output."""
    have, want = reader._layout.coding.levels, probe._layout.coding.levels
    if reader.complex_data and not probe.complex_data:
        raise ValueError("cannot write complex samples in a format for real ones")
    plan.notes += [note.text for note in probe._layout.notes]
    given = reader._parser._given(("encoding", "levels", "order", "bit_order"))
    unusual = [key for key, value in given.items() if key != "bit_order" or value != "msb"]
    if reader.format == "lba" and have.bits == 2 and "encoding" in unusual:
        unusual.remove("encoding")  # the header gets it
    if unusual and type(probe.header0) is type(reader.header0) and have == want:
        plan.notes.append(
            "the codes are kept as they are: read the output with the same "
            f"{'= and '.join(unusual)}="
        )
    if have == want and (have.floating or have.bits <= 24):
        return
    if _holds(want, have):
        return
    if have.bits == want.bits <= 16 and "levels" not in plan.options:
        table = np.empty_like(have.table)
        table[np.argsort(want.table)] = np.sort(have.table)
        plan.options["levels"] = table
        slope, offset = np.polyfit(table, want.table, 1)
        even = np.allclose(slope * table + offset, want.table, atol=1e-4)
        reads = (
            f"(value + {round(offset / slope, 3) + 0:g}) / {1 / slope:.5g}"
            if even
            else "its own levels"
        )
        plan.notes.append(
            f"every code is kept, but this format reads it as {reads} unless levels= gives the "
            "input's"
        )
        return
    why = f"{want.bits}-bit samples cannot hold every value of these {have.bits}-bit ones"
    if have.bits > 24 and not have.floating:
        why = f"{have.bits}-bit samples are rounded on their way through float32"
    if not lossy:
        raise ValueError(f"cannot keep the values exactly: {why}; lossy=True accepts that")
    plan.notes.append(f"{why}, so they were requantised")


def _holds(levels: Levels, other: Levels) -> bool:
    """Whether every value of ``other`` comes back unchanged."""
    if other.floating or other.bits > 24:
        return False
    if levels.floating:
        return True
    values = other.decode(
        np.unique(np.linspace(0, (1 << other.bits) - 1, 1 << 16).round().astype(np.uint32))
    )
    codes = codecs.reference.Packer(Packing.in_order(8, 1), levels)._quantise(values)[0]
    return bool(np.array_equal(levels.decode(codes.astype(np.uint32)), values))
