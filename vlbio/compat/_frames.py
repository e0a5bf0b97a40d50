"""baseband's ways of making headers, payloads and frames, to mix into vlbio's classes."""

import copy
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ..core import BaseHeader, Coding, read_exactly


def cast(thing: Any, cls: type) -> Any:
    """Return a shallow copy as another class, which differs from its own only in its methods."""
    other: Any = object.__new__(cls)
    vars(other).update(vars(copy.copy(thing)))
    return other


class HeaderHabits:
    """It comes first among the bases of a header."""

    _positional: ClassVar[tuple[str, ...]] = ()
    """The options that may be given by position."""
    mutable = True

    def __init__(self, words: Any, *arguments: Any, verify: bool = True, **options: Any) -> None:
        options = self._named(arguments, options)
        if words is None:
            vars(self).update(vars(self.fromvalues(**options)))
        else:
            raw = words if isinstance(words, bytes) else np.array(words, "<u4").tobytes()
            super().__init__(raw, **options)

    @classmethod
    def _named(cls, arguments: tuple[Any, ...], options: Mapping[str, Any]) -> dict[str, Any]:
        given = {**dict(zip(cls._positional, arguments, strict=False)), **options}
        return {key: value for key, value in given.items() if value is not None and key != "verify"}

    @classmethod
    def fromfile(cls, file: Any, *arguments: Any, verify: bool = True, **options: Any) -> Any:
        return super().fromfile(file, verify=verify, **cls._named(arguments, options))

    @classmethod
    def fromvalues(cls, *arguments: Any, **values: Any) -> Any:
        return super().fromvalues(**cls._translated(cls._named(arguments, values)))

    @classmethod
    def _translated(cls, values: dict[str, Any]) -> dict[str, Any]:
        """baseband's names for values, as vlbio's."""
        if (shape := values.pop("sample_shape", None)) is not None:
            values |= dict(zip(("nchan", "npol"), shape[::-1], strict=False))
        return values

    @classmethod
    def fromkeys(cls, *arguments: Any, **keys: Any) -> Any:
        """Make a header from the values of all its raw fields."""
        try:
            header = cls.fromvalues(*arguments, **keys)
        except TypeError as error:
            raise KeyError(str(error)) from None
        if hasattr(header, "fields") and (absent := set(header) - set(keys)):
            raise KeyError(f"fromkeys needs every field; these are missing: {sorted(absent)}")
        return header


class PayloadHabits:
    """It comes first among the bases of a payload, which can then do without a header."""

    _usual: ClassVar[dict[str, Any]] = {"sample_shape": (1,), "bps": 2, "complex_data": False}
    nbytes: int

    @classmethod
    def _coding_for(
        cls, nbytes: int, sample_shape: Any, bps: int, complex_data: bool, **more: Any
    ) -> Coding:
        raise NotImplementedError

    def __init__(self, words: Any, header: Any = None, **shape: Any) -> None:
        if isinstance(header, Coding):
            coding = header
        elif header is None or shape:
            coding = self._coding_for(memoryview(words).nbytes, **self._usual | shape)
        else:
            coding = header.coding()
        super().__init__(words, coding)

    @classmethod
    def fromfile(
        cls,
        file: Any,
        header: Any = None,
        *,
        payload_nbytes: int | None = None,
        memmap: bool = False,
        **shape: Any,
    ) -> Any:
        nbytes = payload_nbytes if header is None else header.payload_nbytes
        if nbytes is None:
            raise ValueError("give a header, or payload_nbytes=")
        if not memmap:
            return cls(read_exactly(file, nbytes, "frame"), header, **shape)
        if hasattr(file, "memmap"):
            return cls(file.memmap(shape=nbytes), header, **shape)
        at = file.tell()
        words = np.memmap(file, np.uint8, "r+" if file.writable() else "r", at, nbytes)
        file.seek(at + nbytes)
        return cls(words, header, **shape)

    @classmethod
    def fromdata(cls, data: np.ndarray, header: Any = None, **shape: Any) -> Any:
        if header is None or shape:
            own: dict[str, Any] = {
                "sample_shape": data.shape[1:],
                "complex_data": data.dtype.kind == "c",
            }
            shape = cls._usual | own | shape
            nbytes = data.size * (1 + shape["complex_data"]) * shape["bps"] // 8
        else:
            nbytes = header.payload_nbytes
        coding = cls(bytes(nbytes), header, **shape)._coding
        return cls(coding._encode(data, nbytes), coding)


class FrameHabits:
    """It comes first among the bases of a frame, and gives it its header's attributes."""

    header: Any
    header_class: ClassVar[Any]
    payload_class: ClassVar[Any]
    _is_valid: bool | None = None

    def __init__(
        self, header: Any, payload: Any, valid: bool | None = None, verify: bool = True
    ) -> None:
        super().__init__(header, payload)
        if valid is not None:
            self.valid = valid

    @property
    def valid(self) -> bool:
        """Whether it holds good samples."""
        return super().valid if self._is_valid is None else self._is_valid

    @valid.setter
    def valid(self, valid: bool) -> None:
        self._is_valid = bool(valid)

    @classmethod
    def fromfile(cls, file: Any, *arguments: Any, valid: bool | None = None, **options: Any) -> Any:
        own = {key: options.pop(key) for key in ("sample_shape", "bps", "memmap") if key in options}
        header = cls.header_class.fromfile(file, *arguments, **options)
        return cls(header, cls.payload_class.fromfile(file, header, **own), valid)

    @classmethod
    def fromdata(
        cls,
        data: np.ndarray,
        header: BaseHeader | None = None,
        *,
        valid: bool | None = None,
        verify: bool = True,
        **values: Any,
    ) -> Any:
        frame = super().fromdata(data, header, **values)
        return cls(frame.header, frame.payload, valid)

    def keys(self) -> Any:
        """Return those of its header."""
        return self.header.keys()

    def __contains__(self, key: str) -> bool:
        return key in self.header

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not isinstance(getattr(self.header_class, name, None), property):
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")
        return getattr(self.header, name)
