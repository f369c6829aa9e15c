"""A sweep of a user's plug-ins on three hosts that fail, set against a serial run.

The slow tests run it with no delay, and this benchmark with 50 ms each way on two of the links.
"""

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

from benchmarks.hosts import DISK, Host, isolated, network
from dashboards import load

CUT_SECONDS = 30
_PORT, _PATIENCE_SECONDS = 6379, 300
_PLUGINS = f"""
import os
import time

from fucb.policies import PythonPolicy
from fucb.scenarios import Crossing

class Narrow(Crossing):
    def theta(self, x, setting):
        return 0.9 * super().theta(x, setting)

class Dawdles(PythonPolicy):
    block = 10_000

    def assign(self, x, rng):
        if os.path.exists("{DISK}/dawdle"):  # so that the sweep outlasts the faults
            os.makedirs("{DISK}/worked", exist_ok=True)
            time.sleep(0.4)
        return (x[:, 0] > rng.random()).astype(int)

    def learn(self, x, arms, y):
        pass
"""
_SWEEP = [
    *(sys.executable, "-m", "fucb", "sweep", "-m", "-cd", "own", "scenario=narrow"),
    *("seed=range(60)", "policy=fucb,dawdles", "functional=mean", "family=bernoulli"),
    *("horizons=[100,1000,10000]", "replications=3", "report=false", "tracking=false"),
]


def _write_plugins(folder: Path) -> None:
    (folder / "mine.py").write_text(_PLUGINS)
    for group, name in (("scenario", "Narrow"), ("policy", "Dawdles")):
        (folder / "own" / group).mkdir(parents=True)
        (folder / "own" / group / f"{name.lower()}.yaml").write_text(f"_target_: mine.{name}\n")


def _start_node(host: Host, head: Host) -> None:
    """Start Ray on a host, and wait until it has joined."""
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
    driver = _Driver(head)
    driver.wait_until(lambda: all((host.disk / "worked").exists() for host in hosts))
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
    for host in hosts:
        (host.disk / "dawdle").unlink()
    resumed = _Driver(head).process
    said = resumed.communicate(timeout=_PATIENCE_SECONDS)[0]
    attempts += head.attempts_to_leave() + cut.attempts_to_leave()
    return seen | {
        "exit status": resumed.returncode,
        "resumed": "in the store already" in said,
        "attempts to reach other addresses": attempts,
    }


def _inside(folder: Path, delay_ms: int) -> None:
    """Do the whole experiment, within namespaces that have no other network."""
    os.environ |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    hosts, start = network(folder / "disks", [0, delay_ms, delay_ms]), time.monotonic()
    for host in hosts:
        (host.disk / "dawdle").touch()
        _start_node(host, hosts[0])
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
    subprocess.run(isolated(inside), env=os.environ | home, check=True)
    _write_plugins(folder)
    subprocess.run([*_SWEEP, "backend=serial"], cwd=folder, check=True, capture_output=True)
    ours, theirs = (load(path / "results").tables for path in (folder, folder / "disks" / "host1"))
    equal = {name: _exact(ours[name]) == _exact(theirs[name]) for name in {*ours, *theirs}}
    return json.loads((folder / "seen.json").read_text()) | {"equal to serial": equal}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for what, value in experiment(Path(folder), delay_ms=50).items():
            print(f"{what}: {value}")


if __name__ == "__main__":
    _inside(Path(sys.argv[1]), int(sys.argv[2]))
