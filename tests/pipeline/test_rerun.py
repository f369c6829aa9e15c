"""Repeating, listing and pruning past sweeps."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from dashboards import load
from pipeline.commands import history, prune
from pipeline.commands import rerun as rerun_command
from pipeline.commands.rerun import rerun
from pipeline.results.repeating import compare
from pipeline.run import claims
from pipeline.support.errors import CommandError
from tests.commands import (
    QUICK,
    finish,
    grid,
    pieces,
    regrets,
    run,
    start,
    tables,
    wait_until,
    write_documented_plugin,
    write_model,
)

pytestmark = pytest.mark.usefixtures("folder")
SCRIPT = """
import fucb
CAP = 0.6

class Capped(fucb.functionals.SumFunctional):
    @staticmethod
    def terms(y, p):
        return min(y, CAP), 0.0

    def proven_lipschitz(self):
        return CAP

quick = {"horizons": [300], "backend": "serial", "report": False, "tracking": False}
fucb.sweep(functional=[Capped(), "mean"], **quick)
"""


def repeated(found, capsys, *overrides):
    differs = rerun(found, ["report=false", "tracking=false", *overrides])
    return differs, capsys.readouterr().out


def test_a_sweep_records_what_made_it():
    record = json.loads((tables(QUICK).folder / "provenance.json").read_text())
    assert record["libraries"]["numpy"] == np.__version__ and record["version"][0].isdigit()
    root = Path(__file__).parents[2]
    if (root / ".git").exists():
        head = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=root, text=True).strip()
        assert record["commit"].startswith(head)


def test_a_repeat_is_simulated_anew_and_the_original_is_left_alone(capsys, folder):
    found = tables(f"{QUICK} d=1,2 policy=fucb,thompson")
    before = {path: path.read_bytes() for path in found.folder.iterdir()}
    differs, out = repeated(found, capsys)
    assert not differs and "in the store already" not in out
    assert "the same, bit for bit: regret and wrong assignments in all 48 replications" in out
    assert regrets(load()) == regrets(found) and load().folder != found.folder.resolve()
    assert {path: path.read_bytes() for path in found.folder.iterdir()} == before
    assert not list(folder.glob("results/.rerun*"))


@pytest.mark.parametrize("column", ["regret", "suboptimal"])
@pytest.mark.parametrize(
    ("factor", "said"), [(1 + 1e-13, "up to rounding"), (1 + 1e-6, "DIFFER in 1 of the 12")]
)
def test_one_changed_number_is_found(column, factor, said):
    found = tables(QUICK)
    is_one = (pl.col("n") == 1000) & (pl.col("replication") == 2)
    changed = found.replications.with_columns(
        pl.when(is_one).then(pl.col(column) * factor).otherwise(column).alias(column)
    )
    result = compare(found, found._replace(tables={**found.tables, "replications": changed}))
    assert said in result.sentences[0] and result.differs == ("DIFFER" in said)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("overrides", "said"),
    [
        ("replications=6", "all 24 replications that both have"),
        ("d=2 horizons=[300,400]", "all 4 replications that both have (the original has 24)"),
        ("seed=1", "Not compared"),
        ("policy=fucb,famoss functional=moment functional.order=3", "Not compared"),
    ],
)
def test_keys_change_a_repeat_as_they_would_the_command(overrides, said, capsys):
    differs, out = repeated(tables(f"{QUICK} d=1,2"), capsys, *overrides.split())
    assert not differs and said in out
    latest = load()
    given = {word.partition("=")[0]: word for word in f"{QUICK} d=1,2 {overrides}".split()}
    assert regrets(latest) == regrets(tables(" ".join(given.values())))


@pytest.mark.parametrize(
    ("override", "said"),
    [
        ("sed=1", "sed is an unknown key"),
        ("policy.level=1", "the policy has beta"),
        ("policy=fucc", "Did you mean fucb"),
        ("+experiment=rates", "not allowed here"),
        ("gamma=2", "gamma=2"),
    ],
)
def test_a_bad_change_is_refused(override, said):
    with pytest.raises(CommandError, match=said):
        rerun(tables(QUICK), [override])


def test_a_choice_picks_its_cells_and_a_key_goes_to_those_that_have_it(capsys):
    found = tables(f"{QUICK} policy=fucb,uniform alpha=0.25,0.5 worst_case_over=alpha")
    assert "the same" in repeated(found, capsys, "policy=uniform", "alpha=0.5")[1]
    assert load().exponents["policy", "alpha"].rows() == [("uniform", 0.5)]
    assert "all 24 replications that both have" in repeated(found, capsys, "policy.beta=3")[1]


def test_a_repeat_is_never_the_original_and_a_renamed_sweep_keeps_its_age(monkeypatch, capsys):
    named = tables(QUICK).folder.rename("results/sweeps/baseline")
    newer = tables(f"{QUICK} d=2")
    assert load().folder.resolve() == newer.folder
    for _ in range(2):
        out = command(rerun_command, "results report=false tracking=false", monkeypatch, capsys)
        assert f"The original is results/sweeps/{newer.folder.name}." in out
    command(prune, "--keep 0 --yes", monkeypatch, capsys)
    assert list(Path("results/sweeps").iterdir()) == [named]


def test_a_sweeps_folder_is_not_taken_for_a_config(folder):
    for flags in ("-cd {} -cn config", "-cd {}", "-cp {}"):
        with pytest.raises(CommandError, match="fucb rerun"):
            grid(flags.format(tables(QUICK).folder))
    (folder / "config.yaml").write_text("d: 3")
    with pytest.raises(CommandError, match="is not read"):
        grid("-cd . -cn config")


def test_a_trials_file_is_found_beside_its_results_and_other_data_are_noticed(folder, capsys):
    rng = np.random.default_rng(0)
    data = pl.DataFrame({"t": [0, 1] * 60, "x": rng.random(120), "y": rng.random(120)})
    data = data.with_columns(pl.col("y") + pl.col("t"))
    data.write_csv("t.csv")
    keys = "scenario.path=t.csv scenario.arm=t scenario.outcome=y scenario.covariates=[x]"
    found = tables(f"scenario=trial {keys} functional=mean horizons=[200] replications=2")
    sent = Path(shutil.move(found.folder, folder / "sent"))
    Path("t.csv").rename(sent / "t.csv")
    assert "are the same" in repeated(load(sent), capsys)[1]
    data.with_columns(pl.col("y") ** 2).write_csv("other.csv")
    differs, out = repeated(load(sent), capsys, "scenario.path=other.csv")
    assert differs and "The trial's data are not the same" in out


@pytest.mark.slow
@pytest.mark.parametrize("source", ["module", "script"])
def test_the_users_code_goes_with_the_folder(folder, source):
    (home := folder / "home").mkdir()
    if source == "script":
        (home / "study.py").write_text(SCRIPT)
        subprocess.run([sys.executable, "study.py"], cwd=home, check=True, capture_output=True)
    else:
        keys = "horizons=[300] replications=2 backend=serial report=false tracking=false d=3"
        run(f"{write_documented_plugin(home)} {keys}", cwd=home)
    shutil.move(load(home / "results").folder, "sent")
    shutil.rmtree(home)
    saved = Path("sent/code", "main-1.py" if source == "script" else "mine.py").read_text()
    assert "class Capped" in saved
    (folder / "mine.py").write_text("raise SystemExit('not the code that ran')")
    out, _ = run("rerun sent", module="fucb")
    assert "the same, bit for bit" in out and regrets(load()) == regrets(load("sent"))


def command(module, arguments, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["fucb", *arguments.split()])
    assert module.main() == 0
    return capsys.readouterr().out


def test_past_sweeps_are_listed_even_if_one_is_damaged(monkeypatch, capsys):
    first, second = tables(f"{QUICK} d=1,2 seed=0,1"), tables(QUICK)
    (second.folder / "exponents.parquet").write_bytes(b"")
    _, one, other = command(history, "", monkeypatch, capsys).splitlines()
    assert one.split()[:2] == [first.folder.name, "4"] and "d, seed" in one
    assert second.folder.name in other and "cannot be read" in other
    with pytest.raises(CommandError, match="not an output folder"):
        command(history, "nowhere", monkeypatch, capsys)


def test_pruning_says_what_it_would_remove_and_removes_only_that(folder, monkeypatch, capsys):
    first, last = tables(QUICK), tables(f"{QUICK} d=2")
    kept = pieces()
    paths = [
        "store/0123456789abcdef/cell/old.parquet", "mlartifacts/b/artifacts/report.html",
        ".old.partial/curves.parquet", "mlartifacts/a/artifacts/report.html",
        ".running.partial/curves.parquet", "store/notes/mine.txt",
    ]  # fmt: skip
    files = [folder / "results" / path for path in paths]
    for file in files:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text("content")
    for path in (files[2], files[2].parent):
        os.utime(path, (0, 0))
    monkeypatch.setattr("builtins.input", lambda prompt: "")
    out = command(prune, "", monkeypatch, capsys)
    assert "0123456789abcdef" in out and "Nothing was removed" in out
    assert all(file.exists() for file in files)

    command(prune, "--yes", monkeypatch, capsys)
    assert [file.exists() for file in files] == [False] * 3 + [True] * 3
    assert pieces() == kept and first.folder.exists()
    assert first.folder.name in command(prune, "--keep 1 --store -y", monkeypatch, capsys)
    assert not pieces() and not first.folder.exists() and regrets(load()) == regrets(last)


@pytest.mark.slow
def test_pruning_leaves_the_work_of_a_running_sweep(folder, monkeypatch, capsys):
    earlier = tables(QUICK)
    old = earlier.folder.rename(earlier.folder.with_name("20200101-000000-000-0000"))
    # It stores its first cell's work, and then waits in the second until it is let go.
    waits = (
        "from glob import glob\n        "
        "while glob('results/store/*/*/*.parquet')[1:] and not glob('go'): time.sleep(0.05)"
    )
    keys = f"{write_model(folder, waits)} engine=sequential backend=serial tracking=false"
    before = pieces()
    sweep = start(f"-m {keys} functional=mean horizons=[500] seed=0,1 report=false")
    try:
        stored = wait_until(lambda: pieces() - before)
        out = command(prune, "--store --keep 0 --yes", monkeypatch, capsys)
        assert "A sweep is running" in out and stored <= pieces() and not old.exists()
    finally:
        (folder / "go").touch()
    finish(sweep)
    command(prune, "--store --yes", monkeypatch, capsys)
    assert not pieces() and load().replications.height == 20


def test_a_sweep_that_was_killed_or_starts_late_is_told_apart(folder, monkeypatch, capsys):
    tables(QUICK)
    (folder / "results/.running-1-dead.lock").touch()
    with contextlib.ExitStack() as running:

        def start_a_sweep_and_agree(prompt):
            running.enter_context(claims.claimed(folder / "results"))
            return "y"

        monkeypatch.setattr("builtins.input", start_a_sweep_and_agree)
        out = command(prune, "--store", monkeypatch, capsys)
    assert out.index("Stored work") < out.index("A sweep is running") and pieces()
    assert not list(folder.glob("results/.running*"))


def test_two_repeats_at_once_do_not_remove_each_others_work(folder, capsys):
    found = tables(QUICK)
    with claims.own_folder(folder / f"results/.rerun-{found.folder.name}") as theirs:
        theirs.mkdir()
        assert not repeated(found, capsys)[0] and theirs.exists()
