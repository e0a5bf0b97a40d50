import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import vlbio
from vlbio.cli import main
from vlbio.data import SAMPLE_DAMAGED_VDIF, SAMPLE_DRX, SAMPLE_TBN, SAMPLE_VDIF

from ..helpers import lba_file, recording

pytestmark = pytest.mark.filterwarnings("default::vlbio.DataWarning")


@pytest.fixture
def run(capsys):
    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as exit:
            status = exit.code
        return status, *capsys.readouterr()

    return run


def test_info(run):
    status, out, _ = run("info", SAMPLE_DRX, SAMPLE_TBN, "--pol", "Y")
    assert (status, "beam          2" in out, "3, 10, 12, 200" in out) == (0, True, True)
    (info,) = json.loads(run("info", "--json", SAMPLE_TBN, "--stand", "200,10-10")[1])
    assert (info["shape"], info["coords"]["stand"], info["sample_rate"]) == (
        [2048, 2, 2],
        [200, 10],
        1e5,
    )
    assert (info["start_time"], round(info["frequency"])) == (
        "2024-03-01T12:00:00.000000000",
        38_000_000,
    )


def test_missing_options_are_named_as_flags(run, tmp_path):
    (path := tmp_path / "scan").write_bytes(recording("mark5b").raw)
    status, _, err = run("info", path)
    assert (status, "give --nchan" in err) == (2, True)
    assert (
        run("check", path, "--nchan", 4, "--ref-time", "2020-03-01", "--sample-rate", "100kHz")[0]
        == 0
    )


def test_check(run):
    assert run("check", SAMPLE_VDIF)[0] == 0
    status, out, _ = run("check", "--json", SAMPLE_DAMAGED_VDIF)
    assert (status, json.loads(out)["ok"], json.loads(out)["junk"][0]["nbytes"]) == (1, False, 100)


@pytest.mark.parametrize(
    "arguments",
    [
        ["check", __file__],
        ["check", "no such file"],
        ["info", "."],
        ["plot", SAMPLE_TBN, "--stand", "4"],
        ["info", SAMPLE_TBN, "--thread", "1"],
        ["convert", SAMPLE_VDIF, SAMPLE_VDIF, "--overwrite"],
        ["convert", SAMPLE_VDIF, "x", "--start", "9s"],
        ["info", SAMPLE_VDIF, "--sample-rate", "3m"],
        ["fly"],
    ],
    ids=range(9),
)
def test_errors_are_one_line(run, arguments):
    status, _, err = run(*arguments)
    assert (status, err.count("\n"), "error: " in err) == (2, 1, True)


def test_file_text_cannot_drive_the_terminal(run, tmp_path):
    (path := tmp_path / "a\x1b[2J.lba").write_bytes(lba_file(bytes(8), ENCODING="\x1b[31m"))
    for command in "info", "check":
        assert "\x1b" not in "".join(run(command, path)[1:])


def test_convert(run, tmp_path):
    arguments = (
        "convert",
        SAMPLE_VDIF,
        tmp_path / "out",
        "--format",
        "lba",
        "--thread",
        "4-7",
        "--start",
        "1ms",
        "--stop",
        "40000",
    )
    assert run(*arguments, "--set", "antenna_id=Pa")[0] == 0
    with vlbio.open(tmp_path / "out") as fh, vlbio.open(SAMPLE_VDIF) as source:
        np.testing.assert_array_equal(fh.read(), source[32000:40000, 4:])
        assert fh.header0["ANTENNAID"] == "Pa"
    assert "--overwrite replaces it" in run(*arguments)[2]


def test_plot(run, tmp_path):
    assert run("plot", SAMPLE_DAMAGED_VDIF, "-o", tmp_path / "look.png")[0] == 0
    assert (tmp_path / "look.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal and signals")
@pytest.mark.parametrize("number", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_progress_bar_and_interruption(tmp_path, number):
    number = getattr(signal, number)
    with open(tmp_path / "long.lba", "wb") as file:
        file.write(lba_file())
        file.truncate(20 << 30)
    ours, theirs = os.openpty()
    command = [
        sys.executable,
        "-m",
        "vlbio",
        "convert",
        tmp_path / "long.lba",
        tmp_path / "out.vdif",
    ]
    with subprocess.Popen(
        command, stderr=theirs, preexec_fn=lambda: signal.signal(number, signal.SIG_DFL)
    ) as process:
        os.close(theirs)
        shown, began = b"", time.monotonic()
        while b"%" not in shown and time.monotonic() - began < 60:
            shown += os.read(ours, 1000)
        process.send_signal(number)
        assert process.wait(60) == 128 + number
    os.close(ours)
    assert b"%" in shown
    assert [path.name for path in tmp_path.iterdir()] == ["long.lba"]


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_output_that_cannot_be_written_is_a_failure():
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "vlbio", "check", SAMPLE_DAMAGED_VDIF]
        result = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)


def test_an_unforeseen_error_is_not_taken_for_damage(run, monkeypatch):
    monkeypatch.setattr(vlbio, "check", lambda *_: {}["key"])
    assert run("check", SAMPLE_VDIF) == (2, "", "vlbio: error: KeyError: 'key'\n")
