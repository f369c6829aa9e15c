"""After the computing: the tables first, then the closing summary, the report and MLflow."""

import contextlib
import os
import shlex
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from dashboards.terminal import summary_text
from pipeline.config.cells import Cell
from pipeline.config.options import Options
from pipeline.errors import warn
from pipeline.results.reading import load
from pipeline.results.writing import write_tables
from pipeline.run.store import Store
from pipeline.tracking import EXPERIMENT
from pipeline.tracking.process import Tracker


def _shown(path: Path) -> str:
    with contextlib.suppress(ValueError):
        path = path.relative_to(Path.cwd())
    return shlex.quote(str(path))


def _python() -> str:
    return _shown(Path(sys.executable))


def _track(tracker: Tracker, folder: Path, cells: int, output: Path) -> None:
    """A failure loses nothing, so it is only a warning."""
    if problem := tracker.log(folder, cells):
        warn(
            f"MLflow did not take the sweep ({problem}). The results are complete. "
            f"To log them later: {_python()} -m pipeline.upload {_shown(folder)}"
        )
    elif os.environ.get("MLFLOW_TRACKING_URI"):
        print(f"MLflow:  experiment {EXPERIMENT!r} at MLFLOW_TRACKING_URI")
    else:
        print(f"MLflow:  {_python()} -m pipeline.ui {_shown(output)}")


def publish(
    cells: Sequence[Cell],
    store: Store,
    failed: Mapping[str, str],
    options: Options,
    tracker: Tracker | None,
) -> int:
    complete = [cell for cell in cells if cell.id not in failed]
    if complete:
        folder = write_tables(complete, store, options, cells)
        sweep = load(folder)
        print(f"\n{summary_text(sweep)}\n\nResults: {_shown(folder)}", flush=True)

        from dashboards.report import write_report  # Altair takes a second to import

        print(f"Report:  {_shown(write_report([sweep], folder))}", flush=True)
        if tracker:
            _track(tracker, folder, len(complete), options.output)
    for cell in cells:
        if cell.id in failed:
            print(
                f"Error: the cell {cell.label} ({cell.id}) failed: {failed[cell.id]}",
                file=sys.stderr,
            )
    return 1 if failed else 0
