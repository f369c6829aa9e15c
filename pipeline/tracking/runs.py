"""One MLflow run for each cell of a finished sweep, and a view of them all."""

import contextlib
import filecmp
import json
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from fucbcore.base.files import write_atomically
from pipeline.results.reading import SweepTables, load, provenance_of, swept_keys, written_at
from pipeline.support.errors import CommandError, one_line
from pipeline.support.schema import parquet_bytes
from pipeline.tracking import database, run_names, view
from pipeline.tracking.entries import CellRun, entries_of
from pipeline.tracking.passwords import without_passwords

RUNS_FILE, REPORT = "mlflow.json", "report.html"
_KEY, _NAME, _COLOUR = "fucb.key", "fucb.name", "mlflow.runColor"
_REPORT_OF = "fucb.report_of"  # the sweep whose report is a run's report.html
_LONGEST_TAG = 5000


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


def _origin_tags(folder: Path) -> dict[str, str]:
    """Return the tags that name the version, commit and command that made a sweep."""
    record = provenance_of(folder)
    tags = {key: record.get(key) for key in ("version", "commit", "command")}
    tags |= {"mlflow.source.name": tags["command"], "mlflow.source.git.commit": tags["commit"]}
    return {key: value for key, value in tags.items() if value}


def _has_our_name(run: Any) -> bool:
    """Return whether a run still has the name that we gave it, and not one from the user.

    The first release named runs by their labels, and kept no note of it.
    """
    name, given = run.info.run_name, run.data.tags.get(_NAME)
    return name == given if given else bool(re.match(r"[\w.]+=|worst ", name))


class _Uploader:
    """A writer of one sweep's runs into an experiment, which reuses the runs that exist."""

    def __init__(self, client: Any, sweep: SweepTables, experiment: str) -> None:
        self._client, self._sweep, self._experiment = client, sweep, experiment
        self._swept = swept_keys(sweep.exponents)
        self._end = int(1000 * written_at(sweep.folder).timestamp())
        self._origin = _origin_tags(sweep.folder)
        runs = database.all_runs(client, experiment)
        # The first release made a deleted run again, so one that is active comes last and counts.
        runs.sort(key=lambda run: run.info.lifecycle_stage == "active")
        self._existing = {run.data.tags.get(_KEY): run for run in runs}
        self._names = {run.info.run_id: run.info.run_name for run in runs}

    def _name(self, entry: CellRun, run: Any) -> str:
        """Choose and reserve a unique name for a run.

        A run that several sweeps share is named by the swept keys of them all.
        """
        before = re.findall(r"(?:^| )([\w.]+)=", self._names.pop(run.info.run_id, ""))
        keys = [key for key in (*self._swept, *before) if key in entry.row and key != "label"]
        name = run_names.run_name(entry.row, keys, entry.size, entry.key, set(self._names.values()))
        self._names[run.info.run_id] = name
        return name

    def _attach_tables(self, entry: CellRun, run: Any) -> None:
        with tempfile.TemporaryDirectory() as folder:
            for name, table in entry.tables.items():
                Path(folder, f"{name}.parquet").write_bytes(parquet_bytes(table))
            self._client.log_artifacts(run.info.run_id, folder)

    def _report_name(self, run: Any, home: Path | None) -> str:
        """Return `report.html`, unless an earlier sweep that shares this run has that name."""
        folder, own = self._sweep.folder, f"report-{view.view_key(self._sweep.folder)}.html"
        if owner := run.data.tags.get(_REPORT_OF):
            return REPORT if owner == view.view_key(folder) else own
        # Earlier releases kept no note of whose report a run has.
        if home:
            is_free = not (home / REPORT).exists() or filecmp.cmp(home / REPORT, folder / REPORT)
        else:
            is_free = REPORT not in {
                one.path for one in self._client.list_artifacts(run.info.run_id)
            }
        if is_free:
            self._client.set_tag(run.info.run_id, _REPORT_OF, view.view_key(folder))
        return REPORT if is_free else own

    def attach_report(self, run_id: str) -> str:
        """Attach the sweep's report, if it has one, and return the attachment's name."""
        if not (report := self._sweep.folder / REPORT).exists():
            return REPORT
        run = self._client.get_run(run_id)
        home = database.path_of(run.info.artifact_uri)
        name = self._report_name(run, home)
        if not home:
            with tempfile.TemporaryDirectory() as folder:
                self._client.log_artifact(run_id, str(shutil.copy(report, Path(folder, name))))
            return name
        (home / name).unlink(missing_ok=True)
        try:
            os.link(report, home / name)  # on the same disk, a second name takes no space
        except OSError:
            shutil.copy(report, home / name)
        return name

    def _log(self, entry: CellRun, run: Any, colour: str) -> str:
        """Create, complete or update one cell's run, and return its id."""
        from mlflow.entities import Metric, Param, RunTag

        start = self._end - max(round(1000 * entry.seconds), 1)
        tags = {"sweep": self._sweep.folder.name, view.member_tag(self._sweep.folder): "true"}
        tags |= {"verdict": entry.row["verdict"], "code": entry.row["code"], _COLOUR: colour}
        tags |= {"notes": entry.notes} if entry.notes else {}
        is_ours = run is None or _has_our_name(run) or run.info.status != "FINISHED"
        run = run or self._client.create_run(self._experiment, start, {_KEY: entry.key})
        if is_ours:
            tags |= dict.fromkeys((_NAME, "mlflow.runName"), self._name(entry, run))
        # A run that a crash left unfinished is completed, and a finished one only joins this sweep.
        is_new = run.info.status != "FINISHED"
        tags |= {key: value for key, value in self._origin.items() if key not in run.data.tags}
        has = () if is_new else run.data.metrics  # an earlier release logged fewer
        self._client.log_batch(
            run.info.run_id,
            [Metric(k, v, self._end, step) for k, v, step in entry.metrics() if k not in has],
            [Param(key, str(value)) for key, value in entry.parameters().items() if is_new],
            [RunTag(k, v[:_LONGEST_TAG]) for k, v in tags.items() if run.data.tags.get(k) != v],
        )
        home = database.path_of(run.info.artifact_uri)
        if is_new or (home and not (home / "curves.parquet").exists()):
            self._attach_tables(entry, run)
        if is_new:
            self._client.set_terminated(
                run.info.run_id, end_time=run.info.start_time + self._end - start
            )
        return run.info.run_id

    def upload(self, restore: bool) -> list[str]:
        """Log every cell and save the sweep's view, and return the ids of the runs.

        Runs that the user has deleted are skipped, unless `restore` is true.
        """
        wanted = []
        for entry in entries_of(self._sweep):
            run = self._existing.get(entry.key)
            if run and run.info.lifecycle_stage != "active":
                if not restore:
                    continue
                self._client.restore_run(run.info.run_id)
            wanted.append((entry, run))
        colours = run_names.distinct_colours(
            [run and run.data.tags.get(_COLOUR) for _, run in wanted]
        )
        runs = [self._log(*pair, colour) for pair, colour in zip(wanted, colours, strict=True)]
        logged = {key for entry, _ in wanted for key, _, _ in entry.metrics()}
        logged |= {"notes" for entry, _ in wanted if entry.notes}
        self._client.set_experiment_tag(
            self._experiment, *view.saved_view(self._sweep, logged, self._end)
        )
        return runs


def _earlier_experiment(client: Any, folder: Path) -> str | None:
    """Return the name of the experiment that this sweep is in already, or None."""
    from mlflow.exceptions import MlflowException

    with contextlib.suppress(OSError, ValueError, LookupError, MlflowException):
        record = json.loads((folder / RUNS_FILE).read_text())
        if not record["runs"]:
            return record["name"]
        return client.get_experiment(client.get_run(record["runs"][0]).info.experiment_id).name
    return None


def log_sweep(folder: Path, uri: str | None = None, *, restore: bool = False) -> Tracked:
    """Log a finished sweep to MLflow, and return its experiment and runs.

    The sweep goes to `uri`, or else to MLFLOW_TRACKING_URI, or else to the output folder's own
    store.
    """
    sweep, output = load(folder.resolve()), database.output_of(folder)
    client = database.connect(output, uri)
    is_own = database.database_of(client.tracking_uri) == (output / database.DATABASE).resolve()
    with database.lock(output):
        name = database.chosen_experiment(client) or (
            is_own and _earlier_experiment(client, folder)
        )
        experiment = database.experiment_named(client, name or database.EXPERIMENT)
        uploader = _Uploader(client, sweep, experiment)
        runs = uploader.upload(restore)
        report = uploader.attach_report(runs[0]) if runs else REPORT
    if is_own:
        record = {"experiment": experiment, "runs": runs} | ({} if runs else {"name": name})
        record |= {} if report == REPORT else {"report": report}
        write_atomically(folder / RUNS_FILE, json.dumps(record).encode())
    return Tracked(
        experiment, name or database.EXPERIMENT, runs, sweep.exponents.height - len(runs)
    )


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
