"""What VLBI formats learn from outside the recording: VEX files, and format strings."""

from .scheduled import Scheduled
from .setups import Setup
from .strings import FormatString
from .threaded import Threaded

__all__ = ["FormatString", "Scheduled", "Setup", "Threaded"]
