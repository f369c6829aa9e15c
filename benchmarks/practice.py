"""Problems for choosing constants. No reported figure uses these surfaces or this seed."""

import itertools
from typing import Any

import numpy as np
from scipy import stats

from fucbcore import covariates, families, functionals
from fucbcore.base.arrays import Array
from fucbcore.populations.base import Population
from fucbcore.populations.stated import Stated
from fucbcore.populations.synthetic import Synthetic
from fucbcore.scenarios import Model, Scenario, Setting

SEED = 987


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


def for_bins() -> list[Synthetic]:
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


class Planes(Scenario):
    """Arms that are linear in every covariate, and share most of their slope."""

    def theta(self, x: Array, setting: Setting) -> Array:
        rng, d = np.random.default_rng(4), x.shape[1]
        slopes = rng.normal(size=(d, 1)) + 0.6 * rng.normal(size=(d, setting.arms))
        return (0.5 + 0.4 * (x - 0.5) @ slopes / d**0.5).clip(0, 1)


class Boxes(Scenario):
    """A common trend, and an effect that jumps with the first and the last covariate."""

    def theta(self, x: Array, setting: Setting) -> Array:
        trend = 0.3 + 0.3 * x[:, 1] ** 2
        effect = np.where((x[:, 0] > 0.4) & (np.abs(x[:, -1] - 0.5) < 0.25), 0.25, -0.1)
        return np.column_stack([trend, trend + effect])


class Prizes(Model):
    """Almost no noise: a safe arm, and three that pay only in a corner of their own."""

    support = (0, 12)

    def laws(self, x: Array) -> list[Any]:
        corners = (x[:, 0] + x[:, 1] < 0.5, x[:, 0] - x[:, 1] > 0.6, x[:, 1] > 0.9)
        return [stats.norm(1.5, 0.05), *(stats.norm(1 + 9 * won, 0.05) for won in corners)]


class Skews(Model):
    """Skewed outcomes in a sliver of their support, whose shape changes with x."""

    support = (0, 5000)

    def laws(self, x: Array) -> list[Any]:
        return [stats.lognorm(0.3 + x[:, 0], scale=2), stats.lognorm(0.6, scale=1.2 + 2 * x[:, 1])]


def for_regression() -> list[Population]:
    mean, beta = functionals.Mean(), families.Beta(shape=3)
    normal, mixed = families.TruncatedNormal(), covariates.Mixed(levels=(5,))
    return [
        *for_bins(),
        Synthetic(functional=mean, family=normal, scenario=Planes(), d=2),
        Synthetic(functional=functionals.Quantile(), family=normal, scenario=Planes(), d=6, arms=4),
        Synthetic(functional=functionals.GiniWelfare(), family=beta, scenario=Boxes(), d=7),
        Synthetic(functional=mean, family=beta, scenario=Boxes(), d=2, covariates=mixed),
        Stated(functional=functionals.Mean(support=(0, 12)), stated=Prizes(), d=2),
        Stated(functional=functionals.CVaR(support=(0, 12)), stated=Prizes(), d=2),
        Stated(functional=functionals.Mean(support=(0, 5000)), stated=Skews(), d=3),
        Stated(functional=functionals.Quantile(support=(0, 5000), level=0.03), stated=Skews(), d=2),
    ]
