"""How often the best two arms are nearly tied (Assumption 3.6), measured from their gaps."""

import functools
import math
from typing import NamedTuple

import numpy as np

from fucbcore.base.arrays import Array
from fucbcore.families.value_curve import ValueCurve
from fucbcore.populations.synthetic import Synthetic
from fucbcore.theory.powers import FEWEST_SCALES, VANISHES, Power, leading_power
from fucbcore.theory.survey import TALLIED, Survey, leads, least_gap, survey

_BAND = math.log(2) / 2  # a band's standard deviation in ln lead. Smooth edges hide any atoms
_OVERLAP = 1.3  # neighbouring bands share points, so their errors count for this much more
_NOISIEST, _FEWEST_PER_SET, _FEW = 0.15, 3, 100
# A measured margin exponent this close to alpha establishes it. The rate moves by a third as much.
_SLACK = 0.01


class NearTies(NamedTuple):
    """How the cost of the second-best arm vanishes where it trails by about t, as powers of t.

    There is one power for regret and one for wrong assignments. Each is None if the value curve is
    too coarse to tell.
    """

    regret: Power | None
    suboptimal: Power | None


def _bands(lead: Array, scales: Array) -> Array:
    """Return each point's weight in a smooth band of leads around each scale."""
    return np.exp(-0.5 * ((np.log(lead) - np.log(scales)[:, None]) / _BAND) ** 2)


def _trusted_scales(points: Survey, curve: ValueCurve) -> Array:
    """Return ever smaller leads, for as long as rounding and the curve's grid do not matter."""
    largest = np.max(points.lead, where=np.isfinite(points.lead), initial=0.0)
    scales = largest / 2.0 ** np.arange(3, 40)
    scales = scales[scales > 4 * least_gap(curve)]
    # Near a turn of the curve, its straight pieces would make gaps linear in theta.
    fine = _bands(points.lead, scales) @ points.weights
    coarse = _bands(leads(curve.coarsened().gaps(points.theta)), scales) @ points.weights
    agree = np.abs(coarse - fine) <= 0.02 * fine + 2 * np.sqrt(points.unit * (fine + points.unit))
    return scales[np.logical_and.accumulate(agree)]


def _survey_errors(points: Survey, bands: Array) -> Array:
    """Return the relative error in each band's share of subjects, from the survey's sets."""
    by_set = bands @ points.tallies.T
    variances = by_set.var(axis=1, ddof=1) / len(points.tallies)
    counts = np.maximum(by_set.mean(axis=1), 1e-9)
    # So few sets give a rough variance. Per point, it changes slowly from band to band.
    per_point = np.convolve(np.pad(variances / counts, 1, mode="edge"), np.ones(3) / 3, "valid")
    return np.where(counts > _FEWEST_PER_SET, np.sqrt(per_point / counts), np.inf)


def _power(
    points: Survey, curve: ValueCurve, scales: Array, costs: Array, regular: float
) -> Power | None:
    """Return the power with which the costs vanish with the lead, or None if it is unclear."""
    if not len(scales):
        return None
    bands = _bands(points.lead, scales)
    terms = bands * costs
    totals = terms @ points.weights
    thinning = np.sqrt(
        np.diff(terms) ** 2 @ (points.weights * (points.weights - points.unit))[1:] / 2
    )
    errors = np.hypot(
        _survey_errors(points, _bands(TALLIED * curve.span, scales)),
        thinning / np.maximum(totals, 1e-300),
    )
    has_points = bands @ (costs > 0) > _FEWEST_PER_SET
    resolved = np.flatnonzero(has_points & (errors < _NOISIEST))
    deepest = scales[resolved[-1]] if len(resolved) else scales[0]
    runs_out = deepest > scales[-1]
    closer = points.weights @ ((points.lead < deepest / 2) & (costs > 0)) / points.unit
    if runs_out and closer == 0:
        return VANISHES  # the leads end abruptly, so the arms stay apart
    if len(resolved) < FEWEST_SCALES:
        return VANISHES if runs_out and closer < _FEW else None
    return leading_power(scales[resolved], totals[resolved], _OVERLAP * errors[resolved], regular)


@functools.lru_cache(maxsize=256)
def near_ties(population: Synthetic, curve: ValueCurve) -> NearTies:
    """Measure how the cost of near ties vanishes as the best arm's lead goes to 0.

    Arms are ranked by `curve`, and cost what the population's own functional says.
    """
    points = survey(population, curve)
    scales = _trusted_scales(points, curve)
    is_second = curve.gaps(points.theta) == points.lead[:, None]
    regrets = (population.curve.gaps(points.theta) * is_second).max(axis=1)
    # Where arms cross at an angle, a share t of subjects have a lead below t.
    return NearTies(
        _power(points, curve, scales, regrets, regular=2),
        _power(points, curve, scales, 1.0 * (regrets > 0), regular=1),
    )


def stated_margin(population: Synthetic) -> float | None:
    """Return the C0 of Assumption 3.6 that the scenario states, allowing for the density."""
    uniform = population.scenario.margin(population.setting(1))
    return uniform and uniform * population.covariates.density_bounds[1] ** population.d


@functools.lru_cache(maxsize=256)
def established_margin(population: Synthetic) -> float | None:
    """Return the C0 of Assumption 3.6 for the population's alpha, or None if it is not established.

    It is the scenario's own, if that states one which the gaps do not contradict. Otherwise it is
    measured.
    """
    stated = stated_margin(population)
    if population.scenario.depends_on_horizon:
        return stated  # no survey covers every horizon
    points = survey(population, population.curve)
    seen = np.isfinite(points.lead) & (points.lead > least_gap(population.curve))
    shares, powers = np.cumsum(points.weights)[seen], points.lead[seen] ** population.alpha
    noise = 4 * np.sqrt(points.unit * (shares + points.unit)) + 0.002 * shares
    if stated is not None and (shares - noise <= stated * powers).all():
        return stated
    exponent = near_ties(population, population.curve).suboptimal
    if exponent is None or exponent.value < population.alpha - min(exponent.error, _SLACK) - _SLACK:
        return None
    if exponent.has_log and exponent.value < population.alpha + _SLACK:
        return None
    is_sure = noise < 0.2 * shares
    return float(((shares + noise) / powers)[is_sure].max()) if is_sure.any() else None
