"""TOY: a 16-byte header, then 256 signed bytes from one antenna at 1 MHz."""

from fractions import Fraction

import numpy as np

from vlbio import core
from vlbio.codecs import Levels, Packing

RATE, NSAMPLE = 1_000_000, 256


class ToyHeader(core.Header):
    fields = {
        "sync": core.Field(0, ">u4", default=int.from_bytes(b"TOY!")),
        "antenna": core.Field(4, "<u4"),
        "microseconds": core.Field(8, "<u8"),  # since 1970, as POSIX counts
    }
    size = 16
    constants = ("sync",)
    payload_nbytes = NSAMPLE

    def coding(self, levels=None, encoding=None):
        return core.Coding(Packing.in_order(8, 1), Levels(8, signed=True).replaced(levels), NSAMPLE)


class ToyFrame(core.Frame):
    header_class = ToyHeader


def layout(header, coding, antennas):
    coords, lanes = {"antenna": antennas}, np.arange(len(antennas))
    return core.Layout(header, coding, Fraction(RATE), coords, lanes, payload_offset=header.size)


class ToyParser(core.FramedParser):
    name = "toy"
    axes = ("antenna",)
    frame_class = ToyFrame
    sync = b"TOY!"
    ticks_per_second = RATE

    def kind(self, header):
        return core.Kind.of(header)

    def identify(self, columns, kind):
        return core.Identity(time=columns["microseconds"], lane=columns["antenna"], step=NSAMPLE)

    def describe(self, segment):
        header = segment.header()
        return layout(header, self.coding(header), segment.lanes)


class ToyReader(core.StreamReader):
    parser_class = ToyParser


class ToyWriter(core.FramedWriter):
    frame_class = ToyFrame

    def describe(self, wishes):
        self.antennas, start = wishes.labels("antenna"), wishes.time()
        if wishes.rate(Fraction(RATE)) != RATE:
            raise ValueError("TOY has a sample_rate of 1 MHz")
        header = wishes.new_header(microseconds=round(core.to_posix(start) * RATE))
        return layout(header, header.coding(), self.antennas), start

    def headers(self, slots):
        columns = self.header0.repeat(len(slots), len(self.antennas))
        columns["antenna"] = self.antennas
        columns["microseconds"] = self.header0["microseconds"] + NSAMPLE * slots[:, np.newaxis]
        return columns.headers


FORMAT = core.Format(ToyReader, ToyWriter)
