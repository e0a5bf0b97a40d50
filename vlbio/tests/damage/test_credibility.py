"""Which headers are believed, at what rate, and by whose clock."""

import io
import itertools
import struct

import numpy as np
import pytest
from astropy import units as u

import vlbio

from ..faults import FILL, pieces_of, rewritten
from ..helpers import (
    SECONDS,
    T0,
    TAG0,
    Synthetic,
    assert_same,
    drx_frame,
    join,
    read_all,
    recording,
    same_time,
    vdif_frame,
    vdif_stream,
)
from ..virtual import heard

pytestmark = pytest.mark.usefixtures("each_strategy")
NSAMPLE = 256  # in a frame of `vdif_stream`


def flipped(frame, word, bit):
    raw = bytearray(frame)
    raw[4 * word + bit // 8] ^= 1 << bit % 8
    return bytes(raw)


def without(samples, *cells):
    """The samples, with the frames of some slots and threads masked."""
    expected = np.ma.array(samples, mask=False)
    for slot, thread in cells:
        expected[slot * NSAMPLE : (slot + 1) * NSAMPLE, thread] = np.ma.masked
    return expected


class TestBadHeaders:
    def test_wild_seconds_of_every_size(self):
        frames, samples = vdif_stream(400)
        cells = [(50 + 60 * i, 0) for i in range(5)]
        for (slot, _), bit in zip(cells, [28, 25, 22, 19, 16], strict=True):
            frames[slot][0] = flipped(frames[slot][0], 0, bit)
        assert_same(read_all(join(frames))[0], without(samples, *cells))

    def test_a_time_beyond_the_end_in_a_frame_that_is_also_late(self):
        frames, samples = vdif_stream(100, threads=(0,))
        order = [slot ^ 1 if slot % 6 < 2 else slot for slot in range(100)]
        frames[90][0] = vdif_stream(106, threads=(0,))[0][105][0]
        found, _ = read_all(join(frames[i] for i in order))
        assert_same(found, without(samples, (90, 0))[:, 0])

    @pytest.mark.parametrize("nthread", [1, 2])
    @pytest.mark.parametrize("nflip", [5, 20])
    def test_random_bits(self, nflip, nthread):
        frames, samples = vdif_stream(800 // nthread, range(nthread))
        samples = samples.squeeze()
        nwrong = 0
        for seed in range(25):
            raw, rng = bytearray(join(frames)), np.random.default_rng(seed)
            for frame, bit in zip(
                rng.integers(800, size=nflip), rng.integers(128, size=nflip), strict=True
            ):
                raw[96 * frame + bit // 8] ^= 1 << bit % 8
            fh = vlbio.open(io.BytesIO(raw), verify=False)
            is_right = fh.shape == samples.shape and same_time(fh.start_time, T0)
            nwrong += not (is_right and np.ma.allequal(fh.read(masked=True), samples))
        assert nwrong == 0

    @pytest.mark.parametrize("bit", range(4))
    @pytest.mark.parametrize("slot", [4, 21, 27])
    def test_a_bad_number_does_not_displace_the_intact_frame(self, slot, bit):
        frames, samples = vdif_stream(60)
        frames[slot][0] = flipped(frames[slot][0], 1, bit)
        assert_same(read_all(join(frames))[0], without(samples, (slot, 0)))

    @pytest.mark.parametrize("nthread", [1, 2])
    @pytest.mark.parametrize(("slot", "junk"), [(41, 39), (43, 41), (42, 44), (46, 48)])
    def test_nor_if_its_other_neighbour_is_junk(self, slot, junk, nthread):
        frames, samples = vdif_stream(60, range(nthread))
        frames[slot][0] = flipped(frames[slot][0], 1, 0)
        frames[junk][0] = flipped(frames[junk][0], 2, 2)
        found, _ = read_all(join(frames), squeeze=False)
        assert_same(found[:, :, 0], without(samples, (slot, 0), (junk, 0)))

    @pytest.mark.parametrize("nthread", [1, 2, 3])
    @pytest.mark.parametrize(("word", "bit"), [(2, 2), (1, 22), (0, 20), (3, 5)])
    @pytest.mark.parametrize(("slot", "claimed"), [(44, 45), (43, 41), (2, 0), (58, 59)])
    def test_nor_does_it_take_the_time_of_another_bad_header(
        self, slot, claimed, word, bit, nthread
    ):
        frames, samples = vdif_stream(60, range(nthread))
        frames[slot][0] = flipped(frames[slot][0], 1, (slot % 10 ^ claimed % 10).bit_length() - 1)
        frames[claimed][0] = flipped(frames[claimed][0], word, bit)
        found, _ = read_all(join(frames), squeeze=False)
        assert_same(found[:, :, 0], without(samples, (slot, 0), (claimed, 0)))

    def test_but_it_may_have_changed_places_with_one(self):
        frames, samples = vdif_stream(60, threads=(0,))
        frames[44], frames[45] = frames[45], [flipped(frames[44][0], 2, 2)]
        assert_same(read_all(join(frames))[0], without(samples, (44, 0))[:, 0])

    def test_or_with_a_frame_of_another_station(self):
        frames, samples = vdif_stream(60)
        for row in frames:
            row[1] = flipped(flipped(row[1], 3, 16), 3, 0)
        frames[30].reverse()
        assert_same(read_all(join(frames), segment=0)[0], without(samples)[:, 0])

    @pytest.mark.parametrize("lost", [(23, 1), (23, 3), (25, 0), (25, 1), (25, 2)], ids=str)
    @pytest.mark.parametrize("thread", range(4))
    def test_a_bad_id_next_to_a_loss_does_not_displace_the_intact_frame(self, thread, lost):
        frames, samples = vdif_stream(40, range(4))
        frames[24][thread] = flipped(frames[24][thread], 3, 16)
        frames[lost[0]][lost[1]] = b""
        assert_same(read_all(join(frames))[0], without(samples, (24, thread), lost))

    @pytest.mark.parametrize("turn", [2, 5, 40])
    @pytest.mark.parametrize("thread", range(3))
    @pytest.mark.parametrize("slot", [22, 23, 24, 25])
    def test_nor_does_a_bad_number_where_lanes_take_long_turns(self, slot, thread, turn):
        frames, samples = vdif_stream(40, range(3))
        frames[slot][thread] = flipped(frames[slot][thread], 1, 0)
        cells = sorted(np.ndindex(40, 3), key=lambda cell: (cell[0] // turn, cell[1]))
        found, _ = read_all(b"".join(frames[i][j] for i, j in cells))
        assert_same(found, without(samples, (slot, thread)))

    @pytest.mark.parametrize("claimed", [45, 215, -7])
    def test_a_bad_number_does_not_displace_it_amid_disorder(self, claimed):
        """Nor does it lengthen the stream there."""
        frames, samples = vdif_stream(200, threads=(0,))
        frames[30][0] = vdif_frame(frames[30][0][32:], 10 + claimed // 10, claimed % 10)
        order = np.argsort(np.arange(200) + np.random.default_rng(1).uniform(0, 4, 200))
        found, fh = read_all(join(frames[i] for i in order), squeeze=False)
        if claimed == 45 or not fh._stream.locator.is_sampled:
            assert_same(found[:, :, 0], without(samples, (30, 0)))

    @pytest.mark.parametrize(
        ("word", "bit"), [(3, 18), (3, 2), (3, 27)], ids=["thread", "station", "bps"]
    )
    def test_headers_that_are_wrong_alike_make_no_lane_or_segment(self, word, bit):
        frames, samples = vdif_stream(60)
        cells = [(11, 1), (12, 1), (40, 1)]
        for slot, thread in cells:
            frames[slot][thread] = flipped(frames[slot][thread], word, bit)
        assert_same(read_all(join(frames))[0], without(samples, *cells))
        assert len(vlbio.segments(io.BytesIO(join(frames)))) == 1

    def test_nor_do_they_at_ticks_amid_wild_numbers(self):
        frames, samples = vdif_stream(60)
        cells = [(20, 1), (39, 1), *[(slot, 0) for slot in (3, 13, 24, 45, 52)]]
        for slot, thread in cells:
            frames[slot][thread] = flipped(frames[slot][thread], 3 if thread else 1, 18)
        assert_same(read_all(join(frames))[0], without(samples, *cells))

    def test_nor_do_tuning_words(self):
        frames = [
            drx_frame(b"\x12" * 4096, TAG0 + 40960 * i, word=77 if i in (10, 50) else 1 << 30)
            for i in range(100)
        ]
        found, _ = read_all(join(frames))
        assert np.flatnonzero(found.mask[::4096]).tolist() == [10, 50]
        assert len(found) == 409_600

    def test_times_off_the_grid_do_not_set_the_step(self):
        pieces, _ = pieces_of("cor")
        frames = [piece.raw for piece in pieces]

        def a_second_later(header):
            header["timetag"] += 196_000_000

        for i in 18, 27:
            frames[i] = rewritten("cor", frames[i], a_second_later)
        assert read_all(join(frames))[1].sample_rate == 0.2 * u.Hz

    @pytest.mark.parametrize(("format", "days"), [("mark4", 1), ("mark5b", 900)])
    def test_a_stale_first_frame_does_not_set_the_decade_or_kday(self, format, days):
        frames = [piece.raw for piece in pieces_of(format)[0]]

        def earlier(header):
            header.time = T0 - days * u.day

        stale = rewritten(format, frames[0], earlier)
        found, fh = read_all(join([stale, *frames]), squeeze=False, **recording(format).options)
        assert same_time(fh.start_time, T0)
        assert_same(found, recording(format).data)

    def test_a_guppi_block_does_not_displace_the_intact_one(self):
        blocks = [piece.raw for piece in pieces_of("guppi")[0]]
        size = recording("guppi").reader.header0.nbytes
        blocks[7] = blocks[8][:size] + blocks[7][size:]
        expected = recording("guppi").data.copy()
        expected[7 * 64 : 8 * 64] = np.ma.masked
        assert_same(read_all(join(blocks), squeeze=False)[0], expected)


class TestBadHeadersAtTheEnds:
    @pytest.mark.parametrize("slot", [0, 59])
    def test_no_bit_moves_the_start_or_the_stop(self, slot):
        frames, samples = vdif_stream(60, threads=(0,))
        intact = frames[slot][0]
        for word, bit in itertools.product(range(4), range(32)):
            frames[slot][0] = flipped(intact, word, bit)
            found, fh = read_all(join(frames), squeeze=False)
            assert same_time(fh.start_time, T0)
            assert same_time(fh.header0.time, T0)
            is_harmless = (word == 1 and bit >= 30) or (word == 2 and bit >= 29)
            assert_same(found[:, :, 0], without(samples, *[(slot, 0)] * (not is_harmless)))

    @pytest.mark.parametrize("nthread", [1, 2])
    def test_several(self, nthread):
        frames, samples = vdif_stream(60, range(nthread))
        cells = [*np.ndindex(60, nthread)]
        cells = cells[:2] + cells[-2:]
        for (slot, thread), bit in zip(cells, [20, 3, 9, 27], strict=True):
            frames[slot][thread] = flipped(frames[slot][thread], 2 if bit == 3 else 0, bit)
        assert_same(read_all(join(frames), squeeze=False)[0][:, :, 0], without(samples, *cells))

    @pytest.mark.parametrize("format", ["drx", "tbn", "mark5b", "tbf"])
    def test_other_formats(self, format):
        pieces, nlane = pieces_of(format)
        frames, clean = [piece.raw for piece in pieces], recording(format)
        for i in range(-nlane, nlane):
            frames[i] = flipped(frames[i], 0, 5)  # in the sync word
        expected, nsample = clean.data.copy(), clean.reader.samples_per_frame
        expected[:nsample] = expected[-nsample:] = np.ma.masked
        found, fh = read_all(join(frames), squeeze=False, **clean.options)
        assert same_time(fh.start_time, clean.reader.start_time)
        assert_same(found, expected)

    def test_a_repeat_or_a_stale_frame_adds_no_time(self):
        frames, samples = vdif_stream(57, threads=(0,))
        stale = vdif_frame(bytes(64), SECONDS - 8, 9)
        assert_same(read_all(join([stale, *frames, frames[-1]]))[0], without(samples)[:, 0])


class TestRareButRight:
    def test_a_late_frame_whose_neighbours_are_lost(self):
        frames, samples = vdif_stream(200, threads=(0,))
        order = [*range(60), *range(120, 125), 90, *range(125, 200)]
        lost = [(slot, 0) for slot in range(200) if slot not in order]
        found, _ = read_all(join(frames[i] for i in order))
        assert_same(found, without(samples, *lost)[:, 0])

    @pytest.mark.parametrize("is_reversed", [False, True], ids=["earliest", "latest"])
    @pytest.mark.parametrize("place", [1, 2, 9, 40])
    def test_an_outermost_frame_whose_neighbours_are_lost_amid_disorder(self, place, is_reversed):
        frames, samples = vdif_stream(100, threads=(0,))
        order = [slot ^ 1 if slot % 6 < 2 else slot for slot in range(4, 100) if slot != 75]
        order.insert(place, 0)
        order = [99 - slot for slot in reversed(order)] if is_reversed else order
        lost = [(slot, 0) for slot in range(100) if slot not in order]
        found, _ = read_all(join(frames[i] for i in order))
        assert_same(found, without(samples, *lost)[:, 0])

    @pytest.mark.parametrize(
        "start", [(21, 7, 4, 5, 6), (7, 4, 5, 26, 6), (0, 7, 5, 13, 6)], ids=str
    )
    def test_frames_between_an_early_one_and_a_gap(self, start):
        frames, samples = vdif_stream(60, threads=(0,))
        order = [*start, *(slot for slot in range(12, 60) if slot != 21)]
        lost = [(slot, 0) for slot in range(min(order), 60) if slot not in order]
        found, _ = read_all(join(frames[i] for i in order))
        assert_same(found, without(samples, *lost)[min(order) * NSAMPLE :, 0])

    @pytest.mark.parametrize(
        "burst", [(57, 58, 52, 50, 59, 51, 54, 56, 53), (58, 59, 57, 52, 54, 53, 51)], ids=str
    )
    def test_a_burst_of_disorder_next_to_a_loss(self, burst):
        frames, samples = vdif_stream(100, threads=(0,))
        order = [*range(49), *burst, *range(60, 100)]
        lost = [(slot, 0) for slot in range(100) if slot not in order]
        found, _ = read_all(join(frames[i] for i in order))
        assert_same(found, without(samples, *lost)[:, 0])

    @pytest.mark.parametrize("slots", [range(2), range(30, 33), range(57, 60)])
    def test_a_short_lane(self, slots):
        frames, samples = vdif_stream(60, threads=(0, 1, 5))
        raw = join(row if slot in slots else row[:2] for slot, row in enumerate(frames))
        absent = [(slot, 2) for slot in range(60) if slot not in slots]
        assert_same(read_all(raw)[0], without(samples, *absent))

    @pytest.mark.parametrize("scan", ["auto", "full"])
    def test_a_short_start_before_a_long_gap(self, scan):
        def frame_at(i):
            return drx_frame(b"\x12" * 4096, TAG0 + 40960 * (i + 600_000 * (i >= 25)))

        fh = vlbio.open(Synthetic(5000, frame_at), scan=scan)
        assert same_time(fh.start_time, T0)
        assert fh.shape == (605_000 * 4096,)


class TestRate:
    @pytest.mark.parametrize("how", ["flagged", "stand-in"])
    def test_bad_frames_at_the_only_tick_count(self, how):
        frames, _ = vdif_stream(160, per_second=100)
        for row in frames[97:100]:
            for thread, frame in enumerate(row):
                row[thread] = (
                    struct.pack("<2I", 1 << 31 | 4321, 98765) + frame[8:]
                    if how == "flagged"
                    else struct.pack("<4I", 1 << 31, 0, 12, 0) + FILL * 20
                )
        assert read_all(join(frames))[1].sample_rate == 100 * NSAMPLE * u.Hz

    def test_one_tick_does_not_settle_it(self):
        frames, _ = vdif_stream(160, per_second=100)
        raw = join(frames[:97] + frames[100:])
        with pytest.warns(vlbio.DataWarning, match="sample_rate="):
            vlbio.open(io.BytesIO(raw))
        assert vlbio.open(io.BytesIO(raw), sample_rate=25.6 * u.kHz).shape == (160 * NSAMPLE, 2)

    def test_a_lone_number_far_above_two_ticks(self):
        frames, _ = vdif_stream(32, threads=(0,))
        frames[22][0] = flipped(frames[22][0], 1, 4)
        order = np.argsort(np.arange(32) + np.random.default_rng(0).uniform(0, 3, 32))
        assert read_all(join(frames[i] for i in order))[1].sample_rate == 10 * NSAMPLE * u.Hz


class TestClocks:
    @pytest.fixture
    def samples(self):
        return vdif_stream(60)[1]

    @pytest.fixture
    def raw(self):
        """Thread 1 is 5 s ahead."""
        right, wrong = vdif_stream(60)[0], vdif_stream(60, second=15)[0]
        return join([a[0], b[1]] for a, b in zip(right, wrong, strict=True))

    def test_the_warning_gives_both_times(self, raw):
        with pytest.warns(vlbio.DataWarning, match="00:00:15.*00:00:10.*clock_from="):
            assert same_time(vlbio.open(io.BytesIO(raw)).start_time, T0)

    @pytest.mark.parametrize("thread", [0, 1])
    def test_clock_from_chooses(self, raw, samples, thread):
        with vlbio.open(io.BytesIO(raw), clock_from=thread) as fh:
            assert same_time(fh.start_time, T0 + 5 * thread * u.s)
            np.testing.assert_array_equal(fh.read(), samples)

    @pytest.mark.parametrize("thread", [0, 1])
    def test_a_lane_alone_keeps_its_own_time(self, raw, samples, thread):
        found, fh = read_all(raw, thread=thread)
        assert same_time(fh.start_time, T0 + 5 * thread * u.s)
        assert_same(found, samples[:, thread])

    @pytest.mark.parametrize("end", [None, -50])
    def test_with_cut_ends(self, raw, samples, end):
        found, fh = read_all(raw[50:end])
        assert same_time(fh.start_time, T0)
        assert_same(found, without(samples, (0, 0), *[(59, 1)] * bool(end)))

    @pytest.mark.parametrize(("nthread", "late", "lag"), [(2, 0, 11), (2, 0, 22), (4, 1, 11)])
    def test_a_lag_of_seconds_and_a_little_is_no_wrong_clock(self, nthread, late, lag):
        frames, samples = vdif_stream(80, threads=range(nthread))
        rows = [
            [frames[i - lag * (thread == late)][thread] for thread in range(nthread)]
            for i in range(lag, 80)
        ]
        rows[30] = rows[30][1:]
        with heard() as told:
            fh = vlbio.open(io.BytesIO(join(rows)))
        assert not told
        lost = [(lag + 30 - lag * (late == 0), 0)] + [
            (79 - i if thread == late else i, thread)
            for i in range(lag)
            for thread in range(nthread)
        ]
        with heard():
            assert_same(fh.read(masked=True), without(samples, *lost))


def test_segments_say_what_differs():
    ours, theirs = (vdif_stream(40, station=station)[0] for station in (0x4151, 0x4152))
    file = io.BytesIO(join([a[0], b[1]] for a, b in zip(ours, theirs, strict=True)))
    assert "station" in vlbio.segments(file)["differs"][1]
    with pytest.warns(vlbio.DataWarning, match="2 segments.*station"):
        vlbio.open(file)


@pytest.mark.parametrize("number", [0, 1, 5])
def test_a_bad_size_that_covers_most_of_the_file_costs_only_its_frame(number):
    frames = [bytearray(piece.raw) for piece in pieces_of("tbx")[0]]
    frames[number][18] ^= 4  # 1024 more channels
    found, _ = read_all(b"".join(frames), squeeze=False)
    expected = recording("tbx").data.copy()
    expected[number // 2, 16 * (number % 2) :][:16] = np.ma.masked
    assert_same(found, expected)
