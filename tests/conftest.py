import os

import pytest

from pipeline import offline

# Before anything imports Ray or MLflow, here or in a child process.
offline.switch_off_ray(loopback=True)
offline.switch_off_mlflow()
for name in ("MLFLOW_TRACKING_URI", "RAY_ADDRESS"):
    os.environ.pop(name, None)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path
