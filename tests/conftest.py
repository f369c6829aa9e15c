import gc
import os

import pytest

from fucbcore.compiled import checked_memory
from fucbcore.compiled.cache import CHECKED
from pipeline.support import offline

# Before anything imports Ray or MLflow, here or in a child process.
offline.switch_off_ray(loopback=True)
offline.switch_off_mlflow()
gc.set_threshold(50_000, 20)  # as the commands do
for name in ("MLFLOW_TRACKING_URI", "RAY_ADDRESS"):
    os.environ.pop(name, None)


def pytest_collection_modifyitems(items):
    """Files with slow tests start first, so that no core idles at the end."""
    slow = {item.path for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: item.path not in slow)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(autouse=CHECKED)
def no_memory_faults():
    """With FUCB_CHECKED=1, a test also fails if it leaks a block or writes past one."""
    yield
    if problems := checked_memory.problems():
        gc.collect()  # slow, and needed only where a cycle holds a run
        problems = [
            problem for problem in problems if "leaked" not in problem
        ] + checked_memory.problems()
    assert not problems
