"""A real Ray cluster on loopback, with a token and a job server. The tests run in their order."""

import contextlib
import os
import re
import secrets
import shlex
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

from dashboards import load
from fucbcore.compiled.cache import cache_folder
from pipeline.run.ray import bundles
from pipeline.support.errors import CommandError
from tests.commands import QUICK, finish, grid, pieces, regrets, run, start, tables, wait_until
from tests.pipeline.test_ray import LONG

pytestmark = pytest.mark.slow
# In a process of its own, so that the nodes cannot see our working directory or import path.
CLUSTER = """
import sys
from ray._raylet import GcsClient
from ray.autoscaler.v2.sdk import get_cluster_resource_state
from ray.cluster_utils import Cluster
small = dict(object_store_memory=80 << 20, dashboard_agent_listen_port=0)
head = dict(num_cpus=0, include_dashboard=True, dashboard_port=int(sys.argv[1]), **small)
cluster, nodes = Cluster(initialize_head=True, head_node_args=head), []

def join():
    nodes.append(cluster.add_node(num_cpus=1, memory=10**9, **small))

def lose():
    cluster.remove_node(nodes.pop(), allow_graceful=False)

def demand():
    state = get_cluster_resource_state(GcsClient(address=cluster.address))
    return sum(request.count for request in state.pending_resource_requests)

try:
    print(cluster.address, flush=True)
    for line in sys.stdin:
        print(eval(line), flush=True)
finally:
    cluster.shutdown()
"""
READS_DATA = """
from pathlib import Path
import numpy as np
from fucb.scenarios import Crossing

class Shifted(Crossing):
    def theta(self, x, setting):
        return super().theta(x, setting) * np.load(Path(__file__).parent / "scale.npy", "r")[-1]
"""


class Cluster:
    def __init__(self, home):
        # With this file in its home, Ray does not ask cloud metadata addresses where it runs.
        (home / "ray_bootstrap_config.yaml").write_text("{}")
        self.environment = os.environ | {
            "HOME": str(home),
            "FUCB_CACHE_DIR": str(cache_folder().parent),
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
        }
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        command = [sys.executable, "-c", CLUSTER, str(self.port)]
        self.process = psutil.Popen(command, cwd=home, env=self.environment, **pipes)
        address = self.process.stdout.readline().strip()
        self.keys = f"backend=cluster backend.address={address} report=false tracking=false"
        self.is_bare = True

    def ask(self, call):
        print(call, file=self.process.stdin, flush=True)
        return self.process.stdout.readline().strip()

    def grow(self):
        if self.is_bare:
            self.ask("join(), join()")
        self.is_bare = False

    def submit(self, arguments):
        ray = [Path(sys.executable).with_name("ray"), "job", "submit", "--working-dir", "."]
        sweep = [sys.executable, "-m", "fucb", "sweep", *shlex.split(arguments)]
        command = [*ray, "--address", f"http://127.0.0.1:{self.port}", "--", *sweep]
        subprocess.run(command, env=self.environment, check=True)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    made = Cluster(tmp_path_factory.mktemp("home"))
    yield made
    made.process.communicate(timeout=60)


def test_a_bare_head_shows_all_the_demand_and_only_a_cell_that_fits_no_node_fails(cluster, folder):
    # With one bin, Gini welfare keeps all 10^8 outcomes, which take 2.4 GB.
    arguments = "-m partition.per_axis=1,10000 engine.max_bins=6 replications=12 horizons=[1e8]"
    sweep = start(f"{arguments} {cluster.keys} backend.patience=2", env=cluster.environment)
    said = next(line for line in sweep.stderr if "Waiting" in line)
    tasks = int(re.search(r"Waiting for a free CPU: (\d+) tasks .* has 0", said)[1])
    assert tasks > 12
    wait_until(lambda: int(cluster.ask("demand()")) >= tasks, seconds=20)
    cluster.grow()
    err = finish(sweep, code=1)[1]
    assert re.search(r"per_axis=1 .* failed: it needs about 2.4 GB, .* largest node has 1\.", err)
    fitting = arguments.replace("1,10000", "10000")
    assert regrets(load("results")) == regrets(tables(f"{fitting} output=serial"))


def test_a_plugin_goes_with_its_data_also_as_a_job_and_an_edit_counts(cluster, folder):
    cluster.grow()
    (package := folder / "own_models").mkdir()
    (package / "__init__.py").write_text(READS_DATA)
    np.save(package / "scale.npy", np.full(5 * 10**6, 0.9))  # several pieces
    arguments = f"{QUICK} d=3 scenario._target_=own_models.Shifted engine.parts=2"
    run(f"{arguments} {cluster.keys}", env=cluster.environment)
    first = regrets(load("results"))
    np.save(package / "scale.npy", [0.5])
    quiet = "report=false tracking=false"
    cluster.submit(f"{arguments} {quiet} output={folder}/job")
    run(f"{arguments} {quiet} backend=serial output=serial")
    assert first != regrets(load("job")) == regrets(load("serial"))


def test_large_data_stay_behind_if_no_code_can_read_them(folder):
    for name, size in (
        ("a.py", 1),
        ("data.bin", 30 << 20),
        ("__pycache__/a.pyc", 1),
        (".git/x", 1),
    ):
        (folder / "own" / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / "own" / name).write_bytes(bytes(size))
    assert list(bundles.contents(folder / "own", reads_files=False)) == ["own/a.py"]
    assert list(bundles.contents(folder / "own", reads_files=True)) == ["own/a.py", "own/data.bin"]


def test_results_may_not_land_in_rays_temporary_folder(folder, monkeypatch):
    inside = folder / "session_2030-01-02_03-04-05_678901_234/runtime_resources/working_dir_files"
    inside.mkdir(parents=True)
    monkeypatch.chdir(inside)
    with pytest.raises(CommandError, match=r"output=.* temporary folder.* absolute path"):
        grid(QUICK)
    assert grid(f"{QUICK} output={folder}")[1].output == folder


def test_a_wrong_token_or_address_is_a_clear_error(cluster, folder):
    wrong = cluster.environment | {"RAY_AUTH_TOKEN": "0" * 64}
    assert "RAY_AUTH_TOKEN" in run(f"{QUICK} {cluster.keys}", code=1, env=wrong)[1]
    err = run(f"{QUICK} {cluster.keys} backend.address=127.0.0.1:port", code=1)[1]
    assert "does not answer" in err and "TOKEN" not in err


def test_losing_a_worker_and_then_a_node_changes_nothing(cluster, folder):
    def busy_worker():
        for child in cluster.process.children(recursive=True):
            with contextlib.suppress(psutil.NoSuchProcess):
                if "run_job" in " ".join(child.cmdline()):
                    return child
        return None

    cluster.grow()
    sweep = start(f"{LONG} {cluster.keys}", env=cluster.environment)
    wait_until(pieces)
    wait_until(busy_worker).kill()
    so_far = len(pieces())
    wait_until(lambda: len(pieces()) > so_far + 2)
    assert sweep.poll() is None
    cluster.ask("lose()")
    finish(sweep)
    assert regrets(load("results")) == regrets(tables(f"{LONG} output=serial"))
