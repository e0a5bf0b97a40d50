"""Triggered voltage dumps of the OVRO-LWA."""

from ..core import Format, TimeGrid
from .frame import OVROFrame, OVROPayload
from .header import OVROHeader
from .reader import OVROStreamReader
from .writer import OVROStreamWriter

__all__ = ["OVROFrame", "OVROHeader", "OVROPayload", "OVROStreamReader", "OVROStreamWriter", "open"]

FORMAT = Format(
    OVROStreamReader, OVROStreamWriter, extensions=("ovro", "tbf"), time_grid=TimeGrid.PERIOD
)
open = FORMAT.opener(__name__)
