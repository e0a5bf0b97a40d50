"""Clocks that are off, or step: who is named, and who is moved."""

import io
from dataclasses import replace

import numpy as np
import pytest
from astropy import units as u

import vlbio
from vlbio.core import limits

from ..helpers import T0, TAG0, assert_same, drx_frame, join, read_all, same_time, vdif_stream
from ..virtual import NSAMPLE as LONG_NSAMPLE
from ..virtual import PER_SECOND, TERABYTE, Recording, Stretch, heard
from .test_rules import without


def told_on_opening(file, **options):
    with heard() as told:
        vlbio.open(io.BytesIO(file) if isinstance(file, bytes) else file, **options)
    return told


@pytest.mark.usefixtures("each_strategy")
class TestConstantErrors:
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


def with_step(nthread, stepping, at, nslot, before=0):
    """600 time steps at 20 a second; the clocks of some threads go from one error to another."""
    frames, samples = vdif_stream(600, range(nthread), 20, first=400)
    early = vdif_stream(600, range(nthread), 20, first=400 + before)[0]
    late = vdif_stream(600, range(nthread), 20, first=400 + before + nslot)[0]
    for slot, row in enumerate(frames):
        for thread in stepping:
            row[thread] = (early if slot < at else late)[slot][thread]
    return frames, samples


@pytest.mark.usefixtures("each_strategy")
class TestSteps:
    @pytest.mark.parametrize("nslot", [20, -20, 13, -100, 72000])
    @pytest.mark.parametrize(
        ("nthread", "stepping", "at"), [(2, [0], 30), (2, [1], 300), (8, [0], 570), (4, [1, 2], 60)]
    )
    def test_the_thread_is_named_and_no_other_is_moved(self, nthread, stepping, at, nslot):
        frames, samples = with_step(nthread, stepping, at, nslot)
        (warning,) = [text for text in told_on_opening(join(frames)) if "clock" in text]
        direction = "ahead" if nslot > 0 else "back"
        named = ", ".join(map(str, stepping))
        assert f"thread {named} steps {direction} by about {abs(nslot) / 20:.3g} s" in warning
        assert not vlbio.check(io.BytesIO(join(frames))).ok

        sound = [thread for thread in range(nthread) if thread not in stepping]
        with vlbio.open(io.BytesIO(join(frames)), verify=False) as fh:
            fh.seek(T0 + 20 * u.s)
            np.testing.assert_array_equal(fh.read(len(samples))[:, sound], samples[:, sound])

    def test_amid_loss_and_reordering(self):
        frames, _ = with_step(4, [2], 300, 100)
        rng = np.random.default_rng(0)
        cells = [cell for cell in np.ndindex(600, 4) if rng.random() > 0.1]
        cells.sort(key=lambda cell: cell[0] + rng.uniform(0, 3))
        told = told_on_opening(join(frames[i][j] for i, j in cells), scan="full")
        assert any("clock of thread 2 steps ahead" in text for text in told)

    def test_a_clock_that_is_put_right_late_rules_no_other(self, monkeypatch):
        monkeypatch.setattr(limits, "KEPT_NFRAME", 256)
        frames, samples = with_step(2, [0], 500, 100, before=-100)
        with vlbio.open(io.BytesIO(join(frames)), verify=False, scan="full") as fh:
            fh.seek(T0 + 20 * u.s)
            np.testing.assert_array_equal(fh.read(len(samples))[:, 1], samples[:, 1])

    @pytest.mark.parametrize("lost", [(0,), (1,), (0, 1, 2)], ids=str)
    def test_a_gap_is_no_step(self, lost):
        frames, _ = vdif_stream(300, range(3), 20)
        cells = [(i, j) for i, j in np.ndindex(300, 3) if not (100 <= i < 140 and j in lost)]
        cells.sort(key=lambda cell: cell[0] + 7 * (cell[1] == 2))
        assert told_on_opening(join(frames[i][j] for i, j in cells)) == []

    def test_a_drx_tuning_that_steps_off_the_grid(self):
        def frame(i, tuning):
            error = 196_000_000 * (tuning == 2 and i >= 40)
            return drx_frame(b"\x12" * 4096, TAG0 + 40960 * i + error, tuning=tuning)

        told = told_on_opening(join(frame(i, tuning) for i in range(80) for tuning in (1, 2)))
        assert any("clock of tuning 2 steps ahead by about 1 s" in text for text in told)


@pytest.mark.parametrize("nslot", [PER_SECOND, -PER_SECOND, 50])
def test_a_step_in_a_terabyte(nslot):
    before = Stretch(10**6, TERABYTE // 12, (0, 1, 2, 3))
    after = replace(before, first=before.stop, nround=TERABYTE // 6, lag=-nslot, take=1)
    file = Recording(before, after)
    told = told_on_opening(file)
    assert any("the clock of thread 3 steps" in text for text in told)
    assert file.nbytes_read < 100e6
    fh = vlbio.open(file, verify=False, thread=0)
    assert same_time(fh.start_time, T0 + before.first * LONG_NSAMPLE / fh.sample_rate)


@pytest.mark.parametrize("nfile", [3, 9])
@pytest.mark.parametrize("decimation", [10, 20])
def test_no_recording_is_moved_by_the_clock_of_another(tmp_path, decimation, nfile):
    def recording(beam, start, decimation):
        tags = start + 4096 * decimation * np.arange(30)
        return join(
            drx_frame(b"\x12" * 4096, int(tag), beam, decimation=decimation) for tag in tags
        )

    next_day = recording(2, TAG0 + 86400 * 196_000_000, decimation)
    for number in range(nfile):
        (tmp_path / f"{number}.drx").write_bytes(recording(3, TAG0, 10) if number % 2 else next_day)
    starts = vlbio.segments(str(tmp_path / "*.drx"))["start_time"]
    assert same_time(starts.min(), T0)
