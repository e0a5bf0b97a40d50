"""Describing a writer by another package's stream, such as a task of baseband-tasks."""

from typing import Any

import numpy as np

from ..reading.reader import StreamReader
from ..storage.source import Source


class Foreign:
    """Such a stream, as ``like``; its axes are the last ones of the format that is written."""

    def __init__(self, stream: Any, axes: tuple[str, ...]) -> None:
        self._stream, self._shape = stream, tuple(stream.shape[1:])
        self._axes = self._named(axes)

    @staticmethod
    def fits(like: Any) -> bool:
        """Return whether something is such a stream."""
        keys = "shape", "dtype", "start_time", "sample_rate"
        return not isinstance(like, StreamReader) and all(hasattr(like, key) for key in keys)

    def _named(self, axes: tuple[str, ...]) -> dict[str, int]:
        lengths = [length for length in self._shape if length > 1]
        if len(lengths) > len(axes):
            raise ValueError(
                f"like= has samples of shape {self._shape}, and this format only the axes {axes}"
            )
        names = self.sky("polarization")
        varies = names is not None and [
            (names != names.take([0], i)).any() for i in range(names.ndim)
        ]
        chosen = list(axes[len(axes) - len(lengths) :])
        if len(lengths) == 1 and "thread" in axes:
            chosen = ["thread"]
        elif varies and any(varies) and "pol" in axes:
            if len(lengths) > 1 and chosen[varies.index(True)] != "pol":
                raise ValueError(f"the axes of like= must be in the order {axes}; transpose it")
            chosen[varies.index(True)] = "pol"
        return dict(zip(chosen, lengths, strict=True))

    def sky(self, key: str) -> Any:
        """Return one of its attributes for each value of a squeezed sample, if it has that."""
        value = getattr(self._stream, key, None)
        return None if value is None else np.broadcast_to(value, self._shape, subok=True).squeeze()

    def options(self, given: dict[str, Any], has_header: bool) -> dict[str, Any]:
        """Return what it says as a writer's options, but for what those say already."""
        stream = self._stream
        options = {f"n{axis}": n for axis, n in self._axes.items() if axis not in given}
        options |= {"sample_rate": stream.sample_rate, "complex_data": stream.dtype.kind == "c"}
        is_dated = has_header or "start_time" in given
        return options | ({} if is_dated else {"time": stream.start_time})

    @property
    def _reader(self) -> StreamReader | None:
        """The reader beneath it, if that is one of ours."""
        stream = self._stream
        while hasattr(stream, "ih"):
            stream = stream.ih
        return stream if isinstance(stream, StreamReader) else None

    @property
    def source(self) -> Source | None:
        """What that reader reads."""
        return None if self._reader is None else self._reader._stream.source

    @property
    def facts(self) -> dict[str, Any]:
        """What that reader knows of the source, the position and the telescope."""
        return {} if self._reader is None else self._reader._facts
