"""Each byte is read about once: by one reader of a lossy file, and by the workers of a cluster."""

import io
import pickle
import struct

import numpy as np
import pytest
from astropy import units as u

import vlbio
from vlbio.core import limits

from ..conftest import as_if_huge
from ..faults import FILL
from ..helpers import assert_same, join, vdif_stream
from ..virtual import NBYTES, NSAMPLE, Recording, Stretch

pytestmark = pytest.mark.filterwarnings("ignore::vlbio.DataWarning")
STAND_IN = struct.pack("<4I", 1 << 31, 0, NBYTES // 8, 0) + FILL * (NBYTES // 4 - 4)
SHARED = {}


def shared_file(key):
    return SHARED[key]


class OnSharedDisk(Recording):
    """All workers reach the same file, which so counts their bytes."""

    def __reduce__(self):
        SHARED[id(self)] = self
        return shared_file, (id(self),)


class WithStandIns(Stretch):
    """As jive5ab records it, with one packet in a hundred lost."""

    def read(self, begin, end, stated):
        first = begin // NBYTES
        stop = -(-end // NBYTES)
        frames = super().read(first * NBYTES, stop * NBYTES, stated).reshape(-1, NBYTES)
        frames[np.arange(first, stop) % 100 == 50] = np.frombuffer(STAND_IN, np.uint8)
        return frames.ravel()[begin % NBYTES :][: end - begin]


def recording(nbytes, fault, nthread=8):
    kind = WithStandIns if fault == "stand-ins" else Stretch
    nround = int(nbytes) // NBYTES // nthread
    lose_every = 100 if fault == "loss" else 0
    return OnSharedDisk(kind(1000, nround, tuple(range(nthread)), lose_every=lose_every))


def tasks_of(file, nslot):
    """What a scheduler sends to each worker, and the time slices of its tasks."""
    lazy = vlbio.open(file, dtype="int8").to_dask(nslot * NSAMPLE)
    (samples,) = [v for k, v in dict(lazy.dask).items() if isinstance(k, str)]
    edges = np.cumsum([0, *lazy.chunks[0]]).tolist()
    return pickle.dumps(samples), list(map(slice, edges[:-1], edges[1:]))


@pytest.mark.parametrize("fault", ["none", "loss", "stand-ins"])
@pytest.mark.parametrize("nbytes", [2e8, 1e10, 1e12])
def test_workers_read_little_more_than_their_chunks(nbytes, fault):
    pytest.importorskip("dask")
    file = recording(nbytes, fault)
    nslot = 130 if nbytes < 1e12 else 300
    sent, chunks = tasks_of(file, nslot)
    assert len(sent) < 100_000
    chunks = chunks[len(chunks) // 3 :][:8]
    for nworker in 1, 3, len(chunks):
        workers = [pickle.loads(sent) for _ in range(nworker)]
        file.nbytes_read = 0
        for number, chunk in enumerate(chunks):
            workers[number % nworker][chunk, :]
        assert file.nbytes_read < 1.3 * len(chunks) * nslot * 8 * NBYTES * 0.99


def test_a_worker_gets_the_index_of_a_disordered_file_that_was_read_whole():
    file = OnSharedDisk(Stretch(1000, 600, range(8), lag=3, lose_every=100))
    worker = pickle.loads(pickle.dumps(vlbio.open(file, dtype="int8")))
    file.nbytes_read = 0
    worker[200 * NSAMPLE : 330 * NSAMPLE]
    assert file.nbytes_read < 1.1 * 130 * 8 * NBYTES


@pytest.mark.parametrize("fault", ["loss", "stand-ins"])
@pytest.mark.parametrize("count", [NSAMPLE // 3, 100 * NSAMPLE])
def test_reading_on_through_a_lossy_file_takes_each_byte_once(fault, count):
    file = recording(1e10, fault)
    fh = vlbio.open(file, dtype="int8", workers=1)
    fh.seek(50_000 * NSAMPLE)
    file.nbytes_read = 0
    while fh.tell() < 51_000 * NSAMPLE:
        fh.read(count)
    assert file.nbytes_read < 1.3 * 1000 * 8 * NBYTES  # with what is fetched ahead at the end


@pytest.mark.parametrize("nthread", [1, 8, 64])
def test_the_frames_of_a_lossy_terabyte_are_the_right_ones(nthread):
    file = recording(1e12, "loss", nthread)
    slots = np.random.default_rng(0).integers(*file.extent(), 20).tolist()
    file.assert_read_right(vlbio.open(file), [*slots, *range(slots[0], slots[0] + 100)])


class TestDisorderThatOpeningMisses:
    """A lossy file has one late frame, which lies between the probes."""

    @staticmethod
    def opened(monkeypatch, late_by, early=()):
        as_if_huge(monkeypatch)
        frames, samples = vdif_stream(6000, per_second=1000)
        cells = [(slot, thread) for slot, thread in np.ndindex(6000, 2) if slot % 97 or thread]
        arrival = {(2650, 1): 2650 + late_by} | dict.fromkeys(early, 2649.5)
        cells.sort(key=lambda cell: arrival.get(cell, cell[0]))
        expected = np.ma.array(samples, mask=False)
        expected.reshape(6000, 256, 2)[::97, :, 0] = np.ma.masked
        raw = join(frames[slot][thread] for slot, thread in cells)
        fh = vlbio.open(io.BytesIO(raw), sample_rate=256 * 1000 * u.Hz)
        assert fh._locator._in_order is not None
        return fh, expected

    @pytest.mark.parametrize("late_by", [1, 5, limits.NEAR_NSLOT])
    def test_it_is_found_within_the_margin(self, monkeypatch, late_by):
        fh, expected = self.opened(monkeypatch, late_by)
        fh.seek(2650 * 256)
        assert_same(fh.read(256, masked=True), expected[2650 * 256 : 2651 * 256])
        fh.seek(0)
        assert_same(fh.read(masked=True), expected)

    def test_two_early_frames_do_not_pass_for_the_ends_of_gaps(self, monkeypatch):
        fh, expected = self.opened(monkeypatch, 0, early=[(2660, 0), (2669, 1)])
        fh.seek(2650 * 256)
        assert_same(fh.read(256, masked=True), expected[2650 * 256 : 2651 * 256])

    @pytest.mark.parametrize("late_by", [17, 18, 19, 20, 35, 60])
    def test_beyond_that_each_way_of_reading_gives_the_same(self, monkeypatch, late_by):
        fh, expected = self.opened(monkeypatch, late_by)
        sent = pickle.dumps(fh)
        whole = fh.read(masked=True)
        assert np.ma.allequal(whole, expected)
        assert np.count_nonzero(whole.mask != expected.mask) in (0, 256)
        for first, count in (2650, 1), (2600, 51), (2649, 100), (2630, 21):
            other = pickle.loads(sent)
            other.seek(first * 256)
            pieces = [other.read(256, masked=True) for _ in range(count)]
            assert_same(np.ma.concatenate(pieces), whole[first * 256 :][: count * 256])
