"""The constants and the error that scripts take from ``baseband.base``."""

import sys

from ..codecs import OFFSET_BINARY

OPTIMAL_2BIT_HIGH = OFFSET_BINARY[2].values[-1]  # type: ignore[index]
FOUR_BIT_1_SIGMA, EIGHT_BIT_1_SIGMA = 2.95, 35.5


class HeaderNotFoundError(LookupError):
    """No frame begins near the position."""


def _answer_to(module: str, *names: str) -> None:
    """Let one module pass for the several that baseband has, as in ``vdif.header``."""
    for name in names:
        sys.modules[f"{module}.{name}"] = sys.modules[module]
        setattr(sys.modules[module], name, sys.modules[module])


_answer_to(__name__, "base", "encoding")
