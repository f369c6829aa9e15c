"""What the user gets of a sweep: MLflow's runs as cells finish, then the tables and the report."""

import contextlib
import json
import os
import shlex
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from dashboards import Sweep, load
from dashboards.text.terminal import summary_text
from pipeline.config.cells import Cell
from pipeline.config.options import Options
from pipeline.results.reading import PROVENANCE
from pipeline.results.summaries import Summary
from pipeline.results.writing import new_sweep_name, parameters_of, rows_of, write_summaries
from pipeline.run.progress import Progress
from pipeline.run.store import Store
from pipeline.support.child import Child
from pipeline.support.errors import warn
from pipeline.tracking.process import Tracker
from pipeline.tracking.view import remote_link

_SILENT_WAIT_SECONDS = 5  # for MLflow, before the results are shown without it
_SWEEPS_SEARCHED = 10  # for figures that need not be drawn again


def _shown(path: Path) -> str:
    """Return a path quoted for a shell, and relative to the working folder if it is inside."""
    with contextlib.suppress(ValueError):
        path = path.relative_to(Path.cwd())
    return shlex.quote(str(path))


def _command(name: str) -> str:
    """Return the shell command for a subcommand, in the form that started this process.

    That form is known to work where the user is.
    """
    module = "fucb " if "fucb" in sys.modules else "pipeline."
    return f"{_shown(Path(sys.executable))} -m {module}{name}"


def failures_of(cells: Sequence[Cell], failed: Mapping[str, str]) -> list[str]:
    """Return a message for each cell that has failed, given the reasons by the cells' ids."""
    return [
        f"the cell {cell.label} ({cell.id}) failed: {failed[cell.id]}"
        for cell in cells
        if cell.id in failed
    ]


class Publisher:
    """The maker of one sweep's folder, which is called `name`, and of its runs in MLflow.

    `record` has the files that say what made the sweep. `vega` is a process that helps to draw.
    """

    def __init__(
        self,
        options: Options,
        record: Mapping[str, bytes] | None,
        tracker: Tracker | None,
        vega: Child | None = None,
        name: str | None = None,
    ) -> None:
        self._options, self._record, self._tracker, self._vega = options, record, tracker, vega
        self._name = name or new_sweep_name()

    def begin(self, cells: Sequence[Cell], *, is_long: bool) -> None:
        """Have MLflow expect these cells, and say how to watch them if the sweep `is_long`."""
        if self._tracker is None or self._record is None:
            return
        self._tracker.begin(self._name, parameters_of(cells), json.loads(self._record[PROVENANCE]))
        if is_long:
            where = f"{_command('ui')} {_shown(self._options.output)}"
            if os.environ.get("MLFLOW_TRACKING_URI"):
                where = "see MLFLOW_TRACKING_URI"
            print(f"Runs appear in MLflow as their cells finish: {where}", flush=True)

    def add(self, summary: Summary) -> None:
        """Hand a finished cell to MLflow, without waiting for that."""
        if self._tracker:
            self._tracker.add(rows_of(summary))

    def _report(self, sweep: Sweep) -> Path:
        from dashboards.report import write_report  # Altair takes a second to import

        earlier = sorted(sweep.folder.parent.iterdir(), reverse=True)[:_SWEEPS_SEARCHED]
        return write_report([sweep], sweep.folder, earlier=earlier, vega=self._vega)

    def _say_how_it_is_tracked(self, tracker: Tracker, folder: Path, cells: int) -> None:
        """Wait for MLflow, and print how to see the sweep there.

        A failure loses nothing, so it is only a warning.
        """
        later = f"To log them later: {_command('upload')} {_shown(folder)}"
        if not tracker.has_ended(within=0):
            print(f"Waiting for MLflow. The results are complete, so Ctrl-C is safe. {later}")
        problem = tracker.problem(cells)
        for remark in tracker.remarks:
            warn(remark)
        if problem:
            warn(f"MLflow did not take the sweep ({problem}). The results are complete. {later}")
            return
        tracked = tracker.tracked
        if os.environ.get("MLFLOW_TRACKING_URI"):
            elsewhere = f"experiment {tracked.name!r} at MLFLOW_TRACKING_URI"
            print(f"MLflow:  {remote_link(tracked.experiment, folder) or elsewhere}")
        else:
            print(f"MLflow:  {_command('ui')} {_shown(folder)}")
        if tracked.deleted:
            warn(tracked.remark)

    def finish(
        self, summaries: Sequence[Summary], grid: Sequence[Cell], store: Store, progress: Progress
    ) -> Sweep | None:
        """Write the tables and the report of the cells that finished, and print their summary.

        The result is None if no cell of the `grid` has finished.
        """
        if not summaries:
            return None
        folder = write_summaries(summaries, store, self._options, grid, self._record, self._name)
        sweep = load(folder)
        lines = [f"\n{summary_text(sweep)}\n\nResults: {_shown(folder)}"]
        try:
            if self._options.report:
                lines.append(f"Report:  {_shown(self._report(sweep))}")
            if self._tracker:
                self._tracker.finish(folder)
                self._tracker.has_ended(within=_SILENT_WAIT_SECONDS)
            progress.close(is_complete=True)
        finally:  # the tables are there, whatever became of the rest
            progress.close()
            print(*lines, sep="\n", flush=True)
        if self._tracker:
            self._say_how_it_is_tracked(self._tracker, folder, len(summaries))
        return sweep
