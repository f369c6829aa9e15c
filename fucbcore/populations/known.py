"""What the binwise engine and the theory ask of a population whose laws are known at every x."""

from typing import TYPE_CHECKING, ClassVar, NamedTuple, Protocol

import numpy as np

from fucbcore.base import checks
from fucbcore.base.arrays import Array
from fucbcore.base.caching import cached_property
from fucbcore.base.numerics import by_arm, spread_points
from fucbcore.compiled.random import uniforms
from fucbcore.covariates import Covariates, Space
from fucbcore.families import Line
from fucbcore.functionals import Functional
from fucbcore.partitions.schemes import MOST_DIMENSIONS
from fucbcore.plugins.output_checks import check_covariates, unit_result
from fucbcore.populations.base import Population, Subjects
from fucbcore.scenarios import Model, Scenario

# A user's laws need not exist on the cube's very faces, where no subject ever falls.
OFF_THE_FACES = 2.0**-40


class Valuation(Protocol):
    """One functional's true scores on a population, as a function of each arm's `theta`.

    On a family, theta is the law's parameter. A model of stated laws has no such parameter, so
    there theta is the score itself.
    """

    span: float  # the range of the scores

    def __hash__(self) -> int: ...

    @property
    def least_gap(self) -> float:
        """The smallest gap between arms that can be told from the scores' own error."""

    @property
    def typical_slope(self) -> float:
        """About how far the score moves for each unit of theta."""

    def at(self, theta: Array) -> Array:
        """Return the scores at these thetas."""

    def gaps(self, theta: Array) -> Array:
        """Return how far each arm falls short of the best in its row."""

    def coarsened(self) -> "Valuation":
        """Return it on a coarser grid of thetas, if it has one."""


class LawTable(NamedTuple):
    """Laws on common ascending `outcomes`. `masses` is by arm, point and outcome."""

    outcomes: Array
    masses: Array


class KnownLaws(Population):
    """The base class of the populations that a scenario or a model describes in full.

    A point is given by its covariates `x`, or by the uniform `shares` from which they come. Where
    a method takes a `curve`, its thetas are for that one, and by default for the population's own.
    """

    if TYPE_CHECKING:  # each subclass declares these, after its own fields
        covariates: Covariates = Covariates()
        d: int = 1
        alpha: float = 0.5

    # Whether a subject's true scores cost far more than their outcomes.
    is_slow_to_score: ClassVar[bool] = False
    # Whether arms with the same theta have the same law, wherever they are.
    theta_fixes_law: ClassVar[bool] = False

    def validate(self) -> None:
        self._store(
            d=checks.whole("d", self.d, at_least=1, at_most=MOST_DIMENSIONS),
            alpha=checks.number("alpha", self.alpha, at_least=0, at_most=1),
        )
        check_covariates(self.covariates)

    @property
    def problem(self) -> Scenario | Model:
        """The scenario or the model that says how the arms depend on x."""
        raise NotImplementedError

    @property
    def space(self) -> Space:
        return Space(self.d, self.covariates)

    @property
    def is_placed(self) -> bool:
        """Whether the problem moves its subjects away from where `covariates` draws them."""
        own = getattr(type(self.problem), "placed", None)
        return callable(own) and own not in (Scenario.placed, Model.placed)

    @property
    def unknown_part(self) -> str | None:
        if self.is_placed:
            return f"{self.problem.name}.placed, under which a bin's probability is unknown"
        return None

    @property
    def line(self) -> Line | None:
        """The mixture line on which all its laws lie, if there is one."""
        return None

    @cached_property
    def line_slope(self) -> float | None:
        """The c_- of Assumption 2.4 on a mixture line among its laws, or None if none is found."""
        return None

    @property
    def has_discrete_arm(self) -> bool:
        """Whether some arm's law is known to have no density at all."""
        return False

    @property
    def is_slow_to_examine(self) -> bool:
        """Whether the theory would take many minutes over its cdfs."""
        return False

    @property
    def depends_on_horizon(self) -> bool:
        """Whether the laws change with n."""
        return False

    def built_for(self, n: int) -> int:
        """Return the horizon to cache by, which only matters if the laws follow it."""
        return n if self.depends_on_horizon else 1

    def curve_of(self, functional: Functional) -> Valuation:
        """Return a functional's true scores, or raise `Unsupported` if they never vary."""
        raise NotImplementedError

    @cached_property
    def curve(self) -> Valuation:
        """The true scores of the functional by which regret is measured."""
        return self.curve_of(self.functional)

    def points(self, shares: Array) -> Array:
        """Return the covariates of the subjects who have these uniform shares."""
        x = self.space.from_shares(shares)
        return unit_result(self.problem, "placed", x.shape, x) if self.is_placed else x

    def theta_at(self, x: Array, n: int, curve: Valuation | None = None) -> Array:
        """Return each arm's theta, with a row for each row of `x`."""
        raise NotImplementedError

    def theta(self, shares: Array, n: int, curve: Valuation | None = None) -> Array:
        """Return each arm's theta, with a row for each row of `shares`."""
        return self.theta_at(self.points(shares), n, curve)

    def thetas(self, shares: Array, n: int, curve: Valuation | None = None) -> Array:
        """Return theta with the arms on the first axis, for points in an array of any shape."""
        theta = self.theta(shares.reshape(-1, shares.shape[-1]), n, curve)
        return by_arm(theta).reshape(self.arms, *shares.shape[:-1])

    def surfaces(
        self, shares: Array, n: int, curve: Valuation | None = None
    ) -> tuple[Array, Array]:
        """Return `thetas`, and in the same shape the regret of each arm."""
        theta = self.thetas(shares, n)
        gaps = by_arm(self.curve.gaps(theta.reshape(self.arms, -1).T)).reshape(theta.shape)
        is_own = curve is None or curve is self.curve
        return theta if is_own else self.thetas(shares, n, curve), gaps

    def box_scores(self, functional: Functional, nodes: Array, theta: Array) -> Array:
        """Return the score of each arm's average law, by arm and box.

        `nodes` has shares by node and box, and `theta` is the functional's `thetas` there.
        """
        raise NotImplementedError

    def law_table(self, x: Array, n: int) -> LawTable:
        """Return each arm's law at these points, on about a thousand outcomes."""
        raise NotImplementedError

    def law_distances(self, x: Array, other: Array, n: int) -> Array:
        """Return the largest distance between an arm's cdfs at each row of `x` and of `other`."""
        raise NotImplementedError

    def stated_holder(self, n: int) -> float | None:
        """Return the L of Assumption 2.6 that follows from what the problem states, if any."""
        return None

    def stated_margin(self, n: int) -> float | None:
        """Return the C0 of Assumption 3.6 that follows from what the problem states, if any."""
        return None

    def subjects_at(self, shares: Array, n: int, rng: np.random.Generator) -> Subjects:
        """Return subjects who have these uniform shares, with newly drawn outcomes."""
        raise NotImplementedError

    def outcomes_at(
        self, shares: Array, n: int, rng: np.random.Generator, arm: int | None = None
    ) -> Array:
        """Return those subjects' outcomes alone, with a column for `arm` or else for every arm."""
        outcomes = self.subjects_at(shares, n, rng).outcomes
        return outcomes if arm is None else outcomes[:, [arm]]

    def draw(self, size: int, n: int, rng: np.random.Generator) -> Subjects:
        shares = uniforms(size * self.space.dimensions, rng).reshape(-1, size).T
        return self.subjects_at(shares, n, rng)

    def start_of_ties(self, n: int) -> float:
        """Return the value of the first covariate above which all arms tie."""
        return 1.0

    def reach(self, n: int) -> float:
        """Return the share of the first covariate above which all arms tie."""
        if self.is_placed:
            return 1.0
        return float(self.covariates.cdf(np.array(self.start_of_ties(n))))

    def spread(self, size: int, n: int, sets: int = 1) -> Array:
        """Return sets of evenly spread points within the reach, end to end, as uniform shares."""
        shares = spread_points(size, self.space.dimensions, np.random.default_rng(0), sets)
        shares = shares.reshape(sets * size, -1)
        shares[:, 0] *= self.reach(n)
        return shares

    def moved(self, x: Array, steps: Array) -> Array:
        """Return points after steps along the continuous covariates, stopping at the faces."""
        result = np.array(np.broadcast_to(x, (*steps.shape[:-1], x.shape[-1])))
        result[..., : self.d] = (x[..., : self.d] + steps).clip(OFF_THE_FACES, 1 - OFF_THE_FACES)
        return result

    def extreme_points(self, size: int, n: int) -> Array:
        """Return evenly spread covariates, of which many lie on the cube's faces and corners."""
        x = self.points(self.spread(size, n))
        return self.moved(x, (x[:, : self.d] - 0.5) / 2)
