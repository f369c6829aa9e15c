"""The subjects of a family and a scenario, whose laws are known at every x."""

import functools
import math

import numpy as np

from fucbcore.base import checks
from fucbcore.base.arrays import Array, Keys
from fucbcore.base.caching import cached_property
from fucbcore.base.errors import CodeError, InvalidValue, Unsupported
from fucbcore.covariates import Covariates
from fucbcore.families import Family, Line
from fucbcore.families.bin_scores import bin_scores
from fucbcore.families.value_curve import ValueCurve, value_curve
from fucbcore.functionals import Functional
from fucbcore.plugins.output_checks import check_family, require_rowwise, unit_result
from fucbcore.plugins.renewal import up_to_date
from fucbcore.plugins.user_code import is_foreign
from fucbcore.populations.base import Subjects
from fucbcore.populations.known import KnownLaws, LawTable, Valuation
from fucbcore.scenarios import Scenario, Setting
from fucbcore.scenarios.bumps import line_slope
from fucbcore.scenarios.horizon_use import reads_horizon

_PROBES, _TABLE_CELLS, _COMPARED_CELLS = 1024, 1024, 128


class Synthetic(KnownLaws):
    """Subjects whose outcome under arm i follows the family's law at the scenario's theta_i(x)."""

    family: Family
    scenario: Scenario
    covariates: Covariates = Covariates()
    d: int = 1
    alpha: float = 0.5

    theta_fixes_law = True

    def validate(self) -> None:
        self._store(family=up_to_date(self.family))
        check_family(self.family)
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
    def problem(self) -> Scenario:
        return self.scenario

    @property
    def line(self) -> Line | None:
        return self.family if isinstance(self.family, Line) and self.family.is_line else None

    @cached_property
    def line_slope(self) -> float | None:
        return line_slope(self.curve) if self.line else None

    @cached_property
    def depends_on_horizon(self) -> bool:
        if self.scenario.depends_on_horizon or not is_foreign(self.scenario):
            return self.scenario.depends_on_horizon
        shares = np.random.default_rng(0).random((_PROBES, self.space.dimensions))
        return reads_horizon(self.scenario, self.setting(_PROBES), self.points(shares))

    def curve_of(self, functional: Functional) -> ValueCurve:
        return value_curve(functional, self.family)

    @cached_property
    def curve(self) -> ValueCurve:
        return self.curve_of(self.functional)

    def setting(self, n: int) -> Setting:
        return Setting(n, self.space, self.gamma, self.alpha, self.arms, self.curve)

    def theta_at(self, x: Array, n: int, curve: Valuation | None = None) -> Array:
        theta = unit_result(self.scenario, "theta", (len(x), self.arms), x, self.setting(n))
        return np.require(theta, float, "W")

    def box_scores(self, functional: Functional, nodes: Array, theta: Array) -> Array:
        return bin_scores(functional, self.family, theta)

    def _cdfs(self, theta: Array, cells: int) -> tuple[Array, Array]:
        """Return places on the unit interval, and along a last axis each theta's cdf there."""
        atoms = np.asarray(self.family.atoms, dtype=float)
        places = np.union1d(np.linspace(0, 1, cells + 1), [atoms, np.nextafter(atoms, 0)])
        cdfs = [self.family.unit_cdf(places, one) for one in theta.ravel().tolist()]
        return places, np.reshape(cdfs, (*theta.shape, -1))

    def law_table(self, x: Array, n: int) -> LawTable:
        places, cdfs = self._cdfs(self.theta_at(x, n).T, _TABLE_CELLS)
        outcomes = self.family.support[0] + self.family.width * places
        return LawTable(outcomes, np.diff(cdfs, prepend=0).clip(0))

    def law_distances(self, x: Array, other: Array, n: int) -> Array:
        theta = np.array([self.theta_at(x, n), self.theta_at(other, n)])
        if math.isfinite(self.family.lipschitz):  # this bound costs far less than the cdfs
            return self.family.lipschitz * np.abs(theta[0] - theta[1]).max(axis=1)
        cdfs = self._cdfs(theta, _COMPARED_CELLS)[1]
        return np.abs(cdfs[0] - cdfs[1]).max(axis=(1, 2))

    def stated_holder(self, n: int) -> float | None:
        surface = self.scenario.holder(self.setting(n))
        if surface is None or not math.isfinite(self.family.lipschitz):
            return None
        return surface * self.family.lipschitz

    def stated_margin(self, n: int) -> float | None:
        uniform, ceiling = self.scenario.margin(self.setting(n)), self.space.density_bounds[1]
        return uniform * ceiling**self.d if uniform and math.isfinite(ceiling) else None

    def subjects_at(self, shares: Array, n: int, rng: np.random.Generator) -> Subjects:
        x = self.points(shares)
        theta = self.theta_at(x, n)
        return Subjects(x, self.family.draw(theta, rng), theta)

    def gaps(self, subjects: Subjects) -> Array:
        return self.curve.gaps(subjects.truth)

    def regrets(self, subjects: Subjects, arms: Keys) -> Array:
        return self.curve.regrets(subjects.truth, arms)

    def start_of_ties(self, n: int) -> float:
        return self.scenario.reach(self.setting(n))

    def check(self, n: int) -> None:
        self.scenario.check(self.setting(n))
        _check_surfaces(self, self.built_for(n))

    def _check_surfaces(self, n: int) -> None:
        """Refuse a scenario that mixes up its rows, has only ties, or misstates its reach."""
        shares = self.spread(_PROBES, n)
        theta = self.theta(shares, n)
        require_rowwise(self.scenario, "theta", lambda rows: self.theta(rows, n), shares)
        # Arms that tie by symmetry still differ by the error of the value curve.
        if self.curve.gaps(theta).max() <= 1e-6 * self.curve.span * np.ptp(theta, axis=1).max():
            raise Unsupported(
                f"{self.functional.name} is the same for every arm of {self.scenario.name} on "
                f"{self.family.name}, as it is constant or symmetric along the family there, so "
                "no policy has any regret. Choose another scenario, family or functional."
            )
        if is_foreign(self.scenario) and (reach := self.reach(n)) < 1:
            shares[:, 0] = reach + (1 - reach) * (np.arange(_PROBES) + 0.5) / _PROBES
            if self.surfaces(shares, n)[1].max() > self.curve.least_gap:
                raise CodeError(
                    f"{self.scenario.name}.reach returned {self.start_of_ties(n):g}, and the arms "
                    "differ above that. It must be a value above which they all tie, or 1."
                )

    def arm_losses(self, n: int) -> tuple[Array, Array]:
        return _arm_losses(self, self.built_for(n))


_check_surfaces = functools.lru_cache(maxsize=1024)(Synthetic._check_surfaces)


@functools.lru_cache(maxsize=1024)
def _arm_losses(population: Synthetic, n: int) -> tuple[Array, Array]:
    size = 2**17 if population.arms <= 20 else 2**13
    gaps, reach = population.surfaces(population.spread(size, n), n)[1], population.reach(n)
    return reach * gaps.mean(axis=1), reach * (gaps > 0).mean(axis=1)
