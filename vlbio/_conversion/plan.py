"""Choosing the writer's options so that a conversion keeps the time of every sample."""

import math
from fractions import Fraction
from typing import Any

from .._registry import get_format
from ..codecs import Levels
from ..core import times
from ..core.format import Format
from ..core.reading.reader import StreamReader
from ..core.writing.framed import FramedWriter
from ..core.writing.plan import Plan, TimeGrid, as_output_options
from ..core.writing.wishes import MissingLabelsError
from ..core.writing.writer import StreamWriter
from .levels import plan_levels

_RATE_TOLERANCE = 1e-9  # relative; a text header rounds the rate


def make_plan(
    reader: StreamReader,
    target: Format,
    limits: tuple[int, int],
    merge_threads: bool,
    lossy: bool,
    output: dict[str, Any],
) -> tuple[Plan, Levels | None]:
    """Return the plan for a conversion, and any other levels that its writer must quantise with.

    Raises if the conversion cannot be exact and ``lossy`` is false.
    """
    plan = Plan(
        reader,
        target._writer_class(),
        *limits,
        origin=Fraction(reader._start),
        nvalue=math.prod(reader.sample_shape),
        output=output,
        options=dict(output),
        merge_threads=merge_threads,
    )
    plan.options.setdefault("scale", 1)  # the writer is not to choose one by itself
    if not _keeps_grid(plan):
        _move_onto_grid(plan, target, lossy)
    if not plan.same_format and not target.fixed_depth:
        plan.options.setdefault("bps", 16 if 8 < reader.bps < 16 else reader.bps)
    if merge_threads and not (target.plan and "thread" in target.parser.axes):
        raise ValueError(f"{target.name} has no threads to merge")
    plan.phase = _usual_phase(plan, target)
    if target.plan:
        target.plan(plan)
    _fit_to_frames(plan, target)
    plan.options["time"] = plan.origin + plan.start / plan.rate
    probe = plan.probe()
    _check_fit(plan, probe, target)
    plan.notes += [note.text for note in probe._layout.notes]
    levels = plan_levels(plan, probe, lossy)
    if loss := get_format(reader.format).conversion_note:
        plan.notes.append(loss)
    return plan, levels


def _keeps_grid(plan: Plan) -> bool:
    """Whether the input's frames are sure to begin at times that the output can express."""
    return plan.same_format and not plan.input_parser._offset % 1


def _move_onto_grid(plan: Plan, target: Format, lossy: bool) -> None:
    """Shift the origin to the nearest time that the target can express."""
    if target.time_grid is TimeGrid.ANY:
        return
    if target.time_grid is TimeGrid.TICKS:
        per_second = Fraction(target._ticks_per_second)
    elif target.time_grid is TimeGrid.PERIOD:
        per_second = Fraction(plan.rate.numerator)
    elif (per_second := plan.rate) % 1:
        raise ValueError(
            f"{target.name} needs a whole number of samples in a second; the input has "
            f"{float(plan.rate)}"
        )
    shift = round(plan.origin * per_second) / per_second - plan.origin
    if abs(shift) > times.NANOSECOND / 10:
        why = (
            f"the samples lie {abs(float(shift)) * 1e9:.4g} ns "
            f"{'before' if shift > 0 else 'after'} the times that {target.name} can express"
        )
        if not lossy:
            raise ValueError(f"cannot keep the times exactly: {why}; lossy=True shifts them")
        plan.notes.append(f"{why}, and were shifted by {float(shift) * 1e9:+.4g} ns")
    plan.origin += shift


def _usual_phase(plan: Plan, target: Format) -> int:
    """Frames begin with the second, else where the input's do, on the grid, or with the cut."""
    if target.time_grid is TimeGrid.SECOND:
        return int(plan.origin * plan.rate)
    if _keeps_grid(plan) and target.time_grid is not TimeGrid.ANY:
        return 0
    if target.time_grid is TimeGrid.PERIOD:
        return times.period_start(plan.origin, plan.rate)[1]
    return -plan.start


def _first_probe(plan: Plan, target: Format) -> StreamWriter:
    """A writer that starts at a time it is sure to take; lanes without labels are numbered."""
    is_counted = target.time_grid in (TimeGrid.SECOND, TimeGrid.PERIOD)
    time = plan.origin if _keeps_grid(plan) and not is_counted else Fraction(plan.origin // 1)
    try:
        return plan.probe(time=time)
    except MissingLabelsError as error:
        if target.parser.axes != (error.axis,):
            # How the values divide among several axes is the caller's to say.
            raise TypeError(as_output_options(str(error))) from None
        plan.options[f"n{error.axis}"] = plan.nvalue
    return plan.probe(time=time)


def _fit_to_frames(plan: Plan, target: Format) -> None:
    """Widen the range to whole frames: with the input's own samples, else with padding."""
    size, burst = plan.frame_nsample, None
    pads = target.time_grid is TimeGrid.SECOND
    if size is None:
        probe = _first_probe(plan, target)
        size, burst = probe._unit, probe._layout.burst
        pads |= isinstance(probe, FramedWriter) and probe._can_flag
    if burst:
        _drop_dead_time(plan, burst[0] * size, burst[1])
        if plan.start >= plan.stop:
            raise ValueError(f"the cut lies wholly in the dead time of {target.name.upper()}")

    def in_frame(sample: int) -> int:
        place = sample + plan.phase
        return (place % burst[1] if burst else place) % size

    nsample, asked_start, asked_stop = plan.reader.shape[0], plan.start, plan.stop
    plan.start -= in_frame(plan.start)
    plan.stop += size - 1 - in_frame(plan.stop - 1)
    if plan.stop > nsample and not pads:
        plan.notes.append(
            f"the last frame ends with {plan.stop - nsample} samples of filler, which this format "
            "cannot flag"
        )
        plan.stop = nsample
    before = asked_start - max(plan.start, 0)
    after = min(plan.stop, nsample) - asked_stop
    if before or after:
        plan.notes.append(
            f"widened the cut to whole frames, by {before} samples before and {after} after"
        )
    if plan.start < 0 or plan.stop > nsample:
        plan.notes.append(
            f"no frame size fits, so padded with {max(-plan.start, 0)} flagged samples before and "
            f"{max(plan.stop - nsample, 0)} after"
        )


def _drop_dead_time(plan: Plan, live: int, period: int) -> None:
    """Narrow the range to begin and end in the first ``live`` samples of a ``period``."""
    first = (plan.start + plan.phase) % period
    last = (plan.stop - 1 + plan.phase) % period
    if first >= live:
        plan.start += period - first
    if last >= live:
        plan.stop -= last + 1 - live


def _check_fit(plan: Plan, probe: StreamWriter, target: Format) -> None:
    """Refuse a writer that has taken the options, but not for samples like these."""
    if plan.reader.complex_data and not probe.complex_data:
        raise ValueError("cannot write complex samples in a format for real ones")
    if (nvalue := math.prod(probe.sample_shape)) != plan.nvalue:
        raise ValueError(
            f"a sample of the input has {plan.nvalue} values, but one of this {target.name} output "
            f"would have {nvalue}; select from the input, or give the axes in output="
        )
    nthread = len(probe.coords.get("thread", ()))
    if plan.merge_threads and nthread > 1 and not {"nchan", "nthread", "thread"} & set(plan.output):
        raise ValueError(f"cannot merge: this {target.name} output would have {nthread} threads")
    rate = probe._layout.sample_rate
    if "sample_rate" not in plan.output and abs(rate / plan.rate - 1) > _RATE_TOLERANCE:
        raise ValueError(
            f"cannot keep the times: the input has a sample_rate of {plan.reader.sample_rate}, "
            f"but this {target.name} output would have {probe.sample_rate}"
        )
