"""URLs, against a server on this machine that can misbehave."""

import contextlib
import io
import os
import pickle
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

import vlbio
from vlbio.cli import main

from ..helpers import Synthetic, assert_same, recording
from .test_many_and_huge import TERABYTE, vlba_frame, vlba_samples
from .test_system import in_a_child, needs_fork

fsspec = pytest.importorskip("fsspec")
DADA = recording("dada")


class Handler(BaseHTTPRequestHandler):
    """Answers as the first of the server's ``faults`` says, or else properly."""

    def do_GET(self):
        server = self.server
        fault = server.faults.pop(0) if server.faults else None
        first, last = map(int, re.findall(r"\d+", self.headers["Range"]))
        size = server.file.seek(0, os.SEEK_END)
        first, last = {"whole": (0, size - 1), "shifted": (first + 1, last + 1)}.get(
            fault, (first, last)
        )
        status = {"whole": 200, "login": 200, "busy": 503, "gone": 404}.get(fault, 206)
        self.send_response(status)
        self.send_header("Content-Length", str(last + 1 - first))
        if status == 206:
            self.send_header("Content-Range", f"bytes {first}-{last}/{size}")
        if server.tag:
            self.send_header("ETag", server.tag)
        self.end_headers()
        stop = last + 1 - (fault == "short")
        with contextlib.suppress(OSError):
            for at in range(first, stop, 1 << 20):
                with server.lock:
                    server.file.seek(at)
                    body = server.file.read(min(stop - at, 1 << 20))
                self.wfile.write(bytes(len(body)) if fault == "login" else body)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr("vlbio.core.storage.remote._PAUSES", (0, 0, 0))
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.file, server.faults, server.tag = io.BytesIO(DADA.raw), [], "1"
        server.lock, server.url = threading.Lock(), f"http://127.0.0.1:{server.server_port}/scan"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("tag", ["1", None])
def test_only_ranges_are_read(server, tag):
    server.file, server.tag = Synthetic(TERABYTE, vlba_frame), tag
    with vlbio.open(server.url) as fh:
        copy = pickle.loads(pickle.dumps(fh))
    assert_same(copy[20000 * 777_777 : 20000 * 777_778], vlba_samples(777_777))
    assert server.file.count < 3e6


def test_a_server_that_ignores_ranges_is_refused_without_a_download(server):
    server.file, server.faults = Synthetic(TERABYTE, vlba_frame), ["whole"]
    with pytest.raises(OSError, match="ignores ranges"):
        vlbio.open(server.url)
    assert server.file.count < 50e6


@pytest.mark.parametrize(
    ("fault", "message"),
    [("login", "login"), ("shifted", "was sent"), ("short", "4 times"), ("busy", "503")],
)
def test_other_bytes_are_never_samples(server, fault, message):
    with vlbio.open(server.url) as fh:
        server.faults = [fault] * 4
        with pytest.raises(OSError, match=message):
            fh.read()


def test_passing_failures_are_tried_again(server):
    server.faults = ["busy", None, "short", "busy"]
    with vlbio.open(server.url, squeeze=False) as fh:
        server.faults = ["short", "busy", "short"]
        assert_same(fh.read(), DADA.data)


@pytest.mark.parametrize("tag", ["1", None])
def test_a_replaced_file(server, tag):
    server.tag = tag
    with vlbio.open(server.url) as fh:
        server.file = io.BytesIO(DADA.raw.replace(b"2020-01-01", b"2021-01-01"))
        server.tag = tag and "2"
        with pytest.raises(OSError, match="replaced"):
            fh.read()


def test_a_replaced_file_elsewhere():
    (memory := fsspec.filesystem("memory")).pipe("/scan", DADA.raw)
    with vlbio.open("memory://scan", squeeze=False) as fh:
        assert_same(fh[:], DADA.data)
        memory.pipe("/scan", DADA.raw.replace(b"2020-01-01", b"2021-01-01"))
        with pytest.raises(OSError, match="replaced"):
            fh.read()


@needs_fork
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_fork(server):
    with vlbio.open(server.url, squeeze=False) as fh:
        assert in_a_child(lambda: (fh[:] == DADA.data).all())


@pytest.mark.parametrize("fault", ["busy", "gone", "login", "short"])
@pytest.mark.parametrize("good_replies", [0, 4])
def test_failures_on_the_command_line(server, capsys, fault, good_replies):
    server.faults = [None] * good_replies + [fault] * 99
    assert main(["check", server.url]) == 2
    assert capsys.readouterr().err.count("\n") == 1
