"""Running the real command, and measuring it."""

import contextlib
import os
import shlex
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import psutil

from pipeline.config.hydra.grid import CONF


class Measured(NamedTuple):
    """What a command took. Memory is in GB at the peak, and CPU time in seconds."""

    seconds: float
    memory: float  # over all its processes, with shared pages counted once
    driver_memory: float
    driver_cpu: float
    mlflow_cpu: float


def every(group: str) -> str:
    """The override that sweeps over all of a group's choices."""
    return f"{group}=" + ",".join(sorted(path.stem for path in (CONF / group).glob("*.yaml")))


def command_of(arguments: str, output: Path) -> list[str]:
    keys = [*shlex.split(arguments), f"output={output}"]
    return [sys.executable, "-m", "pipeline.sweep", "-m", *keys]


def _tracker_of(driver: psutil.Process) -> psutil.Process | None:
    """Return the process that logs to MLflow, if the command has one."""
    trackers = (one for one in driver.children() if "tracking" in " ".join(one.cmdline()[:3]))
    return next(trackers, None)


def sweep(arguments: str, output: Path, *, watch: bool = False, **environment: str) -> Measured:
    """Run a sweep and measure it. All its memory is counted only with `watch`, which costs time."""
    command, quiet = command_of(arguments, output), subprocess.DEVNULL
    start, memory, driver_memory, driver_cpu, mlflow_cpu = time.perf_counter(), 0, 0, 0.0, 0.0
    process = psutil.Popen(command, stdout=quiet, stderr=quiet, env=os.environ | environment)
    tracker = None
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            driver_memory = max(driver_memory, process.memory_info().rss)
            driver_cpu = sum(process.cpu_times()[:2])
            if watch:
                members = [process, *process.children(recursive=True)]
                memory = max(memory, sum(member.memory_full_info().pss for member in members))
            if "tracking=false" not in arguments and (tracker := tracker or _tracker_of(process)):
                mlflow_cpu = sum(tracker.cpu_times()[:2])
        time.sleep(0.2 if watch else 0.05)
    if process.returncode:
        sys.exit(f"Failed: {shlex.join(command)}")
    seconds = time.perf_counter() - start
    return Measured(seconds, memory / 1e9, driver_memory / 1e9, driver_cpu, mlflow_cpu)
