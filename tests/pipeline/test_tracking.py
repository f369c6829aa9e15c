"""Real MLflow."""

import os
import socket
import time

import pytest
from mlflow import MlflowClient

from dashboards import load
from pipeline import tracking
from tests.commands import QUICK, run, tables

pytestmark = pytest.mark.slow


def runs(uri):
    client = MlflowClient(uri)
    found = client.search_runs([client.get_experiment_by_name("fucb").experiment_id])
    return client, {run.info.run_name: run for run in found}


def test_one_run_for_each_cell_however_often_it_is_repeated(folder):
    found = tables(f"{QUICK} d=1,2 alpha=0.25,0.5")
    for sweep in (found, tables(f"{QUICK} d=1,2 alpha=0.25,0.5")):
        tracking.track(sweep.folder)
    client, logged = runs(tracking.local_uri(folder / "results"))
    assert len(client.search_runs([logged["d=2 alpha=0.5"].info.experiment_id])) == len(logged) == 4
    one, row = logged["d=2 alpha=0.5"], found.exponents.filter(d=2, alpha=0.5).row(0, named=True)
    assert (one.data.params["d"], one.data.tags["verdict"]) == ("2", row["verdict"])
    assert (one.data.metrics["exponent"], one.data.metrics["upper_rate"]) == (
        row["exponent"],
        0.625,
    )
    history = [
        (point.step, point.value) for point in client.get_metric_history(one.info.run_id, "regret")
    ]
    assert history == found.curves.filter(d=2, alpha=0.5)["n", "regret_mean"].rows()
    assert {"curves.parquet", "replications.parquet"} <= {
        a.path for a in client.list_artifacts(one.info.run_id)
    }


def test_a_server_that_is_down_costs_a_warning_and_an_upload_mends_it(folder):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # bound and not listening, so it refuses connections
        down = os.environ | {"MLFLOW_TRACKING_URI": f"http://127.0.0.1:{ours.getsockname()[1]}"}
        started = time.monotonic()
        _, err = run(f"{QUICK} backend=serial", env=down)
    assert "pipeline.upload" in err
    assert time.monotonic() - started < 120  # by default MLflow blocks for four minutes
    assert load("results").replications.height == 12

    elsewhere = f"sqlite:///{folder}/elsewhere.db"
    run("results", module="pipeline.upload", env=os.environ | {"MLFLOW_TRACKING_URI": elsewhere})
    client, logged = runs(elsewhere)
    (only,) = logged.values()
    assert "report.html" in {artifact.path for artifact in client.list_artifacts(only.info.run_id)}
    assert not (folder / "results/mlflow.db").exists()
