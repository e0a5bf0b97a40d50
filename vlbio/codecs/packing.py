"""Where the bits of each value lie."""

from dataclasses import dataclass
from functools import cached_property
from math import gcd

import numpy as np


@dataclass(frozen=True, eq=False)
class Packing:
    """The layout of one block of a payload; the payload is a run of such blocks.

    Parameters
    ----------
    bits : int
        Width of a code.
    block_nbytes : int
        Size of a block.
    positions : array of int, shape (samples in a block, values in a sample)
        The bit at which each code starts.  Real and imaginary parts count as two values.
    big_endian : bool
        Count bits from the top of the first byte, not from its bottom.
    upper_positions : array of int, optional
        For 2-bit codes whose bits are stored apart: where the upper one is.
    strands : array of int, optional
        For payloads stored as several runs of blocks, such as one channel after another:
        the run that holds each value.
    strand_nbytes : int
        The distance between those runs.
    extend_to : int, optional
        On writing, the sign of each code is extended to this many bits.
    """

    bits: int
    block_nbytes: int
    positions: np.ndarray
    big_endian: bool = False
    upper_positions: np.ndarray | None = None
    strands: np.ndarray | None = None
    strand_nbytes: int = 0
    extend_to: int | None = None

    @classmethod
    def in_order(cls, bits: int, nvalue: int, *, big_endian: bool = False) -> "Packing":
        """Return the packing of codes that follow each other, ``nvalue`` to a sample.

        Parameters
        ----------
        bits : int
            Width of a code.
        nvalue : int
            Real numbers in a sample.
        big_endian : bool
            Whether the first code is at the top of the first byte.

        Returns
        -------
        `Packing`
            With the shortest block that is a whole number of bytes.
        """
        nsample = 8 // gcd(8, bits * nvalue)
        positions = np.arange(nsample * nvalue).reshape(nsample, nvalue) * bits
        return cls(bits, nsample * nvalue * bits // 8, positions, big_endian)

    @property
    def block_nsample(self) -> int:
        """Samples in a block."""
        return self.positions.shape[0]

    @property
    def nvalue(self) -> int:
        """Real numbers in a sample."""
        return self.positions.shape[1]

    def nbytes(self, nsample: int) -> int:
        """Return the size of the blocks that hold ``nsample`` samples of one strand.

        Parameters
        ----------
        nsample : int

        Returns
        -------
        int
            Rounded up to whole blocks.
        """
        return -(-nsample // self.block_nsample) * self.block_nbytes

    def nsample(self, nbytes: int) -> int:
        """Return the number of samples in the whole blocks among ``nbytes`` of one strand.

        Parameters
        ----------
        nbytes : int

        Returns
        -------
        int
            A partial last block does not count.
        """
        return nbytes // self.block_nbytes * self.block_nsample

    @property
    def _planes(self) -> np.ndarray:
        """The positions, with a first axis for the parts of a code that are stored apart."""
        if self.upper_positions is None:
            return self.positions[None]
        return np.stack([self.positions, self.upper_positions])

    @cached_property
    def _bytewise(self) -> bool:
        """Whether codes fill whole bytes and none crosses into the next."""
        return (
            self.upper_positions is None
            and 8 % self.bits == 0
            and not (self.positions % self.bits).any()
            and not (np.bincount(self.positions.ravel() // 8) * self.bits % 8).any()
        )

    def _locate(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the byte offset of a 32-bit word that holds each code, and its shift there."""
        width = self.bits if self.upper_positions is None else 1
        byte = np.where(positions % 32 + width <= 32, positions // 32 * 4, positions // 8)
        inside = positions - 8 * byte
        return byte, 32 - inside - width if self.big_endian else inside
