import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from vlbio import codecs
from vlbio.core import limits

settings.register_profile(
    "vlbio",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("VLBIO_EXAMPLES", 25)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("vlbio")


@pytest.fixture(params=codecs._AVAILABLE)
def each_kernel(request, monkeypatch):
    monkeypatch.setenv("VLBIO_KERNELS", request.param)


@pytest.fixture
def recordings():
    if not os.environ.get("VLBIO_RECORDINGS"):
        pytest.skip("VLBIO_RECORDINGS does not name the folder of reference recordings")
    return Path(os.environ["VLBIO_RECORDINGS"])


@pytest.fixture(params=["indexed", "searched"])
def each_strategy(request, monkeypatch):
    """Treat small files as they are, and then as if they were far too large to index."""
    if request.param == "searched":
        as_if_huge(monkeypatch)


def as_if_huge(monkeypatch):
    monkeypatch.setattr(limits, "SMALL_NBYTES", 0)
    monkeypatch.setattr(limits, "AFFORDABLE_NBYTES", 0)
    monkeypatch.setattr(limits, "PAGE_NBYTES", 8 << 10)
    monkeypatch.setattr(limits, "CLOSE_NBYTES", 4 << 10)
    monkeypatch.setattr(limits, "PROBE_NBYTES", 2 << 10)
    monkeypatch.setattr(limits, "SPREAD_PROBES", 8)
    monkeypatch.setattr(limits, "BATCH_NFRAME", 256)
