"""What was written against the first release, and what it stored, still works."""

import dataclasses
import importlib
import json
import pickle
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
from mlflow import MlflowClient

from dashboards import load
from dashboards.report import write_report
from fucbcore.effort import effort
from fucbcore.simulation import Engine
from pipeline import moved, tracking
from pipeline.rerun import rerun
from tests.commands import QUICK, tables

HERE = Path(__file__).parent
STORED = HERE / "stored_v1"
PRINTED = json.loads((STORED / "printed.json").read_text())


def test_a_program_with_a_plugin_of_each_kind_gives_its_released_results(folder, monkeypatch):
    printed = subprocess.check_output([sys.executable, HERE / "program_v1.py", "false"], cwd=folder)
    found = json.loads(printed)
    # Two results are of bins that are large enough for the control, which came later.
    monkeypatch.syspath_prepend(HERE)
    program = importlib.import_module("program_v1")
    plain = dataclasses.replace(program.simulation(), engine=Engine(control=False))
    thirds = dataclasses.replace(plain, partition=program.mine.Thirds())
    assert found["Thirds binwise"][2:] == PRINTED["Thirds binwise"][2:]
    found["Thirds binwise"] = list(thirds.replicate(2000, 1, 7))
    found["effort"][-2:] = effort(plain, 10**6)[:2]
    # Another processor or NumPy may round differently.
    assert found == {name: pytest.approx(values, rel=1e-9) for name, values in PRINTED.items()}
    assert json.loads((folder / "allocator.json").read_text()) == json.loads(
        (STORED / "allocator.json").read_text()
    )


@pytest.mark.parametrize("name", ["allocator.json", "allocator.pickle"])
def test_a_stored_allocator_goes_on_as_it_would_have(name, monkeypatch):
    monkeypatch.syspath_prepend(HERE)
    program, content = importlib.import_module("program_v1"), (STORED / name).read_bytes()
    if name.endswith("json"):
        allocator = program.new_allocator().restore(json.loads(content))
    else:
        allocator = pickle.loads(content)
    assert program.go_on(allocator) == PRINTED["allocator"]


@pytest.mark.parametrize("path", [STORED, STORED / "trial"], ids=["model", "trial"])
def test_a_stored_sweep_opens_whole(path, folder):
    found = load(path)
    for file in found.folder.glob("*.parquet"):
        written = pl.read_parquet(file)
        assert found.tables[file.stem].select(written.columns).equals(written)
    assert found.exponents["label"][0] in write_report([found], folder).read_text()


def test_a_stored_trials_findings_are_not_repeated(folder):
    page = write_report([load(STORED / "trial")], folder).read_text()
    assert "Run the sweep again" in page and "differs between groups" not in page


@pytest.mark.slow
def test_a_stored_mlflow_store_keeps_its_runs_and_takes_new_ones(folder):
    output, former = folder / "results", folder / "where it was"
    shutil.copytree(STORED / "sweeps", output / "sweeps")
    with sqlite3.connect(output / "mlflow.db") as database:
        database.executescript((STORED / "mlflow.sql").read_text().replace("{output}", str(former)))
    old = load(output)
    before = json.loads((old.folder / "mlflow.json").read_text())
    tracking.track(old.folder)
    tracking.track(tables(QUICK).folder)
    assert json.loads((old.folder / "mlflow.json").read_text()) == before
    client = MlflowClient(tracking.local_uri(output))
    assert len(client.search_runs([before["experiment"]])) == 3
    exponents = [client.get_run(run).data.metrics["exponent"] for run in before["runs"]]
    assert exponents == old.exponents["exponent"].to_list()
    assert all(client.list_artifacts(run) for run in before["runs"]) and not former.exists()
    assert "loose rule" in client.get_run(before["runs"][0]).data.tags["notes"]


def test_a_stored_sweep_is_repeated_with_the_same_numbers(folder, capsys):
    assert not rerun(load(STORED), ["report=false", "tracking=false"])
    assert "The numbers are the same" in capsys.readouterr().out


@pytest.mark.parametrize("name", moved.MOVED)
def test_a_moved_module_is_found_where_it_was(name):
    homes = {
        str(getattr(value, "__module__", "")).removeprefix("pipeline.")
        for value in vars(importlib.import_module(f"pipeline.{name}")).values()
    }
    assert set(moved.MOVED[name]) <= homes
