import pytest


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    """The examples write files."""
    monkeypatch.chdir(tmp_path)
