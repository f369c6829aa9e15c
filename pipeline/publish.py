"""After the computing: the tables first, then the closing summary, the report and MLflow."""

import contextlib
import os
import shlex
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from dashboards import Sweep, load
from dashboards.text.terminal import summary_text
from fucbcore.base.errors import CodeError
from fucbcore.plugins.user_code import blamed
from pipeline.config.cells import Cell
from pipeline.config.options import Options
from pipeline.results.summaries import Summary
from pipeline.results.writing import summary_of, write_summaries
from pipeline.run.store import Store
from pipeline.support.child import Child
from pipeline.support.errors import CellsFailed, warn
from pipeline.tracking.process import Tracker
from pipeline.tracking.view import remote_link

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


def _track(tracker: Tracker, folder: Path, cells: int) -> None:
    """Log a sweep to MLflow, and print how to see it.

    A failure loses nothing, so it is only a warning.
    """
    if problem := tracker.log(folder, cells):
        warn(
            f"MLflow did not take the sweep ({problem}). The results are complete. "
            f"To log them later: {_command('upload')} {_shown(folder)}"
        )
        return
    tracked = tracker.tracked
    if os.environ.get("MLFLOW_TRACKING_URI"):
        elsewhere = f"experiment {tracked.name!r} at MLFLOW_TRACKING_URI"
        print(f"MLflow:  {remote_link(tracked.experiment, folder) or elsewhere}")
    else:
        print(f"MLflow:  {_command('ui')} {_shown(folder)}")
    if tracked.deleted:
        warn(tracked.remark)


def _summaries(
    cells: Sequence[Cell], store: Store, failed: dict[str, str], options: Options
) -> Iterator[Summary]:
    """Yield the summary of each cell that has not failed, and add new failures to `failed`.

    The theory calls a user's code at further points, where that code may yet fail.
    """
    for cell in cells:
        try:
            if cell.id not in failed:
                yield summary_of(cell, store)
        except Exception as error:
            if options.debug or not isinstance(named := blamed(error), CodeError):
                raise
            failed[cell.id] = str(named)
            store.withdraw(cell)


def published(
    cells: Sequence[Cell],
    store: Store,
    failed: Mapping[str, str],
    options: Options,
    tracker: Tracker | None,
    record: Mapping[str, bytes] | None = None,
    vega: Child | None = None,
) -> Sweep:
    """Write a sweep's tables, summary, report and MLflow runs, and return the sweep.

    If some cells failed, the others are published first, and then `CellsFailed` is raised.
    """
    failed, sweep = dict(failed), None
    if summaries := list(_summaries(cells, store, failed, options)):
        folder = write_summaries(summaries, store, options, cells, record)
        sweep = load(folder)
        print(f"\n{summary_text(sweep)}\n\nResults: {_shown(folder)}", flush=True)
        if options.report:
            from dashboards.report import write_report  # Altair takes a second to import

            earlier = sorted(folder.parent.iterdir(), reverse=True)[:_SWEEPS_SEARCHED]
            report = write_report([sweep], folder, earlier=earlier, vega=vega)
            print(f"Report:  {_shown(report)}", flush=True)
        if tracker:
            _track(tracker, folder, len(summaries))
    if failed or sweep is None:
        failures = [
            f"the cell {cell.label} ({cell.id}) failed: {failed[cell.id]}"
            for cell in cells
            if cell.id in failed
        ]
        raise CellsFailed(failures, sweep)
    return sweep
