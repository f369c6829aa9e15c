"""Finding and writing runs through MLflow's client, which serves any store and any server."""

import re
import tempfile
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import polars as pl

from pipeline.support.schema import parquet_bytes
from pipeline.tracking import database

KEY, RUN_NAME = "fucb.key", "mlflow.runName"
_REQUESTS_AT_ONCE = 4  # to a server, whose answers are mostly waited for
T = TypeVar("T")
R = TypeVar("R")


class StoredRun(NamedTuple):
    """What is known of a run that MLflow has. `metrics` has only their names."""

    id: str
    name: str
    is_active: bool
    is_finished: bool
    start: int
    artifact_uri: str
    tags: Mapping[str, str]
    metrics: Collection[str]


class RunChange(NamedTuple):
    """What to add to a run, or to make a new one of. Times are in milliseconds.

    A run that is not finished yet gets the `duration`, and is then marked as finished.
    """

    run: StoredRun | None
    time: int
    duration: int
    tags: Mapping[str, str]
    parameters: Mapping[str, str]
    metrics: Sequence[tuple[str, float, int]]
    tables: Mapping[str, pl.DataFrame]

    @property
    def start(self) -> int:
        return self.run.start if self.run else self.time - self.duration

    @property
    def finishes(self) -> bool:
        return self.run is None or not self.run.is_finished

    def save_tables(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        for name, table in self.tables.items():
            (folder / f"{name}.parquet").write_bytes(parquet_bytes(table))


def one_for_each_key(runs: Iterable[StoredRun]) -> dict[str, StoredRun]:
    """Return the runs by their keys.

    The first release made a deleted run again, so one that is active counts before that.
    """
    return {run.tags[KEY]: run for run in sorted(runs, key=lambda run: run.is_active)}


def _stored(run: Any) -> StoredRun:
    info = run.info
    return StoredRun(
        id=info.run_id,
        name=info.run_name,
        is_active=info.lifecycle_stage == "active",
        is_finished=info.status == "FINISHED",
        start=info.start_time,
        artifact_uri=info.artifact_uri,
        tags=run.data.tags,
        metrics=run.data.metrics,
    )


class RunStore:
    """The runs of one experiment. It asks only for those that it needs, however many there are."""

    def __init__(self, client: Any, experiment: str) -> None:
        self.client, self.experiment = client, experiment

    def _each(self, request: Callable[[T], R], items: Iterable[T]) -> list[R]:
        if not self.client.tracking_uri.lower().startswith("http"):
            return list(map(request, items))
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            return list(pool.map(request, items))

    def _search(self, conditions: Iterable[str]) -> list[StoredRun]:
        def matching(condition: str) -> list[Any]:
            return database.all_runs(self.client, self.experiment, condition)

        return [_stored(run) for runs in self._each(matching, conditions) for run in runs]

    def with_keys(self, keys: Collection[str]) -> dict[str, StoredRun]:
        """Return the runs that have these keys, including deleted ones."""
        return one_for_each_key(self._search(f"tags.`{KEY}` = '{key}'" for key in keys))

    def with_names(self, names: Collection[str]) -> list[tuple[str, str]]:
        """Return the name and id of each run that has one of these names."""
        # A filter has no way to escape a quote, so any unusual letter becomes a wildcard.
        patterns = {re.sub(r"[^\w =.,+-]", "_", name, flags=re.ASCII) for name in names}
        runs = self._search(f"attributes.run_name LIKE '{pattern}'" for pattern in patterns)
        return [(run.name, run.id) for run in runs if run.name in names]

    def _write_one(self, change: RunChange) -> str:
        from mlflow.entities import Metric, Param, RunTag

        client, tags = self.client, change.tags
        if change.run:
            run = change.run.id
        else:
            run, tags = client.create_run(self.experiment, change.start, tags).info.run_id, {}
        client.log_batch(
            run,
            [Metric(key, value, change.time, step) for key, value, step in change.metrics],
            [Param(*item) for item in change.parameters.items()],
            [RunTag(*item) for item in tags.items()],
        )
        if change.tables:
            with tempfile.TemporaryDirectory() as folder:
                change.save_tables(Path(folder))
                client.log_artifacts(run, folder)
        if change.finishes:  # last, so that a run which was cut short is completed later
            client.set_terminated(run, end_time=change.start + change.duration)
        return run

    def write(self, changes: Sequence[RunChange]) -> list[str]:
        """Carry out the changes, and return the ids of their runs."""
        return self._each(self._write_one, changes)
