"""Mutated files end in data or FormatError.  VLBIO_FUZZ sets the mutants of each format."""

import io
import os
import re
import warnings

import numpy as np
import pytest

import vlbio

from ..helpers import RECIPES, recording

ODD_BYTES = [b"\0", b"\xff", b"\x80", b"\x7f", b"\x01", b"\n", b" ", b"9", b"-"]
ODD_TEXT = [
    b"0",
    b"-1",
    b"1e99",
    b"1e-99",
    b"nan",
    b"",
    b"3",
    b"0.5",
    b"9" * 18,
    b"9" * 70,
    b"4194304",
    b"'",
    b"\xe9",
]


def mutate(raw, size, rng):
    """Change some bytes, mostly of headers, and often the same in every frame."""
    raw = bytearray(raw[: rng.choice([len(raw), size, 2 * size, rng.integers(len(raw)) + 1])])
    for _ in range(rng.integers(1, 5)):
        if not raw:
            break
        kind, at = rng.integers(7), int(rng.integers(len(raw)))
        in_header = int(rng.integers(min(size, rng.choice([16, 32, 80, 400]))))
        new = (
            ODD_BYTES[rng.integers(len(ODD_BYTES))] * int(rng.integers(1, 5))
            if rng.integers(2)
            else rng.bytes(1)
        )
        if kind == 0:
            raw[at : at + int(rng.integers(2 * size))] = rng.bytes(int(rng.integers(size)))
        elif kind == 1:
            raw[at:at] = raw[int(rng.integers(len(raw))) :][: 3 * size]
        elif kind == 2 and (
            numbers := list(re.finditer(rb"(?<=[ :])[0-9][0-9.:-]*", bytes(raw[:2400])))
        ):
            match, text = numbers[rng.integers(len(numbers))], ODD_TEXT[rng.integers(len(ODD_TEXT))]
            old = bytes(raw[max(match.start() - 12, 0) : match.end()])
            raw = raw.replace(old, (old[: -len(match[0])].rstrip() + b" " + text).ljust(len(old)))
        else:
            for start in range(0, len(raw), size) if kind > 3 else [at // size * size]:
                raw[start + in_header : start + in_header + len(new)] = new
    return bytes(raw)


def exercise(raw, format, options):
    with vlbio.open(io.BytesIO(raw), format=format, **options) as fh:
        repr(fh), fh._repr_html_(), repr(fh.header0)
        count = min(fh.shape[0], max(10**6 * fh.shape[0] // fh.size, 1))
        assert fh.read(count, masked=True).shape == (count, *fh.sample_shape)
        assert len(fh[-count:]) == count
    str(vlbio.check(io.BytesIO(raw), format, **options))


def frame_by_frame(raw, format, options):
    repr(vlbio.file_info(io.BytesIO(raw), format, **options))
    with vlbio.open(io.BytesIO(raw), "rb", format, **options) as frames:
        for frame, _ in zip(frames, range(3), strict=False):
            assert frame.data.shape == frame.shape


@pytest.mark.filterwarnings("ignore:.*dubious year")  # a mutant can have any date
@pytest.mark.parametrize("format", RECIPES)
def test_fuzz(format, each_strategy):
    clean, outcomes = recording(format, 12), set()
    size = {"srt": 720, "lba": 4096, "dada": 4096, "ovro": 300}.get(
        format
    ) or clean.reader.header0.frame_nbytes
    for seed in range(int(os.environ.get("VLBIO_FUZZ", 40))):
        raw = mutate(clean.raw, size, np.random.default_rng([seed, size]))
        for use in exercise, frame_by_frame:
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", vlbio.DataWarning)
                    use(raw, format if clean.options or seed % 2 else None, clean.options)
                outcomes.add("data")
            except vlbio.FormatError:
                outcomes.add("error")
            except Exception as error:
                error.add_note(f"seed {seed}")
                raise
    assert outcomes == {"data", "error"}
