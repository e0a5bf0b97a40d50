"""Tracks that are dead, and what their headers would have said."""

import numpy as np

from ..core import Columns

_SYNC = slice(8, 12)  # in a track's header
_LEAST_LIVE_ONES = 29  # of the sync's 32; a bit error or two is no death
_ROLES = ("headstack_id", "converter_id", "lsb_output", "magnitude_bit", "fan_out")


def most_dead(ntrack: int) -> int:
    """Return how many tracks can be dead; a header read one byte off seems to have eight."""
    return min(ntrack // 4, 7)


def dead_tracks(tracks: np.ndarray) -> np.ndarray:
    """Return which of some headers by (..., track, byte) lack their sync, or are all ones."""
    ones = np.unpackbits(tracks[..., _SYNC], axis=-1).sum(axis=-1)
    return np.asarray((ones < _LEAST_LIVE_ONES) | (tracks == 0xFF).all(axis=-1))


def mend(columns: Columns, dead: np.ndarray) -> None:
    """Give dead tracks the header of a live one, with the roles that no live track has."""
    live = np.flatnonzero(~dead)
    roles = np.column_stack([columns[key] for key in _ROLES]).astype(int)
    taken = {tuple(role) for role in roles[live].tolist()}
    nbit, fanout = roles[live, 3:].max(axis=0) + 1
    # Tracks of one channel are neighbours among those of their headstack and parity.
    track = np.arange(len(dead))
    rank = track if len(dead) < 32 else track // 32 * 64 + track % 2 * 16 + track % 32 // 2
    for one in np.flatnonzero(dead):
        nearest = live[np.argsort(np.abs(rank[live] - rank[one]), kind="stable")]
        channels = [tuple(role) for role in roles[nearest, :3].tolist()]
        # With one track to a channel, nothing is known of the dead one; any free converter will do.
        channels += [(one // 32, converter, lsb) for lsb in (0, 1) for converter in range(16)]
        free = (
            (*channel, bit, place)
            for channel in channels
            for bit in range(nbit)
            for place in range(fanout)
        )
        role = next((role for role in free if role not in taken), (0,) * len(_ROLES))
        taken.add(role)
        roles[one], columns.headers[one] = role, columns.headers[live[0]]
    for key, values in zip(_ROLES, roles.T, strict=True):
        columns[key] = values
