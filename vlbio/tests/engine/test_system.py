"""Readers and writers among other processes, threads and odd file objects."""

import gzip
import io
import os
import pickle
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.utils.masked import Masked

import vlbio
from vlbio import FormatError

from ..helpers import (
    RECIPES,
    T0,
    Synthetic,
    assert_same,
    join,
    lba_file,
    read_all,
    recording,
    vdif_stream,
    written,
)

FRAMES, DATA = vdif_stream(600)
RAW = join(FRAMES)
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def in_a_child(work):
    """Whether some work gives true in a forked process."""
    if not (child := os.fork()):
        try:
            os._exit(not work())
        finally:
            os._exit(2)
    return os.waitpid(child, 0)[1] == 0


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)


class TestStaysOnItsFile:
    @pytest.mark.parametrize("format", RECIPES)
    @pytest.mark.parametrize("how", ["renamed over", "rewritten", "deleted and made"])
    @pytest.mark.parametrize("as_object", [False, True])
    def test_replaced(self, format, how, as_object):
        clean = recording(format)
        later = written(clean.data.data[::-1], like=clean.reader, time=T0 + 100 * u.s)
        Path("a").write_bytes(clean.raw)
        os.utime("a", (0, 0))
        with open("a", "rb") as file:
            fh = vlbio.open(file if as_object else "a", squeeze=False, **clean.options)
            sent = pickle.dumps(fh)
            if how == "deleted and made":
                os.remove("a")
            Path("b" if how == "renamed over" else "a").write_bytes(later)
            if how == "renamed over":
                os.replace("b", "a")
            if how != "rewritten":
                assert_same(fh.read(masked=True), clean.data)
            for reader in [pickle.loads(sent), fh][: 1 + (how == "rewritten")]:
                with pytest.raises(OSError, match="replaced or rewritten"):
                    reader.read()

    def test_one_of_many_replaced(self):
        for number in range(100):
            Path(f"s.{number}").write_bytes(RAW[1152 * number :][:1152])
        with vlbio.open("s.*") as fh:
            Path("new").write_bytes(RAW[:1152])
            os.replace("new", "s.20")
            with pytest.raises(OSError, match=r"s\.20 was replaced"):
                fh.read()

    def test_growing_or_touched_is_the_same_file(self):
        Path("a").write_bytes(RAW)
        with vlbio.open("a") as fh, open("a", "ab") as file:
            sent = pickle.dumps(fh)
            file.write(RAW)
            file.flush()
            os.utime("a", (0, 0))
            assert_same(fh.read(), DATA)
            assert_same(pickle.loads(sent).read(), DATA)

    def test_change_of_directory(self):
        os.mkdir("other")
        Path("a").write_bytes(RAW)
        Path("other/a").write_bytes(bytes(len(RAW)))
        with open("a", "rb") as file:
            readers = [vlbio.open("a"), vlbio.open(file)]
            os.chdir("other")
            readers += [vlbio.open(file)] if sys.platform == "linux" else []
            for fh in readers:
                assert_same(pickle.loads(pickle.dumps(fh)).read(), DATA)

    @needs_fork
    @pytest.mark.filterwarnings("ignore::DeprecationWarning")
    def test_fork(self):
        Path("a").write_bytes(RAW)
        Path("a.gz").write_bytes(gzip.compress(RAW))
        with open("a", "rb") as file, vlbio.open(file) as fh:
            fh[:256]
            assert in_a_child(lambda: (fh[100_000:] == DATA[100_000:]).all())
            assert_same(fh[:], DATA)
        with gzip.open("a.gz") as file, vlbio.open(file) as fh:

            def is_refused():
                with pytest.raises(OSError, match="after a fork"):
                    fh.read()
                return True

            assert in_a_child(is_refused)
            assert_same(fh[:], DATA)

    @needs_fork
    @pytest.mark.filterwarnings("ignore::DeprecationWarning")
    def test_fork_while_another_thread_reads(self):
        inside, go_on = threading.Event(), threading.Event()

        class Slow(io.BytesIO):
            def readinto(self, buffer):
                if threading.current_thread().name == "slow":
                    inside.set()
                    go_on.wait()
                return super().readinto(buffer)

        fh = vlbio.open(Slow(RAW))
        (thread := threading.Thread(target=fh.read, name="slow")).start()
        inside.wait()
        try:
            assert in_a_child(lambda: (fh[:] == DATA).all())
        finally:
            go_on.set()
            thread.join()


class Sips(io.RawIOBase):
    """Takes a few bytes at a time, cannot seek, and then would block."""

    def __init__(self, room=np.inf):
        self.taken, self.room = bytearray(), room

    def write(self, data):
        if len(self.taken) >= self.room:
            return None
        self.taken += (part := bytes(data[:997]))
        return len(part)


@pytest.mark.parametrize("format", RECIPES)
class TestEveryByteArrives:
    def write(self, file, format):
        with vlbio.open(file, "ws", like=recording(format).reader) as fw:
            fw.write(recording(format).data)

    def check(self, raw, format):
        clean = recording(format)
        assert len(raw) == len(clean.raw)
        assert_same(read_all(bytes(raw), squeeze=False, **clean.options)[0], clean.data)

    def test_short_writes(self, format):
        self.write(file := Sips(), format)
        self.check(file.taken, format)
        clean, file = recording(format), Sips()
        for frame in vlbio.open(io.BytesIO(clean.raw), "rb", **clean.options):
            frame.tofile(file)
        assert file.taken == clean.raw

    def test_a_write_that_would_block(self, format):
        with pytest.raises(BlockingIOError):
            self.write(Sips(1000), format)

    def test_gzip(self, format):
        with gzip.open("a.gz", "wb") as file:
            self.write(file, format)
        self.check(gzip.decompress(Path("a.gz").read_bytes()), format)

    @pytest.mark.skipif(os.name != "posix", reason="elsewhere a DADA header cannot be completed")
    def test_appending(self, format):
        with open("a", "ab") as file:
            self.write(file, format)
            if is_refused := format in ("lba", "ovro"):
                with pytest.raises(ValueError, match="cannot append"):
                    self.write(file, format)
            else:
                self.write(file, format)
        assert Path("a").read_bytes() == recording(format).raw * (1 if is_refused else 2)


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize(
    "make", [np.ma.zeros, np.ma.masked_all, lambda shape: Masked(np.zeros(shape), mask=True)]
)
def test_a_masked_out_gets_its_mask(make, masked):
    out = make((1000, 2))
    with vlbio.open(io.BytesIO(join([FRAMES[0], *FRAMES[2:]])), verify=False) as fh:
        assert fh.read(out=out, masked=masked) is out
    assert out.mask[:, 1].tolist() == [False] * 256 + [True] * 256 + [False] * 488
    assert_same(np.asarray(out)[512:], DATA[512:1000])


@pytest.mark.parametrize("before", ["", "fh[:]"])
def test_reading_after_the_main_thread_has_ended(before):
    Path("a").write_bytes(lba_file(bytes(2_500_000)))
    result = python(
        f"import threading, vlbio\nfh = vlbio.open('a', workers=2)\n{before}\n"
        "threading.Thread(target=lambda: (threading.main_thread().join(), print(fh[:].sum() > 0)))"
        ".start()"
    )
    assert (result.stdout, result.stderr) == ("True\n", "")


@needs_fork
def test_a_writer_left_open_is_finished_once():
    result = python(
        "import os, sys, vlbio, numpy as np, astropy.units as u\n"
        "fw = vlbio.open('a.vdif', 'ws', time='2024-01-01', sample_rate=32 * u.MHz, edv=3)\n"
        "fw.write(np.ones(50001))\n"
        "os.wait() if os.fork() else sys.exit()"
    )
    assert "Traceback" not in result.stderr
    assert result.stderr.count("the last frame is partial") == 1
    assert Path("a.vdif").stat().st_size == 3 * 5032


class TestLimits:
    def test_segments_of_blocks(self):
        files = [io.BytesIO(lba_file(bytes(8), ANTENNAID=i // 4)) for i in range(4004)]
        with pytest.raises(FormatError, match="more than 1000"):
            vlbio.open(files)

    @pytest.mark.parametrize("format", RECIPES)
    def test_search_for_a_first_header(self, format):
        file = Synthetic(10**6, lambda i: bytes(10**6))
        assert not vlbio.file_info(file, format, **RECIPES[format][1]).readable
        assert file.count < (600e6 if format == "guppi" else 150e6)

    def test_a_frame_that_cannot_fit_in_memory(self):
        file = Synthetic(10**7, lambda i: bytes(10**6), lba_file())
        with pytest.raises(MemoryError, match="read fewer"):
            _ = vlbio.open(file, "rb").read_frame().data
