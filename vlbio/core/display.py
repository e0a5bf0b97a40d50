"""Summaries as text and as HTML.  All that comes from a file passes through here as plain text."""

import html
from collections.abc import Iterable
from typing import Any

import numpy as np

from .errors import printable

_MAX_ITEMS = 8


def brief(values: Any) -> str:
    """Return an array's items in one short line."""
    unit = getattr(values, "unit", None)
    array = np.asarray(values)
    items = [_item(item) for item in (*array[:_MAX_ITEMS].tolist(), *array[-1:].tolist())]
    if len(array) <= _MAX_ITEMS:
        return ", ".join(items[:-1]) + (f" {unit}" if unit else "")
    return f"{', '.join(items[:3])}, ..., {items[-1]}{f' {unit}' if unit else ''} ({len(array)})"


def _item(item: Any) -> str:
    if isinstance(item, list):
        return str(tuple(item))
    return f"{item:.10g}" if isinstance(item, float) else str(item)


def as_text(title: str, rows: Iterable[tuple[str, Any]]) -> str:
    """Return a title over aligned names and values."""
    cells = [(printable(name), printable(value)) for name, value in rows]
    width = max((len(name) for name, _ in cells), default=0)
    return "\n".join([printable(title), *(f"  {name:{width}}  {value}" for name, value in cells)])


def as_html(title: str, rows: Iterable[Iterable[Any]], heads: Iterable[str] = ()) -> str:
    """Return a table under a title."""

    def line(tag: str, cells: Iterable[Any]) -> str:
        inner = (f'<{tag} style="text-align:left">{escape(cell)}</{tag}>' for cell in cells)
        return f"<tr>{''.join(inner)}</tr>"

    head = line("th", heads) if heads else ""
    body = "".join(line("td", row) for row in rows)
    return f"<div><b>{escape(title)}</b><table>{head}{body}</table></div>"


def escape(value: Any) -> str:
    """Return a value as HTML text; notebooks would also typeset what is between dollar signs."""
    return html.escape(printable(value)).replace("$", "<span>$</span>")
