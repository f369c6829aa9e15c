"""The analysis of an adaptive experiment in harder settings, and how often its rule is claimed."""

from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.explore import ARMS, FUNCTIONALS, POLICIES, SEED, Pair
from fucbcore import families, functionals
from fucbcore.base.arrays import Array
from fucbcore.populations.synthetic import Synthetic
from fucbcore.scenarios import Scenario, Setting, Smooth
from fucbcore.simulation import Simulation
from fucbcore.simulation.analysis_quality import coverage, experiment_of, recorded, true_scores

RUNS, RULE_RUNS = 500, 100


class Far(Scenario):
    def theta(self, x: Array, setting: Setting) -> Array:
        return 0.05 * x[:, :1] + np.array([0.1, 0.85])


class Case(NamedTuple):
    functional: Any = FUNCTIONALS["gini_welfare"]
    family: Any = families.Beta()
    scenario: Scenario = ARMS["separated"]
    arms: int = 2
    n: int = 2000
    explore: float = 0.2
    lost: float = 0  # the share of arm 1's outcomes that never come

    def runs(self, count: int) -> Any:
        keys = {key: getattr(self, key) for key in ("functional", "family", "scenario", "arms")}
        population = Synthetic(**keys, d=2)
        simulation = Simulation(population=population, **POLICIES["thompson"], explore=self.explore)
        for run in range(count):
            rows = recorded(simulation, self.n, run, SEED)[1]
            is_lost = (rows.arm == 1) & (np.random.default_rng(run).random(self.n) < self.lost)
            rows.outcome[is_lost] = np.nan
            yield population, experiment_of(population, rows)


COVERAGE = {
    "n=150": Case(n=150),
    "n=300": Case(n=300),
    "n=300, cvar": Case(FUNCTIONALS["cvar"], n=300),
    "explore=0.03": Case(explore=0.03),
    "four arms": Case(scenario=Smooth(), arms=4),
    "half of an arm's outcomes lost": Case(FUNCTIONALS["mean"], lost=0.5),
    "arms far apart": Case(family=families.TruncatedNormal(scale=0.02), scenario=Far(), n=600),
    "successes": Case(FUNCTIONALS["mean"], families.Bernoulli()),
    "poverty gap of incomes": Case(functionals.FGT(line=0.2), families.Income()),
    "Gini index of incomes": Case(functionals.Gini(), families.Income()),
    "median of ratings": Case(functionals.Quantile(), families.Discrete()),
}
RULES = {
    "tied": Case(scenario=Pair()),
    "tied, cvar": Case(FUNCTIONALS["cvar"], scenario=Pair()),
    "one arm best for all": Case(FUNCTIONALS["mean"], scenario=Pair(lead=0.1, slope=0.2)),
    "best arm changes, by up to 0.1": Case(FUNCTIONALS["mean"], scenario=Pair(slope=0.2)),
    "best arm changes, by up to 0.2": Case(FUNCTIONALS["mean"], scenario=Pair(slope=0.4)),
}


def _covered(name: str) -> str:
    case, rows = COVERAGE[name], []
    for population, experiment in case.runs(RUNS):
        if compared := experiment.compare():
            rows.append([coverage(compared, true_scores(population, 10**5)), compared.arms_differ])
    covered, differ = np.mean(rows, axis=0)
    return f"{name}: {covered:.1%} covered and {differ:.1%} differ, in {len(rows)} runs"


def _claimed(name: str) -> str:
    experiments = (experiment for _, experiment in RULES[name].runs(RULE_RUNS))
    claims = sum(one.advise(one.compare()).is_personal for one in experiments)
    return f"{name}: a rule is claimed in {claims} of {RULE_RUNS} runs"


def main() -> None:
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        for study, cases in ((_covered, COVERAGE), (_claimed, RULES)):
            for line in pool.map(study, cases):
                print(line, flush=True)
