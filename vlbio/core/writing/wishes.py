"""What a writer is asked for, from keywords, ``header0=`` and ``like=``, in that order."""

import math
import operator
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
from astropy import units as u

from ..frames.coding import Coding
from ..frames.described import DescribedHeader
from ..reading.reader import StreamReader
from ..times import rounded, to_hertz, to_instant, to_seconds
from .arrangement import Arrangement
from .foreign import Foreign


def as_array(value: Any) -> np.ndarray:
    """Return an option as an array; a list of quantities becomes one quantity.

    Parameters
    ----------
    value : array-like

    Returns
    -------
    array or `~astropy.units.Quantity`
    """
    listed = isinstance(value, list | tuple) and any(isinstance(item, u.Quantity) for item in value)
    return np.asanyarray(u.Quantity(value) if listed else value)


class MissingLabelsError(TypeError):
    """Nothing says how long one of a writer's axes is."""

    def __init__(self, axis: str) -> None:
        super().__init__(axis)
        self.axis = axis

    def __str__(self) -> str:
        return f"give {self.axis}=, the labels, or n{self.axis}=, their number (or like=)"


class Wishes:
    """The arguments of a writer.  Taking an option removes it, so that unknown ones are left.

    Parameters
    ----------
    header_class : type
        The format's header class.
    like : stream reader or None
    header0 : header or None
    options : dict
        The other keywords; those that are `None` count as not given.

    Attributes
    ----------
    options : dict
        Those not yet taken.
    same_format : bool
        Whether there is a ``like``, and it has this format.
    header_is_given : bool
        Whether ``header0`` was given; it then counts for more than ``like``.
    header : header or None
        A copy of ``header0``, else of the first header of ``like`` if that has this format.
    """

    def __init__(
        self, header_class: type, like: Any, header0: Any, options: dict[str, Any]
    ) -> None:
        self._foreign = like if isinstance(like, Foreign) else None
        if self._foreign is not None:
            like, given = None, {key: value for key, value in options.items() if value is not None}
            options = self._foreign.options(given, header0 is not None) | given
        self.like: Any = like
        if like is not None and not isinstance(like, StreamReader):
            raise TypeError(f"like= takes a stream reader; got {type(like).__name__}")
        self._spared = self._foreign.source if self._foreign else None
        if like is not None:
            self._spared = like._stream.source
        if header0 is not None and not isinstance(header0, header_class):
            raise TypeError(
                f"header0= takes a {header_class.__name__}; got {type(header0).__name__}"
            )
        self.options: dict[str, Any] = {
            key: value for key, value in options.items() if value is not None
        }
        self.same_format = like is not None and type(like.header0) is header_class
        self._header_class = header_class
        self._arrangement: Arrangement | None = None
        """Set by a writer whose values are not in the order of those of ``like``."""
        self._asked_sky: set[str] = set()
        """Those of the keys of `sky` that the format has room for."""
        self.header_is_given = header0 is not None
        template: Any = (
            header0 if header0 is not None else self.like.header0 if self.same_format else None
        )
        self.header: Any = None if template is None else template.copy()

    @property
    def like_layout(self) -> Any:
        """The `Layout` of ``like``, before anything is selected from it; `None` without one."""
        return None if self.like is None else self.like._layout

    @property
    def like_parser(self) -> Any:
        """The parser of ``like``, with the options that it was opened with; `None` without one."""
        return None if self.like is None else self.like._parser

    def alias(
        self, key: str, option: str, convert: Callable[[Any], Any] = lambda value: value
    ) -> None:
        """Let a raw header field, in either case, stand for the option that sets it.

        Parameters
        ----------
        key : str
            The field.
        option : str
            If that is given too, they must agree.
        convert : callable, optional
            From the value of the field to that of the option.
        """
        for name in ({key, key.lower()} - {option}) & set(self.options):
            value = convert(self.options.pop(name))
            if np.any(self.options.setdefault(option, value) != value):
                raise ValueError(f"{name}= contradicts {option}=")

    def suggest(self, values: dict[str, Any]) -> None:
        """Add those values that are not `None` as options, before the given ones, which win.

        Parameters
        ----------
        values : dict
            By option or header field.
        """
        known = {key: value for key, value in values.items() if value is not None}
        # In place, because writers hold on to the options.
        merged = known | self.options
        self.options.clear()
        self.options.update(merged)

    def pop(self, key: str, default: Any = None) -> Any:
        """Take an option that was given as a keyword; ``header0`` and ``like`` are not asked.

        Parameters
        ----------
        key : str
        default : optional

        Returns
        -------
        object
            Its value, or else the default.
        """
        return self.options.pop(key, default)

    def take(self, key: str, default: Any = None) -> Any:
        """Return an option, else the attribute of that name of ``header0`` or ``like``.

        Parameters
        ----------
        key : str
        default : optional
            For when none of them has it.

        Returns
        -------
        object
        """
        if key in self.options:
            return self.options.pop(key)
        sources = (self.header, self.like) if self.header_is_given else (self.like, self.header)
        for source in sources:
            if source is not None and (value := getattr(source, key, None)) is not None:
                return value
        return default

    def time(self, of_header: Callable[[Any], Fraction] | None = None) -> Fraction:
        """Return the start, as seconds elapsed since 1970.

        Parameters
        ----------
        of_header : callable, optional
            Gives the exact start from ``header0``; by default its ``time`` is used.

        Returns
        -------
        `~fractions.Fraction`
            From ``time=`` or ``start_time=``, ``header0`` or ``like``, in that order.
        """
        for key in "time", "start_time":
            if key in self.options:
                offset = self.options.get("offset") if key == "start_time" else None
                return to_instant(self.options.pop(key)) + (
                    0 if offset is None else rounded(to_seconds(offset), 12)
                )
        if self.header_is_given:
            if of_header is None and isinstance(self.header, DescribedHeader):
                return Fraction(self.header._instant)
            return of_header(self.header) if of_header else to_instant(self.header.time)
        if self.like is None:
            raise TypeError("give time=, the time of the first sample (or like= or header0=)")
        return Fraction(self.like._start)

    def rate(self, default: Fraction | None = None) -> Fraction:
        """Return the sample rate in Hz.

        Parameters
        ----------
        default : `~fractions.Fraction`, optional
            Without it, a rate that nothing gives raises `TypeError`.

        Returns
        -------
        `~fractions.Fraction`
            From ``sample_rate=``, ``header0``, ``like`` or the default, in that order.
        """
        if "sample_rate" not in self.options and self.like is not None and not self.header_is_given:
            return Fraction(self.like_layout.sample_rate)
        rate = self.take("sample_rate", default)
        if rate is None:
            raise TypeError("give sample_rate= (or like=)")
        return to_hertz(rate)

    def fixed(self, **values: Any) -> None:
        """Take options for which the format allows just one value.

        Parameters
        ----------
        **values
            For each option its only value; any other raises `ValueError`.
        """
        for key, value in values.items():
            if self.options.pop(key, value) != value:
                raise ValueError(f"this format always has {key}={value}")

    def labels(self, axis: str, default: Any = None, first: int = 0) -> np.ndarray:
        """Return the labels along an axis, from ``axis=``, ``n<axis>=``, ``like`` or a default.

        Where only their number is known, they count from ``first``.

        Parameters
        ----------
        axis : str
        default : sequence, optional
            Without it, an axis of which nothing is known raises `TypeError`.
        first : int

        Returns
        -------
        array
            In the order given.
        """
        given, count = self.options.pop(axis, None), self.options.pop(f"n{axis}", None)
        if count is not None and operator.index(count) < 1:
            raise ValueError(f"n{axis} must be 1 or more; got {count}")
        if given is None:
            inherited = self.like.coords.get(axis) if self.like is not None else None
            for labels in inherited, default:
                if labels is not None and count in (None, len(labels)):
                    return np.asarray(labels)
            if count is None:
                raise MissingLabelsError(axis)
            return np.arange(first, first + count)
        labels = np.atleast_1d(given)
        if count not in (None, len(labels)):
            raise ValueError(f"n{axis}={count} contradicts the {len(labels)} labels of {axis}=")
        if not labels.size or (labels.ndim == 1 and len(np.unique(labels)) < len(labels)):
            raise ValueError(f"{axis}= needs distinct labels; got {given!r}")
        return labels

    def sky(self, key: str, shape: tuple[int, ...]) -> Any:
        """Return ``frequency``, ``sideband`` or ``polarization`` for each value of a sample.

        Parameters
        ----------
        key : {"frequency", "sideband", "polarization"}
        shape : tuple of int
            Of a sample.

        Returns
        -------
        array or None
            Of that shape, from the option or else from ``like``.
        """
        self._asked_sky.add(key)
        if key in self.options:
            value = self.options.pop(key)
        elif (
            self.like is not None
            and not self.header_is_given
            and np.prod(self.like.sample_shape) == np.prod(shape)
        ):
            value = getattr(self.like, key)
            if value is None:
                return None
            if key == "frequency" and self.like_layout.one_sided:
                raise ValueError(
                    "like= has complex samples with the edge of their band at 0 Hz, which this "
                    "format cannot record; the writer's frequency= says what to write"
                )
            return self._arranged(key, value).reshape(shape)
        elif self._foreign is None or (value := self._foreign.sky(key)) is None:
            return None
        value = as_array(value)
        if value.ndim > len(shape) or value.size == np.prod(shape):
            value = value.reshape(shape)
        try:
            return np.broadcast_to(value, shape, subok=True)
        except ValueError:
            raise ValueError(
                f"{key}= has shape {value.shape}, which does not fit {shape}"
            ) from None

    def _arranged(self, key: str, value: Any) -> Any:
        """Some labels of ``like``, with one for each value of the output."""
        flat = np.broadcast_to(value, self.like.sample_shape, subok=True).ravel()
        if self._arrangement is None:
            return flat
        if key == "polarization":
            return flat[self._arrangement.order]
        return getattr(self._arrangement, key)

    def flat_channels(self, default: int) -> np.ndarray:
        """Return channel numbers from 0, for a format whose only axis that is.

        Parameters
        ----------
        default : int
            Their number, if there is neither ``nchan=`` nor ``like``.

        Returns
        -------
        array of int
            With ``like``, one for each value of its sample.
        """
        count = self.options.pop("nchan", None)
        if count is None:
            count = default if self.like is None else int(np.prod(self.like.sample_shape))
        if operator.index(count) < 1:
            raise ValueError(f"nchan must be 1 or more; got {count}")
        return np.arange(count)

    def split_like(self, nlane: int = 1) -> None:
        """For ``like`` of another format, suggest ``nchan`` and ``nthread``.

        Its channels stay together, and its other axes become threads.

        Parameters
        ----------
        nlane : int
            The length of any other axes of lanes, multiplied.
        """
        if (like := self.like) is not None and not self.same_format:
            own = len(like.coords["chan"]) if list(like.coords)[-1] == "chan" else 1
            nchan = self.options.setdefault("nchan", own)
            if "thread" not in self.options:
                nvalue = math.prod(like.sample_shape) // nlane
                self.options.setdefault("nthread", max(nvalue // nchan, 1))

    def recorded_lanes(self, lanes: np.ndarray, coords: dict[str, np.ndarray]) -> np.ndarray:
        """Leave out the lanes that ``like`` has on its axes but never recorded.

        Parameters
        ----------
        lanes, coords
            For the writer's `Layout`.

        Returns
        -------
        array of int
            The lanes, with -1 for those.
        """
        if self.same_format and all(np.array_equal(self.like.coords[k], coords[k]) for k in coords):
            theirs = self.like._selection.lanes
            if theirs.size == lanes.size and self.like._selection.columns is None:
                return np.where(theirs.reshape(lanes.shape) < 0, -1, lanes)
        return lanes

    def set_aside(self, *keys: str) -> dict[str, Any]:
        """Take those of some options that were given.

        Parameters
        ----------
        *keys : str
            Their names.

        Returns
        -------
        dict
            These no longer reach `new_header`.
        """
        return {key: self.options.pop(key) for key in keys if key in self.options}

    def coding_options(self, header: Any, given: dict[str, Any]) -> dict[str, Any]:
        """Return ``levels`` and ``encoding``: as given, else as ``like`` was opened with.

        Parameters
        ----------
        header : header
            To be written.  Options of ``like`` count only if it has this format and depth.
        given : dict
            As from ``set_aside("levels", "encoding")``.

        Returns
        -------
        dict
            Keywords for the header's ``coding``.
        """
        if given or not self.same_format or self.like.bps != getattr(header, "bps", self.like.bps):
            return dict(given)
        return dict(self.like_parser.given_options(("levels", "encoding")))

    def coding(self, header: Any, **more: Any) -> Coding:
        """Take ``levels`` and ``encoding``, and return a header's coding under `coding_options`.

        Parameters
        ----------
        header : header
            To be written.
        **more
            Other arguments of its ``coding``.

        Returns
        -------
        `Coding`
        """
        given = self.coding_options(header, self.set_aside("levels", "encoding"))
        return header.coding(**given, **more)

    def new_header(self, **values: Any) -> Any:
        """Return the header to write: the template or a new one, with the options that are left.

        Parameters
        ----------
        **values
            Fields and properties that the writer has settled; options must not contradict them.

        Returns
        -------
        header
            An option that it does not know raises `TypeError`.  With a `DescribedHeader`,
            ``levels`` and ``encoding`` are left for `coding`.
        """
        is_described = issubclass(self._header_class, DescribedHeader)
        for_coding = self.set_aside("levels", "encoding") if is_described else {}
        given, self.options = self.options, for_coding
        if self.header is None:
            self.header = self._header_class.fromvalues(**{**given, **values})  # type: ignore[attr-defined]
        else:
            self.header.update(**{**given, **values})
        for key, value in given.items():
            found = self.header.get(key) if key not in self.header._properties else None
            if isinstance(value, int) and isinstance(found, int) and found != value:
                raise ValueError(
                    f"{key}={value} contradicts the other arguments, which make it {found}"
                )
        return self.header
