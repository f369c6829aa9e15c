"""The paper's rates and explicit bounds for a simulation, or the assumption that it fails."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from fucbcore.base.caching import cached_property
from fucbcore.base.notes import Note, unmet_assumption
from fucbcore.base.numerics import spread_points
from fucbcore.engines.assumptions import Assumption
from fucbcore.engines.binwise.bin_sampling import boxes_of
from fucbcore.partitions.grids import Grid
from fucbcore.partitions.schemes import builds_papers_cubes
from fucbcore.plugins.user_code import is_foreign
from fucbcore.policies import FUCB
from fucbcore.populations.known import KnownLaws
from fucbcore.populations.steepness import NARROW_BIN
from fucbcore.scenarios.bumps import margin_constant
from fucbcore.simulation import Simulation
from fucbcore.theory.floor import regret_floor
from fucbcore.theory.margin import established_margin
from fucbcore.theory.smoothness import holder_of
from fucbcore.theory.starvation import has_valid_constant

_LISTED_BINS = 4096
# Laws that change with n are checked at these horizons too. A rate needs constants that do not
# grow from the shorter half to the longer by more than this factor.
_FAR_HORIZONS, _MOST_GROWTH = tuple(10**power for power in range(3, 19, 3)), 1.25
_NEEDED_BY_POLICY_1 = {
    Assumption.NO_FAIR_DRAWS: "Policy 1 makes no fair draws, whose regret is linear",
    Assumption.PROMPT_OUTCOMES: "Policy 1 sees each outcome at once",
    Assumption.FIXED_BINS: "Theorem 3.1 needs bins that are fixed in advance",
}


def regret_rate(d: int, gamma: float, alpha: float) -> float:
    """Return the exponent of n in the paper's regret bounds, Theorems 3.7 and 3.9.

    With alpha = 0 it is the exponent of Corollary 3.2 and Theorem 3.3.
    """
    return 1 - gamma * (1 + alpha) / (2 * gamma + d)


def suboptimal_rate(d: int, gamma: float, alpha: float) -> float:
    """Return the exponent of wrong assignments in Theorems 3.8 and 3.9."""
    return 1 - alpha * gamma / (2 * gamma + d)


def minimax_regret(n: int, d: int, gamma: float, alpha: float, slope: float) -> float:
    """Return Theorem 3.9's bound on the worst case, where `slope` is c_-."""
    log_constant = (1 + 1 / alpha) * math.log(64) + math.log1p(
        margin_constant(d, alpha, slope)
    ) / alpha
    return math.exp(regret_rate(d, gamma, alpha) * math.log(n) - log_constant)


def _first_unmet(*conditions: tuple[object, str]) -> str | None:
    return next((reason for holds, reason in conditions if not holds), None)


class Bounds:
    """The paper's rates and bounds for one simulation, which is run at these `horizons`.

    Each is None where the simulation does not meet its assumptions, and `notes` says why.
    """

    def __init__(
        self, simulation: Simulation, population: KnownLaws, horizons: Sequence[int] = ()
    ) -> None:
        self._simulation, self._population, self._horizons = simulation, population, tuple(horizons)
        self._d, self._gamma = population.d, population.gamma

    @cached_property
    def _checked_horizons(self) -> list[int]:
        """The horizons at which to check the laws. One is enough unless a user's laws use n."""
        population, far = self._population, []
        if not (population.depends_on_horizon and is_foreign(population.problem)):
            return [1]
        for n in _FAR_HORIZONS:
            try:
                population.check(n)
            except Exception:  # a user's model need not work at horizons that are never run
                continue
            far.append(n)
        return sorted({*far, *self._horizons}) or [1]

    def _for_every_n(self, constants: Sequence[float | None]) -> float | None:
        """Return the largest of the horizons' constants, or None if one lacks or they grow."""
        known = [one for one in constants if one is not None]
        if len(known) < len(constants):
            return None
        early = known[: (len(known) + 1) // 2]
        return max(known) if max(known) <= _MOST_GROWTH * max(early) else None

    @cached_property
    def holder(self) -> float | None:
        """The constant L of Assumption 2.6, if one holds at every horizon."""
        found = [holder_of(self._population, n) for n in self._checked_horizons]
        return self._for_every_n([one.constant for one in found])

    @cached_property
    def margin(self) -> float | None:
        """The constant C0 of Assumption 3.6, if it is established at every horizon."""
        if not self._population.alpha:
            return None
        found = [established_margin(self._population, n) for n in self._checked_horizons]
        return self._for_every_n(found)

    @cached_property
    def _alpha(self) -> float:
        """The margin exponent for which the theorems' assumptions are known to hold."""
        has_floor = self._population.space.density_bounds[0] > 0
        return self._population.alpha if self.margin and has_floor else 0.0

    @property
    def is_fallback(self) -> bool:
        """Whether the rates are those with no margin, only since alpha is not established."""
        return self._alpha != self._population.alpha

    def _against_upper_bounds(self) -> Iterator[str]:
        """Yield what rules out Theorem 3.1 at every horizon. The costly checks come last."""
        simulation, population = self._simulation, self._population
        if type(simulation.policy) is not FUCB:
            yield "the paper proves them for F-UCB only"
        if simulation.rule.target is not population.functional:
            yield "the policy pursues another functional"
        if not population.functional.has_valid_lipschitz:
            yield "C is not a proven Lipschitz constant (Assumption 2.2)"
        for assumption, reason in _NEEDED_BY_POLICY_1.items():
            if not simulation.assumptions.hold(assumption):
                yield reason
        for n in self._checked_horizons:
            if not has_valid_constant(population, population.functional, n=n):
                yield "the functional moves by more than C allows on these laws (Assumption 2.2)"
            if objection := holder_of(population, n).objection:
                yield f"{objection} (Assumption 2.6)"

    @cached_property
    def _against_upper_bound(self) -> str | None:
        return next(self._against_upper_bounds(), None)

    @cached_property
    def _against_upper_rate(self) -> str | None:
        partition, space = self._simulation.partition, self._population.space
        return self._against_upper_bound or _first_unmet(
            (
                builds_papers_cubes(partition, space, self._gamma, self._horizons),
                "it needs the cubes of Corollary 3.2, with P = ceil(n^(1/(2 gamma + d)))",
            ),
            (self.holder is not None, "the Hölder constant grows with n (Assumption 2.6)"),
            (
                math.isfinite(space.density_bounds[1]),
                "the covariates' density has no ceiling (Assumption 2.1)",
            ),
        )

    @cached_property
    def _against_lower_bound(self) -> str | None:
        has_two_arms = self._population.arms == 2
        return self._against_two_arm_bound or _first_unmet(
            (has_two_arms, "Theorem 3.9 is for two arms")
        )

    @property
    def two_arm_rate(self) -> float | None:
        """Theorem 3.9's rate, if it would apply but for the number of arms.

        No policy beats it with more arms either, since the further ones can be copies of the first.
        """
        if self._population.arms == 2 or self._against_two_arm_bound:
            return None
        return regret_rate(self._d, self._gamma, self._alpha)

    @cached_property
    def _against_two_arm_bound(self) -> str | None:
        population = self._population
        if population.space.density_bounds != (1, 1):
            return "Theorem 3.9 is for uniform covariates"
        if population.line_slope is None:
            return "no mixture line was found on which T is steadily monotone (Assumption 2.4)"
        return None

    @property
    def notes(self) -> list[Note]:
        population, notes = self._population, []
        if self._against_upper_bound:
            notes.append(f"No upper bound or rate: {self._against_upper_bound}.")
        elif self._against_upper_rate:
            notes.append(f"No upper rate: {self._against_upper_rate}.")
        elif any(self.upper_bound(n) is None for n in self._horizons):
            notes.append("No upper bound at short horizons: C does not hold for such wide bins.")
        if self._against_lower_bound:
            notes.append(f"No lower bound or rate: {self._against_lower_bound}.")
        if population.alpha and any(
            population.stated_margin(n) not in (None, established_margin(population, n))
            for n in self._checked_horizons
        ):
            notes.append(
                f"The arms' gaps break {population.problem.name}'s own margin constant, so it is "
                "not used."
            )
        if self.is_fallback:
            unmet = "Assumption 3.6 is not established for this alpha"
            if self.margin:
                unmet = "The covariates' density has no floor (Assumption 2.1)"
            elif population.depends_on_horizon:
                unmet += " with one constant for every n"
            notes.append(
                f"{unmet}, so rates are those with no margin: bounds that hold, and that regret "
                "need not match."
            )
        if self._alpha == 1:
            notes.append(
                "The theorems need alpha < 1. So at alpha=1 the rates are what they tend to, and "
                "the lower bounds are null."
            )
        return list(map(unmet_assumption, notes))

    @property
    def rates(self) -> dict[str, float | None]:
        regret = regret_rate(self._d, self._gamma, self._alpha)
        wrong = suboptimal_rate(self._d, self._gamma, self._alpha) if self._alpha else None
        upper, lower = not self._against_upper_rate, not self._against_lower_bound
        return {
            "upper_rate": regret if upper else None,
            "lower_rate": regret if lower else None,
            "suboptimal_upper_rate": wrong if upper else None,
            "suboptimal_lower_rate": wrong if lower else None,
        }

    @property
    def rate_log_power(self) -> float:
        """The power of ln n beside the rate: Theorem 3.7's, Corollary 3.2's, or a lower bound's."""
        return 0.0 if self._against_upper_rate else 1.0 if self._alpha else 0.5

    def upper_bound(self, n: int) -> float | None:
        """Return Theorem 3.1's bound, summed over the epochs of a partition that restarts."""
        if self._against_upper_bound:
            return None
        checked = n if n in self._checked_horizons else self._checked_horizons[-1]
        grids = [(e.bins, e.length) for e in self._simulation.epochs(n) if isinstance(e.bins, Grid)]
        total = sum(self._grid_bound(grid, length, checked) for grid, length in grids)
        return total if math.isfinite(total) else None

    def _grid_bound(self, grid: Grid, n: int, checked: int) -> float:
        """Return the bound for n subjects on a grid, with the constants of horizon `checked`."""
        population, policy = self._population, self._simulation.policy
        holder = holder_of(population, checked).constant
        assert isinstance(policy, FUCB) and holder is not None
        if grid.bins <= _LISTED_BINS:
            keys = np.arange(grid.bins)
        else:  # a sum over bins is an integral over the cube, and exact for equal bins
            shares = spread_points(_LISTED_BINS, len(grid.axes), np.random.default_rng(0))[0]
            keys = grid.locate(population.space.from_shares(shares))
        mass = boxes_of(keys, grid, population).mass
        low, high = grid.boxes(keys)
        # A discrete covariate's values stay half a step inside its interval, at either end.
        steps = np.append(np.zeros(self._d), 1 / np.array(population.covariates.level_counts))
        sides = high - low - steps
        side = NARROW_BIN if sides.max() <= NARROW_BIN * 1.001 else 1.0
        if not has_valid_constant(population, population.functional, side, checked):
            return math.inf
        diameter = np.linalg.norm(sides, axis=1)

        beta, lipschitz = policy.beta, population.functional.lipschitz
        c = lipschitz * math.sqrt(2 * beta + (beta + 2) / (beta - 2))
        variance = c * np.sqrt(population.arms * n * mass * np.maximum(1, np.log(n * mass)))
        terms = variance + 2 * lipschitz * holder * diameter**self._gamma * n * mass
        return float(terms.sum() if grid.bins <= _LISTED_BINS else (terms / mass).mean())

    @property
    def _worst_case_slope(self) -> float | None:
        """The c_- with which the worst case's regret is bounded, or None if no bound applies."""
        applies = not self._against_lower_bound and self._alpha != 1
        return self._population.line_slope if applies else None

    def lower_bound(self, n: int) -> float | None:
        """Return the worst case's bound: Theorem 3.9's, or with no margin the best of 3.3."""
        if (slope := self._worst_case_slope) is None:
            return None
        alphas = [self._alpha] if self._alpha else [k / 100 for k in range(1, 100)]
        return max(minimax_regret(n, self._d, self._gamma, alpha, slope) for alpha in alphas)

    def regret_floor(self, n: int) -> float | None:
        """Return a far higher bound on the same worst case as `lower_bound`, where that applies."""
        if (slope := self._worst_case_slope) is None:
            return None
        return regret_floor(n, self._d, self._gamma, self._alpha, slope)

    def suboptimal_lower_bound(self, n: int) -> float | None:
        if self._against_lower_bound or self._alpha in (0, 1):
            return None
        return n ** suboptimal_rate(self._d, self._gamma, self._alpha) / 32

    def regret_implied_by(self, suboptimal: float, n: int) -> float | None:
        """Return Lemma C.1's least regret for any policy with this many wrong assignments."""
        if self.margin is None:
            return None
        alpha = self._population.alpha
        scale = max(2, 1 / self.margin)
        return (
            (1 - 1 / scale) * suboptimal * (suboptimal / (n * self.margin * scale)) ** (1 / alpha)
        )
