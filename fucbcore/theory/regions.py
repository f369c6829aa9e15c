"""The power of t in P(lead <= t) within each separate region of near ties.

The least of these powers decides the limit, however few subjects its region has. A survey of all
subjects would see that region only at gaps far below any that can be computed.

Arms that meet with the order q, on a set that lacks k of the cube's dimensions, give the power
k q. So k is 1 on a boundary between two arms, and d at a single point.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fucbcore.base.arrays import Array
from fucbcore.populations.known import KnownLaws, Valuation
from fucbcore.theory.powers import Power
from fucbcore.theory.survey import survey
from fucbcore.theory.ties import Landscape, Pairs, Slopes, reflected, unit_directions

_WALKS = 2**14  # for up to three covariates and four arms
_STARTS_IN_A_REGION = 16
_MOST_REGIONS, _MOST_ALIKE, _MOST_BY_CHANCE = 12, 4, 8
_ALIKE, _ALIKE_SHARE = 0.01, 0.05  # orders this close, or by this share, may be of one region
_LEAST_ERROR, _ROUGH = 0.003, 0.02  # the last is the width of a rough order's interval
_COUNTED, _BAND = 2**15, 8  # points around a tie, and the ratio of the leads that bound a band
_NEIGHBOURS, _FEWEST_NEIGHBOURS = 256, 8
_FURTHER, _FADING = 768, 6  # ties further off, and how many with an order in between show a fading


class TieRegion(NamedTuple):
    """The `power` of t in a region's share of leads below t, and the `order` of its ties.

    The regret of giving such a subject the second arm vanishes with the power `cost` of t.
    """

    power: Power
    order: float
    cost: float
    counted: Power  # as the count of near ties shows it, with no allowance for a drift
    is_erratic: bool  # whether its order may have been measured by chance
    is_sure: bool  # whether its power is known not to lie above the interval


def _is_alone(slopes: Slopes) -> NDArray[np.bool_]:
    """Return whether each row's first order is followed by a sudden change, or by none.

    That is no drift. There the climb has come upon another region, or the cube's face.
    """
    return ~(np.abs(slopes.orders[:, 0] - slopes.orders[:, 1]) < slopes.orders[:, 0] / 4)


def _order_intervals(slopes: Slopes) -> tuple[Array, Array]:
    """Return the least and the most that each row's order can become, nearer still to the tie.

    A change that shrinks by a steady ratio is summed as a geometric series. A drift such as
    1 / ln t looks geometric too and goes over twice as far, so the sum is taken 2.5 times.
    """
    first, (change, earlier) = slopes.orders[:, 0], -np.diff(slopes.orders).T
    is_alone = _is_alone(slopes)
    change, earlier = np.where(is_alone, 0, change), np.where(is_alone, np.nan, earlier)
    earlier[np.abs(earlier) > 5 * np.abs(change) + _ALIKE] = np.nan
    with np.errstate(all="ignore"):
        ratio = np.nan_to_num(change / earlier, nan=0.9).clip(0, 0.9)
    end = first + 2.5 * change * ratio / (1 - ratio)
    slack = _LEAST_ERROR + np.abs(change) / 2 + np.where(ratio > 0, 0, np.abs(earlier))
    slack += (is_alone | slopes.is_wiggly) * (_ROUGH + first / 10)
    return (np.minimum(first, end) - slack).clip(0), np.maximum(first, end) + slack


class _Surroundings(NamedTuple):
    """What lies around a tie at `centre`, out to `radius`.

    `counted` is the power that a count of near ties shows, and `neighbours` are the nearest ties.
    """

    centre: Array
    radius: float
    counted: Power
    neighbours: Slopes


def _surroundings(land: Landscape, slopes: Slopes, row: int) -> _Surroundings:
    """Sample the points around the tie of one row."""
    d, rng, order = land.population.d, land.rng, max(slopes.orders[row, 0], 0.02)
    pair, uphill = slopes.pairs.take(np.array([row])), slopes.uphill[row]
    x, depth = pair.x[0, :d], slopes.length[row] / order
    centre, radius = x - depth * uphill, depth * _BAND ** (2 * order)
    count = _COUNTED if d > 1 else _COUNTED // 8
    # Points are even across a boundary, and thin out along it, where it may bend or end.
    offsets = 2 * radius * rng.normal(size=(count, d))
    across = 3 * radius * ((np.arange(count) + 0.5) / count - 0.5)
    offsets += np.outer(across - offsets @ uphill, uphill)
    gaps = land.distances(pair, (reflected(centre + offsets) - x)[:, None])
    inner, outer = np.histogram(gaps, land.level * _BAND ** np.arange(3.0))[0].clip(1)
    error = 3 * math.sqrt(1 / inner + 1 / outer) if d > 1 else 4 * (1 / inner + 1 / outer)
    counted = Power(math.log(outer / inner, _BAND), error / math.log(_BAND))

    steps = reflected(centre + 1.5 * depth * rng.normal(size=(count // 4, d))) - x
    steps = steps[land.distances(pair, steps[:, None]).ravel() < land.level][:_NEIGHBOURS]
    steps = np.vstack([steps, centre - x])
    ties = Pairs(land.population.moved(pair.x, steps), pair.arms.repeat(len(steps), axis=0))
    return _Surroundings(centre, radius, counted, land.slopes(ties))


def _fades_along_the_ties(land: Landscape, slopes: Slopes, row: int, centre: Array) -> bool:
    """Return whether the order changes gradually as one goes along the ties, away from `centre`.

    From nearby, x^2 + y^8 and x^2 - y^4 look like boundaries. But the stretch that looks so shrinks
    with the gap, which adds to the power. A true boundary keeps its order until it ends.
    """
    pair, order, d = slopes.pairs.take(np.array([row])), slopes.orders[row, 0], land.population.d
    distances = np.geomspace(min(slopes.length[row] / order, 0.1), 0.7, _FURTHER)[:, None]
    steps = reflected(centre + distances * unit_directions(_FURTHER, d, land.rng)) - pair.x[:, :d]
    starts = Pairs(land.population.moved(pair.x, steps), pair.arms.repeat(_FURTHER, axis=0))
    ends, has_arrived = land.descend(starts, land.level * 0.8, rounds=5)
    changes = _order_changes(land.slopes(ends.take(has_arrived)), order)
    return bool(np.histogram(changes[np.isfinite(changes)], [0.02, 0.06, 0.2])[0].min() >= _FADING)


def _cost_power(land: Landscape, slopes: Slopes, row: int, n: int) -> float:
    """Return the power of the lead with which the regret of the trailing arm vanishes."""
    if land.curve is land.population.curve:
        return 1.0
    pair = slopes.pairs.take(np.array([row]))
    steps = np.outer([0, 8 * slopes.length[row]], slopes.uphill[row])[:, None]
    leads, costs = (
        one.distances(pair, steps).ravel()
        for one in (land, Landscape(land.population, land.population.curve, n))
    )
    return max(math.log(costs[1] / costs[0], leads[1] / leads[0]), 0) if costs.all() else math.inf


def _fitting_dimensions(order: Power, counted: Power, d: int) -> list[int]:
    """Return each k for which the power k q agrees with the count of near ties."""
    slack = counted.error + order.value / 4
    return [
        k
        for k in range(1, d + 1)
        if k * order.low - slack <= counted.value <= k * order.high + slack
    ]


def _order_changes(neighbours: Slopes, order: float) -> Array:
    """Return how far each neighbour's order is from this one, as a share of it, or NaN."""
    return np.abs(neighbours.orders[:, 0] / order - 1)


def _region_power(
    land: Landscape, slopes: Slopes, row: int, order: Power, around: _Surroundings
) -> tuple[Power, bool]:
    """Return k q for the region of one row's tie, and whether its shape is plain enough to be sure.

    The interval is over each k that may hold. If the arms meet more flatly in some directions than
    in others, as those of x^2 - y^4 do, the power can lie above it.
    """
    d, lacking = land.population.d, _fitting_dimensions(order, around.counted, land.population.d)
    if d == 1:
        return order, True
    change = _order_changes(around.neighbours, slopes.orders[row, 0])
    is_parallel = np.abs(around.neighbours.uphill @ slopes.uphill[row]) > 0.95
    change, is_parallel = change[np.isfinite(change)], is_parallel[np.isfinite(change)]
    is_alike = change < _ALIKE_SHARE
    # A neighbouring region can spoil the count, and so can ties that are drawn out one way.
    fewest, most = min(lacking, default=1), max(lacking, default=d)
    is_sure = False
    if len(change) >= _FEWEST_NEIGHBOURS and is_alike.any():
        is_boundary = is_parallel[is_alike if is_alike.mean() > 0.5 else slice(None)].mean() > 0.8
        is_pure = (change[change < 0.2] < 0.015).mean() > 0.9
        if is_boundary:
            fewest, most, is_sure = 1, 1 if is_pure else most, is_pure or bool(lacking)
        elif is_alike.mean() < 1 / 3:  # boundaries meet here, as those of x y do
            return Power.between(2 * order.low, d * order.high)._replace(has_log=True), False
        else:
            # The directions in which the gap rises are those that the set of ties lacks.
            normals = around.neighbours.uphill
            rank = int((np.linalg.eigvalsh(normals.T @ normals / len(normals)) > 0.06).sum())
            fewest, most = (rank, rank) if rank in lacking else (fewest, most)
            is_sure = bool(lacking)
    if _fades_along_the_ties(land, slopes, row, around.centre):
        most, is_sure = min(most + 1, d), False
    return Power.between(fewest * order.low, most * order.high), bool(is_sure)


def _walks(population: KnownLaws) -> int:
    """Return the most walks to take, which is fewer where each step costs more."""
    return int(_WALKS / max(1, population.d / 3, population.arms / 4))


def least_share(population: KnownLaws) -> float:
    """Return the share of subjects in a region that several walks can be expected to start in."""
    return _STARTS_IN_A_REGION / min(
        _walks(population), 2048 if population.depends_on_horizon else _WALKS
    )


@functools.lru_cache(maxsize=256)
def tie_regions(population: KnownLaws, curve: Valuation, n: int = 1) -> list[TieRegion]:
    """Return the regions of near ties that could have the least power.

    Walks from the survey's points find the ties. Those are taken from the flattest on, until the
    order of the rest is above a power that has been found.
    """
    land, shares = Landscape(population, curve, n), survey(population, curve, n).shares
    stride = -(-len(shares) // _walks(population))
    starts = land.leading_pairs(population.points(shares[::stride]))
    ends, has_arrived = land.descend(starts, land.level * 0.8)
    if not has_arrived.any():
        return []
    slopes = land.slopes(ends.take(has_arrived))
    low, high = _order_intervals(slopes)
    rank = high + (high - low) / 2
    # Among thousands of ties some look flat by chance. Those have rough orders, and come last.
    is_rough, is_erratic = high - low > _ROUGH, _is_alone(slopes) | slopes.is_wiggly
    is_open = (slopes.orders[:, 0] > 0) & ~(is_rough & (high > 1.5))
    regions: list[TieRegion] = []
    apart, rough_ones = np.full(len(high), np.inf), 0
    while len(regions) < _MOST_REGIONS and rough_ones < _MOST_BY_CHANCE:
        least = min((one.power.high for one in regions), default=np.inf)
        if not (is_open := is_open & (rank < least)).any():
            break
        next_ones = is_open & ~is_rough if (is_open & ~is_rough).any() else is_open
        # Of ties that look alike, the furthest from those seen may be another region.
        alike = np.flatnonzero(next_ones & (rank < rank[next_ones].min() + _ALIKE))
        row = int(alike[np.lexsort([rank[alike], -apart[alike]])[0]])
        order = Power.between(low[row], high[row])
        centre, radius, counted, _ = around = _surroundings(land, slopes, row)
        lacking = _fitting_dimensions(order, counted, population.d)
        is_open[row] = False
        changes = _order_changes(around.neighbours, slopes.orders[row, 0])
        is_typical = (changes < _ALIKE_SHARE).sum() >= 0.75 * np.isfinite(changes).sum()
        is_lower = counted.high < 0.85 * least if is_erratic[row] else counted.value < least
        if is_rough[row] and not (lacking and is_typical and is_lower):
            rough_ones += 1
            continue
        power, is_sure = _region_power(land, slopes, row, order, around)
        cost = _cost_power(land, slopes, row, n)
        regions.append(
            TieRegion(
                power,
                order.value,
                cost,
                counted,
                bool(is_erratic[row]),
                is_sure and not is_rough[row],
            )
        )
        distance = np.linalg.norm(slopes.pairs.x[:, : population.d] - centre, axis=1)
        is_open &= distance > 2 * radius
        apart = np.minimum(apart, distance)
        if sum(abs(one.order - order.value) < 2 * _ALIKE for one in regions) >= _MOST_ALIKE:
            is_open[alike] = False
    return regions
