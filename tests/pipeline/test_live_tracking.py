"""MLflow while a sweep runs, beside many old runs, behind a bad server, and after an upgrade."""

import contextlib
import io
import os
import re
import shlex
import socket
import sqlite3
import subprocess
import sys
import time
from pathlib import Path

import polars as pl
import pytest
from mlflow import MlflowClient

from dashboards import load
from pipeline import tracking
from pipeline.support.errors import CommandError
from pipeline.tracking import migration, runs, server
from pipeline.tracking.run_store import RunStore
from pipeline.tracking.sqlite_runs import run_store
from tests.commands import QUICK, finish, run, start, tables, wait_until

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("folder")]
TINY = "functional=mean family=bernoulli horizons=[100,300] replications=2"
WAITS = """
import os, time
from fucb.policies import PythonPolicy

class Waits(PythonPolicy):
    block = 1000

    def assign(self, x, rng):
        while not os.path.exists("go"):
            time.sleep(0.1)
        return [0] * len(x)

    def learn(self, x, arms, y):
        pass
"""


def logged(uri):
    client = MlflowClient(uri)
    experiment = client.get_experiment_by_name("fucb")
    return client.search_runs([experiment.experiment_id]) if experiment else []


def test_runs_appear_while_the_sweep_runs_and_a_resumed_sweep_keeps_them(folder):
    (folder / "waits.py").write_text(WAITS)
    (folder / "own/policy").mkdir(parents=True)
    (folder / "own/policy/waits.yaml").write_text("_target_: waits.Waits\n")
    command = f"-m -cd own {TINY} policy=uniform,waits backend.workers=2 report=false"
    sweep, uri = start(command), tracking.local_uri(folder / "results")
    try:
        wait_until((folder / "results/mlflow.db").exists)
        (early,) = wait_until(lambda: logged(uri))
        assert (early.data.params["policy"], early.info.status) == ("uniform", "FINISHED")
        assert not list(folder.glob("results/sweeps/*"))
        assert wait_until(lambda: server.running_links(folder / "results", 5000))
    finally:
        sweep.terminate()
    finish(sweep, code=143)
    (folder / "go").touch()
    run(command)
    assert len(logged(uri)) == 2 and early.info.run_id in {one.info.run_id for one in logged(uri)}
    assert early.data.metrics["exponent"] == load().exponents["exponent"][0]


def content_of(uri):
    """Return all that MLflow's own client shows of the runs, by their names."""
    client, found = MlflowClient(uri), {}
    for one in logged(uri):
        info, data = one.info, one.data
        histories = {
            key: sorted(
                (p.step, p.value, p.timestamp) for p in client.get_metric_history(info.run_id, key)
            )
            for key in data.metrics
        }
        files = {
            path.name: pl.read_parquet(io.BytesIO(path.read_bytes())).rows()
            for path in Path(client.download_artifacts(info.run_id, "")).glob("*.parquet")
        }
        state = info.status, info.start_time, info.end_time, info.lifecycle_stage
        tags = {key: value for key, value in data.tags.items() if key != "mlflow.user"}
        found[info.run_name] = state, data.params, data.metrics, tags, histories, files
    return found


def test_writing_in_bulk_gives_what_mlflows_client_gives(folder, monkeypatch):
    sweeps = [tables(f"{QUICK} d=1,2 {more}").folder for more in ("", "policy=fucb,uniform")]
    bulk, plain = (f"sqlite:///{folder}/{name}.db" for name in ("bulk", "plain"))
    for sweep in sweeps:
        tracking.log_sweep(sweep, bulk)
    assert type(run_store(MlflowClient(bulk), "1")) is not RunStore
    monkeypatch.setattr(runs, "run_store", RunStore)
    for sweep in sweeps:
        tracking.log_sweep(sweep, plain)
    assert len(content_of(bulk)) == 4 and content_of(bulk) == content_of(plain)


def test_logging_reads_none_of_the_unrelated_runs(folder, monkeypatch):
    """The client's path is the one that servers get."""
    tracking.log_sweep(tables(f"{TINY} policy=uniform seed=range(30)").folder)
    fetched, search = [], MlflowClient.search_runs

    def counted(*arguments, **keys):
        fetched.extend(page := search(*arguments, **keys))
        return page

    monkeypatch.setattr(runs, "run_store", RunStore)
    monkeypatch.setattr(MlflowClient, "search_runs", counted)
    assert len(tracking.log_sweep(tables(f"{TINY} policy=uniform seed=29,30").folder).runs) == 2
    assert {one.data.params["seed"] for one in fetched} == {"29"}


def test_a_server_that_never_answers_holds_up_neither_the_tasks_nor_the_results():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"http://127.0.0.1:{silent.getsockname()[1]}"
        patient = {"MLFLOW_TRACKING_URI": address, "MLFLOW_HTTP_REQUEST_TIMEOUT": "1000"}
        # So many cells fill the pipe to the tracker's process.
        sweep = start(
            f"-m {TINY} policy=uniform seed=range(40) report=false", env=os.environ | patient
        )
        try:
            said = next(line for line in sweep.stdout if "Waiting for MLflow" in line)
            assert "pipeline.upload" in said and load().exponents.height == 40
        finally:
            sweep.terminate()
        before = time.monotonic()
        finish(sweep, code=143)
        assert time.monotonic() - before < 8


def make_outdated(path):
    """Undo MLflow's latest migration, and return the format that the database then has."""
    from alembic import command
    from mlflow.store.db.utils import _get_alembic_config

    command.downgrade(_get_alembic_config(migration.sqlite_uri(path)), "-1")
    return revision(path)


def revision(path):
    with contextlib.closing(sqlite3.connect(path)) as content:
        return migration.revision_of(content)


def test_a_store_of_an_earlier_mlflow_is_migrated_with_a_backup(folder):
    (first,) = tracking.log_sweep(tables(TINY).folder).runs
    current, old = revision(path := folder / "results/mlflow.db"), make_outdated(path)
    _, err = run(f"{TINY} d=3 report=false")
    backup = folder / "results" / re.search(r"migrated .* old form is (\S+)\.\n", err)[1]
    assert revision(backup) == old != current == revision(path)
    found = [one.info.run_id for one in logged(migration.sqlite_uri(path))]
    assert len(found) == 2 and first in found


def test_a_store_of_a_later_mlflow_is_left_alone(folder):
    sweep = tables(TINY).folder
    tracking.log_sweep(sweep)
    with (
        contextlib.closing(sqlite3.connect(path := folder / "results/mlflow.db")) as content,
        content,
    ):
        content.execute("UPDATE alembic_version SET version_num = 'ffffffffffff'")
    before = path.read_bytes()
    with pytest.raises(CommandError, match=r"newer MLflow.* pip install --upgrade mlflow"):
        tracking.log_sweep(sweep)
    assert path.read_bytes() == before


def test_the_command_that_is_given_for_someone_elses_store_migrates_it(folder):
    sweep = tables(TINY).folder
    tracking.log_sweep(sweep, uri := migration.sqlite_uri(path := folder / "their store.db"))
    make_outdated(path)
    theirs = os.environ | {"MLFLOW_TRACKING_URI": uri}
    _, err = run("results", code=1, module="pipeline.upload", env=theirs)
    command = shlex.split(err.partition("run: ")[2])
    assert command[0] == sys.executable
    subprocess.run(command, check=True, capture_output=True)
    run("results", module="pipeline.upload", env=theirs)
