"""What Mark 4 and VLBA have beyond other scheduled formats: tracks, and converters' sidebands."""

from dataclasses import dataclass

from ...core.errors import Note
from ...core.model.layout import Layout
from .scheduled import Scheduled
from .setups import Setup
from .tracks import fit_to_tracks


@dataclass(kw_only=True, eq=False)
class Taped(Scheduled):
    """In place of `Scheduled`, for the parsers of formats with tracks.

    A formatter knows only which sideband of a converter it is given.  That is the sideband on the
    sky too, unless the IF is inverted, as Arecibo's is in baseband's sample.
    """

    _has_converter_sidebands = True

    def labelled(self, layout: Layout, setup: Setup | None) -> Layout:
        if setup is not None:
            first_signs = layout.header0._tracks[0, 0]
            fit_to_tracks(setup, first_signs, layout.header0.ntrack)
            return super().labelled(layout, setup)

        given = self.given_options(("frequency", "sideband"))  # type: ignore[attr-defined]
        if "sideband" in given:
            layout.sideband = None  # the caller speaks of the sky, which no header can contradict
        elif "frequency" in given and layout.sideband is not None:
            text = (
                "the headers have the sidebands of the converters, which are taken for those on "
                "the sky, though an inverted IF would reverse them; sideband= or vex= settles it"
            )
            layout.notes.append(Note(text))
        return layout
