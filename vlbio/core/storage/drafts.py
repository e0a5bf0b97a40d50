"""Outputs that appear only once they are complete, and replace nothing unasked."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .names import as_path
from .source import Source


def target_path(name: Any) -> Path:
    """Return the path of an output, whose folder must exist."""
    target = Path(as_path(name))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {target}: there is no folder {target.parent}")
    return target


def draft_folder(target: Path) -> "tempfile.TemporaryDirectory[str]":
    """Return a hidden folder beside an output, from which that can be moved into place."""
    return tempfile.TemporaryDirectory(prefix=".vlbio-", dir=target.absolute().parent)


@contextlib.contextmanager
def replacing(name: Any) -> Iterator[Path]:
    """Give a path to write to; what is written takes its place only if no error is raised."""
    target = target_path(name)
    if target.exists() and not target.is_file():
        yield target  # a pipe or a device has nothing to lose
        return
    try:
        with draft_folder(target.resolve()) as folder:
            yield Path(folder, target.name)
            for draft in Path(folder).iterdir():  # the writer may have added an extension
                final = target.with_name(draft.name).resolve()  # a link stays a link
                if final.exists():
                    shutil.copymode(final, draft)
                shutil.move(draft, final)
    except OSError as error:
        if error.errno:
            error.filename = str(target)  # the user does not know the draft
        raise


def check_replaceable(target: Path, spared: Source, overwrite: bool) -> None:
    """Raise if an output exists, and may not be replaced."""
    if not os.path.lexists(target):
        return
    if spared.reads(target):
        raise ValueError(f"{target} is the input, which is never overwritten")
    if target.exists() and not target.is_file():
        raise ValueError(f"{target} is not a regular file")
    if not overwrite:
        raise FileExistsError(f"{target} exists; overwrite=True replaces it")
