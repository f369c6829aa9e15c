"""Control variates for the binwise engine, from F-UCB's predicted pulls.

Both have mean zero whatever is predicted. A poor prediction only leaves more noise.
"""

import math

import numpy as np

from fucbcore.base.arrays import Array, Keys
from fucbcore.base.errors import Unsupported
from fucbcore.engines.binwise.bin_sampling import BinSample, Boxes, candidates, nodes
from fucbcore.engines.binwise.equal_indices import equal_index_shares, with_first_round
from fucbcore.engines.binwise.outcome_noise import OutcomeNoise
from fucbcore.engines.sequential.runner import Rule
from fucbcore.partitions.grids import Grid
from fucbcore.policies import FUCB
from fucbcore.populations.known import KnownLaws, Valuation

_PROBES = 4  # points in a bin, for one rough prediction
# Rough predictions over the cube: one to so many simulated subjects, within these limits.
_SUBJECTS_FOR_EACH, _FEWEST, _MOST_NUMBERS = 256, 2048, 2**18


class Control:
    """Predicts F-UCB's pulls, and so the part of a replication's regret that is only noise.

    `curve` is the value curve of the policy's target. The policy's bonus is `scale` times sqrt(ln N
    / S).
    """

    def __init__(self, population: KnownLaws, curve: Valuation, scale: float) -> None:
        self._population, self._curve, self._scale = population, curve, scale

    def predicted_pulls(self, theta: Array, expected: Array) -> Array:
        """Return the pulls by arm and bin, from average thetas and expected arrivals."""
        scores, expected = self._curve.at(theta), np.maximum(expected, 1e-300)
        behind = (scores.max(axis=0) - scores) * np.sqrt(expected) / self._width(expected)
        return expected * with_first_round(equal_index_shares(behind), expected)

    def _width(self, expected: Array) -> Array:
        """Return the c in the bonus c / sqrt(S), for bins that expect so many subjects."""
        return self._scale * np.sqrt(np.log(expected + 2))

    def chance_pulls(
        self, theta: Array, expected: Array, arrivals: Keys, pulls: Array, luck: OutcomeNoise
    ) -> Array:
        """Return, by bin and arm, the pulls that are owed to lucky outcomes and extra arrivals.

        This is the equal-index equation, differentiated in the arms' estimates and in N.
        """
        predicted = np.maximum(self.predicted_pulls(theta.T, expected).T, 1)
        width = self._width(expected)[:, None]
        # Where noise is not small beside the bonus, pulls do not follow it linearly.
        errors = luck.after(pulls) / predicted / (1 + 8 * luck.variances / width**2)
        # Fast paths draw nothing for a bin that ends within its first round.
        errors[arrivals <= self._population.arms] = 0
        yields = 2 * predicted**1.5 / width  # pulls for each unit by which an index is raised
        raised = yields * errors
        surplus = arrivals - expected - raised.sum(axis=1)
        return raised + yields * (surplus / yields.sum(axis=1))[:, None]

    def sampling_error(
        self,
        sample: BinSample,
        grid: Grid,
        length: int,
        n: int,
        share: float,
        rng: np.random.Generator,
    ) -> Array:
        """Estimate how far the choice of bins has moved the regret and the wrong assignments.

        That is the prediction for the sampled bins, less `share` of the prediction for all bins.
        """
        subjects = length / grid.bins * len(sample.weights)
        most = _MOST_NUMBERS // (self._population.arms + len(grid.axes))
        count = int(min(max(subjects / _SUBJECTS_FOR_EACH, _FEWEST), most))
        everywhere, weights = candidates(self._population, grid, n, count, rng)
        # The sampled bins get the same rough prediction many times, so that its noise averages out.
        repeats = max(count // (2 * len(sample.weights) + 1), 1)
        own = np.tile(np.arange(len(sample.weights)), repeats)
        boxes = Boxes(*map(np.concatenate, zip(sample.boxes.take(own), everywhere, strict=True)))
        weights = np.concatenate([sample.weights[own] / repeats, -share * weights])

        theta, gaps = self._population.surfaces(nodes(boxes, _PROBES, rng), n, self._curve)
        pulls = weights * self.predicted_pulls(theta.mean(axis=1), length * boxes.mass)
        return np.array([(pulls * cost.mean(axis=1)).sum() for cost in (gaps, gaps > 0)])


def _is_predictable(population: KnownLaws, rule: Rule, scale: float) -> bool:
    """Return whether the bonus is large enough for the prediction to hold.

    With too small a bonus, rare bins starve their best arm, and those bins decide the regret.
    """
    if not rule.policy.can_starve(rule.target):
        return True
    if (family := population.line) is None:
        return False
    # An estimate falls below its bonus with a chance of about N^(-scale^2 / (2 variance)).
    return (
        scale**2 > 2 * OutcomeNoise(rule.target, family, np.linspace(0, 1, 5)[None]).variances.max()
    )


def control_of(population: KnownLaws, rule: Rule) -> Control | None:
    """Return the control variates for a rule, or None if no prediction could help."""
    if not isinstance(rule.policy, FUCB):
        return None
    try:
        curve = population.curve_of(rule.target)
        scale = rule.target.lipschitz * math.sqrt(rule.policy.beta / 2)
    except Unsupported:  # the target is constant along the family, or has no C
        return None
    return Control(population, curve, scale) if _is_predictable(population, rule, scale) else None
