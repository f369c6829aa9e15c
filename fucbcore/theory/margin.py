"""How often the best two arms are nearly tied (Assumption 3.6), measured from their gaps."""

import functools
import math
from typing import NamedTuple

import numpy as np

from fucbcore.base.arrays import Array
from fucbcore.plugins.user_code import is_foreign
from fucbcore.populations.known import KnownLaws, Valuation
from fucbcore.theory.powers import (
    FEWEST_SCALES,
    SETTLED,
    VANISHES,
    Power,
    leading_power,
    least_power,
    with_drift,
)
from fucbcore.theory.regions import TieRegion, tie_regions
from fucbcore.theory.survey import (
    TALLIED,
    Survey,
    bands_of,
    exceeds_rounding,
    survey,
    trusted_scales,
)

_OVERLAP = 1.3  # neighbouring bands share points, so their errors count for this much more
_NOISIEST, _FEWEST_PER_SET, _FEW = 0.15, 3, 100
# A measured margin exponent this close to alpha establishes it. The rate moves by a third as much.
_SLACK = 0.01
_HIGHEST = 3.0  # no power above this changes a limit


class NearTies(NamedTuple):
    """How the cost of the second-best arm vanishes where it trails by about t, as powers of t.

    There is one power for regret and one for wrong assignments. Each is None if the true values
    are too coarse to tell.
    """

    regret: Power | None
    suboptimal: Power | None


def _survey_errors(points: Survey, bands: Array) -> Array:
    """Return the relative error in each band's share of subjects, from the survey's sets."""
    by_set = bands @ points.tallies.T
    variances = by_set.var(axis=1, ddof=1) / len(points.tallies)
    counts = np.maximum(by_set.mean(axis=1), 1e-9)
    # So few sets give a rough variance. Per point, it changes slowly from band to band.
    per_point = np.convolve(np.pad(variances / counts, 1, mode="edge"), np.ones(3) / 3, "valid")
    return np.where(counts > _FEWEST_PER_SET, np.sqrt(per_point / counts), np.inf)


def _power(
    points: Survey, curve: Valuation, scales: Array, costs: Array, regular: float
) -> Power | None:
    """Return the power with which the costs vanish with the lead, or None if it is unclear."""
    if not len(scales):
        return None
    bands = bands_of(points.lead, scales)
    terms = bands * costs
    totals = terms @ points.weights
    thinning = np.sqrt(
        np.diff(terms) ** 2 @ (points.weights * (points.weights - points.unit))[1:] / 2
    )
    errors = np.hypot(
        _survey_errors(points, bands_of(TALLIED * curve.span, scales)),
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
    measured = scales[resolved] / curve.span, totals[resolved], _OVERLAP * errors[resolved]
    return with_drift(leading_power(*measured, regular), *measured)


@functools.lru_cache(maxsize=256)
def surveyed_ties(population: KnownLaws, curve: Valuation, n: int = 1) -> NearTies:
    """Return the powers that a survey of all subjects shows, which can miss a small region."""
    points = survey(population, curve, n)
    scales = trusted_scales(points, curve)
    is_second = curve.gaps(points.theta) == points.lead[:, None]
    own = points.theta if curve is population.curve else population.theta(points.shares, n)
    regrets = (population.curve.gaps(own) * is_second).max(axis=1)
    # Where arms cross at an angle, a share t of subjects have a lead below t.
    return NearTies(
        _power(points, curve, scales, regrets, regular=2),
        _power(points, curve, scales, 1.0 * (regrets > 0), regular=1),
    )


def credible_regions(population: KnownLaws, curve: Valuation, n: int) -> list[TieRegion]:
    """Return the regions of ties, less any erratic ones that the survey does not bear out.

    A fractal has many places that look a little flatter than the whole, and are not.
    """
    whole = surveyed_ties(population, curve, n).suboptimal

    def is_credible(region: TieRegion) -> bool:
        if whole is None or not region.is_erratic:
            return True
        return (
            region.counted.low < whole.high
            if whole.error > SETTLED
            else region.counted.high < 0.85 * whole.low
        )

    return list(filter(is_credible, tie_regions(population, curve, n)))


def _with_regions(
    surveyed: Power | None, regions: list[TieRegion], *, with_cost: bool
) -> Power | None:
    """Return the least power, given a survey's and those of these regions.

    A region that is not sure can lower only the start of the interval.
    """
    powers = [(one.power.plus(one.cost if with_cost else 0), one.is_sure) for one in regions]
    if not (powers := [pair for pair in powers if math.isfinite(pair[0].value)]):
        return surveyed
    ceiling = min(surveyed.high, _HIGHEST) if surveyed else _HIGHEST
    high = max(ceiling, min(power.high for power, _ in powers))
    high = min([high, *(power.high for power, is_sure in powers if is_sure)])
    low = min(power.low for power, _ in powers)
    has_log = any(power.has_log and power.low < low + _SLACK for power, _ in powers)
    least = least_power(surveyed, Power.between(low, high)._replace(has_log=has_log))
    return least._replace(has_log=True) if least and has_log and least.high >= low else least


def _has_unexplained_ties(points: Survey, curve: Valuation, power: Power) -> bool:
    """Return whether far more leads are too small to measure than this power would have."""
    is_apart = exceeds_rounding(points.lead, curve)
    below, near = (
        points.weights @ (is_apart & (points.lead < k * curve.least_gap)) for k in (4, 64)
    )
    expected = near * 16 ** (-0.6 * min(power.low, 1))
    return bool(below > expected + 4 * math.sqrt(points.unit * (expected + 4 * points.unit)))


@functools.lru_cache(maxsize=256)
def near_ties(population: KnownLaws, curve: Valuation, n: int = 1) -> NearTies:
    """Measure how the cost of near ties vanishes as the best arm's lead goes to 0.

    Arms are ranked by `curve`, and cost what the population's own functional says.
    """
    surveyed, regions = surveyed_ties(population, curve, n), credible_regions(population, curve, n)

    wrong = _with_regions(surveyed.suboptimal, regions, with_cost=False)
    if wrong is None or _has_unexplained_ties(survey(population, curve, n), curve, wrong):
        return NearTies(None, None)
    return NearTies(_with_regions(surveyed.regret, regions, with_cost=True), wrong)


def has_hidden_region(population: KnownLaws, curve: Valuation, n: int = 1) -> bool:
    """Return whether some region has a lower power than a survey of all subjects shows."""
    surveyed, power = (f(population, curve, n).suboptimal for f in (surveyed_ties, near_ties))
    return bool(surveyed and power and power.high < surveyed.low)


def has_ever_finer_ties(population: KnownLaws, curve: Valuation) -> bool:
    """Return whether there may be more near ties than the regions explain, as on a fractal."""
    power, regions = (
        near_ties(population, curve, 1).suboptimal,
        credible_regions(population, curve, 1),
    )
    if power is None:
        return True
    return power.value < min((one.power.low for one in regions), default=math.inf) - 2 * SETTLED


@functools.lru_cache(maxsize=1024)
def established_margin(population: KnownLaws, n: int = 1) -> float | None:
    """Return the C0 of Assumption 3.6 for the population's alpha, or None if it is not established.

    It is the problem's own, if that states one which the gaps at horizon n do not contradict.
    Otherwise it is measured, unless the laws change with n.
    """
    stated, alpha, curve = population.stated_margin(n), population.alpha, population.curve
    if population.depends_on_horizon and not is_foreign(population.problem):
        return stated
    if not math.isfinite(population.space.density_bounds[1]):
        return None
    points = survey(population, curve, n)
    seen = np.isfinite(points.lead) & (points.lead > curve.least_gap)
    shares, powers = np.cumsum(points.weights)[seen], points.lead[seen] ** alpha
    noise = 4 * np.sqrt(points.unit * (shares + points.unit)) + 0.002 * shares
    is_too_flat = any(
        one.power.high < alpha - _SLACK for one in credible_regions(population, curve, n)
    )
    if stated is not None and not is_too_flat and (shares - noise <= stated * powers).all():
        return stated
    if (
        population.depends_on_horizon
        or (power := near_ties(population, curve, n).suboptimal) is None
    ):
        return None
    if power.value < alpha - min(power.error, _SLACK) - _SLACK:
        return None
    if power.low < max(alpha - 3 * _SLACK, alpha / 2) or (
        power.has_log and power.value < alpha + _SLACK
    ):
        return None
    is_sure = noise < 0.2 * shares
    return float(((shares + noise) / powers)[is_sure].max()) if is_sure.any() else None
