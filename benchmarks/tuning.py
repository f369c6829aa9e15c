"""Choosing the constants of the recommended setting.

Its surfaces, families and seeds are its own: none of them appears in the league that is reported.
"""

import itertools
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from fucbcore import families, functionals, partitions, policies
from fucbcore.laws import Array
from fucbcore.population import Synthetic
from fucbcore.scenarios import Scenario, Setting
from fucbcore.simulation import Engine, Simulation

SEED, REPLICATIONS, HORIZONS = 987, 2, (10_000, 100_000)
GRID = {"doubt": (4, 8, 16, 32), "growth": (2, 3, 4), "patience": (8, 32), "optimism": (0.5, 1)}


class RandomWaves(Scenario):
    """Each arm is its own sum of waves, with amplitudes that fall off as frequency^-decay."""

    decay: float
    pattern: int

    def theta(self, x: Array, setting: Setting) -> Array:
        rng, arms = np.random.default_rng(self.pattern), setting.arms
        total = np.zeros((len(x), arms))
        for frequency in 2.0 ** np.arange(6):
            directions = rng.normal(size=(x.shape[1], arms))
            directions /= np.linalg.norm(directions, axis=0)
            phases = 3 * frequency * x @ directions + rng.uniform(0, 2 * np.pi, arms)
            total += np.sin(phases) * frequency**-self.decay
        return 0.5 + 0.4 * np.tanh(0.7 * total)


class Disc(Scenario):
    """Arm 0 is flat, and better than the others everywhere but in a small ball."""

    def theta(self, x: Array, setting: Setting) -> Array:
        inside = np.exp(-(((x - 0.3) ** 2).sum(axis=1)) / (0.02 * x.shape[1]))
        return np.column_stack([np.full(len(x), 0.5), 0.35 + 0.5 * inside])


def populations() -> list[Synthetic]:
    outcomes = itertools.cycle(
        [
            (functionals.Mean(), families.Bernoulli()),
            (functionals.GiniWelfare(), families.Income()),
            (functionals.CVaR(level=0.4), families.Discrete()),
            (functionals.FGT(line=0.3), families.Income()),
            (functionals.TrimmedMean(), families.Beta(shape=3)),
        ]
    )
    surfaces: list[tuple[Scenario, int]] = [
        (RandomWaves(decay=1.5, pattern=1), 2),
        (RandomWaves(decay=0.6, pattern=2), 2),
        (RandomWaves(decay=1, pattern=3), 3),
        (Disc(), 2),
    ]
    return [
        Synthetic(functional=functional, family=family, scenario=scenario, arms=arms, d=d)
        for ((scenario, arms), d), (functional, family) in zip(
            itertools.product(surfaces, (1, 2, 3)), outcomes, strict=False
        )
    ]


def regrets(policy: policies.Policy, partition: partitions.Partition) -> Array:
    engine = Engine(kind="sequential")
    simulations = (
        Simulation(population=population, policy=policy, partition=partition, engine=engine)
        for population in populations()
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
