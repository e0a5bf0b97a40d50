"""The commands in the manual print what it says; ``...`` stands for any text."""

import doctest
import re
import shlex
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import vlbio
from vlbio.cli.actions import ACTIONS

DOCS = Path(__file__).parent
PROGRAMS = {"vlbio": [sys.executable, "-u", "-m", "vlbio"], "python": [sys.executable]}


def transcript(page):
    """Each command of a page, with what follows it."""
    text = page.read_text("utf-8")
    blocks = re.findall(r"^\.\. code-block:: console\n((?:\n|    .*\n)+)", text, re.M)
    blocks += re.findall(r"^```console\n(.*?)^```", text, re.M | re.S)
    steps = [
        step
        for block in blocks
        for step in re.split(r"^\$ ", textwrap.dedent(block), flags=re.M)[1:]
    ]
    return [step.partition("\n")[::2] for step in steps]


def replay(commands):
    """What each command prints, errors and warnings included."""
    status = 0
    for command in commands:
        if command == "echo $?":
            yield f"{status}\n"
            continue
        program, *arguments = shlex.split(command)
        done = subprocess.run(
            [*PROGRAMS[program], *arguments],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        status = done.returncode
        yield done.stdout


PAGES = [page for page in (DOCS.parent / "README.md", *DOCS.glob("*.rst")) if transcript(page)]


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: page.name)
def test_transcript(page):
    vlbio.data.copy_samples()
    commands, shown = zip(*transcript(page), strict=True)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    for command, expected, printed in zip(commands, shown, replay(commands), strict=True):
        is_same = doctest.OutputChecker().check_output(expected, printed, flags)
        assert is_same, f"$ {command}\n{printed}"


def test_every_command_has_one():
    commands = [command.split() for command, _ in transcript(DOCS / "command_line.rst")]
    assert {words[1] for words in commands if words[0] == "vlbio"} == set(ACTIONS)
