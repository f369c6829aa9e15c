"""What a plan announces. `python -m benchmarks estimates` holds its times against real ones."""

import re
import tracemalloc

import pytest

from fucbcore.simulation.costs import cost_of
from fucbcore.theory.bounds import Bounds
from pipeline.run import plan, store
from tests.commands import QUICK, grid, in_process, tables

pytestmark = pytest.mark.usefixtures("folder")


def plan_of(arguments):
    cells, settings = grid(arguments)
    return plan.Plan(cells, store.Store(settings.output))


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        "policy=regression d=60 horizons=[1e5]",
        "policy=regression arms=20 scenario=smooth horizons=[3e4]",
        "policy=linear_thompson target=mean d=60 horizons=[3e4]",
        "arms=30 scenario=smooth horizons=[1e5]",
    ],
)
def test_a_replications_memory_is_within_a_factor_of_three(keys):
    (cell,), _ = grid(keys)
    cell.simulation.replicate(1000, 0, 1)  # which compiles
    tracemalloc.start()
    try:
        cell.simulation.replicate(cell.horizons[0], 0, 1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 1 / 3 < peak / cost_of(cell.simulation, cell.horizons[0]).memory < 3


def test_where_bins_outnumber_subjects_a_whole_number_of_them_is_announced(capsys):
    in_process("d=30 horizons=[1e4] dry_run=true")
    count = re.search(r"To simulate: ([\d,]+) subjects", capsys.readouterr().out)[1]
    assert 10 <= int(count.replace(",", "")) <= 10 * 10**4


def test_each_distinct_model_adds_its_predictions_and_a_shared_one_does_not():
    tiny = "functional=mean family=bernoulli horizons=[100] replications=1"
    distinct, shared = (
        plan_of(f"{tiny} {key}") for key in ("gamma=range(0.5,1,0.05)", "seed=range(10)")
    )
    assert distinct.all_seconds > 4 * shared.all_seconds > 20 * shared.seconds


def test_a_large_cluster_gets_tasks_that_one_driver_can_keep_up_with():
    work = plan_of("gamma=range(0.505,1,0.01) alpha=0.3,0.4,0.5,0.6,0.7,0.8")
    tasks = work.tasks(workers=200)
    assert 2 * 200 <= len(tasks) <= work.seconds / 3


def test_a_stored_sweep_needs_no_look_at_its_models_even_for_a_worst_case(monkeypatch):
    keys = f"{QUICK} scenario=crossing,smooth alpha=1 policy=fucb,uniform worst_case_over=scenario"
    first = tables(keys)
    monkeypatch.setattr(Bounds, "__init__", None)
    assert tables(keys).exponents.equals(first.exponents)
    worst = first.exponents.filter(policy="fucb", worst_case_over="scenario")
    assert worst["upper_rate"].item() == pytest.approx(1 / 3)
    regrets = first.curves.filter(policy="fucb", n=3000)["regret_mean"].to_list()
    assert regrets[2:] == [max(regrets[:2])]  # one worst case, over both scenarios
