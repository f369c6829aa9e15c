"""The limits for fixed laws, on even bins that shrink along every axis.

As bins shrink, the prediction splits in two. F-UCB explores where the arms are within
w = sqrt(ln N / N) of each other, and bias comes from giving a whole bin one arm. Each is a power of
its own scale, measured on the model, and the partition says how that scale falls with n. The part
that grows faster is the limit, however small its constant.
"""

import math
from collections.abc import Sequence

from fucbcore.functionals import Mean
from fucbcore.partitions.grids import Axis, EvenAxis
from fucbcore.theory.bias import steepest_crossing, surveyed_bias
from fucbcore.theory.growth import SAME_EXPONENT, Limit, LossLimits
from fucbcore.theory.leap_growth import GapLaw
from fucbcore.theory.margin import (
    credible_regions,
    has_ever_finer_ties,
    near_ties,
)
from fucbcore.theory.powers import Power, least_power
from fucbcore.theory.prediction import Case
from fucbcore.theory.smoothness import holder_of

_CLEARLY_CRITICAL = 0.02  # the most error with which a power is taken to be 2
_ROUGH_BIAS = 0.1  # the error of a power that a survey has hardly measured


def axis_growth(case: Case) -> tuple[float, ...] | None:
    """Return the power of n in each continuous axis' number of bins.

    It is None unless every axis is cut evenly, into ever more bins.
    """

    def axes(n: int) -> list[Axis]:
        space, gamma = case.population.space, case.population.gamma
        return [case.simulation.partition.axis(k, n, space, gamma) for k in range(space.d)]

    try:
        if not all(isinstance(axis, EvenAxis) for axis in axes(1000)):
            return None
        near, far = ([math.log2(axis.size) for axis in axes(2**k)] for k in (500, 1000))
        built = zip(axes(10**9), case.grid(10**9).axes, strict=False)
        if any(asked.size != axis.size for asked, axis in built):
            return None
    except Exception:  # a user's partition need not work at such horizons
        return None
    growth = tuple((late - early) / 500 for early, late in zip(near, far, strict=True))
    return growth if min(growth) > 0 else None


def _exploration(power: Power | None, growth: tuple[float, ...]) -> Limit | None:
    """Return how F-UCB's loss from exploring grows, given the power of the near ties."""
    if power is None:
        return None
    # Even arms that stay apart are tried about 1 / w^2 times, which caps the power at 2. At 2
    # exactly, every scale from w up adds as much, and that is a further logarithm.
    power = power.at_least(0)
    value, fall = min(power.value, 2), max(1 - sum(growth), 0) / 2
    is_critical = abs(power.value - 2) <= max(power.error, 0.005)
    error = 0 if power.value - power.error > 2 else power.error
    log_power = value / 2 + is_critical + power.has_log
    is_unclear = is_critical and power.error > _CLEARLY_CRITICAL
    return Limit(1 - fall * value, fall * error, None if is_unclear else log_power)


def _coarseness(growth: tuple[float, ...]) -> float:
    """Return the c for which 1 / sqrt(N) = h^c, where h is a bin's longest side."""
    return (1 - sum(growth)) / 2 / min(growth)


def _gap_law(case: Case, power: Power, growth: tuple[float, ...], loss: int) -> GapLaw:
    """Return how a loss is spread over the bins' leads. `loss` is 0 for regret, 1 for wrong arms.

    Bins can be wider than the strips of near ties. If a region's leads pass the noise within a bin,
    no bin there has a smaller average lead, and so less is explored.
    """
    coarseness, regions = _coarseness(growth), credible_regions(case.population, case.curve, 1)
    own = [(one.power.value + (0 if loss else one.cost), one.order * coarseness) for one in regions]
    if not any(wide > 1.02 and value <= power.high + SAME_EXPONENT for value, wide in own):
        return GapLaw(power)
    return GapLaw(power, [(value, 0.5 / wide if wide > 1 else math.inf) for value, wide in own])


def gap_laws(case: Case, growth: tuple[float, ...]) -> list[GapLaw | None]:
    """Return how each loss is spread over the bins' leads, or None where that is unclear."""
    ties = near_ties(case.population, case.curve, 1)
    return [power and _gap_law(case, power, growth, loss) for loss, power in enumerate(ties)]


def _closed_power(law: GapLaw) -> Power:
    """Return the power of w in F-UCB's loss from exploring."""
    if law.power.value >= 2 or not law.regions:
        return law.power
    least = min(2 - (2 - value) * min(2 * cut, 1) for value, cut in law.regions)
    return Power(least, law.power.error)


def _faster(exploration: Limit | None, bias: Limit, can_lead: bool) -> Limit | None:
    """Return the limit of whichever part of the loss grows faster.

    `can_lead` says that the bins are wider than the laws' smoothness calls for.
    """
    if exploration is None:
        return None
    excess = bias.exponent - bias.error - exploration.exponent
    # On a tie exploration leads by its logarithm.
    if excess > max(SAME_EXPONENT, exploration.error):
        return bias
    if can_lead and bias.exponent + bias.error > exploration.exponent + SAME_EXPONENT:
        return exploration.reaching(bias.exponent + bias.error)
    return exploration._replace(error=max(exploration.error, excess))


def _bias_powers(case: Case, paces: tuple[float, ...]) -> list[Power]:
    """Return the powers of the finest side in the bias of regret and of wrong assignments."""
    population, curve = case.population, case.curve
    ignores = case.simulation.partition.discrete == "ignore"
    pooled = (ignores,) * len(population.covariates.level_counts)
    # Neighbouring sides share their points, which about doubles the error of a survey.
    powers = [
        one._replace(error=2 * one.error) for one in surveyed_bias(population, curve, paces, pooled)
    ]
    is_own = curve is population.curve and not any(pooled)
    is_continuous = is_own and holder_of(population, 1).constant
    if crossing := steepest_crossing(population, curve):
        # A share h of the subjects are in bins across a boundary, whichever way it faces.
        local = [Power.between(min(paces) * p.low, p.high) for p in (crossing.plus(1), Power(1))]
        is_smooth = is_own and not has_ever_finer_ties(population, curve)
        floor = min(paces) if is_smooth else 0
        lesser = [_lesser_bias(*both, floor) for both in zip(powers, local, strict=True)]
        powers = local if is_continuous and is_smooth else lesser
    if not is_continuous:
        return powers
    # A bin's best arm can be wrong only for subjects whose lead is within h^gamma.
    floors = (
        min(paces) * population.gamma * one.low if one else 0
        for one in near_ties(population, curve, 1)
    )
    return [one.at_least(floor) for one, floor in zip(powers, floors, strict=True)]


def _lesser_bias(surveyed: Power, local: Power, floor: float) -> Power:
    """Return the power of the bias, from a survey's and that of the steepest boundary.

    A small island of another best arm misleads a survey, whose power is then kept above `floor`.
    """
    if surveyed.error > _ROUGH_BIAS and surveyed.value < local.low:
        return Power.between(min(max(surveyed.low, floor), local.low), local.high)
    return least_power(surveyed, local) or surveyed


def shrinking_limits(
    case: Case, growth: tuple[float, ...], exploring: Sequence[Limit | None] | None = None
) -> LossLimits:
    """Return the limits for a fixed model, on bins that shrink along every axis.

    `exploring` has the limits of both losses from exploring, which by default are F-UCB's.
    """
    population, finest, coarseness, limits = case.population, max(growth), _coarseness(growth), []
    if exploring is None:
        laws = gap_laws(case, growth)
        exploring = [_exploration(law and _closed_power(law), growth) for law in laws]
    ties = near_ties(population, case.curve, 1)
    biases = _bias_powers(case, tuple(g / finest for g in growth))
    for explored, power, bias in zip(exploring, ties, biases, strict=True):
        limit = _faster(
            explored,
            Limit(1 - finest * bias.value, finest * bias.error, float(bias.has_log)),
            can_lead=coarseness > population.gamma + 0.01,
        )
        if limit and power and coarseness > 2 and not _averages_are_exact(case):
            # A bin's average law can misrank arms that are within h^2, as near ties then show.
            limit = limit.reaching(max(limit.exponent, 1 - 2 * min(growth) * power.low))
        limits.append(limit)
    return LossLimits(*limits)


def _averages_are_exact(case: Case) -> bool:
    """Return whether the score of a bin's average law is that of its average theta."""
    return case.population.line is not None or type(case.simulation.rule.target) is Mean
