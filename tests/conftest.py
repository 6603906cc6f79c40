import os
from pathlib import Path

import pytest

# Numba's cache is not safe against two processes that add different signatures of one kernel at once.
if worker := os.environ.get("PYTEST_XDIST_WORKER"):
    os.environ["NUMBA_CACHE_DIR"] = str(Path(__file__).parents[1] / ".numba_cache" / worker)


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path
