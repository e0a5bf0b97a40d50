"""The codecs on the C kernels: plans and bounds are worked out here, the bits are moved there."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from . import _kernels, reference
from .levels import Levels
from .packing import Packing

_TABLE, _SPLIT, _LINEAR, _FLOAT = range(4)
_VECTOR = 8  # floats in a vector, and words in the window it is cut from
_PACK_NVALUE = 1 << 17  # quantised at a time, so that their codes are packed from the cache
_MIN_BLOCK = 128  # values; shorter blocks are repeated to keep the kernel's inner loop long
_TILE_NLOAD, _LOAD_NBYTES = 8, 8  # with AVX-512, a register is filled from so many places
_TILE_NVALUE = range(16, 513)  # from one vector of floats, to a register full of single bits
_NO_ROWS, _NO_BYTES, _NO_TILE = (b"",) * 4, (0, b"", b"", b"", b""), (b"",) * 3


class Unpacker(reference.Unpacker):
    """As the reference; ``kernel`` says which of the processor's instructions are allowed."""

    def __init__(
        self,
        packing: Packing,
        levels: Levels,
        nlane: int,
        values: np.ndarray,
        kernel: str,
        dtype: Any = np.float32,
    ) -> None:
        super().__init__(packing, levels, nlane, values, dtype)
        self._vector = kernel != "c"
        self._nstrand, self._ncolumn = nlane * len(self.strand_offsets), nlane * len(values)
        tabled = (
            levels.values is not None
            or levels.bits <= 2
            or (levels.bits <= 4 and levels.divisor != 1)
        )
        mode = _FLOAT if levels.floating else _TABLE if tabled else _LINEAR
        self._levels = (
            mode if packing.upper_positions is None else _SPLIT,
            levels.bits,
            levels._flip,
            levels.bias,
            levels.divisor,
            levels.table.tobytes() if tabled else b"",
        )
        self._as_bytes = self.dtype == np.int8 and packing._bytewise
        self._as_bytes &= levels.bits < 8 or levels.values is None
        is_simple = self._levels[0] in (_LINEAR, _SPLIT) or (
            self._levels[0] == _TABLE and levels.bits <= 4
        )
        self._in_tiles = kernel == "avx512" and self._nstrand <= _TILE_NLOAD
        self._in_tiles &= self._as_bytes or (is_simple and self.dtype.kind == "f")
        self._plans: dict[bool, tuple[Any, ...]] = {}

    def __call__(
        self, buffer: np.ndarray, offsets: np.ndarray, slot_nsample: int, skip: int, out: np.ndarray
    ) -> None:
        if not out.size:
            return
        if (
            not 0 <= skip < slot_nsample
            or out.shape[1] != self._ncolumn
            or out.dtype != self.dtype
            or skip + len(out) > len(offsets) * slot_nsample
        ):
            raise IndexError("the samples asked for lie outside the buffer")
        nsample = min(slot_nsample, skip + len(out))
        _kernels.unpack(skip, out, *self._arguments(buffer, offsets, slot_nsample, nsample))

    def bound(
        self, buffer: np.ndarray, offsets: np.ndarray, slot_nsample: int
    ) -> Callable[[int, np.ndarray], None]:
        arguments = self._arguments(buffer, offsets, slot_nsample, slot_nsample)
        sample_nbytes, nsample = self._ncolumn * self.dtype.itemsize, len(offsets) * slot_nsample

        def unpack(skip: int, out: np.ndarray) -> None:
            if not 0 <= skip <= nsample - out.nbytes / sample_nbytes:
                raise IndexError("the samples asked for lie outside the buffer")
            _kernels.unpack(skip, out, *arguments)

        return unpack

    def _arguments(
        self, buffer: np.ndarray, offsets: np.ndarray, slot_nsample: int, nsample: int
    ) -> tuple[Any, ...]:
        """Those for the kernel, once the buffer is known to hold ``nsample`` at each offset."""
        reach = self.packing.nbytes(nsample) + reference.SLACK
        offsets = np.ascontiguousarray(offsets, np.int64)
        if offsets.shape[1] != self._nstrand or int(offsets.view(np.uint64).max()) + reach > len(
            buffer
        ):
            raise IndexError("the samples asked for lie outside the buffer")
        repeat = slot_nsample >= _MIN_BLOCK
        if repeat not in self._plans:
            self._plans[repeat] = self._tile_plan(repeat) or self._plan(repeat)
        integer_nbytes = self.dtype.itemsize * (self.dtype.kind == "i")
        sizes = self._nstrand, slot_nsample, integer_nbytes
        return buffer.data, offsets.data, *sizes, *self._plans[repeat], *self._levels, self._vector

    def _words_of(self, repeat: int) -> tuple[np.ndarray, np.ndarray]:
        """By (plane, value) of some blocks: the strand and byte of its word as one; its shift."""
        packing = self.packing
        planes = packing._planes[:, None, :, self.values]
        planes = planes + (8 * packing.block_nbytes * np.arange(repeat))[:, None, None]
        byte, shift = packing._locate(planes.reshape(len(planes), -1, 1, len(self.values)))
        strand = np.arange(self.nlane)[:, None] * len(self.strand_offsets) + self._strand_of_value
        keys = (strand << 32 | byte).reshape(len(planes), -1)
        return keys, np.broadcast_to(shift, (*shift.shape[:2], *strand.shape)).reshape(keys.shape)

    def _tile_plan(self, may_repeat: bool) -> tuple[Any, ...] | None:
        """The plan for AVX-512, if a block of all lanes fits one register."""
        packing, bits = self.packing, self.levels.bits
        strand_nbytes = _TILE_NLOAD // self._nstrand * _LOAD_NBYTES
        repeat = max(may_repeat * strand_nbytes // packing.block_nbytes, 1)
        nsample = repeat * packing.block_nsample
        if not (self._in_tiles and len(packing._planes) * nsample * self._ncolumn in _TILE_NVALUE):
            return None
        keys, shift = (planes[..., None] for planes in self._words_of(repeat))
        if self._as_bytes:
            inside, cuts = shift // 8, (1 << bits) - 1 << shift % 8
        else:
            # Bytes of a word that hold none of its code must not cost a load.
            inside = np.arange(4).clip(shift // 8, (shift + bits // len(keys) - 1) // 8)
            cuts = shift * (np.arange(4) == 0)
        byte = keys + (3 - inside if packing.big_endian else inside)
        byte, cuts = _in_vectors(byte), _in_vectors(cuts)
        loads, load = np.unique(byte - byte % _LOAD_NBYTES, return_inverse=True)
        if len(loads) > _TILE_NLOAD:
            return None
        loads = np.resize(loads, _TILE_NLOAD)
        tile = (
            np.column_stack([loads >> 32, loads & 0xFFFFFFFF]).astype(np.int32).tobytes(),
            (load * _LOAD_NBYTES + byte % _LOAD_NBYTES).astype(np.uint8).tobytes(),
            cuts.astype(np.uint8).tobytes(),
        )
        sizes = 0, repeat * packing.block_nbytes, nsample, self._ncolumn
        integers = _integers(self.levels) if self._as_bytes else b""
        return *_NO_ROWS, *sizes, packing.big_endian, *_NO_BYTES[:-1], integers, *tile

    def _plan(self, may_repeat: bool) -> tuple[Any, ...]:
        """List the words that one block needs, in order of use, and how to cut them up."""
        packing = self.packing
        size, repeat = packing.block_nbytes, 1
        while may_repeat and 2 * repeat * size <= reference.SLACK // 2:
            whole_words = repeat * size % 4 == 0 or size == 3
            nvalue = repeat * packing.block_nsample * self._ncolumn
            if whole_words and nvalue >= (_MIN_BLOCK if self._nstrand < _VECTOR else 0):
                break
            repeat *= 2
        keys, shift = self._words_of(repeat)
        words, first, which = np.unique(keys.T, return_index=True, return_inverse=True)
        order = np.argsort(first)
        word = np.argsort(order)[which.reshape(keys.T.shape).T]
        words = words[order]
        windows, picks, wrapped = _windows(word, shift, len(words))
        words = np.concatenate([words, words[:wrapped]])
        starts = np.flatnonzero(np.diff(words, prepend=-8) != 4)
        pieces = np.column_stack(
            [
                words[starts] >> 32,
                words[starts] & 0xFFFFFFFF,
                np.diff(starts, append=len(words)),
                starts,
            ]
        )
        # Bytes are handed to the kernel faster than arrays.
        cuts = np.ascontiguousarray(word * 32 + shift, np.int32)
        arrays = (bytes(array) for array in (pieces.astype(np.int32), cuts, windows, picks))
        sizes = len(words), repeat * size, repeat * packing.block_nsample, self._ncolumn
        by_bytes = _byte_plan(cuts[0], self.levels) if self._as_bytes else _NO_BYTES
        return *arrays, *sizes, packing.big_endian, *by_bytes, *_NO_TILE


def _in_vectors(planes: np.ndarray) -> np.ndarray:
    """From a value for each byte of the output by plane, to 64 of each plane in turn."""
    planes = planes.reshape(len(planes), -1)
    padded = np.pad(planes, ((0, 0), (0, -planes.shape[1] % 64)), mode="edge")
    return padded.reshape(len(planes), -1, 64).swapaxes(0, 1).ravel()


def _integers(levels: Levels) -> bytes:
    """The values of codes by their bits in a byte, of which the halves are folded into one."""
    integers = np.zeros(16, np.int8)
    for place in range(0, 4, levels.bits) if levels.bits < 8 else ():
        integers[np.arange(1 << levels.bits) << place] = levels.table
    return integers.tobytes()


def _byte_plan(cuts: np.ndarray, levels: Levels) -> tuple[Any, ...]:
    """Find, for each 32 codes, the chunks of 16 bytes that hold them; and their values."""
    byte, shift = np.divmod(np.pad(cuts, (0, -len(cuts) % 32), mode="edge").reshape(-1, 32), 8)
    left, chunks, shuffles = np.ones(byte.shape, bool), [], []
    while left.any():
        first = np.where(left, byte, byte.max()).min(axis=1, keepdims=True)
        inside = left & (byte < first + 16)
        chunks.append(first)
        shuffles.append(np.where(inside, byte - first, 128))
        left &= ~inside
    return (
        len(chunks),
        np.hstack(chunks).astype(np.int32).tobytes(),
        np.hstack(shuffles).astype(np.uint8).tobytes(),
        ((1 << levels.bits) - 1 << shift).astype(np.uint8).tobytes(),
        _integers(levels),
    )


def _windows(word: np.ndarray, shift: np.ndarray, nword: int) -> tuple[Any, Any, int]:
    """Find, for each vector of codes, eight successive words that hold them all.

    A vector that runs from the last lane round to the first needs the first words repeated at
    the end of the row; their number is returned too.  Some orders of lanes have no windows.
    """
    padding = ((0, 0), (0, -word.shape[1] % _VECTOR))
    word, shift = (np.pad(a, padding, mode="edge").reshape(-1, _VECTOR) for a in (word, shift))
    wide = (np.ptp(word, axis=1) >= _VECTOR)[:, None]
    word = np.where(wide & (word < _VECTOR - 1), word + nword, word)
    windows = word.min(axis=1)
    inside = word - windows[:, None]
    if inside.max() >= _VECTOR:
        return b"", b"", 0
    picks = np.ascontiguousarray(shift * 8 + inside, np.uint8)
    return windows.astype(np.int32), picks, int(word.max()) + 1 - nword


class _Route(NamedTuple):
    """For each byte of one block of all lanes: the codes in it, and where it goes."""

    sources: np.ndarray
    targets: np.ndarray
    block_nbytes: int
    shifts: bytes
    """If not empty, each byte's codes are successive, and are joined as they are made."""


class Packer(reference.Packer):
    """As the reference, to which it leaves the rarer widths and tables."""

    def __init__(self, packing: Packing, levels: Levels, vector: bool) -> None:
        super().__init__(packing, levels)
        self._vector = vector
        self._codes = np.empty(0, np.uint8)
        self._routes: dict[tuple[int, ...], _Route] = {}
        self._levels: tuple[Any, ...] | None = None
        scale = levels.bits, levels._flip, levels.bias, levels.divisor
        if levels.values is None and levels.bits <= 8:
            self._levels = *scale, b"", b""
        elif levels.bits <= 2:
            steps, by_rank = levels._steps
            steps, by_rank = steps.repeat(3 // len(steps)), by_rank.repeat(4 // len(by_rank))
            self._levels = *scale, steps.astype(np.float32), by_rank.astype(np.uint8)

    def _quantise(self, values: np.ndarray, shifts: bytes = b"") -> tuple[np.ndarray, int, int]:
        if self._levels is None:
            return super()._quantise(values)
        values = np.ascontiguousarray(values, np.float32)
        if len(self._codes) != (count := -(-values.size // (len(shifts) or 1))):
            self._codes = np.empty(count, np.uint8)
        codes = self._codes
        return codes, *_kernels.quantise(values, codes, self._levels, shifts, self._vector)

    def __call__(self, values: np.ndarray, frames: np.ndarray, offset: int) -> tuple[int, int]:
        if not self.packing._bytewise:
            return super().__call__(values, frames, offset)
        nslot, nlane, frame_nbytes = frames.shape
        key = nlane, frame_nbytes * (nlane > 1), offset
        if key not in self._routes:
            self._routes = {key: self._route(*key)}
        sources, targets, block_nbytes, shifts = self._routes[key]
        nblock, rest = divmod(values.size, nslot * sources.size * (len(shifts) or 1))
        if rest or targets[-1] + (nblock - 1) * block_nbytes >= nlane * frame_nbytes:
            raise IndexError("the samples do not fit the frames")
        bits, by_slot = 8 if shifts else self.packing.bits, values.reshape(nslot, -1)
        if self._levels and bits == 8 and nslot == sources.size == block_nbytes == 1:
            # The codes are the payload as they come.
            values, payload = np.ascontiguousarray(values, np.float32), frames[0, 0, targets[0] :]
            return _kernels.quantise(values, payload, self._levels, shifts, self._vector)
        batch, clipped, nan = max(_PACK_NVALUE // by_slot.shape[1], 1), 0, 0
        for first in range(0, nslot, batch):
            part = frames[first : first + batch]
            codes, more_clipped, more_nan = self._quantise(by_slot[first : first + batch], shifts)
            _kernels.pack(
                codes,
                sources,
                targets,
                part,
                len(part),
                sources.size,
                block_nbytes,
                bits,
                self._vector,
            )
            clipped, nan = clipped + more_clipped, nan + more_nan
        return clipped, nan

    def _route(self, nlane: int, frame_nbytes: int, offset: int) -> _Route:
        packing, per_byte = self.packing, 8 // self.packing.bits
        starts = offset + np.arange(nlane)[:, None] * frame_nbytes
        if packing.strands is not None:
            starts = starts + packing.strands * packing.strand_nbytes
        positions = (packing.positions[:, None] + 8 * starts).ravel()
        sources = np.argsort(positions, kind="stable").reshape(-1, per_byte)
        targets, size, shifts = positions[sources[:, 0]] // 8, packing.block_nbytes, b""
        if packing.big_endian:
            sources = sources[:, ::-1]
        group, order = np.divmod(sources, per_byte)
        if (
            per_byte > 1
            and self._levels
            and (group == group[:, :1]).all()
            and (order == order[0]).all()
        ):
            sources, shifts = group[:, :1], bytes((np.argsort(order[0]) * packing.bits).tolist())
        if sources.size == size == np.ptp(targets) + 1 and (np.diff(sources.ravel()) == 1).all():
            sources, targets, size = sources[:1], targets[:1], 1  # a plain copy
        return _Route(
            np.ascontiguousarray(sources, np.int32), targets.astype(np.int64), size, shifts
        )
