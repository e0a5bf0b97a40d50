"""Headers: mappings of the raw fields, with properties in astropy types."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Self

import numpy as np

from ..display import as_html, as_text
from ..errors import FormatError
from ..storage.sink import write_all
from ..storage.source import name_of
from .coding import Coding
from .documented import Documented
from .fields import Columns, Field


def read_exactly(file: Any, nbytes: int, what: str) -> bytes:
    """Read ``nbytes``, or raise `EOFError`.

    Parameters
    ----------
    file : file object
    nbytes : int
    what : str
        What is being read, such as ``"header"``, for the error message.

    Returns
    -------
    bytes
    """
    data = file.read(nbytes)
    while len(data) < nbytes and (more := file.read(nbytes - len(data))):
        data += more  # an unbuffered file may give less than it has
    if len(data) < nbytes:
        raise EOFError(f"{name_of(file)} ends {nbytes - len(data)} bytes short of a whole {what}")
    return data


def are_akin(this: object, that: object) -> bool:
    """Return whether the class of one is that of the other, or derives from it."""
    return isinstance(that, type(this)) or (
        isinstance(this, type(that)) and hasattr(that, "tofile")
    )


class BaseHeader(Documented, Mapping[str, Any]):
    """What binary and text headers have in common."""

    _properties: ClassVar[tuple[str, ...]] = ()
    """The properties that `update` can set, in the order in which that must be done."""

    _running_keys: ClassVar[frozenset[str]] = frozenset()
    """The keys that only date or count a frame, and so say nothing of its set-up."""
    _own_keys: ClassVar[tuple[str, ...]] = ()
    """The keys that are free for each frame to use, and that a conversion carries over."""
    _invalid_key: ClassVar[str | None] = None
    """The field that marks the data as bad; frames read it, and writers set it.

    The parser must still give it to `Identity` as ``marked=``, or flagged frames read as good.
    """
    _fact_keys: ClassVar[dict[str, str]] = {}
    """The keys or properties that give ``station``, ``source`` and ``edv``."""

    def _facts(self) -> dict[str, Any]:
        return {fact: getattr(self, key, self.get(key)) for fact, key in self._fact_keys.items()}

    def __setitem__(self, key: str, value: Any) -> None:
        raise NotImplementedError

    def _accepts(self, key: str) -> bool:
        return key in self

    @classmethod
    def _whole_number_keys(cls) -> set[str]:
        return set()

    @classmethod
    def _read(cls, file: Any, **options: Any) -> Self:
        """Give the header at the position of a file; `Header` does so for a fixed ``size``."""
        raise NotImplementedError

    @classmethod
    def _read_unchecked(cls, file: Any, **options: Any) -> Self:
        """As `_read`, with only those checks that it takes to find the header's end."""
        return cls._read(file, **options)

    @classmethod
    def fromfile(cls, file: Any, **options: Any) -> Self:
        """Read a header at the position of a binary file.

        Parameters
        ----------
        file : file object
        **options
            What the header itself does not say, for the formats that need it.

        Returns
        -------
        header
            The file is left at its payload.

        Raises
        ------
        vlbio.FormatError
            If the bytes are no such header.
        EOFError
            If the file ends first.
        """
        offset, is_checked = file.tell(), options.pop("verify", True)
        try:
            return (
                cls._read(file, **options) if is_checked else cls._read_unchecked(file, **options)
            )
        except FormatError as error:
            raise error._at(name_of(file), offset) from None

    def tobytes(self) -> bytes:
        """Return the header as it is stored.

        Returns
        -------
        bytes
        """
        raise NotImplementedError

    def tofile(self, file: Any) -> None:
        """Write the header to a binary file.

        Parameters
        ----------
        file : file object
            Written at its position.
        """
        write_all(file, self.tobytes())

    @property
    def nbytes(self) -> int:
        """Size of the header in bytes."""
        return len(self.tobytes())

    @property
    def payload_nbytes(self) -> int:
        """Size of the payload in bytes."""
        raise NotImplementedError

    @property
    def frame_nbytes(self) -> int:
        """Size of header and payload together."""
        return self.nbytes + self.payload_nbytes

    def coding(self, levels: Any = None, encoding: str | None = None) -> Coding:
        """Return how the payload holds its samples, given a reader's options.

        Parameters
        ----------
        levels : sequence of float, optional
            The value of each code.
        encoding : str, optional
            Overrides what the header claims or implies.

        Returns
        -------
        `Coding`
        """
        raise NotImplementedError

    @property
    def sample_shape(self) -> tuple[int, ...]:
        """The shape of one sample of its frame."""
        return self.coding().sample_shape

    def _as_stored(self) -> Self:
        """This header as the file has it, without what a reader's options have changed."""
        return type(self)(self.tobytes())  # type: ignore[call-arg]

    def copy(self) -> Self:
        """Return an independent copy.

        Returns
        -------
        header
            Changing it leaves this one alone.
        """
        return copy.deepcopy(self)

    def update(self, **values: Any) -> None:
        """Set raw fields, and then properties such as ``time``.

        Parameters
        ----------
        **values
            By the name of the field or property.
        """
        for key, value in values.items():
            if key in self._properties:
                continue
            if not self._accepts(key):
                names = [name for name in (*self._properties, *self) if not name.startswith("_")]
                raise TypeError(f"unknown option {key!r}; {type(self).__name__} takes {names}")
            self[key] = value
        for key in self._properties:
            if key in values:
                setattr(self, key, values[key])

    def __repr__(self) -> str:
        return as_text(f"<{type(self).__name__}>", self.items())

    def _repr_html_(self) -> str:
        return as_html(type(self).__name__, self.items())


class Header(BaseHeader):
    """A binary header, described by a table of fields.

    A subclass gives ``fields``, ``size``, ``payload_nbytes`` and ``coding``.

    Parameters
    ----------
    raw : bytes
        The header as it is stored; `fromfile` and `fromvalues` are the usual ways to one.
    """

    fields: Mapping[str, Field]
    """The layout."""
    size: ClassVar[int]
    """Bytes in the header; the most there can be, if that varies."""
    constants: ClassVar[tuple[str, ...]] = ()
    """The fields that must have their default values, such as a sync word."""
    _raw: np.ndarray
    """The bytes of the header."""

    def __init__(self, raw: bytes) -> None:
        self._raw = np.frombuffer(raw, np.uint8).copy()
        self._choose_fields()

    def _choose_fields(self) -> None:
        """Set ``fields`` from `_raw`, in a format with several layouts."""

    @classmethod
    def _whole_number_keys(cls) -> set[str]:
        return {key for key, field in cls.fields.items() if field.width != 1 and not field.count}

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "fields"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._choose_fields()

    def __getitem__(self, key: str) -> Any:
        field = self.fields[key]
        if field.count:
            return tuple(field._words(self._raw).tolist())
        word = int(field._words(self._raw))
        value = word >> field.bit & (1 << field.width) - 1 if field.width else word
        return bool(value) if field.width == 1 else value

    def __setitem__(self, key: str, value: Any) -> None:
        self.fields[key]._put(self._raw, value, key)

    def __iter__(self) -> Iterator[str]:
        return iter(self.fields)

    def __len__(self) -> int:
        return len(self.fields)

    def __eq__(self, other: Any) -> bool:
        return are_akin(self, other) and self.tobytes() == other.tobytes()

    def verify(self) -> None:
        """Raise `~vlbio.FormatError` if this cannot be a header of its format."""
        for key in self.constants:
            if self[key] != self.fields[key].default:
                raise FormatError(
                    f"expected {key} {self.fields[key].default:#x} in a {type(self).__name__}, "
                    f"found {self[key]:#x}"
                )

    @classmethod
    def _read(cls, file: Any, **options: Any) -> Self:
        header = cls(read_exactly(file, cls.size, "header"), **options)
        header.verify()
        return header

    @classmethod
    def _read_unchecked(cls, file: Any, **options: Any) -> Self:
        if cls._read.__func__ is not Header._read.__func__:  # type: ignore[attr-defined]
            return cls._read(file, **options)
        return cls(read_exactly(file, cls.size, "header"), **options)

    @classmethod
    def fromvalues(cls, **values: Any) -> Self:
        """Make a header from raw fields and properties; the rest take their defaults.

        Parameters
        ----------
        **values
            As for `update`.

        Returns
        -------
        header
        """
        header = cls(bytes(cls.size))
        header._set_defaults()
        header.update(**values)
        return header

    def _set_defaults(self) -> None:
        """Set each field to its default."""
        for key, field in self.fields.items():
            if field.default:
                self[key] = field.default

    def tobytes(self) -> bytes:
        """Return the header as it is stored.

        Returns
        -------
        bytes
        """
        return self._raw.tobytes()

    @property
    def words(self) -> tuple[int, ...]:
        """The header as little-endian 32-bit words."""
        return tuple(np.frombuffer(self.tobytes(), "<u4", self.nbytes // 4).tolist())

    def repeat(self, *shape: int) -> Columns:
        """Return an array of copies of this header, whose fields can be set all at once.

        Parameters
        ----------
        *shape : int
            Of the array, such as the numbers of slots and lanes.

        Returns
        -------
        `Columns`
            Its ``headers`` are the bytes.
        """
        return Columns(self.fields, np.tile(self._raw, (*shape, 1)))
