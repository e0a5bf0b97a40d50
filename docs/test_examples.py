import importlib.util
import json
import os
import re
import struct
import subprocess
import sys
from pathlib import Path

import pytest

import vlbio

EXAMPLES = Path(__file__).parent / "examples"


def run(*arguments, **environment):
    environment = {**os.environ, "MPLBACKEND": "agg", **environment}
    command = [sys.executable, *arguments]
    return subprocess.run(
        command, env=environment, check=True, stdout=subprocess.PIPE, text=True
    ).stdout


def lines_of_code(text):
    return [line for line in text.splitlines() if line and not line.startswith("#")]


@pytest.mark.parametrize("name", ["pulsar", "fringe", "station", "search"])
def test_notebook_is_the_script_and_runs(name):
    cells = json.loads((EXAMPLES / f"{name}.ipynb").read_text("utf-8"))["cells"]
    code = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    assert lines_of_code(code) == lines_of_code((EXAMPLES / f"{name}.py").read_text("utf-8"))
    if name == "search" and importlib.util.find_spec("blimpy") is None:
        pytest.skip("blimpy is not installed")
    run("-c", code)


def test_readme():
    (code,) = re.findall(
        r"```python\n(.*?)```", (EXAMPLES.parents[1] / "README.md").read_text("utf-8"), re.S
    )
    assert run("-c", code) == "(32000, 8) [32000 32000 32000 12000 32000 32000 32000 32000]\n"
    assert Path("quicklook.png").read_bytes().startswith(b"\x89PNG")


def test_the_citation_has_the_version():
    text = (EXAMPLES.parents[1] / "CITATION.cff").read_text("utf-8")
    assert f"\nversion: {vlbio.__version__}\n" in text


def test_copying_the_samples_replaces_nothing():
    Path("sample.vex").write_text("mine")
    with pytest.raises(FileExistsError, match=r"sample\.vex"):
        vlbio.data.copy_samples()
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("sample.vex", "mine")]
    for _ in range(2):
        vlbio.data.copy_samples("new")
    assert Path("new/sample.drx").read_bytes() == Path(vlbio.data.SAMPLE_DRX).read_bytes()


def test_a_format_from_another_package(tmp_path):
    (info := tmp_path / "toy-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: toy\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[vlbio.formats]\ntoy = toy_format:FORMAT\n")
    frames = [
        b"TOY!"
        + struct.pack("<IQ", antenna, 1_600_000_000 * 10**6 + 256 * slot)
        + bytes([250 + slot]) * 256
        for slot in range(5)
        for antenna in (3, 7)
        if (slot, antenna) != (2, 7)
    ]
    Path("damaged").write_bytes(b"junk" + b"".join(frames[::-1]))
    code = """
import vlbio
with vlbio.open("damaged", antenna=7, verify=False) as fh:
    print(fh.format, fh.start_time.isot, fh.read(masked=True)[::256].tolist())
vlbio.convert("damaged", "repaired")
"""
    path = [str(tmp_path), str(EXAMPLES), *filter(None, [os.environ.get("PYTHONPATH")])]
    printed = run("-W", "ignore", "-c", code, PYTHONPATH=os.pathsep.join(path))
    assert printed == "toy 2020-09-13T12:26:40.000000000 [-6.0, -5.0, None, -3.0, -2.0]\n"
    assert Path("repaired").read_bytes() == b"".join(frames)
