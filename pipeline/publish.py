"""After the computing: the tables first, then the closing summary, the report and MLflow."""

import contextlib
import os
import shlex
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from dashboards.tables import load
from dashboards.terminal import summary_text
from pipeline import tables
from pipeline.cells import Cell
from pipeline.errors import CommandError, warn
from pipeline.options import Options
from pipeline.store import Store
from pipeline.summaries import summarise
from pipeline.tracker import Tracker
from pipeline.tracking import EXPERIMENT


def _shown(path: Path) -> str:
    with contextlib.suppress(ValueError):
        path = path.relative_to(Path.cwd())
    return shlex.quote(str(path))


def _python() -> str:
    return _shown(Path(sys.executable))


def write_tables(cells: Sequence[Cell], store: Store, options: Options) -> Path:
    stored = {run.id: store.read(run) for cell in cells for run in cell.runs}
    for cell in cells:
        if any(stored[run.id].height != len(run.horizons) * run.replications for run in cell.runs):
            raise CommandError(
                f"Results of {cell.label} went missing from the store. Run the command again."
            )
    summaries = [summarise(cell, stored[cell.id]) for cell in cells]
    placebos = {cell.id: [stored[run.id] for run in cell.placebos] for cell in cells}
    return tables.write_sweep(
        options.output, tables.build_tables(summaries, placebos, options), cells
    )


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
    complete = [cell for cell in cells if not any(run.id in failed for run in cell.runs)]
    if complete:
        folder = write_tables(complete, store, options)
        sweep = load(folder)
        print(f"\n{summary_text(sweep)}\n\nResults: {_shown(folder)}", flush=True)

        from dashboards.report import write_report  # Altair takes a second to import

        print(f"Report:  {_shown(write_report([sweep], folder))}", flush=True)
        if tracker:
            _track(tracker, folder, len(complete), options.output)
    for cell in cells:
        for run in cell.runs:
            if run.id in failed:
                print(
                    f"Error: the cell {run.label} ({run.id}) failed: {failed[run.id]}",
                    file=sys.stderr,
                )
                break
    return 1 if failed else 0
