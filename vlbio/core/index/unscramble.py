"""Giving the decoder plain copies of frames whose payloads are scrambled.

Some tape formats flip a fixed pseudo-random set of bits in each frame, so that no long run of equal
bits is recorded.  Flipping the same bits again undoes that.
"""

import numpy as np

from ..model.kinds import Kind
from ..model.layout import Layout, Span
from ..storage.source import Scratch, Source

_SPAN_NBYTES = 2 << 20  # copied at a time; they stay in the processor's cache


class Unscrambler:
    """Turns a span into one that has its own buffer, and is perhaps shorter."""

    def __init__(self, layout: Layout, kind: Kind) -> None:
        self._flips = np.zeros(kind.nbytes, np.uint8)
        """The bits of a frame that are flipped: what scrambling makes of zeros."""
        layout.coding._scramble(self._flips[layout.payload_offset :])
        self._stored = Scratch()
        self._plain = Scratch()

    def __call__(self, span: Span, source: Source) -> Span:
        frame_nbytes = len(self._flips)
        nslot, nlane = span.offsets.shape
        most_nslot = max(_SPAN_NBYTES // (frame_nbytes * nlane), 1)
        offsets = span.offsets[:most_nslot].copy()
        has_frame = offsets >= 0
        if nslot <= most_nslot and not has_frame.any():
            return span

        stored = span.buffer
        starts = offsets[has_frame]
        if stored is None:
            stored, starts = source.fetch(starts, frame_nbytes, self._stored)
        plain = self._plain.take(len(starts) * frame_nbytes)
        for row, start in enumerate(starts.tolist()):
            into = plain[row * frame_nbytes : (row + 1) * frame_nbytes]
            np.bitwise_xor(stored[start : start + frame_nbytes], self._flips, out=into)

        offsets[has_frame] = np.arange(len(starts)) * frame_nbytes
        nsample = min(span.nsample, len(offsets) * span.slot_nsample - span.skip)
        return span._replace(nsample=nsample, offsets=offsets, buffer=plain)
