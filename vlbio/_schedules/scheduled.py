"""The options by which a format's reader takes a VEX file."""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, ClassVar

from ..core import FormatError, Layout, MissingOptionError, Note, Source, times
from .arrange import ORDERS, choose_stream, label
from .schedule import load
from .setups import Setup
from .strings import FormatString

_OPTIONS = ("vex", "station", "vex_mode", "vex_order")


@dataclass(kw_only=True, eq=False)
class Scheduled:
    """For parsers of formats that VEX describes; it comes first among their bases.

    Parameters
    ----------
    vex : path, optional
        A VEX file, for the frequencies, sidebands and polarizations, and for what else the
        headers lack.
    station, vex_mode : str, optional
        In that file; by default the headers' station, and the mode of the scan at the start.
    vex_order : {"name", "dbbc"}, optional
        The order of the channels, if the VEX file does not give it.
    """

    name: ClassVar[str]
    _stream_options: ClassVar[tuple[str, ...]] = (
        *("frequency", "sideband", "polarization", "time_offset"),
        *_OPTIONS,
    )

    vex: Any = None
    station: str | None = None
    vex_mode: str | None = None
    vex_order: str | None = None

    _date_option: ClassVar[str] = ""
    """If the headers lack a part of the date: the option, besides ``ref_time``, that gives it."""
    _is_dated_by_vex = False

    def __post_init__(self) -> None:
        if self.vex is None:
            if given := [key for key in _OPTIONS if getattr(self, key) is not None]:
                raise ValueError(f"{given[0]}= is of use only with vex=")
            return
        if self.vex_order not in (None, *ORDERS):
            raise ValueError(f"vex_order must be one of {ORDERS}; got {self.vex_order!r}")
        if not isinstance(self.vex, str | os.PathLike):
            raise TypeError(f"vex= takes the path of a VEX file; got {type(self.vex).__name__}")
        self.vex = os.path.abspath(os.path.expanduser(self.vex))

    @contextlib.contextmanager
    def _blaming_vex(self) -> Iterator[None]:
        try:
            yield
        except MissingOptionError:
            raise
        except FormatError as error:
            # No fault of the recording, whose name and offset a FormatError would be given.
            raise ValueError(f"{self.vex}: {FormatError(error.reason)}") from None

    @property
    def _lacks_date(self) -> bool:
        options = (self._date_option, "ref_time") if self._date_option else ()
        return bool(options) and all(getattr(self, key) is None for key in options)

    def catalogue(self, source: Source, effort: Any) -> Any:
        """Find the segments; the start of the schedule serves as ``ref_time``, if need be."""
        if self._lacks_date and self.vex is not None:
            with self._blaming_vex():
                start = load(self.vex).start
            self._is_dated_by_vex = start is not None
            self.ref_time = None if start is None else times.to_time(start)
        return super().catalogue(source, effort)  # type: ignore[misc]

    def _setup(
        self,
        first: Fraction | int,
        last: Fraction | int,
        *,
        station_in_header: object = None,
        threads: list[int] | None = None,
        file_name: str = "",
    ) -> Setup | None:
        """What the schedule has for a recording between two times, if there is a schedule."""
        if self.vex is None:
            return None
        first, last = (time + self._offset for time in (first, last))  # type: ignore[attr-defined]
        given, _, stream = ("" if self.station is None else str(self.station)).partition("/")
        with self._blaming_vex():
            schedule = load(self.vex)
            station, notes = schedule.station(given or None, station_in_header)
            scans = schedule.scans(station, Fraction(first), Fraction(last))
            mode, doubts = schedule.mode(self.vex_mode, station, scans, Fraction(first))
            setup = schedule.setup(station, mode)
        setup.notes, setup.meta = notes + doubts, {"station": station, "vex_mode": mode}
        if scans:
            setup.meta |= {"scan": scans[0].name, "source": scans[0].source}
        elif self._is_dated_by_vex:
            text = "the part of the date that the headers lack is taken from the VEX file"
            setup.notes.append(Note(f"{text}, though it has no such scan; ref_time= settles it"))
        choose_stream(setup, stream, threads or [], file_name)
        return setup

    def _check_string(self, **found: Any) -> None:
        """Raise if the caller gave a format string that what the headers give contradicts."""
        if string := (text := getattr(self, "format_string", None)) and FormatString.of(text):
            string.check(**found)

    def _labelled(self, layout: Layout, setup: Setup | None) -> Layout:
        if setup is not None:
            label(layout, setup, self.name, self.vex_order)
        return layout
