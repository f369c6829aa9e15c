"""The exponent that the predicted regret tends to as n grows. No theorem's rate is read.

As bins shrink, the prediction splits in two. Exploration is spent where the arms are within
w = sqrt(ln N / N) of each other, and bias comes from giving a whole bin one arm. Each is a power of
its own scale, measured on the model, and the partition says how that scale falls with n. The part
that grows faster is the limit, however small its constant.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from fucbcore.base.arrays import Array
from fucbcore.engines.binwise.bin_sampling import Boxes
from fucbcore.engines.binwise.bin_scores import nodes
from fucbcore.families.value_curve import ValueCurve
from fucbcore.partitions.grids import Axis, EvenAxis, Grid
from fucbcore.populations.synthetic import Synthetic
from fucbcore.simulation import Simulation
from fucbcore.theory.margin import near_ties
from fucbcore.theory.powers import FEWEST_SCALES, VANISHES, Power, leading_power
from fucbcore.theory.prediction import Case, case_of, epoch_loss
from fucbcore.theory.survey import least_gap, survey

_BOX_NODES, _FINEST_HALVING, _NOISIEST = 4, 36, 0.3
_RIPPLE = 0.03  # a fractal's bias falls in steps, so it follows its power no better than this
_TIE, _CLEARLY_CRITICAL = 0.005, 0.02
_FAR_HORIZONS, _FARTHEST, _FAR_BINS_PER_AXIS = 6, 40, 2**20
_FROZEN_LOG = 30.0


class Limit(NamedTuple):
    """A loss that grows as n^exponent (ln n)^log_power. `error` is that of working it out."""

    exponent: float
    error: float
    log_power: float | None


class LossLimits(NamedTuple):
    """The limits of regret and of wrong assignments. One that cannot be told is None."""

    regret: Limit | None = None
    suboptimal: Limit | None = None


NO_LIMITS = LossLimits()


def _axis_growth(case: Case) -> tuple[float, ...] | None:
    """Return the power of n in each continuous axis' number of bins.

    It is None unless every axis is cut evenly, into ever more bins.
    """

    def axes(n: int) -> list[Axis]:
        space, gamma = case.population.space, case.population.gamma
        return [case.simulation.partition.axis(k, n, space, gamma) for k in range(space.d)]

    if not all(isinstance(axis, EvenAxis) for axis in axes(1000)):
        return None
    try:
        near, far = ([math.log2(axis.size) for axis in axes(2**k)] for k in (500, 1000))
    except Exception:  # a user's partition need not work at such horizons
        return None
    growth = tuple((late - early) / 500 for early, late in zip(near, far, strict=True))
    return growth if min(growth) > 0 else None


def _exploration(power: Power | None, growth: tuple[float, ...]) -> Limit | None:
    """Return how the loss from exploring grows, given the power of the near ties."""
    if power is None:
        return None
    # Even arms that stay apart are tried about 1 / w^2 times, which caps the power at 2. At 2
    # exactly, every scale from w up adds as much, and that is a further logarithm.
    value, fall = min(power.value, 2), max(1 - sum(growth), 0) / 2
    is_critical = abs(power.value - 2) <= max(power.error, 0.005)
    error = 0 if power.value - power.error > 2 else power.error
    log_power = value / 2 + is_critical + power.has_log
    is_unclear = is_critical and power.error > _CLEARLY_CRITICAL
    return Limit(1 - fall * value, fall * error, None if is_unclear else log_power)


def _best_arm_costs(population: Synthetic, curve: ValueCurve, points: Array) -> Array:
    """Return each box's regret and share of wrong assignments, if all get its best arm."""
    theta, gaps = population.surfaces(points, 1)
    scores = curve.at(theta.mean(axis=1))
    given = scores == scores.max(axis=0)
    costs = np.array([gaps.mean(axis=1), (gaps > 0).mean(axis=1)])
    return (costs * given).sum(axis=1) / given.sum(axis=0)


@functools.lru_cache(maxsize=256)
def _bias_powers(
    population: Synthetic, curve: ValueCurve, paces: tuple[float, ...], pooled: tuple[bool, ...]
) -> tuple[Power, Power]:
    """Return the powers of a bin's side with which its bias in the two losses vanishes.

    The side is that of the finest axis. The other axes shrink with the powers `paces` of it. Boxes
    are placed at random, since how real bins line up with a crossing varies with n.
    """
    points, rng = survey(population, curve), np.random.default_rng(0)
    shares, weights = points.shares[::3], 3 * points.weights[::3]
    rows = []
    halvings = np.arange(2, _FINEST_HALVING, 1.0)
    for side in 2**-halvings:
        size = np.broadcast_to(np.append(side ** np.array(paces), pooled), shares.shape)
        low = np.clip(shares - size * rng.random(shares.shape), 0, 1 - size)
        costs = _best_arm_costs(population, curve, nodes(Boxes(low, size), _BOX_NODES, rng))
        totals, variances = costs @ weights, costs**2 @ weights**2
        is_rounding = totals[0] <= 4 * least_gap(population.curve) * totals[1]
        if is_rounding or variances[1] > (_NOISIEST * totals[1]) ** 2:
            break
        rows.append((side, totals, np.hypot(np.sqrt(variances) / totals, _RIPPLE)))
    if len(rows) < FEWEST_SCALES:
        return VANISHES, VANISHES
    sides, totals, errors = (np.array(column) for column in zip(*rows, strict=True))
    # Where arms cross at an angle, boxes with a share h of the subjects have gaps of size h.
    return (
        leading_power(sides, totals[:, 0], errors[:, 0], regular=2, has_ripple=True),
        leading_power(sides, totals[:, 1], errors[:, 1], regular=1, has_ripple=True),
    )


def _faster(exploration: Limit | None, bias: Limit) -> Limit | None:
    """Return the limit of whichever part of the loss grows faster."""
    if exploration is None:
        return None
    excess = bias.exponent - bias.error - exploration.exponent
    # On a tie exploration leads by its logarithm.
    if excess > max(_TIE, exploration.error):
        return bias
    return exploration._replace(error=max(exploration.error, excess))


def _shrinking_limits(case: Case, growth: tuple[float, ...]) -> LossLimits:
    """Return the limits for a fixed model, on bins that shrink along every axis."""
    (simulation, population, curve, _), finest = case, max(growth)
    ignores = simulation.partition.discrete == "ignore"
    pooled = (ignores,) * len(population.covariates.level_counts)
    biases = _bias_powers(population, curve, tuple(rate / finest for rate in growth), pooled)
    # Neighbouring sides share their points, which about doubles the error of a bias.
    return LossLimits(
        *(
            _faster(
                _exploration(ties, growth),
                Limit(1 - finest * bias.value, 2 * finest * bias.error, float(bias.has_log)),
            )
            for ties, bias in zip(near_ties(population, curve), biases, strict=True)
        )
    )


def _far_grids(case: Case) -> list[tuple[int, Grid]]:
    """Return far horizons with their grids.

    They are from the upper half, on a log scale, of those for which the model can be built.
    """
    found = []
    for n in (10**power for power in range(2, _FARTHEST + 1)):
        try:
            grid = case.grid(n)
            if max(axis.size for axis in grid.axes) > _FAR_BINS_PER_AXIS:
                break
            case.population.check(n)
        except Exception:  # a user's model need not work beyond the horizons that can be run
            break
        found.append((n, grid))
    upper = found[-max(FEWEST_SCALES, len(found) // 2) :]
    return upper[:: -max(1, len(upper) // _FAR_HORIZONS)][::-1]


def _evaluated_limits(case: Case) -> LossLimits:
    """Return the limits by evaluating the prediction at far horizons.

    This serves bins that stay wide, and models that change with n. Holding ln N fixed leaves a pure
    power of n, and varying it gives the logarithm's own power.
    """
    grids = _far_grids(case)
    if len(grids) < FEWEST_SCALES:
        return NO_LIMITS
    losses = np.array([epoch_loss(case, grid, n, n, _FROZEN_LOG) for n, grid in grids])
    (top, finest), logs = grids[-1], np.array([math.log(n) for n, _ in grids])
    doubled = epoch_loss(case, finest, top, top, 2 * _FROZEN_LOG)

    def limit(values: Array, raised: float) -> Limit | None:
        if not (values > 0).all():
            return None
        slope = float(np.polyfit(logs, np.log(values), 1)[0])
        halves = (slice(len(logs) // 2 + 1), slice((len(logs) - 1) // 2, None))
        early, late = (np.polyfit(logs[half], np.log(values[half]), 1)[0] for half in halves)
        return Limit(slope, float(abs(late - early)), math.log2(raised / values[-1]))

    return LossLimits(*itertools.starmap(limit, zip(losses.T, doubled, strict=True)))


def predicted_limits(simulation: Simulation) -> LossLimits:
    """Return how a simulation's predicted regret and wrong assignments grow as n does."""
    if (case := case_of(simulation)) is None:
        return NO_LIMITS
    growth = None if case.population.scenario.depends_on_horizon else _axis_growth(case)
    return _shrinking_limits(case, growth) if growth else _evaluated_limits(case)
