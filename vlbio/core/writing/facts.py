"""Giving a header the source, the position and the telescope, and saying what is lost."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import Note, listed
from ..frames.facts import FACTS, SkyPosition, given_facts, stated_facts
from ..model.layout import Layout
from .wishes import Wishes


def suggest_facts(wishes: Wishes, writer_class: Any) -> list[str]:
    """Turn the facts that the options or ``like`` give into the format's own options.

    Returns, in words, those for which the format has no room.
    """
    header_class = writer_class.frame_class.header_class
    facts = _inherited(wishes, header_class)
    for key in FACTS:
        if key in wishes.options and _is_field(header_class, key):
            facts.pop(key, None)  # the header takes this option as it is
        else:
            facts |= given_facts(wishes.set_aside(key))
    lost = []
    for key in FACTS:
        if key not in facts:
            continue
        options = writer_class._options_for(key, facts[key], wishes)
        if options is not None:
            wishes.suggest(options)
        elif not _is_in_schedule(wishes, key, facts[key]):
            lost.append(f"the {key} ({str(facts[key])[:80]})")
    return lost


def _inherited(wishes: Wishes, header_class: Any) -> dict[str, Any]:
    """The facts of ``like``, but for those that the header to start from has already."""
    if wishes._foreign is not None and wishes.header is None:
        return wishes._foreign.facts
    if wishes.like is None:
        return {}
    facts: dict[str, Any] = wishes.like._facts
    if wishes.header is None:
        # Between headers with the same field, even a placeholder such as Xx is kept.
        code = getattr(wishes.like.header0, "station", None)
        if code and hasattr(header_class, "station"):
            facts.setdefault("telescope", str(code))
        return facts
    present = stated_facts(wishes.header, {})
    if wishes.header_is_given:
        return {key: value for key, value in facts.items() if key not in present}
    return {key: value for key, value in facts.items() if present.get(key) != value}


def _is_in_schedule(wishes: Wishes, key: str, value: Any) -> bool:
    """Whether a fact came from a schedule, which holds for a copy in the same format too."""
    if not wishes.same_format:
        return False
    text = wishes.like_layout.meta.get("station" if key == "telescope" else key)
    if key == "position":
        return bool(SkyPosition.from_text(str(text)) == value)
    return bool(text == value)


def _is_field(header_class: Any, key: str) -> bool:
    fields = getattr(header_class, "fields", None)
    if isinstance(fields, Mapping) and key in fields:
        return True
    return key in header_class._properties or key.upper() in getattr(header_class, "_types", ())


def loss_notes(lost: list[str], wishes: Wishes, implied_sky: tuple[str, ...]) -> list[Note]:
    """Return one note on the facts that are lost, and on the frequencies if they are too."""
    like = wishes.like
    has_frequencies = like is not None and not wishes.same_format and like.frequency is not None
    if has_frequencies and "frequency" not in (*wishes._asked_sky, *implied_sky):
        lost = [*lost, "the frequencies"]
    if not lost:
        return []
    return [Note(f"this format has no room for {listed(lost)}")]


def _has_own_centres(like: Any, layout: Layout) -> bool:
    """Whether each channel is centred on its number times its width, as the copy will imply."""
    centres = layout.coords.get("chan", np.array([])) * float(layout.sample_rate)
    given = None if like.frequency is None else like.frequency.to_value("Hz").ravel()
    return given is not None and given.shape == centres.shape and np.allclose(given, centres, 1e-12)


def sky_notes(like: Any, layout: Layout, implied: tuple[str, ...], same_format: bool) -> list[Note]:
    """Notes on what a reader of the copy will get wrong, and not merely lack."""
    is_lost = {
        "frequency": (like._parser.frequency is not None or not same_format)
        and not _has_own_centres(like, layout),
        "sideband": like.sideband is not None and np.min(like.sideband) < 0,
        "polarization": like._parser.polarization is not None
        or not (same_format or set(np.ravel(like.polarization)) <= {"X", "Y"}),
    }
    return [
        Note(f"this format implies its own {key}, so that of the input is not kept")
        for key in implied
        if getattr(like, key) is not None and is_lost[key]
    ]
