"""Under any mixture of faults, every intact frame is in its place and all else is masked."""

import io
import pickle
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given, note
from hypothesis import strategies as st

import vlbio
from vlbio.core import limits, times

from .helpers import assert_same, recording, same_time

FRAMED = [
    "vdif",
    "drx",
    "drx8",
    "tbn",
    "tbw",
    "drspec",
    "tbf",
    "tbx",
    "cor",
    "mark5b",
    "mark4",
    "srt",
    "guppi",
]
NSLOT = 32
FILL = bytes.fromhex("44332211")


@dataclass
class Piece:
    raw: bytes
    slot: int | None = None
    """None for what is no intact frame."""
    lane: int = 0


def pieces_of(format):
    clean = recording(format, NSLOT)
    if format == "srt":
        frames = clean.raw.splitlines(keepends=True)[1:]
    else:
        size = clean.reader.header0.frame_nbytes
        frames = [clean.raw[at : at + size] for at in range(0, len(clean.raw), size)]
    nlane = len(frames) // NSLOT
    return [Piece(raw, *divmod(i, nlane)) for i, raw in enumerate(frames)], nlane


def rewritten(format, raw, change):
    options = recording(format, NSLOT).options
    frame_class = vlbio._registry.get_format(format).parser.frame_class
    frame = frame_class.fromfile(io.BytesIO(raw), **options)
    change(frame.header)
    frame.tofile(buffer := io.BytesIO())
    return buffer.getvalue()


class Faults:
    """Each method damages the list of pieces once."""

    def __init__(self, format, rng):
        self.format, self.rng, self.swapped = format, rng, set()
        self.pieces, self.nlane = pieces_of(format)

    def somewhere(self):
        return int(self.rng.integers(len(self.pieces)))

    def junk_bytes(self):
        count = int(self.rng.integers(1, 3 * len(self.pieces[0].raw) + 500))
        if self.format == "srt":
            return bytes(self.rng.integers(36, 127, count, np.uint8)) + b"\n"
        other = recording("tbw" if self.format == "tbn" else "tbn").raw
        other = other[: 2 * (1224 if self.format == "tbn" else 1048)]
        return [self.rng.bytes(count), bytes(count), (FILL * count)[:count], other][
            self.rng.integers(4)
        ]

    def lose(self):
        del self.pieces[self.somewhere()]

    def lose_stretch(self):
        first = self.rng.choice([0, 8, int(self.rng.integers(NSLOT)), NSLOT - 4])
        self.pieces = [p for p in self.pieces if p.slot is None or not first <= p.slot < first + 4]

    def shorten_lane(self):
        lane, late = self.rng.integers(self.nlane), self.rng.integers(2)
        gone = range(8) if late else range(NSLOT - 8, NSLOT)
        self.pieces = [p for p in self.pieces if p.lane != lane or p.slot not in gone]

    def repeat(self):
        self.pieces.insert(self.somewhere(), self.pieces[self.somewhere()])

    def swap(self):
        i, j = self.somewhere(), self.somewhere()
        if not limits.AFFORDABLE_NBYTES:
            j = max(i - j % 6, 0)  # opening a huge file does not look for its ends in the middle
        self.pieces[i], self.pieces[j] = self.pieces[j], self.pieces[i]
        self.swapped |= {i, j}

    def reorder(self):
        lane, length = self.rng.integers(self.nlane), self.rng.choice([2, 5, NSLOT])
        keys = [
            lambda p: (p.slot // length, p.lane),
            lambda p: p.slot + 13 * (p.lane == lane),
            lambda p: p.slot + self.rng.uniform(0, 3),
        ]
        intact = iter(
            sorted((p for p in self.pieces if p.slot is not None), key=keys[self.rng.integers(3)])
        )
        self.pieces = [p if p.slot is None else next(intact) for p in self.pieces]

    def junk(self):
        self.pieces.insert(self.somewhere(), Piece(self.junk_bytes()))

    def wild_time(self):
        i, seconds = (
            self.somewhere(),
            int(self.rng.choice([-1, 1]) * self.rng.integers(10**4, 10**6)),
        )
        if self.pieces[i].slot is not None:

            def change(header):
                if self.format == "vdif":
                    header["seconds"] += abs(seconds)
                elif "timetag" in header:
                    header["timetag"] += seconds * 196_000_000
                elif self.format == "guppi":
                    header["PKTIDX"] += 16 * abs(seconds)
                else:
                    header.time = times.to_instant(recording(self.format).reader.start_time) + abs(
                        seconds
                    )

            self.pieces[i] = Piece(rewritten(self.format, self.pieces[i].raw, change))

    def wild_field(self):
        keys = {
            "vdif": ["thread_id", "frame_length", "station_id", "frame_nr"],
            "drx": ["beam", "decimation", "tuning_word"],
            "drx8": ["beam"],
            "tbn": ["input", "tuning_word"],
            "tbw": ["stand", "frame_count"],
            "drspec": ["nint"],
            "tbf": ["first_chan", "nstand"],
            "tbx": ["first_chan", "nchan"],
            "cor": ["stand2"],
            "mark5b": ["crc"],
        }.get(self.format)
        i = self.somewhere()
        if keys and self.pieces[i].slot is not None and not getattr(self, "had_wild_field", False):
            key, self.had_wild_field = self.rng.choice(keys), True

            def change(header):
                header[key] ^= 6 if key == "beam" else 0x1C0

            self.pieces[i] = Piece(rewritten(self.format, self.pieces[i].raw, change))

    def cut(self):
        """Last, because junk right after a cut frame cannot be told from its rest."""
        i = self.somewhere()
        piece, after = self.pieces[i], self.pieces[i + 1 : i + 2]
        if (
            piece.slot is not None
            and i not in self.swapped
            and all(p.slot is not None for p in after)
        ):
            self.pieces[i] = Piece(piece.raw[: self.rng.integers(1, len(piece.raw) - 3)])

    def cut_start(self):
        if 0 in self.swapped:
            return
        first = self.pieces[0]
        least = min(200, len(first.raw)) if self.format == "guppi" else 1  # it can spare a card
        self.pieces[0] = replace(
            first, raw=first.raw[self.rng.integers(least, len(first.raw) + 1) :], slot=None
        )


MIXABLE = [
    "lose",
    "lose_stretch",
    "shorten_lane",
    "repeat",
    "swap",
    "reorder",
    "junk",
    "wild_time",
    "wild_field",
]


def expectation(format, pieces, nlane):
    clean = recording(format, NSLOT)
    present = np.zeros((NSLOT, nlane), bool)
    for piece in pieces:
        if piece.slot is not None:
            present[piece.slot, piece.lane] = True
    by_frame = clean.data.copy().reshape(NSLOT, -1, nlane, clean.data[0].size // nlane)
    by_frame[np.broadcast_to(~present[:, None, :, None], by_frame.shape)] = np.ma.masked
    first, last = np.flatnonzero(present.any(axis=1))[[0, -1]]
    expected = by_frame[first : last + 1].reshape(-1, *clean.data.shape[1:])
    start = clean.reader._instant(int(first) * by_frame.shape[1])
    return expected, times.to_time(start), present[first : last + 1]


@pytest.mark.usefixtures("each_strategy")
@pytest.mark.parametrize("format", FRAMED)
@given(
    st.lists(st.sampled_from(MIXABLE), max_size=5),
    st.sets(st.sampled_from(["cut", "cut_start"])),
    st.integers(0, 10**6),
)
def test_promise(format, mixture, cuts, seed):
    faults = Faults(format, rng := np.random.default_rng(seed))
    # A frame whose partner in a swap is destroyed looks just like a wild header; so swaps go last.
    for name in [*sorted(mixture, key="swap".__eq__), *sorted(cuts)]:
        getattr(faults, name)()
    note(str([(p.slot, p.lane) if p.slot is not None else len(p.raw) for p in faults.pieces]))
    expected, start, present = expectation(format, faults.pieces, faults.nlane)
    raw, options = b"".join(piece.raw for piece in faults.pieces), recording(format, NSLOT).options

    with vlbio.open(io.BytesIO(raw), squeeze=False, verify=False, fill_value=99, **options) as fh:
        assert fh.format == format
        assert same_time(fh.start_time, start)
        copy = pickle.loads(pickle.dumps(fh))
        found = fh.read(masked=True)
    assert_same(found, expected)
    assert (found.data[found.mask] == 99).all()
    for begin, end in np.sort(rng.integers(0, len(found) + 1, (4, 2))).tolist():
        copy.seek(begin)
        assert_same(copy.read(end - begin, masked=True), expected[begin:end])

    report = vlbio.check(io.BytesIO(raw), **options)
    assert (report.lanes["present"] - report.lanes["flagged"]).tolist() == present.sum(
        axis=0
    ).tolist()
    assert not report.ok or present.all()
