"""Which bins the binwise engine runs, and with what weights."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fucbcore.base.arrays import Array, Keys
from fucbcore.base.numerics import spread_points
from fucbcore.engines.sequential.runner import Rule
from fucbcore.partitions.grids import Grid
from fucbcore.populations.known import KnownLaws

# Shares of the sample that follow forecast regret, forecast wrong assignments, and probability.
# The last bounds every weight, whatever the forecasts miss.
_FOR_REGRET, _FOR_WRONG, _FOR_ALL = 0.6, 0.3, 0.1
_PROBES = 4  # points at which a candidate bin's gaps are looked at


class Boxes(NamedTuple):
    """Bins in the scale of uniform shares, where a bin's volume is its probability."""

    low: Array
    size: Array

    @property
    def mass(self) -> Array:
        """Each box's probability."""
        return self.size.prod(axis=1)

    def take(self, rows: Keys | slice) -> "Boxes":
        return Boxes(self.low[rows], self.size[rows])

    def draw(self, rows: Keys, rng: np.random.Generator) -> Array:
        """Return a random point in the box of each of these rows."""
        unit = rng.random((len(rows), self.low.shape[1]))
        return self.low.take(rows, axis=0) + self.size.take(rows, axis=0) * unit

    def points(self, count: int, rng: np.random.Generator) -> Array:
        """Return evenly spread points in each box, shaped (boxes, count, dimensions)."""
        unit = spread_points(count, self.low.shape[1], rng, sets=len(self.low))
        return self.low[:, None] + self.size[:, None] * unit


def nodes(boxes: Boxes, count: int, rng: np.random.Generator) -> Array:
    """Return `count` even points in each box, shaped (count, boxes, dimensions).

    One pattern is shifted at random within each box. For a few points in each of many boxes, that
    is several times as fast as `Boxes.points`.
    """
    pattern = spread_points(count, boxes.low.shape[1], rng)[0].T
    places = np.add(pattern[:, :, None], rng.random((len(pattern), 1, len(boxes.low))), order="C")
    places -= places >= 1
    places *= boxes.size.T[:, None]
    places += boxes.low.T[:, None]
    return places.transpose(1, 2, 0)


class BinSample(NamedTuple):
    """Some of a grid's bins, each with its number of subjects and a weight.

    The weighted sum of these bins' regrets is unbiased for the sum over all bins.
    """

    boxes: Boxes
    arrivals: Keys
    weights: Array

    def take(self, rows: Keys) -> "BinSample":
        return BinSample(self.boxes.take(rows), self.arrivals[rows], self.weights[rows])


def boxes_of(keys: Keys, grid: Grid, population: KnownLaws) -> Boxes:
    """Return the boxes of the grid's bins that have these keys."""
    low, high = (population.space.to_shares(corner) for corner in grid.boxes(keys))
    return Boxes(low, high - low)


def every_bin(
    population: KnownLaws, grid: Grid, length: int, rng: np.random.Generator
) -> BinSample:
    """Return all of a grid's bins at weight 1, with `length` subjects dealt among them."""
    boxes = boxes_of(np.arange(grid.bins), grid, population)
    return BinSample(
        boxes, rng.multinomial(length, boxes.mass / boxes.mass.sum()), np.ones(grid.bins)
    )


def candidates(
    population: KnownLaws, grid: Grid, n: int, count: int, rng: np.random.Generator
) -> tuple[Boxes, Array]:
    """Return the bins of `count` evenly spread points, and how many bins each stands for."""
    shares = spread_points(count, len(grid.axes), rng)[0]
    # Whole bins only: round the scenario's reach up to an edge of the first axis.
    first = grid.axes[0]
    edge = first.edge(first.locate(np.array([population.start_of_ties(n)])) + 1)
    reach = float(population.covariates.cdf(edge)[0])
    shares[:, 0] *= reach
    boxes = boxes_of(grid.locate(population.space.from_shares(shares)), grid, population)
    return boxes, reach / (count * boxes.mass)


def _priorities(width: float, gaps: Array, expected: Array) -> tuple[Array, Keys]:
    """Return each candidate's priority, and an order in which neighbours behave alike.

    `gaps` is shaped (arms, candidates, probes).
    """
    average, wrong = gaps.mean(axis=2), (gaps > 0).mean(axis=2)
    behind = average - average.min(axis=0)
    # Equal upper confidence bounds give each arm about this many pulls.
    pulls = (np.sqrt(len(gaps) / expected) + behind / width) ** -2
    pulls = np.where(behind > 0, pulls, 0)
    best = behind == 0
    shares = (pulls + best * (expected - pulls.sum(axis=0)) / best.sum(axis=0)) / expected
    priority = np.full(len(expected), _FOR_ALL)
    for part, losses in ((_FOR_REGRET, average), (_FOR_WRONG, wrong)):
        forecast = (shares * losses).sum(axis=0)
        if forecast.any():
            priority += part * forecast / forecast.mean()
    return priority, np.argsort(average.sum(axis=0), kind="stable")


def _given_a_visit(length: int, mass: Array, rng: np.random.Generator) -> tuple[Keys, Array]:
    """Draw each bin's arrivals given that it has at least one, and return the chance of that too.

    Where bins far outnumber subjects, a plain sample of them would nearly always be empty.
    """
    missing = np.log1p(-mass)
    chances = -np.expm1(length * missing)
    before_first = np.floor(np.log1p(-chances * rng.random(len(mass))) / missing).astype(np.int64)
    return 1 + rng.binomial(np.maximum(length - 1 - before_first, 0), mass), chances


def sampled_bins(
    population: KnownLaws,
    rule: Rule,
    grid: Grid,
    length: int,
    n: int,
    size: int,
    rng: np.random.Generator,
    priorities: Callable[[Array, Array], tuple[Array, Keys]] | None = None,
) -> BinSample:
    """Draw a weighted sample of `size` bins, which favours those where regret is expected.

    It first draws many candidates in proportion to their probability. It then takes a systematic
    sample of those in proportion to their priority, in which a bin can occur twice. Last it draws
    each bin's number of subjects. `priorities` replaces the forecast that suits most policies.
    """
    per_bin = length / grid.bins
    # Regret gathers in ever smaller regions as bins fill, so candidates grow with the work they
    # steer.
    count = int(max(2 * size, min(max(per_bin * size / 4096, 512), 2**15)))
    boxes, stand_for = candidates(population, grid, n, count, rng)
    mass = boxes.mass

    gaps = population.surfaces(boxes.points(_PROBES, rng), n)[1]
    width = rule.policy.exploration_width(rule.target, per_bin)
    priority, order = (priorities or functools.partial(_priorities, width))(gaps, length * mass)
    # Systematic sampling along the order stratifies by how far apart the arms are.
    cumulative = np.cumsum(priority[order])
    step = cumulative[-1] / size
    # Mirroring the offset in every other stratum cancels a trend along the order.
    strata, offset = np.arange(size), rng.random()
    marks = (strata + np.where(strata % 2, 1 - offset, offset)) * step
    positions = np.searchsorted(cumulative, marks, side="right")
    picked = order[np.minimum(positions, count - 1)]
    weights = stand_for[picked] * step / priority[picked]
    if per_bin >= 1:
        return BinSample(boxes.take(picked), rng.binomial(length, mass[picked]), weights)
    arrivals, chances = _given_a_visit(length, mass[picked], rng)
    return BinSample(boxes.take(picked), arrivals, weights * chances)
