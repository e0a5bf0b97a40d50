"""What help, editors and type checkers tell a user about the public names."""

import dataclasses
import enum
import importlib
import importlib.util
import inspect
import os
import pickle
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest

import vlbio
from vlbio._registry import _BUILT_IN
from vlbio.core import StreamReader, StreamWriter
from vlbio.core.reading.reader import OPTIONS


def public_modules():
    yield vlbio
    for found in pkgutil.walk_packages(vlbio.__path__, "vlbio."):
        # Importing these runs the command, or needs an extra or a compiler.
        if not re.search(r"\.(_|tests|interop|compiled)", found.name):
            module = importlib.import_module(found.name)
            if hasattr(module, "__all__"):
                yield module


def is_ours(thing):
    return (getattr(thing, "__module__", None) or "").startswith("vlbio")


def methods_of(cls):
    for base in filter(is_ours, cls.__mro__):
        for key in vars(base):
            member = getattr(base, key, None)
            is_function = inspect.isfunction(member) or inspect.ismethod(member)
            if is_function and is_ours(member) and not key.startswith("_"):
                docs = (getattr(one, key).__doc__ for one in base.__mro__ if key in vars(one))
                yield member, inspect.cleandoc(next(filter(None, docs), ""))


def public_callables():
    """What any ``__all__`` names, and the public methods of those classes, with their help."""
    found = []
    for module in public_modules():
        for thing in filter(is_ours, (getattr(module, name) for name in module.__all__)):
            if inspect.isclass(thing):
                found += methods_of(thing)
            if inspect.isclass(thing) or inspect.isfunction(thing):
                found.append((thing, inspect.getdoc(thing) or ""))
    return {f"{thing.__module__}.{thing.__qualname__}": (thing, doc) for thing, doc in found}


def section(doc, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w+\n---|\Z)", doc, re.M | re.S)
    return found[1] if found else ""


def names_in(heads):
    """The names in lines such as ``nchan, bps : int`` or ``kday : int, or ref_time : Time``."""
    parts = [part for head in heads for part in re.findall(r"(?:^|, or )([^:]+)", head)]
    return set(re.findall(r"\w+", " ".join(parts)))


def undescribed_parameters(thing, doc):
    if inspect.isclass(thing) and issubclass(thing, Warning | enum.Enum):
        return []  # they are not called with arguments of ours
    described = names_in(re.findall(r"^\S.*", section(doc, "Parameters"), re.M))
    return [
        name
        for name, parameter in inspect.signature(thing).parameters.items()
        if name not in {"self", *described}
        and not name.startswith("_")
        and not (parameter.kind is parameter.KEYWORD_ONLY and "options" in described)
    ]


def test_every_argument_is_described():
    callables = public_callables()
    assert {"vlbio.vdif.open", "vlbio.core.times.to_time"} <= set(callables)
    lacking = {name: undescribed_parameters(*found) for name, found in callables.items()}
    assert {name: missing for name, missing in lacking.items() if missing} == {}


def test_every_result_is_described():
    with_result = {
        name: doc
        for name, (thing, doc) in public_callables().items()
        if not inspect.isclass(thing) and inspect.signature(thing).return_annotation is not None
    }
    assert "vlbio.core.reading.reader.StreamReader.read" in with_result
    assert [
        name for name, doc in with_result.items() if not section(doc, "(?:Returns|Yields)")
    ] == []


@pytest.mark.parametrize(
    "function",
    [
        *(vlbio.open, vlbio.file_info, vlbio.check, vlbio.segments, vlbio.convert),
        *(StreamReader.read, StreamReader.seek, StreamReader.chunks, StreamReader.to_dask),
        StreamWriter.write,
    ],
)
def test_what_a_user_meets_first_has_an_example(function):
    assert ">>> " in section(inspect.getdoc(function), "Examples")


def options_listed(function, title):
    """The names that head the items under a title in the Notes."""
    items = re.search(rf"^Options for {title}:\n\n(.*?)\n\n", function.__doc__, re.M | re.S)[1]
    return names_in(re.findall(r"^- (.*?)(?:\. |\.$|$)", items.replace("\n  ", " "), re.M))


@pytest.mark.parametrize("name", _BUILT_IN)
def test_open_lists_all_its_options(name):
    module = importlib.import_module(f"vlbio.{_BUILT_IN[name]}")
    parser = module.FORMAT.parser
    reading = {*OPTIONS, *parser.axes, *(field.name for field in dataclasses.fields(parser))}
    writing = {"like", "header0", "squeeze", "file_size", "overwrite", "time", "sample_rate"}
    for function in [module.open] + [vlbio.lwa.open] * ("lwa" in module.__name__):
        assert reading <= options_listed(function, f"reading {name} as a stream")
        assert writing <= options_listed(function, f"writing {name} as a stream")


def test_the_general_open_lists_the_shared_options():
    assert {*OPTIONS, "sample_rate", "levels"} <= options_listed(vlbio.open, "reading a stream")
    assert {"like", "header0", "time"} <= options_listed(vlbio.open, "writing a stream")


@pytest.mark.parametrize("module", ["lwa", *_BUILT_IN.values()])
def test_open_is_an_ordinary_function(module):
    function = importlib.import_module(f"vlbio.{module}").open
    assert pickle.loads(pickle.dumps(function)) is function
    own = ["format"] if module == "lwa" else []
    assert list(inspect.signature(function).parameters) == ["name", "mode", *own, "options"]


def test_opening_needs_no_docstrings():
    code = "import vlbio; print(vlbio.open(vlbio.data.SAMPLE_DRX).format)"
    assert subprocess.check_output([sys.executable, "-OO", "-B", "-c", code], text=True) == "drx\n"


TYPED_SCRIPT = """\
from typing import assert_type

import numpy as np
import vlbio

with vlbio.open(vlbio.data.SAMPLE_VDIF, thread=1) as fh:
    assert_type(fh, vlbio.core.StreamReader)
    assert_type(fh.read(10), np.ndarray)
    fh.raed(10)  # wrong
with vlbio.open("name", "w", like=fh) as fw:
    assert_type(fw, vlbio.core.StreamWriter)
    fw.read(10)  # wrong
assert_type(vlbio.open("name", "rb"), vlbio.core.FrameReader)
assert_type(vlbio.open("name", mode="wb", format="vdif"), vlbio.core.FrameWriter)
vlbio.opne("name")  # wrong

with vlbio.vdif.open("name") as vdif:
    assert_type(vdif, vlbio.vdif.VDIFStreamReader)
    vdif.raed()  # wrong
with vlbio.vdif.open("name", "rb") as frames:
    assert_type(frames.read_frameset(), vlbio.vdif.VDIFFrameSet)
assert_type(vlbio.lba.open("name", "ws"), vlbio.lba.LBAStreamWriter)
assert_type(vlbio.lba.open("name", "rb"), vlbio.core.FrameReader)
vlbio.lba.open("name", "rb").read_frameset()  # wrong
assert_type(vlbio.lwa.open("name", format="drx"), vlbio.core.StreamReader)
assert_type(vlbio.lwa.open("name", "ws", "drx"), vlbio.core.StreamWriter)


def in_any_mode(mode: str) -> None:
    vlbio.open("name", mode).close()
    vlbio.lwa.open("name", mode).close()
    vlbio.dada.open("name", mode).close()

"""


@pytest.mark.skipif(importlib.util.find_spec("mypy") is None, reason="mypy is not installed")
def test_a_type_checker_knows_what_open_returns(tmp_path):
    script = TYPED_SCRIPT
    for module in _BUILT_IN.values():
        script += f'vlbio.{module}.open("name").read()\n'
        script += f'vlbio.{module}.open("name").raed()  # wrong\n'
    (tmp_path / "script.py").write_text(script)
    (tmp_path / "mypy.ini").write_text(
        "[mypy]\n[mypy-astropy.*,dask.*,fsspec.*,matplotlib.*,xarray.*]\nfollow_imports = skip\n"
    )
    environment = {**os.environ, "PYTHONPATH": str(Path(vlbio.__file__).parents[1])}
    command = [sys.executable, "-m", "mypy", "script.py"]
    result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    refused = [int(line) for line in re.findall(r"^script.py:(\d+): error", result.stdout, re.M)]
    wrong = [n for n, line in enumerate(script.splitlines(), 1) if line.endswith("# wrong")]
    assert refused == wrong, result.stdout + result.stderr
