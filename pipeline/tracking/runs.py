"""One MLflow run for each cell of a sweep, a view of them all, and the sweep's report."""

import contextlib
import json
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from fucbcore.base.files import write_atomically
from pipeline.results.joining import CellRows, joined_tables
from pipeline.results.reading import SweepTables, load, provenance_of, swept_keys, written_at
from pipeline.support.errors import CommandError, one_line, warn
from pipeline.tracking import database, view
from pipeline.tracking.entries import entries_of, keys_of
from pipeline.tracking.passwords import without_passwords
from pipeline.tracking.reports import REPORT, attach_report
from pipeline.tracking.sqlite_runs import run_store
from pipeline.tracking.uploader import Uploader

RUNS_FILE = "mlflow.json"
BATCH = 200  # runs that are looked up and written together
# What a running sweep's view shows before its first run tells more.
_EXPECTED = {"exponent_limit", "upper_rate", "lower_rate", "exponent", "regret"}
_WIDE_VERDICT = "horizons too short to tell"


class Tracked(NamedTuple):
    """The id and name of the experiment that a sweep was logged to, and the ids of its runs.

    `runs` leaves out those that the user has deleted, which `deleted` counts. The first of the
    `runs` has the report.
    """

    experiment: str
    name: str
    runs: list[str]
    deleted: int

    @property
    def remark(self) -> str:
        """A message on the runs that stay deleted, or an empty string if there are none."""
        runs = (
            "1 run that you deleted stays"
            if self.deleted == 1
            else (f"{self.deleted} runs that you deleted stay")
        )
        return f"{runs} deleted. fucb upload --restore undoes that." if self.deleted else ""


def _earlier_experiment(client: Any, folder: Path) -> str | None:
    """Return the name of the experiment that this sweep is in already, or None."""
    from mlflow.exceptions import MlflowException

    with contextlib.suppress(OSError, ValueError, LookupError, MlflowException):
        record = json.loads((folder / RUNS_FILE).read_text())
        if not record["runs"]:
            return record["name"]
        return client.get_experiment(client.get_run(record["runs"][0]).info.experiment_id).name
    return None


def _now() -> int:
    return int(1000 * time.time())


class SweepLog:
    """The place in MLflow of the sweep whose folder is, or will be, `folder`.

    `parameters` has a row for each of its cells, and `record` says what made it.
    """

    def __init__(
        self, client: Any, folder: Path, parameters: pl.DataFrame, record: Mapping[str, Any]
    ) -> None:
        self._client, self._folder, self._parameters = client, folder, parameters
        output = database.output_of(folder)
        self._lock = database.lock(output)
        own = (output / database.DATABASE).resolve()
        self._is_own = database.database_of(client.tracking_uri) == own
        with self._lock:
            earlier = _earlier_experiment(client, folder) if self._is_own else None
            self._name = database.chosen_experiment(client) or earlier or database.EXPERIMENT
            self._experiment = database.experiment_named(client, self._name)
        store = run_store(client, self._experiment)
        self._uploader = Uploader(store, folder, swept_keys(parameters), record)
        self._in_view: set[str] | None = None

    def add(self, cells: Sequence[CellRows]) -> None:
        """Log cells that have just finished, and keep the view of the running sweep up to date."""
        if cells:
            finished = SweepTables(self._folder, joined_tables(cells, self._parameters))
            with self._lock:
                self._uploader.log(entries_of(finished), _now())
        if (logged := self._uploader.logged or _EXPECTED) != self._in_view:
            planned = self._parameters.with_columns(verdict=pl.lit(_WIDE_VERDICT))
            sweep = SweepTables(self._folder, {"exponents": planned})
            self._client.set_experiment_tag(
                self._experiment, *view.saved_view(sweep, logged, _now())
            )
            self._in_view = set(logged)

    def complete(self, sweep: SweepTables, *, restore: bool = False) -> Tracked:
        """Log the cells of the finished sweep that have no run yet, its view and its report."""
        uploader, keys = self._uploader, keys_of(sweep)
        end = int(1000 * written_at(sweep.folder).timestamp())
        left = [cell for cell, key in keys.items() if key not in uploader.runs]
        for start in range(0, len(left), BATCH):
            entries = entries_of(sweep, left[start : start + BATCH])
            with self._lock:
                uploader.log(entries, end, restore=restore)
        runs = [run for key in keys.values() if (run := uploader.runs[key])]
        with self._lock:
            saved = view.saved_view(sweep, uploader.logged, end)
            self._client.set_experiment_tag(self._experiment, *saved)
            report = attach_report(self._client, sweep.folder, runs[0]) if runs else REPORT
        if self._is_own:
            record = {"experiment": self._experiment, "runs": runs}
            record |= {} if runs else {"name": self._name}
            record |= {} if report == REPORT else {"report": report}
            write_atomically(sweep.folder / RUNS_FILE, json.dumps(record).encode())
        return Tracked(self._experiment, self._name, runs, len(keys) - len(runs))


def log_sweep(
    folder: Path,
    uri: str | None = None,
    *,
    restore: bool = False,
    remark: Callable[[str], object] = warn,
) -> Tracked:
    """Log a finished sweep to MLflow, and return its experiment and runs.

    The sweep goes to `uri`, or else to MLFLOW_TRACKING_URI, or else to the output folder's own
    store. `remark` is told if that store is migrated.
    """
    sweep = load(folder.resolve())
    client = database.connect(database.output_of(folder), uri, remark=remark)
    log = SweepLog(client, sweep.folder, sweep.exponents, provenance_of(sweep.folder))
    return log.complete(sweep, restore=restore)


@contextlib.contextmanager
def explained(folder: Path) -> Iterator[None]:
    """Turn any failure to log this sweep into a one-line error that shows no password."""
    try:
        yield
    except CommandError:
        raise
    except Exception as error:  # MLflow raises its own kinds, and those of its database and network
        reason = one_line(without_passwords(str(error)))
        raise CommandError(f"MLflow did not take {folder}: {reason}") from None


def track(folder: Path) -> int:
    """Log the sweep in `folder`, and return its number of runs."""
    return len(log_sweep(folder).runs)
