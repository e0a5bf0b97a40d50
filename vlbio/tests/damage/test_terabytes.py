"""The promise, and its cost, on recordings of real size as recorders lay them out."""

import io
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import vlbio
from vlbio.core import limits

from ..conftest import as_if_huge
from ..helpers import Synthetic, join, vdif_frame, vdif_stream
from ..virtual import NBYTES, NSAMPLE, PER_SECOND, TERABYTE, Recording, Stretch, Zeros, heard

HOUR = 3600 * PER_SECOND
START = 2 * HOUR + 123


def terabyte(nthread=2, turn=1, fraction=1, first=START, **more):
    nround = int(fraction * TERABYTE) // nthread // turn
    return Stretch(first, nround, tuple(range(nthread)), turn, **more)


LAYOUTS = {
    "2 in 10 MB blocks": [terabyte(2, 1245)],
    "8 in 10 MB blocks": [terabyte(8, 1245)],
    "16 in 1 MB blocks": [terabyte(16, 128)],
    "4 in 128 MB blocks": [terabyte(4, 16000)],
    "lag of 0.1 s": [terabyte(2, lag=400)],
    "lag of 2.5 s": [terabyte(8, lag=10000)],
    "one after another": [Stretch(START, TERABYTE // 4, (thread,)) for thread in range(4)],
    "blocks with loss": [terabyte(8, 1245, lose_every=101)],
}


@pytest.mark.parametrize("stated", [True, False], ids=["edv3", "edv0"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_thread_is_found_at_little_cost(layout, stated):
    file = Recording(*LAYOUTS[layout], stated=stated)
    with heard() as told:
        fh = vlbio.open(file)
    assert not told
    assert file.nbytes_read < 300e6
    assert file.ncall < 5000
    with heard():
        file.assert_read_right(fh, [START + 1245, START + 5_000_000])


@pytest.mark.parametrize(("nthread", "nbytes"), [(1, 1.3e6), (8, 2.4e6)])
def test_a_clean_terabyte_opens_with_two_megabytes(nthread, nbytes):
    vlbio.open(file := Recording(terabyte(nthread)))
    assert file.nbytes_read < nbytes
    assert file.ncall < 100


def test_threads_that_follow_one_another_are_read_once():
    # A worker that happens to get both halves of a read takes that for reading on, and reads ahead.
    fh = vlbio.open(file := Recording(*LAYOUTS["one after another"]), workers=1)
    for slot in 1_000_000, TERABYTE // 4 - 100:
        file.nbytes_read = 0
        fh.seek(slot * NSAMPLE)
        fh.read(100 * NSAMPLE)
        assert file.nbytes_read < 1.1 * 400 * NBYTES


def test_intact_samples_of_a_lossy_file_are_cheap():
    fh = vlbio.open(file := Recording(terabyte(1, lose_every=100)))
    file.nbytes_read = 0
    fh.seek(40_000_050 * NSAMPLE)
    assert not fh.read(100, masked=True).mask.any()
    assert file.nbytes_read < 16e6


def test_a_thread_that_is_there_for_a_moment():
    before = terabyte(2, fraction=0.3)
    during = Stretch(before.stop, 1000, (0, 1, 7))
    file = Recording(before, during, terabyte(2, fraction=0.7, first=during.stop))
    with heard():
        file.assert_read_right(vlbio.open(file))


@pytest.mark.parametrize("seconds", [1, 3600])
@pytest.mark.parametrize("where", [0.001, 0.6, 0.9999])
def test_a_clock_that_steps_back_is_reported(where, seconds):
    before = terabyte(fraction=where)
    after = terabyte(fraction=1 - where, first=before.stop - seconds * PER_SECOND, take=1)
    with heard() as told:
        fh = vlbio.open(file := Recording(before, after))
    assert any("clock" in text and "steps back" in text for text in told)
    assert file.nbytes_read < 300e6
    with heard():
        file.assert_read_right(fh)


def test_bytes_that_nothing_explains_are_reported():
    before = terabyte(fraction=0.4)
    file = Recording(before, Zeros(10**9), terabyte(fraction=0.6, first=before.stop))
    with pytest.warns(vlbio.DataWarning, match="unexplained.*scan='full'"):
        fh = vlbio.open(file)
    with heard():
        file.assert_read_right(fh)


def test_a_lossy_spell_does_not_set_the_rate():
    """Every second of the first half loses its last frame, and the headers have no rate."""
    spell = Stretch(0, TERABYTE // 2, (0,), lose_every=PER_SECOND)
    file = Recording(spell, terabyte(1, fraction=0.5, first=spell.stop), stated=False)
    assert vlbio.open(file).sample_rate.to_value("Hz") == PER_SECOND * NSAMPLE


def test_frames_flushed_between_the_turns_of_others():
    before = terabyte(4, 1245, fraction=0.5, lag=3000)
    flushed = replace(before, first=before.stop, nround=4, turn=1)
    file = Recording(before, flushed, replace(before, first=flushed.stop))
    with heard():
        file.assert_read_right(vlbio.open(file))


def mixture(rng):
    """A terabyte in any layout, with some accidents on the way."""
    nthread, turn = rng.choice([1, 2, 4, 8]), rng.choice([1, 1, 128, 1245, 16000])
    usual = terabyte(nthread, turn, lose_every=rng.choice([0, 0, 11, 997]))
    usual.lag = rng.choice([0, 0, 401, 9001]) * (nthread > 1)
    parts, first, take = [], START, 0
    for share in rng.dirichlet(np.ones(rng.integers(2, 6))):
        stretch = replace(usual, first=first, nround=int(share * usual.nround) + 1, take=take)
        accident = rng.choice(["gap", "restart", "outage", "zeros", "repeat", "step back"])
        parts.append(stretch)
        first = stretch.stop
        if accident in ("gap", "restart"):
            first += rng.integers(1, HOUR if accident == "restart" else PER_SECOND)
        elif accident == "outage" and nthread > 1:
            nround = rng.integers(10 * PER_SECOND) // turn + 1
            parts.append(replace(stretch, first=first, nround=nround, threads=usual.threads[1:]))
            first = parts[-1].stop
        elif accident == "zeros":
            parts.append(Zeros(int(10 ** rng.uniform(2, 8.5))))
        elif accident == "repeat":
            parts.append(replace(stretch, first=first - turn, nround=1))
        elif accident == "step back":
            first, take = first - rng.choice([1, 60]) * PER_SECOND, take + 1
    return Recording(*parts, stated=rng.random() < 0.5)


@pytest.mark.parametrize("seed", range(20))
def test_any_mixture_of_faults(seed):
    file = mixture(rng := np.random.default_rng(seed))
    fh = vlbio.open(file, verify=False)
    assert file.nbytes_read < 300e6
    file.assert_read_right(fh, rng.integers(*file.extent(), 3).tolist())


class TestFullPass:
    @staticmethod
    def lossy(nframe):
        """Short frames, of which every tenth is lost."""
        frames = np.frombuffer(vdif_frame(range(1, 65)), "<u4")[None].repeat(nframe, axis=0)
        slot = np.arange(nframe) + np.arange(nframe) // 9
        frames[:, 0] += (slot // 1001).astype("u4")
        frames[:, 1] += (slot % 1001).astype("u4")
        return io.BytesIO(frames.tobytes())

    def test_every_gap_is_counted_and_few_are_listed(self):
        report = vlbio.check(self.lossy(180_000))
        assert (report.ngap, len(report.gaps)) == (19_999, limits.MAX_LISTED)
        assert "19999" in str(report).replace(",", "")

    def test_memory_does_not_grow_with_the_gaps(self, monkeypatch):
        monkeypatch.setattr(limits, "AFFORDABLE_NBYTES", 0)
        monkeypatch.setattr(limits, "SHELVED_NBYTES", 1000)
        peaks = []
        for nframe in 400_000, 1_600_000:
            file = self.lossy(nframe)
            tracemalloc.start()
            vlbio.check(file)
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        assert peaks[1] < 1.2 * peaks[0]

    def test_counts_that_went_to_a_file_come_back_whole(self, monkeypatch):
        frames, _ = vdif_stream(9000, per_second=1000, nbytes=8)
        for slot in range(4000, 8000):
            frames[slot][0] = vdif_frame(bytes(8), 10 + slot // 1000, slot % 1000, invalid=1)
        frames[8800].append(frames[100].pop())
        del frames[3000:3500], frames[200][0]
        expected = vlbio.check(io.BytesIO(join(frames))).to_dict()
        assert [(gap["thread"], gap["nsample"] // 32) for gap in expected["gaps"]] == [
            (0, 1),
            (0, 500),
            (1, 500),
            (0, 4000),
        ]
        as_if_huge(monkeypatch)
        monkeypatch.setattr(limits, "SHELVED_NBYTES", 1000)
        found = vlbio.check(io.BytesIO(join(frames))).to_dict()
        assert (found["gaps"], found["lanes"]) == (expected["gaps"], expected["lanes"])

    @pytest.mark.parametrize("is_terminal", [True, False])
    def test_a_terminal_hears_of_it_first(self, is_terminal, monkeypatch):
        class Screen(io.StringIO):
            def isatty(self):
                return is_terminal

            def write(self, text):
                seen.append((text, file.nbytes_read))

        seen, file = [], Recording(Stretch(START, 300_000_000 // NBYTES // 2))
        monkeypatch.setattr(sys, "stderr", Screen())
        vlbio.open(file, scan="full")
        assert bool(seen) == is_terminal
        if is_terminal:
            assert "reading all 0.3 GB" in seen[0][0]
            assert seen[0][1] < 5e6
            assert "100%" in seen[-2][0]

    def test_one_that_nobody_asked_for_is_announced(self):
        """Each of 1000 threads follows another, so that probes never stop finding new ones."""

        def frame_at(i):
            thread, slot = divmod(i, 400)
            return vdif_frame(bytes(range(250)) * 4, 10 + slot // 100, slot % 100, thread)

        file = Synthetic(400_000, frame_at)
        with pytest.MonkeyPatch.context() as patch, heard() as told:
            patch.setattr(limits, "SURVEY_PROBES", 200)
            assert vlbio.open(file).sample_shape == (1000,)
        assert any("reading all 0.413 GB" in text for text in told)
