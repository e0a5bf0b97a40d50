"""The rules on imports that import-linter cannot see: it knows modules, not the names in them."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import vlbio
from vlbio._registry import _BUILT_IN

ROOT = Path(vlbio.__file__).parent
PACKAGES = sorted({module.partition(".")[0] for module in _BUILT_IN.values()})


def nodes_in(package, kind):
    for path in (ROOT / package).glob("*.py"):
        tree = ast.parse(path.read_text("utf-8"))
        yield from (node for node in ast.walk(tree) if isinstance(node, kind))


def test_conversion_names_no_format():
    docstrings = {
        node.value.value
        for node in nodes_in("_conversion", ast.Expr)
        if isinstance(node.value, ast.Constant)
    }
    texts = {str(node.value) for node in nodes_in("_conversion", ast.Constant)} - docstrings
    names = re.compile(rf"\b({'|'.join([*_BUILT_IN, *PACKAGES])})\b", re.I)
    assert "bps" in texts
    assert [text for text in texts if names.search(text)] == []


def test_the_lwa_formats_open_without_the_registry(tmp_path):
    code = """
import sys, vlbio.data, vlbio.lwa
with vlbio.lwa.open(vlbio.data.SAMPLE_TBN) as fh, vlbio.lwa.open(sys.argv[1], "ws", like=fh) as fw:
    fw.write(fh.read())
print(fh.format, {"vlbio._api", "vlbio._registry", "vlbio.vdif"} & set(sys.modules))
"""
    printed = subprocess.check_output([sys.executable, "-c", code, tmp_path / "out"], text=True)
    assert printed == "tbn set()\n"
