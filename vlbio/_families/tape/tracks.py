"""A recording of tracks is a run of words, which have one bit for each track."""

import numpy as np

NTRACKS = (64, 32, 16, 8)
FRAME_NWORD = 20000
"""The words in which a frame has samples, or has lost them to its header."""
TICKS = 800
"""In a second: frames start on a grid of 1.25 ms."""
FILL_WORD = bytes.fromhex("44332211")
"""What recorders write over data that never came."""
_LEAST_LIVE_ONES = 29  # of the sync's 32; a bit error or two is no death


def to_tracks(stored: np.ndarray, nword: int) -> np.ndarray:
    """Sort the bits of some words by track.

    Parameters
    ----------
    stored : array of uint8
        By (..., byte).
    nword : int
        The words along that axis.

    Returns
    -------
    array of uint8
        By (..., track, byte).
    """
    bits = np.unpackbits(stored.reshape(*stored.shape[:-1], nword, -1), axis=-1, bitorder="little")
    return np.ascontiguousarray(np.packbits(bits.swapaxes(-1, -2), axis=-1))


def from_tracks(tracks: np.ndarray) -> np.ndarray:
    """Undo `to_tracks`.

    Parameters
    ----------
    tracks : array of uint8
        By (..., track, byte).

    Returns
    -------
    array of uint8
        By (..., byte).
    """
    bits = np.unpackbits(tracks, axis=-1).swapaxes(-1, -2)
    return np.packbits(bits, axis=-1, bitorder="little").reshape(*tracks.shape[:-2], -1)


def standard_tracks(ntrack: int, fanout: int, bps: int) -> np.ndarray:
    """Return which track usually has which bits.

    Parameters
    ----------
    ntrack, fanout, bps : int

    Returns
    -------
    array of int
        By (sign or magnitude, place in the fan-out, channel).
    """
    if ntrack not in NTRACKS or fanout not in (1, 2, 4) or bps not in (1, 2):
        raise ValueError(
            f"this format needs ntrack in {NTRACKS}, fanout 1, 2 or 4, and bps 1 or 2; got "
            f"{ntrack}, {fanout}, {bps}"
        )
    # With 32 tracks to a headstack, the even ones come first and the odd ones after them.
    track = np.arange(ntrack)
    ranked = track if ntrack < 32 else track.reshape(-1, 16, 2).swapaxes(1, 2)
    return ranked.reshape(-1, bps, fanout).transpose(1, 2, 0)


def most_dead(ntrack: int) -> int:
    """Return how many tracks can be dead; a header read one byte off seems to have eight."""
    return min(ntrack // 4, 7)


def dead_tracks(tracks: np.ndarray, sync_byte: int) -> np.ndarray:
    """Return which of some headers by (..., track, byte) lack their sync, or are all ones."""
    ones = np.unpackbits(tracks[..., sync_byte : sync_byte + 4], axis=-1).sum(axis=-1)
    return np.asarray((ones < _LEAST_LIVE_ONES) | (tracks == 0xFF).all(axis=-1))
