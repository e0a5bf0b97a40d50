"""The modes in which a file opens, and what each of them gives, for type checkers."""

from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeVar, overload

from .framefile import FrameReader, FrameWriter
from .reading.reader import StreamReader
from .writing.writer import StreamWriter

if TYPE_CHECKING:  # only from Python 3.13 on can a type variable have a default when run
    import typing_extensions as te

    Reader = te.TypeVar("Reader", bound=StreamReader, covariant=True, default=StreamReader)
    Writer = te.TypeVar("Writer", bound=StreamWriter, covariant=True, default=StreamWriter)
    RawReader = te.TypeVar("RawReader", bound=FrameReader, covariant=True, default=FrameReader)
    RawWriter = te.TypeVar("RawWriter", bound=FrameWriter, covariant=True, default=FrameWriter)
else:
    Reader = TypeVar("Reader", covariant=True)
    Writer = TypeVar("Writer", covariant=True)
    RawReader = TypeVar("RawReader", covariant=True)
    RawWriter = TypeVar("RawWriter", covariant=True)

_MODES = {"rs": "rs", "r": "rs", "ws": "ws", "w": "ws", "rb": "rb", "wb": "wb"}


def full_mode(mode: str) -> str:
    """Return a mode with both its letters."""
    if mode not in _MODES:
        raise ValueError(f"mode must be one of {list(_MODES)}; got {mode!r}")
    return _MODES[mode]


class Opener(Protocol[Reader, Writer, RawReader, RawWriter]):
    """The ``open`` of one format; ``help`` on it lists the options."""

    @overload
    def __call__(self, name: Any, mode: Literal["rs", "r"] = "rs", **options: Any) -> Reader: ...
    @overload
    def __call__(self, name: Any, mode: Literal["ws", "w"], **options: Any) -> Writer: ...
    @overload
    def __call__(self, name: Any, mode: Literal["rb"], **options: Any) -> RawReader: ...
    @overload
    def __call__(self, name: Any, mode: Literal["wb"], **options: Any) -> RawWriter: ...
    @overload
    def __call__(self, name: Any, mode: str, **options: Any) -> Any: ...


class GroupOpener(Protocol):
    """The ``open`` of several formats; ``help`` on it lists the options."""

    @overload
    def __call__(
        self, name: Any, mode: Literal["rs", "r"] = "rs", format: str | None = None, **options: Any
    ) -> StreamReader: ...
    @overload
    def __call__(
        self, name: Any, mode: Literal["ws", "w"], format: str | None = None, **options: Any
    ) -> StreamWriter: ...
    @overload
    def __call__(
        self, name: Any, mode: Literal["rb"], format: str | None = None, **options: Any
    ) -> FrameReader: ...
    @overload
    def __call__(
        self, name: Any, mode: Literal["wb"], format: str | None = None, **options: Any
    ) -> FrameWriter: ...
    @overload
    def __call__(self, name: Any, mode: str, format: str | None = None, **options: Any) -> Any: ...


def publish(function: Any, module: str, docstring: str) -> Any:
    """Make a nested function pass for ``module.open``, to ``help`` and to `pickle`."""
    function.__module__ = module
    function.__qualname__ = "open"
    function.__doc__ = docstring
    return function
