"""What all our figures share."""

import io
import os
from typing import Any

import numpy as np

from ..core.errors import printable, require
from ..core.storage.drafts import replacing, target_path

_figure = require("matplotlib.figure", "plot")
colormaps = require("matplotlib", "plot").colormaps
GAP_COLOUR = "0.75"
_MARK_COLOUR = "crimson"
_MOST_NAMES = 32  # along an axis; of more, an even selection is shown


class QuickLook(_figure.Figure):  # type: ignore[name-defined]
    """A figure that shows in a notebook without pyplot, which would keep it alive."""

    def savefig(self, fname: Any, **options: Any) -> None:
        """Save as matplotlib does, but replace an older picture only with a complete one."""
        if not isinstance(fname, str | os.PathLike):
            super().savefig(fname, **options)
            return
        with replacing(fname) as draft:
            super().savefig(draft, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png")
        return buffer.getvalue()


def titled(figure: Any, title: str, size: tuple[float, float]) -> Any:
    """Return the caller's figure, or a new one, with a title."""
    figure = QuickLook(figsize=size) if figure is None else figure
    figure.set_layout_engine("constrained")
    figure.suptitle(printable(title), parse_math=False)
    return figure


def check_name(path: str) -> None:
    """Raise if a picture cannot be saved under a name."""
    target_path(path)
    kinds = QuickLook().canvas.get_supported_filetypes()
    if (extension := os.path.splitext(path)[1][1:].lower()) and extension not in kinds:
        raise ValueError(f"cannot draw into {path}; the kinds of picture are {', '.join(kinds)}")


def name_rows(axes: Any, names: list[str], marks: Any = None, most: int = _MOST_NAMES) -> None:
    """Label rows from the top down; those with a mark other than "ok" stand out, and come first."""
    marked = np.zeros(0, int) if marks is None else np.flatnonzero(np.asarray(marks) != "ok")
    rows = np.arange(len(names)) if len(names) <= most or not len(marked) else marked
    least = len(names) / most  # rows from one label to the next
    shown = [int(rows[0])]
    for row in rows[1:].tolist():
        shown += [row] * (row - shown[-1] >= least)
    texts = [f"{marks[row]}: {names[row]}" if row in marked else names[row] for row in shown]
    axes.set_yticks(shown, texts, fontsize="small", parse_math=False)
    for row, label in zip(shown, axes.get_yticklabels(), strict=True):
        label.set_color(_MARK_COLOUR if row in marked else label.get_color())
    axes.set_ylim(len(names) - 0.5, -0.5)


def draw_fractions(axes: Any, fractions: np.ndarray, levels: Any) -> None:
    """Draw a bar for each row, divided among the levels from the lowest to the highest."""
    edges, colours = np.arange(len(fractions) + 1) - 0.5, colormaps["RdBu_r"]
    tops = np.cumsum(np.nan_to_num(fractions), axis=1).T
    for i, (level, top) in enumerate(zip(levels, tops, strict=True)):
        axes.stairs(
            top,
            edges,
            baseline=tops[i - 1] if i else 0,
            orientation="horizontal",
            fill=True,
            color=colours(0.1 + 0.8 * i / (len(levels) - 1)),
            label=f"{level:+.3g}" if len(levels) <= 4 or i in (0, len(levels) - 1) else None,
        )
    if len(fractions) <= _MOST_NAMES:
        axes.hlines(edges, 0, 1, color="white", linewidth=1.5)
    axes.set(xlim=(0, 1), xlabel="Fraction at each level", facecolor=GAP_COLOUR)
    axes.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
