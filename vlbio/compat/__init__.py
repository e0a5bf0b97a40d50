"""A stand-in for the baseband package: ``from vlbio.compat import vdif``.

It has baseband's habits where those and vlbio's cannot both be kept.  The samples, their times
and the warnings are vlbio's.
"""

from . import base as base
from . import dada as dada
from . import gsb as gsb
from . import guppi as guppi
from . import helpers as helpers
from . import mark4 as mark4
from . import mark5b as mark5b
from . import vdif as vdif
from ._opening import file_info, open

__all__ = ["file_info", "open"]
