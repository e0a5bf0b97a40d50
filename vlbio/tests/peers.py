"""baseband and its sample files.  Without it, a test is skipped only when it comes to need them."""

import pytest


class Absent:
    """Stands for a module, function or path of a peer that is not installed."""

    def __getattr__(self, name):
        if name.startswith("_") or name == "sample_shape":  # or it would pass for an open stream
            raise AttributeError(name)
        return self

    def __call__(self, *arguments, **options):
        pytest.skip("baseband is not installed")

    __fspath__ = __call__

    def __bool__(self):
        return False


try:
    import baseband
    import baseband.data as samples
    import baseband.vdif
except ImportError:
    baseband = samples = Absent()

__all__ = ["baseband", "samples"]
