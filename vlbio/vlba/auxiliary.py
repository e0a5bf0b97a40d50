"""The auxiliary field, in which a track can say what it carries.  Many writers leave it empty."""

import itertools

import numpy as np

from .._families import tape
from ..core import FormatError
from .header import AUX_NWORD

ROLLED = "the tracks have a barrel roll, which vlbio does not undo"
_SIGN, _UPPER, _ROLE_BITS = 0x8000, 0x0800, 0x88E0  # digits 11 to 13, lowest bit first


def roles_in(frames: np.ndarray, dead: np.ndarray) -> np.ma.MaskedArray | None:
    """Return what each live track of some frames carries, if they say; raises if that rolls."""
    if not len(frames):
        return None
    ntrack = len(dead)
    tracks = tape.to_tracks(frames[:, -AUX_NWORD * ntrack // 8 :], AUX_NWORD).astype(int)
    roles = (tracks[..., 5] << 8 | tracks[..., 6]) & _ROLE_BITS
    is_permuted = (np.sort(roles[1:]) == np.sort(roles[:-1])).all(axis=1)
    if (is_permuted & (roles[1:] != roles[:-1]).any(axis=1)).any():
        raise FormatError(ROLLED)
    usual = np.sort(roles, axis=0)[len(roles) // 2]
    headstacks = np.arange(ntrack) // 32 << 16
    return np.ma.array(usual + headstacks, mask=dead) if np.ptp(usual[~dead]) else None


def shape_of(roles: np.ma.MaskedArray) -> tuple[int, int] | None:
    """Return the fan-out and the bits with which roles are the standard ones, if only one does."""
    fitting = []
    for fanout, bps in itertools.product((1, 2, 4), (1, 2)):
        own = roles[tape.standard_tracks(len(roles), fanout, bps)]
        own[1:] ^= _SIGN  # now all tracks of a channel must agree
        first, last = own.min(axis=(0, 1)).compressed(), own.max(axis=(0, 1)).compressed()
        if (first == last).all() and len(np.unique(first & ~_SIGN)) == len(first):
            fitting.append((fanout, bps))
    return fitting[0] if len(fitting) == 1 else None


def sidebands_of(roles: np.ma.MaskedArray, tracks: np.ndarray) -> np.ndarray:
    """Return +1 or -1 for each channel."""
    return np.where(roles[tracks].max(axis=(0, 1)).filled(_UPPER) & _UPPER, 1, -1)
