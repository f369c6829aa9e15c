"""Coverage after adaptive assignment, and the regret that fair draws cost."""

import itertools
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from fucbcore import families, functionals, partitions, policies
from fucbcore.base.arrays import Array
from fucbcore.populations.synthetic import Synthetic
from fucbcore.scenarios import Crossing, Scenario, Setting
from fucbcore.simulation import Simulation
from fucbcore.simulation.analysis_quality import (
    coverage,
    experiment_of,
    recorded,
    true_scores,
    unweighted,
)

RUNS, N, EXPLORE, SEED = 1000, 2000, 0.2, 2024
FUNCTIONALS = {
    "mean": functionals.Mean(),
    "median": functionals.Quantile(min_density=0.1),  # the family's floor, for F-UCB's C
    "cvar": functionals.CVaR(),
    "gini_welfare": functionals.GiniWelfare(),
}
POLICIES: dict[str, dict[str, Any]] = {
    "fucb": {"policy": policies.FUCB(), "partition": partitions.Cubic()},
    "thompson": {"policy": policies.Thompson(), "partition": partitions.Adaptive()},
    "regression": {"policy": policies.Regression(), "partition": partitions.Single()},
}


class Pair(Scenario):
    """Both arms rise with x1. Arm 1 leads by `lead` on average, and its lead rises with x2."""

    lead: float = 0
    slope: float = 0

    def theta(self, x: Array, setting: Setting) -> Array:
        shared = 0.2 + 0.4 * x[:, 0]
        return np.column_stack([shared, shared + self.lead + self.slope * (x[:, 1] - 0.5)])


ARMS = {"tied": Pair(), "separated": Pair(lead=0.12, slope=0.5)}


def _study(case: tuple[str, str, str, int]) -> Array:
    functional, policy, arms, delay = case
    population = Synthetic(
        functional=FUNCTIONALS[functional], family=families.Beta(), scenario=ARMS[arms], d=2
    )
    simulation = Simulation(population=population, **POLICIES[policy], delay=delay, explore=EXPLORE)
    truth, rows = true_scores(population, 100 * N), []
    for run in range(RUNS):
        assigned = recorded(simulation, N, run, SEED)[1]
        compared, ordinary = (
            experiment_of(population, assigned).compare(),
            unweighted(population, assigned),
        )
        assert compared and ordinary
        lead = compared.lead(1, 0)[0]
        each = [
            one.low <= true <= one.high for one, true in zip(compared.values, truth, strict=True)
        ]
        is_covered = lead.low <= truth[1] - truth[0] <= lead.high
        rows.append([*each, is_covered, coverage(ordinary, truth), compared.arms_differ])
    return 100 * np.mean(rows, axis=0)


def _regret_shares() -> None:
    population = Synthetic(
        functional=functionals.Mean(), family=families.Beta(), scenario=Crossing()
    )
    print("Regret over explore times uniform's, with its standard error")
    for (name, keys), n in itertools.product(POLICIES.items(), (10**3, 10**4, 10**5, 10**6, 10**7)):
        if name != "regression" or n <= 10**5:
            simulation = Simulation(population=population, **keys, explore=EXPLORE)
            regrets = [simulation.replicate(n, run, SEED).regret for run in range(4)]
            shares = np.array(regrets) / (EXPLORE * population.uniform_loss(n).regret)
            print(name, n, f"{shares.mean():.3f}", f"{shares.std(ddof=1) / 2:.3f}", sep="\t")


def main() -> None:
    _regret_shares()
    cases = list(itertools.product(FUNCTIONALS, POLICIES, ARMS, (0, 200)))
    print(
        "functional, policy, arms, delay; % covered: arm 0, arm 1, difference, unweighted; % differ"
    )
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        for case, shares in zip(cases, pool.map(_study, cases), strict=True):
            print(*case, *(f"{share:.1f}" for share in shares), sep="\t", flush=True)
