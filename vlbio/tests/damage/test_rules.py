"""Which headers are believed, at what rate, and by whose clock."""

import io
import itertools

import numpy as np
import pytest
from astropy import units as u

import vlbio

from ..faults import pieces_of, rewritten
from ..helpers import (
    T0,
    TAG0,
    Synthetic,
    assert_same,
    drx_frame,
    join,
    read_all,
    recording,
    same_time,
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
    @pytest.mark.parametrize("nthread", [1, 2])
    @pytest.mark.parametrize("slot", [1, 5, 16, 17, 26, 41, 43])
    def test_one_bad_bit_in_an_orderly_file_costs_only_its_frame(self, slot, nthread):
        frames, samples = vdif_stream(45, range(nthread), first=3)
        intact = frames[slot][0]
        telling_bits = [(0, 0), (0, 1), (0, 2), (0, 9), (1, 24), (3, 16), (3, 17), (2, 1)]
        for word, bit in [*telling_bits, *itertools.product([1], [0, 1, 2, 3, 4, 5, 20])]:
            frames[slot][0] = flipped(intact, word, bit)
            with heard() as told, vlbio.open(io.BytesIO(join(frames)), squeeze=False) as fh:
                found = fh.read(masked=True)
            assert told
            assert same_time(fh.start_time, T0 + 0.3 * u.s)
            assert fh.sample_rate == 10 * NSAMPLE * u.Hz
            assert_same(found[:, :, 0], without(samples, (slot, 0)))

    @pytest.mark.parametrize("slot", [0, 59])
    def test_one_at_an_end_gives_a_warning_and_no_intact_frame_is_moved(self, slot):
        frames, samples = vdif_stream(60, threads=(0,))
        intact = frames[slot][0]
        for word, bit in itertools.product([0, 1], [0, 2, 5, 20]):
            frames[slot][0] = flipped(intact, word, bit)
            with heard() as told, vlbio.open(io.BytesIO(join(frames))) as fh:
                fh.read()
                fh.seek(T0 + 3 * u.s)
                found = fh.read(NSAMPLE)
            assert told
            np.testing.assert_array_equal(found, samples[30 * NSAMPLE :, 0][:NSAMPLE])

    def test_wild_seconds_of_every_size(self):
        frames, samples = vdif_stream(400)
        cells = [(50 + 60 * i, 0) for i in range(5)]
        for (slot, _), bit in zip(cells, [28, 25, 22, 19, 16], strict=True):
            frames[slot][0] = flipped(frames[slot][0], 0, bit)
        assert_same(read_all(join(frames))[0], without(samples, *cells))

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

    def test_an_intact_frame_may_have_changed_places_with_a_bad_one(self):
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
    def test_a_bad_id_next_to_a_loss_touches_only_the_frame_that_it_claims(self, thread, lost):
        frames, samples = vdif_stream(40, range(4))
        frames[24][thread] = flipped(frames[24][thread], 3, 16)
        frames[lost[0]][lost[1]] = b""
        with heard() as told:
            found = vlbio.open(io.BytesIO(join(frames))).read(masked=True)
        assert any("claim the" in text for text in told)
        in_doubt = without(samples, (24, thread), (24, thread ^ 1), lost)
        assert np.ma.allequal(found, in_doubt)
        assert not (found.mask & ~in_doubt.mask).any()

    @pytest.mark.parametrize("turn", [2, 5, 40])
    @pytest.mark.parametrize("thread", range(3))
    @pytest.mark.parametrize("slot", [22, 23, 24, 25])
    def test_nor_does_a_bad_number_where_lanes_take_long_turns(self, slot, thread, turn):
        frames, samples = vdif_stream(40, range(3))
        frames[slot][thread] = flipped(frames[slot][thread], 1, 0)
        cells = sorted(np.ndindex(40, 3), key=lambda cell: (cell[0] // turn, cell[1]))
        found, _ = read_all(b"".join(frames[i][j] for i, j in cells))
        assert_same(found, without(samples, (slot, thread)))

    def test_two_that_are_wrong_alike_but_far_apart_make_no_thread(self):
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


class TestRareButRight:
    @pytest.mark.parametrize("nthread", [1, 3])
    @pytest.mark.parametrize(("loss", "jitter"), [(0.1, 4), (0.3, 10), (0.6, 16), (0.3, 60)])
    def test_loss_reordering_and_repeats_cost_no_intact_frame(self, loss, jitter, nthread):
        frames, samples = vdif_stream(120, range(nthread), per_second=25)
        for seed in range(6):
            rng = np.random.default_rng(seed)
            sent = [*np.ndindex(120, nthread)]
            lost = {cell for cell in sent[nthread:-nthread] if rng.random() < loss}
            arrived = [cell for cell in sent if cell not in lost]
            arrived += [cell for cell in arrived if rng.random() < 0.05]
            arrived.sort(key=lambda cell, rng=rng: cell[0] + rng.uniform(0, jitter))
            raw = join(frames[slot][thread] for slot, thread in arrived)
            found, _ = read_all(raw, squeeze=False, sample_rate=25 * NSAMPLE * u.Hz)
            assert_same(found[:, :, 0], without(samples, *lost))

    def test_a_late_frame_next_to_lost_ones(self):
        frames, samples = vdif_stream(200, threads=(0,), per_second=50)
        order = [*range(112), 115, 112, *range(117, 200)]
        found, _ = read_all(join(frames[i] for i in order))
        assert_same(found, without(samples, (113, 0), (114, 0), (116, 0))[:, 0])

    def test_a_repeat_next_to_a_loss(self):
        frames, samples = vdif_stream(40, range(4))
        frames[20].insert(2, frames[20][2])
        del frames[21][2]
        assert_same(read_all(join(frames))[0], without(samples, (21, 2)))

    @pytest.mark.parametrize("last", [99, 190])
    def test_a_frame_number_far_above_all_others_that_fits_the_rate(self, last):
        frames, samples = vdif_stream(last + 1, threads=(0,), per_second=100)
        order = [*range(50), *range(100, min(150, last)), last]
        found, _ = read_all(join(frames[i] for i in order), sample_rate=25.6 * u.kHz)
        lost = [(slot, 0) for slot in range(last) if slot not in order]
        assert_same(found, without(samples, *lost)[:, 0])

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
