"""What VLBI formats learn from outside the recording: VEX files, and format strings."""

from .scheduled import Scheduled
from .setups import Setup
from .stations import STATION
from .strings import FormatString, spelling_of
from .threaded import Threaded

__all__ = ["STATION", "FormatString", "Scheduled", "Setup", "Threaded", "spelling_of"]
