"""Where subjects come from: their covariates, potential outcomes and true regrets."""

from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fucbcore.base import checks
from fucbcore.base.arrays import Array, Keys
from fucbcore.base.components import Component
from fucbcore.covariates import Space
from fucbcore.functionals import Functional
from fucbcore.plugins.renewal import up_to_date

MOST_ARMS = 1000


class Subjects(NamedTuple):
    """A block of subjects: their covariates, and their outcome under every arm.

    From `truth`, their population can tell the regret of each arm.
    """

    x: Array
    outcomes: Array
    truth: NDArray[Any]


class Loss(NamedTuple):
    """Regret and wrong assignments, each summed over the subjects."""

    regret: float
    suboptimal: float


class Population(Component):
    """Subjects whose true values under `functional` are known."""

    functional: Functional
    arms: int = 2
    gamma: float = 1.0

    described: ClassVar[str] = "a trial"  # in messages
    # Whether `engine=auto` must keep to the sequential engine, whose regrets are real draws.
    prefers_draws: ClassVar[bool] = False

    def validate(self) -> None:
        self._store(
            functional=up_to_date(self.functional),
            arms=checks.whole("arms", self.arms, at_least=2, at_most=MOST_ARMS),
            gamma=checks.number("gamma", self.gamma, above=0, at_most=1),
        )

    @property
    def space(self) -> Space:
        raise NotImplementedError

    @property
    def unknown_part(self) -> str | None:
        """What keeps bins from being sampled and the theory from applying, or None if nothing.

        Both need the covariates' law, and each arm's law at every x.
        """
        return self.described

    @property
    def subject_seconds(self) -> float:
        """The rough cost of drawing and scoring one subject, for planning work."""
        return 1e-8 + 4e-9 * (self.arms + self.space.dimensions)

    def draw(self, size: int, n: int, rng: np.random.Generator) -> Subjects:
        """Return the next subjects of a run whose horizon is n."""
        raise NotImplementedError

    def gaps(self, subjects: Subjects) -> Array:
        """Return the regret of giving each subject each arm."""
        raise NotImplementedError

    def regrets(self, subjects: Subjects, arms: Keys) -> Array:
        """Return the regret of the arm that each subject got."""
        return self.gaps(subjects)[np.arange(len(arms)), arms]

    def arm_losses(self, n: int) -> tuple[Array, Array]:
        """Return each arm's regret per subject and chance of being wrong, if all got it."""
        raise NotImplementedError

    def check(self, n: int) -> None:
        """Raise `InvalidInput` if this horizon cannot be run."""

    def check_domain(self, functional: Functional) -> None:
        """Raise `InvalidInput` if the functional assumes more of the laws than holds."""

    def uniform_loss(self, n: int) -> Loss:
        """Return what assigning arms at random costs in expectation."""
        regrets, wrong = self.arm_losses(n)
        return Loss(n * float(regrets.mean()), n * float(wrong.mean()))
