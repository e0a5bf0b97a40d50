"""Single payloads and frames, for work below the level of streams."""

import math
from typing import Any, ClassVar, Self

import numpy as np

from ..errors import FormatError
from ..storage.disk import source_of_object
from ..storage.sink import write_all
from ..storage.source import ArraySource, Cursor, Source, name_of
from .coding import Coding, named_shape
from .documented import Documented
from .header import BaseHeader, are_akin, read_exactly

_EAGER_NBYTES = 64 << 20


_USUAL_AXES = ((), ("chan",), ("pol", "chan"), ("chan", "stand", "pol"))


class _Samples(Documented):
    """What follows from a shape."""

    shape: Any

    @property
    def size(self) -> int:
        """The number of values."""
        return math.prod(self.shape)

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.data, dtype)  # type: ignore[attr-defined]


class Payload(_Samples):
    """The encoded samples of one frame.  Index it to decode only some.

    A payload of more than 64 MB stays in its file, which must then remain open.

    Parameters
    ----------
    raw : bytes
        The payload as it is stored.
    coding : `~vlbio.core.Coding`
        From the ``coding`` method of its header.
    """

    has_time_axis: ClassVar[bool] = True
    """False where a frame is always one spectrum."""

    _axes: ClassVar[tuple[str, ...] | None] = None
    """The axes of a sample; by default those that their number suggests."""

    def __init__(self, raw: Any, coding: Coding) -> None:
        stored = raw if isinstance(raw, np.ndarray) else np.frombuffer(bytearray(raw), np.uint8)
        self._source: Source = ArraySource(stored.reshape(-1).view(np.uint8))
        self._offset, self._coding = 0, coding
        self.nbytes = stored.nbytes

    @staticmethod
    def _nbytes_of(header: Any) -> int:
        return int(header.payload_nbytes)

    @classmethod
    def _skip(cls, file: Any, header: Any) -> None:
        """Move from the start of a payload to its end."""
        file.seek(header.payload_nbytes, 1)

    @classmethod
    def fromfile(cls, file: Any, header: Any, **options: Any) -> Self:
        """Read the payload that belongs to a header.

        Parameters
        ----------
        file : file object
            Positioned just after the header.
        header : header
        **options
            How to decode, such as ``levels`` or ``encoding``.

        Returns
        -------
        payload
            Not yet decoded.  The file is left just after it.
        """
        offset, nbytes = file.tell(), header.payload_nbytes
        try:
            coding = header.coding(**options)
        except FormatError as error:
            raise error._at(name_of(file), max(offset - header.nbytes, 0)) from None
        if nbytes <= _EAGER_NBYTES:
            return cls(read_exactly(file, nbytes, "frame"), coding)
        payload = cls(b"", coding)
        payload._source = file.source if isinstance(file, Cursor) else source_of_object(file)
        payload._offset, payload.nbytes = offset, nbytes
        if offset + nbytes > payload._source.size:
            raise EOFError(f"{name_of(file)} ends inside a frame")
        file.seek(offset + nbytes)
        return payload

    @classmethod
    def fromdata(cls, data: np.ndarray, header: Any, **options: Any) -> Self:
        """Encode samples as a header describes.

        Parameters
        ----------
        data : array
            Time along the first axis.
        header : header
        **options
            How to encode, such as ``levels`` or ``encoding``.

        Returns
        -------
        payload
            Clipping and NaN are reported in a `~vlbio.DataWarning`.
        """
        coding = header.coding(**options)
        return cls(coding._encode(data, cls._nbytes_of(header)), coding)

    def tobytes(self) -> bytes:
        """Return the payload as it is stored.

        Returns
        -------
        bytes
        """
        return self._source.read(self._offset, self.nbytes)

    def tofile(self, file: Any) -> None:
        """Write the payload to a binary file.

        Parameters
        ----------
        file : file object
            Written at its position.
        """
        for done in range(0, self.nbytes, _EAGER_NBYTES):
            write_all(
                file, self._source.read(self._offset + done, min(_EAGER_NBYTES, self.nbytes - done))
            )

    @property
    def _bytes(self) -> np.ndarray:
        if not isinstance(self._source, ArraySource):
            stored = np.empty(self.nbytes, np.uint8)
            self._source.read_into(self._offset, stored.data)
            self._source, self._offset = ArraySource(stored), 0
        return self._source.array

    @property
    def words(self) -> np.ndarray:
        """The stored bytes, as 32-bit words if they fill those.  Changing them changes `data`."""
        return self._bytes.view("u1" if self.nbytes % 4 else "<u4")

    @property
    def bps(self) -> int:
        """Bits in a real sample, or in each part of a complex one."""
        return self._coding.levels.bits

    @property
    def complex_data(self) -> bool:
        """Whether the samples are complex."""
        return self._coding.complex_data

    @property
    def sample_shape(self) -> Any:
        """The shape of one sample, as a named tuple."""
        shape = self._coding.sample_shape
        return named_shape(self._axes or _USUAL_AXES[len(shape)], shape)

    @property
    def shape(self) -> tuple[int, ...]:
        """Shape of `data`."""
        return (self._coding.nsample,) * self.has_time_axis + self._coding.sample_shape

    @property
    def dtype(self) -> np.dtype:
        """Type of `data`."""
        return self._coding.dtype

    @property
    def data(self) -> np.ndarray:
        """All samples, decoded."""
        return self._decode(0, self._coding.nsample).reshape(self.shape)

    def _decode(self, start: int, stop: int) -> np.ndarray:
        return self._coding._decode(self._source, self._offset, start, stop)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, item: Any) -> np.ndarray:
        first, *rest = item if isinstance(item, tuple) and item else (item,)
        if not (self.has_time_axis and isinstance(first, slice) and (first.step or 1) > 0):
            return self.data[item]
        start, stop, step = first.indices(len(self))
        return self._decode(start, max(start, stop))[(slice(None, None, step), *rest)]

    def __setitem__(self, item: Any, values: Any) -> None:
        data, packing = self.data, self._coding.packing
        data[item] = values
        # What a payload has after its samples stays.
        nbytes = (
            self.nbytes if packing.strands is not None else packing.nbytes(self._coding.nsample)
        )
        self._bytes[:nbytes] = np.frombuffer(self._coding._encode(data, self.nbytes), "u1", nbytes)

    def __eq__(self, other: Any) -> bool:
        return are_akin(self, other) and self.tobytes() == other.tobytes()


class Frame(_Samples):
    """A header and its payload.  Index it by name for header fields, by position for samples.

    Parameters
    ----------
    header : header
        Of the format's header class.
    payload : payload
        Of its payload class.
    """

    header_class: ClassVar[Any]
    """The format's header class."""
    payload_class: ClassVar[type[Payload]] = Payload
    """The format's payload class."""
    _header_options: ClassVar[tuple[str, ...]] = ()
    """The options of ``fromfile`` that the header needs."""
    _coding_options: ClassVar[tuple[str, ...]] = ("levels", "encoding")
    """The options of ``fromfile`` that the header's ``coding`` takes."""
    _runs_to_the_end: ClassVar[bool] = False
    """Whether the header gives no size, so that nothing can follow the payload.

    The header's ``_read`` then sets its ``payload_nbytes`` by the size of the file.
    """
    fill_value: Any = 0
    """What invalid samples read as."""

    def __init__(self, header: Any, payload: Payload) -> None:
        self.header, self.payload = header, payload

    @classmethod
    def fromfile(cls, file: Any, **options: Any) -> Self:
        """Read a frame at the position of a binary file.

        Parameters
        ----------
        file : file object
        **options
            What the header does not say, and how to decode.

        Returns
        -------
        frame
            The file is left just after it.
        """
        given = {
            key: options.pop(key) for key in (*cls._header_options, "verify") if key in options
        }
        header = cls.header_class.fromfile(file, **given)
        return cls(header, cls.payload_class.fromfile(file, header, **options))

    @classmethod
    def fromdata(cls, data: np.ndarray, header: BaseHeader | None = None, **values: Any) -> Self:
        """Encode samples as a frame.

        Parameters
        ----------
        data : array
            Time along the first axis.
        header : header, optional
        **values
            Fields and properties for a new header or a copy of ``header``; also ``levels``
            and ``encoding``.

        Returns
        -------
        frame
            Clipping and NaN are reported in a `~vlbio.DataWarning`.
        """
        options = {key: values.pop(key) for key in ("levels", "encoding") if key in values}
        if header is None:
            header = cls.header_class.fromvalues(
                **{**cls._implied(np.asarray(data), values), **values}
            )
        elif values:
            header = header.copy()
            header.update(**values)
        return cls(header, cls.payload_class.fromdata(data, header, **options))

    @classmethod
    def _implied(cls, data: np.ndarray, values: dict[str, Any]) -> dict[str, Any]:
        """Give the header values that follow from the shape and type of the data."""
        return {}

    def tofile(self, file: Any) -> None:
        """Write the frame to a binary file.

        Parameters
        ----------
        file : file object
            It gets the header and then the payload, at its position.
        """
        self.header.tofile(file)
        self.payload.tofile(file)

    @property
    def valid(self) -> bool:
        """False if the frame is marked as holding no good data."""
        key = getattr(self.header, "_invalid_key", None)
        return key is None or not self.header[key]

    @property
    def data(self) -> np.ndarray:
        """All samples, with `fill_value` for those that are invalid."""
        data = self.payload.data
        if not self.valid:
            data[...] = self.fill_value
        return data

    @property
    def shape(self) -> tuple[int, ...]:
        """Shape of `data`."""
        return self.payload.shape

    @property
    def dtype(self) -> np.dtype:
        """Type of `data`."""
        return self.payload.dtype

    @property
    def sample_shape(self) -> tuple[int, ...]:
        """Shape of one sample."""
        return self.payload.sample_shape

    @property
    def nbytes(self) -> int:
        """Size of the frame in bytes."""
        return int(self.header.frame_nbytes)

    @property
    def time(self) -> Any:
        """Time of the first sample."""
        return self.header.time

    def __len__(self) -> int:
        return len(self.payload)

    def __getitem__(self, item: Any) -> Any:
        if isinstance(item, str):
            return self.header[item]
        unaltered = self.valid and type(self).data is Frame.data
        return self.payload[item] if unaltered else self.data[item]

    def __setitem__(self, item: Any, values: Any) -> None:
        if isinstance(item, str):
            self.header[item] = values
            return
        # A header can lie over the first samples.
        covered = len(self) - len(self.payload)
        data = np.pad(self.payload.data, [(covered, 0)] + [(0, 0)] * (self.ndim - 1))
        data[item] = values
        self.payload[...] = data[covered:]

    def __eq__(self, other: Any) -> bool:
        return are_akin(self, other) and (self.header, self.payload) == (
            other.header,
            other.payload,
        )

    def __repr__(self) -> str:
        return f"<{type(self).__name__} shape={self.shape} valid={self.valid}>"
