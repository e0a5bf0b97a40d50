"""Ctrl-C at any point, and ``close`` or ``refresh`` in another thread."""

import contextlib
import io
import itertools
import os
import sys
import tarfile
import threading
import zipfile
from pathlib import Path

import numpy as np
import pytest

import vlbio
from vlbio.core.reading import reader
from vlbio.core.storage import ahead, joined

from ..helpers import assert_same, join, recording, vdif_stream
from ..virtual import heard

FRAMES, DATA = vdif_stream(400, nbytes=256)
RAW = join(FRAMES)
NPOINT = int(os.environ.get("VLBIO_EXAMPLES", "25")) // 2  # at which each read is interrupted


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def steps_of(work, stop_at=None):
    """Count the points at which Python can see Ctrl-C in some work, and raise it at one."""
    count = 0

    def hook(frame, event, argument):
        nonlocal count
        if event in ("call", "c_return"):
            count += 1
            if count == stop_at:
                raise KeyboardInterrupt

    # Python drops an error in a generator's last step or in a weak reference's callback.
    complain, sys.unraisablehook = sys.unraisablehook, lambda details: None
    try:
        with contextlib.suppress(KeyboardInterrupt):
            sys.setprofile(hook)
            work()
            sys.setprofile(None)
    finally:
        sys.setprofile(None)
        sys.unraisablehook = complain
    return count


def in_another_thread(work, *arguments):
    """The result of some work, which would wait for any lock that this thread has kept."""
    results = []
    thread = threading.Thread(target=lambda: results.append(work(*arguments)), daemon=True)
    thread.start()
    thread.join(60)
    return results[0]


def fetch_ahead_at_once(monkeypatch):
    monkeypatch.setattr(ahead, "_SLOW_NBYTES_PER_SECOND", np.inf)
    for name in "_LEAST_NBYTES", "_STEADY_NBYTES", "_NEAR_NBYTES":
        monkeypatch.setattr(ahead, name, 2000)
    monkeypatch.setattr(vlbio.core.Source, "_request_nbytes", 20_000)


def opener(kind, monkeypatch):
    """A function that opens a recording which is read in some way."""
    frames = [frame for row in FRAMES for frame in row]
    options = {"verify": False, "workers": 1}
    name = "a"
    if kind != "indexed":  # the file is then only probed, as a large one is
        monkeypatch.setattr(vlbio.core.limits, "SMALL_NBYTES", 0)
        monkeypatch.setattr(vlbio.core.limits, "AFFORDABLE_NBYTES", 0)
    if kind in ("lossy", "indexed"):
        del frames[37::97]
    if kind == "disordered":
        frames[101], frames[141] = frames[141], frames[101]
    if kind == "flagged":
        frames[101] = frames[101][:3] + bytes([frames[101][3] | 0x80]) + frames[101][4:]
    Path("a").write_bytes(recording("dada", 4000).raw if kind == "dada" else join(frames))
    if kind == "series":
        monkeypatch.setattr(joined, "MAX_OPEN_FILES", 2)
        for number in range(8):
            Path(f"s.{number}").write_bytes(join(frames[100 * number :][:100]))
        name = "s.*"
    if kind == "zip":
        pytest.importorskip("fsspec")
        with zipfile.ZipFile("a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.write("a")
        name = "zip://a::a.zip"
    if kind == "tar.gz":
        pytest.importorskip("fsspec")
        with tarfile.open("a.tar.gz", "w:gz") as archive:
            archive.add("a")
        name = "tar://a::a.tar.gz"
    if kind == "workers":
        monkeypatch.setattr(reader, "_WORKER_NVALUE", 1000)
        options["workers"] = 2
    if kind in ("ahead", "object"):
        fetch_ahead_at_once(monkeypatch)
    return lambda: vlbio.open(io.BytesIO(RAW) if kind == "object" else name, **options)


def read_in_many_ways(fh):
    fh.seek(20_000)
    pieces = [fh.read(900, masked=True) for _ in range(4)]
    pieces += [fh.read(20_000, masked=True) for _ in range(3)]
    return np.ma.concatenate([*pieces, fh[350_000:351_000]])


@pytest.mark.parametrize(
    "kind",
    [
        *("clean", "lossy", "flagged", "disordered", "indexed", "dada"),
        *("series", "zip", "workers", "ahead", "object"),
    ],
)
def test_after_ctrl_c_the_next_read_is_right(kind, monkeypatch):
    open_it = opener(kind, monkeypatch)
    with open_it() as fh:
        expected = read_in_many_ways(fh)
    with open_it() as fh:
        nstep = steps_of(lambda: read_in_many_ways(fh))
    for point in range(1, nstep, max(nstep // NPOINT, 1)):
        with open_it() as fh:
            steps_of(lambda: read_in_many_ways(fh), point)
            assert_same(read_in_many_ways(fh), expected)
            assert_same(
                in_another_thread(fh.__getitem__, slice(350_000, 351_000)), expected[-1000:]
            )


@pytest.mark.parametrize("kind", ["zip", "tar.gz"])
def test_ctrl_c_while_a_member_is_inflated(kind, monkeypatch):
    source = opener(kind, monkeypatch)()._source

    def inflate():
        source.close()
        return source.read(0, 20_000)

    nstep = steps_of(inflate)
    for point in range(1, nstep, max(nstep // (8 * NPOINT), 1)):
        steps_of(inflate, point)
        assert source.read(0, 30_000) == RAW[:30_000]


def test_ctrl_c_does_not_cost_the_warning():
    raw = join(FRAMES[:5] + FRAMES[6:40])
    with vlbio.open(io.BytesIO(raw)) as fh, heard():
        nstep = steps_of(lambda: fh[:])
    for point in range(1, nstep, max(nstep // NPOINT, 1)):
        with vlbio.open(io.BytesIO(raw)) as fh, heard() as told:
            steps_of(lambda: fh[:], point)
            fh[:]
        assert "2048 samples are missing" in told[0]


def test_ctrl_c_during_a_refresh():
    def grown():
        Path("a").write_bytes(join(FRAMES[:40]))
        fh = vlbio.open("a")
        fh.read(10)
        with open("a", "ab") as file:
            file.write(join(FRAMES[40:50]))
        return fh

    nstep = steps_of(grown().refresh)
    for point in [*range(1, nstep, nstep // 5), *range(nstep - 150, nstep, 100 // NPOINT + 1)]:
        with grown() as fh:
            steps_of(fh.refresh, point)
            assert_same(fh.read(), DATA[10 : fh.shape[0]])
            assert in_another_thread(fh.refresh) == 50 * 1024


@pytest.mark.parametrize("action", ["close", "refresh"])
@pytest.mark.parametrize("kind", ["clean", "series", "ahead"])
def test_another_thread_acts_at_any_point_of_a_read(kind, action, monkeypatch):
    open_it = opener(kind, monkeypatch)
    Path("other").write_bytes(bytes(len(RAW)))

    def read(fh, point):
        """Return the number of steps; at one of them, the action is done by another thread."""
        steps = itertools.count()
        actor = threading.Thread(target=getattr(fh, action))

        def hook(frame, event, argument):
            if event == "c_return" and next(steps) == point:
                actor.start()
                actor.join(0.1)  # it may have to wait for this thread
                stack.callback(os.close, os.open("other", os.O_RDONLY))  # it takes a freed number

        with contextlib.ExitStack() as stack:
            sys.setprofile(hook)
            stack.callback(sys.setprofile, None)
            for count in 500, 500, 500, 500, 70_000, 70_000:
                at = fh.tell()
                try:
                    data = fh.read(count)
                except ValueError as error:
                    if "closed stream" not in str(error):
                        raise
                    break
                assert (data == DATA[at : at + count]).all()
                assert fh.tell() == at + count
        if actor.ident:
            actor.join()
        return next(steps)

    nstep = read(open_it(), None)
    for point in range(0, nstep, max(nstep // NPOINT, 1)):
        with open_it() as fh:
            read(fh, point)


def test_a_read_does_not_wait_for_threads_that_never_begin(monkeypatch):
    fetch_ahead_at_once(monkeypatch)
    monkeypatch.setattr(reader, "_WORKER_NVALUE", 1000)
    monkeypatch.setattr(threading.Thread, "run", lambda thread: None)
    with vlbio.open(io.BytesIO(RAW), workers=16) as fh:
        assert_same(np.concatenate(list(fh.chunks(100_000))), DATA)
