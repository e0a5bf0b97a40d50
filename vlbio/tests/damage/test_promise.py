"""Under any mixture of faults, every intact frame is in its place and all else is masked.

The exceptions are what no reader can know, and `Truth` spells them out.
"""

import io
import pickle
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import currently_in_test_context, given, note
from hypothesis import strategies as st

import vlbio
from vlbio.core import limits

from ..faults import NSLOT, Faults, header_of, pieces_of
from ..helpers import assert_same, read_all, recording

FRAMED = [
    *("vdif", "drx", "drx8", "tbn", "tbw", "drspec", "tbf", "tbx", "cor"),
    *("mark5b", "mark4", "srt", "guppi"),
]


def is_sampled():
    return not limits.AFFORDABLE_NBYTES


class Truth:
    """What may be read from some pieces."""

    def __init__(self, format, pieces, nlane):
        self.clean, self.nlane = recording(format, NSLOT), nlane
        self.frames = self.by_frame(self.clean.data)
        self.headers = {(p.slot, p.lane): header_of(format, p.raw) for p in pieces_of(format)[0]}
        self.pieces = [p for p in pieces if p.slot is not None]
        self.intact = {(p.slot, p.lane) for p in self.pieces if p.is_intact}
        self.tampered = [p for p in self.pieces if p.tampered]
        # What follows a cut frame cannot be told from its rest, unless it is a frame.
        self.cut_before_junk = {
            (p.slot, p.lane) for p, q in pairwise(pieces) if p.change == "cut" and not q.is_intact
        }
        self.required = {
            (p.slot, p.lane)
            for i, p in enumerate(self.pieces)
            if p.is_intact and not self.is_like_a_bad_header(i)
        }

    def by_frame(self, data):
        """Samples by slot and lane."""
        nsample = len(self.clean.data) // NSLOT
        lacking = np.ma.array(
            np.zeros((-len(data) % nsample, *data.shape[1:]), data.dtype), mask=True
        )
        data = np.ma.concatenate([data, lacking])  # a last GUPPI block can be cut short
        return data.reshape(-1, nsample, self.nlane, data[0].size // self.nlane).swapaxes(1, 2)

    def neighbours(self, i):
        """The slots of the orderly frames of a piece's lane, before and after it in the file."""
        lane = self.pieces[i].lane
        return [
            [p.slot for p in some if p.lane == lane and p.is_intact and not p.moved]
            for some in (self.pieces[:i], self.pieces[i + 1 :])
        ]

    def is_like_a_bad_header(self, i):
        """Whether an intact frame lies out of order, just where its lane lacks one."""
        (before, after), piece = self.neighbours(i), self.pieces[i]
        lane = [p for p in self.pieces if p.lane == piece.lane]
        at = [p is piece for p in lane].index(True)
        beside = lane[max(at - 1, 0) : at + 2]
        if not (before and after):
            return any(p.moved for p in beside)
        lacking = [s for s in range(before[-1] + 1, after[0]) if (s, piece.lane) not in self.intact]
        is_far = any(abs(slot - piece.slot) > 2 for slot in lacking)
        if not piece.moved:  # of two frames between gaps that contradict each other, either is
            return is_far and any(p.tampered for p in beside)
        is_an_end = not min(before) < piece.slot < max(after)
        # Sampling can see one frame of a swap, and not the other.
        return is_far or is_sampled() or (is_an_end and self.disorder > 0)

    def leaves_a_hole(self, i):
        """Whether the lane of a frame with a bad header plainly lacks a frame where it lies."""
        (before, after), piece = self.neighbours(i), self.pieces[i]
        others = [p for p in self.tampered if p.lane == piece.lane and p is not piece]
        around = [p.slot for p in self.pieces[:i] if p.lane == piece.lane][-1:]
        is_inside = around == before[-1:] and min(len(before), len(after)) > self.disorder
        is_claimed = (piece.slot, piece.lane) in self.intact or bool(others)
        return is_inside and max(before) < piece.slot < min(after) and not is_claimed

    @property
    def disorder(self):
        """The slots by which frames come late all the time."""
        lanes = [
            [p.slot for p in self.pieces if p.lane == lane and p.is_intact and not p.moved]
            for lane in range(self.nlane)
        ]
        return max((np.maximum.accumulate(slots) - slots).max() for slots in lanes if slots)

    @property
    def leeway(self):
        """The slots by which a bad time may lengthen the stream.

        Without a hole it is like a frame that is early or late; next to an end, like a swap.
        """
        tampered = [i for i, p in enumerate(self.pieces) if p.tampered]
        if not all(map(self.leaves_a_hole, tampered)):
            return np.inf
        near_an_end = any(min(map(len, self.neighbours(i))) == 1 for i in tampered)
        is_disordered = self.disorder or any(p.moved for p in self.pieces)
        return 2 * bool(tampered and (is_disordered or near_an_end))

    def rivals(self, slot, lane):
        """The frames with bad headers that are just that of a slot and lane."""
        header = self.headers[slot, lane]
        return [p for p in self.tampered if p.change != "cut" and p.raw.startswith(header)]

    def is_undecidable(self, slot, lane):
        """Whether the intact frame of a slot and lane has a rival that may fit as well."""
        cells = [(p.slot, p.lane) for p in self.pieces]
        moved = {p.lane for p in self.pieces if p.moved}
        reach = range(slot - 2 * self.disorder - 1, slot + 2 * self.disorder + 2)
        return any(
            (self.disorder and any((s, lane) not in self.intact for s in reach))
            or moved & {lane, p.lane}
            or self.adjoins_a_loss(slot, lane, p)
            or (p.lane != lane and cells != sorted(cells))
            for p in self.rivals(slot, lane)
        )

    def adjoins_a_loss(self, slot, lane, rival):
        """Whether the true frame could as well stand for one that is lacking, on its other side."""
        if rival.lane != lane:
            return any((slot, i) not in self.intact for i in set(range(self.nlane)) - {rival.lane})
        between = range(min(slot, rival.slot), max(slot, rival.slot))[1:]
        beyond = slot + np.sign(slot - rival.slot)
        return not any((s, lane) in self.intact for s in [*between, beyond])

    def impostors(self, slot, lane):
        """The frames with bad headers that can seem more likely than the true one."""
        true = [p for p in self.pieces if p.is_intact and (p.slot, p.lane) == (slot, lane)]
        if all(p.moved for p in true):
            return self.tampered
        return [p for p in self.rivals(slot, lane) if p.moved or self.adjoins_a_loss(slot, lane, p)]

    def check(self, data, first):
        """Assert that samples which begin at some slot are right."""
        assert data.shape[1:] == self.clean.data.shape[1:]
        found = self.by_frame(data)
        is_there = ~np.ma.getmaskarray(found).all(axis=(2, 3))
        cells = {(slot + first, lane) for slot, lane in np.argwhere(is_there).tolist()}
        assert all(self.is_undecidable(*cell) for cell in self.required - cells)
        for slot, lane in cells:
            frame, clean = found[slot - first, lane], self.frames
            if (slot, lane) in self.intact and np.ma.allequal(frame, clean[slot, lane]):
                continue
            if (slot, lane) in self.cut_before_junk:
                continue
            impostors = self.impostors(slot, lane)
            if impostors and self.clean.reader.format == "drspec":
                continue  # its header holds a divisor, which is as unprotected as the samples
            assert any(np.ma.allequal(frame, clean[p.slot, p.lane]) for p in impostors)
        slots = [p.slot for p in self.pieces]
        assert min(slots) - first <= self.leeway
        assert first + len(found) - 1 - max(slots) <= self.leeway
        return cells


def keeps_the_promise(format, mixture, seed):
    faults = Faults(format, rng := np.random.default_rng(seed))
    for name in mixture:
        getattr(faults, name)()
    if currently_in_test_context():
        note(str(faults.pieces))
    truth = Truth(format, faults.pieces, faults.nlane)
    raw, options = b"".join(piece.raw for piece in faults.pieces), truth.clean.options

    with vlbio.open(io.BytesIO(raw), squeeze=False, verify=False, fill_value=99, **options) as fh:
        assert fh.format == format
        if fh.sample_rate != truth.clean.reader.sample_rate:
            with pytest.warns(vlbio.DataWarning) as heard:
                vlbio.open(io.BytesIO(raw), **options)
            assert any("sample_rate=" in str(warning.message) for warning in heard)
            return
        copy = pickle.loads(pickle.dumps(fh))
        found = fh.read(masked=True)
    begin = fh._instant(0) - truth.clean.reader._instant(0)
    nsample = len(truth.clean.data) // NSLOT
    first = begin / (truth.clean.reader._instant(nsample) - truth.clean.reader._instant(0))
    assert abs(first - round(first)) < 1e-6
    cells = truth.check(found, round(first))
    assert (found.data[found.mask] == 99).all()
    for begin, end in np.sort(rng.integers(0, len(found) + 1, (4, 2))).tolist():
        copy.seek(begin)
        assert_same(copy.read(end - begin, masked=True), found[begin:end])

    report = vlbio.check(io.BytesIO(raw), **options)
    lanes = report.lanes[report.lanes["segment"] == 0]
    nmissed = (lanes["present"] - lanes["flagged"]).sum() - len(cells)
    assert abs(nmissed) <= is_sampled() * sum(p.moved or p.tampered for p in truth.pieces)
    is_whole = ~np.ma.getmaskarray(truth.by_frame(found)).all(axis=(2, 3))
    assert not report.ok or is_whole[1:-1].all() or nmissed  # cut ends are no damage


@pytest.mark.usefixtures("each_strategy")
@pytest.mark.parametrize("format", FRAMED)
@given(st.lists(st.sampled_from(Faults.NAMES), max_size=8), st.integers(0, 10**6))
def test_promise(format, mixture, seed):
    keeps_the_promise(format, mixture, seed)


@pytest.mark.usefixtures("each_strategy")
@pytest.mark.parametrize(
    ("format", "mixture", "seed"),
    [
        ("drx", "near_time lose_stretch lose_stretch reorder lose_stretch", 72680),
        ("guppi", "repeat repeat far_time reorder", 0),
        ("tbx", "junk flip_bit lose shorten_lane lose", 128),
        ("srt", "lose lose lose_stretch swap lose near_time", 848),
        ("srt", "lose lose lose_stretch swap near_time swap", 848),
        ("srt", "near_time reorder far_time lose shorten_lane shorten_lane", 672278),
        ("guppi", "near_time swap reorder shorten_lane swap flip_bit", 36877),
        ("mark4", "lose_stretch near_time", 698391),
        ("drx", "cut cut_start flip_bit lose_stretch lose junk", 913663),
        ("cor", "repeat far_time cut junk cut shorten_lane repeat lose", 978332),
        ("cor", "near_time cut cut shorten_lane near_time cut cut_start cut_start", 293242),
        ("cor", "flip_bit reorder shorten_lane junk lose_stretch near_time lose reorder", 957428),
        ("mark5b", "swap far_time repeat shorten_lane cut swap lose_stretch", 463467),
        ("guppi", "lose_stretch near_time near_time cut_start reorder cut", 612455),
        ("guppi", "shorten_lane reorder near_time far_time junk near_time swap cut_start", 234548),
        ("tbw", "cut swap lose swap near_time reorder reorder", 868087),
        ("drx8", "near_time shorten_lane junk far_time repeat", 865591),
        ("tbw", "shorten_lane swap junk lose lose_stretch shorten_lane flip_bit reorder", 237466),
        ("drx8", "swap far_time lose_stretch cut_start junk shorten_lane repeat reorder", 341993),
    ],
    ids=[
        "a first frame claims a later time",
        "a late block has a rival",
        "a size is overgrown",
        "the earliest frame is late, and its neighbours are lost",
        "the same, among other late frames",
        "the earliest frame is late amid disorder, just where another is lost",
        "no two of the first blocks are in order",
        "a range is probed while it waits for its probe",
        "a wrong ID follows the loss of a frame of that lane",
        "two frames are cut to a size that frames can have",
        "the same, at the end of the file",
        "a lane that lags has a bad time after the others have ended",
        "the only last frames of their seconds are exchanged",
        "a late block has a rival that lies far off",
        "and one that lies near",
        "an early frame has a rival that is early too",
        "a rival is no frame of a lane that has not begun",
        "a bad ID is that of COR",
        "the last frame of a lane lies just before junk",
    ],
)
def test_promise_in_rare_mixtures(format, mixture, seed):
    keeps_the_promise(format, mixture.split(), seed)


def test_promise_with_a_last_guppi_block_that_is_cut_in_its_first_channel():
    whole = recording("guppi", NSLOT)
    faults = Faults("guppi", None)
    last = faults.pieces[-1]
    faults.pieces[-1] = replace(last, raw=last.raw[:-900], tampered=True, change="cut")
    found, _ = read_all(b"".join(piece.raw for piece in faults.pieces), squeeze=False)
    assert len(found) == len(whole.data) - 64 + 31
    assert len(Truth("guppi", faults.pieces, 1).check(found, 0)) == NSLOT
