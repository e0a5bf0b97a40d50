"""Two frames claim one time and lane: the true one is read or, if nothing tells which, neither."""

import io

import numpy as np
import pytest
from astropy import units as u

import vlbio

from ..faults import NSLOT, header_of, pieces_of
from ..helpers import assert_same, join, read_all, recording, same_time, vdif_stream
from ..virtual import heard
from .test_credibility import NSAMPLE, flipped, without

pytestmark = pytest.mark.usefixtures("each_strategy")
RATE = {"sample_rate": 32 * NSAMPLE * u.Hz}
NUMBER, THREAD = 1, 3  # the words that hold them


def jittered(frames, nslot, seed):
    """All frames, each late by up to some slots."""
    flat = [frame for row in frames for frame in row]
    due = np.arange(len(flat)) / len(frames[0])
    late = np.random.default_rng(seed).uniform(0, nslot, len(flat))
    return b"".join(flat[i] for i in np.argsort(due + late))


def read(raw):
    return read_all(raw, squeeze=False, **RATE)[0][:, :, 0]


@pytest.mark.parametrize("nthread", [1, 4])
@pytest.mark.parametrize("disorder", [3, 10])
@pytest.mark.parametrize("bit", range(4))
def test_a_bad_number_amid_disorder_gives_no_wrong_sample(bit, disorder, nthread):
    for seed in range(8):
        frames, samples = vdif_stream(96, range(nthread), per_second=32)
        slot = 40 + seed
        frames[slot][0] = flipped(frames[slot][0], NUMBER, bit)
        found = read(jittered(frames, disorder, seed))
        assert np.ma.allequal(found, samples)
        assert found.mask[slot * NSAMPLE, 0]
        if 1 << bit > disorder:  # then their places tell the two apart
            assert_same(found, without(samples, (slot, 0)))


@pytest.mark.parametrize("disorder", [1.5, 3])
@pytest.mark.parametrize("bit", range(2))
def test_nor_does_a_bad_thread_id(bit, disorder):
    for seed in range(12):
        frames, samples = vdif_stream(96, range(4), per_second=32)
        frames[40][seed % 4] = flipped(frames[40][seed % 4], THREAD, 16 + bit)
        found = read(jittered(frames, disorder, seed))
        assert np.ma.allequal(found, samples)
        assert np.count_nonzero(found.mask) <= 2 * NSAMPLE


@pytest.mark.parametrize("first", [40, 41])
def test_where_neighbours_often_change_places_neither_is_read(first):
    """The files differ only in which of the two frames has the samples of slot 41."""
    frames, samples = vdif_stream(96, (0,), per_second=32)
    frames[40][0] = flipped(frames[40][0], NUMBER, 0)
    order = [slot ^ 1 if slot % 6 < 2 else slot for slot in range(96)]
    order[40:42] = first, first ^ 1
    raw = join(frames[slot] for slot in order)
    assert_same(read(raw), without(samples, (40, 0), (41, 0)))
    with heard() as told:
        vlbio.open(io.BytesIO(raw), **RATE).read()
    assert any(f"{2 * NSAMPLE} samples are missing" in text for text in told)
    with pytest.raises(vlbio.FormatError):
        vlbio.open(io.BytesIO(raw), verify=True, **RATE).read()
    report = vlbio.check(io.BytesIO(raw), **RATE)
    assert (report.lanes["present"][0], report.junk_nbytes) == (94, 2 * len(frames[0][0]))
    assert report.gaps["nsample"].tolist() == [2 * NSAMPLE]


def test_rivals_that_are_both_masked_keep_the_start_and_the_length():
    frames, samples = vdif_stream(96, range(2), per_second=32)
    clean = vlbio.open(io.BytesIO(join(frames)), **RATE)
    for row in frames[0], frames[-1]:
        row[0] = flipped(row[0], THREAD, 16)
    for slot in range(1, 96, 2):
        frames[slot].reverse()
    found, fh = read_all(join(frames), **RATE)
    assert same_time(fh.start_time, clean.start_time)
    assert_same(found, without(samples, (0, 0), (0, 1), (95, 0), (95, 1)))


@pytest.mark.parametrize("threads", [(1, 3, 0, 2), (3, 2, 1, 0)], ids=str)
@pytest.mark.parametrize("lag", [0, 5])
@pytest.mark.parametrize("thread", range(4))
def test_the_usual_order_of_threads_tells_a_bad_id(thread, lag, threads):
    frames, samples = vdif_stream(96, range(4), per_second=32)
    frames[40][thread] = flipped(frames[40][thread], THREAD, 16)
    cells = sorted(
        np.ndindex(96, 4), key=lambda cell: (cell[0] + lag * (cell[1] == 3), threads.index(cell[1]))
    )
    assert_same(read(b"".join(frames[i][j] for i, j in cells)), without(samples, (40, thread)))


@pytest.mark.parametrize("lag", [40, 50, 70])
@pytest.mark.parametrize("slot", [12, 13])
@pytest.mark.parametrize("bit", range(3))
def test_a_thread_that_lags_by_much_of_the_file_keeps_its_intact_frame(bit, slot, lag):
    frames, samples = vdif_stream(96, range(3), per_second=32)
    frames[slot][2] = flipped(frames[slot][2], NUMBER, bit)
    cells = sorted(np.ndindex(96, 3), key=lambda cell: (cell[0] + lag * (cell[1] == 2), cell[1]))
    assert_same(read(b"".join(frames[i][j] for i, j in cells)), without(samples, (slot, 2)))


@pytest.mark.parametrize("bit", range(3))
def test_frames_that_are_far_out_elsewhere_are_no_disorder(bit):
    frames, samples = vdif_stream(96, (0,), per_second=32)
    frames[40][0] = flipped(frames[40][0], NUMBER, bit)
    for i, j in (20, 50), (25, 33), (55, 70):
        frames[i], frames[j] = frames[j], frames[i]
    assert_same(read(join(frames)), without(samples, (40, 0)))


@pytest.mark.parametrize(("slot", "lost"), [(40, 42), (41, 39), (46, 48)])
def test_one_bad_bit_is_likelier_than_several(slot, lost):
    frames, samples = vdif_stream(96, (0,), per_second=32)
    frames[slot][0], frames[lost][0] = flipped(frames[slot][0], NUMBER, 0), b""
    assert_same(read(join(frames)), without(samples, (slot, 0), (lost, 0)))


def test_a_bad_header_that_claims_the_time_of_a_rival_hides_nothing():
    frames, samples = vdif_stream(96, range(4), per_second=32)
    frames[44][0] = flipped(frames[44][0], NUMBER, 1)
    frames[46][0] = flipped(frames[46][0], THREAD, 16)
    assert_same(read(join(frames)), without(samples, (44, 0), (46, 0)))


def test_repeats_amid_disorder_and_loss_are_read():
    frames, samples = vdif_stream(96, (0,), per_second=32)
    frames[41] = frames[40]
    assert_same(read(jittered(frames, 3, 0)), without(samples, (41, 0)))


@pytest.mark.parametrize("slot", [1, 40])
def test_of_rivals_that_stand_for_no_lacking_frame_the_first_is_read(slot):
    frames, samples = vdif_stream(96, (0,), per_second=32)
    frames[slot].append(frames[slot][0][:32] + frames[7][0][32:])
    assert_same(read(join(frames)), without(samples))


def test_a_clock_that_steps_back_amid_disorder_and_loss_masks_nothing_more():
    frames, samples = vdif_stream(96, (0,), per_second=32)
    again = [[frame[:32] + frame[:31:-1]] for (frame,) in frames]
    frames[50] = again[50] = [b""]
    found = read(jittered(frames[:64] + again[32:], 3, 0))
    np.testing.assert_array_equal(found.mask, without(samples, (50, 0)).mask)


@pytest.mark.parametrize("first", [14, 15])
def test_guppi_blocks_are_judged_alike(first):
    blocks = [piece.raw for piece in pieces_of("guppi")[0]]
    header = header_of("guppi", blocks[15])
    blocks[14] = header + blocks[14][len(header) :]
    order = [slot ^ 1 if slot % 6 > 3 else slot for slot in range(NSLOT)]
    order[14:16] = first, first ^ 1
    expected = recording("guppi", NSLOT).data.copy()
    expected[14 * 64 : 16 * 64] = np.ma.masked
    assert_same(read_all(join(blocks[slot] for slot in order), squeeze=False)[0], expected)
