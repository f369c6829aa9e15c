"""What was written against either release, and what they stored, still works."""

import dataclasses
import importlib
import json
import pickle
import pkgutil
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
from fucbcore import Allocator
from fucbcore.base.notes import NoteKind
from fucbcore.simulation import Engine
from fucbcore.simulation.costs import cost_of
from pipeline import tracking
from pipeline.commands.rerun import rerun
from tests.commands import QUICK, run, tables
from tests.released import program_v2
from tests.released.offered import still_resolves

HERE = Path(__file__).parent
STORED, STORED_V2 = HERE / "stored_v1", HERE / "stored_v2"
PRINTED = json.loads((STORED / "printed.json").read_text())
PRINTED_V2 = json.loads((STORED_V2 / "printed.json").read_text())


@pytest.mark.slow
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
    found["effort"][-2:] = cost_of(plain, 10**6)[:2]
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


@pytest.mark.parametrize(
    "path",
    [STORED, STORED / "trial", STORED_V2, STORED_V2 / "own", STORED_V2 / "trial"],
    ids=["1-model", "1-trial", "2-model", "2-own", "2-trial"],
)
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


@pytest.mark.slow
def test_the_second_releases_program_gives_its_results(folder):
    shutil.copy(HERE / "program_v2.py", folder)
    found = json.loads(subprocess.check_output([sys.executable, "program_v2.py", "false"]))
    assert found.pop("ids") == PRINTED_V2["ids"]
    assert found == {name: pytest.approx(PRINTED_V2[name], rel=1e-6) for name in found}


@pytest.mark.parametrize("name", ["allocator.json", "allocator.pickle"])
def test_the_second_releases_allocator_goes_on_and_saves_to_its_file(name, folder):
    path = shutil.copy(STORED_V2 / "allocator.json", folder)
    is_file = name.endswith("json")
    allocator = Allocator.open(path) if is_file else pickle.loads((STORED_V2 / name).read_bytes())
    assert program_v2.go_on(allocator) == pytest.approx(PRINTED_V2["allocator"], rel=1e-9)
    allocator.save(path)
    assert Allocator.open(path).log == allocator.log


def test_pickles_of_classes_that_have_moved_open():
    simulation, analysis = pickle.loads((STORED_V2 / "objects.pickle").read_bytes())
    assert list(simulation.replicate(300, 0, 1)) == pytest.approx(PRINTED_V2["simulation"][:5])
    # Processors differ in the last digit of an interval's ends.
    again = Allocator.open(STORED_V2 / "allocator.json").analyse().arms
    for stored, fresh in zip(analysis.arms, again, strict=True):
        assert stored.arm == fresh.arm and stored[1:] == pytest.approx(fresh[1:], rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sweeps", "own", "trial"])
def test_the_second_releases_sweeps_are_repeated_by_the_old_command(name, folder):
    source = STORED_V2 / name if name != "sweeps" else load(STORED_V2).folder
    shutil.copytree(source, folder / "stored")
    out, _ = run("stored report=false tracking=false", module="pipeline.rerun")
    assert "The numbers are the same" in out


@pytest.mark.slow
def test_the_second_releases_mlflow_store_keeps_its_runs(folder):
    shutil.copytree(STORED_V2 / "sweeps", (output := folder / "results") / "sweeps")
    with sqlite3.connect(output / "mlflow.db") as database:
        script = (STORED_V2 / "mlflow.sql").read_text()
        database.executescript(script.replace("{output}", str(folder / "where it was")))
    before = json.loads((load(output).folder / "mlflow.json").read_text())["runs"]
    assert tracking.log_sweep(load(output).folder).runs == before and len(before) == 4


def test_stored_notes_get_their_kinds():
    kinds = {name: set(load(STORED_V2 / name).notes["kind"]) for name in (".", "trial")}
    assert NoteKind.UNMET_ASSUMPTION in kinds["."] and NoteKind.DATA_WARNING in kinds["trial"]


@pytest.mark.parametrize("release", ["90dbd82", "12f3a3a"])
def test_every_name_that_a_release_had_is_found_where_it_was(release):
    """deleted.txt has the first release's kernels of raw addresses, which the second dropped."""
    offered = (HERE / f"offered_{release}.txt").read_text().splitlines()
    deleted = (HERE / "deleted.txt").read_text().splitlines() if release == "90dbd82" else []
    assert [line for line in offered if not still_resolves(line)] == deleted


@pytest.mark.parametrize("package", ["fucbcore", "pipeline", "dashboards"])
def test_an_old_module_is_the_new_one_and_every_entry_leads_somewhere(package):
    for old, new in importlib.import_module(f"{package}._compat.table").OLD_NAMES.items():
        today = pkgutil.resolve_name(new)
        if ":" not in old:
            assert importlib.import_module(old) is today
        elif not old.endswith("*") and "." not in old.partition(":")[2]:
            assert pkgutil.resolve_name(old) is today


def test_old_paths_work_as_attributes_and_with_a_star():
    script = (
        "import fucbcore; fucbcore.compiled.guards.uncompiled, fucbcore.engines.runner.Rule\n"
        "from fucbcore.checks import *; from fucbcore.simulation import *\n"
        "Component, InvalidValue, Unsupported, number, Simulation, PART_SECONDS"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
