"""The subjects of a family and a scenario, whose laws are known at every x."""

import functools

import numpy as np

from fucbcore.base import checks
from fucbcore.base.arrays import Array, Keys
from fucbcore.base.errors import InvalidValue, Unsupported
from fucbcore.base.numerics import by_arm, spread_points
from fucbcore.compiled.random import uniforms
from fucbcore.covariates import Covariates, Space
from fucbcore.families import Family
from fucbcore.families.value_curve import ValueCurve, value_curve
from fucbcore.functionals import Functional
from fucbcore.partitions.schemes import MOST_DIMENSIONS
from fucbcore.plugins.output_checks import (
    check_covariates,
    check_family,
    require_rowwise,
    unit_result,
)
from fucbcore.plugins.renewal import up_to_date
from fucbcore.populations.base import Population, Subjects
from fucbcore.scenarios import Scenario, Setting


class Synthetic(Population):
    """Subjects whose outcome under arm i follows the family's law at the scenario's theta_i(x)."""

    family: Family
    scenario: Scenario
    covariates: Covariates = Covariates()
    d: int = 1
    alpha: float = 0.5

    def validate(self) -> None:
        self._store(
            family=up_to_date(self.family),
            d=checks.whole("d", self.d, at_least=1, at_most=MOST_DIMENSIONS),
            alpha=checks.number("alpha", self.alpha, at_least=0, at_most=1),
        )
        check_family(self.family)
        check_covariates(self.covariates)
        self.check_domain(self.functional)

    def check_domain(self, functional: Functional) -> None:
        if functional.support != self.family.support:
            raise InvalidValue(
                "functional.support", functional.support, f"the family's, {self.family.support}"
            )
        for key, holds in self.family.domain.items():
            assumed = getattr(functional, key, None)
            if assumed is None:
                continue
            if holds is None:
                raise InvalidValue(key, assumed, f"null, as {self.family.name} has no such limit")
            limit = {"at_most": holds * (1 + 1e-6)} if "min" in key else {"at_least": holds}
            checks.number(key, assumed, **limit)

    @property
    def space(self) -> Space:
        return Space(self.d, self.covariates)

    @property
    def synthetic(self) -> "Synthetic":
        return self

    @functools.cached_property
    def curve(self) -> ValueCurve:
        return value_curve(self.functional, self.family)

    def setting(self, n: int) -> Setting:
        return Setting(n, self.space, self.gamma, self.alpha, self.arms, self.curve)

    def theta(self, shares: Array, n: int) -> Array:
        """Return each arm's theta, with a row for each point. A point is given by its uniform
        shares.
        """
        return self._theta_at(self.space.from_shares(shares), n)

    def thetas(self, shares: Array, n: int) -> Array:
        """Return theta with the arms on the first axis, for points in an array of any shape."""
        theta = self.theta(shares.reshape(-1, shares.shape[-1]), n)
        return by_arm(theta).reshape(self.arms, *shares.shape[:-1])

    def surfaces(self, shares: Array, n: int) -> tuple[Array, Array]:
        """Return `thetas`, and each arm's gap to the best in the same shape."""
        theta = self.thetas(shares, n)
        return theta, by_arm(self.curve.gaps(theta.reshape(self.arms, -1).T)).reshape(theta.shape)

    def _theta_at(self, x: Array, n: int) -> Array:
        theta = unit_result(self.scenario, "theta", (len(x), self.arms), x, self.setting(n))
        return np.require(theta, float, "W")

    def subjects_at(self, shares: Array, n: int, rng: np.random.Generator) -> Subjects:
        x = self.space.from_shares(shares)
        theta = self._theta_at(x, n)
        return Subjects(x, self.family.draw(theta, rng), theta)

    def gaps(self, subjects: Subjects) -> Array:
        return self.curve.gaps(subjects.truth)

    def regrets(self, subjects: Subjects, arms: Keys) -> Array:
        return self.curve.regrets(subjects.truth, arms)

    def draw(self, size: int, n: int, rng: np.random.Generator) -> Subjects:
        shares = uniforms(size * self.space.dimensions, rng).reshape(-1, size).T
        return self.subjects_at(shares, n, rng)

    def reach(self, n: int) -> float:
        """Return the share of the first covariate above which all arms tie."""
        return float(self.covariates.cdf(np.array(self.scenario.reach(self.setting(n)))))

    def spread(self, size: int, n: int, sets: int = 1) -> Array:
        """Return sets of evenly spread points within the reach, end to end, as uniform shares."""
        shares = spread_points(size, self.space.dimensions, np.random.default_rng(0), sets)
        shares = shares.reshape(sets * size, -1)
        shares[:, 0] *= self.reach(n)
        return shares

    def built_for(self, n: int) -> int:
        """Return the horizon to cache by, which only matters if the scenario follows it."""
        return n if self.scenario.depends_on_horizon else 1

    def check(self, n: int) -> None:
        self.scenario.check(self.setting(n))
        _check_surfaces(self, self.built_for(n))

    def _check_surfaces(self, n: int) -> None:
        """Refuse a scenario that mixes up its rows, or on which all arms tie everywhere."""
        shares = self.spread(1024, n)
        theta = self.theta(shares, n)
        require_rowwise(self.scenario, "theta", lambda rows: self.theta(rows, n), shares)
        # Arms that tie by symmetry still differ by the error of the value curve.
        if self.curve.gaps(theta).max() <= 1e-6 * self.curve.span * np.ptp(theta, axis=1).max():
            raise Unsupported(
                f"{self.functional.name} is the same for every arm of {self.scenario.name} on "
                f"{self.family.name}, as it is constant or symmetric along the family there, so "
                "no policy has any regret. Choose another scenario, family or functional."
            )

    def arm_losses(self, n: int) -> tuple[Array, Array]:
        return _arm_losses(self, self.built_for(n))


_check_surfaces = functools.lru_cache(maxsize=1024)(Synthetic._check_surfaces)


@functools.lru_cache(maxsize=1024)
def _arm_losses(population: Synthetic, n: int) -> tuple[Array, Array]:
    size = 2**17 if population.arms <= 20 else 2**13
    gaps, reach = population.surfaces(population.spread(size, n), n)[1], population.reach(n)
    return reach * gaps.mean(axis=1), reach * (gaps > 0).mean(axis=1)
