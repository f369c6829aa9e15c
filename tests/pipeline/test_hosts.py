"""Clusters of several hosts, and the commands that start their nodes."""

import os
import re
import shutil
import socket
import subprocess
import sys

import pytest

from benchmarks import three_hosts
from benchmarks.hosts import isolated
from dashboards import load
from tests.commands import QUICK, ROOT, regrets, run, tables

pytestmark = pytest.mark.usefixtures("folder")
HAS_NAMESPACES = all(map(shutil.which, ("unshare", "nsenter", "ip"))) and (
    subprocess.run(isolated(["true"]), capture_output=True).returncode == 0
)
needs_namespaces = pytest.mark.skipif(
    not HAS_NAMESPACES and not os.environ.get("CI"), reason="needs Linux namespaces and iproute2"
)
# Slurm's part is only to start the command on each node.
SRUN = '#!/bin/bash\nwhile [[ $1 == --* ]]; do shift; done\nexec "$@"\n'
# The usual folder of Ray belongs to someone else, and the last line counts aims at the outside.
JOB = """
ip link set lo up && ip link add eth0 up type bridge && ip address add 10.77.0.1/24 dev eth0
printf '127.0.0.1 localhost\\n127.0.1.1 node\\n10.77.0.1 node\\n' >hosts
hostname node && mount --bind hosts /etc/hosts
mount -t tmpfs -o ro none "$TMPDIR/ray"
bash "$@" && awk '/^Ip: [0-9]/ { print $13 }' /proc/net/snmp
"""


@pytest.mark.slow
@needs_namespaces
def test_three_hosts_that_fail_give_the_tables_of_a_serial_run(folder):
    seen = three_hosts.experiment(folder)
    assert seen["exit status"] == 0 and seen["resumed"]
    assert seen["tasks during the cut"] > 0 and seen["summaries before the kill"] > 0
    assert seen["attempts to reach other addresses"] == 0
    assert {"replications", "curves", "exponents", "comparisons"} <= set(seen["equal to serial"])
    assert all(seen["equal to serial"].values()), seen


@pytest.mark.slow
@needs_namespaces
def test_the_slurm_script_runs_for_a_second_user_with_a_long_tmpdir(folder):
    (long := folder / ("long" * 15) / "ray").mkdir(parents=True)
    (folder / "srun").write_text(SRUN)
    (folder / "srun").chmod(0o755)
    slurm = {"SLURM_JOB_ID": "7", "SLURM_JOB_NUM_NODES": "1", "SLURM_CPUS_PER_TASK": "1"}
    path = os.pathsep.join([str(folder), os.path.dirname(sys.executable), os.environ["PATH"]])
    environment = os.environ | slurm | {"TMPDIR": str(long.parent), "PATH": path}
    del environment["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"]  # which users do not set
    keys = f"{QUICK} report=false tracking=false".replace("'", "").split()
    job = ["--uts", "bash", "-c", JOB, "-", str(ROOT / "deploy/sweep.sbatch"), *keys]
    ended = subprocess.run(isolated(job), env=environment, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    assert ended.stdout.splitlines()[-1] == "0"
    assert regrets(load()) == regrets(tables(f"{QUICK} output=serial"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--head --node-ip-address=head", "=head is not allowed: it must be an IP address"),
        ("--head --node-ip-address=127.0.0.1 --temp-dir=x", "--temp-dir=x is not allowed"),
        ("--head --node-ip-address=127.0.0.1 --cores=2", "No such option.*--cores"),
        ("--head --node-ip-address=127.0.0.1 --port=99999", "--port=99999 is not allowed"),
        ("--address=127.0.0.1 --node-ip-address=127.0.0.1", "it has no port number"),
        ("--address=127.0.0.1:9 --node-ip-address=127.0.0.1", "=127.0.0.1:9 does not answer"),
    ],
)
def test_a_node_refuses_what_it_cannot_do(options, message):
    assert re.search(message, run(f"node {options}", code=1, module="fucb")[1])


@pytest.mark.slow
def test_a_head_refuses_a_port_that_is_in_use():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        options = f"--head --node-ip-address=127.0.0.1 --port={taken.getsockname()[1]}"
        assert "that is not in use" in run(f"node {options}", code=1, module="fucb")[1]
