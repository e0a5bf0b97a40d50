"""Which pages of a file that was read whole hold the frames of some slots."""

import numpy as np

from ..model.clock import Clock
from ..model.segment import Segment
from ..model.tables import distinct
from ..probing.findings import PageTimes


class PageIndex:
    """Looks pages up in what a full pass has found.  `Search` does this for a probed file."""

    def __init__(self, times: PageTimes, segment: Segment, clock: Clock, page_nbytes: int) -> None:
        offset = times.page * page_nbytes
        is_in_time = (times.last >= segment.first) & (times.first <= segment.last)
        is_in_place = (offset + page_nbytes > segment.begin) & (offset < segment.end)
        times = times[is_in_time & is_in_place]
        first, _ = clock.slots(clock.within(times.first))
        last, _ = clock.slots(clock.within(times.last))
        self._slots = PageTimes(times.page, first, last)

    @property
    def known_slots(self) -> np.ndarray:
        """Slots at which there are frames, among them the first after each long gap."""
        return self._slots.first

    def pages(self, slots: range, margin: int = 0, widely: bool = False) -> list[int]:
        """Return the pages that have frames of some slots, or within a margin of them."""
        rows = self._slots
        overlaps = (rows.first < slots.stop + margin) & (rows.last >= slots.start - margin)
        return list(distinct(rows.page[overlaps]).tolist())
