"""Choosing the constants of `regression` and of its rivals: as many settings and runs for each."""

import functools
import itertools
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from benchmarks.practice import SEED, for_regression
from fucbcore import functionals, partitions, policies
from fucbcore.populations.base import Population
from fucbcore.simulation import Simulation

REPLICATIONS, HORIZON = 2, 10_000
GRIDS: dict[type[policies.Policy], dict[str, tuple[float, ...]]] = {
    policies.Regression: {"noise": (0.15, 0.25, 0.35), "threshold": (16, 22), "first": (8, 16)},
    policies.LinearThompson: {"noise": (0.5, 1, 2), "ridge": (0.25, 2), "first": (2, 16)},
    policies.Greedy: {"first": (2, 8, 16, 32, 64, 128), "ridge": (0.25, 2)},
    policies.Forest: {"noise": (0.1, 0.25, 0.4), "leaf": (30, 100), "first": (8, 32)},
    policies.SquareCB: {"greed": (10, 30, 100), "rate": (0.15, 0.5), "pieces": (4, 12)},
}


def _for_the_mean(problem: Any) -> Population:
    mean = functionals.Mean(support=problem.functional.support)
    return type(problem)(**problem.given_arguments() | {"functional": mean})


@functools.cache
def _problems(for_means: bool) -> list[Population]:
    return list(map(_for_the_mean, for_regression())) if for_means else for_regression()


def _typical_regret(cls: Any, setting: dict[str, float]) -> float:
    simulations = (
        Simulation(population=one, policy=cls(**setting), partition=partitions.Single())
        for one in _problems(cls.only_for_means)
    )
    regrets = [
        [s.replicate(HORIZON, k, SEED).regret for k in range(REPLICATIONS)] for s in simulations
    ]
    return float(np.exp(np.log(np.mean(regrets, axis=1)).mean()))


def main() -> None:
    with ProcessPoolExecutor() as pool:
        for cls, grid in GRIDS.items():
            settings = [
                dict(zip(grid, one, strict=True)) for one in itertools.product(*grid.values())
            ]
            regrets = list(pool.map(_typical_regret, [cls] * len(settings), settings))
            print(f"{cls.__name__}: the geometric mean of regret, from the best setting down")
            for row in np.argsort(regrets):
                print(f"{regrets[row]:8.1f}  {settings[row]}", flush=True)
