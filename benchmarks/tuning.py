"""Choosing the constants of the recommended setting, on the practice problems."""

import itertools
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.practice import SEED, for_bins
from fucbcore import partitions, policies
from fucbcore.base.arrays import Array
from fucbcore.simulation import Engine, Simulation

REPLICATIONS, HORIZONS = 2, (10_000, 100_000)
GRID = {"doubt": (4, 8, 16, 32), "growth": (2, 3, 4), "patience": (8, 32), "optimism": (0.5, 1)}


def regrets(policy: policies.Policy, partition: partitions.Partition) -> Array:
    engine = Engine(kind="sequential")
    simulations = (
        Simulation(population=population, policy=policy, partition=partition, engine=engine)
        for population in for_bins()
    )
    return np.array(
        [
            np.mean([simulation.replicate(n, k, SEED).regret for k in range(REPLICATIONS)])
            for simulation in simulations
            for n in HORIZONS
        ]
    )


def _candidate(constants: tuple[float, ...]) -> Array:
    doubt, growth, patience, optimism = constants
    partition = partitions.Adaptive(doubt=doubt, growth=growth, patience=patience)
    return regrets(policies.Thompson(optimism=optimism), partition)


def main() -> None:
    baseline, candidates = (
        regrets(policies.FUCB(), partitions.Cubic()),
        list(itertools.product(*GRID.values())),
    )
    with ProcessPoolExecutor() as pool:
        gains = baseline / np.array(list(pool.map(_candidate, candidates)))
    overall = np.exp(np.log(gains).mean(axis=1))
    print(*GRID, "times lower than F-UCB", "in the worst case", sep="\t")
    for row in np.argsort(-overall):
        print(*candidates[row], f"{overall[row]:.2f}", f"{gains[row].min():.2f}", sep="\t")
