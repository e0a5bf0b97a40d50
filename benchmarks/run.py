"""Time vlbio beside its peers and the memory floor: python benchmarks/run.py [row ...]

Makes its own inputs, checks that the outputs agree, and prints a table for the manual.
"""

import argparse
import collections
import filecmp
import itertools
import os
import platform
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path

import baseband
import contenders
import inputs
import numpy as np

import vlbio


def on_numpy(work):
    os.environ["VLBIO_KERNELS"] = "numpy"
    try:
        yield from work()
    finally:
        del os.environ["VLBIO_KERNELS"]


def ours(path, count, **options):
    return partial(contenders.stream, vlbio, path, count, **{"workers": 1, **options})


def check_equal(first, second):
    pairs = 0
    for a, b in zip(first(), second(), strict=False):
        if not (filecmp.cmp(a, b, shallow=False) if isinstance(a, Path) else np.array_equal(a, b)):
            raise SystemExit("the outputs differ")
        pairs += 1
    if not pairs:
        raise SystemExit("there was no output to compare")


class Bench:
    def __init__(self, folder, nbytes, repeats, ldp):
        self.folder, self.nbytes, self.repeats, self.ldp = folder, nbytes, repeats, ldp
        self.file = cache(self._file)

    def _file(self, recipe, part=1):
        return inputs.make(
            self.folder / f"{recipe} x {part}".replace(" ", "_"), recipe, self.nbytes * part
        )

    def race(self, nvalue, **works):
        """The best rate of each, in 10^9 values a second; they take turns."""
        best = dict.fromkeys(works, np.inf)
        for turn in range(self.repeats):
            for name, work in works.items():
                if turn < 2 or best[name] < 1:
                    (self.folder / f"written by {name}").unlink(missing_ok=True)
                    began = time.perf_counter()
                    collections.deque(work(), maxlen=0)
                    best[name] = min(best[name], time.perf_counter() - began)
        return {name: nvalue / seconds / 1e9 for name, seconds in best.items()}

    def reading(self, recipe, peer=None, part=1, path=None, fallback=False, **options):
        path = path or self.file(recipe, part)
        with vlbio.open(path, **options) as fh:
            shape, dtype, size, frame = fh.shape, fh.dtype, fh.size, fh.samples_per_frame
        count = inputs.READ_NVALUE * shape[0] // size
        count = count // frame * frame or count
        works = {
            "vlbio": ours(path, count, **options),
            "floor": partial(contenders.floor, path, shape, dtype, count),
        }
        if recipe == "srt":
            works["floor"] = partial(contenders.base64_floor, path, shape, count)
        if recipe == "gsb":
            works["floor"] = partial(contenders.floor_of_files, options["raw"], shape, dtype, count)
        if peer == "baseband":
            works["peer"] = partial(contenders.stream, baseband, path, count, **options)
        elif peer and hasattr(self.ldp, peer):
            works["peer"] = partial(contenders.lsl, getattr(self.ldp, peer), path, shape, count)
        check_equal(works["vlbio"], works.get("peer", partial(on_numpy, works["vlbio"])))
        if fallback:
            works["numpy"] = partial(on_numpy, works["vlbio"])
        return self.race(size, **works)

    def damaged(self):
        clean = self.file("vdif 8")
        path, lost = inputs.damage(clean, self.folder / "damaged")
        with vlbio.open(clean) as fh:
            size, nsample = fh.size, fh.shape[0]

        def expected():
            for i, data in enumerate(ours(clean, 400_000)()):
                slot, thread = np.divmod(lost[lost // 160 == i] % 160, 8)
                data.reshape(-1, 20000, 8)[slot, :, thread] = 0
                yield data

        work = ours(path, 400_000)
        check_equal(work, expected)
        floor = partial(contenders.floor, path, (nsample, 8), "f4", 400_000)
        return self.race(
            size, vlbio=work, clean=ours(clean, 400_000), floor=floor, numpy=partial(on_numpy, work)
        )

    def selecting(self, recipe, **label):
        path = self.file(recipe)
        with vlbio.open(path) as fh, vlbio.open(path, **label) as one:
            count, share = inputs.READ_NVALUE * fh.shape[0] // fh.size, one.size / fh.size
            check_equal(
                ours(path, count, **label), lambda: (data[:, 1] for data in ours(path, count)())
            )
            work = ours(path, round(count / share), **label)
            works = {"vlbio": work, "all": ours(path, count)}
            if recipe == "vdif 8":
                works["peer"] = partial(
                    contenders.stream, baseband, path, round(count / share), subset=1
                )
                works["numpy"] = partial(on_numpy, work)
            return self.race(one.size, **works)

    def seeking(self):
        path = self.file("vdif 8")
        places = (
            np.random.default_rng(0)
            .integers(0, vlbio.file_info(path).shape[0] - 1024, 3000)
            .tolist()
        )
        work, peer = (
            partial(contenders.at_random, vlbio, path, places, workers=1),
            partial(contenders.at_random, baseband, path, places),
        )
        check_equal(work, peer)
        return self.race(len(places) * 8192, vlbio=work, peer=peer, numpy=partial(on_numpy, work))

    def writing(self, recipe, peer=False):
        options = {"time": inputs.START, **inputs.RECIPES[recipe]}
        with vlbio.open(self.folder / "sample", "ws", **options) as writer:
            writer.write(data := inputs.noise(writer))
        nbytes = (self.folder / "sample").stat().st_size
        repeats = max(int(self.nbytes / nbytes / (4 if peer else 1)), 1)

        def write(name, module=vlbio):
            return partial(
                contenders.write,
                module,
                self.folder / f"written by {name}",
                data,
                repeats,
                **options,
            )

        works = {
            "vlbio": write("vlbio"),
            "floor": partial(
                contenders.write_floor,
                self.folder / "written by floor",
                data,
                repeats,
                nbytes * repeats,
            ),
        }
        if peer:
            works |= {"peer": write("peer", baseband), "numpy": partial(on_numpy, write("numpy"))}
        check_equal(works["vlbio"], works.get("peer", partial(on_numpy, write("numpy"))))
        return self.race(data.size * repeats, **works)

    def large(self, recipe):
        """A file above the size up to which vlbio reads every header on opening."""
        return self.file(recipe, 2)

    def converting(self, recipe, lossy=False, **options):
        source = self.large(recipe)
        source = inputs.lose_frames(source, self.folder / "lossy") if lossy else source
        work = partial(contenders.convert, source, self.folder / "written by vlbio", **options)
        reading = {key: options[key] for key in options.keys() & {"nchan", "kday", "thread"}}
        with vlbio.open(source, **reading) as fh, vlbio.open(next(work())) as out:
            fh.seek(options.get("start", 0))
            firsts = itertools.islice(out.chunks(400_000), 50)
            check_equal(lambda: firsts, partial(fh.chunks, 400_000))
            size = fh.size
        cp = partial(contenders.copy, source, self.folder / "written by cp")
        return self.race(size, vlbio=work, cp=cp)

    def integers(self):
        path = self.large("vdif 8")
        shape, work = vlbio.file_info(path).shape, ours(path, 400_000, dtype=np.int8)
        check_equal(work, lambda: (data.astype(np.int8) for data in ours(path, 400_000)()))
        floor = partial(contenders.floor, path, shape, np.int8, 400_000)
        return self.race(8 * shape[0], vlbio=work, floor=floor, float32=ours(path, 400_000))

    def small_pieces(self, lossy=False):
        path = clean = self.large("vdif 8")
        shape = vlbio.file_info(path).shape
        works = {"floor": partial(contenders.floor, path, shape, "f4", 4000)}
        if lossy:
            path, works["clean"] = (
                inputs.lose_frames(clean, self.folder / "lossy"),
                ours(clean, 4000),
            )
        pieces = (part for data in ours(path, 400_000)() for part in np.split(data, 100))
        check_equal(ours(path, 4000), lambda: itertools.islice(pieces, 20_000))
        return self.race(8 * shape[0], vlbio=ours(path, 4000), **works)

    def slow_disk(self, as_path=False):
        """The disk is made to deliver a file in the time that decoding it from memory takes."""
        path = self.large("vdif 8")
        size, decoder = 8 * vlbio.file_info(path).shape[0], ours(path, 400_000)
        speed = path.stat().st_size / size * 1e9 * self.race(size, decoder=decoder)["decoder"]
        slowly = contenders.from_slow_path if as_path else contenders.from_slow_disk
        work = partial(slowly, path, 400_000, speed)
        check_equal(work, decoder)
        disk = partial(contenders.slow_bytes_alone, path, speed)
        rates = self.race(size, vlbio=work, decoder=decoder, disk=disk)
        return {"vlbio": rates.pop("vlbio"), "either": min(rates.values())}

    def cold_cache(self):
        path = self.large("vdif 8")
        works = {"vlbio": ours(path, 400_000), "disk": partial(contenders.bytes_alone, path)}
        cold = {
            name: partial(contenders.from_cold_cache, path, work) for name, work in works.items()
        }
        return self.race(8 * vlbio.file_info(path).shape[0], **cold)

    def stats(self, recipe):
        path = self.large(recipe)
        with vlbio.open(path) as fh:
            size, count = fh.size, inputs.READ_NVALUE * fh.shape[0] // fh.size
            rms = np.sqrt((abs(fh[:count]) ** 2).mean(axis=0, dtype=float)).ravel()
            if not np.allclose(vlbio.stats(fh, duration=count)["rms"], rms):
                raise SystemExit("the outputs differ")
        work = partial(contenders.look, vlbio.stats, path)
        return self.race(size, vlbio=work, float32=ours(path, count))

    def spectrum(self, recipe, nchan=512):
        path = self.file(recipe, 0.25)
        with vlbio.open(path) as fh:
            length = nchan * (1 if fh.complex_data else 2)
            samples, nsample, size = fh.read(32 * length), fh.shape[0], fh.size
        work = partial(contenders.look, vlbio.spectrum, path, nchan)
        return self.race(
            size, vlbio=work, FFT=partial(contenders.bare_transforms, samples, length, nsample)
        )

    def threads(self, count):
        path = self.file("vdif 8")
        works = {"vlbio": ours(path, count, workers=2), "1 worker": ours(path, count)}
        check_equal(*works.values())
        return self.race(8 * vlbio.file_info(path).shape[0], **works)


def rows(bench):
    """For each row: its name, and what measures it."""
    read, convert = bench.reading, bench.converting
    vdif = partial(read, peer="baseband", fallback=True)
    yield "VDIF, 8 threads, 2 bits", partial(vdif, "vdif 8", part=2)
    yield "VDIF, 1 thread", partial(vdif, "vdif 1", part=2)
    yield "VDIF, 1 thread, 16 channels", partial(vdif, "vdif 16 channels")
    yield "VDIF, 1 sample a frame", partial(vdif, "vdif 1 sample", part=0.25)
    yield "VDIF, 8 threads, damaged", bench.damaged
    yield "VDIF, 1 thread of 8", partial(bench.selecting, "vdif 8", thread=1)
    yield "VDIF, seek and read 1024", bench.seeking
    yield "VDIF, as int8", bench.integers
    yield "VDIF, in small pieces", bench.small_pieces
    yield "VDIF, in small pieces, lossy", partial(bench.small_pieces, lossy=True)
    yield "VDIF, from a slow disk", partial(bench.slow_disk, as_path=True)
    yield "VDIF, from a slow file object", bench.slow_disk
    if hasattr(os, "posix_fadvise"):
        yield "VDIF, from a cold cache", bench.cold_cache
    yield "VDIF, writing 8 threads", partial(bench.writing, "vdif 8", peer=True)
    yield "Convert VDIF: cut", partial(convert, "vdif 8", start=20000)
    yield "Convert VDIF: 4 threads of 8", partial(convert, "vdif 8", thread=[0, 2, 4, 6])
    yield "Convert VDIF: repair", partial(convert, "vdif 8", lossy=True)
    yield "Convert VDIF: merge threads", partial(convert, "vdif 8", merge_threads=True)
    yield "Convert LBA to VDIF", partial(convert, "lba", format="vdif")
    yield "Convert Mark 5B to VDIF", partial(convert, "mark5b", format="vdif", nchan=8, kday=58000)
    for name, recipe in ("2 bits", "vdif 8"), ("8 bits", "vdif 8 bits"), ("DRX", "drx"):
        yield f"stats, {name}", partial(bench.stats, recipe)
    for name, recipe in ("8 threads", "vdif 8"), ("1 thread", "vdif 1"), ("DRX", "drx"):
        yield f"spectrum, {name}", partial(bench.spectrum, recipe)
    for name in "2 threads", "3 threads", "4 threads", "12 threads", "16 threads":
        yield f"VDIF, {name}, 2 bits", partial(vdif, f"vdif {name}")
    for bps in 1, 4, 8, 16:
        name = f"VDIF, 8 threads, {bps} bit{'s' * (bps > 1)}"
        yield name, partial(vdif if bps < 16 else read, f"vdif {bps} bits", part=2)
    yield "DRX, 4 streams", partial(read, "drx", "DRXFile", part=2)
    yield "DRX, writing", partial(bench.writing, "drx")
    yield "TBN, 520 inputs", partial(read, "tbn", "TBNFile")
    yield "TBN, 1 stand of 260", partial(bench.selecting, "tbn", stand=2)
    yield "TBW, in time order", partial(read, "tbw", part=2)
    pairs = bench.folder / "pairs"
    yield (
        "TBW, by pairs of stands",
        lambda: read("tbw", path=inputs.by_pairs_of_stands(bench.large("tbw"), pairs)),
    )
    for name in "TBF", "TBX", "LBA", "SRT":
        yield name, partial(read, name.lower(), part=0.25 if name == "SRT" else 1)
    yield "LBA, writing", partial(bench.writing, "lba")
    yield "Mark 5B", partial(read, "mark5b", "baseband", nchan=8, kday=58000)
    yield "Mark 4", partial(read, "mark4", "baseband", decade=2020)
    yield "DADA", partial(read, "dada", "baseband")
    yield "GUPPI", partial(read, "guppi", "baseband")
    yield "CODIF", partial(read, "codif", part=2)
    yield "VLBA, modulated", partial(read, "vlba", part=2, kday=58000, format="VLBA1_4-512-8-2")
    stamps = bench.folder / "timestamps"
    yield (
        "GSB, phased",
        lambda: read("gsb", "baseband", path=stamps, raw=inputs.gsb(stamps, 2 * bench.nbytes)),
    )
    yield "OVRO-LWA", partial(read, "ovro", part=2)
    for count in 400_000, 1_100_000, 8_000_000:
        yield f"VDIF, 2 workers, reads of {8 * count / 1e6:.0f} M", partial(bench.threads, count)


def cells(name, rates):
    def ratio(against, of="vlbio"):
        return f"{rates[of] / rates[against]:.3g}" if {against, of} <= set(rates) else ""

    others = [key for key in rates if key not in ("vlbio", "peer", "floor", "numpy")]
    return [
        name,
        f"{rates['vlbio']:.3g}",
        ratio("peer"),
        ratio("floor"),
        ratio("peer", "numpy"),
        " ".join(f"{ratio(against)} x {against}" for against in others),
    ]


def import_time():
    code = (
        "import time, astropy.time, astropy.units; t = time.perf_counter(); import vlbio; a = "
        "time.perf_counter(); vlbio.open(vlbio.data.SAMPLE_VDIF); print(a - t, "
        "time.perf_counter() - a)"
    )
    runs = [
        subprocess.check_output([sys.executable, "-c", code], text=True).split() for _ in range(5)
    ]
    return np.array(runs, float).min(axis=0) * 1000


def extra_memory(bench):
    """The most that one read of 400 MB holds beyond its output, in MB."""
    peaks = []
    for recipe in "vdif 8", "vdif 16 bits", "tbn", "tbf", "guppi":
        with vlbio.open(bench.file(recipe)) as fh:
            tracemalloc.start()
            nbytes = fh.read(min(10**8 * fh.shape[0] // fh.size, fh.shape[0])).nbytes
            peaks.append(tracemalloc.get_traced_memory()[1] - nbytes)
            tracemalloc.stop()
    return max(peaks) / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "rows", nargs="*", help="run only the rows whose names have one of these in them"
    )
    parser.add_argument("--megabytes", type=float, default=200, help="size of each input")
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder, contenders.lsl_without_telemetry() as ldp:
        bench = Bench(Path(folder), arguments.megabytes * 1e6, arguments.repeats, ldp)
        packages = ["numpy", "baseband", *(["lsl"] if ldp else [])]
        print(
            f"{platform.machine()}, {os.cpu_count()} cores, {vlbio.kernels()} kernels, Python "
            f"{platform.python_version()},",
            ", ".join(f"{name} {version(name)}" for name in packages),
        )
        widths = 34, 6, 6, 7, 12, 16
        rule = ["=" * width for width in widths]

        def show(line):
            print(
                " ".join(
                    f"{cell:{width}}" for cell, width in zip(line, widths, strict=True)
                ).rstrip(),
                flush=True,
            )

        for line in (
            rule,
            ["Work", "Rate", "x peer", "x floor", "NumPy x peer", "Other"],
            rule,
        ):
            show(line)
        for name, measure in rows(bench):
            if not arguments.rows or any(word.lower() in name.lower() for word in arguments.rows):
                show(cells(name, measure()))
        show(rule)
        if not arguments.rows:
            print(
                "import vlbio: {:.1f} ms; the first open after it: {:.0f} ms".format(*import_time())
            )
            print(f"extra memory during a read: {extra_memory(bench):.0f} MB")


if __name__ == "__main__":
    main()
