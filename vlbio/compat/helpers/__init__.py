"""As ``baseband.helpers``."""

from . import sequentialfile as sequentialfile
