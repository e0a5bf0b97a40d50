"""The codecs in NumPy: the reference for the C kernels, and their stand-in without a compiler."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .levels import Levels
from .packing import Packing

SLACK = 1024
"""Bytes that a buffer must have beyond its last block: decoding reads whole words."""
_BATCH = 1 << 18  # values at a time, so that temporaries stay in cache


def rows(buffer: np.ndarray, offsets: np.ndarray, nbytes: int) -> np.ndarray:
    """Return a copy of ``nbytes`` bytes from each offset, along a new last axis.

    Parameters
    ----------
    buffer : array of uint8
        Contiguous, with one axis.
    offsets : array of int
        The rows may overlap, but must lie inside the buffer.
    nbytes : int

    Returns
    -------
    array of uint8
        Of shape ``(*offsets.shape, nbytes)``.
    """
    # NumPy gathers single items of any size faster than rows of bytes.
    count = max(len(buffer) - nbytes + 1, 0)
    items = np.ndarray(count, _item_type(nbytes), buffer, strides=(1,))[offsets.ravel()]
    return np.ndarray((*offsets.shape, nbytes), np.uint8, items)


@lru_cache(64)
def _item_type(nbytes: int) -> np.dtype:
    return np.dtype((np.void, nbytes))


class Unpacker:
    """Decodes the same values from each of several lanes, side by side.

    Parameters
    ----------
    packing, levels
        The layout of a payload and the meaning of its codes.
    nlane : int
        Payloads in one time slot.
    values : array of int
        Which of a sample's values to decode, in the order wanted.
    dtype : type
        Of the output; for an integer one, the levels must be whole numbers that fit it.
    """

    def __init__(
        self,
        packing: Packing,
        levels: Levels,
        nlane: int,
        values: np.ndarray,
        dtype: Any = np.float32,
    ) -> None:
        self.dtype = np.dtype(dtype)
        self.packing, self.levels, self.nlane, self.values = packing, levels, nlane, values
        strands = np.zeros(len(values), int) if packing.strands is None else packing.strands[values]
        used, self._strand_of_value = np.unique(strands, return_inverse=True)
        self.strand_offsets = used * packing.strand_nbytes
        """Where, in a payload, each strand that is needed begins."""

    def __call__(
        self, buffer: np.ndarray, offsets: np.ndarray, slot_nsample: int, skip: int, out: np.ndarray
    ) -> None:
        """Fill ``out`` (sample, lane * value) from the strands at ``offsets`` (slot, strand).

        Each slot has ``slot_nsample`` samples, and the first ``skip`` of all are passed over.
        """
        packing, span = self.packing, self.packing.block_nsample
        batch = max(_BATCH // out.shape[1], 1)
        done = 0
        while done < len(out):
            slot, at = divmod(skip + done, slot_nsample)
            nslot = 0 if at else min(batch, len(out) - done) // slot_nsample
            count = slot_nsample if nslot else min(batch, len(out) - done, slot_nsample - at)
            nslot, inside = max(nslot, 1), at % span
            starts = offsets[slot : slot + nslot] + at // span * packing.block_nbytes
            values = self._decode(buffer, starts, -(-(inside + count) // span))
            target = out[done : done + nslot * count].reshape(nslot, count, self.nlane, -1)
            _interleave(values[:, :, inside : inside + count], target)
            done += nslot * count

    def bound(
        self, buffer: np.ndarray, offsets: np.ndarray, slot_nsample: int
    ) -> Callable[[int, np.ndarray], None]:
        """Return the same for these whole slots; it takes ``skip``, and ``out`` in any shape."""

        def unpack(skip: int, out: np.ndarray) -> None:
            slot, skip = divmod(skip, slot_nsample)
            values = out.reshape(len(out), -1).view(self.dtype)
            self(buffer, offsets[slot:], slot_nsample, skip, values)

        return unpack

    def _decode(self, buffer: np.ndarray, starts: np.ndarray, nblock: int) -> np.ndarray:
        """Return values by (slot, lane, sample, value)."""
        packing, shape = self.packing, (len(starts), self.nlane, -1, len(self.values))
        if self._by_table is not None:
            table, order = self._by_table
            data = rows(buffer, starts, nblock * packing.block_nbytes)
            values = table.take(data, axis=0, mode="clip")
            if order is not None:
                values = values.reshape(*starts.shape, nblock, -1).take(order, axis=-1)
            return values.reshape(shape)

        byte, shift = packing._locate(packing._planes[:, :, self.values])
        order_mark = ">u4" if packing.big_endian else "<u4"
        words = np.ndarray(len(buffer) - 3, order_mark, buffer, strides=(1,))
        base = starts.reshape(len(starts), self.nlane, -1)[:, :, self._strand_of_value]
        base = base[:, :, None, None] + (np.arange(nblock) * packing.block_nbytes)[:, None, None]
        width = packing.bits // len(byte)
        codes = np.zeros((), np.uint32)
        for plane in range(len(byte)):
            part = words[base + byte[plane]] >> shift[plane].astype(np.uint32)
            codes = codes | (part & np.uint32((1 << width) - 1)) << np.uint32(plane)
        is_exact = self.dtype.kind == "i" and self.levels.values is None  # float32 has 24 bits
        values = self.levels._centred(codes) if is_exact else self.levels.decode(codes)
        return values.astype(self.dtype, copy=False).reshape(shape)

    @cached_property
    def _by_table(self) -> tuple[np.ndarray, np.ndarray | None] | None:
        """The values in each possible byte, and which of a block's to take if not all."""
        packing = self.packing
        if not packing._bytewise or packing.strands is not None:
            return None
        shifts = np.arange(0, 8, packing.bits)[:: -1 if packing.big_endian else 1]
        table = self.levels.table[np.arange(256)[:, None] >> shifts & (1 << packing.bits) - 1]
        order = packing.positions[:, self.values].ravel() // packing.bits
        whole = np.array_equal(order, np.arange(packing.block_nbytes * len(shifts)))
        return table.astype(self.dtype), None if whole else order


def _interleave(values: np.ndarray, target: np.ndarray) -> None:
    """Copy (slot, lane, sample, value) to (slot, sample, lane, value)."""
    nlane, width = values.shape[1], values.shape[3]
    if nlane * width > 16 or nlane == 1:
        target[...] = values.transpose(0, 2, 1, 3)
        return
    # NumPy is slow on short inner loops, so go along time, one lane at a time.
    item = np.dtype((np.void, values.itemsize * width)) if width > 1 else values.dtype
    for lane in range(nlane):
        target.view(item)[:, :, lane, 0] = np.ascontiguousarray(values[:, lane]).view(item)[..., 0]


class Packer:
    """Encodes all values of several lanes, each into its own frame."""

    def __init__(self, packing: Packing, levels: Levels) -> None:
        self.packing, self.levels = packing, levels

    def __call__(self, values: np.ndarray, frames: np.ndarray, offset: int) -> tuple[int, int]:
        """Pack float32 ``values`` (sample, lane * value) into ``frames`` (slot, lane, byte).

        Payloads begin at ``offset``.  Returns how many values were clipped and how many NaN.
        """
        codes, clipped, nan = self._quantise(values)
        self._pack(codes, frames, offset)
        return clipped, nan

    def _quantise(self, values: np.ndarray) -> tuple[np.ndarray, int, int]:
        levels = self.levels
        is_nan = np.isnan(values)
        nan = int(np.count_nonzero(is_nan))
        if levels.floating:
            return values.view(np.uint32), 0, nan
        if nan:
            values = np.where(is_nan, np.float32(0), values)
        code_type = np.uint8 if levels.bits <= 8 else np.uint32
        if levels.values is not None:
            steps, by_rank = levels._steps
            if levels.bits <= 2:
                # With so few levels, the outer ones are meant to take all beyond them.
                rank = sum((values >= step).view(np.uint8) for step in steps)
                in_order = (by_rank == np.arange(len(by_rank))).all()
                return np.asarray(rank) if in_order else by_rank.astype(code_type)[rank], 0, nan
            low, high = 2 * levels.table[by_rank[[0, -1]]] - steps[[0, -1]]
            clipped = int(np.count_nonzero((values < low) | (values > high)))
            return by_rank.astype(code_type)[np.searchsorted(steps, values, "right")], clipped, nan
        half = 1 << (levels.bits - 1)
        with np.errstate(over="ignore"):
            scaled = np.rint(values * np.float32(levels.divisor) - np.float32(levels.bias))
        kept = np.clip(scaled.astype(float) if levels.bits > 24 else scaled, -half, half - 1)
        codes = (kept.astype(np.int64) + half ^ levels._flip).astype(code_type)
        return codes, int(np.count_nonzero(kept != scaled)), nan

    def _pack(self, codes: np.ndarray, frames: np.ndarray, offset: int) -> None:
        packing = self.packing
        nslot, nlane = frames.shape[:2]
        codes = codes.reshape(nslot, -1, packing.block_nsample, nlane, packing.nvalue)
        nblock, size = codes.shape[1], packing.block_nbytes
        width = packing.extend_to or packing.bits // len(packing._planes)
        if packing.extend_to:
            half = np.uint32(1 << packing.bits - 1)
            codes = (codes ^ half) - half
        if (
            width in (16, 32)
            and packing.strands is None
            and not packing.big_endian
            and packing.positions.size * width == 8 * size
        ):
            words = frames[:, :, offset : offset + nblock * size].view(f"<u{width // 8}")
            codes = codes.transpose(0, 3, 1, 2, 4).reshape(nslot, nlane, nblock, -1)
            order = packing.positions.ravel() // width
            words.reshape(codes.shape)[
                ..., slice(None) if (np.diff(order) == 1).all() else order
            ] = codes
            return
        codes = codes.transpose(2, 4, 0, 3, 1).reshape(-1, nslot, nlane, nblock)
        strands = np.zeros(packing.nvalue, int) if packing.strands is None else packing.strands
        strands, nstrand = np.tile(strands, packing.block_nsample), int(strands.max()) + 1
        packed = np.zeros((nstrand * size, nslot, nlane, nblock), np.uint8)
        for plane, positions in enumerate(packing._planes.reshape(len(packing._planes), -1)):
            part = codes if packing.upper_positions is None else codes >> plane & 1
            # Codes at the same bit of a byte never share one, so they can go together.
            for bit in np.unique(positions % 8).tolist():
                chosen = np.flatnonzero(positions % 8 == bit)
                byte, group = strands[chosen] * size + positions[chosen] // 8, part[chosen]
                for k in range(-(-(bit + width) // 8)):
                    left = 8 * k + 8 - bit - width if packing.big_endian else bit - 8 * k
                    moved = group << left if left >= 0 else group >> -left
                    packed[byte + k] |= moved.astype(np.uint8, copy=False)
        for strand in range(nstrand):
            start = offset + strand * packing.strand_nbytes
            target = frames[:, :, start : start + nblock * size].reshape(nslot, nlane, nblock, size)
            target[...] = packed[strand * size : (strand + 1) * size].transpose(1, 2, 3, 0)
