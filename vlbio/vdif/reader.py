"""VDIF as a stream of samples."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from .._families.schedules import Threaded
from ..core import (
    Columns,
    FramedParser,
    Identity,
    Kind,
    Layout,
    Note,
    Pattern,
    Segment,
    StreamReader,
    Window,
    join_counted,
    lane_grid,
    times,
)
from .doubts import coding_doubts, is_hollow, time_doubts
from .fields import SYNC
from .frame import VDIFFrame
from .header import VDIFHeader, elapsed, masked_channels
from .recognise import LEAST_REAL_NBYTES, STAND_IN, is_stream, paired_headers
from .strings import check_headers

_FLAGS_MENDED = times.midnight(times.day_number(2014, 4, 16))
_STATE_BITS = np.zeros(256, np.int64)  # by EDV
_STATE_BITS[1:4] = 0xFFFFFF << 32, (1 << 63) - 1, (1 << 63) - 1
_MAX_PREAMBLE = 1 << 20
_POLARIZATIONS = (("L", "X"), ("R", "Y"))  # by the bit of EDV 2


@dataclass(kw_only=True, eq=False)
class VDIFParser(Threaded, FramedParser):
    """The meaning of VDIF frames."""

    name = "vdif"
    axes = ("thread", "chan")
    frame_class = VDIFFrame
    counted = True

    ignore_invalid: bool | None = None
    leap_seconds: bool | None = None
    bps: int | None = None
    nchan: int | None = None
    complex_data: bool | None = None

    @property
    def foreign_marks(self) -> list[Pattern]:
        return [STAND_IN]

    def propose(self, view: Window, begin: int, nbytes: int) -> Iterator[tuple[int, Kind]]:
        yield from self.proposal_at(view, begin)
        for offset in paired_headers(view.block(begin, begin + nbytes)).tolist():
            yield from self.proposal_at(view, begin + offset)

    def score(self, coverage: float, kinds: list[Kind]) -> float:
        doubtful = all(kind.nbytes < LEAST_REAL_NBYTES for kind in kinds)
        return coverage if coverage > (0.2 if doubtful else 0.002) else 0

    def is_convincing(self, kind: Kind, offsets: np.ndarray, identity: Identity, size: int) -> bool:
        return is_stream(kind, offsets, identity, size)

    def kind(self, header: VDIFHeader) -> Kind | None:
        if header.tobytes().startswith(STAND_IN.value[:8]) and header.edv == 0x11:
            return None
        shared = (
            "legacy_mode",
            "frame_length",
            "lg2_nchan",
            "complex_data",
            "bits_per_sample",
            "station_id",
        )
        return Kind.of(header, *shared)

    def identify(self, columns: Columns, kind: Kind) -> Identity:
        counts_leaps = self.leap_seconds is None or self.leap_seconds
        second = elapsed(columns["ref_epoch"], columns["seconds"], counts_leaps)
        state = _states(columns.headers[:, 16:32].tobytes()) if kind.header_nbytes == 32 else 0
        marked = False if self.ignore_invalid else columns["invalid_data"]
        return Identity(
            join_counted(second, columns["frame_nr"]),
            columns["thread_id"],
            state=state,
            marked=marked,
        )

    def lane_setups(self, states: np.ndarray) -> np.ndarray:
        return np.asarray((states >> 32 & 0x7FFFFF) * 1000 ** (states >> 55 & 1))

    def _check_format_string(self, header: VDIFHeader) -> None:
        if self.format_string is not None:
            check_headers(self.format_string, header, self.coding(header))

    def _stated(self, header: VDIFHeader, option: str) -> Any:
        if option in ("bps", "nchan", "complex_data"):
            header._packing()  # it raises if the header contradicts itself, and asks for these
        if option == "encoding":
            # Beyond two bits, the MWA writes two's complement under the same headers.
            is_open = header._has_exchanged_levels or header._wraps_mark5b or header.bps > 2
            return None if is_open else "offset_binary"
        return super()._stated(header, option)

    def describe(self, segment: Segment) -> Layout:
        header0 = segment.header()
        notes: list[Note] = []
        headers = {thread: segment.header(i) for i, thread in enumerate(segment.lanes.tolist())}
        # In a mix of EDV 2 and 3, some threads say more than others.
        telling = next((h for h in (header0, *headers.values()) if h._stated_rate), header0)
        coding = self.coding(telling)
        self._check_format_string(telling)
        setup = self.setup_for(segment, header0.station, list(headers), _polarizations(headers))
        stated, witness = telling._stated_rate, "the header"
        if setup is not None and stated is None:
            stated, witness = setup.sample_rate(coding.complex_data), "the VEX file"
        rate = self.counted_rate(segment, coding.nsample, stated, notes, witness)
        for header in header0, *headers.values():
            header._known_rate = rate
        if self.encoding is None and self.levels is None:
            notes += map(Note, coding_doubts(telling, coding, segment))
        if self.leap_seconds is None:
            notes += map(Note, time_doubts(header0))
        early = (
            segment.all_marked and self.ignore_invalid is None and header0._second < _FLAGS_MENDED
        )
        if early:
            notes.append(
                Note(
                    "every frame is flagged as invalid, as good VLBA, GBT and VLA data were before "
                    "2014-04-16, so they are decoded; ignore_invalid=False gives fill instead"
                )
            )
        elif segment.all_marked:
            text = (
                "every frame is flagged as invalid and reads as fill; ignore_invalid=True "
                "decodes them"
            )
            notes.append(Note(text))
        coords, lanes = lane_grid(thread=segment.lanes)
        nchan = coding.sample_shape[0]
        has_mask = any(header.edv == 4 for header in headers.values()) and not self.ignore_invalid
        layout = Layout(
            header0,
            coding,
            rate,
            {**coords, "chan": np.arange(nchan)},
            lanes,
            payload_offset=header0.nbytes,
            ignore_flags=early,
            amend=partial(_amend, nchan) if has_mask else None,
            notes=notes,
            meta=_cards(segment.preamble(_MAX_PREAMBLE)),
            lane_headers=headers,
        )
        if (
            self.encoding is not None
            and self.levels is None
            and is_hollow(telling, coding, segment)
        ):
            layout._stated["encoding"] = "offset_binary"  # as the standard and the samples say
        return self.labelled(layout, setup)


@lru_cache(2)  # most streams repeat the same extended data
def _states(extended: bytes) -> np.ndarray:
    """The rate, in EDV 1 to 3; and the tuning, sideband and input, in 2 and 3."""
    words = np.frombuffer(extended, "<u4").reshape(-1, 4).astype(np.int64)
    edv = words[:, 0] >> 24
    state = (words[:, 0] & 0xFFFFFF) << 32 | words[:, 2] | words[:, 3] >> 16 << 56
    # The R2DBE gives both its streams one thread ID, and tells them apart by this bit.
    pol = (1 + (words[:, 0] & 1)) * (edv == 2)
    states = np.where(words[:, 1] == SYNC, state & _STATE_BITS[edv], pol)
    states.flags.writeable = False
    return states


def _polarizations(headers: dict[int, VDIFHeader]) -> dict[int, tuple[str, ...]]:
    """By thread ID, the names that its polarization can have, if its header has a bit for that."""
    return {
        thread: _POLARIZATIONS[header["pol"]]
        for thread, header in headers.items()
        if "pol" in header
    }


def _amend(nchan: int, headers: np.ndarray) -> tuple[None, np.ndarray]:
    return None, masked_channels(headers, nchan)


def _cards(preamble: bytes) -> dict[str, str]:
    """The keys and values of the 80-byte cards with which VLA files can begin."""
    cards = (
        re.fullmatch(rb"([\w-]+) *= ([ -~]*)", preamble[i : i + 80])
        for i in range(0, len(preamble), 80)
    )
    return {card[1].decode(): card[2].decode().strip().strip("'").strip() for card in cards if card}


class VDIFStreamReader(StreamReader):
    """A VDIF recording as samples by (time, thread, channel).

    Parameters
    ----------
    name : path, file object, list, glob or URL
    sample_rate : `~astropy.units.Quantity`, optional
        By default from the frame numbers at second ticks, else from the header.
    thread, chan : int or sequence of int, optional
        The thread IDs and channels to read.
    encoding : {"offset_binary", "mark5b", "twos_complement"}, optional
    ignore_invalid : bool, optional
        Decode frames that are flagged as invalid.  By default only data from before 2014-04-16
        with every frame flagged are.
    clock_from : int, optional
        The thread whose clock rules, if those of the threads differ by whole seconds.
    leap_seconds : bool, optional
        `False` for writers that left leap seconds out of the seconds since the epoch.  By default
        they count, with a warning if there are any.
    bps, nchan, complex_data : optional
        Override headers that are wrong about them.
    **options
        As for `~vlbio.core.StreamReader`.
    """

    parser_class = VDIFParser

    @property
    def headers(self) -> dict[int, VDIFHeader]:
        """The first header of each thread that is read, by thread ID."""
        return {
            thread: self._layout.lane_headers[thread] for thread in self.coords["thread"].tolist()
        }
