"""Giving the decoder plain copies of frames whose payloads are scrambled."""

import numpy as np

from ..model.kinds import Kind
from ..model.layout import Layout, Span
from ..storage.source import Scratch, Source

_SPAN_NBYTES = 2 << 20  # copied at a time; they stay in the processor's cache


class Unscrambler:
    """Turns a span into one that has its own buffer, and is perhaps shorter."""

    def __init__(self, layout: Layout, kind: Kind) -> None:
        self._flips, self._plain, self._stored = (
            np.zeros(kind.nbytes, np.uint8),
            Scratch(),
            Scratch(),
        )
        layout.coding._scramble(self._flips[layout.payload_offset :])

    def __call__(self, span: Span, source: Source) -> Span:
        nbytes = len(self._flips)
        offsets = span.offsets[: max(_SPAN_NBYTES // (nbytes * span.offsets.shape[1]), 1)].copy()
        stored, starts = span.buffer, offsets[offsets >= 0]
        if not len(starts) and len(offsets) == len(span.offsets):
            return span
        if stored is None:
            stored, starts = source.fetch(starts, nbytes, self._stored)
        plain = self._plain.take(len(starts) * nbytes)
        for row, start in enumerate(starts.tolist()):
            into = plain[row * nbytes : (row + 1) * nbytes]
            np.bitwise_xor(stored[start : start + nbytes], self._flips, out=into)
        offsets[offsets >= 0] = np.arange(len(starts)) * nbytes
        nsample = min(span.nsample, len(offsets) * span.slot_nsample - span.skip)
        return span._replace(nsample=nsample, offsets=offsets, buffer=plain)
