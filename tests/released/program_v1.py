"""A program as written against the first release. Do not update it.

It prints its results as JSON, and leaves a sweep, an allocator's log and its pickle in the folder
that it runs in. stored_v1/ has what the first release gave.
"""

import contextlib
import json
import pickle
import sys
from pathlib import Path

import numpy as np
import plugins_v1 as mine
from pipeline.exponents import fit_exponent
from pipeline.plan import Plan
from pipeline.store import Store
from pipeline.tables import build_tables

from dashboards import load, verdicts
from dashboards.labels import label_of
from dashboards.tables import parameter_columns
from fucbcore import Allocator, families, functionals, partitions, policies, scenarios
from fucbcore.bounds import Bounds, regret_rate
from fucbcore.effort import default_horizons, effort
from fucbcore.population import Synthetic
from fucbcore.simulation import Engine, Simulation
from pipeline import cells, compose, options, summaries, sweep, trial

PARTS = {
    "functional": [
        mine.RootMean(),
        mine.Blend(),
        mine.Scored(),
        mine.Templated(),
        functionals.LFunctional(weight=mine.middle_weight),
        functionals.UFunctional(kernel=mine.product_kernel, variation=1),
    ],
    "family": [mine.Power(), mine.Halves()],
    "scenario": [mine.Ramp()],
    "covariates": [mine.Rising()],
    "partition": [mine.Thirds()],
    "policy": [mine.Cooling(), mine.Greedy(), mine.Bootstrap(), mine.InTurn()],
}
SWEEP = (
    "functional=mean family=bernoulli policy=fucb,thompson horizons=[100,400] replications=2 "
    "backend=serial"
)


def simulation(engine="auto", **changes):
    parts = {
        "functional": functionals.GiniWelfare(),
        "family": families.Beta(),
        "scenario": scenarios.Crossing(),
        "policy": policies.FUCB(),
        "partition": partitions.Cubic(),
    } | changes
    policy, partition = parts.pop("policy"), parts.pop("partition")
    return Simulation(
        population=Synthetic(**parts),
        policy=policy,
        partition=partition,
        engine=Engine(kind=engine),
    )


def new_allocator():
    target = functionals.CVaR(support=(0, 10))
    return Allocator(target, partitions.Adaptive(d=2, doubt=2), 3, policies.Thompson(), seed=4)


def go_on(allocator):
    rng = np.random.default_rng(1)
    arms = allocator.replay(rng.random((60, 2)), 10 * rng.random((60, 3))).tolist()
    return arms + [count for state in allocator.bins() for count in state.counts.tolist()]


def main(tracking):
    found = {}
    for group, parts in PARTS.items():
        for part in parts:
            for engine in ("sequential", "binwise"):
                result = simulation(engine, **{group: part}).replicate(2000, 1, 7)
                found[f"{part.name} {engine}"] = list(result)
    run = simulation(functional=mine.RootMean(), family=families.Bernoulli(), policy=mine.Cooling())
    found["lanes"] = [*run.replicate(10**5, 0, 7), run.uses_lanes(run.epochs(10**5)[0])]
    run = simulation(functional=mine.Blend(), partition=mine.Thirds(), policy=mine.Cooling())
    found["trajectories"] = list(run.replicate(10**5, 0, 7))
    run = simulation()
    found["theory"] = [Bounds(run, run.population).upper_bound(1000), regret_rate(2, 1, 0.5)]
    found["effort"] = [*default_horizons(run), *effort(run, 10**6)[:2]]
    found["slope"] = list(fit_exponent([10, 100], [np.array([1.0, 2]), np.array([4.0, 5])], 1))

    allocator, rng = new_allocator(), np.random.default_rng(0)
    allocator.replay(rng.random((40, 2)), 10 * rng.random((40, 3)))
    allocator.observe([0.3, 0.6], allocator.assign([0.3, 0.6]), 2.5)
    allocator.assign([0.9, 0.1])
    Path("allocator.json").write_text(json.dumps(allocator.log))
    Path("allocator.pickle").write_bytes(pickle.dumps(allocator))
    found["allocator"] = go_on(allocator)

    arguments = ["-m", *SWEEP.split(), f"tracking={tracking}"]
    with contextlib.redirect_stdout(sys.stderr):
        assert sweep.main(arguments) == 0
    tables = load("results")
    found["sweep"] = tables.replications["regret"].to_list()
    assert verdicts.TOO_SHORT in verdicts.MEANINGS
    row = tables.exponents.select(parameter_columns(tables.exponents)).row(0, named=True)
    assert label_of(row, ["policy"]) == "policy=fucb"
    composed = compose.compose_cells(compose.parse_arguments(arguments))
    grid = cells.validate_cells(composed, skip_invalid=False)
    assert not Plan(grid, Store(Path("results"))).pending
    stored = [summaries.summarise(cell, Store(Path("results")).read(cell)) for cell in grid]
    built = build_tables(stored, {cell.id: [] for cell in grid}, options.read_options(composed))
    found["maps"] = [built["maps"].height, built["maps"]["regret"].sum()]

    Path("t.csv").write_text("t,x,y\n" + "".join(f"{k % 2},{k},{k % 7}\n" for k in range(90)))
    keys = "scenario=trial scenario.path=t.csv scenario.arm=t scenario.outcome=y"
    ((config, _),) = compose.compose_cells(compose.parse_arguments(keys.split()))
    assert trial.is_trial(config) and "90 rows" in trial.accounts([config])[0]
    found["trial"] = [*trial.default_horizons(config), trial.prepare(config)[0].arms]
    print(json.dumps(found))


if __name__ == "__main__":
    main(sys.argv[1])
