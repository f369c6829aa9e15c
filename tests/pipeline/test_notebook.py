"""docs/guides/python.md in a real Jupyter kernel, on real Ray."""

import os
import re
import sys

import pytest
from jupyter_client import KernelManager
from jupyter_client.kernelspec import KernelSpec

from fucbcore.compiled.cache import cache_folder
from tests.commands import ROOT

pytestmark = pytest.mark.slow
FIRST, FUNCTIONAL, MODEL, VERDICT, POLICY = re.findall(
    r"```python\n(.*?)```", (ROOT / "docs/guides/python.md").read_text(), re.S
)
STUDY = """
def study(backend="ray", **keys):
    found = fucb.sweep(
        functional=CappedMean(cap=30), scenario=Earnings(), policy=[EpsilonGreedy(), "fucb"],
        horizons=[500], replications=2, report=False, tracking=False, backend=backend, **keys,
    )
    return found.replications["regret"].to_list()

def check_edit(backend="serial"):
    seen.append(study(backend))
    assert seen[-1] == study(backend="serial", output=f"fresh{len(seen)}") != seen[-2]
"""


@pytest.fixture
def kernel(folder):
    # With this file in its home, the user's own Ray asks no cloud metadata address where it runs.
    (folder / "ray_bootstrap_config.yaml").write_text("{}")
    (folder / "pipeline.py").write_text("raise SystemExit('the wrong one')")
    own = {"HOME": str(folder), "FUCB_CACHE_DIR": str(cache_folder().parent)}
    manager = KernelManager()
    launch = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    manager._kernel_spec = KernelSpec(argv=launch, language="python")
    manager.start_kernel(env=os.environ | own, cwd=folder)
    client = manager.client()
    client.start_channels()
    client.wait_for_ready(timeout=60)

    def run(cell):
        shown = []
        reply = client.execute_interactive(cell, timeout=280, output_hook=shown.append)["content"]
        assert reply["status"] == "ok", "\n".join(reply["traceback"])
        return [message["content"] for message in shown]

    yield run
    client.stop_channels()
    manager.shutdown_kernel()


def test_the_documented_cells_run_and_every_edit_gives_a_fresh_folders_numbers(kernel):
    assert all(len(cell.splitlines()) <= 30 for cell in (FUNCTIONAL, MODEL, POLICY))
    kernel(FIRST)
    page = next(one["data"]["text/html"] for one in kernel(FUNCTIONAL) if "data" in one)
    assert "functional=CappedMean" in page and "image/svg+xml" in page
    kernel(
        "import mlflow, ray\n"
        "runs = mlflow.MlflowClient('sqlite:///results/mlflow.db').search_runs(['1'])\n"
        "assert 'CappedMean' in [run.data.params['functional'] for run in runs]\n"
        "assert not ray.is_initialized()\n"
        "ray.init(num_cpus=2, include_dashboard=False, object_store_memory=10**8)"
    )
    kernel(MODEL)
    kernel(VERDICT)
    kernel("assert _.exponents['verdict'].item().startswith('below')")
    kernel(POLICY)
    kernel("linear, binned = _.curves['regret_mean']; assert 0 < linear < binned")

    edits = [
        (FUNCTIONAL, "min(y, p.cap)", "SCALE * min(y, p.cap)"),
        (MODEL, "7 - 3 * age", "SPREAD - 3 * age"),
        (POLICY, "< self.epsilon", "< RATE[0]"),
    ]
    kernel(f"{STUDY}\nSCALE, SPREAD, RATE, seen = 0.5, 9, [0.3], [study('serial')]")
    for cell, old, new in edits:
        kernel(cell.replace(old, new).partition("fucb.sweep")[0] + "check_edit('ray')")
    for change in ("SCALE = 0.25", "SPREAD = 5", "RATE[0] = 0.6"):
        kernel(f"{change}; check_edit()")
    # Workers that have run the documented classes must now run the edited ones.
    kernel("SPREAD = 6; check_edit('ray')")
    assert any("Nothing to simulate" in one.get("text", "") for one in kernel("study()"))
    kernel("assert ray.get(ray.remote(lambda: 7).remote()) == 7; ray.shutdown()")
    kernel("SCALE = 1; check_edit('ray')")
