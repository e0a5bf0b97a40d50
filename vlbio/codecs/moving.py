"""Moving codes from the payloads of one layout to those of another, without making values."""

import math
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from . import reference
from .levels import Levels
from .packing import Packing

_WORD_NBYTES = 8
_MOST_BLOCK_NCODE = 1 << 14  # beyond, the tables would not stay in the processor's cache
_MOST_EXACT_BITS = 24  # float32 rounds wider codes, and the result must be that through floats


class Side(NamedTuple):
    """The payloads of one time slot."""

    packing: Packing
    levels: Levels
    nlane: int
    values: np.ndarray
    """Which of the real numbers in each lane's sample are moved, in order."""

    def bit_positions(self, nsample: int) -> np.ndarray:
        """Return by (sample, lane and value) where codes begin, with all lanes' blocks in a row."""
        packing, nblock = self.packing, nsample // self.packing.block_nsample
        blocks = 8 * packing.block_nbytes * np.arange(nblock)[:, None, None]
        inside = (packing.positions[:, self.values] + blocks).reshape(nsample, 1, -1)
        if packing.big_endian:
            inside = inside ^ 8 - packing.bits
        lanes = 8 * packing.nbytes(nsample) * np.arange(self.nlane)[:, None]
        return np.asarray(inside + lanes).reshape(nsample, -1)


class Copy:
    """For payloads that are alike, but perhaps for the ``codes`` that their codes become."""

    def __init__(self, packing: Packing, codes: np.ndarray | None = None) -> None:
        self._halves = b"" if codes is None else _by_halves(codes, packing.bits)
        self.nsample, self.from_nbytes = packing.block_nsample, packing.block_nbytes
        self.to_nbytes = self.from_nbytes

    def __call__(
        self,
        buffer: np.ndarray,
        sources: np.ndarray,
        out: np.ndarray,
        targets: np.ndarray,
        nblock: np.ndarray,
    ) -> None:
        """Move some blocks of each lane, for each row of offsets by (row, lane)."""
        for count in set(nblock.tolist()):
            nbytes, rows = count * self.to_nbytes, nblock == count
            if _module() is not None:
                _check(buffer, sources[rows], nbytes)
                _check(out, targets[rows], nbytes)
                places = buffer, sources[rows], out, targets[rows]
                _module().copy(*places, nbytes, self._halves, _has_vectors())
                continue
            for source, target in zip(sources[rows].flat, targets[rows].flat, strict=True):
                out[target : target + nbytes] = buffer[source : source + nbytes]


class Shuffle(Copy):
    """For any others whose codes lie within bytes: each byte finds its way by tables."""

    def __init__(self, source: Side, target: Side, codes: np.ndarray, nsample: int) -> None:
        self.nsample = nsample
        self.from_nbytes, self.to_nbytes = (s.packing.nbytes(nsample) for s in (source, target))
        bits, taken, put = (
            source.packing.bits,
            *(s.bit_positions(nsample) for s in (source, target)),
        )
        if bits > 8:  # each byte of such a code moves as it is
            taken, put = (at[..., None] + np.arange(0, bits, 8) for at in (taken, put))
            bits, codes = 8, np.arange(256)
        taken, put = taken.ravel(), put.ravel()
        terms, term = np.unique(
            np.column_stack([put // 8 // _WORD_NBYTES, taken // 8]), axis=0, return_inverse=True
        )
        parts = (
            codes[np.arange(256) >> (taken % 8)[:, None] & (1 << bits) - 1] << (put % 8)[:, None]
        )
        tables = np.zeros((len(terms), _WORD_NBYTES, 256), np.uint8)
        np.bitwise_or.at(tables, (term.ravel(), put // 8 % _WORD_NBYTES), parts.astype(np.uint8))
        distinct, table = np.unique(tables.swapaxes(1, 2), axis=0, return_inverse=True)
        strand, byte = np.divmod(terms[:, 1], self.from_nbytes)

        nbytes = target.nlane * self.to_nbytes
        starts = np.union1d(
            np.arange(0, nbytes, _WORD_NBYTES), np.arange(0, nbytes, self.to_nbytes)
        )
        stores = (
            *np.divmod(starts, _WORD_NBYTES),
            np.diff(starts, append=nbytes),
            *np.divmod(starts, self.to_nbytes),
        )
        self._route = (
            np.column_stack([terms[:, 0], strand, byte, table.ravel()]).astype(np.int32),
            np.column_stack(stores).astype(np.int32),
            np.ascontiguousarray(distinct),
            self.from_nbytes,
            self.to_nbytes,
        )
        self._nlanes = source.nlane, target.nlane

    def __call__(
        self,
        buffer: np.ndarray,
        sources: np.ndarray,
        out: np.ndarray,
        targets: np.ndarray,
        nblock: np.ndarray,
    ) -> None:
        if (sources.shape[1], targets.shape[1]) != self._nlanes:
            raise IndexError("the offsets are not those of these lanes")
        _check(buffer, sources, nblock[:, None] * self.from_nbytes)
        _check(out, targets, nblock[:, None] * self.to_nbytes)
        sources, targets, nblock = (
            np.ascontiguousarray(a, np.int64) for a in (sources, targets, nblock)
        )
        _module().move(buffer, sources, out, targets, nblock, *self._route)


def _by_halves(codes: np.ndarray, bits: int) -> bytes:
    """What each half of a byte becomes."""
    shifts = np.arange(0, 4, bits)
    parts = codes[np.arange(16)[:, None] >> shifts & (1 << bits) - 1] << shifts
    return parts.sum(axis=1).astype(np.uint8).tobytes()


def _has_vectors() -> bool:
    return bool(import_module(__package__).kernels().startswith("avx"))


def _module() -> Any:
    """The C kernels, if they are in use."""
    package = import_module(__package__)
    return None if package.kernels() == "numpy" else import_module("._kernels", __package__)


def _check(buffer: np.ndarray, offsets: np.ndarray, nbytes: np.ndarray | int) -> None:
    if offsets.min() < 0 or (offsets + nbytes).max() > len(buffer):
        raise IndexError("the blocks to be moved lie outside the buffer")


def _recoding(have: Levels, want: Levels) -> np.ndarray | None:
    """The code that each code becomes on its way through floats, unless some are clipped."""
    if have.floating or want.floating or have.bits != want.bits or have.bits > _MOST_EXACT_BITS:
        return None
    if have.bits > 16:
        return np.zeros(0, int) if have == want else None
    codes, clipped, nan = reference.Packer(Packing.in_order(8, 1), want)._quantise(have.table)
    return None if clipped or nan else codes.astype(int)


def mover(source: Side, target: Side) -> Copy | None:
    """Return what gives the same payloads as decoding and encoding would, if anything does."""
    packings = source.packing, target.packing
    codes = _recoding(source.levels, target.levels)
    if codes is None or any(
        p.strands is not None or p.upper_positions is not None or p.extend_to for p in packings
    ):
        return None
    bits, nsample = source.packing.bits, math.lcm(*(p.block_nsample for p in packings))
    nvalue = target.nlane * target.packing.nvalue
    is_full = target.packing.positions.size * bits == 8 * target.packing.block_nbytes
    if source.nlane * len(source.values) != nvalue or not is_full:
        return None
    keeps_codes = np.array_equal(codes, np.arange(len(codes)))
    is_alike = (
        (source.nlane, source.packing.block_nbytes) == (target.nlane, target.packing.block_nbytes)
        and source.packing.big_endian == target.packing.big_endian
        and np.array_equal(source.packing.positions[:, source.values], target.packing.positions)
    )
    if keeps_codes and is_alike:
        return Copy(target.packing)
    # Without vectors, tables of whole bytes are faster.
    if is_alike and bits <= 4 and target.packing._bytewise and _has_vectors():
        return Copy(target.packing, codes)

    is_whole_bytes = keeps_codes and bits % 8 == 0 and not any(p.big_endian for p in packings)
    if not (is_whole_bytes or all(p._bytewise for p in packings)) or _module() is None:
        return None
    while nsample * nvalue * bits < 8 * _WORD_NBYTES:
        nsample *= 2
    return (
        Shuffle(source, target, codes, nsample) if nsample * nvalue <= _MOST_BLOCK_NCODE else None
    )
