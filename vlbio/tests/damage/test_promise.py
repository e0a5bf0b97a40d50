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

from ..faults import NSLOT, Faults
from ..helpers import assert_same, read_all, recording
from ..virtual import heard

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
        self.pieces = [p for p in pieces if p.slot is not None]
        self.intact = {(p.slot, p.lane) for p in self.pieces if p.is_intact}
        # What follows a cut frame cannot be told from its rest, unless it is a frame.  Nor can
        # garbage be told from samples, if enough of the header before it is left.
        self.unknowable = {
            (p.slot, p.lane) for p, q in pairwise(pieces) if p.change == "cut" and not q.is_intact
        }
        self.unknowable |= {(p.slot, p.lane) for p in self.pieces if p.change == "overwritten"}
        self.required = {
            (p.slot, p.lane) for p in self.pieces if p.is_intact and not self.seems_misdated(p)
        }

    def by_frame(self, data):
        """Samples by slot and lane."""
        nsample = len(self.clean.data) // NSLOT
        lacking = np.ma.array(
            np.zeros((-len(data) % nsample, *data.shape[1:]), data.dtype), mask=True
        )
        data = np.ma.concatenate([data, lacking])  # a last GUPPI block can be cut short
        return data.reshape(-1, nsample, self.nlane, data[0].size // self.nlane).swapaxes(1, 2)

    def lies_in_place_of_another(self, piece):
        lane = [p for p in self.pieces if p.lane == piece.lane and (p.is_intact or p is piece)]
        at = [p is piece for p in lane].index(True)
        return 0 < at < len(lane) - 1 and lane[at + 1].slot - lane[at - 1].slot == 2

    def is_in_order(self, pieces):
        lanes = ([p.slot for p in pieces if p.lane == lane] for lane in range(self.nlane))
        return all(slots == sorted(slots) for slots in lanes)

    def seems_misdated(self, piece):
        """Rule 3: in a file that is otherwise in order, it alone would make an end or the rate."""
        if not (piece.moved and self.lies_in_place_of_another(piece)):
            return False
        intact = [p for p in self.pieces if p.is_intact]
        others = [p for p in intact if not (p.moved and self.lies_in_place_of_another(p))]
        slots = [p.slot for p in others]
        is_outermost = not min(slots) <= piece.slot <= max(slots)
        has_highest_number = piece.slot % 10 > max(slot % 10 for slot in slots)
        is_orderly = self.is_in_order(others) or is_sampled()  # probes can miss the disorder
        return is_orderly and (is_outermost or has_highest_number)

    @property
    def has_bad_header_beyond_help(self):
        """Whether a header is half overwritten amid disorder, or at an end of its lane."""
        bad = [p for p in self.pieces if p.change == "overwritten"]
        for piece in bad:
            slots = [p.slot for p in self.pieces if p.is_intact and p.lane == piece.lane]
            if not min(slots, default=NSLOT) < piece.slot < max(slots, default=0):
                return True
        return bool(bad) and not self.is_in_order(self.pieces)

    def check(self, data, first):
        """Assert that samples which begin at some slot are right."""
        assert data.shape[1:] == self.clean.data.shape[1:]
        found = self.by_frame(data)
        is_there = ~np.ma.getmaskarray(found).all(axis=(2, 3))
        cells = {(slot + first, lane) for slot, lane in np.argwhere(is_there).tolist()}
        assert self.required <= cells
        for slot, lane in cells - self.unknowable:
            assert np.ma.allequal(found[slot - first, lane], self.frames[slot, lane])
        slots = [p.slot for p in self.pieces]
        assert min(slots) <= first
        assert first + len(found) - 1 <= max(slots)
        return cells


def is_damaged(raw, options):
    """Whether reading with verify=True raises."""
    try:
        with heard():
            vlbio.open(io.BytesIO(raw), verify=True, **options).read()
    except vlbio.FormatError:
        return True
    return False


def keeps_the_promise(format, mixture, seed):
    faults = Faults(format, rng := np.random.default_rng(seed))
    for name in mixture:
        getattr(faults, name)()
    if currently_in_test_context():
        note(str(faults.pieces))
    truth = Truth(format, faults.pieces, faults.nlane)
    raw, options = b"".join(piece.raw for piece in faults.pieces), truth.clean.options

    if truth.has_bad_header_beyond_help:
        assert is_damaged(raw, options)
        return

    with vlbio.open(io.BytesIO(raw), squeeze=False, verify=False, fill_value=99, **options) as fh:
        assert fh.format == format
        if fh.sample_rate != truth.clean.reader.sample_rate:
            with pytest.warns(vlbio.DataWarning) as told:
                vlbio.open(io.BytesIO(raw), **options)
            assert any("sample_rate=" in str(warning.message) for warning in told)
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
    if len(report.segments) == 1 and not is_sampled():
        assert report.ok != is_damaged(raw, options)


@pytest.mark.usefixtures("each_strategy")
@pytest.mark.parametrize("format", FRAMED)
@given(st.lists(st.sampled_from(Faults.NAMES), max_size=8), st.integers(0, 10**6))
def test_promise(format, mixture, seed):
    keeps_the_promise(format, mixture, seed)


@pytest.mark.usefixtures("each_strategy")
@pytest.mark.parametrize(
    ("format", "mixture", "seed"),
    [
        ("mark5b", "swap repeat shorten_lane cut swap lose_stretch", 463467),
        ("srt", "lose lose lose_stretch swap lose", 848),
        ("tbw", "cut swap lose swap reorder reorder", 868087),
        ("drx8", "swap lose_stretch cut_start junk shorten_lane repeat reorder", 341993),
        ("cor", "repeat cut junk cut shorten_lane repeat lose", 978332),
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
