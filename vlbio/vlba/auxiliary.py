"""The auxiliary field, in which a track can say what it carries.  Many writers leave it empty."""

import itertools

import numpy as np

from ..core import FormatError, tape
from .header import AUX_NWORD

ROLLED = "the tracks have a barrel roll, which vlbio does not undo"
_SIGN, _UPPER, _ROLE_BITS = 0x8000, 0x0800, 0x88E0  # digits 11 to 13, lowest bit first


def roles_in(frames: np.ndarray, ntrack: int) -> np.ndarray | None:
    """Return what each track of some frames carries, if they say; raises if that rolls."""
    if not len(frames):
        return None
    tracks = tape.to_tracks(frames[:, -AUX_NWORD * ntrack // 8 :], AUX_NWORD).astype(int)
    roles = (tracks[..., 5] << 8 | tracks[..., 6]) & _ROLE_BITS
    is_permuted = (np.sort(roles[1:]) == np.sort(roles[:-1])).all(axis=1)
    if (is_permuted & (roles[1:] != roles[:-1]).any(axis=1)).any():
        raise FormatError(ROLLED)
    usual = np.sort(roles, axis=0)[len(roles) // 2]
    return usual + (np.arange(ntrack) // 32 << 16) if np.ptp(usual) else None


def shape_of(roles: np.ndarray) -> tuple[int, int] | None:
    """Return the fan-out and the bits with which roles are the standard ones, if any do."""
    for fanout, bps in itertools.product((1, 2, 4), (1, 2)):
        own = roles[tape.standard_tracks(len(roles), fanout, bps)]
        is_even = (own == own[:, :1]).all() and (own[0] ^ own[-1] == _SIGN * (bps - 1)).all()
        if is_even and len(np.unique(own[0] & ~_SIGN)) == own.shape[2]:
            return fanout, bps
    return None


def sidebands_of(roles: np.ndarray, tracks: np.ndarray) -> np.ndarray:
    """Return +1 or -1 for each channel."""
    return np.where(roles[tracks[0, 0]] & _UPPER, 1, -1)
