"""A sweep of a user's plug-ins on three hosts that fail, set against a serial run.

The slow tests run it with no delay, and this benchmark with 50 ms each way on two of the links.
"""

import contextlib
import json
import os
import secrets
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import polars as pl
import psutil

from benchmarks.hosts import Host, isolated, network
from dashboards import load

CUT_SECONDS = 30
_PORT, _PATIENCE_SECONDS = 6379, 300
_PLUGINS = """
import time

from fucb.policies import PythonPolicy
from fucb.scenarios import Crossing

class Narrow(Crossing):
    def theta(self, x, setting):
        return 0.9 * super().theta(x, setting)

class Dawdles(PythonPolicy):
    block = 10_000

    def start(self, task):
        time.sleep(0.35)  # so that the sweep outlasts the faults, and needs little CPU

    def assign(self, x, rng):
        return (x[:, 0] > rng.random()).astype(int)

    def learn(self, x, arms, y):
        pass
"""
_SWEEP = [
    *(sys.executable, "-m", "fucb", "sweep", "-m", "-cd", "own", "scenario=narrow"),
    *("seed=range(40)", "policy=fucb,dawdles", "functional=mean", "family=bernoulli"),
    *("horizons=[100,1000,10000]", "replications=3", "report=false", "tracking=false"),
]


def _write_plugins(folder: Path) -> None:
    (folder / "mine.py").write_text(_PLUGINS)
    for group, name in (("scenario", "Narrow"), ("policy", "Dawdles")):
        (folder / "own" / group).mkdir(parents=True)
        (folder / "own" / group / f"{name.lower()}.yaml").write_text(f"_target_: mine.{name}\n")


def _start_node(host: Host, head: Host) -> psutil.Popen:
    """Start Ray on a host, and return its process once it has joined."""
    role = ["--head", f"--port={_PORT}"] if host is head else [f"--address={head.address}:{_PORT}"]
    options = [
        f"--node-ip-address={host.address}",
        "--num-cpus=1",
        "--object-store-memory=80000000",
    ]
    command = [sys.executable, "-u", "-m", "fucb", "node", *role, *options]
    node = host.start(command, stdout=subprocess.PIPE)
    if not any("Ray runtime started" in line for line in node.stdout):
        raise RuntimeError(f"Ray did not start on {host.name}.")
    return node


def _is_working(node: psutil.Process) -> bool:
    with contextlib.suppress(psutil.NoSuchProcess):
        return any("run_job" in " ".join(one.cmdline()) for one in node.children(recursive=True))
    return False


class _Driver:
    """The sweep's command on the head."""

    def __init__(self, head: Host) -> None:
        self._store = head.disk / "results" / "store"
        keys = ["backend=cluster", f"backend.address={head.address}:{_PORT}"]
        self.process = head.start([*_SWEEP, *keys], stdout=subprocess.PIPE)

    def count(self, pattern: str = "*.parquet") -> int:
        return len(list(self._store.glob(f"*/*/{pattern}")))

    def wait_until(self, condition: Callable[[], bool]) -> None:
        """Wait for something that must happen while the sweep still runs."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not condition():
            if self.process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError("The sweep has ended or is stuck.")
            time.sleep(0.2)

    def wait_for_more(self) -> None:
        so_far = self.count()
        self.wait_until(lambda: self.count() > so_far + 3)


def _run_with_faults(hosts: list[Host]) -> dict[str, Any]:
    """Cut one host off, lose another, kill the driver and resume. Return what was seen."""
    head, cut, lost = hosts
    nodes = [_start_node(host, head) for host in hosts]
    driver = _Driver(head)
    driver.wait_until(lambda: driver.count() > 6 and all(map(_is_working, nodes)))
    cut.disconnect()
    before = driver.count()
    time.sleep(CUT_SECONDS)
    seen = {"tasks during the cut": driver.count() - before}
    cut.connect()
    driver.wait_for_more()
    attempts = lost.attempts_to_leave()
    lost.switch_off()
    driver.wait_for_more()
    driver.process.children()[0].kill()
    driver.process.wait()
    seen["summaries before the kill"] = driver.count("summary-*")
    resumed = _Driver(head).process
    said = resumed.communicate(timeout=_PATIENCE_SECONDS)[0]
    attempts += head.attempts_to_leave() + cut.attempts_to_leave()
    return seen | {
        "the host that was cut off is back": nodes[1].poll() is None,
        "exit status": resumed.returncode,
        "resumed": "in the store already" in said,
        "attempts to reach other addresses": attempts,
    }


def _inside(folder: Path, delay_ms: int) -> None:
    """Do the whole experiment, within namespaces that have no other network."""
    os.environ |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    hosts, start = network(folder / "disks", [0, delay_ms, delay_ms]), time.monotonic()
    _write_plugins(hosts[0].disk)
    seen = _run_with_faults(hosts) | {"seconds": round(time.monotonic() - start)}
    (folder / "seen.json").write_text(json.dumps(seen))


def _exact(table: pl.DataFrame) -> list[str]:
    """Return a table's rows with every bit of their numbers, apart from the timings."""
    return list(map(repr, table.drop("seconds", strict=False).to_dicts()))


def experiment(folder: Path, delay_ms: int = 0) -> dict[str, Any]:
    """Return what was seen on the hosts, and which tables equal those of a serial run."""
    inside = [sys.executable, "-m", "benchmarks.three_hosts", str(folder), str(delay_ms)]
    home = {"PYTHONPATH": str(Path(__file__).parents[1])}
    _write_plugins(folder)
    with subprocess.Popen([*_SWEEP, "backend=serial"], cwd=folder, stdout=subprocess.DEVNULL):
        subprocess.run(isolated(inside), env=os.environ | home, check=True)
    ours, theirs = (load(path / "results").tables for path in (folder, folder / "disks" / "host1"))
    equal = {name: _exact(ours[name]) == _exact(theirs[name]) for name in {*ours, *theirs}}
    return json.loads((folder / "seen.json").read_text()) | {"equal to serial": equal}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for what, value in experiment(Path(folder), delay_ms=50).items():
            print(f"{what}: {value}")


if __name__ == "__main__":
    _inside(Path(sys.argv[1]), int(sys.argv[2]))
