"""Of the engine's names with an underscore, the formats use only those that the manual lists."""

import ast
import importlib
import inspect
import pkgutil
import re
from functools import cache
from pathlib import Path

import pytest

import vlbio
from vlbio import core
from vlbio._registry import _BUILT_IN

PACKAGES = sorted({module.partition(".")[0] for module in _BUILT_IN.values()})
ENGINE = ("vlbio.core", "vlbio._families")
OF_NAMED_TUPLES = {"_replace", "_asdict"}


@cache
def listed_hooks():
    """Pairs of a class and a name."""
    page, hooks = (Path(__file__).parent / "hooks.rst").read_text("utf-8"), set()
    for directive, target in re.findall(r"^\.\. (currentmodule|auto\w+):: (\S+)", page, re.M):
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


def modules_of(package):
    package = importlib.import_module(f"vlbio.{package}")
    names = (found.name for found in pkgutil.iter_modules(package.__path__, f"{package.__name__}."))
    return [package, *map(importlib.import_module, names)]


def trespasses_of(cls):
    """The engine's own members that a class replaces or uses."""
    bases = [base for base in cls.__mro__ if base.__module__.startswith(ENGINE)]
    inherited = {name for base in bases for name in defined_by(base)}
    hooks = {name for base, name in listed_hooks() if issubclass(cls, base)}
    touched = defined_by(cls) | {at.attr for at in of_self(tree_of(cls))}
    return touched & inherited - hooks


@pytest.mark.parametrize("package", PACKAGES)
def test_a_format_builds_only_on_listed_hooks(package):
    classes = [cls for module in modules_of(package) for cls in classes_in(module)]
    assert any(issubclass(cls, core.StreamReader) for cls in classes)
    assert {cls.__name__: found for cls in classes if (found := trespasses_of(cls))} == {}


@pytest.mark.parametrize("package", PACKAGES)
def test_a_format_reaches_into_nothing_else(package):
    modules = modules_of(package)
    own = {name for module in modules for cls in classes_in(module) for name in defined_by(cls)}
    used = hidden(at.attr for module in modules for at in attributes_in(tree_of(module)))
    assert used - own - OF_NAMED_TUPLES - {name for _, name in listed_hooks()} == set()


class Trespasser(vlbio.ovro.OVROStreamWriter):
    _block_nsample, _own, _fresh = 1, 2, 3

    def file(self):
        return self._sink


def test_a_trespass_is_found():
    assert trespasses_of(Trespasser) == {"_fresh", "_sink"}


def test_every_listed_hook_exists_and_is_needed():
    text = "".join(inspect.getsource(one) for package in PACKAGES for one in modules_of(package))
    for cls, name in listed_hooks():
        bases = [base for base in cls.__mro__ if base.__module__.startswith("vlbio")]
        assert any(name in defined_by(base) for base in bases), (cls, name)
        assert re.search(rf"\b{name}\b", text), name
