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
    seconds: float
    memory: float  # GB at the peak, over all its processes, with shared pages counted once
    driver_memory: float
    driver_cpu: float


def every(group: str) -> str:
    """The override that sweeps over all of a group's choices."""
    return f"{group}=" + ",".join(sorted(path.stem for path in (CONF / group).glob("*.yaml")))


def sweep(arguments: str, output: Path, *, watch: bool = False, **environment: str) -> Measured:
    """Watching the memory takes some CPU time itself, so it is optional."""
    command = [
        sys.executable,
        "-m",
        "pipeline.sweep",
        "-m",
        *shlex.split(arguments),
        f"output={output}",
    ]
    quiet = subprocess.DEVNULL
    start, memory, driver_memory, driver_cpu = time.perf_counter(), 0, 0, 0.0
    process = psutil.Popen(command, stdout=quiet, stderr=quiet, env=os.environ | environment)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            driver_memory = max(driver_memory, process.memory_info().rss)
            driver_cpu = sum(process.cpu_times()[:2])
            if watch:
                members = [process, *process.children(recursive=True)]
                memory = max(memory, sum(member.memory_full_info().pss for member in members))
        time.sleep(0.05)
    if process.returncode:
        sys.exit(f"Failed: {shlex.join(command)}")
    return Measured(time.perf_counter() - start, memory / 1e9, driver_memory / 1e9, driver_cpu)
