"""Moving the samples of a conversion, and keeping count of what that costs."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import plural, warn
from ..core.model.layout import Span
from ..core.reading.damage import Damage
from ..core.writing.plan import Plan
from .fields import carried_fields
from .moving import FrameMover

_CHUNK_NVALUE = 1 << 21
_NPROBE = 64  # places at which the input is looked at for gaps before anything is written
_MUCH_FILLER_NBYTES = 8 << 20  # less is no burden to anyone
_MUCH_FILLER_FRACTION = 0.1  # of the output; less does not surprise by its size


def _span_at(reader: Any, start: int, stop: int) -> Span:
    return next(reader._stream.locator.spans(start, stop, reader._selection.lanes))


def announce_filling(reader: Any, writer: Any, plan: Plan, target: Path) -> None:
    """Warn if much of the output will stand for samples that the input does not have."""
    start, stop = max(plan.start, 0), min(plan.stop, reader.shape[0])
    nbytes = (stop - start) * plan.nvalue * writer.bps * (1 + writer.complex_data) / 8
    if not writer._fills_gaps or nbytes < _MUCH_FILLER_NBYTES:
        return
    places = (start + (stop - start) * (2 * i + 1) // (2 * _NPROBE) for i in range(_NPROBE))
    absent = float(np.mean([_span_at(reader, at, at + 1).offsets < 0 for at in places]))
    if absent >= _MUCH_FILLER_FRACTION and absent * nbytes >= _MUCH_FILLER_NBYTES:
        warn(
            f"{target}: about {absent:.0%} of the {nbytes / 1e9:.3g} GB to be written will only "
            "fill gaps in the input; skip_gaps=True leaves them out"
        )


class Copier:
    """Carries out a plan, and adds to its notes."""

    def __init__(self, reader: Any, writer: Any, plan: Plan, lossy: bool) -> None:
        self._reader = reader
        self._writer = writer
        self._plan = plan
        self._lossy = lossy
        self._nvalue = math.prod(reader.sample_shape)
        self._damage = Damage()
        self._absent = 0  # values that the input lacks or flags
        self._excused = 0  # good values that share a frame with padding
        is_plain = (
            plan.nvalue == self._nvalue and writer._given_scale == 1 and not writer._arrangement
        )
        self._mover = FrameMover.if_possible(reader, writer) if is_plain else None
        self._nstumble = 0  # times in a row that it could move nothing
        writer._keeps_flagged_samples = False  # they are reported as lost, and so must stay lost
        writer._amend_headers = carried_fields(reader, writer, plan)

    def run(self, progress: Callable[[int, int], object] | None) -> None:
        """Write all samples; raises if that loses some, unless that is allowed."""
        plan, nsample, unit = self._plan, self._reader.shape[0], self._writer._unit
        chunk = max(_CHUNK_NVALUE // self._nvalue, 1)
        chunk = chunk // unit * unit or chunk
        # Padded frames are flagged whole, which is excusable if the plan has made them small.
        inner = plan.start, plan.stop
        if plan.small_frames or self._lossy:
            inner = plan.start + unit * (plan.start < 0), plan.stop - unit * (plan.stop > nsample)
        at = plan.start
        while at < plan.stop:
            edge = min(edge for edge in (0, nsample, *inner, plan.stop) if edge > at)
            spoiled = self._writer._losses["spoiled"]
            stop = self._skip_gap(at, edge, chunk) or self._move(at, edge, chunk)
            if not inner[0] <= at < inner[1]:
                self._excused += self._writer._losses["spoiled"] - spoiled
            elif not self._lossy and (loss := self._losses()):
                raise ValueError(f"cannot convert exactly: {loss}; lossy=True accepts that")
            at = stop
            if progress:
                progress(at - plan.start, plan.stop - plan.start)

    def _skip_gap(self, start: int, stop: int, chunk: int) -> int | None:
        """Step over whole chunks of a gap that is not to be filled; return where that ends."""
        if self._writer._fills_gaps or not 0 <= start < self._reader.shape[0]:
            return None
        if _span_at(self._reader, start, start + 1).offsets.max() >= 0:
            return None
        span = _span_at(self._reader, start, stop)
        count = span.nsample // chunk * chunk
        if span.offsets.max() >= 0 or not count or self._reader.verify is True:
            return None
        self._writer.seek(count, "current")
        self._absent += count * self._nvalue
        return start + count

    def _move(self, start: int, stop: int, chunk: int) -> int:
        """Write some samples the short way, or if that fails the general one; return their end."""
        if self._mover is not None and 0 <= start < self._reader.shape[0]:
            damage = Damage() if self._reader.verify is True else self._damage
            reached, nabsent = self._mover.run(start, stop, damage)
            if damage is not self._damage:
                self._reader._report(damage)
            self._absent += nabsent
            self._nstumble = 0 if reached > start else self._nstumble + 1
            if reached > start:
                return reached
            # One frame may be all that is in the way.
            unit = self._writer._unit
            chunk = min(chunk, (unit << min(self._nstumble - 1, 30)) - self._writer._taken % unit)
        return self._copy(start, min(start + chunk, stop))

    def _copy(self, start: int, stop: int) -> int:
        reader, count = self._reader, stop - start
        if 0 <= start < reader.shape[0]:
            tally = None if reader.verify is True else self._damage
            data = reader._read(start, count, None, True, tally).reshape(count, self._nvalue)
            self._absent += int(np.count_nonzero(data.mask))
        else:
            data = np.ma.masked_all((count, self._nvalue), reader.dtype)
        if npadding := self._plan.nvalue - self._nvalue:
            data = np.ma.hstack([data, np.ma.masked_all((count, npadding), reader.dtype)])
        # In the shape of the input, the writer puts the values in their places.
        shape = reader.sample_shape if self._writer._arrangement else self._writer.sample_shape
        self._writer.write(data.reshape(count, *shape))
        return stop

    def pass_on_damage(self) -> None:
        """Warn, once, of what reading met; and note what became of it."""
        self._reader._report(self._damage)
        notes = self._plan.notes
        notes += self._writer._said
        if self._absent:
            notes.append(
                f"{plural(self._absent, 'value')} that the input lacks or flags were carried over "
                "as gaps"
            )
        if self._excused:
            notes.append(
                f"{plural(self._excused, 'good value')} share the padded frames, and are flagged "
                "with them"
            )
        if loss := self._losses():
            notes.append(loss)

    def _losses(self) -> str:
        losses = self._writer._losses
        losses["spoiled"] -= self._excused
        fates = {
            "spoiled": self._writer._fate_of_invalid,
            "unrecordable": "fall where this format has no room for samples",
            "clipped": "were clipped",
            "nan": "are NaN, and were written as 0",
        }
        if self._writer._layout.coding.levels.floating:
            del fates["nan"]
        return "; ".join(
            f"{plural(losses[key], 'value')} {fate}" for key, fate in fates.items() if losses[key]
        )
