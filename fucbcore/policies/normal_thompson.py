"""What `Thompson` tends to in a large bin. It serves only to predict that policy in leaps."""

import math
from typing import Any

from fucbcore.compiled.cache import inline
from fucbcore.compiled.memory import Record
from fucbcore.compiled.records import Bin, Run, arm_of
from fucbcore.functionals import Functional
from fucbcore.policies.base import Policy

_LEAST_VARIANCE = 1e-290  # of a draw, so that arms with constant outcomes can be compared too
_TAIL_FROM = 6.0


@inline
def _normal_cdf(z: float) -> float:
    return math.erfc(-z / math.sqrt(2)) / 2


@inline
def _normal_part(bin_: Bin, index: int, p: Record) -> tuple[float, float]:
    """Return the mean and the variance of an arm's random score, without its imagined outcome."""
    # A score stands until it is refreshed, so on average it rests on fewer outcomes than there are.
    arm = arm_of(bin_, index)
    return arm.estimate, max(arm.variance * p.staleness / arm.count, _LEAST_VARIANCE)


@inline
def _imagined_part(bin_: Bin, index: int, p: Record) -> float:
    """Return the mean of the exponential draw that an arm's imagined outcome adds to its score."""
    arm = arm_of(bin_, index)
    return arm.score * p.optimism / (arm.count / p.staleness + p.optimism)


@inline
def _whole_draw(bin_: Bin, index: int, p: Record) -> tuple[float, float]:
    """Return the mean and the variance of both parts together."""
    (mean, variance), added = _normal_part(bin_, index, p), _imagined_part(bin_, index, p)
    return mean + added, variance + added * added


@inline
def _chance_above_zero(z: float, steepness: float) -> float:
    """Return the chance that z + a standard normal + an exponential over `steepness` is above 0."""
    beyond = z + steepness
    if beyond < _TAIL_FROM:
        return _normal_cdf(z) + math.exp(steepness * (z + steepness / 2)) * _normal_cdf(-beyond)
    # The same, with Mills' ratio in place of two factors that would overflow and underflow.
    return _normal_cdf(z) + math.exp(-z * z / 2) / math.sqrt(2 * math.pi) / (beyond + 1 / beyond)


@inline
def _larger(one: tuple[float, float], other: tuple[float, float]) -> tuple[float, float]:
    """Return the mean and the variance of the larger of two normal draws, as Clark (1961) does."""
    (mean, variance), (lower, lower_variance) = (one, other) if one[0] > other[0] else (other, one)
    deviation = math.sqrt(variance + lower_variance)
    z = (mean - lower) / deviation
    upset, density = _normal_cdf(-z), math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    # Both moments are about the higher mean, which would otherwise swamp them.
    rise = deviation * density - (mean - lower) * upset
    square = variance * (1 - upset) + lower_variance * upset - (mean - lower) * rise
    return mean + rise, max(square - rise * rise, _LEAST_VARIANCE)


class NormalThompson(Policy):
    """Thompson sampling in which an arm's score is normal, plus what its imagined outcome adds.

    Leaps give it each arm's true `variance`, and as `score` that outcome's influence.
    """

    refresh: float
    optimism: float

    is_normal_limit = True

    @property
    def needs_variances(self) -> bool:
        return True

    def constants(self, functional: Functional, arms: int, per_bin: float | None) -> dict[str, Any]:
        return {"staleness": 1 + self.refresh / 2, "optimism": self.optimism}

    @staticmethod
    def arm_chance(run: Run, bin_: Bin, index: int, p: Record) -> float:
        # The best of the other arms' draws is taken to be normal.
        first = int(index == 0)
        own, others = _normal_part(bin_, index, p), _whole_draw(bin_, first, p)
        for other in range(first + 1, run.arms):
            if other != index:
                others = _larger(others, _whole_draw(bin_, other, p))
        deviation = math.sqrt(own[1] + others[1])
        steepness = deviation / max(_imagined_part(bin_, index, p), 1e-300)
        return _chance_above_zero((own[0] - others[0]) / deviation, steepness)
