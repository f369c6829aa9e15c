"""The power of a bin's side with which the cost of giving a whole bin one arm vanishes."""

import functools

import numpy as np

from fucbcore.base.arrays import Array
from fucbcore.engines.binwise.bin_sampling import Boxes, nodes
from fucbcore.populations.known import KnownLaws, Valuation
from fucbcore.theory.powers import FEWEST_SCALES, VANISHES, Power, leading_power
from fucbcore.theory.survey import survey
from fucbcore.theory.ties import Landscape, unit_directions

_BOX_NODES, _FINEST_HALVING, _NOISIEST = 4, 36, 0.3
_RIPPLE = 0.03  # a fractal's bias falls in steps, so it follows its power no better than this
# Boundaries are looked for between so many points and their neighbours at these distances.
_STARTS, _DISTANCES, _KEPT = 2**15, 2.0 ** np.array([-11, -8, -5, -2]), 384
_RADII = 2.0 ** np.arange(-34, 0)


def _best_arm_costs(population: KnownLaws, curve: Valuation, points: Array) -> Array:
    """Return each box's regret and share of wrong assignments, if all get its best arm."""
    theta, gaps = population.surfaces(points, 1, curve)
    scores = curve.at(theta.mean(axis=1))
    given = scores == scores.max(axis=0)
    costs = np.array([gaps.mean(axis=1), (gaps > 0).mean(axis=1)])
    return (costs * given).sum(axis=1) / given.sum(axis=0)


@functools.lru_cache(maxsize=256)
def surveyed_bias(
    population: KnownLaws, curve: Valuation, paces: tuple[float, ...], pooled: tuple[bool, ...]
) -> tuple[Power, Power]:
    """Return the powers of a bin's side with which its bias in the two losses vanishes.

    The side is that of the finest axis. The other axes shrink with the powers `paces` of it. Boxes
    are placed at random, since how real bins line up with a crossing varies with n.
    """
    points, rng = survey(population, curve), np.random.default_rng(0)
    shares, weights = points.shares[::3], 3 * points.weights[::3]
    rows = []
    for side in 2 ** -np.arange(2, _FINEST_HALVING, 1.0):
        size = np.broadcast_to(np.append(side ** np.array(paces), pooled), shares.shape)
        low = np.clip(shares - size * rng.random(shares.shape), 0, 1 - size)
        costs = _best_arm_costs(population, curve, nodes(Boxes(low, size), _BOX_NODES, rng))
        totals, variances = costs @ weights, costs**2 @ weights**2
        is_rounding = totals[0] <= 4 * population.curve.least_gap * totals[1]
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


def _boundary_points(land: Landscape) -> tuple[Array, Array]:
    """Return points at which the best arm changes, and the unit directions that cross there."""
    population = land.population
    x = population.points(population.spread(_STARTS, 1))
    best, parts = land.scores(x).argmax(axis=1), []
    for distance in _DISTANCES:
        other = population.moved(x, distance * unit_directions(len(x), population.d, land.rng))
        rows = np.flatnonzero(land.gaps(other)[np.arange(len(x)), best] > land.curve.least_gap)
        rows = land.rng.permutation(rows)[:_KEPT]
        parts.append((x[rows], other[rows], best[rows]))
    inside, outside, best = map(np.concatenate, zip(*parts, strict=True))
    directions = (outside - inside)[:, : population.d]
    for _ in range(_FINEST_HALVING + 4 if len(best) else 0):
        middle = (inside + outside) / 2
        is_inside = (land.scores(middle).argmax(axis=1) == best)[:, None]
        inside, outside = np.where(is_inside, middle, inside), np.where(is_inside, outside, middle)
    return inside, directions / np.linalg.norm(directions, axis=1, keepdims=True)


@functools.lru_cache(maxsize=256)
def steepest_crossing(population: KnownLaws, curve: Valuation) -> Power | None:
    """Return the least power of the distance with which gaps grow where the best arm changes.

    It is 0 at a jump, and None if no boundary was found. Of a boundary's two sides the flatter
    counts, since a bin across it goes to the arm of the steeper side.
    """
    land = Landscape(population, curve, 1)
    x, directions = _boundary_points(land)
    if len(x) < 2:
        return None
    steps = np.multiply.outer(np.outer([-1, 1], _RADII), directions)
    points = population.moved(x, steps)
    theta = population.theta_at(points.reshape(-1, x.shape[1]), 1, curve)
    gaps, coarse = (
        c.gaps(theta).reshape(*points.shape[:-1], -1) for c in (curve, curve.coarsened())
    )
    # On each side, follow the gap of the arm that is best on the other. Start where the two clearly
    # differ, and not by the straight pieces of the curve's grid.
    lead, coarse_lead = np.sort(gaps)[..., 1], np.sort(coarse)[..., 1]
    is_clear = (lead > 4 * land.level) & (np.abs(coarse_lead - lead) < 0.01 * lead)
    first = is_clear.argmax(axis=1).clip(max=len(_RADII) - 4)
    gaps = np.take_along_axis(gaps, (first[:, None] + np.arange(4)[:, None])[..., None], axis=1)
    rival = gaps[::-1, :1].argmin(axis=-1)
    followed = np.take_along_axis(gaps, rival[..., None], axis=-1)[..., 0]
    powers = np.diff(np.log2(followed.clip(1e-300)), axis=1)
    is_steady = (np.ptp(powers, axis=1) < 0.1 * powers[:, 0] + 0.01) & (followed > 0).all(axis=1)
    is_steady &= (powers[:, 0] > 0.05) | (first == 0)
    rows = np.flatnonzero(is_steady.all(axis=0))
    if len(rows) < 2:
        return None
    value = powers[:, 0, rows].max(axis=0)
    errors = 0.004 + 2 * np.ptp(powers[:, :, rows], axis=1).max(axis=0)
    row = np.argsort(value + errors)[1]  # a single one might be a fractal's chance
    return Power(max(float(value[row]), 0), float(errors[row]))
