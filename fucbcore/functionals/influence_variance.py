"""The variance of an arm's influence, kept up to date for the policies that read it.

An outcome's influence is what it adds to the estimate, times the number of outcomes. So an estimate
from S outcomes has about this variance over S. For the mean it is the outcomes' own variance.
"""

import math
from collections.abc import Callable

import numpy as np

from fucbcore.base.arrays import Array
from fucbcore.compiled import buffer, outcomes
from fucbcore.compiled.cache import device, factory, kept_apart, makes_arrays
from fucbcore.compiled.calls import Evaluate, Update
from fucbcore.compiled.memory import Record, part
from fucbcore.compiled.records import Arm
from fucbcore.functionals.base import Functional
from fucbcore.functionals.sums import Finish, SumFunctional, Terms

# From the averages of f and g, their covariances ff, fg and gg, and the constants, to the variance.
OfCovariances = Callable[[float, float, float, float, float, Record], float]

# In standard deviations. The shifted averages are those of a reweighted sample, and so in the
# domain of `finish`, unless some outcome lies 10^5 of them away.
_SHIFT = 1e-5
_GROWTH = 1.125  # of an arm's outcomes, after which a variance that reads them all is renewed
_FEWEST_LEVELS, _MOST_LEVELS = 17, 129


def _variance_of_f(f: float, g: float, ff: float, fg: float, gg: float, p: Record) -> float:
    return ff


@factory
def _delta_method(finish: Finish) -> OfCovariances:
    def variance(f: float, g: float, ff: float, fg: float, gg: float, p: Record) -> float:
        # The two directions are the columns of the covariances' Cholesky factor.
        along_f = math.sqrt(ff)
        along_g = fg / along_f if ff > 0 else 0.0
        rest = math.sqrt(max(gg - along_g * along_g, 0.0))
        df, dg = _SHIFT * along_f, _SHIFT * along_g
        first = finish(f + df, g + dg, p) - finish(f - df, g - dg, p)
        second = finish(f, g + _SHIFT * rest, p) - finish(f, g - _SHIFT * rest, p)
        return (first * first + second * second) / (4 * _SHIFT * _SHIFT)

    return variance


def variance_formula(functional: SumFunctional) -> OfCovariances:
    """Return the formula for the influence's variance, from the moments of the two terms."""
    if functional.finish is SumFunctional.finish:
        return _variance_of_f
    return _delta_method(functional.formulas()[1])


@factory
def _from_sums(update: Update, terms: Terms, variance: OfCovariances) -> Update:
    def updated(arm: Arm, outcome: float, p: Record) -> float:
        if arm.spread.length == 0:
            buffer.extend(arm.spread, 5)[:] = 0.0
        # Welford's update of the two means, and of the three sums of products about them.
        kept, (f, g), share = buffer.as_floats(arm.spread), terms(outcome, p), 1 / arm.count
        df, dg = f - kept[0], g - kept[1]
        kept[0] += df * share
        kept[1] += dg * share
        kept[2] += df * df * (1 - share)
        kept[3] += df * dg * (1 - share)
        kept[4] += dg * dg * (1 - share)
        ff, fg, gg = kept[2] * share, kept[3] * share, kept[4] * share
        arm.variance = variance(kept[0], kept[1], ff, fg, gg, p)
        return update(arm, outcome, p)

    return updated


@device
@makes_arrays
def _levels_of(values: Array) -> Array:
    """Return distinct ones of the ascending values, at even ranks from the first to the last."""
    count = min(
        len(values), min(max(int(2 * math.sqrt(len(values))), _FEWEST_LEVELS), _MOST_LEVELS)
    )
    levels, size = np.empty(count), 0
    for step in range(count):
        value = values[step * (len(values) - 1) // max(count - 1, 1)]
        if size == 0 or value > levels[size - 1]:
            levels[size] = value
            size += 1
    return levels[:size]


@device
@makes_arrays
def _moments_between(values: Array, levels: Array) -> Array:
    """Return the moments 0, 1 and 2 of the values' places from 0 to 1 between each two levels."""
    moments, lower = np.zeros((len(levels) - 1, 3)), 0
    for value in values:
        while value > levels[lower + 1]:
            lower += 1
        place = (value - levels[lower]) / (levels[lower + 1] - levels[lower])
        moments[lower, 0] += 1 / len(values)
        moments[lower, 1] += place / len(values)
        moments[lower, 2] += place * place / len(values)
    return moments


@factory
def _sample_variance(evaluate: Evaluate) -> Callable[[Array, Record], float]:
    @kept_apart
    @makes_arrays
    def variance(values: Array, p: Record) -> float:
        """Return the variance of the influence of ascending values.

        As in `levels.influence`, the cdf is moved across a band one level at a time, which also
        serves a functional that moves in jumps. The influence is straight between the levels.
        """
        levels = _levels_of(values)
        if len(levels) < 2:
            return 0.0
        moments, weights = _moments_between(values, levels), np.empty(len(levels))
        halves, band = np.empty(len(moments)), max(len(values) ** -0.5, 2 / (_MOST_LEVELS - 1))
        passed = raised = 0.0
        for gap in range(len(moments)):
            passed += moments[gap, 0]
            cdf = passed - moments[gap, 1]
            halves[gap] = min(band, cdf / 2, (1 - cdf) / 2)
            weights[gap], raised = cdf + halves[gap] - raised, cdf + halves[gap]
        weights[-1] = 1 - raised
        score, height, total, squares = evaluate(levels, weights, p), 0.0, 0.0, 0.0
        for gap in range(len(moments)):
            weights[gap] = max(weights[gap] - 2 * halves[gap], 0.0)
            weights[gap + 1] += 2 * halves[gap]
            before, score = score, evaluate(levels, weights, p)
            rise = (score - before) / (2 * halves[gap])
            share, place, square = moments[gap, 0], moments[gap, 1], moments[gap, 2]
            total += height * share + rise * place
            squares += height * height * share + 2 * height * rise * place + rise * rise * square
            height += rise
        return max(squares - total * total, 0.0)

    return variance


@factory
def _from_outcomes(update: Update, variance: Callable[[Array, Record], float]) -> Update:
    @makes_arrays
    def updated(arm: Arm, outcome: float, p: Record) -> float:
        # The first word counts the outcomes that were there at the last renewal, which ascend.
        if arm.spread.length == 0:
            buffer.extend(arm.spread, 1)[0] = 0.0
        buffer.extend(arm.spread, 1)[0] = outcome
        kept = buffer.as_floats(arm.spread)
        size, in_order = len(kept) - 1, int(kept[0])
        if size >= _GROWTH * in_order:
            values = part(kept, 1, size)
            outcomes.sort_values(values, in_order, np.empty(size - in_order))
            kept[0], arm.variance = size, variance(values, p)
        return update(arm, outcome, p)

    return updated


def updater_with_variance(functional: Functional) -> Update:
    """Return the functional's `updater`, extended so that it also keeps the arm's `variance`."""
    if isinstance(functional, SumFunctional):
        terms = functional.formulas()[0]
        return _from_sums(functional.updater(), terms, variance_formula(functional))
    return _from_outcomes(functional.updater(), _sample_variance(functional.evaluator()))
