"""Thompson sampling on a regression of each arm's whole law, for any functional."""

from typing import Any

import numpy as np

from fucbcore import checks
from fucbcore.estimation.growing_laws import GrowingLaws
from fucbcore.estimation.levels import scores_of_laws
from fucbcore.functionals import Functional
from fucbcore.grids import Keys
from fucbcore.laws import Array
from fucbcore.policies.python import Task
from fucbcore.policies.refitting import Refitting

_BOLD = 1.5  # standard errors


class Regression(Refitting):
    """`noise` is how far a drawn law strays from the fitted one, in standard errors.

    A new feature must lower chi-square by `threshold`.
    """

    first: int = 8
    noise: float = 0.35
    threshold: float = 22

    def validate(self) -> None:
        checks.number("noise", self.noise, at_least=0, at_most=100)
        checks.number("threshold", self.threshold, at_least=4)

    def start(self, task: Task) -> None:
        super().start(task)
        self._laws: GrowingLaws | None = None

    def fit(self, x: Array, arms: Keys, y: Array, rng: np.random.Generator) -> None:
        if self._laws is None:
            functional, count = self.task.functional, self.task.arms
            self._laws = GrowingLaws(functional, count, x.shape[1], self.threshold, rng)
        self._laws.add(x, arms, y)

    def _drawn(self, laws: GrowingLaws, x: Array, rng: np.random.Generator) -> Array:
        """Masses for each arm and subject. The error of a cdf is a Brownian bridge."""
        cdfs, errors = laws.predict(x)
        # Half the bridge's time is pooled, so that an arm may yet show what only others have.
        times = (cdfs + np.cumsum(laws.pooled[:-1], dtype=np.float32)) / 2
        lapses = _masses(times).clip(0)
        walks = np.cumsum(np.sqrt(lapses) * rng.standard_normal(lapses.shape, np.float32), axis=2)
        # A region in which an arm was once unlucky would never see it again, but for bold draws.
        is_bold = rng.random(errors.shape) < 2 / self.seen.sum() ** 0.5
        errors *= np.where(is_bold, max(self.noise, _BOLD), self.noise)
        cdfs += errors[..., None] * (walks[..., :-1] - times * walks[..., -1:])
        return _masses(np.sort(cdfs.clip(0, 1))) + 1e-7 * laws.pooled  # so that no mean is 0

    def best(self, x: Array, rng: np.random.Generator) -> Keys:
        laws = self._laws
        assert laws is not None
        masses, count = self._drawn(laws, x, rng), self.task.arms
        scores = scores_of_laws(self.task.functional, laws.levels, np.vstack(list(masses)))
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
        return 1e-5 + arms * (3e-6 + functional.value_seconds(100) + 0.1 / max(per_bin, 1000))


def _masses(cdfs: Any) -> Any:
    return np.diff(cdfs, prepend=np.float32(0), append=np.float32(1))
