"""A long replication is shared out by bins."""

import math

import numpy as np
import pytest

from dashboards import load
from pipeline.config.hydra.grid import Composed
from pipeline.config.stored import with_its_own_engine
from pipeline.run import plan, store, worker
from tests.commands import QUICK, grid, regrets, tables

pytestmark = pytest.mark.usefixtures("folder")


def simulation_of(arguments):
    return grid(f"{QUICK} {arguments}")[0][0].simulation


@pytest.mark.parametrize(
    ("arguments", "n"),
    [
        ("d=2", 3000),
        ("d=2 partition=doubling engine.max_bins=20", 3000),
        ("partition.per_axis=1000 engine.max_bins=200", 300_000),
        ("family=beta partition.per_axis=7", 30_000),
        ("policy=thompson partition.per_axis=7", 3000),
    ],
    ids=["by subject", "sampled epochs", "lanes", "trajectories", "averages"],
)
def test_parts_run_every_bin_once_and_have_the_wholes_mean(arguments, n):
    whole, split = (simulation_of(f"{arguments} engine.parts={parts}") for parts in (1, 3))
    assert split.parts(n) == 3
    one, other = (np.array([s.replicate(n, k, 0) for k in range(60)]) for s in (whole, split))
    if "doubling" not in arguments:  # whose later epochs are sampled with other numbers
        assert (one[:, 2:] == other[:, 2:]).all()
    for loss in (0, 1):
        error = math.hypot(one[:, loss].std(ddof=1), other[:, loss].std(ddof=1)) / math.sqrt(60)
        # A part left out or counted twice would move the mean by a third, far over this.
        assert (
            abs(one[:, loss].mean() - other[:, loss].mean()) < 4 * error < one[:, loss].mean() / 4
        )


def test_parts_have_random_numbers_of_their_own():
    twins = simulation_of("policy=uniform partition.per_axis=2 engine.parts=2")
    wrong = np.array([[twins.replicate(400, k, 0, part)[1] for part in (0, 1)] for k in range(200)])
    arrivals = np.array([twins.replicate(400, k, 0, 0).steps for k in range(200)])
    noise = wrong - np.column_stack([arrivals, 400 - arrivals]) / 2
    assert abs(np.corrcoef(noise.T)[0, 1]) < 4 / math.sqrt(200)


def test_only_a_long_replication_is_split_and_into_tasks_within_the_budget():
    cells, settings = grid("functional=cvar horizons=[1e9,1e10] replications=1 engine.max_bins=200")
    assert simulation_of("d=1").parts(10**9) == 1
    assert simulation_of("engine=sequential").parts(10**10) == 1
    tasks = plan.Plan(cells, store.Store(settings.output)).tasks(workers=8)
    assert len(tasks) > 4 and max(task.seconds for task in tasks) <= 10


def test_a_split_replication_resumes_from_its_parts():
    (cell,), settings = grid(f"{QUICK} d=3 horizons=[3000] replications=2 engine.parts=3")
    finished = store.Store(settings.output)
    for task in plan.Plan([cell], finished).tasks(1)[:2]:
        finished.add(
            cell, worker.run_spans(cell.simulation, cell.seed, task.spans, task.part), task.part
        )
    left = plan.Plan([cell], finished)
    assert left.stored == 0 and len(left.pending) == 1
    found = tables(f"{QUICK} d=3 horizons=[3000] replications=2 engine.parts=3")
    direct = [cell.simulation.replicate(3000, k, cell.seed)[:2] for k in range(2)]
    assert [row[3:] for row in regrets(found)] == direct
    assert load().replications["steps"].to_list() == [3000, 3000]


def test_a_sweep_from_before_parts_is_repeated_unsplit_and_uncontrolled():
    for horizon, expected in ((1e11, 1), (1e4, None)):
        config = grid(f"horizons=[{horizon}]")[0][0].config
        older = config | {"engine": {"kind": "auto", "max_bins": None, "name": "auto"}}
        engine = with_its_own_engine(Composed(older, [])).config["engine"]
        assert (engine.get("parts"), engine["control"]) == (expected, False)
        assert with_its_own_engine(Composed(config, [])).config == config
