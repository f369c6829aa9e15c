"""F-UCB's regret and wrong assignments at any horizon, from the model and the bins alone.

In a bin with N subjects, F-UCB keeps the arms' indices T_i + c / sqrt(S_i) about equal, where
c = C sqrt(beta ln N / 2). With S_1 + ... + S_K = N that fixes every S_i. This is a conjecture,
which the simulation tests. It shares no code with the policy, and reads no theorem's rate.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from fucbcore.base.arrays import Array
from fucbcore.base.errors import Unsupported
from fucbcore.engines.assumptions import INDEPENDENT_BINS, Assumption
from fucbcore.engines.binwise.bin_sampling import Boxes, boxes_of, nodes
from fucbcore.engines.binwise.equal_indices import equal_index_shares, with_first_round
from fucbcore.partitions.grids import Grid
from fucbcore.policies import FUCB
from fucbcore.populations.base import Loss
from fucbcore.populations.known import KnownLaws, Valuation
from fucbcore.simulation import Simulation
from fucbcore.theory.survey import leads, survey

_NUMBERS, _FEWEST_NODES = 2**17, 2  # thetas in one pass over the bins, and points in a bin
_SURE = 0.1  # a bin's error in score, as a share of what would move its assignments


class Case(NamedTuple):
    """A simulation that has a prediction. `curve` is that of the functional that it pursues."""

    simulation: Simulation
    population: KnownLaws
    curve: Valuation
    beta: float

    def grid(self, horizon: int) -> Grid:
        """Return the bins that the simulation uses for this horizon."""
        population = self.population
        grid = self.simulation.partition.bins(horizon, population.space, population.gamma)
        assert isinstance(grid, Grid)
        return grid


def case_of(simulation: Simulation) -> Case | None:
    """Return what the prediction needs of a simulation, or None if it has no prediction.

    Only F-UCB has one, on fixed bins, with a known model and no late outcomes.
    """
    population, policy = simulation.population, simulation.policy
    is_plain = simulation.assumptions.hold(Assumption.KNOWN_LAWS, *INDEPENDENT_BINS)
    if not (is_plain and type(policy) is FUCB):
        return None
    assert isinstance(population, KnownLaws)
    try:
        return Case(
            simulation, population, population.curve_of(simulation.rule.target), policy.beta
        )
    except Unsupported:  # the target is constant along the family
        return None


class _Bins:
    """A grid's bins, or a sample of them, with the probability that each stands for."""

    def __init__(self, case: Case, grid: Grid, n: int) -> None:
        self._case, self._population, self._n = case, case.population, n
        self._rng, population = np.random.default_rng(0), case.population
        points = survey(population, case.curve, n)
        if grid.bins <= len(points.weights) and population.reach(n) == 1:
            self.boxes = boxes_of(np.arange(grid.bins), grid, population)
            self.weights = self.boxes.mass
        else:
            keys = grid.locate(population.space.from_shares(points.shares))
            self.boxes, self.weights = boxes_of(keys, grid, population), points.weights

    def _nodes(self, boxes: Boxes, numbers: int) -> Array:
        count = max(_FEWEST_NODES, numbers // (self._population.arms * len(boxes.low)))
        return nodes(boxes, min(count, 2**14), self._rng)

    def _scores(self, boxes: Boxes, numbers: int) -> tuple[Array, Array]:
        """Return the target's score by arm and bin, and how far each bin's scores may be off."""
        points, curve = self._nodes(boxes, numbers), self._case.curve
        theta = self._population.thetas(points, self._n, curve)
        error = curve.typical_slope * np.ptp(theta, axis=1).max(axis=0) / math.sqrt(len(points))
        return self._population.box_scores(self._case.simulation.rule.target, points, theta), error

    def behind(self, widths: Array) -> Array:
        """Return how far each arm's average law trails the best, in units of `widths`."""
        scores, error = self._scores(self.boxes, _NUMBERS)
        lead = np.nan_to_num(leads((scores.max(axis=0) - scores).T), posinf=0)
        unsure = np.flatnonzero(error > _SURE * (widths + lead))
        if len(unsure):
            scores[:, unsure] = self._scores(self.boxes.take(unsure), 3 * _NUMBERS)[0]
        return (scores.max(axis=0) - scores) / widths

    def costs(self) -> tuple[Array, Array]:
        """Return each arm's average gap and chance of being wrong, by arm and bin.

        The points are fresh ones, so that their noise is independent of the arms' ranking.
        """
        low, size = self.boxes.low, self.boxes.size.copy()
        size[:, 0] = np.minimum(size[:, 0], self._population.reach(self._n) - low[:, 0])
        gaps = self._population.surfaces(self._nodes(Boxes(low, size), _NUMBERS), self._n)[1]
        return gaps.mean(axis=1), (gaps > 0).mean(axis=1)


def epoch_loss(
    case: Case, grid: Grid, length: int, n: int, log_arrivals: float | None = None
) -> Loss:
    """Predict the regret and wrong assignments of `length` subjects on `grid`.

    If `log_arrivals` is given, it stands in for every bin's ln N.
    """
    bins = _Bins(case, grid, n)
    expected = np.maximum(float(length) * bins.boxes.mass, 1e-300)
    arrivals = expected + 1  # as a subject finds it, who is in the bin too
    logs = np.log(np.maximum(arrivals, 2)) if log_arrivals is None else log_arrivals
    widths = case.simulation.rule.target.lipschitz * np.sqrt(case.beta * logs / 2 / arrivals)
    shares = with_first_round(equal_index_shares(bins.behind(widths)), expected)
    regret, wrong = ((shares * cost).sum(axis=0) @ bins.weights for cost in bins.costs())
    return Loss(length * float(regret), length * float(wrong))


@functools.lru_cache(maxsize=256)
def _epoch_loss(case: Case, horizon: int, length: int, n: int) -> Loss:
    """Predict one epoch's loss. It is cached, since horizons that restart share their epochs."""
    return epoch_loss(case, case.grid(horizon), length, n)


def predict(simulation: Simulation, n: int) -> Loss | None:
    """Predict the regret and wrong assignments after n subjects, or return None if none can be."""
    if (case := case_of(simulation)) is None:
        return None
    built_for = case.population.built_for(n)
    losses = [_epoch_loss(case, e.horizon, e.length, built_for) for e in simulation.epochs(n)]
    return Loss(*map(sum, zip(*losses, strict=True)))
