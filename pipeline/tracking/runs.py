"""One MLflow run for each cell of a finished sweep, made from its tables alone."""

import contextlib
import json
import math
import os
import shutil
import tempfile
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote

import polars as pl
from filelock import FileLock

from pipeline import offline
from pipeline.files import write_atomically
from pipeline.naming import digest
from pipeline.results.reading import Sweep, load, parameter_columns
from pipeline.schema import parquet_bytes

EXPERIMENT = "fucb"
DATABASE, RUNS_FILE = "mlflow.db", "mlflow.json"
_TABLES = ("replications", "curves", "exponents", "gains", "arms", "rules")
_BY_N = (
    "regret_mean",
    "regret_se",
    "suboptimal_mean",
    "predicted_regret",
    "uniform_regret",
    "upper_bound",
    "lower_bound",
)
# The report describes the whole sweep, so a large sweep attaches it to its first runs only.
_MOST_REPORTS = 20


def local_uri(output: Path, name: str = DATABASE) -> str:
    return "sqlite:///" + quote(str(output / name))


def tracking_uri(output: Path) -> str:
    return os.environ.get("MLFLOW_TRACKING_URI") or local_uri(output)


def _lock(output: Path) -> FileLock:
    """Two processes that create the database at once break it, and both would add the same runs."""
    return FileLock(output / ".mlflow.lock")


def connect(output: Path) -> Any:
    offline.switch_off_mlflow()
    from mlflow import MlflowClient

    with _lock(output):
        if tracking_uri(output) == local_uri(output) and not (output / DATABASE).exists():
            # Creating it takes many steps, and one that was cut short could not be opened again.
            partial = f".{DATABASE}.partial"
            for leftover in output.glob(f"{partial}*"):
                leftover.unlink()
            MlflowClient(local_uri(output, partial))
            (output / partial).rename(output / DATABASE)
        return MlflowClient(tracking_uri(output))


def _metrics(exponents: Mapping[str, Any], curve: pl.DataFrame) -> Iterator[tuple[str, float, int]]:
    for key, value in exponents.items():
        if (
            ("exponent" in key or key.endswith(("_rate", "_uniform", "_ratio", "_log_power")))
            and "." not in key
            and value is not None
        ):
            yield key, value, 0
    for row in curve.iter_rows(named=True):
        # MLflow's axes are linear, so the logarithms get a logarithmic step: 100 log10 n.
        step = round(100 * math.log10(row["n"]))
        yield "log10_n", math.log10(row["n"]), step
        for key in _BY_N:
            name = key.removesuffix("_mean")
            if row[key] is not None:
                yield name, row[key], row["n"]
            if row[key] and key != "regret_se":
                yield f"log10_{name}", math.log10(row[key]), step


class _Uploader:
    def __init__(self, client: Any, sweep: Sweep, output: Path) -> None:
        self._client, self._sweep, uri = client, sweep, tracking_uri(output)
        found = self._client.get_experiment_by_name(EXPERIMENT)
        if found and found.lifecycle_stage != "active":
            self._client.restore_experiment(found.experiment_id)
        artifacts = (output / "mlartifacts").as_uri() if uri.startswith("sqlite:") else None
        self.experiment = (
            found.experiment_id if found else self._client.create_experiment(EXPERIMENT, artifacts)
        )
        self._parameters = parameter_columns(sweep.exponents)
        self._parts = {
            name: sweep.tables[name].partition_by("cell", as_dict=True)
            for name in _TABLES
            if name in sweep.tables
        }

    def _key(self, row: Mapping[str, Any]) -> str:
        """Equal keys mean equal results."""
        curve = self._parts["curves"][row["cell"],]
        return digest(
            [row["cell"], row["code"], curve["n"].to_list(), curve["replications"].to_list()]
        )[:24]

    def _existing(self, keys: list[str]) -> dict[str, Any]:
        runs: dict[str, Any] = {}
        token = None
        condition = f"tags.`fucb.key` = '{keys[0]}'" if len(keys) == 1 else ""
        while True:
            page = self._client.search_runs(
                [self.experiment], condition, max_results=1000, page_token=token
            )
            runs |= {run.data.tags.get("fucb.key"): run.info for run in page}
            if not (token := page.token):
                return runs

    def _attach(self, run: Any, cell: str, with_report: bool) -> None:
        with tempfile.TemporaryDirectory() as folder:
            for name, parts in self._parts.items():
                if (cell,) in parts:
                    Path(folder, f"{name}.parquet").write_bytes(parquet_bytes(parts[cell,]))
            if with_report:
                with contextlib.suppress(FileNotFoundError):
                    shutil.copy(self._sweep.folder / "report.html", folder)
            self._client.log_artifacts(run.run_id, folder)

    def _log(self, row: Mapping[str, Any], key: str, run: Any, with_report: bool) -> str:
        from mlflow.entities import Metric, Param, RunTag

        # A run that a crash left unfinished is completed, and a finished one only joins this sweep.
        is_new = run is None or run.status != "FINISHED"
        run = (
            run
            or self._client.create_run(
                self.experiment, tags={"fucb.key": key}, run_name=row["label"]
            ).info
        )
        tags = {"sweep": self._sweep.folder.name, f"in_sweep.{self._sweep.folder.name}": "true"}
        tags |= {"verdict": row["verdict"], "code": row["code"], "mlflow.runName": row["label"]}
        curve, now = self._parts["curves"][row["cell"],], int(time.time() * 1000)
        logged = {name: row[name] for name in ("cell", *self._parameters) if row[name] is not None}
        logged |= {"horizons": curve["n"].to_list(), "replications": curve["replications"].max()}
        self._client.log_batch(
            run.run_id,
            metrics=[
                Metric(name, value, now, step)
                for name, value, step in _metrics(row, curve)
                if is_new
            ],
            params=[Param(name, str(value)) for name, value in logged.items() if is_new],
            tags=[RunTag(name, value) for name, value in tags.items()],
        )
        if is_new or with_report:
            self._attach(run, row["cell"], with_report)
        if is_new:
            self._client.set_terminated(run.run_id)
        return run.run_id

    def upload(self) -> list[str]:
        rows = self._sweep.exponents.to_dicts()
        keys = [self._key(row) for row in rows]
        existing = self._existing(keys)
        return [
            self._log(row, key, existing.get(key), position < _MOST_REPORTS)
            for position, (row, key) in enumerate(zip(rows, keys, strict=True))
        ]


def track(folder: Path) -> int:
    """Log the sweep in `folder`, and return its number of runs."""
    sweep, output = load(folder), output_of(folder)
    client = connect(output)
    with _lock(output):
        uploader = _Uploader(client, sweep, output)
        runs = uploader.upload()
    if tracking_uri(output) == local_uri(output):
        record = {"experiment": uploader.experiment, "runs": runs}
        write_atomically(folder / RUNS_FILE, json.dumps(record).encode())
    return len(runs)


def output_of(folder: Path) -> Path:
    """The folder whose MLflow store serves this sweep."""
    folder = folder.resolve()
    return folder.parents[1] if folder.parent.name == "sweeps" else folder
