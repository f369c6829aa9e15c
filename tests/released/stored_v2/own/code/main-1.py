"""A program as written against the second release, 12f3a3a. Do not update it.

It prints its results as JSON, and leaves two sweeps, an allocator's file and pickles in the folder
that it runs in. stored_v2/ has what that release gave.
"""

import contextlib
import json
import pickle
import sys
from pathlib import Path

import numpy as np
from scipy import stats

import fucb
import fucbcore
from fucb.policies import PythonPolicy
from fucbcore.base.errors import InvalidValue
from fucbcore.plugins.guards import uncompiled
from fucbcore.simulation.costs import cost_of
from fucbcore.engines.sequential.runner import Rule
from fucbcore.inference.intervals import ScoreMean
from fucbcore.base.arrays import Array
from fucbcore.populations.stated import Stated
from fucbcore.policies.python import PolicyTask
from fucbcore.simulation import Simulation
from pipeline.support.errors import CommandError
from pipeline.results import reading

KEYS = {"horizons": [100, 300], "replications": 2, "backend": "serial", "report": False}
PEOPLE = [{"age": 18 + 7 * k % 50, "region": ["north", "south"][k % 3 > 0]} for k in range(90)]


class Capped(fucb.functionals.SumFunctional):
    cap: float = 30

    @staticmethod
    def terms(y, p):
        return min(y, p.cap), 0.0

    def constants(self, low, high):
        return {"cap": self.cap}

    def proven_lipschitz(self):
        return self.cap


class Earnings(fucb.scenarios.Model):
    support = (0, 60)

    def laws(self, x: Array):
        return [stats.norm(20 + 10 * x[:, 0], 3), stats.norm(28 - 4 * x[:, 0], 5)]


class Leader(PythonPolicy):
    block = 10

    def start(self, task: PolicyTask):
        self.sums = np.ones((2, task.arms))

    def assign(self, x, rng):
        return (self.sums[0] / self.sums[1] + 9 * rng.random((len(x), 2))).argmax(axis=1)

    def learn(self, x, arms, y):
        np.add.at(self.sums.T, arms, np.column_stack([y, np.ones(len(y))]))


def new_allocator():
    return fucb.Allocator(
        fucb.functionals.GiniWelfare(support=(0, 10)),
        fucb.partitions.Cubic(per_axis=2),
        arms=["control", "cash"],
        policy=fucb.policies.Thompson(),
        covariates={"age": (18, 70), "region": ["north", "south"]},
        explore=0.3,
        seed=5,
    )


def go_on(allocator):
    arms = [allocator.assign(person) for person in PEOPLE[60:]]
    values = [allocator.analyse().arms[name].value for name in ("control", "cash")]
    return [*map(["control", "cash"].index, arms), *values]


def new_simulation():
    population = Stated(
        functional=fucb.functionals.Mean(support=(0, 60)),
        stated=fucb.scenarios.Spread(support=(0, 60)),
        d=2,
    )
    policy = fucb.policies.Regression()
    return Simulation(population=population, policy=policy, partition=fucb.partitions.Single())


def main(tracking):
    found, allocator = {}, new_allocator()
    for number, person in enumerate(PEOPLE[:60]):
        allocator.assign(person, id=number)
        allocator.observe(id=number, y=number * 37 % 100 / 10)
    allocator.correct(3, 0.5)
    allocator.withdraw(4)
    allocator.observe(PEOPLE[61], allocator.assign(PEOPLE[61]), 2.5)
    allocator.save("allocator.json")
    Path("allocator.pickle").write_bytes(pickle.dumps(allocator))
    Path("objects.pickle").write_bytes(pickle.dumps([new_simulation(), allocator.analyse()]))
    found["allocator"] = go_on(allocator)

    run = new_simulation()
    found["simulation"] = [*run.replicate(300, 0, 1), cost_of(run, 300).steps]
    assert isinstance(run.rule, Rule) and run.population.model is None and ScoreMean._fields
    assert (
        issubclass(InvalidValue, fucbcore.checks.InvalidInput) and CommandError is fucb.SweepError
    )
    with uncompiled():
        found["capped"] = [Capped()([10, 50])]

    rows = (f"{k % 2},{k},{k % 7 + 3 * (k % 2)}\n" for k in range(120))
    Path("t.csv").write_text("t,x,y\n" + "".join(rows) + "2,1,1\n" * 9)
    trial = {"name": "trial", "path": "t.csv", "arm": "t", "outcome": "y"}
    with contextlib.redirect_stdout(sys.stderr):
        own = {"scenario": Earnings(), "functional": Capped(), "policy": [Leader(), "fucb"]}
        sweeps = {
            "own": fucb.sweep(**own, **KEYS, tracking=False, output="own"),
            "trial": fucb.sweep(scenario=trial, **KEYS, tracking=False, output="trial"),
            "sweep": fucb.sweep(
                functional="mean",
                policy=["fucb", "famoss"],
                explore=[0, 0.5],
                **KEYS,
                tracking=tracking,
            ),
        }
    assert isinstance(sweeps["own"], reading.SweepTables)
    found |= {name: sweep.replications["regret"].to_list() for name, sweep in sweeps.items()}
    found["ids"] = [int(cell, 16) for one in sweeps.values() for cell in one.exponents["cell"]]
    print(json.dumps(found))


if __name__ == "__main__":
    main(sys.argv[1] == "true")
