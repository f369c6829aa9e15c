"""Weighting for the rare bins that starve their best arm, which a plain sample would miss.

Further bins are run with the best arm's outcomes tilted towards those that lower its estimate. A
plain bin counts with the weight 1 / (1 + c L) and a tilted one with c times that, where L is the
likelihood ratio of the mixture of all tilts. An influence is constant on cells of outcomes whose
chances are exact, so L is exact too, and mean regret stays unbiased.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from fucbcore.base.arrays import Array, Keys
from fucbcore.base.errors import Unsupported
from fucbcore.compiled.cache import entry, factory
from fucbcore.compiled.memory import Record
from fucbcore.engines.binwise import lanes, trajectories
from fucbcore.engines.binwise.outcome_noise import OutcomeNoise
from fucbcore.engines.leaps.tilting import END_CHANCES, ENDS, LAST_END
from fucbcore.engines.sequential.runner import Rule, policy_constants
from fucbcore.families import Line
from fucbcore.policies import IndexPolicy
from fucbcore.policies.index import Clock, LongBonus
from fucbcore.populations.known import KnownLaws

LEAST_PER_BIN = 8192  # in smaller bins starving is common enough to be met
_TILTS = 2 / 1.4 ** np.arange(48)  # in standard deviations of the influence
_LEAST_ACCEPTED = 1e-3  # the share of drawn outcomes that the steepest tilt may keep
_IRRATIONAL_STEPS = np.array([math.sqrt(5) - 1, math.sqrt(8)]) / 2
_THETAS = np.linspace(0.1, 0.9, 5)
_MATTERS_FROM = 0.3  # starved bins then have about 1% of the regret
_COSTLIEST_LEAD = 0.1  # in standard deviations. With a larger lead an arm is hardly ever starved


@factory
def _bonus_at(clock: Clock, bonus: LongBonus, layout: object) -> Callable[..., float]:
    def bonus_at(
        arrivals: float, count: float, estimate: float, variance: float, p: Record
    ) -> float:
        return bonus(clock(arrivals, p), count, 1 / math.sqrt(count), estimate, variance, p)

    return bonus_at


@functools.lru_cache(maxsize=256)
def typical_deviation(population: KnownLaws, rule: Rule) -> float:
    """Return the largest standard deviation of the target's influence along the line."""
    assert population.line is not None
    return math.sqrt(OutcomeNoise(rule.target, population.line, _THETAS[None]).variances.max())


@functools.lru_cache(maxsize=1024)
def needs_weighting(population: KnownLaws, rule: Rule, per_bin: float) -> bool:
    """Return whether the weighting can be done here, and starved bins may add to the regret.

    After S pulls, an estimate is below its bonus with a chance of about exp(-S bonus^2 / 2V). That
    bin then costs about (N / S)^(3/4) times as much as others. The answer only changes the noise.
    """
    policy, line = rule.policy, population.line
    if line is None or per_bin < LEAST_PER_BIN or not isinstance(policy, IndexPolicy):
        return False
    try:
        score = float(population.curve_of(rule.target).at(np.array([0.5]))[0])
    except Unsupported:  # the target is constant along the family
        return False
    if not (variance := typical_deviation(population, rule) ** 2):
        return False
    p = policy_constants(rule, per_bin)
    made = _bonus_at(*policy.long_formulas(), p.layout)
    bonus_at = entry(made, "f8", "f8", "f8", "f8", "f8", p.layout)
    counts = np.geomspace(16, per_bin / 100, 12).round()
    bonuses = np.array([bonus_at(per_bin, count, score, variance, p.record) for count in counts])
    exponents = counts * bonuses.clip(0, 1e100) ** 2 / (2 * variance)
    return bool((np.exp(-exponents) * (per_bin / counts) ** 0.75).max() > _MATTERS_FROM)


def starving_priorities(deviation: float, gaps: Array, expected: Array) -> tuple[Array, Keys]:
    """Return how much each bin may lose by starving, and an order in which neighbours are alike.

    `gaps` is shaped (arms, bins, probes).
    """
    average = np.sort(gaps.mean(axis=2), axis=0)
    lead = (average[1] - average[0]) / deviation
    forecast = (1 + (lead / _COSTLIEST_LEAD) ** 2) ** -1.25
    return 0.03 + forecast / (forecast.mean() or 1), np.argsort(lead, kind="stable")


class _History(NamedTuple):
    """Bins' pulls by arm, and by stage the best arm's pulls and summed influence so far."""

    pulls: Array
    counts: Array
    sums: Array


class TiltedBins:
    """Bins whose best arm can be tilted. `theta` and the target's `scores` are by bin and arm.

    A bin is run in stages, after any of which a tilt can end, since a starved arm may recover.
    """

    def __init__(
        self, rule: Rule, line: Line, planned: float, theta: Array, scores: Array, arrivals: Keys
    ) -> None:
        self._rule, self._line, self._planned, self._theta = rule, line, planned, theta
        self._arrivals, self._best = arrivals, (np.arange(len(theta)), scores.argmax(axis=1))
        self._noise = OutcomeNoise(rule.target, line, theta)
        self._influences, masses = self._noise.cells(*self._best)
        deviation = np.sqrt(self._noise.variances[self._best].clip(1e-300))
        self._tilts = np.outer(1 / deviation, _TILTS)
        # Only cells that can occur matter, and on two-point outcomes they are few.
        held = masses.any(axis=0)
        influences, masses = self._influences[:, held], masses[:, held]
        self._log_norms = np.column_stack(
            [special.logsumexp(-t[:, None] * influences, b=masses, axis=1) for t in self._tilts.T]
        )
        self._lowest = np.where(masses > 0, influences, np.inf).min(axis=1)
        lead, noise = np.ptp(np.sort(scores)[:, -2:], axis=1) / deviation, (arrivals + 1) ** -0.5
        # A slighter tilt than the lead, or than the bin's noise, would not starve the arm.
        is_used = np.maximum(1.4 * lead, 5 * noise).clip(max=1)[:, None] <= _TILTS
        is_used &= self._log_norms + self._tilts * self._lowest[:, None] > math.log(_LEAST_ACCEPTED)
        is_used[~is_used.any(axis=1), -1] = True
        self._chances = is_used / is_used.sum(axis=1, keepdims=True)
        # This is c: about how many times as often such a bin is in the tilted sample.
        self._trust = (lead / noise / 5).clip(0.5, 30)

    def _ends(self, arrivals: int) -> list[int]:
        """Return the step at which each stage of a bin ends."""
        early = (max(int(share * self._planned), self._rule.arms + 1) for share in ENDS[:-1])
        return [*(min(step, arrivals) for step in early), arrivals]

    def _in_lanes(self, tilts: Array, last: Keys, rng: np.random.Generator) -> _History:
        """Run two-point bins, whose best arm has its tilt up to the end of stage `last`."""
        best, (low, high) = self._best, self._influences[:, [0, -1]].T
        thetas = np.tile(self._theta, (len(ENDS), 1, 1))
        tilted = special.expit(special.logit(self._theta[best]) - tilts * (high - low))
        is_tilted = np.arange(len(ENDS))[:, None] <= last
        thetas[:, *best] = np.where(is_tilted, tilted, self._theta[best])
        ends = self._ends(int(self._arrivals.max()))[:-1]
        counts, wins = lanes.staged_pulls(
            self._rule, self._planned, thetas, ends, self._arrivals, rng
        )
        own = counts[:, *best]
        return _History(counts[-1], own.T, (own * low + wins[:, *best] * (high - low)).T)

    def _draw(self, bin_: int, tilt: float, rng: np.random.Generator, arm: int, size: int) -> Array:
        """Draw up to `size` outcomes of an arm, and at least one. The best arm's are tilted."""
        while True:
            drawn = self._line.draw(np.full((size, 1), self._theta[bin_, arm]), rng)[:, 0]
            if arm != self._best[1][bin_] or not tilt:
                return drawn
            above = self._influences[bin_, self._noise.cell_of(drawn)] - self._lowest[bin_]
            if len(kept := drawn[rng.exponential(size=size) >= tilt * above]):
                return kept

    def _one_bin(self, bin_: int, tilt: float, last: int, rng: np.random.Generator) -> _History:
        """Run one bin, whose best arm has this tilt up to the end of stage `last`."""
        ends, best = self._ends(int(self._arrivals[bin_])), self._best[1][bin_]

        def run(draw: Callable[[int, int], Array], steps: list[int]) -> tuple[Array, list[Array]]:
            used: list[list[Array]] = [[] for _ in range(self._rule.arms)]
            counts = trajectories.staged_pulls(
                draw, self._rule, self._planned, steps, lambda arm, more: used[arm].append(more)
            )
            return counts, list(map(np.concatenate, used))

        counts, outcomes = run(functools.partial(self._draw, bin_, tilt, rng), ends[: last + 1])
        if last < LAST_END:
            # Outcomes are drawn ahead, so the tilt is ended by starting again on those it used.
            def again(arm: int, size: int) -> Array:
                old, outcomes[arm] = outcomes[arm][:size], outcomes[arm][size:]
                return old if len(old) else self._draw(bin_, 0, rng, arm, size)

            counts, outcomes = run(again, ends)
        sums = self._influences[bin_, self._noise.cell_of(outcomes[best])].cumsum()
        return _History(counts[-1], counts[:, best], sums[counts[:, best].astype(np.int64) - 1])

    def _weighted_pulls(self, tilts: Array, last: Keys, rng: np.random.Generator) -> Array:
        """Run the bins, and return their pulls by bin and arm, times 1 / (1 + c L)."""
        rule, is_short = self._rule, self._arrivals <= self._rule.arms
        if lanes.can_run(rule, self._line, len(tilts)):
            history = self._in_lanes(tilts, last, rng)
        else:
            empty = _History(np.zeros(rule.arms), *np.zeros((2, len(ENDS))))
            each = (
                empty if is_short[k] else self._one_bin(k, tilts[k], last[k], rng)
                for k in range(len(tilts))
            )
            history = _History(*map(np.array, zip(*each, strict=True)))
        exponents = -self._tilts[:, :, None] * history.sums[:, None]
        exponents -= self._log_norms[:, :, None] * history.counts[:, None]
        chances = self._chances[:, :, None] * END_CHANCES
        logs = special.logsumexp(np.where(chances > 0, exponents, -np.inf), b=chances, axis=(1, 2))
        # A bin that ends within its first round reads no outcome.
        first_round = np.arange(rule.arms) < self._arrivals[:, None]
        weights = special.expit(-np.where(is_short, 0, logs) - np.log(self._trust))
        return np.where(is_short[:, None], first_round, history.pulls) * weights[:, None]

    def plain_pulls(self, rng: np.random.Generator) -> Array:
        """Run the bins as they are, and return their weighted pulls by bin and arm."""
        count = len(self._theta)
        return self._weighted_pulls(np.zeros(count), np.full(count, LAST_END), rng)

    def tilted_pulls(self, rng: np.random.Generator) -> Array:
        """Run each bin under a tilt from its ladder, and return the weighted pulls."""
        # Neighbouring bins are alike, so they get tilts that lie far apart.
        rungs, ends = ((rng.random(2) + np.outer(self._best[0], _IRRATIONAL_STEPS)) % 1).T
        passed = self._chances.cumsum(axis=1)
        tilts = self._tilts[self._best[0], (passed <= rungs[:, None] * passed[:, -1:]).sum(axis=1)]
        last = np.searchsorted(END_CHANCES.cumsum()[:-1], ends)
        return self._trust[:, None] * self._weighted_pulls(tilts, last, rng)
