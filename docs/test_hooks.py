"""Of the engine's hooks, the manual teaches just what its examples need."""

import ast
import importlib
import inspect
import re
import sys
from functools import cache
from pathlib import Path

import pytest

import vlbio
from vlbio import core

DOCS = Path(__file__).parent
EXAMPLES = ("toy_format", "packet_format", "keyword_format")
ENGINE = ("vlbio.core", "vlbio._families")


@cache
def listed_hooks(page="hooks.rst"):
    """Pairs of a class and a name."""
    text = (DOCS / page).read_text("utf-8")
    hooks = set()
    for directive, target in re.findall(
        r"^\.\. (currentmodule|auto(?!modapi)\w+):: (\S+)", text, re.M
    ):
        if directive == "currentmodule":
            module = importlib.import_module(target)
        else:
            cls, name = target.split(".")
            hooks.add((getattr(module, cls), name))
    return hooks


def hidden(names):
    return {name for name in names if name.startswith("_") and not name.endswith("__")}


def attributes_in(tree):
    return [node for node in ast.walk(tree) if isinstance(node, ast.Attribute)]


def of_self(tree):
    return [at for at in attributes_in(tree) if getattr(at.value, "id", None) in ("self", "cls")]


@cache
def tree_of(thing):
    return ast.parse(inspect.getsource(thing))


def defined_by(cls):
    """What a class itself defines, declares, or sets on its instances."""
    stored = [at.attr for at in of_self(tree_of(cls)) if isinstance(at.ctx, ast.Store)]
    return hidden([*vars(cls), *inspect.get_annotations(cls), *stored]) - {"_abc_impl"}


def classes_in(module):
    members = inspect.getmembers(module, inspect.isclass)
    return [cls for _, cls in members if cls.__module__ == module.__name__]


def trespasses_of(cls):
    """The engine's own members that a class replaces or uses."""
    bases = [base for base in cls.__mro__ if base.__module__.startswith(ENGINE)]
    inherited = {name for base in bases for name in defined_by(base)}
    hooks = {name for base, name in listed_hooks() if issubclass(cls, base)}
    touched = defined_by(cls) | {at.attr for at in of_self(tree_of(cls))}
    return touched & inherited - hooks


@pytest.fixture(scope="module")
def examples():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(DOCS / "examples")
        yield [importlib.import_module(name) for name in EXAMPLES]
    for name in EXAMPLES:
        del sys.modules[name]


def test_the_examples_build_only_on_the_hooks_that_are_taught(examples):
    classes = [cls for module in examples for cls in classes_in(module)]
    assert any(issubclass(cls, core.StreamReader) for cls in classes)
    assert {cls.__name__: found for cls in classes if (found := trespasses_of(cls))} == {}


def test_every_hook_that_is_taught_is_needed(examples):
    text = "".join(map(inspect.getsource, examples))
    assert [name for _, name in listed_hooks() if not re.search(rf"\b{name}\b", text)] == []


def test_the_examples_use_no_name_that_is_only_kept(examples):
    page = (DOCS / "compatibility.rst").read_text("utf-8")
    kept = set(re.findall(r":include: (.*)", page))
    used = set(re.findall(r"\bcore\.(\w+)", "".join(map(inspect.getsource, examples))))
    assert "ChainedParser" in kept
    assert used & kept == set()


class Trespasser(vlbio.ovro.OVROStreamWriter):
    _header_at, _own, _fresh = 1, 2, 3

    def file(self):
        return self._sink


def test_a_trespass_is_found():
    assert trespasses_of(Trespasser) == {"_fresh", "_sink"}


def test_every_released_hook_still_exists():
    released = listed_hooks() | listed_hooks("compatibility.rst")
    assert len(released) >= 97
    for cls, name in released:
        bases = [base for base in cls.__mro__ if base.__module__.startswith("vlbio")]
        assert any(name in defined_by(base) for base in bases), (cls, name)
