"""Sparing each format the repetition of what its base classes say of their arguments."""

import inspect
import re
from typing import Any

_TITLE = re.compile(r"\n\n(\w+)\n-{3,}\n")


class Documented:
    """A subclass, or a method that it overrides, needs no more than a summary for a docstring.

    The section on the result is inherited, and so is that on the arguments if they are the same.
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name, member in vars(cls).items():
            function = getattr(member, "__func__", member)
            if inspect.isfunction(function) and not name.startswith("_"):
                for other in (vars(base)[name] for base in cls.__mro__[1:] if name in vars(base)):
                    is_alike = _arguments(other) == _arguments(function)
                    titles = ("Parameters", "Returns") if is_alike else ("Returns",)
                    function.__doc__ = _completed(function.__doc__, other.__doc__, titles)
        for base in cls.__mro__[1:]:
            if _arguments(base.__init__) == _arguments(cls.__init__):  # type: ignore[misc]
                cls.__doc__ = _completed(cls.__doc__, base.__doc__, ("Parameters",))


def _arguments(function: Any) -> tuple[str, ...] | None:
    if (code := getattr(getattr(function, "__func__", function), "__code__", None)) is None:
        return None
    has_options = bool(code.co_flags & inspect.CO_VARKEYWORDS)
    return code.co_varnames[1 : code.co_argcount + code.co_kwonlyargcount + has_options]


def _sections(docstring: str) -> dict[str, str]:
    summary, *rest = _TITLE.split(inspect.cleandoc(docstring))
    return {"": summary} | dict(zip(rest[::2], rest[1::2], strict=True))


def _completed(docstring: str | None, other: str | None, titles: tuple[str, ...]) -> str | None:
    """A docstring with those of some sections that only another has."""
    if not (docstring and other) or all(t in docstring or t not in other for t in titles):
        return docstring
    theirs = _sections(other)
    merged = {title: theirs[title] for title in titles if title in theirs} | _sections(docstring)
    order = sorted(merged, key=lambda title: (title != "", title != "Parameters"))
    heads = {title: f"{title}\n{'-' * len(title)}\n" if title else "" for title in order}
    return "\n\n".join(heads[title] + merged[title] for title in order) + "\n"
