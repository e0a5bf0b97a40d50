"""Small recordings as lists of pieces, and the faults that can befall them."""

import io
from dataclasses import dataclass, replace

from astropy import units as u

import vlbio
from vlbio.core import times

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
    """Whether its header was changed."""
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
        *("lose", "lose_stretch", "shorten_lane", "repeat", "swap", "reorder", "junk"),
        *("near_time", "far_time", "flip_bit", "cut", "cut_start"),
    )

    def __init__(self, format, rng):
        self.format, self.rng = format, rng
        self.pieces, self.nlane = pieces_of(format)
        self.clean = recording(format, NSLOT).reader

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

    def _shift_time(self, nslot=0, seconds=0):
        piece = self.pieces[i := self._intact()]
        nsample = self.clean.shape[0] // NSLOT
        duration = self.clean._instant(nsample) - self.clean._instant(0)
        start, shift = self.clean._instant(piece.slot * nsample), seconds + nslot * duration
        if self.format == "srt":  # its blocks start anew in every second
            shift = seconds + abs(nslot) * duration

        def change(header):
            if self.format == "vdif":
                more, header["frame_nr"] = divmod(header["frame_nr"] + nslot, 10)
                header["seconds"] = abs(header["seconds"] + seconds + more)
            elif self.format == "tbw":
                header["frame_count"] = abs(header["frame_count"] + nslot)
                header["timetag"] += seconds * 196_000_000 + nslot * nsample
            elif "timetag" in header:
                header["timetag"] += int(shift * 196_000_000)
            elif self.format == "guppi":
                header["PKTIDX"] = abs(header["PKTIDX"] + 16 * seconds + nslot * self._npacket())
            elif self.format == "mark5b":
                header.set_time(times.to_time(start + shift), frame_rate=10 * u.Hz)
            else:
                header.time = times.to_time(start + shift)

        raw = rewritten(self.format, piece.raw, change)
        self.pieces[i] = replace(piece, raw=raw, tampered=True, change=f"{nslot:+}{seconds:+}s")

    def _npacket(self):
        return self.clean.header0["BLOCSIZE"] // self.clean.header0["PKTSIZE"]

    def near_time(self):
        self._shift_time(nslot=int(self.rng.choice([-1, 1]) * self.rng.integers(1, 20)))

    def far_time(self):
        self._shift_time(seconds=int(self.rng.choice([-1, 1]) * 10 ** self.rng.uniform(0, 6)))

    def flip_bit(self):
        piece = self.pieces[i := self._intact()]
        nbytes = len(header_of(self.format, piece.raw))
        raw = bytearray(piece.raw)
        byte, bit = self.rng.integers(nbytes), self.rng.integers(8)
        raw[byte] ^= 1 << bit
        self.pieces[i] = replace(piece, raw=bytes(raw), tampered=True, change=f"^{byte}:{bit}")

    def cut(self):
        piece = self.pieces[i := self._intact()]
        raw = piece.raw[: self.rng.integers(1, len(piece.raw) - 3)]
        self.pieces[i] = replace(piece, raw=raw, tampered=True, change="cut")

    def cut_start(self):
        first = self.pieces[0]
        raw = first.raw[self.rng.integers(1, len(first.raw) + 2) :]
        self.pieces[0] = replace(first, raw=raw, tampered=True, change="cut")
