"""Which of some frames that claim one time and lane, but have different samples, is the true one.

All but one must stand for frames that the file lacks.  So each in turn is supposed to be true, and
the others are sought a place.  If that needs far less disorder for one than for the rest, it is
read.  If two are about as likely, none is.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import limits
from ..model.clock import Clock
from ..model.tables import ColumnTable, distinct, groups, numbered, order_by
from .credibility import is_outnumbered
from .order import Order
from .places import Places, amid_disorder

_MARGIN = 1.5  # times the disorder that is seen, or that the best account needs; more is ruled out
_UNEXPLAINED = 32  # times that disorder, beyond which a frame may as well be from anywhere
_TRIED_LANES = 16  # that a frame may belong to; of thousands that lack one, only the nearest are

Differ = Callable[[int, int], bool]
"""Takes the offsets of two frames, and says whether their samples differ."""


@dataclass(eq=False)
class Claims(ColumnTable):
    """The frames of one set-up, in file order."""

    slot: np.ndarray
    lane: np.ndarray
    label: np.ndarray
    """The lane as the header gives it."""
    offset: np.ndarray
    flagged: np.ndarray
    wild: np.ndarray
    """Whether it is not believed, going by its own place alone."""


def unread(
    claims: Claims, differ: Differ, clock: Clock | None = None, wanted: np.ndarray | None = None
) -> np.ndarray:
    """Return ``claims.wild``, with the rivals judged anew, or just those that are ``wanted``.

    ``clock`` gives the times that the headers have.
    """
    verdict, wanted = claims.wild.copy(), np.ones(len(claims), bool) if wanted is None else wanted
    if not _may_share_cells(claims.slot[wanted], claims.lane[wanted]):
        return verdict
    cell = numbered(claims.lane, claims.slot)
    is_shared = np.bincount(cell, ~claims.flagged)[cell] > 1
    is_shared &= np.bincount(cell, ~claims.wild)[cell] > 0
    is_witness = ~is_shared & ~claims.wild
    is_disputed = is_shared & ~claims.flagged & _are_isolated(claims, cell, is_shared)
    rows = np.flatnonzero(is_disputed & wanted)
    disputes = [_versions(claims, rows[some], differ) for some in groups(cell[rows])]
    disputes = [versions for versions in disputes if len(versions) > 1]
    if disputes and is_witness.any():
        court = _Court(claims, is_witness, clock)
        for versions in disputes:
            if (true := court.true_version(versions)) is not None:
                verdict[np.concatenate(versions)] = True
                verdict[true] = False
    return verdict


def _may_share_cells(slot: np.ndarray, lane: np.ndarray) -> bool:
    cells = slot * (int(lane.max(initial=0)) + 1) + lane
    return len(distinct(cells)) < len(cells)


def _are_isolated(claims: Claims, cell: np.ndarray, is_shared: np.ndarray) -> np.ndarray:
    """Which frames have few shared cells around them; many are repeats, or a clock's step back."""
    near, rows = limits.NEAR_NSLOT, np.zeros(cell.max() + 1, np.int64)
    rows[cell] = np.arange(len(cell))
    # Cells are numbered by lane and then slot, so these steps lay the lanes end to end.
    steps = np.where(np.diff(claims.lane[rows]), near + 1, np.diff(claims.slot[rows]))
    position = np.append(0, np.cumsum(steps.clip(max=near + 1)))
    low, high = position.searchsorted([position - near, position + near + 1])
    so_far = np.append(0, np.cumsum(is_shared[rows]))
    nshared = so_far[high] - so_far[low]
    # A short lane outnumbers nothing by itself.
    are_few = (nshared <= limits.RARE_NFRAME) & is_outnumbered(so_far[-1], len(rows) - so_far[-1])
    isolated = are_few | is_outnumbered(nshared, high - low - nshared)
    return np.asarray((isolated & (np.bincount(cell) <= 1 + limits.RARE_NFRAME))[cell])


def _versions(claims: Claims, rivals: np.ndarray, differ: Differ) -> list[list[int]]:
    """The rows of some rivals, gathered by their samples."""
    versions: dict[int, list[int]] = {}
    for row, offset in zip(rivals.tolist(), claims.offset[rivals].tolist(), strict=True):
        first = next((other for other in versions if not differ(other, offset)), offset)
        versions.setdefault(first, []).append(row)
    return list(versions.values())


class _Fit(NamedTuple):
    """How a frame fits where it lies, as the one that an account takes it for."""

    strain: float
    """As `Order.strain`."""
    is_one_bit: bool
    """Whether it can also fit with no more than one bit of its header wrong."""


def _likeliest(accounts: list[list[_Fit]]) -> list[int]:
    """The numbers of the accounts that cannot be ruled out."""
    strains = np.array([[fit.strain for fit in fits] for fits in accounts])
    cost = strains.clip(1, _UNEXPLAINED).prod(axis=1)
    # The more even the best account asks, the less a difference says.
    is_likely = cost <= max(_MARGIN, cost.min()) * cost.min()
    is_one_bit = is_likely & [all(fit.is_one_bit for fit in fits) for fits in accounts]
    if is_one_bit.any() and not strains[is_likely].any():
        is_likely = is_one_bit
    return list(np.flatnonzero(is_likely))


class _Court:
    """Holds rivals against the frames that nothing disputes."""

    def __init__(self, claims: Claims, is_witness: np.ndarray, clock: Clock | None) -> None:
        self._claims, self._clock = claims, clock
        self._order = Order(claims.slot, claims.lane, is_witness)
        believed = claims[~claims.wild]
        # A lone frame in a hole may have a bad header too, and hide that another is lacking.
        is_doubtful = Places.of(believed.slot, believed.lane, None).hole > 0
        is_doubtful &= is_witness[~claims.wild] & ~amid_disorder(believed.slot, believed.lane)
        present = believed[~is_doubtful]
        self._by_slot = present[order_by(present.slot)]

    def true_version(self, versions: list[list[int]]) -> list[int] | None:
        """Return the rows to read: those of one version, or none.

        None if no header need be wrong: one rival fits, and none can stand for a lacking frame.
        """
        accounts = [self._account(true, versions) for true in versions]
        fits_a_hole = any(fit.strain <= _MARGIN for _, *false in accounts for fit in false)
        if not fits_a_hole and any(not own.strain for own, *_ in accounts):
            return None
        likeliest = _likeliest(accounts)
        return versions[likeliest[0]] if len(likeliest) == 1 else []

    def _account(self, true: list[int], versions: list[list[int]]) -> list[_Fit]:
        """The fit of one version as what it claims to be, and of the others as lacking frames."""
        slot, lane = self._claims.slot[true[:1]], int(self._claims.lane[true[0]])
        strain, best = min((float(self._order.strain(row, lane, slot)[0]), row) for row in true)
        own = _Fit(strain, True)
        witness = best if strain <= _MARGIN else None  # else one accident would count twice
        false = [rows for rows in versions if rows is not true]
        return [own, *(min(self._as_lacking(row, witness) for row in rows) for rows in false)]

    def _as_lacking(self, row: int, witness: int | None) -> _Fit:
        """The best fit of a frame if its time is wrong, or else its lane."""
        claims, order, clock = self._claims, self._order, self._clock
        slot, lane = int(claims.slot[row]), int(claims.lane[row])
        slots = self._lacking_slots(lane, order.slot_near(row))
        strain = order.strain(row, lane, slots, witness)
        wrong_bits = 0 * slots if clock is None else clock.times(slots) ^ clock.times(slot)
        for other, label in self._lacking_lanes(slot, int(claims.lane[row - 1])):
            strain = np.append(strain, order.strain(row, other, np.array([slot]), witness))
            wrong_bits = np.append(wrong_bits, label ^ claims.label[row])
        is_one_bit = any(bits.bit_count() == 1 for bits in wrong_bits[strain <= _MARGIN].tolist())
        return _Fit(float(strain.min(initial=np.inf)), is_one_bit)

    def _around(self, slot: int, reach: int) -> Claims:
        low, high = self._by_slot.slot.searchsorted([slot - reach, slot + reach + 1])
        return self._by_slot[low:high]

    def _lacking_slots(self, lane: int, near: int) -> np.ndarray:
        reach = limits.MOST_DISORDER_NSLOT
        around, slots = self._around(near, reach), np.arange(near - reach, near + reach + 1)
        return slots[~np.isin(slots, around.slot[around.lane == lane])]

    def _lacking_lanes(self, slot: int, near: int) -> list[tuple[int, int]]:
        """The lanes, with their labels, that have a frame next to a slot but none for it."""
        around = self._around(slot, 1)
        lanes, rows = np.unique(around.lane, return_index=True)
        lacking = np.flatnonzero(~np.isin(lanes, around.lane[around.slot == slot]))
        lacking = lacking[np.argsort(np.abs(lanes[lacking] - near))[:_TRIED_LANES]]
        return list(zip(lanes[lacking].tolist(), around.label[rows[lacking]].tolist(), strict=True))
