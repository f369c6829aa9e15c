"""Precision per second: regret's variance times its time, at the default's top horizon."""

import time

import numpy as np
from fucbcore.population import Synthetic

from benchmarks.revisions import compared, side_by_side
from fucbcore import families, partitions, policies
from fucbcore import functionals as fn
from fucbcore.scenarios import Crossing
from fucbcore.simulation import Engine, Simulation

TOP, ROUNDS, EACH_ROUND = 10**9, 2, 15
CASES = {
    "Gini welfare": (fn.GiniWelfare(), families.Beta()),
    "mean": (fn.Mean(), families.Beta()),
    "mean on bernoulli": (fn.Mean(), families.Bernoulli()),
    "CVaR": (fn.CVaR(), families.Beta()),
    "median": (fn.Quantile(min_density=0.1), families.Beta()),
}


def simulation(case: str, engine: Engine) -> Simulation:
    functional, family = CASES[case]
    population = Synthetic(functional=functional, family=family, scenario=Crossing())
    return Simulation(
        population=population, policy=policies.FUCB(), partition=partitions.Cubic(), engine=engine
    )


def timed(seed: int) -> list[list[tuple[float, float]]]:
    """For each case and replication, its regret and its wall time."""

    def one(run: Simulation, n: int, replication: int) -> tuple[float, float]:
        start = time.perf_counter()
        return run.replicate(n, replication, seed).regret, time.perf_counter() - start

    runs = [simulation(case, Engine()) for case in CASES]
    for run in runs:
        one(run, 10**7, 0)  # compile
    return [[one(run, TOP, k) for k in range(EACH_ROUND)] for run in runs]


def main(against: str | None = None) -> None:
    with side_by_side(against) as revisions:
        rounds = [[one.call(timed, seed) for one in revisions] for seed in range(ROUNDS)]
    regrets, seconds = np.concatenate(rounds, axis=2).transpose(3, 1, 0, 2)
    errors, times = regrets.std(axis=2, ddof=1) / regrets.mean(axis=2), seconds.mean(axis=2)
    for title, values in (
        ("error of a replication, %", 100 * errors),
        ("its seconds", times),
        ("seconds for an error of 0.1%", (errors / 0.001) ** 2 * times),
    ):
        print(compared(title, revisions, dict(zip(CASES, values.tolist(), strict=True))))
