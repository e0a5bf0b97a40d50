"""Two frames claim one time and lane: one that is in step is read, and otherwise neither."""

import io

import numpy as np
import pytest
from astropy import units as u

import vlbio

from ..faults import NSLOT, header_of, pieces_of
from ..helpers import assert_same, join, read_all, recording, vdif_stream
from ..virtual import heard
from .test_rules import NSAMPLE, flipped, without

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
@pytest.mark.parametrize("bit", range(4))
def test_a_bad_number_amid_disorder_gives_a_warning_and_costs_two_frames_at_most(bit, nthread):
    for seed in range(4):
        frames, samples = vdif_stream(96, range(nthread), per_second=32)
        slot = 40 + seed
        frames[slot][0] = flipped(frames[slot][0], NUMBER, bit)
        with heard() as told:
            fh = vlbio.open(io.BytesIO(jittered(frames, 3, seed)), squeeze=False, **RATE)
            found = fh.read(masked=True)[:, :, 0]
        assert any("claim the" in text for text in told)
        in_doubt = without(samples, (slot, 0), (slot ^ 1 << bit, 0))
        assert np.ma.allequal(found, in_doubt)
        assert not (found.mask & ~in_doubt.mask).any()


@pytest.mark.parametrize("slot", [0, 40])
def test_if_neither_is_in_step_both_are_masked_and_check_agrees(slot):
    frames, samples = vdif_stream(96, (0, 1), per_second=32)
    frames[slot + 20].append(frames[slot][0][:32] + frames[7][0][32:])
    frames[slot + 3].append(frames[slot].pop(0))
    raw = join(frames)
    assert_same(read(raw), without(samples, (slot, 0)))
    with heard() as told:
        vlbio.open(io.BytesIO(raw), **RATE).read()
    assert any(f"{NSAMPLE} samples are missing" in text for text in told)
    with pytest.raises(vlbio.FormatError):
        vlbio.open(io.BytesIO(raw), verify=True, **RATE).read()
    report = vlbio.check(io.BytesIO(raw), **RATE)
    assert not report.ok
    assert report.lanes["present"].tolist() == [95, 96]
    assert [tuple(gap) for gap in report.gaps["first_sample", "nsample"]] == [
        (slot * NSAMPLE, NSAMPLE)
    ]


def test_an_extra_frame_beside_the_true_one_masks_both():
    frames, samples = vdif_stream(96, (0,), per_second=32)
    frames[40].append(frames[40][0][:32] + frames[7][0][32:])
    assert_same(read(join(frames)), without(samples, (40, 0)))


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
def test_disorder_elsewhere_does_not_matter(bit):
    frames, samples = vdif_stream(96, (0,), per_second=32)
    frames[40][0] = flipped(frames[40][0], NUMBER, bit)
    for i, j in (20, 50), (25, 33), (55, 70):
        frames[i], frames[j] = frames[j], frames[i]
    assert_same(read(join(frames)), without(samples, (40, 0)))


def test_repeats_amid_disorder_and_loss_are_read():
    frames, samples = vdif_stream(96, (0,), per_second=32)
    frames[41] = frames[40]
    assert_same(read(jittered(frames, 3, 0)), without(samples, (41, 0)))


def test_a_clock_that_steps_back_amid_disorder_and_loss_masks_nothing_more():
    frames, samples = vdif_stream(96, (0,), per_second=32)
    again = [[frame[:32] + frame[:31:-1]] for (frame,) in frames]
    frames[50] = again[50] = [b""]
    found = read(jittered(frames[:64] + again[32:], 3, 0))
    np.testing.assert_array_equal(found.mask, without(samples, (50, 0)).mask)


@pytest.mark.parametrize("nthread", [1, 4])
@pytest.mark.parametrize("overlap", [1, 2, 3])
def test_nor_does_one_that_comes_back_to_the_first_times(overlap, nthread):
    frames, samples = vdif_stream(96, range(nthread), per_second=32)
    again = [[frame[:32] + frame[:31:-1] for frame in row] for row in frames]
    found = read(join(frames[48:] + frames[:48] + again[48 : 48 + overlap]))
    assert not found.mask.any()
    assert_same(found[: 48 * NSAMPLE], samples[: 48 * NSAMPLE])


def test_guppi_blocks_follow_the_same_rule():
    blocks = [piece.raw for piece in pieces_of("guppi")[0]]
    header = header_of("guppi", blocks[15])
    blocks.insert(15, header + blocks[3][len(header) :])
    expected = recording("guppi", NSLOT).data.copy()
    expected[15 * 64 : 16 * 64] = np.ma.masked
    assert_same(read_all(join(blocks), squeeze=False)[0], expected)
