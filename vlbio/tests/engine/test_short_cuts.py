"""The quick ways give just what the general ones do: in converting, small reads and read-ahead."""

import io
import os
import threading
import time

import numpy as np
import pytest
from astropy import units as u
from hypothesis import given
from hypothesis import strategies as st

import vlbio
from vlbio._conversion import moving
from vlbio.core.model.layout import FLAGGED, MISSING, Span
from vlbio.core.model.tables import Frames
from vlbio.core.reading.damage import Damage
from vlbio.core.scanning.batch import scan_batch
from vlbio.core.storage import ahead

from ..faults import FILL, Faults, pieces_of, rewritten
from ..helpers import ONE_HEADER, RECIPES, T0, join, recording, two_bits, vdif_stream, written
from ..virtual import NBYTES, NSAMPLE, Recording, Stretch, heard


def converted(raw, folder, format=None, **options):
    """The output, or the error; and the warnings."""
    with heard() as told:
        try:
            vlbio.convert(io.BytesIO(raw), folder / "out", format, overwrite=True, **options)
        except ValueError as error:
            return str(error), told
    return (folder / "out").read_bytes(), told


@pytest.mark.usefixtures("each_kernel")
class TestConvert:
    @pytest.fixture
    def same(self, tmp_path, monkeypatch):
        """Convert both ways; return how many samples took the short one."""

        def compare(raw, format=None, **options):
            counts, run = [], moving.FrameMover.run

            def counting(self, start, stop, damage):
                reached, nabsent = run(self, start, stop, damage)
                counts.append(reached - start)
                return reached, nabsent

            with monkeypatch.context() as patch:
                patch.setattr(moving, "_BATCH_NBYTES", 50_000)
                patch.setattr(moving.FrameMover, "run", counting)
                short = converted(raw, tmp_path, format, **options)
                patch.setattr(moving.FrameMover, "if_possible", lambda *_: None)
                assert short == converted(raw, tmp_path, format, **options)
            return sum(counts)

        return compare

    @pytest.mark.parametrize("format", ["vdif", "drx", "drx8", "tbn", "tbf", "tbx", "mark5b"])
    def test_a_copy(self, same, format):
        whole = recording(format)
        assert same(whole.raw, **whole.options) == len(whole.data)

    @pytest.mark.parametrize("format", [f for f in RECIPES if f not in ONE_HEADER])
    @pytest.mark.parametrize("seed", range(3))
    def test_a_repair(self, same, format, seed):
        faults = Faults(format, rng := np.random.default_rng(seed))
        for name in rng.choice(["lose", "lose_stretch", "repeat", "reorder", "junk", "cut"], 5):
            getattr(faults, name)()
        raw, options = join(piece.raw for piece in faults.pieces), recording(format).options
        same(raw, skip_gaps=seed == 1, **options)

    @pytest.mark.parametrize("bps", [1, 2, 4, 8, 16])
    @pytest.mark.parametrize(
        "options",
        [
            {"merge_threads": True},
            {"merge_threads": True, "thread": [6, 1]},
            {"thread": [5, 0, 2], "start": 1000, "stop": 15000},
            {"chan": 1},
            {"output": {"samples_per_frame": 320}},
            {"output": {"encoding": "twos_complement"}},
        ],
        ids=str,
    )
    def test_other_layouts_of_vdif(self, same, bps, options):
        data = np.random.default_rng(0).normal(0, 1 + 50 * (bps == 16), (16000, 8, 2))
        shape = {"nthread": 8, "nchan": 2, "bps": bps, "samples_per_frame": 800}
        with heard():
            raw = written(data, format="vdif", time=T0, sample_rate=8 * u.kHz, **shape)
        lossy = raw[: 50 * len(raw) // 160] + raw[51 * len(raw) // 160 :]
        nmoved = same(raw, **options), same(lossy, lossy=True, **options)
        if vlbio.kernels() != "numpy" and "encoding" not in str(options):
            assert min(nmoved) >= 12000

    @pytest.mark.parametrize("output", [{}, {"nchan": 4}])
    @pytest.mark.parametrize("format", ["lba", "mark5b"])
    def test_to_vdif(self, same, format, output):
        data, (writing, reading) = (
            np.random.default_rng(0).normal(0, 2, (200_000, 4)),
            RECIPES[format],
        )
        raw = written(data, format=format, time=T0, **writing)
        nmoved = same(raw, "vdif", output=output, **reading)
        assert nmoved == (200_000 if vlbio.kernels() != "numpy" else 0)

    def test_verify_still_refuses(self, same):
        frames, _ = vdif_stream(40)
        same(join(frames[:9] + frames[10:]), verify=True)


def test_a_copy_of_whole_frames_needs_no_pass_to_look_for_gaps(tmp_path, monkeypatch):
    monkeypatch.delattr(vlbio.core.Plan, "gap_edges")
    with pytest.warns(vlbio.DataWarning, match="carried over as gaps"):
        vlbio.convert(vlbio.data.SAMPLE_DAMAGED_VDIF, tmp_path / "a", start=20000, verify=False)
    with vlbio.open(tmp_path / "a", verify=False) as fh:
        assert fh.read(masked=True).mask.sum(axis=0).tolist() == [0, 0, 0, 20000, 0, 0, 0, 0]


def test_mark5bs_user_bits_survive(tmp_path):
    frames = [
        rewritten("mark5b", piece.raw, lambda header, user=7 * piece.slot: header.update(user=user))
        for piece in pieces_of("mark5b")[0]
    ]
    options = recording("mark5b").options
    assert converted(join(frames), tmp_path, **options)[0] == join(frames)
    output = {"edv": 0xAB, "nchan": 4, "samples_per_frame": 10000}
    wrapped, _ = converted(join(frames), tmp_path, "vdif", output=output, **options)
    assert converted(wrapped, tmp_path, "mark5b")[0] == join(frames)


@pytest.mark.usefixtures("each_kernel")
class TestSmallReads:
    @pytest.mark.parametrize("format", RECIPES)
    def test_equal_one_read(self, format):
        whole = recording(format)
        fh = vlbio.open(io.BytesIO(whole.raw), squeeze=False, **whole.options)
        pieces = list(fh.chunks(max(len(whole.data) // 101, 1)))
        np.testing.assert_array_equal(np.concatenate(pieces), whole.data.filled(0))

    @pytest.mark.usefixtures("each_strategy")
    @pytest.mark.parametrize("seed", range(4))
    def test_also_amid_damage_seeks_and_slices(self, seed):
        faults = Faults("vdif", rng := np.random.default_rng(seed))
        for name in rng.choice(["lose", "lose_stretch", "repeat", "reorder", "junk"], 4):
            getattr(faults, name)()
        raw = join(piece.raw for piece in faults.pieces)
        with heard() as once:
            expected = vlbio.open(io.BytesIO(raw)).read()
        with heard() as told, vlbio.open(io.BytesIO(raw)) as fh:
            while fh.tell() + 100 < len(expected):
                at = fh.tell()
                np.testing.assert_array_equal(fh.read(50), expected[at : at + 50])
                if rng.random() < 0.05:
                    np.testing.assert_array_equal(fh[-300:], expected[-300:])
                    fh.seek(max(at - 40, 0))
            fh.read()
        assert bool(told) == bool(once)

    @pytest.mark.parametrize("dtype", [None, np.int8])
    @pytest.mark.parametrize("format", ["vdif", "drx", "mark4", "guppi"])
    def test_with_masks_and_outputs(self, format, dtype):
        clean = recording(format)
        raw = clean.raw[: len(clean.raw) // 2] + clean.raw[len(clean.raw) * 5 // 8 :]
        fh = vlbio.open(io.BytesIO(raw), verify=False, fill_value=7, dtype=dtype, **clean.options)
        whole, count = fh.read(masked=True), fh.shape[0] // 101
        fh.seek(0)
        out = np.empty((count, *fh.sample_shape), fh.dtype)
        for i in range(101):
            expected = whole[i * count :][:count]
            if i % 3 == 0:
                assert fh.read(out=out) is out
                np.testing.assert_array_equal(out, expected.data)
            else:
                data = fh.read(count, masked=True) if i % 3 == 1 else fh.read(out=out, masked=True)
                np.testing.assert_array_equal(data.mask, expected.mask)
                np.testing.assert_array_equal(data.filled(), expected.data)

    @pytest.mark.parametrize("how", ["masked", "out"])
    def test_seldom_go_to_the_file(self, how, monkeypatch):
        fh = vlbio.open(vlbio.data.SAMPLE_VDIF)
        general, calls = fh._read, []
        monkeypatch.setattr(fh, "_read", lambda *given: calls.append(given) or general(*given))
        for _ in range(400):
            fh.read(
                200, **{"masked": True} if how == "masked" else {"out": np.empty((200, 8), "f4")}
            )
        assert len(calls) < 20

    def test_end_with_the_stream_and_with_closing(self):
        frames, samples = vdif_stream()
        with vlbio.open(io.BytesIO(join(frames))) as fh:
            for _ in range(len(samples) // 100 - 1):
                fh.read(100)
            with pytest.raises(EOFError):
                fh.read(101)
        with pytest.raises(ValueError, match="closed"):
            fh.read(100)


class Slow(Recording):
    """It notes which threads read it, and can fail from some byte on."""

    fails_from = np.inf

    def __init__(self, nslot=4000):
        super().__init__(Stretch(0, nslot, (0,)))
        self.readers = set()

    def readinto(self, buffer):
        self.readers.add(threading.current_thread().name)
        if self.position + len(buffer) > self.fails_from:
            raise OSError("the disk has failed")
        time.sleep(len(buffer) / 1e9)
        return super().readinto(buffer)


def slots_in(fh, nslot):
    """Read some frames, and return the slots that their samples name."""
    data = fh.read(nslot * NSAMPLE).reshape(nslot, -1)[:, :16]
    names = {two_bits(np.array([slot], "<u4").tobytes()).tobytes(): slot for slot in range(4000)}
    return [names[row.tobytes()] for row in data]


def fetchers():
    return [thread for thread in threading.enumerate() if thread.name == "vlbio-ahead"]


class TestReadingAhead:
    def test_a_slow_file_is_read_in_the_background(self):
        with vlbio.open(file := Slow(), workers=1) as fh:
            file.nbytes_read = 0
            for first in range(0, 4000, 200):
                assert slots_in(fh, 200) == list(range(first, first + 200))
                assert file.nbytes_read < (first + 200) * NBYTES + 20e6
        assert "vlbio-ahead" in file.readers

    @pytest.mark.parametrize("other", ["owner", "reader"])
    def test_not_a_file_object_that_others_use(self, other):
        second = vlbio.open(file := Slow())
        with vlbio.open(file, workers=1) as fh:
            for first in range(0, 4000, 200):
                assert slots_in(fh, 200) == list(range(first, first + 200))
                if other == "owner":
                    file.seek(0)
                else:
                    second.seek(first * NSAMPLE), second.read(1)
        assert file.readers == {"MainThread"}

    def test_a_seek_fetches_nothing_more(self):
        with vlbio.open(file := Slow(), workers=1) as fh:
            file.nbytes_read = 0
            for first in np.random.default_rng(0).integers(0, 3900, 10).tolist():
                fh.seek(first * NSAMPLE)
                assert slots_in(fh, 50)[0] == first
        assert file.readers == {"MainThread"}
        assert file.nbytes_read < 10 * 51 * NBYTES

    def test_an_error_comes_only_to_the_read_that_needs_those_bytes(self):
        with vlbio.open(file := Slow(), workers=1) as fh:
            file.fails_from = 3000 * NBYTES
            while fh.tell() < 2000 * NSAMPLE:
                slots_in(fh, 200)
            with pytest.raises(OSError, match="the disk has failed"):
                fh.read()
            file.fails_from = np.inf
            assert slots_in(fh, 2000)[-1] == 3999

    @pytest.fixture
    def fh(self, tmp_path, monkeypatch):
        """A reader of a path, which is being fetched from."""
        monkeypatch.setattr(ahead, "_SLOW_NBYTES_PER_SECOND", np.inf)
        (tmp_path / "x").write_bytes(Stretch(0, 4000, (0,)).read(0, 4000 * NBYTES, True))
        with vlbio.open(tmp_path / "x", workers=1) as fh:
            for _ in range(20):
                slots_in(fh, 100)
            assert fh._stream.source._ahead._reading.run is not None
            yield fh

    def test_closing_ends_it(self, fh):
        fh.close()
        for thread in fetchers():
            thread.join(5)
        assert not fetchers()
        assert fh._stream.source._file is None

    def test_many_threads(self, fh):
        pytest.importorskip("dask")
        sums = fh.to_dask(100 * NSAMPLE).reshape(-1, NSAMPLE)[:, :16].compute(num_workers=4)
        np.testing.assert_array_equal(sums, fh[:].reshape(-1, NSAMPLE)[:, :16])

    @pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
    @pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
    def test_a_fork(self, fh):
        if not (child := os.fork()):
            try:
                is_right = slots_in(fh, 1900) == list(range(2000, 3900))
                fh.close()
                os._exit(not is_right)
            finally:
                os._exit(2)
        assert slots_in(fh, 1900) == list(range(2000, 3900))
        assert os.waitpid(child, 0)[1] == 0


def test_user_bits_survive_beside_a_long_gap(tmp_path, monkeypatch):
    monkeypatch.setattr("vlbio.core.index.locate._RANGE_NFRAME", 4)  # so that the gap comes as one
    frames = [
        rewritten("mark5b", piece.raw, lambda header, user=piece.slot: header.update(user=user))
        for piece in pieces_of("mark5b")[0]
    ]
    raw, _ = converted(join(frames[:3] + frames[22:]), tmp_path, **recording("mark5b").options)
    assert raw[: 3 * 10016] + raw[22 * 10016 :] == join(frames[:3] + frames[22:])


def test_the_spectrometers_fills_keep_their_rows_across_a_long_gap(monkeypatch):
    monkeypatch.setattr("vlbio.core.index.locate._RANGE_NFRAME", 4)
    frames = [piece.raw for piece in pieces_of("drspec")[0]]
    fills = vlbio.open(io.BytesIO(join(frames[:3] + frames[22:]))).fills
    assert np.flatnonzero(np.ma.filled(fills, 0)[:, 0, 0]).tolist() == [0, 1, 2, *range(22, 32)]


@given(st.lists(st.sampled_from([0, MISSING, FLAGGED]), min_size=2, max_size=16), st.data())
def test_damage_is_counted_sample_by_sample(offsets, data):
    offsets = np.resize(offsets, (len(offsets) // 2, 2))
    skip = data.draw(st.integers(0, 4))
    nsample = data.draw(st.integers(1, 5 * len(offsets) - skip))
    (damage := Damage()).add_span(Span(nsample, offsets, 5, skip), 100)
    samples = offsets.repeat(5, axis=0)[skip : skip + nsample]
    assert damage.missing == (samples == MISSING).sum()
    assert damage.flagged == (samples == FLAGGED).sum()
    assert damage.first_missing == min(100 + (samples == MISSING).nonzero()[0], default=None)
    for why in MISSING, FLAGGED:
        covered = {at for kind, *ends in damage.stretches if kind == why for at in range(*ends)}
        assert covered & {*range(100, 100 + nsample)} == {*(100 + (samples == why).nonzero()[0])}


@pytest.mark.parametrize("format", ["vdif", "drx", "tbw", "mark5b", "mark4"])
@pytest.mark.parametrize("seed", range(6))
def test_probes_in_a_batch_find_what_single_scans_do(format, seed):
    faults = Faults(format, rng := np.random.default_rng(seed))
    for name in rng.choice(["lose", "repeat", "swap", "overwrite", "junk", "cut"], seed):
        getattr(faults, name)()
    raw = bytearray(join(piece.raw for piece in faults.pieces))
    at = len(faults.pieces[0].raw) * 9
    raw[at - 16 : at] = FILL * 4
    fh = vlbio.open(io.BytesIO(raw), verify=False, **recording(format).options)
    scanner = fh._stream.locator.scanner
    begins, ends = np.sort(rng.choice(len(raw), 24, replace=False)).reshape(-1, 2).T
    frames, is_done = scan_batch(scanner, begins, ends)
    expected = Frames.join(list(map(scanner.scan, begins[is_done], ends[is_done])))
    np.testing.assert_equal(vars(frames), vars(expected))
    assert seed or len(frames) > len(faults.pieces) // 8
