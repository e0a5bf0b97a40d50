"""Archives, file systems that threads cannot share, patterns in URLs, and packet captures."""

import io
import os
import pickle
import re
import struct
import tarfile
import threading
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest

import vlbio
from vlbio.core.storage import archives

from ..helpers import assert_same, join, recording, vdif_stream
from ..virtual import NBYTES, Stretch
from .test_system import in_a_child, needs_fork

fsspec = pytest.importorskip("fsspec")
FRAMES, DATA = vdif_stream(600)
RAW = join(FRAMES)


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    """It has a series in two folders, and a file that only looks like a part of it."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("vlbio.core.storage.remote._PAUSES", (0, 0, 0))
    for number in range(3):
        path = Path(f"d{number // 2}", f"s.{number:02d}.vdif")
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(join(FRAMES[200 * number :][:200]))
    Path("d0/s.7.vdif").write_bytes(b"other")
    Path("d0/a[1].vdif").write_bytes(RAW)


def archive_of(kind):
    """Pack the folders, and return the URL of a member with ``%s`` for its name."""
    paths = sorted(Path().glob("d*/*"))
    if kind in ("zip", "stored"):
        method = zipfile.ZIP_DEFLATED if kind == "zip" else zipfile.ZIP_STORED
        with zipfile.ZipFile("a.zip", "w", method, compresslevel=0) as archive:
            for path in paths:
                archive.write(path)
        return "zip://%s::a.zip"
    with tarfile.open(f"a.{kind}", "w:gz" if kind == "tar.gz" else "w") as archive:
        for path in paths:
            archive.add(path)
    return f"tar://%s::a.{kind}"


def read_on_threads(fh):
    with ThreadPoolExecutor(4) as pool:
        starts = range(0, fh.shape[0], 12_800)
        return np.concatenate(list(pool.map(lambda at: fh[at : at + 12_800], starts)))


class RangeHandler(SimpleHTTPRequestHandler):
    """Lists folders and gives ranges of files; a query, if there is one, must be the token."""

    def do_GET(self):
        path = Path(self.translate_path(self.path))
        if self.path.partition("?")[2] not in ("", "token=[*]", "token=%5B*%5D"):
            self.send_error(403)
        elif not path.is_file():
            super().do_GET()
        else:
            first, last = map(int, re.findall(r"\d+", self.headers["Range"]))
            self.send_response(206)
            self.send_header("Content-Range", f"bytes {first}-{last}/{path.stat().st_size}")
            self.end_headers()
            self.wfile.write(path.read_bytes()[first : last + 1])

    def log_message(self, *arguments):
        pass


@pytest.fixture
def http():
    pytest.importorskip("aiohttp")
    with ThreadingHTTPServer(("127.0.0.1", 0), RangeHandler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/%s"
        server.shutdown()


@pytest.fixture
def ftp():
    servers = pytest.importorskip("pyftpdlib.servers")
    from pyftpdlib import authorizers, handlers, ioloop

    class Handler(handlers.FTPHandler):
        authorizer = authorizers.DummyAuthorizer()

    Handler.authorizer.add_anonymous(os.getcwd())
    server = servers.FTPServer(("127.0.0.1", 0), Handler, ioloop.IOLoop())
    is_over = threading.Event()

    def serve():
        while not is_over.is_set():
            server.ioloop.loop(0.01, blocking=False)
        server.close_all()

    (thread := threading.Thread(target=serve, daemon=True)).start()
    yield f"ftp://127.0.0.1:{server.address[1]}/%s"
    is_over.set()
    thread.join()


@pytest.fixture(params=["file", "memory", "zip", "stored", "tar", "tar.gz", "http", "ftp"])
def url(request):
    if request.param == "file":
        return f"{Path.cwd().as_uri()}/%s"
    if request.param == "memory":
        for path in Path().glob("d*/*"):
            fsspec.filesystem("memory").pipe(f"/urls/{path.as_posix()}", path.read_bytes())
        return "memory://urls/%s"
    if request.param in ("http", "ftp"):
        return request.getfixturevalue(request.param)
    return archive_of(request.param)


def test_a_url_takes_the_patterns_of_a_path(url):
    patterns = ["d*/s.0*.vdif", "d[01]/s.0[0-2].vdif", "d*/s.{file_nr:02d}.vdif", "d0/a[1].vdif"]
    if not url.startswith("http"):
        patterns.append("d?/s.??.vdif")
    for pattern in patterns:
        with vlbio.open(url.replace("%s", pattern)) as fh:
            assert_same(fh.read(), DATA)
    with pytest.raises(FileNotFoundError):
        vlbio.open(url.replace("%s", "d0/none.[01].vdif"))


@pytest.mark.parametrize("name", ["d0/a[1].vdif", "d*/s.0*.vdif"])
def test_in_http_a_question_mark_begins_the_query(http, name):
    with vlbio.open(http % name + "?token=[*]") as fh:
        assert_same(fh.read(), DATA)
    with pytest.raises(PermissionError):
        vlbio.open(http % name + "?token=wrong")


def test_a_template_with_a_field_of_the_header_keeps_its_storage_options():
    archive_of("zip")
    with vlbio.open("zip://d*/s.{seconds:02d}.vdif", storage_options={"fo": "a.zip"}) as fh:
        assert_same(fh.read(), DATA)


def test_threads_and_copies_read_right(url):
    with vlbio.open(url.replace("%s", "d*/s.0*.vdif")) as fh:
        assert_same(read_on_threads(fh), DATA)
        assert_same(pickle.loads(pickle.dumps(fh)).read(), DATA)
        assert fh.refresh() == len(DATA)


class OneConnection(fsspec.AbstractFileSystem):
    """Like FTP, it answers each request with the reply to the oldest one that is open."""

    protocol = "oneconnection"
    is_interrupted = False

    def __init__(self):
        super().__init__()
        self._connect()

    def _connect(self):
        self.replies = []

    def exchange(self, reply):
        self.replies.append(reply)
        time.sleep(0.001)
        if self.is_interrupted:
            self.is_interrupted = False
            raise KeyboardInterrupt
        assert len(self.replies) == 1, "the connection is in other use"
        return self.replies.pop()

    def info(self, path):
        return self.exchange({"size": os.path.getsize(path), "mtime": 0})

    def cat_file(self, path, start, end):
        return self.exchange(Path(path).read_bytes()[start:end])


def test_one_connection_serves_many_readers_and_survives_ctrl_c():
    fsspec.register_implementation("oneconnection", OneConnection, clobber=True)
    readers = [vlbio.open("oneconnection://d0/s.00.vdif") for _ in range(3)]
    with ThreadPoolExecutor(3) as pool:
        for data in pool.map(read_on_threads, readers):
            assert_same(data, DATA[: 200 * 256])
    fsspec.filesystem("oneconnection").is_interrupted = True
    with pytest.raises(KeyboardInterrupt):
        readers[0].read()
    assert_same(readers[1].read(), DATA[: 200 * 256])


def test_a_tar_archive_has_one_position():
    class SlowDisk(io.FileIO):
        def seek(self, *arguments):
            position = super().seek(*arguments)
            time.sleep(0.001)
            return position

    archive_of("tar")
    with SlowDisk("a.tar") as disk:
        fh = vlbio.open("tar://d*/s.0*.vdif", storage_options={"fo": disk})
        assert_same(read_on_threads(fh), DATA)


def test_a_growing_file_on_an_ftp_server(ftp):
    Path("a").write_bytes(RAW[:96_000])
    with vlbio.open(ftp % "a") as fh:
        Path("a").write_bytes(RAW)
        assert fh.refresh() == len(DATA)


class TestCompressedMembers:
    @pytest.mark.parametrize(("kind", "most"), [("zip", 1.01), ("stored", 0)])
    def test_are_inflated_once_with_the_opening(self, kind, most, monkeypatch):
        raw = Stretch(0, 1000).read(0, 2000 * NBYTES, True).tobytes()
        Path("d0/large").write_bytes(raw)
        url = archive_of(kind) % "d0/large"
        sizes, inflate = [], zipfile.ZipExtFile._read1

        def counting(*arguments):
            sizes.append(len(data := inflate(*arguments)))
            return data

        monkeypatch.setattr(zipfile.ZipExtFile, "_read1", counting)
        with vlbio.open(url, dtype="i1") as fh, vlbio.open("d0/large", dtype="i1") as plain:
            for chunk in fh.chunks(5_000_000):
                assert (chunk == plain.read(len(chunk))).all()
        assert sum(sizes) <= most * len(raw)

    @pytest.mark.parametrize("kind", ["zip", "tar.gz"])
    def test_without_room_for_a_copy(self, kind, monkeypatch):
        monkeypatch.setattr(archives, "_ROOM_RATIO", np.inf)
        with vlbio.open(archive_of(kind) % "d*/s.0*.vdif") as fh:
            assert_same(read_on_threads(fh), DATA)

    @needs_fork
    @pytest.mark.filterwarnings("ignore::DeprecationWarning")
    def test_fork(self):
        with vlbio.open(archive_of("zip") % "d0/a[1].vdif") as fh:
            assert in_a_child(lambda: (fh[:] == DATA).all())
            assert_same(fh[:], DATA)

    def test_another_archive_is_noticed(self):
        sent = pickle.dumps(vlbio.open(archive_of("zip") % "d0/a[1].vdif"))
        Path("d0/a[1].vdif").write_bytes(RAW[:50_000] + bytes(10) + RAW[50_010:])
        archive_of("zip")
        with pytest.raises(OSError, match="replaced"):
            pickle.loads(sent).read()

    def test_a_damaged_archive_is_refused(self):
        url = archive_of("zip") % "d0/a[1].vdif"
        raw = Path("a.zip").read_bytes()
        Path("a.zip").write_bytes(raw[:50_000] + bytes(10) + raw[50_010:])
        with pytest.raises(OSError, match="archive is damaged"):
            vlbio.open(url).read()


def pcap(datagrams):
    """A capture of UDP datagrams on Ethernet, as tcpdump writes it."""
    parts = [struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 262144, 1)]
    for number, data in enumerate(datagrams):
        ethernet = bytes.fromhex("020000000001 020000000002 0800")
        ip = struct.pack(">BBHHHBBH", 0x45, 0, 28 + len(data), number, 0x4000, 64, 17, number)
        ip += bytes([192, 0, 2, 1, 192, 0, 2, 2])
        udp = struct.pack(">HHHH", 46227, 46227, 8 + len(data), 7 * number)
        packet = ethernet + ip + udp + data
        parts += [struct.pack("<IIII", 1577836810, 100 * number, len(packet), len(packet)), packet]
    return b"".join(parts)


@pytest.mark.parametrize("nprefix", [0, 8])
@pytest.mark.parametrize("format", ["vdif", "codif", "drx", "tbn"])
def test_a_packet_capture(format, nprefix):
    clean = recording(format)
    nbytes = vlbio.open(io.BytesIO(clean.raw), "rb").read_header().frame_nbytes
    frames = [clean.raw[at : at + nbytes] for at in range(0, len(clean.raw), nbytes)]
    numbered = [n.to_bytes(8, "little")[:nprefix] + frame for n, frame in enumerate(frames)]
    Path("a.pcap").write_bytes(pcap(numbered))
    with vlbio.open("a.pcap", squeeze=False) as fh:
        assert_same(fh.read(masked=True), clean.data)
