"""PACK: threads of two-bit samples, in packets that are counted within each second."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from vlbio import codecs, core
from vlbio.core import schedules, times


class PacketHeader(core.DescribedHeader, core.Header):
    fields = {
        "sync": core.Field(0, ">u4", default=int.from_bytes(b"PACK")),
        "seconds": core.Field(4, "<u4"),  # since 1970, as POSIX counts
        "frame_nr": core.Field(8, "<u4", 0, 24),
        "invalid": core.Field(8, "<u4", 31, 1),
        "thread_id": core.Field(12, "<u2"),
        "station_id": core.Field(14, "<u2"),
        "hertz": core.Field(16, "<u4"),
        "nsample": core.Field(20, "<u4"),
    }
    size = 24
    constants = ("sync",)
    bps, complex_data, nchan = 2, False, 1
    samples_per_frame = core.stored_as("nsample", "Samples in the frame.")
    station = schedules.STATION
    _properties = ("station", "samples_per_frame", "sample_rate", "time")
    _fact_keys = {"station": "station"}
    _invalid_key = "invalid"
    _encodings = ("offset_binary",)

    @property
    def payload_nbytes(self):
        return self["nsample"] // 4

    @property
    def _rate(self):
        return Fraction(self["hertz"])

    @property
    def _instant(self):
        return times.from_posix(self["seconds"]) + self["frame_nr"] * self["nsample"] / self._rate

    def _set_rate(self, hertz):
        if self["nsample"] % 4 or hertz % self["nsample"]:
            raise ValueError("PACK frames must have whole bytes, and fill a second")
        self["hertz"] = int(hertz)

    def _set_time(self, instant):
        second, self["frame_nr"] = times.period_start(instant, self._rate / self["nsample"])
        self["seconds"] = int(times.to_posix(second))

    def _levels(self, encoding):
        return codecs.OFFSET_BINARY[2]


class PacketFrame(core.Frame):
    header_class = PacketHeader


def layout(header, coding, rate, threads):
    coords, lanes = {"thread": threads, "chan": np.arange(1)}, np.arange(len(threads))
    return core.Layout(header, coding, rate, coords, lanes, header.nbytes)


@dataclass(kw_only=True, eq=False)
class PacketParser(schedules.Threaded, core.FramedParser):
    name = "pack"
    axes = ("thread", "chan")
    frame_class = PacketFrame
    sync = b"PACK"
    counted = True

    def kind(self, header):
        is_possible = header["hertz"] and header["nsample"]
        return core.Kind.of(header, "station_id", "hertz", "nsample") if is_possible else None

    def identify(self, columns, kind):
        time = core.join_counted(times.from_posix(columns["seconds"]), columns["frame_nr"])
        return core.Identity(time, lane=columns["thread_id"], marked=columns["invalid"])

    def describe(self, segment):
        header, notes = segment.header(), []
        rate = self.counted_rate(segment, header.samples_per_frame, header._rate, notes)
        found = layout(header, self.coding(header), rate, segment.lanes)
        found.notes += notes
        return self.labelled(found, self.setup_for(segment, header.station, segment.lanes.tolist()))


class PacketReader(core.StreamReader):
    parser_class = PacketParser


class PacketWriter(core.FramedWriter):
    frame_class = PacketFrame

    def describe(self, wishes):
        wishes.fixed(bps=2, complex_data=False)
        threads, start, rate = wishes.labels("thread", [0]), wishes.time(), wishes.rate()
        nsample = wishes.take("samples_per_frame", 4000)
        header = wishes.new_header(
            samples_per_frame=nsample, sample_rate=rate, time=start, invalid=False
        )
        self._set_lanes(header, thread_id=threads)
        return layout(header, wishes.coding(header), rate, threads), header._instant

    def headers(self, slots):
        first, columns = self.header0, self._copies(slots)
        numbers = first["frame_nr"] + slots[:, np.newaxis]
        later, columns["frame_nr"] = np.divmod(numbers, first["hertz"] // first["nsample"])
        columns["seconds"] = first["seconds"] + later
        return columns.headers


def choose_frames(plan):
    if not plan.has_frame_size:
        sizes = core.dividing_sizes(4, int(plan.rate))
        plan.choose_packet_size(sizes, Fraction(1, 4), plan.gap_edges()[0])


FORMAT = core.Format(PacketReader, PacketWriter, plan=choose_frames)
