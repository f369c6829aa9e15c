"""MLflow in a process of its own, which loads while the report is drawn, and cannot hang us."""

import json
import subprocess
import sys
from pathlib import Path
from types import TracebackType
from typing import Self

from pipeline.errors import one_line
from pipeline.tracking import runs, store

_SECONDS, _SECONDS_PER_CELL = 120, 5


class Tracker:
    tracked: runs.Tracked  # once `log` has succeeded

    def __init__(self, output: Path) -> None:
        # The child imports the same package as we did, wherever that came from.
        start = "import sys; sys.path.insert(0, sys.argv[1])"
        self._process = subprocess.Popen(
            [
                sys.executable,
                "-Pc",
                f"{start}; from {__name__} import serve; serve(sys.argv[2])",
                Path(__file__).parents[2],
                output,
            ],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        with self._process:
            self._process.kill()

    def log(self, folder: Path, cells: int) -> str | None:
        """Log a sweep of the output folder. Return what went wrong, if anything did."""
        try:
            out, said = self._process.communicate(folder.name, _SECONDS + _SECONDS_PER_CELL * cells)
        except subprocess.TimeoutExpired:
            return "it did not finish in time"
        if self._process.returncode:
            return (said.strip().splitlines() or ["it stopped"])[-1]
        self.tracked = runs.Tracked(*json.loads(out.splitlines()[-1]))
        return None


def serve(output: str) -> None:
    """Get ready, then wait for a sweep's name. If the sweep dies, the closed pipe ends us."""
    try:
        store.connect(Path(output))
        if name := sys.stdin.read():
            print(json.dumps(runs.log_sweep(Path(output, "sweeps", name))))
    except Exception as error:  # MLflow raises its own kinds, and those of its database and network
        sys.exit(one_line(error, 200))
