"""The paper's rates and explicit bounds for a simulation, or the assumption that it fails."""

import math
from functools import cached_property

import numpy as np

from fucbcore.base.notes import Note, unmet_assumption
from fucbcore.base.numerics import spread_points
from fucbcore.engines.assumptions import Assumption
from fucbcore.engines.binwise.bin_sampling import boxes_of
from fucbcore.families import Line
from fucbcore.partitions.grids import Grid
from fucbcore.policies import FUCB
from fucbcore.populations.synthetic import Synthetic
from fucbcore.scenarios.bumps import line_slope, margin_constant
from fucbcore.simulation import Simulation
from fucbcore.theory.margin import established_margin, stated_margin
from fucbcore.theory.smoothness import contradicts_holder

_LISTED_BINS = 4096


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
    """The paper's rates and bounds for one simulation.

    Each is None where the simulation does not meet its assumptions, and `notes` says why.
    """

    def __init__(self, simulation: Simulation, population: Synthetic) -> None:
        self._simulation, self._population = simulation, population
        self._setting = population.setting(1)
        self._d, self._gamma = population.d, population.gamma

    @cached_property
    def holder(self) -> float | None:
        """The constant L of Assumption 2.6, if the scenario states one that holds."""
        surface = self._population.scenario.holder(self._setting)
        if surface is None or contradicts_holder(self._population, surface):
            return None
        return surface * self._population.family.lipschitz

    @cached_property
    def margin(self) -> float | None:
        """The constant C0 of Assumption 3.6, if it is established."""
        return established_margin(self._population) if self._population.alpha else None

    @cached_property
    def _alpha(self) -> float:
        """The margin exponent that the cell is known to have."""
        return self._population.alpha if self.margin else 0.0

    @property
    def is_fallback(self) -> bool:
        """Whether the rates are those with no margin, only since alpha is not established."""
        return self._alpha != self._population.alpha

    @cached_property
    def _against_upper_bound(self) -> str | None:
        simulation, functional = self._simulation, self._population.functional
        holds = simulation.assumptions.hold
        return _first_unmet(
            (type(simulation.policy) is FUCB, "the paper proves them for F-UCB only"),
            (simulation.rule.target is functional, "the policy pursues another functional"),
            (
                functional.has_valid_lipschitz,
                "C is not a proven Lipschitz constant (Assumption 2.2)",
            ),
            (
                holds(Assumption.NO_FAIR_DRAWS),
                "Policy 1 makes no fair draws, whose regret is linear",
            ),
            (holds(Assumption.PROMPT_OUTCOMES), "Policy 1 sees each outcome at once"),
            (holds(Assumption.FIXED_BINS), "Theorem 3.1 needs bins that are fixed in advance"),
            (
                self._population.scenario.holder(self._setting) is not None,
                "the scenario states no Hölder constant (Assumption 2.6)",
            ),
            (
                self.holder is not None,
                "the scenario's surfaces break its own Hölder constant (Assumption 2.6)",
            ),
        )

    @cached_property
    def _against_upper_rate(self) -> str | None:
        tuned = self._simulation.partition.is_the_papers(self._population.space, self._gamma)
        return self._against_upper_bound or _first_unmet(
            (tuned, "it needs the cubes of Corollary 3.2, with P = ceil(n^(1/(2 gamma + d)))")
        )

    @cached_property
    def _against_lower_bound(self) -> str | None:
        population = self._population
        return _first_unmet(
            (population.arms == 2, "Theorem 3.9 is for two arms"),
            (
                population.covariates.density_bounds == (1, 1),
                "Theorem 3.9 is for uniform covariates",
            ),
            (isinstance(population.family, Line), "the family is no mixture line (Assumption 2.4)"),
            (
                population.curve.steep_segment,
                "T is not steadily monotone on the line (Assumption 2.4)",
            ),
        )

    @property
    def notes(self) -> list[Note]:
        notes = []
        if self._against_upper_bound:
            notes.append(f"No upper bound or rate: {self._against_upper_bound}.")
        elif self._against_upper_rate:
            notes.append(f"No upper rate: {self._against_upper_rate}.")
        if self._against_lower_bound:
            notes.append(f"No lower bound or rate: {self._against_lower_bound}.")
        if self._population.alpha and stated_margin(self._population) not in (None, self.margin):
            notes.append(
                "The arms' gaps break the scenario's own margin constant, so it is not used."
            )
        if self.is_fallback:
            notes.append(
                "Assumption 3.6 is not established for this alpha, so rates are those with no "
                "margin: bounds that hold, and that regret need not match."
            )
        if self._alpha == 1:
            notes.append(
                "Assumption 3.6 has alpha < 1: rates are limits, and lower bounds are null."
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
        epochs = self._simulation.epochs(n)
        return sum(self._grid_bound(e.bins, e.length) for e in epochs if isinstance(e.bins, Grid))

    def _grid_bound(self, grid: Grid, n: int) -> float:
        population, policy = self._population, self._simulation.policy
        assert isinstance(policy, FUCB) and self.holder is not None
        if grid.bins <= _LISTED_BINS:
            keys = np.arange(grid.bins)
        else:  # a sum over bins is an integral over the cube, and exact for equal bins
            shares = spread_points(_LISTED_BINS, len(grid.axes), np.random.default_rng(0))[0]
            keys = grid.locate(population.space.from_shares(shares))
        mass = boxes_of(keys, grid, population).mass
        low, high = grid.boxes(keys)
        # A discrete covariate's values stay half a step inside its interval, at either end.
        steps = np.append(np.zeros(self._d), 1 / np.array(population.covariates.level_counts))
        diameter = np.linalg.norm(high - low - steps, axis=1)

        beta, lipschitz = policy.beta, population.functional.lipschitz
        c = lipschitz * math.sqrt(2 * beta + (beta + 2) / (beta - 2))
        variance = c * np.sqrt(population.arms * n * mass * np.maximum(1, np.log(n * mass)))
        terms = variance + 2 * lipschitz * self.holder * diameter**self._gamma * n * mass
        return float(terms.sum() if grid.bins <= _LISTED_BINS else (terms / mass).mean())

    def lower_bound(self, n: int) -> float | None:
        """Return the worst case's bound: Theorem 3.9's, or with no margin the best of 3.3."""
        slope = line_slope(self._population.curve)
        if self._against_lower_bound or self._alpha == 1 or slope is None:
            return None
        alphas = [self._alpha] if self._alpha else [k / 100 for k in range(1, 100)]
        return max(minimax_regret(n, self._d, self._gamma, alpha, slope) for alpha in alphas)

    def suboptimal_lower_bound(self, n: int) -> float | None:
        if self._against_lower_bound or self._alpha in (0, 1):
            return None
        return n ** suboptimal_rate(self._d, self._gamma, self._alpha) / 32

    def regret_implied_by(self, suboptimal: float, n: int) -> float | None:
        """Return Lemma C.1's least regret for any policy with this many wrong assignments."""
        if self.margin is None:
            return None
        scale = max(2, 1 / self.margin)
        return (
            (1 - 1 / scale)
            * suboptimal
            * (suboptimal / (n * self.margin * scale)) ** (1 / self._alpha)
        )
