"""MLflow in a process of its own, which loads while we work, and cannot hang us."""

import contextlib
import gc
import importlib
import json
import subprocess
import sys
from pathlib import Path
from types import TracebackType
from typing import Self

from pipeline.support import offline
from pipeline.support.child import TRACKER, Child
from pipeline.support.errors import one_line
from pipeline.tracking import database, runs
from pipeline.tracking.passwords import without_passwords

_SECONDS, _SECONDS_PER_CELL = 120, 5


class Tracker:
    """A child process that logs one sweep to MLflow.

    `child` is that process, if it was started earlier. An empty database is kept in `cache`.
    """

    tracked: runs.Tracked  # once `log` has succeeded

    def __init__(self, output: Path, child: Child | None = None, cache: Path | None = None) -> None:
        self._child = child or Child(TRACKER)
        self._child.tell(json.dumps([str(output), cache and str(cache)]))

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._child.__exit__(kind, error, trace)

    def log(self, folder: Path, cells: int) -> str | None:
        """Log a sweep of the output folder. Return what went wrong, if anything did."""
        process, patience = self._child.process, _SECONDS + _SECONDS_PER_CELL * cells
        self._child.tell(folder.name)
        try:
            out, said = process.communicate(timeout=patience)
        except subprocess.TimeoutExpired:
            return "it did not finish in time"
        if process.returncode:
            return without_passwords((said.strip().splitlines() or ["it stopped"])[-1])
        self.tracked = runs.Tracked(*json.loads(out.splitlines()[-1]))
        return None


def serve() -> None:
    """Do the work of the tracker's process, on orders from its standard input.

    It loads MLflow at once. It connects when it is told the output folder, and logs when it is told
    a sweep's name.
    """
    try:
        offline.switch_off_mlflow()
        with contextlib.suppress(ImportError):  # connecting would import it, and that takes longest
            importlib.import_module("mlflow.store.tracking.sqlalchemy_store")
        output, cache = json.loads(sys.stdin.readline())
        database.connect(Path(output), cache=cache and Path(cache))
        if name := sys.stdin.readline().strip():
            print(json.dumps(runs.log_sweep(Path(output, "sweeps", name))), flush=True)
    except Exception as error:  # MLflow raises its own kinds, and those of its database and network
        sys.exit(one_line(without_passwords(str(error)), 200))
    gc.freeze()  # or ending would take a second
