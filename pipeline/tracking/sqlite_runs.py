"""Finding and writing many runs at once in an SQLite store, as MLflow's client would one by one.

The client takes several transactions for each run, and makes an object of every metric. These
statements are used only if the tables have just the columns that they were written for.
"""

import contextlib
import json
import math
import sqlite3
import sys
import uuid
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

from pipeline.tracking import database
from pipeline.tracking.run_store import (
    KEY,
    RUN_NAME,
    RunChange,
    RunStore,
    StoredRun,
    one_for_each_key,
)

_METRIC = "key, value, is_nan, timestamp, step, run_uuid"
_COLUMNS = {
    "runs": (
        "run_uuid, name, start_time, artifact_uri, experiment_id, source_type, source_name, "
        "entry_point_name, user_id, status, end_time, source_version, lifecycle_stage, deleted_time"
    ),
    "tags": "key, value, run_uuid",
    "params": "key, value, run_uuid",
    "metrics": _METRIC,
    "latest_metrics": _METRIC,
}
_NEW_RUN = (
    f"INSERT INTO runs ({_COLUMNS['runs']}) "
    "VALUES (?, '', ?, ?, ?, 'UNKNOWN', '', '', 'unknown', 'RUNNING', NULL, '', 'active', NULL)"
)
_LATEST = (
    f"INSERT INTO latest_metrics ({_METRIC}) VALUES (?, ?, ?, ?, ?, ?) "
    "ON CONFLICT (key, run_uuid) DO UPDATE SET (value, is_nan, timestamp, step) = "
    "(excluded.value, excluded.is_nan, excluded.timestamp, excluded.step) "
    "WHERE (excluded.step, excluded.timestamp, excluded.value) > (step, timestamp, value)"
)
_AMONG = "IN (SELECT value FROM json_each(?))"  # a list of any length, as one parameter


def _storable(value: float) -> tuple[float, bool]:
    """Return a metric's value as MLflow stores it, and whether it is NaN."""
    if math.isnan(value):
        return 0.0, True
    return min(max(float(value), -sys.float_info.max), sys.float_info.max), False


class SqliteRuns(RunStore):
    """The runs of an experiment in the database `path`, whose attachments are under `home`."""

    def __init__(self, client: Any, experiment: str, path: Path, home: str) -> None:
        super().__init__(client, experiment)
        self._path, self._home = path, home.rstrip("/")

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with contextlib.closing(sqlite3.connect(self._path, timeout=60)) as store, store:
            yield store

    def has_known_columns(self) -> bool:
        with self._transaction() as store:
            return all(
                {row[1] for row in store.execute(f"PRAGMA table_xinfo({table})")}
                == set(columns.split(", "))
                for table, columns in _COLUMNS.items()
            )

    def with_keys(self, keys: Collection[str]) -> dict[str, StoredRun]:
        tags: dict[str, dict[str, str]] = defaultdict(dict)
        metrics = defaultdict(set)
        with self._transaction() as store:
            runs = store.execute(
                "SELECT run_uuid, name, lifecycle_stage = 'active', status = 'FINISHED', "
                "start_time, artifact_uri FROM tags JOIN runs USING (run_uuid) "
                f"WHERE key = ? AND value {_AMONG} AND experiment_id = ?",
                (KEY, json.dumps(list(keys)), int(self.experiment)),
            ).fetchall()
            found, theirs = [json.dumps([run[0] for run in runs])], f"WHERE run_uuid {_AMONG}"
            for run, key, value in store.execute(
                f"SELECT run_uuid, key, value FROM tags {theirs}", found
            ):
                tags[run][key] = value
            for run, key in store.execute(
                f"SELECT run_uuid, key FROM latest_metrics {theirs}", found
            ):
                metrics[run].add(key)
        return one_for_each_key(
            StoredRun._make([*run, tags[run[0]], metrics[run[0]]]) for run in runs
        )

    def with_names(self, names: Collection[str]) -> list[tuple[str, str]]:
        with self._transaction() as store:
            return store.execute(
                f"SELECT name, run_uuid FROM runs WHERE name {_AMONG} AND experiment_id = ?",
                (json.dumps(list(names)), int(self.experiment)),
            ).fetchall()

    def _insert(self, store: sqlite3.Connection, run: str, uri: str, change: RunChange) -> None:
        if change.run is None:
            store.execute(_NEW_RUN, (run, change.start, uri, int(self.experiment)))
        if RUN_NAME in change.tags:
            name = change.tags[RUN_NAME]
            store.execute("UPDATE runs SET name = ? WHERE run_uuid = ?", (name, run))
        if change.finishes:
            store.execute(
                "UPDATE runs SET status = 'FINISHED', end_time = ? WHERE run_uuid = ?",
                (change.start + change.duration, run),
            )
        for table, values in (("tags", change.tags), ("params", change.parameters)):
            store.executemany(
                f"INSERT OR REPLACE INTO {table} ({_COLUMNS[table]}) VALUES (?, ?, ?)",
                [(*item, run) for item in values.items()],
            )
        metrics = [
            (key, *_storable(value), change.time, step, run) for key, value, step in change.metrics
        ]
        store.executemany(
            f"INSERT OR IGNORE INTO metrics ({_METRIC}) VALUES (?, ?, ?, ?, ?, ?)", metrics
        )
        store.executemany(_LATEST, metrics)

    def write(self, changes: Sequence[RunChange]) -> list[str]:
        runs = [change.run.id if change.run else uuid.uuid4().hex for change in changes]
        uris = [
            change.run.artifact_uri if change.run else f"{self._home}/{run}/artifacts"
            for run, change in zip(runs, changes, strict=True)
        ]
        for uri, change in zip(uris, changes, strict=True):
            if change.tables and (folder := database.path_of(uri)):
                change.save_tables(folder)
        with self._transaction() as store:
            for run, uri, change in zip(runs, uris, changes, strict=True):
                self._insert(store, run, uri, change)
        return runs


def run_store(client: Any, experiment: str) -> RunStore:
    """Return the quickest way to this experiment's runs that is known to be right."""
    if path := database.database_of(client.tracking_uri):
        home = client.get_experiment(experiment).artifact_location
        direct = SqliteRuns(client, experiment, path, home)
        if database.path_of(home) and direct.has_known_columns():
            return direct
    return RunStore(client, experiment)
