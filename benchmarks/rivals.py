"""Other ways to simulate UCB on two Bernoulli arms. Each returns the subjects that it treated."""

import importlib.util
import math
from collections.abc import Callable

import numba
import numpy as np

BETA = 2 + math.sqrt(2)


@numba.njit
def _textbook(n: int, bins: int, rng: np.random.Generator, branch_free: bool) -> float:
    sums, counts, regret = np.zeros((bins, 2)), np.zeros((bins, 2)), 0.0
    for _ in range(n):
        x = rng.random()
        j, gap = int(x * bins), 0.8 * (2 * x - 1) * abs(2 * x - 1)
        arrivals = counts[j, 0] + counts[j, 1] + 1
        if arrivals <= 2:
            arm = int(arrivals) - 1
        else:
            clock = BETA * math.log(arrivals) / 2
            first = sums[j, 0] / counts[j, 0] + math.sqrt(clock / counts[j, 0])
            arm = int(sums[j, 1] / counts[j, 1] + math.sqrt(clock / counts[j, 1]) > first)
        if branch_free:
            theta = 0.5 + (arm - 0.5) * gap
            sums[j, arm] += rng.random() < theta
        else:
            theta = 0.5 + gap / 2 if arm == 1 else 0.5 - gap / 2
            if rng.random() < theta:
                sums[j, arm] += 1
        counts[j, arm] += 1
        regret += 0.5 + abs(gap) / 2 - theta
    return regret


def baseline(n: int = 5_000_000, branch_free: bool = False) -> int:
    """A textbook numba loop on `crossing`: arrival order, a logarithm and two roots a subject."""
    _textbook(n, math.ceil(n ** (1 / 3)), np.random.default_rng(0), branch_free)
    return n


def _outcomes(n: int) -> list[list[float]]:
    return (np.random.default_rng(0).random((n, 2)) < [0.4, 0.6]).astype(float).tolist()


def with_river(n: int = 30_000) -> int:
    from river import bandit

    policy = bandit.UCB(delta=math.sqrt(BETA) / 2, seed=0)
    for outcomes in _outcomes(n):
        arm = policy.pull([0, 1])
        policy.update(arm, outcomes[arm])
    return n


def with_mabwiser(n: int = 2000) -> int:
    from mabwiser.mab import MAB, LearningPolicy

    policy = MAB([0, 1], LearningPolicy.UCB1(alpha=math.sqrt(BETA) / 2))
    policy.fit([0, 1], [0.0, 1.0])
    for outcomes in _outcomes(n):
        arm = policy.predict()
        policy.partial_fit([arm], [outcomes[arm]])
    return n


def installed() -> dict[str, Callable[[], int]]:
    runs: dict[str, Callable[[], int]] = {"river": with_river, "mabwiser": with_mabwiser}
    return {name: run for name, run in runs.items() if importlib.util.find_spec(name)}
