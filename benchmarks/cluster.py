"""Count the bytes that a Dask cluster reads: python benchmarks/cluster.py [--workers 1 8 64]

Starts a real scheduler and worker processes on this machine, and has them sum the power of a
recording from disk and from a web server.  Recordings that are too large to store are made on
demand by the server, and the workers take 200 MB from the middle of those.
"""

import argparse
import contextlib
import os
import re
import tempfile
import threading
import warnings
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
from dask.distributed import Client, LocalCluster

import vlbio
from vlbio.tests.virtual import NBYTES, NSAMPLE, Stretch

NTHREAD = 8
PART_NBYTES = 200e6
SIZES = {"200 MB": 200e6, "10 GB": 10e9, "1 TB": 1e12}


def recording(nbytes, is_lossy):
    """Two-bit VDIF in frames of 8 kB; a lossy one lacks one frame in a hundred."""
    nstep = int(nbytes) // NBYTES // NTHREAD
    return Stretch(0, nstep, tuple(range(NTHREAD)), lose_every=100 if is_lossy else 0)


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        served = self.server.recording
        first, last = map(int, re.findall(r"\d+", self.headers["Range"]))
        body = served.read(first, last + 1, stated=True)
        self.server.sent.append(len(body))
        self.send_response(206)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Content-Range", f"bytes {first}-{last}/{served.nbytes}")
        self.send_header("ETag", "1")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass


@contextlib.contextmanager
def served(recording):
    """Give a URL on this machine, and a list to which the size of each reply is added."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.recording = recording
        server.sent = []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/scan.vdif", server.sent
        server.shutdown()


def nbytes_from_disk():
    """The bytes that this process has read from files by position, since this was first called."""
    if not hasattr(os.preadv, "counts"):
        warnings.simplefilter("ignore", vlbio.DataWarning)
        preadv = os.preadv

        def counting(*arguments):
            counting.counts.append(preadv(*arguments))
            return counting.counts[-1]

        counting.counts = []
        os.preadv = counting
    return sum(os.preadv.counts)


def measure(name, recording, count):
    """The bytes that opening reads, and those that workers read over the bytes of their part."""
    at_first = count()
    with vlbio.open(name) as fh:
        chunks = fh.to_dask()
    opened = count()

    chunk_nbytes = recording.nbytes * chunks.chunks[0][0] / chunks.shape[0]
    nchunk = min(round(PART_NBYTES / chunk_nbytes) + 1, chunks.numblocks[0])
    first = (chunks.numblocks[0] - nchunk) // 2
    part = chunks.blocks[first : first + nchunk]
    nsample = np.count_nonzero(part, axis=0).compute().sum()

    # No recorded sample is zero, so this many frames were found.
    nframe = nsample / NSAMPLE
    if abs(nframe * NBYTES / (recording.nbytes * len(part) / len(chunks)) - 1) > 1e-3:
        raise SystemExit("the workers did not find the frames that were recorded")
    return opened - at_first, (count() - opened) / (nframe * NBYTES)


def rows(client, folder):
    def on_disk():
        return nbytes_from_disk() + sum(client.run(nbytes_from_disk).values())

    for size, nbytes in SIZES.items():
        for state in "clean", "1% lost":
            made = recording(nbytes, is_lossy=state != "clean")
            if nbytes <= PART_NBYTES:
                path = folder / f"{state}.vdif"
                made.read(0, made.nbytes, stated=True).tofile(path)
                yield f"{size}, {state}, disk", *measure(path, made, on_disk)
            with served(made) as (url, sent):
                yield f"{size}, {state}, HTTP", *measure(url, made, lambda sent=sent: sum(sent))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 8])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for nworker in arguments.workers:
        print(f"{nworker} workers: MB read on opening; bytes read by workers / bytes of their part")
        cluster = LocalCluster(
            n_workers=nworker,
            threads_per_worker=1,
            memory_limit=None,
            host="127.0.0.1",
            dashboard_address=None,
        )
        with cluster, Client(cluster) as client, tempfile.TemporaryDirectory() as folder:
            client.run(warnings.simplefilter, "ignore")
            for name, opening, ratio in rows(client, Path(folder)):
                print(f"  {name:24} {opening / 1e6:6.1f} {ratio:5.2f}", flush=True)


if __name__ == "__main__":
    main()
