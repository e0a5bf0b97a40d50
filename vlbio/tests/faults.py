"""Small recordings as lists of pieces, and the faults that can befall them."""

import io
from dataclasses import dataclass, replace

import vlbio

from .helpers import recording

NSLOT = 32
FILL = bytes.fromhex("44332211")


@dataclass(frozen=True)
class Piece:
    raw: bytes
    slot: int | None = None
    """None for junk, and for what is left of a frame that was cut."""
    lane: int = 0
    tampered: bool = False
    """Whether it was cut, or partly overwritten."""
    moved: bool = False
    change: str = ""

    @property
    def is_intact(self):
        return self.slot is not None and not self.tampered

    def __repr__(self):
        if self.slot is None:
            return f"<{len(self.raw)}>"
        return f"{self.slot}.{self.lane}{'!' * self.tampered}{self.change}"


def pieces_of(format):
    clean = recording(format, NSLOT)
    if format == "srt":
        frames = clean.raw.splitlines(keepends=True)[1:]
    else:
        size = clean.reader.header0.frame_nbytes
        frames = [clean.raw[at : at + size] for at in range(0, len(clean.raw), size)]
    nlane = len(frames) // NSLOT
    return [Piece(raw, *divmod(i, nlane)) for i, raw in enumerate(frames)], nlane


def header_of(format, raw):
    nbytes = raw.rindex(b" ") if format == "srt" else recording(format, NSLOT).reader.header0.nbytes
    return raw[:nbytes]


def rewritten(format, raw, change):
    options = recording(format, NSLOT).options
    frame_class = vlbio._registry.get_format(format).parser.frame_class
    frame = frame_class.fromfile(io.BytesIO(raw), **options)
    change(frame.header)
    frame.tofile(buffer := io.BytesIO())
    return buffer.getvalue()


class Faults:
    """Each method in `NAMES` damages the list of pieces once."""

    NAMES = (
        *("lose", "lose_stretch", "shorten_lane", "repeat", "swap", "reorder", "late_amid_loss"),
        *("junk", "overwrite", "cut", "cut_start"),
    )

    def __init__(self, format, rng):
        self.format, self.rng = format, rng
        self.pieces, self.nlane = pieces_of(format)

    def _somewhere(self):
        return int(self.rng.integers(len(self.pieces)))

    def _intact(self):
        return int(self.rng.choice([i for i, p in enumerate(self.pieces) if p.is_intact]))

    def _junk_bytes(self):
        count = int(self.rng.integers(1, 3 * len(self.pieces[0].raw) + 500))
        if self.format == "srt":
            return bytes(self.rng.integers(36, 127, count, "u1")) + b"\n"
        other = recording("tbw" if self.format == "tbn" else "tbn").raw
        other = other[: 2 * (1224 if self.format == "tbn" else 1048)]
        choices = [self.rng.bytes(count), bytes(count), (FILL * count)[:count], other]
        return choices[self.rng.integers(4)]

    def lose(self):
        del self.pieces[self._somewhere()]

    def lose_stretch(self):
        first = self.rng.choice([0, 8, int(self.rng.integers(NSLOT)), NSLOT - 4])
        self.pieces = [p for p in self.pieces if p.slot is None or not first <= p.slot < first + 4]

    def shorten_lane(self):
        lane, late = self.rng.integers(self.nlane), self.rng.integers(2)
        gone = range(8) if late else range(NSLOT - 8, NSLOT)
        self.pieces = [p for p in self.pieces if p.lane != lane or p.slot not in gone]

    def repeat(self):
        self.pieces.insert(self._somewhere(), replace(self.pieces[self._intact()], moved=True))

    def swap(self):
        i, j = self._somewhere(), self._somewhere()
        self.pieces[i], self.pieces[j] = (replace(self.pieces[k], moved=True) for k in (j, i))

    def reorder(self):
        lane, length = self.rng.integers(self.nlane), self.rng.choice([2, 5, NSLOT])
        keys = [
            lambda p: (p.slot // length, p.lane),
            lambda p: p.slot + 13 * (p.lane == lane),
            lambda p: p.slot + self.rng.uniform(0, 3),
        ]
        key = keys[self.rng.integers(3)]
        frames = iter(sorted((p for p in self.pieces if p.slot is not None), key=key))
        self.pieces = [p if p.slot is None else next(frames) for p in self.pieces]

    def junk(self):
        self.pieces.insert(self._somewhere(), Piece(self._junk_bytes()))

    def late_amid_loss(self):
        """As a congested network does: of a few frames in a row, some are lost and some late."""
        first = self._somewhere()
        burst = self.pieces[first : first + 6 * self.nlane]
        kept = [p for p in burst if self.rng.random() > 0.3] or burst
        delay = self.rng.choice([0, 0, 2, 5], len(kept)) * self.nlane
        order = (range(len(kept)) + delay).argsort(kind="stable")
        self.pieces[first : first + len(burst)] = [replace(kept[i], moved=True) for i in order]

    def overwrite(self):
        """Zeros or garbage from within one header to within a later one, as a bad disk gives."""
        first = self._intact()
        pieces = self.pieces[first : first + self.rng.integers(2, 5)]
        if len(pieces) < 2 or not pieces[-1].is_intact or self.format == "srt":
            return
        nbytes = len(header_of(self.format, pieces[0].raw))
        raw = bytearray(b"".join(p.raw for p in pieces))
        begin = self.rng.integers(nbytes)
        end = len(raw) - len(pieces[-1].raw) + self.rng.integers(1, nbytes)
        raw[begin:end] = self.rng.bytes(end - begin) if self.rng.integers(2) else bytes(end - begin)
        for i, piece in enumerate(pieces, first):
            new, raw = bytes(raw[: len(piece.raw)]), raw[len(piece.raw) :]
            self.pieces[i] = replace(piece, raw=new, tampered=True, change="overwritten")

    def cut(self):
        piece = self.pieces[i := self._intact()]
        raw = piece.raw[: self.rng.integers(1, len(piece.raw) - 3)]
        self.pieces[i] = replace(piece, raw=raw, tampered=True, change="cut")

    def cut_start(self):
        first = self.pieces[0]
        raw = first.raw[self.rng.integers(1, len(first.raw) + 2) :]
        self.pieces[0] = replace(first, raw=raw, tampered=True, change="cut")
