"""The real command on a real local Ray."""

import contextlib
import os
import re
import signal

import polars as pl
import psutil
import pytest
from mlflow import MlflowClient

from dashboards import load
from pipeline.tracking import local_uri
from tests.commands import (
    IS_RUNNING,
    QUICK,
    finish,
    in_process,
    is_alive,
    pieces,
    regrets,
    run,
    start,
    tables,
    wait_until,
    write_documented_plugin,
    write_model,
)

pytestmark = pytest.mark.slow
# Enough estimated work for a dozen tasks or more.
LONG = "family=beta functional=gini_welfare engine=sequential horizons=[1e6] replications=30"


def stored_rows():
    return sum(pl.read_parquet(path).height for path in pieces())


def test_two_sweeps_at_once_with_a_cold_cache_in_an_awkward_place(folder):
    long_temp = folder / ("t" * 120)
    long_temp.mkdir()
    output = folder / "résultats (1) 100%"
    environment = os.environ | {"FUCB_CACHE_DIR": str(folder / "cache"), "TMPDIR": str(long_temp)}
    grids = [f"{QUICK} d=1,2", f"{QUICK} d=2,3 report=false"]
    place = f"'output={output.name}' hydra.job.chdir=true backend.workers=1"
    for process in [start(f"-m {grid} {place}", env=environment) for grid in grids]:
        assert "MLflow:" in finish(process)[0]
    found = [regrets(load(sweep)) for sweep in (output / "sweeps").iterdir()]
    assert sorted(found) == sorted(regrets(tables(f"{grid} output=serial")) for grid in grids)
    client = MlflowClient(local_uri(output))
    assert len(client.search_runs([client.get_experiment_by_name("fucb").experiment_id])) == 3
    assert {path.name for path in folder.iterdir()} == {
        output.name,
        "cache",
        "serial",
        long_temp.name,
    }


def assert_on_loopback(processes):
    for member in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            # The dashboard's process is the one that would ask cloud metadata addresses.
            assert not any(word.endswith("dashboard.py") for word in member.cmdline())
            ends = [end for c in member.net_connections() for end in (c.laddr, c.raddr) if end]
            assert {end.ip.removeprefix("::ffff:") for end in ends} <= {"127.0.0.1", "::1"}


def stop_midway(ending, arguments=""):
    before, process = pieces(), start(f"{LONG} backend=ray {arguments}")
    wait_until(lambda: len(pieces() - before) >= 2)
    children = process.children(recursive=True)
    assert_on_loopback([process, *children])
    try:
        if ending == signal.SIGINT:
            os.killpg(process.pid, ending)  # as a terminal does
        else:
            process.send_signal(ending)
        err = finish(process, code=-ending if ending == signal.SIGKILL else 128 + ending)[1]
        wait_until(lambda: not any(map(is_alive, children)), seconds=20)
    finally:
        for child in filter(is_alive, children):
            child.kill()
    return [line for line in err.splitlines() if line and "elapsed" not in line]


def test_interrupted_and_killed_sweeps_resume_and_stay_on_loopback(folder, capsys):
    quiet = "report=false tracking=false"
    for ending, arguments in ((signal.SIGINT, quiet), (signal.SIGTERM, "")):
        (line,) = stop_midway(ending, arguments)
        assert "the same command resumes it" in line
    stop_midway(signal.SIGKILL)
    kept, done = pieces(), stored_rows()
    assert 0 < done < 30
    assert in_process(LONG) == 0
    assert f"{done} of 30 replications are in the store" in capsys.readouterr().out
    assert kept < pieces() and stored_rows() == 30
    assert regrets(load("results")) == regrets(tables(f"{LONG} output=unbroken"))


def test_the_documented_plugin_runs_and_an_edit_gives_new_numbers(folder):
    arguments = f"{write_documented_plugin(folder)} report=false tracking=false"
    run(arguments)
    first = load("results")
    # T = 0.8 - 0.8^(k+1) / (k+1) for k = 1 + 3x, and a coin flip loses half the gap.
    x = (0.5 + pl.int_range(10_000, eager=True).to_numpy()) / 10_000
    value = 0.8 - 0.8 ** (2 + 3 * x) / (2 + 3 * x)
    assert first.curves.filter(d=1, n=1000)["uniform_regret"].item() == pytest.approx(
        500 * abs(value - value[::-1]).mean(), rel=1e-5
    )

    source = folder / "mine.py"
    source.write_text(source.read_text().replace("min(y, p.cap)", "min(y, p.cap) / 2"))
    run(arguments)
    second = load("results")
    assert second.curves["uniform_regret"].to_list() == pytest.approx(
        (first.curves["uniform_regret"] / 2).to_list()
    )
    assert (second.curves["regret_mean"] < first.curves["regret_mean"]).all()
    assert regrets(load(first.folder)) == regrets(first)


def test_a_cell_that_outgrows_the_memory_fails_by_name_and_the_others_finish(folder):
    hog = f"{IS_RUNNING} and setting.alpha == 0.25 and time.sleep(len(b'x' * 4 * 10**9) / 2e8)"
    memory = psutil.virtual_memory()
    limit = {"RAY_memory_usage_threshold": str(1 - (memory.available - 3e9) / memory.total)}
    arguments = (
        f"-m {write_model(folder, hog)} {QUICK} d=3 alpha=0.25,0.5 report=false tracking=false"
    )
    _, err = run(f"{arguments} backend=ray", code=1, env=os.environ | limit)
    assert re.search(r"the cell alpha=0.25 .* failed: it ran out of memory", err), err
    assert load("results").exponents["alpha"].to_list() == [0.5]


@pytest.mark.skipif("FUCB_OLDEST" not in os.environ, reason=".ci/run installs the oldest releases")
def test_the_oldest_ray_and_sqlalchemy_give_the_same_and_stay_on_loopback(folder):
    oldest = os.environ | {"PYTHONPATH": os.environ["FUCB_OLDEST"]}
    process = start(f"-m {QUICK} d=1,2 'output=my results' backend=ray report=false", env=oldest)
    wait_until(lambda: pieces("my results"))
    assert any(os.environ["FUCB_OLDEST"] in one.exe() for one in process.children())
    assert_on_loopback([process, *process.children(recursive=True)])
    assert "MLflow:" in finish(process)[0]
    assert [path.name for path in folder.iterdir()] == ["my results"]
    assert regrets(load("my results")) == regrets(tables(f"{QUICK} d=1,2"))
