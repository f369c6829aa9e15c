"""Real MLflow."""

import json
import os
import re
import shutil
import socket
import time
from pathlib import Path

import pytest
from mlflow import MlflowClient

from dashboards import load
from fucb import __version__
from pipeline import tracking
from pipeline.tracking import run_names, server, view
from pipeline.tracking.process import Tracker
from tests.commands import QUICK, finish, run, start, tables
from tests.dashboards.test_report import hostile_trial

pytestmark = pytest.mark.slow
NAME = "d=2 alpha=0.5 functional=mean family=bernoulli"


def runs(uri, experiment="fucb"):
    client = MlflowClient(uri)
    found = client.search_runs([client.get_experiment_by_name(experiment).experiment_id])
    return client, {run.info.run_name: run for run in found}


def test_one_run_for_each_cell_however_often_it_is_repeated(folder):
    found = tables(f"{QUICK} d=1,2 alpha=0.25,0.5")
    for sweep in (found, tables(f"{QUICK} d=1,2 alpha=0.25,0.5")):
        tracking.track(sweep.folder)
    client, logged = runs(tracking.local_uri(folder / "results"))
    assert len(client.search_runs([logged[NAME].info.experiment_id])) == len(logged) == 4
    one, row = logged[NAME], found.exponents.filter(d=2, alpha=0.5).row(0, named=True)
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
    assert one.data.tags["version"] == __version__
    assert one.data.tags["command"].startswith("fucb sweep")
    seconds = found.replications.filter(d=2, alpha=0.5)["seconds"].sum()
    assert one.info.end_time - one.info.start_time == pytest.approx(1000 * seconds, abs=1)


def test_names_tell_runs_apart_across_sweeps_and_a_users_own_name_stays(folder):
    def names(*sweeps):
        for keys in sweeps:
            tracking.track(tables(f"horizons=[100] replications=1 {keys}").folder)
        return runs(tracking.local_uri(folder / "results"))

    client, logged = names("d=1,2", "d=1,2 functional=mean", "d=1,2 replications=2")
    assert sorted(logged) == [
        f"d={d}{more}" for d in (1, 2) for more in ("", " functional=mean", " n=100 replications=2")
    ]
    client.update_run(logged["d=2"].info.run_id, name="my best")
    _, logged = names("d=1,2 policy=fucb,uniform")
    assert {"my best", "policy=fucb d=1", "policy=uniform d=1"} <= set(logged)


def test_a_trials_runs_have_its_gains_with_their_intervals(folder):
    found = hostile_trial()
    client, first = tracking.connect(folder / "results"), tracking.log_sweep(found.folder).runs[0]
    row, metrics = found.tables["gains"].row(1, named=True), client.get_run(first).data.metrics
    for name in ("gain_over_uniform", "gain_over_uniform_low", "rule_gain_high"):
        assert metrics[name] == row[name]


def test_colours_stay_unless_they_clash():
    assert run_names.Colours().for_runs([None, "#0072b2", "#0072b2"]) == [
        "#d55e00",
        "#0072b2",
        "#009e73",
    ]
    assert len(set(run_names.Colours().for_runs([None] * 5000))) == 5000


def test_the_named_experiment_is_used_and_what_was_deleted_stays_deleted(folder, monkeypatch):
    uri, found = tracking.local_uri(folder / "results"), tables(f"{QUICK} d=1,2")
    with monkeypatch.context() as patch:
        patch.setenv("MLFLOW_EXPERIMENT_NAME", "it's mine")
        tracking.track(found.folder)
        client, logged = runs(uri, "it's mine")
        gone, kept = logged
        client.delete_run(logged[gone].info.run_id)
        assert tracking.log_sweep(tables(f"{QUICK} d=1,2").folder).deleted == 1
        assert list(runs(uri, "it's mine")[1]) == [kept]

        client.delete_experiment(logged[kept].info.experiment_id)
        tracking.track(tables(f"{QUICK} d=3,4").folder)
        assert sorted(name[:3] for name in runs(uri, "it's mine")[1]) == ["d=3", "d=4"]
    assert len(tracking.log_sweep(found.folder, restore=True).runs) == 2
    assert len(runs(uri, "it's mine")[1]) == 4 and client.get_experiment_by_name("fucb") is None


def test_a_copied_folder_keeps_to_itself_and_a_report_takes_its_space_once(folder):
    found = tables(f"{QUICK} d=1,2,3")
    (found.folder / "report.html").write_text("report")
    tracking.track(found.folder)
    assert len({path.stat().st_ino for path in folder.rglob("report.html")}) == 1
    before = set((folder / "results").rglob("*"))
    shutil.copytree(folder / "results", folder / "copy")
    later = tables(f"{QUICK} d=4 output=copy")
    tracking.track(later.folder)
    assert set((folder / "results").rglob("*")) == before
    shutil.rmtree(folder / "results")
    client = MlflowClient(tracking.local_uri(folder / "copy"))
    everything = client.search_runs(
        [json.loads((later.folder / "mlflow.json").read_text())["experiment"]]
    )
    assert [len(client.list_artifacts(one.info.run_id)) >= 3 for one in everything] == [True] * 4


def test_a_server_that_is_down_costs_a_warning_and_an_upload_mends_it(folder):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # bound and not listening, so it refuses connections
        down = os.environ | {"MLFLOW_TRACKING_URI": f"http://127.0.0.1:{ours.getsockname()[1]}"}
        started = time.monotonic()
        _, err = run(f"{QUICK} backend=serial", env=down)
    assert "pipeline.upload" in err
    assert "its server is not running" in err
    assert time.monotonic() - started < 120  # by default MLflow blocks for four minutes
    assert load("results").replications.height == 12

    elsewhere = f"sqlite:///{folder}/elsewhere.db"
    run("results", module="pipeline.upload", env=os.environ | {"MLFLOW_TRACKING_URI": elsewhere})
    client, logged = runs(elsewhere)
    (only,) = logged.values()
    assert "report.html" in {artifact.path for artifact in client.list_artifacts(only.info.run_id)}
    assert not (folder / "results/mlflow.db").exists()


@pytest.mark.parametrize("is_from_an_earlier_release", [False, True])
def test_sweeps_with_the_same_first_cell_each_keep_their_report(folder, is_from_an_earlier_release):
    sweeps = [tables(f"{QUICK} d=1,{d}").folder for d in (2, 3, 4)]
    client = tracking.connect(folder / "results")
    for sweep in [*sweeps, *sweeps[::-1]]:
        (sweep / "report.html").write_text(sweep.name)
        first = tracking.log_sweep(sweep).runs[0]
        if is_from_an_earlier_release and "fucb.report_of" in client.get_run(first).data.tags:
            client.delete_tag(first, "fucb.report_of")
    for sweep in sweeps:
        page = dict(server.links(sweep, 5000))["Report"]
        run_id, name = re.search(r"runs/(\w+)/artifacts/(.*)\?", page).groups()
        assert Path(client.download_artifacts(run_id, name, str(folder))).read_text() == sweep.name


@pytest.mark.parametrize(
    ("uri", "parts"),
    [
        ("http://ann:s3cret@127.0.0.1:{port}", ["s3cret"]),
        ("https://ann:s3%40cret@127.0.0.1:{port}/mlflow", ["s3%40cret", "s3@cret"]),
        ("http://127.0.0.1:{port}/x9q#r7@127.0.0.1:{port}", ["x9q", "r7"]),
        ("http://t0ken@127.0.0.1:{port}", ["t0ken"]),
        ("postgres-x://ann:s3cret@127.0.0.1:{port}/db?password=0ther", ["s3cret", "0ther"]),
    ],
)
def test_a_password_is_never_printed(folder, monkeypatch, uri, parts):
    found = tables(QUICK)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        monkeypatch.setenv("MLFLOW_TRACKING_URI", uri.format(port=ours.getsockname()[1]))
        with Tracker(folder / "results") as tracker:
            warning = tracker.log(found.folder, 1)
        error = "".join(finish(start("results", module="pipeline.upload"), 1))
    said = f"{warning} {error} {view.remote_link('1', found.folder)}"
    assert warning and "MLflow did not take" in error and not any(part in said for part in parts)
