"""Thompson sampling on a regression of each arm's whole law, for any functional."""

from typing import Any

import numpy as np

from fucbcore.base import checks
from fucbcore.base.arrays import Array, Keys
from fucbcore.functionals import Functional
from fucbcore.functionals.levels import scores_of_laws
from fucbcore.policies.python import PolicyTask
from fucbcore.policies.refitting import Refitting
from fucbcore.policies.regression.growing_laws import GrowingLaws
from fucbcore.policies.regression.patterns import Single

_BOLD = 1.5  # standard errors
_BRIDGES = 256  # a large block shares them out, as normal draws are dear


class Regression(Refitting):
    """Thompson sampling on a regression of each arm's whole law on the covariates.

    It serves any functional, and uses no bins. The regression adds features as the data show a need
    for them.

    Parameters
    ----------
    first
        The outcomes that each arm must have before a model is fitted.
    refresh
        The share by which the outcomes must grow before the model is fitted again.
    noise
        How far a drawn law strays from the fitted one, in standard errors.
    threshold
        The fall in chi-square that a new feature must bring.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> mean, policy = fucb.functionals.Mean(), fucb.policies.Regression()
    >>> allocator = fucb.Allocator(mean, fucb.partitions.Single(), policy=policy)
    >>> arms = allocator.replay([[0.5]] * 300, [[0.1, 0.9]] * 300)  # arm 1 is the better
    >>> print(arms.mean() > 0.7)
    True
    """

    first: int = 8
    noise: float = 0.35
    threshold: float = 22

    def validate(self) -> None:
        checks.number("noise", self.noise, at_least=0, at_most=100)
        checks.number("threshold", self.threshold, at_least=4)

    def start(self, task: PolicyTask) -> None:
        super().start(task)
        self._laws: GrowingLaws | None = None

    def fit(self, x: Array, arms: Keys, y: Array, rng: np.random.Generator) -> None:
        if self._laws is None:
            functional, count = self.task.functional, self.task.arms
            self._laws = GrowingLaws(functional, count, x.shape[1], self.threshold, rng)
        self._laws.add(x, arms, y)

    def _drawn(self, laws: GrowingLaws, x: Array, rng: np.random.Generator) -> Array:
        """Return a random law for each arm and subject, as masses on the levels.

        The error of a fitted cdf is drawn as a Brownian bridge.
        """
        cdfs, errors = laws.predict(x)
        # Where an arm was once unlucky it would never be seen again, but for a few bold draws.
        is_bold = rng.random(errors.shape) < 2 / self.seen.sum() ** 0.5
        errors *= np.where(is_bold, max(self.noise, _BOLD), self.noise)
        # Half the bridge's time is pooled, so that an arm may yet show what only others have.
        times: Any = (cdfs + np.cumsum(laws.pooled[:-1], dtype=np.float32)) / 2
        walks = _masses(times)
        np.sqrt(walks.clip(0, out=walks), out=walks)
        normals = rng.standard_normal((min(errors.size, _BRIDGES), len(laws.levels)), np.float32)
        walks *= normals[rng.permutation(errors.size).reshape(errors.shape) % len(normals)]
        walks *= errors[..., None]
        np.cumsum(walks, axis=2, out=walks)
        cdfs += walks[..., :-1] - times * walks[..., -1:]
        cdfs.clip(0, 1, out=cdfs).sort()
        return _masses(cdfs) + 1e-7 * laws.pooled  # so that no mean is 0

    def best(self, x: Array, rng: np.random.Generator) -> Keys:
        laws = self._laws
        assert laws is not None
        masses, count = self._drawn(laws, x, rng), self.task.arms
        scores = scores_of_laws(
            self.task.functional, laws.levels, masses.reshape(count * len(x), -1)
        )
        scores = scores.reshape(count, -1)
        # A quantile on levels often ties. Its influence function then decides, or else chance.
        is_top = scores >= scores.max(axis=0) - 1e-13 * np.abs(scores).max(axis=0)
        seconds = masses @ laws.responses[:, 1] + 1e-4 * rng.random(scores.shape)
        arms = np.where(is_top, seconds, -np.inf).argmax(axis=0)
        # No arm is given up for good.
        owed = int(self.given.sum() ** 0.5 * min(1, 8 / count)) - self.given
        forced = np.repeat(np.arange(count), owed.clip(0))[: len(x)]
        arms[: len(forced)] = forced
        return arms

    def step_seconds(self, functional: Functional, arms: int, per_bin: Any) -> float:
        return 1.2e-5 + arms * (2e-6 + functional.value_seconds(100))

    def model_cost(self, arms: int, dimensions: int, subjects: int) -> tuple[float, float]:
        each_fit = 1.5e-3 + 2.5e-4 * arms * (1 + dimensions / 10)
        seconds = self._fits(arms, subjects) * each_fit + subjects * dimensions * 2.5e-7
        # Every row is kept and copied at each fit, and each arm has its patterns' products.
        return seconds, subjects * (40 + 16 * dimensions) + arms * min(200 * subjects, 5e6)


def _masses(cdfs: Single) -> Single:
    masses = np.ones((*cdfs.shape[:-1], cdfs.shape[-1] + 1), dtype=np.float32)
    masses[..., :-1] = cdfs
    masses[..., 1:] -= cdfs
    return masses
