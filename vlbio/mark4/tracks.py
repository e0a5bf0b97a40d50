"""What the headers of dead tracks would have said."""

import numpy as np

from ..core import Columns

_ROLES = ("headstack_id", "converter_id", "lsb_output", "magnitude_bit", "fan_out")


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
