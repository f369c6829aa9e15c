"""A real two-node Ray cluster on loopback, with token authentication."""

import contextlib
import os
import secrets
import subprocess
import sys

import psutil
import pytest

from dashboards import load
from fucbcore.compiled.cache import cache_folder
from tests.commands import (
    QUICK,
    finish,
    pieces,
    regrets,
    run,
    start,
    tables,
    wait_until,
    write_documented_plugin,
)
from tests.pipeline.test_ray import LONG

pytestmark = pytest.mark.slow
# In a process of its own, so that the nodes cannot see our working directory or import path.
CLUSTER = """
import sys
from ray.cluster_utils import Cluster
small = dict(object_store_memory=80 << 20)
head = dict(num_cpus=1, include_dashboard=False, **small)
cluster = Cluster(initialize_head=True, head_node_args=head)
try:
    node = cluster.add_node(num_cpus=1, **small)
    print(cluster.address, flush=True)
    for _ in sys.stdin:
        cluster.remove_node(node, allow_graceful=False)
finally:
    cluster.shutdown()
"""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    # With this file in its home, Ray does not ask cloud metadata addresses where it runs.
    (home / "ray_bootstrap_config.yaml").write_text("{}")

    environment = os.environ | {
        "HOME": str(home),
        "FUCB_CACHE_DIR": str(cache_folder().parent),
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
    }
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    process = psutil.Popen([sys.executable, "-c", CLUSTER], cwd=home, env=environment, **pipes)
    try:
        yield (
            process,
            f"backend=cluster backend.address={process.stdout.readline().strip()} "
            "report=false tracking=false",
            environment,
        )
    finally:
        process.communicate(timeout=60)


def test_plugins_are_shipped_and_an_edit_gives_new_numbers(cluster, folder):
    _, backend, environment = cluster
    arguments = write_documented_plugin(folder)
    run(f"{arguments} {backend}", env=environment)
    first = regrets(load("results"))
    source = folder / "mine.py"
    source.write_text(source.read_text().replace("min(y, p.cap)", "min(y, p.cap) / 2"))
    run(f"{arguments} {backend}", env=environment)
    run(f"{arguments} backend=serial report=false tracking=false output=serial")
    assert first != regrets(load("results")) == regrets(load("serial"))


def test_a_wrong_token_or_address_is_a_clear_error(cluster, folder):
    _, backend, environment = cluster
    assert (
        "RAY_AUTH_TOKEN"
        in run(f"{QUICK} {backend}", code=1, env=environment | {"RAY_AUTH_TOKEN": "0" * 64})[1]
    )
    assert "does not answer" in run(f"{QUICK} {backend} backend.address=127.0.0.1:port", code=1)[1]


def test_losing_a_worker_and_then_a_node_changes_nothing(cluster, folder):
    nodes, backend, environment = cluster

    def busy_worker():
        for child in nodes.children(recursive=True):
            with contextlib.suppress(psutil.NoSuchProcess):
                if "run_job" in " ".join(child.cmdline()):
                    return child
        return None

    sweep = start(f"{LONG} {backend}", env=environment)
    wait_until(pieces)
    wait_until(busy_worker).kill()
    so_far = len(pieces())
    wait_until(lambda: len(pieces()) > so_far + 2)
    assert sweep.poll() is None
    print("kill the node", file=nodes.stdin, flush=True)
    finish(sweep)
    assert regrets(load("results")) == regrets(tables(f"{LONG} output=serial"))
