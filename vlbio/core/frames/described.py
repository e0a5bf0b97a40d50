"""Headers whose public face follows from a few facts that their format states."""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any, ClassVar, Self

import numpy as np
from astropy import units as u
from astropy.time import Time

from ...codecs import FLOATS, Levels, Packing, encoding_name
from .. import times
from .coding import Coding, check_sample_size
from .header import BaseHeader


def stored_as(
    key: str,
    doc: str,
    read: Callable[[Any], Any] = int,
    write: Callable[[Any], Any] = lambda value: value,
) -> Any:
    """Make a property of a header that stands for one of its keys.

    Parameters
    ----------
    key : str
    doc : str
        The property's docstring.
    read, write : callable
        From the key's value to the property's, and back.

    Returns
    -------
    property
    """

    def put(header: BaseHeader, value: Any) -> None:
        header[key] = write(value)

    return property(lambda header: read(header[key]), put, doc=doc)


class DescribedHeader(BaseHeader):
    """Gives a header its `time`, `sample_rate` and `coding`; it comes first among the bases.

    A subclass has ``bps``, ``complex_data``, ``samples_per_frame`` and ``nchan``, and gives
    ``_instant`` and ``_rate`` among its :doc:`hooks </hooks>`.
    """

    bps: Any
    complex_data: Any
    samples_per_frame: Any
    nchan: Any
    _instant: Any
    """The instant of the first sample."""
    _rate: Any
    """The sample rate in Hz, as a fraction; `None` if it is not known."""
    _encodings: ClassVar[tuple[str, ...]] = ("twos_complement", "offset_binary")
    """The names of what the codes can mean."""

    def _set_time(self, instant: Fraction) -> None:
        """Change `_instant`, for writing."""
        raise AttributeError("the time of this header cannot be set")

    def _set_rate(self, hertz: Fraction) -> None:
        """Change `_rate`, for writing."""
        raise AttributeError("the sample_rate of this header cannot be set")

    @property
    def time(self) -> Time:
        """Time of the first sample."""
        return times.to_time(self._instant)

    @time.setter
    def time(self, time: Time) -> None:
        self._set_time(times.to_instant(time))

    @property
    def sample_rate(self) -> u.Quantity:
        """Samples (or integrations) of one channel in a second; `None` if that is not known."""
        return None if self._rate is None else times.to_quantity(self._rate)

    @sample_rate.setter
    def sample_rate(self, rate: u.Quantity) -> None:
        self._set_rate(times.to_hertz(rate))

    @property
    def sample_shape(self) -> tuple[int, ...]:
        """The shape of one sample of its frame."""
        return (self.nchan,)

    @property
    def _nvalue(self) -> int:
        """The real numbers in a sample."""
        return math.prod(self.sample_shape) * (1 + self.complex_data)

    @property
    def _sample_nbit(self) -> int:
        """The bits in a sample."""
        return int(self._nvalue * self.bps)

    @property
    def _sample_nbytes(self) -> Fraction:
        """The bytes in a sample, as a fraction."""
        return Fraction(self._sample_nbit, 8)

    def _packing(self) -> Packing:
        """Give where the bits lie; by default the codes follow each other."""
        return Packing.in_order(self.bps, self._nvalue)

    def _packing_in(self, block_nbytes: int) -> Packing:
        """Return the packing of samples in blocks, which have any spare room at their ends."""
        nsample, spare = divmod(8 * block_nbytes, self._sample_nbit)
        if not spare:
            return Packing.in_order(self.bps, self._nvalue)
        check_sample_size(nsample * self._nvalue)
        positions = np.arange(nsample * self._nvalue).reshape(nsample, -1) * self.bps
        return Packing(self.bps, block_nbytes, positions)

    def _usual_encoding(self) -> str:
        """Give what the codes mean unless the caller does; by default the first of `_encodings`."""
        return self._encodings[0]

    def _levels(self, encoding: str) -> Levels:
        """Give the values of the codes for one of `_encodings`."""
        if encoding == "float":
            return FLOATS
        return Levels(self.bps, signed=encoding == "twos_complement")

    def coding(self, levels: Any = None, encoding: str | None = None) -> Coding:
        """Return how the payload holds its samples, given a reader's options."""
        check_sample_size(self._nvalue)
        packing = self._packing()
        table = self._levels(encoding_name(encoding or self._usual_encoding(), self._encodings))
        shape = self.samples_per_frame, self.sample_shape
        return Coding(packing, table.replaced(levels), *shape, self.complex_data)


class ParsedHeader(DescribedHeader):
    """A header whose keys are parsed from its bytes, which are made anew if one is changed.

    A subclass defines ``_parse``, ``_render`` and the ``_defaults`` for a new header.

    Parameters
    ----------
    raw : bytes
        The header as it is stored.
    """

    _defaults: ClassVar[dict[str, Any]]
    """The keys and values of a new header."""
    _values: dict[str, Any]
    """The keys and values; `_change` changes them."""
    _stored: bytes
    """The bytes of the header."""

    def __init__(self, raw: bytes) -> None:
        self._values, self._stored = self._parse(raw), raw

    @classmethod
    def _parse(cls, raw: bytes) -> dict[str, Any]:
        """Give the keys and values in some bytes, or raise `~vlbio.FormatError`."""
        raise NotImplementedError

    @classmethod
    def _render(cls, values: dict[str, Any]) -> bytes:
        """Give the bytes for some keys and values."""
        raise NotImplementedError

    @classmethod
    def fromvalues(cls, **values: Any) -> Self:
        """Make a header from keys and properties; the rest take their defaults.

        Parameters
        ----------
        **values
            As for `update`.

        Returns
        -------
        header
        """
        header = cls(cls._render(cls._defaults))
        header.update(**values)
        return header

    def __getitem__(self, key: str) -> Any:
        return self._values[key]

    def __setitem__(self, key: str, value: Any) -> None:
        self._change({key: value})

    def _change(self, values: dict[str, Any]) -> None:
        """Set some keys at once, if the result is still a header."""
        raw = self._render(self._values | values)
        if lost := values.keys() - (parsed := self._parse(raw)).keys():
            raise ValueError(f"this {type(self).__name__} cannot have {lost.pop()}")
        self._values, self._stored = parsed, raw

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def tobytes(self) -> bytes:
        return self._stored
